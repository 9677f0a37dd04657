"""Signs that a result rests on the window's tail, or on where a table ends."""

import numpy as np

from pbhinfer.models.peaks.masses import PeakMasses
from pbhinfer.models.peaks.widths import Problem
from pbhinfer.windows.smoothing import END_EFFECT, beyond_end, end_warning

WEAK_SLOPE = -7.5  # of ln W^2 far out; above about -8, sigma_4 is not bounded by the window
# Limits on R_s sigma_4 / sigma_3 over the window's cut. The real-space top-hat passes them just beyond
# Delta = 0.7, and also where a second bump at higher k rings through the profile.
STEEPEST_MEAN = 2.1
STEEPEST, STEEP_SHARE = 3.0, 0.03


def weak_damping(problem: Problem, masses: PeakMasses) -> list[str]:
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
    return [
        f"The window {problem.grid.window.name!r} damps small scales too weakly for this spectrum: modes far "
        "inside it set the higher moments (for real-tophat, beyond Delta of about 0.7). The result is not "
        "physically reliable, and may not be converged. Use a window that falls faster, such as gaussian."
    ]


def open_ends(problem: Problem, masses: PeakMasses, amplitude: float) -> list[str]:
    """Warn if continuing the spectrum at its last value would change the result."""
    peaks, found = masses.peaks, []
    for end in problem.shape.open_ends:
        ln_x, added = beyond_end(problem.shape, problem.grid, end, peaks.ln_radius)
        exponent = added.mean(axis=1) / peaks.s2 * peaks.v_th**2 / (2 * amplitude)
        prefactor = 1.5 * (added * np.exp(4 * ln_x)).mean(axis=1) / peaks.s4
        if masses.share @ (exponent + prefactor) > END_EFFECT:
            found.append(end_warning(problem.shape, end))
    return found
