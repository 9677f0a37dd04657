"""The fast path for the induced gravitational waves of log-normal spectra.

With p = ln sqrt(u v), q = ln(u / v) and x = ln(k / k_*), the two log-normals factorise:

    P(k u) P(k v) = A^2 / (2 pi Delta^2) exp(-(p + x)^2 / Delta^2) exp(-q^2 / (4 Delta^2))

So one set of kernel values gives a table over (x, Delta), which is built on first use.
"""

from functools import cache
from typing import Any

import numpy as np

from pbhinfer.base.numerics import FloatArray, panel_rule
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.gaussian import GRADED, RESONANCE, kernel
from pbhinfer.observations.waves.reference import FAINT

DELTA_RANGE = (0.05, 4.0)  # other widths take the full integral
X_RANGE = (-20.0, 20.0)  # beyond this, waves that are FAINT go on as a power law


@cache
def _table() -> Any:
    from scipy.interpolate import RectBivariateSpline

    # Where the limits of q change form, or meet the resonance:
    corners = np.log([0.5, RESONANCE / 2, 0.5**0.5])
    edges = [np.arange(-30, -4, 0.5), np.arange(-4, 34, 0.1), (corners[:, None] + GRADED[:13]).ravel()]
    _, p, p_weight = (array.ravel() for array in panel_rule(np.concatenate(edges), 5))
    half = np.exp(-p)[:, None] / 2
    low, high = 2 * np.arccosh(np.maximum(half, 1)), 2 * np.arcsinh(half)
    singular = 2 * np.arccosh(np.maximum(RESONANCE * half, 1))
    edges = [low + (high - low) * np.linspace(0, 1, 13), singular + (high - low) * GRADED[:17]]
    row, q, weight = panel_rule(np.clip(np.hstack(edges), low, high), 4)
    root = np.exp(p)[row, None]
    weight *= 2 * root**2 * kernel(root * np.exp(q / 2), root * np.exp(-q / 2), 2 * root * np.sinh(q / 2))

    grids = np.linspace(*X_RANGE, 81), np.arange(-3, 3, 0.125), np.arange(-48, 80) / 64
    x = np.unique(np.concatenate(grids))
    deltas = np.geomspace(*DELTA_RANGE, 30)
    squares = -((x[:, None] + p) ** 2)
    table = np.empty((x.size, deltas.size))
    for column, delta in zip(table.T, deltas, strict=True):
        along_q = (weight * np.exp(np.maximum(-(q**2) / (4 * delta**2), -600))).sum(axis=1)
        terms = squares / delta**2 + np.log(p_weight * np.bincount(row, along_q, p.size) + 1e-300)
        top = terms.max(axis=1)
        total = np.exp(np.maximum(terms - top[:, None], -40)).sum(axis=1) / (2 * np.pi * delta**2)
        column[:] = np.arcsinh((top + np.log(total)) / 30)  # tames the Gaussian fall, so that it cannot ring
    return RectBivariateSpline(x, np.log(deltas), table)


def fast_radiation_era(x: FloatArray, delta: FloatArray) -> FloatArray:
    """Omega / A^2 of log-normal spectra with widths in DELTA_RANGE. The arguments broadcast."""
    inside = np.clip(x, *X_RANGE)
    ln_delta = np.log(delta)
    ln_omega = 30 * np.sinh(_table().ev(inside, ln_delta))
    if np.any(inside != x):
        slope = 30 * np.sinh(_table().ev(inside - 0.5 * np.sign(x), ln_delta)) - ln_omega
        ln_omega -= 2 * np.maximum(slope, 0.5) * np.abs(x - inside)
    return np.exp(ln_omega)


def from_table(points: Points, k: FloatArray) -> FloatArray | None:
    """Omega of log-normals in the radiation era as (point, wavenumber), or NaN outside the table."""
    if not points.log_normal:
        return None
    amplitude, delta, k_star = (points[name][:, None] for name in ("amplitude", "delta", "k_star"))
    x = np.log(k / k_star)
    omega = fast_radiation_era(x, np.clip(delta, *DELTA_RANGE))
    has_width = (delta >= DELTA_RANGE[0]) & (delta <= DELTA_RANGE[1])
    has_wave = ((x >= X_RANGE[0]) & (x <= X_RANGE[1])) | (2 * np.pi * delta**2 * omega < FAINT)
    return np.where(has_width & has_wave, amplitude**2 * omega, np.nan)
