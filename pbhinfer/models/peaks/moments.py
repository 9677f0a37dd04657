"""Moments of the smoothed spectrum (Pi et al., Secs. 3.1 and 3.2)."""

from dataclasses import dataclass

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.windows.smoothing import SmoothedPower

EMPTY = 1e-60  # a smoothing scale with a smaller sigma_2^2 R_s^4, at unit amplitude, forms nothing


@dataclass(frozen=True)
class Moments:
    """s_n = sigma_n^2 R_s^(2n) at unit amplitude, for each smoothing scale."""

    s1: FloatArray
    s2: FloatArray
    s3: FloatArray
    s4: FloatArray
    spread: FloatArray  # sqrt(1 - gamma_3^2)
    live: BoolArray  # False where the window lets nothing through; the other fields are then placeholders

    @property
    def gamma3(self) -> FloatArray:
        """gamma_3 = sigma_3^2 / (sigma_2 sigma_4)"""
        return self.s3 / np.sqrt(self.s2) / np.sqrt(self.s4)

    @property
    def height_unit(self) -> FloatArray:
        """mu / nu = sigma_1^2 / sigma_2"""
        return self.s1 / np.sqrt(self.s2)

    @property
    def width_unit(self) -> FloatArray:
        """sigma_2 / (R_s^2 sigma_4 sqrt(1 - gamma_3^2)), which scales the part h of the profile."""
        return np.sqrt(self.s2) / np.sqrt(self.s4) / self.spread


def moments(power: SmoothedPower) -> Moments:
    """sigma_n^2 = Int d ln k  k^(2n) P(k) W^2(k R_s)

    1 - gamma_3^2 comes from the variance of k^2 about sigma_3^2 / sigma_2^2. Subtracting gamma_3^2
    from 1 would cancel for a narrow spectrum.
    """
    x2 = np.exp(2 * power.ln_x)
    weight = power.weight
    s1 = power.total(weight / x2)
    s2 = power.total(weight)
    s3 = power.total(weight * x2)
    # A sampled shape can dip below zero beside a cliff. A scale that sees only that dip is empty.
    live = (s2 > EMPTY) & (s2 > 0.5 * power.total(np.abs(weight))) & (s1 > 0) & (s3 > 0)
    s1, s2, s3 = (np.where(live, s, 1.0) for s in (s1, s2, s3))
    offset = x2 - (s3 / s2)[power.row, None]
    variance = np.where(live, np.maximum(power.total(weight * offset * offset), 1e-20 * s3 * (s3 / s2)), 1.0)
    s4 = s3 * (s3 / s2) + variance
    return Moments(s1, s2, s3, s4, np.sqrt(variance / s4), live)
