"""Exact solutions over the box, as a labelled dataset."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import LN10
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io import netcdf
from pbhinfer.io.text import FilePath
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.spectrum import K_RANGE, wavenumber

CONSTANT_G_STAR = 1e11  # 1/Mpc; the Standard Model's degrees of freedom no longer change above it
ONE_G_STAR = (
    "A training set is moved with the Standard Model's g_* at k_star, where the solver takes it scale by "
    "scale. Masses and f differ by a few percent, or more for a broad spectrum."
)


@dataclass(frozen=True)
class TrainingSet:
    """Exact results at each `shape`, which is a point of the other parameters, and each `amplitude`."""

    dataset: xr.Dataset

    @classmethod
    def build(
        cls, results: xr.Dataset, solver: PeaksTheory, window: xr.Dataset, settings: Settings
    ) -> "TrainingSet":
        """Internal: training gathers its results with this."""
        attributes = {"window": solver.window.name, "default_xi": solver.xi}
        attributes["settings"] = netcdf.to_json(settings)
        return cls(results.merge(window).assign_attrs(attributes))

    @classmethod
    def load(cls, path: FilePath) -> "TrainingSet":
        """Open a file that any release wrote."""
        with netcdf.reading(path, "training set") as groups:
            data = groups["/"]
            if "pivot" not in data:  # format 1, in which k_star was the log-normal's and only rescaled
                settings = json.loads(data.attrs["settings"]) | {"space": {"k_star": K_RANGE}}
                data = data.assign(pivot=float(data.k_star)).assign_attrs(settings=netcdf.to_json(settings))
            return cls(data)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write netCDF."""
        netcdf.write(path, "training set", {"/": self.dataset}, overwrite)

    def at(self, k_star: ArrayLike) -> xr.Dataset:
        """The same results on a grid of k_* (1/Mpc). The scaling is exact."""
        if "k_star" not in self.dataset.coords or self.dataset.k_star.ndim:
            raise InputError("In this training set k_star is fixed, absent, or does more than rescale.")
        settings = json.loads(self.dataset.attrs["settings"])
        low, high = settings["space"]["k_star"]
        k = np.array([self.dataset.k_star, *(wavenumber("k_star", value) for value in np.ravel(k_star))])
        if k.min() < low or k.max() > high:
            raise InputError(f"k_star is known to only rescale from {low:g} to {high:g}. Keep inside that.")
        physics = Physics(**settings["physics"])
        if physics.qcd and np.any(k != k[0]):
            raise InputError(
                "With the QCD crossover k_star does more than rescale, so a training set cannot be moved to "
                "another. Use `predict` of its emulator, or of the emulator's solver."
            )
        if physics.g_star == "standard-model" and k.min() < CONSTANT_G_STAR:
            warn(ONE_G_STAR)
        axis = {"k_star": ("k_star", k[1:], {"units": "1/Mpc"})}
        data = self.dataset.drop_vars("k_star")
        shift = xr.DataArray(k[1:] / k[0], axis, "k_star")
        pivot = data.pivot
        masses = (xr.apply_ufunc(physics.horizon_mass, at) for at in (pivot * shift, pivot))
        ln_mass = np.log(next(masses) / next(masses))
        ln_f = ln_mass + 3 * np.log(shift)
        log10_f_tot = data.log10_f_tot + ln_f / LN10
        scaled = {
            "log10_f_tot": log10_f_tot,
            "f_tot": 10 ** log10_f_tot.clip(max=300),
            "mean_ln_mass": data.mean_ln_mass + ln_mass,
            "ln_mass_quantile": data.ln_mass_quantile + ln_mass,
            "peak_mass": data.peak_mass * np.exp(ln_mass),
            "pivot": pivot * shift,
        }
        return data.assign({name: values.assign_attrs(data[name].attrs) for name, values in scaled.items()})

    def __repr__(self) -> str:
        shapes, amplitudes = self.dataset.log10_f_tot.shape
        return f"<TrainingSet {self.dataset.attrs['window']!r}: {shapes} shapes x {amplitudes} amplitudes>"
