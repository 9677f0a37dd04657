"""An emulator against exact solutions that it has not seen."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.base.parallel import Progress, quiet, workers
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.emulator.jobs import Jobs
from pbhinfer.emulator.model import Emulator, describe_accuracy
from pbhinfer.emulator.surrogate import NEGLIGIBLE, Prediction


@dataclass(frozen=True)
class Validation:
    """Errors at random points with f_tot > 1e-30, at k_* = 1.56e13.

    Attributes:
        accuracy: The statistics, and whether they meet the emulator's recipe (`met`).
        residual: Emulated minus exact log10 f_tot at each point.
        uncertainty: The one sigma that the emulator stated there.
    """

    accuracy: dict[str, Any]
    amplitude: FloatArray = field(repr=False)
    delta: FloatArray = field(repr=False)
    xi: FloatArray = field(repr=False)
    log10_f_tot: FloatArray = field(repr=False)
    residual: FloatArray = field(repr=False)
    uncertainty: FloatArray = field(repr=False)

    def __repr__(self) -> str:
        return f"<Validation on {self.residual.size} points; {describe_accuracy(self.accuracy)}>"


def validate(
    emulator: Emulator,
    points: int = 500,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = quiet,
) -> Validation:
    """Measure an emulator at random points of its box: uniform in ln amplitude, delta and xi."""
    if points < 1 or seed < 0:
        raise InputError(f"points must be 1 or more and seed 0 or more; got {points} and {seed}.")
    with workers(executor) as pool:
        # Training draws from the streams [seed, 0, ...], so these points are new whatever the seed.
        return measure(
            emulator, points, np.random.default_rng([seed, 1]), Jobs(emulator.solver, pool, progress, None)
        )


def measure(emulator: Emulator, points: int, random: np.random.Generator, jobs: Jobs) -> Validation:
    settings = emulator.settings()
    box = settings["box"]
    ends = np.log(box["amplitude"]), box["delta"], box["xi"]
    ln_a, d, x = (random.uniform(low, high, points) for low, high in ends)
    a = np.exp(ln_a)
    # Points that the emulator puts far below the cut are not worth an exact solution. One in ten is
    # solved all the same, so that an emulator that predicts nothing anywhere would still be caught.
    worth = Prediction(emulator._surrogate, a, d, x).ln_f > 2 * NEGLIGIBLE * LN10
    worth[::10] = True
    a, d, x = a[worth], d[worth], x[worth]
    exact = jobs.run("Validating", np.column_stack([d, x, a]).tolist())[:, 0]
    counted = exact[:, 0] > NEGLIGIBLE
    if not counted.any():
        raise InputError(f"None of {points} random points has f_tot > 1e-30. Use more, or larger amplitudes.")
    a, d, x, exact = a[counted], d[counted], x[counted], exact[counted]

    found = Prediction(emulator._surrogate, a, d, x)
    ln_horizon = np.log(emulator._physics.horizon_mass(K_REFERENCE))
    residual, uncertainty = found.ln_f / LN10 - exact[:, 0], found.error()
    error = np.abs(residual)
    accuracy = {
        "points": error.size,
        "median_error": np.median(error),
        "p95_error": np.quantile(error, 0.95),
        "max_error": error.max(),
        "p95_mean_ln_mass_error": np.quantile(np.abs(found.moments()[0] + ln_horizon - exact[:, 1]), 0.95),
        "p95_std_ln_mass_error": np.quantile(np.abs(found.moments()[1] - exact[:, 2]), 0.95),
        "p95_ln_peak_mass_error": np.quantile(np.abs(found.mode() + ln_horizon - np.log(exact[:, 4])), 0.95),
        "two_sigma_coverage": np.mean(error <= 2 * uncertainty),
        "median_uncertainty": np.median(uncertainty),
    }
    accuracy = {name: np.asarray(value).item() for name, value in accuracy.items()}
    accuracy["met"] = all(accuracy[name] <= wanted for name, wanted in settings["wanted"].items())
    return Validation(accuracy, a, d, x, exact[:, 0], residual, uncertainty)
