"""From a table to a limit: which columns, which units, and whether it is an upper limit at all."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, least_of_each
from pbhinfer.cosmology.units import BETA_PRIME_TO_F, SOLAR_MASS_G
from pbhinfer.io.columns import Choice, Column, Unit, read_columns
from pbhinfer.io.header import without_links
from pbhinfer.io.labels import Axis

_IN_SOLAR_MASSES = {"msun": 1.0, "g": 1 / SOLAR_MASS_G, "kg": 1000 / SOLAR_MASS_G}
MASS = Axis(
    "the mass",
    ("x_column", "mass_unit"),
    r"m|mass(?:es)?",
    {  # PBHbounds misspells the first as Muns and Mun
        "msun": r"m?(?:sun|odot)|m(?:uns?|sol(?:ar)?)|solar(?:mass(?:es)?)?",
        "g": r"g|gr|gram(?:me)?s?",
        "kg": r"kg|kilogram(?:me)?s?",
        None: "",
    },
    "pbh bh black hole primordial lens",
    scalable=True,
)
_FRACTION = r"(?:f(?:max|lim|dm|ul)?|frac(?:tion)?|abundance|omega/omega|limit|bound|constraint|ul)+"
LIMIT = Axis(
    "f_max",
    ("column", "quantity"),
    "",
    {"f": _FRACTION, "percent": _FRACTION + "/?(?:percent|pct)", "beta_prime": "betaprime(?:limit|bound)?"},
    "pbh bh max lim upper dm cdm dark matter on allowed",
    aside=r"(?<=PBH) ?\((?=[^)]*[A-Z])[A-Za-z -]{3,}\)",  # the name of a halo model or a survey
)

# No limit in grams or kilograms starts below this: lighter PBHs are gone before nucleosynthesis.
SURELY_SOLAR = 1e5
# Without a label, a curve may be beta' if it stays below the first of these, or reaches the second.
SURELY_NOT_F = (1e-9, 1e-14)
# Prose sets no unit, but it can cast doubt on the default.
_LOG_OF = r"log[_{]*(?:10)?[\s}({]*"
_DOUBTS = {
    "mass_unit": _LOG_OF + r"m(?:ass|\b|_)"
    r"|\bm(?:ass(?:es)?|_?pbh)?\b[\w ]{0,14}(?: in |\[)(?:units of )?"
    r"(?:k?g\b|(?:kilo)?gram|10\b|1e|m?\W?(?:earth|jup|pl)|gev)",
    "quantity": _LOG_OF + r"f|(?:beta|\u03b2)(?!\s*=)|\bin (?:%|per ?cent)|\[%\]|\(%\)",
}


class Reading(NamedTuple):
    mass: FloatArray  # M_sun, in the file's order
    f_max: FloatArray
    notes: tuple[str, ...]
    sha256: str


def read_limit(
    path: str | PathLike[str], choices: tuple[Choice, Choice], units: tuple[Unit, Unit]
) -> Reading:
    """An option wins, then the header, then the file's name and the values where they leave no doubt."""
    if Path(path).parent.name == "PowerSpectrum":
        raise InputError(f"{path} is a curve against wavenumber, not a limit on f against mass.")
    try:
        x, y = read_columns(path, MASS, LIMIT, choices, units)
    except InputError as error:
        if re.search(r"label '[^']*(?:mpc|hz)[^']*' is not understood as the mass", str(error), re.I):
            raise InputError(f"{error} A curve against wavenumber or frequency is no limit on f.") from None
        raise
    quantity, why_quantity = (y.unit, y.source) if y.unit else _quantity(y)
    mass, why_mass = masses_of(x, logarithms=bool(y.logarithm))
    f_max = y.positive()
    if quantity == "percent":
        f_max = f_max / 100
    elif quantity == "beta_prime":
        f_max = BETA_PRIME_TO_F * f_max / np.sqrt(mass)
    limit = f"{y.logarithm}_{quantity}".lstrip("_")
    note = f"{x.table.describe()}; {why_mass}; {limit} from column {y.number} ({why_quantity})"
    return Reading(mass, f_max, (note,), x.table.sha256)


def _refuse_if_prose_disagrees(column: Column) -> None:
    found = re.search(_DOUBTS[column.axis.options[1]], without_links(column.table.header), re.I)
    if found:
        raise column.doubt(f"no label says what {column.axis.what} is in, and a comment says {found[0]!r}.")


def _quantity(y: Column) -> tuple[str, str]:
    _refuse_if_prose_disagrees(y)
    name, values = Path(y.table.path).name, y.positive()
    if re.search(r"beta[\W_]*prime", name, re.I) and values.max() < 1e-6:
        return "beta_prime", "from the file's name"
    tiny = values.max() < SURELY_NOT_F[0] or (values.min() < SURELY_NOT_F[1] and values.max() < 1e-3)
    if tiny or re.search(r"beta|(?:^|[\W_])(?:percent|pct)\.\w*$", name, re.I):
        raise y.doubt("nothing in it says what the limit is on, and its name or values leave doubt.")
    if values.max() < 1e-6:
        warn(
            [
                f"{y.table.path} has no labels, and is taken as f although it stays below 1e-6. Set quantity "
                "to be sure."
            ]
        )
    return "f", "the default"


def masses_of(x: Column, logarithms: bool = False) -> tuple[FloatArray, str]:
    """In M_sun, and a note on how they were read.

    Args:
        logarithms: Whether the other column holds logarithms, so that this one may too.
    """
    unit, source = (x.unit, x.source) if x.unit else _mass_unit(x, logarithms)
    factor = _IN_SOLAR_MASSES[unit] if isinstance(unit, str) else unit
    name = f"{x.logarithm}_{unit}".lstrip("_") if isinstance(unit, str) else f"{unit:g} msun"
    return x.positive() * factor, f"mass from column {x.number} in {name} ({source})"


def _mass_unit(x: Column, logarithms: bool) -> tuple[str, str]:
    _refuse_if_prose_disagrees(x)
    stem = re.findall(r"[a-z]+", Path(x.table.path).stem.lower())
    named = {unit for unit in _IN_SOLAR_MASSES for word in stem if re.fullmatch(MASS.units[unit], word)}
    if x.logarithm or (logarithms and not x.labelled and np.abs(x.values).max() < 60):
        raise x.doubt("the masses may be logarithms, and no unit is given.")
    low, high = x.positive().min(), x.values.max()
    if low < SURELY_SOLAR and high < 1e15 and named <= {"msun"}:
        return "msun", "from the values"
    if len(named) == 1 and low >= SURELY_SOLAR:
        return named.pop(), "from the file's name"
    raise x.doubt(f"no header gives the unit of the masses, and {low:.3g} to {high:.3g} fits more than one.")


def check_solar(name: str, mass: FloatArray) -> None:
    """Refuse masses that can only be grams, and doubt those that are likely to be."""
    if (
        mass.min() >= 1e14 or mass.max() > 1e24
    ):  # no cluster is heavier than the first, nor the universe than the second
        raise InputError(
            f"{name}: masses of {mass.min():.3g} to {mass.max():.3g} M_sun are impossible, and must be "
            "grams. "
            'Divide them by SOLAR_MASS_G, or for a file set mass_unit = "g".'
        )
    if mass.min() >= 1e9:
        warn([f"{name}: every mass is above 1e9 M_sun. If they are grams, divide them by SOLAR_MASS_G."])


def single_valued(name: str, mass: FloatArray, f_max: FloatArray) -> tuple[FloatArray, FloatArray, list[str]]:
    """Sort a curve by mass and keep the tighter of repeated masses, or refuse one that doubles back."""
    x, y, notes = np.log(mass), np.log(f_max), []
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
