"""A list of tables: a column `file`, and one for each parameter."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.records import Settings
from pbhinfer.io.tables.points import PointTable
from pbhinfer.io.text import FilePath, expanded, one_line
from pbhinfer.spectra.tabulated import DECADES_PER_SHARE, Tabulated, row_error
from pbhinfer.tabulation.alignment import Rows, fallen
from pbhinfer.tabulation.domain import Domain, even_scales
from pbhinfer.tabulation.fitting import Fitter
from pbhinfer.tabulation.interpolant import dataset_of, fitted_ends, shared_outputs
from pbhinfer.tabulation.scalars import Scalars

FILE = "file"
RIGID = 1.0  # e-folds; ends whose distances from their peaks differ by less move with those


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


def folder_dataset(path: FilePath, reading: Mapping[str, Any], outputs: Sequence[str]) -> xr.Dataset:
    """Read a list of tables, and return what the file of their family holds."""
    table = PointTable.read(path)
    if (column := file_column(table)) is None:
        raise InputError(
            f"{path} needs a column {FILE!r} that names a table of k and P, and one for each parameter."
        )
    numeric = [name for name in table.names if name != column and table.holds_numbers(name)]
    results = {
        one_of(f"column of numbers in {path}:", name, numeric): table.numbers(name) for name in outputs
    }
    names = [name for name in numeric if name not in results]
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
    if unused := [name for name in table.names if name not in (column, *numeric)]:
        notes.append(f"the text in {', '.join(unused)} is not used")
    _check_ends(spectra, paths)
    domain = Domain(
        np.array([points.min(axis=0), points.max(axis=0)]),
        even_scales(points),
        points,
        points[:0],
        scattered=True,
    )
    ends, own_ends = fitted_ends(domain, spectra)
    fit = Fitter().fit(domain, spectra)
    errors = [row_error(np.log(rows.k), rows.power) for rows in spectra]
    accuracy = fit.accuracy() | {"k_spacing_error": DECADES_PER_SHARE * float(np.quantile(errors, 0.95))}
    record: Settings = {"name": Path(path).name, "parameters": names, "fixed": {}, "reasons": []}
    record |= {"notes": notes, "accuracy": accuracy, "own_outputs": list(results)}
    own = [{name: values[row] for name, values in results.items()} for row in range(len(points))]
    shared = shared_outputs(spectra, own)
    return dataset_of(
        fit,
        domain,
        record | ends,
        {"end": own_ends, "output": Scalars.fit(domain, shared) if shared else None},
    )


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
            "parameter, unless it is among the `outputs`."
        )
    ranks = np.array([np.unique(values, return_inverse=True)[1] for values in points.T], dtype=float)
    if len(names) > 1 and np.linalg.eigvalsh(np.corrcoef(ranks))[0] < 1e-3:
        raise InputError(
            f"{path}: the parameters {', '.join(names)} vary together, so the tables do not tell them apart. "
            "Remove any column that follows from the others, or name it among the `outputs`."
        )


def _check_ends(spectra: Sequence[Rows], paths: Sequence[Path]) -> None:
    """Refuse tables that are cut off while P is high, unless all end at one k, or equally far from their
    peaks."""
    ends = np.log([rows.k[[0, -1]] for rows in spectra])
    centres = np.array([rows.centre_and_height()[0] for rows in spectra])
    for side in (0, -1):
        if np.ptp(ends[:, side]) < 1e-3 or np.ptp(ends[:, side] - centres) < RIGID:
            continue
        for rows, path in zip(spectra, paths, strict=True):
            if rows.power[side] >= fallen(rows.power):
                raise InputError(
                    f"The tables are on different ranges of k, and {one_line(path.name)} ends at "
                    f"{rows.k[side]:.3g} / Mpc, where P is still high. Extend it until P has fallen below "
                    f"{fallen(rows.power):.2g}."
                )
