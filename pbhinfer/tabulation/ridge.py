"""The thin ridge on which a fine-tuned model forms PBHs.

The peak's height climbs by decades within a small part of the tuned parameter's range, so spectra cannot be
interpolated over that parameter. They can over the *level*,

    level = ln(height + LEAST) + TILT share

The *share* is the way along the parameter's range, from 0 at the end where the peak is low to 1. On the
ridge, the level follows the height. Far from it the height may stall, and the level still rises. A process
learns the share against the level and the other parameters, which is smooth, and is solved for the level.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from pbhinfer.base.numerics import TINY, BoolArray, FloatArray, Real, safe_log
from pbhinfer.spectra.families.parameter import coordinate, linear
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.scalars import Scalars

LEAST = 1e-6  # the level does not follow a lower peak, which may sink below the CMB's plateau
BAND = (1e-3, 0.15)  # the heights at which some method forms PBHs
NEAR = (3e-4, 1e-3)  # the heights over which the process on the ridge takes over
TILT = 3.0
HIGHEST = 1.0  # a higher peak is no perturbation, and is outside the prior
FORMING = 0.02  # about the height at which PBHs form
STEP = 0.01  # of the level, for a derivative
RUNGS, REFINEMENTS = 16, 8  # of the search for a level: from the bottom up, and then between two rungs


def level_of(share: FloatArray, height: FloatArray) -> FloatArray:
    return np.log(height + LEAST) + TILT * share


def height_of(share: FloatArray, level: FloatArray) -> FloatArray:
    return np.exp(level - TILT * share) - LEAST


@dataclass(frozen=True)
class TunedAxis:
    """The tuned parameter of a box.

    Attributes:
        index: Its place among the parameters.
        rises: Whether the height rises with it.
    """

    box: Domain
    index: int
    rises: bool

    def share(self, points: FloatArray) -> FloatArray:
        unit = self.box.unit(points)[:, self.index]
        return unit if self.rises else 1 - unit

    def value(self, share: FloatArray) -> FloatArray:
        low, high = coordinate(self.box.ends[:, self.index], self.box.scales[self.index])
        unit = share if self.rises else 1 - share
        value = self.box.scales[self.index] * np.sinh(low + (high - low) * unit)
        return np.clip(value, *self.box.ends[:, self.index])

    def with_column(self, points: FloatArray, column: Real) -> FloatArray:
        """Return the points with other values, such as levels, in the place of the tuned parameter."""
        changed = np.array(points, dtype=float)
        changed[:, self.index] = column
        return changed

    def around(self, by_level: FloatArray) -> Domain:
        """Return the domain of some points by level."""
        levels = by_level[:, self.index]
        ends = self.with_column(self.box.ends, np.array([levels.min(), levels.max()]))
        scales = self.box.scales.copy()
        scales[self.index] = linear(levels.min(), levels.max())
        return replace(self.box, ends=ends, scales=scales, points=by_level, failed=by_level[:0])


class Zoned(NamedTuple):
    """Numbers by level, from two processes.

    Far below the ridge a spectrum may change its kind, which would spoil the accuracy that the ridge needs.
    So the process that serves on the ridge does not see those calls.
    """

    everywhere: Scalars
    near: Scalars

    @classmethod
    def fit(
        cls,
        axis: TunedAxis,
        by_level: FloatArray,
        heights: FloatArray,
        values: Mapping[str, FloatArray],
        importance: FloatArray | None = None,
    ) -> Self:
        """`importance` is that of each call, for the process on the ridge."""
        everywhere = Scalars.fit(axis.around(by_level), values)
        is_near = heights > NEAR[0] / 2
        if is_near.sum() < 2 * by_level.shape[1] + 2 or not np.all(np.ptp(by_level[is_near], axis=0) > 0):
            return cls(everywhere, everywhere)
        own = {name: column[is_near] for name, column in values.items()}
        weights = None if importance is None else importance[is_near]
        return cls(everywhere, Scalars.fit(axis.around(by_level[is_near]), own, weights))

    @classmethod
    def stored(cls, data: xr.Dataset, prefix: str) -> Self | None:
        everywhere = Scalars.stored(data, prefix)
        return cls(everywhere, Scalars.stored(data, f"near_{prefix}") or everywhere) if everywhere else None

    def to_store(self, prefix: str) -> dict[str, Scalars]:
        return {prefix: self.everywhere, f"near_{prefix}": self.near}

    def blended(
        self, far: dict[str, FloatArray], by_level: FloatArray, heights: FloatArray
    ) -> dict[str, FloatArray]:
        """Return the values of the first process, with those of the second taking over as the heights
        rise."""
        way = np.log(np.clip(heights, *NEAR) / NEAR[0]) / np.log(NEAR[1] / NEAR[0])
        if (rows := np.flatnonzero(way > 0)).size:
            weight = way[rows] ** 2 * (3 - 2 * way[rows])
            for name, near in self.near(by_level[rows]).items():
                far[name][rows] += weight * (near - far[name][rows])
        return far

    def __call__(self, by_level: FloatArray, heights: FloatArray) -> dict[str, FloatArray]:
        return self.blended(self.everywhere(by_level), by_level, heights)

    def left_out(self) -> dict[str, FloatArray]:
        """Return the error at each call, by the process on the ridge wherever that has seen it."""
        errors = self.everywhere.left_out()
        is_near = (self.everywhere.points[:, None] == self.near.points).all(axis=2).any(axis=1)
        for name, near in self.near.left_out().items():
            errors[name][is_near] = near
        return errors


class Ridge:
    """The tuned parameter against the level. It serves the sampler as a `Tuning`.

    Args:
        names: Those of the parameters that vary.
        shares: The process that gives the share at points by level.
        lowest, highest: The heights between which there are tables.
    """

    def __init__(
        self, axis: TunedAxis, names: Sequence[str], shares: Zoned, lowest: float, highest: float
    ) -> None:
        self.axis = axis
        self.shares = shares
        self.points = shares.everywhere.points
        self.lowest = lowest
        self.highest = highest
        self.names = names
        self.name = names[axis.index]
        known = self.points[:, axis.index]
        self._known = known.min() - 0.5, known.max() + 0.5
        self.levels = float(np.log(LEAST)), float(np.log(highest + LEAST)) + TILT

    @classmethod
    def fit(
        cls, axis: TunedAxis, names: Sequence[str], points: FloatArray, heights: FloatArray, lowest: float
    ) -> Self:
        """Fit the ridge to calls that have given these heights."""
        # An error counts by what it does to the height. That follows the distance from the ridge, and so
        # roughly the inverse root of the height.
        importance = np.sqrt(np.minimum(heights, FORMING) + LEAST) * np.where(in_band(heights), 1.0, 0.3)
        by_level = axis.with_column(points, level_of(axis.share(points), heights))
        learned = {"share": axis.share(points) - 1}  # never positive, so never taken in its logarithm
        shares = Zoned.fit(axis, by_level, heights, learned, importance)
        return cls(axis, names, shares, lowest, min(HIGHEST, 1.5 * heights.max()))

    def share_at(self, points: FloatArray, level: Real) -> FloatArray:
        """Return the share at a level, given the other parameters. Below the calls, the height stalls."""
        within = np.clip(level, *self._known)
        by_level = self.axis.with_column(points, within)
        far = self.shares.everywhere(by_level)
        found = self.shares.blended(far, by_level, height_of(far["share"] + 1, by_level[:, self.axis.index]))
        return found["share"] + 1 + np.minimum(level - within, 0) / TILT

    def slope_at(self, points: FloatArray, level: FloatArray) -> FloatArray:
        return (self.share_at(points, level + STEP) - self.share_at(points, level - STEP)) / (2 * STEP)

    def _first_root(self, excess: Callable[[Real], FloatArray], start: FloatArray) -> FloatArray:
        """Return the lowest level above `start` at which a function turns positive, or else NaN."""
        size = start.size
        rungs = np.maximum(np.linspace(self.levels[0] - TILT, self.levels[1] + 0.1, RUNGS)[:, None], start)
        values = np.array([excess(rung) for rung in rungs])
        rung = np.maximum((values > 0).argmax(axis=0), 1)
        low, high = rungs[rung - 1, np.arange(size)], rungs[rung, np.arange(size)]
        below, above = values[rung - 1, np.arange(size)], values[rung, np.arange(size)]
        has_root = (below <= 0) & (above > 0)
        below, above = np.where(has_root, below, -1), np.where(has_root, above, 1)
        for refinement in range(REFINEMENTS):  # halving, and then secants
            part = 0.5 if refinement < 3 else below / (below - above)
            middle = low + part * (high - low)
            value = np.where(has_root, excess(middle), 1)
            low, below = np.where(value > 0, [low, below], [middle, value])
            high, above = np.where(value > 0, [middle, value], [high, above])
        return np.where(has_root, low + below / (below - above) * (high - low), np.nan)

    def level(self, points: FloatArray) -> FloatArray:
        """Return the level of points in the user's parameters, or NaN where the peak is too high."""
        share = self.axis.share(points)
        # The rough process may overshoot far below the ridge. It has no say about a point on the ridge.
        foot = level_of(share, np.full(share.size, NEAR[1]))
        start = np.where(self.share_at(points, foot) <= share, foot, -np.inf)
        level = self._first_root(lambda level: self.share_at(points, level) - share, start)
        return np.where(height_of(share, level) <= self.highest, level, np.nan)

    def level_for(self, points: FloatArray, height: Real) -> FloatArray:
        """Return the level at which the peak has a height, given the other parameters, or else NaN."""
        wanted = np.log(height + LEAST)
        return self._first_root(
            lambda level: level - TILT * self.share_at(points, level) - wanted, np.full(len(points), -np.inf)
        )

    def located(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the points by level, and their heights. One below the tables gets the level of the
        lowest."""
        level = self.level(points)
        heights = height_of(self.axis.share(points), level)
        if (is_low := heights < self.lowest).any():
            level[is_low] = np.fmax(self.level_for(points[is_low], self.lowest), level[is_low])
        return self.axis.with_column(points, level), np.maximum(heights, LEAST / 10)

    def domain_of(self, tables: FloatArray, failed: FloatArray) -> Domain:
        """Return the domain of some tables by level, with the failed calls that are not past the ridge."""
        level = self.level(failed) if len(failed) else np.zeros(0)
        holes = self.axis.with_column(failed, level)[np.isfinite(level)]
        return replace(self.axis.around(tables), failed=holes)

    def value_at(
        self, parameters: Mapping[str, FloatArray], is_checked: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        points = np.column_stack([parameters[name] for name in self.names])
        level = parameters[self.name]
        share = self.share_at(points, level)
        value = self.axis.value(share)
        if not is_checked:
            return np.where((share > -1e-9) & (share < 1 + 1e-9), value, np.nan), np.zeros(value.size)
        rate = np.abs(self.axis.value(share + 1e-6) - self.axis.value(share - 1e-6))
        rate /= np.minimum(share + 1e-6, 1) - np.maximum(share - 1e-6, 0) + TINY
        slope = self.slope_at(points, level)
        # If the process folds back, several levels have one value. Only the one that it leads back to counts.
        is_own = np.abs(self.level(self.axis.with_column(points, value)) - level) < 0.05
        holds = is_own & (share >= 0) & (share <= 1) & (slope > 0)
        return np.where(holds, value, np.nan), safe_log(np.where(holds, slope * rate, 0))

    def height_errors(self) -> FloatArray:
        """Return the error in ln height at each call's own parameters, when that call is left out."""
        points = self.points
        slope = np.maximum(self.slope_at(points, points[:, self.axis.index]), 1e-12)
        return np.clip(-self.shares.left_out()["share"] / slope, -5, 5)

    def leaving(self) -> dict[str, float]:
        """Return the shares of the other parameters' box in which the ridge lies below and above the
        range."""
        trials = self.axis.box.at(np.random.default_rng(0).random((400, len(self.names))))
        share = self.share_at(trials, np.nan_to_num(self.level_for(trials, FORMING), nan=self.levels[1]))
        if self.highest < FORMING:
            share[:] = np.inf
        sides = ("below", "above") if self.axis.rises else ("above", "below")
        return dict(zip(sides, (float(np.mean(share < 0)), float(np.mean(share > 1))), strict=True))


def in_band(heights: FloatArray) -> BoolArray:
    return (heights > BAND[0]) & (heights < BAND[1])
