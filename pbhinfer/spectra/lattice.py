"""Many spectra, end to end, on one even lattice in ln k. The fast solver and the signals are sums over it.

Each spectrum is called once, at the nodes. Where those show a jump or a kink, or where points between them
show something that they missed, it is called again on finer points, and the nodes are corrected so that a sum
over them still gives the integral. A spike that is too fine even for that is flagged, for the reference
route.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import TINY, BoolArray, FloatArray, IntArray, lagrange
from pbhinfer.spectra.families.family import Curve
from pbhinfer.spectra.spectrum import K_RANGE

NODES = 64  # in each e-fold
MARGIN = 8  # empty e-folds on each side of a spectrum, which keep every window off its neighbours
FAINT, FAINT_SHARE = 1e-5, 1e-2  # a feature may form PBHs if it is above this P, or this share of the highest
FELT = 1e-3  # a feature counts in a signal above this share of the largest weighted P
PARTS = 64  # values in a rough cell, and again across a jump, which they place to 4e-6 e-folds
GOLDEN = (5**0.5 - 1) / 2  # its multiples repeat with no period


class Fineness(NamedTuple):
    """What counts as rough, as a share of the P nearby.

    Attributes:
        bend: A fourth difference of P. It is three times the size of a jump.
        miss: The error of a cubic through the nodes, at a point between them.
        probes: How many such points to try in each cell of a spectrum that is probed.
    """

    bend: float
    miss: float
    probes: int


FOR_PBHS = Fineness(bend=0.25, miss=0.05, probes=12)
FOR_SIGNALS = Fineness(bend=0.03, miss=0.01, probes=3)


class Band(NamedTuple):
    """The whole e-folds of ln k that a signal sees, and roughly how much P counts in each, from 0 to 1."""

    low: int
    weights: FloatArray


class Lattice(NamedTuple):
    """A row of e-folds. All but the first two attributes have a value for each spectrum.

    Attributes:
        power: As (e-fold, node). A sum over it is an integral over ln k, even across a jump.
        owner: The spectrum of each e-fold.
        shift: ln k less the distance along the lattice.
        end_power, ln_ends: At the lower and the upper end of the spectrum, beyond which P is zero.
        ln_pivot: ln of the k_star, or else of the k of the highest point.
        bend: The largest fourth difference, or three times the largest miss, over the P nearby.
        scatter: The share of P^2 about the rough cells that varies within them, and that the nodes lose.
        too_fine: Whether it has a spike that even `PARTS` values in a cell do not resolve.
        hides: Whether points between the nodes have shown something that the nodes did not.
    """

    power: FloatArray
    owner: IntArray
    shift: FloatArray
    height: FloatArray
    end_power: FloatArray
    ln_ends: FloatArray
    ln_pivot: FloatArray
    bend: FloatArray
    scatter: FloatArray
    too_fine: BoolArray
    hides: BoolArray

    def widths(self) -> FloatArray:
        """The standard deviation of ln k, weighted by P, over the e-folds that hold the power."""
        size = self.shift.size
        x = np.arange(NODES) / NODES
        area, first, second = (self.power @ x[:, None] ** np.arange(3)).T
        heavy = area > 1e-5 * NODES * self.height[self.owner]
        start = np.arange(area.size) + (self.shift - self.ln_pivot)[self.owner]
        sums = area, start * area + first, start**2 * area + 2 * start * first + second
        total, mean, square = (np.bincount(self.owner, s * heavy, size) for s in sums)
        total = np.maximum(total, 1e-300)
        return np.sqrt(np.maximum(square / total - (mean / total) ** 2, 0))


def on_lattice(
    curves: Sequence[Curve], probed: BoolArray, fineness: Fineness = FOR_PBHS, band: Band | None = None
) -> Lattice:
    """Return the spectra over their whole ranges, or all over one band.

    Args:
        probed: The curves that are also searched, between all nodes, for spikes and fast oscillations.
    """
    layout = _Layout(curves, band)
    power, end_power, extras = layout.sample()
    tops = power.reshape(-1, NODES).max(axis=1)
    height = np.maximum.reduceat(tops, layout.starts)
    ln_pivot = layout.pivots(power, tops, height)
    least = layout.least_that_counts(tops, height)
    nearby = with_neighbours(tops)
    scale = np.maximum(nearby, least) + TINY

    fold_bend, rough = _bends(power, scale, np.flatnonzero(nearby > least), fineness.bend)
    extras += [layout.probes(index, fineness.probes, least) for index in np.flatnonzero(probed).tolist()]
    cell, seen, miss = _misses(power, scale, extras)
    np.maximum.at(fold_bend, cell // NODES, 3 * miss)
    missed = cell[miss > fineness.miss]
    seen = seen[miss > fineness.miss]
    cells = np.union1d(rough, (missed[:, None] + np.arange(-2, 3)).ravel())

    values = layout.within(cells)
    scatter = _scatter(power, scale, cells, values, layout.owner)
    too_fine = missed[seen > 1.3 * values.max(axis=1)[np.searchsorted(cells, missed)]]
    _correct(power, cells, layout.with_jumps_placed(cells, values))
    return Lattice(
        power=power.reshape(-1, NODES),
        owner=layout.owner,
        shift=layout.shift,
        height=height,
        end_power=end_power,
        ln_ends=np.log(layout.ends),
        ln_pivot=ln_pivot,
        bend=np.maximum.reduceat(fold_bend, layout.starts),
        scatter=scatter,
        too_fine=layout.has_any(too_fine),
        hides=layout.has_any(np.setdiff1d(missed, rough)),
    )


def with_neighbours(tops: FloatArray) -> FloatArray:
    """Return the largest value in each e-fold and the two beside it."""
    return np.maximum(tops, np.maximum(np.roll(tops, 1), np.roll(tops, -1)))


@lru_cache(maxsize=16)
def _wavenumbers(low: int, high: int, probes: int = 0) -> tuple[FloatArray, FloatArray]:
    """Return places, in cells from `low`, and their k: the nodes, or so many uneven points in each cell."""
    places = np.arange((high - low) * NODES * max(probes, 1), dtype=float)
    if probes:
        places = (places + 0.25 + 0.5 * (GOLDEN * places % 1)) / probes
    return places, np.exp(low + places / NODES)


class _Layout:
    """Where each spectrum lies along the lattice.

    A place is counted in cells, and a cell has the number of its left node.
    """

    def __init__(self, curves: Sequence[Curve], band: Band | None) -> None:
        self.curves = curves
        self.band = band
        self.ends = np.clip([curve.ends for curve in curves], *K_RANGE)
        if band is None:
            self.low, self.high = np.floor(np.log(self.ends)).astype(int).T + np.array([[0], [1]])
        else:
            self.low, self.high = np.tile([band.low, band.low + band.weights.size], (len(curves), 1)).T
        sizes = self.high - self.low + 2 * MARGIN
        self.starts = np.cumsum(sizes) - sizes
        self.shift = self.low - MARGIN - self.starts
        self.owner = np.repeat(np.arange(sizes.size), sizes)

    def sample(self) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        """Return P at the nodes, at each spectrum's ends, and at any k that a curve names."""
        power = np.zeros(self.owner.size * NODES)
        end_power = np.empty(self.ends.shape)
        extras = []
        inner_ends = self.ends * [1 + 1e-10, 1 - 1e-10]
        for index, curve in enumerate(self.curves):
            k = _wavenumbers(self.low[index], self.high[index])[1]
            named = np.append(curve.centres, curve.rows)
            values = curve(np.concatenate([k, inner_ends[index], named]))
            power[(self.starts[index] + MARGIN) * NODES :][: k.size] = values[: k.size]
            end_power[index] = values[k.size : k.size + 2]
            if named.size:
                inside = (named > max(self.ends[index, 0], k[0])) & (named < min(self.ends[index, 1], k[-1]))
                places = (np.log(named) - self.shift[index]) * NODES
                extras.append(np.array([places, values[k.size + 2 :]])[:, inside])
        return power, end_power, extras

    def least_that_counts(self, tops: FloatArray, height: FloatArray) -> FloatArray:
        """Return, for each e-fold, the P below which a feature does not matter."""
        if self.band is None:
            return np.minimum(FAINT, FAINT_SHARE * height)[self.owner]
        weights = np.pad(self.band.weights[1:-1], MARGIN + 1)  # the band's own edges are no features
        largest = (tops.reshape(-1, weights.size) * weights).max(axis=1, keepdims=True)
        return np.where(weights > 0, FELT * largest / np.maximum(weights, 1e-100), np.inf).ravel()

    def probes(self, index: int, count: int, least: FloatArray) -> FloatArray:
        """Return places between one spectrum's nodes and P there, wherever that is high enough."""
        places, k = _wavenumbers(self.low[index], self.high[index], count)
        first = self.starts[index] + MARGIN
        values = self.curves[index](k)
        kept = (values.reshape(-1, NODES * count) > least[first:][: k.size // NODES // count, None]).ravel()
        return np.array([first * NODES + places[kept], values[kept]])

    def _at(self, places: FloatArray) -> FloatArray:
        """Return P at rows of ascending places. Each row lies within one spectrum."""
        index = self.owner[places[:, 0].astype(int) // NODES]
        k = np.exp(places / NODES + self.shift[index, None])
        values = np.empty(places.shape)
        for one in np.unique(index).tolist():
            values[index == one] = self.curves[one](k[index == one].ravel()).reshape(-1, PARTS)
        return values

    def within(self, cells: IntArray) -> FloatArray:
        """Return P in the middle of each part of some cells, as (cell, part)."""
        return self._at(cells[:, None] + _PARTS)

    def with_jumps_placed(self, cells: IntArray, values: FloatArray) -> FloatArray:
        """Return `values` with the mean across each jump, so that a sum changes smoothly as that moves."""
        places = (cells[:, None] + _PARTS).ravel()
        flat = values.flatten()
        change = np.abs(np.diff(flat)) * (np.diff(places) < 1.5 / PARTS)
        beside = np.roll(change, 1) + np.roll(change, -1)
        before = np.flatnonzero(change > 3 * beside + 0.005 * np.maximum(flat[1:], flat[:-1]))
        across = self._at(places[before, None] + _PARTS / PARTS)
        flat[before] += across.mean(axis=1) - (flat[before] + flat[before + 1]) / 2
        return flat.reshape(values.shape)

    def has_any(self, cells: IntArray) -> BoolArray:
        return np.bincount(self.owner[cells // NODES], minlength=len(self.curves)) > 0

    def pivots(self, power: FloatArray, tops: FloatArray, height: FloatArray) -> FloatArray:
        """Return ln k_star of each spectrum, from a parabola through its three highest nodes."""
        folds = np.flatnonzero(tops == height[self.owner])
        folds = folds[np.unique(self.owner[folds], return_index=True)[1]]
        node = np.maximum(folds * NODES + power.reshape(-1, NODES)[folds].argmax(axis=1), 1)
        a, b, c = power[node + np.arange(-1, 2)[:, None]]
        found = (node + np.clip((a - c) / np.minimum(2 * (a - 2 * b + c), -TINY), -0.5, 0.5)) / NODES
        pairs = zip(self.curves, (found + self.shift).tolist(), strict=True)
        return np.array([curve.ln_pivot(ln_k) for curve, ln_k in pairs])


_PARTS = (np.arange(PARTS) + 0.5) / PARTS
_TO_PARTS = lagrange(_PARTS, 4)[1]  # the weights of the four nodes around a cell


def _bends(power: FloatArray, scale: FloatArray, folds: IntArray, most: float) -> tuple[FloatArray, IntArray]:
    """Return each e-fold's largest fourth difference, and the cells about those that are above `most`."""
    p = np.lib.stride_tricks.sliding_window_view(power, NODES + 4)[folds * NODES - 2]
    bend = np.abs(p[:, :-4] + p[:, 4:] - 4 * (p[:, 1:-3] + p[:, 3:-1]) + 6 * p[:, 2:-2]) / scale[folds, None]
    largest = np.zeros(scale.size)
    largest[folds] = bend.max(axis=1)
    fold, node = np.nonzero(bend > most)
    return largest, np.unique((folds[fold] * NODES + node)[:, None] + np.arange(-5, 5))


def _misses(
    power: FloatArray, scale: FloatArray, extras: list[FloatArray]
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the cell of each point between the nodes, its P, and how badly the nodes foresee it."""
    places, values = np.hstack([np.zeros((2, 0)), *extras])
    first, weights = lagrange(places, 4)
    foreseen = np.einsum("pn,pn->p", power[first[:, None] + np.arange(4)], weights)
    return first + 1, values, np.abs(values - foreseen) / scale[(first + 1) // NODES]


def _scatter(
    power: FloatArray, scale: FloatArray, cells: IntArray, values: FloatArray, owner: IntArray
) -> FloatArray:
    """Return `Lattice.scatter`."""
    folds = cells // NODES
    size = owner[-1] + 1
    lost = np.bincount(owner[folds], (values / scale[folds, None]).var(axis=1), size)
    around = np.unique(folds[:, None] + np.arange(-1, 2))
    squares = np.sum((power.reshape(-1, NODES)[around] / scale[around, None]) ** 2, axis=1)
    return lost / np.maximum(np.bincount(owner[around], squares, size), 1e-3)


def _correct(power: FloatArray, cells: IntArray, values: FloatArray) -> None:
    """Give the nodes around some cells the moments that they lack, given P in the cells' parts."""
    nodes = cells[:, None] + np.arange(-1, 3)
    np.add.at(power, nodes, (values - power[nodes] @ _TO_PARTS.T) @ _TO_PARTS / PARTS)
