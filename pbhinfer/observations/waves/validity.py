"""Where the formulas for the induced waves do not hold."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import TINY, FloatArray
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.outline import Outline
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.batch import is_costly, omega_today, variance_of
from pbhinfer.observations.waves.couplings import Couplings
from pbhinfer.observations.waves.redshift import wavenumbers

K_RADIATION = 0.1  # 1/Mpc; ten times the wavenumber that enters the horizon as matter takes over
NEAR = np.sqrt(2 * np.pi)  # e-folds, over which the power about a peak adds up in one wave
UNRELIABLE = 0.3  # a share of the waves that is left out
ROUNDING = 1.001

NOT_SMALL = Caution(
    "The variance of the curvature near its peak is above 1, so it is no small perturbation. The induced "
    "waves are computed to second order only, and cannot be relied on.",
    brief="waves beyond perturbation theory",
)
NO_SERIES = Caution(
    "The quadratic term of the map outweighs the Gaussian field: (3 f_NL / 5)^2 times its variance is above "
    "1. The series in f_NL then does not hold, and the induced waves cannot be relied on.",
    brief="the series in f_NL fails",
)


def wave_cautions(points: Points) -> list[Caution]:
    """Return what to know about the waves of these points, at any frequency."""
    if points.family.empty:
        return []
    couplings = Couplings.of(points)
    near_peak = NEAR * Outline.of(points).height
    is_gaussian = not (couplings.quadratic.any() or couplings.cubic.any())
    notes = list(points.family.cautions(points.parameters))
    if is_gaussian and near_peak.max() <= 1:
        return notes
    variance = variance_of(points)
    strength = couplings.quadratic**2 * variance
    curvature = np.minimum(variance, near_peak) * (1 + 2 * strength)
    notes += [*NOT_SMALL.where(curvature > ROUNDING), *NO_SERIES.where(strength > ROUNDING)]
    return notes + _next_order(couplings, variance)


def _next_order(couplings: Couplings, variance: FloatArray) -> list[Caution]:
    """The size of the order A^4, for the maps that have only a part of it."""
    is_cut = (couplings.cubic != 0) | ~couplings.polynomial
    if not is_cut.any():
        return []
    cubic = 12 * np.abs(couplings.cubic) * variance
    quadratic = 4 * couplings.quadratic**2 * variance
    # Each order is about that share of the one before it.
    shares = (cubic + quadratic) ** 2 - couplings.polynomial * quadratic**2
    notes: list[Caution] = []
    for rows, ending, brief in (
        (is_cut & (shares <= UNRELIABLE), ".", "waves to the order A^3"),
        (is_cut & (shares > UNRELIABLE), ", so they cannot be relied on.", "waves need the order A^4"),
    ):
        if rows.any():
            size = "about" if shares.size == 1 else "up to"
            fact = (
                "With this map, the induced waves are computed to the order A^3. The next order is left out, "
                f"and is {size} {_percent(shares[rows].max())} of the Gaussian waves near their peak{ending}"
            )
            notes += Caution(fact, brief=brief, size=shares[rows].max()).where(rows)
    return notes


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{100 * share:.1g}%"


def rough_sums(points: Points, loudness: FloatArray, band_hz: tuple[float, float]) -> list[Caution]:
    """Return the error of the few-point sums, for a batch that takes them and that nothing else checks.

    It is measured for the loudest and the faintest spectrum, where their waves are highest in the band.
    """
    if points._by_reference or not is_costly(points):
        return []
    k = wavenumbers(np.geomspace(*band_hz, 40))
    error = 0.0
    for row in {int(loudness.argmax()), int(loudness.argmin())}:
        point = points.take([row])
        quick = omega_today(point, k)[0]
        highest = np.argsort(quick)[-12::2]
        exact = omega_today(replace(point, _by_reference=True), k[highest])[0]
        error = max(
            error, float(np.max(np.abs(quick[highest] - exact) / (exact + 0.01 * exact.max() + TINY)))
        )
    fact = (
        "Each spectrum has a shape of its own, so the non-Gaussian part of its induced waves is computed "
        f"only roughly. For the loudest and the faintest, that puts the waves off by up to {_percent(error)}."
    )
    return [Caution(fact, "One spectrum at a time is more accurate.", brief="rough non-Gaussian waves")]


def band_cautions(frequency_hz: ArrayLike) -> list[Caution]:
    """Return a caution if any of these waves enters the horizon near or after the radiation era's end."""
    least = K_RADIATION * HZ_PER_WAVENUMBER
    if np.min(frequency_hz, initial=np.inf) >= least:
        return []
    fact = (
        f"Waves below {least:.2g} Hz, or {K_RADIATION:g} / Mpc, enter the horizon when matter is no longer "
        "negligible. The formula for the radiation era does not hold for them."
    )
    return [Caution(fact, brief="waves after the radiation era")]
