"""Integrals of the waves over frequency, with steps that adapt to each spectrum."""

from collections.abc import Callable

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.batch import Need, omega_today, refinement

TOLERANCE = 2e-3  # relative, on the difference of two trapezoid rules, which overstates the error
REFINEMENTS = 5  # each by a factor of six


def integral_over_ln_k(
    points: Points,
    ends: tuple[float, float],
    step: float,
    integrand: Callable[[FloatArray, FloatArray], FloatArray],
) -> FloatArray:
    """Return each point's integral of a function of k and h^2 Omega. The step is refined where needed."""
    step /= refinement(points, 2)
    ln_k = np.linspace(*ends, 1 + 2 * int(np.ceil((ends[1] - ends[0]) / (2 * step))))

    def pairs(some: Points, nodes: FloatArray, need: Need) -> tuple[FloatArray, FloatArray]:
        """Return Simpson's rule over each two steps of each row of nodes, and its gap to the trapezoid's."""
        k = np.exp(nodes.ravel())
        y = integrand(k, omega_today(some, k, need)).reshape(len(some), *nodes.shape)
        a, b, c = (part.reshape(len(some), -1) for part in (y[..., :-2:2], y[..., 1::2], y[..., 2::2]))
        h = nodes[0, 1] - nodes[0, 0]
        return h / 3 * (a + 4 * b + c), h / 6 * (a - 2 * b + c)

    parts, misses = pairs(points, ln_k[None], Need.LIKELIHOOD)
    total = parts.sum(axis=1)
    # On a smooth curve the misses cancel, and their differences are small. At a resonance they are not.
    doubts = np.maximum(np.abs(misses.sum(axis=1)), np.abs(misses).max(axis=1) / 12)
    for row in np.nonzero(doubts > TOLERANCE * total)[0].tolist():
        start = ln_k[:-1:2]
        width = ln_k[2] - ln_k[0]
        part = parts[row]
        miss = misses[row]
        for _ in range(REFINEMENTS):
            if not (bad := np.abs(miss) > TOLERANCE / 4 * total[row]).any():
                break
            nodes = start[bad, None] + width * np.linspace(0, 1, 13)
            total[row] -= part[bad].sum()
            (part,), (miss,) = pairs(points.take([row]), nodes, Need.RESONANCE)
            start = nodes[:, :-1:2].ravel()
            width = width / 6
            total[row] += part.sum()
    return total
