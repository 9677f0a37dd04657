"""Signs that a result rests on the window's tail, on where a table ends, or on a doubtful map."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.cosmology.local_maps import LocalMap
from pbhinfer.models.peaks.mapped import Criterion, sinc_thresholds
from pbhinfer.models.peaks.masses import PeakMasses
from pbhinfer.models.peaks.quadrature.scales import peak_tables
from pbhinfer.models.peaks.quadrature.widths import Problem
from pbhinfer.spectra.shapes import width_of
from pbhinfer.windows.smoothing import END_EFFECT, beyond_end

WEAK_SLOPE = -7.5  # of ln W^2 far out; above about -8, sigma_4 is not bounded by the window
# Limits on R_s sigma_4 / sigma_3 over the window's cut. The real-space top-hat passes them just beyond
# Delta = 0.7, and also where a second bump at higher k rings through the profile.
STEEPEST_MEAN = 2.1
STEEPEST = 3.0
STEEP_SHARE = 0.03
WIDEST_MAPPED = 0.401  # e-folds
RIVAL = 1.05  # times the least significance; a rarer peak adds little
BUBBLES = 3.5
BROAD = Caution(
    "Non-Gaussianity is applied to the smoothed profile. The method's paper doubts that for a spectrum as "
    "broad as this one (Delta, or the standard deviation of ln k, above about 0.4).",
    brief="too broad for the non-Gaussian map",
)
TRAPPED = Caution(
    f"For a map that diverges, with f_NL above about {BUBBLES} (log_map above {1.2 * BUBBLES:g}), trapped "
    "vacuum bubbles form more PBHs than collapse does. They are left out, so f_tot is too low.",
    brief="vacuum bubbles left out",
)
WEAK_DAMPING = "damps small scales too weakly for this spectrum"
OTHER_RULE = 'Simulations do find collapse there, so set `threshold_rule="shape"`.'
SOME_WITHOUT_THRESHOLD = (
    "With this map the rule gives some likely peaks no threshold, so f_tot may be far too low."
)


def weak_damping(problem: Problem, masses: PeakMasses) -> list[Caution]:
    """Warn if modes far inside the window set the number density of peaks."""
    grid = problem.grid
    if not np.isfinite(grid.taper):
        return []
    near, far = np.interp(np.log([grid.taper / 2, grid.taper]), *grid.tail)
    steepness = masses.peaks.steepness / grid.cut
    steep = masses.share @ np.log(steepness) > np.log(STEEPEST_MEAN)
    if (far - near) / np.log(2) < WEAK_SLOPE or not (
        steep or masses.share @ (steepness > STEEPEST) > STEEP_SHARE
    ):
        return []
    fact = (
        f"The window {problem.grid.window.name!r} {WEAK_DAMPING}: modes far "
        "inside it set the higher moments (for real-tophat, beyond Delta of about 0.7). The result is not "
        "physically reliable, and may not be converged."
    )
    advice = "Use a window that falls faster, such as gaussian."
    return [Caution(fact, advice, brief="the window damps too weakly", option="window")]


def open_ends(problem: Problem, masses: PeakMasses, amplitude: float) -> tuple[float, ...]:
    """The ends at which continuing the spectrum at its last value would change f_tot."""
    found = []
    for end in problem.shape.open_ends:
        peaks = masses.peaks
        ln_x, added = beyond_end(problem.shape, problem.grid, end, peaks.ln_radius)
        exponent = added.mean(axis=1) / peaks.s2 * peaks.v_th**2 / (2 * amplitude)
        prefactor = 1.5 * (added * np.exp(4 * ln_x)).mean(axis=1) / peaks.s4
        if masses.share @ (exponent + prefactor) > END_EFFECT:
            found.append(end)
    return tuple(found)


def traps_bubbles(local_map: LocalMap) -> bool:
    """Whether the map diverges so early that bubbles of false vacuum form most of the PBHs."""
    f_nl = 5 / 6 * float(np.ravel(local_map.derivatives(np.zeros(1), 2)[1])[0])
    return bool(local_map.ceiling < 1 and f_nl > BUBBLES + 1e-9)


def non_gaussianity(problem: Problem) -> list[Caution]:
    """Warn where mapping a smoothed profile is doubtful, or where peaks that matter have no threshold."""
    if (local_map := problem.criterion.local_map) is None:
        return []
    found = [BROAD] if width_of(problem.shape) > WIDEST_MAPPED else []
    if traps_bubbles(local_map):
        found.append(TRAPPED)
    if sinc_thresholds(problem.criterion)[0] > sinc_thresholds(replace(problem.criterion, local_map=None))[0]:
        brief = "some peaks have no threshold"
        if problem.criterion.threshold:
            caution = Caution(SOME_WITHOUT_THRESHOLD, OTHER_RULE, brief=brief, option="threshold_rule")
        else:
            caution = Caution(f"{SOME_WITHOUT_THRESHOLD} They may collapse all the same.", brief=brief)
        if _lacks_thresholds(problem):
            found.append(caution)
    return found


@lru_cache(maxsize=32)
def _lacks_thresholds(problem: Problem) -> bool:
    """Whether the peaks that would matter most without the map have no threshold with it."""
    plain = replace(problem, criterion=Criterion())
    survey = peak_tables(plain).survey
    ln_radius = np.unique(survey.ln_radius[survey.v_th < RIVAL * survey.v_th.min(initial=np.inf)])
    if not ln_radius.size:
        return False
    found, table = problem.smoothed(ln_radius)
    row = np.arange(ln_radius.size)
    t = np.tile(np.linspace(-1.5, 1.5, 13), (ln_radius.size, 1))
    mapped, gaussian = (p.criterion.thresholds(table, row, t, 1.0, 0.01) for p in (problem, plain))
    counts = (gaussian.ln_r_m < -np.log(problem.xi)) & (found.gamma3 + found.spread * t.T > 0).T
    v = np.where(counts, gaussian.mu_th * np.hypot(1, t) / found.height_unit[:, None], np.inf)
    return bool(np.any(np.isinf(mapped.mu_th) & (v < RIVAL * v.min())))
