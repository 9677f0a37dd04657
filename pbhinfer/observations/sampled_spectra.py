"""Many spectra on one lattice in ln k, on which their signals are sums with fixed weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.observations.points import Points
from pbhinfer.spectra.families.family import BuiltIn, Curve
from pbhinfer.spectra.shapes import jumps_of

STEP = 1 / 64  # e-folds
COARSE = 4  # a smooth spectrum needs only every fourth node
BLOCK = 64  # spectra at a time
# Limits on the fourth difference of P, over the largest P within an e-fold and a half:
SMOOTH = 1e-3  # below it, the coarse lattice interpolates P to 1e-3
ROUGH = 0.03  # above it, a cell may hold a jump, and stands for its mean
PARTS = 16  # values that make that mean
PROBES = 3  # further values in each cell of a bare function, which show what the nodes step over
GOLDEN = (5**0.5 - 1) / 2  # its multiples repeat with no period
HIDDEN = 0.02  # share of P^2 that may hide within cells before the lattice is given up


class Sampled(NamedTuple):
    """A block of spectra. Each index array says which of them a method serves."""

    rows: slice
    values: list[dict[str, float]]
    power: FloatArray  # (spectrum, node)
    smooth: IntArray
    rough: IntArray
    too_fine: IntArray
    unbroken: IntArray  # among the smooth and the rough


class _Probes:
    """Uneven points between the nodes. A spike or a fast oscillation can look smooth on the nodes alone."""

    def __init__(self, ln_k: FloatArray, weight: FloatArray) -> None:
        self._cells = 2 + np.nonzero(weight[2:-3] > 1e-4)[0]
        jitter = (GOLDEN * np.arange(self._cells.size * PROBES) % 1).reshape(-1, PROBES) - 0.5
        s = (np.arange(1, PROBES + 1) + 0.5 * jitter) / (PROBES + 1)
        self.k = np.exp(ln_k[self._cells, None] + STEP * s).ravel()
        lagrange = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))
        self._weights = s[..., None] ** np.arange(4) @ lagrange

    def raise_where_missed(self, bend: FloatArray, power: FloatArray, between: FloatArray) -> None:
        """Make the fourth differences as large as the error of a cubic through the nodes calls for."""
        miss = between.reshape(len(power), -1, PROBES).copy()
        for offset in range(4):
            miss -= power[:, self._cells + offset - 1, None] * self._weights[..., offset]
        worst = 3 * np.abs(miss).max(axis=2)
        for node in (self._cells - 2, self._cells - 1):
            bend[:, node] = np.maximum(bend[:, node], worst)


def sampled(points: Points, ln_k: FloatArray, weight: FloatArray) -> Iterator[Sampled]:
    """P at nodes that are STEP apart.

    Args:
        weight: Roughly how much P at each node counts, from 0 to 1.
    """
    from scipy.ndimage import maximum_filter1d

    k, every = np.exp(ln_k), list(points.family.each(points.parameters))
    probes = _Probes(ln_k, np.zeros(0) if isinstance(points.family, BuiltIn) else weight)
    for rows in (slice(start, start + BLOCK) for start in range(0, len(every), BLOCK)):
        curves = [points.family.curve(values) for values in every[rows]]
        found = [curve(np.concatenate([k, probes.k, curve.centres])) for curve in curves]
        power = np.array([row[: k.size] for row in found])
        floor = 1e-3 * (power * weight).max(axis=1, keepdims=True) / weight + 1e-300
        scale = np.maximum(maximum_filter1d(power, round(3 / STEP)), floor)
        bend = np.abs(np.diff(power, 4))
        if probes.k.size:
            between = np.array([row[k.size : k.size + probes.k.size] for row in found])
            probes.raise_where_missed(bend, power, between)
        bend /= scale[:, 2:-2]

        too_fine = np.zeros(len(curves), dtype=bool)
        for index, (curve, row) in enumerate(zip(curves, found, strict=True)):
            for node, height in zip(
                np.searchsorted(k, curve.centres), row[k.size + probes.k.size :], strict=True
            ):
                if 0 < node < k.size and height > max(
                    1.2 * row[node - 1 : node + 1].max(), floor[index, node]
                ):
                    too_fine[index] = True  # a spike between two nodes
        worst = bend.max(axis=1)
        for index in np.nonzero((worst > ROUGH) & ~too_fine)[0].tolist():
            cells = 2 + np.nonzero(bend[index] > ROUGH)[0]
            too_fine[index] = _average(curves[index], ln_k, cells, power[index], scale[index]) > HIDDEN
        kinds = (
            (worst <= SMOOTH) & ~too_fine,
            (worst > SMOOTH) & ~too_fine,
            too_fine,
            (worst <= ROUGH) & ~too_fine,
        )
        yield Sampled(rows, every[rows], power, *(np.nonzero(kind)[0] for kind in kinds))


def _average(curve: Curve, ln_k: FloatArray, cells: IntArray, power: FloatArray, scale: FloatArray) -> float:
    """Replace P in the cells by its mean. Returns the share of P^2 that this hides."""
    place = np.arange(PARTS) + (GOLDEN * cells[:, None] % 1)  # differs from cell to cell, so nothing aliases
    parts = curve(np.exp(ln_k[cells, None] + STEP * (place / PARTS - 0.5)))
    jumps = jumps_of(lambda at: curve(np.exp(at).ravel()).reshape(at.shape), ln_k, power)
    power[cells] = parts.mean(axis=1)
    # A jump is placed exactly, so that the signals change smoothly as it moves.
    for jump, cell in zip(jumps, np.rint((jumps - ln_k[0]) / STEP).astype(int), strict=True):
        edges = ln_k[cell] - STEP / 2, jump, ln_k[cell] + STEP / 2
        power[cell] = np.diff(edges) @ curve(np.exp(np.convolve(edges, [0.5, 0.5], "valid"))) / STEP
    near = slice(max(cells[0] - 32, 0), cells[-1] + 32)
    scatter = np.sum((parts / scale[cells, None]).var(axis=1))
    return float(scatter / max(np.sum((power / scale)[near] ** 2), 1e-3))
