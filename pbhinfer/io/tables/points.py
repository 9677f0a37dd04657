"""A table of models: a row of names, and then one model in each row. Its cells are kept as text."""

import csv
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.tables import layout
from pbhinfer.io.text import FilePath, expanded, one_line, read_text


def _header(lines: list[str], filled: list[int]) -> int:
    """The line of the names. Titles above it have fewer cells than it and the first model have."""

    def cells(index: int) -> list[str]:
        return [cell for cell in re.split(r"[,;\t]" if marked else r"\s+", lines[index]) if cell.strip()]

    marked = bool(filled and re.search(r"[,;\t]", lines[filled[-1]]))
    width = max(map(len, map(cells, filled[-5:])), default=0)
    for index in filled[:-1]:
        if layout.is_data(lines[index]):
            break
        if len(cells(index)) == width or (marked and len(cells(index)) > width / 2 and len(cells(index)) > 2):
            return index
    return filled[0] if filled else 0


@dataclass(frozen=True)
class PointTable:
    """A user's table with one model in each row, kept as text so that it can be written out again.

    Attributes:
        problems: By row, what is wrong with it. `numbers` adds to them.
    """

    path: str
    names: list[str]
    rows: list[list[str]]
    problems: dict[int, str]
    decimal_commas: bool

    @classmethod
    def read(cls, path: FilePath) -> "PointTable":
        lines = read_text(path)[0].split("\n")
        stated = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].rstrip(" "))  # Excel's
        lines = lines[bool(stated) :]
        filled = [
            i for i, line in enumerate(lines) if line.strip(" ,;\t") and not line.lstrip().startswith("#")
        ]
        start = _header(lines, filled)
        commented = start and layout.is_data(lines[start])  # numpy writes the names as a comment
        body = [lines[start - 1].lstrip("# "), *lines[start:]] if commented else lines[start:] or [""]
        separator = stated[1] if stated else next((mark for mark in ";\t," if mark in body[0]), None)
        try:
            cells = list(
                csv.reader(body, delimiter=separator, skipinitialspace=True)
                if separator
                else map(str.split, body)
            )
        except csv.Error as error:
            raise InputError(f"{path} is not a table: {error}.") from None
        names, *rows = (row for row in cells if any(map(str.strip, row)) and not row[0].startswith("# "))
        names = [name.strip() for name in names]
        if not rows or all(layout.number(name) is not None for name in names) or len(set(names)) < len(names):
            raise InputError(
                f"{path} needs a first row with a different name for each column, and then a row for each "
                "model."
            )
        lengths = {index: len(row) for index, row in enumerate(rows) if len(row) != len(names)}
        problems = {i: f"The row has {n} cells, and the header {len(names)}." for i, n in lengths.items()}
        for index in problems:
            rows[index] = [*rows[index], *[""] * len(names)][: len(names)]
        return cls(str(path), names, rows, problems, separator == ";")

    @classmethod
    def of_folder(cls, folder: FilePath, but: FilePath | None) -> "PointTable":
        """Return a list with the column `file`, of every file in a folder but hidden ones and one other."""
        folder = expanded(folder).resolve()
        left_out = but and expanded(but).resolve()
        files = sorted(path for path in folder.iterdir() if path.is_file() and path != left_out)
        if not (rows := [[f"{folder.name}/{path.name}"] for path in files if not path.name.startswith(".")]):
            raise InputError(f"{folder} holds no tables.")
        return cls(str(folder), ["file"], rows, {}, False)

    def spelled_as(self, known: Collection[str]) -> "PointTable":
        """Return the table with each column renamed that differs from one parameter only in its capitals."""
        absent = [name for name in known if name not in self.names]
        lower = [name.lower() for name in self.names]

        def own(name: str) -> str:
            same = [other for other in absent if other.lower() == name.lower()]
            return same[0] if len(same) == 1 == lower.count(name.lower()) and name not in known else name

        return replace(self, names=[*map(own, self.names)])

    def refuse_near_misses(self, known: Iterable[str]) -> None:
        """A column that is almost a parameter's name would otherwise be carried along unused."""
        unused = {name.lower().replace("_", ""): name for name in known if name not in self.names}
        for name in self.names:
            plain = name.split("[")[0].strip().lower().replace("_", "")
            if name not in known and (close := get_close_matches(plain, unused, 1, 0.85)):
                raise InputError(
                    f"{self.path}: the column {one_line(name)!r} is no parameter. Call it "
                    f"{unused[close[0]]}, or something else."
                )

    def _cells(self, name: str) -> list[str]:
        at = self.names.index(name)
        return [row[at].replace(",", ".") if self.decimal_commas else row[at] for row in self.rows]

    def holds_numbers(self, name: str) -> bool:
        return any(layout.number(cell) is not None for cell in self._cells(name))

    def numbers(self, name: str) -> FloatArray:
        """Return one column. A cell that is no number becomes NaN, and its row gets a problem."""
        cells = self._cells(name)
        values = np.array([None if "%" in cell else layout.number(cell) for cell in cells], dtype=float)
        for index in np.nonzero(~np.isfinite(values))[0].tolist():
            self.problems.setdefault(index, f"{name} is {cells[index][:40]!r}, which is not a finite number.")
        values[list(self.problems)] = np.nan
        return values
