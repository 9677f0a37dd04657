"""A Gaussian process with a linear trend, over the parameters of some spectra."""

from functools import cached_property

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.process import Kernel, Process


class TrendedProcess(Process):
    """A parameter that only shifts or rescales the spectrum is then exact, however few the points are."""

    def __init__(self, kernel: Kernel, shapes: FloatArray) -> None:
        super().__init__(kernel, shapes)
        self._size = np.ptp(kernel.coordinates(shapes), axis=0)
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
        precision = np.einsum("ij,ij->j", self._residual, self._residual)[:, None]
        return self._residual.T @ (self._residual @ values) / np.maximum(precision, 1e-12)
