"""A LaTeX table of finished runs, and a BibTeX file of what they rest on."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from pbhinfer.base.numerics import Given
from pbhinfer.cosmology.physics import MAP_LIMITS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.io.text import one_line
from pbhinfer.reports.finished_runs import FinishedRun
from pbhinfer.sampler.posterior import Posterior

_ESCAPES = {character: "\\" + character for character in "$_%&#"} | {
    **{"\\": r"\textbackslash{}", "{": r"\textbraceleft{}", "}": r"\textbraceright{}", "|": r"\textbar{}"},
    **{"^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}", ">": r"\textgreater{}"},
    "@": r"\symbol{64}",  # BibTeX starts an entry at it
}
# By arXiv number: the authors, and what the paper gives. A field that has not been looked up is left out.
_METHODS = {
    "1705.05567": (
        "Carr and Raidal and Tenkanen and Vaskonen and Veermae",
        "limits on extended mass functions",
    ),
    "1202.3665": ("Foreman-Mackey and Hogg and Lang and Goodman", "the sampler emcee"),
    "2303.07980": ("Musco and Jedamzik and Young", "the threshold during the QCD crossover"),
    "2209.05959": ("Franciolini and Musco and Pani and Urbano", "the threshold during the QCD crossover"),
    "1606.07494": ("Borsanyi and others", "the Standard Model's degrees of freedom"),
    "1907.13311": ("Escriva and Germani and Sheth", "the threshold that follows the profile's shape"),
    "1804.08577": ("Kohri and Terada", "induced gravitational waves"),
    "2105.01659": ("Adshead and Lozanov and Weiner", "non-Gaussian induced waves"),
    "1803.01944": ("Robson and Cornish and Liu", "the noise of a detector in space"),
    "1906.09244": ("Caprini and others", "the noise of a detector in space"),
    "2103.14598": ("Karnesis and others", "the galactic foreground"),
    "1203.2681": ("Chluba and Erickcek and Ben-Dayan", "the mu distortion"),
    "1812.01930": ("Raidal and others", "merger rates"),
    "2012.02786": ("Hutsi and others", "merger rates"),
}
_BY_TERM = {
    "Constraint": ["1705.05567"],
    "MuDistortionLimit": ["1203.2681"],
    "MergerRateLimit": ["1812.01930", "2012.02786"],
    **{
        kind: ["1804.08577", "1606.07494"]
        for kind in ("PulsarTiming", "GravitationalWaveLimit", "CrossCorrelation", "NEffLimit")
    },
    "MockData": ["1804.08577", "1606.07494", "1803.01944", "1906.09244", "2103.14598"],
}
_PEAKS_THEORY = {
    "author": "Pi, Shi and Sasaki, Misao and Takhistov, Volodymyr and Wang, Jianing",
    "title": "{Primordial Black Hole Formation from Power Spectrum with Finite-width}",
    **{"journal": "JCAP", "volume": "09", "pages": "045", "year": "2025"},
    **{"eprint": "2501.00295", "archivePrefix": "arXiv"},
}
_TABLE = r"""\begin{table}
\centering
\renewcommand{\arraystretch}{1.4}
\begin{tabular}{l%(columns)s}
\hline
%(head)s
\hline
%(body)s
\hline
\end{tabular}
\caption{Medians and 68\%% intervals. $\dagger$: set by the prior alone.
The evidence $Z$, and the Bayes factor $B$ against the first column, depend on the priors.%(mock)s}
\end{table}
"""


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


def _fixed(value: float | None, logarithm: bool) -> str:
    if value is None:
        return "--"
    if logarithm:
        return f"fixed at ${math.log10(value):.2f}$"
    digits, _, power = f"{value:g}".partition("e")
    return rf"fixed at ${digits} \times 10^{{{int(power)}}}$" if power else f"fixed at ${digits}$"


def table(runs: Sequence[FinishedRun], results: Sequence[Given]) -> str:
    """Medians and 68% intervals, with a column for each run. It needs no LaTeX package."""
    summaries, rows = [run.posterior.summary() for run in runs], [["", *(as_text(run.name) for run in runs)]]
    for name in dict.fromkeys(name for summary in summaries for name in summary):
        having = [run.posterior for run, summary in zip(runs, summaries, strict=True) if name in summary]
        fixed = [_fixed_value(run.posterior, name) for run in runs]
        logarithm = all(p.is_logarithmic(name) for p in having) and all(v is None or v > 0 for v in fixed)
        label = having[0].parameter(name).label(logarithm) or ("log10 " if logarithm else "") + as_text(name)
        cells = [
            _interval(summary[name], logarithm) if name in summary else _fixed(value, logarithm)
            for summary, value in zip(summaries, fixed, strict=True)
        ]
        rows.append([label, *cells])
    for name in results[0].get("snr", ()):
        levels = [
            row["snr"][name] is not None
            and dict(
                zip(("median", "q16", "q84"), (row["snr"][name], *row["snr_interval"][name]), strict=True)
            )
            for row in results
        ]
        rows.append(
            [f"SNR in {as_text(name)}", *(_interval(found, False) if found else "--" for found in levels)]
        )
    factors = [(row["log_bayes_factor"], row["log_bayes_factor_error"]) for row in results]
    evidences = [(run.posterior.log_evidence, run.posterior.log_evidence_error) for run in runs]
    for label, pairs in ({r"$\ln Z$": evidences} | ({r"$\ln B$": factors} if len(runs) > 1 else {})).items():
        cells = ["--" if value is None else rf"${value:.3f} \pm {error:.3f}$" for value, error in pairs]
        rows.append([label, *cells])
    head, *body = ["{}" + " & ".join(row) + r" \\" for row in rows]  # {} keeps a leading [ or * from the \\
    mocks = ", ".join(as_text(run.name) for run in runs if run.posterior.is_mock)
    return _TABLE % {
        "mock": f"\nForecast from mock data: {mocks}." if mocks else "",
        "columns": "c" * len(runs),
        "head": head,
        "body": "\n".join(body),
    }


def _methods(posterior: Posterior) -> Iterator[str]:
    physics = (posterior.settings["model"] or {}).get("physics", {})
    yield "1202.3665"
    if physics.get("qcd") and "threshold_table" not in physics:
        yield from ("2303.07980", "2209.05959")
    if physics.get("qcd") or physics.get("g_star") == "standard-model":
        yield "1606.07494"
    if physics.get("threshold_rule") == "shape":
        yield "1907.13311"
    for term in posterior.settings["constraints"]:
        yield from (numbers := _BY_TERM.get(term["type"], ()))
        if "1804.08577" in numbers and (
            posterior.physics().curvature_map or MAP_LIMITS.keys() & posterior.settings["priors"].keys()
        ):
            yield "2105.01659"


def _entry(kind: str, key: str, fields: Mapping[str, str]) -> str:
    body = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@{kind}{{{key},\n{body}}}\n"


def bibliography(runs: Sequence[FinishedRun], known: Mapping[str, Sequence[str]]) -> tuple[str, list[str]]:
    """The file's text, and the names of the terms whose files state no source.

    Args:
        known: Further sources, by the hash of a limit's curve, for a file that does not hold them.
    """
    uses: dict[str, dict[str, None]] = {}
    unsourced: dict[str, None] = {}
    for run in runs:
        for number in _methods(run.posterior):
            uses.setdefault(f"arXiv:{number}", {})[_METHODS[number][1]] = None
        for term in run.posterior.settings["constraints"]:
            sources = term.get("sources") or known.get(term.get("curve_sha256", ""), ())
            sources = sources or re.findall(r"arXiv:\d{4}\.\d{4,5}", " ".join(term.get("notes", ())))
            for source in sources:
                uses.setdefault(source, {})[f"the limit {as_text(term['name'])}"] = None
            if not sources and term.keys() & {"curve_sha256", "data_sha256", "bins_sha256", "noise_sha256"}:
                unsourced[term["name"]] = None
    version = f"Version {as_text(runs[0].posterior.settings['version'])}"
    ours = {"author": "{The pbhinfer developers}", "title": "pbhinfer", "note": version}
    entries = [_entry("misc", "pbhinfer", ours)]
    if any(run.posterior.settings["model"] for run in runs):
        entries.insert(0, _entry("article", "arXiv:2501.00295", _PEAKS_THEORY))
    for source, used in uses.items():
        scheme, _, number = source.partition(":")
        fields = {"author": _METHODS[number][0]} if number in _METHODS else {"key": as_text(source)}
        fields |= {"eprint": number, "archivePrefix": "arXiv"} if scheme == "arXiv" else {"doi": number}
        fields["note"] = "For " + "; ".join(used)
        entries.append(_entry("misc", re.sub(r"[^\w:./-]", "-", source), fields))
    comments = [f"% No source is stated for {as_text(name)}. Add one.\n" for name in unsourced]
    return "\n".join([*entries, *comments]), list(unsourced)
