"""Mass functions of a batch, each on an even lattice in ln M."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pbhinfer.abundance.distribution import FLOOR, Cumulative
from pbhinfer.base.numerics import TINY, FloatArray, IntArray, clipped, lagrange
from pbhinfer.models.peaks.fast.scales import Chosen

STEP, MASS_STEP = 0.125, 0.045  # the longest steps in ln(mu - mu_th) and in ln M
REACH = 9.5  # e-folds of mu - mu_th that a scale spans; below them its PBHs are a power law to 0.6%
ABOVE = 3  # nodes above a scale's largest excess
BLOCK = 500  # scales at a time
LOWEST = -600.0  # ln of a density that stands for none
LOST = 1e-13  # a cell with a smaller part of the share on either side of it is lost in a cumulative curve


@dataclass(frozen=True)
class LatticeMasses:
    """Distributions of x = ln(M / M_k). Below its first node, each goes as M^slope.

    Attributes:
        first: Each spectrum's first x.
        ln_density: As (spectrum, node).
    """

    first: FloatArray
    step: float
    slope: float
    ln_density: FloatArray
    ln_f_tot: FloatArray

    def take(self, rows: IntArray) -> "LatticeMasses":
        return LatticeMasses(
            self.first[rows], self.step, self.slope, self.ln_density[rows], self.ln_f_tot[rows]
        )

    @cached_property
    def _x(self) -> FloatArray:
        """The distance of each node from the first."""
        return self.step * np.arange(self.ln_density.shape[1])

    def moments(self) -> FloatArray:
        below = self.step * np.arange(-round(8 / (self.slope * self.step)), 0)
        shares = np.exp(np.hstack([self.ln_density[:, :1] + self.slope * below, self.ln_density]))
        shares /= shares.sum(axis=1, keepdims=True)
        x = np.append(below, self._x)
        mean = shares @ x
        x = x - mean[:, None]
        shares *= x * x
        variance = shares.sum(axis=1)
        return np.array(
            [self.first + mean, np.sqrt(variance), np.einsum("sn,sn->s", shares, x) / variance**1.5]
        )

    def mode(self) -> FloatArray:
        node = clipped(self.ln_density.argmax(axis=1), 1, self._x.size - 2)
        a, b, c = np.take_along_axis(self.ln_density, node[:, None] + np.arange(-1, 2), axis=1).T
        return self.first + self.step * (node + (a - c) / np.minimum(2 * (a - 2 * b + c), -TINY))

    def heaviest(self) -> FloatArray:
        return self.first + self._x[-1]

    def density(self, x: FloatArray) -> FloatArray:
        position = (x - self.first[:, None]) / self.step
        count = self._x.size
        first, weights = lagrange(clipped(position, 1, count - 2.001).ravel(), 4)
        nodes = first.reshape(x.shape) + count * np.arange(len(x))[:, None]
        values = self.ln_density.take(nodes.reshape(-1, 1) + np.arange(4))
        between = np.sum(values * weights, axis=1)
        low, high = np.minimum(values[:, 1], values[:, 2]), np.maximum(values[:, 1], values[:, 2])
        between = clipped(between, low - 0.01, high + 0.01)  # a cubic rings where type II peaks set in
        ln_density = between.reshape(x.shape) + self.slope * self.step * np.minimum(position - 1, 0)
        return np.where((position < count - 2) & (ln_density > LOWEST + 1), np.exp(ln_density), 0.0)

    def cumulative(self) -> Iterator[Cumulative]:
        """A node stands for the cell around it, over which the density is a slightly bent exponential."""
        ln_density = self.ln_density
        change = clipped(
            np.diff(ln_density, prepend=ln_density[:, :1] - self.slope * self.step, append=LOWEST), -3, 3
        )
        cells = np.exp(ln_density) * (1 + ((change[:, 1:] + change[:, :-1]) ** 2 / 4 + np.diff(change)) / 24)
        below = cells[:, :1] / np.expm1(self.slope * self.step)
        lower = np.cumsum(np.hstack([below, cells]), axis=1)
        upper = np.cumsum(np.hstack([cells, cells[:, -1:]])[:, ::-1], axis=1)[:, ::-1]
        x = self.first[:, None] + np.append(self._x, self._x[-1] + self.step) - self.step / 2
        logit = np.log(lower) - np.log(upper)
        seen = ln_density + self.ln_f_tot[:, None] > np.log(FLOOR)
        side = np.minimum(lower, upper)[:, 1:]
        seen &= (
            side > np.exp(np.minimum(-self.ln_f_tot - 2, 0))[:, None]
        )  # or all that is lost is below the floor
        valleys = np.any(seen & (cells < LOST * side), axis=1)
        start = 0
        for row in [*np.nonzero(valleys)[0].tolist(), len(x)]:
            if start < row:
                yield Cumulative(x[start:row], logit[start:row], self.slope)
            if (start := row + 1) <= len(x):
                yield Cumulative(
                    x[row:start], logit[row:start], self.slope, cells=cells[row] / lower[row, -1]
                )


@cache
def _powers(gamma: float) -> FloatArray:
    """What each term of `Scales` becomes from node to node, downwards in mass."""
    step = min(STEP, MASS_STEP / gamma)
    ln_s = -step * np.arange(round(REACH / step))
    return np.vstack([np.exp(ln_s * np.arange(4)[:, None]), (1 + gamma) * ln_s])


def lattice_masses(chosen: Chosen, gamma: float, ln_horizon: FloatArray) -> LatticeMasses:
    """The sum over scales. A spectrum without any gets a stand-in, and an f_tot of zero."""
    scales = chosen.scales
    owner = chosen.owner
    size = ln_horizon.size
    step = min(gamma * STEP, MASS_STEP)
    slope = 1 + 1 / gamma
    reach = _powers(gamma).shape[1]
    node = np.floor(scales.ln_mass / step).astype(int) + ABOVE
    top = np.full(size, -np.inf)
    last = np.full(size, -(10**6))
    least = np.full(size, 10**6)
    np.maximum.at(top, owner, scales.ln_f)
    np.maximum.at(last, owner, node)
    np.minimum.at(least, owner, node)
    count = int(np.max(last - least, initial=0).clip(0)) + reach + 3
    first = np.where(np.isfinite(top), last + 3 - count, 0)
    place = owner * count + node - first[owner]
    ln_s = (node * step - scales.ln_mass) / gamma
    s = np.exp(ln_s)
    level = scales.c0 + (1 + gamma) * ln_s + np.log(chosen.cell) - top[owner]
    terms = np.column_stack([level, scales.c1 * s, scales.c2 * s * s, scales.c3 * s**3, np.ones(s.size)])
    density, tails = np.zeros((2, size * count))
    for rows in (slice(start, start + BLOCK) for start in range(0, owner.size, BLOCK)):
        values = np.exp(terms[rows] @ _powers(gamma))
        # A scale stands for a cell of R_s, so its cut at type II is a ramp across that cell.
        width = np.hypot(np.maximum(2 * chosen.cell[rows], step), scales.blur[rows])[:, None]
        room = (scales.ln_type_ii[rows] - step * node[rows])[:, None] + step * np.arange(4 * ABOVE)
        values[:, : 4 * ABOVE] *= clipped(room / width + 0.5, 0, 1)
        start = owner[rows][0] * count
        sums = np.bincount((place[rows, None] - start - np.arange(reach)).ravel(), values.ravel())
        density[start : start + sums.size] += sums
        np.add.at(tails, place[rows] - reach, np.exp(level[rows] - slope * step * reach))
    density = density.reshape(size, count) + _light_tails(tails.reshape(size, count), slope * step)
    density = np.maximum(density, np.exp(LOWEST))
    total = step * (density.sum(axis=1) + density[:, 0] / np.expm1(slope * step))
    ln_density = np.log(density / total[:, None])
    return LatticeMasses(first * step - ln_horizon, step, slope, ln_density, top + np.log(total))


def _light_tails(starts: FloatArray, fall: float) -> FloatArray:
    """Return the sum of all values, each continued to the left with a factor exp(-fall) for each node."""
    result = np.empty_like(starts)
    carried = np.zeros((len(starts), 1))
    size = int(200 / fall)
    for stop in range(starts.shape[1], 0, -size):  # in pieces, so that the factors stay in range
        part = starts[:, max(stop - size, 0) : stop][:, ::-1]
        rise = np.exp(fall * np.arange(1, part.shape[1] + 1))
        part = (np.cumsum(part * rise, axis=1) + carried) / rise
        result[:, max(stop - size, 0) : stop] = part[:, ::-1]
        carried = part[:, -1:]
    return result
