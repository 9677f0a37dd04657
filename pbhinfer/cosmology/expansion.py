"""The age of the universe, for the flat model of Planck 2018 (arXiv:1807.06209)."""

import numpy as np

from pbhinfer.base.numerics import FloatArray, gauss

OMEGA_MATTER = 0.315
OMEGA_RADIATION = 9.2e-5


def age_over_today(redshift: FloatArray) -> FloatArray:
    """t / t0, from H0 t = Int a da / sqrt(Omega_r + Omega_m a + Omega_Lambda a^4)."""
    nodes, weights = gauss(48)

    def age(end: FloatArray) -> FloatArray:
        a = end[..., None] * nodes**2
        rate = np.sqrt(OMEGA_RADIATION + OMEGA_MATTER * a + (1 - OMEGA_MATTER - OMEGA_RADIATION) * a**4)
        return end * ((2 * nodes * a / rate) @ weights)

    return age(1 / (1 + np.asarray(redshift, dtype=float))) / age(np.ones(()))
