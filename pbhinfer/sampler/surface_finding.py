"""Which parameters the targets pin, and the surface on which they are met."""

from dataclasses import replace

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.derived import quantity
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.sampler.crossings import MOST_HALVINGS, crossings
from pbhinfer.sampler.target_surface import (
    FLAT,
    STEP,
    STEP_PULL,
    TargetSurface,
    Values,
    basis_at,
    ends_of,
    from_x,
    inputs_of,
    powers_of,
    pulls_at,
    step_for,
    to_x,
)
from pbhinfer.spectra.families.parameter import SCALINGS

THIN = 0.1  # a target that is wider than this share of its parameter's prior makes no surface
EXCLUDED = 3.0  # a ratio to a limit at which no branch has any weight
CALM = 3e-3  # the penalty on a polynomial's higher powers, for where the surface leaves the prior
CLOSE = 2.0  # a polynomial alone may miss a target by so many sigmas, and its width by this factor


def _scales_with(problem: Problem, name: str) -> bool:
    """Whether it is the amplitude or k_star of the whole spectrum."""
    family = problem.likelihood.family
    return name in SCALINGS and name in family.parameters and family.scales


def _pinned(problem: Problem, evaluate: Evaluator, values: Values) -> dict[str, tuple[int, float]]:
    """Return each pinned parameter's target, and whether the pull rises or falls with the parameter."""
    free = {
        name: problem.free[name] for name in inputs_of(problem, []) if np.isfinite(problem.free[name].low)
    }
    few = {name: v[:12] for name, v in values.items()}
    found = dict[str, tuple[int, float]]()
    for index, target in enumerate(problem.likelihood.targets):
        if not (usual := quantity(target.name).pinned_by):
            continue
        if usual == "amplitude" and problem.steepest:
            found.setdefault(problem.steepest, (index, 1))
            continue
        if _scales_with(problem, usual):
            if usual in free and usual not in found:
                found[usual] = index, -1 if usual == "k_star" else 1  # masses fall with k_star
            continue
        changes = {}  # in a user's family, it is whichever parameter moves the pull most
        for name in [name for name in free if name not in (*found, problem.steepest)]:
            low, high = (
                pulls_at(problem, evaluate, few, [name], np.full((12, 1), x)) for x in ends_of(free[name])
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
        is_certain = _scales_with(problem, name) or name == problem.steepest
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
    damping = np.diag(penalty * powers_of(len(inputs_of(problem, pinned))).sum(axis=1) ** 2)
    padded = np.vstack([x, np.zeros((len(damping), len(pinned)))])
    return np.linalg.lstsq(np.vstack([basis_at(problem, pinned, values), damping]), padded)[0]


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
    low, high = np.array([ends_of(problem.free[name]) for name in surface.pinned]).T
    inside = np.all((found > low) & (found < high), axis=1)
    misses = np.linalg.solve(matrix, (found - guess)[inside].T)
    thickness = np.linalg.svd(np.linalg.solve(matrix, matrices[inside]), compute_uv=False)
    is_close = np.all(np.abs(misses) < CLOSE) and np.all(np.abs(np.log(thickness)) < np.log(CLOSE))
    return plain if inside.any() and is_close else None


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
    step = step_for(slope) * np.where(x > ends_of(prior).mean(), -1, 1)
    change = pulls_at(problem, evaluate, values, [name], (x + step)[:, None])[target] - pull
    if not (astray := change / step / slope < FLAT).any():
        return False
    found = evaluate(problem.with_fixed({key: column[astray] for key, column in values.items()}))
    return bool(np.any(np.isfinite(found.ln_l) & (found.ratio < EXCLUDED)))


def _solve(
    problem: Problem, evaluate: Evaluator, values: Values, name: str, target: int, sign: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the value of one parameter that meets its target, the pull's slope, and whether it was found."""
    prior = problem.free[name]
    low, high = (np.full(len(values[name]), end) for end in ends_of(prior))
    below, above = np.full(low.size, -np.inf), np.full(low.size, np.inf)
    least = int(np.clip(np.log2((high[0] - low[0]) / STEP), 5, 14))
    for halving in range(MOST_HALVINGS):
        jumps = (above - below)[np.isfinite(above - below)]
        if halving >= least and (not jumps.size or np.median(jumps) < 3 * STEP_PULL):
            break
        middle = (low + high) / 2
        value = sign * pulls_at(problem, evaluate, values, [name], middle[:, None])[target]
        over = np.where(
            np.isnan(value), middle > ends_of(prior).mean(), value > 0
        )  # a family fails at its ends
        low = np.where(over, low, middle)
        below = np.where(over, below, value)
        high = np.where(over, middle, high)
        above = np.where(over, value, above)
    met = np.isfinite(above - below)
    slope = np.where(met, (above - below) / (high - low), 1.0)
    root = np.where(met, low - np.where(met, below, 0) / slope, (low + high) / 2)
    return np.clip(from_x(prior, root)[0], prior.low, prior.high), sign * slope, met
