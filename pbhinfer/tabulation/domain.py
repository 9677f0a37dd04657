"""Where a family of tables has a spectrum: among its tables, and away from where their function failed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.spectra.families.parameter import coordinate, linear, logarithmic

BEYOND = 0.75  # of the usual distance between tables: how far outside their hull a point may lie
MOST_HULL_DIMENSIONS = 5


def even_scales(points: FloatArray) -> FloatArray:
    """For each parameter, the linear scale of the coordinate in which its values are spread more evenly."""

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
    """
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
        """In the unit cube, as (point, other)."""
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
