"""The integral over the height of a peak, and the mass function (Pi et al., Sec. 3.4).

    M = K M_k (k_* R_s)^2 (mu - mu_th)^gamma
    f(M) = Int d ln R_s  dK  dmu  delta_D(ln M - ln M(mu, K, R_s))  M N Theta(R_s - Xi r_m) / rho_DM

The variable is d = v - v_th, the significance above the threshold, and x stands for ln(M / M_k).
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy.special import roots_jacobi

from pbhinfer.base.numerics import TINY, FloatArray, Real, clipped
from pbhinfer.models.peaks.number_density import ln_height_factor
from pbhinfer.models.peaks.quadrature.widths import Peaks

NODES = 14
DEPTH = 22.0  # heights are followed until the Gaussian has fallen by exp(-DEPTH)
NEGLIGIBLE = 34.0  # e-folds below the largest node, at which a node is dropped from f_tot and its moments
TOP = 0.8  # the mode is fitted where the density is above this share of its maximum
ZOOM = np.linspace(0, 1, 21)
FINE = 401
BLOCK = 12_000  # array elements worked on at a time, which keeps them in the processor's cache


@cache
def _height_rule(count: int, gamma: float) -> tuple[FloatArray, FloatArray]:
    """Nodes s, and four rows of weights for Int_0^1 ds s^gamma (gamma ln s)^m F(s) with m from 0 to 3.

    The nodes crowd towards s = 0, where ln s is singular. One more node there makes a constant F exact.
    """
    nodes, weights = roots_jacobi(count, 0, 2 * gamma + 1)
    nodes = ((nodes + 1) / 2) ** 2
    m = np.arange(4)
    weights = (gamma * np.log(nodes)) ** m[:, None] * weights / 2 ** (2 * gamma + 1)
    exact = (-gamma) ** m * np.array([1, 1, 2, 6]) / (1 + gamma) ** (m + 1)
    return np.append(nodes, 0.0), np.column_stack([weights, exact - weights.sum(axis=1)])


@cache
def _fitted(count: int) -> FloatArray:
    """Return the matrix from values at even steps to their best polynomial at `FINE` steps."""
    given, wanted = (np.vander(np.linspace(-1, 1, size), min(6, count)) for size in (count, FINE))
    return wanted @ np.linalg.pinv(given)


def depth_reached(v_th: FloatArray, fall: FloatArray | float) -> FloatArray:
    """The d at which exp(-v^2 / 2) has fallen by exp(-fall)."""
    return 2 * fall / (v_th + np.sqrt(v_th**2 + 2 * fall))


def ln_mass_unit(peaks: Peaks, coefficient: Real) -> FloatArray:
    """x where mu - mu_th is 1."""
    return np.log(coefficient) + 2 * peaks.ln_radius + peaks.ln_factor


def _blocks(size: int, width: int) -> list[slice]:
    """Even parts of `size` rows, each of about `BLOCK` elements."""
    count = 1 + size * width // BLOCK
    rows = max(math.ceil(size / count), 1)
    return [slice(start, start + rows) for start in range(0, size, rows)]


class PeakMasses:
    """The PBHs of one table of peaks at one amplitude.

    Args:
        depth: Nodes are kept to this many e-folds below the largest.

    Attributes:
        ln_total: ln of their mass density, in units of M_k k_*^3.
        share: The part of it from each node.
    """

    def __init__(
        self,
        peaks: Peaks,
        amplitude: float,
        coefficient: float,
        gamma: float,
        resolution: float,
        high_peak_limit: bool,
        depth: float = NEGLIGIBLE,
    ) -> None:
        v_th = peaks.v_th / np.sqrt(amplitude)
        # x = offset + gamma ln d
        offset = ln_mass_unit(peaks, coefficient) + gamma * np.log(peaks.mu_per_v * amplitude**0.5)
        ln_size = peaks.ln_weight + np.log(peaks.cell) + offset - v_th**2 / 2
        top = ln_size.max()
        keep = ln_size >= top - depth
        self._table = peaks
        self._keep = keep
        self._v_th = v_th[keep]
        self._offset = offset[keep]
        self._x_per_v = peaks.x_per_v[keep]
        self._cell = peaks.cell[keep]
        self._gamma = gamma
        self._high_peak_limit = high_peak_limit
        self._d_ii = (peaks.v_ii - peaks.v_th)[keep] / np.sqrt(amplitude)
        size = np.exp(ln_size[keep] - top)

        nodes, weights = _height_rule(round(NODES * resolution), gamma)
        span = np.minimum(self._d_ii, depth_reached(self._v_th, DEPTH))
        parts = _blocks(span.size, nodes.size)
        sums = np.hstack([weights @ self._integrand(part, nodes[:, None] * span[part]) for part in parts])
        ln_span = np.log(span)
        self._x_span = self._offset + gamma * ln_span
        sums *= size * np.exp((1 + gamma) * ln_span)
        total = max(sums[0].sum(), TINY)
        self.ln_total = float(top + np.log(total))
        self.share = sums[0] / total
        self._size = size / total
        self._sums = sums / total

    @cached_property
    def peaks(self) -> Peaks:
        """The nodes that count at this amplitude."""
        return self._table.take(self._keep)

    def _integrand(self, node: slice | np.ndarray, d: FloatArray) -> FloatArray:
        """The factors of the number density that depend on the height, as (height, node)."""
        v_th = self._v_th[node]
        values = ln_height_factor(self._x_per_v[node], v_th, d)
        np.exp(values, out=values)
        return values if self._high_peak_limit else np.multiply(values, v_th + d, out=values)

    def moments(self) -> FloatArray:
        s0, s1, s2, s3 = self._sums
        mean = np.sum(self._x_span * s0 + s1)
        c = self._x_span - mean
        variance = np.sum(c * (c * s0 + 2 * s1) + s2)
        third = np.sum(c * (c * (c * s0 + 3 * s1) + 3 * s2) + s3)
        return np.array([[mean], [np.sqrt(variance)], [third / variance**1.5]])

    def density_of(self, x: FloatArray, node: slice | np.ndarray) -> FloatArray:
        """The density in x of some of the nodes.

        d = exp((x - offset) / gamma) is a product of two factors, which spares most exponentials.
        """
        gamma = self._gamma
        offset = self._offset[node]
        v_th = self._v_th[node]
        result = np.empty(x.size)
        d_cap = depth_reached(v_th, 600.0)  # spares exp its slow path for underflow
        size = self._size[node] / gamma
        # No node's cut at mu_II starts below this.
        uncut = np.min(
            offset + gamma * np.log(np.minimum(self._d_ii[node], 0.9 * d_cap)) - 2 * self._cell[node]
        )
        for rows in _blocks(x.size, offset.size):
            at = x[rows, None]
            from_x = (at - at[0]) / gamma
            from_node = (at[0] - offset) / gamma
            if np.abs(from_x).max() * (1 + gamma) > 100:  # the factors would overflow
                result[rows] = np.concatenate(
                    [self.density_of(half, node) for half in np.array_split(x[rows], 2)]
                )
                continue
            ln_node = np.minimum(from_node, 250 / (1 + gamma))
            values = self._integrand(node, np.minimum(np.exp(from_x) * np.exp(ln_node), d_cap))
            if at.max() > uncut:
                values *= clipped((self._type_ii_end[node] - at) / (2 * self._cell[node]), 0, 1)
            result[rows] = (
                values @ (size * np.exp((1 + gamma) * ln_node)) * np.exp((1 + gamma) * from_x[:, 0])
            )
        return result

    @cached_property
    def _type_ii_end(self) -> FloatArray:
        """The x at which each node's share of the mass function has fallen to zero.

        A node stands for a cell of R_s, so its cut at mu_II is a ramp across that cell; as steps, the
        cuts would leave a sawtooth. The ramp is shifted so that it keeps the node's total.
        """
        d = np.minimum(self._d_ii, depth_reached(self._v_th, 550.0))
        inner, outer = np.log(self._integrand(slice(None), d * np.array([[0.999], [1]])) + TINY)
        slope = (1 + self._gamma + 1000 * (outer - inner)) / self._gamma
        half = np.abs(slope) * self._cell + 1e-9
        shift = np.sign(slope) * self._cell * (1 + np.log(-np.expm1(-2 * half) / (2 * half)) / half)
        return self._offset + self._gamma * np.log(d) + self._cell - shift

    def heaviest(self, fall: FloatArray) -> FloatArray:
        """The x at which each node's PBHs end, or have become rarer by exp(-fall)."""
        return np.minimum(
            self._offset + self._gamma * np.log(depth_reached(self._v_th, fall)), self._type_ii_end
        )

    def typical(self, node: slice | np.ndarray = slice(None)) -> FloatArray:
        """The mean x of each node."""
        return self._x_span[node] + self._sums[1, node] / np.maximum(self._sums[0, node], TINY)

    def mode(self) -> FloatArray:
        main, node = (np.nonzero(self.share > least * self.share.max())[0] for least in (1e-3, 1e-5))
        typical = self.typical(main)
        step = self._gamma / 2
        x = np.arange(typical.min() - 2 * step, typical.max() + 4 * step, step)
        for nodes in (main, node):  # zoom in on the top, then fit it, so that no ripple can move it
            values = self.density_of(x, nodes)
            best = values.argmax()
            low = np.nonzero(values < TOP * values[best])[0]
            first, last = low[low < best].max(initial=0), low[low > best].min(initial=x.size - 1)
            top = x[first : last + 1]
            values = values[first : last + 1]
            x = top[0] + (top[-1] - top[0]) * ZOOM
        curve = _fitted(top.size) @ np.log(values + TINY)
        best = curve.argmax()
        a, b, c = curve[best - 1 : best + 2] if 0 < best < FINE - 1 else (0.0, 1.0, 0.0)
        return top[:1] + (top[-1] - top[0]) * (best + (a - c) / min(2 * (a - 2 * b + c), -TINY)) / (FINE - 1)
