"""Adaptive quadrature over the smoothing scale.

The integrand's peak narrows as the amplitude falls, so one table serves one band of amplitudes. The
central band reaches from f_tot far above 1 to about 1e-60, and the others are built if they are needed.
"""

from functools import lru_cache

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray, ragged_range
from pbhinfer.models.peaks.moments import Moments
from pbhinfer.models.peaks.profile import Profiles
from pbhinfer.models.peaks.widths import DEPTH, Peaks, Problem
from pbhinfer.windows.smoothing import scale_lattice

CENTRAL_V2 = 12.0  # the least v_th^2 at the top of the central band
BAND = 32.0  # ratio of the amplitudes at the two ends of a band
LAST_BAND = 4  # it starts at f_tot = exp(-6e6), and also serves everything smaller
PANEL = 0.5  # widest panel, in e-folds of R_s; the mass function is smooth to 1e-4 with it
CROSSOVER_PANEL = 0.36  # follows the dip of the threshold at the QCD crossover, wherever k_* puts it
TOLERANCE = 4e-4  # on the difference of a panel's two rules, which overstates the error of the finer one
STEEP = 2.0  # change of the integrand's logarithm across a panel
MOST_PANELS = 250
WIDTH_NODES = 20  # gives 1e-4 in log10 f_tot; the narrower integrands of deeper bands get twice as many

# The seven-point Kronrod extension of the four-point Lobatto rule, on [0, 1]. Both rules include the
# ends of a panel, so the filter's edge cannot hide between panels.
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12


class PeakTables:
    """The quadrature nodes of one problem, band by band."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bands: dict[int, tuple[Peaks, bool]] = {}
        smallest = min(problem.xi, problem.grid.cut) / 2
        panel = PANEL if problem.softest == 1 else CROSSOVER_PANEL
        lattice = scale_lattice(problem.shape, problem.grid, smallest, panel / problem.resolution)
        smoothed = problem.smoothed(lattice)
        self._lattice = np.union1d(lattice, edges := _filter_edges(problem, lattice, *smoothed))
        self.survey = problem.peaks(
            self._lattice, DEPTH / CENTRAL_V2, 0.0, 8, None if edges.size else smoothed
        )
        self.least_v2 = float(np.min(self.survey.v_th, initial=np.inf) ** 2)

    def band(self, amplitude: float) -> tuple[Peaks, bool]:
        """The nodes that serve `amplitude`, and whether their refinement converged."""
        number = min(int(np.log(self.least_v2 / amplitude / CENTRAL_V2) // np.log(BAND)), LAST_BAND)
        number = max(number, -3)
        if number not in self._bands:
            self._bands[number] = self._build(CENTRAL_V2 * BAND**number)
        return self._bands[number]

    def _build(self, v2: float) -> tuple[Peaks, bool]:
        top = self.least_v2 / v2
        ladder = top * BAND ** -np.array([0, 0.5, 1])
        tolerance = np.minimum(TOLERANCE * np.maximum(1, self.least_v2 / ladder / 1500), 0.02)
        tolerance = tolerance[:, None] / self.problem.resolution**4
        nodes = WIDTH_NODES if v2 <= CENTRAL_V2 else 2 * WIDTH_NODES
        left, width = self._first_panels(top)

        parts: list[Peaks] = []
        ln_values, widths, alive = np.zeros((3, 0, 7)), np.zeros(0), np.zeros(0, dtype=bool)
        lefts = np.zeros(0)
        for _ in range(24):
            peaks = self.problem.peaks(
                (left[:, None] + width[:, None] * _NODES).ravel(), DEPTH / v2, top, nodes
            )
            rough = _rough_integrand(peaks, ladder, 7 * left.size).reshape(3, -1, 7)
            parts.append(peaks._replace(row=peaks.row + 7 * widths.size))
            ln_values = np.concatenate([ln_values, rough], axis=1)
            lefts, widths = np.append(lefts, left), np.append(widths, width)
            alive = np.append(alive, np.ones(left.size, dtype=bool))

            live = np.nonzero(alive)[0]
            values = ln_values[:, live]
            values = np.exp(values - values.max(axis=(1, 2), keepdims=True)) * widths[live, None]
            error = np.abs(values @ (_KRONROD - _LOBATTO)) / (values @ _KRONROD).sum(axis=1, keepdims=True)
            badness = (error / tolerance).max(axis=0)
            bad = (badness > 1) & (widths[live] > 1e-10)
            if not bad.any() or live.size > MOST_PANELS * self.problem.resolution:
                break
            split, pieces = live[bad], np.where(badness[bad] > 30, 4, 2)
            alive[split] = False
            left, width = _divided(lefts[split], widths[split], pieces)
        else:
            alive[split] = True

        peaks = Peaks._make(np.concatenate(column) for column in zip(*parts, strict=True))
        peaks = peaks.take(alive[peaks.row // 7])
        converged = bool(error.sum(axis=1).max() < 0.01 or v2 > 1000)  # beyond that f_tot < 1e-200
        return peaks._replace(cell=widths[peaks.row // 7] * _KRONROD[peaks.row % 7]), converged

    def _first_panels(self, top: float) -> tuple[FloatArray, FloatArray]:
        """The panels of the survey's lattice that touch a scale that matters at the amplitude `top`."""
        boost = self.problem.softest**-2
        rough, boosted = _rough_integrand(self.survey, top * np.array([1, boost]), self._lattice.size)
        matters = boosted > rough.max() - 0.6 * DEPTH
        # In a deep band the survey is too coarse to rank scales, so it keeps every near rival too.
        matters[self.survey.row[self.survey.v_th**2 < 1.5 * boost * self.least_v2]] = True
        touched = matters[:-1] | matters[1:]
        # A steep panel at the very top would be divided after its first trial, so that is spared.
        steep = (np.maximum(rough[:-1], rough[1:]) > rough.max() - 1) & (np.abs(np.diff(rough)) > STEEP)
        pieces = np.where(steep & (np.diff(self._lattice) > 0.05), 4, 1)
        return _divided(self._lattice[:-1][touched], np.diff(self._lattice)[touched], pieces[touched])


def _divided(left: FloatArray, width: FloatArray, pieces: IntArray) -> tuple[FloatArray, FloatArray]:
    place, panel = ragged_range(np.zeros_like(pieces), pieces)
    width = (width / pieces)[panel]
    return left[panel] + width * place, width


def _filter_edges(problem: Problem, lattice: FloatArray, found: Moments, table: Profiles) -> FloatArray:
    """Scales on either side of each step that the filter cuts into the integrand of a narrow spectrum."""
    rows = np.arange(lattice.size)
    ln_r_m, seen = (a[:, 0] for a in table.innermost_maximum(rows, np.zeros((rows.size, 1))))
    margin = np.where(seen & found.live, ln_r_m + np.log(problem.xi), np.inf)
    # For a narrow spectrum r_m is fixed, so the margin falls one for one with ln R_s.
    at = np.nonzero((margin[:-1] > 0) & (margin[1:] <= 0) & (found.spread[1:] < 0.4))[0] + 1
    edge = np.maximum(lattice[at] + margin[at], lattice[at - 1])
    return (edge[:, None] + (0.15 * found.spread[at, None] + 5e-6) * np.array([-1, 1])).ravel()


def _rough_integrand(peaks: Peaks, amplitudes: FloatArray, rows: int) -> FloatArray:
    """ln of a cheap stand-in for d f_tot / d ln R_s, as (amplitude, row). It only steers the refinement."""
    scale = amplitudes[:, None] ** -0.5
    v_th = peaks.v_th * scale
    depth = 1 / (1 + v_th + 1 / ((peaks.v_ii - peaks.v_th) * scale))
    x = peaks.x_per_v * (v_th + depth) + 1e-30
    ln_value = peaks.ln_weight + 2 * peaks.ln_radius - v_th**2 / 2
    ln_value += np.log((v_th + depth) * depth * x**3 / (1 + 13 / x**5) + 1e-300)
    return _row_logsumexp(ln_value, peaks.row, rows)


def _row_logsumexp(ln_values: FloatArray, row: IntArray, rows: int) -> FloatArray:
    result = np.full((len(ln_values), rows), -1e300)
    for out, values in zip(result, ln_values, strict=True):
        np.maximum.at(out, row, values)
        out += np.log(np.bincount(row, np.exp(values - out[row]), rows) + 1e-300)
    return result


peak_tables = lru_cache(maxsize=32)(PeakTables)
