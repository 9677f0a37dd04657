"""The physical parameters that users may adjust, and the horizon mass."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, finite, one_of, positive, settle
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology import local_maps
from pbhinfer.cosmology.crossover import UNCHANGED, Crossover, as_table, crossover, shipped_table
from pbhinfer.cosmology.physics_fields import ABOUT, BEYOND_THE_PAPER, MAP_LIMITS, MAPS, PhysicsFields
from pbhinfer.cosmology.thermal import degrees_of_freedom, standard_horizon_mass
from pbhinfer.cosmology.units import (
    BETA_PRIME_TO_F,
    DARK_MATTER_DENSITY,
    G_STAR,
    K_REFERENCE,
    OMEGA_DM_H2,
    SOLAR_MASS_G,
)

RULES = ("average", "shape")


@dataclass(frozen=True, kw_only=True)
class Physics(PhysicsFields):
    """The adjustable physics. The defaults are those of Pi et al. (arXiv:2501.00295).

    Attributes:
        mass_coefficient: K in M = K M_H (mu - mu_th)^gamma. None is the method's own: 6 for windowed
            peaks theory, and 1 for peaks-bare and ps-compaction.
        critical_exponent: gamma in the same formula.
        compaction_threshold: The volume-averaged compaction function at which a peak collapses.
        omega_dm_h2: The dark-matter density today.
        g_star: Relativistic degrees of freedom at formation, or "standard-model" for their value when
            each smoothing scale enters the horizon.
        qcd: Lower the threshold during the QCD crossover, and use the Standard Model's horizon mass, each at
            the scale of every peak.
        threshold_table: Your own (horizon masses in M_sun, threshold ratios), or a file of them. It sets
            `qcd`.
        f_nl, g_nl: Local non-Gaussianity, R = g + (3/5) f_NL g^2 + (9/25) g_NL g^3.
        log_map: c in R = -ln(1 - c g) / c. Ultra-slow roll has c = 3.
        local_map: Your own function R = F(g), which must tend to g at small g.
        threshold_rule: "average" is the paper's rule, with `compaction_threshold`. "shape" is that of
            Escriva, Germani & Sheth (arXiv:1907.13311), which also has a threshold for very negative f_NL.
    """

    def __post_init__(self) -> None:
        if self.mass_coefficient is not None:
            positive("mass_coefficient", self.mass_coefficient)
        if positive("compaction_threshold", self.compaction_threshold) >= 2 / 3:
            raise InputError("compaction_threshold must be below 2/3, the largest possible compaction.")
        positive("omega_dm_h2", self.omega_dm_h2)
        if self.g_star != "standard-model":
            positive('g_star, unless it is "standard-model",', self.g_star)
        if not isinstance(self.qcd, bool | np.bool_):
            raise InputError(f"qcd must be true or false, but it is {self.qcd!r}.")
        for name, about in ABOUT.items():
            if about.limits:
                low, high = about.limits
                if not low <= (value := finite(name, getattr(self, name))) <= high:
                    raise InputError(f"{name} must be from {low:g} to {high:g}, but it is {value:g}.")
        settle(self, **{name: float(getattr(self, name)) for name in MAP_LIMITS})
        settle(self, qcd=bool(self.qcd or self.threshold_table is not None))
        settle(self, threshold_rule=one_of("threshold_rule", self.threshold_rule, RULES, any_case=True))
        if self.threshold_table is not None:
            settle(self, threshold_table=as_table(self.threshold_table))
        if self.local_map is not None:
            settle(self, local_map=local_maps.as_local_map(self.local_map))
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        if sum(map(bool, (self.f_nl or self.g_nl, self.log_map, self.local_map))) > 1:
            raise InputError("f_nl with g_nl, log_map and local_map are three different maps. Give only one.")
        if self.qcd and self.g_star not in (G_STAR, "standard-model"):
            raise InputError("With qcd the degrees of freedom are the Standard Model's, so leave g_star out.")
        if self.threshold_rule == "shape" and self.compaction_threshold != Physics.compaction_threshold:
            raise InputError(
                'The threshold_rule "shape" has its own threshold, so leave compaction_threshold out.'
            )

    @property
    def crossover(self) -> Crossover | None:
        """The threshold and horizon mass during the QCD crossover, or None without `qcd`."""
        return crossover(self.threshold_table or shipped_table()) if self.qcd else None

    @property
    def curvature_map(self) -> local_maps.LocalMap | None:
        """The map from the Gaussian field to the curvature, or None if the curvature is Gaussian."""
        if self.f_nl or self.g_nl:
            return local_maps.Polynomial(self.f_nl, self.g_nl)
        return local_maps.Logarithmic(self.log_map) if self.log_map else self.local_map

    def as_in_the_paper(self) -> "Physics":
        """Return the physics without the crossover, non-Gaussianity and the other threshold rule."""
        return replace(self, **{name: getattr(Physics, name) for name in BEYOND_THE_PAPER})

    def of_the_waves(self) -> "Physics":
        """Return its non-Gaussianity alone, which is all that the induced waves feel."""
        return Physics(**{name: getattr(self, name) for name in MAPS})

    def settings(self) -> dict[str, object]:
        """Plain data that make the same physics. What goes beyond the paper is named only if it is set."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["local_map"] = self.local_map and (self.local_map.g, self.local_map.values)
        return {n: v for n, v in values.items() if n not in BEYOND_THE_PAPER or v != getattr(Physics, n)}

    def horizon_mass(self, k: ArrayLike) -> FloatArray:
        """Mass in the horizon, in M_sun, when k (1/Mpc) enters it.

        With `qcd` or g_star = "standard-model" it is the Standard Model's, and otherwise the paper's (Sec.
        3.4):

            M_k = 1e20 g (g_* / 106.75)^(-1/6) (k / 1.56e13)^-2
        """
        if self.qcd or self.g_star == "standard-model":
            return standard_horizon_mass(k)
        scale = np.asarray(k, dtype=float) / K_REFERENCE
        return 1e20 / SOLAR_MASS_G * scale**-2 * (self.g_star / G_STAR) ** (-1 / 6)


def as_physics(physics: object) -> Physics:
    if not isinstance(physics, Physics | None):
        raise InputError(f"`physics` is {physics!r}. Give a Physics, as in Physics(f_nl=2).")
    return physics or Physics()


def physics_with(values: Mapping[str, Any], base: Physics | None = None) -> Physics:
    """Return the paper's physics, or another, with the values that a user or a file gives by name."""
    return replace(base or Physics(), **values)


def refuse_two_maps(physics: Physics, parameters: Mapping[str, FloatArray]) -> None:
    """Refuse a batch whose values of f_nl, g_nl or log_map would make two maps with the physics."""
    physics_with({name: float(np.any(values)) for name, values in parameters.items()}, physics)


def thermal_history(physics: Physics) -> Crossover | None:
    """What changes with the scale of a peak, or None if k_* does nothing but rescale."""
    if physics.g_star == "standard-model" and not physics.qcd:
        return crossover(UNCHANGED)
    return physics.crossover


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
