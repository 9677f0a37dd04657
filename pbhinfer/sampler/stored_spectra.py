"""The spectra that a posterior's file keeps of a user's family, with their error.

A file holds no code, so `report` computes from these. Each has as many nodes as its features need.
"""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import TINY, FloatArray, IntArray
from pbhinfer.spectra.families.family import Curve, Family, Values
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.families.probing import GRID
from pbhinfer.spectra.tabulated import Tabulated

ROW = "draw"
# In P, over the largest P within an e-fold: where that is above HIGH times the peak, and in the tails.
# The first is 0.003 in log10 f_tot.
TOLERANCE, TAIL_TOLERANCE, HIGH = 3e-4, 5e-3, 1e-2
LOWEST = 1e-12  # of the peak; a spectrum's ends are cut off there
SUDDEN = 0.2  # a larger change of P within a gap, over the P nearby, may be a jump
MOST_NODES = 6000
MOST_HALVINGS = 18
GOLDEN = (5**0.5 - 1) / 2  # a split at it cannot keep step with an oscillation
_ABOUT_A_CENTRE = np.concatenate([side * np.geomspace(1e-7, 0.3, 250) for side in (-1, 1)])


class Stored(NamedTuple):
    """One spectrum, for interpolating log-log.

    Attributes:
        error: The largest share of the power within an e-fold that this misplaces, wherever P is HIGH.
    """

    k: FloatArray
    power: FloatArray
    error: float


def _between(x: FloatArray, power: FloatArray, at: FloatArray) -> FloatArray:
    """Interpolate as `Tabulated` does: log-log, with nothing in a gap that ends in a zero."""
    filled = np.exp(np.interp(at, x, np.log(np.where(power > 0, power, 1.0))))
    return np.where(np.interp(at, x, power == 0) > 0, 0.0, filled)


def _nearby(x: FloatArray, power: FloatArray, at: FloatArray) -> FloatArray:
    """The largest P within half an e-fold to an e-fold of each place."""
    cell = ((x - x[0]) * 2).astype(int) + 1
    tops = np.zeros(int((x[-1] - x[0]) * 2) + 3)
    np.maximum.at(tops, cell, power)
    place = ((at - x[0]) * 2).astype(int) + 1
    return np.maximum(tops[place], np.maximum(tops[place - 1], tops[place + 1]))


def _allowed(x: FloatArray, power: FloatArray, at: FloatArray) -> FloatArray:
    nearby = _nearby(x, power, at)
    share = np.where(nearby > HIGH * min(power.max(), 0.01), TOLERANCE, TAIL_TOLERANCE)
    return share * np.maximum(nearby, LOWEST * power.max()) + TINY


def _resolved(curve: Curve) -> tuple[FloatArray, FloatArray]:
    """k and P on a grid, whose gaps are split until straight lines follow the curve."""
    near = curve.centres[:, None] * np.exp(_ABOUT_A_CENTRE)
    k = np.concatenate([GRID, near.ravel(), curve.rows, np.multiply(curve.ends, [1 + 1e-9, 1 - 1e-9])])
    k = np.unique(k[(k > curve.ends[0] / 1.1) & (k < curve.ends[1] * 1.1)])
    k = k[np.append(True, np.diff(np.log(k)) > 1e-10)]
    power = curve(k)
    seen = np.flatnonzero(power >= LOWEST * power.max())
    part = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    k = k[part]
    power = power[part]

    gaps = np.arange(k.size - 1)
    for _ in range(MOST_HALVINGS):
        x = np.log(k)
        at = x[gaps] + GOLDEN * np.diff(x)[gaps]
        found = curve(np.exp(at))
        misses = np.abs(found - _between(x, power, at)) > _allowed(x, power, at) / 3
        # Beside a jump, one point between a high and a tiny P may well agree with the line.
        misses |= np.abs(np.diff(power))[gaps] > SUDDEN * _nearby(x, power, at)
        k = np.insert(k, gaps + 1, np.exp(at))
        power = np.insert(power, gaps + 1, found)
        new = (gaps + 1 + np.arange(gaps.size))[misses]
        gaps = np.union1d(new - 1, new)
        if not gaps.size or k.size > 20 * MOST_NODES:
            break
    return k, power


def _needed(x: FloatArray, power: FloatArray) -> IntArray:
    """The nodes to keep. In each round, every gap that misses one by too much is halved."""
    allowed = _allowed(x, power, x)
    kept = np.unique([0, power.argmax(), x.size - 1])
    while kept.size < MOST_NODES:
        excess = np.abs(_between(x[kept], power[kept], x) - power) / allowed
        worst = np.maximum.reduceat(excess, kept[:-1])
        gaps = np.flatnonzero((worst > 1) & (np.diff(kept) > 1))
        if not gaps.size:
            break
        gaps = gaps[np.argsort(-worst[gaps])[: MOST_NODES - kept.size]]
        kept = np.union1d(kept, (kept[gaps] + kept[gaps + 1]) // 2)
    return kept


def stored(curve: Curve) -> Stored:
    """A spectrum's nodes. The error is measured at fresh points, in every gap of the finest grid."""
    k, power = _resolved(curve)
    x = np.log(k)
    kept = _needed(x, power)
    at = x[:-1] + np.diff(x) / 2
    true = curve(np.exp(at))
    cell = (at - x[0]).astype(int)
    misplaced, total = (
        np.convolve(np.bincount(cell, np.diff(x) * values), np.ones(3), "same")
        for values in (np.abs(_between(x[kept], power[kept], at) - true), true)
    )
    fullest = np.maximum(total, np.maximum(np.append(total[1:], 0), np.append(0, total[:-1])))
    high = total > HIGH * min(total.max(), 0.01)
    return Stored(k[kept], power[kept], float(np.max(misplaced[high] / fullest[high], initial=0)))


def is_stored_form(curve: Curve, k: FloatArray, power: FloatArray) -> bool:
    """Whether a curve is the one whose nodes these are: it has their values, and nothing new between."""
    k, first = np.unique(k, return_index=True)
    x = np.log(k)
    power = power[first]
    differ = ~np.isclose(curve(k), power, rtol=1e-6, atol=0)
    at = np.log(GRID).clip(x[0], x[-1])
    dense = np.union1d(x, at)
    most = 2 * _nearby(dense, _between(x, power, dense), at) + 10 * LOWEST * power.max()
    return differ.sum() <= 2 and bool(np.all(curve(GRID) <= most))  # rounding may move the two ends


class KeptSpectra(Family):
    """Those of a posterior's file. Its one parameter is a spectrum's place among them."""

    learnable = False

    def __init__(self, k: FloatArray, power: FloatArray) -> None:
        super().__init__("the posterior's draws", [Parameter(ROW)])
        self._k = k
        self._power = power

    def spectrum(self, values: Values) -> Tabulated:
        with silenced():
            return Tabulated._as_it_stands(self._k[int(values[ROW])], self._power[int(values[ROW])])
