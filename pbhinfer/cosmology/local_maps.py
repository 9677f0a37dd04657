"""Local non-Gaussianity: the curvature is R = F(g), g being the Gaussian field."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, Function, IntArray, Real, call_on_array, numbers

TABULATED = (-2.0, 6.0)  # of g; no peak that matters reaches outside
NEAREST = 1e-7  # to a divergence, in g


class LocalMap(Protocol):
    @property
    def ceiling(self) -> Real:
        """The g at which F diverges, or ends."""

    def __call__(self, g: FloatArray) -> FloatArray: ...

    def derivatives(self, g: FloatArray, count: int) -> list[Any]:
        """The first `count` of F', F'' and F'''."""

    def take(self, peaks: IntArray) -> "LocalMap":
        """The map of some peaks, if its parameters are arrays with a value for each."""

    def __hash__(self) -> int: ...


def _taken(value: Real, peaks: IntArray) -> Real:
    return value[peaks] if isinstance(value, np.ndarray) else value


@dataclass(frozen=True)
class Polynomial:
    """F = g + (3/5) f_NL g^2 + (9/25) g_NL g^3"""

    f_nl: Real = 0.0
    g_nl: Real = 0.0
    ceiling = math.inf

    def take(self, peaks: IntArray) -> "Polynomial":
        return Polynomial(_taken(self.f_nl, peaks), _taken(self.g_nl, peaks))

    def __call__(self, g: FloatArray) -> FloatArray:
        return g * (1 + g * (3 / 5 * self.f_nl + 9 / 25 * self.g_nl * g))

    def derivatives(self, g: FloatArray, count: int) -> list[Any]:
        second = 6 / 5 * self.f_nl
        third = 54 / 25 * self.g_nl
        return [1 + g * (second + third / 2 * g), *([second + third * g, third] if count > 1 else [])][:count]


@dataclass(frozen=True)
class Logarithmic:
    """F = -ln(1 - c g) / c, which is f_NL = 5 c / 6 at first order. Ultra-slow roll has c = 3."""

    c: Real

    @property
    def ceiling(self) -> Real:
        return np.where(self.c > 0, 1 / self.c, math.inf)[()]

    def take(self, peaks: IntArray) -> "Logarithmic":
        return Logarithmic(_taken(self.c, peaks))

    def __call__(self, g: FloatArray) -> FloatArray:
        return -np.log1p(np.maximum(-self.c * g, NEAREST - 1)) / self.c

    def derivatives(self, g: FloatArray, count: int) -> list[object]:
        first = 1 / np.maximum(1 - self.c * g, NEAREST)
        return (
            [first] if count == 1 else [first, second := self.c * first * first, 2 * self.c * first * second]
        )


@dataclass(frozen=True)
class Tabulated:
    """A user's map as a quintic spline, so that a file can record it and rebuild it without any code."""

    g: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)

    def __post_init__(self) -> None:
        g = np.array(self.g)
        values = np.array(self.values)
        if not (
            g.shape == values.shape and g.size > 7 and np.all(np.diff(g) > 0) and np.isfinite(values).all()
        ):
            raise InputError("local_map needs eight or more ascending g, and a finite F for each.")
        origin = self(np.zeros(1))[0]
        slope = self.derivatives(np.zeros(1), 1)[0][0]
        if not (g[0] < 0 < g[-1] and abs(origin) < 1e-6 and abs(slope - 1) < 1e-3):
            raise InputError(
                f"local_map must tend to F(g) = g at small g, but F(0) = {origin:.3g} and F'(0) = "
                f"{slope:.4g}. Subtract a constant, and put a factor into the spectrum."
            )

    @property
    def ceiling(self) -> float:
        return self.g[-1]

    def take(self, peaks: IntArray) -> "Tabulated":
        return self

    @cached_property
    def _splines(self) -> list[Any]:
        from scipy.interpolate import PPoly, make_interp_spline

        spline = PPoly.from_spline(make_interp_spline(self.g, self.values, 5))
        return [spline.derivative(order) for order in range(4)]

    def __call__(self, g: FloatArray) -> FloatArray:
        return self._splines[0](np.clip(g, self.g[0], self.g[-1]))

    def derivatives(self, g: FloatArray, count: int) -> list[Any]:
        return [spline(np.clip(g, self.g[0], self.g[-1])) for spline in self._splines[1 : count + 1]]


def as_local_map(given: Any) -> Tabulated:
    """Return the map, given a function F(g) or the pair (g, F) that a file has recorded."""
    if isinstance(given, Tabulated):
        return given
    if callable(given):
        return _tabulate(given)
    if isinstance(given, str) or (columns := numbers("local_map", given)).ndim != 2 or len(columns) != 2:
        raise InputError('local_map must be a function F(g), or in a run file { python = "file.py:name" }.')
    return Tabulated(*map(tuple, columns.tolist()))


def _tabulate(function: Function) -> Tabulated:
    def values(g: Any) -> FloatArray:
        """NaN wherever the function is not defined."""
        g = np.atleast_1d(g)
        try:
            return call_on_array(function, g)
        except InputError:
            return np.full(1, np.nan) if g.size == 1 else np.concatenate([values(one) for one in g])
        except Exception as error:
            raise InputError(f"local_map failed: {error!r}.") from error

    sides = []
    for end in TABULATED:
        g = end * np.linspace(0, 1, round(50 * abs(end)) + 1)
        if (bad := ~np.isfinite(values(g)))[:2].any():
            raise InputError(
                "local_map must be finite around g = 0. It is called with an array, or one number."
            )
        if bad.any():  # the nodes crowd towards the divergence
            inside, outside = g[bad.argmax() - 1 : bad.argmax() + 1]
            for _ in range(45):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if np.isfinite(values(middle)[0]) else (inside, middle)
            near = min(abs(inside), 0.4)
            gaps = np.append(
                np.arange(abs(inside), near + 0.01, -0.02), np.geomspace(near, 10 * NEAREST, 200)
            )
            g = inside - np.sign(end) * gaps
        sides.append(g[1:])
    g = np.concatenate([sides[0][::-1], [0.0], sides[1]])
    return Tabulated(tuple(g.tolist()), tuple(values(g).tolist()))
