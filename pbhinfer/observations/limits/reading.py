"""From a table to a limit: which columns, which units, and whether it is an upper limit at all."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray, least_of_each
from pbhinfer.cosmology.units import BETA_PRIME_TO_F, SOLAR_MASS_G
from pbhinfer.io.table import Table, read_table
from pbhinfer.io.text import printable

_IN_SOLAR_MASSES = {"msun": 1.0, "g": 1 / SOLAR_MASS_G, "kg": 1000 / SOLAR_MASS_G}
MASS_UNITS = (*_IN_SOLAR_MASSES, *(f"log10_{unit}" for unit in _IN_SOLAR_MASSES))
QUANTITIES = ("f", "percent", "log10_f", "beta_prime", "log10_beta_prime")

# No limit in grams or kilograms starts below this: lighter PBHs are gone before nucleosynthesis.
SURELY_SOLAR = 1e5
SURELY_NOT_F = 1e-12  # a curve that stays below this throughout is more likely beta' than f

_UNIT_WORDS = {  # PBHbounds misspells the first as Muns and Mun
    "msun": r"m[\W_]*(?:sun|uns?|sol(?:ar)?|odot|\u2609|\u2299)|solar(?:[\s_-]*mass(?:es)?)?",
    "kg": r"kg|kilogram(?:me)?s?",
    "g": r"g|gr|gram(?:me)?s?",
}
_LOG = r"(?:log[_{]*10|lg|ln|log)(?![a-z]{2})"
_MASS = r"(?:(?<![a-z])m(?:[\W_]*p?bh)?|mass(?:es)?(?:[\W_]*p?bh)?)[}$]*"
_THEN_UNIT = r"(?:\s*(?:$|[\[()/_])|\s+(?:in|k?g|m[\W_]*sun|solar)\b)"
_FRACTION = r"(?<![a-z])(?:f(?:[\W_]*(?:pbh|max|dm))?(?![a-z])|fraction|limit|beta|\u03b2)"


class Reading(NamedTuple):
    mass: FloatArray  # M_sun, in the file's order
    f_max: FloatArray
    notes: tuple[str, ...]
    sha256: str


def read_limit(
    path: str | PathLike[str], mass_unit: str | None, quantity: str | None, column: int | None
) -> Reading:
    """An option wins, then the header, then the file's name and the values where they leave no doubt."""
    table = read_table(path)
    x, y = table.pick(rf"^\W*(?:{_LOG}[\W_]*)?(?:pbh[\W_]*)?{_MASS}{_THEN_UNIT}", _FRACTION, column)
    labels = [table.names[i - 1] if table.names else "" for i in (x, y)]
    if Path(path).parent.name == "PowerSpectrum" or re.search(r"mpc|^\W*k\b|\bhz\b", labels[0], re.I):
        raise InputError(f"{path} is a curve against wavenumber or frequency, not a limit on f against mass.")
    mass, values = table.numbers(x, "the mass"), table.numbers(y, "f_max", percent_ok=True)

    quantity, why_quantity = _quantity(table, labels[1], y, values, quantity)
    mass_unit, why_unit = _mass_unit(table, labels[0], mass, quantity, mass_unit)
    mass = _linear(table, mass, mass_unit, "the mass", 'log10 M, set mass_unit = "log10_msun" or "log10_g"')
    mass = mass * _IN_SOLAR_MASSES[mass_unit.removeprefix("log10_")]
    f_max = _linear(table, values, quantity, "f_max", 'log10 f, set quantity = "log10_f"')
    if quantity == "percent":
        f_max = f_max / 100
    elif quantity.endswith("beta_prime"):
        f_max = BETA_PRIME_TO_F * f_max / np.sqrt(mass)

    notes = [
        f"{len(mass)} rows {table.layout}; mass from column {x} in {mass_unit} ({why_unit}); "
        f"{quantity} from column {y} ({why_quantity})"
    ]
    if table.width > 2 and column is None:
        notes.append(f"it has {table.width} columns; set column to use another")
    return Reading(mass, f_max, tuple(notes), table.sha256)


def _linear(table: Table, values: FloatArray, unit: str, what: str, cure: str) -> FloatArray:
    if unit.startswith("log10"):
        if (bad := np.abs(values) > 100).any():
            raise table.error(int(bad.argmax()), f"{what} is {values[bad][0]:g}, too large for {unit}.")
        return 10**values
    if (bad := values <= 0).any():
        cure = (
            f"If the column is {cure}." if values[bad][0] else f"Remove the row; or if the column is {cure}."
        )
        raise table.error(int(bad.argmax()), f"{what} is {values[bad][0]:g}. {cure}")
    return values


def _log_prefix(table: Table, label: str, subject: str, option: str) -> str:
    """ "log10_" if the header marks the column as a logarithm."""
    text = label if label and re.search(_LOG, label, re.I) else " ".join(table.header)
    found = re.search(rf"(?<![a-z])(log[_{{]*10|lg|ln|log)[\W_]*(?:of\s+)?(?:pbh\s*)?{subject}", text, re.I)
    if found and found[1].lower() in ("ln", "log"):
        raise InputError(
            f"{table.path}: the header says {printable(found[0])!r}. If the base is 10, set {option} to its "
            "log10_ form. Otherwise convert the column."
        )
    return "log10_" if found else ""


def _quantity(
    table: Table, label: str, column: int, values: FloatArray, given: str | None
) -> tuple[str, str]:
    if given is not None:
        one_of("quantity", given, QUANTITIES)
        return given, "as set"
    # Prose may mention anything, so outside the column's own name only a labelled unit counts.
    text = label if re.search(_FRACTION + "|%|percent", label, re.I) else " ".join(table.header)
    prefix = _log_prefix(table, label, r"\\?" + _FRACTION.removeprefix("(?<![a-z])"), "quantity")
    if re.search(r"(?:beta|\u03b2)[\s_^{\\]*(?:'|\u2032|\u2019|prime)", text, re.I):
        return prefix + "beta_prime", "from the header"
    if re.search(r"(?:beta|\u03b2)(?!\s*=)", text, re.I) and not re.search(r"\bf[\W_]*pbh", text, re.I):
        raise InputError(
            f"{table.path}: the header mentions beta. If the column is beta' of Carr et al., set quantity = "
            '"beta_prime"; if it is f, set quantity = "f".'
        )
    percent = r"[\[(/_,]\s*\\?%|\bin\s+%|(?<![\d.])(?<![\d.] )per\s?cent|\bf\w*\s*%|pct"
    if table.in_percent(column) or re.search(percent, text, re.I):
        if prefix:
            raise InputError(f"{table.path}: the column is a logarithm of a percentage. Convert it to f.")
        return "percent", "from the header"
    if prefix or re.search(_FRACTION, label, re.I):
        return prefix + "f", "from the header"
    name = Path(table.path).name
    if re.search(r"beta[\W_]*prime", name, re.I) and values.max() < 1e-6:
        return "beta_prime", "from the file's name"
    if 0 < values.max() < SURELY_NOT_F or re.search(r"beta|percent", name, re.I):
        raise InputError(
            f"{table.path}: nothing in it says what the limit is on, and its name or values leave doubt. "
            'Set quantity = "f", "percent" or "beta_prime".'
        )
    return "f", "the default"


def _units_in(text: str, before: str) -> set[str]:
    return {
        unit
        for unit, words in _UNIT_WORDS.items()
        if re.search(rf"{before}(?:{words})(?![a-z0-9])", text, re.I)
    }


def _mass_unit(
    table: Table, label: str, mass: FloatArray, quantity: str, given: str | None
) -> tuple[str, str]:
    if given is not None:
        spelled = (unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, str(given), re.I))
        one_of("mass_unit", given := next(spelled, given), MASS_UNITS)
        return given, "as set"
    cure = 'Set mass_unit = "msun", "g" or "kg".'
    prefix = _log_prefix(table, label, _MASS.replace("(?<![a-z])", ""), "mass_unit")
    dress = r"[\s\\${]*(?:(?:rm|mathrm|text)[\s{]*)?"
    opening = rf"{_MASS}\s*(?:[\[(/_,:]|\s(?=[a-z])|\s(?:is|are)\s)\s*(?:in[\s_]+(?:units of\s+)?)?{dress}"
    for text in (label, " ".join(table.header[-1:]), " ".join(table.header)):
        units = _units_in(text, opening) or _units_in(text, rf"\bunits?\s*[:=]\s*{dress}")
        if len(units) > 1:
            raise InputError(f"{table.path}: the header names more than one unit of mass. {cure}")
        if units:
            return prefix + units.pop(), "from the header"
        if other := re.search(rf"{_MASS}\s*(?:\[[^\]]+\]|\((?:in\s)?[^)\s]+(?: \w+)?\)|/\s*\w+)", text, re.I):
            raise InputError(
                f"{table.path}: the unit in {printable(other[0])!r} is not one that pbhinfer reads. {cure}"
            )

    named = _units_in(Path(table.path).stem, r"(?<![a-z0-9])")
    if prefix or (quantity.startswith("log10") and np.abs(mass).max() < 60):
        raise InputError(
            f"{table.path}: the masses may be logarithms, and no unit is given. {cure[:-1]}, "
            'or a form such as "log10_g".'
        )
    if mass.min() < SURELY_SOLAR and mass.max() < 1e15 and named <= {"msun"}:
        return "msun", "from the values"
    if len(named) == 1 and mass.min() >= SURELY_SOLAR:
        return named.pop(), "from the file's name"
    raise InputError(
        f"{table.path}: no header gives the unit of the masses, and {mass.min():.3g} to {mass.max():.3g} "
        f"fits more than one. {cure}"
    )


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
