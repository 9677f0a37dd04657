from .abundance.given import MassFunction
from .abundance.result import Abundance
from .adapters.cobaya_likelihood import CobayaLikelihood
from .adapters.fetching import fetch_pbhbounds
from .analyses.analysis import Analysis
from .analyses.comparison import compare_methods
from .analyses.conversions import find_parameters
from .analyses.scanning import Scan, scan
from .analyses.verdict import Verdict, judge
from .base.errors import InputError, PBHWarning
from .base.version import __version__
from .cosmology.physics import Physics
from .cosmology.units import SOLAR_MASS_G
from .emulator.model import Emulator
from .inference.exclusion import Exclusion, exclude
from .models.baselines.bare import BarePeaks
from .models.baselines.compaction import PressSchechterCompaction
from .models.baselines.density_contrast import PressSchechterDelta
from .models.peaks.single_scale import FiducialPeaks
from .models.peaks.theory import HighPeakLimit, PeaksTheory, calibrate_xi
from .observations.distortion import MuDistortionLimit, mu_distortion
from .observations.limits.constraint import Constraint
from .observations.limits.sets import read_pbhbounds, starter_limits
from .observations.merger_limit import MergerRateLimit
from .observations.mergers import merger_rate
from .observations.pulsar_timing import PulsarTiming
from .observations.terms import Points, UpperLimit
from .observations.waves.induced import induced_gw
from .observations.waves.limit import GravitationalWaveLimit
from .plots.abundance import plot_abundance
from .plots.bands import plot_mass_functions, plot_spectrum, plot_waves
from .plots.corner import plot_corner
from .plots.exclusion import plot_exclusion
from .plots.validation import plot_validation
from .reports.paper_figures import reproduce_paper
from .reports.report import Report, report
from .sampler.posterior import Posterior
from .sampler.sampling import sample
from .spectra.broken_power_law import BrokenPowerLaw
from .spectra.flat import Flat
from .spectra.log_normal import LogNormal
from .spectra.tabulated import FunctionSpectrum, Tabulated
from .training.on_demand import emulate
from .training.recipe import Recipe
from .training.training import train
from .training.training_set import TrainingSet
from .training.validation import validate
from .windows.window import Window

__all__ = [
    "SOLAR_MASS_G",
    "Abundance",
    "Analysis",
    "BarePeaks",
    "BrokenPowerLaw",
    "CobayaLikelihood",
    "Constraint",
    "Emulator",
    "Exclusion",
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
    "Points",
    "Posterior",
    "PressSchechterCompaction",
    "PressSchechterDelta",
    "PulsarTiming",
    "Recipe",
    "Report",
    "Scan",
    "Tabulated",
    "TrainingSet",
    "UpperLimit",
    "Verdict",
    "Window",
    "__version__",
    "calibrate_xi",
    "compare_methods",
    "emulate",
    "exclude",
    "fetch_pbhbounds",
    "find_parameters",
    "induced_gw",
    "judge",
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
    "report",
    "reproduce_paper",
    "sample",
    "scan",
    "starter_limits",
    "train",
    "validate",
]
