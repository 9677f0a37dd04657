"""One shape's PBHs scale by scale: what an emulator learns in place of masses if there is a QCD crossover.

The crossover ties the threshold to the horizon mass, so k_* no longer only rescales. But the peaks of each
smoothing scale do not depend on it. So they are learned without the crossover, together with how they answer
a change of the threshold, and a prediction applies the crossover to them, for any k_*.

The same serves the Standard Model's g_* alone, which changes only the horizon mass.

The scales are those below which lies the share Phi(z) of f_tot, on a fixed grid of z.
"""

import numpy as np
from scipy.special import ndtri_exp

from pbhinfer.base.numerics import FloatArray, exponential_pieces, tame_spline
from pbhinfer.cosmology.crossover import Crossover
from pbhinfer.cosmology.physics import thermal_history
from pbhinfer.emulator.layout import Z
from pbhinfer.models.peaks.masses import PeakMasses
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.spectrum import Spectrum

DEPTH = 58.0  # scales further below the top, in ln, are not resolved by the solver


def probed_ratios(crossover: Crossover) -> FloatArray:
    """1, and two more that span the table."""
    low, high = min(crossover.least, 0.98), crossover.most
    return np.array([1.0, (1 + low) / 2 if high < 1.02 else high, low])


def scale_table(solver: PeaksTheory, spectrum: Spectrum, amplitude: float, k_reference: float) -> FloatArray:
    """`SUMMARY`, and then each of `QUANTITIES` along Z.

    Args:
        amplitude: The parameter, of which the spectrum's own amplitude is a multiple.
    """
    history = thermal_history(solver.physics)
    assert history
    ratios = probed_ratios(history)
    peaks = solver.peaks(spectrum.shape, spectrum.amplitude)
    _, first, row = np.unique(peaks.row, return_index=True, return_inverse=True)
    ln_radius = peaks.ln_radius[first]
    cells = peaks.cell[first]
    peaks = peaks._replace(row=row)
    probes = [solver.masses(peaks.softened(ratio, 0.0), spectrum.amplitude, DEPTH + 6) for ratio in ratios]

    def mean(masses: PeakMasses, values: FloatArray) -> FloatArray:
        sums = (np.bincount(masses.peaks.row, masses.share * v, ln_radius.size) for v in (values, 1.0))
        return next(sums) / np.maximum(next(sums), 1e-300)

    shares = [np.bincount(m.peaks.row, m.share, ln_radius.size) / cells for m in probes]
    ln_f = np.log(np.array(shares) + 1e-300) + np.array([[m.ln_total] for m in probes])
    plain = probes[0]
    middle = probes[1]
    y = ratios[1:] ** 2 - 1
    slope, bend = np.linalg.solve(np.column_stack([y, y * y]), ln_f[1:] - ln_f[0])
    entry = middle.peaks.ln_entry(solver.physics.qcd)
    centre = mean(middle, entry)
    ln_mass, softened = (mean(m, m.typical()) - 2 * centre for m in (plain, probes[2]))
    rows = [
        centre + np.log(k_reference / spectrum.k_star),
        mean(middle, (entry - centre[middle.peaks.row]) ** 2) ** 0.5,
        amplitude * slope,
        amplitude * bend,
        ln_mass,
        (softened - ln_mass) / y[1],
        mean(plain, plain.peaks.v_th) * (amplitude / spectrum.amplitude) ** 0.5,
    ]

    known = np.nonzero(np.all(ln_f > ln_f.max(axis=1, keepdims=True) - DEPTH, axis=0))[0]
    known = known[np.argsort(ln_radius[known])]
    known = known[np.diff(ln_radius[known], prepend=-np.inf) > 1e-12]  # two panels share each of their ends
    at = _quantiles(ln_radius[known], ln_f[0, known])
    ln_unit = solver._ln_unit(np.asarray(k_reference)) + np.log(spectrum.k_star / k_reference)
    summary = [(plain.ln_total + ln_unit) / np.log(10), plain.share @ (plain.peaks.v_ii / plain.peaks.v_th)]
    away = plain.typical() - (ln_mass + 2 * centre)[plain.peaks.row]
    tables = tame_spline(ln_radius[known], np.transpose(rows)[known], at)
    means = [plain.share @ plain.peaks.x_per_v, plain.share @ away**2]
    return np.concatenate([summary, means, tables.ravel()])


def _quantiles(x: FloatArray, ln_density: FloatArray) -> FloatArray:
    """The x at each of Z."""
    fine = np.interp(np.arange(8 * x.size - 7) / 8, np.arange(x.size), x)
    cells = exponential_pieces(fine, tame_spline(x, ln_density - ln_density.max(), fine))
    below, above = np.cumsum(cells)[:-1], np.cumsum(cells[::-1])[-2::-1]
    z = np.where(below < above, 1, -1) * ndtri_exp(np.log(np.minimum(below, above) / cells.sum()))
    return np.interp(Z, z, fine[1:-1])
