"""Predictions with the QCD crossover: it is applied to the learned peaks of each scale.

The mass function is then their sum, which is a convolution with the distribution of critical collapse.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.distribution import Cumulative, quantiles
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.cosmology.physics import thermal_history
from pbhinfer.emulator.coverage import SCALE_LOGITS
from pbhinfer.emulator.layout import SUMMARY
from pbhinfer.emulator.prediction import Prediction
from pbhinfer.emulator.surrogate import Stencil
from pbhinfer.models.peaks.masses import depth_reached
from pbhinfer.models.peaks.number_density import ln_bbks
from pbhinfer.models.peaks.theory import TURNOVER_V2

MASSES = 192  # points of each mass function
PERIOD = 320  # of the convolution, which leaves room for the kernel's upper side
LOW_TAIL, HIGH_TAIL = 22.0, 25.0  # ln of the shares that they reach; rounding ends the convolution at 33
KNOWN_TAIL = 14.0  # the logit up to which the heavy tail is within 10%, unless the peaks are low
# Further logits, and by how many times its own share the tail may be wrong between them.
TAIL_STEPS, TAIL_ERRORS = np.array([0.0, 2, 5, 9, 15, 25, 80]), (0.1, 0.3, 1, 1, 1, 1)
_OFFSETS = (np.arange(PERIOD) + MASSES) % PERIOD - MASSES  # of the kernel, in steps


class _Scales(NamedTuple):
    """The smoothing scales of a chunk of points, as (point, scale) unless each point has only one value."""

    ln_boost: FloatArray  # of f_tot
    share: FloatArray
    ln_mass: FloatArray  # the mean ln(M / M_sun)
    v_th: FloatArray
    v_ii: FloatArray
    x_per_v: FloatArray
    scatter: FloatArray  # the variance of ln M that the widths of peaks add


class _Curves(NamedTuple):
    x: FloatArray
    density: FloatArray
    summary: FloatArray


class ThermalPrediction(Prediction):
    def _prepare(self) -> None:
        self._ln_shift = np.log(self._k_star / self._surrogate.k_reference) + self._drift
        self._kept_scales: list[_Scales] = []
        self._kept_curves: list[_Curves] = []
        self.ln_f = self._learned + self._ln_shift
        self._v_th = np.empty(self._amplitude.size)
        for rows, scales in self._scales():
            self.ln_f[rows] += scales.ln_boost
            self._v_th[rows] = scales.v_th

    def _scales(self) -> Iterator[tuple[slice, _Scales]]:
        for index, (rows, covariance, stencil) in enumerate(self._chunks()):
            if index < len(self._kept_scales):
                yield rows, self._kept_scales[index]
                continue
            found = self._apply_crossover(rows, covariance, stencil)
            if index < len(self._kept):
                self._kept_scales.append(found)
            yield rows, found

    def _apply_crossover(self, rows: slice, covariance: FloatArray, stencil: Stencil) -> _Scales:
        surrogate = self._surrogate
        amplitude = self._amplitude[rows, None]
        ln_weight, bases = surrogate.scales
        learned = surrogate.at("scale_weight", covariance, stencil)
        weights = learned[:, len(SUMMARY) - 1 :].reshape(len(learned), len(bases), -1).transpose(1, 0, 2)
        ln_radius, spread, response, curvature, ln_mass, mass_response, significance = weights @ bases

        # Two radii stand for the peaks of each smoothing scale.
        history = thermal_history(surrogate.physics)
        assert history
        ln_k = np.log(surrogate.k_reference) + self._ln_shift[rows, None] - ln_radius
        ratio, ln_factor = history.at(ln_k + spread * np.array([[[-1.0]], [[1.0]]]))
        y = ratio * ratio - 1
        ln_share = ln_weight + ln_factor + y * (response + y * curvature) / amplitude
        top = ln_share.max(axis=(0, 2))
        halves = np.exp(np.maximum(ln_share - top[:, None], -300))
        share = halves[0] + halves[1]
        total = share.sum(axis=1)
        y = (halves[0] * y[0] + halves[1] * y[1]) / share
        share /= total[:, None]

        ln_mass += y * mass_response + (ln_factor[0] + ln_factor[1]) / 2 - 2 * ln_k
        ln_mass += surrogate.gamma * np.log(np.minimum(amplitude / surrogate.amplitudes[0], 1))
        v = share * significance / np.sqrt(amplitude)
        reference = np.log(surrogate.physics.horizon_mass(surrogate.k_reference) * surrogate.k_reference**2)
        v_th = np.sum(v * np.sqrt(1 + y), axis=1)
        v_ii = v.sum(axis=1) * learned[:, 0]
        ln_boost = top + np.log(total / 2) - reference
        scatter = np.maximum(learned[:, 2], 0)
        return _Scales(ln_boost, share, ln_mass, v_th, v_ii, learned[:, 1], scatter)

    def ln_f_at(self, amplitude: FloatArray, rows: IntArray) -> FloatArray:
        return ThermalPrediction(self._surrogate, amplitude, self._shapes[rows], self._k_star[rows]).ln_f

    def past_turnover(self) -> BoolArray:
        result = self._v_th**2 < TURNOVER_V2
        if (rows := np.nonzero(result)[0]).size:
            result[rows] = self.ln_f_at(0.999 * self._amplitude[rows], rows) > self.ln_f[rows]
        return result

    def _curves(self) -> Iterator[_Curves]:
        for index, (rows, scales) in enumerate(self._scales()):
            if index < len(self._kept_curves):
                yield self._kept_curves[index]
                continue
            found = _convolved(scales, np.log(self.horizon_mass[rows, None]), self._surrogate.gamma)
            if index < len(self._kept):
                self._kept_curves.append(found)
            yield found

    @cached_property
    def _summary(self) -> FloatArray:
        return np.hstack([np.zeros((4, 0)), *(curves.summary for curves in self._curves())])

    def cumulative(self) -> Iterator[Cumulative]:
        slope = 1 + 1 / self._surrogate.gamma
        for (rows, scales), (x, density, _) in zip(self._scales(), self._curves(), strict=True):
            step = x[:, 1:2] - x[:, :1]
            ln_density = np.log(density)
            change = ln_density[:, 1:] - ln_density[:, :-1]
            change[np.abs(change) < 1e-9] = 1e-9
            cells = step * density[:, :-1] * np.expm1(change) / change  # exact for a power law
            lower = np.cumsum(np.hstack([density[:, :1] / slope, cells]), axis=1)
            upper = np.cumsum(np.hstack([1e-3 * cells[:, -1:], cells[:, ::-1]]), axis=1)[:, ::-1]
            curve = Cumulative(x, np.log(lower / upper), slope)
            ln_horizon = np.log(self.horizon_mass[rows, None])
            blind = _blind_ranges(curve, scales, ln_horizon, self._surrogate.one_bump)
            blind[self._surrogate.known_logits(self._amplitude[rows])[:, 0] == 0, 0] = -np.inf, np.inf, 0
            yield curve._replace(blind=blind)

    def density(self, x: FloatArray) -> FloatArray:
        result = np.empty(x.shape)
        slope = 1 + 1 / self._surrogate.gamma
        curves = (pair for chunk in self._curves() for pair in zip(chunk.x, chunk.density, strict=True))
        for out, at, (nodes, density) in zip(result, x, curves, strict=True):
            ln_density = np.log(density)
            fall = max(ln_density[-8] - ln_density[-2], 3.0) / (nodes[-2] - nodes[-8])
            beyond = slope * np.minimum(at - nodes[0], 0) - fall * np.maximum(at - nodes[-1], 0)
            out[:] = np.exp(np.interp(at, nodes, ln_density) + beyond)
        return result


def _convolved(scales: _Scales, ln_horizon: FloatArray, gamma: float) -> _Curves:
    """The density of x = ln(M / M_k) on an even grid for each point, and its moments and mode."""
    from scipy import fft

    share = scales.share
    centre = scales.ln_mass - ln_horizon
    count = len(scales.share)
    v_th = scales.v_th[:, None]
    x_per_v = scales.x_per_v[:, None]
    d_ii = np.maximum(scales.v_ii[:, None] - v_th, 1e-3 / v_th)
    typical = np.minimum(depth_reached(v_th, 1.0), d_ii / 2)
    ln_share = np.log(share)
    low = np.where(ln_share > -LOW_TAIL, centre - (LOW_TAIL + ln_share) / (1 + 1 / gamma), np.inf).min(axis=1)
    reach = gamma * np.log(np.minimum(depth_reached(v_th, 4 + HIGH_TAIL), 1.3 * d_ii) / typical)
    high = np.where(
        ln_share > -HIGH_TAIL, centre + reach * np.minimum(1, 1.3 + ln_share / HIGH_TAIL), -np.inf
    )
    step = ((high.max(axis=1) - low) / (MASSES - 1))[:, None]

    # The heights above the threshold, d, give M ~ d^gamma. Type II peaks end them, within a cell's width.
    offset = step * _OFFSETS
    ln_d = np.minimum(offset / gamma + np.log(typical), np.log(depth_reached(v_th, 200.0)))
    d = np.exp(ln_d)
    v = v_th + d
    kernel = np.exp(np.maximum((1 + gamma) * ln_d - 0.5 * d * (v + v_th), -250) + ln_bbks(x_per_v * v)) * v
    kernel *= np.clip(0.5 + gamma * (np.log(d_ii) - ln_d) / np.maximum(step, 0.05), 0, 1)
    kernel /= kernel.sum(axis=1, keepdims=True)
    shift = np.sum(kernel * offset, axis=1, keepdims=True)
    offset -= shift
    mean = np.sum(share * centre, axis=1, keepdims=True)
    away = centre - mean
    weighted = kernel * offset * offset, share * away * away
    variance = weighted[0].sum(axis=1) + weighted[1].sum(axis=1) + scales.scatter
    third = np.sum(weighted[0] * offset, axis=1) + np.sum(weighted[1] * away, axis=1)

    # Sharing each scale between two nodes widens it by step^2 / 6, which counts towards the scatter.
    bend = np.minimum((np.roll(kernel, 1, axis=1) + np.roll(kernel, -1, axis=1)) / (kernel + 1e-200) - 2, 12)
    change = bend * (scales.scatter[:, None] / step**2 - 1 / 6) / 2
    kernel *= np.where(change > 0, 1 + change, 1 / (1 + np.abs(change)))
    position = np.clip((centre - shift - low[:, None]) / step, 0, MASSES - 1)
    cell = position.astype(np.intp)
    upper = share * (position - cell)
    cell += PERIOD * np.arange(count)[:, None]
    comb = np.bincount(cell.ravel(), (share - upper).ravel(), count * PERIOD)
    comb[1:] += np.bincount(cell.ravel(), upper.ravel(), count * PERIOD)[:-1]
    density = fft.irfft(fft.rfft(comb.reshape(count, PERIOD)) * fft.rfft(kernel), PERIOD)[:, :MASSES]
    density = np.maximum(density, 1e-16) / (step * density.sum(axis=1, keepdims=True))

    best = np.clip(density.argmax(axis=1), 1, MASSES - 2)
    a, b, c = np.log(np.take_along_axis(density, best[:, None] + np.arange(-1, 2), axis=1)).T
    mode = low + step[:, 0] * (best + np.clip((a - c) / np.minimum(2 * (a - 2 * b + c), -1e-12), -1, 1))
    summary = np.array([mean[:, 0], np.sqrt(variance), third / variance**1.5, mode])
    return _Curves(low[:, None] + step * np.arange(MASSES), density, summary)


def _blind_ranges(curve: Cumulative, scales: _Scales, ln_horizon: FloatArray, one_bump: bool) -> FloatArray:
    """`Cumulative.blind`. One distribution of heights serves every scale, which fails in the far tails."""
    x = curve.ln_mass
    v2 = scales.v_th**2
    centre = scales.ln_mass - ln_horizon
    far = np.full(len(x), np.inf)
    ranges = []
    # The power law below the grid is wrong if scales too faint for the grid would add to it.
    ln_share = np.log(scales.share)
    level = ln_share - curve.tail_slope * (centre - x[:, :1])
    faint = np.where(ln_share > -LOW_TAIL, -np.inf, level).max(axis=1) > level.max(axis=1) - 4
    ranges.append((-far, x[:, 0] + 1, np.where(faint, 2 - LOW_TAIL, -np.inf)))

    known = np.clip(v2 / 4, 2, KNOWN_TAIL)[:, None]
    inner, edge, *beyond = quantiles(curve, known + np.append([-2, 0], TAIL_STEPS[1:])).T
    for start, stop, end, error in zip(TAIL_STEPS[:-1], TAIL_STEPS[1:], beyond, TAIL_ERRORS, strict=True):
        straight_on = edge + (edge - inner) / 2 * stop  # a tail steepens, so it cannot reach further
        ranges.append((edge, np.maximum(end, straight_on), np.log(error) - start - known[:, 0]))
    ranges.append((-far, inner, np.where(v2 < 1.5 * TURNOVER_V2, np.log(0.03), -np.inf)))
    if not one_bump:  # another may lie beyond the table of scales
        ln_share = np.full(len(x), SCALE_LOGITS[0])
        ranges += [(-far, centre.min(axis=1), ln_share), (edge, far, ln_share)]
    return np.transpose(ranges, (2, 0, 1)).copy()
