"""A Matern 5/2 Gaussian process over the shape (delta, xi), evaluated with plain numpy."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from pbhinfer.base.numerics import FloatArray

DELTA_SCALES = (
    0.3,
    0.1,
    0.03,
    0.01,
)  # a sharper window changes faster near delta = 0, and needs a smaller one
LEAST_NUGGET = 1e-10  # keeps the weights small, so that rounding changes a prediction by about 1e-8


@dataclass(frozen=True)
class Kernel:
    """The coordinates are asinh(delta / delta_scale) and ln xi, each over its length scale."""

    delta_scale: float
    delta_length: float
    xi_length: float
    nugget: float  # noise variance over signal variance

    def coordinates(self, delta: FloatArray, xi: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Scaled so that their distance is the r of the Matern function."""
        return (
            np.arcsinh(delta / self.delta_scale) * (5**0.5 / self.delta_length),
            np.log(xi) * (5**0.5 / self.xi_length),
        )


def _matern(r2: FloatArray) -> FloatArray:
    """k = (1 + r + r^2 / 3) exp(-r), written over `r2`: this is the emulator's inner loop."""
    r = np.sqrt(r2)
    r2 *= 1 / 3
    r2 += r
    r2 += 1
    r2 *= np.exp(np.negative(r, out=r), out=r)
    return r2


class Process:
    """A process with fixed training shapes. Every output shares its kernel."""

    def __init__(self, kernel: Kernel, delta: FloatArray, xi: FloatArray) -> None:
        self.kernel = kernel
        a, b = kernel.coordinates(delta, xi)
        self._centre = a.mean(), b.mean()
        a, b = a - self._centre[0], b - self._centre[1]
        self._nodes = np.array([-2 * a, -2 * b, np.ones_like(a), a * a + b * b])
        self._factor = np.linalg.cholesky(self.covariance(delta, xi) + kernel.nugget * np.eye(delta.size))

    def _distance_squared(self, delta: FloatArray, xi: FloatArray) -> FloatArray:
        a, b = self.kernel.coordinates(delta, xi)
        a, b = a - self._centre[0], b - self._centre[1]
        r2 = np.array([a, b, a * a + b * b, np.ones_like(a)]).T @ self._nodes
        return np.abs(r2, out=r2)

    def covariance(self, delta: FloatArray, xi: FloatArray) -> FloatArray:
        """The prior covariance, as (point, training shape)."""
        return _matern(self._distance_squared(delta, xi))

    def weights(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the weights, such that a prediction is mean + covariance @ weights."""
        mean = values.mean(axis=0, dtype=float)
        return mean, np.ascontiguousarray(cho_solve((self._factor, True), values - mean))

    def variance(self, covariance: FloatArray) -> FloatArray:
        """The posterior variance at unit signal variance."""
        explained = solve_triangular(self._factor, covariance.T, lower=True, check_finite=False)
        return np.maximum(1 - np.einsum("ij,ij->j", explained, explained), 0) + self.kernel.nugget

    def joint_covariance(self, delta: FloatArray, xi: FloatArray) -> FloatArray:
        """The posterior covariance between points, at unit signal variance."""
        a, b = self.kernel.coordinates(delta, xi)
        explained = solve_triangular(self._factor, self.covariance(delta, xi).T, lower=True)
        return _matern((a[:, None] - a) ** 2 + (b[:, None] - b) ** 2) - explained.T @ explained

    @cached_property
    def _precision(self) -> FloatArray:
        return np.diag(cho_solve((self._factor, True), np.eye(len(self._factor))))[:, None]

    def left_out(self, values: FloatArray) -> FloatArray:
        """The error at each training shape when it is left out of the fit."""
        return self.weights(values)[1] / self._precision

    def local_variance(self, values: FloatArray) -> FloatArray:
        """The signal variance that would explain each of those errors."""
        return self.left_out(values) ** 2 * self._precision

    def nearness(self, delta: FloatArray, xi: FloatArray) -> FloatArray:
        """Weights that average over the few nearest training shapes."""
        r2 = self._distance_squared(delta, xi)
        weights = (r2 + np.partition(r2, 3, axis=1)[:, 3:4]) ** -3
        return weights / weights.sum(axis=1, keepdims=True)


def fit_kernel(delta: FloatArray, xi: FloatArray, values: FloatArray, importance: FloatArray) -> Kernel:
    """Fit length scales with scikit-learn, and keep the candidate with the least left-out error.

    The optimiser can collapse onto the training mean without an error, and only held-out points show
    that. So each fit also competes with its own starting point, and with half its length scales.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    candidates = []
    for scale in DELTA_SCALES:
        x = np.column_stack([np.arcsinh(delta / scale), np.log(xi)])
        span = np.ptp(x, axis=0)
        start = ConstantKernel(1.0, (1e-2, 1e3)) * Matern(1.0 * np.ones(2), (0.05, 5.0), nu=2.5)
        regressor = GaussianProcessRegressor(start + WhiteKernel(1e-7, (1e-9, 1e-3)), normalize_y=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fitted = regressor.fit(x / span, values[:, importance.any(axis=0)][:, ::2]).kernel_
        nugget = max(fitted.k2.noise_level / fitted.k1.k1.constant_value, LEAST_NUGGET)
        best = fitted.k1.k2.length_scale * span
        for lengths, noise in ((best, nugget), (best / 2, nugget), (span, LEAST_NUGGET)):
            candidates.append(Kernel(scale, lengths[0], lengths[1], noise))

    def error(kernel: Kernel) -> float:
        return float(np.mean(np.abs(Process(kernel, delta, xi).left_out(values) * importance)))

    return min(candidates, key=error)
