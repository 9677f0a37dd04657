"""The masses in a user's table: their label, their unit, and whether they are possible."""

import re
from pathlib import Path

from pbhinfer.base.errors import Cure, InputError, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import MASS_UNITS
from pbhinfer.io.tables.columns import Column
from pbhinfer.io.tables.labels import Axis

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
# No limit in grams or kilograms starts below this: lighter PBHs are gone before nucleosynthesis.
SURELY_SOLAR = 1e5
# Prose sets no unit, but it can cast doubt on the default.
_DOUBT = (
    r"(?<!/d)log[_{]*(?:10)?[\s}({]*m(?:ass|\b|_)|\bm(?:ass(?:es)?|_?pbh)?\b[\w ]{0,14}(?: in |\[)(?:units "
    r"of )?"
    r"(?:k?g\b|(?:kilo)?gram|10\b|1e|m?\W?(?:earth|jup|pl)|gev)"
)


def masses_of(x: Column) -> tuple[FloatArray, str]:
    """Return a column's masses in M_sun, and a note on how they were read."""
    unit, source = (x.unit, x.source) if x.unit else _mass_unit(x)
    factor = MASS_UNITS[unit] if isinstance(unit, str) else unit
    name = f"{x.logarithm}_{unit}".lstrip("_") if isinstance(unit, str) else f"{unit:g} msun"
    return x.positive() * factor, f"mass from column {x.number} in {name} ({source})"


def _mass_unit(x: Column) -> tuple[str, str]:
    if x.logarithm:
        raise x.doubt("the masses are logarithms, and no unit is given.")
    x.refuse_if_prose_has(_DOUBT)
    # The g of fig3g or panel_g names a part of a figure.
    stem = re.sub(
        r"(?:\d|fig(?:ure)?|panel|tab(?:le)?|plot|curve)[\W_]*g(?![a-z])", "", Path(x.table.path).stem.lower()
    )
    named = {
        unit
        for unit in MASS_UNITS
        for word in re.findall(r"(?<![a-z\d])[a-z]+(?![a-z\d])", stem)
        if re.fullmatch(MASS.units[unit], word)
    }
    low, high = x.positive().min(), x.values.max()
    if low < SURELY_SOLAR and high < 1e15 and named <= {"msun"}:
        return "msun", "from the values"
    if len(named) == 1 and low >= SURELY_SOLAR:
        return named.pop(), "from the file's name"
    raise x.doubt(f"no header gives the unit of the masses, and {low:.3g} to {high:.3g} fits more than one.")


def check_solar(name: str, mass: FloatArray) -> None:
    """Refuse masses that can only be grams, and doubt those that are likely to be."""
    # No cluster is heavier than the first of these, nor the universe than the second.
    if mass.min() >= 1e14 or mass.max() > 1e24:
        raise InputError(
            f"{name}: masses of {mass.min():.3g} to {mass.max():.3g} M_sun are impossible, and must be "
            "grams.",
            Cure('Divide them by SOLAR_MASS_G, or for a file set mass_unit = "g".', "mass_unit"),
        )
    if mass.min() >= 1e9:
        warn(f"{name}: every mass is above 1e9 M_sun. If they are grams, divide them by SOLAR_MASS_G.")
