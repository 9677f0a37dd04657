"""Writing tables that spreadsheets open safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pbhinfer.io.files import atomic


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    def as_text(cell: Any) -> Any:  # a spreadsheet would run a name such as =A1 as a formula
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell

    with atomic(path, overwrite) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header, *(map(as_text, row) for row in rows)])
