"""The result that every model returns."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.blind_spots import TOLERANCE, Fallback, unknown_amounts
from pbhinfer.abundance.distribution import (
    FLOOR,
    Cumulative,
    MassDistribution,
    Masses,
    Stack,
    logit_at,
    quantiles,
)
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray, safe_log
from pbhinfer.cosmology.evaporation import survival_rule
from pbhinfer.io.csv_file import write_csv
from pbhinfer.io.text import FilePath, expanded

Values = Any  # a float for one spectrum, and an array for a batch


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
        warnings: tuple[Caution, ...] = (),
        _fallback: "Fallback[Abundance] | None" = None,
    ) -> None:
        """Models build this. `ln_f_tot` has the batch's shape; the rest is flat, and computed on request."""
        self._shape = ln_f_tot.shape
        self._distribution = distribution
        self._error = error
        self._ln_f_tot = ln_f_tot.ravel()
        self._ln_horizon = np.log(horizon_mass).ravel()
        self._past_turnover = past_turnover
        self._fallback = _fallback
        self.log10_f_tot: Values = self._shaped(self._ln_f_tot / LN10)
        self.warnings = warnings
        self._sound_masses: FloatArray | None = None  # outside them, f(M) depends on where the spectrum ends

    def _shaped(self, flat: Any) -> Values:
        return flat.reshape(self._shape) if self._shape else flat.item()

    @cached_property
    def _moments(self) -> FloatArray:
        return self._known(self._distribution.moments().T, lambda exact: exact._moments).T

    def _known(self, values: FloatArray, compute: Callable[["Abundance"], ArrayLike]) -> FloatArray:
        """Return the values, with exact ones in the rows whose masses an emulator does not know at all."""
        if self._fallback and self._fallback.unknown is not None:
            values = values.copy()
            self._fallback.replace(values, self._fallback.unknown, compute)
        return values

    def _with_masses(self, change: Callable[[Masses], Any]) -> Self:
        """The same f_tot, with another form of its distribution."""
        masses = Stack([change(self._distribution)])
        return type(self)(self._ln_f_tot, np.exp(self._ln_horizon), masses, _unknown, _unknown)

    @property
    def f_tot(self) -> Values:
        """The fraction of dark matter in PBHs, as if none had evaporated."""
        return self._shaped(np.exp(np.minimum(self._ln_f_tot, 700.0)))

    @cached_property
    def f_today(self) -> Values:
        """The fraction of dark matter in PBHs today: f_tot less what has evaporated."""
        return self._shaped(self._surviving())

    def _surviving(self) -> FloatArray:
        """f_today, over the flat batch."""
        f_today = np.exp(np.minimum(self._ln_f_tot, 700))
        ln_mass, weights = survival_rule()
        near = np.nonzero(may_evaporate(self))[0]
        blind = np.zeros(f_today.size, dtype=bool)
        for rows, block in cumulative_blocks(self.take(near)) if near.size else ():
            above = 1 / (1 + np.exp(np.minimum(logit_at(block, ln_mass), 700)))
            at = near[rows]
            surviving = np.where(above > 1e-300, above, 0) @ weights
            f_today[at] *= np.where(above[:, -1] > 1 - 1e-12, 1.0, surviving)
            if block.blind is not None:
                unknown = unknown_amounts(block, self._ln_f_tot[at]) * (block.blind[..., 1] > ln_mass[0])
                tolerance = np.where(f_today[at] > 100, 10, 1) * TOLERANCE  # such a point is excluded anyway
                blind[at] = unknown.sum(axis=1) > tolerance * f_today[at]
        if self._fallback:
            self._fallback.replace(f_today, blind, lambda exact: exact.f_today)
        return f_today

    def take(self, rows: IntArray) -> "Abundance":
        """Some of a batch, by their ascending places in it when it is flat."""
        if len(rows) == self._ln_f_tot.size:
            return self
        lazy = (partial(_some, function, rows) for function in (self._past_turnover, self._error))
        horizon_mass = np.exp(self._ln_horizon[rows])
        masses = self._distribution.take(rows)
        fallback = self._fallback and self._fallback.take(rows)
        said = tuple(own for caution in self.warnings for own in caution.among(rows))
        return Abundance(self._ln_f_tot[rows], horizon_mass, masses, next(lazy), next(lazy), said, fallback)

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
        """The horizon mass at k_*, in M_sun. It is the paper's unit of mass."""
        return self._shaped(np.exp(self._ln_horizon))

    @cached_property
    def peak_mass(self) -> Values:
        """The mass at which f(M) is largest, in M_sun."""
        mass = np.exp(self._ln_horizon + self._distribution.mode())
        return self._shaped(self._known(mass, lambda exact: exact.peak_mass))

    @property
    def mean_ln_mass(self) -> Values:
        """The mean of ln(M / M_sun), weighted by f(M)."""
        mean = self._ln_horizon + self._moments[0]
        return self._shaped(self._known(mean, lambda exact: exact.mean_ln_mass))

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
        return mass_function(self, masses.ravel(), FLOOR).reshape(self._shape + masses.shape)[()]

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one spectrum's mass function as CSV: the mass in M_sun, and f per ln M."""
        if self._shape:
            raise InputError("Only one spectrum's mass function can be saved, and this is a batch.")
        mass = mass_grid(self)
        cells = zip(mass.tolist(), self.mass_function(mass).tolist(), strict=True)
        write_csv(expanded(path), ["mass [Msun]", "f per ln M"], cells, overwrite)

    def __repr__(self) -> str:
        if self._shape:
            return f"<Abundance of a batch with shape {self._shape}>"
        return (
            f"<Abundance f_tot={self.f_tot:.4g} log10_f_tot={self.log10_f_tot:.4f} "
            f"peak_mass={self.peak_mass:.4g} M_sun std_ln_mass={self.std_ln_mass:.3f}>"
        )


def _unknown() -> NoReturn:
    raise NotImplementedError


def _some(function: Callable[[], Any], rows: IntArray) -> Any:
    return function()[rows]


def may_evaporate(result: Abundance) -> BoolArray:
    """Return whether each spectrum has PBHs that may have evaporated.

    By Chebyshev's inequality, one whose mean lies 30 widths above those masses has nothing to lose.
    """
    return np.ravel(result.mean_ln_mass - 30 * result.std_ln_mass) < survival_rule()[0][-1]


def cumulative_blocks(result: Abundance) -> Iterator[tuple[slice, Cumulative]]:
    """A result's cumulative curves against ln(M / M_sun), each block with its place in the flat batch."""
    start = 0
    for block in result._distribution.cumulative():
        rows = slice(start, start + len(block.ln_mass))
        shift = result._ln_horizon[rows, None]
        blind = None if block.blind is None else block.blind + shift[..., None] * [1, 1, 0]
        yield rows, block._replace(ln_mass=block.ln_mass + shift, blind=blind)
        start = rows.stop


def mass_function(result: Abundance, masses: FloatArray, floor: float) -> FloatArray:
    """f(M) as (spectrum, mass). The solver takes over where an emulator may miss more than `floor`."""
    x = np.log(masses)
    density = result._distribution.density(x - result._ln_horizon[:, None])
    f = np.exp(np.minimum(safe_log(density) + result._ln_f_tot[:, None], 700))
    if result._fallback:
        asked = np.sort(x)

        def is_asked(low: FloatArray, high: FloatArray) -> BoolArray:
            return np.searchsorted(asked, high) > np.searchsorted(asked, low)

        blind = blind_rows(result, floor, is_asked)
        result._fallback.replace(f, blind, lambda exact: exact.mass_function(masses), needs_density=True)
    return f


def blind_rows(
    result: Abundance, floor: float, matters: Callable[[FloatArray, FloatArray], BoolArray] | None = None
) -> BoolArray:
    """Return the rows in which an emulator may miss more than `floor`, at masses that `matters` accepts."""
    blind = np.zeros(result._ln_f_tot.size, dtype=bool)
    rows = np.nonzero(result._ln_f_tot > np.log(floor))[0]
    for part, block in cumulative_blocks(result.take(rows)) if result._fallback and rows.size else ():
        if block.blind is not None:
            missed = unknown_amounts(block, result._ln_f_tot[rows[part]]) > floor
            missed &= matters(block.blind[..., 0], block.blind[..., 1]) if matters else True
            blind[rows[part]] = missed.any(axis=1)
    return blind


def whole_curve(result: Abundance, floor: float = FLOOR) -> Cumulative:
    """The cumulative curve of one spectrum. It is the solver's if an emulator may miss more than `floor`."""
    if result._fallback and blind_rows(result, floor)[0] and (exact := result._fallback.exact(0)):
        return whole_curve(exact)
    return next(cumulative_blocks(result))[1]


def mass_grid(result: Abundance) -> FloatArray:
    """Masses that resolve one spectrum's f(M) wherever it is above the floor, or 1e-9 of f_tot."""
    depth = max(21.0, result._ln_f_tot[0] - np.log(FLOOR) + 2)
    low, high = quantiles(whole_curve(result), np.array([-depth, depth]))[0]
    return np.exp(np.linspace(low, high, max(400, int(60 * (high - low)))))


def sound_masses(result: Abundance) -> tuple[float, float]:
    """Return the masses (M_sun) outside which one spectrum's f(M) depends on where its table ends."""
    if (
        result._fallback
        and result._fallback.solve
        and (exact := result._fallback.exact(0, needs_density=True))
    ):
        result = exact
    return (0.0, np.inf) if result._sound_masses is None else tuple(result._sound_masses[0].tolist())
