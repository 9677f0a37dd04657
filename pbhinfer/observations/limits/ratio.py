"""The ratio r = Int d ln M f(M) / f_max(M) (Carr et al., arXiv:1705.05567), for many limits at once.

Both factors are put on one lattice in ln M: the share of f_tot in each cell, and the exact mean of
1 / f_max over it. The sum is then one sparse product, and has no cancellation however tight a limit is.
"""

from collections.abc import Sequence

import numpy as np

from pbhinfer.abundance.distribution import ROW_GAP, Cumulative
from pbhinfer.abundance.result import Abundance, cumulative_blocks
from pbhinfer.base.numerics import LN10, FloatArray, exponential_pieces, ragged_range, safe_log

STEP = 1 / 48  # in ln M; good to about 1e-3, since each limit's two ends are edges too


def _cell_means(ln_mass: FloatArray, ln_weight: FloatArray, edges: FloatArray) -> FloatArray:
    """The mean over each cell of a piecewise power law that vanishes outside its table."""
    x = np.union1d(ln_mass, edges[(edges > ln_mass[0]) & (edges < ln_mass[-1])])
    pieces = exponential_pieces(x, np.interp(x, ln_mass, ln_weight))
    cell = np.searchsorted(edges, x[:-1], side="right") - 1
    return np.bincount(cell, pieces, edges.size - 1) / np.diff(edges)


def _widened(ln_mass: FloatArray) -> FloatArray:
    """So that rounding does not put a single mass outside a table that ends at it."""
    return np.concatenate([ln_mass[:1] - 1e-12, ln_mass[1:-1], ln_mass[-1:] + 1e-12])


class Lattice:
    """Limits, each as ascending masses and their f_max."""

    def __init__(self, curves: Sequence[tuple[FloatArray, FloatArray]]) -> None:
        self._curves, self._tightest = curves, min(f_max.min() for _, f_max in curves)
        ends = np.concatenate([np.log(mass)[[0, -1]] for mass, _ in curves])
        self._edges = np.union1d(ends, STEP * np.arange(np.ceil(ends.min() / STEP), ends.max() / STEP))
        self._weights = np.column_stack([_cell_means(np.log(m), -np.log(f), self._edges) for m, f in curves])
        self._tails: dict[float, FloatArray] = {}

    def _tail(self, slope: float) -> FloatArray:
        """At each edge, the integral over a tail F ~ M^slope that holds a share of 1 below that edge."""
        if slope not in self._tails:
            rise = slope * (self._edges - self._edges[0])[:, None]
            terms = safe_log(self._weights) + rise[1:] + safe_log(-np.expm1(-np.diff(rise, axis=0)))
            below = np.exp(np.logaddexp.accumulate(terms, axis=0) - rise[1:])
            self._tails[slope] = np.vstack([np.zeros(below.shape[1]), below])
        return self._tails[slope]

    def _mean_weight(self, block: Cumulative) -> FloatArray:
        from scipy.sparse import csr_array

        x, cells = block.ln_mass, self._edges.size - 1
        start, stop = np.minimum(np.searchsorted(self._edges, x[:, [0, -1]].T), cells)
        edge, _ = ragged_range(start, count := stop - start + 1)
        ends, shift = np.cumsum(count), ROW_GAP * np.arange(len(x))
        at = self._edges[edge] + np.repeat(shift, count)
        # Only a row's first and last edge can lie outside its curve.
        for index in (ends - count, ends - 1):
            at[index] = np.clip(at[index], x[:, 0] + shift, x[:, -1] + shift)
        share = 1 / (1 + np.exp(-np.interp(at, (x + shift[:, None]).ravel(), block.logit.ravel())))

        in_cell = np.diff(share, append=0.0)
        in_cell[ends - 1], edge[ends - 1] = 0.0, 0
        matrix = csr_array((np.maximum(in_cell, 0), edge, np.append(0, ends)), shape=(len(x), cells))
        below = share[ends - count] * np.exp(block.tail_slope * np.minimum(self._edges[start] - x[:, 0], 0))
        return matrix @ self._weights + below[:, None] * self._tail(block.tail_slope)[start]

    def ratios(self, result: Abundance, negligible: float = 0.0) -> FloatArray:
        """r as (spectrum, limit), over the flat batch. It is 0 where f_tot cannot reach `negligible`."""
        ln_f_tot = np.ravel(result.log10_f_tot) * LN10
        if nodes := result.nodes():  # a mass function may be narrower than a cell
            x, shares = nodes
            weights = (
                np.interp(x, _widened(np.log(m)), -np.log(f), -np.inf, -np.inf) for m, f in self._curves
            )
            return np.exp(ln_f_tot)[:, None] * [shares @ np.exp(weight) for weight in weights]
        ln_ratio = np.full((ln_f_tot.size, self._weights.shape[1]), -np.inf)
        live = np.nonzero(ln_f_tot >= safe_log(np.array(negligible * self._tightest)))[0]
        for rows, block in cumulative_blocks(result.take(live)) if live.size else ():
            ln_ratio[live[rows]] = safe_log(self._mean_weight(block)) + ln_f_tot[live[rows], None]
        return np.exp(np.minimum(ln_ratio, 700))
