"""Two columns of a table, as a spectrum, a window or a limit on gravitational waves."""

import re
from os import PathLike

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.io.table import Table, read_table


def positive_column(table: Table, column: int, what: str, *, or_zero: bool = False) -> FloatArray:
    """A column of positive values, which may be given as logarithms if its name says so."""
    values, name = table.numbers(column, what), table.names[column - 1] if table.names else ""
    if logarithm := re.match(r"\W*(log_?\{?10|lg|ln|log)", name, re.I):
        if logarithm[1].lower() == "log":
            raise InputError(f"{table.path}: {name!r} does not give its base. Name the column log10 or ln.")
        ln_values = values * (1 if logarithm[1].lower() == "ln" else np.log(10))
        if ln_values.max() > 700:
            raise table.error(
                int(ln_values.argmax()), f"{name} is {values.max():g}, too large for a logarithm."
            )
        values = np.exp(ln_values)
    bad = np.nonzero(values < 0 if or_zero else values <= 0)[0]
    if bad.size:
        cure = f"If the column holds logarithms, name it log10_{what.split()[0]} in a header row."
        raise table.error(bad[0], f"{what} is {values[bad[0]]:g}, but it must be positive. {cure}")
    return values


def read_spectrum(path: str | PathLike[str], column: int | None) -> tuple[FloatArray, FloatArray]:
    """k in 1/Mpc, and P."""
    table = read_table(path)
    x, y = table.pick(r"^\W*((log_?10|ln|lg)[\W_]*)?(k(\b|_)|wave)", r"^\W*((log_?10|ln|lg)[\W_]*)?p", column)
    if re.search(r"\bh\s*(/|\*?\s*Mpc)", " ".join(table.header[-1:])):
        raise InputError(f"{path} gives k in h/Mpc. Multiply k by h, so that it is in 1/Mpc.")
    return positive_column(table, x, "k"), positive_column(table, y, "P", or_zero=True)


def read_window(path: str | PathLike[str]) -> tuple[FloatArray, FloatArray]:
    """k R_s and W."""
    table = read_table(path)
    x, y = table.pick(r"^\W*(k|x\b)", r"^\W*w", None)
    return positive_column(table, x, "x = k R_s", or_zero=True), table.numbers(y, "W")
