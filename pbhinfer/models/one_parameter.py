"""Mass functions of methods in which the mass rises with a single variable."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pbhinfer.abundance.distribution import Cells, Cumulative, accumulate
from pbhinfer.base.numerics import TINY, FloatArray, exponential_pieces
from pbhinfer.models.solver import Solution

POINTS = 4000
LOW_TAIL = 26.0  # e-folds of the height above threshold that are followed below its typical value
HIGH_TAIL = 110.0  # e-folds by which the Gaussian falls before it is cut; f(M) is then below the floor


@dataclass(frozen=True)
class CurveMasses(Cells):
    """A distribution of x = ln(M / M_k), given by the share of each cell between ascending nodes."""

    tail_slope: float

    @property
    def _ln_density(self) -> FloatArray:
        return np.log(np.maximum(self.shares, TINY) / np.maximum(np.diff(self.x), 1e-14))

    def mode(self) -> FloatArray:
        """The highest maximum. A divergence at the upper end counts only if there is no other."""
        values = self._ln_density
        x = self.centres
        inner = 1 + np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))[0]
        inner = inner[self.shares[inner] > 1e-6 * self.shares.max()]
        if not inner.size:
            return x[[values.argmax()]]
        at = inner[values[inner].argmax()]
        a, b, _ = np.polyfit(x[at - 1 : at + 2] - x[at], values[at - 1 : at + 2], 2)
        return np.array([x[at] - b / (2 * a)])

    def density(self, x: FloatArray) -> FloatArray:
        below = self.tail_slope * np.minimum(x - self.centres[0], 0)
        return np.exp(np.interp(x, self.centres, self._ln_density) + below) * (x <= self.x[-1])

    def cumulative(self) -> Iterator[Cumulative]:
        below = np.exp(self._ln_density[0]) / self.tail_slope
        yield accumulate(self.x, self.shares, below, self.tail_slope)


def from_threshold(nu_th: float, span: float, resolution: float) -> FloatArray:
    """Heights above a Gaussian's threshold, evenly spaced in their logarithm, up to `span` at the most."""
    top = min(span, 2 * HIGH_TAIL / (nu_th + np.sqrt(nu_th**2 + 2 * HIGH_TAIL)))
    return top * np.exp(np.linspace(-LOW_TAIL - 4, 0, round(POINTS * resolution)))


def solution_along(
    variable: FloatArray, x: FloatArray, ln_weight: FloatArray, offset: float, tail_slope: float
) -> Solution:
    """Integrate exp(offset + ln_weight) over `variable`, taking ln_weight as linear between the nodes."""
    top = ln_weight.max()
    cells = exponential_pieces(variable, np.maximum(ln_weight - top, -700))
    total = cells.sum()
    return Solution(float(offset + top + np.log(total)), CurveMasses(x, cells / total, tail_slope))
