"""What a likelihood finds at a batch of points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray

Batch = Mapping[str, FloatArray]  # by name, a value for each point


def size_of(points: Batch) -> int:
    return len(next(iter(points.values())))


def rows_of(points: Batch, rows: IntArray | BoolArray) -> dict[str, FloatArray]:
    return {name: values[rows] for name, values in points.items()}


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The likelihood at a batch of points. Each array has a value for each point.

    Attributes:
        soft_ln_l: ln L with hard cuts as steep slopes, which lead a search back to what is allowed.
        fit: ln L without the upper limits.
        ratio, binding: The largest ratio to any upper limit, and the index of that limit.
        pull: The largest miss of any target, in sigmas.
        derived: Further quantities, by name.
    """

    ln_l: FloatArray
    soft_ln_l: FloatArray
    fit: FloatArray
    ratio: FloatArray
    binding: FloatArray
    pull: FloatArray
    log10_f_tot: FloatArray
    peak_mass: FloatArray
    derived: dict[str, FloatArray]

    def table(self) -> FloatArray:
        """Return all of it as one array, with the points along the last axis."""
        return np.array([*(getattr(self, name) for name in _ARRAYS), *self.derived.values()])

    @classmethod
    def from_table(cls, table: FloatArray, derived: Sequence[str]) -> Self:
        """The inverse of `table`, given the names of the derived quantities."""
        more = dict(zip(derived, table[len(_ARRAYS) :], strict=True))
        return cls(**dict(zip(_ARRAYS, table, strict=False)), derived=more)

    @classmethod
    def without_a_spectrum(cls, size: int, derived: Sequence[str]) -> Self:
        zero = np.zeros(size)
        nothing = np.full(size, -np.inf)
        values = dict.fromkeys(_ARRAYS, nothing) | dict.fromkeys(("ratio", "binding", "peak_mass"), zero)
        return cls(**values | {"pull": -nothing}, derived=dict.fromkeys(derived, nothing))

    def flat(self) -> Self:
        table = self.table()
        return self.from_table(table.reshape(len(table), -1), list(self.derived))


_ARRAYS = [item.name for item in fields(Evaluation) if item.name != "derived"]


class Breakdown(NamedTuple):
    """Some points' likelihoods, term by term. A hard cut adds nothing to ln L here, and shows in its ratio.

    Attributes:
        ratios: As (point, limit).
        terms: ln L as (point, term), in the order of `Likelihood.term_names`.
        derived: As (point, quantity), in the order of `Likelihood.derived`.
    """

    log10_f_tot: FloatArray
    total: FloatArray
    ratios: FloatArray
    terms: FloatArray
    derived: FloatArray

    def take(self, rows: IntArray) -> "Breakdown":
        return Breakdown(*(values[rows] for values in self))

    def replaced(self, rows: IntArray, other: "Breakdown") -> "Breakdown":
        """Return a copy that has the values of `other` in some rows."""
        found = Breakdown(*(values.copy() for values in self))
        for values, new in zip(found, other, strict=True):
            values[rows] = new
        return found
