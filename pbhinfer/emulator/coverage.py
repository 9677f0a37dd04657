"""How much of each mass function an emulator knows.

It learns ln M against the logit of the cumulative share of f_tot. That curve ends somewhere, and it jumps
across the gap between two bumps, where no interpolation follows it. The variable `known_logits` says, for
each amplitude, how far into the light and the heavy tail the curve may be believed.
"""

import numpy as np
from scipy.special import log_ndtr

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.layout import Z

DEEPEST = 92.0  # a share of exp(-92) is below the floor for any f_tot up to 1e25
CORE = np.concatenate([np.arange(-26.0, -6), np.arange(-6, 6, 0.5), np.arange(6.0, 25)])
LIGHT = np.array([-DEEPEST, -80, -68, -58, -50, -43, -37, -32, -28.5])
HEAVY = np.array([26.0, 28, 31, 34, 38, 42, 47, 52, 58, 64, 71, 78, 85, DEEPEST])
LOGITS = np.concatenate([LIGHT, CORE, HEAVY])
SCALE_LOGITS = log_ndtr(Z) - log_ndtr(-Z)

LARGEST_GAIN = 1e9  # of f_tot from a larger k_star, which reaches 1e22 / Mpc
TRAINING_FLOOR = 1e-5 * FLOOR / LARGEST_GAIN  # lower still, since a prediction also uses its neighbours
ROUGH = 0.5  # a curve whose slope changes faster than this is off by 0.1 or more in ln f between its nodes
NEAREST_GAP = 14.0  # the logit within which a second bump also spoils the moments
POWER_LAW = 0.03  # in ln f; a light tail that is this near to its power law need not be learned


def visible_depth(ln_f_tot: FloatArray) -> FloatArray:
    """The logit beyond which f is below the floor at any k_star, given f_tot at the reference."""
    return ln_f_tot + np.log(LARGEST_GAIN / FLOOR)


def smooth_range(curves: FloatArray, logits: FloatArray) -> FloatArray:
    """Return how far each curve is free of gaps, as (..., light or heavy side)."""
    steps = np.diff(logits)
    ln_slope = np.log(np.maximum(np.diff(curves) / steps, 0) + 0.02)
    rough = np.abs(np.diff(ln_slope, 2)) / 2 * np.minimum(steps[1:-1], 1) > ROUGH
    # A gap also bends the curve in the step before it.
    light = np.where(rough & (logits[2:-1] <= 0), -logits[3:], DEEPEST).min(axis=-1)
    heavy = np.where(rough & (logits[2:-1] > 0), logits[:-3], DEEPEST).min(axis=-1)
    reach = np.stack([light, heavy], axis=-1)
    return reach * (reach.min(axis=-1, keepdims=True) >= NEAREST_GAP)


def known_logits(reach: FloatArray, visible: FloatArray) -> FloatArray:
    """The least reach of any shape, as (amplitude, side). What no limit could see does not count."""
    return np.where(reach < visible[..., None], reach, DEEPEST).min(axis=0)


def bridged(curves: FloatArray, reach: FloatArray, slope: float) -> FloatArray:
    """Curves over `LOGITS` that go on smoothly past their reach, so that a gap spoils no other point."""
    curves = curves.copy()
    for place in zip(*np.nonzero((reach.min(axis=-1) < DEEPEST) & (reach.min(axis=-1) > 0)), strict=True):
        curve = curves[place]
        light, heavy = reach[place]
        first, last = np.searchsorted(LOGITS, [-light, heavy])
        curve[:first] = curve[first] + (LOGITS[:first] + light) / slope
        rise = (curve[last] - curve[last - 1]) / np.log(heavy / LOGITS[last - 1])
        curve[last:] = curve[last] + rise * np.log(LOGITS[last:] / heavy)
    return curves


def first_learned(curves: FloatArray, visible: FloatArray, slope: float) -> int:
    """The index in `LOGITS` below which every light tail is its power law, as far as it can be seen."""
    level = curves * slope - LOGITS
    for first in range(LIGHT.size, 0, -1):
        seen = visible[..., None] > -LOGITS[1 : first + 1]
        if np.all(np.abs(level[..., :first] - level[..., first, None])[seen] < POWER_LAW):
            return first
    return 0


def blind_ranges(
    x: FloatArray, logits: FloatArray, known: FloatArray, slope: float, one_bump: bool
) -> FloatArray:
    """`Cumulative.blind` for curves x as (spectrum, logit), which are `known` as (spectrum, side).

    Args:
        slope: Of the light tail below the first logit.
        one_bump: The heavy tail is then sure to go on falling.
    """
    rows = np.arange(len(x))
    place = np.searchsorted(logits, known * [-1, 1]).clip(0, logits.size - 1)
    light = x[rows, place[:, 0]]
    heavy = x[rows, place[:, 1]]
    far = np.full(len(x), np.inf)
    end = far
    if one_bump:
        inner = np.maximum(place[:, 1] - 8, 0)
        rate = (heavy - x[rows, inner]) / np.maximum(logits[place[:, 1]] - logits[inner], 1e-9)
        end = heavy + rate * (DEEPEST - known[:, 1]) + 0.1
    light = np.where(known[:, 0] > 0, light + np.minimum(-known[:, 0] - logits[0], 0) / slope, np.inf)
    ranges = [
        (-far, light, -known[:, 0]),
        (heavy, end, -known[:, 1]),
        (heavy, far, np.full(len(x), -DEEPEST)),
    ]
    return np.transpose(ranges, (2, 0, 1))
