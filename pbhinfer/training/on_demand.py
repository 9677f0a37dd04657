"""`emulate`: an emulator for any family, from the cache or trained on the spot."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.progress import Progress, reporting, unless_costly
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.space import USE_EXACT, parse_box
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.training.cache import Entry
from pbhinfer.training.recipe import Accuracy, AccuracySection
from pbhinfer.training.training import Training

EFFORT = {"max_shapes": 1200, "validation_points": 250}


@entry_point
def emulate(
    solver: PeaksTheory,
    family: FamilyLike,
    box: Mapping[str, object],
    *,
    accuracy: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    progress: Progress = unless_costly,
) -> Emulator:
    """An emulator of the solver for a family. It is trained and validated, or comes from the cache.

    The cache is the platform's user cache folder, or the one that PBHINFER_CACHE names. After an
    interruption, the same call goes on where it stopped. A missed accuracy is an error.

    Args:
        solver: `PeaksTheory` or `HighPeakLimit`, with any window and physics.
        family: A spectrum class; a function from parameters to a spectrum; a function whose first argument
            is k and that returns P; or one spectrum, which `amplitude` and `k_star` then rescale and shift.
        box: By parameter, [low, high], or a number that fixes it. A k_star that only rescales needs none.
        accuracy: Any of the keys under [accuracy] in a recipe.
        executor: Where to solve. None uses all local cores.
        progress: Called with the stage, the work done and its total. The default writes to standard error.
    """
    if isinstance(solver, FastPeaks):
        solver = solver.exact()  # an emulator always learns from the exact solver
    if not isinstance(solver, PeaksTheory):
        raise InputError(f"Only PeaksTheory() and HighPeakLimit() are emulated, not {solver!r}. {USE_EXACT}")
    if not box:
        raise InputError(
            'The box is empty. Give a range for each parameter, as in {"amplitude": [0.01, 0.1]}.'
        )
    solver = solver.for_family(as_family(family, [name for name in box if name not in solver.own]))
    known = AccuracySection.model_fields
    given = {one_of("accuracy:", name, known): value for name, value in (accuracy or {}).items()}
    box = parse_box(box, solver.family.parameters | solver.own)
    training = Training(solver, box, Accuracy(**EFFORT | given), on_demand=True)

    entry = Entry(training.settings)
    if not (emulator := entry.load(report_damage=False)):
        with reporting(progress, costly=True) as report, entry.locked(report):
            emulator = entry.load(report_damage=True) or _train(training, entry, executor, report)
    return emulator.with_family(training.solver.family)


def _train(training: Training, entry: Entry, executor: Executor | None, progress: Progress) -> Emulator:
    _, emulator, jobs = training.run(executor, progress, entry.progress_folder)
    if emulator.shortfalls():
        raise InputError(
            f"The spectrum {emulator.family.name} cannot be learned over this box. With "
            f"{emulator._data.sizes['shape']} shapes, it {emulator.shortfalls()[0]}",
            f"Narrow the box, fix a parameter, or ask for less accuracy. {USE_EXACT}",
        )
    entry.save(emulator)
    jobs.clear()
    return emulator
