"""The thermal history of the Standard Model."""

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import G_STAR, K_REFERENCE, SOLAR_MASS_G

# Columns: log10(T / MeV), g_rho, g_rho / g_s. From 1 MeV up these are the Standard Model values of
# Borsanyi et al. (arXiv:1606.07494). Below that, an ideal electron-positron gas annihilates.
_LOG10_T, _G_RHO, _G_RATIO = np.array(
    [
        (-2.0, 3.38, 0.860), (-1.5, 3.38, 0.860), (-1.25, 3.44, 0.864), (-1.0, 4.32, 0.900),
        (-0.75, 6.79, 0.960), (-0.5, 9.06, 0.990), (-0.25, 10.16, 0.998),
        (0.0, 10.71, 1.002), (0.5, 10.74, 1.000), (1.0, 10.76, 1.000), (1.25, 11.09, 1.005),
        (1.6, 13.68, 1.022), (2.0, 17.61, 1.023), (2.15, 24.07, 1.054), (2.2, 29.84, 1.076),
        (2.4, 47.83, 1.061), (2.5, 53.04, 1.047), (3.0, 73.48, 1.018), (4.0, 83.10, 1.001),
        (4.3, 85.56, 1.004), (4.6, 91.97, 1.009), (5.0, 102.17, 1.008), (5.45, 104.98, 1.000),
    ]
).T  # fmt: skip
_G_S = _G_RHO / _G_RATIO
# k = a H at horizon entry, with entropy conserved: k = 7.88e3 g_rho^(1/2) g_s^(-1/3) (T / MeV) / Mpc.
_LOG10_K = np.log10(7.88e3 * _G_RHO**0.5 * _G_S ** (-1 / 3)) + _LOG10_T


def degrees_of_freedom(k: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Standard Model g_rho and g_s when the wavenumber k (1/Mpc) enters the horizon."""
    at = np.log10(np.asarray(k, dtype=float))
    return np.interp(at, _LOG10_K, _G_RHO), np.interp(at, _LOG10_K, _G_S)


def standard_horizon_mass(k: ArrayLike) -> FloatArray:
    """The mass in the horizon, in M_sun, when k (1/Mpc) enters it. It follows from entropy conservation.

    M_H = 1.145e20 g (g_rho / 106.75)^(1/2) (g_s / 106.75)^(-2/3) (k / 1.56e13)^-2
    """
    g_rho, g_s = degrees_of_freedom(k)
    scale = 1e20 / SOLAR_MASS_G * (np.asarray(k, dtype=float) / K_REFERENCE) ** -2
    return scale * 1.145 * (g_rho / G_STAR) ** 0.5 * (g_s / G_STAR) ** (-2 / 3)
