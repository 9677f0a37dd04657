"""Which smoothing scales to sum over.

An even sum converges faster than any power of its step, even across the filter's edge. So each stretch of
scales that counts has one step, which is halved until it resolves the sharpest part of that stretch.
"""

from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.models.peaks.fast.kernels import SCALES, TICKS
from pbhinfer.models.peaks.fast.widths import NOTHING, Batch, Scales
from pbhinfer.models.peaks.mapped import Criterion, sinc_thresholds
from pbhinfer.spectra.lattice import MARGIN, NODES

LN_FLOOR = float(np.log(FLOOR)) - 2.5
DEPTH = 10.0  # e-folds below a spectrum's best scale that count, even if they are below the floor
HIDDEN = 6.5  # e-folds below the light tail of heavier PBHs, at which a scale no longer counts
HOPE = 2.5  # how fast ln v^2 can fall with ln R_s, unseen, between two scales
TOLERANCE = 0.01  # of a stretch's sum, against the PBHs of nearby masses
LARGEST_ERROR = 0.03  # likewise, of the integral over widths, before the exact solver takes over
NARROWEST = 0.05  # sqrt(1 - gamma_3^2), which the lattice's moments still give to a percent
NEGLIGIBLE = float(np.log(1e-40))  # f_tot below which only the first digits of its logarithm are wanted
CUT_STEP = TICKS // 64  # a sum is no longer smooth where type II sets in early, and needs this step
APART = 1e4  # keeps the spectra apart in one running maximum


class Chosen(NamedTuple):
    """The scales that count, in order of their spectra.

    Attributes:
        cell: The e-folds of R_s that each stands for.
        unresolved, least_v2, ln_k: For each spectrum. The last is that of its lightest and heaviest scale.
    """

    scales: Scales
    owner: IntArray
    cell: FloatArray
    unresolved: BoolArray
    least_v2: FloatArray
    ln_k: FloatArray


def _candidates(batch: Batch, step: int) -> IntArray:
    """Every scale that could count, by an upper bound on the variance of r R' within the filter's reach."""
    spectra = batch.spectra
    envelope = batch.kernels.envelope
    quarters = spectra.power.reshape(-1, NODES // SCALES) @ np.full(NODES // SCALES, 1 / NODES)
    variance = np.correlate(quarters, envelope, "same").clip(1e-300)
    owner = np.repeat(spectra.owner, SCALES)
    starts = np.searchsorted(owner, np.arange(spectra.shift.size))
    mu_th = sinc_thresholds(batch.softest)[0]
    mu_ii = sinc_thresholds(Criterion())[1]
    ease = 0.9 if batch.criterion.is_the_papers else 0.6  # of the easiest profile, against the sinc
    ease *= batch.physics.crossover.least if batch.physics.crossover else 1.0
    v2 = (ease * mu_th / mu_ii) ** 2 / variance
    ln_unit = batch.ln_unit(np.arange(owner.size) / SCALES + spectra.shift[owner])
    wanted = (ln_unit + 4 - v2 / 2 > LN_FLOOR) | (v2 < 3 * np.minimum.reduceat(v2, starts)[owner] + 2 * DEPTH)
    wanted = np.convolve(wanted & (variance > 1e-100), np.ones(3), "same") > 0
    edge = np.arange(-MARGIN * SCALES // 2, MARGIN * SCALES)  # a window there would reach another spectrum
    wanted[(starts[:, None] + edge[edge < (MARGIN - 1) * SCALES]).ravel()] = False
    return (np.nonzero(wanted)[0][:, None] * (TICKS // SCALES) + np.arange(0, TICKS // SCALES, step)).ravel()


def choose_scales(batch: Batch) -> Chosen:
    """Return the scales that count, with what each adds to its spectrum's mass function.

    It starts from a coarse, even set of scales. In each round it drops the scales that add nothing, and keeps
    every stretch of the others whose sum is already accurate. The remaining stretches get a scale in the
    middle of each interval, and go into the next round.
    """
    size = batch.spectra.shift.size
    step = TICKS // (32 if batch.kernels.grid.jumps.size else SCALES)
    ticks = _candidates(batch, step)
    values = batch.scales(ticks)
    tail = np.full(ticks.size, NOTHING)
    done = []
    top = np.full(size, NOTHING)
    lost = np.full(size, NOTHING)  # peaks that are missed may matter although those that are found do not
    unresolved = np.zeros(size, dtype=bool)
    while ticks.size:
        owner = batch.spectra.owner[ticks // TICKS]
        np.maximum.at(top, owner, Scales(*values).ln_f)
        np.maximum.at(lost, owner, Scales(*values).ln_lost)
        now = _Round(batch, ticks, step, Scales(*values), top[owner], tail)
        rough = now.rough()
        again = now.to_refine(rough)
        final = now.kept & ~again & (now.scales.ln_f > now.least - 3)
        unresolved[owner[now.doubtful(rough, final)]] = True
        done.append((ticks[final], np.full(final.sum(), step / TICKS), values[:, final]))

        middles = ticks[:-1][now.live & again[:-1]] + step // 2
        if not middles.size:
            break
        step = step // 2
        carried = now.kept & again
        ticks = np.append(ticks[carried], middles)
        order = np.argsort(ticks, kind="stable")
        ticks = ticks[order]
        values = np.hstack([values[:, carried], batch.scales(middles)])[:, order]
        tail = np.append(now.tail[carried], np.full(middles.size, NOTHING))[order]
    return _gathered(batch, done, unresolved & (np.maximum(top, lost) > NEGLIGIBLE) | (top == NOTHING))


class _Round:
    """Scales that are `step` ticks apart, in stretches.

    An interval runs from a scale to the next smaller one.

    Args:
        top: For each scale, the largest ln f of any scale of its spectrum.
        tail: The light tail that earlier rounds found, since the scales that leave it may be done.

    Attributes:
        floor, least: The ln f below which nothing counts, and that below which each scale does not.
        joined, live: For each interval, whether it is one step long, and whether it may also hold PBHs.
        kept: Whether each scale ends a live interval.
        weight: How much each scale adds to f(M) at its own masses, from 0 to 1.
    """

    def __init__(
        self, batch: Batch, ticks: IntArray, step: int, scales: Scales, top: FloatArray, tail: FloatArray
    ) -> None:
        self.step = step
        self.scales = scales
        self._top = top
        self._gamma = batch.physics.critical_exponent
        self._resolution = batch.resolution
        ln_f = scales.ln_f
        owner = batch.spectra.owner[ticks // TICKS]
        self.floor = np.minimum(LN_FLOOR, top - DEPTH)
        self.tail = _light_tail(ticks, np.maximum(ln_f, tail) - top, owner, self._gamma) + top
        self.least = np.maximum(self.floor, self.tail - HIDDEN)

        # The filter's edge may lie within an interval, so PBHs may grow common there although its end has
        # none.
        hopeful = ln_f - scales.v2 / 2 * np.expm1(-HOPE * step / TICKS) > self.least
        self.joined = np.diff(ticks) == step
        self.live = self.joined & (((ln_f > NOTHING) & hopeful)[:-1] | (ln_f > self.least)[1:])
        self.kept = np.append(self.live, False) | np.append(False, self.live)
        level = np.maximum(_nearby(ticks, ln_f, self.tail, step, self._gamma), self.floor + 4)
        self.weight = np.exp(np.minimum(ln_f - level, 0))

    def rough(self) -> BoolArray:
        """Return the scales about which the step is too long."""
        faintness = np.maximum((NEGLIGIBLE - self._top) / 30, 0)
        error = _sum_error(self.scales.ln_f, self.joined, self.step / TICKS, self._gamma, faintness)
        rough = self.weight * error > TOLERANCE / self._resolution**2
        if self.step > CUT_STEP:
            rough |= (
                (self.weight > 0.1) & (faintness == 0) & _is_cut_short(self.scales, self.floor, self._gamma)
            )
        return self.kept & rough

    def to_refine(self, rough: BoolArray) -> BoolArray:
        """Return the scales of every stretch that has a rough one. The coarsest step is always halved."""
        if self.step == 1:
            return np.zeros_like(rough)
        if self.step == TICKS // SCALES:
            return self.kept
        stretch = np.cumsum(~np.append(False, self.live))
        return np.bincount(stretch, rough)[stretch] > 0

    def doubtful(self, rough: BoolArray, final: BoolArray) -> BoolArray:
        """Return the scales for whose sake a spectrum goes to the exact solver."""
        scales = self.scales
        may_hide_peaks = scales.ln_lost > self.least + 2
        has_neighbours = np.append(self.joined, False) & np.append(False, self.joined)
        counts_at_an_edge = (scales.ln_f > self.least + 4) & ~has_neighbours
        error = np.where(scales.spread < NARROWEST, 1.0, scales.error)
        share = self.weight * min(2 * self.step / TICKS / self._gamma, 1)
        is_inaccurate = final & (share * error > LARGEST_ERROR)
        return may_hide_peaks | counts_at_an_edge | is_inaccurate | (rough & (self.step == 1))


def _light_tail(ticks: IntArray, ln_f: FloatArray, owner: IntArray, gamma: float) -> FloatArray:
    """Return the level of the power law that each scale and all heavier ones leave at its masses."""
    rise = 2 * (1 + 1 / gamma) * ticks / TICKS + APART * owner
    level = np.maximum.accumulate(np.maximum(ln_f, -APART / 2) + rise) - rise
    return np.where(level > -APART / 2 + 1, level, ln_f)


def _nearby(ticks: IntArray, ln_f: FloatArray, tail: FloatArray, step: int, gamma: float) -> FloatArray:
    """The level of f(M) at each scale's masses. Lighter scales reach them with their highest peaks."""
    level = tail.copy()
    for distance in np.unique(
        np.maximum(np.array([0.15, 0.3, 0.5, 0.8]) * gamma * TICKS // step, 1).astype(int)
    ):
        apart = np.minimum((ticks[distance:] - ticks[:-distance]) / TICKS, 3)
        np.maximum(level[:-distance], ln_f[distance:] - np.expm1(2 * apart / gamma), out=level[:-distance])
    return level


def _sum_error(
    ln_f: FloatArray, joined: BoolArray, h: float, gamma: float, faintness: FloatArray
) -> FloatArray:
    """The error of an even sum over a Gaussian with the integrand's curvature, at each scale's own masses.

    Where f(M) falls as M^-s, each mass comes from a range of ln R_s of gamma / (2 sqrt(1 + gamma s)). An
    error there is only a small shift in mass, so more is allowed.
    """
    change = np.where(joined, np.clip(np.diff(ln_f), -1e4, 1e4), 0)
    before, after = np.append(0, change), np.append(change, 0)
    steepness = np.maximum(np.minimum(before, after), 0) / (2 * h)
    bend = np.abs(before - after) + (2 * h / gamma) ** 2 * (1 + gamma + gamma * steepness)
    return 2 * np.exp(-2 * np.pi**2 * (1 + faintness) / bend) / (1 + steepness / 4)


def _is_cut_short(scales: Scales, floor: FloatArray, gamma: float) -> BoolArray:
    """Whether type II ends a scale's PBHs before they have become too steep or too few to matter."""
    slope = scales.c1 + 2 * scales.c2 + 3 * scales.c3
    fall = scales.c1 + scales.c2 + scales.c3
    return (-slope < 30 * gamma) & (scales.c0 + fall > floor)


def _gathered(
    batch: Batch, done: list[tuple[IntArray, FloatArray, FloatArray]], unresolved: BoolArray
) -> Chosen:
    nothing = np.zeros(0, dtype=int), np.zeros(0), np.zeros((len(Scales._fields), 0))
    ticks, cell, values = map(np.hstack, zip(nothing, *done, strict=True))
    order = np.argsort(ticks, kind="stable")
    size = unresolved.size
    scales = Scales(*values[:, order])
    owner = batch.spectra.owner[ticks[order] // TICKS]
    least_v2 = np.full(size, np.inf)
    ln_k = np.full((size, 2), [np.inf, -np.inf])
    np.minimum.at(least_v2, owner, scales.v2)
    for column, extreme in zip(ln_k.T, (np.minimum, np.maximum), strict=True):
        extreme.at(column, owner, ticks[order] / TICKS + batch.spectra.shift[owner])
    return Chosen(scales, owner, cell[order], unresolved | np.isinf(least_v2), least_v2, ln_k)
