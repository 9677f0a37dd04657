"""Upper limits taken together: the user's, and the two that hold for any PBHs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from pbhinfer.abundance.result import may_evaporate
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.io.text import numbered
from pbhinfer.observations.limits.ratio import DECIDED, LimitIntegrals
from pbhinfer.observations.points import Points
from pbhinfer.observations.upper_limit import UpperLimit, penalty

NEGLIGIBLE_RATIO = 1e-9  # it changes ln L by under 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Closure(UpperLimit):
    """PBHs cannot exceed the dark matter. What has evaporated does not count."""

    needs_pbhs = True

    name: str = "f_tot <= 1"
    likelihood: str = "hard"

    def ratios(self, points: Points) -> FloatArray:
        result = points.abundance
        ratios = np.array(result.f_tot, ndmin=1)
        if (rows := np.nonzero((ratios > NEGLIGIBLE_RATIO) & may_evaporate(result))[0]).size:
            ratios[rows] = result.take(rows).f_today
        return ratios


@dataclass(frozen=True, eq=False, kw_only=True)
class RisingBranch(UpperLimit):
    """Past the maximum of f_tot the method misses most PBHs, so a small f_tot there is not to be believed."""

    needs_pbhs = True

    name: str = "turnover of f_tot"
    likelihood: str = "hard"

    def ratios(self, points: Points) -> FloatArray:
        return 2.0 * points.abundance.past_turnover


def binding_name(name: str, log10_f_tot: float, ratio: float) -> str:
    """The dark-matter bound is called after f_today wherever evaporation tells that from f_tot."""
    evaporated = log10_f_tot > np.log10(max(ratio, 1e-300)) + 0.001
    return "f_today <= 1" if name == Closure.name and evaporated else name


class LimitSet:
    """The limits in the order of their groups.

    Args:
        with_pbhs: Add the dark-matter bound and the end of the method's range.

    Attributes:
        names: A distinct name for each.
        on_masses: The names of those that the user gave on PBHs.
    """

    def __init__(self, limits: Iterable[UpperLimit], with_pbhs: bool) -> None:
        limits = list(limits)
        groups: dict[object, list[UpperLimit]] = {}
        seen: dict[object, object] = {}
        for limit in (*limits, Closure(), RisingBranch()) if with_pbhs else limits:
            curve = limit._record().get("curve_sha256", limit)  # the same curve twice is the same data
            groups.setdefault(seen.setdefault(curve, limit.group or limit), []).append(limit)
        self._limits = [limit for group in groups.values() for limit in group]
        self._sizes = np.array([len(group) for group in groups.values()], dtype=int)
        self._coefficients = np.array([limit.coefficients for limit in self]).reshape(-1, 3).T
        self._curves = {i: pair for i, limit in enumerate(self) if (pair := limit._mass_curve())}
        self.names = numbered([limit.name for limit in self])
        given = (limit.needs_pbhs and limit in limits for limit in self)
        self.on_masses = list(compress(self.names, given))

    def __iter__(self) -> Iterator[UpperLimit]:
        return iter(self._limits)

    def __len__(self) -> int:
        return len(self._limits)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the grid, which is large and quick to rebuild."""
        return {key: value for key, value in vars(self).items() if key != "_integrals"}

    @cached_property
    def _integrals(self) -> LimitIntegrals:
        return LimitIntegrals(list(self._curves.values()))

    def ratios(self, points: Points, negligible: float = 0.0) -> FloatArray:
        """Return each point's ratio to each limit, as (point, limit).

        Args:
            negligible: Given if only the likelihood is wanted. A point that is surely below it for every
                curve gets 0 for them, and one that is excluded anyway does not go to the solver.
        """
        ratios = np.zeros((len(points), len(self)))
        if points.family.empty:
            return ratios
        for index, limit in enumerate(self):
            if index not in self._curves:
                ratios[:, index] = limit.ratios(points)
        if self._curves:
            enough = np.where(self._coefficients[2] > 0, 1.0, DECIDED)
            excluded = np.any(ratios > enough, axis=1) if negligible else None
            ratios[:, list(self._curves)] = self._integrals.ratios(points.abundance, negligible, excluded)
        return ratios

    def penalties(self, ratios: FloatArray) -> FloatArray:
        """-ln L as (point, group). Within a group, the largest ratio counts."""
        starts = np.cumsum(self._sizes) - self._sizes
        counts = ratios == np.repeat(np.maximum.reduceat(ratios, starts, axis=1), self._sizes, axis=1)
        return np.maximum.reduceat(penalty(ratios * counts, *self._coefficients), starts, axis=1)

    def each_penalty(self, ratios: FloatArray) -> FloatArray:
        """`penalties` as (point, limit), at the limit that counts in each group, and without hard cuts."""
        found = np.zeros(ratios.shape)
        if len(self):
            starts = np.cumsum(self._sizes) - self._sizes
            costs = self.penalties(ratios)
            for start, size, cost in zip(starts, self._sizes, costs.T, strict=True):
                counts = start + ratios[:, start : start + size].argmax(axis=1)
                found[np.arange(cost.size), counts] = np.where(np.isinf(cost), 0, cost)
        return found

    def is_cut(self, ratios: FloatArray) -> BoolArray:
        """Whether each point lies behind a hard cut."""
        return np.asarray(np.any((ratios > 1) & (self._coefficients[2] > 0), axis=1))
