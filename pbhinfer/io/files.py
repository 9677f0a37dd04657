"""Writing files so that none is ever left half-written, or replaced unasked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pbhinfer.base.errors import InputError, switches
from pbhinfer.io.text import FilePath, expanded


def check_writable(path: FilePath, overwrite: bool) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    switches(overwrite=overwrite)
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with `overwrite=True`.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {parent} is not a folder that you may write to.")
    return path


@contextmanager
def atomic(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is complete."""
    path = check_writable(path, overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())  # a network disk may report only now that it is full
            temporary.replace(check_writable(path, overwrite))  # another run may have got there first
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def write_text(path: Path, text: str, overwrite: bool) -> Path:
    with atomic(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return path


def both_formats(folder: Path, *names: str) -> list[Path]:
    """Return the paths of each figure's PNG and PDF."""
    return [folder / f"{name}{ending}" for name in names for ending in (".png", ".pdf")]
