"""Training: solve, fit, validate on fresh points, and add shapes until the accuracy is met."""

from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.interrupts import terminable
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import one_thread
from pbhinfer.base.progress import Progress, quiet, say
from pbhinfer.base.records import Settings
from pbhinfer.emulator.family_record import record_of
from pbhinfer.emulator.layout import NEGLIGIBLE
from pbhinfer.emulator.model import Emulator, describe_accuracy
from pbhinfer.emulator.space import USE_EXACT, Space
from pbhinfer.io.files import check_writable
from pbhinfer.io.locks import locked
from pbhinfer.io.netcdf import to_json
from pbhinfer.io.text import FilePath
from pbhinfer.io.workers import workers
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.parameter import Box
from pbhinfer.training import design, learnability
from pbhinfer.training.jobs import Jobs
from pbhinfer.training.kernel_fit import first_kernel
from pbhinfer.training.outputs import Outputs
from pbhinfer.training.recipe import Accuracy, Recipe
from pbhinfer.training.solutions import GAINS, amplitude_nodes, labelled, solve_shape, solver_warnings
from pbhinfer.training.training_set import TrainingSet
from pbhinfer.training.validation import Validation, measure
from pbhinfer.windows.record import window_dataset, window_from

FIRST_SHAPES = 192  # at the most
SHAPES_BY_DIMENSION = (1, 16, 56, 96, 160)
GROWTH = 0.4  # of the number of shapes, in each later round
MARGIN = 0.3  # training goes on to this share of the wanted errors, so that other points meet them too
LEFT_OUT = 2.5  # left-out errors are about this many times those on fresh points
COVERAGE = 0.96  # of the held-out errors, by the stated two sigma


def training_set_path(emulator_path: FilePath) -> Path:
    return Path(emulator_path).with_suffix(".training.nc")


@entry_point
def train(
    recipe: Recipe | FilePath,
    out: FilePath,
    *,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> Emulator:
    """Train and return an `Emulator`. It goes to `out`, as mine.nc, with mine.training.nc beside it.

    Finished solutions are kept in mine.nc.progress until the end, so the same call resumes a broken run.

    Args:
        recipe: A `Recipe`, or the path of a TOML recipe.
        executor: Where to solve. None uses all local cores.
        progress: Called with the stage, the work done and its total.
    """
    recipe = recipe if isinstance(recipe, Recipe) else Recipe.read(recipe)
    out = check_writable(out, overwrite)
    folder = Path(f"{out}.progress")
    replace_set = overwrite or folder.is_dir()  # a run killed between its two files may finish
    check_writable(training_set_path(out), replace_set)

    progress("Calibrating", 0, None)
    # Solve with the window as the file will record it, so that the file alone gives the same solver.
    stored = window_dataset(recipe.window)
    options = {name: getattr(recipe, name) for name in ("physics", "resolution", "family")}
    xi = recipe.box.get("xi")
    solver = PeaksTheory(window_from(stored), xi if isinstance(xi, float) else None, **options)
    training = Training(solver, recipe.box, recipe, stored)
    with terminable(), locked(folder):
        training_set, emulator, jobs = training.run(executor, progress, folder)
        training_set.save(training_set_path(out), overwrite=replace_set)
        emulator.save(out, overwrite=overwrite)
    jobs.clear()

    if emulator.shortfalls():
        warn(
            f"The recipe's accuracy was not met with {recipe.max_shapes} shapes: "
            f"{describe_accuracy(emulator.accuracy)}; in log10 of ratios to limits: 95% "
            f"{emulator.accuracy['p95_log10_ratio_error']:.2g}. Raise max_shapes, or narrow the box."
        )
    if isinstance(xi, tuple) and not xi[0] <= solver.xi <= xi[1]:
        warn(f"The window's own xi, {solver.xi:.4f}, is outside the box, so every prediction must give xi.")
    return emulator


@dataclass
class Training:
    """One emulator to be trained.

    Attributes:
        window: The window's values, if they are known already.
        on_demand: Leave out amplitudes at which nothing forms, and stop once the accuracy is out of reach.
    """

    solver: PeaksTheory
    box: Box
    accuracy: Accuracy
    window: xr.Dataset | None = None
    on_demand: bool = False

    def __post_init__(self) -> None:
        self.space = Space.resolve(self.solver, self.box)
        self._family = record_of(self.solver.family, self.space)
        self.solver = self.space.fix(self.solver)

    @cached_property
    def settings(self) -> Settings:
        """Return all that decides the emulator."""
        return {
            **self.solver.settings(),
            "family": self._family,
            "box": self.box,
            "space": asdict(self.space),
            "wanted": self.accuracy.wanted,
            **{name: getattr(self.accuracy, name) for name in ("max_shapes", "validation_points", "seed")},
        }

    def run(
        self, executor: Executor | None, progress: Progress, folder: Path | None
    ) -> tuple[TrainingSet, Emulator, Jobs]:
        """Finished solutions wait in `folder` until the caller clears the jobs."""
        solver = self.solver
        space = self.space
        progress("Checking the spectrum", 0, None)
        with one_thread():
            low = learnability.check(solver, space, self.accuracy.max_error, find_floor=self.on_demand)
        amplitudes = amplitude_nodes(low, space.amplitude[1]) if space.amplitude else GAINS
        inputs = [solver.settings(), self._family, asdict(space)]
        with workers(executor) as pool, one_thread():
            # One shape alone is solved sooner than workers start.
            jobs = Jobs(pool if space.dimensions else executor, progress, folder, inputs)
            return *self._refine(amplitudes, jobs, progress), jobs

    def _refine(self, amplitudes: FloatArray, jobs: Jobs, progress: Progress) -> tuple[TrainingSet, Emulator]:
        solver = self.solver
        space = self.space
        accuracy = self.accuracy
        size = len(space.dimensions)
        linear_scales = space.linear_scales(solver)
        window = self.window
        window = window_dataset(solver.window) if window is None else window
        most = accuracy.max_shapes if size else 1
        first = min(*SHAPES_BY_DIMENSION[size : size + 1], FIRST_SHAPES, most)
        new = design.first_shapes(space, linear_scales, first, accuracy.seed)
        shapes = np.zeros((0, size))
        rows = []
        kernel = first_kernel(space.ends, linear_scales)
        history: list[tuple[int, float]] = []
        ratios: list[float] = []
        while True:
            tasks = [(shape, amplitudes.tolist()) for shape in new.tolist()]
            rows.append(jobs.run("Solving", partial(solve_shape, solver, space), tasks))
            shapes = np.vstack([shapes, new])
            results = labelled(solver, space, shapes, amplitudes, np.concatenate(rows))
            if results.log10_f_tot.max() < NEGLIGIBLE:
                raise InputError(
                    "f_tot is below 1e-30 everywhere in the box.",
                    f"Extend it to larger amplitudes. {USE_EXACT}",
                )
            progress("Fitting", 0, None)
            one_bump = isinstance(solver.family, BuiltIn)
            outputs = Outputs(results, shapes, space, linear_scales, solver.physics, one_bump)
            kernel = outputs.kernel(kernel)
            settings = self.settings | {"cautions": self._cautions(results, shapes, amplitudes)}
            data = outputs.dataset(kernel).merge(window)
            data = data.assign_attrs(settings=to_json(settings), accuracy="{}")
            emulator = Emulator(data).with_family(solver.family)

            # Errors on left-out shapes cost nothing, and show whether fresh points are worth solving yet.
            median, p95 = np.quantile(outputs.left_out_errors(kernel), [0.5, 0.95]) / LEFT_OUT
            excess = max(median / accuracy.median_error, p95 / accuracy.p95_error)
            count = min(int(GROWTH * len(shapes)) + 8, most - len(shapes))
            missed = np.zeros((0, size))
            random = np.random.default_rng([accuracy.seed, 0, len(shapes)])
            history.append((len(shapes), excess))
            say(
                progress,
                f"Training, round {len(history)}: {len(shapes)} shapes of at most {most}. The error in log10 "
                f"f_tot is about {p95:.2g} at 95%, and the goal is {MARGIN * accuracy.p95_error:.2g}.",
            )
            hopeless = self.on_demand and learnability.out_of_reach(history, most)
            if excess <= MARGIN or not count or hopeless:
                check = measure(emulator, solver, accuracy.validation_points, random, jobs)
                errors = {name: check.accuracy[name] / limit for name, limit in accuracy.wanted.items()}
                ratios.append(check.accuracy["p95_log10_ratio_error"] / emulator.ratio_error_wanted)
                settled = ratios[-1] <= 2 * MARGIN or learnability.has_levelled(ratios)
                if (max(errors.values()) <= MARGIN and settled) or not count or hopeless:
                    return TrainingSet.build(results, solver, window, settings), _calibrated(emulator, check)
                badness = np.fmax(np.abs(check.residual), np.nan_to_num(check.ratio_error).max(axis=1) / 3)
                worst = np.argsort(-badness, kind="stable")[: count // 8]
                missed = np.column_stack([getattr(check, name) for name in space.dimensions])[worst]
            new = design.further_shapes(space, emulator._surrogate, outputs.importance, missed, count, random)

    def _cautions(self, results: xr.Dataset, shapes: FloatArray, amplitudes: FloatArray) -> list[str]:
        """What the solver says about a few of the shapes at which it warned, with f_tot nearest to 1."""
        nodes = np.abs(results.log10_f_tot.values).argmin(axis=1)
        warned = np.nonzero(results.warned.values[np.arange(len(shapes)), nodes])[0]
        texts: dict[str, None] = {}
        for row in warned[:: 1 + warned.size // 4]:
            shape = zip(self.space.dimensions, shapes[row].tolist(), strict=True)
            values = self.space.reference | dict(shape)
            if self.space.amplitude:
                values["amplitude"] = float(amplitudes[nodes[row]])
            texts |= dict.fromkeys(solver_warnings(self.solver, values))
        return list(texts)


def _calibrated(emulator: Emulator, check: Validation) -> Emulator:
    """Scale the stated uncertainty so that two sigma cover the held-out errors, and record those."""
    sigmas = np.abs(check.residual) / check.uncertainty
    scale = float(np.quantile(sigmas, COVERAGE) / 2)
    accuracy = check.accuracy | {
        "two_sigma_coverage": np.mean(sigmas <= 2 * scale),
        "median_uncertainty": scale * check.accuracy["median_uncertainty"],
    }
    data = emulator._data.assign_attrs(error_scale=scale, accuracy=to_json(accuracy))
    return Emulator(data).with_family(emulator.family)
