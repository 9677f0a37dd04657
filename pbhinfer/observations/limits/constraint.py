"""An upper limit f_max(M) on PBHs of a single mass."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance, Values
from pbhinfer.base.errors import InputError, settle, warn
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.masses import check_solar
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.io.text import FilePath, one_line
from pbhinfer.observations.limits import catalogue
from pbhinfer.observations.limits.ratio import LimitIntegrals
from pbhinfer.observations.limits.reading import paired, read_limit, single_valued
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Drawn, band_of_masses
from pbhinfer.observations.upper_limit import LimitOptions, UpperLimit
from pbhinfer.spectra.families.parameter import Range

MASS_RANGE = (1e-60, 1e40)  # M_sun; far wider than any black hole, and keeps the grid small
TIGHTEST = 1e-200
NO_LIMIT = 1e10  # the f_max by which PBHbounds says that there is none


def _stretches_below(x: FloatArray, y: FloatArray, level: float) -> FloatArray:
    """Return where the straight lines through (x, y) are at or below a level, as (stretch, 2)."""
    below = y <= level
    at = np.flatnonzero(below[1:] != below[:-1])
    crossings = x[at] + (level - y[at]) / (y[at + 1] - y[at]) * (x[at + 1] - x[at])
    return np.concatenate([x[:1][below[:1]], crossings, x[-1:][below[-1:]]]).reshape(-1, 2)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Constraint(UpperLimit):
    """A limit on f against mass (M_sun), interpolated log-log. It says nothing outside its masses.

    The keyword arguments are those of `UpperLimit`: name, confidence, likelihood, group and notes.
    """

    needs_pbhs = True
    references = ("arXiv:1705.05567",)
    collection = ""  # that it was read as a part of
    rough = False  # whether it is one of the built-in sketches
    mass: FloatArray
    f_max: FloatArray
    file_sha256: str | None

    def __init__(
        self, mass: ArrayLike, f_max: ArrayLike, name: str = "limit", **options: Unpack[LimitOptions]
    ) -> None:
        notes = tuple(options.pop("notes", ()))
        super().__init__(name=name, **options)
        mass, f_max = paired(name, mass=mass, f_max=f_max)
        if not np.all((mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1])):
            raise InputError(f"{name}: every mass must be from 1e-60 to 1e40 M_sun. Check mass_unit.")
        check_solar(name, mass)
        if not np.all(np.isfinite(f_max) & (f_max >= TIGHTEST)):
            raise InputError(f"{name}: every f_max must be finite and positive.")
        mass, f_max, more = single_valued(name, mass, f_max)
        if mass[-1] < EVAPORATION_MASS:
            more.append("these PBHs have evaporated, and f is what they would make up had they survived")
        elif f_max.min() > 1:
            more.append("it excludes nothing")
            warn(
                f"{name} is above f = 1 at every mass, so it excludes nothing. Check that it is a limit on f."
            )
        settle(self, mass=mass, f_max=f_max, notes=(*notes, *more), file_sha256=None)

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
        confidence: float = 0.95,
        likelihood: str = "half-gaussian",
        group: str | None = None,
    ) -> "Constraint":
        """Read a text or numpy file. `notes` then says how it was read.

        Args:
            mass_unit: "msun", "g" or "kg", one of these after "log10_" or "ln_", or a number of M_sun.
            quantity: "f", "percent" or "beta_prime", or one of these after "log10_" or "ln_".
            column, x_column: The columns of the limit and of the mass, by label or counted from 1. In a file
                with several curves, `column` names the curve.
            name: The default is the file's name without its ending.
        """
        stem = Path(path).stem
        units = (mass_unit, quantity)
        try:
            mass, f_max, notes, table = read_limit(path, (x_column, column), units)
        except InputError:
            if column is not None or not catalogue.has_variants(stem):
                raise
            mass, f_max, notes, table = read_limit(path, (x_column, 2), units)
            notes += (
                f"PBHbounds' {stem} has a column for each of several assumptions; set column for another",
            )
        options: LimitOptions = {
            "confidence": confidence,
            "likelihood": likelihood,
            "group": group or catalogue.group(stem),
        }
        notes += tuple(catalogue.cautions(stem))
        options |= {"notes": notes, "sources": table.sources()}
        limit = cls(mass, f_max, str(path), **options)  # so that an error names the whole path
        settle(limit, name=one_line(name or stem), file_sha256=table.sha256)
        return limit

    @cached_property
    def _integrals(self) -> LimitIntegrals:
        return LimitIntegrals([(self.mass, self.f_max)])

    def ratio(self, result: Abundance) -> Values:
        """r = Int d ln M f(M) / f_max(M), for one spectrum or a batch. Above 1 is excluded."""
        return result._shaped(self._integrals.ratios(result)[:, 0])

    def ratios(self, points: Points) -> FloatArray:
        return self.ratio(points.abundance)

    def curves(self) -> list[Drawn]:
        """Return its curve, for the figures."""
        return [("mass", self.name, self.mass, self.f_max)]

    def _mass_curve(self) -> tuple[FloatArray, FloatArray]:
        return self.mass, self.f_max

    def _tested_masses(self) -> FloatArray:
        """Return where it is below f = 1. For PBHs that have evaporated, any limit counts."""
        x, y = np.log(self.mass), np.log(self.f_max)
        gone = _stretches_below(x, y, np.log(NO_LIMIT) - 1).clip(max=np.log(EVAPORATION_MASS))
        return np.vstack([_stretches_below(x, y, 0.0), gone[gone[:, 1] > gone[:, 0]]])

    def _band(self, physics: Physics) -> Range | None:
        """Return its band, or None if it is one of a ready-made set, most of which are idle in any run."""
        return None if self.collection or self.rough else band_of_masses(self.mass, physics)

    def settings(self) -> Settings:
        digest = array_hash(self.mass, self.f_max)
        found = {**super().settings(), "file_sha256": self.file_sha256, "curve_sha256": digest}
        return found | {name: value for name in ("collection", "rough") if (value := getattr(self, name))}

    @property
    def title(self) -> str:
        """Its name, as a figure shows it."""
        return catalogue.titles_of([self._record()]).get(self.name, self.name)

    def __repr__(self) -> str:
        return (
            f"<Constraint {self.name!r}: {self.mass[0]:.3g} to {self.mass[-1]:.3g} M_sun, f_max down to "
            f"{self.f_max.min():.3g}, {self.likelihood} at {100 * self.confidence:g}%>"
        )
