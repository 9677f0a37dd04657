"""Press-Schechter with the linear density contrast (Pi et al., App. A.1)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import positive, settle
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import ln_fraction_from_beta
from pbhinfer.models.one_parameter import solution_along
from pbhinfer.models.solver import Solution, Solver
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.windows.smoothing import END_EFFECT, WindowGrid, beyond_end, scale_lattice, smooth, window_grid
from pbhinfer.windows.window import Window, as_window

ALPHA = 0.2  # the share of the horizon mass that collapses
SPLINE_STEP, SPLINE_ERROR = 1 / 12, 2e-3  # with all of its nodes, the error is 16 times less
NO_TAIL = 50.0  # there is no critical collapse here, so no power law follows below the lightest mass


@dataclass(frozen=True)
class PressSchechterDelta(Solver):
    """The Gaussian tail of the smoothed density contrast above `threshold`.

    beta = (alpha / 2) erfc(threshold / (sqrt 2 sigma)),  f = 3.81e8 alpha^(1/2) beta (M / M_sun)^(-1/2)

    The mass is the horizon mass M_k (k_* R_s)^2, and alpha = 0.2.
    """

    method: ClassVar[str] = "ps-delta"
    window: str | Window = "gaussian"
    threshold: float = 0.41

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, window=as_window(self.window))
        positive("threshold", self.threshold)
        self._refuse_physics("mass_coefficient", "critical_exponent", "compaction_threshold")

    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        return ln_fraction_from_beta(self.physics, k_star)

    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        shape = spectrum.shape
        amplitude = spectrum.amplitude
        grid = window_grid(as_window(self.window), resolution=self.resolution)
        ln_radius, variance = _variance(shape, grid, self.resolution)
        nu = self.threshold / np.sqrt(amplitude * variance)
        # Each scale has the horizon mass, and the degrees of freedom, of its own entry.
        k = spectrum.k_star * np.exp(np.append(-ln_radius, 0.0))
        ln_mass = np.log(self.physics.horizon_mass(k))
        ln_unit = self._ln_unit(k)
        ln_f = 1.5 * np.log(ALPHA) + log_ndtr(-nu) + ln_unit[:-1] - ln_unit[-1]
        notes = []
        ends = []
        best = ln_f.argmax()
        if np.isfinite(grid.taper) and variance[-1] > 0.5 * variance.max():
            fact = (
                f"With the window {grid.window.name!r} the variance of the density contrast does not fall at "
                "large R_s, so ps-delta counts the same modes again at ever larger masses. The high-mass "
                "tail is not physical, and is cut off."
            )
            notes.append(Caution(fact, brief="unphysical high-mass tail"))
        for end in shape.open_ends:
            _, added = beyond_end(shape, grid, end, ln_radius[[best]])
            if 16 / 81 * added.mean() / variance[best] * nu[best] ** 2 / 2 > END_EFFECT:
                ends.append(end)
        solution = solution_along(2 * ln_radius, ln_mass[:-1] - ln_mass[-1], ln_f, 0.0, NO_TAIL)
        return solution._replace(warnings=tuple(notes), open_ends=tuple(ends))


def _as_spline(exactly: Function, ln_radius: FloatArray, resolution: float) -> Function:
    """A far cheaper form of the variance, if a spline through every other one of its nodes meets the rest."""
    from scipy.interpolate import CubicSpline

    step = SPLINE_STEP / resolution
    x = ln_radius[0] + step * np.arange(-2, np.ptp(ln_radius) / step + 3)
    values = exactly(x)
    y = np.log(values)
    y = np.logaddexp(y, np.log(values.max()) - 25)  # the far sides would make it ring
    miss = (
        np.abs(CubicSpline(x[::2], y[::2])(x[3:-3:2]) - y[3:-3:2])
        * np.minimum(10 * values / values.max(), 1)[3:-3:2]
    )
    if miss.max() > SPLINE_ERROR:
        return exactly
    spline = CubicSpline(x, y)
    return lambda at: np.exp(spline(at))


@lru_cache(maxsize=8)
def _variance(shape: Shape, grid: WindowGrid, resolution: float) -> tuple[FloatArray, FloatArray]:
    """ln(k_* R_s), and sigma^2 = (16/81) Int d ln k (k R_s)^4 P W^2 at unit amplitude."""

    def exactly(ln_radius: FloatArray) -> FloatArray:
        blocks = np.array_split(ln_radius, 1 + ln_radius.size // 200)
        powers = (smooth(shape, grid, block, resolution) for block in blocks)
        return np.maximum(16 / 81 * np.concatenate([p.total(p.weight) for p in powers]), 1e-100)

    ln_radius = scale_lattice(shape, grid, 0.03 * grid.cut, 1 / (32 * resolution))
    at = _as_spline(exactly, ln_radius, resolution) if not grid.jumps.size else exactly
    variance = at(ln_radius)
    for _ in range(8):  # halve the steps over which 1 / sigma^2, the exponent, is far from straight
        exponent = np.minimum(variance.max() / variance, 300)
        bend = np.abs(np.diff(np.diff(exponent) / np.diff(ln_radius))) * (ln_radius[2:] - ln_radius[:-2])
        rough = bend > 2e-4 / resolution**2 * np.minimum(exponent**6, 10 * exponent)[1:-1]
        split = (np.append(rough, False) | np.append(False, rough)) & (np.diff(ln_radius) > 1e-8)
        if not split.any():
            break
        middle = (ln_radius[:-1] + ln_radius[1:])[split] / 2
        order = np.argsort(np.append(ln_radius, middle))
        ln_radius = np.append(ln_radius, middle)[order]
        variance = np.append(variance, at(middle))[order]
    return ln_radius, variance
