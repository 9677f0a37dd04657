"""The paper's methods, by the names that the command line gives them."""

from dataclasses import fields
from typing import Any

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.models.baselines.compaction import PressSchechterCompaction
from pbhinfer.models.baselines.density_contrast import PressSchechterDelta
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.single_scale import BarePeaks, FiducialPeaks
from pbhinfer.models.peaks.theory import HighPeakLimit, PeaksTheory
from pbhinfer.models.solver import Solver

_CLASSES = (
    PeaksTheory,
    FastPeaks,
    HighPeakLimit,
    BarePeaks,
    FiducialPeaks,
    PressSchechterDelta,
    PressSchechterCompaction,
)
METHODS: dict[str, type[Solver]] = {solver.method: solver for solver in _CLASSES}


def solver_for(method: str, **options: Any) -> Solver:
    """A solver with the options that are not None. One that the method has no use for is an error."""
    method = one_of("method", method, METHODS, any_case=True)
    given = {name: value for name, value in options.items() if value is not None}
    if unused := given.keys() - {item.name for item in fields(METHODS[method])}:
        raise InputError(f"The method {method} has no {min(unused)}. Leave out `{min(unused)}`.")
    return METHODS[method](**given)
