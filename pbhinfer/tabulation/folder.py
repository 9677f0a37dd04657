"""A list of tables: a column `file`, and one for each parameter."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.tables.points import PointTable
from pbhinfer.io.text import FilePath, expanded, one_line
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.alignment import Rows

FILE = "file"
MATTERS = 1e-5  # P that must not be cut off, unless it is also below this share of its table's peak:
SHARE = 1e-3


class Folder(NamedTuple):
    """The tables of a list, as they were read.

    Attributes:
        ends: The ln k between which the family holds, less each spectrum's centre if they `move`.
    """

    names: list[str]
    points: FloatArray
    spectra: list[Rows]
    ends: FloatArray
    move: bool
    notes: tuple[str, ...]


def file_column(table: PointTable) -> str | None:
    return next((name for name in table.names if name.lower() == FILE), None)


def listed_paths(table: PointTable, column: str) -> list[Path]:
    """Return the paths in a column, which are relative to the list."""
    at = table.names.index(column)
    if empty := [number for number, row in enumerate(table.rows, 1) if not row[at].strip()]:
        raise InputError(
            f"{table.path}, model {empty[0]}: its {column} is empty. Name a table, or remove the row."
        )
    return [expanded(row[at].strip(), expanded(table.path).parent) for row in table.rows]


def read_folder(path: FilePath, reading: Mapping[str, Any]) -> Folder:
    table = PointTable.read(path)
    if (column := file_column(table)) is None:
        raise InputError(
            f"{path} needs a column {FILE!r} that names a table of k and P, and one for each parameter."
        )
    names = [name for name in table.names if name != column and table.holds_numbers(name)]
    if not names:
        raise InputError(f"{path} has no column of numbers. Add one for each parameter of the tables.")
    points = np.column_stack([table.numbers(name) for name in names])
    for row, problem in table.problems.items():
        raise InputError(f"{path}, model {row + 1}: {problem}")
    paths = listed_paths(table, column)
    _check_points(path, names, points, paths)
    tables = []
    for row, file in enumerate(paths, start=1):
        try:
            tables.append(Tabulated.read(file, **reading))
        except InputError as error:
            raise error._within(f"{path}, model {row}") from None
    spectra = [Rows(one.rows, one.row_power) for one in tables]
    notes = [f"{len(tables)} tables over {', '.join(names)}; the first: {tables[0].notes[0]}"]
    if unused := [name for name in table.names if name not in (column, *names)]:
        notes.append(f"the text in {', '.join(unused)} is not used")
    return Folder(names, points, spectra, *_common_range(spectra, paths), tuple(notes))


def _check_points(path: FilePath, names: list[str], points: FloatArray, paths: Sequence[Path]) -> None:
    for name, values in zip(names, points.T, strict=True):
        if not name.isidentifier() or name == "xi":
            raise InputError(
                f"{path}: a parameter cannot be called {one_line(name)!r}. Use letters, digits and "
                "underscores, and leave xi to the filter. If the column is no parameter, remove it."
            )
        if np.ptp(values) == 0:
            raise InputError(
                f"{path}: {name} never varies, but is {values[0]:g} in every row. Remove its column."
            )
    for what, keys in (("the same parameters", map(tuple, points.tolist())), ("the same file", paths)):
        seen: dict[object, int] = {}
        for row, key in enumerate(keys, start=1):
            if seen.setdefault(key, row) != row:
                raise InputError(f"{path}: the models {seen[key]} and {row} repeat {what}. Keep one of them.")
    if len(points) < (least := 2 * len(names) + 2):
        raise InputError(
            f"{path} has {len(points)} tables, which are too few for the parameters {', '.join(names)}. Give "
            f"at least {least}, and better {15 * len(names)}. Every column of numbers is taken for a "
            "parameter."
        )
    ranks = np.array([np.unique(values, return_inverse=True)[1] for values in points.T], dtype=float)
    if len(names) > 1 and np.linalg.eigvalsh(np.corrcoef(ranks))[0] < 1e-3:
        raise InputError(
            f"{path}: the parameters {', '.join(names)} vary together, so the tables do not tell them apart. "
            "Remove any column that follows from the others."
        )


def _common_range(spectra: Sequence[Rows], paths: Sequence[Path]) -> tuple[FloatArray, bool]:
    """What all tables cover: in k itself, or else about their peaks. It must hold all that forms PBHs."""
    ends = np.log([rows.k[[0, -1]] for rows in spectra])
    if np.ptp(ends, axis=0).max() < 1e-3:
        return np.array([ends[:, 0].max(), ends[:, 1].min()]), False
    high = [np.log(rows.k[rows.power > min(MATTERS, SHARE * rows.power.max())][[0, -1]]) for rows in spectra]
    one, other = (int(pick(ends[:, np.ptp(ends, axis=0).argmax()])) for pick in (np.argmin, np.argmax))
    differ = "The tables are on different ranges of k: " + ", and ".join(
        f"{one_line(paths[i].name)} from {spectra[i].k[0]:.3g} to {spectra[i].k[-1]:.3g}"
        for i in (one, other)
    )
    options = []
    for move in (False, True):
        centres = np.array([[rows.centre_and_height()[0] if move else 0.0] for rows in spectra])
        common = np.array([(ends - centres)[:, 0].max(), (ends - centres)[:, 1].min()])
        if np.all((high - centres - common) * [1, -1] >= -1e-3):
            options.append((common[1] - common[0], common, move))
    if not options:
        raise InputError(
            f"{differ}. P is still high outside what they share. Extend them all until it has fallen."
        )
    _, common, move = max(options, key=lambda option: option[0])
    low, top = np.exp(common)
    warn(
        f"{differ}. Only what they share is used, {low:.3g} to {top:.3g} "
        f"{'times the k of the peak' if move else '/ Mpc'}, and P is taken as zero beyond it, for the waves "
        "and the mu distortion too."
    )
    return common, move
