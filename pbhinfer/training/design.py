"""Where to solve: the first training shapes, and further ones where the error is largest."""

from itertools import product

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.space import Space
from pbhinfer.emulator.surrogate import Surrogate

CANDIDATES = 1500


def _towards_the_faces(unit: FloatArray) -> FloatArray:
    """Errors are largest at the box's faces, so points crowd towards them, and some lie on them."""
    return np.clip(0.5 + 0.3 * (2 * unit - 1) - 0.23 * np.cos(np.pi * unit), 0, 1)


def first_shapes(space: Space, linear_scales: FloatArray, count: int, seed: int) -> FloatArray:
    """The box's corners, so that no prediction is an extrapolation, and a quasi-random interior."""
    from scipy.stats import qmc

    if (size := len(linear_scales)) < 2:
        return space.at(np.linspace(0, 1, count)[:, None] if size else np.zeros((1, 0)), linear_scales)
    corners = np.array(list(product([0.0, 1.0], repeat=size)))[: count // 2]
    interior = _towards_the_faces(qmc.Halton(size, seed=seed).random(count - len(corners)))
    return space.at(np.vstack([corners, interior]), linear_scales)


def further_shapes(
    space: Space,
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
    unit = _towards_the_faces(random.random((CANDIDATES, len(space.dimensions))))
    shapes = np.vstack([missed, space.at(unit, process.kernel.linear_scales)])
    signal = process.nearness(shapes) @ (surrogate.local_variance * importance**2).max(axis=1)
    signal[np.all(shapes == surrogate.shapes[process.nearest(shapes)], axis=1)] = 0
    joint = process.joint_covariance(shapes)
    variance = np.diag(joint).copy()
    chosen = []
    updates = np.zeros((count, len(shapes)))
    for index in range(count):
        best = index if index < len(missed) else int((signal * (np.maximum(variance, 0) + 1e-14)).argmax())
        update = joint[best] - updates[:index, best] @ updates[:index]
        updates[index] = update / np.sqrt(max(variance[best], 0) + 10 * process.kernel.nugget)
        variance -= updates[index] ** 2
        signal[np.all(shapes == shapes[best], axis=1)] = 0
        chosen.append(best)
    return shapes[chosen]
