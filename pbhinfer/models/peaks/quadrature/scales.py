"""Adaptive quadrature over the smoothing scale.

The integrand's peak narrows as the amplitude falls, so one table serves one band of amplitudes. The
central band reaches from f_tot far above 1 to about 1e-60, and the others are built if they are needed.

A band's table gives f_tot. A limit may see masses that hold 1e-30 of that, so the mass function comes from
the same table with more panels, each of which is judged only against the PBHs of nearby masses.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.models.peaks.moments import Moments
from pbhinfer.models.peaks.profile import Profiles
from pbhinfer.models.peaks.quadrature.panels import (
    HIDDEN,
    NODES,
    Panels,
    divided,
    error_in_total,
    light_tail,
    pieces_for_masses,
    rough_integrand,
)
from pbhinfer.models.peaks.quadrature.widths import DEPTH, Peaks, Problem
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
TAIL_WIDTH_NODES = 16  # in the further panels of a mass function; good to 0.5%
STEPS_PER_BAND = 2  # ranges of amplitude that share the further panels of their mass functions
UNSEEN_V2 = 290.0  # rarer peaks give f below 1e-15 at any wavenumber
LEAST_DEPTH = 24.0  # a mass function reaches shares of exp(-24), even if those are below the floor
MOST_ROUNDS = 24


class PeakTables:
    """The quadrature nodes of one problem, band by band."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bands: dict[int, tuple[Panels, Peaks, bool]] = {}
        self._for_masses: dict[tuple[int, float, float], Peaks] = {}
        smallest = min(problem.xi, problem.grid.cut) / 2
        panel = PANEL if problem.softest == 1 else CROSSOVER_PANEL
        lattice = scale_lattice(problem.shape, problem.grid, smallest, panel / problem.resolution)
        smoothed = problem.smoothed(lattice)
        edges = _filter_edges(problem, lattice, *smoothed)
        self._lattice = np.union1d(lattice, edges)
        self.survey = problem.peaks(
            self._lattice, DEPTH / CENTRAL_V2, 0.0, 8, None if edges.size else smoothed
        )
        self.least_v2 = float(np.min(self.survey.v_th, initial=np.inf) ** 2)

    def _step(self, amplitude: float) -> int:
        step = int(np.log(self.least_v2 / amplitude / CENTRAL_V2) * STEPS_PER_BAND // np.log(BAND))
        return min(max(step, -3 * STEPS_PER_BAND), LAST_BAND * STEPS_PER_BAND)

    def band(self, amplitude: float) -> tuple[Peaks, bool]:
        """The nodes that give f_tot at `amplitude`, and whether their refinement converged."""
        return self._band(self._step(amplitude) // STEPS_PER_BAND)[1:]

    def _band(self, number: int) -> tuple[Panels, Peaks, bool]:
        if number not in self._bands:
            self._bands[number] = self._build(CENTRAL_V2 * BAND**number)
        return self._bands[number]

    def _panels(self, left: FloatArray, width: FloatArray, v2: float, nodes: int) -> Panels:
        """Return panels with their peaks, for the band whose least v_th^2 is `v2` at its top."""
        ln_radius = (left[:, None] + width[:, None] * NODES).ravel()
        nodes = nodes if v2 <= CENTRAL_V2 else 2 * nodes
        return Panels(left, width, self.problem.peaks(ln_radius, DEPTH / v2, self.least_v2 / v2, nodes))

    def _refined(
        self,
        panels: Panels,
        build: Callable[[FloatArray, FloatArray], Panels],
        amplitudes: FloatArray,
        judge: Callable[[Panels, FloatArray], IntArray],
    ) -> tuple[Panels, FloatArray]:
        """Divide each panel into as many pieces as `judge` asks for, until it asks for no more.

        Returns:
            The panels, and their rough integrand at the amplitudes.
        """
        ln_values = panels.rough_integrand(amplitudes)
        most = panels.left.size + MOST_PANELS * self.problem.resolution
        for _ in range(MOST_ROUNDS):
            pieces = judge(panels, ln_values)
            if not (bad := pieces > 1).any() or panels.left.size > most:
                break
            new = build(*divided(panels.left[bad], panels.width[bad], pieces[bad]))
            ln_values = np.concatenate([ln_values[:, ~bad], new.rough_integrand(amplitudes)], axis=1)
            panels = panels.take(~bad).joined(new)
        return panels, ln_values

    def _build(self, v2: float) -> tuple[Panels, Peaks, bool]:
        top = self.least_v2 / v2
        ladder = top * BAND ** -np.array([0, 0.5, 1])
        tolerance = np.minimum(TOLERANCE * np.maximum(1, self.least_v2 / ladder / 1500), 0.02)
        tolerance = tolerance[:, None] / self.problem.resolution**4

        def judge(panels: Panels, ln_values: FloatArray) -> IntArray:
            badness = (error_in_total(panels, ln_values) / tolerance).max(axis=0) * (panels.width > 1e-10)
            return np.where(badness > 30, 4, np.where(badness > 1, 2, 1))

        build = partial(self._panels, v2=v2, nodes=WIDTH_NODES)
        panels, ln_values = self._refined(build(*self._first_panels(top)), build, ladder, judge)
        error = error_in_total(panels, ln_values).sum(axis=1).max()
        return panels, panels.weighted(), bool(error < 0.01 or v2 > 1000)  # beyond that f_tot < 1e-200

    def _first_panels(self, top: float) -> tuple[FloatArray, FloatArray]:
        """The panels of the survey's lattice that touch a scale that matters at the amplitude `top`."""
        boost = self.problem.softest**-2
        rough, boosted = rough_integrand(self.survey, top * np.array([1, boost]), self._lattice.size)
        matters = boosted > rough.max() - 0.6 * DEPTH
        # In a deep band the survey is too coarse to rank scales, so it keeps every near rival too.
        matters[self.survey.row[self.survey.v_th**2 < 1.5 * boost * self.least_v2]] = True
        touched = matters[:-1] | matters[1:]
        # A steep panel at the very top would be divided after its first trial, so that is spared.
        steep = (np.maximum(rough[:-1], rough[1:]) > rough.max() - 1) & (np.abs(np.diff(rough)) > STEEP)
        pieces = np.where(steep & (np.diff(self._lattice) > 0.05), 4, 1)
        return divided(self._lattice[:-1][touched], np.diff(self._lattice)[touched], pieces[touched])

    def largest_scale(self, amplitude: float) -> float:
        """An ln(k_* R_s) above which nothing forms that any limit could see."""
        seen = (self.survey.v_th * self.problem.softest) ** 2 < max(UNSEEN_V2 * amplitude, 2 * self.least_v2)
        return float(self.survey.ln_radius[seen].max()) + PANEL

    def for_masses(self, amplitude: float, ln_floor: float, gamma: float) -> Peaks:
        """The nodes that give f(M) at `amplitude`, wherever the rough integrand is above exp(ln_floor)."""
        if self.least_v2 * self.problem.softest**2 > UNSEEN_V2 * amplitude:
            return self.band(amplitude)[0]
        key = self._step(amplitude), ln_floor, gamma
        if key not in self._for_masses:
            panels = self._extended(*key)
            bulk, peaks, _ = self._band(key[0] // STEPS_PER_BAND)
            self._for_masses[key] = peaks if panels is bulk else panels.weighted()
        return self._for_masses[key]

    def _extended(self, step: int, ln_floor: float, gamma: float) -> Panels:
        number = step // STEPS_PER_BAND
        boost = self.problem.softest**-2
        panels = self._band(number)[0]
        build = partial(self._panels, v2=CENTRAL_V2 * BAND**number, nodes=TAIL_WIDTH_NODES)
        ladder = self.least_v2 / CENTRAL_V2 * BAND ** -((step + np.linspace(0, 1, 4)) / STEPS_PER_BAND)
        top = panels.rough_integrand(ladder).max(axis=(1, 2))
        floor = np.minimum(ln_floor, top - LEAST_DEPTH * (top > ln_floor))

        # The crossover may lift any scale, so each is judged as if it did.
        plain = rough_integrand(self.survey, ladder, self._lattice.size)
        lifted = rough_integrand(self.survey, boost * ladder, self._lattice.size)
        level = np.maximum(floor[:, None], light_tail(self._lattice, plain, gamma) - HIDDEN)
        slack = 0.2 * np.abs(top - floor).clip(max=100)[:, None]  # a narrow top may lie between two scales
        matters = np.any(lifted > level - slack, axis=0)
        new = matters[:-1] | matters[1:]
        new[np.searchsorted(self._lattice, panels.left + panels.width / 2) - 1] = False
        if new.any():
            panels = panels.joined(build(self._lattice[:-1][new], np.diff(self._lattice)[new]))
        if boost > 1:
            ladder = np.append(ladder, boost * ladder[0])
            floor = np.append(floor, floor[0])

        def judge(panels: Panels, ln_values: FloatArray) -> IntArray:
            return pieces_for_masses(panels, ln_values, floor, gamma, self.problem.resolution)

        return self._refined(panels, build, ladder, judge)[0]


def _filter_edges(problem: Problem, lattice: FloatArray, found: Moments, table: Profiles) -> FloatArray:
    """Scales on either side of each step that the filter cuts into the integrand of a narrow spectrum."""
    rows = np.arange(lattice.size)
    ln_r_m, seen = (a[:, 0] for a in table.innermost_maximum(rows, np.zeros((rows.size, 1))))
    margin = np.where(seen & found.live, ln_r_m + np.log(problem.xi), np.inf)
    # For a narrow spectrum r_m is fixed, so the margin falls one for one with ln R_s.
    at = np.nonzero((margin[:-1] > 0) & (margin[1:] <= 0) & (found.spread[1:] < 0.4))[0] + 1
    edge = np.maximum(lattice[at] + margin[at], lattice[at - 1])
    return (edge[:, None] + (0.15 * found.spread[at, None] + 5e-6) * np.array([-1, 1])).ravel()


peak_tables = lru_cache(maxsize=32)(PeakTables)
