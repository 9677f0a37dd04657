"""Window functions W(x) of x = k R_s."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, one_of, settle
from pbhinfer.base.numerics import FloatArray, Function, call_on_array, numbers, tame_spline
from pbhinfer.io.arguments import arguments_of
from pbhinfer.io.tables.columns import read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath, expanded, one_line

_ARGUMENT = Axis(
    "k R_s", ("x_column", "x_unit"), "", {"kR": r"(?:x|y|q)?k(?:rs?)?|x"}, starts_at_zero=True, scalable=True
)

_VALUE = Axis("W", ("column", "quantity"), r"w|window(?:w)?", {"W": "", "W2": r"2|squared"}, "function")


@dataclass(frozen=True, eq=False)
class Window:
    """A window W(k R_s) in Fourier space. It tends to 1 at small k R_s, and multiplies P as W^2."""

    name: str
    function: Function = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False, init=False)  # on how its table was read

    def __post_init__(self) -> None:
        settle(self, name=one_line(self.name))
        if not callable(self.function):
            raise InputError(f"Window {self.name!r} needs a function of k R_s, but got {self.function!r}.")
        origin = self(np.array([1e-4]))[0]
        if abs(origin - 1) > 0.01:
            raise InputError(
                f"Window {self.name!r} is {origin:g} as k R_s goes to 0. Normalise it to 1 there."
            )

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """The paper's windows are known by their identity, which a copy must keep."""
        return (as_window, (self.name,)) if self in PRINTED_XI else super().__reduce_ex__(protocol)

    def __call__(self, x: ArrayLike) -> FloatArray:
        x = np.asarray(x, dtype=float)
        values = call_on_array(self.function, x)
        bad = ~np.isfinite(values)
        if bad.any():
            raise InputError(
                f"Window {self.name!r} is {values[bad][0]} at k R_s = {x[bad][0]:g}, not finite."
            )
        return values

    @classmethod
    def from_table(cls, name: str, x: ArrayLike, values: ArrayLike) -> "Window":
        """A cubic spline through W at x = k R_s. It is constant below the table and zero above it."""
        x = numbers("k R_s", x)
        values = numbers("W", values)
        if x.ndim != 1 or x.shape != values.shape or not np.all(np.isfinite(x + values) & (x >= 0)):
            raise InputError(f"Window {name!r} needs two finite columns of equal length, with k R_s >= 0.")
        unique, first, inverse = np.unique(x, return_index=True, return_inverse=True)
        if unique.size < 4 or not np.array_equal(values, values[first][inverse]):
            raise InputError(f"Window {name!r} needs four rows or more, and one W for each k R_s.")
        if 0.01 < abs(values[first[-1]]) < 0.99:
            raise InputError(
                f"Window {name!r} ends at k R_s = {unique[-1]:g}, where W is still {values[first[-1]]:.2g}. "
                "Extend the table, or end it with a row where W is 0."
            )
        return cls(name, partial(_interpolated, unique, values[first]))

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        x_unit: str | float | None = None,
        quantity: str | None = None,
    ) -> "Window":
        """Read k R_s and W from a text or numpy file.

        Args:
            column, x_column: The columns of W and of k R_s, by label or counted from 1.
            x_unit: "kR", "log10_kR", "ln_kR", or a number by which the column is multiplied.
            quantity: "W", or "W2" for its square, which is all that the solver uses.
        """
        x, y = read_columns(path, _ARGUMENT, _VALUE, (x_column, column), (x_unit, quantity))
        values = np.sqrt(y.positive(or_zero=True)) if y.unit == "W2" else y.values
        scale = x.unit if isinstance(x.unit, float) else 1.0
        window = cls.from_table(Path(path).name, scale * x.positive(or_zero=True), values)
        note = f"{x.table.describe()}; {x.note(x.unit or 'kR')}; {y.note(y.unit or 'W')}"
        settle(window, notes=(note,))
        return window


def _interpolated(nodes: FloatArray, values: FloatArray, x: FloatArray) -> FloatArray:
    return np.where(x <= nodes[-1], tame_spline(nodes, values, np.clip(x, nodes[0], nodes[-1])), 0.0)


def gaussian(x: FloatArray) -> FloatArray:
    """W = exp(-x^2 / 2)"""
    return np.exp(-(x**2) / 2)


def real_tophat(x: FloatArray) -> FloatArray:
    """W = 3 (sin x - x cos x) / x^3"""
    safe = np.maximum(x, 1e-2)  # the numerator cancels below this
    return np.where(x < 1e-2, 1 - x**2 / 10, 3 * (np.sin(safe) - safe * np.cos(safe)) / safe**3)


def k_tophat(x: FloatArray) -> FloatArray:
    """W = 1 up to and including x = 1, and 0 beyond."""
    return (x <= 1).astype(float)


# The paper's windows, each with the Xi that the paper prints for it (Sec. 4.5).
PRINTED_XI = {
    Window("gaussian", gaussian): 1 / 2.82,
    Window("real-tophat", real_tophat): 1 / 2.90,
    Window("k-tophat", k_tophat): 1 / 2.87,
}
BUILT_IN = {window.name: window for window in PRINTED_XI}


def window_from_config(value: object, folder: Path) -> Window:
    """The window of a recipe or a run file: a name, { table = "w.txt" } or { python = "file.py:name" }."""
    from pbhinfer.io.user_code import load_function

    match value:
        case str():
            return as_window(value)
        case {"table": str(path), **reading} if reading.keys() <= arguments_of(Window.read).keys() - {
            "path",
            "name",
        }:
            return Window.read(expanded(path, folder), **reading)  # type: ignore[arg-type]
        case {"python": str(reference), **rest} if not rest:
            function = load_function(reference, folder)
            return Window(function.name, function.function)
    raise InputError(
        f'window is {value!r}. Give a name, {{ table = "w.txt" }} or {{ python = "w.py:name" }}.'
    )


def as_window(window: str | Window) -> Window:
    """Look up one of the paper's windows by name; pass any other window through."""
    if isinstance(window, Window):
        return window
    if callable(window):
        raise InputError('Wrap the window function: Window("a name", function).')
    return BUILT_IN[one_of("window", window, BUILT_IN, any_case=True)]
