"""The waves of one shape, order by order in its amplitude, computed once and then interpolated."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from pbhinfer.base.numerics import TINY, FloatArray, Function, gauss, tame_spline
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.non_gaussian import power_of, six_terms, squared_field
from pbhinfer.spectra.shapes import SampledShape, Shape, heavy_range

OVERSHOOT = 0.15  # in the logarithm: the most by which a peak rises between two nodes
SPLIT = 0.46  # where a gap is tried; halves would keep step with an oscillation, and miss it
POINTS = 2**15  # at F^2 A = 0.3 they give the sum of all terms to 0.5%, and to 1% above the peak


def bounded_spline(x: FloatArray, y: FloatArray, steadily: bool = False) -> Function:
    """Return a spline through logarithms, given as (row, node), that cannot overshoot beside noise.

    Args:
        steadily: Keep to one kind of spline even beside a cliff, so that it changes smoothly with y.
    """
    from scipy.interpolate import CubicSpline

    has_cliff = not steadily and np.abs(np.diff(y)).max() > 25
    spline = (lambda at: tame_spline(x, y.T, at)) if has_cliff else CubicSpline(x, y, axis=1)
    low, high = np.minimum(y[:, 1:], y[:, :-1]) - OVERSHOOT, np.maximum(y[:, 1:], y[:, :-1]) + OVERSHOOT

    def bounded(at: FloatArray) -> FloatArray:
        cell = np.searchsorted(x[1:-1], at)
        return np.clip(spline(at), low[:, cell], high[:, cell])

    return bounded


class _Interpolated:
    """A positive function with several rows. Each e-fold is filled in when it is first asked for.

    Args:
        tolerance: In the logarithm, of a spline at a new point in each gap.
        finest: The most nodes in an e-fold.
        faint: Below this, the function may be noise, and is not resolved.
    """

    def __init__(self, function: Function, tolerance: float, finest: int, faint: float = 0.0) -> None:
        self._ln_faint = np.log(faint + TINY)
        self._function = function
        self._tolerance = tolerance
        self._finest = finest
        self._folds: dict[int, Callable[[FloatArray], FloatArray]] = {}

    def _fold(self, start: int) -> Callable[[FloatArray], FloatArray]:
        x = np.linspace(start, start + 1, 5)
        y = np.log(np.maximum(self._function(x), TINY))
        bad = np.full(4, y.max() > self._ln_faint)
        while (bad := bad & (np.diff(x) > 1.5 / self._finest)).any():
            new = (x[:-1] + SPLIT * np.diff(x))[bad]
            found = np.log(np.maximum(self._function(new), TINY))
            seen = found > np.maximum(
                y.max(axis=1, keepdims=True) - 25, self._ln_faint
            )  # beyond a sharp cut-off there is nothing to resolve
            wrong = new[(np.abs(tame_spline(x, y.T, new) - found) * seen).max(axis=0) > self._tolerance]
            cliffs = new[
                ((np.abs(np.diff(y)) > 25) & (np.maximum(y[:, 1:], y[:, :-1]) > self._ln_faint))[:, bad].any(
                    axis=0
                )
            ]
            order = np.argsort(np.append(x, new))
            x, y = np.append(x, new)[order], np.hstack([y, found])[:, order]
            beside = np.isin(x, [*wrong, *cliffs])
            bad = beside[:-1] | beside[1:]
        return bounded_spline(x, y)

    def __call__(self, x: FloatArray) -> FloatArray:
        folds = np.floor(x).astype(int)
        parts = []
        for start in np.unique(folds).tolist():
            if start not in self._folds:
                self._folds[start] = self._fold(start)
            parts.append(self._folds[start](x[folds == start]))
        result = np.empty((len(parts[0]), x.size))
        result[:, np.argsort(folds, axis=None, kind="stable")] = np.hstack(parts)
        return np.exp(result).reshape(-1, *x.shape)


def fitted_shape(function: Function, edges: FloatArray) -> SampledShape:
    """Polynomials on panels, which are halved until they follow a function."""
    nodes = 2 * gauss(6)[0] - 1
    to_series = np.linalg.inv(legendre.legvander(nodes, 5))
    left = edges[:-1]
    width = np.diff(edges)
    done = []
    top = 0.0
    for level in range(12):
        values = function((left[:, None] + width[:, None] * (nodes + 1) / 2).ravel()).reshape(-1, 6)
        series = values @ to_series.T
        top = max(top, values.max())
        rough = (
            np.abs(series[:, -2:]).sum(axis=1) * np.minimum(20 * width, 1) > 3e-3 * series[:, 0] + 1e-7 * top
        ) & (level < 11)
        done.append((left[~rough], series[~rough]))
        left = np.append(left[rough], (left + width / 2)[rough])
        width = np.tile(width[rough] / 2, 2)
        if not left.size:
            break
    left, series = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(left)
    return SampledShape(np.append(left[order], edges[-1]), series[order].T, ())


class ShapeWaves:
    """The waves of one shape at unit amplitude, against x = ln(k / k_*), during radiation domination.

    Attributes:
        gaussian: The factor of A^2, interpolated, as (1, *x.shape).
        higher: `higher_directly`, interpolated.
    """

    def __init__(self, shape: Shape, points: int = POINTS) -> None:
        self._shape = shape
        self._points = points
        self._power = power_of(shape)
        self.variance = float(self._power.cells.sum())
        self.gaussian = _Interpolated(lambda x: radiation_era(shape, x)[None], 1e-3, 2048)
        self.higher = _Interpolated(self.higher_directly, 0.03, 64, 1e-9 * self.variance**3)

    @cached_property
    def _squared(self) -> Shape:
        # A falling tail keeps its share of the waves, however far it has fallen.
        low, high = np.log(2) + np.array(
            [heavy_range(self._shape, 1e-9)[0], heavy_range(self._shape, 1e-15)[1]]
        )
        edges = np.union1d(np.arange(high, low - 9, -0.7), [low, high + 0.1])
        return fitted_shape(lambda x: squared_field(self._power, x), edges)

    def terms(self, x: FloatArray, refine: bool = False) -> FloatArray:
        """`TERMS`, as (term, wave)."""
        found = six_terms(self._power, x, self._points, refine=refine)
        inside = x > self._squared.edges[0] + 4  # further down, the spectrum of g^2 has been cut off
        found[0, inside] = 4 * radiation_era(self._shape, x[inside], self._squared)
        found[3, inside] = 4 * radiation_era(self._squared, x[inside])
        return found

    def higher_directly(self, x: FloatArray, refine: bool = False) -> FloatArray:
        """The factors of A^3 F^2 and A^4 F^4, as (order, wave)."""
        return np.maximum(self.terms(x, refine).reshape(2, 3, -1).sum(axis=1), 0)


waves_of = lru_cache(maxsize=32)(ShapeWaves)
