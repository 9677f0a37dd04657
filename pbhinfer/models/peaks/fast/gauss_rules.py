"""Gauss rules for a Gaussian that is cut off on its left, as the filter cuts off the widths of peaks."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, clipped, gauss

CUTS = (-5.0, 8.0)  # in sigmas: no cut at all, and an exponential tail
STEPS = 650
WIDEST = 0.7  # the largest sigma


class Rule(NamedTuple):
    """A Gauss rule for each of many integrals. Its arrays are (node, integral).

    Attributes:
        weights: For the integrand itself, with the Gaussian divided out.
        last: Their factors that give the two highest terms of the integrand's series about the Gaussian.
    """

    nodes: FloatArray
    weights: FloatArray
    last: FloatArray


@cache
def _table(count: int) -> tuple[FloatArray, FloatArray]:
    """Return the rule for each cut, from Stieltjes' recurrence. Nodes are measured from the cut."""
    cut = np.linspace(*CUTS, STEPS + 1)[:, None]
    s, ds = gauss(120)
    span = np.sqrt(np.maximum(cut, 0) ** 2 + 140) - cut
    s = span * s
    mass = span * ds * np.exp(-s * (s / 2 + cut))
    total = mass.sum(axis=1, keepdims=True)
    jacobi = np.zeros((STEPS + 1, count, count))
    before = 0 * s
    now = np.sqrt(mass / total)
    link = 0 * cut
    for n in range(count):
        jacobi[:, n, n] = centre = np.sum(s * now * now, axis=1)
        after = (s - centre[:, None]) * now - link * before
        link = np.linalg.norm(after, axis=1, keepdims=True)
        before = now
        now = after / link
        if n + 1 < count:
            jacobi[:, n + 1, n] = link[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    weights = total * vectors[:, 0] ** 2 * np.exp(nodes * (nodes / 2 + cut))
    table = np.hstack([nodes, weights, *(vectors[:, n] / vectors[:, 0] for n in (-2, -1))]).T
    return np.ascontiguousarray(table[:, :-1]), np.diff(table)


def fitted_rule(start: FloatArray, x: FloatArray, ln_y: FloatArray, count: int) -> Rule:
    """Return rules for integrals from `start` upwards, given ln of each integrand at three ascending x."""
    gaps = np.maximum(np.diff(x, axis=0), 1e-9)
    left, right = np.diff(ln_y, axis=0) / gaps
    span = gaps[0] + gaps[1]
    bend = clipped(2 * (left - right) / span, WIDEST**-2, 1e8)
    fall = clipped(bend * (start - x[0] - span / 2) - (ln_y[2] - ln_y[0]) / span, -8 * bend, 1e5)
    sigma = np.maximum(bend, (np.maximum(fall, 0) / CUTS[1]) ** 2) ** -0.5
    cut = fall * sigma
    start = start + sigma * np.maximum(CUTS[0] - cut, 0)
    position = clipped((cut - CUTS[0]) * (STEPS / (CUTS[1] - CUTS[0])), 0, STEPS - 1e-6)
    cell = position.astype(np.intp)
    values, slopes = _table(count)
    found = slopes.take(cell, axis=1) * (position - cell)
    found += values.take(cell, axis=1)
    found = found.reshape(4, count, -1)
    return Rule(start + sigma * found[0], sigma * found[1], found[2:])
