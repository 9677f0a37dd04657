"""The intermediate quantities of one peak, for checking by eye or against another code."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.crossover import Crossover
from pbhinfer.cosmology.local_maps import LocalMap, Polynomial
from pbhinfer.models.peaks.collapse import compaction
from pbhinfer.models.peaks.profile import Profiles
from pbhinfer.models.peaks.quadrature.widths import Problem
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.windows.smoothing import window_grid

REACH = 20.8  # r / R_s out to which a profile is available


@dataclass(frozen=True)
class Peak:
    """One peak of the smoothed field. Lengths are in Mpc.

    Attributes:
        sigma_squared: sigma_n^2 in Mpc^(-2n), by n from 1 to 4.
        width: The paper's K.
        r_m: The innermost maximum of the Gaussian profile's compaction function. The filter uses it.
        mu_th: The least height that collapses; infinite if none does.
        mu_ii: The height at which the peak becomes type II.
        passes_filter: Whether R_s > Xi r_m.
    """

    smoothing_scale: float
    sigma_squared: dict[int, float]
    gamma3: float
    width: float
    r_m: float
    mu_th: float
    mu_ii: float
    passes_filter: bool
    _table: Profiles = field(repr=False)
    _t: float = field(repr=False)
    _map: LocalMap = field(repr=False)

    def profile(self, r: ArrayLike, mu: float = 1.0) -> FloatArray:
        """The curvature perturbation R(r) of a peak whose Gaussian height is `mu`, after any map."""
        return self._map(self._gaussian(r, mu)[0])

    def compaction(self, r: ArrayLike, mu: float) -> FloatArray:
        """The compaction function C(r) of a peak with height `mu`."""
        g, slope = self._gaussian(r, mu)
        return compaction(self._map.derivatives(g, 1)[0] * slope)

    def _gaussian(self, r: ArrayLike, mu: float) -> tuple[FloatArray, FloatArray]:
        y = np.asarray(r, dtype=float) / self.smoothing_scale
        if not np.all((y >= 0) & (y <= REACH)):
            raise InputError(f"r must be from 0 to {REACH} times the smoothing scale, in Mpc.")
        first = np.exp(self._table.ln_r[0])
        g, slope = self._table.evaluate(np.array(0), np.array(self._t), np.log(np.maximum(y, first)))
        inner = np.minimum(y / first, 1) ** 2  # inside the lattice's first radius, g is a parabola
        if np.any((g := mu * (g - slope * (1 - inner) / 2)) > self._map.ceiling * (1 + 1e-9)):
            raise InputError(
                f"The map ends at g = {self._map.ceiling:.4g}, and a height of {mu:.4g} goes past that."
            )
        return g, mu * slope * inner


def inspect_peak(
    problem: Problem, spectrum: Spectrum, radius: float, width: float | None, crossover: Crossover | None
) -> Peak:
    radius = positive("smoothing_scale", radius)
    problem = replace(problem, grid=window_grid(problem.grid.window, REACH, problem.resolution))
    found, table = problem.smoothed(np.log([radius * spectrum.k_star]))
    gamma3 = float(found.gamma3[0])
    width = gamma3**0.5 if width is None else positive("width", width, or_zero=True)
    t = (width**2 - gamma3) / found.spread[:, None]
    if not (found.live[0] and table.innermost_maximum(np.array([0]), t)[1].all()):
        raise InputError(
            f"At smoothing_scale = {radius:g} Mpc there is no compaction maximum within {REACH} R_s. "
            f"Try a scale near 1 / k_star = {1 / spectrum.k_star:g} Mpc."
        )
    ln_r_m, mu_th, mu_ii = (a.item() for a in problem.criterion.thresholds(table, np.array([0]), t, 2.0))
    scaled = enumerate((found.s1, found.s2, found.s3, found.s4), start=1)
    sigmas = {n: float(spectrum.amplitude * s[0] / radius ** (2 * n)) for n, s in scaled}
    r_m = radius * float(np.exp(ln_r_m))
    mu_th *= float(crossover.at(-np.log([r_m]))[0][0]) if crossover else 1.0
    known = r_m, mu_th if mu_th < mu_ii else np.inf, mu_ii, radius > problem.xi * r_m
    return Peak(
        radius, sigmas, gamma3, width, *known, table, t.item(), problem.criterion.local_map or Polynomial()
    )
