"""The fixed weights that turn P on a lattice into moments and profiles.

With R_s on the same lattice as k, each is a sliding window of P times one matrix. Only peaks with
r_m < R_s / Xi count, and the window bounds k R_s, so a profile is a polynomial in r^2 there.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from pbhinfer.base.numerics import FloatArray, IntArray, lagrange, panel_rule
from pbhinfer.models.peaks.moments import EMPTY, Moments
from pbhinfer.models.peaks.profile import sinc_derivatives
from pbhinfer.spectra.lattice import NODES
from pbhinfer.windows.smoothing import WindowGrid, window_grid
from pbhinfer.windows.window import Window

TICKS = 256  # in each e-fold: the places at which a smoothing scale can stand
STRIDE, ORDER = 4, 8  # a smooth window needs only every fourth node, if P is shared out among eight of them
DEGREES = range(8, 20)  # powers of r^2 lose too many digits beyond this
FIT_ERROR = 1e-5
LONGEST_PHASE = 34.0  # the largest k r that the highest degree follows
SCALES = 4  # in each e-fold, for the first look at a spectrum


@dataclass(frozen=True, eq=False)
class Kernels:
    """The matrices of one window, for profiles up to one radius.

    Attributes:
        reach: The largest r / R_s.
        spacing: Of the nodes that the matrices take, in ticks.
        first: The node, counted from k = 1 / R_s, at which each window starts.
        matrices: For each tick between two nodes, (output, node). The outputs are s_1 to s_4, a measure of
            the polynomials' error, and the coefficients of s_1 psi_1 and of s_2 psi_2.
        envelope: Its sum with P, by quarters of an e-fold, bounds the variance of r R' from above.
        top: The k R_s up to which the matrices reach.
    """

    grid: WindowGrid
    reach: float
    spacing: int
    first: int
    matrices: FloatArray
    envelope: FloatArray
    top: float

    def nodes(self, power: FloatArray) -> FloatArray:
        """P, given as (e-fold, node), at the nodes that the matrices take."""
        if self.spacing == TICKS // NODES:
            return power.ravel()
        count = NODES // STRIDE
        shared = power @ _sharing()
        inner = shared[:, ORDER // 2 : -ORDER // 2].copy()
        half = ORDER // 2
        inner[1:, :half] += shared[:-1, -half:]
        inner[:-1, count - half :] += shared[1:, :half]
        return inner.ravel()

    def smoothed(
        self, nodes: FloatArray, ticks: IntArray
    ) -> tuple[Moments, FloatArray, FloatArray, FloatArray]:
        """Return the moments, psi_1 and h by powers of (r / reach)^2, and their error, at each scale."""
        windows = np.lib.stride_tricks.sliding_window_view(nodes, self.matrices.shape[2])
        start, phase = np.divmod(ticks, self.spacing)
        if (phases := np.nonzero(np.bincount(phase))[0]).size == 1:
            sums = self.matrices[phases[0]] @ windows[start + self.first].T
        else:
            sums = np.empty((self.matrices.shape[1], ticks.size))
            for one in phases:
                rows = np.nonzero(phase == one)[0]
                sums[:, rows] = self.matrices[one] @ windows[start[rows] + self.first].T
        live = sums[:4].min(axis=0) > EMPTY
        s1, s2, s3, s4 = np.where(live, sums[:4], 1.0)
        found = Moments(s1, s2, s3, s4, np.sqrt(np.maximum(1 - s3 / s2 * (s3 / s4), 1e-6)), live)
        psi, second = np.split(sums[5:] * (live / s1), 2)
        return found, psi, (second - psi * (s3 / s2)) * found.width_unit, np.abs(sums[4]) / s2


@lru_cache(maxsize=1)
def _sharing() -> FloatArray:
    """Return the matrix that shares the nodes of an e-fold out to every fourth node, in it and beside it."""
    first, weights = lagrange(np.arange(NODES) / STRIDE, ORDER)
    matrix = np.zeros((NODES, NODES // STRIDE + ORDER))
    np.put_along_axis(matrix, first[:, None] + ORDER // 2 + np.arange(ORDER), weights / STRIDE, axis=1)
    return matrix


def _sinc_series(phase: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """sinc(phase sqrt(u)) by powers of u, for u up to 1, and the largest error of its second derivative D.

    That derivative is what is fitted, since r_m is its root. D multiplies the term in u^n by 2 n.
    """

    def bend(u: FloatArray) -> FloatArray:
        return sinc_derivatives(phase[:, None] * np.sqrt(u))[..., 2]

    nodes = chebyshev.chebpts1(degree)
    tests = np.linspace(0.02, 1, 2 * degree)
    series = (2 * bend((nodes + 1) / 2) / (nodes + 1)) @ np.linalg.inv(
        chebyshev.chebvander(nodes, degree - 1)
    ).T
    error = series @ chebyshev.chebvander(2 * tests - 1, degree - 1).T * tests - bend(tests)
    to_powers = np.zeros((degree, degree))
    for n, row in enumerate(to_powers):
        row[: n + 1] = Chebyshev.basis(n, [0, 1]).convert(kind=Polynomial).coef
    powers = series @ to_powers / (2 * np.arange(1, degree + 1)) ** 2
    return np.column_stack([np.ones(phase.size), powers]), np.abs(error).max(axis=1)


def _is_smooth(grid: WindowGrid, ln_x: FloatArray) -> bool:
    step = STRIDE / NODES
    first, weights = lagrange(ln_x / step, ORDER)
    between = np.sum(grid.kernel(step * (first[:, None] + np.arange(ORDER))) * weights, axis=1)
    exact = grid.kernel(ln_x)
    steep = 1 + np.exp(4 * ln_x) / grid.cut**4
    return bool(np.max(np.abs(between - exact) * steep) < 2e-5 * np.max(exact * steep))


@lru_cache(maxsize=8)
def kernels_for(window: Window, reach: float) -> Kernels:
    from scipy.sparse import csr_array

    grid = window_grid(window)
    low, high = max(grid.edges[0], -7.5), min(grid.edges[-1], np.log(LONGEST_PHASE / reach), 3.0)
    edges = np.arange(np.floor(low * TICKS), np.ceil(high * TICKS) + 1) / TICKS
    _, ln_x, weights = (a.ravel() for a in panel_rule(np.append(edges, np.clip(grid.jumps, low, high)), 2))
    x2 = np.exp(2 * ln_x)
    weights = weights * grid.kernel(ln_x)
    few = slice(None, None, 16)
    for degree in DEGREES:
        if _sinc_series(reach * np.sqrt(x2[few]), degree)[1] @ weights[few] < FIT_ERROR * weights[few].sum():
            break
    series, error = _sinc_series(reach * np.sqrt(x2), degree)
    outputs = np.column_stack([x2[:, None] ** np.arange(-1, 3), error, series / x2[:, None], series])
    spacing, order = (TICKS * STRIDE // NODES, ORDER) if _is_smooth(grid, ln_x) else (TICKS // NODES, 4)
    first = int(edges[0] * TICKS // spacing) - order // 2
    count = int(edges[-1] * TICKS // spacing) + order // 2 + 2 - first
    matrices = []
    for phase in range(spacing):
        start, shares = lagrange((ln_x * TICKS + phase) / spacing, order)
        columns = (start[:, None] - first + np.arange(order)).ravel()
        rows = (shares * weights[:, None]).ravel(), columns, order * np.arange(ln_x.size + 1)
        matrices.append((csr_array(rows, shape=(ln_x.size, count)).T @ outputs).T)
    return Kernels(grid, reach, spacing, first, np.array(matrices), _envelope(grid, reach), np.exp(high))


def _envelope(grid: WindowGrid, reach: float) -> FloatArray:
    """The largest W^2 (D sinc k r)^2 for r within reach, in each quarter e-fold of k R_s from e^-5 to e^5."""
    ln_x = np.arange(-5 * SCALES, 5 * SCALES)[:, None] / SCALES + np.linspace(0, 1 / SCALES, 9)
    slope = sinc_derivatives(np.minimum(reach * np.exp(ln_x), 2.74))[..., 1]
    return (grid.kernel(ln_x) * np.exp(-4 * ln_x) * slope**2).max(axis=1)
