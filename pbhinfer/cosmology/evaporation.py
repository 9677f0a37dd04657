"""Hawking evaporation: M_today = (M^3 - M_*^3)^(1/3), within 4% of MacGibbon's rates from 6e14 g up."""

from functools import cache

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import EVAPORATION_MASS


def surviving_share(mass: FloatArray) -> FloatArray:
    """M_today / M, for masses in M_sun."""
    return np.cbrt(np.maximum(1 - (EVAPORATION_MASS / mass) ** 3, 0))


@cache
def survival_rule() -> tuple[FloatArray, FloatArray]:
    """ln M and weights, such that f_today / f_tot is the weighted sum of the share of f_tot above each M.

    That is the integral of f(M) M_today / M, by parts. The nodes crowd towards M_*, where M_today starts.
    """
    edges = np.append(0.0, np.geomspace(1e-5, 5, 160))
    shares = np.append(surviving_share(EVAPORATION_MASS * np.exp(edges[:-1])), 1.0)
    return np.log(EVAPORATION_MASS) + (edges[:-1] + edges[1:]) / 2, np.diff(shares)
