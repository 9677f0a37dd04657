"""The physical parameters that users may adjust, and the horizon mass."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.thermal import degrees_of_freedom
from pbhinfer.cosmology.units import (
    BETA_PRIME_TO_F,
    DARK_MATTER_DENSITY,
    G_STAR,
    K_REFERENCE,
    OMEGA_DM_H2,
    SOLAR_MASS_G,
)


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
