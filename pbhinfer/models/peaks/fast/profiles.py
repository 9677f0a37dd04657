"""Profiles as polynomials in u = (r Xi / R_s)^2. Radii are in units of R_s / Xi, where the filter ends.

Arrays of peaks are (width, smoothing scale), since numpy is quickest along a long last axis.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, clipped
from pbhinfer.models.peaks.collapse import RADIAL_NODES, Thresholds, heights_that_collapse, radial_rule

STEP = 0.1  # in ln r, of the table that brackets r_m; one Newton step then gives it to 1e-4


@cache
def _derivatives(terms: int) -> FloatArray:
    """What D^0 to D^3 do to each power of u."""
    return (2.0 * np.arange(terms)) ** np.arange(4)[:, None]


@cache
def _at_radii(terms: int, count: int, order: int) -> FloatArray:
    """Return the matrix from coefficients to D^order g at the table's radii, which end at 1."""
    return np.exp(2 * STEP * np.arange(1 - count, 1)[:, None] * np.arange(terms)) * _derivatives(terms)[order]


@cache
def _inside(terms: int, count: int) -> FloatArray:
    """Return the matrix from the terms at r_m to g, and then D g, at the radii of the average and at r_m."""
    powers = np.append(radial_rule(count)[0], 1.0)[:, None] ** (2 * np.arange(terms))
    return np.vstack([powers, powers * _derivatives(terms)[1]])


def _terms(coefficients: FloatArray, ln_r: FloatArray) -> FloatArray:
    """Return each coefficient times its power of u, as (power, *peaks)."""
    u = np.exp(2 * ln_r)
    terms = np.empty((len(coefficients), *np.broadcast_shapes(u.shape, coefficients.shape[1:])))
    terms[0] = 1
    for lower, higher in pairwise(terms):
        np.multiply(lower, u, out=higher)
    terms *= coefficients
    return terms


def _times(matrix: FloatArray, terms: FloatArray) -> FloatArray:
    return (matrix @ terms.reshape(len(terms), -1)).reshape(len(matrix), *terms.shape[1:])


def _ease(slope: FloatArray, third: FloatArray, by_shape: bool) -> FloatArray:
    """1 / mu_th of a Gaussian field to about 1%, from D g and D^3 g at r_m. It only steers the quadrature."""
    depth = np.maximum(-slope, 1e-30)
    sharpness = np.maximum(third, 0) / depth
    share = clipped(0.473 + 0.033 * sharpness, 0.56, 0.68)
    return depth / (np.minimum(share, 0.37 + 0.07 * sharpness) if by_shape else share)


class Survey(NamedTuple):
    """The peaks whose compaction has a maximum at a radius of the table, as (radius, smoothing scale).

    Attributes:
        innermost: Whether the peak has no maximum further in, so that this one is its r_m.
    """

    t: FloatArray
    ease: FloatArray
    innermost: BoolArray


class PolynomialProfiles:
    """psi_1 and h, as (power of u, smoothing scale). It also serves as a `ProfileTable`.

    Args:
        smallest, largest: The ln r below which no peak has its maximum, and up to which the polynomials hold.

    Attributes:
        least_width: For each scale, the t below which the filter removes a peak, or inf if it removes all.
    """

    def __init__(self, psi: FloatArray, h: FloatArray, smallest: float, largest: float) -> None:
        self._psi = psi
        self._h = h
        self._smallest = smallest
        self._largest = largest
        self.ln_r = np.array([smallest - 2.5, largest])
        matrix = _at_radii(len(psi), max(int(-smallest / STEP), 0) + 2, 2)
        self._a, self._b = a, b = matrix @ psi, matrix @ h
        # D^2 g = a + t b starts negative. Where b is positive, it has turned for every t above -a / b.
        self._roots = np.where(b > 0, a / -np.maximum(b, 1e-200), np.inf)
        self._turned = turned = self._roots.copy()
        for inner, outer in pairwise(turned):
            np.minimum(inner, outer, out=outer)
        self.least_width = turned[-1]

    def take(self, rows: IntArray) -> "PolynomialProfiles":
        return PolynomialProfiles(self._psi[:, rows], self._h[:, rows], self._smallest, self._largest)

    def survey(self, by_shape: bool) -> Survey:
        """Every peak that has a maximum of its compaction function at one of the table's radii."""
        terms = len(self._psi)
        count = len(self._a)
        matrix = np.vstack([_at_radii(terms, count, 1), _at_radii(terms, count, 3)]).astype(np.float32)
        t = np.minimum(self._roots, 1e3).astype(np.float32)
        psi, h = ((matrix @ part.astype(np.float32)).reshape(2, count, -1) for part in (self._psi, self._h))
        h *= t
        h += psi
        return Survey(t, _ease(h[0], h[1], by_shape) * (self._roots < 1e3), self._roots <= self._turned)

    def _near_maximum(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The peaks' coefficients, and their ln r_m from the table alone."""
        count, rows = self._a.shape
        cell = clipped((self._turned[:, None] > t).view(np.uint8).sum(axis=0, dtype=np.uint8), 1, count - 1)
        index = cell.astype(np.intp) * rows + np.arange(rows)
        inner, outer = (self._a.take(i) + t * self._b.take(i) for i in (index - rows, index))
        share = clipped(inner / np.minimum(inner - outer, -1e-200), 0, 1)
        coefficients = t * self._h[:, None]
        coefficients += self._psi[:, None]
        return coefficients, STEP * (share + cell - count)

    def _maximum(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        coefficients, ln_r = self._near_maximum(t)
        bend, rate = _times(_derivatives(len(coefficients))[2:], _terms(coefficients, ln_r))
        return coefficients, np.minimum(ln_r - clipped(bend / np.maximum(rate, 1e-200), -STEP, STEP), 0)

    def ease(self, t: FloatArray, by_shape: bool) -> FloatArray:
        """Return roughly 1 / mu_th. The slope has a least value at r_m, so a rough r_m serves."""
        terms = _terms(*self._near_maximum(t))
        slope, third = _times(_derivatives(len(terms))[1::2], terms)
        return _ease(slope, third, by_shape)

    def thresholds(self, t: FloatArray, threshold: FloatArray, resolution: float) -> Thresholds:
        """Return the thresholds of a Gaussian field, by the paper's rule."""
        coefficients, ln_r_m = self._maximum(t)
        count = round((RADIAL_NODES - 1) * resolution)
        values = _times(_inside(len(coefficients), count), _terms(coefficients, ln_r_m))
        g = values[: count + 1]
        slope = values[count + 1 :]
        weights = radial_rule(count)[1]
        found = t >= self.least_width
        return Thresholds(ln_r_m, *heights_that_collapse(g, slope, found, weights, threshold, 0.004))

    def innermost_maximum(self, row: IntArray, t: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return ln r_m and whether there is one, as `Profiles` does. `row` must be every scale in order."""
        return self._maximum(t.T)[1].T, t >= self.least_width[:, None]

    def _at(self, row: IntArray, t: FloatArray, ln_r: FloatArray, count: int) -> FloatArray:
        coefficients = self._h.take(row, axis=1) * t
        coefficients += self._psi.take(row, axis=1)
        if ln_r.ndim >= coefficients.ndim:
            coefficients = coefficients[:, None]
        terms = _terms(coefficients, np.minimum(ln_r, self._largest))
        return _times(_derivatives(len(terms))[:count], terms)

    def evaluate(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> tuple[FloatArray, FloatArray]:
        g, slope = self._at(row, t, ln_r, 2)
        return g, slope

    def derivatives(self, row: IntArray, t: FloatArray, ln_r: FloatArray) -> list[FloatArray]:
        return list(self._at(row, t, ln_r, 4))
