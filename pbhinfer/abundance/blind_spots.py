"""Where an emulator does not know the mass function, and how the solver takes over there."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import FLOOR, Cumulative, Masses
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import silenced, warn
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray

TOLERANCE = 0.01  # share of a result that what is unknown may change
NO_SOLVER = Caution(
    "The emulator does not know the mass function at masses that matter here, so the result may be far too "
    "low. The exact solver would take over, but an emulator's file does not hold the spectrum's function or "
    "table.",
    "Give that too.",
    brief="masses unknown to the emulator",
    option="spectrum",
)


def unknown_amounts(block: Cumulative, ln_f_tot: FloatArray) -> FloatArray:
    """The most f that each blind range can hold, as (spectrum, range). It is 0 below the floor."""
    assert block.blind is not None
    ln_f = block.blind[..., 2] + ln_f_tot[:, None]
    return np.exp(np.minimum(ln_f, 600)) * (ln_f > np.log(FLOOR))


@dataclass(frozen=True)
class _Kept:
    """What is asked of an exact mass function again and again, without the megabyte of nodes behind it."""

    summary: FloatArray
    curve: Cumulative

    @classmethod
    def of(cls, masses: Masses) -> "_Kept":
        return cls(np.vstack([masses.moments(), masses.mode()]), next(masses.cumulative()))

    def moments(self) -> FloatArray:
        return self.summary[:3]

    def mode(self) -> FloatArray:
        return self.summary[3]

    def heaviest(self) -> FloatArray:
        return self.curve.ln_mass[:, -1]

    def cumulative(self) -> Iterator[Cumulative]:
        yield self.curve


class _Solved(Protocol):
    """What a `Fallback` needs of an `Abundance`."""

    def _with_masses(self, change: Callable[[Masses], Any]) -> Self: ...


Result = TypeVar("Result", bound=_Solved)


@dataclass
class Fallback(Generic[Result]):
    """Exact solutions for single rows of an emulated batch.

    Attributes:
        solve: The solver's `predict`, or None if the spectrum is not at hand.
        unknown: Where even the moments and the peak mass are unknown. None is nowhere.
    """

    solve: Callable[..., Result] | None
    parameters: Mapping[str, ArrayLike]
    unknown: BoolArray | None = None
    rows: IntArray | None = None  # of the batch, if this serves a part of it
    _kept: dict[int, Result] = field(default_factory=dict)

    def take(self, rows: IntArray) -> "Fallback[Result]":
        unknown = None if self.unknown is None else self.unknown[rows]
        places = rows if self.rows is None else self.rows[rows]
        return Fallback(self.solve, self.parameters, unknown, places, self._kept)

    def replace(
        self,
        values: FloatArray,
        blind: BoolArray,
        compute: Callable[[Result], ArrayLike],
        needs_density: bool = False,
    ) -> None:
        """Overwrite the blind rows of `values` with what `compute` makes of their exact solutions."""
        for row in np.nonzero(blind)[0].tolist():
            if (exact := self.exact(row, needs_density)) is None:
                continue
            values[row] = np.reshape(compute(exact), values.shape[1:])

    def exact(self, row: int, needs_density: bool = False) -> Result | None:
        """Return one row's exact solution. Without a solver, warn and return None."""
        place = row if self.rows is None else int(self.rows[row])
        if self.solve is None:
            warn(NO_SOLVER.about(np.array([place])))
            return None
        if place in self._kept and not needs_density:
            return self._kept[place]
        with silenced():
            exact = self.solve(**{name: np.ravel(values)[place] for name, values in self.parameters.items()})
        if needs_density:
            return exact
        return self._kept.setdefault(place, exact._with_masses(_Kept.of))

    def __getstate__(self) -> dict[str, object]:
        """A user's function may be a lambda."""
        import cloudpickle

        return vars(self) | {"solve": cloudpickle.dumps(self.solve), "_kept": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        import cloudpickle

        vars(self).update(state, solve=cloudpickle.loads(state["solve"]))
