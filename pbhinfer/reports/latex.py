"""A LaTeX table of finished runs, with what each assumed."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from pbhinfer.base.numerics import Given
from pbhinfer.cosmology.physics import MAP_LIMITS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.wording import METHODS, physics_words, window_words
from pbhinfer.io.text import one_line
from pbhinfer.observations.detectors.noise import TRIANGLES
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.reports.finished_runs import FinishedRun
from pbhinfer.sampler.posterior import Posterior

_ESCAPES = {character: "\\" + character for character in "$_%&#"} | {
    **{"\\": r"\textbackslash{}", "{": r"\textbraceleft{}", "}": r"\textbraceright{}", "|": r"\textbar{}"},
    **{"^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}", ">": r"\textgreater{}"},
    "@": r"\symbol{64}",  # BibTeX starts an entry at it
}
_TABLE = r"""\begin{table%(wide)s}
\centering
\small
\renewcommand{\arraystretch}{1.3}
\setlength{\tabcolsep}{4pt}
\begin{tabular}{l%(columns)s}
\hline
%(body)s
\hline
\end{tabular}
\caption{%(caption)s}
\smallskip
\begin{minipage}{\linewidth}
\footnotesize\raggedright
%(notes)s
\end{minipage}
\end{table%(wide)s}
"""
_FAMILIES = {"broken-power-law": "broken power law"}
_PRIORS = {
    "uniform": r"\mathrm{U}(%s, %s)",
    "log_uniform": r"\mathrm{logU}(%s, %s)",
    "normal": r"\mathrm{N}(%s, %s)",
}
_BOUNDS = {
    "f_tot <= 1": r"$f_\mathrm{today} \le 1$",
    "mu distortion": r"$\mu$ distortion",
    "mu distortion (FIRAS)": r"$\mu$ distortion (FIRAS)",
    "Delta N_eff": r"$\Delta N_\mathrm{eff}$",
}
_SYMBOLS = {  # as `as_text` leaves them
    r"M\_sun": r"$M_\odot$",
    r"f\_tot": r"$f_\mathrm{tot}$",
    r"f\_NL": r"$f_\mathrm{NL}$",
    r"k\_star": "$k_*$",
    "mu": r"$\mu$",
    "Delta": r"$\Delta$",
}
Rows = list[list[str]]


def as_text(name: str) -> str:
    """A user's name, so that LaTeX prints it and obeys none of it. What pdfLaTeX cannot print is spelled."""
    return "".join(
        _ESCAPES.get(c, c if ord(c) < 0x180 else f"({unicodedata.name(c, '?').split()[-1].lower()})")
        for c in one_line(name)
    )


def _interval(found: Given, logarithm: bool) -> str:
    low, median, high = (math.log10(found[q]) if logarithm else found[q] for q in ("q16", "median", "q84"))
    if not math.isfinite(low):
        return "--"
    smaller = min(high - median, median - low) or max(high - low, 1e-3 * abs(median), 1e-300)
    power = math.floor(math.log10(max(abs(median), high - low, 1e-300)))
    power = 0 if -4 < power < 5 else power
    digits, scale = min(max(1 - math.floor(math.log10(smaller)) + power, 0), 8), 10.0**-power
    middle, up, down = (f"{value * scale:.{digits}f}" for value in (median, high - median, median - low))
    text = f"{middle}^{{+{up}}}_{{-{down}}}"
    if power:
        text += rf" \times 10^{{{power}}}"
    return rf"${text}\,{{}}^\dagger$" if found.get("set_by_prior") else f"${text}$"


def _fixed_value(posterior: Posterior, name: str) -> float | None:
    """The one value that a run gave a parameter, among its priors or else in its model."""
    priors, model = posterior.settings["priors"], posterior.settings["model"] or {}
    if name == "frequency" and name not in priors and (k_star := _fixed_value(posterior, "k_star")):
        return k_star * HZ_PER_WAVENUMBER
    known = {"xi": model.get("xi")}
    if "physics" in model:
        known |= {key: model["physics"].get(key, 0.0) for key in MAP_LIMITS}
    value = (known | priors).get(name)
    return None if isinstance(value, dict) else value


def _number(value: float) -> str:
    digits, _, power = f"{value:g}".partition("e")
    return (rf"{digits} \times " if digits != "1" else "") + f"10^{{{int(power)}}}" if power else digits


def _fixed(value: float | None, logarithm: bool) -> str:
    if value is None:
        return "--"
    return f"fixed at ${math.log10(value):.2f}$" if logarithm else f"fixed at ${_number(value)}$"


def _prior(form: object) -> str:
    if not isinstance(form, dict):
        return "--"
    kind = next(kind for kind in _PRIORS if kind in form)
    text = _PRIORS[kind] % tuple(_number(float(f"{end:.4g}")) for end in form[kind])
    return f"${text}$" + (" in $[{}, {}]$".format(*map(_number, form["bounds"])) if "bounds" in form else "")


def _label(posterior: Posterior, name: str, logarithm: bool = False) -> str:
    return posterior.parameter(name).label(logarithm) or ("log10 " if logarithm else "") + as_text(name)


def _results(runs: Sequence[Posterior], results: Sequence[Given]) -> Rows:
    summaries, rows = [run.summary() for run in runs], []
    quantities = (
        name
        for run, summary in zip(runs, summaries, strict=True)
        for name in (*summary, *run.settings["priors"])
    )
    for name in dict.fromkeys(quantities):
        having = [run for run, summary in zip(runs, summaries, strict=True) if name in summary]
        fixed = [_fixed_value(run, name) for run in runs]
        logarithm = (
            bool(having)
            and all(p.is_logarithmic(name) for p in having)
            and all(v is None or v > 0 for v in fixed)
        )
        cells = [
            _interval(summary[name], logarithm) if name in summary else _fixed(value, logarithm)
            for summary, value in zip(summaries, fixed, strict=True)
        ]
        owner = having[0] if having else next(run for run in runs if name in run.settings["priors"])
        rows.append([_label(owner, name, logarithm), *cells])
    for name in results[0].get("snr", ()):
        levels = [[row["snr"][name], *(row["snr_interval"][name] or ())] for row in results]
        cells = [
            _interval(dict(zip(("median", "q16", "q84"), q, strict=True)), False) if q[1:] else "--"
            for q in levels
        ]
        rows.append([f"SNR in {as_text(TRIANGLES[name].title if name in TRIANGLES else name)}", *cells])
    for name in results[0].get("allowed_shares", ()):
        shares = [row["allowed_shares"][name] for row in results]
        rows.append(
            [
                f"Allowed by {as_text(name)}",
                *("--" if share is None else rf"{100 * share:.0f}\%" for share in shares),
            ]
        )
    for key, label in (("log_evidence", r"$\ln Z$"), ("log_bayes_factor", r"$\ln B$"))[: 1 + (len(runs) > 1)]:
        pairs = [(row[key], row[f"{key}_error"]) for row in results]
        rows.append(
            [label, *("--" if value is None else rf"${value:.3f} \pm {error:.3f}$" for value, error in pairs)]
        )
    return rows


def _priors(runs: Sequence[Posterior]) -> Rows:
    free = {
        name: run
        for run in reversed(runs)
        for name, form in run.settings["priors"].items()
        if isinstance(form, dict)
    }
    order = dict.fromkeys(name for run in runs for name in run.settings["priors"] if name in free)
    return [
        [f"Prior on {_label(free[name], name)}", *(_prior(run.settings["priors"].get(name)) for run in runs)]
        for name in order
    ]


def sources_of(term: Given) -> Sequence[str]:
    return term.get("sources") or re.findall(r"arXiv:\d{4}\.\d{4,5}", " ".join(term.get("notes", ())))


def cite_key(source: str) -> str:
    return re.sub(r"[^A-Za-z0-9:./-]", "-", source)


def _model(run: Posterior) -> str:
    spectrum, model = run.settings["spectrum"], run.settings["model"] or {}
    name = spectrum if isinstance(spectrum, str) else spectrum["name"]
    parts = ["no spectrum" if name == "none" else f"{as_text(_FAMILIES.get(name, name))} spectrum"]
    if "method" in model:
        parts.append(
            METHODS.get(model["method"], "")
            + (r"~\cite{arXiv:2501.00295}" if model["method"].startswith("peaks") else "")
        )
        parts += [as_text(window_words(model["window"]))] if model.get("window") else []
        parts += (
            [rf"$\Xi = {model['xi']:.4g}$"] if model.get("xi") and "xi" not in run.settings["priors"] else []
        )
        parts += [f"threshold {model['threshold']:g}"] if model.get("threshold") else []
    elif name != "none":
        parts.append("PBHs left out" if not model else "a model of your own")
    physics = physics_words(run.physics())
    mapped = run.physics().curvature_map or MAP_LIMITS.keys() & run.settings["priors"].keys()
    return ", ".join([*parts, *physics, *(["Gaussian curvature"] if name != "none" and not mapped else [])])


def _data(run: Posterior) -> str:
    terms, parts = run.settings["constraints"], []
    titles, cited = titles_of(terms), list[str]()
    for term in terms:
        keys = [*map(cite_key, sources_of(term))]
        if term["name"] in titles and len(titles) > 5:
            cited += keys
        elif term["type"] != "RisingBranch":
            name = _BOUNDS.get(term["name"]) or as_text(titles.get(term["name"], term["name"]))
            parts.append(name + (rf"~\cite{{{','.join(keys)}}}" if keys else ""))
    if cited:
        parts.insert(0, rf"{len(titles)} limits from PBHbounds~\cite{{{','.join(dict.fromkeys(cited))}}}")
    for name, form in run.settings["target"].items():
        label = _label(run, "peak_mass", True) if name == "log10_peak_mass" else _label(run, name)
        parts.append(r"the target {} $= {:.4g} \pm {:g}$".format(label, *form["normal"]))
    return ", ".join(parts) or "none"


def _cautions(run: Posterior) -> list[str]:
    """Each without its advice to the user, which follows its first sentence."""
    found = [
        re.split(r"(?<=[a-z)%\d])\. (?=[A-Z])", text)[0].removesuffix(".") + "." for text in run.warnings
    ]
    if any(term["name"].endswith("(rough)") for term in run.settings["constraints"]):
        found.append("The limits marked as rough are sketches, and not the published curves.")
    if run.settings["upper_limits_only"]:
        found.append("Upper limits only cut the prior, so the intervals depend on it.")
    return [_with_symbols(as_text(text.replace("`", ""))) for text in found]


def _with_symbols(text: str) -> str:
    for word, symbol in _SYMBOLS.items():
        text = re.sub(rf"(?<![\w\\]){re.escape(word)}(?![\w\\])", symbol.replace("\\", "\\\\"), text)
    return text


def _notes(runs: Sequence[FinishedRun]) -> Iterator[str]:
    """What runs share is said once."""
    for heading, texts in (
        ("Model", lambda run: [_model(run) + "."]),
        ("Data and limits", lambda run: [_data(run) + "."]),
        ("Caution", _cautions),
    ):
        owners: dict[str, list[str]] = {}
        for run in runs:
            for text in texts(run.posterior):
                owners.setdefault(text, []).append(as_text(run.name))
        for text, names in owners.items():
            whose = "" if len(names) == len(runs) else f" ({', '.join(names)})"
            yield rf"\emph{{{heading}{whose}:}} {text}\par"


def table(runs: Sequence[FinishedRun], results: Sequence[Given]) -> str:
    """A column for each run, and notes on what it assumed. It needs no LaTeX package."""
    posteriors = [run.posterior for run in runs]
    parts = [[["", *(as_text(run.name) for run in runs)]], _results(posteriors, results), _priors(posteriors)]
    # {} keeps a leading [ or * from the \\
    body = "\n\\hline\n".join("\n".join("{}" + " & ".join(row) + r" \\" for row in rows) for rows in parts)
    caption = [r"Medians and 68\% intervals, and the priors: uniform (U), log-uniform (logU) or normal (N)."]
    if r"\dagger" in body:
        caption.append(r"$\dagger$: set by the prior alone.")
    against = r", and the Bayes factor $B$ against the first column, depend" if len(runs) > 1 else " depends"
    caption.append(f"The evidence $Z${against} on the priors.")
    if mocks := [as_text(run.name) for run in runs if run.posterior.is_mock]:
        caption.append(f"Forecast from mock data: {', '.join(mocks)}.")
    filled = {"columns": "c" * len(runs), "wide": "*" * (len(runs) > 1), "body": body}
    return _TABLE % (filled | {"caption": "\n".join(caption), "notes": "\n".join(_notes(runs))})
