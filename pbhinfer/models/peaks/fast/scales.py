"""Which smoothing scales to sum over.

An even sum converges faster than any power of its step, even across the filter's edge. So each stretch of
scales that counts has one step, which is halved until it resolves the sharpest part of that stretch.
"""

from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.models.peaks.fast.kernels import SCALES, TICKS
from pbhinfer.models.peaks.fast.spectra import MARGIN, NODES
from pbhinfer.models.peaks.fast.widths import NOTHING, Batch, Scales
from pbhinfer.models.peaks.mapped import Criterion, sinc_thresholds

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
    spectra, envelope = batch.spectra, batch.kernels.envelope
    quarters = spectra.power.reshape(-1, NODES // SCALES) @ np.full(NODES // SCALES, 1 / NODES)
    variance = np.correlate(quarters, envelope, "same").clip(1e-300)
    owner = np.repeat(spectra.owner, SCALES)
    starts = np.searchsorted(owner, np.arange(spectra.shift.size))
    mu_th, mu_ii = sinc_thresholds(batch.softest)[0], sinc_thresholds(Criterion())[1]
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
    spectra, gamma, size = batch.spectra, batch.physics.critical_exponent, batch.spectra.shift.size
    step = TICKS // (32 if batch.kernels.grid.jumps.size else SCALES)
    ticks = _candidates(batch, step)
    values, done = batch.scales(ticks), []
    top, unresolved = np.full(size, NOTHING), np.zeros(size, dtype=bool)
    tail = np.full(ticks.size, NOTHING)  # it is carried along, since the scales that leave it may be done
    while ticks.size:
        now, owner, h = Scales(*values), spectra.owner[ticks // TICKS], step / TICKS
        np.maximum.at(top, owner, now.ln_f)
        floor = np.minimum(LN_FLOOR, top - DEPTH)[owner]
        tail = _light_tail(ticks, np.maximum(now.ln_f, tail) - top[owner], owner, gamma) + top[owner]
        least = np.maximum(floor, tail - HIDDEN)
        counts, hopeful = now.ln_f > least, now.ln_f - now.v2 / 2 * np.expm1(-HOPE * h) > least
        unresolved[owner[now.ln_lost > least + 2]] = True
        # An interval runs from a scale to the next smaller one, where the filter's edge may lie.
        joined = np.diff(ticks) == step
        live = joined & (now.ln_f[:-1] > NOTHING) & hopeful[:-1] | joined & counts[1:]
        kept = np.append(live, False) | np.append(False, live)
        stretch = np.cumsum(~np.append(False, live))
        inner = np.append(joined, False) & np.append(False, joined)
        unresolved[owner[(now.ln_f > least + 4) & ~inner]] = True  # it counts, and its neighbour was left out
        weight = np.exp(
            np.minimum(now.ln_f - np.maximum(_nearby(ticks, now.ln_f, tail, step, gamma), floor + 4), 0)
        )
        faintness = np.maximum((NEGLIGIBLE - top[owner]) / 30, 0)
        rough = kept & (
            weight * _sum_error(now.ln_f, joined, h, gamma, faintness) > TOLERANCE / batch.resolution**2
        )
        rough |= (
            kept & (weight > 0.1) & _is_cut_short(now, floor, gamma) & (step > CUT_STEP) & (faintness == 0)
        )
        again = np.bincount(stretch, rough)[stretch] > 0 if step < TICKS // SCALES else kept
        if step == 1:
            unresolved[owner[rough]], again = True, np.zeros_like(kept)
        final = kept & ~again & (now.ln_f > least - 3)
        doubt = weight * np.where(now.spread < NARROWEST, 1.0, now.error) * min(h / gamma * 2, 1)
        unresolved[owner[final & (doubt > LARGEST_ERROR)]] = True
        done.append((ticks[final], np.full(final.sum(), h), values[:, final]))
        middle, step = ticks[:-1][live & again[:-1]] + step // 2, step // 2
        if not middle.size:
            break
        ticks = np.append(ticks[kept & again], middle)
        order = np.argsort(ticks, kind="stable")
        tail = np.append(tail[kept & again], np.full(middle.size, NOTHING))[order]
        ticks, values = ticks[order], np.hstack([values[:, kept & again], batch.scales(middle)])[:, order]
    return _gathered(batch, done, unresolved & (top > NEGLIGIBLE) | (top == NOTHING))


def _light_tail(ticks: IntArray, ln_f: FloatArray, owner: IntArray, gamma: float) -> FloatArray:
    """At each scale, the level of the power law that it and all heavier ones leave at its masses."""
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
    slope, fall = scales.c1 + 2 * scales.c2 + 3 * scales.c3, scales.c1 + scales.c2 + scales.c3
    return (-slope < 30 * gamma) & (scales.c0 + fall > floor)


def _gathered(
    batch: Batch, done: list[tuple[IntArray, FloatArray, FloatArray]], unresolved: BoolArray
) -> Chosen:
    nothing = np.zeros(0, dtype=int), np.zeros(0), np.zeros((len(Scales._fields), 0))
    ticks, cell, values = map(np.hstack, zip(nothing, *done, strict=True))
    order, size = np.argsort(ticks, kind="stable"), unresolved.size
    scales, owner = Scales(*values[:, order]), batch.spectra.owner[ticks[order] // TICKS]
    least_v2, ln_k = np.full(size, np.inf), np.full((size, 2), [np.inf, -np.inf])
    np.minimum.at(least_v2, owner, scales.v2)
    for column, extreme in zip(ln_k.T, (np.minimum, np.maximum), strict=True):
        extreme.at(column, owner, ticks[order] / TICKS + batch.spectra.shift[owner])
    return Chosen(scales, owner, cell[order], unresolved | np.isinf(least_v2), least_v2, ln_k)
