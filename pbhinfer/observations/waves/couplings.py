"""How a local map R = g + F g^2 + G g^3 weighs the orders of the waves. With sigma^2 the variance of g,

    Omega = (1 + 12 G sigma^2) gaussian + F^2 third + F^4 fourth

`third` and `fourth` are the terms in A^3 and A^4 of non_gaussian.py.
"""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.observations.points import Points

# The least 1 + 12 G sigma^2. No cubic term lowers the variance of R by more than a factor of 0.4.
LEAST_GAIN = 0.4**2


class Couplings(NamedTuple):
    """Each point's F and G, and whether the map ends with them, so that `fourth` is all of its order."""

    quadratic: FloatArray
    cubic: FloatArray
    polynomial: BoolArray

    @classmethod
    def of(cls, points: Points) -> "Couplings":
        if local_map := points.physics.local_map:
            _, second, third = local_map.derivatives(np.zeros(len(points)), 3)
            return cls(second / 2, third / 6, np.zeros(len(points), dtype=bool))
        own = (MAP_LIMITS.keys() & points.parameters.keys()) - points.family.parameters.keys()
        f_nl, g_nl, c = (
            points[name] if name in own else np.full(len(points), getattr(points.physics, name))
            for name in MAP_LIMITS
        )
        return cls(3 / 5 * f_nl + c / 2, 9 / 25 * g_nl + c**2 / 3, c == 0)

    def gain(self, variance: FloatArray) -> FloatArray:
        """The factor of the Gaussian waves, as a column."""
        return np.maximum(1 + 12 * self.cubic * variance, LEAST_GAIN)[:, None]

    def higher(self, third: FloatArray, fourth: FloatArray) -> FloatArray:
        """What the two higher orders add, as (point, wave)."""
        f2 = self.quadratic[:, None] ** 2
        return f2 * (third + f2 * self.polynomial[:, None] * fourth)
