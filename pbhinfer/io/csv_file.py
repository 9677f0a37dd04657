"""Writing tables that spreadsheets open safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from pbhinfer.io.files import atomic
from pbhinfer.io.text import one_line

_NUMBER = re.compile(r" *[+-]?[\d.,]+(?:[eEdD][+-]?\d+)? *")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    def as_text(cell: Any) -> Any:  # a spreadsheet would run a name such as =A1 as a formula
        if not isinstance(cell, str) or not cell or _NUMBER.fullmatch(cell):
            return cell
        return "'" * one_line(cell).lstrip().startswith(("=", "+", "-", "@")) + one_line(cell)

    with atomic(path, overwrite) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows(map(as_text, row) for row in chain([header], rows))
