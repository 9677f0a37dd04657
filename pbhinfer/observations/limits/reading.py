"""From a table to a limit: which columns, which units, and whether it is an upper limit at all."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import Cure, InputError, warn
from pbhinfer.base.numerics import FloatArray, least_of_each, numbers
from pbhinfer.cosmology.masses import MASS, masses_of
from pbhinfer.cosmology.units import BETA_PRIME_TO_F
from pbhinfer.io.tables.columns import Choice, Column, Unit, UnknownLabelError, read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.tables.table import Table
from pbhinfer.io.text import FilePath

_FRACTION = r"(?:f(?:max|lim|dm|ul)?|frac(?:tion)?|abundance|omega/omega|limit|bound|constraint|ul)+"
LIMIT = Axis(
    "f_max",
    ("column", "quantity"),
    "",
    {"f": _FRACTION, "percent": _FRACTION + "/?(?:percent|pct)", "beta_prime": "betaprime(?:limit|bound)?"},
    "pbh bh max lim upper dm cdm dark matter on allowed",
    aside=r"(?<=PBH) ?\((?=[^)]*[A-Z])[A-Za-z -]{3,}\)",  # the name of a halo model or a survey
)

# Without a label, a curve may be beta' if it stays below the first of these, or reaches the second.
SURELY_NOT_F = (1e-9, 1e-14)
# Prose sets no unit, but it can cast doubt on the default.
_DOUBT = r"log[_{]*(?:10)?[\s}({]*f|(?:beta|\u03b2)(?!\s*=)|\bin (?:%|per ?cent)|\bpercent\b|\[%\]|\(%\)"


class Reading(NamedTuple):
    mass: FloatArray  # M_sun, in the file's order
    f_max: FloatArray
    notes: tuple[str, ...]
    table: Table


def read_limit(path: FilePath, choices: tuple[Choice, Choice], units: tuple[Unit, Unit]) -> Reading:
    """An option wins, then the header, then the file's name and the values where they leave no doubt."""
    if Path(path).parent.name == "PowerSpectrum":
        raise InputError(f"{path} is a curve against wavenumber, not a limit on f against mass.")
    try:
        x, y = read_columns(path, MASS, LIMIT, choices, units)
    except UnknownLabelError as error:
        if error.axis is MASS and re.search("mpc|hz", error.label, re.I):
            cure = Cure("A curve against wavenumber or frequency is no limit on f.", *error._options)
            raise InputError(str(error), cure) from None
        raise
    quantity, why_quantity = (y.unit, y.source) if y.unit else _quantity(y)
    mass, why_mass = masses_of(x)
    f_max = y.positive()
    if quantity == "percent":
        f_max = f_max / 100
    elif quantity == "beta_prime":
        f_max = BETA_PRIME_TO_F * f_max / np.sqrt(mass)
    limit = f"{y.logarithm}_{quantity}".lstrip("_")
    note = f"{x.table.describe()}; {why_mass}; {limit} from column {y.number} ({why_quantity})"
    return Reading(mass, f_max, (note,), x.table)


def _quantity(y: Column) -> tuple[str, str]:
    y.refuse_if_prose_has(_DOUBT)
    name = Path(y.table.path).name
    values = y.positive()
    if re.search(r"beta[\W_]*prime", name, re.I) and values.max() < 1e-6:
        return "beta_prime", "from the file's name"
    tiny = values.max() < SURELY_NOT_F[0] or (values.min() < SURELY_NOT_F[1] and values.max() < 1e-3)
    if tiny or re.search(r"beta|(?:^|[\W_])(?:percent|pct)\.\w*$", name, re.I):
        raise y.doubt("nothing in it says what the limit is on, and its name or values leave doubt.")
    if values.max() < 1e-6:
        warn(
            f"{y.table.path} has no labels, and is taken as f although it stays below 1e-6. Set quantity "
            "to be sure."
        )
    return "f", "the default"


def paired(name: str, **columns: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """A limit's masses and values, as two arrays of one length."""
    x, y = (numbers(f"{name}: {label}", values) for label, values in columns.items())
    if x.ndim != 1 or x.shape != y.shape or x.size < 2:
        raise InputError(f"{name}: {' and '.join(columns)} need equal lengths of two or more.")
    return x, y


def single_valued(name: str, mass: FloatArray, f_max: FloatArray) -> tuple[FloatArray, FloatArray, list[str]]:
    """Sort a curve by mass and keep the tighter of repeated masses, or refuse one that doubles back."""
    x = np.log(mass)
    y = np.log(f_max)
    notes = []
    if np.ptp(x) == 0:
        raise InputError(f"{name}: a limit needs two different masses or more.")
    heading = np.sign(np.diff(x))
    turns = np.count_nonzero(np.diff(heading[heading != 0]))
    back = min(np.max(np.maximum.accumulate(x) - x), np.max(x - np.minimum.accumulate(x)))
    if back > 0.1 * np.ptp(x):
        order = np.lexsort((y, x))
        # Rows that are merely out of order get smoother when sorted, and two branches get rougher.
        rougher = np.abs(np.diff(y[order])).sum() > 1.05 * np.abs(np.diff(y)).sum()
        if rougher or (turns <= 2 and abs(x[0] - x[-1]) < 0.1 * np.ptp(x)):
            raise InputError(
                f"{name}: the curve doubles back in mass, so it is a closed contour or several curves, and "
                "not an upper limit. If it outlines an excluded region, keep only its lower branch."
            )
    if back > 0:
        notes.append("rows were sorted by mass")
    kept = least_of_each(x, y)
    if kept.size < x.size:
        notes.append("of repeated masses, the tighter limit was kept")
    return mass[kept], f_max[kept], notes
