"""The exact solutions that an emulator learns from and is measured on, as rows of numbers."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from pbhinfer.abundance.distribution import FLOOR, quantiles
from pbhinfer.abundance.result import cumulative_blocks
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import thermal_history
from pbhinfer.emulator.coverage import CORE, DEEPEST, LOGITS, TRAINING_FLOOR, bridged
from pbhinfer.emulator.layout import QUANTITIES, SUMMARY, Z
from pbhinfer.emulator.space import Space
from pbhinfer.models.open_ends import end_warnings
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.functions import spelled
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.training.scale_table import scale_table

AMPLITUDE_STEP = 0.25  # e-folds; interpolation then adds 1e-4 to log10 f_tot
GAINS = np.array([0.98, 1.0])  # stand in for the amplitudes if those do not rescale, and show the turnover

COLUMNS = {
    "log10_f_tot": ("1", "log10 of the fraction of dark matter in PBHs"),
    "mean_ln_mass": ("1", "mean of ln(M / M_sun), weighted by f(M)"),
    "std_ln_mass": ("1", "standard deviation of ln M"),
    "skew_ln_mass": ("1", "skewness of ln M"),
    "peak_mass": ("M_sun", "mass at which f(M) is largest"),
    "warned": ("1", "1 where the solver warned about the window, the spectrum's ends or convergence"),
    "pivot": ("1/Mpc", "the wavenumber that the horizon mass refers to"),
}
WIDTH = len(COLUMNS) + LOGITS.size  # of a row; with the QCD crossover, a table of scales follows


def amplitude_nodes(low: float, high: float) -> FloatArray:
    return np.geomspace(low, high, max(6, 1 + int(np.ceil(np.log(high / low) / AMPLITUDE_STEP))))


def spectrum_at(solver: PeaksTheory, values: Mapping[str, float]) -> tuple[PeaksTheory, Spectrum]:
    """The solver with its own parameters set, and the spectrum of the others."""
    family = solver.family
    own = {name: values[name] for name in solver.own if name in values}
    return solver.changed(**own), family.spectrum(family.complete(values, own))


def _row(solver: PeaksTheory, spectrum: Spectrum, values: Mapping[str, float], floor: float) -> list[float]:
    """`COLUMNS`, and then the quantiles."""
    result = solver.solve_all([solver], [spectrum], (), floor)
    if result.log10_f_tot == -np.inf:
        raise InputError(f"At {spelled(values)}: {result.warnings[0]}", "Narrow the box's xi, or lower it.")
    _, curve = next(cumulative_blocks(result))
    numbers = [getattr(result, name) for name in list(COLUMNS)[:5]]
    followed = np.clip(result.log10_f_tot * LN10 - np.log(floor), CORE[-1], DEEPEST)
    reach = np.array([DEEPEST, LOGITS[followed >= LOGITS][-1]])
    ln_mass = bridged(quantiles(curve, LOGITS), reach[None], curve.tail_slope)[0]
    return [*numbers, bool(result.warnings), spectrum.k_star, *ln_mass]


def solve_shape(
    solver: PeaksTheory, space: Space, task: tuple[Sequence[float], Sequence[float]]
) -> FloatArray:
    """A row for each amplitude of one shape, at the reference k_star."""
    shape, amplitudes = task
    values = dict(zip(space.dimensions, shape, strict=True))
    solver, unit = spectrum_at(solver, values | space.reference)
    per_amplitude = unit.amplitude / space.reference.get("amplitude", 1.0)
    spectra = [unit.with_amplitude(per_amplitude * amplitude) for amplitude in amplitudes]
    by_scale = thermal_history(solver.physics) is not None  # then the quantiles are not learned
    rows = np.array([_row(solver, s, values, FLOOR if by_scale else TRAINING_FLOOR) for s in spectra])
    if not by_scale:
        return rows
    tables = [scale_table(solver, *pair, space.k_reference) for pair in zip(spectra, amplitudes, strict=True)]
    return np.hstack([rows, tables])


def solve_point(solver: PeaksTheory, values: Mapping[str, float]) -> FloatArray:
    """The row of one point, with no use of any scaling."""
    solver, spectrum = spectrum_at(solver, values)
    return np.array(_row(solver, spectrum, values, FLOOR))


def solver_warnings(solver: PeaksTheory, values: Mapping[str, float]) -> tuple[str, ...]:
    """Return the solver's warnings that hold at any k_star."""
    solver, spectrum = spectrum_at(solver, values)
    solution = solver._solution(spectrum)
    return solution.warnings + end_warnings(np.array([solver._sound_masses(spectrum, solution.open_ends)]))


def labelled(
    solver: PeaksTheory, space: Space, shapes: FloatArray, amplitudes: FloatArray, rows: FloatArray
) -> xr.Dataset:
    """The results of `solve_shape`, stacked as (shape, amplitude, column), with their labels."""
    axis = "amplitude" if space.amplitude else "gain"
    variables: Settings = {
        name: (("shape", axis), rows[..., i], {"units": units, "long_name": text})
        for i, (name, (units, text)) in enumerate(COLUMNS.items())
    }
    about = {"units": "1", "long_name": "ln(M / M_sun) below which lies the share F of f_tot"}
    variables["ln_mass_quantile"] = (("shape", axis, "logit"), rows[..., len(COLUMNS) : WIDTH], about)
    variables["f_tot"] = (("shape", axis), 10 ** np.minimum(rows[..., 0], 300), {"units": "1"})
    if thermal_history(solver.physics):
        summary, table = np.split(rows[..., WIDTH:], [len(SUMMARY)], axis=-1)
        table = table.reshape(*rows.shape[:2], len(QUANTITIES), Z.size)
        about = {"units": "1", "long_name": "; ".join(QUANTITIES.values())}
        variables["scale_table"] = (("shape", axis, "quantity", "z"), table, about)
        described = about | {"long_name": "; ".join(SUMMARY)}
        variables["scale_summary"] = ("shape", axis, "item"), summary, described
    known = solver.family.parameters | solver.own
    coordinates: Settings = {
        axis: (axis, amplitudes, {"units": "1"}),
        "logit": ("logit", LOGITS, {"units": "1", "long_name": "ln(F / (1 - F))"}),
    }
    if space.k_star:
        coordinates["k_star"] = ((), space.k_reference, {"units": "1/Mpc"})
    for name, values in zip(space.dimensions, shapes.T, strict=True):
        # A user's parameter may have the name of something here.
        taken = name in (*variables, *coordinates, "shape", "window", "k_r_s")
        coordinates[f"{name}_" if taken else name] = ("shape", values, {"units": known[name].unit})
    return xr.Dataset(variables, coordinates)
