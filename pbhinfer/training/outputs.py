"""What the Gaussian process learns from exact solutions, and the arrays in which an emulator stores it.

Each amplitude node is a separate output. The abundance is learned as y = ln(A (ceiling - ln f_tot)),
which tends to a constant at small A.
"""

import numpy as np
import xarray as xr

from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics, thermal_history
from pbhinfer.emulator import coverage
from pbhinfer.emulator.layout import NEGLIGIBLE, Z, about, known_variable, shape_variables
from pbhinfer.emulator.process import Kernel, Process
from pbhinfer.emulator.space import Space
from pbhinfer.spectra.families.parameter import coordinate
from pbhinfer.training.kernel_fit import fit_kernel

HEADROOM = 12.0  # of the ceiling above the largest ln f_tot
GRID = ("shape", "amplitude")
SCALE_COMPONENTS = 9  # of each quantity in a table of scales
COMPONENTS = 16  # of the quantile curve; the rest change ln M by under 1e-3


class Outputs:
    """The outputs at each shape and amplitude. Masses are relative to the horizon mass at the reference k_*.

    If no k_star is known to only rescale, some other parameter may shift the spectrum along k. That
    `drift` in ln k is fitted as a plane and taken out first, with its exact effect on f_tot and masses.

    Args:
        one_bump: Whether the mass functions are sure to have no gaps.

    Attributes:
        importance: d log10 f_tot / dy wherever f_tot is not negligible, and 0 elsewhere.
    """

    def __init__(
        self,
        results: xr.Dataset,
        shapes: FloatArray,
        space: Space,
        linear_scales: FloatArray,
        physics: Physics,
        one_bump: bool,
    ) -> None:
        self._one_bump = one_bump
        self._results = results
        self._shapes = shapes
        self._space = space
        self._physics = physics
        self._amplitudes = results[results.log10_f_tot.dims[1]].values
        mean = results.mean_ln_mass.values - np.log(physics.horizon_mass(space.k_reference))
        log10_f_tot = results.log10_f_tot.values
        negligible = NEGLIGIBLE
        self._by_scale = "scale_table" in results
        if history := thermal_history(
            physics
        ):  # it is applied later, and may then lift these by many decades
            log10_f_tot = results.scale_summary.values[..., 0]
            mean = 2 * results.scale_table.values[..., 0, Z.size // 2]
            negligible -= 45 * (history.least**-2 - 1)
        plane = np.column_stack([coordinate(shapes, linear_scales), np.ones(len(shapes))])
        slopes = np.zeros(plane.shape[1]) if space.k_star else np.linalg.lstsq(plane, -mean[:, -1] / 2)[0]
        self._linear_scales = linear_scales
        self._slopes = slopes
        self._drift = (plane @ slopes)[:, None]

        ln_f = log10_f_tot * LN10 - self._drift
        self._visible = coverage.visible_depth((log10_f_tot + NEGLIGIBLE - negligible) * LN10)
        self.counted = log10_f_tot > negligible
        self._ceiling = float(ln_f.max() + HEADROOM)
        self._mean = mean + 2 * self._drift
        self._y = np.log(self._amplitudes * (self._ceiling - ln_f))
        self.importance = (self._ceiling - ln_f) / LN10 * (log10_f_tot > negligible - 5)

    def kernel(self, start: Kernel) -> Kernel:
        if not self._space.dimensions:
            return start
        every = slice(None, None, -2)  # neighbouring amplitudes say much the same
        values = np.hstack([self._y[:, every], self._mean[:, every]])
        importance = np.hstack([self.importance[:, every], self.counted[:, every]])
        return fit_kernel(self._shapes, self._space.ends, start, values, importance)

    def left_out_errors(self, kernel: Kernel) -> FloatArray:
        """Return the errors in log10 f_tot, wherever that is not negligible."""
        return np.abs(Process(kernel, self._shapes).left_out(self._y) * self.importance)[self.counted]

    def _masses(self) -> Settings:
        results = self._results
        mean = results.mean_ln_mass.values
        std = results.std_ln_mass.values
        slope = 1 + 1 / self._physics.critical_exponent
        reach = self._reach(results.ln_mass_quantile.values, coverage.LOGITS)
        curves = coverage.bridged(results.ln_mass_quantile.values, reach, slope)
        sound = reach[..., 0] > 0
        first = coverage.first_learned(curves[sound], self._visible[sound], slope)
        standard = (curves[..., first:] - mean[..., None]) / std[..., None]
        standard[~sound] = standard[sound].mean(axis=0) if sound.any() else coverage.LOGITS[first:]
        # The far tails are not resolved where nothing could see them, so those rows barely count.
        rows = standard * np.where(self._visible > 0, 1.0, 0.03)[..., None]
        basis = np.linalg.svd(rows.reshape(-1, rows.shape[-1]), full_matrices=False)[2][:COMPONENTS]
        mode = np.log(results.peak_mass.values) - mean
        summary = np.stack([self._mean, np.log(std), results.skew_ln_mass.values, mode], axis=-1).astype("f4")
        return {
            "mass_summary": (
                (*GRID, "statistic"),
                summary,
                about("mean, ln std, skewness, mode - mean of ln(M / M_k)"),
            ),
            "quantile_weight": ((*GRID, "component"), (standard @ basis.T).astype("f4"), about("weights")),
            "quantile_basis": (("component", "logit"), basis, about("components of (ln M - mean) / std")),
            "logit": results.logit.variable[first:],
            **known_variable(coverage.known_logits(reach, self._visible)),
        }

    def _reach(self, curves: FloatArray, logits: FloatArray) -> FloatArray:
        if self._one_bump:
            return np.full((*curves.shape[:2], 2), coverage.DEEPEST)
        return coverage.smooth_range(curves, logits)

    def _scales(self) -> Settings:
        """Return each quantity of the tables of scales, in the few components that matter to f_tot."""
        tables = self._results.scale_table.values.copy()
        emphasis = np.exp(-((Z / 5) ** 2))
        tables[..., 0, :] += self._drift[..., None]
        rows = tables.reshape(-1, *tables.shape[2:]).transpose(1, 0, 2) * emphasis
        counted = rows[:, self.importance.ravel() > 0]
        padding = np.zeros_like(rows[:, :1]).repeat(SCALE_COMPONENTS, 1)
        bases = np.linalg.svd(np.hstack([counted, padding]), False)[2]
        bases = bases[:, :SCALE_COMPONENTS]
        weights = (rows @ bases.transpose(0, 2, 1)).transpose(1, 0, 2).reshape(*tables.shape[:2], -1)
        weights = np.concatenate([self._results.scale_summary.values[..., 1:], weights], axis=-1).astype("f4")
        known = coverage.known_logits(self._reach(tables[..., 0, :], coverage.SCALE_LOGITS), self._visible)
        whole = known.min(axis=1, keepdims=True) == coverage.DEEPEST  # a gap ripples through the components
        return {
            **known_variable(known * whole),
            "scale_weight": (
                (*GRID, "output"),
                weights,
                about("the summary, and the weights of each quantity"),
            ),
            "scale_basis": (("quantity", "component", "z"), bases / emphasis, about("components along z")),
        }

    def dataset(self, kernel: Kernel) -> xr.Dataset:
        results = self._results
        pivot = np.log(results["pivot"].values[:, -1] / self._space.k_reference) - self._drift[:, 0]
        near_unity = np.abs(results.log10_f_tot.values).argmin(axis=1)

        variables = {
            "abundance": (GRID, self._y, about("ln(A (ceiling - ln f_tot)) at the reference k_star")),
            **(self._scales() if self._by_scale else self._masses()),
            **shape_variables(
                self._shapes, kernel, pivot, results.warned.values[np.arange(len(pivot)), near_unity]
            ),
            "drift": ("term", self._slopes, about("ln k against each coordinate, and a constant")),
            "drift_knee": ("dimension", self._linear_scales, about("knees of the drift's coordinates")),
        }
        coordinates = {"amplitude": ("amplitude", self._amplitudes, {"units": "1"})}
        attributes = {"nugget": kernel.nugget, "order": kernel.order, "ceiling": self._ceiling}
        attributes |= {"critical_exponent": self._physics.critical_exponent, "error_scale": 1.0}
        return xr.Dataset(variables, coordinates, attributes)
