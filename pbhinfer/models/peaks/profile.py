"""The profile of a peak, and the radius r_m of its compaction maximum (Pi et al., Secs. 3.1 and 3.3).

The paper's profile mu (q_1 psi_1 + q_2 psi_2) is linear in K^2. With the standardised width

    t = (K^2 - gamma_3) / sqrt(1 - gamma_3^2)

it reads mu g(r), with g = psi_1 + t h and

    h = (sigma_2 / sigma_4) (sigma_2^2 psi_2 - (sigma_3^2 / sigma_2^2) sigma_1^2 psi_1)
        / (sigma_1^2 sqrt(1 - gamma_3^2))

Both t and h stay finite for a monochromatic spectrum, where q_1 and q_2 do not. D stands for r d/dr.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, clipped
from pbhinfer.models.peaks.moments import Moments
from pbhinfer.windows.smoothing import SmoothedPower, WindowGrid

ORDER = 10  # Chebyshev terms for sinc(k r) on each panel of the window's grid
STEPS_PER_E_FOLD = 28  # in r; cubic interpolation is then good to 1e-6
SMALLEST_RADIUS = 0.1  # times R_s over the window's cut


def sinc_derivatives(x: FloatArray) -> FloatArray:
    """sinc x and its first three derivatives D, along a new last axis."""
    sin = np.sin(x)
    cos = np.cos(x)
    sinc = sin / x
    return np.stack([sinc, cos - sinc, sinc - cos - x * sin, cos - sinc - x * x * cos], axis=-1)


@lru_cache(maxsize=8)
def _transform(grid: WindowGrid, resolution: float) -> tuple[FloatArray, FloatArray]:
    """The lattice of ln(r / R_s), and the matrix from Chebyshev moments of a spectrum to profiles on it."""
    step = 1 / (STEPS_PER_E_FOLD * resolution)
    # Even the shortest mode must have its first maximum, at k r = 2.7, on the lattice.
    smallest = min(SMALLEST_RADIUS / grid.cut, 2 * np.exp(-grid.edges[-1]))
    ln_r = np.arange(np.log(smallest), np.log(grid.reach) + 2 * step, step)
    nodes = chebyshev.chebpts1(ORDER)
    x = np.exp(grid.edges[:-1, None] + np.diff(grid.edges)[:, None] * (nodes + 1) / 2)
    values = sinc_derivatives(x[..., None] * np.exp(ln_r)).reshape(*x.shape, -1)
    series = np.linalg.inv(chebyshev.chebvander(nodes, ORDER - 1)) @ (
        values * grid.resolved_share(x)[..., None]
    )
    return ln_r, series.reshape(x.size, -1)


def _hermite(left: FloatArray, right: FloatArray, order: int, s: FloatArray, step: float) -> FloatArray:
    """Cubic interpolation of D^order at the fraction s of a lattice step, with the next D as its slope."""
    change = right[..., order] - left[..., order]
    bend = (1 - s) * (step * left[..., order + 1] - change) - s * (step * right[..., order + 1] - change)
    return left[..., order] + s * (change + (1 - s) * bend)


class ProfileTable(Protocol):
    """What thresholds need of the profiles of many smoothing scales. `Profiles` explains each part."""

    @property
    def ln_r(self) -> FloatArray: ...

    def evaluate(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> tuple[FloatArray, FloatArray]: ...

    def derivatives(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> list[FloatArray]: ...

    def innermost_maximum(self, row: IntArray, t: FloatArray) -> tuple[FloatArray, BoolArray]: ...


@dataclass(frozen=True)
class Profiles:
    """psi_1 and h with their first three derivatives D, as (smoothing scale, radius, derivative)."""

    ln_r: FloatArray
    psi: FloatArray
    h: FloatArray

    @property
    def step(self) -> float:
        return float(self.ln_r[1] - self.ln_r[0])

    def _cell(self, row: IntArray, t: FloatArray, cell: IntArray) -> tuple[FloatArray, FloatArray]:
        index = row * self.ln_r.size + cell
        psi = self.psi.reshape(-1, 4)
        h = self.h.reshape(-1, 4)
        t = t[..., None]
        left, right = (psi.take(i, axis=0) + t * h.take(i, axis=0) for i in (index, index + 1))
        return left, right

    def _locate(self, ln_r: FloatArray) -> tuple[IntArray, FloatArray]:
        position = clipped((ln_r - self.ln_r[0]) / self.step, 0, self.ln_r.size - 1.000001)
        cell = position.astype(int)
        return cell, position - cell

    def evaluate(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> tuple[FloatArray, FloatArray]:
        """g and r g' at ln(r / R_s). The arguments broadcast."""
        cell, s = self._locate(ln_r)
        left, right = self._cell(row, t, cell)
        return _hermite(left, right, 0, s, self.step), _hermite(left, right, 1, s, self.step)

    def derivatives(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> list[FloatArray]:
        """g and its first three derivatives D."""
        cell, s = self._locate(ln_r)
        step = self.step
        left, right = self._cell(row, t, cell)
        chord = (right[..., 2] - left[..., 2]) / step
        third = (
            6 * s * (1 - s) * chord + (1 - s) * (1 - 3 * s) * left[..., 3] + s * (3 * s - 2) * right[..., 3]
        )
        return [*(_hermite(left, right, order, s, step) for order in range(3)), third]

    def innermost_maximum(self, row: IntArray, t: FloatArray) -> tuple[FloatArray, BoolArray]:
        """ln(r_m / R_s), the first root of g' + r g'' = 0, and whether the lattice holds it.

        Args:
            row: A smoothing scale for each row of the two-dimensional `t`.
        """
        bend = t[..., None] * self.h[row, None, :, 2]
        first = (bend >= -self.psi[row, None, :, 2]).argmax(axis=-1)
        cell = np.maximum(first - 1, 0)
        left, right = self._cell(row[:, None], t, cell)
        rise = np.where(first > 0, right[..., 2] - left[..., 2], 1.0)
        # The cubic of `_hermite`, over the rise, by powers of s.
        start, first_slope, last_slope = (
            left[..., 2] / rise,
            *(self.step * f[..., 3] / rise for f in (left, right)),
        )
        square = 3 - 2 * first_slope - last_slope
        cube = first_slope + last_slope - 2
        s = clipped(-start, 0, 1)
        for _ in range(3):  # the chord's slope is within a few percent of the cubic's
            s = clipped(s - start - s * (first_slope + s * (square + s * cube)), 0, 1)
        return self.ln_r[cell] + s * self.step, first > 0

    def filtered_widths(self, xi: float) -> tuple[FloatArray, FloatArray]:
        """The interval of t that the filter Theta(R_s - Xi r_m) removes, for each smoothing scale.

        A peak is removed if D^2 g = a + t b stays negative out to r = R_s / Xi. Each radius bounds t
        by -a / b, so the filter becomes a limit of integration and no root is needed.
        """
        cell, s = self._locate(np.asarray(-np.log(xi)))
        a, b = (
            np.column_stack([f[:, : cell + 1, 2], _hermite(f[:, cell], f[:, cell + 1], 2, s, self.step)])
            for f in (self.psi, self.h)
        )
        bound = -a / np.where(np.abs(b) > 1e-200, b, 1e-200)
        return np.where(b < 0, bound, -np.inf).max(axis=1), np.where(b >= 0, bound, np.inf).min(axis=1)


def profiles(power: SmoothedPower, moments: Moments, grid: WindowGrid, resolution: float) -> Profiles:
    """psi_n(r) = Int d ln k  k^(2n) sinc(k r) P W^2 / sigma_n^2, combined into psi_1 and h."""
    ln_r, matrix = _transform(grid, resolution)
    panel = np.searchsorted(grid.edges, power.ln_x.mean(axis=1)) - 1
    used = np.nonzero((panel >= 0) & (panel < grid.edges.size - 1) & moments.live[power.row])[0]
    if not used.size:
        return Profiles(ln_r, *np.zeros((2, power.rows, ln_r.size, 4)))
    panel = panel[used]
    row = power.row[used]
    ln_x = power.ln_x[used]

    x2 = np.exp(2 * ln_x)
    for_psi = power.weight[used] / (x2 * moments.s1[row, None])
    for_h = for_psi * (x2 - (moments.s3 / moments.s2)[row, None])
    for_h *= moments.width_unit[row, None]

    left, right = grid.edges[panel, None], grid.edges[panel + 1, None]
    basis = chebyshev.chebvander((2 * ln_x - left - right) / (right - left), ORDER - 1)
    projected = np.stack([for_psi, for_h], axis=1) @ basis
    low = panel.min()
    count = panel.max() - panel.min() + 1
    slot = row * count + panel - low
    starts = np.append(0, 1 + np.nonzero(np.diff(slot))[0])
    series = np.zeros((2, power.rows * count, ORDER))
    series[:, slot[starts]] = np.add.reduceat(projected, starts).transpose(1, 0, 2)
    table = series.reshape(2 * power.rows, -1) @ matrix[low * ORDER : (low + count) * ORDER]
    return Profiles(ln_r, *table.reshape(2, power.rows, ln_r.size, 4))
