"""Finished runs, judged by the limits and the physics of other run files."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from pbhinfer.analyses.curves import find_curves
from pbhinfer.analyses.demands import Rows
from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.model_finding import choose_model
from pbhinfer.analyses.runs import Run
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, recorded, silenced, warn
from pbhinfer.base.numerics import FloatArray, in_full, rounded
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import RunRecord
from pbhinfer.cosmology.physics_fields import MAPS
from pbhinfer.inference.alternatives import attributed
from pbhinfer.inference.checking import check_points, telling_rows
from pbhinfer.inference.coverage import untested_cautions, untested_share
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.point_cautions import cautions_at
from pbhinfer.inference.problem import settings_of
from pbhinfer.inference.targets import parse_targets
from pbhinfer.inference.theory import theory_for
from pbhinfer.io.workers import workers
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.reports.finished_runs import FinishedRun, Judgement
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.findings import firas_warning
from pbhinfer.sampler.posterior import recorded_physics, spectrum_name
from pbhinfer.sampler.whole_draws import KEPT, own_family, points_to_compute
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.parameter import SCALINGS

DRAWS = 2000  # they give a share to 0.01
MOST_CHECKED = 10  # draws, by the reference routes
POINTS = 60  # of k_star, for a curve
_NO_SETTINGS: RunRecord = {"model": None, "spectrum": "none", "priors": {}, "constraints": []}


def _family(run: FinishedRun, judge: Run) -> Family | None:
    """The run's own, if it or the judge has that at hand."""
    own = run.posterior.family()
    named = judge.choice.named_family
    recorded_as = run.posterior.settings["spectrum"]
    name = spectrum_name(run.posterior.settings)
    if named and named.name != name:
        raise InputError(
            f"{run.name} is of the spectrum {name}, but `against` names {named.name}. Remove its [spectrum]."
        )
    kept = FigureData.spectra_of(run.posterior)
    if own and own.is_at_hand:
        return own_family(run.posterior, own, kept)
    is_tabulated = not isinstance(recorded_as, str) and recorded_as.get("tabulated")
    if not named or (is_tabulated and isinstance(named, FromFunction)):
        return None  # a function that was tabulated is too slow to call at every draw
    if kept is None or kept.rows is None:
        fact = f"The file of {run.name} holds no spectra, so nothing shows that {name} is still as it was."
        warn(Caution(fact, brief="the spectrum may have changed"))
    return own_family(
        run.posterior, named.accepting(run.posterior.settings.get("spectrum_parameters", ())), kept
    )


def _own_values(
    run: FinishedRun, judge: Run, family: Family, draws: Mapping[str, FloatArray]
) -> dict[str, FloatArray]:
    """xi and the map's parameters: the judge's, or those of the draws where the judge leaves them free."""
    size = len(next(iter(draws.values())))
    forms = judge.model_priors
    values = {}
    for name in OWN_PARAMETERS.keys() - family.parameters.keys():
        if isinstance(form := forms.get(name), Mapping):
            if name not in draws:
                raise InputError(
                    f"`against` leaves {name} free, but {run.name} has no draws of it. Give it a value."
                )
            values[name] = draws[name]
        elif form is not None:
            values[name] = np.full(size, form)
        elif name in draws and name not in judge.choice.physics:
            fact = (
                f"The draws of {run.name} are judged by the physics of `against`, and not with their own "
                f"{name}."
            )
            warn(Caution(fact, brief=f"judged without their own {name}", option="against"))
    return values


def _choice(judge: Run, family: Family) -> ModelChoice:
    return judge.choice.with_family(family)


def judged(run: FinishedRun, judge: Run, executor: Executor | None, progress: Progress) -> Judgement:
    """A draw, with its own spectrum, is allowed if its ratio to every limit is at most 1."""
    each = []
    said: dict[str, list[Caution]] = {}
    for share, part in run.parts():
        with recorded() as said[part.theory]:
            each.append((share, _judgement(part, judge, executor, progress)))
    found = next((one for _, one in each if one.share is None), each[0][1])
    if len(each) > 1 and found.share is not None:
        allowed = sum(share * (one.share or 0.0) for share, one in each)
        allowed = found.share if all(one.share == found.share for _, one in each) else allowed
        found = replace(found, share=allowed, draws=1 / sum(share**2 / one.draws for share, one in each))
    cautions = [caution.about(None) for caution in attributed(said)]
    warn(*cautions)
    return replace(found, warnings=cautions)


def _judgement(run: FinishedRun, judge: Run, executor: Executor | None, progress: Progress) -> Judgement:
    family = _family(run, judge)
    posterior = run.posterior
    count = DRAWS if isinstance(posterior.settings["spectrum"], str) else 3 * KEPT
    if (points := points_to_compute(posterior, family, FigureData.spectra_of(posterior), count)) is None:
        fact = f"The file of {run.name} does not hold its spectra, so it is not judged."
        warn(Caution(fact, "Name its [spectrum] in `against`.", brief="not judged", option="against"))
        return Judgement(None, 0.0, _NO_SETTINGS, [])
    if points.family.empty:
        return Judgement(1.0, np.inf, _NO_SETTINGS, [])

    own = _own_values(run, judge, points.family, points.parameters)
    values = points.with_defaults() | own
    choice = _choice(judge, points.family)
    limits = judge.upper_limits({})
    model, family = choose_model(choice, Rows(values, share=1.0), executor, progress)
    theory = theory_for(limits, model, None if model else family, physics=choice.wave_physics)
    likelihood = Likelihood.of(theory, limits, values)
    progress("Judging the draws", 0, None)
    with workers(executor) if likelihood.costly else nullcontext() as pool:
        ratio = Evaluator(likelihood, pool)(values).ratio
        wanted = telling_rows(values, ratio)[:MOST_CHECKED]
        warn(*check_points(likelihood, values, wanted, pool or executor, progress)[1])
    near = np.argsort(np.abs(np.log(ratio + 1e-300)))[:20]
    warn(*cautions_at(likelihood, rows_of(values, near)))
    if (allowed := np.flatnonzero(ratio <= 1)[:KEPT]).size:
        warn(*_about_the_allowed(likelihood, rows_of(values, allowed)))

    priors = {name: None if np.ptp(column) else column[0] for name, column in own.items()}
    settings = settings_of(likelihood, priors) | {"spectrum": posterior.settings["spectrum"]}
    warn(*_other_theory(run, judge, settings), *_unused_shapes(run, judge))
    draws = 1 / (1 / ratio.size + 1 / posterior.diagnostics["effective_samples"])
    return Judgement(float(np.mean(ratio <= 1)), draws, settings, [])


def _about_the_allowed(likelihood: Likelihood, values: Mapping[str, FloatArray]) -> list[Caution]:
    """Return cautions about the allowed draws that FIRAS would exclude, and those that are only untested."""
    notes = []
    if likelihood.without_firas:
        excluded = likelihood.firas_ratios(values) > 1
        notes += firas_warning(float(excluded.mean()), "draws that are otherwise allowed")
    if likelihood.model:
        with silenced():
            result = likelihood.points(values).abundance
            share = untested_share(result, likelihood.limits)
        for caution in untested_cautions(result.log10_f_tot, result.peak_mass, share):
            if caution.rows is not None and (part := caution.rows.size / share.size) > 0.01:
                notes.append(caution.introduced(f"In {part:.0%} of the allowed draws:"))
    return notes


def _theory(settings: RunRecord) -> dict[str, object]:
    """Return each setting that decides how many PBHs form or, without a model, how strong the waves are."""
    model = settings["model"] or {}
    physics = recorded_physics(settings)
    found = {name: getattr(physics, name) for name in (vars(physics) if model else MAPS)}
    if "method" in model:
        found |= {name: model.get(name) for name in ("window", "xi", "threshold")}
        found["method"] = PeaksTheory.method if model["method"] == FastPeaks.method else model["method"]
    shape = settings.get("spectrum_parameters", ())
    return found | {n: v for n, v in settings["priors"].items() if n in found and n not in shape}


def _other_theory(run: FinishedRun, judge: Run, settings: RunRecord) -> Iterator[Caution]:
    """Yield a caution wherever a default of the judge's replaces a setting of the run."""
    own = _theory(run.posterior.settings)
    used = _theory(settings)
    choice = judge.choice
    named = {*choice.physics, *judge.model_priors}
    named |= {name for name in ("method", "window", "threshold") if getattr(choice, name)}
    if choice.emulator:
        return
    if own.get("window") != used.get("window") or own.get("method") != used.get("method"):
        named |= {"xi", "threshold"}  # each window and method has its own
    for name in own:
        is_free = isinstance(own[name], Mapping)  # `_own_values` has spoken of those
        if name in used.keys() - named and not is_free and own[name] != used[name]:
            if name == "window" and None in (own[name], used[name]):
                continue
            one, other = _in_words(name, used[name]), _in_words(name, own[name])
            fact = f"`against` names no {name}, so {run.name} is judged with {one}, and not with its own "
            fact += f"{other}."
            yield Caution(fact, brief=f"judged without its own {name}", option="against")


def _in_words(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return name if value else f"no {name}"
    return value if isinstance(value, str) else f"{name} = {in_full(value)}"


def _unused_shapes(run: FinishedRun, judge: Run) -> Iterator[Caution]:
    shape = set(run.posterior.settings.get("spectrum_parameters", ["delta"])) - set(SCALINGS)
    for name, form in judge.model_priors.items():
        if (
            name in shape
            and not isinstance(form, Mapping)
            and run.posterior.settings["priors"].get(name) != form
        ):
            fact = (
                f"`against` fixes {name} only for its line. Each draw of {run.name} is judged with its own."
            )
            yield Caution(fact, brief=f"{name} is fixed only for the line", option="against")


def curve_under(
    run: FinishedRun, judge: Run, k_star: FloatArray, executor: Executor | None, progress: Progress
) -> Exclusion | None:
    """Return the judge's exclusion curve, for the shape that it fixes or else for the draws' median one."""
    if not (family := _family(run, judge)):
        return None
    posterior = run.posterior
    forms = judge.model_priors
    draws = posterior.draws(np.arange(posterior["amplitude"].size))
    free = [name for name, form in forms.items() if isinstance(form, Mapping)]
    names = [name for name in (*family.parameters, *free) if name in draws and name not in SCALINGS]
    medians = {
        name: rounded(float(np.median(draws[name])), 10 * draws[name].std(), 3)
        if np.ptp(draws[name])
        else float(draws[name][0])
        for name in names
        if name in free or name not in forms
    }
    fixed = {name: form for name, form in judge.priors.items() if name not in (*free, *SCALINGS, "frequency")}
    own = replace(judge, priors=fixed, target={}, terms=[*judge.terms, *parse_targets(judge.target)[1]])
    return find_curves(own, [_choice(judge, family)], k_star, medians, (), executor, progress)[0]


def wavenumbers_of(ends: Sequence[tuple[float, float]]) -> FloatArray:
    return np.logspace(np.min(ends), np.max(ends), POINTS)
