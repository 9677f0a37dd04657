"""Writing tables that spreadsheets open safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from pbhinfer.io.files import atomic
from pbhinfer.io.text import one_line

_NUMBER = re.compile(r" *[+-]?[\d.,]+(?:[eEdD][+-]?\d+)? *")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as =A1 as a formula."""
    if not isinstance(cell, str) or not cell or _NUMBER.fullmatch(cell):
        return cell
    text = one_line(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows(map(_as_text, row) for row in chain([header], rows))
