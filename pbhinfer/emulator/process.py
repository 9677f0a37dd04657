"""A Matern Gaussian process over shapes, evaluated with plain numpy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import asinh

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.families.parameter import coordinate

# The polynomial in k = polynomial(r) exp(-r), from r^2 up, by the process's number of derivatives.
MATERN = {1: (0.0,), 2: (1 / 3,), 3: (2 / 5, 1 / 15), 4: (3 / 7, 2 / 21, 1 / 105)}


@dataclass(frozen=True)
class Kernel:
    """The covariance of a Gaussian process. Each input is asinh(value / linear_scale), over its length."""

    linear_scales: FloatArray
    lengths: FloatArray
    nugget: float  # noise variance over signal variance
    order: int  # Matern's nu - 1/2

    def coordinates(self, shapes: FloatArray) -> FloatArray:
        """Scaled so that their distance is the r of the Matern function."""
        return coordinate(shapes, self.linear_scales) * ((2 * self.order + 1) ** 0.5 / self.lengths)

    def __call__(self, r2: FloatArray) -> FloatArray:
        """The covariance, written over `r2`: this is the emulator's inner loop."""
        r = np.sqrt(r2)
        *lower, factor = MATERN[self.order]
        for term in reversed(lower):
            factor = factor * r + term  # type: ignore[assignment]
        r2 *= factor
        r2 += r
        r2 += 1
        r2 *= np.exp(np.negative(r, out=r), out=r)
        return r2


class Process:
    """A process with fixed training shapes, given as (shape, dimension). Every output shares its kernel."""

    def __init__(self, kernel: Kernel, shapes: FloatArray) -> None:
        self.kernel = kernel
        x = kernel.coordinates(shapes)
        self._centre = x.mean(axis=0)
        x = x - self._centre
        self._nodes = np.vstack([-2 * x.T, np.ones(len(x)), (x * x).sum(axis=1)])
        self._factor = np.linalg.cholesky(self.covariance(shapes) + kernel.nugget * np.eye(len(x)))

    def _distance_squared(self, shapes: FloatArray) -> FloatArray:
        terms = np.ones((len(shapes), len(self._nodes)))
        x = np.subtract(self.kernel.coordinates(shapes), self._centre, out=terms[:, :-2])
        np.add.reduce(x * x, axis=1, out=terms[:, -2])
        r2 = terms @ self._nodes
        return np.abs(r2, out=r2)

    def covariance(self, shapes: FloatArray) -> FloatArray:
        """The prior covariance, as (point, training shape)."""
        return self.kernel(self._distance_squared(shapes))

    def covariance_of_one(self, shape: Sequence[float]) -> FloatArray:
        x = [
            asinh(v / linear_scale) * scale - centre
            for v, (linear_scale, scale, centre) in zip(shape, self._axes, strict=True)
        ]
        return self.kernel(np.abs(np.dot([*x, sum(v * v for v in x), 1.0], self._nodes)))

    @cached_property
    def _axes(self) -> list[list[float]]:
        scales = (2 * self.kernel.order + 1) ** 0.5 / self.kernel.lengths
        return np.column_stack([self.kernel.linear_scales, scales, self._centre]).tolist()

    @cached_property
    def _whitening(self) -> FloatArray:
        """The inverse of the Cholesky factor."""
        from scipy.linalg.lapack import dtrtri

        return dtrtri(self._factor, lower=1)[0]

    def weights(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the weights, such that a prediction is mean + covariance @ weights."""
        from scipy.linalg import cho_solve

        mean = values.mean(axis=0, dtype=float)
        return mean, np.ascontiguousarray(cho_solve((self._factor, True), values - mean))

    def variance(self, covariance: FloatArray) -> FloatArray:
        """The posterior variance at unit signal variance."""
        explained = covariance @ self._whitening.T
        return np.maximum(1 - np.einsum("ij,ij->i", explained, explained), 0) + self.kernel.nugget

    def joint_covariance(self, shapes: FloatArray) -> FloatArray:
        """The posterior covariance between points, at unit signal variance."""
        r2 = sum((x[:, None] - x) ** 2 for x in self.kernel.coordinates(shapes).T)
        explained = self.covariance(shapes) @ self._whitening.T
        return self.kernel(np.asarray(r2)) - explained @ explained.T

    @cached_property
    def _precision(self) -> FloatArray:
        return np.einsum("ij,ij->j", self._whitening, self._whitening)[:, None]

    def left_out(self, values: FloatArray) -> FloatArray:
        """The error at each training shape when it is left out of the fit."""
        return self.weights(values)[1] / self._precision

    def local_variance(self, values: FloatArray) -> FloatArray:
        """The signal variance that would explain each of those errors."""
        return self.left_out(values) ** 2 * self._precision

    def nearest(self, shapes: FloatArray) -> FloatArray:
        """The index of the training shape that is nearest to each."""
        return self._distance_squared(shapes).argmin(axis=1)

    def nearness(self, shapes: FloatArray) -> FloatArray:
        """Weights that average over the few nearest training shapes."""
        r2 = self._distance_squared(shapes)
        few = min(3, len(self._factor) - 1)
        weights = (r2 + np.partition(r2, few, axis=1)[:, few : few + 1] + 1e-30) ** -3
        return weights / weights.sum(axis=1, keepdims=True)
