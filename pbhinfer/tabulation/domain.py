"""Where a family of tables has a spectrum: among its tables, and away from where their function failed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.spectra.families.parameter import coordinate, linear, logarithmic
from pbhinfer.tabulation.kriging import grid_lines

BEYOND = 0.75  # of the usual distance between tables: how far outside their hull a point may lie
MOST_HULL_DIMENSIONS = 5
HOLLOW = 1.4  # the radius of a hole that stands out, over that among random points
UNEVEN, WIDE_GAP = 2.5, 0.3  # a gap stands out above this many usual ones, and this share of the range


def even_scales(points: FloatArray) -> FloatArray:
    """Return each parameter's linear scale, for the coordinate in which its values are spread more evenly."""

    def largest_gap(values: FloatArray) -> float:
        return float(np.mean(np.diff(np.unique(values)) ** 2) / np.ptp(values) ** 2)

    scales = []
    for values in points.T:
        low, high = values.min(), values.max()
        wide = low > 0 and high > 3 * low and largest_gap(np.log(values)) <= largest_gap(values)
        scales.append(logarithmic(low) if wide else linear(low, high))
    return np.array(scales)


@dataclass(frozen=True)
class Domain:
    """A box of parameters, and the points in it that have been tried.

    Attributes:
        ends: The box, as (2, parameter).
        points, failed: Where there is a table, and where the function gave none, as (point, parameter).
        scattered: Whether the points were not chosen to fill the box.
    """

    ends: FloatArray
    scales: FloatArray
    points: FloatArray
    failed: FloatArray
    scattered: bool

    def unit(self, points: FloatArray) -> FloatArray:
        """The box becomes the unit cube."""
        low, high = coordinate(self.ends, self.scales)
        return (coordinate(points, self.scales) - low) / (high - low)

    def at(self, unit: FloatArray) -> FloatArray:
        """The inverse of `unit`, to ten digits, so that any machine calls a function at the same values."""
        low, high = coordinate(self.ends, self.scales)
        values = self.scales * np.sinh(low + (high - low) * unit)
        rounded = np.array([[float(f"{value:.9e}") for value in row] for row in values]).reshape(values.shape)
        return np.where(
            unit <= 0, self.ends[0], np.where(unit >= 1, self.ends[1], np.clip(rounded, *self.ends))
        )

    def distances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """Return the distances in the unit cube, as (point, other)."""
        from scipy.spatial.distance import cdist

        return cdist(self.unit(points), self.unit(others))

    def fails(self, points: FloatArray) -> BoolArray:
        """Whether the nearest call of the function failed."""
        if not self.failed.size:
            return np.zeros(len(points), dtype=bool)
        return self.distances(points, self.failed).min(axis=1) < self.distances(points, self.points).min(
            axis=1
        )

    @cached_property
    def _faces(self) -> FloatArray:
        from scipy.spatial import ConvexHull

        return np.unique(ConvexHull(self.unit(self.points), qhull_options="QJ").equations.round(6), axis=0)

    def is_beyond(self, points: FloatArray) -> BoolArray:
        """Whether a point lies in a corner of the box that the tables do not reach."""
        count, size = self.points.shape
        if not self.scattered or size == 1:
            return np.zeros(len(points), dtype=bool)
        if size > MOST_HULL_DIMENSIONS:
            between = np.partition(self.distances(self.points, self.points), 1, axis=1)[:, 1]
            return self.distances(points, self.points).min(axis=1) > 2 * between.max()
        parts = np.array_split(self.unit(points), 1 + len(points) * len(self._faces) // 10**7)
        outside = np.concatenate(
            [(part @ self._faces[:, :-1].T + self._faces[:, -1]).max(axis=1) for part in parts]
        )
        return outside > BEYOND * count ** (-1 / size)

    def widest_gap(self) -> tuple[int, float, float] | None:
        """The parameter and the ends of a gap that is far wider than the usual one between its values."""
        found = None
        widest = UNEVEN
        for axis, values in enumerate(self.unit(self.points).T):
            lines = grid_lines(values) or list(np.argsort(values)[:, None])
            gaps = np.diff([values[line].mean() for line in lines])
            if gaps.max() > WIDE_GAP and (ratio := gaps.max() / np.median(gaps)) > widest:
                ends = (self.points[lines[gaps.argmax() + side], axis].mean() for side in (0, 1))
                found = (axis, float(next(ends)), float(next(ends)))
                widest = ratio
        return found

    def _is_whole_grid(self) -> bool:
        return bool(np.prod([len(grid_lines(values)) for values in self.points.T]) == len(self.points))

    def hollow(self) -> FloatArray | None:
        """The middle of a hole, if the tables leave a far larger one than as many random points would."""
        if self.points.shape[1] == 1 or self._is_whole_grid():
            return None
        gaps = self.distances(self.trials, self.points).min(axis=1)
        between = np.sort(self.distances(self.trials, self.trials), axis=1)
        # Random points leave a place empty as far out as would hold three of them, one time in twenty.
        usual = np.median(between[:, min(round(3 * len(between) / len(self.points)), len(between) - 1)])
        is_hollow = np.quantile(gaps, 0.95) > max(HOLLOW * usual, WIDE_GAP / 2)
        return self.trials[gaps.argmax()] if is_hollow else None

    @cached_property
    def trials(self) -> FloatArray:
        """Random points between the tables."""
        found = self.at(np.random.default_rng(0).random((400, self.points.shape[1])))
        return np.vstack([found[~self.is_beyond(found)], self.points.mean(axis=0)])

    def holes(self) -> Iterator[list[IntArray]]:
        """Yield ways to leave tables out, so that each lies as far from the rest as a gap is wide.

        Beside a close neighbour, a table's error would say nothing of the gaps.

        Yields:
            For each table, itself and then the others that go with it.
        """
        unit = self.unit(self.points)
        count = len(self.points)
        for values in unit.T:
            if lines := grid_lines(values) if unit.shape[1] > 1 else list(np.argsort(values)[:, None]):
                inner = ~np.isin(np.arange(count), np.concatenate([lines[0], lines[-1]]))
                radius = np.diff(np.sort(values)).max() / 2
                yield _groups((np.abs(values[:, None] - values) < radius) & inner & inner[:, None])
        if unit.shape[1] > 1 and not self._is_whole_grid():
            gaps = self.distances(self.trials, self.points).min(axis=1)
            yield _groups(self.distances(self.points, self.points) < np.quantile(gaps, 0.8))


def _groups(near: BoolArray) -> list[IntArray]:
    return [np.append(own, np.setdiff1d(np.flatnonzero(row), own)) for own, row in enumerate(near)]
