"""The ratio r = Int d ln M f(M) / f_max(M) (Carr et al., arXiv:1705.05567), for many limits at once.

Both factors are put on one grid in ln M: the share of f_tot in each cell, and the exact mean of
1 / f_max over it. The sum is then one sparse product, and has no cancellation however tight a limit is,
or however far out in either tail.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pbhinfer.abundance.blind_spots import TOLERANCE, unknown_amounts
from pbhinfer.abundance.distribution import ROW_GAP, Cumulative, share_between
from pbhinfer.abundance.result import Abundance, cumulative_blocks
from pbhinfer.base.numerics import (
    LN10,
    TINY,
    BoolArray,
    FloatArray,
    exponential_pieces,
    ragged_range,
    safe_log,
)

STEP = 1 / 48  # in ln M; good to about 1e-3, since each limit's two ends are edges too
CLIFF = 0.5  # the most that ln f_max changes across a cell, near its tighter end
# The rises of ln f_max from the foot of a cliff at which it gets edges: for any curve, and for an exact one.
RISES, FINE_RISES = CLIFF * np.array([0, 1, 2, 4, 8]), np.linspace(0, 2.5, 25) ** 2
# What an emulator's blind ranges may add to a ratio: to any, and to one that only enters a likelihood.
UNNOTICED, UNNOTICED_IN_SAMPLING = 1e-6, 1e-3
DECIDED = 100.0  # a point with such a ratio has no weight, whatever its other ratios are


def _cell_means(ln_mass: FloatArray, ln_weight: FloatArray, edges: FloatArray) -> FloatArray:
    """The mean over each cell of a piecewise power law that vanishes outside its table."""
    x = np.union1d(ln_mass, edges[(edges > ln_mass[0]) & (edges < ln_mass[-1])])
    pieces = exponential_pieces(x, np.interp(x, ln_mass, ln_weight))
    cell = np.searchsorted(edges, x[:-1], side="right") - 1
    return np.bincount(cell, pieces, edges.size - 1) / np.diff(edges)


def _cliffs(ln_mass: FloatArray, ln_limit: FloatArray, rise: FloatArray) -> FloatArray:
    """Further edges along the foot of each stretch in which a limit is too steep for the grid."""
    slope = np.diff(ln_limit) / np.diff(ln_mass)
    steep = np.nonzero((np.abs(slope) * STEP > CLIFF) & (np.abs(np.diff(ln_limit)) > CLIFF))[0]
    foot = ln_mass[steep + (slope[steep] < 0)]
    return np.clip(foot[:, None] + rise / slope[steep, None], *ln_mass[[steep, steep + 1], None]).ravel()


def _split(x: FloatArray, cells: FloatArray, at: FloatArray) -> FloatArray:
    """The shares between the nodes `at`, which include x. Within a cell, f(M) is a power law."""
    width = np.diff(x)
    ln_density = np.log(cells + TINY) - np.log(np.diff(x))
    slopes = np.diff(ln_density) / (x[2:] - x[:-2]) * 2
    before, after = np.append(slopes[0], slopes), np.append(slopes, slopes[-1])
    slope = np.clip((before + after) / 2, *np.minimum(np.abs(before), np.abs(after)) * [[-2], [2]])
    cell = np.searchsorted(x, at[:-1], side="right") - 1
    rate = np.clip(slope * width, -30, 30)[cell] + 1e-9
    start, stop = ((ends - x[cell]) / width[cell] for ends in (at[:-1], at[1:]))
    return cells[cell] * (np.expm1(rate * stop) - np.expm1(rate * start)) / np.expm1(rate)


class LimitIntegrals:
    """Limits, each as ascending masses and their f_max."""

    def __init__(self, curves: Sequence[tuple[FloatArray, FloatArray]]) -> None:
        self._logarithms = [(np.log(mass), -np.log(f_max)) for mass, f_max in curves]
        self._ends = np.array([ln_mass[[0, -1]] for ln_mass, _ in self._logarithms])
        self._tightest = min(f_max.min() for _, f_max in curves)
        ends = np.concatenate(
            [np.append(np.log(m)[[0, -1]], _cliffs(np.log(m), np.log(f), RISES)) for m, f in curves]
        )
        self._feet = np.concatenate([_cliffs(np.log(m), np.log(f), FINE_RISES) for m, f in curves])
        self._edges = np.union1d(ends, STEP * np.arange(np.ceil(ends.min() / STEP), ends.max() / STEP))
        self._weights = np.column_stack([_cell_means(*curve, self._edges) for curve in self._logarithms])
        self._tails: dict[float, FloatArray] = {}

    def _tail(self, slope: float) -> FloatArray:
        """Return the integral below each edge, over a tail F ~ M^slope that holds a share of 1 there."""
        if slope not in self._tails:
            rise = slope * (self._edges - self._edges[0])[:, None]
            terms = safe_log(self._weights) + rise[1:] + safe_log(-np.expm1(-np.diff(rise, axis=0)))
            below = np.exp(np.logaddexp.accumulate(terms, axis=0) - rise[1:])
            self._tails[slope] = np.vstack([np.zeros(below.shape[1]), below])
        return self._tails[slope]

    def _mean_weight(self, block: Cumulative) -> FloatArray:
        from scipy.sparse import csr_array

        if block.cells is not None:
            return self._mean_weight_of_one(block, block.cells)[None]
        x = block.ln_mass
        cells = self._edges.size - 1
        start, stop = np.minimum(np.searchsorted(self._edges, x[:, [0, -1]].T), cells)
        count = stop - start + 1
        edge, _ = ragged_range(start, count)
        ends = np.cumsum(count)
        shift = ROW_GAP * np.arange(len(x))
        at = self._edges[edge] + np.repeat(shift, count)
        # Only a row's first and last edge can lie outside its curve.
        for index in (ends - count, ends - 1):
            at[index] = np.clip(at[index], x[:, 0] + shift, x[:, -1] + shift)
        logit = np.interp(at, (x + shift[:, None]).ravel(), block.logit.ravel())
        in_cell = share_between(np.append(logit, 0.0))
        in_cell[ends - 1] = 0.0
        edge[ends - 1] = 0
        matrix = csr_array((np.maximum(in_cell, 0), edge, np.append(0, ends)), shape=(len(x), cells))
        below = 1 / (1 + np.exp(np.minimum(-logit[ends - count], 700)))
        below *= np.exp(block.tail_slope * np.minimum(self._edges[start] - x[:, 0], 0))
        return matrix @ self._weights + below[:, None] * self._tail(block.tail_slope)[start]

    def _mean_weight_of_one(self, curve: Cumulative, cells: FloatArray) -> FloatArray:
        """Return the mean of 1 / f_max on the curve's own cells, split wherever a limit needs that."""
        x = curve.ln_mass[0]
        slope = curve.tail_slope
        edges = self._edges
        if cells.size == 1:  # a single mass, which rounding must not put outside a table that ends at it
            return np.maximum(
                *(self._sums(x.mean(keepdims=True) + nudge, np.ones(1)) for nudge in (-1e-12, 1e-12))
            )
        cuts = np.append(edges, self._feet)
        at = np.union1d(x, cuts[(cuts > x[0]) & (cuts < x[-1])])
        within = self._sums((at[:-1] + at[1:]) / 2, _split(x, cells, at))
        # The power law below the curve fills whole cells of the grid, and then part of one.
        last = np.clip(np.searchsorted(edges, x[0]) - 1, 0, edges.size - 1)
        below = 1 / (1 + np.exp(min(-curve.logit[0, 0], 700)))
        fall = np.exp(slope * min(edges[last] - x[0], 0))
        part = self._weights[last] * (1 - fall) if last < len(self._weights) else 0.0
        return within + below * (fall * self._tail(slope)[last] + part)

    def _sums(self, x: FloatArray, shares: FloatArray) -> FloatArray:
        """Return each limit's sum of shares / f_max at the ascending x."""
        starts, stops = np.searchsorted(x, self._ends[:, 0]), np.searchsorted(x, self._ends[:, 1], "right")
        sums = np.zeros(starts.size)
        for index in np.nonzero(starts < stops)[0].tolist():
            part = slice(starts[index], stops[index])
            sums[index] = shares[part] @ np.exp(np.interp(x[part], *self._logarithms[index]))
        return sums

    @cached_property
    def _largest_weights(self) -> tuple[FloatArray, FloatArray]:
        """Each limit's largest weight from each cell on, and up to each. A cell is added at each end."""
        padded = np.pad(self._weights, ((1, 1), (0, 0)))
        return np.maximum.accumulate(padded[::-1])[::-1], np.maximum.accumulate(padded)

    def _most_missed(self, block: Cumulative, ln_f_tot: FloatArray) -> FloatArray | float:
        """Return by how much an emulator's blind ranges could change each ratio."""
        if block.blind is None or not (amounts := unknown_amounts(block, ln_f_tot)).any():
            return 0.0
        above, below = self._largest_weights
        cells = np.searchsorted(self._edges, block.blind[..., :2])
        return np.einsum("sr,srl->sl", amounts, np.minimum(above[cells[..., 0]], below[cells[..., 1]]))

    def ratios(
        self, result: Abundance, negligible: float = 0.0, excluded: BoolArray | None = None
    ) -> FloatArray:
        """r as (spectrum, limit), over the flat batch.

        Args:
            negligible: r is 0 where f_tot cannot reach this.
            excluded: Given if only the likelihood is wanted: the points that something else rules out.
        """
        ln_f_tot = np.ravel(result.log10_f_tot) * LN10
        ratios = np.zeros((ln_f_tot.size, self._weights.shape[1]))
        blind = np.zeros(ln_f_tot.size, dtype=bool)
        live = np.nonzero(ln_f_tot >= safe_log(np.array(negligible * self._tightest)))[0]
        for part, block in cumulative_blocks(result.take(live)) if live.size else ():
            rows = live[part]
            ln_ratio = safe_log(self._mean_weight(block)) + ln_f_tot[rows, None]
            found = ratios[rows] = np.exp(np.minimum(ln_ratio, 700))
            if np.any(missed := self._most_missed(block, ln_f_tot[rows])):
                allowed = TOLERANCE * found + (UNNOTICED if excluded is None else UNNOTICED_IN_SAMPLING)
                blind[rows] = np.any(missed > allowed, axis=1)
                if excluded is not None:
                    blind[rows] &= ~excluded[rows] & ((found - missed).max(axis=1) < DECIDED)
        if result._fallback:
            result._fallback.replace(ratios, blind, self.ratios)
        return ratios
