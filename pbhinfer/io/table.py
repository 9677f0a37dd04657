"""The one reader of users' tables: limits, spectra and windows."""

import re
from dataclasses import dataclass
from os import PathLike

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io import layout
from pbhinfer.io.text import printable, read_text

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """The cells of a file, and what its text says about them. Columns count from 1."""

    path: str
    sha256: str
    layout: str
    header: list[str]  # the titles and comments above the data
    names: list[str]  # one for each column, or none
    lines: list[int]
    cells: list[list[str]]

    @property
    def width(self) -> int:
        return len(self.cells[0])

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def in_percent(self, column: int) -> bool:
        """Whether the cells carry a percent sign."""
        marked = [row[column - 1].endswith("%") for row in self.cells]
        if any(marked) and not all(marked):
            raise self.error(marked.index(not marked[0]), "only some values carry a percent sign.")
        return marked[0]

    def numbers(self, column: int, what: str, *, percent_ok: bool = False) -> FloatArray:
        """One column, every cell of which must be a finite number."""
        cells = [row[column - 1] for row in self.cells]
        values = np.array(
            [layout.number(cell if percent_ok or "%" not in cell else "") for cell in cells], dtype=float
        )
        bad = np.nonzero(~np.isfinite(values))[0]
        if bad.size:
            cell = printable(cells[bad[0]][:40])
            problem = f"{cell!r}, which is not a finite number" if cell else "missing"
            raise self.error(bad[0], f"{what} (column {column}) is {problem}. Correct or remove the row.")
        return values

    def pick(self, first: str, second: str, column: int | None) -> tuple[int, int]:
        """The columns of x and y: by `column`, then by names that match the patterns, then by position."""
        if column is not None and not (isinstance(column, int) and 1 <= column <= self.width):
            raise InputError(
                f"{self.path} has {self.width} columns, counted from 1, so column = {column} is none."
            )
        named_x = [i for i, name in enumerate(self.names, 1) if re.search(first, name, re.I)]
        x = named_x[0] if named_x else 2 if self._has_row_numbers() else 1
        if column == x:
            raise InputError(f"{self.path}: column {x} holds the abscissa. Columns count from 1.")
        named_y = [i for i, name in enumerate(self.names, 1) if i != x and re.search(second, name, re.I)]
        return x, column or (named_y[0] if named_y else x + 1 if x < self.width else x - 1)

    def _has_row_numbers(self) -> bool:
        first = [row[0] for row in self.cells]
        if self.width < 3 or first not in ([str(i + start) for i in range(len(first))] for start in (0, 1)):
            return False
        if self.names and re.fullmatch(r"|index|row|id|n|i|no\.?|#|unnamed.*", self.names[0], re.I):
            return True
        raise InputError(
            f"{self.path}: column 1 counts {first[0]}, {first[1]}, ... and may be row numbers. "
            "Remove it, or add a header row that names the columns."
        )


def read_table(path: str | PathLike[str]) -> Table:
    """Read a table of two or more columns. Anything that could be read in two ways is an error."""
    text, sha256 = read_text(path)
    lines, body = layout.lines_of(text)
    start = next((i for i, (_, line) in enumerate(body) if layout.is_data(line)), len(body))
    numbers, rows = [number for number, _ in body[start:]], [line for _, line in body[start:]]
    separator = layout.separator_of(rows) if rows else None
    cells = layout.split(rows, separator)
    if len(cells) < 2 or len(cells[0]) < 2:
        raise InputError(f"{path} holds no table: it needs two or more rows of two or more numbers.")

    width = len(cells[0])
    for number, line in body[:start]:
        if layout.is_damaged_row(layout.split([line], separator)[0], width):
            raise InputError(
                f"{path}, line {number}: {printable(line[:60])!r} is not a row of numbers. "
                "Correct it, or start the line with # if it is a title."
            )
    for number, row in zip(numbers, cells, strict=True):
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}: {len(row)} columns, but line {numbers[0]} has {width}. "
                "Correct the row, or start the line with # if it is a comment."
            )

    above = (line for line in lines[: numbers[0] - 1] if line.strip(' \t,;"#'))
    header = [line.strip().lstrip("#%!/").strip() for line in above]
    names = layout.column_names(header[-1], separator, width) if header else []
    described = f"separated by {layout.SEPARATORS[separator]}"
    if any("," in cell for row in cells for cell in row):
        cells, described = _with_decimal_points(path, numbers, cells), described + ", with decimal commas"
    if separator == "," and width > 2 and not names and _may_be_split_decimals(cells):
        raise InputError(f"{path}: commas may be decimal marks or separators. Separate with semicolons.")
    return Table(str(path), sha256, described, header, names, numbers, cells)


def _may_be_split_decimals(cells: list[list[str]]) -> bool:
    """Whether "1,5,2,5e-3" could be two numbers."""
    if any("." in cell for row in cells for cell in row):
        return False
    return all(any(cell.lstrip("+-").isdigit() for cell in row[:-1]) for row in cells)


def _with_decimal_points(path: object, numbers: list[int], cells: list[list[str]]) -> list[list[str]]:
    flat = [(number, cell) for number, row in zip(numbers, cells, strict=True) for cell in row]
    commas = [(number, cell) for number, cell in flat if layout.DECIMAL_COMMA.fullmatch(cell)]
    points = any("." in cell and layout.number(cell) is not None for _, cell in flat)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} may be a decimal mark or may group "
            "thousands. Write every number with the same decimal mark, and without grouping."
        )
    return [[cell.replace(",", ".") for cell in row] for row in cells]
