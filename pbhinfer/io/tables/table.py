"""From a user's file to its tables of cells."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.tables import arrays, layout
from pbhinfer.io.tables.header import labels_in
from pbhinfer.io.tables.labels import Axis, meaning
from pbhinfer.io.text import FilePath, as_text, one_line, printable, read_bytes

MOST_SHOWN = 12  # columns, in a message
SHORTEST_ROW = 6  # two rows with fewer cells are two points
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """The cells of a file, and what its text says about them. Columns count from 1."""

    path: str
    sha256: str
    layout: str
    header: list[str]  # the titles and comments above the data
    names: list[str]  # the label of each column, which may be empty
    lines: list[int]
    cells: list[list[str]]
    title: str = ""  # among several curves in one file
    offset: tuple[int, int] | None = None  # which of the file's columns it has, if others stand beside it

    @property
    def width(self) -> int:
        return len(self.cells[0])

    def error(self, row: int, message: str, cure: str = "") -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}", cure)

    def doubt(self, reason: str, cure: str, kind: type[InputError] = InputError) -> InputError:
        """An error that shows the columns."""
        shown = [
            (f"{n} {one_line(name)[:40]!r}" if name else str(n)) + f" ({first[:12]} to {last[:12]})"
            for n, (name, first, last) in enumerate(zip(self.names, *self._ends(), strict=True), 1)
        ]
        more = f", and {len(shown) - MOST_SHOWN} more" if len(shown) > MOST_SHOWN else ""
        columns = ", ".join(shown[:MOST_SHOWN]) + more
        return kind(f"{self.path}: {reason} Its columns are: {columns}.", cure)

    def _ends(self) -> list[list[str]]:
        """Return each column's least and largest number, or its first and last text."""
        ends = []
        for number in range(1, self.width + 1):
            values = self.loosely(number)
            texts = [one_line(self.cells[row][number - 1]) for row in (0, -1)]
            known = values[~np.isnan(values)]
            ends.append([f"{known.min():.3g}", f"{known.max():.3g}"] if known.size else texts)
        return [list(side) for side in zip(*ends, strict=True)]

    def sources(self) -> tuple[str, ...]:
        """The arXiv numbers and DOIs that its header states."""
        text = "\n".join(self.header)
        numbers = re.findall(r"arxiv(?:\.org/(?:abs|pdf)/|:\s?)(\d{4}\.\d{4,5}|[a-z-]+/\d{7})", text, re.I)
        dois = re.findall(r"\b10\.\d{4,9}/[\w./()-]*\w", text)
        return tuple(
            dict.fromkeys([*(f"arXiv:{number}" for number in numbers), *(f"doi:{doi}" for doi in dois)])
        )

    def describe(self) -> str:
        return f"{len(self.lines)} rows {self.layout}" + (f", the curve {self.title!r}" if self.title else "")

    def loosely(self, column: int) -> FloatArray:
        return np.array([layout.number(row[column - 1]) for row in self.cells], dtype=float)

    def is_padding(self, column: int) -> bool:
        """Whether it is text, or one constant above 1. Neither is a spectrum, a window or a limit."""
        values = self.loosely(column)
        return bool(np.isnan(values).all() or (values[0] > 1 and np.ptp(values) == 0))

    def is_abscissa(self, column: int) -> bool:
        """Whether it is in order and stays above 1, as a wavenumber, a frequency or a mass in grams may."""
        values = self.loosely(column)
        monotonic = abs(np.sign(np.diff(values)).sum()) == values.size - 1
        return bool(values.min() > 1 and monotonic and values.max() > 1e4)

    def counts_rows(self) -> bool:
        """Whether column 1 is an index, as pandas writes: whole numbers in a row, or any under no label."""
        values = self.loosely(1)
        label = self.names[0].strip().lower()
        if not (np.all(values == np.round(values)) and (not label or label.startswith("unnamed"))):
            return False
        as_written = all(row[0].isdecimal() for row in self.cells)
        return bool(
            np.all(np.diff(values) == 1) or (as_written and any(self.names[1:]) and values.max() < 1e6)
        )

    def in_percent(self, column: int) -> bool:
        """Whether the cells carry a percent sign."""
        marked = [row[column - 1].endswith("%") for row in self.cells]
        if any(marked) and not all(marked):
            raise self.error(marked.index(not marked[0]), "only some values carry a percent sign.")
        return marked[0]

    def numbers(
        self,
        column: int,
        what: str,
        *,
        percent_ok: bool = False,
        infinite_ok: bool = False,
        nan_ok: bool = False,
    ) -> FloatArray:
        """Return one column, every cell of which must be a finite number."""
        cells = [row[column - 1] for row in self.cells]
        usable = [cell if percent_ok or "%" not in cell else "" for cell in cells]
        values = np.array([layout.number(cell) for cell in usable], dtype=float)
        bad = np.nonzero(np.where(np.isnan(values), not nan_ok, np.isinf(values) & (not infinite_ok)))[0]
        if bad.size:
            cell = printable(cells[bad[0]][:40])
            problem = f"{cell!r}, which is not a finite number" if cell else "missing"
            raise self.error(bad[0], f"{what} (column {column}) is {problem}. Correct or remove the row.")
        return values


def read_tables(
    path: FilePath, axes: Sequence[Axis], choices: Sequence[object] = (None, None)
) -> list[Table]:
    """A file's curves, each of two or more columns. Anything that could be read in two ways is an error.

    Args:
        axes: What the labels are expected to name.
        choices: The columns that the user has named. Without any, two long rows are two columns.
    """
    raw = read_bytes(path)
    sha256 = hashlib.sha256(raw).hexdigest()
    if arrays.is_numpy(raw):
        found, remarks = arrays.columns_of(path, raw, choices)
        names, columns = zip(*found, strict=True)
        cells = [list(map(repr, row)) for row in np.transpose(columns).astype(float).tolist()]
        numbers = [*range(1, len(cells) + 1)]
        return [Table(str(path), sha256, "of numpy arrays", remarks, list(names), numbers, cells)]
    lines, body = layout.lines_of(layout.as_plain_table(as_text(path, raw), axes[0].starts_at_zero))
    blocks = _blocks(lines, body, axes)
    tables = list[Table]()
    for index, (first, rows) in enumerate(blocks):
        table = _table(path, sha256, lines[first:], first, rows, axes)
        if len(blocks) > 1:
            titles = [
                line
                for line in table.header
                if line.strip(" :,") and not set(table.names) <= set(_split(line))
            ]
            title = " ".join(_split(titles[-1].lstrip(": "))) if titles else f"block {index + 1}"
            table = replace(
                table,
                title=one_line(title),
                names=table.names
                if any(table.names) or not tables or tables[0].width != table.width
                else tables[0].names,
            )
        tables += _side_by_side(table)
    return [
        _transposed(table, axes) if all(choice is None for choice in choices) else table for table in tables
    ]


def _split(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split(r"[,;\t]", line) if cell.strip(' "')]


def _first_row(body: list[tuple[int, str]], abscissa: Axis) -> int:
    """A line such as "mass,0.95,0.68" is a header, although most of it is numbers."""
    for index, (_, line) in enumerate(body):
        if layout.is_data(line) and not meaning(re.split(r'[\s;,|"]+', line.lstrip('"'))[0], abscissa):
            return index
    return len(body)


def _blocks(
    lines: list[str], body: list[tuple[int, str]], axes: Sequence[Axis]
) -> list[tuple[int, list[tuple[int, str]]]]:
    """A new curve starts at a repeated header row, or after a comment if the first column starts again.

    Returns:
        For each, the lines before its header, and its rows.
    """
    start = _first_row(body, axes[0])
    heading = body[start - 1][1] if start else None
    blocks = [(0, body[: start + 1])]
    begin = start

    def first(index: int) -> float:
        return layout.number(re.split(r'[\s;,|"]+', body[index][1].lstrip('"'))[0]) or 0.0

    for index in range(start + 1, len(body)):
        (before, _), (number, line) = body[index - 1 : index + 1]
        commented = number > before + 1 and any(text.strip(' \t,;"') for text in lines[before : number - 1])
        again = (
            commented
            and index > begin + 1
            and (first(index) - first(index - 1)) * (first(index - 1) - first(begin)) < 0
        )
        if line == heading or (
            again and abs(first(index) - first(begin)) < abs(first(index) - first(index - 1))
        ):
            blocks.append((before, []))
            begin = index + (line == heading)
        blocks[-1][1].append((number, line))
    return blocks


def _table(
    path: FilePath,
    sha256: str,
    lines: list[str],
    skipped: int,
    body: list[tuple[int, str]],
    axes: Sequence[Axis],
) -> Table:
    start = _first_row(body, axes[0])
    numbers = [number for number, _ in body[start:]]
    rows = [line for _, line in body[start:]]
    separator = layout.separator_of(rows) if rows else None
    cells = layout.split(rows, separator)
    if len(cells) < 2 or len(cells[0]) < 2:
        raise InputError(f"{path} holds no table: it needs two or more rows of two or more numbers.")

    width = len(cells[0])
    if cells[0] == [str(len(cells) - 1), str(width)]:
        raise InputError(
            f"{path}, line {numbers[0]}: this may count the rows and the columns. If so, start the line with "
            "#. If it is a row, write its numbers with decimal points."
        )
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

    above = (line for line in lines[: numbers[0] - 1 - skipped] if line.strip(' \t,;"#'))
    header = [line.strip(" \f").lstrip("#%!/").strip(" ") for line in above]
    names = labels_in(header, separator, width, axes)
    described = f"separated by {layout.SEPARATORS[separator]}"
    if any("," in cell for row in cells for cell in row):
        cells = _with_decimal_points(path, numbers, cells)
        described = described + ", with decimal commas"
    if separator == "," and width > 2 and not any(names) and _may_be_split_decimals(cells):
        raise InputError(f"{path}: commas may be decimal marks or separators. Separate with semicolons.")
    return Table(str(path), sha256, described, header, names, numbers, cells)


def _side_by_side(table: Table) -> list[Table]:
    """WebPlotDigitizer writes each curve as a pair of columns X and Y, under its name."""
    count = table.width // 2
    if [name.lower() for name in table.names] != ["x", "y"] * count or count < 2:
        return [table]
    titles = _split(table.header[-2]) if len(table.header) > 1 else []
    curves = []
    for index, title in enumerate(
        titles if len(titles) == count else (f"curve {n + 1}" for n in range(count))
    ):
        pair = slice(2 * index, 2 * index + 2)
        rows = [
            (line, row[pair]) for line, row in zip(table.lines, table.cells, strict=True) if any(row[pair])
        ]
        parts: dict[str, Any] = {"lines": [line for line, _ in rows], "cells": [cells for _, cells in rows]}
        curves.append(
            replace(table, names=["x", "y"], title=one_line(title), offset=(pair.start, pair.stop), **parts)
        )
    return curves


def _transposed(table: Table, axes: Sequence[Axis]) -> Table:
    """What `savetxt(path, (x, y))` wrote."""
    if len(table.cells) != 2 or table.width < SHORTEST_ROW or any(table.names):
        return table
    cells = [list(pair) for pair in zip(*table.cells, strict=True)]
    layout = f"written across two lines, {table.layout}"
    names = labels_in(table.header, None, 2, axes)
    lines = table.lines[:1] * len(cells)
    return replace(table, layout=layout, names=names, lines=lines, cells=cells)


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
