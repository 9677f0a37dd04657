"""Finding out early that a box cannot be learned."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.emulator.layout import NEGLIGIBLE
from pbhinfer.emulator.space import USE_EXACT, Space
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.probing import jumps
from pbhinfer.training.solutions import solve_point, spectrum_at

FLOOR = 1e-120  # f_tot below which the asymptote in 1 / A may take over from solved amplitudes
BEST_RATE = 4.0  # errors fall no faster than this power of the number of shapes


def check(solver: PeaksTheory, space: Space, max_error: float, find_floor: bool) -> float:
    """Solve a few corners, and look for jumps. Returns the least amplitude that is worth solving."""
    size, low, high = len(space.dimensions), *(space.amplitude or (1.0, 1.0))
    alternate = np.arange(size) % 2
    corners = np.array([0 * alternate, 1 + 0 * alternate, alternate, 1 - alternate])
    unit = np.unique(corners, axis=0) if size else corners[:1]
    floors = []
    for shape in space.at(unit, space.linear_scales(solver)).tolist():
        values = space.reference | dict(zip(space.dimensions, shape, strict=True))
        solve_point(solver, values)
        if space.amplitude and find_floor:
            changed, spectrum = spectrum_at(solver, values)
            gain = changed._least_amplitude(spectrum, FLOOR) / spectrum.amplitude
            floors.append(gain * values["amplitude"])
    if not solver.family.scales:
        _refuse_jumps(solver, space, max_error)
    return max(low, min(min(floors, default=low), high / 4))


def _refuse_jumps(solver: PeaksTheory, space: Space, max_error: float) -> None:
    family = solver.family.fixing(space.reference)
    box = {name: ends for name, ends in space.dimensions.items() if name in family.parameters}
    for name in box:
        for one, other in jumps(family, box, name):
            below, above = family.spectrum(one), family.spectrum(other)
            with suppress(InputError):  # compare them where PBHs matter, if the amplitude can go there
                gain = solver._least_amplitude(below, 1e-5) / below.amplitude if space.amplitude else 1.0
                below, above = (s.with_amplitude(gain * s.amplitude) for s in (below, above))
            results = solver.solve_all([solver] * 2, [below, above], (2,))
            change = max(np.ptp(results.log10_f_tot), np.ptp(results.mean_ln_mass))
            if results.log10_f_tot.max() > NEGLIGIBLE and not change <= 2 * max_error:
                raise InputError(
                    f"The spectrum {family.name} jumps at {name} = {one[name]:.5g}: log10 f_tot or the mean "
                    f"of ln M changes by {change:.2g} there, and an emulator cannot learn a jump.",
                    f"Keep the range of {name} to one side of it. {USE_EXACT}",
                )


def out_of_reach(history: Sequence[tuple[int, float]], most: int) -> bool:
    """Whether the error, as a multiple of the one wanted, would still be above 1 with the most shapes.

    Args:
        history: The number of shapes and that multiple, after each round.
    """
    if len(history) < 3:
        return history[-1][1] > (most / history[-1][0]) ** BEST_RATE
    fewer, before = history[-3]
    count, excess = history[-1]
    rate = np.log(before / max(excess, 1e-9)) / np.log(count / fewer)
    return bool(excess > 1.5 * (most / count) ** max(rate + 0.5, 1.0))


def has_levelled(errors: Sequence[float]) -> bool:
    """Whether an error, as a multiple of the one wanted after each round, no longer falls with more shapes.

    Ratios to limits have such a floor with the QCD crossover. One that is too high gets more rounds.
    """
    rounds = 1 if errors[-1] <= 1 else 3
    return len(errors) > rounds and errors[-1] > 0.8 * errors[-1 - rounds]
