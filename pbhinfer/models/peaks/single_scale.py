"""Peaks theory for a monochromatic spectrum at one smoothing scale, on which Xi is calibrated."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.errors import InputError, settle
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import ln_fraction_from_density
from pbhinfer.models.one_parameter import from_threshold, solution_along
from pbhinfer.models.peaks.collapse import monochromatic
from pbhinfer.models.peaks.number_density import LN_PREFACTOR, bbks
from pbhinfer.models.solver import Solution, Solver, nothing_forms
from pbhinfer.spectra.log_normal import LogNormalShape
from pbhinfer.spectra.spectrum import NARROWEST, Spectrum
from pbhinfer.windows.window import Window, as_window

MASS_COEFFICIENT = 6.0  # K of windowed peaks theory


class SingleScalePeaks(Solver):
    """N dmu = (6 pi)^(-3/2) k_*^3 f(nu) exp(-nu^2 / 2) dnu / sqrt(2 pi), with nu = mu / sqrt(A W^2)"""

    @abstractmethod
    def _ln_mass(self, mu: FloatArray) -> FloatArray:
        """ln(M / M_k) without the critical scaling."""

    def _transmitted(self) -> float:
        """W^2"""
        return 1.0

    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        return ln_fraction_from_density(self.physics, k_star)

    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        shape = spectrum.shape
        amplitude = spectrum.amplitude
        if shape != LogNormalShape(NARROWEST):
            raise InputError(
                f"The method {self.method} applies only to a monochromatic spectrum (a log-normal of "
                "width 0). Use the method peaks for any other."
            )
        _, mu_th, mu_ii = monochromatic(self.physics.compaction_threshold)
        if not np.isfinite(mu_th) or self._transmitted() < 1e-100:
            return nothing_forms("no type I peak reaches the compaction threshold.")
        gamma = self.physics.critical_exponent

        def at(value: float) -> Solution:
            sigma = np.sqrt(value * self._transmitted())
            nu_th = mu_th / sigma
            d = from_threshold(nu_th, (mu_ii - mu_th) / sigma, self.resolution)
            x = self._ln_mass(mu_th + sigma * d) + gamma * np.log(sigma * d)
            ln_weight = x + np.log(d * bbks(nu_th + d)) - d * (nu_th + d / 2)
            offset = LN_PREFACTOR - np.log(2 * np.pi) / 2 - nu_th**2 / 2
            return solution_along(np.log(d), x, ln_weight, offset, 1 + 1 / gamma)

        solution = at(amplitude)
        return solution._replace(past_turnover=at(1.001 * amplitude).ln_total < solution.ln_total)


@dataclass(frozen=True)
class FiducialPeaks(SingleScalePeaks):
    """Windowed peaks theory at R_s = 1 / k_* alone (Sec. 3.5): M = K M_k (mu - mu_th)^gamma."""

    method: ClassVar[str] = "peaks-fiducial"
    window: str | Window = "gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, window=as_window(self.window))

    def _transmitted(self) -> float:
        return float(as_window(self.window)(1.0)) ** 2

    def _ln_mass(self, mu: FloatArray) -> FloatArray:
        return np.full_like(mu, np.log(self.physics.mass_coefficient or MASS_COEFFICIENT))


class BarePeaks(SingleScalePeaks):
    """No window and no filter (Kitajima et al., as in Sec. 5), for a monochromatic spectrum.

    M = K M_k x_m^2 exp(2 mu sinc x_m) (mu - mu_th)^gamma

    The horizon mass is taken at the areal radius of r_m, so K is 1 here and not 6.
    """

    method = "peaks-bare"

    def _ln_mass(self, mu: FloatArray) -> FloatArray:
        x_m = monochromatic(self.physics.compaction_threshold)[0]
        return np.log((self.physics.mass_coefficient or 1.0) * x_m**2) + 2 * mu * np.sin(x_m) / x_m
