"""What local non-Gaussianity adds to the induced waves (Adshead, Lozanov & Weiner, arXiv:2105.01659).

For R = g + F (g^2 - <g^2>), and a spectrum of g with the amplitude A,

    Omega = A^2 gaussian + A^3 F^2 (hybrid + C + Z) + A^4 F^4 (reducible + planar + nonplanar)

With k = 1, p(q) = P(q k) / (4 pi q^3) and <q1, q2> = Re J(q1) . conj J(q2), each term is 16 pi / 3 times an
integral of one p for each momentum:

    hybrid     4 <a+b, a+b>    over a + b + c = k
    Z          8 <a, a+b>      likewise
    reducible  4 <a+b, a+b>    over a + b + c + d = k
    nonplanar  8 <a+b, a+c>    likewise
    C          8 <a, a+c>      over a + b = k, and any c
    planar    16 <a+c, a+d>    over a + b = k, and any c and d

They are summed over fixed quasi-random points. The length of each momentum is drawn from P itself, and the
angles from the triangles that close the sum, so a narrow spectrum is no harder than a broad one. Hybrid and
reducible are also the Gaussian integral with the spectrum of g^2, which is more accurate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, clipped, panel_rule, ragged_range
from pbhinfer.spectra.shapes import Shape

TERMS = ("hybrid", "C", "Z", "reducible", "planar", "nonplanar")
NORMALISATION = 16 * np.pi / 3
SCATTER, MOST_REFINED = 0.004, 4  # of a term, over its order; and the most points, over the usual number
BLOCK = 4096  # points at a time


class Power(NamedTuple):
    """A spectrum as the integral of P over each cell, between ascending values of ln k."""

    edges: FloatArray
    cells: FloatArray
    guide: FloatArray | None = None  # cells from which to draw, in place of its own


class _Vector(NamedTuple):
    x: FloatArray
    y: FloatArray
    z: FloatArray

    def plus(self, other: "_Vector", sign: float = 1.0) -> "_Vector":
        return _Vector(*(one + sign * two for one, two in zip(self, other, strict=True)))


def _resonance(over: FloatArray, softening: float) -> tuple[FloatArray, FloatArray]:
    """|over| and Theta(over), both rounded off within `softening` of zero and exact beyond it.

    Theta must vanish exactly below the resonance, since its factor grows without bound for long modes.
    The logarithm of the first keeps its mean.
    """
    if not softening:
        return np.abs(over) + 1e-15, over > 0
    s = clipped(over / softening, -1, 1)
    return np.maximum(np.abs(over), softening) * np.exp(1.5 * (s * s - 1)), 0.5 + s * (0.75 - 0.25 * s * s)


def _source(q: _Vector, softening: float, real_only: bool = False) -> FloatArray:
    """J(q), as its two parts times the real and the imaginary part of (q_x + i q_y)^2. With v = |q|,
    u = |k - q| and w = u^2 + v^2 - 3, those two parts are 3 w / (8 sqrt 2 u^3 v^3) times

        -4 u v + w ln|(3 - (u + v)^2) / (3 - (u - v)^2)|   and   pi w Theta(u + v - sqrt 3)
    """
    across = q.x * q.x + q.y * q.y
    v2 = across + q.z * q.z
    u2 = across + (1 - q.z) ** 2
    product = np.sqrt(u2 * v2) + 1e-30
    w = u2 + v2 - 3
    over = w + 2 * product
    under = 3 - (1 - 2 * q.z) ** 2 / (over + 3)  # 3 - (u - v)^2, without the cancellation
    size, above = _resonance(over, softening)
    ratio = np.maximum(2 * product / np.minimum(w, -1e-9), -1)
    series = 4 * product * ratio * ratio * (1 / 3 + ratio * ratio / 5)
    bracket = np.where(ratio > -0.03, series, w * np.log(size / under) - 4 * product)
    factor = 3 / (8 * 2**0.5) * w / (product * product * product)
    parts = np.array([bracket * factor, np.pi * w * factor * above])
    return parts[:, None] * np.array([q.x * q.x - q.y * q.y, *([] if real_only else [2 * q.x * q.y])])


def _product(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.einsum("ijn,ijn->n", one, other)


def _pairings(a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
    """4 times the sum of the squares of three sources, and 8 times the sum of their products."""
    squares = _product(a, a) + _product(b, b) + _product(c, c)
    return np.array([4 * squares, 8 * (_product(a, b + c) + _product(b, c))])


class _Lengths:
    """Draws lengths, in units of k, from where P could count at this k."""

    def __init__(self, power: Power, ln_k: float) -> None:
        self._edges = power.edges - ln_k
        self._cells = power.cells
        x = np.exp(np.clip((self._edges[1:] + self._edges[:-1]) / 2, -60, 60))
        guide = power.cells if power.guide is None else power.guide
        nearness = np.minimum(x, 1 / x)
        parts = guide * np.array([np.minimum(1, x**-1.2), nearness**1.5, nearness**6])
        long, peak, near = parts / (parts.sum(axis=1, keepdims=True) + 1e-300)
        # A far higher peak would crowd out the modes near k itself, so those then get a share of their own.
        crowded_out = (1 - np.minimum(peak, near).sum()) ** 4
        self._density = long + peak + crowded_out * near + 1e-300
        self._total = np.append(0, np.cumsum(self._density))
        self._per_draw = self._cells / self._density * self._total[-1]
        self._places = np.arange(self._total.size, dtype=float)

    def _below(self, length: FloatArray) -> FloatArray:
        return np.interp(np.log(length + 1e-300), self._edges, self._total)

    def draw(
        self, share: FloatArray, low: FloatArray | None = None, high: FloatArray | None = None
    ) -> FloatArray:
        """Lengths, between any bounds, and their weights P d ln q."""
        start = 0.0 if low is None else self._below(low)
        span = (self._total[-1] if high is None else self._below(high)) - start
        place = np.minimum(
            np.interp(start + share * span, self._total, self._places), self._places[-1] - 1e-9
        )
        cell = place.astype(np.intp)
        ln_length = self._edges.take(cell) + (place - cell) * np.diff(self._edges).take(cell)
        return np.array([np.exp(ln_length), self._per_draw.take(cell) * span / self._total[-1]])


def _side(base: FloatArray | float, length: FloatArray, other: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the parts of a triangle's side `length` that lie along and across its `base`."""
    along = (base + (length - other) * (length + other) / base) / 2
    return along, np.sqrt(np.maximum((length - along) * (length + along), 0))


def _split(q: _Vector, size: FloatArray, length: FloatArray, other: FloatArray, turn: FloatArray) -> _Vector:
    """Return one of two momenta that add up to q, which has y = 0.

    `turn` is the cosine and the sine of its azimuth.
    """
    along, across = _side(size, length, other)
    along = along / size
    aside = across * turn[0] / size
    return _Vector(along * q.x + aside * q.z, across * turn[1], along * q.z - aside * q.x)


def _on_k(length: FloatArray, other: FloatArray) -> _Vector:
    along, across = _side(1.0, length, other)
    return _Vector(across, np.zeros(along.size), along)


def _between(low: FloatArray, high: FloatArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    span = np.maximum(high - low, 0)
    return np.maximum(low + span * share, 1e-30), span


class _Points(NamedTuple):
    shares: FloatArray
    turns: FloatArray  # cosine and sine of 2 pi times each share


@cache
def _blocks(count: int) -> list[_Points]:
    from scipy.stats import qmc

    parts = np.split(qmc.Sobol(8, seed=1).random(count).T, max(count // BLOCK, 1), axis=1)
    return [
        _Points(s.copy(), np.stack([np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)], axis=1)) for s in parts
    ]


def _three(lengths: _Lengths, points: _Points, softening: float) -> FloatArray:
    """hybrid and Z"""
    share = points.shares
    a, wa = lengths.draw(share[2])
    b, wb = lengths.draw(share[3])
    c, wc = lengths.draw(share[0], np.maximum(np.maximum(a, b), 1 - a - b), a + b + 1)
    s, span = _between(np.maximum(np.abs(a - b), np.abs(1 - c)), np.minimum(a + b, 1 + c), share[1])
    q = _on_k(s, c)
    first = _split(q, s, a, b, points.turns[4])
    total, one, two = (_source(vector, softening) for vector in (q, first, q.plus(first, -1)))
    weight = wa * wb * wc * span / (a * b * c) * (2 * np.pi) ** 2 / (4 * np.pi) ** 3
    # The three momenta are alike, and J(a + b) = J(c). So c is taken as the longest, in each of its roles.
    return _pairings(total, one, two) @ weight


def _four(lengths: _Lengths, points: _Points, softening: float) -> FloatArray:
    """reducible and nonplanar"""
    share = points.shares
    (a, wa), (b, wb), (c, wc) = (lengths.draw(share[n]) for n in (2, 3, 4))
    d, wd = lengths.draw(share[5], np.maximum(np.maximum(a, b), np.maximum(c, 1 - a - b - c)), a + b + c + 1)
    low = np.maximum(np.abs(a - b), np.maximum(np.abs(c - d) - 1, 1 - c - d))
    s, span = _between(low, np.minimum(a + b, c + d + 1), share[0])
    t, other_span = _between(np.maximum(np.abs(c - d), np.abs(s - 1)), np.minimum(c + d, s + 1), share[1])
    q = _on_k(s, t)
    left = _Vector(-q.x, q.y, 1 - q.z)
    first = _split(q, s, a, b, points.turns[6])
    third = _split(left, t, c, d, points.turns[7])
    total, one, two = (
        _source(v, softening) for v in (q, first.plus(third), first.plus(left).plus(third, -1))
    )
    weight = wa * wb * wc * wd * span * other_span / (a * b * c * d) * (2 * np.pi) ** 3 / (4 * np.pi) ** 4
    return 4 / 3 * _pairings(total, one, two) @ weight


def _two(lengths: _Lengths, points: _Points, softening: float) -> FloatArray:
    """C and planar"""
    share = points.shares
    a, wa = lengths.draw(share[0])
    b, wb = lengths.draw(share[1], np.maximum(a, 1 - a), 1 + a)  # the longer of the two
    q = _on_k(a, b)
    shifted = []
    for n in (2, 5):
        c, wc = lengths.draw(share[n])
        z = 2 * share[n + 1] - 1
        across = c * np.sqrt(1 - z * z)
        step = _Vector(across * points.turns[n + 2, 0], across * points.turns[n + 2, 1], c * z)
        turned = _Vector(-step.y, step.x, -step.z)  # J of a long step alone then cancels
        both = (_source(q.plus(one), softening, real_only=True) for one in (step, turned))
        shifted.append(np.add(*both) * (wc / 2))
    weight = wa * wb / (a * b) * 4 * np.pi / (4 * np.pi) ** 2
    own = _source(q, softening, real_only=True)  # the mean over azimuths leaves no more
    return np.array([4 * _product(own, shifted[0] + shifted[1]), 16 * _product(*shifted)]) @ weight


def six_terms(
    power: Power, ln_k: FloatArray, count: int, softening: float = 0.0, refine: bool = False
) -> FloatArray:
    """`TERMS`, as (term, wave), for the spectrum as it is given.

    Args:
        count: Of points, a power of two. Each term gets a share that suits its scatter.
        softening: Rounds the resonance off, so that few points still give a smooth function of the spectrum.
        refine: Take more points for any pair of terms whose blocks scatter by more than SCATTER.
    """
    found = np.zeros((len(TERMS), ln_k.size))
    sizes = {_three: count, _two: count // 2, _four: max(count // 4, min(count // 2, BLOCK))}
    for out, at in zip(found.T, ln_k.tolist(), strict=True):
        lengths = _Lengths(power, at)
        sums = {}
        for terms, size in sizes.items():
            sums[terms] = [terms(lengths, points, softening) for points in _blocks(size)]
            out[_PLACES[terms]] = np.sum(sums[terms], axis=0) / size
        orders = np.abs(np.repeat(out.reshape(2, 3).sum(axis=1), 3))
        for terms, size in sizes.items() if refine else ():
            blocks = sums[terms]
            places = _PLACES[terms]
            while size < MOST_REFINED * count and np.any(_scatter(blocks) > SCATTER * orders[places]):
                size *= 2
                blocks += [terms(lengths, points, softening) for points in _blocks(size)[len(blocks) :]]
            out[places] = np.sum(blocks, axis=0) / size
    return found * NORMALISATION


_PLACES = {_three: [0, 2], _two: [1, 4], _four: [3, 5]}  # in TERMS


def _scatter(blocks: list[FloatArray]) -> FloatArray:
    """The standard error of the mean of the blocks' sums. It overstates that of quasi-random points."""
    return np.std(blocks, axis=0, ddof=1) / np.sqrt(len(blocks)) / BLOCK


def power_of(shape: Shape) -> Power:
    """Return a shape's power in cells of at most 1/64 e-fold."""
    own = shape.edges
    parts = np.maximum(np.ceil(np.diff(own) * 64), 16 if own.size < 30 else 1).astype(int)
    step, panel = ragged_range(np.zeros_like(parts), parts)
    edges = np.append(own[panel] + np.diff(own)[panel] * step / parts[panel], own[-1])
    edges = np.unique(np.clip(edges, -150, 150))
    _, x, weights = panel_rule(edges, 2)
    return Power(edges, np.maximum((shape(x) * weights).sum(axis=1), 0))


def squared_field(power: Power, ln_k: FloatArray) -> FloatArray:
    """Half the spectrum of g^2: (1/2) Int du dv P(k u) P(k v) / (u v)^2, over |u - v| < 1 < u + v."""
    middle = (power.edges[1:] + power.edges[:-1]) / 2
    per_length = power.cells * np.exp(middle[0] - middle)
    above = np.append(np.cumsum(per_length[::-1])[::-1], 0)
    counts = power.cells > 1e-9 * power.cells.max()
    short = np.exp(middle[counts] - middle[0])
    k = np.exp(ln_k - middle[0])[:, None]
    low, high = (
        np.interp(np.log(u), power.edges - middle[0], above)
        for u in (np.maximum(short, k - short), k + short)
    )
    shell = np.minimum(k, 2 * short) / (k + short)  # the e-folds that the longer momentum may span, if few
    if (thin := shell < 1e-7).any():  # the difference then cancels
        at = np.log((k + short)[thin])
        low[thin] = shell[thin] * np.interp(at, middle - middle[0], per_length / np.diff(power.edges), 0, 0)
        high[thin] = 0
    return k[:, 0] ** 2 * ((low - high) @ per_length[counts])
