"""The fitted process of one emulator. A polynomial through six amplitude nodes interpolates between them."""

from collections.abc import Sequence
from functools import cached_property
from math import log

import numpy as np
import xarray as xr

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.cosmology.physics import Physics
from pbhinfer.emulator.layout import SUMMARY, Z
from pbhinfer.emulator.process import Kernel, Process
from pbhinfer.spectra.families.parameter import coordinate

SCALE_STEP = 0.18  # e-folds of r_m
GROUP = 4  # points whose stencils start within this many nodes are computed together
Stencil = tuple[IntArray, FloatArray]


class Surrogate:
    def __init__(self, data: xr.Dataset, physics: Physics, k_reference: float, one_bump: bool) -> None:
        self.one_bump = one_bump
        self.by_scale = "scale_weight" in data
        self.data = data
        self.physics = physics
        self.k_reference = k_reference
        self.ceiling = float(data.attrs["ceiling"])
        self.gamma = float(data.attrs["critical_exponent"])
        self.shapes = data["shapes"].values
        self.amplitudes = data["amplitude"].values
        linear_scales = data["knee"].values
        lengths = data["length"].values
        kernel = Kernel(linear_scales, lengths, float(data.attrs["nugget"]), int(data.attrs["order"]))
        self.process = Process(kernel, self.shapes)
        self.step = float(np.log(self.amplitudes[1] / self.amplitudes[0]))
        self.lowest = float(self.amplitudes[0])
        self.reference_mass = float(physics.horizon_mass(k_reference))
        self._powers = np.arange(min(6, self.amplitudes.size))
        self._lagrange = np.linalg.inv(np.vander(self._powers, increasing=True))
        first = np.clip(np.arange(self.amplitudes.size) - 2, 0, self.amplitudes.size - self._powers.size)
        self._stencils = first[:, None] + self._powers  # by the node below an amplitude
        self._known = data["known_logits"].values[self._stencils].min(axis=1)
        self.has_gaps = not self._known.all()
        self.weights = {
            str(name): self.process.weights(values.values.reshape(len(self.shapes), -1))
            for name, values in data.data_vars.items()
            if values.dims[:2] == ("shape", "amplitude") or name == "pivot"
        }
        self._drift = data["drift"].values
        self._drift_scales = data["drift_knee"].values
        self.displaced = bool(self._drift.any() or data["pivot"].values.any())

    def on_nodes(self, name: str, covariance: FloatArray) -> FloatArray:
        """Return one stored variable at every amplitude node, as (point, node, output)."""
        mean, weights = self.weights[name]
        return (covariance @ weights + mean).reshape(len(covariance), self.amplitudes.size, -1)

    def at(self, name: str, covariance: FloatArray, stencil: Stencil) -> FloatArray:
        """Return one stored variable at each point's amplitude, as (point, output). That needs few nodes."""
        nodes, factors = stencil
        mean, weights = self.weights[name]
        outputs = mean.size // self.amplitudes.size
        result = np.empty((len(nodes), outputs))
        starts = nodes[:, 0] // GROUP * GROUP
        for start in set(starts.tolist()):
            rows = np.nonzero(starts == start)[0]
            columns = slice(start * outputs, (start + GROUP + 5) * outputs)
            values = (covariance[rows] @ weights[:, columns] + mean[columns]).reshape(rows.size, -1, outputs)
            result[rows] = interpolate(values, (nodes[rows] - start, factors[rows]))
        return result

    @cached_property
    def _by_stencil(self) -> list[tuple[int, FloatArray, FloatArray]]:
        """The first node of each amplitude's stencil, with the means and weights on that stencil."""
        size = self.amplitudes.size
        names = ("abundance", "mass_summary")
        mean = np.hstack([self.weights[name][0].reshape(size, -1) for name in names])
        weights = np.hstack([self.weights[name][1].T.reshape(size, -1, len(self.shapes)) for name in names])
        spans = [slice(nodes[0], nodes[-1] + 1) for nodes in self._stencils.tolist()]
        weights = np.ascontiguousarray(weights)
        return [(s.start, mean[s], weights[s].reshape(-1, len(self.shapes))) for s in spans]

    def summary_at(self, amplitude: float, shape: Sequence[float]) -> list[float]:
        """Return y and then the summary of the masses, for one point."""
        position = log(amplitude / self.lowest) / self.step
        first, mean, weights = self._by_stencil[int(position)]
        values = weights.dot(self.process.covariance_of_one(shape)).reshape(mean.shape) + mean
        return ((position - first) ** self._powers).dot(self._lagrange).dot(values).tolist()

    def displacement(self, shapes: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The drift in ln k that was taken out, and ln of the spectrum's own k_* over the parameter."""
        drift = coordinate(shapes, self._drift_scales) @ self._drift[:-1] + self._drift[-1]
        mean, weights = self.weights["pivot"]
        return drift, drift + (covariance @ weights + mean)[:, 0]

    def stencil(self, amplitude: FloatArray) -> Stencil:
        """The nodes around each amplitude, and their weights. Below the box, that is its first node."""
        position = np.maximum(np.log(amplitude / self.amplitudes[0]) / self.step, 0)
        nodes = self._stencils.take(position.astype(int), axis=0)
        return nodes, (position[:, None] - nodes[:, :1]) ** self._powers @ self._lagrange

    def known_logits(self, amplitude: FloatArray) -> FloatArray:
        """How far the light and the heavy tail are known, as (point, 2)."""
        position = np.maximum(np.log(amplitude / self.amplitudes[0]) / self.step, 0)
        return self._known[position.astype(int)]

    def ln_f(self, y: FloatArray, amplitude: FloatArray, stencil: Stencil) -> FloatArray:
        """ln f_tot at the reference k_*, from y at the nodes. Below the box it goes on as -1 / A."""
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

        logits = self.data["logit"].values
        fine = np.interp(np.arange(4 * logits.size - 3) / 4, np.arange(logits.size), logits)
        return fine, CubicSpline(logits, self.data["quantile_basis"].values, axis=1)(fine)

    @cached_property
    def scales(self) -> tuple[FloatArray, FloatArray]:
        """The ln share of each scale that is summed with the QCD crossover, and the bases on those scales."""
        from scipy.interpolate import CubicSpline

        # A broad spectrum needs them close together, to follow the dip of the threshold.
        basis = self.data["scale_basis"].values
        weights = self.data["scale_weight"].values
        ln_radius = weights[..., len(SUMMARY) - 1 :][..., : basis.shape[1]] @ basis[0]
        ln_f = self.ceiling - np.exp(self.data["abundance"].values) / self.amplitudes
        widest = np.abs(np.diff(ln_radius[ln_f < max(20, ln_f.min() + 1), 10:-10])).max()
        z = np.linspace(Z[0], Z[-1], int(np.clip(Z.size * widest / SCALE_STEP, 2 * Z.size, 8 * Z.size)))
        return -(z**2) / 2 - np.log(np.exp(-(z**2) / 2).sum()), CubicSpline(Z, basis, axis=2)(z)


def interpolate(values: FloatArray, stencil: Stencil) -> FloatArray:
    """Interpolate values, given as (point, node, output), to each point's amplitude."""
    nodes, weights = stencil
    return (weights[:, None] @ values[np.arange(len(values))[:, None], nodes])[:, 0]
