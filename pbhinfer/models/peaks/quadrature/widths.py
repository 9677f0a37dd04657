"""Quadrature over the width of a peak, at given smoothing scales.

The variable is theta, with t = sinh(theta). The number density then falls as exp(-v^2 / 2), where
v = nu cosh(theta) is the peak's significance. Nothing here depends on the amplitude but through v.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray, clipped, gauss
from pbhinfer.models.peaks.collapse import Thresholds
from pbhinfer.models.peaks.mapped import Criterion
from pbhinfer.models.peaks.moments import Moments, moments
from pbhinfer.models.peaks.number_density import LN_PREFACTOR, width_measure
from pbhinfer.models.peaks.profile import Profiles, profiles
from pbhinfer.spectra.shapes import Shape
from pbhinfer.windows.smoothing import WindowGrid, smooth

TRIAL_WIDTHS = 9  # points that look for the least significance, and for the range around it
DEPTH = 50.0  # the range ends where v^2 has risen by this much
LARGEST_THETA = 7.5  # wider peaks are suppressed by exp(-400,000 nu^2)
GRADING = 12.0  # nodes crowd on a scale this much smaller than the range, for the band's lower amplitudes


class Peaks(NamedTuple):
    """Quadrature nodes over smoothing scale and width. Significances are at unit amplitude."""

    row: IntArray
    ln_radius: FloatArray  # ln(k_* R_s)
    cell: FloatArray  # the e-folds of R_s that the node stands for
    ln_weight: FloatArray  # of the number density, in units of k_*^3, without the factors that depend on v
    v_th: FloatArray
    v_ii: FloatArray
    mu_per_v: FloatArray
    x_per_v: FloatArray  # the argument of the BBKS function, over v
    steepness: FloatArray  # R_s sigma_4 / sigma_3
    s2: FloatArray
    s4: FloatArray
    ln_r_m: FloatArray  # ln(k_* r_m)
    ln_factor: FloatArray  # of the mass

    @classmethod
    def of(
        cls,
        found: Moments,
        ln_radius: FloatArray,
        row: IntArray,
        theta: FloatArray,
        weight: FloatArray,
        limits: Thresholds,
    ) -> "Peaks":
        """Return the peaks, given each node's scale, width, weight and thresholds. They broadcast."""
        cosh = np.cosh(theta)
        steepness = np.sqrt(found.s4 / found.s3)[row]
        mu_per_v = found.height_unit[row] / cosh
        return cls(
            row=row,
            ln_radius=ln_radius[row],
            cell=np.ones(row.size),
            ln_weight=LN_PREFACTOR + 3 * (np.log(steepness) - ln_radius[row]) + np.log(weight),
            v_th=limits.mu_th / mu_per_v,
            v_ii=limits.mu_ii / mu_per_v,
            mu_per_v=mu_per_v,
            x_per_v=(found.gamma3[row] + found.spread[row] * np.sinh(theta)) / cosh,
            steepness=steepness,
            s2=found.s2[row],
            s4=found.s4[row],
            ln_r_m=limits.ln_r_m + ln_radius[row],
            ln_factor=np.zeros(row.size),
        )

    def ln_entry(self, qcd: bool) -> FloatArray:
        """ln(k_* / k), k being the wavenumber whose entry into the horizon sets a peak's thermal history."""
        return self.ln_r_m if qcd else self.ln_radius

    def softened(self, ratio: FloatArray | float, ln_factor: FloatArray | float) -> "Peaks":
        """Return the peaks with thresholds times `ratio`, and masses times exp(ln_factor). mu_II stays."""
        peaks = self._replace(v_th=self.v_th * ratio, ln_factor=self.ln_factor + ln_factor)
        return peaks if (forms := peaks.v_th < peaks.v_ii).all() else peaks.take(forms)

    def take(self, index: np.ndarray) -> "Peaks":
        return Peaks(*(column[index] for column in self))


@dataclass(frozen=True)
class Problem:
    """Everything that a table of peaks depends on."""

    shape: Shape
    grid: WindowGrid
    xi: float
    criterion: Criterion
    resolution: float
    high_peak_limit: bool
    softest: float = 1.0  # the least ratio between two peaks' thresholds that the QCD crossover brings

    def smoothed(self, ln_radius: FloatArray) -> tuple[Moments, Profiles]:
        power = smooth(self.shape, self.grid, ln_radius, self.resolution)
        found = moments(power)
        return found, profiles(power, found, self.grid, self.resolution)

    def peaks(
        self,
        ln_radius: FloatArray,
        rise: float,
        top: float,
        nodes: int,
        smoothed: tuple[Moments, Profiles] | None = None,
    ) -> Peaks:
        """The peaks that pass the filter and can collapse.

        Args:
            nodes: How many widths each smoothing scale gets.
            rise: Widths are followed until v^2 exceeds its least value by this fraction,
            top: and also by DEPTH at this amplitude.
            smoothed: At these scales, if the caller has it already.
        """
        found, table = smoothed or self.smoothed(ln_radius)
        theta: FloatArray
        weight: FloatArray
        if self.high_peak_limit:
            below, above = table.filtered_widths(self.xi)
            row = np.nonzero(found.live & ((below >= 0) | (above <= 0)))[0]
            theta = np.zeros((row.size, 1))
            weight = np.full((row.size, 1), 1 / np.sqrt(2 * np.pi))
        else:
            row, low, high = self._allowed(found, table, rise)
            low, best, high = self._narrowed(found, table, row, low, high, rise, top)
            theta, weight = _graded_rule(low, best, high, round(nodes * self.resolution))
            weight *= width_measure(theta)

        t = np.sinh(theta)
        limits = self.criterion.thresholds(table, row, t, self.resolution)
        width_squared = found.gamma3[row, None] + found.spread[row, None] * t
        forms = np.isfinite(limits.mu_th) & (width_squared > 0) & (weight > 0)
        row = row[np.nonzero(forms)[0]]
        limits = Thresholds(*(values[forms] for values in limits))
        return Peaks.of(found, ln_radius, row, theta[forms], weight[forms], limits)

    def _allowed(
        self, found: Moments, table: Profiles, rise: float
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """The intervals of theta with K^2 > 0 that pass the filter: at most two for each smoothing scale."""
        below, above = np.arcsinh(table.filtered_widths(self.xi))
        span = np.arcsinh(np.sqrt(4 + 2 * rise))
        least = np.maximum(np.arcsinh(-found.gamma3 / found.spread), -span)
        start = np.where(below < above, np.maximum(above, least), least)
        low = np.concatenate([start, least])
        high = np.concatenate([np.maximum(start, 0) + span, np.where(below < above, below, -np.inf)])
        high[start.size :] = np.minimum(high[start.size :], span)
        keep = np.nonzero(np.tile(found.live, 2) & (low < high) & (low < LARGEST_THETA))[0]
        return keep % start.size, low[keep], high[keep]

    def _narrowed(
        self,
        found: Moments,
        table: Profiles,
        row: IntArray,
        low: FloatArray,
        high: FloatArray,
        rise: float,
        top: float,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Shrink each interval to the widths that matter, and find its most likely width."""
        low, high, best = low.copy(), high.copy(), low.copy()
        todo = np.arange(row.size)
        count = round(TRIAL_WIDTHS * self.resolution)
        for _ in range(14):
            step = (high - low)[todo] / (count - 1)
            theta = low[todo, None] + step[:, None] * np.arange(count)
            theta[:, 0] += 1e-6 * step  # on the filter's very edge, rounding decides whether r_m is found
            mu_th = self.criterion.estimate(table, row[todo], np.sinh(theta), rise)
            v2 = np.minimum(mu_th * np.cosh(theta) / found.height_unit[row[todo], None], 1e100) ** 2
            at = v2.argmin(axis=1)
            least = v2.min(axis=1)
            inside = v2 <= (least + np.maximum(rise * least, DEPTH * top))[:, None]
            first = np.maximum(inside.argmax(axis=1) - 1, 0)
            last = np.minimum(count - inside[:, ::-1].argmax(axis=1), count - 1)
            best[todo] = low[todo] + step * _vertex(np.log(v2), at)
            low[todo], high[todo] = low[todo] + step * first, low[todo] + step * last
            todo = todo[last - first <= 3]
            if not todo.size:
                break
        return low, clipped(best, low, high), high


def _vertex(values: FloatArray, at: IntArray) -> FloatArray:
    """Return where the parabola through the points around each row's minimum is least."""
    middle = clipped(at, 1, values.shape[1] - 2)
    a, b, c = values.take(middle + values.shape[1] * np.arange(at.size) + np.array([[-1], [0], [1]]))
    bend = a - 2 * b + c
    usable = (bend > 0) & (bend < 20)
    return np.where(usable, clipped(middle + (a - c) / np.where(usable, 2 * bend, 1), at - 0.5, at + 0.5), at)


def _graded_rule(
    low: FloatArray, best: FloatArray, high: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """A Gauss rule in z, with theta = best + scale sinh(z)."""
    scale = (np.maximum(high - best, best - low) / GRADING)[:, None] + 1e-300
    start, stop = np.arcsinh((low - best)[:, None] / scale), np.arcsinh((high - best)[:, None] / scale)
    nodes, weights = gauss(count)
    z = start + (stop - start) * nodes
    return best[:, None] + scale * np.sinh(z), scale * np.cosh(z) * (stop - start) * weights
