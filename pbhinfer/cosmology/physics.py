"""Units, the horizon mass, and the physical parameters that users may adjust."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray

SOLAR_MASS_G = 1.98841e33
EVAPORATION_MASS = 5.1e14 / SOLAR_MASS_G  # lighter PBHs are gone by today
K_REFERENCE = 1.56e13  # 1/Mpc; the paper's horizon mass is 1e20 g there
HZ_PER_WAVENUMBER = 1.54629e-15  # frequency today of k = 1/Mpc
BETA_PRIME_TO_F = 3.81e8  # f = 3.81e8 beta' (M / M_sun)^(-1/2)
G_STAR = 106.75
OMEGA_DM_H2 = 0.12
DARK_MATTER_DENSITY = 6.622e43 / SOLAR_MASS_G  # M_sun / Mpc^3 at OMEGA_DM_H2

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


@dataclass(frozen=True, kw_only=True)
class Physics:
    """The adjustable physics. The defaults are those of Pi et al. (arXiv:2501.00295).

    Attributes:
        mass_coefficient: K in M = K M_H (mu - mu_th)^gamma. None is the method's own: 6 for windowed
            peaks theory, and 1 for peaks-bare and ps-compaction.
        critical_exponent: gamma in the same formula.
        compaction_threshold: The volume-averaged compaction function at which a peak collapses.
        omega_dm_h2: The dark-matter density today.
        g_star: Relativistic degrees of freedom at formation, or "standard-model" for their value at k_*.
    """

    mass_coefficient: float | None = None
    critical_exponent: float = 0.36
    compaction_threshold: float = 0.4
    omega_dm_h2: float = OMEGA_DM_H2
    g_star: float | Literal["standard-model"] = G_STAR

    def __post_init__(self) -> None:
        if self.mass_coefficient is not None:
            positive("mass_coefficient", self.mass_coefficient)
        if not 0.1 <= positive("critical_exponent", self.critical_exponent) <= 1:
            raise InputError(f"critical_exponent must be from 0.1 to 1, but it is {self.critical_exponent}.")
        if positive("compaction_threshold", self.compaction_threshold) >= 2 / 3:
            raise InputError("compaction_threshold must be below 2/3, the largest possible compaction.")
        positive("omega_dm_h2", self.omega_dm_h2)
        if self.g_star != "standard-model":
            positive('g_star, unless it is "standard-model",', self.g_star)

    def horizon_mass(self, k: ArrayLike) -> FloatArray:
        """Mass in the horizon, in M_sun, when k (1/Mpc) enters it.

        For a number g_* this is the paper's formula (Sec. 3.4); for the Standard Model it follows from
        entropy conservation:

            M_k = 1e20 g (g_* / 106.75)^(-1/6) (k / 1.56e13)^-2
            M_k = 1.145e20 g (g_rho / 106.75)^(1/2) (g_s / 106.75)^(-2/3) (k / 1.56e13)^-2
        """
        scale = 1e20 / SOLAR_MASS_G * (np.asarray(k, dtype=float) / K_REFERENCE) ** -2
        if self.g_star == "standard-model":
            g_rho, g_s = degrees_of_freedom(k)
            return scale * 1.145 * (g_rho / G_STAR) ** 0.5 * (g_s / G_STAR) ** (-2 / 3)
        return scale * (self.g_star / G_STAR) ** (-1 / 6)


def ln_fraction_from_density(physics: Physics, k: FloatArray) -> FloatArray:
    """ln f of one horizon mass M_k in each comoving volume k^-3: f = M_k k^3 / rho_DM."""
    density = DARK_MATTER_DENSITY * physics.omega_dm_h2 / OMEGA_DM_H2
    return np.log(physics.horizon_mass(k) / density) + 3 * np.log(k)


def ln_fraction_from_beta(physics: Physics, k: FloatArray) -> FloatArray:
    """ln f of beta = 1 at the mass M_k, by the paper's redshift formula (App. A.1) with h = 0.67.

    f = 3.81e8 (g_* / 106.75)^(-1/4) (M / M_sun)^(-1/2) beta
    """
    g_star = degrees_of_freedom(k)[0] if physics.g_star == "standard-model" else physics.g_star
    factor = BETA_PRIME_TO_F * (g_star / G_STAR) ** -0.25 * OMEGA_DM_H2 / physics.omega_dm_h2
    return np.log(factor / np.sqrt(physics.horizon_mass(k)))
