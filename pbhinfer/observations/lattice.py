"""Many spectra on one lattice in ln k, on which their signals are sums with fixed weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.observations.terms import Points
from pbhinfer.spectra.family import Curve

STEP = 1 / 64  # e-folds
COARSE = 4  # a smooth spectrum needs only every fourth node
BLOCK = 64  # spectra at a time
# Limits on the fourth difference of P, over the largest P within an e-fold and a half:
SMOOTH = 1e-3  # below it, the coarse lattice interpolates P to 1e-3
ROUGH = 0.03  # above it, a cell may hold a jump, and stands for its mean
PARTS = 16  # values that make that mean
HIDDEN = 0.02  # share of P^2 that may hide within cells before the lattice is given up


class Sampled(NamedTuple):
    """A block of spectra. Each index array says which of them a method serves."""

    rows: slice
    values: list[dict[str, float]]
    power: FloatArray  # (spectrum, node)
    smooth: IntArray
    rough: IntArray
    too_fine: IntArray


def sampled(points: Points, ln_k: FloatArray, weight: FloatArray) -> Iterator[Sampled]:
    """P at nodes that are STEP apart.

    Args:
        weight: Roughly how much P at each node counts, from 0 to 1.
    """
    from scipy.ndimage import maximum_filter1d

    k, every = np.exp(ln_k), list(points.family.each(points.parameters))
    for rows in (slice(start, start + BLOCK) for start in range(0, len(every), BLOCK)):
        curves = [points.family.curve(values) for values in every[rows]]
        found = [curve(np.append(k, curve.centres)) for curve in curves]
        power = np.array([row[: k.size] for row in found])
        floor = 1e-3 * (power * weight).max(axis=1, keepdims=True) / weight + 1e-300
        scale = np.maximum(maximum_filter1d(power, round(3 / STEP)), floor)
        bend = np.abs(np.diff(power, 4)) / scale[:, 2:-2]

        too_fine = np.zeros(len(curves), dtype=bool)
        for index, (curve, row) in enumerate(zip(curves, found, strict=True)):
            for node, height in zip(np.searchsorted(k, curve.centres), row[k.size :], strict=True):
                if 0 < node < k.size and height > max(
                    1.2 * row[node - 1 : node + 1].max(), floor[index, node]
                ):
                    too_fine[index] = True  # a spike between two nodes
        worst = bend.max(axis=1)
        for index in np.nonzero((worst > ROUGH) & ~too_fine)[0].tolist():
            cells = 2 + np.nonzero(bend[index] > ROUGH)[0]
            too_fine[index] = _average(curves[index], ln_k, cells, power[index], scale[index]) > HIDDEN
        kinds = (worst <= SMOOTH) & ~too_fine, (worst > SMOOTH) & ~too_fine, too_fine
        yield Sampled(rows, every[rows], power, *(np.nonzero(kind)[0] for kind in kinds))


def _average(curve: Curve, ln_k: FloatArray, cells: IntArray, power: FloatArray, scale: FloatArray) -> float:
    """Replace P in the cells by its mean. Returns the share of P^2 that this hides."""
    parts = curve(np.exp(ln_k[cells, None] + STEP * ((np.arange(PARTS) + 0.5) / PARTS - 0.5)))
    power[cells] = parts.mean(axis=1)
    near = slice(max(cells[0] - 32, 0), cells[-1] + 32)
    return float(
        np.sum((parts / scale[cells, None]).var(axis=1)) / max(np.sum((power / scale)[near] ** 2), 1e-3)
    )
