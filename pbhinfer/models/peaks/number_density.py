"""The comoving number density of peaks (Pi et al., Sec. 3.1).

With nu = mu sigma_2 / sigma_1^2 and the standardised width t of `profile`, the paper's density is

    N dmu dK = (6 pi)^(-3/2) (sigma_4 / sigma_3)^3 f(nu K^2) nu exp(-nu^2 (1 + t^2) / 2) dnu dt / (2 pi)

The high-peak limit (Sec. 4.3) sets t = 0 in f and in the profile, and integrates the Gaussian over t.
"""

from functools import cache

import numpy as np
from scipy.special import erf

from pbhinfer.base.numerics import TINY, FloatArray

LN_PREFACTOR = -1.5 * float(np.log(6 * np.pi))
SERIES_END = 0.08
TABLE_END, TABLE_STEP = 32.0, 1 / 2048  # beyond the end f = x^3 - 3 x; the step gives 2e-7 / x^2


def width_measure(theta: FloatArray) -> FloatArray:
    """Return the factor that turns v dv dtheta into nu dnu dt / (2 pi).

    Here t = sinh(theta) and v = nu cosh(theta).
    """
    return 1 / (2 * np.pi * np.cosh(theta))


def ln_height_factor(x_per_v: FloatArray, v_th: FloatArray, d: FloatArray) -> FloatArray:
    """ln of f(nu K^2) exp(-(v^2 - v_th^2) / 2), at the significance v = v_th + d."""
    v = v_th + d
    values = ln_bbks(x_per_v * v)
    v += v_th
    v *= d
    v *= 0.5
    values -= v
    return values


def bbks(x: FloatArray) -> FloatArray:
    """The curvature weight f(x) of Bardeen, Bond, Kaiser & Szalay.

    f = (x^3 - 3 x) / 2 [erf(sqrt(5/2) x) + erf(sqrt(5/2) x / 2)]
        + sqrt(2 / (5 pi)) [(31 x^2 / 4 + 8/5) exp(-5 x^2 / 8) + (x^2 / 2 - 8/5) exp(-5 x^2 / 2)]
    """
    x2 = x * x
    y = np.sqrt(2.5) * x
    full = x * (x2 - 3) / 2 * (erf(y) + erf(y / 2)) + np.sqrt(0.4 / np.pi) * (
        (7.75 * x2 + 1.6) * np.exp(-0.625 * x2) + (x2 / 2 - 1.6) * np.exp(-2.5 * x2)
    )
    return np.where(x < SERIES_END, _series(x), full)


def _series(x: FloatArray) -> FloatArray:
    """The formula cancels to x^8 at small x, so its series takes over there."""
    x2 = x * x
    return 3**5 * 5**1.5 / (7 * 2**11 * np.sqrt(2 * np.pi)) * (x2 * x2) ** 2 * (1 - 0.625 * x2)


@cache
def _table() -> tuple[FloatArray, FloatArray]:
    """Intercepts and slopes of the chords of ln f."""
    x = np.maximum(np.arange(0, TABLE_END + 2 * TABLE_STEP, TABLE_STEP), TABLE_STEP / 100)
    ln_f = np.log(bbks(x))
    slopes = np.diff(ln_f)
    return ln_f[:-1] - slopes * np.arange(slopes.size), slopes


def ln_bbks(x: FloatArray) -> FloatArray:
    """ln of `bbks`, from a table. This is the solver's inner loop."""
    intercepts, slopes = _table()
    result = x * (1 / TABLE_STEP)
    cell = result.astype(np.intp)
    result *= slopes.take(cell, mode="clip")
    result += intercepts.take(cell, mode="clip")
    if x.max(initial=0) > TABLE_END:
        beyond = x > TABLE_END
        far = x[beyond]
        result[beyond] = np.log(far * (far * far - 3))
    if (below := x < SERIES_END).any():
        result[below] = np.log(_series(x[below]) + TINY)
    return result
