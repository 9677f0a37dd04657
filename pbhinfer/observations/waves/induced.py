"""Gravitational waves induced during radiation domination (Kohri & Terada, arXiv:1804.08577).

Omega(k) = Int du dv T(u, v) P(k u) P(k v),  over |u - v| < 1 < u + v
"""

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, Function, panel_rule
from pbhinfer.cosmology.thermal import degrees_of_freedom
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

RESONANCE = 3**0.5  # the kernel is log-singular at this u + v
GRADED = np.array([0.0, *(side * 4.0**-n for n in range(1, 11) for side in (-1, 1))])  # edges around it
ORDER = 5
GAUSSIAN_WAVES = (
    "The induced gravitational waves are those of a Gaussian field. Non-Gaussianity would add a share of "
    "about (2 to 8) (3 f_NL / 5)^2 times the integral of P over ln k."
)
# Where the limits of the inner integral change form, or meet the resonance.
_CORNERS = np.log([0.5, (RESONANCE - 1) / 2, RESONANCE / 2])
_V_EDGES = np.concatenate([np.arange(-2, 2, 0.125), (_CORNERS[1:, None] + GRADED[:11]).ravel(), _CORNERS])


def kernel(u: FloatArray, v: FloatArray, s: FloatArray) -> FloatArray:
    """T(u, v), given s = u - v apart because it cancels at large v. With y = (u^2 + v^2 - 3) / (2 u v),

    T = (3/4) [(1 - s^2) ((u + v)^2 - 1) / (4 u v)]^2 (y / (u v))^2
        {[y ln|(1 + y) / (1 - y)| - 2]^2 + pi^2 y^2 Theta(u + v - sqrt 3)}
    """
    product, total = u * v, (u + v) ** 2
    y = (total + s * s - 6) / (4 * product)
    logarithm = np.log(np.maximum(np.abs(total - 3), 1e-16) / (3 - s * s))
    # At small v the bracket cancels to 2 / (3 y^2), so its series takes over.
    far = np.maximum(y * y, 1.0)
    bracket = np.where(np.abs(y) > 100, 2 / (3 * far) + 0.4 / far**2, y * logarithm - 2)
    braces = bracket**2 + (np.pi * y) ** 2 * (total > 3)
    return 0.75 * ((1 - s * s) * (total - 1) / (4 * product) * y / product) ** 2 * braces


def radiation_era(shape: Shape, x: float) -> float:
    """Omega / amplitude^2 at ln(k / k_*) = x. The integrand is symmetric, so v < u is taken twice."""
    ln_edges = shape.edges - x
    low, high = max(ln_edges[0], -30), min(ln_edges[-1], 100)
    if low >= high:
        return 0.0
    edges = np.concatenate([ln_edges, _V_EDGES, np.arange(np.ceil(low), high, 0.5)])
    _, ln_v, outer = (array.ravel() for array in panel_rule(np.clip(edges, low, high), ORDER))
    outer = outer * shape(ln_v + x) * np.exp(ln_v)
    v, outer = np.exp(ln_v[outer != 0])[:, None], outer[outer != 0]

    total = 0.0
    for rows in (slice(start, start + 256) for start in range(0, outer.size, 256)):
        at = v[rows]
        coarse = np.broadcast_to(np.linspace(0, 1, 5), (at.size, 5))
        near = np.exp(np.clip(ln_edges, -30, 100)) - at
        edges = np.hstack([near, coarse, RESONANCE - 2 * at + np.minimum(at, 1) * GRADED])
        row, s, inner = panel_rule(np.clip(edges, np.maximum(1 - 2 * at, 0), 1), ORDER)
        u = at[row] + s
        total += outer[rows][row] @ np.sum(inner * kernel(u, at[row], s) * shape(np.log(u) + x), axis=1)
    return max(2 * float(total), 0.0)


def wavenumbers(frequency_hz: ArrayLike) -> FloatArray:
    frequency = np.asarray(frequency_hz, dtype=float)
    if not np.all(np.isfinite(frequency) & (frequency > 0)):
        raise InputError("Every frequency must be finite and positive, in Hz.")
    return frequency / HZ_PER_WAVENUMBER


def dilution(k: FloatArray) -> FloatArray:
    """h^2 Omega today over Omega in the radiation era: (h^2 Omega_gamma / 2) g_rho (g_s,0 / g_s)^(4/3)."""
    g_rho, g_s = degrees_of_freedom(k)
    return 2.473e-5 / 2 * g_rho * (3.931 / g_s) ** (4 / 3)


def induced_gw(spectrum: Spectrum | Function, frequency_hz: ArrayLike) -> Values:
    """Return h^2 Omega_GW today at each frequency (Hz), with the Standard Model's degrees of freedom."""
    spectrum, k = as_spectrum(spectrum), wavenumbers(frequency_hz)
    shape = spectrum.shape
    omega = np.reshape([radiation_era(shape, x) for x in np.log(k / spectrum.k_star).ravel()], k.shape)
    return (spectrum.amplitude**2 * omega * dilution(k))[()]
