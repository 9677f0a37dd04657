"""Mass functions that users give, with no spectrum behind them."""

from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import Cells, Cumulative, accumulate
from pbhinfer.abundance.result import Abundance, Values
from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import LN10, FloatArray, exponential_pieces, numbers
from pbhinfer.cosmology.evaporation import surviving_share
from pbhinfer.cosmology.masses import MASS, check_solar, masses_of
from pbhinfer.io.tables.columns import read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath, one_line

NODES = 4000  # at least; a limit's end then falls within 0.4% of a width of the right place
REACH = 14.0  # widths of a log-normal; a steep limit can weigh its far tail
NO_TAIL = 1e3  # the slope below the lightest mass
_F = r"(?:f|fraction|psi)"
DENSITY = Axis(
    "the mass function",
    ("column", "quantity"),
    "",
    {
        "per_ln_mass": rf"d{_F}/?dlnm(?:ass)?|{_F}perlnm(?:ass)?|md{_F}/?dm",
        "per_log10_mass": rf"d{_F}/?d(?:log10|lg)m(?:ass)?|{_F}per(?:log10m(?:ass)?|decade|dex)",
        "per_mass": rf"d{_F}/?dm(?:ass)?|{_F}perm(?:ass)?",
        None: rf"{_F}|massfunction",
    },
    "pbh bh",
)


class _Cells(Cells):
    """The mass distribution of a user's table, in which x is ln(M / M_sun)."""

    def mode(self) -> FloatArray:
        return self.centres[[(self.shares / np.diff(self.x)).argmax()]]

    def density(self, x: FloatArray) -> FloatArray:
        if self.shares.size == 1:
            raise InputError("A monochromatic mass function is a single line, and has no density per ln M.")
        inside = (x >= self.x[0] - 1e-12) & (x <= self.x[-1] + 1e-12)
        return np.interp(x, self.centres, self.shares / np.diff(self.x)) * inside

    def cumulative(self) -> Iterator[Cumulative]:
        yield accumulate(self.x, self.shares, 1e-30, NO_TAIL)

    def take(self, rows: FloatArray) -> Self:
        return self


class MassFunction(Abundance):
    """A mass function of your own. It serves wherever an `Abundance` does, and has no `horizon_mass`.

    Args:
        mass: In M_sun, at formation.
        f: The fraction of dark matter per ln M there. It is interpolated log-log, and is zero outside.
    """

    name = "mass function"
    notes: tuple[str, ...] = ()

    def __init__(self, mass: ArrayLike, f: ArrayLike) -> None:
        mass = numbers("mass", mass)
        f = numbers("f", f)
        if mass.ndim != 1 or mass.shape != f.shape or not 1 < mass.size == np.unique(mass).size:
            raise InputError("A mass function needs two or more different masses, and one f for each.")
        if not (np.all(np.isfinite(mass + f) & (mass > 0) & (f >= 0)) and f.any()):
            raise InputError(
                "Every mass must be finite and positive, and f finite, not negative and not all zero."
            )
        x = np.log(np.sort(mass))
        f = f[np.argsort(mass)]
        fine = np.union1d(x, np.linspace(x[0], x[-1], NODES + int(100 * np.ptp(x))))
        cells = exponential_pieces(fine, np.interp(fine, x, np.log(np.where(f > 0, f, 1.0))))
        # No power law reaches zero, so a gap that ends in one is a straight line.
        centres = (fine[:-1] + fine[1:]) / 2
        cells = np.where(np.interp(centres, x, f == 0) > 0, np.interp(centres, x, f) * np.diff(fine), cells)
        self._set(cells.sum(), _Cells(fine, cells / cells.sum()))

    def _set(self, f_tot: float, cells: _Cells) -> Self:
        self._cells = cells
        none = np.zeros(1)
        super().__init__(np.array(np.log(positive("f_tot", f_tot))), np.ones(1), cells, none.copy, none.copy)  # type: ignore[arg-type]
        check_solar("The mass function", np.exp(np.repeat(cells.mode(), 2)))
        return self

    @classmethod
    def log_normal(cls, f_tot: float, mass: float, sigma: float) -> "MassFunction":
        """f(M) is a Gaussian in ln M, centred on `mass` (M_sun), with the standard deviation `sigma`."""
        from scipy.special import ndtr

        if positive("sigma", sigma, or_zero=True) < 1e-6:
            return cls.monochromatic(f_tot, mass)
        if sigma > 10:
            raise InputError(f"sigma is the width in ln M and must be at most 10, but it is {sigma:g}.")
        z = np.linspace(0, REACH, NODES)
        z = np.append(-z[:0:-1], z) + z[1] / 2  # the centre is that of a cell
        shares = np.abs(np.diff(ndtr(-np.abs(z))))
        shares[NODES - 2] = 1 - shares.sum() + shares[NODES - 2]
        return cls.__new__(cls)._set(f_tot, _Cells(np.log(positive("mass", mass)) + sigma * z, shares))

    @classmethod
    def monochromatic(cls, f_tot: float, mass: float) -> "MassFunction":
        """Every PBH has this mass, in M_sun."""
        edges = np.log(positive("mass", mass)) + np.array([-1e-9, 1e-9])
        return cls.__new__(cls)._set(f_tot, _Cells(edges, np.ones(1)))

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        quantity: str | None = None,
        mass_unit: str | float | None = None,
        column: int | str | None = None,
        x_column: int | str | None = None,
    ) -> "MassFunction":
        """Read a text or numpy file. The other options are those of `Constraint.read`.

        Args:
            quantity: "per_ln_mass", "per_log10_mass", or "per_mass" in the unit of the file's masses. It is
                needed unless the label says which, as in "df/dlnM" or "df/dM".
        """
        x, y = read_columns(path, MASS, DENSITY, (x_column, column), (mass_unit, quantity))
        if y.unit is None:
            raise y.doubt("nothing says whether the mass function is per ln M or per M.")
        mass, note = masses_of(x)
        factor = {"per_ln_mass": 1.0, "per_log10_mass": 1 / LN10, "per_mass": x.values}[str(y.unit)]
        try:
            found = cls(mass, y.positive(or_zero=True) * factor)
        except InputError as error:
            raise error._within(path) from None
        found.name = one_line(Path(path).stem)
        found.notes = (f"{x.table.describe()}; {note}; {y.note()}",)
        return found

    def with_f_tot(self, f_tot: float) -> Self:
        """The same shape with another abundance."""
        other = copy(self)
        vars(other).pop("f_today", None)
        return other._set(f_tot, self._cells)

    def nodes(self) -> tuple[FloatArray, FloatArray]:
        return self._cells.centres, self._cells.shares

    def _surviving(self) -> FloatArray:
        share = self._cells.shares @ surviving_share(np.exp(self._cells.centres))
        return np.array([self.f_tot * min(share, 1.0)])

    @property
    def horizon_mass(self) -> Values:
        return np.nan

    @property
    def past_turnover(self) -> Values:
        return False

    def __repr__(self) -> str:
        return super().__repr__().replace("Abundance", "MassFunction")
