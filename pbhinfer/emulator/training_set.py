"""Exact solutions over the box, as a labelled dataset."""

import json
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.cosmology.physics import Physics, ln_fraction_from_density
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.io import netcdf
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.spectra.spectrum import wavenumber

# The mass function is recorded as ln M at these logits of the cumulative share. That is smooth in the
# parameters, normalised by construction, and linear in the low-mass tail.
LOGITS = np.concatenate([np.arange(-26.0, -6), np.arange(-6, 6, 0.5), np.arange(6.0, 25)])
AMPLITUDE_STEP = 0.25  # e-folds; interpolation then adds 1e-4 to log10 f_tot

_COLUMNS = {
    "log10_f_tot": ("1", "log10 of the fraction of dark matter in PBHs"),
    "mean_ln_mass": ("1", "mean of ln(M / M_sun), weighted by f(M)"),
    "std_ln_mass": ("1", "standard deviation of ln M"),
    "skew_ln_mass": ("1", "skewness of ln M"),
    "peak_mass": ("M_sun", "mass at which f(M) is largest"),
    "warned": ("1", "1 where the solver warned about the window or about convergence"),
}


def amplitude_nodes(low: float, high: float) -> FloatArray:
    return np.geomspace(low, high, max(6, 1 + int(np.ceil(np.log(high / low) / AMPLITUDE_STEP))))


def solve_shape(solver: PeaksTheory, delta: float, xi: float, *amplitudes: float) -> FloatArray:
    """One (delta, xi) at k_* = 1.56e13: a row for each amplitude, of `_COLUMNS` and then the quantiles."""
    solver, shape, rows = solver._with_xi(xi), LogNormal(1.0, delta, K_REFERENCE).shape, []
    ln_unit = ln_fraction_from_density(solver.physics, np.asarray(K_REFERENCE))
    ln_horizon = np.log(solver.physics.horizon_mass(K_REFERENCE))
    for amplitude in amplitudes:
        ln_total, masses, _, warnings = solver._integrate(shape, amplitude)
        if ln_total == -np.inf:
            raise InputError(f"At delta = {delta:.3g}, xi = {xi:.3g}: {warnings[0]} Narrow the box's xi.")
        mean, std, skew = masses.moments()[:, 0]
        curve = next(masses.cumulative())
        quantiles = ln_horizon + np.interp(LOGITS, curve.logit[0], curve.ln_mass[0])
        peak = np.exp(ln_horizon + masses.mode()[0])
        rows.append(
            [(ln_total + ln_unit) / LN10, ln_horizon + mean, std, skew, peak, bool(warnings), *quantiles]
        )
    return np.array(rows)


def labelled(shapes: FloatArray, amplitudes: FloatArray, rows: FloatArray) -> xr.Dataset:
    """The results of `solve_shape`, stacked as (shape, amplitude, column), with their labels."""
    grid = ("shape", "amplitude")
    variables: dict[str, Any] = {
        name: (grid, rows[..., i], {"units": units, "long_name": text})
        for i, (name, (units, text)) in enumerate(_COLUMNS.items())
    }
    about = {"units": "1", "long_name": "ln(M / M_sun) below which lies the share F of f_tot"}
    variables["ln_mass_quantile"] = ((*grid, "logit"), rows[..., len(_COLUMNS) :], about)
    variables["f_tot"] = (grid, 10 ** np.minimum(rows[..., 0], 300), {"units": "1"})
    coordinates = {
        "delta": ("shape", shapes[:, 0], {"units": "e-folds"}),
        "xi": ("shape", shapes[:, 1], {"units": "1"}),
        "amplitude": ("amplitude", amplitudes, {"units": "1"}),
        "logit": ("logit", LOGITS, {"units": "1", "long_name": "ln(F / (1 - F))"}),
        "k_star": ((), K_REFERENCE, {"units": "1/Mpc"}),
    }
    return xr.Dataset(variables, coordinates)


@dataclass(frozen=True)
class TrainingSet:
    """Exact results at each `shape`, which is a (delta, xi) pair, and `amplitude`, for k_* = 1.56e13."""

    dataset: xr.Dataset

    @classmethod
    def build(
        cls, results: xr.Dataset, solver: PeaksTheory, window: xr.Dataset, settings: dict[str, Any]
    ) -> "TrainingSet":
        attributes = {
            "window": solver.window.name,
            "default_xi": solver.xi,
            "settings": netcdf.to_json(settings),
        }
        return cls(results.merge(window).assign_attrs(attributes))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "TrainingSet":
        with netcdf.reading(path, "training set") as groups:
            return cls(groups["/"])

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        netcdf.write(path, "training set", {"/": self.dataset}, overwrite)

    def at(self, k_star: ArrayLike) -> xr.Dataset:
        """The same results on a grid of k_* (1/Mpc). The scaling is exact."""
        k = np.array([K_REFERENCE, *(wavenumber("k_star", value) for value in np.ravel(k_star))])
        physics = Physics(**json.loads(self.dataset.attrs["settings"])["physics"])
        axis = {"k_star": ("k_star", k[1:], {"units": "1/Mpc"})}
        ln_f, ln_mass = (
            xr.DataArray(values[1:] - values[0], axis, "k_star")
            for values in (ln_fraction_from_density(physics, k), np.log(physics.horizon_mass(k)))
        )
        data = self.dataset.drop_vars("k_star")
        log10_f_tot = data.log10_f_tot + ln_f / LN10
        scaled = {
            "log10_f_tot": log10_f_tot,
            "f_tot": 10 ** log10_f_tot.clip(max=300),
            "mean_ln_mass": data.mean_ln_mass + ln_mass,
            "ln_mass_quantile": data.ln_mass_quantile + ln_mass,
            "peak_mass": data.peak_mass * np.exp(ln_mass),
        }
        return data.assign({name: values.assign_attrs(data[name].attrs) for name, values in scaled.items()})

    def __repr__(self) -> str:
        shapes, amplitudes = self.dataset.log10_f_tot.shape
        return f"<TrainingSet {self.dataset.attrs['window']!r}: {shapes} shapes x {amplitudes} amplitudes>"
