"""The result that every model returns."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import Cumulative, MassDistribution, logit_at
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray, safe_log
from pbhinfer.cosmology.crossover import AFFECTED
from pbhinfer.cosmology.evaporation import survival_rule
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS, SOLAR_MASS_G

Values = Any  # a float for one spectrum, and an array for a batch

WITHOUT_QCD = (
    f"There are PBHs between {AFFECTED[0]:g} and {AFFECTED[1]:g} M_sun, where the QCD crossover raises their "
    "abundance by up to four decades, and it is left out. Set qcd = true under [physics], or use --qcd."
)


class Abundance:
    """How many PBHs form, and with what masses. Attributes are floats, or arrays for a batch.

    Masses are in M_sun. Where nothing forms, `f_tot` and `peak_mass` are 0, their logarithms are -inf,
    and the width and skewness are 0.

    Attributes:
        log10_f_tot: log10 of the fraction of dark matter in PBHs. It stays finite where f_tot underflows.
        warnings: What to know before quoting this result.
    """

    def __init__(
        self,
        ln_f_tot: FloatArray,
        horizon_mass: FloatArray | float,
        distribution: MassDistribution,
        past_turnover: Callable[[], BoolArray],
        error: Callable[[], FloatArray],
        warnings: tuple[str, ...] = (),
    ) -> None:
        """Models build this. `ln_f_tot` has the batch's shape; the rest is flat, and computed on request."""
        self._shape, self._distribution, self._error = ln_f_tot.shape, distribution, error
        self._ln_f_tot, self._ln_horizon = ln_f_tot.ravel(), np.log(horizon_mass).ravel()
        self._past_turnover = past_turnover
        self.log10_f_tot: Values = self._shaped(self._ln_f_tot / LN10)
        self.warnings = warnings

    def _shaped(self, flat: Any) -> Values:
        return flat.reshape(self._shape) if self._shape else flat.item()

    @cached_property
    def _moments(self) -> FloatArray:
        return self._distribution.moments()

    @property
    def f_tot(self) -> Values:
        """The fraction of dark matter in PBHs, as if none had evaporated."""
        return self._shaped(np.exp(np.minimum(self._ln_f_tot, 700.0)))

    @cached_property
    def f_today(self) -> Values:
        """The fraction of dark matter in PBHs today: f_tot less what has evaporated."""
        return self._shaped(np.exp(np.minimum(self._ln_f_tot, 700)) * self._surviving())

    def _surviving(self) -> FloatArray:
        """f_today / f_tot, over the flat batch."""
        result, (ln_mass, weights) = np.ones(self._ln_f_tot.size), survival_rule()
        near = np.nonzero(may_evaporate(self))[0]
        for rows, block in cumulative_blocks(self.take(near)) if near.size else ():
            above = 1 / (1 + np.exp(np.minimum(logit_at(block, ln_mass), 700)))
            result[near[rows]] = np.where(
                above[:, -1] > 1 - 1e-12, 1.0, np.where(above > 1e-300, above, 0) @ weights
            )
        return result

    def take(self, rows: IntArray) -> "Abundance":
        """Some of a batch, by their ascending places in it when it is flat."""
        if len(rows) == self._ln_f_tot.size:
            return self
        lazy = (partial(_some, function, rows) for function in (self._past_turnover, self._error))
        horizon_mass, masses = np.exp(self._ln_horizon[rows]), self._distribution.take(rows)
        return Abundance(self._ln_f_tot[rows], horizon_mass, masses, next(lazy), next(lazy), self.warnings)

    def nodes(self) -> tuple[FloatArray, FloatArray] | None:
        """ln M and the share of f_tot at each, if the mass function is known in that form."""
        return None

    @cached_property
    def log10_f_tot_error(self) -> Values:
        """An emulator's 1-sigma uncertainty, or a solver's change when its grids are doubled."""
        return self._shaped(self._error())

    @property
    def past_turnover(self) -> Values:
        """True where the amplitude is so large that f_tot falls with it, and the method no longer holds."""
        return self._shaped(self._past_turnover())

    @property
    def horizon_mass(self) -> Values:
        """The horizon mass at k_*, which is the paper's unit of mass."""
        return self._shaped(np.exp(self._ln_horizon))

    @cached_property
    def peak_mass(self) -> Values:
        """The mass at which f(M) is largest."""
        return self._shaped(np.exp(self._ln_horizon + self._distribution.mode()))

    @property
    def mean_ln_mass(self) -> Values:
        """The mean of ln(M / M_sun), weighted by f(M)."""
        return self._shaped(self._ln_horizon + self._moments[0])

    @property
    def std_ln_mass(self) -> Values:
        """The standard deviation of ln M, weighted by f(M)."""
        return self._shaped(self._moments[1])

    @property
    def skew_ln_mass(self) -> Values:
        """The skewness of ln M, weighted by f(M)."""
        return self._shaped(self._moments[2])

    def mass_function(self, masses: ArrayLike) -> Values:
        """f(M) per ln M at `masses` (M_sun). The shape is that of the batch, then that of `masses`."""
        masses = np.asarray(masses, dtype=float)
        if not np.all(np.isfinite(masses) & (masses > 0)):
            raise InputError("Every mass must be finite and positive.")
        density = self._distribution.density(np.log(masses).ravel() - self._ln_horizon[:, None])
        ln_f = np.minimum(safe_log(density) + self._ln_f_tot[:, None], 700)
        return np.exp(ln_f).reshape(self._shape + masses.shape)[()]

    def __repr__(self) -> str:
        if self._shape:
            return f"<Abundance of a batch with shape {self._shape}>"
        return (
            f"<Abundance f_tot={self.f_tot:.4g} log10_f_tot={self.log10_f_tot:.4f} "
            f"peak_mass={self.peak_mass:.4g} M_sun std_ln_mass={self.std_ln_mass:.3f}>"
        )


def _some(function: Callable[[], Any], rows: IntArray) -> Any:
    return function()[rows]


def may_evaporate(result: Abundance) -> BoolArray:
    """Over the flat batch. By Chebyshev's inequality, masses this far above have nothing to lose."""
    return np.ravel(result.mean_ln_mass - 30 * result.std_ln_mass) < survival_rule()[0][-1]


def cumulative_blocks(result: Abundance) -> Iterator[tuple[slice, Cumulative]]:
    """A result's cumulative curves against ln(M / M_sun), each block with its place in the flat batch."""
    start = 0
    for block in result._distribution.cumulative():
        rows = slice(start, start + len(block.ln_mass))
        yield rows, block._replace(ln_mass=block.ln_mass + result._ln_horizon[rows, None])
        start = rows.stop


def physical_warnings(result: Abundance) -> tuple[str, ...]:
    """What is physically amiss with the result for one spectrum."""
    found = []
    if result.log10_f_tot > 1e-4 and result.f_today > 1.0002:  # a solved f_tot = 1 is no overproduction
        name = "f_tot" if result.f_today > 0.999 * result.f_tot else "f_today"
        found.append(f"{name} = {result.f_today:.4g} is above 1: there are more PBHs than dark matter.")
    if result.past_turnover:
        found.append(
            "The amplitude is past the maximum of f_tot. Most peaks are then of type II, which are not "
            "counted, so the abundance is underestimated."
        )
    # By Chebyshev's inequality, under 1% lies ten standard deviations below the mean.
    if -np.inf < result.mean_ln_mass - 10 * result.std_ln_mass < np.log(EVAPORATION_MASS):
        _, curve = next(cumulative_blocks(result))
        logit = np.interp(np.log(EVAPORATION_MASS), curve.ln_mass[0], curve.logit[0])
        if (share := 1 / (1 + np.exp(-max(logit, -50)))) > 0.01:
            found.append(
                f"{share:.0%} of f_tot lies below {EVAPORATION_MASS * SOLAR_MASS_G:.2g} g and has evaporated "
                "by today. f_tot counts those PBHs as if they had survived, and f_today does not."
            )
    return tuple(found)


def crossover_advice(physics: Physics, result: Abundance) -> tuple[str, ...]:
    """A warning if `qcd` is off and would matter: for one spectrum, or for some of a batch."""
    if physics.qcd or not np.any(matters := np.ravel(result.log10_f_tot) > -30):
        return ()
    reach = 2 * np.ravel(result.std_ln_mass)
    mean, (low, high) = np.ravel(result.mean_ln_mass), np.log(AFFECTED)
    return (WITHOUT_QCD,) * bool(np.any(matters & (mean + reach > low) & (mean - reach < high)))


def mass_grid(result: Abundance) -> FloatArray:
    """Masses that resolve one spectrum's mass function, over all but 1e-9 of f_tot on each side."""
    _, curve = next(cumulative_blocks(result))
    low, high = np.interp([-21, 21], curve.logit[0], curve.ln_mass[0])
    return np.exp(np.linspace(low, high, max(400, int(40 * (high - low)))))
