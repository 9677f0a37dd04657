"""A spectrum's shape: P / amplitude against x = ln(k / k_*), in the form that integrals need.

Solvers cache their tables by shape, so a shape is hashable and holds neither the amplitude nor k_*.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from pbhinfer.base.numerics import FloatArray, Function, IntArray, gauss, panel_rule, ragged_range

DEGREE = 4  # of the polynomial on each panel of a sampled shape
WIDEST_PANEL = 0.25  # e-folds
TOLERANCE = 2e-6  # error of a partial integral, against the power within about an e-fold
MOST_SPLITS = 400  # bounds the cost of noise and fast oscillations, which are then averaged
MOST_JUMPS = 32


class Shape(Protocol):
    """A function that vanishes outside its edges, and is smooth between any two of them."""

    @property
    def edges(self) -> FloatArray: ...

    @property
    def open_ends(self) -> tuple[float, ...]:
        """The x at which the data stop, although the spectrum itself may go on."""

    def __call__(self, x: FloatArray) -> FloatArray: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class SampledShape:
    """Piecewise polynomials with the same local moments as a table or a function.

    The moments are what a window sees, so a table of any length costs a few hundred panels.
    """

    edges: FloatArray
    coefficients: FloatArray  # Legendre series, as (degree, panel)
    open_ends: tuple[float, ...]

    def __call__(self, x: FloatArray) -> FloatArray:
        panel = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, self.edges.size - 2)
        left, right = self.edges[panel], self.edges[panel + 1]
        local = np.clip((2 * x - left - right) / (right - left), -1, 1)
        values = legendre.legval(local, self.coefficients[:, panel], tensor=False)
        return np.where((x >= left) & (x <= right), values, 0.0)


def sample_shape(function: Function, knots: FloatArray, open_ends: tuple[float, ...]) -> SampledShape:
    """Compress a function that is smooth between the ascending `knots`."""
    knots = _subdivided(knots)
    nodes, weights = gauss(3)
    x = knots[:-1] + np.outer(nodes, np.diff(knots))
    power = function(x.T).T * np.outer(weights, np.diff(knots))
    total = np.append(0.0, np.cumsum(power.sum(axis=0)))
    nearby = np.interp(knots + 0.5, knots, total) - np.interp(knots - 0.5, knots, total)
    allowed = TOLERANCE * np.maximum(nearby, 1e-3 * nearby.max())

    lattice = np.arange(knots[0], knots[-1], WIDEST_PANEL)
    cuts = np.union1d(np.searchsorted(knots, lattice), knots.size - 1)
    budget = MOST_SPLITS
    start, stop = cuts[:-1], cuts[1:]
    series, errors = _fit(knots, x, power, start, stop)
    while budget:  # the worst of the newest panels are halved
        badness = errors / allowed[start]
        worst = np.argsort(-badness, kind="stable")
        worst = worst[(badness[worst] > 1) & (stop - start > 1)[worst]][: (budget + 1) // 2]
        if not worst.size:
            break
        start, stop = start[worst], stop[worst]
        middle = np.clip(np.searchsorted(knots, (knots[start] + knots[stop]) / 2), start + 1, stop - 1)
        cuts = np.union1d(cuts, middle)
        budget -= middle.size
        start, stop = np.append(start, middle), np.append(middle, stop)
        errors = _fit(knots, x, power, start, stop)[1]
    if budget < MOST_SPLITS:
        series, _ = _fit(knots, x, power, cuts[:-1], cuts[1:])
    return SampledShape(knots[cuts], series, open_ends)


def _subdivided(knots: FloatArray) -> FloatArray:
    """Split the gaps of a short table, so that a three-point rule integrates each steep power law."""
    gaps = np.diff(knots)
    parts = np.maximum(np.ceil(gaps * 64), 4 if knots.size < 10_000 else 1).astype(int)
    if parts.max() == 1 and gaps.min() > 0:
        return knots
    step, gap = ragged_range(np.zeros_like(parts), parts)
    return np.unique(np.append(knots[gap] + gaps[gap] * step / parts[gap], knots[-1]))


def _fit(
    knots: FloatArray, x: FloatArray, power: FloatArray, start: IntArray, stop: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Legendre series on the panels knots[start] to knots[stop], and their worst partial integrals."""
    sizes = stop - start
    cell, _ = ragged_range(start, sizes)
    first = np.cumsum(sizes) - sizes
    half = (knots[stop] - knots[start]) / 2
    centres, halves = np.repeat([(knots[start] + knots[stop]) / 2, half], sizes, axis=1)
    # Each panel's moments are taken in plain powers of its own variable, which costs least.
    local = (x.take(cell, axis=1) - centres) / halves
    terms = power.take(cell, axis=1)
    sums = []
    actual = np.cumsum(terms.sum(axis=0))
    actual -= np.repeat(np.append(0, actual[first[1:] - 1]), sizes)
    for _ in range(DEGREE + 1):
        sums.append(np.add.reduceat(terms, first, axis=1).sum(axis=0))
        terms *= local
    series = _powers_of(DEGREE) @ sums * (np.arange(DEGREE + 1)[:, None] + 0.5) / half
    ends = (knots[cell + 1] - centres) / halves
    fitted = np.zeros(cell.size)
    for coefficient in (_powers_of(DEGREE + 1).T @ legendre.legint(series, lbnd=-1) * half)[::-1]:
        fitted = fitted * ends + np.repeat(coefficient, sizes)
    return series, np.maximum.reduceat(np.abs(fitted - actual), first)


@cache
def _powers_of(degree: int) -> FloatArray:
    """Return the coefficients of the Legendre polynomials, as (polynomial, power)."""
    return np.array([np.pad(legendre.leg2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)])


def heavy_range(shape: Shape, share: float) -> tuple[float, float]:
    """The range of x outside which each e-fold holds less than `share` of the fullest one's power."""
    lattice = np.arange(np.ceil(shape.edges[0]), shape.edges[-1])
    _, x, weights = panel_rule(np.append(shape.edges, lattice), 4)
    power = np.abs(shape(x) * weights).sum(axis=1)
    e_fold = np.floor(x[:, 0] - np.floor(shape.edges[0])).astype(int)
    binned = np.bincount(e_fold, power)
    heavy = x[(binned[e_fold] >= share * binned.max()) & (power > 0)]
    return float(heavy.min()), float(heavy.max())


@lru_cache(maxsize=32)
def width_of(shape: Shape) -> float:
    """The standard deviation of ln k, weighted by P, over the part that holds the power."""
    low, high = heavy_range(shape, 1e-5)
    _, x, weights = panel_rule(np.clip(shape.edges, low, high), 6)
    weights = np.abs(weights * shape(x))
    return float(np.sqrt(np.average((x - np.average(x, weights=weights)) ** 2, weights=weights)))


def step_at(shape: Shape, x: float) -> float:
    """Return by how much the shape jumps at an edge. That is negative at an upper end."""
    below, above = shape(x + np.array([-1e-9, 1e-9]))
    return float(above - below)


@lru_cache(maxsize=32)
def breaks_of(shape: Shape) -> FloatArray:
    """The few edges at which a shape jumps by a fair share of its height nearby."""
    below, above = shape(shape.edges + np.array([[-1e-9], [1e-9]]))
    nearby = _power_within(shape, 0.5)
    size = np.abs(above - below) / (nearby + 1e-3 * nearby.max())
    largest = np.argsort(-size, kind="stable")[:8]
    return shape.edges[largest[size[largest] > 0.02]]


def _power_below(shape: Shape) -> FloatArray:
    _, x, weights = panel_rule(shape.edges, 2)
    return np.append(0, np.cumsum(np.abs(shape(x) * weights).sum(axis=1)))


def _power_within(shape: Shape, distance: float) -> FloatArray:
    """Return the power within some distance of each edge."""
    ends = np.interp(shape.edges + np.array([[-distance], [distance]]), shape.edges, _power_below(shape))
    return ends[1] - ends[0]


def jumps_of(function: Function, x: FloatArray, values: FloatArray, rounds: int = 3) -> FloatArray:
    """Just below each jump of a function, given its `values` at the ascending x. A round gains two digits."""
    change = np.abs(np.diff(values))
    sudden = (change[1:-1] > 1e-5 * values.max()) & (change[1:-1] > 4 * (change[:-2] + change[2:]))
    cells = 1 + np.nonzero(sudden)[0]
    cells = np.sort(cells[np.argsort(-change[cells], kind="stable")[:MOST_JUMPS]])
    low = x[cells]
    width = x[cells + 1] - x[cells]
    for _ in range(rounds if cells.size else 0):  # few calls, since a user's function may be slow
        width = width / 100
        parts = function(low[:, None] + width[:, None] * np.arange(101))
        low = low + width * np.abs(np.diff(parts)).argmax(axis=1)
    return low


@dataclass(frozen=True, eq=False)
class LazyShape:
    """A shape that is sampled when a solver first needs it, and then shared by every rescaled copy."""

    function: Function
    knots: FloatArray
    open_ends: tuple[float, ...]

    @cached_property
    def sampled(self) -> Shape:
        return sample_shape(self.function, self.knots, self.open_ends)


@lru_cache(maxsize=32)
def spikes_of(shape: Shape) -> FloatArray:
    """The few x at which a fair share of the power nearby lies within a hundredth of an e-fold."""
    edges = shape.edges
    total = _power_below(shape)
    near = _power_within(shape, 0.01)
    far = _power_within(shape, 0.5)
    left = np.where((near > 0.1 * far) & (near > 1e-6 * total[-1]), near, 0)
    found = list[float]()
    while left.any() and len(found) < 4:
        own = np.abs(edges - edges[left.argmax()]) < 0.04
        found.append(float(np.interp(total[own][[0, -1]].mean(), total[own], edges[own])))
        left[own] = 0
    return np.array(found)
