"""Finished runs, judged by the limits and the physics of other run files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from pbhinfer.analyses.analysis import Analysis
from pbhinfer.analyses.curves import find_curves
from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.model_finding import model_for_draws
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, Given
from pbhinfer.base.parallel import workers
from pbhinfer.base.progress import Progress
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.problem import settings_of
from pbhinfer.io.text import FilePath, one_line
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.reports.finished_runs import FinishedRun, Judgement
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.findings import firas_warning
from pbhinfer.sampler.posterior import spectrum_name
from pbhinfer.sampler.whole_draws import KEPT, points_of
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS

DRAWS = 2000  # they give a share to 0.01
POINTS = 60  # of k_star, for a curve
Judges = FilePath | Analysis | Iterable[FilePath | Analysis] | Mapping[str, FilePath | Analysis]


def as_judges(given: Judges | None) -> dict[str, Analysis]:
    """By name, which is that of its file unless another is given."""
    if isinstance(given, Mapping):
        pairs = [(one_line(name), one) for name, one in given.items()]
    else:
        listed = (
            [] if given is None else [given] if isinstance(given, str | PathLike | Analysis) else list(given)
        )
        paths = [one._path if isinstance(one, Analysis) else one for one in listed]
        names = [Path(path).stem if path else "limits" for path in paths]
        pairs = [
            (f"{name} ({n + 1})" if names.count(name) > 1 else name, listed[n])
            for n, name in enumerate(names)
        ]
    return {name: one if isinstance(one, Analysis) else Analysis.read(one) for name, one in pairs}


def _family(run: FinishedRun, judge: Analysis) -> Family | None:
    """The run's own, if it or the judge has that at hand."""
    own, named = run.posterior.family(), judge._run.choice.named_family
    recorded, name = run.posterior.settings["spectrum"], spectrum_name(run.posterior.settings)
    if named and named.name != name:
        raise InputError(
            f"{run.name} is of the spectrum {name}, but `against` names {named.name}. Remove its [spectrum]."
        )
    if own and own.is_at_hand:
        return own
    # A function that was tabulated is too slow to call at every draw, and an edited one has other spectra.
    return named if named and named.settings() == recorded and recorded["type"] == "python" else None


def _own_values(
    run: FinishedRun, judge: Analysis, family: Family, draws: Mapping[str, FloatArray]
) -> dict[str, FloatArray]:
    """xi and the map's parameters: the judge's, or those of the draws where the judge leaves them free."""
    size, forms, values = len(next(iter(draws.values()))), judge._run.model_priors, {}
    for name in OWN_PARAMETERS.keys() - family.parameters.keys():
        if isinstance(form := forms.get(name), Mapping):
            if name not in draws:
                raise InputError(
                    f"`against` leaves {name} free, but {run.name} has no draws of it. Give it a value."
                )
            values[name] = draws[name]
        elif form is not None:
            values[name] = np.full(size, form)
        elif name in draws and name not in judge._run.choice.physics:
            warn(
                f"The draws of {run.name} are judged by the physics of `against`, and not with their own "
                f"{name}."
            )
    return values


def _choice(judge: Analysis, family: Family) -> ModelChoice:
    return replace(judge._run.choice, named_family=family, tabulate=False)


def judged(
    run: FinishedRun, judge: Analysis, executor: Executor | None, progress: Progress
) -> Judgement | None:
    """A draw, with its own spectrum, is allowed if its ratio to every limit is at most 1."""
    family, posterior = _family(run, judge), run.posterior
    kept = None if family else FigureData.kept_by(posterior)
    count = DRAWS if isinstance(posterior.settings["spectrum"], str) or not family else 3 * KEPT
    if not (
        some := points_of(replace(posterior, _family=family), kept and kept.draws.get("spectrum"), count + 1)
    ):
        warn(
            f"The file of {run.name} does not hold its spectra, so it is not judged. Name its [spectrum] in "
            "`against`."
        )
        return None
    points = some[0].take(np.arange(some[2], len(some[0])))  # the best fit is no random draw
    if points.family.empty:
        return Judgement(
            1.0, np.inf, {"model": None, "spectrum": "none", "priors": {}, "constraints": []}, []
        )
    own = _own_values(run, judge, points.family, points.parameters)
    values, choice = points.with_defaults() | own, _choice(judge, points.family)
    model = model_for_draws(choice, values)
    family, limits = None if model else points.family, judge._run.upper_limits({})
    likelihood = Likelihood(model, limits, spectrum=family, physics=choice.wave_physics)
    likelihood.expect(values)
    progress("Judging the draws", 0, None)
    with workers(executor) if likelihood.costly else nullcontext() as pool:
        ratio = Evaluator(likelihood, pool)(values).ratio
    near = np.argsort(np.abs(np.log(ratio + 1e-300)))[:20]
    cautions = likelihood.warnings({name: column[near] for name, column in values.items()})
    if likelihood.without_firas and (allowed := np.nonzero(ratio <= 1)[0][:KEPT]).size:
        excluded = likelihood.firas_ratios({name: column[allowed] for name, column in values.items()}) > 1
        cautions = (*cautions, *firas_warning(float(excluded.mean()), "draws that are otherwise allowed"))
    priors = {name: None if np.ptp(column) else column[0] for name, column in own.items()}
    settings = settings_of(likelihood, priors) | {"spectrum": posterior.settings["spectrum"]}
    warn(*cautions, *_differences(run, judge, settings))
    draws = 1 / (1 / ratio.size + 1 / posterior.diagnostics["effective_samples"])
    return Judgement(float(np.mean(ratio <= 1)), draws, settings, list(cautions))


def _differences(run: FinishedRun, judge: Analysis, settings: Given) -> Iterator[str]:
    """Where the judge's file may not do what its writer meant."""
    own, used = ((one["model"] or {}).get("window") for one in (run.posterior.settings, settings))
    if own and used and own != used and not (judge._run.choice.window or judge._run.choice.emulator):
        yield f"`against` names no window, so {run.name} is judged with {used}, and not with its own {own}."
    shape = set(run.posterior.settings.get("spectrum_parameters", ["delta"])) - set(SCALINGS)
    for name, form in judge._run.model_priors.items():
        if (
            name in shape
            and not isinstance(form, Mapping)
            and run.posterior.settings["priors"].get(name) != form
        ):
            yield f"`against` fixes {name} only for its line. Each draw of {run.name} is judged with its own."


def curve_under(
    run: FinishedRun, judge: Analysis, k_star: FloatArray, executor: Executor | None, progress: Progress
) -> Exclusion | None:
    """For the shape that the judge fixes, or else for the draws' median one."""
    if not (family := _family(run, judge)):
        return None
    posterior, forms = run.posterior, judge._run.model_priors
    draws = posterior.draws(np.arange(posterior["amplitude"].size))
    free = [name for name, form in forms.items() if isinstance(form, Mapping)]
    names = [name for name in (*family.parameters, *free) if name in draws and name not in SCALINGS]
    medians = {
        name: float(f"{np.median(draws[name]):.3g}" if np.ptp(draws[name]) else draws[name][0])
        for name in names
        if name in free or name not in forms
    }
    fixed = {
        name: form for name, form in judge._run.priors.items() if name not in (*free, *SCALINGS, "frequency")
    }
    own = replace(judge._run, priors=fixed, target={})
    return find_curves(own, [_choice(judge, family)], k_star, medians, (), executor, progress)[0]


def wavenumbers_of(ends: Sequence[tuple[float, float]]) -> FloatArray:
    return np.logspace(np.min(ends), np.max(ends), POINTS)
