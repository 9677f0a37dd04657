"""A Gaussian process with a linear trend, over the parameters of some spectra."""

from functools import cached_property

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.emulator.process import Kernel, Process


class TrendedProcess(Process):
    """A parameter that only shifts or rescales the spectrum is then exact, however few the points are."""

    def __init__(self, kernel: Kernel, shapes: FloatArray) -> None:
        super().__init__(kernel, shapes)
        self._size = np.ptp(kernel.coordinates(shapes), axis=0)
        self._inner_lines = [line for values in shapes.T for line in grid_lines(values)[1:-1]]
        self._basis, self._triangle = np.linalg.qr(self._whitening @ self._trend(shapes))

    def _trend(self, shapes: FloatArray) -> FloatArray:
        return np.column_stack(
            [np.ones(len(shapes)), (self.kernel.coordinates(shapes) - self._centre) / self._size]
        )

    @cached_property
    def _residual(self) -> FloatArray:
        """Whitens values, and takes their trend out."""
        return self._whitening - self._basis @ (self._basis.T @ self._whitening)

    def features(self, shapes: FloatArray) -> FloatArray:
        return np.hstack([self.covariance(shapes), self._trend(shapes)])

    def coefficients(self, values: FloatArray) -> FloatArray:
        """A prediction is `features` times these."""
        trend = np.linalg.solve(self._triangle, self._basis.T @ (self._whitening @ values))
        return np.vstack([self._residual.T @ (self._residual @ values), trend])

    def left_out(self, values: FloatArray) -> FloatArray:
        """Return the error at each point when it is left out.

        On a grid its whole line goes too, since a parameter that only rescales the spectrum would leave twins
        of it behind.
        """
        weights = self._residual.T @ (self._residual @ values)
        precision = np.einsum("ij,ij->j", self._residual, self._residual)[:, None]
        miss = weights / np.maximum(precision, 1e-12)
        for line in self._inner_lines:
            without = self._covariance_without(line) @ weights[line]
            miss[line] = np.where(np.abs(without) > np.abs(miss[line]), without, miss[line])
        return miss

    def _covariance_without(self, group: IntArray) -> FloatArray:
        """Return the covariance of the errors at a group of points, when all of them are left out."""
        part = self._residual[:, group]
        return np.linalg.inv(part.T @ part + 1e-12 * np.eye(group.size))

    def spread(self, shapes: FloatArray) -> FloatArray:
        """The standard deviation of a prediction, at unit signal variance."""
        covariance = self.covariance(shapes)
        unexplained = np.linalg.solve(self._triangle.T, self._trend(shapes).T)
        unexplained -= self._basis.T @ (self._whitening @ covariance.T)
        return np.sqrt(self.variance(covariance) + np.sum(unexplained**2, axis=0))

    def in_the_gaps(self, values: FloatArray, holes: list[IntArray], trials: FloatArray) -> FloatArray:
        """The errors to expect in the gaps between the points, as one row for each point.

        Each point is left out with its hole, which starts with the point itself. That tries the process over
        the distance of a gap. The error is then rescaled, from the process's own spread at the point to its
        spread in the gaps, which the `trials` fill.
        """
        weights = self._residual.T @ (self._residual @ values)
        wanted = np.quantile(self.spread(trials), 0.8)
        rows = [self._covariance_without(hole)[0] for hole in holes]
        scales = np.array([min(wanted / np.sqrt(row[0]), 1.0) for row in rows])
        return scales[:, None] * [row @ weights[hole] for row, hole in zip(rows, holes, strict=True)]


def grid_lines(values: FloatArray) -> list[IntArray]:
    """The points that share each value of one parameter, in order, or none if they are scattered."""
    order = np.argsort(values)
    gaps = np.diff(values[order])
    cuts = np.nonzero(gaps > 0.1 * gaps.max())[0]
    lines = np.split(order, cuts + 1)
    is_grid = (
        len(lines) <= values.size / 2 and max(np.ptp(values[line]) for line in lines) < 0.2 * gaps[cuts].min()
    )
    if not is_grid and (distinct := np.unique(values)).size <= values.size / 2:
        return [np.nonzero(values == value)[0] for value in distinct]
    return lines if is_grid else []
