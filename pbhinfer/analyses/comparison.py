"""The same spectrum by every method and window that applies. Their spread is the real error bar."""

from collections.abc import Iterator
from contextlib import suppress

from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.physics import Physics
from pbhinfer.models.methods import solver_for
from pbhinfer.models.solver import Solver
from pbhinfer.spectra.families.family import Family
from pbhinfer.windows.window import BUILT_IN

_ROWS = [
    *(
        (method, window)
        for method in ("peaks", "peaks-hpl", "peaks-fiducial", "ps-delta")
        for window in BUILT_IN
    ),
    ("peaks-bare", None),
    ("ps-compaction", None),
]


def every_solver(physics: Physics, family: Family, resolution: float) -> Iterator[Solver]:
    """Those that have this physics, each with its own Xi and threshold."""
    for method, window in _ROWS:
        with suppress(InputError):
            yield solver_for(method, window=window, physics=physics, family=family, resolution=resolution)
