"""The induced waves as extra radiation: Delta N_eff = Int d ln f h^2 Omega / 5.616e-6."""

from dataclasses import dataclass

import numpy as np

from pbhinfer.base.errors import positive, warn
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.observations.outline import Outline
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS
from pbhinfer.observations.upper_limit import UpperLimit
from pbhinfer.observations.waves.integral import integral_over_ln_k
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

ONE_NEUTRINO = 5.616e-6  # its h^2 Omega today, if it were massless
K_NUCLEOSYNTHESIS = 1e4  # 1/Mpc; it enters the horizon at about 1 MeV
STEP = 0.125  # e-folds, which are refined where a spectrum needs that
INFRARED = 5.0  # e-folds below the power, beyond which lies under 1e-4 of the integral
TOGETHER = 6.0  # e-folds; points whose spectra end within this share their frequencies


def delta_n_eff_of(points: Points) -> FloatArray:
    start = np.log(K_NUCLEOSYNTHESIS)
    found = np.zeros(len(points))
    power = Outline.of(points, above=K_NUCLEOSYNTHESIS / 4)
    low, high = (np.array([power.low - INFRARED, power.high + 1.5]) - start).clip(0) / TOGETHER
    ranges = np.column_stack([np.floor(low), np.ceil(high)])
    for own in np.unique(ranges[high > 0], axis=0):
        rows = np.nonzero(np.all(ranges == own, axis=1))[0]
        first, last = start + TOGETHER * own
        found[rows] = integral_over_ln_k(points.take(rows), (first, last), STEP, lambda _, omega: omega)
    return found / ONE_NEUTRINO


def delta_n_eff(spectrum: Spectrum | Function, *, physics: Physics | None = None) -> float:
    """Return the number of extra neutrinos that the induced waves amount to at nucleosynthesis.

    It counts the waves that are inside the horizon then, above k = 1e4 / Mpc or 1.5e-11 Hz.

    Args:
        physics: Its non-Gaussianity counts, as in `induced_gw`.

    Example:
        >>> round(pbh.delta_n_eff(pbh.LogNormal(1.0, 0.4, 1e15)), 2)
        1.32
    """
    point = Points.of(as_spectrum(spectrum), physics)
    warn(*wave_cautions(point))
    return float(delta_n_eff_of(point)[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class NEffLimit(UpperLimit):
    """An upper limit `delta_max` on `delta_n_eff`. Planck with BAO gives about 0.3 (arXiv:1807.06209)."""

    needs_waves = True
    references = WAVE_PAPERS
    name: str = "Delta N_eff"
    delta_max: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("delta_max", self.delta_max)

    def ratios(self, points: Points) -> FloatArray:
        return delta_n_eff_of(points) / self.delta_max

    def settings(self) -> Settings:
        return {**super().settings(), "delta_max": self.delta_max}
