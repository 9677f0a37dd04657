"""Training: solve, fit, validate on fresh points, and add shapes until the recipe's accuracy is met."""

from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.parallel import Progress, quiet, workers
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.emulator import design
from pbhinfer.emulator.jobs import Jobs
from pbhinfer.emulator.model import Emulator, describe_accuracy
from pbhinfer.emulator.process import Kernel
from pbhinfer.emulator.recipe import Recipe
from pbhinfer.emulator.surrogate import NEGLIGIBLE, abundance_target, choose_kernel, learned
from pbhinfer.emulator.training_set import TrainingSet, amplitude_nodes, labelled, solve_shape
from pbhinfer.emulator.validation import Validation, measure
from pbhinfer.io.files import check_writable
from pbhinfer.io.netcdf import to_json
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.windows.record import window_dataset, window_from
from pbhinfer.windows.window import as_window

FIRST_SHAPES = 192
MORE_SHAPES = 96  # in each later round
MARGIN = 0.3  # training goes on to this share of the wanted errors, so that other points meet them too
COVERAGE = 0.96  # of the held-out errors, by the stated two sigma


def training_set_path(emulator_path: str | PathLike[str]) -> Path:
    return Path(emulator_path).with_suffix(".training.nc")


def train(
    recipe: Recipe | str | PathLike[str],
    out: str | PathLike[str],
    *,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> Emulator:
    """Train an emulator. Write it to `out`, such as mine.nc, and its training set to mine.training.nc.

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
    stored = window_dataset(as_window(recipe.window))
    solver = PeaksTheory(window_from(stored), physics=recipe.physics, resolution=recipe.resolution)
    solve_shape(solver, recipe.delta[0], recipe.xi[1], recipe.amplitude[1])  # if any corner fails, this does
    with workers(executor) as pool, threadpool_limits(1):
        jobs = Jobs(solver, pool, progress, folder)
        training_set, emulator = _refine(recipe, solver, stored, jobs, progress)
    training_set.save(training_set_path(out), overwrite=replace_set)
    emulator.save(out, overwrite=overwrite)
    jobs.clear()

    if not emulator.accuracy["met"]:
        warn(
            [
                f"The recipe's accuracy was not met with {recipe.max_shapes} shapes: "
                f"{describe_accuracy(emulator.accuracy)}. Raise max_shapes, or narrow the box."
            ]
        )
    if not recipe.xi[0] <= solver.xi <= recipe.xi[1]:
        warn([f"The window's own xi, {solver.xi:.4f}, is outside the box, so every prediction must give xi."])
    return emulator


def _refine(
    recipe: Recipe, solver: PeaksTheory, window: xr.Dataset, jobs: Jobs, progress: Progress
) -> tuple[TrainingSet, Emulator]:
    amplitudes = amplitude_nodes(*recipe.amplitude)
    new = design.first_shapes(recipe, min(FIRST_SHAPES, recipe.max_shapes))
    shapes, rows = np.zeros((0, 2)), []
    kernel: Kernel | None = None
    while True:
        rows.append(jobs.run("Solving", [[*shape, *amplitudes] for shape in new.tolist()]))
        shapes = np.vstack([shapes, new])
        results = labelled(shapes, amplitudes, np.concatenate(rows))
        if results.log10_f_tot.max() < NEGLIGIBLE:
            raise InputError("f_tot is below 1e-30 everywhere in the box. Extend it to larger amplitudes.")
        progress("Fitting", 0, None)
        kernel = kernel or choose_kernel(results)
        settings = _settings(recipe, solver, results)
        ln_horizon = float(np.log(solver.physics.horizon_mass(K_REFERENCE)))
        data = learned(results, kernel, ln_horizon, solver.physics.critical_exponent).merge(window)
        emulator = Emulator(data.assign_attrs(settings=to_json(settings), accuracy="{}"))

        random = np.random.default_rng([recipe.seed, 0, len(shapes)])
        check = measure(emulator, recipe.validation_points, random, jobs)
        count = min(MORE_SHAPES, recipe.max_shapes - len(shapes))
        if not count or all(
            check.accuracy[name] <= MARGIN * limit for name, limit in settings["wanted"].items()
        ):
            return TrainingSet.build(results, solver, window, settings), _calibrated(emulator, check)
        worst = np.argsort(-np.abs(check.residual), kind="stable")[: count // 12]
        missed = np.column_stack([check.delta, check.xi])[worst]
        importance = abundance_target(results)[2]
        new = design.further_shapes(recipe, emulator._surrogate, importance, missed, count, random)


def _settings(recipe: Recipe, solver: PeaksTheory, results: xr.Dataset) -> dict[str, Any]:
    near_unity = np.abs(results.log10_f_tot).argmin("amplitude")
    warned = results.delta.values[results.warned.isel(amplitude=near_unity).values > 0]
    return {
        **solver.settings(),
        "box": {name: getattr(recipe, name) for name in ("amplitude", "delta", "xi")},
        "wanted": {name: getattr(recipe, name) for name in ("median_error", "p95_error", "max_error")},
        **{name: getattr(recipe, name) for name in ("max_shapes", "validation_points", "seed")},
        "unreliable_from_delta": warned.min() if warned.size else None,
    }


def _calibrated(emulator: Emulator, check: Validation) -> Emulator:
    """Scale the stated uncertainty so that two sigma cover the held-out errors, and record those."""
    sigmas = np.abs(check.residual) / check.uncertainty
    scale = float(np.quantile(sigmas, COVERAGE) / 2)
    accuracy = check.accuracy | {
        "two_sigma_coverage": np.mean(sigmas <= 2 * scale),
        "median_uncertainty": scale * check.accuracy["median_uncertainty"],
    }
    return Emulator(emulator._data.assign_attrs(error_scale=scale, accuracy=to_json(accuracy)))
