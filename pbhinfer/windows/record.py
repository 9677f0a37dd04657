"""A window as plain numbers, so that a file can record it and rebuild it without running any code."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.windows.smoothing import window_grid
from pbhinfer.windows.window import BUILT_IN, Window

if TYPE_CHECKING:
    import xarray as xr

ROWS_PER_PANEL = 32  # a cubic spline through them is good to 1e-8


@lru_cache(maxsize=8)
def tabulate(window: Window) -> tuple[FloatArray, FloatArray]:
    """k R_s and W. Far out in a slowly falling tail, the rows hold the root mean square that solvers use."""
    grid = window_grid(window)
    steps = np.arange(ROWS_PER_PANEL) / ROWS_PER_PANEL
    ln_x = np.append(grid.edges[:-1, None] + np.diff(grid.edges)[:, None] * steps, grid.edges[-1])
    ln_x = np.union1d(np.setdiff1d(ln_x, grid.jumps), grid.jumps[:, None] + np.array([-1e-12, 1e-12]))
    x = np.unique(np.exp(ln_x))
    values = window(x)
    if np.isfinite(grid.taper):
        near = x[-1] + grid.cut * np.arange(1, 1000) / 80  # the tail's averages look this far ahead
        far = np.arange(np.log(near[-1]), grid.tail[0][-1], 1 / 16)[1:]
        x = np.concatenate([x, near, np.exp(far)])
        values = np.concatenate([values, window(near), np.exp(np.interp(far, *grid.tail) / 2)])
    return x, values


def window_hash(window: Window) -> str:
    """Identifies a window by its values, to a precision that every platform agrees on."""
    values = np.round(window(np.geomspace(1e-2, 1e2, 4000)), 9) + 0.0
    if window in BUILT_IN.values():
        return array_hash(values)
    return array_hash(values, np.round(window_grid(window).jumps, 6) + 0.0)


def window_dataset(window: Window) -> "xr.Dataset":
    import xarray as xr

    x, values = tabulate(window)
    attributes = {"units": "1", "window_name": window.name, "built_in": int(window in BUILT_IN.values())}
    return xr.Dataset({"window": ("k_r_s", values, attributes)}, {"k_r_s": ("k_r_s", x, {"units": "1"})})


def window_from(dataset: "xr.Dataset") -> Window:
    """The window that `window_dataset` recorded."""
    values = dataset["window"]
    name = str(values.attrs["window_name"])
    return BUILT_IN[name] if values.attrs["built_in"] else Window.from_table(name, dataset["k_r_s"], values)
