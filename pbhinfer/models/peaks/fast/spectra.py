"""Many spectra, end to end, on one even lattice in ln k."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, lagrange
from pbhinfer.spectra.families.family import Curve
from pbhinfer.spectra.spectrum import K_RANGE

NODES = 64  # in each e-fold
MARGIN = 8  # empty e-folds on each side of a spectrum, which keep every window off its neighbours
FIRST, LAST = math.floor(math.log(K_RANGE[0])), math.ceil(math.log(K_RANGE[1]))
FAINT, FAINT_SHARE = 1e-5, 1e-2  # a feature counts if it is above this P, or this share of the highest
ROUGH = 0.25  # a fourth difference over the P nearby; it means a jump of 8%, or a sharp kink
MISSED = 0.05  # likewise, the error of the lattice at a point between its nodes
PARTS = 64  # values in a rough cell; they place a jump to 1e-4 e-folds
PROBES = 12  # values in every cell of a spectrum that is probed
GOLDEN = (5**0.5 - 1) / 2  # its multiples repeat with no period


class Spectra(NamedTuple):
    """The lattice is a row of e-folds.

    Attributes:
        power: As (e-fold, node). A sum over it is an integral over ln k, even across a jump.
        owner: The spectrum of each e-fold.
        shift: For each spectrum, ln k less the distance along the lattice.
        end_power, ln_ends: At the lower and the upper end of each spectrum, beyond which P is zero.
        ln_pivot: ln of the k_star, or else of the k of the highest point.
        too_fine: Where a spectrum has a spike that even `PARTS` values in a cell do not resolve.
        hides: Where points between the nodes have shown something that the nodes did not.
    """

    power: FloatArray
    owner: IntArray
    shift: FloatArray
    height: FloatArray
    end_power: FloatArray
    ln_ends: FloatArray
    ln_pivot: FloatArray
    too_fine: BoolArray
    hides: BoolArray

    def widths(self) -> FloatArray:
        """The standard deviation of ln k, weighted by P, over the e-folds that hold the power."""
        size, x = self.shift.size, np.arange(NODES) / NODES
        area, first, second = (self.power @ x[:, None] ** np.arange(3)).T
        heavy = area > 1e-5 * NODES * self.height[self.owner]
        start = np.arange(area.size) + (self.shift - self.ln_pivot)[self.owner]
        sums = area, start * area + first, start**2 * area + 2 * start * first + second
        total, mean, square = (np.bincount(self.owner, s * heavy, size) for s in sums)
        total = np.maximum(total, 1e-300)
        return np.sqrt(np.maximum(square / total - (mean / total) ** 2, 0))


@cache
def _wavenumbers() -> FloatArray:
    return np.exp(np.arange(FIRST * NODES, (LAST + 1) * NODES) / NODES)


@cache
def _between(count: int) -> tuple[FloatArray, FloatArray]:
    """Even places within a cell, and the weights of the four nodes that interpolate there."""
    places = (np.arange(count) + 0.5) / count
    return places, lagrange(places, 4)[1]


def on_lattice(curves: Sequence[Curve], probed: BoolArray) -> Spectra:
    """Each curve is called once, and again only where it is rough.

    Args:
        probed: The curves that are also searched, between all nodes, for spikes and fast oscillations.
    """
    ends = np.clip([curve.ends for curve in curves], *K_RANGE)
    low, high = np.floor(np.log(ends)).astype(int).T + np.array([[0], [1]])
    sizes = high - low + 2 * MARGIN
    starts = np.cumsum(sizes) - sizes
    shift, owner = low - MARGIN - starts, np.repeat(np.arange(sizes.size), sizes)
    power, lattice, extras = np.zeros(sizes.sum() * NODES), _wavenumbers(), []
    inner_ends, end_power = ends * [1 + 1e-10, 1 - 1e-10], np.empty(ends.shape)
    for index, (curve, start, a, b) in enumerate(zip(curves, starts + MARGIN, low, high, strict=True)):
        k, extra = lattice[(a - FIRST) * NODES : (b - FIRST) * NODES], np.append(curve.centres, curve.rows)
        values = curve(np.concatenate([k, inner_ends[index], extra]))
        power[start * NODES :][: k.size], end_power[index] = values[: k.size], values[k.size : k.size + 2]
        if extra.size:
            extras.append((np.full(extra.size, index), np.log(extra), values[k.size + 2 :]))
    for index in np.nonzero(probed)[0].tolist():
        extras.append(_probes(curves[index], index, low[index], high[index]))
    tops = power.reshape(-1, NODES).max(axis=1)
    height = np.maximum.reduceat(tops, starts)
    nearby = np.maximum(tops, np.maximum(np.roll(tops, 1), np.roll(tops, -1)))
    least = np.minimum(FAINT, FAINT_SHARE * height)[owner]
    cells, too_fine, hides = _rough_cells(power, nearby, least), *np.zeros((2, sizes.size), dtype=bool)
    missed, seen = np.zeros(0, dtype=int), np.zeros(0)
    if extras:
        whose, ln_k, seen = map(np.concatenate, zip(*extras, strict=True))
        inside = (ln_k > np.log(ends[whose, 0])) & (ln_k < np.log(ends[whose, 1]))
        position = (ln_k - shift[whose])[inside] * NODES
        missed, seen = _missed(power, position, seen[inside], np.maximum(nearby, least))
        hides[owner[np.setdiff1d(missed, cells) // NODES]] = True
        cells = np.union1d(cells, (missed[:, None] + np.arange(-2, 3)).ravel())
    pivot = _pivots(curves, power, tops, height, owner, shift)
    if cells.size:
        highest = _average(power, cells, curves, owner, shift)
        too_fine[owner[missed[seen > 1.3 * highest[np.searchsorted(cells, missed)]] // NODES]] = True
    power = power.reshape(-1, NODES)
    return Spectra(power, owner, shift, height, end_power, np.log(ends), pivot, too_fine, hides)


def _probes(curve: Curve, index: int, low: int, high: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """Only those values that could matter, since most of a spectrum is far too low."""
    k = _probe_wavenumbers()[(low - FIRST) * NODES * PROBES : (high - FIRST) * NODES * PROBES]
    values = curve(k)
    kept = np.nonzero(values > min(FAINT, FAINT_SHARE * values.max()))[0]
    return np.full(kept.size, index), np.log(k[kept]), values[kept]


@cache
def _probe_wavenumbers() -> FloatArray:
    steps = np.arange(_wavenumbers().size * PROBES)
    return np.exp(FIRST + (steps + 0.25 + 0.5 * (GOLDEN * steps % 1)) / (NODES * PROBES))


def _rough_cells(power: FloatArray, nearby: FloatArray, least: FloatArray) -> IntArray:
    """Those whose four nodes straddle a jump or a sharp kink. A cell has the number of its left node."""
    folds = np.nonzero(nearby > least)[0]
    if not folds.size:
        return folds
    p = np.lib.stride_tricks.sliding_window_view(power, NODES + 4)[folds * NODES - 2]
    bend = np.abs(p[:, :-4] + p[:, 4:] - 4 * (p[:, 1:-3] + p[:, 3:-1]) + 6 * p[:, 2:-2])
    fold, node = np.nonzero(bend > ROUGH * nearby[folds, None])
    return np.unique((folds[fold] * NODES + node)[:, None] + np.arange(-5, 5))


def _missed(
    power: FloatArray, position: FloatArray, values: FloatArray, scale: FloatArray
) -> tuple[IntArray, FloatArray]:
    """The cells, and the values, of the points between nodes that the lattice does not foresee."""
    first, weights = lagrange(position, 4)
    foreseen = np.einsum("pn,pn->p", power[first[:, None] + np.arange(4)], weights)
    missed = np.abs(values - foreseen) > MISSED * scale[(first + 1) // NODES]
    return first[missed] + 1, values[missed]


def _average(
    power: FloatArray, cells: IntArray, curves: Sequence[Curve], owner: IntArray, shift: FloatArray
) -> FloatArray:
    """Give the nodes around the cells the moments that they lack. Returns the highest P in each cell."""
    places, weights = _between(PARTS)
    index, nodes = owner[cells // NODES], cells[:, None] + np.arange(-1, 3)
    k = np.exp(cells / NODES + shift[index])[:, None] * np.exp(places / NODES)
    spectra, first = np.unique(index, return_index=True)
    parts = zip(spectra, np.split(k, first[1:]), strict=True)
    values = np.concatenate([curves[i](part.ravel()) for i, part in parts]).reshape(k.shape)
    np.add.at(power, nodes, (values - power[nodes] @ weights.T) @ weights / PARTS)
    return values.max(axis=1)


def _pivots(
    curves: Sequence[Curve],
    power: FloatArray,
    tops: FloatArray,
    height: FloatArray,
    owner: IntArray,
    shift: FloatArray,
) -> FloatArray:
    folds = np.nonzero(tops == height[owner])[0]
    folds = folds[np.unique(owner[folds], return_index=True)[1]]
    node = np.maximum(folds * NODES + power.reshape(-1, NODES)[folds].argmax(axis=1), 1)
    a, b, c = power[node + np.arange(-1, 2)[:, None]]
    found = (node + np.clip((a - c) / np.minimum(2 * (a - 2 * b + c), -1e-300), -0.5, 0.5)) / NODES + shift
    return np.array([curve.ln_pivot(ln_k) for curve, ln_k in zip(curves, found.tolist(), strict=True)])
