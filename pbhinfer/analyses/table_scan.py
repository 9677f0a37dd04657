"""A run's limits against a table of models."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pbhinfer.analyses.demands import Rows
from pbhinfer.analyses.model_finding import choose_model
from pbhinfer.analyses.runs import Run
from pbhinfer.analyses.scanning import Scan, scan_one
from pbhinfer.analyses.verdicts import Verdicts
from pbhinfer.base.cautions import Caution, briefs_by_row, spelled_rows
from pbhinfer.base.errors import InputError, finite, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.progress import Progress
from pbhinfer.cosmology.physics import Physics
from pbhinfer.inference.alternatives import listed
from pbhinfer.io.csv_file import write_csv
from pbhinfer.io.tables.points import PointTable
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.family import Family
from pbhinfer.tabulation.folder import FILE, file_column, listed_paths
from pbhinfer.tabulation.listed import ROW, Listed

ADDED = ("log10_f_tot", "peak_mass", "ratio", "binding", "excluded", "problem")
# They stand last. Where the table has a column of the same name, they get SCANNED in front of theirs.
LATER, SCANNED = ("untested_share", "status", "cautions"), "scan_"
_STAND_INS = {"frequency": "k_star", "height": "amplitude"}
_SETTINGS = {"window", "method", *(item.name for item in fields(Physics))}


def scan_table(
    run: Run,
    table: PointTable,
    parameters: Mapping[str, float],
    reading: Mapping[str, object],
    firas: bool,
    executor: Executor | None,
    progress: Progress,
) -> Scan:
    given = {name: finite(name, value) for name, value in parameters.items()}
    if run.xi is not None and "xi" in (*given, *map(str.lower, table.names)):
        raise InputError("xi is given both for this theory and for the scan. Leave one out.")
    table = table.spelled_as([*run.choice.family.parameters, *OWN_PARAMETERS, *_SETTINGS, *_STAND_INS])
    if taken := set(ADDED) & set(table.names):
        raise InputError(f"{table.path} has a column {min(taken)}, which scan adds. Rename or remove it.")
    if twice := given.keys() & set(table.names):
        raise InputError(f"{min(twice)} is both a column and an option. Leave one out.")
    limits = run.upper_limits(given)
    given = run.without_marginalised(given)
    choice = run.choice.accepting([*given, *filter(table.holds_numbers, table.names)])
    if files := _files(table, run, given):
        family = Listed(listed_paths(table, files), reading)
        choice = replace(choice, named_family=family)
        columns = {name: table.numbers(name) for name in table.names if name in OWN_PARAMETERS}
        fixed = {
            name: value for name, value in run.fixed([*given, *columns]).items() if name in OWN_PARAMETERS
        }
        values: dict[str, Any] = {**fixed, **given, **columns, ROW: np.arange(len(table.rows), dtype=float)}
        _refuse_settings(table)
        columns[files] = values[ROW]
    else:
        if reading:
            raise InputError(f"`reading` is for the tables of a column {FILE!r}, and this scan reads none.")
        columns = _columns(table, choice.family)
        values = {**run.fixed([*given, *columns]), **given, **columns}
    choice.family.complete(values, values)
    model, _ = choose_model(choice, Rows(values), executor, progress)
    found = scan_one(model, limits, firas, executor, progress, values)

    problems = [table.problems.get(index, text) for index, text in enumerate(found.problem.tolist())]
    if failed := [row for row, text in enumerate(problems) if text]:
        fact = f"{len(failed)} rows have no result ({spelled_rows(failed)}). The first: {problems[failed[0]]}"
        caution = Caution(fact, brief="no result").about(np.array(failed))
        warn(caution)
        found = replace(found, warnings=(*found.warnings, caution))
    note = (
        f"{Path(table.path).name}: {len(table.rows)} rows; parameters from the columns {', '.join(columns)}"
    )
    if files and (read := family.how_read()):
        note += f"; the first table: {read}"
    if carried := [name for name in table.names if name not in columns]:
        note += f"; only carried along: {', '.join(carried)}"
    return replace(found, problem=np.array(problems, dtype=object), notes=(f"{note}.",))


def _files(table: PointTable, run: Run, given: Mapping[str, object]) -> str | None:
    """The column that names each row's spectrum, unless the run has a family that the rows are points of."""
    named = {*table.names, *given, *run.model_priors}
    if run.choice.named_family or run.choice.emulator or run.choice.family.parameters.keys() <= named:
        return None
    return file_column(table)


def _refuse_settings(table: PointTable) -> None:
    if settings := [name for name in table.names if name in _SETTINGS and name not in OWN_PARAMETERS]:
        raise InputError(
            f"{table.path}: the column {min(settings)} would be carried along, and not applied. Remove it "
            "and use the option, or rename it."
        )


def _columns(table: PointTable, family: Family) -> dict[str, FloatArray]:
    """Return the columns that are parameters. Any other that seems meant to act is refused."""
    known = [*family.parameters, *OWN_PARAMETERS]
    table.refuse_near_misses(known)
    for name in table.names:
        if name in known:
            continue
        if name in family.arguments:
            raise InputError(
                f"{table.path}: {name} is an argument of the spectrum {family.name}, but the column does "
                "not hold numbers, so it cannot be applied. Remove it, and set that argument in the function."
            )
        if name in _SETTINGS or _STAND_INS.get(name, name) not in table.names:
            cure = (
                "Remove it and use the option" if name in _SETTINGS else f"Give a column {_STAND_INS[name]}"
            )
            raise InputError(
                f"{table.path}: the column {name} would be carried along, and not applied. {cure}, "
                "or rename it."
            )
    if not set(known) & set(table.names):
        raise InputError(f"No column of {table.path} is a parameter. The names are: {', '.join(known)}.")
    return {name: table.numbers(name) for name in table.names if name in known}


def write_scan(table: PointTable, found: Scan, path: Path, overwrite: bool) -> None:
    rows = []
    cautions = briefs_by_row(found.warnings, len(table.rows))
    columns = [getattr(found, name).tolist() for name in (*ADDED, *LATER[:-1])]
    for cells, problem, *results in zip(table.rows, found.problem, *columns, cautions, strict=True):
        if problem:
            results = [problem if name == "problem" else "" for name in (*ADDED, *LATER)]
        rows.append([*cells, *results])
    later = [SCANNED + name if name in table.names else name for name in LATER]
    write_csv(path, [*table.names, *ADDED, *later], rows, overwrite)


def write_verdicts(table: PointTable, found: Verdicts[Scan], path: Path, overwrite: bool) -> None:
    """Write the verdict over all theories, and then each one's results under its label."""
    problems = [
        " ".join(f"Under {label}: {scan.problem[row]}" for label, scan in found.items() if scan.problem[row])
        for row in range(len(table.rows))
    ]
    columns = {
        "excluded": np.where(found.status == "", "", found.excluded.astype(object)).tolist(),
        "problem": problems,
        "excluded_under": [*map(listed, found.excluded_under)],
        "status": found.status.tolist(),
    }
    for label, scan in found.items():
        for name in ("log10_f_tot", "peak_mass", "ratio", "binding", "untested_share", "status"):
            columns[f"{name} ({label})"] = np.where(
                scan.problem == "", getattr(scan, name).astype(object), ""
            ).tolist()
        columns[f"cautions ({label})"] = briefs_by_row(scan.warnings, len(table.rows))
    names = [SCANNED + name if name in table.names else name for name in columns]
    rows = [[*cells, *results] for cells, *results in zip(table.rows, *columns.values(), strict=True)]
    write_csv(path, [*table.names, *names], rows, overwrite)
