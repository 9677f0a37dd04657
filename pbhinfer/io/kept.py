"""Small arrays that are kept on disk, so that an interrupted run loses no work. Each has a checksum."""

import hashlib
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.files import atomic


def keep(path: Path, array: FloatArray) -> None:
    buffer = BytesIO()
    np.save(buffer, array)
    with atomic(path, overwrite=True) as temporary:
        temporary.write_bytes(buffer.getvalue() + hashlib.sha256(buffer.getvalue()).digest())


def kept(path: Path | None) -> FloatArray | None:
    """Return the array that was kept at a path, or None if it is not there or has been damaged."""
    with suppress(OSError):
        content = path.read_bytes() if path else b""
        if hashlib.sha256(content[:-32]).digest() == content[-32:]:
            return np.load(BytesIO(content), allow_pickle=False)
    return None
