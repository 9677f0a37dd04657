"""What the Gaussian process learns, and how predictions are read from it.

Each amplitude node is a separate output, and a polynomial through six nodes interpolates between them.
The abundance is learned as y = ln(A (ceiling - ln f_tot)), which tends to a constant at small A.
"""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property

import numpy as np
import xarray as xr

from pbhinfer.abundance.distribution import Cumulative
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray
from pbhinfer.emulator.process import Kernel, Process, fit_kernel

NEGLIGIBLE = -30.0  # log10 f_tot at k_* = 1.56e13, below which errors are not counted
HEADROOM = 12.0  # of the ceiling above the largest ln f_tot
COMPONENTS = 12  # of the quantile curve; the rest change ln M by under 1e-3
CHUNK = 128  # points at a time, which keeps their covariances in the processor's cache
SOLVER_NOISE = 3e-5  # in log10 f_tot
ASYMPTOTE_ERROR = 0.01  # relative, on the fall of ln f_tot below the box
_STENCIL = np.arange(6)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))


def abundance_target(results: xr.Dataset) -> tuple[float, FloatArray, FloatArray]:
    """The ceiling, y, and d log10 f_tot / dy wherever f_tot is not negligible."""
    ln_f = results.log10_f_tot.values * LN10
    ceiling = float(ln_f.max() + HEADROOM)
    importance = (ceiling - ln_f) / LN10 * (ln_f > (NEGLIGIBLE - 5) * LN10)
    return ceiling, np.log(results.amplitude.values * (ceiling - ln_f)), importance


def choose_kernel(results: xr.Dataset) -> Kernel:
    _, y, importance = abundance_target(results)
    return fit_kernel(results.delta.values, results.xi.values, y, importance)


def learned(results: xr.Dataset, kernel: Kernel, ln_horizon: float, gamma: float) -> xr.Dataset:
    """The arrays that an emulator stores. Masses are relative to the horizon mass at k_*."""
    ceiling, y, _ = abundance_target(results)
    mean, std = results.mean_ln_mass.values, results.std_ln_mass.values
    standard = (results.ln_mass_quantile.values - mean[..., None]) / std[..., None]
    basis = np.linalg.svd(standard.reshape(-1, standard.shape[-1]), full_matrices=False)[2][:COMPONENTS]
    mode = np.log(results.peak_mass.values) - mean
    summary = np.stack([mean - ln_horizon, np.log(std), results.skew_ln_mass.values, mode], axis=-1)
    grid = ("shape", "amplitude")

    def about(text: str) -> dict[str, str]:
        return {"units": "1", "long_name": text}

    variables = {
        "abundance": (grid, y, about("ln(A (ceiling - ln f_tot)) at k_star")),
        "mass_summary": (
            (*grid, "statistic"),
            summary.astype("f4"),
            about("mean, ln std, skewness and mode minus mean of ln(M / M_k)"),
        ),
        "quantile_weight": ((*grid, "component"), (standard @ basis.T).astype("f4"), about("weights")),
        "quantile_basis": (("component", "logit"), basis, about("components of (ln M - mean) / std")),
    }
    attributes = {**asdict(kernel), "ceiling": ceiling, "critical_exponent": gamma, "error_scale": 1.0}
    coordinates = {name: results[name].variable for name in ("delta", "xi", "amplitude", "logit", "k_star")}
    return xr.Dataset(variables, coordinates, attributes)


class Surrogate:
    """The fitted process of one emulator."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.ceiling, self.gamma = data, data.attrs["ceiling"], data.attrs["critical_exponent"]
        kernel = Kernel(*(float(data.attrs[name]) for name in Kernel.__dataclass_fields__))
        self.process = Process(kernel, data["delta"].values, data["xi"].values)
        self.amplitudes = data["amplitude"].values
        self.step = float(np.log(self.amplitudes[1] / self.amplitudes[0]))
        first = np.clip(np.arange(self.amplitudes.size) - 2, 0, self.amplitudes.size - 6)
        self._stencils = first[:, None] + _STENCIL  # by the node below an amplitude
        self.weights = {
            name: self.process.weights(data[name].values.reshape(data.sizes["shape"], -1))
            for name in ("abundance", "mass_summary", "quantile_weight")
        }
        self._basis, self._logits = data["quantile_basis"].values, data["logit"].values

    def on_nodes(self, name: str, covariance: FloatArray) -> FloatArray:
        """One stored variable at every amplitude node, as (point, node, output)."""
        mean, weights = self.weights[name]
        return (covariance @ weights + mean).reshape(len(covariance), self.amplitudes.size, -1)

    def stencil(self, amplitude: FloatArray) -> tuple[IntArray, FloatArray]:
        """The six nodes around each amplitude, and their weights. Below the box, that is its first node."""
        position = np.maximum(np.log(amplitude / self.amplitudes[0]) / self.step, 0)
        nodes = self._stencils.take(position.astype(int), axis=0)
        return nodes, (position[:, None] - nodes[:, :1]) ** _STENCIL @ _LAGRANGE

    def ln_f(self, y: FloatArray, amplitude: FloatArray, stencil: tuple[IntArray, FloatArray]) -> FloatArray:
        """ln f_tot at k_* = 1.56e13, from y at the nodes. Below the box it goes on as -1 / A."""
        low = self.amplitudes[0]
        ln_f = self.ceiling - np.exp(interpolate(y, stencil)[:, 0]) / np.maximum(amplitude, low)
        if amplitude.min() < low:
            ln_f -= self.asymptote(y) * np.maximum(1 / amplitude - 1 / low, 0)
        return ln_f

    def asymptote(self, y: FloatArray) -> FloatArray:
        """-d ln f_tot / d(1 / A) between the first two nodes."""
        inverse = 1 / self.amplitudes[:2]
        return np.exp(y[:, :2, 0]) @ (inverse * [1, -1]) / (inverse[0] - inverse[1])

    @cached_property
    def local_variance(self) -> FloatArray:
        return self.process.local_variance(self.data["abundance"].values)

    @cached_property
    def curve(self) -> tuple[FloatArray, FloatArray]:
        """Logits four times finer than the stored ones, and the quantile basis on them."""
        from scipy.interpolate import CubicSpline

        fine = np.interp(np.arange(4 * self._logits.size - 3) / 4, np.arange(self._logits.size), self._logits)
        return fine, CubicSpline(self._logits, self._basis, axis=1)(fine)


def interpolate(values: FloatArray, stencil: tuple[IntArray, FloatArray]) -> FloatArray:
    """From (point, node, output) to (point, output)."""
    nodes, weights = stencil
    return (weights[:, None] @ values[np.arange(len(values))[:, None], nodes])[:, 0]


class Prediction:
    """A flat batch of predictions. The abundance is computed at once, and the masses when asked for."""

    def __init__(
        self, surrogate: Surrogate, amplitude: FloatArray, delta: FloatArray, xi: FloatArray
    ) -> None:
        self._surrogate, self._amplitude, self._delta, self._xi = surrogate, amplitude, delta, xi
        self._kept: list[tuple[slice, FloatArray, tuple[IntArray, FloatArray]]] = []
        self.ln_f = np.empty(amplitude.size)
        for rows, covariance, stencil in self._chunks():
            self.ln_f[rows] = surrogate.ln_f(
                surrogate.on_nodes("abundance", covariance), amplitude[rows], stencil
            )

    def past_turnover(self) -> BoolArray:
        result, surrogate = np.empty(self._amplitude.size, dtype=bool), self._surrogate
        for rows, covariance, _ in self._chunks():
            y, lower = surrogate.on_nodes("abundance", covariance), 0.999 * self._amplitude[rows]
            result[rows] = surrogate.ln_f(y, lower, surrogate.stencil(lower)) > self.ln_f[rows]
        return result

    def _chunks(self) -> Iterator[tuple[slice, FloatArray, tuple[IntArray, FloatArray]]]:
        for index, start in enumerate(range(0, self._amplitude.size, CHUNK)):
            if index < len(self._kept):
                yield self._kept[index]
                continue
            rows = slice(start, start + CHUNK)
            covariance = self._surrogate.process.covariance(self._delta[rows], self._xi[rows])
            chunk = rows, covariance, self._surrogate.stencil(self._amplitude[rows])
            if index < 16:  # a sampler's batch is kept whole, and a million points are not
                self._kept.append(chunk)
            yield chunk

    @cached_property
    def _summary(self) -> FloatArray:
        """Mean, standard deviation, skewness and mode."""
        result, surrogate = np.empty((4, self._amplitude.size)), self._surrogate
        for rows, covariance, stencil in self._chunks():
            result[:, rows] = interpolate(surrogate.on_nodes("mass_summary", covariance), stencil).T
        # Below the box mu - mu_th goes as A, and so M goes as A^gamma.
        result[0] += surrogate.gamma * np.log(np.minimum(self._amplitude / surrogate.amplitudes[0], 1))
        result[1] = np.exp(result[1])
        result[3] += result[0]
        return result

    def moments(self) -> FloatArray:
        return self._summary[:3]

    def mode(self) -> FloatArray:
        return self._summary[3]

    def cumulative(self) -> Iterator[Cumulative]:
        logits, basis = self._surrogate.curve
        for rows, covariance, stencil in self._chunks():
            standard = interpolate(self._surrogate.on_nodes("quantile_weight", covariance), stencil) @ basis
            x = self._summary[0, rows, None] + self._summary[1, rows, None] * standard
            # Where type II peaks end the mass function the curve is flat, and noise could make it fall.
            x = np.maximum.accumulate(x, axis=1) + 1e-7 * logits
            yield Cumulative(x, np.broadcast_to(logits, x.shape), 1 + 1 / self._surrogate.gamma)

    def density(self, x: FloatArray) -> FloatArray:
        logits, result = self._surrogate.curve[0], np.empty(x.shape)
        ln_share = -np.logaddexp(0, logits) - np.logaddexp(0, -logits)  # dF / d logit = F (1 - F)
        curves = (row for block in self.cumulative() for row in block.ln_mass)
        for out, at, nodes in zip(result, x, curves, strict=True):
            ln_density = ln_share - np.log(np.gradient(nodes, logits))
            below = (1 + 1 / self._surrogate.gamma) * np.minimum(at - nodes[0], 0)
            above = np.maximum(at - nodes[-1], 0) * (logits[-1] - logits[-2]) / (nodes[-1] - nodes[-2])
            out[:] = np.exp(np.interp(at, nodes, ln_density) + below - above)
        return result

    def error(self) -> FloatArray:
        """One sigma in log10 f_tot: the posterior's, with the signal variance of nearby left-out errors."""
        surrogate, result = self._surrogate, np.empty(self._amplitude.size)
        process, low = surrogate.process, surrogate.amplitudes[0]
        for rows, covariance, (nodes, weights) in self._chunks():
            signal = process.nearness(self._delta[rows], self._xi[rows]) @ surrogate.local_variance
            signal = interpolate(signal[..., None], (nodes, np.abs(weights)))[:, 0]
            below = ASYMPTOTE_ERROR * np.maximum(1 - self._amplitude[rows] / low, 0)
            relative = np.sqrt(signal * process.variance(covariance) + below**2)
            result[rows] = np.hypot(relative * (surrogate.ceiling - self.ln_f[rows]) / LN10, SOLVER_NOISE)
        return result * surrogate.data.attrs["error_scale"]
