"""A search's upper limit on the rate of mergers."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance, Values
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import Cure, InputError, settle, warn
from pbhinfer.base.numerics import FloatArray, array_hash, exponential_pieces
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.masses import MASS, check_solar, masses_of
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.tables.columns import read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath
from pbhinfer.observations.limits.reading import paired, single_valued
from pbhinfer.observations.mergers import grids, ln_time_factor, outside_the_formula, unknown_mergers
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import band_of_masses
from pbhinfer.observations.upper_limit import LimitOptions, UpperLimit
from pbhinfer.spectra.families.parameter import Range

CHIRP_MASS = Axis(
    "the chirp mass", MASS.options, r"mc|m?chirp(?:m|mass)?", MASS.units, "source frame cal", scalable=True
)
RATE = Axis(
    "the rate",
    ("column", "quantity"),
    r"(?:r|rate|ul|limit)+",
    {"rate": r"(?:1/|per)?(?:gpc3/?(?:per)?y(?:ea)?r1?|y(?:ea)?r1?/?(?:per)?gpc3)|"},
    "merger max upper on",
)
NEGLIGIBLE = -25.0  # ln f_tot; in sampling, a smaller one gives a rate below 1e-11 above 0.01 M_sun


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MergerRateLimit(UpperLimit):
    """A limit on today's rate (per Gpc^3 and year) against chirp mass (M_sun), from a search that saw none.

    It is interpolated log-log, and says nothing outside its masses. The keyword arguments are those of
    `UpperLimit`: name, confidence, likelihood (here "poisson" by default), group and notes.
    """

    needs_pbhs = True
    references = ("arXiv:1812.01930", "arXiv:2012.02786")
    chirp_mass: FloatArray
    rate_max: FloatArray

    def __init__(
        self,
        chirp_mass: ArrayLike,
        rate_max: ArrayLike,
        name: str = "merger rate",
        **options: Unpack[LimitOptions],
    ) -> None:
        mass, rate = paired(name, chirp_mass=chirp_mass, rate_max=rate_max)
        if not np.all(np.isfinite(mass + rate) & (mass > 0) & (rate > 0)):
            raise InputError(f"{name}: every chirp mass and rate must be finite and positive.")
        check_solar(name, mass)
        mass, rate, notes = single_valued(name, mass, rate)
        options.setdefault("likelihood", "poisson")
        options["notes"] = (*options.get("notes", ()), *notes)
        super().__init__(name=name, **options)
        settle(self, chirp_mass=mass, rate_max=rate)

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        mass_unit: str | float | None = None,
        quantity: str | None = None,
        column: int | str | None = None,
        x_column: int | str | None = None,
        name: str | None = None,
        **options: Unpack[LimitOptions],
    ) -> "MergerRateLimit":
        """Read a text or numpy file, as `Constraint.read` does. `quantity` is "rate" or "log10_rate"."""
        x, y = read_columns(path, CHIRP_MASS, RATE, (x_column, column), (mass_unit, quantity))
        if not y.unit and y.positive().max() < 3:
            raise y.doubt("no label says what the limit is on, and its values are those of a limit on f.")
        if not x.labelled and x.table.width > 2:
            raise x.table.doubt(
                f"no label says that column {x.number} is the chirp mass, and not one of two masses.",
                Cure(f"If it is, set x_column = {x.number}.", "x_column"),
            )
        mass, note = masses_of(x)
        options["notes"] = (
            f"{x.table.describe()}; chirp {note}; {y.note('rate')}",
            *options.get("notes", ()),
        )
        options.setdefault("sources", x.table.sources())
        return cls(mass, y.positive(), name or Path(path).stem, **options)

    @cached_property
    def _integral(self) -> tuple[FloatArray, FloatArray]:
        """ln of the chirp mass, and the integral of 1 / rate_max up to there."""
        x = np.log(self.chirp_mass)
        fine = np.union1d(x, np.arange(x[0], x[-1], 1e-3))
        pieces = exponential_pieces(fine, np.interp(fine, x, -np.log(self.rate_max)))
        return fine, np.append(0.0, np.cumsum(pieces))

    def _ratio(self, result: Abundance, least_ln_f: float, disrupted: bool = True) -> FloatArray:
        ratio = np.zeros(np.size(result.log10_f_tot))
        x, integral = self._integral
        for grid in grids(result, least_ln_f, (x[0], x[-1])):
            ln_chirp, rate, ln_f = grid.pairs(disrupted)
            half = np.maximum(grid.step / 4, 1e-7)  # the pairs' chirp masses are half a cell apart
            weight = np.interp(ln_chirp + half, x, integral) - np.interp(ln_chirp - half, x, integral)
            rate *= np.exp(ln_time_factor(ln_f, np.ones(())))
            ratio[grid.rows] = np.sum(rate * weight / (2 * half), axis=1)
        if result._fallback:
            blind = unknown_mergers(result, (x[0], x[-1]))
            if blind.any():  # the formula is for no more PBHs than dark matter
                blind &= np.ravel(result.f_today) < 2
            result._fallback.replace(ratio, blind, lambda exact: self._ratio(exact, least_ln_f, disrupted))
        return ratio

    def ratio(self, result: Abundance) -> Values:
        """r = Int dR / rate_max, for one result or a batch. Above 1 is excluded."""
        warn(*self._cautions(result))
        return result._shaped(self._ratio(result, -500.0))

    def _cautions(self, result: Abundance) -> list[Caution]:
        """Return cautions about the spectra that would near the limit without the most doubtful factor."""
        rows = np.nonzero(self._ratio(result, NEGLIGIBLE, disrupted=False) > 0.01)[0]
        return [one.within(rows) for one in outside_the_formula(result.take(rows))] if rows.size else []

    def cautions(self, points: Points) -> list[Caution]:
        return self._cautions(points.abundance)

    def ratios(self, points: Points) -> FloatArray:
        return self._ratio(points.abundance, NEGLIGIBLE)

    def _tested_masses(self) -> FloatArray:
        """Return the masses of the equal pairs that have its chirp masses."""
        return np.log(2**0.2 * self.chirp_mass[None, [0, -1]])

    def _band(self, physics: Physics) -> Range:
        return band_of_masses(self.chirp_mass, physics)

    def settings(self) -> Settings:
        return {**super().settings(), "curve_sha256": array_hash(self.chirp_mass, self.rate_max)}

    def __repr__(self) -> str:
        return f"<MergerRateLimit {self.name!r}: {self.chirp_mass[0]:.3g} to {self.chirp_mass[-1]:.3g} M_sun>"
