"""Writing files so that none is ever left half-written, or replaced unasked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from pbhinfer.base.errors import InputError


def check_writable(path: str | PathLike[str], overwrite: bool) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or allow it to be replaced with --overwrite.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {parent} is not a folder that you may write to.")
    return path


@contextmanager
def atomic(path: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is complete."""
    path = check_writable(path, overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
