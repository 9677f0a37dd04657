"""An emulator against exact solutions that it has not seen."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pbhinfer.abundance.blind_spots import TOLERANCE
from pbhinfer.abundance.distribution import FLOOR, logit_at
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, whole_number
from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.emulator.coverage import LOGITS
from pbhinfer.emulator.layout import NEGLIGIBLE
from pbhinfer.emulator.model import Emulator, describe_accuracy
from pbhinfer.emulator.prediction import Prediction
from pbhinfer.io.workers import workers
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.training.jobs import Jobs
from pbhinfer.training.recipe import MOST_POINTS
from pbhinfer.training.solutions import COLUMNS, solve_point

TESTED_K = (1e3, 1e20)  # as far as the emulator covers it
CROSSOVER_K = (3e4, 3e9)  # with the QCD crossover, three points in four lie here
# Logits of the shares of f_tot that test limits see. Each counts wherever that is above the floor.
TESTED_SHARES = np.array([-68.0, -43, -24, -18, -12, -8, -4, 0, 4, 8, 12, 16, 20, 26, 34, 47, 64])
# Where f falls more steeply than M^-STEEP, the solver itself promises only the mass, to MASS_SLACK.
STEEP, MASS_SLACK = 50.0, 0.01


@dataclass(frozen=True)
class Validation:
    """Errors at random points with f_tot > 1e-30 at k_* = 1.56e13. Each parameter is an attribute too.

    Attributes:
        accuracy: The statistics, and whether they meet the emulator's recipe (`met`).
        residual: Emulated minus exact log10 f_tot at each point.
        uncertainty: The one sigma that the emulator stated there.
    """

    accuracy: dict[str, float]
    points: dict[Parameter, FloatArray] = field(repr=False)
    log10_f_tot: FloatArray = field(repr=False)
    residual: FloatArray = field(repr=False)
    uncertainty: FloatArray = field(repr=False)
    ratio_error: FloatArray = field(repr=False)

    def __getattr__(self, name: str) -> FloatArray:
        for parameter, values in vars(self).get("points", {}).items():
            if parameter.name == name:
                return values
        raise AttributeError(f"A validation has no attribute or parameter called {name!r}.")

    def __repr__(self) -> str:
        return f"<Validation on {self.residual.size} points; {describe_accuracy(self.accuracy)}>"


@entry_point
def validate(
    emulator: Emulator,
    points: int = 500,
    *,
    spectrum: FamilyLike | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress = quiet,
) -> Validation:
    """Measure an emulator at random points of its box, and return its `accuracy` and each `residual`.

    Args:
        spectrum: The function or table that it was trained on, if it has been loaded from a file.
    """
    whole_number("points", points, 1, MOST_POINTS)
    whole_number("seed", seed, 0)
    if spectrum is not None:
        emulator = emulator.for_family(as_family(spectrum, emulator.family.parameters))
    with workers(executor) as pool:
        # Training draws from the streams [seed, 0, ...], so these points are new whatever the seed.
        random = np.random.default_rng([seed, 1])
        return measure(emulator, emulator.solver, points, random, Jobs(pool, progress))


def _random_points(
    emulator: Emulator, known: dict[str, Parameter], count: int, random: np.random.Generator
) -> dict[str, FloatArray]:
    """Uniform in the logarithms of what only rescales. Of another positive parameter, so are half."""
    space = emulator._space
    points = {}
    for name, (low, high) in space.ranges.items():
        rescales = name not in space.dimensions
        unit = random.random(count)
        if rescales and name == "amplitude":
            low = emulator._surrogate.amplitudes[0]
        elif rescales and low < TESTED_K[1] and high > TESTED_K[0]:
            low, high = max(low, TESTED_K[0]), min(high, TESTED_K[1])
        values = low + (high - low) * unit
        if low > 0 and not known[name].linear_scale:
            logarithmic = random.random(count) < (1 if rescales or high > 1e3 * low else 0.5)
            values = np.where(logarithmic, low * (high / low) ** unit, values)
        if rescales and name == "k_star" and emulator._surrogate.by_scale:
            near = CROSSOVER_K[0] * (CROSSOVER_K[1] / CROSSOVER_K[0]) ** unit
            values = np.where((random.random(count) < 0.75) & (near > low) & (near < high), near, values)
        points[name] = np.clip(values, low, high)
    return points


def measure(
    emulator: Emulator, solver: PeaksTheory, count: int, random: np.random.Generator, jobs: Jobs
) -> Validation:
    known = solver.family.parameters | solver.own
    points = _random_points(emulator, known, count, random)
    # Points that the emulator puts far below the cut are not worth an exact solution. One in ten is
    # solved all the same, so that an emulator that predicts nothing anywhere would still be caught.
    found = emulator.prediction(points)
    worth = found.ln_f - found.ln_gain > 2 * NEGLIGIBLE * LN10
    worth[::10] = True
    tasks = [{name: v[index].item() for name, v in points.items()} for index in np.nonzero(worth)[0]]
    exact = jobs.run("Validating", partial(solve_point, solver), tasks)
    at_reference = exact[:, 0] - found.ln_gain[worth] / LN10
    if not (counted := at_reference > NEGLIGIBLE).any():
        raise InputError(
            f"None of {count} random points has f_tot > 1e-30.", "Use more, or larger amplitudes."
        )
    points = {name: values[worth][counted] for name, values in points.items()}
    exact = exact[counted]
    at_reference = at_reference[counted]
    found = emulator.prediction(points)

    ln_horizon = np.log(found.horizon_mass)
    residual = found.ln_f / LN10 - exact[:, 0]
    uncertainty = found.error()
    error = np.abs(residual)
    ratio_error = _ratio_errors(found, exact[:, len(COLUMNS) :], exact[:, 0])
    unknown = found.unknown()  # there the solver takes over
    summary = found.moments()[0] + ln_horizon, found.moments()[1], found.mode() + ln_horizon
    mass_errors = np.abs(np.subtract(summary, [exact[:, 1], exact[:, 2], np.log(exact[:, 4])]))
    mean, width, peak = np.quantile(mass_errors if unknown is None else mass_errors * ~unknown, 0.95, axis=1)
    accuracy = {
        "points": error.size,
        "median_error": np.median(error),
        "p95_error": np.quantile(error, 0.95),
        "max_error": error.max(),
        "p95_log10_ratio_error": np.nanquantile(np.append(ratio_error, 0), 0.95),
        "p95_mean_ln_mass_error": mean,
        "p95_std_ln_mass_error": width,
        "p95_ln_peak_mass_error": peak,
        "two_sigma_coverage": np.mean(error <= 2 * uncertainty),
        "median_uncertainty": np.median(uncertainty),
    }
    accuracy = {name: np.asarray(value).item() for name, value in accuracy.items()}
    accuracy["met"] = all(accuracy[name] <= wanted for name, wanted in emulator._settings["wanted"].items())
    by_parameter = {known[name]: values for name, values in points.items()}
    return Validation(accuracy, by_parameter, at_reference, residual, uncertainty, ratio_error)


def _ratio_errors(found: Prediction, quantiles: FloatArray, log10_f_tot: FloatArray) -> FloatArray:
    """Return the errors in log10 of ratios to limits that see only one tail, as (point, limit).

    It is NaN where such a limit sees less than the floor, and where the solver would take over.
    """
    logits = TESTED_SHARES
    side = np.where(TESTED_SHARES > 0, 1, -1)
    at = quantiles[:, np.searchsorted(LOGITS, logits)] - np.log(found.horizon_mass)[:, None]
    exact = log10_f_tot[:, None] * LN10 - np.logaddexp(0, side * logits)
    errors = np.empty(at.shape)
    start = 0
    for block in found.cumulative():
        rows = slice(start, start := start + len(block.ln_mass))
        near, there, far = (
            found.ln_f[rows, None]
            - np.logaddexp(0, side * logit_at(block, at[rows] + side * shift).clip(max=700))
            for shift in (-MASS_SLACK, 0, MASS_SLACK)
        )
        nearest = np.where(near - far > 2 * STEEP * MASS_SLACK, np.clip(exact[rows], far, near), there)
        errors[rows] = np.abs(nearest - exact[rows]) / LN10
        assert block.blind is not None
        low, high, ln_share = np.moveaxis(block.blind[:, None], -1, 0)
        seen = np.where(side[:, None] > 0, high > at[rows, :, None], low < at[rows, :, None])
        missed = np.where(seen, ln_share, -np.inf).max(axis=2) + found.ln_f[rows, None]
        errors[rows][missed > np.maximum(exact[rows] + np.log(TOLERANCE), np.log(FLOOR))] = np.nan
    return np.where(exact > np.log(FLOOR), errors, np.nan)
