"""`choose_model`: the one place that decides between a shipped emulator, training, and the two solvers."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pbhinfer.analyses.demands import Demand
from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.progress import Progress, duration, quiet, reporting, say
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS, MAPS
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.evaluation import Batch
from pbhinfer.inference.problem import check_names
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.spectrum import FUNCTION_RANGE
from pbhinfer.tabulation.tabulating import Tabulation
from pbhinfer.training.on_demand import emulate
from pbhinfer.training.recipe import Accuracy
from pbhinfer.windows.window import BUILT_IN

EMULATED = ("peaks", "peaks-hpl")
_FOR_PBHS = ("method", "threshold", "exact", "emulator", "window", "resolution", "physics", "accuracy")
# Costs in milliseconds on one core, from docs/performance.md. Nothing is timed, so a run makes the same
# choice on any machine. Non-Gaussianity slows training and the fast solver about equally.
TRAINING = (6e3, 4e4, 5e4, 9e4, 2e5, 5e5, 1.2e6)  # by the number of shape parameters
FAST, NEW_SHAPE, SAME_SHAPE = 1.0, 60.0, 6.0  # of a point: on the lattices, and where it is handed over


def choose_model(
    choice: ModelChoice, demand: Demand, executor: Executor | None, progress: Progress
) -> tuple[Model | None, Family]:
    """Return the model for a job, or None if it leaves PBHs out, and the family of its spectra."""
    choice.refuse_twice(demand.named)
    choice = with_tables(choice, demand, executor, progress)
    if choice.family.empty:  # the same run file then serves as the model without a spectrum
        return None, choice.family
    if not choice.pbh:
        unfelt = replace(choice, physics={n: v for n, v in choice.physics.items() if n not in MAPS})
        if given := unfelt.given(*_FOR_PBHS):
            warn(f"pbh = false leaves PBHs out, so the {given} of the run is not used.")
        return None, choice.family

    solver = choice.solver
    if choice.exact or choice.emulator or solver.method not in EMULATED:
        if choice.accuracy:
            raise InputError("[accuracy] is for an emulator that the run trains. Remove it.")
        return (choice.named_emulator if choice.emulator and not choice.exact else solver), choice.family
    shipped = None if choice.accuracy else _shipped(choice)
    if shipped and demand.is_within(shipped.ranges):
        return shipped, choice.family
    check_names(choice.family, demand.named, solver.ranges)
    if not (demand.points(solver) or choice.accuracy):
        return solver, choice.family
    with reporting(progress, costly=True) as report:
        return _quickest(choice, demand, executor, report), choice.family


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


def _tabulation(choice: ModelChoice, demand: Demand) -> Tabulation | None:
    """Return the job that would tabulate the user's function, unless it is ruled out."""
    is_automatic = (
        choice.tabulate is None and demand.is_worth_tables and not (choice.exact or choice.emulator)
    )
    if not (choice.tabulate or is_automatic) or not isinstance(family := choice.family, FromFunction):
        return None
    check_names(family, demand.named, OWN_PARAMETERS)
    box = {name: ends for name, ends in demand.box(family, {}).items() if name in family.parameters}
    ranges = {name: ends for name, ends in box.items() if isinstance(ends, tuple)}
    unbounded = [name for name, ends in ranges.items() if np.isinf(ends[0])]
    if is_automatic and (unbounded or not ranges):
        return None
    if unbounded:
        raise InputError(f"tabulate needs a range of {unbounded[0]}. Add bounds = [low, high] to its prior.")
    k = np.geomspace(*family.k_range or FUNCTION_RANGE, choice.k_points) if choice.k_points else None
    return Tabulation(family, box, k, tune=choice.tune)


def decided(choice: ModelChoice, demand: Demand) -> ModelChoice:
    """Return the choice with `tabulate` settled, so that no other process times the function again."""
    if choice.tabulate is None and (job := _tabulation(choice, demand)):
        return replace(choice, tabulate=bool(job.seconds_if_slow(None, quiet)))
    return choice


def with_tables(
    choice: ModelChoice, demand: Demand, executor: Executor | None, progress: Progress
) -> ModelChoice:
    """Return the choice with tables in place of a function, if that is asked for or the function is slow."""
    if (job := _tabulation(choice, demand)) is None:
        return choice
    with reporting(progress, costly=True) as report:
        if not choice.tabulate:
            if not (seconds := job.seconds_if_slow(executor, report)):
                return choice
            say(
                report,
                f"The spectrum {choice.family.name} takes {duration(seconds)} for each call, so it is "
                "tabulated. Set tabulate = false under [spectrum] to call it at every point.",
            )
        return choice.with_family(job.run(executor, report))


def _quickest(choice: ModelChoice, demand: Demand, executor: Executor | None, progress: Progress) -> Model:
    """Return a trained emulator, or else what needs no training, and say which."""
    solver = choice.solver
    assert isinstance(solver, PeaksTheory)
    Accuracy(**choice.accuracy)
    untrained = solver
    name = "the exact solver"
    trains = choice.family.learnable and not demand.named.keys() & solver.own.keys() & COLLAPSE_LIMITS.keys()
    trials = demand.trials(solver)
    if solver.method == "peaks":
        untrained = FastPeaks.like(solver)
        name = "the fast solver"
        trains = trains and _training_is_sooner(untrained, trials, demand.points(solver))
    if not (trains or choice.accuracy):
        say(
            progress,
            f"No shipped emulator covers this run. It uses {name}, which should end sooner than training.",
        )
        return untrained

    say(progress, "No shipped emulator covers this run. It trains one, or takes it from the cache.")
    try:
        box = demand.box_to_train(solver)
        if unbounded := [name for name, ends in box.items() if np.any(np.isinf(ends))]:
            raise InputError(f"The prior on {unbounded[0]} has no bounds.")
        return emulate(
            solver, choice.family, box, accuracy=choice.accuracy, executor=executor, progress=progress
        )
    except InputError as error:
        say(progress, f"No emulator can be trained, so the run uses {name}. {error._cause.rstrip('.')}.")
        if choice.accuracy:
            warn(f"[accuracy] is not used, since no emulator can be trained. {error._cause}")
        return untrained


def _training_is_sooner(fast: FastPeaks, trials: Batch, points: int) -> bool:
    shapes = sum(name not in SCALINGS and np.ptp(values) > 0 for name, values in trials.items())
    if shapes >= len(TRAINING):
        return False
    try:
        with silenced():
            handed_over = fast.share_handed_over(trials)
    except InputError:  # the run itself will say what is wrong, if it ever gets there
        return False
    return TRAINING[shapes] < points * (FAST + handed_over * (NEW_SHAPE if shapes else SAME_SHAPE))
