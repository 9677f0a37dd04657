"""A shortcut for the non-Gaussian waves where each point has a shape of its own: fewer random points.

The sums are made at wavenumbers STEP apart, and interpolated. Where the waves have finer features, as at the
resonance of a narrow peak, they are made at each wavenumber.
"""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import TINY, BoolArray, FloatArray
from pbhinfer.observations.points import Points
from pbhinfer.observations.sampled_spectra import sampled
from pbhinfer.observations.waves.non_gaussian import Power, power_of, six_terms
from pbhinfer.observations.waves.of_shape import bounded_spline
from pbhinfer.observations.waves.reference import FAINT
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.lattice import NODES
from pbhinfer.spectra.spectrum import Spectrum

POINTS = 2048
SOFTENING = 0.04
STEP = 0.3  # e-folds
FINE = 0.1  # the waves have a feature where a spline through the steps misses ln of the Gaussian ones by this
STEEP = 4.0  # or where the logarithm of `third` changes by this in a step,
LOUD = 1e-7  # as long as they are above this share of their largest value
BLURS = ((0.8, 0.03), (0.18, 0.3), (0.02, 1.0))  # of a guide: each one's share, and its width in e-folds
CELL = 1 / NODES


class Guide(NamedTuple):
    """Fixed choices for the sums. They make the waves smooth in the parameters, as a forecast needs.

    Attributes:
        power: A blurred copy of one spectrum, from which all draw their random points.
        unsmoothed: The ln k at which nothing is interpolated.
    """

    power: Power
    unsmoothed: FloatArray

    @classmethod
    def of(cls, point: Points, k: FloatArray, gaussian: FloatArray) -> "Guide":
        """Return the guide for spectra that resemble one point, given that point's Gaussian waves at k."""
        from scipy.ndimage import gaussian_filter1d

        (power,) = powers(point)
        ln_k = np.log(k)
        steps = np.arange(power.edges[0] // CELL - 200, power.edges[-1] // CELL + 200)
        edges = CELL * steps - CELL / 2
        cells = _in_cells(power, edges)
        blurred = np.sum([share * gaussian_filter1d(cells, width / CELL) for share, width in BLURS], axis=0)
        return cls(Power(edges, blurred), ln_k[_interpolated(power, ln_k, gaussian)[1]])


def powers(points: Points) -> list[Power]:
    """Return each point's spectrum, in cells."""
    if isinstance(points.family, BuiltIn):
        return [_from_shape(one) for one in points._each_spectrum()]
    found = []
    for block in sampled(points):
        for row, power, low, bend in zip(*block, strict=True):
            if np.isinf(bend):
                found.append(_from_shape(*points.take([row])._each_spectrum()))
                continue
            first, last = np.flatnonzero(power >= 1e-9 * power.max())[[0, -1]]
            cells = np.maximum(power[first : last + 1], 0)  # a node beside a jump may be negative
            area = CELL * power.sum() / (cells.sum() + TINY)
            found.append(Power(low + CELL * (np.arange(first, last + 2) - 0.5), area * cells))
    return found


def _from_shape(spectrum: Spectrum) -> Power:
    edges, cells, _ = power_of(spectrum.shape)
    return Power(edges + np.log(spectrum.k_star), cells * spectrum.amplitude)


def _in_cells(power: Power, edges: FloatArray) -> FloatArray:
    """The same spectrum in other cells. Each is summed from its fainter side, so that no tail cancels."""
    below, above = np.append(0, np.cumsum(power.cells)), np.append(np.cumsum(power.cells[::-1])[::-1], 0)
    below, above = np.interp(edges, power.edges, below), np.interp(edges, power.edges, above)
    return np.where(below[1:] < above[1:], np.diff(below), -np.diff(above))


def _summed(power: Power, ln_k: FloatArray) -> FloatArray:
    return np.maximum(six_terms(power, ln_k, POINTS, SOFTENING).reshape(2, 3, -1).sum(axis=1), TINY)


def _interpolated(power: Power, ln_k: FloatArray, gaussian: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return both orders at each ln k, and where they must be summed at that k after all."""
    cell = (ln_k // STEP).astype(int)
    if np.unique(cell).size + 3 > 0.7 * ln_k.size:  # the steps would save next to nothing
        return np.zeros((2, ln_k.size)), np.ones(ln_k.size, dtype=bool)
    nodes = STEP * np.arange(cell.min() - 1, cell.max() + 3)
    found = _summed(power, nodes)
    place = cell - cell.min() + 1
    third = np.log(found[0] + LOUD * found[0].max())
    has_feature = np.abs(np.diff(third)) > STEEP

    order = np.argsort(ln_k)
    ln_gaussian = np.log(gaussian + LOUD * gaussian.max() + TINY)
    inner = nodes[(nodes >= ln_k.min()) & (nodes <= ln_k.max())]
    at = np.unique(np.concatenate([inner, ln_k[order[[0, -1]]]]))
    if at.size > 3:
        spline = bounded_spline(at, np.interp(at, ln_k[order], ln_gaussian[order])[None])
        has_feature[place[np.abs(spline(ln_k)[0] - ln_gaussian) > FINE]] = True
    ln_found = np.log(found + FAINT * found.max(axis=1, keepdims=True))
    return np.exp(bounded_spline(nodes, ln_found, steadily=True)(ln_k)), has_feature[place]


def higher(points: Points, k: FloatArray, gaussian: FloatArray) -> FloatArray:
    """The factors of F^2 and F^4, as (order, point, wave)."""
    found = np.empty((2, *gaussian.shape))
    ln_k = np.log(k)
    guide = points._guide
    for row, power in enumerate(powers(points)):
        if guide:
            power = Power(guide.power.edges, _in_cells(power, guide.power.edges), guide.power.cells)
        found[:, row], one_by_one = _interpolated(power, ln_k, gaussian[row])
        if guide:
            one_by_one = np.isin(ln_k, guide.unsmoothed)
        if one_by_one.any():
            found[:, row, one_by_one] = _summed(power, ln_k[one_by_one])
    return found
