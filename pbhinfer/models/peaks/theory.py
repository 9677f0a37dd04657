"""The exact solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import Physics, ln_fraction_from_density
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.models.peaks import diagnostics
from pbhinfer.models.peaks.collapse import monochromatic
from pbhinfer.models.peaks.inspection import Peak, inspect_peak
from pbhinfer.models.peaks.masses import PeakMasses
from pbhinfer.models.peaks.scales import peak_tables
from pbhinfer.models.peaks.single_scale import MASS_COEFFICIENT, FiducialPeaks
from pbhinfer.models.peaks.widths import Problem
from pbhinfer.models.solver import Solution, Solver, nothing_forms
from pbhinfer.spectra.log_normal import LOG_NORMAL, LogNormal
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import as_spectrum
from pbhinfer.windows.smoothing import DEFAULT_REACH, window_grid
from pbhinfer.windows.window import BUILT_IN, PRINTED_XI, Window, as_window

LARGEST_RADIUS = 40.0  # R_s / Xi, in units of R_s over the window's cut; bounds the profile tables' memory
TURNOVER_V2 = 12.0  # f_tot rises with the amplitude wherever the least v_th^2 is above this


@dataclass(frozen=True, init=False)
class PeaksTheory(Solver):
    """Windowed and filtered peaks theory, integrated over smoothing scale, peak width and peak height.

    Args:
        window: "gaussian", "real-tophat", "k-tophat", or a `Window`.
        xi: The filter keeps peaks with R_s > Xi r_m. None is the paper's value for its three windows,
            and the calibration of its Sec. 3.5 for any other.
        physics: The adjustable physics.
        resolution: Refines every grid by this factor, from 1 to 8.
        family: The spectra whose parameters `predict` takes: anything that `emulate` accepts.
    """

    method: ClassVar[str] = "peaks"
    _high_peak_limit: ClassVar[bool] = False
    window: Window
    xi: float

    def __init__(
        self,
        window: str | Window = "gaussian",
        xi: float | None = None,
        *,
        physics: Physics | None = None,
        resolution: float = 1.0,
        family: Any = LOG_NORMAL,
    ) -> None:
        super().__init__(physics=physics or Physics(), resolution=resolution, family=family)
        window = as_window(window)
        if xi is None:
            xi = PRINTED_XI.get(window) or calibrate_xi(window, self.physics)
        if positive("xi", xi) < (least := window_grid(window).cut / LARGEST_RADIUS):
            raise InputError(f"xi = {xi:g} is below {least:.2g}, the least that the solver resolves.")
        object.__setattr__(self, "window", window)
        object.__setattr__(self, "xi", float(xi))

    def peak(
        self, spectrum: Spectrum | Callable[[Any], Any], smoothing_scale: float, width: float | None = None
    ) -> Peak:
        """Moments, profile and thresholds of one peak.

        Args:
            smoothing_scale: R_s in Mpc.
            width: The paper's K. None is sqrt(gamma_3), the high-peak limit.
        """
        spectrum = as_spectrum(spectrum)
        return inspect_peak(self._problem(spectrum.shape), spectrum, smoothing_scale, width)

    def changed(self, **own: float) -> Self:
        return replace(self, xi=own["xi"]) if own else self

    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        return ln_fraction_from_density(self.physics, k_star)

    def _problem(self, shape: Shape) -> Problem:
        # Steps of four keep the grids the same over the usual range of Xi, so f_tot is smooth in it.
        reach = DEFAULT_REACH * 4.0 ** max(np.ceil(np.log(1 / (DEFAULT_REACH * self.xi)) / np.log(4)), 0)
        grid = window_grid(self.window, reach, self.resolution)
        threshold = self.physics.compaction_threshold
        return Problem(shape, grid, self.xi, threshold, self.resolution, self._high_peak_limit)

    def _integrate(self, shape: Shape, amplitude: float) -> Solution:
        problem = self._problem(shape)
        tables = peak_tables(problem)
        if not np.isfinite(tables.least_v2):
            return nothing_forms(self._why_nothing())
        peaks, converged = tables.band(amplitude)
        coefficient, gamma = self.physics.mass_coefficient or MASS_COEFFICIENT, self.physics.critical_exponent

        def masses_at(value: float) -> PeakMasses:
            return PeakMasses(peaks, value, coefficient, gamma, self.resolution, self._high_peak_limit)

        masses = masses_at(amplitude)
        falling = tables.least_v2 < TURNOVER_V2 * amplitude
        falling = falling and masses_at(1.001 * amplitude).ln_total < masses.ln_total
        notes = diagnostics.weak_damping(problem, masses) + diagnostics.open_ends(problem, masses, amplitude)
        if not converged:
            notes.append("The integral over smoothing scales did not converge. Raise `resolution`.")
        return Solution(masses.ln_total, masses, falling, tuple(notes))

    def _why_nothing(self) -> str:
        x_m, mu_th, _ = monochromatic(self.physics.compaction_threshold)
        if not np.isfinite(mu_th):
            return "no type I peak reaches the compaction threshold. Lower compaction_threshold."
        reason = f"no peak that the window lets through passes the filter R_s > Xi r_m at xi = {self.xi:.4g}."
        if self.window is BUILT_IN["k-tophat"]:
            reason += f" With k-tophat, a monochromatic spectrum needs xi below 1 / x_m = {1 / x_m:.4f}."
        return reason


class HighPeakLimit(PeaksTheory):
    """`PeaksTheory` with every peak at the most likely width, K^2 = gamma_3 (Sec. 4.3)."""

    method = "peaks-hpl"
    _high_peak_limit = True


@lru_cache(maxsize=32)
def calibrate_xi(window: str | Window, physics: Physics | None = None) -> float:
    """The Xi at which a monochromatic spectrum peaks at the same mass as it does with R_s = 1 / k_*.

    This is the rule of Sec. 3.5. Both mass functions are taken at f_tot = 1 and k_* = 1.56e13 / Mpc.
    """
    from scipy.optimize import brentq

    window, physics, spectrum = as_window(window), physics or Physics(), LogNormal(0.01, 0, K_REFERENCE)

    def ln_peak(solver: Solver) -> float:
        amplitude = solver._least_amplitude(spectrum, 1.0)
        return float(solver._integrate(spectrum.shape, amplitude).distribution.mode()[0])

    # At f_tot = 1 the fiducial curve does not depend on the window, which only rescales its amplitude.
    wanted = ln_peak(FiducialPeaks(physics=physics))

    def excess(xi: float) -> float:
        try:
            return ln_peak(PeaksTheory(window, xi, physics=physics)) - wanted
        except InputError:  # the filter leaves nothing, so Xi is too large
            return 1.0

    if excess(0.2) < 0 < excess(0.6):
        xi = float(brentq(excess, 0.2, 0.6, xtol=1e-7))
        if abs(excess(xi)) < 1e-3:
            return xi
    raise InputError(
        f"No xi gives the window {window.name!r} the fiducial peak mass. That needs a window that cuts "
        f"near k R_s = 1, and this one cuts at {window_grid(window).cut:.2g}. Rescale it, or set xi yourself."
    )
