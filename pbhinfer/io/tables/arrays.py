"""Numpy's .npy and .npz files, as columns. Opening one runs no code."""

import zipfile
from collections.abc import Sequence
from io import BytesIO

import numpy as np

from pbhinfer.base.errors import Cure, InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.text import LARGEST_FILE, FilePath


def is_numpy(raw: bytes) -> bool:
    return raw.startswith(b"\x93NUMPY") or (raw.startswith(b"PK\x03\x04") and b".npy" in raw[:1000])


def columns_of(
    path: FilePath, raw: bytes, choices: Sequence[object]
) -> tuple[list[tuple[str, FloatArray]], list[str]]:
    """Return each column of a numpy file with its name, if it has one, and any texts that the file holds."""
    try:
        if raw.startswith(b"PK"):
            if sum(item.file_size for item in zipfile.ZipFile(BytesIO(raw)).infolist()) > LARGEST_FILE:
                raise ValueError("it unpacks to more than 50 MB")
            arrays = dict(np.load(BytesIO(raw), allow_pickle=False))
        else:
            arrays = {"": np.load(BytesIO(raw), allow_pickle=False)}
    except Exception as error:  # damage surfaces as every kind of error
        raise InputError(
            f"{path} is not a readable numpy file of numbers ({error}). Save it again."
        ) from None

    columns = []
    for name, array in arrays.items():
        if array.dtype.names:
            columns += [(field, array[field]) for field in array.dtype.names]
        elif array.ndim == 2 and 1 not in array.shape:
            columns += [("", column) for column in (array.T if len(array) >= array.shape[1] else array)]
        elif array.size > 1:  # a single number is a note, and no column
            columns.append((name, np.squeeze(array)))
    # Other arrays, such as a model's parameters, are left aside if it is clear which make the table.
    shapes = [column.shape for _, column in columns]
    named = {column.shape for name, column in columns if name and name in choices}
    if len(tables := named or {shape for shape in shapes if shapes.count(shape) > 1}) == 1:
        columns = [(name, column) for name, column in columns if column.shape in tables]
    if (
        len(columns) < 2
        or any(c.shape != columns[0][1].shape or c.ndim != 1 for _, c in columns)
        or columns[0][1].size < 2
    ):
        found = ", ".join(f"{name or 'an array'} {array.shape}" for name, array in arrays.items())
        cure = (
            Cure("Set x_column = and column = the names of two.", "x_column", "column")
            if len(tables) > 1
            else ""
        )
        raise InputError(f"{path} holds no table: it needs columns of equal length, and has {found}.", cure)
    if any(column.dtype.kind not in "fiu" for _, column in columns):
        raise InputError(f"{path} holds values that are not real numbers.")
    texts = [
        f"{name}: {array.item()}"
        for name, array in arrays.items()
        if array.size == 1 and array.dtype.kind == "U"
    ]
    return columns, texts
