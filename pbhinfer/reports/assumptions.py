"""The notes under a table: what each run, and each judge of its draws, assumed."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from pbhinfer.base.cautions import as_caution
from pbhinfer.base.numerics import latex_number, rounded
from pbhinfer.base.records import RunRecord
from pbhinfer.inference.wording import LIMITS, METHODS, physics_words, window_words
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.limits.sets import starter_limits
from pbhinfer.reports.finished_runs import FinishedRun, Judgement
from pbhinfer.reports.latex import as_text, cite, label
from pbhinfer.reports.references import is_non_gaussian, methods_of, sources_of
from pbhinfer.sampler.posterior import Posterior, recorded_physics

_FAMILIES = {"broken-power-law": "broken power law"}
_BOUNDS = {"f_tot <= 1": r"$f_\mathrm{today} \le 1$", **LIMITS}
_SYMBOLS = {  # as `as_text` leaves them
    r"M\_sun": r"$M_\odot$",
    r"f\_tot": r"$f_\mathrm{tot}$",
    r"f\_NL": r"$f_\mathrm{NL}$",
    r"k\_star": "$k_*$",
    "mu": r"$\mu$",
    "Delta": r"$\Delta$",
}


def _spectrum(settings: RunRecord) -> str:
    if not isinstance(name := settings["spectrum"], str):
        return rf"the spectrum \texttt{{{as_text(name['name'])}}}"
    return "no spectrum" if name == "none" else f"{as_text(_FAMILIES.get(name, name))} spectrum"


def _theory(settings: RunRecord) -> list[str]:
    model = settings["model"] or {}
    physics = recorded_physics(settings)
    parts = []
    if "method" in model:
        paper = ["arXiv:2501.00295"] if model["method"].startswith("peaks") else []
        parts.append(METHODS.get(model["method"], "") + cite(paper))
        if window := model.get("window"):
            parts.append(as_text(window_words(window)))
        if model.get("xi") and "xi" not in settings["priors"]:
            parts.append(rf"$\Xi = {model['xi']:.4g}$")
        if model.get("threshold"):
            parts.append(f"threshold {model['threshold']:g}")
    elif settings["spectrum"] != "none":
        parts.append("a model of your own" if model else "PBHs left out")
    parts += physics_words(physics)
    if settings["spectrum"] != "none" and not is_non_gaussian(settings):
        parts.append("Gaussian curvature")
    return parts


def _model(label: str, run: Posterior) -> str:
    start = f"for {as_text(label)}: " if label else ""
    return start + ", ".join([_spectrum(run.settings), *_theory(run.settings)]) + "."


def _terms(settings: RunRecord) -> list[str]:
    titles = titles_of(settings["constraints"])
    parts = []
    cited = list[str]()
    for term in settings["constraints"]:
        if term["name"] in titles and len(titles) > 5:
            cited += sources_of(term)
        elif term["type"] != "RisingBranch":
            name = _BOUNDS.get(term["name"]) or as_text(titles.get(term["name"], term["name"]))
            parts.append(name + cite(sources_of(term)))
    if len(titles) > 5:
        parts.insert(0, f"{len(titles)} limits from PBHbounds{cite(cited)}")
    return parts


def _data(run: Posterior) -> str:
    parts = _terms(run.settings)
    for name, form in run.settings["target"].items():
        symbol = label(run, "peak_mass", True) if name == "log10_peak_mass" else label(run, name)
        mean, sigma = form["normal"]
        parts.append(
            rf"the target {symbol} $= {latex_number(rounded(mean, sigma))} \pm {latex_number(sigma)}$"
        )
    return ", ".join(parts) or "none"


def _cautions(said: Iterable[str], settings: RunRecord) -> list[str]:
    """The fact of each, without its advice to the user."""
    found = [as_caution(text).fact for text in said]
    sketches = {limit.name for limit in starter_limits()}  # older files do not mark them
    if any(term.get("rough") or term["name"] in sketches for term in settings["constraints"]):
        found.append("The limits marked as rough are sketches, and not the published curves.")
    if settings.get("upper_limits_only"):
        found.append("Upper limits only cut the prior, so the intervals depend on it.")
    return [_with_symbols(as_text(text.replace("`", ""))) for text in found]


def _with_symbols(text: str) -> str:
    for word, symbol in _SYMBOLS.items():
        text = re.sub(rf"(?<![\w\\]){re.escape(word)}(?![\w\\])", symbol.replace("\\", "\\\\"), text)
    return text


def _judged_by(judgement: Judgement) -> str:
    settings = judgement.settings
    own = [
        f"${OWN_PARAMETERS[name].symbol} = {latex_number(value)}$"
        if isinstance(value, float | int)
        else f"${OWN_PARAMETERS[name].symbol}$ of each draw"
        for name, value in settings["priors"].items()
    ]
    return f"{', '.join([*_theory(settings), *own])}; {', '.join(_terms(settings))}."


def notes(runs: Sequence[FinishedRun], judged: Mapping[str, Sequence[Judgement]]) -> Iterator[str]:
    """What runs share is said once.

    Args:
        judged: By the mark of its row, what a judge found of each run.
    """
    posteriors = [run.posterior for run in runs]
    headings = {
        "Model": [[_model(label, part) for label, _, part in p._by_theory()] for p in posteriors],
        "Data and limits": [[_data(p) + "."] for p in posteriors],
        "Caution": [
            _cautions([*run.posterior.warnings, *run.cautions], run.posterior.settings) for run in runs
        ],
    }
    for mark, found in judged.items():
        headings[f"{mark}Judged by"] = [
            [_judged_by(one)] if one.settings["constraints"] else [] for one in found
        ]
        headings[f"{mark}Caution"] = [_cautions(one.warnings, one.settings) for one in found]
    for heading, texts in headings.items():
        owners: dict[str, dict[str, None]] = {}
        for run, own in zip(runs, texts, strict=True):
            for text in own:
                owners.setdefault(text, {})[as_text(run.name)] = None
        for text, names in owners.items():
            whose = "" if len(names) == len(runs) else f" ({', '.join(names)})"
            yield rf"\emph{{{heading}{whose}:}} {text}\par"
    every = [part.settings for p in posteriors for *_, part in p._by_theory()]
    every += [one.settings for one in chain(*judged.values())]
    methods = (paper for one in every for paper in methods_of(one))
    yield rf"Computed with pbhinfer{cite(['pbhinfer'])}, with the methods of{cite(methods)}.\par"
