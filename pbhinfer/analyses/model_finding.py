"""The model for each job: shipped, trained on demand, fast or exact."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.speed_rule import TRIALS, training_is_sooner
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, Given, Record
from pbhinfer.base.progress import Progress, duration, reporting, say
from pbhinfer.cosmology.physics import MAPS
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.exclusion import SEARCHED
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import check_names, with_default_priors
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model, owner_of
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.parameter import Box
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.tabulation.tabulating import Tabulation
from pbhinfer.training.learnability import FLOOR
from pbhinfer.training.on_demand import emulate
from pbhinfer.training.recipe import Accuracy
from pbhinfer.windows.window import BUILT_IN

MOST_EXACT_ROWS = 100  # of a scan; so few are solved exactly within seconds
SAMPLED_POINTS = 12_000  # that `sample` needs for each free parameter, roughly
SEARCHED_POINTS = 30  # that `exclude` needs for each k_star
TRIAL_AMPLITUDES = (2e-3, 0.1)  # over which `exclude` mostly searches
_FOR_PBHS = ("method", "threshold", "exact", "emulator", "window", "resolution", "physics", "accuracy")
EMULATED = ("peaks", "peaks-hpl")
EXCLUSION_SPAN = 1e3  # from the amplitude at which nothing forms to well past the turnover of f_tot


def _without_training(choice: ModelChoice, box: Box) -> tuple[bool, Model | None]:
    """Whether the model needs no choice between training and the fast solver, and if so the model."""
    if choice.family.empty:
        return True, None  # the same run file serves as the model without a spectrum
    if not choice.pbh:
        if given := replace(choice, physics={n: v for n, v in choice.physics.items() if n not in MAPS}).given(
            *_FOR_PBHS
        ):
            warn(f"pbh = false leaves PBHs out, so the {given} of the run is not used.")
        return True, None
    if choice.exact or choice.emulator or choice.solver.method not in EMULATED:
        if choice.accuracy:
            raise InputError("[accuracy] is for an emulator that the run trains. Remove it.")
        return True, choice.named_emulator if choice.emulator and not choice.exact else choice.solver
    shipped = None if choice.accuracy else _shipped(choice)
    if shipped and _covers(shipped, box):
        return True, shipped
    return False, None


def _shipped(choice: ModelChoice) -> Emulator | None:
    """The one with this window, physics and family."""
    if choice.solver.method != "peaks":
        return None
    window = choice.window or BUILT_IN["gaussian"]
    name = window.name if choice.family.settings() == LOG_NORMAL.name else choice.family.settings()
    name = f"{name}-qcd" if choice.solver.physics.qcd else name
    if window not in BUILT_IN.values() or not is_shipped(name):
        return None
    emulator = Emulator.load(str(name))
    return emulator if emulator.solver == choice.solver else None


def _tabulated(choice: ModelChoice, box: Box, executor: Executor | None, progress: Progress) -> ModelChoice:
    """With tables over the box in place of a function, if that is asked for or the function is slow."""
    automatic = choice.tabulate is None and not (choice.exact or choice.emulator)
    if not (choice.tabulate or automatic) or not isinstance(family := choice.family, FromFunction):
        return choice
    box = {name: ends for name, ends in box.items() if name in family.parameters}
    ranges = {name: ends for name, ends in box.items() if isinstance(ends, tuple)}
    if unbounded := [name for name, ends in ranges.items() if np.isinf(ends[0])]:
        if automatic:
            return choice
        raise InputError(f"tabulate needs a range of {unbounded[0]}. Add bounds = [low, high] to its prior.")
    if automatic and not ranges:
        return choice
    job = Tabulation(family, box)
    if automatic and not (seconds := job.seconds_if_slow()):
        return choice
    with reporting(progress, costly=True) as report:
        if automatic:
            say(
                report,
                f"The spectrum {family.name} takes {duration(seconds or 0)} for each call, so it is "
                "tabulated. Set tabulate = false under [spectrum] to call it at every point.",
            )
        return replace(choice, named_family=job.run(executor, report), tabulate=False)


def model_for_priors(
    choice: ModelChoice, priors: Given, executor: Executor | None, progress: Progress, others: int = 0
) -> tuple[Model | None, Family]:
    """The model and the family for `sample`, given the priors on all but the terms' own parameters.

    Args:
        others: How many of those are free.
    """
    choice.refuse_twice(priors)
    if isinstance(choice.family, FromFunction):
        check_names(choice.family, priors, OWN_PARAMETERS)
        choice = _tabulated(choice, _box(with_default_priors(choice.family, priors, {})), executor, progress)
    return _for_priors(choice, priors, others, executor, progress), choice.family


def _for_priors(
    choice: ModelChoice, priors: Given, others: int, executor: Executor | None, progress: Progress
) -> Model | None:
    ready, model = _without_training(choice, _box(priors))
    if ready:
        return model
    ranges = choice.solver.ranges
    check_names(choice.family, priors, ranges)
    priors = with_default_priors(choice.family, priors, ranges)
    random, trials = np.random.default_rng(0), {}
    for name, form in priors.items():
        check_range(name, prior := parse_prior(name, form), ranges[name], owner_of(choice.solver, name))
        trials[name] = (
            np.full(TRIALS, prior) if isinstance(prior, float) else prior.quantile(random.random(TRIALS))
        )
    box = _box(priors)
    if not (free := sum(isinstance(ends, tuple) for ends in box.values())):
        return choice.solver  # it has only one spectrum to solve
    return _quickest(choice, lambda: box, trials, SAMPLED_POINTS * max(free + others, 2), executor, progress)


def model_for_exclusion(
    choice: ModelChoice, values: Given, k_star: FloatArray, executor: Executor | None, progress: Progress
) -> tuple[Model | None, Family]:
    """The model and the family for `exclude`, given each parameter but amplitude and k_star."""
    choice.refuse_twice(values)
    low, high = float(k_star.min()), float(k_star.max())
    box = {**values, "k_star": (low, high) if low < high else low}
    choice = _tabulated(choice, box | {"amplitude": SEARCHED}, executor, progress)
    ready, model = _without_training(choice, box)
    if ready:
        return model, choice.family

    def with_amplitudes() -> Box:
        with silenced():
            least = choice.solver.amplitude_for(f_tot=FLOOR, k_star=low, **values) / 2
        least = float(f"{least:.1g}")  # so that the cache serves a nearby k_star too
        return box | {"amplitude": (least, max(min(EXCLUSION_SPAN * least, SEARCHED[1]), 10 * least))}

    trials = {name: np.full(TRIALS, value) for name, value in values.items()}
    trials |= {
        "amplitude": np.geomspace(*TRIAL_AMPLITUDES, TRIALS),
        "k_star": np.geomspace(low, high, TRIALS),
    }
    return _quickest(
        choice, with_amplitudes, trials, SEARCHED_POINTS * k_star.size, executor, progress
    ), choice.family


def model_for_scan(
    choice: ModelChoice, values: Given, executor: Executor | None, progress: Progress
) -> Model | None:
    """The model for `scan`. A few rows outside a shipped emulator are those rows' problem."""
    choice.refuse_twice(values)
    is_open = choice.pbh and not (choice.exact or choice.emulator or choice.family.empty)
    shipped = _shipped(choice) if is_open else None
    size = max(np.size(column) for column in values.values())
    if shipped and values.keys() <= shipped.ranges.keys() and not choice.accuracy:
        ends = shipped.ranges
        inside = [(ends[n][0] <= v) & (v <= ends[n][1]) | np.isnan(v) for n, v in values.items()]
        if min(map(np.mean, inside)) >= 0.5:
            return shipped
    check_names(choice.family, values, choice.solver.ranges if choice.pbh else ())
    box: Record = {}
    for name, column in values.items():
        low, high = choice.solver.ranges.get(name, (0, 0))
        usable = np.extract((low <= column) & (column <= high), column)
        box[name] = (float(usable.min()), float(usable.max())) if usable.size else (low, low)
    box |= {name: low for name, (low, high) in box.items() if low == high}
    many = size > MOST_EXACT_ROWS
    choice = (
        _tabulated(choice, box, executor, progress)
        if choice.tabulate or size > 10 * MOST_EXACT_ROWS
        else choice
    )
    ready, model = _without_training(choice, box)
    if ready or not (many or choice.accuracy):
        return model if ready else choice.solver
    rows = np.linspace(0, size - 1, TRIALS).astype(int)
    trials = {name: np.broadcast_to(column, size)[rows] for name, column in values.items()}
    trials = {
        name: np.clip(np.nan_to_num(v), np.min(box[name]), np.max(box[name])) for name, v in trials.items()
    }
    return _quickest(choice, lambda: box, trials, size, executor, progress)


def model_for_draws(choice: ModelChoice, values: Given) -> Model | None:
    """The model for one pass over some points, all of which it must cover."""
    box = {name: (float(np.min(column)), float(np.max(column))) for name, column in values.items()}
    ready, model = _without_training(choice, box)
    if ready:
        return model
    return (
        FastPeaks.like(choice.solver)
        if choice.solver.method == "peaks" and isinstance(choice.solver, PeaksTheory)
        else choice.solver
    )


def _quickest(
    choice: ModelChoice,
    box: Callable[[], Box],
    trials: dict[str, FloatArray],
    points: int,
    executor: Executor | None,
    progress: Progress,
) -> Model:
    """A trained emulator, or else what needs no training. It says which."""
    solver, untrained = choice.solver, choice.solver
    assert isinstance(solver, PeaksTheory)
    train, name = True, "the exact solver"
    if solver.method == "peaks":
        untrained, name = FastPeaks.like(solver), "the fast solver"
        train = choice.family.learnable and training_is_sooner(untrained, trials, points)
    Accuracy(**choice.accuracy)
    with reporting(progress, costly=True) as report:
        if not (train or choice.accuracy):
            say(
                report,
                f"No shipped emulator covers this run. It uses {name}, which should end sooner than "
                "training.",
            )
            return untrained
        say(report, "No shipped emulator covers this run. It trains one, or takes it from the cache.")
        try:
            ranges = box()
            if unbounded := [n for n, ends in ranges.items() if np.any(np.isinf(ends))]:
                raise InputError(f"The prior on {unbounded[0]} has no bounds.")
            return emulate(
                solver, choice.family, ranges, accuracy=choice.accuracy, executor=executor, progress=report
            )
        except InputError as error:
            reason = error._cause
            say(report, f"No emulator can be trained, so the run uses {name}. {reason.rstrip('.')}.")
            if choice.accuracy:
                warn(f"[accuracy] is not used, since no emulator can be trained. {reason}")
            return untrained


def _box(priors: Given) -> Box:
    parsed = {name: parse_prior(name, form) for name, form in priors.items()}
    return {name: p if isinstance(p, float) else (p.low, p.high) for name, p in parsed.items()}


def _covers(emulator: Emulator, box: Box) -> bool:
    ranges = emulator.ranges
    return all(
        name in ranges and ranges[name][0] <= np.min(ends) and np.max(ends) <= ranges[name][1]
        for name, ends in box.items()
    )
