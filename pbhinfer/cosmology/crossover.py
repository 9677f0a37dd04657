"""The QCD crossover: the pressure drops, and peaks that enter the horizon then collapse more easily."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pbhinfer.base.errors import Cure, InputError, warn
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.cosmology.masses import MASS, masses_of
from pbhinfer.cosmology.thermal import standard_horizon_mass
from pbhinfer.io.arguments import arguments_of
from pbhinfer.io.tables.columns import Choice, Unit, read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath, one_line

Table = tuple[tuple[float, ...], tuple[float, ...]]  # horizon masses in M_sun, and ratios
RATIOS = (0.5, 1.5)  # anything else is no modest change of the threshold
UNCHANGED: Table = ((1.0, 10.0), (1.0, 1.0))  # leaves only the Standard Model's horizon mass
AFFECTED = (0.03, 300.0)  # M_sun; PBHs that the crossover makes at least twice as abundant
LN_K = np.arange(-24.0, 93.0, 1 / 256)  # every wavenumber, finely enough for linear interpolation to 1e-6

ENDS = 0.02  # a ratio is within this of 1 far from the crossover


_MASS = replace(MASS, what="the horizon mass", symbol=r"mh?|mass(?:es)?", fillers="horizon")
_THRESHOLD = r"(?:delta|mu|c)(?:c|th|cr|crit)"
_RATIO = Axis(
    "the ratio",
    ("column", "quantity"),
    "",
    {
        "ratio": rf"(?:threshold)?ratio|{_THRESHOLD}/(?:delta|mu|c)(?:c|th)?(?:rad(?:iation)?|rd|0)",
        "threshold": f"threshold|{_THRESHOLD}",
    },
    "collapse",
)


class ReadTable(tuple[tuple[float, ...], tuple[float, ...]]):
    """One that says how its file was read."""

    name: str
    notes: tuple[str, ...]


def read_thresholds(
    path: FilePath,
    *,
    x_column: Choice = None,
    column: Choice = None,
    mass_unit: Unit = None,
    quantity: str | None = None,
) -> ReadTable:
    x, y = read_columns(path, _MASS, _RATIO, (x_column, column), (mass_unit, quantity))
    mass, note = masses_of(x)
    values = y.positive()
    ends = values[[mass.argmin(), mass.argmax()]]
    if not y.unit and np.abs(ends - 1).min() > ENDS:
        raise y.doubt(
            f"it ends at {ends[0]:.3g} and {ends[1]:.3g}, not at 1, so it may hold thresholds and not their "
            "ratios."
        )
    if y.unit == "threshold":
        if abs(ends[0] / ends[1] - 1) > ENDS:
            raise InputError(
                f"{path}: its ends, {ends[0]:.3g} and {ends[1]:.3g}, differ, so the threshold in radiation "
                "is unknown.",
                Cure('Divide the column by that, and set quantity = "ratio".', "quantity"),
            )
        values = values / ends.max()
    table = ReadTable(as_table((mass, values), doubts=False))
    divided = f", divided by its value in radiation, {ends.max():.4g}" if y.unit == "threshold" else ""
    table.name = one_line(Path(path).name)
    table.notes = (f"{x.table.describe()}; {note}; {y.note(y.unit or 'ratio')}{divided}",)
    return table


def as_table(given: Any, doubts: bool = True) -> Table:
    """Return a table of thresholds, given a file, a pair of arrays, or rows of two numbers."""
    if isinstance(given, ReadTable):
        return given
    if isinstance(given, str | PathLike | Mapping):
        options: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"table": given}
        known = list(arguments_of(read_thresholds))[1:]
        if "table" not in options or options.keys() - {"table", *known}:
            raise InputError(
                f'threshold_table takes "FILE", or {{ table = "FILE" }} with any of {", ".join(known)}.'
            )
        return read_thresholds(options.pop("table"), **options)
    array = numbers("threshold_table", given)
    readings = [a for a in (array, array.T) if a.ndim == 2 and len(a) == 2]
    possible = {
        (tuple(np.sort(mass).tolist()), tuple(ratio[np.argsort(mass)].tolist()))
        for mass, ratio in readings
        if 1 < mass.size == np.unique(mass).size
        and np.all((mass > 1e-40) & (mass < 1e24) & (ratio >= RATIOS[0]) & (ratio <= RATIOS[1]))
    }
    if len(possible) != 1:
        raise InputError(
            "threshold_table must be (horizon masses, ratios): two or more different masses in M_sun, and "
            f"for each the threshold over its value in radiation, from {RATIOS[0]} to {RATIOS[1]}."
        )
    table = possible.pop()
    if doubts and min(abs(table[1][end] - 1) for end in (0, -1)) > ENDS:
        warn(
            "threshold_table does not end at 1. It must hold ratios to the threshold in radiation, not "
            "thresholds."
        )
    return table


@cache
def shipped_table() -> Table:
    return as_table(Path(__file__).with_name("qcd_threshold.csv"))


class Crossover:
    """What happens to a peak that enters the horizon at the wavenumber k = 1 / r_m.

    The ratio is interpolated monotonically in ln M_H, and is 1 outside its table.

    Attributes:
        least, most: Of the ratio.
    """

    def __init__(self, table: Table) -> None:
        from scipy.interpolate import PchipInterpolator

        ln_mass = np.log(standard_horizon_mass(np.exp(LN_K)))
        spline = PchipInterpolator(np.log(table[0]), table[1], extrapolate=False)
        ratio = np.nan_to_num(spline(ln_mass), nan=1.0)
        self.least = float(ratio.min())
        self.most = float(ratio.max())
        self._values = ratio, ln_mass + 2 * LN_K
        self._slopes = [np.diff(values) for values in self._values]

    def at(self, ln_k: FloatArray) -> list[FloatArray]:
        """The threshold's ratio, and ln(M_H k^2), which the paper's formula takes to be constant."""
        position = np.clip((ln_k - LN_K[0]) * 256, 0, LN_K.size - 1.001)
        cell = position.astype(np.intp)
        position -= cell
        return [
            v.take(cell) + position * s.take(cell) for v, s in zip(self._values, self._slopes, strict=True)
        ]


crossover = lru_cache(maxsize=8)(Crossover)
