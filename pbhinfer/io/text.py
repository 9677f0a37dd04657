"""Turn a file into text, however it was saved."""

import codecs
import hashlib
import os
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from pbhinfer.base.errors import InputError, MissingFileError

LARGEST_FILE = 50_000_000  # bytes
FilePath = str | PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def expanded(path: FilePath, folder: Path | None = None) -> Path:
    """Return a path with ~ as the home folder, and otherwise relative to `folder`."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"{path!r} is not a path.")
    return (folder or Path()) / os.path.expanduser(path)  # noqa: PTH111, which leaves an unknown ~user alone


def existing_file(path: FilePath) -> Path:
    """The path of a file that is there to be read."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.exists():
        raise MissingFileError(f"{path}: no such file. Check the path.")
    return path


def read_bytes(path: FilePath) -> bytes:
    path = existing_file(path)
    try:
        with path.open("rb") as stream:
            raw = stream.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path} is larger than 50 MB. Check that it is the right file, or thin it out.")
    return raw


def read_text(path: FilePath) -> tuple[str, str]:
    """A file's text, and the SHA-256 of its bytes."""
    raw = read_bytes(path)
    return as_text(path, raw), hashlib.sha256(raw).hexdigest()


def as_text(path: FilePath, raw: bytes) -> str:
    """Return a file's text, with Unix line endings."""
    text = _decode(raw)
    if text is None or _CONTROL.search(text) or text.startswith("%PDF"):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    text = text.replace("\ufeff", "").replace("\x1a", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return text


def _decode(raw: bytes) -> str | None:
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    start = raw[:4096]
    if not encodings and start.count(0) > len(start) // 3:  # UTF-16 without its mark
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    # Legacy code pages agree on digits, so a wrong guess can only garble a comment.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def printable(text: str) -> str:
    """Lines of text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", "?", text)


def one_line(name: object) -> str:
    """A user's name for something, fit for a cell of a table."""
    return printable(re.sub(r"[\t\r\n\u2028\u2029]+", " ", str(name)))


def numbered(names: list[str]) -> list[str]:
    """Return the names, with a number after each that has come before."""
    return [f"{n} ({names[:i].count(n) + 1})" if n in names[:i] else n for i, n in enumerate(names)]


def how_read(things: Iterable[Any]) -> list[str]:
    """A line for each limit, spectrum or window that has notes on how it was read, or for a whole set."""
    things = list(things)
    lines = []
    if members := [thing for thing in things if getattr(thing, "collection", "")]:
        doubted = [str(thing.name) for thing in members if any("caution" in note for note in thing.notes)]
        caution = f"; {' and '.join(doubted)} rest on a disputed signal" if doubted else ""
        lines.append(
            f"{members[0].collection}: {len(members)} limits{caution}. For each one's reading, run "
            "`pbhinfer constraints --pbhbounds DIR`."
        )
    for thing in things:
        if getattr(thing, "collection", ""):
            continue
        if notes := getattr(thing, "notes", ()):
            group = getattr(thing, "group", None)
            parts = [*notes, f"grouped as {group}"] if group else notes
            lines.append(f"{getattr(thing, 'name', 'A term')}: {'; '.join(parts)}.")
    return lines
