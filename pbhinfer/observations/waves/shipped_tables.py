"""The non-Gaussian waves of the built-in families, from tables over their shapes.

training/wave_tables.py computes the tables with `Layout.row`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.io import netcdf
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.of_shape import POINTS, ShapeWaves
from pbhinfer.observations.waves.reference import FAINT, ORDERS
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import BuiltIn

PATH = Path(__file__).with_name("non_gaussian.nc")
EFFORT = 8  # times the usual number of random points, wherever the waves are not far below their peak
FARTHEST = 30.0  # in ln(k / k_*); further up, rounding loses a mode of the peak that is added to k
Shapes = Mapping[str, FloatArray]  # each parameter of the shape as a column


def _weights(position: FloatArray, size: int, order: int) -> tuple[IntArray, list[FloatArray]]:
    """The first of the nodes 0 ... size - 1 that interpolate at each position, and the weight of each."""
    first = np.clip(np.floor(position).astype(int) - order // 2 + 1, 0, size - order)
    gaps = [position - first - node for node in range(order)]
    weights = []
    for node in range(order):
        weight = np.ones(position.shape)
        for other in {*range(order)} - {node}:
            weight *= gaps[other] / (node - other)
        weights.append(weight)
    return first, weights


class Layout(ABC):
    """Where one family's table has its nodes, and what it holds there.

    Attributes:
        axes: By parameter, the ends and the number of nodes, which are evenly spaced in the logarithm.
        t: Evenly spaced values of `coordinate`.
        relative: Whether the terms are over the Gaussian one, which must then have no zero.
    """

    family: str
    axes: ClassVar[dict[str, tuple[float, float, int]]]
    t: FloatArray
    relative = False

    def coordinate(self, x: FloatArray, shapes: Shapes) -> FloatArray:
        """Return the table's t, which stretches the x = ln(k / k_*) at which the waves have features."""
        return np.arcsinh((x - 0.3) / 0.45)

    @abstractmethod
    def floor(self, x: FloatArray, shapes: Shapes) -> FloatArray | float:
        """Is added before the logarithm is taken, so that a cut-off does not ring."""

    def nodes(self) -> list[dict[str, float]]:
        grids = (np.geomspace(*axis).tolist() for axis in self.axes.values())
        return [dict(zip(self.axes, values, strict=True)) for values in product(*grids)]

    def row(self, values: Mapping[str, float]) -> FloatArray:
        """Return the logarithms of one shape's two orders at each t, and then that of its area."""
        shape = as_family(self.family).spectrum({"amplitude": 1.0, "k_star": 1.0, **values}).shape
        shapes = {name: np.array(value) for name, value in values.items()}
        fine = np.linspace(-100, 100, 1_000_001)
        x = np.interp(self.t, self.coordinate(fine, shapes), fine)
        waves = ShapeWaves(shape, POINTS // 2)
        found = waves.higher_directly(x)
        loud = found[0] > 1e-9 * found[0].max()
        found[:, loud] = ShapeWaves(shape, EFFORT * POINTS).higher_directly(x[loud])
        if self.relative:  # the shape ends far out, and there the last ratio holds
            gaussian = radiation_era(shape, x)
            known = (
                (x > shape.edges[0] - 12)
                & (x < min(shape.edges[-1] - 4, FARTHEST))
                & (gaussian > 1e-25)
                & np.all(found > 0, axis=0)
            )
            found = np.array([np.interp(x, x[known], one[known] / gaussian[known]) for one in found])
        return np.append(np.log(found + self.floor(x, shapes)), np.log(waves.variance))

    def covers(self, shapes: Shapes) -> BoolArray:
        inside = [
            (shapes[name] >= low) & (shapes[name] <= high) for name, (low, high, _) in self.axes.items()
        ]
        return np.all(inside, axis=0).ravel()

    def rows(self, shapes: Shapes) -> FloatArray:
        """`row`, interpolated to each shape."""
        count = len(next(iter(shapes.values())))
        mixture = np.ones((count, 1))
        for name, (low, high, size) in self.axes.items():
            position = np.log(shapes[name][:, 0] / low) / np.log(high / low) * (size - 1)
            first, weights = _weights(position, size, 6)
            along = np.zeros((count, size))
            along[np.arange(count)[:, None], first[:, None] + np.arange(6)] = np.transpose(weights)
            mixture = (mixture[:, :, None] * along[:, None]).reshape(count, -1)
        return mixture @ _tables()[self.family]

    def orders(self, x: FloatArray, shapes: Shapes, gaussian: FloatArray) -> FloatArray:
        """Return both orders at unit amplitude, as (order, point, wave), given the Gaussian waves.

        Beyond the table's ends they are NaN, unless they have become FAINT.
        """
        rows = self.rows(shapes)
        size = self.t.size
        position = (self.coordinate(x, shapes) - self.t[0]) / (self.t[1] - self.t[0])
        first, weights = _weights(np.clip(position, 0, size - 1), size, 4)
        first += np.arange(len(x))[:, None] * rows.shape[1]
        logs = [sum(w * rows.take(first + start + n) for n, w in enumerate(weights)) for start in (0, size)]
        found = np.maximum(np.exp(logs) - 1.0001 * self.floor(x, shapes), 0)
        beyond = (position < 0) | (position > size - 1)
        if self.relative:
            found *= gaussian
        unknown = beyond & (found.max(axis=0) > FAINT)
        if not self.relative:
            found *= ~beyond
        return np.where(unknown, np.nan, found)


class _LogNormal(Layout):
    family = "log-normal"
    axes: ClassVar = {"delta": (0.05, 4.0, 23)}
    t = np.linspace(-4.2, 3.4, 121)

    def coordinate(self, x: FloatArray, shapes: Shapes) -> FloatArray:
        """Return a t that widens with the spectrum, so that the tails change slowly with the width."""
        return np.arcsinh((x - 0.3) / (0.45 * (1 + shapes["delta"])))

    def floor(self, x: FloatArray, shapes: Shapes) -> FloatArray:
        return 1e-17 / (1 + np.exp(-4 * np.maximum(x, -50)))


class _Flat(Layout):
    family = "flat"
    axes: ClassVar = {"width": (0.1, 10.0, 33)}
    t = np.linspace(-5.2, 2.0, 169)

    def coordinate(self, x: FloatArray, shapes: Shapes) -> FloatArray:
        """The waves end within ln 4 of the upper edge, and rise about the lower one."""
        from_top = x - shapes["width"] / 2 - 0.5
        width = shapes["width"]
        lower = np.arcsinh((from_top + width) / 0.7) - np.arcsinh(width / 0.7)
        return 0.7 * np.arcsinh(from_top / 0.7) + 0.3 * lower

    def floor(self, x: FloatArray, shapes: Shapes) -> FloatArray:
        return 1e-5 / (1 + shapes["width"]) ** 2 / (1 + np.exp(-4 * np.maximum(x - shapes["width"] / 2, -50)))


class _BrokenPowerLaw(Layout):
    family = "broken-power-law"
    axes: ClassVar = {"rise": (0.5, 8.0, 8), "fall": (0.3, 8.0, 10)}
    t = np.linspace(-5.45, 5.45, 74)
    relative = True

    def floor(self, x: FloatArray, shapes: Shapes) -> float:
        return 0.0


LAYOUTS = {layout.family: layout for layout in (_LogNormal(), _Flat(), _BrokenPowerLaw())}


@cache
def _tables() -> dict[str, FloatArray]:
    with netcdf.reading(PATH, "wave table") as groups:
        return {name: groups["/"][name].values.astype(float) for name in LAYOUTS}


def covers(points: Points) -> BoolArray:
    """Which points have a shape that a table holds."""
    if not isinstance(points.family, BuiltIn):
        return np.zeros(len(points), dtype=bool)
    return LAYOUTS[points.family.name].covers(points.with_defaults())


def _columns(points: Points, rows: BoolArray) -> Shapes:
    return {name: values[rows, None] for name, values in points.with_defaults().items()}


def higher(points: Points, k: FloatArray, gaussian: FloatArray) -> FloatArray:
    """The factors of F^2 and F^4 as (order, point, wave), or NaN outside the tables."""
    found = np.full((2, *gaussian.shape), np.nan)
    if (rows := covers(points)).any():
        columns = _columns(points, rows)
        amplitude = columns["amplitude"]
        x = np.log(k / columns["k_star"])
        orders = LAYOUTS[points.family.name].orders(x, columns, gaussian[rows] / amplitude**2)
        found[:, rows] = orders * amplitude ** ORDERS[..., None]
    return found


def variance(points: Points) -> FloatArray:
    """The integral of each spectrum over ln k, or NaN outside the tables."""
    found = np.full(len(points), np.nan)
    if (rows := covers(points)).any():
        columns = _columns(points, rows)
        found[rows] = columns["amplitude"][:, 0] * np.exp(LAYOUTS[points.family.name].rows(columns)[:, -1])
    return found
