"""The thin, curved surface to which a target confines the posterior.

A polynomial in the other parameters says where the surface lies. If that is too rough, one Newton step with
the model lands on it, and the step's derivatives give the surface's thickness there. A pinned parameter is
measured in its logarithm if its prior is positive and wide, and otherwise in tenths of its prior; that is
its x.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray, Real
from pbhinfer.base.priors import Normal, Prior
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.spectra.families.parameter import coordinate

DEGREES = {0: 0, 1: 5, 2: 5, 3: 5, 4: 3, 5: 3}  # of the polynomial, by its number of inputs; beyond, it is 2
STEP, STEP_PULL = 0.01, 30.0  # for derivatives: the most in x, and in sigmas of the target
WIDE = 1.5  # the ratio of the ends of a prior that is measured in its logarithm
FLAT = 0.02  # of the typical slope; below it, the pinned parameter is not what meets the target

Values = dict[str, FloatArray]


@cache
def _span(prior: Prior) -> tuple[float, float]:
    """Return a prior's range, without the far tails of a normal one."""
    low, high = prior.quantile(np.array([1e-9, 1 - 1e-9])) if isinstance(prior, Normal) else prior.likely
    return float(low), float(high)


def _is_logarithmic(prior: Prior) -> bool:
    low, high = _span(prior)
    return prior.low > 0 and high > WIDE * low


def to_x(prior: Prior, value: FloatArray) -> FloatArray:
    low, high = _span(prior)
    return np.log(value) if _is_logarithmic(prior) else (value - low) * 10 / (high - low)


def from_x(prior: Prior, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The parameter, and ln of its derivative."""
    if _is_logarithmic(prior):
        x = np.clip(x, -300, 300)
        return np.exp(x), x
    low, high = _span(prior)
    return low + x * (high - low) / 10, np.full_like(x, np.log((high - low) / 10))


def ends_of(prior: Prior) -> FloatArray:
    return to_x(prior, np.array(_span(prior)))


def step_for(slope: Real) -> Real:
    """Return the step in x for a derivative. It is shorter where the pull changes quickly."""
    return np.minimum(STEP, STEP_PULL / np.abs(slope))


@dataclass(frozen=True)
class TargetSurface:
    """Where the targets are met, as the x of the parameters that they pin.

    Attributes:
        targets: The index of each pinned parameter's target.
        polynomial: The coefficients of x, as (term, parameter).
        slopes: The typical change of each target's pull with its parameter's x.
        matrix: The change of x with the pulls, if that is nearly constant and the polynomial meets the
            targets by itself. No Newton step is then taken, so each point is solved only once.
    """

    pinned: list[str]
    targets: list[int]
    polynomial: FloatArray
    slopes: FloatArray
    matrix: FloatArray | None = None

    def pulls_about(
        self, problem: Problem, evaluate: Evaluator, values: Values, x: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The pulls with the pinned parameters at x, and their derivatives. Both are 0 without a spectrum."""
        size, count = x.shape
        steps = step_for(self.slopes)
        probes = np.concatenate([x + shift for shift in steps * np.eye(count + 1, count, -1)])
        tiled = {name: np.tile(value, count + 1) for name, value in values.items()}
        pulls = pulls_at(problem, evaluate, tiled, self.pinned, probes)[self.targets]
        pulls = pulls.T.reshape(count + 1, size, count)
        pulls = np.where(np.isnan(pulls.sum(axis=(0, 2)))[:, None], 0.0, pulls)
        return pulls[0], np.moveaxis(pulls[1:] - pulls[0], 0, -1) / steps

    def locate(self, problem: Problem, evaluate: Evaluator, values: Values) -> tuple[FloatArray, FloatArray]:
        """Return x of the pinned parameters on the surface, and their change with the pulls."""
        guess = self.guess(problem, values)
        if self.matrix is not None:
            return guess, np.broadcast_to(self.matrix, (len(guess), *self.matrix.shape))
        return self.newton_step(problem, evaluate, values, guess)

    def guess(self, problem: Problem, values: Values) -> FloatArray:
        """Return the polynomial's x, kept within the priors."""
        low, high = np.array([ends_of(problem.free[name]) for name in self.pinned]).T
        x = basis_at(problem, self.pinned, values) @ self.polynomial
        return np.clip(x, low, high - step_for(self.slopes))

    def newton_step(
        self, problem: Problem, evaluate: Evaluator, values: Values, guess: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return a better x, and its change with the pulls."""
        pulls, derivatives = self.pulls_about(problem, evaluate, values, guess)
        # Past the turnover, or where nothing forms, the typical slopes stand in and no step is taken.
        relative = np.linalg.det(np.clip(derivatives / self.slopes, -1e50, 1e50))
        usable = (relative > FLAT) & (relative < 1e3)
        matrix = np.linalg.inv(np.where(usable[:, None, None], derivatives, np.diag(self.slopes)))
        step = -(matrix @ pulls[..., None])[..., 0] * usable[:, None]
        if "amplitude" in self.pinned and _is_logarithmic(problem.free["amplitude"]):
            at = self.pinned.index("amplitude")  # ln f_tot is nearly straight in 1 / A, so step in that
            step[:, at] = -np.log1p(np.clip(step[:, at] * np.expm1(-STEP) / STEP, -0.9, 9))
        return guess + np.clip(step, -3, 3), matrix


def pulls_at(
    problem: Problem, evaluate: Evaluator, values: Values, names: list[str], x: FloatArray
) -> FloatArray:
    """The pulls with the named parameters at `x`, as (target, point)."""
    priors = [problem.free[name] for name in names]
    moved = {n: np.clip(from_x(p, v)[0], p.low, p.high) for n, p, v in zip(names, priors, x.T, strict=True)}
    return evaluate.pulls(problem.with_fixed(values | moved))


@cache
def powers_of(dimensions: int) -> IntArray:
    degree = DEGREES.get(dimensions, 2)
    rows = [row for row in product(range(degree + 1), repeat=dimensions) if sum(row) <= degree]
    return np.array(rows, dtype=int).reshape(len(rows), dimensions)


def inputs_of(problem: Problem, pinned: list[str]) -> list[str]:
    return [name for name in problem.free if name not in pinned and name in problem.likelihood.ranges]


def basis_at(problem: Problem, pinned: list[str], values: Values) -> FloatArray:
    inputs = inputs_of(problem, pinned)
    result = np.ones((len(values[pinned[0]]), len(powers_of(len(inputs)))))
    for name, powers in zip(inputs, powers_of(len(inputs)).T, strict=True):
        # Each is mapped to [-1, 1], in a variable in which the surface is nearly straight.
        ends = problem.free[name].quantile(np.array([1e-4, 1 - 1e-4]))
        linear_scale = problem.parameter(name).linear_scale_within(*ends)
        low, high = coordinate(ends, linear_scale)
        scaled = np.clip((2 * coordinate(values[name], linear_scale) - low - high) / (high - low), -1.1, 1.1)
        result *= np.vander(scaled, powers.max() + 1, increasing=True)[:, powers]
    return result


def onto_targets(problem: Problem, evaluate: Evaluator, surface: TargetSurface, values: Values) -> Values:
    """Move points that meet one target until they meet all. Newton's steps keep to one branch."""
    priors = [problem.free[name] for name in surface.pinned]
    x = np.column_stack(
        [to_x(prior, values[name]) for name, prior in zip(surface.pinned, priors, strict=True)]
    )
    ends = np.array([ends_of(prior) for prior in priors])
    for _ in range(8):
        pulls, derivatives = surface.pulls_about(problem, evaluate, values, x)
        step = -(np.linalg.pinv(derivatives) @ pulls[..., None])[..., 0]
        longest = np.abs(step / [np.ptp(pair) for pair in ends]).max(axis=1, keepdims=True)
        x = np.clip(x + step / np.maximum(4 * longest, 1), ends[:, 0], ends[:, 1] - step_for(surface.slopes))
    return values | {
        name: from_x(p, v)[0].clip(p.low, p.high)
        for name, p, v in zip(surface.pinned, priors, x.T, strict=True)
    }
