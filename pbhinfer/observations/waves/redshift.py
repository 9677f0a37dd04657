"""From the radiation era to today: a wave's frequency, and its energy."""

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.thermal import degrees_of_freedom
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER


def wavenumbers(frequency_hz: ArrayLike) -> FloatArray:
    frequency = np.asarray(frequency_hz, dtype=float)
    if not np.all(np.isfinite(frequency) & (frequency > 0)):
        raise InputError("Every frequency must be finite and positive, in Hz.")
    return frequency / HZ_PER_WAVENUMBER


def dilution(k: FloatArray) -> FloatArray:
    """h^2 Omega today over Omega in the radiation era: (h^2 Omega_gamma / 2) g_rho (g_s,0 / g_s)^(4/3)."""
    g_rho, g_s = degrees_of_freedom(k)
    return 2.473e-5 / 2 * g_rho * (3.931 / g_s) ** (4 / 3)
