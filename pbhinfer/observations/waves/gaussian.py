"""Waves that a Gaussian field induces during radiation domination (Kohri & Terada, arXiv:1804.08577).

Omega(k) = Int du dv T(u, v) P(k u) P(k v),  over |u - v| < 1 < u + v
"""

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray, gauss, ragged_range
from pbhinfer.spectra.shapes import Shape, breaks_of, spikes_of

RESONANCE = 3**0.5  # the kernel is log-singular at this u + v
GRADED = np.array([0.0, *(side * 4.0**-n for n in range(1, 11) for side in (-1, 1))])  # edges around it
REACH = (-30.0, 100.0)  # of ln v
OUTER, INNER = 5, 5  # nodes in a panel
NEGLIGIBLE = 1e-8  # of the largest, at which a node of v is dropped
BLOCK = 1500  # nodes of v at a time, which stay in the processor's cache
# Where the limits of the inner integral change form, or meet the resonance, and on to where T is a power law.
_V_EDGES = np.concatenate(
    [
        np.log([0.5, (RESONANCE - 1) / 2]),
        np.log(RESONANCE / 2) + np.array([-0.25, -0.04, 0, 0.04, 0.25]),
        [-1.5, 0.6],
    ]
)
_V_EDGES = np.concatenate([_V_EDGES, np.arange(-2.2, REACH[0], -1), np.arange(1.2, REACH[1], 1)])
_ABOUT_A_SPIKE = np.append(GRADED[:1], GRADED[3:11])
_S_EDGES = np.array(
    [-0.15, 0, 0.15]
)  # about the resonance; the two panels at it crowd their nodes towards it


def kernel(u: FloatArray, v: FloatArray, s: FloatArray) -> FloatArray:
    """T(u, v), given s = u - v apart because it cancels at large v. With y = (u^2 + v^2 - 3) / (2 u v),

    T = (3/4) [(1 - s^2) ((u + v)^2 - 1) / (4 u v)]^2 (y / (u v))^2
        {[y ln|(1 + y) / (1 - y)| - 2]^2 + pi^2 y^2 Theta(u + v - sqrt 3)}
    """
    inverse = 0.25 / (u * v)
    total = (u + v) ** 2 - 3
    s2 = s * s
    y = (total + s2 - 3) * inverse
    bracket = y * np.log(np.maximum(np.abs(total), 1e-16) / (3 - s2)) - 2
    if (far := y < -100).any():  # at small v the bracket cancels to 2 / (3 y^2), so its series takes over
        bracket[far] = (2 / 3 + 0.4 / y[far] ** 2) / y[far] ** 2
    braces = bracket**2 + (np.pi * y) ** 2 * (total > 0)
    return 12 * ((1 - s2) * (total + 2) * inverse * inverse * y) ** 2 * braces


def _panels(owner: IntArray, edges: FloatArray, span: float) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each panel's owner, start and width, given edges in any order within `span` of zero."""
    order = np.argsort(edges + 2 * span * owner)
    owner = owner[order]
    edges = edges[order]
    real = np.nonzero((owner[1:] == owner[:-1]) & (edges[1:] > edges[:-1]))[0]
    return owner[real], edges[real], edges[real + 1] - edges[real]


def _outer_nodes(shape: Shape, other: Shape, x: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the wave, v and weight P(k v) dv of each node that counts. P(k u) is of the other shape."""
    sudden = np.append(breaks_of(other), spikes_of(other)[:, None] + _ABOUT_A_SPIKE)
    own = shape.edges - x[:, None]
    u = np.exp(np.clip(sudden - x[:, None], *REACH))
    with np.errstate(
        all="ignore"
    ):  # where a jump of P(k u) meets a limit of the inner integral, or the resonance
        met = np.log(np.hstack([u - 1, 1 - u, RESONANCE - u, u]))
    edges = np.hstack(
        [own, np.broadcast_to(_V_EDGES, (x.size, _V_EDGES.size)), np.nan_to_num(met, nan=-np.inf)]
    )
    inside = (edges >= np.maximum(own[:, :1], REACH[0])) & (edges <= np.minimum(own[:, -1:], REACH[1]))
    wave, start, width = _panels(np.nonzero(inside)[0], edges[inside], 128.0)
    nodes, weights = gauss(OUTER)
    ln_v = (start[:, None] + width[:, None] * nodes).ravel()
    wave = np.repeat(wave, OUTER)
    v = np.exp(ln_v)
    at = ln_v + x[wave]
    power = shape(at)
    step = (width[:, None] * weights).ravel()
    # The most that a node could give: T falls as the cube of v or 1 / v, and P(k u) is no more than its top.
    tops = np.abs(other(other.edges[:-1, None] + np.diff(other.edges)[:, None] * [0.02, 0.5, 0.98])).max(
        axis=1
    )
    ends = np.log([np.maximum(v, 1 - v), v + 1]) + x[wave]
    first, last = np.clip(np.searchsorted(other.edges, ends) - 1, 0, tops.size - 1)
    running = np.append(0, np.cumsum(tops))
    reach = np.minimum(running[last + 1] - running[first] + 1e-15 * running[-1], tops.max())
    bound = np.abs(power) * step * np.minimum(v, 1 / v) ** 3 * reach * (ends[0] < other.edges[-1])
    largest = np.zeros(x.size)
    np.maximum.at(largest, wave, bound)
    counts = bound > NEGLIGIBLE * largest[wave]
    return wave[counts], v[counts], (power * step * v)[counts]


def _inner(shape: Shape, x: FloatArray, v: FloatArray) -> FloatArray:
    """Int du T P(k u) over u > v, for each pair of x and v."""
    low = np.maximum(1 - 2 * v, 0)
    singular = RESONANCE - 2 * v
    every = np.arange(v.size)
    first, last = (np.searchsorted(shape.edges, np.log(v + s) + x) for s in (low, 1))
    edge, node = ragged_range(first, last - first)
    near = np.nonzero((singular > -0.15) & (singular < 1.1))[0]
    owner = np.concatenate([every, every, node, np.repeat(near, _S_EDGES.size)])
    edges = [
        low,
        np.ones(v.size),
        np.exp(shape.edges[edge] - x[node]) - v[node],
        (singular[near, None] + _S_EDGES).ravel(),
    ]
    owner, start, width = _panels(owner, np.clip(np.concatenate(edges), low[owner], 1), 1.0)
    start, width, owner = _towards(singular[owner], start, width, owner)
    nodes, weights = gauss(INNER)
    s = start + width * nodes[:, None]
    at = v[owner]
    values = kernel(at + s, at, s) * shape(np.log(at + s) + x[owner])
    return np.bincount(owner, (weights @ values) * np.abs(width), v.size)


def _towards(
    singular: FloatArray, start: FloatArray, width: FloatArray, owner: IntArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Divide each panel that is much wider than its distance from the singularity, in steps of a sixth."""
    before = start + width / 2 < singular
    end = np.where(before, start + width, start)
    width = np.where(before, -width, width)
    gap = np.maximum(np.abs(end - singular) / np.abs(width), 1e-4)
    cuts = np.ceil(np.log(np.minimum(gap * 4, 1)) / np.log(1 / 6)).astype(int)
    level, panel = ragged_range(np.zeros_like(cuts), cuts + 1)
    outer = 6.0**-level
    inner = np.where(level == cuts[panel], 0, outer / 6)
    return end[panel] + width[panel] * inner, width[panel] * (outer - inner), owner[panel]


def _half(shape: Shape, other: Shape, x: FloatArray) -> FloatArray:
    """The integral over v < u, with P(k v) of one shape and P(k u) of the other."""
    flat = np.ravel(x)
    omega = np.zeros(np.size(x))
    for start in range(0, flat.size, size := max(200_000 // shape.edges.size, 1)):
        part = flat[start : start + size]
        wave, v, weight = _outer_nodes(shape, other, part)
        for rows in (slice(first, first + BLOCK) for first in range(0, v.size, BLOCK)):
            values = weight[rows] * _inner(other, part[wave[rows]], v[rows])
            omega[start : start + size] += np.bincount(wave[rows], values, part.size)
    return np.maximum(omega, 0).reshape(np.shape(x))


def radiation_era(shape: Shape, x: FloatArray, other: Shape | None = None) -> FloatArray:
    """Omega / amplitude^2 at each ln(k / k_*). With an `other` shape, one factor of P is that."""
    return 2 * _half(shape, shape, x) if other is None else _half(shape, other, x) + _half(other, shape, x)
