"""The exact solver."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, positive, settle, warn
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import Physics, ln_fraction_from_density, thermal_history
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.models.peaks import diagnostics
from pbhinfer.models.peaks.collapse import monochromatic
from pbhinfer.models.peaks.inspection import Peak, inspect_peak
from pbhinfer.models.peaks.mapped import Criterion, sinc_thresholds
from pbhinfer.models.peaks.mass_function import PeakMassFunction
from pbhinfer.models.peaks.masses import NEGLIGIBLE, PeakMasses
from pbhinfer.models.peaks.quadrature.scales import LEAST_DEPTH, PeakTables, peak_tables
from pbhinfer.models.peaks.quadrature.widths import Peaks, Problem
from pbhinfer.models.peaks.single_scale import MASS_COEFFICIENT, FiducialPeaks
from pbhinfer.models.solver import Solution, Solver, nothing_forms, reach_of
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.spectra.log_normal import LOG_NORMAL, LogNormal
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum
from pbhinfer.windows.smoothing import DEFAULT_REACH, window_grid
from pbhinfer.windows.window import BUILT_IN, PRINTED_XI, Window, as_window

LARGEST_RADIUS = 40.0  # R_s / Xi, in units of R_s over the window's cut; bounds the profile tables' memory
MAPPED_REACH = 1.45  # a map can move the compaction maximum out by up to this factor
FAINT = 80.0  # e-folds below the floor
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
    beyond_the_paper: ClassVar[bool] = True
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
        family: FamilyLike = LOG_NORMAL,
    ) -> None:
        super().__init__(physics=physics or Physics(), resolution=resolution, family=as_family(family))
        window = as_window(window)
        if xi is None:
            xi = PRINTED_XI.get(window) or calibrate_xi(window, self.physics.as_in_the_paper())
        if positive("xi", xi) < (least := window_grid(window).cut / LARGEST_RADIUS):
            raise InputError(f"xi = {xi:g} is below {least:.2g}, the least that the solver resolves.")
        settle(self, window=window)
        settle(self, xi=float(xi))

    def peak(self, spectrum: Spectrum | Function, smoothing_scale: float, width: float | None = None) -> Peak:
        """Moments, profile and thresholds of one peak.

        Args:
            smoothing_scale: R_s in Mpc.
            width: The paper's K. None is sqrt(gamma_3), the high-peak limit.
        """
        spectrum = as_spectrum(spectrum)
        problem = self._problem(spectrum.shape)
        found = inspect_peak(problem, spectrum, smoothing_scale, width, self.physics.crossover)
        if problem.criterion.local_map and problem.criterion.threshold and found.mu_th == np.inf:
            warn(f'The rule "average" gives this peak no threshold. {diagnostics.OTHER_RULE}')
        return found

    def changed(self, **own: float) -> Self:
        xi = own.pop("xi", self.xi)
        if not own and xi == self.xi:
            return self
        return replace(self, xi=xi, physics=replace(self.physics, **own))  # type: ignore[arg-type]

    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        return ln_fraction_from_density(self.physics, k_star)

    def _criterion(self) -> Criterion:
        physics = self.physics
        threshold = physics.compaction_threshold if physics.threshold_rule == "average" else None
        return Criterion(threshold, physics.curvature_map)

    def _checked_criterion(self) -> Criterion:
        if (criterion := self._criterion()).local_map and sinc_thresholds(criterion)[0] == np.inf:
            self._refuse_map()
        return criterion

    def _problem(self, shape: Shape) -> Problem:
        criterion = self._criterion()
        crossover = self.physics.crossover
        needed = (MAPPED_REACH if criterion.local_map else 1) / self.xi
        # Steps of four keep the grids the same over the usual range of Xi, so f_tot is smooth in it.
        reach = DEFAULT_REACH * 4.0 ** max(np.ceil(np.log(needed / DEFAULT_REACH) / np.log(4)), 0)
        grid = window_grid(self.window, reach, self.resolution)
        softest = crossover.least / crossover.most if crossover else 1.0
        return Problem(shape, grid, self.xi, criterion, self.resolution, self._high_peak_limit, softest)

    def peaks(self, shape: Shape, amplitude: float) -> Peaks:
        """The quadrature nodes that serve an amplitude, before any QCD crossover."""
        return peak_tables(self._problem(shape)).band(amplitude)[0]

    def masses(self, peaks: Peaks, amplitude: float, depth: float = NEGLIGIBLE) -> PeakMasses:
        """Internal: the masses that some quadrature nodes give."""
        coefficient = self.physics.mass_coefficient or MASS_COEFFICIENT
        gamma = self.physics.critical_exponent
        return PeakMasses(peaks, amplitude, coefficient, gamma, self.resolution, self._high_peak_limit, depth)

    def _at_entry(self, peaks: Peaks, k_star: float) -> Peaks:
        """Return the peaks with the threshold and the horizon mass of the moment at which each enters."""
        if (history := thermal_history(self.physics)) is None:
            return peaks
        ratio, ln_factor = history.at(np.log(k_star) - np.append(peaks.ln_entry(self.physics.qcd), 0.0))
        return peaks.softened(ratio[:-1], ln_factor[:-1] - ln_factor[-1])

    def _mass_function(
        self, tables: PeakTables, bulk: PeakMasses, spectrum: Spectrum, floor: float
    ) -> PeakMassFunction:
        amplitude = spectrum.amplitude
        k_star = spectrum.k_star
        gamma = self.physics.critical_exponent
        ln_coefficient = np.log(self.physics.mass_coefficient or MASS_COEFFICIENT)
        ln_floor = np.log(floor) - float(self._ln_unit(np.asarray(reach_of(k_star)))) - 1
        depth = max(LEAST_DEPTH, bulk.ln_total - ln_floor)

        def everything() -> PeakMasses:
            peaks = tables.for_masses(amplitude, ln_floor - ln_coefficient, gamma)
            if peaks is tables.band(amplitude)[0] and depth == LEAST_DEPTH:
                return bulk
            return self.masses(self._at_entry(peaks, k_star), amplitude, depth + 30)

        heaviest = ln_coefficient + 2 * tables.largest_scale(amplitude)
        is_faint = bulk.ln_total < ln_floor - FAINT
        return PeakMassFunction(bulk, everything, depth, is_faint, heaviest + 1, gamma, self.resolution)

    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        shape = spectrum.shape
        amplitude = spectrum.amplitude
        problem = self._problem(shape)
        criterion = self._checked_criterion()
        tables = peak_tables(problem)
        if not np.isfinite(tables.least_v2):
            if criterion.local_map and np.isfinite(
                peak_tables(replace(problem, criterion=Criterion())).least_v2
            ):
                self._refuse_map()
            return nothing_forms(self._why_nothing())
        peaks, converged = tables.band(amplitude)
        if not (peaks := self._at_entry(peaks, spectrum.k_star)).row.size:
            return nothing_forms("threshold_table lifts every threshold above that of type II.")

        masses = self.masses(peaks, amplitude)
        falling = tables.least_v2 * problem.softest**2 < TURNOVER_V2 * amplitude
        falling = falling and self.masses(peaks, 1.001 * amplitude).ln_total < masses.ln_total
        notes = diagnostics.weak_damping(problem, masses) + diagnostics.non_gaussianity(problem)
        if not converged:
            fact = "The integral over smoothing scales did not converge."
            notes.append(Caution(fact, "Raise `resolution`.", brief="not converged", option="resolution"))
        distribution = self._mass_function(tables, masses, spectrum, floor)
        ends = diagnostics.open_ends(problem, masses, amplitude)
        return Solution(masses.ln_total, distribution, falling, tuple(notes), ends)

    def _refuse_map(self) -> None:
        physics = self.physics
        given = (
            ", ".join(f"{n} = {getattr(physics, n):g}" for n in MAP_LIMITS if getattr(physics, n))
            or "local_map"
        )
        if (
            physics.threshold_rule == "average"
            and sinc_thresholds(Criterion(None, physics.curvature_map))[0] < np.inf
        ):
            raise InputError(
                f'With {given}, the rule "average" gives no threshold: the averaged compaction function '
                "stays "
                f"below it. That does not mean that nothing forms. {diagnostics.OTHER_RULE}"
            )
        raise InputError(
            f"With {given}, no peak of type I reaches the threshold of either rule. "
            "PBHs may still form, as type II or as vacuum bubbles, which the method does not count."
        )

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

    This is the rule of Sec. 3.5. Both mass functions are taken at f_tot = 1 and k_* = 1.56e13 / Mpc. Xi
    belongs to the window, so the QCD crossover, non-Gaussianity and `threshold_rule` do not enter.
    """
    from scipy.optimize import brentq

    window = as_window(window)
    spectrum = LogNormal(0.01, 0, K_REFERENCE)
    physics = (physics or Physics()).as_in_the_paper()

    def ln_peak(solver: Solver) -> float:
        amplitude = solver._least_amplitude(spectrum, 1.0)
        return float(solver._solution(spectrum.with_amplitude(amplitude)).distribution.mode()[0])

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
