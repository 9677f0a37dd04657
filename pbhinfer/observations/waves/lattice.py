"""Induced gravitational waves of many spectra at once, for any family.

With P interpolated between nodes that are evenly spaced in ln k, the double integral is a quadratic form,

    Omega(k) = sum over i and j of  T_ij P(k e^(i h)) P(k e^(j h))

and one sparse matrix T serves every spectrum and every k.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from pbhinfer.base.numerics import FloatArray, lagrange, panel_rule, ragged_range
from pbhinfer.observations.points import Points
from pbhinfer.observations.sampled_spectra import sampled
from pbhinfer.observations.waves.gaussian import GRADED, RESONANCE, kernel
from pbhinfer.spectra.lattice import FOR_SIGNALS, NODES, Band

STEP = 1 / NODES
COARSE, SMOOTH = 4, 1e-3  # every fourth node gives P to 1e-3, if no fourth difference is above that share
# E-folds of k over the wave's own. Power beyond them gives an Omega below 1e-8 P P(k) and 1e-15 P^2.
REACH = (-6.0, 14.0)
CELL = STEP / 2  # the kernel is integrated exactly over squares of this size
COLUMNS = 32  # pairs of a spectrum and a wave in one product with T, at the least
MANY_EDGES, MANY_WAVES = 40, 32  # from which one spectrum is quicker here than in the integral itself
FLOOR = 1e-10  # of the largest P^2; below it, what is beyond REACH may count
ORDER = 6  # nodes that interpolate P


@cache
def _cells() -> Any:
    """The kernel's integral over each square in (ln u, ln v), for v < u."""
    from scipy.sparse import coo_array

    edges = np.arange(REACH[0], REACH[1] + CELL / 2, CELL)
    _, ln_v, outer = (array.ravel() for array in panel_rule(edges, 2))
    v = np.exp(ln_v)
    low, high = np.maximum(1 - 2 * v, 0), np.ones_like(v)  # of s = u - v
    first, last = (np.searchsorted(edges, np.log(v + s)) for s in (low, high))
    edge, row = ragged_range(first, last - first)
    graded = np.clip(RESONANCE - 2 * v[:, None] + np.minimum(v, 1)[:, None] * GRADED[:15], low[:, None], 1)
    own = np.column_stack([graded, low[:, None] + (1 - low)[:, None] * np.linspace(0, 1, 9)])
    s = np.concatenate([np.exp(edges[edge]) - v[row], own.ravel()])
    row = np.concatenate([row, np.repeat(np.arange(v.size), own.shape[1])])
    # One rule serves all rows: each is moved to an interval of its own.
    _, moved, inner = (array.ravel() for array in panel_rule(s + 2 * row, 3))
    row = (moved // 2).astype(int)
    row, s, inner = (array[moved - 2 * row < 1] for array in (row, moved - 2 * row, inner))
    u = v[row] + s
    size = edges.size - 1
    values = inner * (outer * v)[row] * kernel(u, v[row], s) * (s > low[row])
    columns = np.minimum(((np.log(u) - edges[0]) / CELL).astype(int), size - 1)
    return coo_array((values, (columns, row // 2)), shape=(size, size)).tocsr()


@cache
def _matrix(step: float) -> Any:
    """T for nodes from ORDER steps below REACH. It is symmetric, so half of it is kept, and doubled."""
    from scipy.sparse import csr_array, triu

    count = _cells().shape[0]
    first, weights = lagrange(ORDER + (np.arange(count) + 0.5) * CELL / step, ORDER)
    columns = (first[:, None] + np.arange(ORDER)).ravel()
    basis = csr_array((weights.ravel(), columns, ORDER * np.arange(count + 1)))
    half = 2 * basis.T @ _cells() @ basis
    return (triu(half) + triu(half.T, 1)).tocsr()


def _quadratic_form(power: FloatArray, position: FloatArray, stride: int) -> FloatArray:
    """Omega as (spectrum, wave), for waves whose REACH starts at `position` among the nodes."""
    matrix = _matrix(stride * STEP)
    power = np.ascontiguousarray(power.T)
    count = matrix.shape[0]
    omega = np.empty((position.size, power.shape[1]))
    firsts, weights = lagrange(position - ORDER * stride, ORDER)
    windows = np.lib.stride_tricks.sliding_window_view(power, ORDER, axis=0)
    for start in range(0, position.size, together := max(COLUMNS // power.shape[1], 1)):
        waves = range(start, min(start + together, position.size))
        nodes = np.hstack([windows[firsts[i] :][: stride * count : stride] @ weights[i] for i in waves])
        omega[waves] = np.einsum("np,np->p", nodes, matrix @ nodes).reshape(len(waves), -1)
    return np.maximum(omega.T, 0)


def summed(points: Points, k: FloatArray, finest: bool = False) -> FloatArray:
    """Omega in the radiation era as (point, wavenumber), or NaN for a spectrum that is too fine.

    Args:
        finest: Use every node, and only for a spectrum without jumps, which is then right to 0.1%.
    """
    low, high = np.log([k.min(), k.max()])
    margin = 2 * ORDER * COARSE * STEP
    folds = np.arange(math.floor(low + REACH[0] - margin), high + REACH[1] + margin)
    # Omega falls as the cube of the distance from the power, times a logarithm on the infrared side.
    band = Band(int(folds[0]), np.exp(-1.25 * np.maximum(np.maximum(low - folds - 1, folds - high), 0)))
    omega = np.full((len(points), k.size), np.nan)
    position = (np.log(k) + REACH[0] - band.low) / STEP
    for block in sampled(points, band):
        is_coarse = (block.bend <= SMOOTH) & (not finest)
        is_fine = ~is_coarse & (block.bend < (FOR_SIGNALS.bend if finest else np.inf))
        for chosen, stride in ((is_coarse, COARSE), (is_fine, 1)):
            if chosen.any():
                omega[block.rows[chosen]] = _quadratic_form(np.array(block.power)[chosen], position, stride)
    return omega


def for_a_long_table(point: Points, k: FloatArray) -> FloatArray | None:
    """Return `summed` at its finest, for one spectrum that has many panels. The faintest waves are NaN."""
    (spectrum,) = point._each_spectrum()
    shape = spectrum.shape
    if shape.edges.size < MANY_EDGES or k.size < MANY_WAVES:
        return None
    omega = summed(point, k, finest=True)
    return np.where(omega > FLOOR * (spectrum.amplitude * shape(shape.edges).max()) ** 2, omega, np.nan)
