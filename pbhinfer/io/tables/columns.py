"""The one rule by which every reader takes its two columns from a table.

- A column is used if its label is understood, or if an option names it.
- Without labels, a table must have two columns. The reader then checks that their values are possible.
- A label that names something else, or an unknown unit, is never overridden by position.
- Anything in doubt is an error that shows the columns, and names an option that settles it.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhinfer.base.errors import Cure, InputError, one_of, positive, settle
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.tables import labels
from pbhinfer.io.tables.header import declared, without_links
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.tables.table import Table, read_tables
from pbhinfer.io.text import FilePath

Choice = int | str | None  # a column's number, counted from 1, or its label
Unit = str | float | None
LARGEST_LOGARITHM = 60  # of any mass, wavenumber or frequency, in any unit


@dataclass(frozen=True)
class Column:
    """One column, with any logarithm undone.

    Attributes:
        unit: A name among the axis's units, a multiple of the first of them, or None if nothing says.
        source: Where the unit comes from.
        labelled: Whether a label or an option vouches for what it is.
    """

    table: Table
    axis: Axis
    number: int
    values: FloatArray
    unit: Unit
    source: str
    labelled: bool
    logarithm: str = ""

    def note(self, unit: Unit = None, source: str = "") -> str:
        unit = f"{self.logarithm}_{unit or self.unit}".lstrip("_")
        what = self.axis.what.removeprefix("the ")
        return f"{what} from column {self.number} as {unit} ({source or self.source})"

    def doubt(self, reason: str) -> InputError:
        return self.table.doubt(reason, _unit_cure(self.axis))

    def refuse_if_prose_has(self, pattern: str) -> None:
        """Refuse a column without a unit if a comment casts doubt on the default. Prose never sets a unit."""
        if found := re.search(pattern, without_links(self.table.header), re.I):
            raise self.doubt(f"no label says what {self.axis.what} is in, and a comment says {found[0]!r}.")

    def refuse_if_name_has(self, pattern: str) -> None:
        """Refuse a column without a unit if a word in the file's name casts doubt on the default."""
        if found := re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", Path(self.table.path).stem, re.I):
            raise self.doubt(f"no label says what {self.axis.what} is in, and its name says {found[0]!r}.")

    def positive(self, *, or_zero: bool = False) -> FloatArray:
        if (bad := self.values < 0 if or_zero else self.values <= 0).any():
            value = self.values[bad][0]
            _, option = self.axis.options
            unit = self.axis.unit_names[0]
            what = unit if option == "quantity" else "of it"
            cure = f'If the column is log10 {what}, set {option} = "log10_{unit}".'
            cure += "" if value else " Or remove the row."
            raise self.table.error(int(bad.argmax()), f"{self.axis.what} is {value:g}.", Cure(cure, option))
        return self.values


class UnknownLabelError(InputError):
    """A column's label that does not name what the column should hold."""

    label: str
    axis: Axis


def _unit_cure(axis: Axis, before: str = "", after: str = "") -> Cure:
    known = ", ".join(f'"{unit}"' for unit in axis.unit_names)
    number = f", or the unit's size in {axis.unit_names[0]} as a number" if axis.scalable else ""
    text = (
        f'Set {axis.options[1]} = one of {known}{number}. For logarithms, put "log10_" or "ln_" before a '
        f"name.{'' if axis.scalable else ' If it is in none of those, convert the column first.'}"
    )
    return Cure(f"{before} {text} {after}".strip(), axis.options[1])


def _not_understood(table: Table, label: str, axis: Axis, cure: Cure) -> InputError:
    error = table.doubt(f"the label {label!r} is not understood as {axis.what}.", cure, UnknownLabelError)
    settle(error, label=label, axis=axis)
    return error


def read_columns(
    path: FilePath,
    x: Axis,
    y: Axis,
    choices: tuple[Choice, Choice],
    units: tuple[Unit, Unit],
    signed: bool = False,
) -> tuple[Column, Column]:
    """The columns for two axes. `choices` and `units` are the user's options, or None.

    Args:
        signed: Whether y is a measurement, which may be negative, or not finite in a row that is masked.
    """
    tables = read_tables(path, (x, y), choices)
    table, choice = _one_curve(tables, y, choices[1])
    axes = (x, y)
    given = [numbered(table, x, choices[0]), numbered(table, y, choice)]
    found = [number or _by_label(table, axis, given) for axis, number in zip(axes, given, strict=True)]
    if found[0] and found[0] == found[1]:
        raise table.doubt(f"column {found[0]} cannot be both {x.what} and {y.what}.", _column_cure(x, y))
    if None in found:
        found = _by_position(table, axes, found, units)
    first = _column(table, x, found[0], units[0], bool(given[0]))
    second = _column(table, y, found[1], units[1], bool(given[1]), signed)
    if not (first.labelled or second.labelled) and _in_order(second.values) and _shuffled(first.values):
        raise table.doubt(
            f"only column {second.number} is in order, so it may be {x.what}.", _column_cure(x, y)
        )
    if first.number == 1 and not first.labelled and any(table.names) and table.counts_rows():
        raise table.doubt("column 1 has no label, and may only count the rows.", _column_cure(x))
    _refuse_hidden_logarithms(first, second)
    _refuse_a_grid(first, second)
    return first, second


def _refuse_hidden_logarithms(x: Column, y: Column) -> None:
    is_named = x.unit or x.logarithm or labels.meaning(x.table.names[x.number - 1], x.axis)
    if y.logarithm and not is_named and np.abs(x.values).max() < LARGEST_LOGARITHM:
        raise x.doubt(
            f"{y.axis.what} is a logarithm, so {x.axis.what} may be logarithms too, and no unit is given."
        )


def _refuse_a_grid(x: Column, y: Column) -> None:
    """A further column with few values then tells apart several curves, each over much the same x."""
    table = x.table
    size = x.values.size
    ranks = np.unique(x.values, return_inverse=True)[1]
    for number in sorted({*range(1, table.width + 1)} - {x.number, y.number}):
        other = table.loosely(number)
        values, counts = np.unique(other, return_counts=True)
        if not (np.isfinite(other).all() and 1 < values.size <= 0.7 * size):
            continue
        repeats = ranks.max() + 1 <= 0.7 * size and np.unique([ranks, other], axis=1).shape[1] == size
        restarts = np.sum(np.diff(ranks) * np.sign(np.diff(ranks)).sum() < 0) == values.size - 1
        overlap = counts.min() > 2 and all(
            np.ptp(ranks[other == value]) > ranks.max() / 2 for value in values
        )
        if repeats or (restarts and overlap):
            raise table.doubt(
                f"it is a grid over the columns {x.number} and {number}, and no curve against {x.axis.what}.",
                f"Make a table with one row for each value of {x.axis.what}.",
            )


def _column_cure(*axes: Axis) -> Cure:
    each = [f"{axis.options[0]} = the number or label of {axis.what}" for axis in axes]
    return Cure(f"Set {' and '.join(each)}.", *(axis.options[0] for axis in axes))


def _one_curve(tables: list[Table], y: Axis, choice: Choice) -> tuple[Table, Choice]:
    """Return the curve of a file that `choice` names, or else the one that is called observed."""
    if len(tables) == 1:
        return tables[0], None if choice == tables[0].title else choice
    wanted = str(choice or "observed").lower()
    exact = [table for table in tables if table.title.lower() == wanted]
    named = exact or [table for table in tables if wanted in re.findall(r"\w+", table.title.lower())]
    if len(named) == 1 and not isinstance(choice, int):
        return named[0], None
    if isinstance(choice, int) and (
        beside := [t for t in tables if t.offset and t.offset[0] < choice <= t.offset[1]]
    ):
        return beside[0], choice - (beside[0].offset or (0,))[0]
    titles = ", ".join(repr(table.title) for table in tables)
    cure = Cure(f"Set {y.options[0]} = the name of the one to use.", y.options[0])
    raise InputError(f"{tables[0].path} holds {len(tables)} curves: {titles}.", cure)


def numbered(table: Table, axis: Axis, choice: Choice) -> int | None:
    if choice is None:
        return None
    if isinstance(choice, str) and choice.strip().isdecimal() and 1 <= int(choice) <= table.width:
        return int(choice)  # even if another column has this number for its label
    if isinstance(choice, str):
        for same in (str.__eq__, lambda label, text: labels.words(label.split("[")[0]) == labels.words(text)):
            if (
                len(named := [n for n, label in enumerate(table.names, 1) if label and same(label, choice)])
                == 1
            ):
                return named[0]
        choice = int(choice) if choice.strip().isdecimal() else choice
    if isinstance(choice, bool) or not isinstance(choice, int | np.integer) or not 1 <= choice <= table.width:
        raise table.doubt(
            f"{axis.options[0]} = {choice!r} is not one of its columns.",
            Cure("They count from 1.", axis.options[0]),
        )
    return int(choice)


def _by_label(table: Table, axis: Axis, taken: list[int | None]) -> int | None:
    named = [n for n, label in enumerate(table.names, 1) if n not in taken and labels.meaning(label, axis)]
    named = named or [
        n for n, label in enumerate(table.names, 1) if n not in taken and labels.has_unknown_unit(label, axis)
    ]
    observed = [n for n in named if {"observed", "obs"} & set(labels.words(table.names[n - 1]))]
    if len(named := observed or named) > 1:
        raise table.doubt(f"more than one column may be {axis.what}.", _column_cure(axis))
    return named[0] if named else None


def _by_position(
    table: Table, axes: tuple[Axis, Axis], found: list[int | None], units: tuple[Unit, Unit]
) -> list[int | None]:
    """Fill in what no label and no option has, if only one reading is left."""
    free = [number for number in range(1, table.width + 1) if number not in found]
    lettered = {label.strip().lower(): n for n, label in enumerate(table.names, 1) if n in free}
    found = [number or lettered.get(letter) for number, letter in zip(found, "xy", strict=True)]
    free = [number for number in free if number not in found]
    missing = [index for index in (0, 1) if found[index] is None]
    if len(free) > len(missing) > 0 and free[0] == 1 and table.counts_rows():
        if not any(table.names):  # the numbers may also be the masses of several curves
            raise table.doubt(
                "column 1 may only count the rows.", _column_cure(*(axes[index] for index in missing))
            )
        free.remove(1)
    if len(free) > len(missing) and not any(table.names):
        if missing == [0] and free[0] == 1:  # the column of y is given, and the others may be variants of it
            free = [1, *(number for number in free[1:] if table.is_abscissa(number))]
        while len(free) > len(missing) and table.is_padding(free[-1]):
            free.pop()
    elif missing == [0] and free[0] == 1 and not table.names[0]:
        free = [number for number in free if not table.names[number - 1]]
    if missing and len(free) > len(missing):
        wanted = [axes[index] for index in missing]
        what = " or ".join(axis.what for axis in wanted)
        raise table.doubt(f"no label says which column is {what}.", _column_cure(*wanted))
    for index, number in zip(missing, free, strict=False):
        label = table.names[number - 1]
        axis = axes[index]
        if not labels.is_neutral(label) and units[index] is None:
            cure = _unit_cure(axis, f"If column {number} is {axis.what} after all:", "Otherwise convert it.")
            raise _not_understood(table, label, axis, cure)
        found[index] = number
    return found


def _column(
    table: Table, axis: Axis, number: int | None, option: Unit, chosen: bool, signed: bool = False
) -> Column:
    assert number is not None
    label = table.names[number - 1]
    percent = "percent" in axis.units and table.in_percent(number)
    understood = labels.meaning(label, axis)
    unit = None
    logarithm = ""
    source = "the default"
    if option is not None:
        logarithm, unit = _parsed(axis, option)
        source = "as set"
        logarithm = _with_labels_logarithm(table, axis, label, logarithm)
    elif labels.has_unknown_unit(label, axis) and (not chosen or re.search(r"[\[/\d]", label)):
        raise table.doubt(f"the unit in {label!r} is not one that pbhinfer knows.", _unit_cure(axis))
    elif understood:
        unit, logarithm = understood
        source = "from the header"
    elif not labels.is_neutral(label) and (
        labels.names_a_quantity(label) or re.match(r"\W*l(og|n|g)", label, re.I)
    ):
        raise _not_understood(table, label, axis, _unit_cure(axis, "If it is:"))
    if logarithm == "log":
        raise table.doubt(f"{label!r} does not give its base.", _unit_cure(axis))
    if option is None and percent:
        unit = "percent"
        source = "from the cells"
    elif option is None and len(stated := declared(table.header, axis)) > (unit is not None):
        if len(stated) > 1 or unit is not None:
            raise table.doubt(f"the header gives more than one unit of {axis.what}.", _unit_cure(axis))
        stated_logarithm, unit = _parsed(axis, stated.pop())
        source = "from the header"
        logarithm = logarithm or stated_logarithm

    values = table.numbers(number, axis.what, percent_ok=percent, infinite_ok=signed, nan_ok=signed)
    if logarithm:
        ln_values = values * (1 if logarithm == "ln" else np.log(10))
        if (bad := (ln_values > 230) | (ln_values < -1e5)).any():
            raise table.error(
                int(bad.argmax()), f"{axis.what} is {values[bad][0]:g}, too large for a logarithm."
            )
        values = np.exp(values) if logarithm == "ln" else 10**values
    return Column(table, axis, number, values, unit, source, bool(understood or option or chosen), logarithm)


def _with_labels_logarithm(table: Table, axis: Axis, label: str, given: str) -> str:
    """An option that names only a unit does not cancel the logarithm that the label states."""
    found = re.match(r"\W*(log_?\{?10|lg|ln|log)(?![a-z]{3})", label, re.I)
    stated = found[1].lower() if found else ""
    if re.search("10|lg", stated):
        stated = "log10"
    if given and stated in ("log10", "ln") and given != stated:
        raise table.doubt(
            f"{axis.options[1]} says {given}, but the label is {label!r}.",
            Cure("Correct one of them.", axis.options[1]),
        )
    return given or stated


def _parsed(axis: Axis, option: str | float) -> tuple[str, str | float]:
    """The logarithm and the unit that an option gives."""
    name = axis.options[1]
    if axis.scalable and (not isinstance(option, str) or re.fullmatch(r"\d+\.?\d*(?:[eE][+-]?\d+)?", option)):
        return "", positive(name, float(option) if isinstance(option, str) else option)
    found = re.fullmatch(r"(?:(log10|ln)_)?(.*)", str(option), re.S)
    assert found
    spelled = (
        labels.meaning(f"{axis.what.removeprefix('the ')} [{found[2]}]", axis) if axis.scalable else None
    )
    return found[1] or "", (spelled and spelled.unit) or one_of(
        name, found[2], axis.unit_names, any_case=True
    )


def _in_order(values: FloatArray) -> bool:
    return values.size > 3 and bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _shuffled(values: FloatArray) -> bool:
    """Whether it runs a long way in both directions."""
    ranks = np.argsort(np.argsort(values))
    back = min(np.max(np.maximum.accumulate(ranks) - ranks), np.max(ranks - np.minimum.accumulate(ranks)))
    return bool(back > 0.4 * ranks.size)
