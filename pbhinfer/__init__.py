"""Primordial black hole abundances from peaks theory: exact solver, emulator and inference.

Wavenumbers are in 1/Mpc and masses in solar masses, unless a name says otherwise. Only the names that
this module exports are public. Each is imported on first use, so that `import pbhinfer` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pbhinfer.base.errors import InputError, PBHWarning
from pbhinfer.base.version import __version__

_MODULES = {
    "abundance.given": ["MassFunction"],
    "abundance.result": ["Abundance"],
    "analyses.analysis": ["Analysis"],
    "adapters.cobaya_likelihood": ["CobayaLikelihood"],
    "analyses.scanning": ["scan"],
    "cosmology.physics": ["Physics"],
    "cosmology.units": ["SOLAR_MASS_G"],
    "emulator.model": ["Emulator"],
    "training.on_demand": ["emulate"],
    "training.recipe": ["Recipe"],
    "training.training": ["train"],
    "training.training_set": ["TrainingSet"],
    "training.validation": ["validate"],
    "inference.exclusion": ["exclude"],
    "sampler.posterior": ["Posterior"],
    "sampler.sampling": ["sample"],
    "models.baselines.bare": ["BarePeaks"],
    "models.baselines.compaction": ["PressSchechterCompaction"],
    "models.baselines.density_contrast": ["PressSchechterDelta"],
    "models.peaks.single_scale": ["FiducialPeaks"],
    "models.peaks.theory": ["HighPeakLimit", "PeaksTheory", "calibrate_xi"],
    "observations.distortion": ["MuDistortionLimit", "mu_distortion"],
    "observations.limits.constraint": ["Constraint"],
    "observations.limits.sets": ["read_pbhbounds", "starter_limits"],
    "observations.merger_limit": ["MergerRateLimit"],
    "observations.mergers": ["merger_rate"],
    "observations.pulsar_timing": ["PulsarTiming"],
    "observations.waves.induced": ["induced_gw"],
    "observations.waves.limit": ["GravitationalWaveLimit"],
    "plots.abundance": ["plot_abundance"],
    "plots.bands": ["plot_mass_functions", "plot_spectrum", "plot_waves"],
    "plots.corner": ["plot_corner"],
    "plots.exclusion": ["plot_exclusion"],
    "plots.validation": ["plot_validation"],
    "spectra.broken_power_law": ["BrokenPowerLaw"],
    "spectra.flat": ["Flat"],
    "spectra.log_normal": ["LogNormal"],
    "spectra.tabulated": ["FunctionSpectrum", "Tabulated"],
    "windows.window": ["Window"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from pbhinfer.abundance.given import MassFunction
    from pbhinfer.abundance.result import Abundance
    from pbhinfer.adapters.cobaya_likelihood import CobayaLikelihood
    from pbhinfer.analyses.analysis import Analysis
    from pbhinfer.analyses.scanning import scan
    from pbhinfer.cosmology.physics import Physics
    from pbhinfer.cosmology.units import SOLAR_MASS_G
    from pbhinfer.emulator.model import Emulator
    from pbhinfer.inference.exclusion import exclude
    from pbhinfer.models.baselines.bare import BarePeaks
    from pbhinfer.models.baselines.compaction import PressSchechterCompaction
    from pbhinfer.models.baselines.density_contrast import PressSchechterDelta
    from pbhinfer.models.peaks.single_scale import FiducialPeaks
    from pbhinfer.models.peaks.theory import HighPeakLimit, PeaksTheory, calibrate_xi
    from pbhinfer.observations.distortion import MuDistortionLimit, mu_distortion
    from pbhinfer.observations.limits.constraint import Constraint
    from pbhinfer.observations.limits.sets import read_pbhbounds, starter_limits
    from pbhinfer.observations.merger_limit import MergerRateLimit
    from pbhinfer.observations.mergers import merger_rate
    from pbhinfer.observations.pulsar_timing import PulsarTiming
    from pbhinfer.observations.waves.induced import induced_gw
    from pbhinfer.observations.waves.limit import GravitationalWaveLimit
    from pbhinfer.plots.abundance import plot_abundance
    from pbhinfer.plots.bands import plot_mass_functions, plot_spectrum, plot_waves
    from pbhinfer.plots.corner import plot_corner
    from pbhinfer.plots.exclusion import plot_exclusion
    from pbhinfer.plots.validation import plot_validation
    from pbhinfer.sampler.posterior import Posterior
    from pbhinfer.sampler.sampling import sample
    from pbhinfer.spectra.broken_power_law import BrokenPowerLaw
    from pbhinfer.spectra.flat import Flat
    from pbhinfer.spectra.log_normal import LogNormal
    from pbhinfer.spectra.tabulated import FunctionSpectrum, Tabulated
    from pbhinfer.training.on_demand import emulate
    from pbhinfer.training.recipe import Recipe
    from pbhinfer.training.training import train
    from pbhinfer.training.training_set import TrainingSet
    from pbhinfer.training.validation import validate
    from pbhinfer.windows.window import Window

__all__ = [
    "SOLAR_MASS_G",
    "Abundance",
    "Analysis",
    "BarePeaks",
    "BrokenPowerLaw",
    "CobayaLikelihood",
    "Constraint",
    "Emulator",
    "FiducialPeaks",
    "Flat",
    "FunctionSpectrum",
    "GravitationalWaveLimit",
    "HighPeakLimit",
    "InputError",
    "LogNormal",
    "MassFunction",
    "MergerRateLimit",
    "MuDistortionLimit",
    "PBHWarning",
    "PeaksTheory",
    "Physics",
    "Posterior",
    "PressSchechterCompaction",
    "PressSchechterDelta",
    "PulsarTiming",
    "Recipe",
    "Tabulated",
    "TrainingSet",
    "Window",
    "__version__",
    "calibrate_xi",
    "emulate",
    "exclude",
    "induced_gw",
    "merger_rate",
    "mu_distortion",
    "plot_abundance",
    "plot_corner",
    "plot_exclusion",
    "plot_mass_functions",
    "plot_spectrum",
    "plot_validation",
    "plot_waves",
    "read_pbhbounds",
    "sample",
    "scan",
    "starter_limits",
    "train",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'pbhinfer' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"pbhinfer.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
