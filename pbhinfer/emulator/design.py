"""Where to solve: the first training shapes, and further ones where the error is largest."""

import numpy as np
from scipy.stats import qmc

from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.recipe import Recipe
from pbhinfer.emulator.surrogate import Surrogate

DELTA_SCALE = 0.1  # shapes are spread evenly in asinh(delta / DELTA_SCALE) and ln xi
CANDIDATES = 2000


def _in_box(recipe: Recipe, unit: FloatArray, scale: float) -> FloatArray:
    """Map the unit square to (delta, xi). Rounding hides the last bits, which vary between machines."""
    low, high = np.arcsinh(np.array(recipe.delta) / scale)
    delta = scale * np.sinh(low + (high - low) * unit[:, 0])
    xi = recipe.xi[0] * (recipe.xi[1] / recipe.xi[0]) ** unit[:, 1]
    return np.column_stack([np.clip(delta.round(9), *recipe.delta), np.clip(xi.round(9), *recipe.xi)])


def first_shapes(recipe: Recipe, count: int) -> FloatArray:
    """A quasi-random interior and the box's whole border, so that no prediction is an extrapolation."""
    side = np.linspace(0, 1, 2 + count // 16)[:-1]
    zero, one = np.zeros_like(side), np.ones_like(side)
    border = np.hstack([[side, zero], [one, side], [1 - side, one], [zero, 1 - side]]).T
    interior = 0.01 + 0.98 * qmc.Halton(2, seed=recipe.seed).random(count - len(border))
    return _in_box(recipe, np.vstack([border, interior]), DELTA_SCALE)


def further_shapes(
    recipe: Recipe,
    surrogate: Surrogate,
    importance: FloatArray,
    missed: FloatArray,
    count: int,
    random: np.random.Generator,
) -> FloatArray:
    """The `missed` shapes, then one by one those with the largest expected error given all before them.

    Args:
        importance: d log10 f_tot / dy at each training shape and amplitude, or 0 where it is negligible.
    """
    process = surrogate.process
    unit = np.clip(random.uniform(-0.03, 1.03, (CANDIDATES, 2)), 0, 1)
    shapes = np.vstack([missed, _in_box(recipe, unit, process.kernel.delta_scale)])
    signal = process.nearness(*shapes.T) @ (surrogate.local_variance * importance**2).max(axis=1)
    joint = process.joint_covariance(*shapes.T)
    variance, chosen, updates = np.diag(joint).copy(), [], np.zeros((0, len(shapes)))
    for index in range(count):
        best = index if index < len(missed) else int((signal * variance).argmax())
        update = joint[best] - updates[:, best] @ updates
        update /= np.sqrt(max(variance[best], 0) + 10 * process.kernel.nugget)
        variance, updates = variance - update**2, np.vstack([updates, update])
        signal[np.all(shapes == shapes[best], axis=1)] = 0
        chosen.append(best)
    return shapes[chosen]
