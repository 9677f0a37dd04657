"""Thresholds under local non-Gaussianity, and by the rule that follows the profile's shape.

The curvature is R = F(mu g(r)), and u stands for r R'. The compaction function is largest where u is
least, so that radius moves with mu. mu_II is where u reaches -1 there, or where F diverges at the centre.
"""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.cosmology.local_maps import LocalMap, Polynomial
from pbhinfer.models.peaks.collapse import Thresholds, compaction, radial_rule, thresholds
from pbhinfer.models.peaks.profile import Profiles, ProfileTable, sinc_derivatives

RADIAL_NODES = 8  # half as many again serve a map that diverges, since its peaks are cusped
NO_HARDER = 0.632  # the sinc profile's mu_th without a map, by the rule that gives the higher one
LONGEST_STEP = 0.25  # in ln r
MOST_STEPS = 7  # a maximum that is further away has been lost
SCAN = np.append(
    np.linspace(0.15, 0.85, 11), 1 - np.geomspace(0.1, 1e-3, 6)
)  # values of mu / mu_II at which a lost threshold is looked for


@dataclass(frozen=True)
class Criterion:
    """What makes a peak collapse.

    Attributes:
        threshold: On the averaged compaction function. None is the rule that follows the shape.
    """

    threshold: float | None = 0.4
    local_map: LocalMap | None = None

    @property
    def is_the_papers(self) -> bool:
        return self.local_map is None and self.threshold is not None

    def thresholds(
        self, table: Profiles, row: IntArray, t: FloatArray, resolution: float, precision: float = 1e-5
    ) -> Thresholds:
        """Return the thresholds at the widths `t`, given as (row, width). r_m is the Gaussian field's."""
        if self.local_map is None and self.threshold is not None:
            return thresholds(table, row, t, self.threshold, resolution, precision)
        return self.mapped(table, row, t, resolution, precision, usual_share(self))

    def estimate(self, table: Profiles, row: IntArray, t: FloatArray, rise: float) -> FloatArray:
        """mu_th, only well enough to tell which widths lie within the share `rise` of the least v^2."""
        if not self.is_the_papers and rise > 1 and (mu_th := sinc_thresholds(self)[0]) < NO_HARDER:
            # Every peak then has a threshold, which is roughly a fixed part of its Gaussian mu_II.
            ln_r_m, found = table.innermost_maximum(row, t)
            slope = table.evaluate(row[:, None], t, ln_r_m)[1]
            return np.where(found & (slope < -1e-30), -mu_th / 0.94 / np.minimum(slope, -1e-30), np.inf)
        return self.thresholds(table, row, t, 1.0, min(0.02, 0.02 * rise**0.5)).mu_th

    def mapped(
        self,
        table: ProfileTable,
        row: IntArray,
        t: FloatArray,
        resolution: float,
        precision: float,
        guess: float,
    ) -> Thresholds:
        """`thresholds` for any map and rule. The map may differ from row to row of the table.

        Args:
            guess: Of mu_th / mu_II.
        """
        ln_r_m, found = table.innermost_maximum(row, t)
        slope = table.evaluate(row[:, None], t, ln_r_m)[1]
        found &= slope < -1e-30
        peaks = _Peaks(self, table, row[np.nonzero(found)[0]], t[found], ln_r_m[found], resolution)
        mu_th = np.full(t.shape, np.inf)
        mu_ii = np.ones(t.shape)
        with np.errstate(all="ignore"):  # a step that goes astray is found out, and replaced
            mu_ii[found], valid = peaks.type_ii(-1 / slope[found], precision)
            mu_th[found] = _first_crossing(peaks, mu_ii[found], valid, guess, precision)
        return Thresholds(ln_r_m, mu_th, mu_ii)


def shape_threshold(q: FloatArray) -> FloatArray:
    """The C(r_m) above which a peak of shape q collapses (Escriva, Germani & Sheth, arXiv:1907.13311).

        (4/15) exp(-1/q) q^(1 - a) / lower_gamma(a, 1/q),  with a = 5 / (2 q)

    That is (2/3) / M(1, a + 1, 1/q), and the terms of Kummer's series M fall by 2/5 or more each.
    """
    total = np.ones_like(q)
    for n in range(16, 0, -1):
        total = 1 + total / (2.5 + n * q)
    return 2 / 3 / total


class _Maximum(NamedTuple):
    u: FloatArray
    bend: FloatArray  # (r d/dr)^2 u
    rate: FloatArray  # du / dmu
    g: FloatArray


class _Peaks:
    """A flat batch of profiles. Each remembers where its compaction maximum last was."""

    def __init__(
        self,
        criterion: Criterion,
        table: ProfileTable,
        row: IntArray,
        t: FloatArray,
        ln_r: FloatArray,
        resolution: float,
    ) -> None:
        self._map = criterion.local_map or Polynomial()
        self._threshold = criterion.threshold
        self._table = table
        self._row = row
        self._t = t
        self._ln_r = ln_r.copy()
        self._start = ln_r
        diverges = np.any(self._map.ceiling < 2)
        self._rule = radial_rule(round(RADIAL_NODES * resolution * (1.5 if diverges else 1)))

    def copies(self, which: IntArray) -> "_Peaks":
        other = copy(self)
        other._row = self._row[which]
        other._t = self._t[which]
        other._ln_r = self._start[which]
        other._start = self._start[which]
        return other

    def _maximum(self, which: IntArray, mu: FloatArray, precision: float) -> _Maximum:
        """Follow the least u from where it was, by Newton's method in ln r."""
        result = np.empty((4, which.size))
        todo = np.arange(which.size)
        for _ in range(MOST_STEPS):
            at = which[todo]
            height = mu[todo]
            g, d1, d2, d3 = (
                height * d for d in self._table.derivatives(self._row[at], self._t[at], self._ln_r[at])
            )
            f1, f2, f3 = self._map.take(self._row[at]).derivatives(g, 3)
            slope = f2 * d1 * d1 + f1 * d2
            bend = d1 * (f3 * d1 * d1 + 3 * f2 * d2) + f1 * d3
            step = np.clip(-slope / np.maximum(bend, 1e-9), -LONGEST_STEP, LONGEST_STEP)
            result[:, todo] = f1 * d1 + slope * step / 2, bend, d1 * (f1 + g * f2) / height, g + d1 * step
            self._ln_r[at] = np.clip(self._ln_r[at] + step, self._table.ln_r[0], self._table.ln_r[-1])
            if not (todo := todo[np.abs(step) > precision]).size:
                break
        result[0, todo] = np.nan
        # A map can level a shallow maximum. The next one, far out, belongs to a larger smoothing scale.
        if (far := np.nonzero(self._ln_r[which] - self._start[which] > LONGEST_STEP)[0]).size:
            at = which[far]
            on_the_way = self._start[at] + (self._ln_r[at] - self._start[at]) * np.array([[0.4], [0.7]])
            rises_again = np.any(
                self._table.derivatives(self._row[at], self._t[at], on_the_way)[2] < 0, axis=0
            )
            result[0, far[rises_again]] = np.nan
        return _Maximum(*result)

    def type_ii(self, gaussian: FloatArray, precision: float) -> tuple[FloatArray, BoolArray]:
        """mu_II, given its Gaussian value, and whether the peak has a maximum to follow."""
        table = self._table
        every = np.arange(gaussian.size)
        start = self._start
        g, slope = table.evaluate(self._row, self._t, np.full(every.size, table.ln_r[0]))
        centre = g - slope / 2  # inside the lattice's first radius, g is a parabola
        top = np.minimum(self._map.take(self._row).ceiling / np.maximum(centre, 1e-300), 4 * gaussian)
        low = np.zeros(every.size)
        high = top.copy()
        mu = np.minimum(0.8 * gaussian, 0.9 * top)
        todo = every
        todo = todo[(centre > 0) & (gaussian < 30)]  # the others are hundreds of times too rare to matter
        valid = np.zeros(every.size, dtype=bool)
        for _ in range(12):
            now = mu[todo]
            found = self._maximum(todo, mu[todo], max(precision, 0.02))
            lost = np.isnan(found.u)
            over = ~(found.u > -1)
            low[todo] = np.where(over, low[todo], now)
            high[todo] = np.where(over, now, high[todo])
            valid[todo[~lost]] = True
            self._ln_r[todo[lost]] = start[todo[lost]]
            new = now - (1 + found.u) / found.rate
            unbounded = high[todo] == top[todo]
            astray = ~((new >= low[todo]) & (new < high[todo]))
            new = np.where(
                astray, np.where(unbounded, high[todo] - (high[todo] - now) / 8, (low + high)[todo] / 2), new
            )
            # A peak that is still of type I this near to the divergence stays so: u tends to a constant.
            capped = unbounded & (now > 0.998 * top[todo])
            # Where the maximum is lost before type II, that is far above any threshold, and need not be
            # precise.
            done = capped | (
                np.abs(new - now) < now * np.where(lost, 0.1, np.where(astray, 1e-4, 0.3 * precision**0.5))
            )
            mu[todo] = np.where(capped, top[todo], np.where(done & lost, low[todo], new))
            if not (todo := todo[~done]).size:
                break
        self._ln_r = (self._ln_r + start) / 2
        return mu, valid & (mu > 0)

    def excess(self, which: IntArray, mu: FloatArray, precision: float) -> FloatArray:
        """How far each peak is above the rule's threshold."""
        u, bend, _, g_m = self._maximum(which, mu, precision if self._threshold is None else precision**0.5)
        if self._threshold is None:
            largest = compaction(u)  # it is negative where the map has turned over, and q then has no meaning
            q = np.maximum(bend, 0) / (3 * np.maximum(largest, 1e-9) * np.maximum(1 + u, 1e-9))
            return largest - shape_threshold(q)
        # mean C = 3 Int d(r / r_m) (r / r_m)^2 (1 + r R') exp(3 (R - R_m)) C(r)
        radii, weights = self._rule
        g, slope = self._table.evaluate(
            self._row[which], self._t[which], self._ln_r[which] + np.log(radii)[:, None]
        )
        local_map = self._map.take(self._row[which])
        inner = local_map.derivatives(mu * g, 1)[0] * mu * slope
        volume = np.exp(3 * (local_map(mu * g) - local_map(g_m)))
        return weights @ (volume * (1 + inner) * compaction(inner)) - self._threshold + 0 * u


def _first_crossing(
    peaks: _Peaks, mu_ii: FloatArray, valid: BoolArray, guess: float, precision: float
) -> FloatArray:
    """The least mu below mu_II at which the excess is zero, or inf.

    The excess has one maximum, so a root at which it rises is the first. The secant method finds nearly all
    from the sinc profile's mu_th / mu_II, and a scan looks for the rest.
    """
    z = np.full(mu_ii.size, np.inf)
    todo = np.nonzero(valid)[0]
    excess = peaks.excess
    before = np.full(todo.size, 0.94 * guess)
    now = np.full(todo.size, guess)
    last = excess(todo, before * mu_ii[todo], precision)
    lost = []
    for _ in range(8):
        value = excess(todo, now * mu_ii[todo], precision)
        rate = (value - last) / (now - before)
        new = np.clip(now - value / rate, now / 2, (1 + now) / 2)
        rising = rate > 0
        close = np.abs(new - now) < 0.03 * precision**0.5
        z[todo[rising & close]] = new[rising & close]
        lost.append(todo[~rising])
        todo, before, now, last = (array[rising & ~close] for array in (todo, now, new, value))
        if not todo.size:
            break
    if (todo := np.concatenate([*lost, todo])).size:
        z[todo] = _scanned(peaks, todo, mu_ii[todo], precision)
    return z * mu_ii


def _scanned(peaks: _Peaks, which: IntArray, mu_ii: FloatArray, precision: float) -> FloatArray:
    """The first z = mu / mu_II of SCAN with a positive excess brackets the root, for regula falsi."""

    def excess(rows: IntArray, z: FloatArray) -> FloatArray:
        values = peaks.copies(which[rows]).excess(np.arange(rows.size), z * mu_ii[rows], precision)
        return np.nan_to_num(values, nan=-1.0)

    every = np.arange(which.size)
    z = np.tile(SCAN, (which.size, 1))
    values = excess(every.repeat(SCAN.size), z.ravel()).reshape(z.shape)
    # The maximum may poke above zero between two points, so the highest is moved to the parabola's top.
    best = values.argmax(axis=1).clip(1, SCAN.size - 2)
    if (rows := np.nonzero(np.abs(values.max(axis=1) + 0.01) < 0.01)[0]).size:
        (a, b, c), (p, q, r) = (array[rows, best[rows] + np.arange(-1, 2)[:, None]] for array in (z, values))
        left, right = (q - p) / (b - a), (r - q) / (c - b)
        top = np.clip(np.nan_to_num((a + b) / 2 + left / (left - right) * (c - a) / 2), a + 1e-6, c - 1e-6)
        z[rows, best[rows]] = top
        values[rows, best[rows]] = excess(rows, top)

    first = (values > 0).argmax(axis=1)
    result = np.full(which.size, np.inf)
    if (rows := np.nonzero((values > 0).any(axis=1))[0]).size:
        at = first[rows]
        inner = first[rows] > 0
        low = np.where(inner, z[rows, at - 1], 0.0)
        below = np.where(inner, values[rows, at - 1], -0.4)
        high = z[rows, at]
        above = values[rows, at]
        for _ in range(3 if precision > 1e-3 else 6):  # the Illinois form, which halves an end that stays
            middle = (low * above - high * below) / (above - below)
            value = excess(rows, middle)
            flips = value * above < 0
            low = np.where(flips, high, low)
            below = np.where(flips, above, below / 2)
            high = middle
            above = value
        result[rows] = high
    return result


@lru_cache(maxsize=256)
def sinc_thresholds(criterion: Criterion) -> tuple[float, float]:
    """mu_th and mu_II of the profile of a monochromatic spectrum."""
    ln_r = np.arange(np.log(0.05), np.log(6), 1 / 32)
    psi = sinc_derivatives(np.exp(ln_r))[None]
    found = criterion.mapped(Profiles(ln_r, psi, 0 * psi), np.zeros(1, int), np.zeros((1, 1)), 1.0, 1e-6, 0.7)
    return found.mu_th.item(), found.mu_ii.item()


def usual_share(criterion: Criterion) -> float:
    """The mu_th / mu_II from which a search starts."""
    return min(float(np.divide(*sinc_thresholds(criterion))), 0.92)
