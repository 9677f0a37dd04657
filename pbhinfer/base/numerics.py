"""Array types and the quadrature building blocks that several layers share."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbhinfer.base.errors import InputError

FloatArray = NDArray[Any]  # numpy's stubs cannot follow a dtype through most arithmetic
IntArray = NDArray[Any]
BoolArray = NDArray[np.bool_]
Real = float | FloatArray
Function = Callable[[FloatArray], FloatArray]

LN10 = float(np.log(10.0))
TINY = 1e-300  # stands in for zero under a logarithm


@cache
def gauss(order: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: FloatArray, order: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """A composite Gauss rule for each row of `edges`, which may be unsorted and may repeat.

    Returns:
        The row of each non-empty panel, then its nodes and its weights, as (panel, order).
    """
    edges = np.sort(np.atleast_2d(edges), axis=1)
    widths = np.diff(edges, axis=1)
    row, column = np.nonzero(widths > 0)
    nodes, weights = gauss(order)
    width = widths[row, column, None]
    return row, edges[row, column, None] + width * nodes, width * weights


def ragged_range(start: IntArray, count: IntArray) -> tuple[IntArray, IntArray]:
    """The ranges start[i] ... start[i] + count[i] - 1 joined end to end, and the i of each entry."""
    offset = np.repeat(start - (np.cumsum(count) - count), count)
    return np.arange(offset.size) + offset, np.repeat(np.arange(count.size), count)


def lagrange(position: FloatArray, order: int) -> tuple[IntArray, FloatArray]:
    """The first of the `order` whole numbers that interpolate at each position, and their weights."""
    cell = np.floor(position).astype(int)
    powers = np.arange(order)
    nodes = powers - (order // 2 - 1)
    return cell + nodes[0], (position - cell)[:, None] ** powers @ np.linalg.inv(
        np.vander(nodes, increasing=True)
    )


def exponential_pieces(x: FloatArray, ln_y: FloatArray) -> FloatArray:
    """The integral of y over each gap in x, with ln y linear across it."""
    change = np.maximum(np.abs(np.diff(ln_y)), 1e-12)
    return np.diff(x) * np.exp(np.maximum(ln_y[:-1], ln_y[1:])) * -np.expm1(-change) / change


def least_of_each(keys: FloatArray, values: FloatArray) -> IntArray:
    """Return the index of the least value of each distinct key, in the keys' ascending order."""
    order = np.lexsort((values, keys))
    return order[np.unique(keys[order], return_index=True)[1]]


def array_hash(*arrays: FloatArray) -> str:
    """The SHA-256 by which a file records its inputs."""
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def in_full(value: float) -> str:
    """A number that the user gave, with all the digits that they may have meant by it."""
    short = f"{value:g}"
    long = f"{value:.12g}"
    if float(short) == float(long):
        return short
    if "e" not in short:
        return long
    digits, _, power = f"{value:.11e}".partition("e")
    return f"{digits.rstrip('0')}e{power}"


def latex_number(value: float) -> str:
    """Return `in_full` for mathematics."""
    digits, _, power = in_full(value).partition("e")
    if not power:
        return digits
    decade = f"10^{{{int(power)}}}"
    return decade if digits == "1" else rf"{digits} \times {decade}"


def rounded(value: float, spread: float, digits: int = 4) -> float:
    """Round a value to so many digits, or to as many more as keep it within a hundredth of `spread`."""
    needed = np.ceil(2.7 + np.log10(abs(value) / spread)) if value and 0 < spread < np.inf else 0
    return float(f"{value:.{int(np.clip(needed, digits, 15))}g}")


def clipped(values: FloatArray, low: ArrayLike, high: ArrayLike) -> FloatArray:
    """`np.clip` without its checks, which cost more than the work on a small array."""
    return np.minimum(np.maximum(values, low), high)


def safe_log(values: FloatArray) -> FloatArray:
    """The logarithm, with -inf and no numpy warning where a value is not positive."""
    return np.log(values, out=np.full(np.shape(values), -np.inf), where=values > 0)


def tame_spline(x: FloatArray, y: FloatArray, at: FloatArray) -> FloatArray:
    """A cubic spline through four points or more, with its slopes capped so that it does not ring at a step.

    scipy's would spend a fifth of a training run on checking its arguments. y may have a second axis.
    """
    from scipy.linalg.lapack import dgtsv

    h = x[1:] - x[:-1]
    m = (y[1:] - y[:-1]).T / h
    first = h[0] + h[1]
    last = h[-1] + h[-2]
    # The ends are not knots.
    start = ((h[0] + 2 * first) * h[1] * m[..., :1] + h[0] ** 2 * m[..., 1:2]) / first
    end = ((h[-1] + 2 * last) * h[-2] * m[..., -1:] + h[-1] ** 2 * m[..., -2:-1]) / last
    sums = np.hstack([start, 3 * (h[1:] * m[..., :-1] + h[:-1] * m[..., 1:]), end])
    diagonal = np.concatenate([h[1:2], 2 * (h[:-1] + h[1:]), h[-2:-1]])
    slopes = dgtsv(np.append(h[1:], last), diagonal, np.append(first, h[:-1]), sums.T)[3].T
    cap = 3 * np.minimum(np.abs(np.hstack([m[..., :1], m])), np.abs(np.hstack([m, m[..., -1:]])))
    slopes = clipped(slopes, -cap, cap)
    cell = np.searchsorted(x[1:-1], at)
    s = (at - x[cell]) / h[cell]
    left = (slopes[..., :-1] - m)[..., cell]
    right = (slopes[..., 1:] - m)[..., cell]
    return y.T[..., cell] + h[cell] * s * (m[..., cell] + (1 - s) * ((1 - s) * left - s * right))


def call_on_array(function: Function, x: FloatArray) -> FloatArray:
    """Evaluate a user's function on an array, even if it was written for one number at a time."""
    with np.errstate(all="ignore"):
        with suppress(TypeError, ValueError):
            result = np.asarray(function(x), dtype=float)
            if result.shape == x.shape:  # otherwise it has summed over the array, or ignored it
                return result
        values = []
        for value in x.ravel().tolist():
            try:
                values.append(float(function(value)))
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(f"The function failed at {value:g}: {error!r}.") from error
        return np.reshape(values, x.shape)


def broadcast(**parameters: ArrayLike) -> FloatArray:
    """A copy of the parameters, as (parameter, *their common shape)."""
    try:
        arrays = [np.asarray(value, dtype=float) for value in parameters.values()]
        result = np.empty((len(arrays), *np.broadcast(*arrays).shape))
        for index, array in enumerate(arrays):
            result[index] = array
        return result
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{', '.join(parameters)} must be numbers that broadcast together: {error}"
        ) from None


def first_step(
    is_over: Callable[[FloatArray, IntArray], BoolArray], ladder: FloatArray, size: int, precision: float
) -> tuple[FloatArray, FloatArray]:
    """Return values just below and above where `is_over` first holds, for each of `size` problems.

    It climbs the ladder from below, so it finds the first step even if the condition fails again further
    up. `below` is NaN where the lowest rung is already over, and both are NaN where no rung is.

    Args:
        is_over: Takes one value for each of the problems that it is given.
        precision: Relative.
    """
    below = np.full(size, np.nan)
    above = np.full(size, np.nan)
    rows = np.arange(size)
    for rung in ladder:
        if rows.size:
            over = is_over(np.full(rows.size, rung), rows)
            above[rows[over]] = rung
            rows = rows[~over]
            below[rows] = rung
    below[rows] = np.nan
    while (rows := np.nonzero(above > below * (1 + precision))[0]).size:
        middle = np.sqrt(below[rows] * above[rows])
        over = is_over(middle, rows)
        above[rows[over]] = middle[over]
        below[rows[~over]] = middle[~over]
    return below, above


def numbers(name: str, values: ArrayLike) -> FloatArray:
    """A copy of a user's values as an array of floats."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise ValueError("some are complex or masked")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}.") from None
