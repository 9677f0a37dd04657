"""A LaTeX table of finished runs."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pbhinfer.base.numerics import latex_number, rounded
from pbhinfer.base.records import ReportRow
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS, MAP_LIMITS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.detectors.noise import TRIANGLES
from pbhinfer.reports.assumptions import notes
from pbhinfer.reports.finished_runs import FinishedRun, Judgement
from pbhinfer.reports.latex import as_text, label
from pbhinfer.sampler.posterior import Posterior

_TABLE = r"""\begin{table%(wide)s}
\centering
\small
\renewcommand{\arraystretch}{1.3}
\setlength{\tabcolsep}{4pt}
%(body)s
\caption{%(caption)s}
\smallskip
\begin{minipage}{\linewidth}
\footnotesize\raggedright
%(notes)s
\end{minipage}
\end{table%(wide)s}
"""
_PRIORS = {
    "uniform": r"\mathrm{U}(%s, %s)",
    "log_uniform": r"\mathrm{logU}(%s, %s)",
    "normal": r"\mathrm{N}(%s, %s)",
}
MOST_COLUMNS = 4  # of runs; more would not fit a page's width
Rows = list[list[str]]


def _interval(found: Mapping[str, float], logarithm: bool) -> str:
    low, median, high = (math.log10(found[q]) if logarithm else found[q] for q in ("q16", "median", "q84"))
    if not math.isfinite(low):
        return "--"
    smaller = min(high - median, median - low) or max(high - low, 1e-3 * abs(median), 1e-300)
    power = math.floor(math.log10(max(abs(median), high - low, 1e-300)))
    power = 0 if -4 < power < 5 else power
    digits = min(max(1 - math.floor(math.log10(smaller)) + power, 0), 15)
    scale = 10.0**-power
    middle, up, down = (f"{value * scale:.{digits}f}" for value in (median, high - median, median - low))
    text = f"{middle}^{{+{up}}}_{{-{down}}}"
    if power:
        text += rf" \times 10^{{{power}}}"
    return rf"${text}\,{{}}^\dagger$" if found.get("set_by_prior") else f"${text}$"


def _fixed_value(posterior: Posterior, name: str) -> float | None:
    """The one value that a run gave a parameter, among its priors or else in its model."""
    priors = posterior.settings["priors"]
    model = posterior.settings["model"] or {}
    if name == "frequency" and name not in priors and (k_star := _fixed_value(posterior, "k_star")):
        return k_star * HZ_PER_WAVENUMBER
    known = {"xi": model.get("xi") and float(f"{model['xi']:g}")}  # a window's own is no round number
    if "physics" in model:
        known |= {key: getattr(posterior.physics(), key) for key in (*MAP_LIMITS, *COLLAPSE_LIMITS)}
    value = (known | priors).get(name)
    return None if isinstance(value, dict) else value


def _fixed(value: float | None, logarithm: bool, decimals: int) -> str:
    """A logarithm gets the decimals that the other runs' intervals in its row need."""
    if value is None:
        return "--"
    if not logarithm:
        return f"fixed at ${latex_number(value)}$"
    return f"fixed at ${math.log10(value):.{max(decimals, 2)}f}$"


def _prior(form: object, factor: float) -> str:
    if not isinstance(form, dict):
        return "--"
    if factor != 1:  # the digits are then no longer the user's
        spread = factor * min(ends[1] if key == "normal" else ends[1] - ends[0] for key, ends in form.items())
        form = {key: [rounded(end * factor, spread) for end in ends] for key, ends in form.items()}
    kind = next(kind for kind in _PRIORS if kind in form)
    text = _PRIORS[kind] % tuple(map(latex_number, form[kind]))
    return f"${text}$" + (
        " in $[{}, {}]$".format(*map(latex_number, form["bounds"])) if "bounds" in form else ""
    )


def _results(runs: Sequence[Posterior], results: Sequence[ReportRow]) -> Rows:
    summaries = [run.summary() for run in runs]
    rows = []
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
        widths = [
            np.ptp(np.log10([s[name]["q16"], s[name]["q84"]])) for s in summaries if logarithm and name in s
        ]
        decimals = math.ceil(0.5 - math.log10(max(min(widths, default=1.0), 1e-14)))
        cells = [
            _interval(summary[name], logarithm) if name in summary else _fixed(value, logarithm, decimals)
            for summary, value in zip(summaries, fixed, strict=True)
        ]
        owner = having[0] if having else next(run for run in runs if name in run.settings["priors"])
        rows.append([label(owner, name, logarithm), *cells])
    for name in results[0].get("snr", ()):
        cells = [_snr(row["snr"][name], row["snr_interval"][name]) for row in results]
        rows.append([f"SNR in {as_text(TRIANGLES[name].title if name in TRIANGLES else name)}", *cells])
    return rows


def _snr(median: float | None, interval: list[float] | None) -> str:
    if median is None or interval is None:
        return "--"
    return _interval({"q16": interval[0], "median": median, "q84": interval[1]}, logarithm=False)


def _share(found: Judgement) -> str:
    if found.share is None:
        return "--"
    if math.isinf(found.draws):
        return rf"${100 * found.share:g}\%$"
    if found.share in (0, 1):  # at 95% confidence
        return (
            rf"$< {300 / found.draws:.1g}\%$" if found.share == 0 else rf"$> {100 - 300 / found.draws:.1f}\%$"
        )
    error = 100 * math.sqrt(found.share * (1 - found.share) / found.draws)
    digits = max(-math.floor(math.log10(error)), 0)
    return rf"${100 * found.share:.{digits}f} \pm {error:.{digits}f}\%$"


def _stem(name: str) -> str:
    """A run file's name may be followed by changes to it, which the notes give in words."""
    return Path(name.partition(".toml")[0]).name if ".toml" in name else name


def _evidences(results: Sequence[ReportRow]) -> Rows:
    def cell(value: float | None, error: float | None) -> str:
        return "--" if value is None else rf"${value:.3f} \pm {error:.3f}$"

    rows = [[r"$\ln Z$", *(cell(row["log_evidence"], row["log_evidence_error"]) for row in results)]]
    if factors := [cell(row["log_bayes_factor"], row["log_bayes_factor_error"]) for row in results[1:]]:
        rows.append([r"$\ln B$", "reference", *factors])
    return rows


def _theories(runs: Sequence[Posterior]) -> Rows:
    """Return the share and the weight of each theory of any mixture."""
    cells = [
        {
            one["label"]: f"${one['share']:.3f}$ (${one['weight']:.3g}$)"
            for one in run.theories or ()
            if run._parts
        }
        for run in runs
    ]
    labels = dict.fromkeys(name for own in cells for name in own)
    return [
        [f"Share (weight) of {as_text(name)}", *(own.get(name, "--") for own in cells)] for name in labels
    ]


def _priors(runs: Sequence[Posterior]) -> Rows:
    free = {
        name: run
        for run in reversed(runs)
        for name, form in run.settings["priors"].items()
        if isinstance(form, dict)
    }
    order = dict.fromkeys(name for run in runs for name in run.settings["priors"] if name in free)
    rows = []
    for name in order:
        by_frequency = name == "k_star" and "frequency" in free[name].samples
        shown, factor = ("frequency", HZ_PER_WAVENUMBER) if by_frequency else (name, 1.0)
        cells = [_prior(run.settings["priors"].get(name), factor) for run in runs]
        rows.append([f"Prior on {label(free[name], shown)}", *cells])
    return rows


def _tabular(parts: Sequence[Rows], columns: Sequence[int]) -> str:
    # {} keeps a leading [ or * from the \\
    texts = (
        "\n".join("{}" + " & ".join(row[n] for n in (0, *columns)) + r" \\" for row in rows) for rows in parts
    )
    return "\n\\hline\n".join([rf"\begin{{tabular}}{{l{'c' * len(columns)}}}", *texts, r"\end{tabular}"])


def table(
    runs: Sequence[FinishedRun], results: Sequence[ReportRow], judged: Mapping[str, Sequence[Judgement]]
) -> str:
    """A column for each run, and notes on what it assumed.

    Args:
        judged: By its name, what a judge found of each run.
    """
    posteriors = [run.posterior for run in runs]
    marks = [f"$^{{({n + 1})}}$" for n in range(len(judged))]
    shares = [
        [f"Allowed by {as_text(_stem(name))}{mark}", *map(_share, found)]
        for mark, (name, found) in zip(marks, judged.items(), strict=True)
    ]
    parts = [
        [["", *(as_text(run.name) for run in runs)]],
        [*_results(posteriors, results), *shares, *_evidences(results), *_theories(posteriors)],
        _priors(posteriors),
    ]
    groups = np.array_split(np.arange(len(runs)) + 1, math.ceil(len(runs) / MOST_COLUMNS))
    body = "\\par\\medskip\n".join(_tabular(parts, group.tolist()) for group in groups)
    caption = [r"Medians and 68\% intervals, and the priors: uniform (U), log-uniform (logU) or normal (N)."]
    if r"\dagger" in body:
        caption.append(r"$\dagger$: set by the prior alone.")
    against = r", and the Bayes factor $B$ against the first column, depend" if len(runs) > 1 else " depends"
    caption.append(f"The evidence $Z${against} on the priors.")
    if mocks := [as_text(run.name) for run in runs if run.posterior.is_mock]:
        caption.append(f"Forecast from mock data: {', '.join(mocks)}.")
    said = notes(runs, dict(zip(marks, judged.values(), strict=True)))
    filled = {"wide": "*" if len(runs) > 1 else "", "body": body}
    return _TABLE % (filled | {"caption": "\n".join(caption), "notes": "\n".join(said)})
