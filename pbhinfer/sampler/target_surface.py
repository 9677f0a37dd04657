"""The thin, curved surface to which a target confines the posterior.

A polynomial in the other parameters says where the surface lies. If that is too rough, one Newton step with
the model lands on it, and the step's derivatives give the surface's thickness there. A pinned parameter is
measured in its logarithm if its prior is positive and wide, and otherwise in tenths of its prior; that is
its x.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from pbhinfer.base.numerics import FloatArray, Function, IntArray, Real
from pbhinfer.base.priors import Normal, Prior
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.spectra.families.parameter import coordinate

PINNED_BY = {"log10_f_tot": "amplitude", "log10_f_today": "amplitude", "log10_peak_mass": "k_star"}
DEGREES = {0: 0, 1: 5, 2: 5, 3: 5, 4: 3, 5: 3}  # of the polynomial, by its number of inputs; beyond, it is 2
STEP, STEP_PULL = 0.01, 30.0  # for derivatives: the most in x, and in sigmas of the target
WIDE = 1.5  # the ratio of the ends of a prior that is measured in its logarithm
THIN = 0.1  # a target that is wider than this share of its parameter's prior makes no surface
FLAT = 0.02  # of the typical slope; below it, the pinned parameter is not what meets the target
MOST_HALVINGS = 26
CALM = 3e-3  # the penalty on a polynomial's higher powers, for where the surface leaves the prior
CLOSE = 2.0  # a polynomial alone may miss a target by so many sigmas, and its width by this factor
EXCLUDED = 3.0  # a ratio to a limit at which no branch has any weight
TRIALS = 512  # random points, among which some must lie on either side of a target
CROSSINGS = 64  # of a target, at which to look for another branch of its surface

WALKS, WALK_STEPS = 12, 24  # towards a target, from where it is not crossed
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


def _ends(prior: Prior) -> FloatArray:
    return to_x(prior, np.array(_span(prior)))


def _step(slope: Real) -> Real:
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
        steps = _step(self.slopes)
        probes = np.concatenate([x + shift for shift in steps * np.eye(count + 1, count, -1)])
        tiled = {name: np.tile(value, count + 1) for name, value in values.items()}
        pulls = _pulls(problem, evaluate, tiled, self.pinned, probes)[self.targets]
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
        low, high = np.array([_ends(problem.free[name]) for name in self.pinned]).T
        x = _basis(problem, self.pinned, values) @ self.polynomial
        return np.clip(x, low, high - _step(self.slopes))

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


def _pulls(
    problem: Problem, evaluate: Evaluator, values: Values, names: list[str], x: FloatArray
) -> FloatArray:
    """The pulls with the named parameters at `x`, as (target, point)."""
    priors = [problem.free[name] for name in names]
    moved = {n: np.clip(from_x(p, v)[0], p.low, p.high) for n, p, v in zip(names, priors, x.T, strict=True)}
    return evaluate.pulls(problem.with_fixed(values | moved))


@cache
def _powers(dimensions: int) -> IntArray:
    degree = DEGREES.get(dimensions, 2)
    rows = [row for row in product(range(degree + 1), repeat=dimensions) if sum(row) <= degree]
    return np.array(rows, dtype=int).reshape(len(rows), dimensions)


def _inputs(problem: Problem, pinned: list[str]) -> list[str]:
    return [name for name in problem.free if name not in pinned and name in problem.likelihood.ranges]


def _basis(problem: Problem, pinned: list[str], values: Values) -> FloatArray:
    inputs = _inputs(problem, pinned)
    result = np.ones((len(values[pinned[0]]), len(_powers(len(inputs)))))
    for name, powers in zip(inputs, _powers(len(inputs)).T, strict=True):
        # Each is mapped to [-1, 1], in a variable in which the surface is nearly straight.
        ends = problem.free[name].quantile(np.array([1e-4, 1 - 1e-4]))
        linear_scale = problem.parameter(name).linear_scale_within(*ends)
        low, high = coordinate(ends, linear_scale)
        scaled = np.clip((2 * coordinate(values[name], linear_scale) - low - high) / (high - low), -1.1, 1.1)
        result *= np.vander(scaled, powers.max() + 1, increasing=True)[:, powers]
    return result


def _scales_with(problem: Problem, name: str) -> bool:
    """Whether it is the amplitude or k_star of the whole spectrum."""
    family = problem.likelihood.family
    return name in PINNED_BY.values() and name in family.parameters and family.scales


def _pinned(problem: Problem, evaluate: Evaluator, values: Values) -> dict[str, tuple[int, float]]:
    """Return each pinned parameter's target, and whether the pull rises or falls with the parameter."""
    free = {name: problem.free[name] for name in _inputs(problem, []) if np.isfinite(problem.free[name].low)}
    few = {name: v[:12] for name, v in values.items()}
    found = dict[str, tuple[int, float]]()
    for index, target in enumerate(problem.likelihood.targets):
        usual = PINNED_BY[target.name]
        if _scales_with(problem, usual):
            if usual in free and usual not in found:
                found[usual] = index, -1 if usual == "k_star" else 1  # masses fall with k_star
            continue
        changes = {}  # in a user's family, it is whichever parameter moves the pull most
        for name in [name for name in free if name not in found]:
            low, high = (
                _pulls(problem, evaluate, few, [name], np.full((12, 1), x)) for x in _ends(free[name])
            )
            change = (high - low)[index]
            changes[name] = 0.0 if np.isnan(change).all() else np.nanmedian(change)
        if changes:
            name = usual if changes.get(usual) else max(changes, key=lambda name: abs(changes[name]))
            found[name] = index, np.sign(changes[name])
    return {name: found[name] for name in free if name in found}


def find_surface(
    problem: Problem, evaluate: Evaluator, count: int, random: np.random.Generator
) -> TargetSurface | None:
    """Solve for the targets at `count` random points, and fit the polynomial."""
    if not problem.likelihood.targets:
        return None
    values = _random_points(problem, count, random)
    if not (pins := _pinned(problem, evaluate, values)):
        return None
    slopes = np.zeros((len(pins), count))
    met = np.zeros((len(pins), count), dtype=bool)
    for _ in range(2 * len(pins) - 1):  # two targets are solved in turn
        for index, (name, pin) in enumerate(pins.items()):
            values[name], slopes[index], met[index] = _solve(problem, evaluate, values, name, *pin)
    if not (on_surface := np.flatnonzero(met.all(axis=0))).size:
        return None
    pinned = list(pins)
    typical = np.median(slopes[:, on_surface], axis=1)
    priors = [problem.free[name] for name in pinned]
    spans = [np.ptp(to_x(prior, prior.quantile(np.array([0.01, 0.99])))) for prior in priors]
    if np.all(np.abs(typical * spans) < 1 / THIN):
        return None
    for (name, (target, _)), slope in zip(pins.items(), typical, strict=True):
        is_certain = _scales_with(problem, name)
        if not is_certain and _forks(problem, evaluate, name, target, slope, random.spawn(1)[0]):
            return None

    values = rows_of(values, on_surface)
    x = np.column_stack([to_x(problem.free[name], values[name]) for name in pinned])
    targets = [target for target, _ in pins.values()]
    surface = TargetSurface(pinned, targets, _fitted(problem, pinned, values, x, CALM), typical)
    return _without_steps(problem, evaluate, surface, values, x, random) or surface


def _random_points(problem: Problem, count: int, random: np.random.Generator) -> Values:
    """Return points that crowd towards the edges of the prior, where a polynomial would otherwise stray."""
    return problem.at_quantiles(random.beta(0.6, 0.6, (len(problem.free), count)).T)


def _fitted(problem: Problem, pinned: list[str], values: Values, x: FloatArray, penalty: float) -> FloatArray:
    """Return the polynomial through some points. A penalty on its higher powers keeps it calm."""
    damping = np.diag(penalty * _powers(len(_inputs(problem, pinned))).sum(axis=1) ** 2)
    padded = np.vstack([x, np.zeros((len(damping), len(pinned)))])
    return np.linalg.lstsq(np.vstack([_basis(problem, pinned, values), damping]), padded)[0]


def _without_steps(
    problem: Problem,
    evaluate: Evaluator,
    surface: TargetSurface,
    values: Values,
    x: FloatArray,
    random: np.random.Generator,
) -> TargetSurface | None:
    """Return a surface that needs no Newton step, if one passes a test at fresh points.

    Args:
        values, x: Points that lie roughly on the surface.
    """
    for _ in range(2):
        x, matrices = surface.newton_step(problem, evaluate, values, x)
    matrix = np.median(matrices, axis=0)
    plain = replace(surface, polynomial=_fitted(problem, surface.pinned, values, x, CALM / 30), matrix=matrix)
    fresh = _random_points(problem, len(x), random)
    guess = plain.guess(problem, fresh)
    found, matrices = surface.newton_step(problem, evaluate, fresh, guess)
    low, high = np.array([_ends(problem.free[name]) for name in surface.pinned]).T
    inside = np.all((found > low) & (found < high), axis=1)
    misses = np.linalg.solve(matrix, (found - guess)[inside].T)
    thickness = np.linalg.svd(np.linalg.solve(matrix, matrices[inside]), compute_uv=False)
    is_close = np.all(np.abs(misses) < CLOSE) and np.all(np.abs(np.log(thickness)) < np.log(CLOSE))
    return plain if inside.any() and is_close else None


def crossings(
    problem: Problem, evaluate: Evaluator, target: int, random: np.random.Generator
) -> tuple[Values, FloatArray]:
    """Return points that meet a target, and their pulls.

    They owe nothing to a surface, so they lie on every branch: on those that cross the target, and on those
    that only come near it.
    """

    def values_at(quantiles: FloatArray) -> Values:
        return {name: p.quantile(q) for (name, p), q in zip(problem.free.items(), quantiles.T, strict=True)}

    def pull_at(quantiles: FloatArray) -> FloatArray:
        return evaluate.pulls(problem.with_fixed(values_at(quantiles)))[target]

    trials = random.random((TRIALS, len(problem.free)))
    trial_pull = pull_at(trials)
    both = [search(pull_at, trials, trial_pull, random) for search in (_bisected, _approached)]
    found, pull = map(np.concatenate, zip(*both, strict=True))
    is_met = np.abs(pull) < 3  # a peak mass may jump across its target
    return values_at(found[is_met]), pull[is_met]


def _bisected(
    pull_at: Function, trials: FloatArray, pull: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Points between pairs of trials that lie on either side of the target."""
    if not ((pull < 0).any() and (pull > 0).any()):
        return trials[:0], pull[:0]
    low, high = (random.choice(trials[side], CROSSINGS) for side in (pull < 0, pull > 0))
    found = low.copy()
    pull = np.full(CROSSINGS, np.inf)
    for _ in range(MOST_HALVINGS):
        if not (rows := np.flatnonzero(~(np.abs(pull) < 1))).size:
            break
        found[rows] = (low[rows] + high[rows]) / 2
        pull[rows] = pull_at(found[rows])
        over = pull[rows] > 0
        high[rows[over]] = found[rows[over]]
        low[rows[~over]] = found[rows[~over]]
    return found, pull


def _approached(
    pull_at: Function, trials: FloatArray, pull: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return the ends of random walks towards the target.

    A walk starts from each trial that is nearer to the target than its neighbours are. Such a place is a
    maximum that falls short, or an edge of the prior.
    """
    distances = np.linalg.norm(trials[:, None] - trials, axis=2)
    neighbours = np.argsort(distances, axis=1)[:, 1 : 5 + 2 * trials.shape[1]]
    miss = np.nan_to_num(np.abs(pull), nan=np.inf)
    is_nearest = miss < miss[neighbours].min(axis=1)
    is_apart = np.all(np.sign(pull[neighbours]) != -np.sign(pull)[:, None], axis=1)
    starts = np.flatnonzero(is_nearest & is_apart)
    starts = starts[np.argsort(miss[starts])[:WALKS]]
    found = trials[starts]
    pull = pull[starts]
    reach = distances[starts, neighbours[starts, -1]]
    for _ in range(WALK_STEPS):
        if not (rows := np.flatnonzero(np.abs(pull) > 1)).size:
            break
        tried = np.clip(found[rows] + reach[rows, None] * random.uniform(-1, 1, found[rows].shape), 0, 1)
        new = pull_at(tried)
        is_better = np.abs(new) < np.abs(pull[rows])
        found[rows[is_better]] = tried[is_better]
        pull[rows[is_better]] = new[is_better]
        reach[rows[~is_better]] *= 0.85
    return found, pull


def onto_targets(problem: Problem, evaluate: Evaluator, surface: TargetSurface, values: Values) -> Values:
    """Move points that meet one target until they meet all. Newton's steps keep to one branch."""
    priors = [problem.free[name] for name in surface.pinned]
    x = np.column_stack(
        [to_x(prior, values[name]) for name, prior in zip(surface.pinned, priors, strict=True)]
    )
    ends = np.array([_ends(prior) for prior in priors])
    for _ in range(8):
        pulls, derivatives = surface.pulls_about(problem, evaluate, values, x)
        step = -(np.linalg.pinv(derivatives) @ pulls[..., None])[..., 0]
        longest = np.abs(step / [np.ptp(pair) for pair in ends]).max(axis=1, keepdims=True)
        x = np.clip(x + step / np.maximum(4 * longest, 1), ends[:, 0], ends[:, 1] - _step(surface.slopes))
    return values | {
        name: from_x(p, v)[0].clip(p.low, p.high)
        for name, p, v in zip(surface.pinned, priors, x.T, strict=True)
    }


def _forks(
    problem: Problem, evaluate: Evaluator, name: str, target: int, slope: float, random: np.random.Generator
) -> bool:
    """Return whether the target is also met on another branch, which the walkers would miss.

    There `name` has no effect, as when the other of two bumps meets the target, or it has the opposite
    effect, as on the far side of a maximum.

    A branch that the limits exclude does not count, such as the fall of f_tot past its own maximum.
    """
    values, pull = crossings(problem, evaluate, target, random)
    if not pull.size:
        return False
    prior = problem.free[name]
    x = to_x(prior, values[name])
    step = _step(slope) * np.where(x > _ends(prior).mean(), -1, 1)
    change = _pulls(problem, evaluate, values, [name], (x + step)[:, None])[target] - pull
    if not (astray := change / step / slope < FLAT).any():
        return False
    found = evaluate(problem.with_fixed({key: column[astray] for key, column in values.items()}))
    return bool(np.any(np.isfinite(found.ln_l) & (found.ratio < EXCLUDED)))


def _solve(
    problem: Problem, evaluate: Evaluator, values: Values, name: str, target: int, sign: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the value of one parameter that meets its target, the pull's slope, and whether it was found."""
    prior = problem.free[name]
    low, high = (np.full(len(values[name]), end) for end in _ends(prior))
    below, above = np.full(low.size, -np.inf), np.full(low.size, np.inf)
    least = int(np.clip(np.log2((high[0] - low[0]) / STEP), 5, 14))
    for halving in range(MOST_HALVINGS):
        jumps = (above - below)[np.isfinite(above - below)]
        if halving >= least and (not jumps.size or np.median(jumps) < 3 * STEP_PULL):
            break
        middle = (low + high) / 2
        value = sign * _pulls(problem, evaluate, values, [name], middle[:, None])[target]
        over = np.where(
            np.isnan(value), middle > _ends(prior).mean(), value > 0
        )  # a family fails at its ends
        low = np.where(over, low, middle)
        below = np.where(over, below, value)
        high = np.where(over, middle, high)
        above = np.where(over, value, above)
    met = np.isfinite(above - below)
    slope = np.where(met, (above - below) / (high - low), 1.0)
    root = np.where(met, low - np.where(met, below, 0) / slope, (low + high) / 2)
    return np.clip(from_x(prior, root)[0], prior.low, prior.high), sign * slope, met
