"""Which peaks collapse: the compaction function and its thresholds (Pi et al., Sec. 3.3)."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, Real, gauss
from pbhinfer.models.peaks.profile import Profiles, sinc_derivatives

RADIAL_NODES = 7


class Thresholds(NamedTuple):
    """Peaks with mu_th < mu < mu_ii collapse. Where none does, mu_th is infinite."""

    ln_r_m: FloatArray
    mu_th: FloatArray
    mu_ii: FloatArray


def compaction(r_slope: FloatArray) -> FloatArray:
    """Compaction function on super-horizon scales.

        C = (2/3) [1 - (1 + r R')^2]

    Args:
        r_slope: r R'(r) for the curvature profile R.
    """
    return 2 / 3 * (1 - (1 + r_slope) ** 2)


@cache
def radial_rule(count: int) -> tuple[FloatArray, FloatArray]:
    """r / r_m and the weights of 3 (r / r_m)^2 d(r / r_m). Profiles are even in r, so half a rule serves."""
    nodes, weights = gauss(2 * count)
    radii = 2 * nodes[count:] - 1
    return radii, 6 * weights[count:] * radii**2


def first_crossing(
    slope: FloatArray, lift: FloatArray, weights: FloatArray, threshold: Real, precision: float = 1e-5
) -> FloatArray:
    """z = mu_th / mu_II at which the averaged compaction function first reaches `threshold`, or inf.

        mean C = 3 Int d(r / r_m) (r / r_m)^2 (1 + r R') exp(3 (R - R_m)) C(r)

    The mean is concave in z, so Newton's method climbs to the first crossing and never passes it.

    Args:
        slope: r R' at mu_II, as (radius, peak).
        lift: R - R_m at mu_II, likewise.
        precision: The last step. The error left is about its square.
    """
    wanted = np.broadcast_to(threshold, slope.shape[1])
    start = np.minimum(1.6 * wanted, 0.64)  # near the answer for the usual threshold
    z = start.copy()
    active = np.arange(z.size)
    lift = 3 * lift
    moving = np.ones(z.size, dtype=bool)
    for _ in range(40):
        now = z[active]
        r_slope = now * slope
        volume = np.exp(now * lift)
        c = compaction(r_slope)
        integrand = volume * (1 + r_slope) * c
        excess = weights @ integrand - wanted[active]
        rate = weights @ (lift * integrand + volume * slope * (3 * c - 4 / 3))
        new = np.maximum(now - excess / np.where(rate > 0, rate, 1.0), now / 2)
        past_maximum = (rate <= 0) & ((excess > 0) | (now <= start[active]))
        new = np.where(past_maximum, now / 2, np.where((rate <= 0) | (new >= 1), np.inf, new))
        z[active] = new = np.where(moving, new, now)  # so that no peak depends on the rest of its batch
        moving = np.isfinite(new) & (np.abs(new - now) > precision)
        if not moving.any():
            return z
        if np.count_nonzero(moving) < 0.7 * moving.size or not np.isfinite(new).all():
            active = active[moving]
            slope = slope[:, moving]
            lift = lift[:, moving]
            moving = moving[moving]
    z[active[moving]] = np.inf
    return z


def thresholds(
    table: Profiles,
    row: IntArray,
    t: FloatArray,
    threshold: float,
    resolution: float,
    precision: float = 1e-5,
) -> Thresholds:
    """r_m / R_s, mu_th and mu_II = -1 / (r g')(r_m) for the widths `t`, given as (row, width)."""
    radii, weights = radial_rule(round(RADIAL_NODES * resolution))
    ln_r_m, found = table.innermost_maximum(row, t)
    at = ln_r_m + np.append(np.log(radii), 0.0)[:, None, None]
    g, r_slope = table.evaluate(row[:, None], t, at)
    return Thresholds(ln_r_m, *heights_that_collapse(g, r_slope, found, weights, threshold, precision))


def heights_that_collapse(
    g: FloatArray,
    r_slope: FloatArray,
    found: BoolArray,
    weights: FloatArray,
    threshold: Real,
    precision: float,
) -> tuple[FloatArray, FloatArray]:
    """mu_th and mu_II.

    Args:
        g, r_slope: Along the first axis, at the radii of `radial_rule` and then at r_m.
        found: Whether each peak has an r_m.
    """
    found = found & (r_slope[-1] < -1e-30)
    mu_ii = -1 / np.where(found, r_slope[-1], -1.0)
    slope = mu_ii * r_slope[:-1]
    lift = mu_ii * (g[:-1] - g[-1])
    # Inside a true innermost maximum r R' falls steadily from 0 to -1. Anything else is rounding noise.
    found &= (slope.min(axis=0) > -1.05) & (slope.max(axis=0) < 0.05) & (np.abs(lift).max(axis=0) < 10)
    slope = slope.reshape(weights.size, -1)
    lift = lift.reshape(weights.size, -1)
    z = np.full(found.shape, np.inf)
    if not found.all():
        slope = slope.compress(found.ravel(), axis=1)
        lift = lift.compress(found.ravel(), axis=1)
    z[found] = first_crossing(slope, lift, weights, np.broadcast_to(threshold, z.shape)[found], precision)
    return z * mu_ii, mu_ii


@cache
def monochromatic(threshold: float = 0.4) -> tuple[float, float, float]:
    """x_m = k_* r_m, mu_th and mu_II of the profile mu sinc(k_* r) (Sec. 4.2)."""
    x_m = 2.7
    for _ in range(5):
        _, _, second, third = sinc_derivatives(np.asarray(x_m))
        x_m *= np.exp(-second / third)
    radii, weights = radial_rule(16)
    inside = sinc_derivatives(x_m * radii[:, None])
    edge = sinc_derivatives(np.asarray(x_m))
    mu_ii = -1 / edge[1]
    z = first_crossing(mu_ii * inside[..., 1], mu_ii * (inside[..., 0] - edge[0]), weights, threshold)
    return float(x_m), float(z[0] * mu_ii), float(mu_ii)
