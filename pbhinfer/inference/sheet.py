"""The thin, curved sheet to which a target confines the posterior.

A polynomial in the other parameters says roughly where the sheet lies, and one Newton step with the model
lands on it. The step's derivatives also give the sheet's thickness there.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.inference.priors import Prior
from pbhinfer.inference.problem import Evaluator, Problem

PINNED_BY = {"log10_f_tot": "amplitude", "log10_peak_mass": "k_star"}
DEGREE = 5
STEP = 0.01  # in ln(parameter), for derivatives
THIN = 0.1  # a target that is wider than this share of its parameter's prior makes no sheet

Values = dict[str, FloatArray]


@dataclass(frozen=True)
class Sheet:
    """For the parameters that targets pin, in order."""

    pinned: list[str]
    polynomial: FloatArray  # of ln(parameter), as (term, parameter)
    slopes: FloatArray  # the typical change of its target's pull with ln(parameter)

    def locate(self, problem: Problem, evaluate: Evaluator, values: Values) -> tuple[FloatArray, FloatArray]:
        """ln of the pinned parameters on the sheet, and their change with the pulls."""
        size, count = len(values[self.pinned[0]]), len(self.pinned)
        ends = np.log([[problem.free[name].low, problem.free[name].high] for name in self.pinned])
        guess = np.clip(_basis(problem, self.pinned, values) @ self.polynomial, ends[:, 0], ends[:, 1] - STEP)
        probes = np.concatenate([guess + shift for shift in STEP * np.eye(count + 1, count, -1)])
        tiled = {name: np.tile(value, count + 1) for name, value in values.items()}
        pulls = _pulls(problem, evaluate, tiled, self.pinned, probes).reshape(count + 1, size, count)

        derivatives = np.moveaxis(pulls[1:] - pulls[0], 0, -1) / STEP
        # Past the turnover, or where nothing forms, the typical slopes stand in and no step is taken.
        relative = np.linalg.det(np.clip(derivatives / self.slopes, -1e50, 1e50))
        usable = (relative > 0.02) & (relative < 1e3)
        matrix = np.linalg.inv(np.where(usable[:, None, None], derivatives, np.diag(self.slopes)))
        step = -(matrix @ pulls[0][..., None])[..., 0] * usable[:, None]
        if "amplitude" in self.pinned:  # ln f_tot is nearly straight in 1 / A, so step in that
            at = self.pinned.index("amplitude")
            step[:, at] = -np.log1p(np.clip(step[:, at] * np.expm1(-STEP) / STEP, -0.9, 9))
        return guess + np.clip(step, -3, 3), matrix


def _pulls(
    problem: Problem, evaluate: Evaluator, values: Values, names: list[str], ln_values: FloatArray
) -> FloatArray:
    """The pull of each named parameter's target with those parameters at `ln_values`, as (point, name)."""
    free, order = problem.free, [PINNED_BY[target.name] for target in problem.likelihood.targets]
    moved = {
        n: np.clip(np.exp(v), free[n].low, free[n].high) for n, v in zip(names, ln_values.T, strict=True)
    }
    return evaluate.pulls(problem.with_fixed(values | moved))[[order.index(name) for name in names]].T


@cache
def _powers(dimensions: int) -> IntArray:
    degree = DEGREE if dimensions <= 3 else 2
    rows = [row for row in product(range(degree + 1), repeat=dimensions) if sum(row) <= degree]
    return np.array(rows, dtype=int).reshape(len(rows), dimensions)


def _inputs(problem: Problem, pinned: list[str]) -> list[str]:
    return [name for name in problem.free if name not in pinned and name not in problem.likelihood.priors]


def _basis(problem: Problem, pinned: list[str], values: Values) -> FloatArray:
    inputs = _inputs(problem, pinned)
    result = np.ones((len(values[pinned[0]]), len(_powers(len(inputs)))))
    for name, powers in zip(inputs, _powers(len(inputs)).T, strict=True):
        scaled = _scaled(name, problem.free[name], values[name])
        result *= np.vander(scaled, DEGREE + 1, increasing=True)[:, powers]
    return result


def _scaled(name: str, prior: Prior, value: FloatArray) -> FloatArray:
    """A parameter mapped to [-1, 1], in a variable in which the sheet is nearly straight."""
    ends = prior.quantile(np.array([1e-4, 1 - 1e-4]))
    if name == "delta":
        value, ends = np.arcsinh(value / 0.1), np.arcsinh(ends / 0.1)
    elif prior.low > 0:
        value, ends = np.log(value), np.log(ends)
    return np.clip((2 * value - ends[0] - ends[1]) / (ends[1] - ends[0]), -1.1, 1.1)


def find_sheet(
    problem: Problem, evaluate: Evaluator, count: int, random: np.random.Generator
) -> Sheet | None:
    """Solve for the targets at `count` random points, and fit the polynomial."""
    wanted = {PINNED_BY[target.name] for target in problem.likelihood.targets}
    pinned = [name for name, prior in problem.free.items() if name in wanted and prior.low > 0]
    if not pinned:
        return None
    # The points crowd towards the edges of the prior, where a polynomial would otherwise stray.
    values = {name: prior.quantile(random.beta(0.6, 0.6, count)) for name, prior in problem.free.items()}
    slopes, met = np.zeros((len(pinned), count)), np.zeros((len(pinned), count), dtype=bool)
    for _ in range(2 * len(pinned) - 1):  # two targets are solved in turn
        for index, name in enumerate(pinned):
            values[name], slopes[index], met[index] = _solve(problem, evaluate, values, name)
    if not (on_sheet := met.all(axis=0)).any():
        return None
    typical = np.median(slopes[:, on_sheet], axis=1)
    spans = [np.ptp(np.log(problem.free[name].quantile(np.array([0.01, 0.99])))) for name in pinned]
    if np.all(np.abs(typical * spans) < 1 / THIN):
        return None

    basis = _basis(problem, pinned, values)[on_sheet]
    # A slight penalty on the higher powers keeps the fit calm where the sheet leaves the prior.
    damping = np.diag(3e-3 * _powers(len(_inputs(problem, pinned))).sum(axis=1) ** 2)
    ln_values = np.log([values[name][on_sheet] for name in pinned]).T
    padded = np.vstack([ln_values, np.zeros((len(damping), len(pinned)))])
    return Sheet(pinned, np.linalg.lstsq(np.vstack([basis, damping]), padded)[0], typical)


def _solve(
    problem: Problem, evaluate: Evaluator, values: Values, name: str
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """By bisection: the value of one parameter that meets its target, the pull's slope, and success."""
    prior, sign = problem.free[name], -1 if name == "k_star" else 1  # masses fall with k_star
    low, high = (np.full(len(values[name]), np.log(end)) for end in (prior.low, prior.high))
    below, above = np.full(low.size, -np.inf), np.full(low.size, np.inf)
    for _ in range(int(np.clip(np.log2((high[0] - low[0]) / 0.01), 5, 14))):
        middle = (low + high) / 2
        over = (value := sign * _pulls(problem, evaluate, values, [name], middle[:, None])[:, 0]) > 0
        low, below = np.where(over, low, middle), np.where(over, below, value)
        high, above = np.where(over, middle, high), np.where(over, value, above)
    met = np.isfinite(above - below)
    slope = np.where(met, (above - below) / (high - low), 1.0)
    root = np.where(met, low - np.where(met, below, 0) / slope, (low + high) / 2)
    return np.clip(np.exp(root), prior.low, prior.high), sign * slope, met
