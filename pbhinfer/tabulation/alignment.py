"""Spectra in a form that changes slowly with their parameters.

Each is moved along ln k and divided by its height. Both are weighted means, since the highest point itself
jumps when two maxima swap. What is left is split into an envelope S and the ratio P / S. The logarithm of S
keeps tails that are many decades down, and the ratio keeps dips and oscillations, where ln P would diverge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, clipped, ragged_range, tame_spline

STEP = 1 / 128  # e-folds
RATE = 6.0  # S is P smoothed with exp(-RATE |ln k|), which is steeper than the usual rise as k^4
DEEPEST = -70.0  # ln(P / height) that stands for zero
PEAK_ERROR, TAIL_ERROR = 2e-5, 1e-2  # in ln P, of a straight line between two knots
SOFTENING = 0.3  # added to P / S under a logarithm


def fallen(power: FloatArray) -> float:
    """Return the P below which a spectrum may end, since it forms no PBHs there that matter."""
    return max(1e-5, 1e-3 * float(power.max()))


class Rows(NamedTuple):
    """One spectrum as a table, which is interpolated log-log."""

    k: FloatArray
    power: FloatArray

    @classmethod
    def of_function(cls, k: FloatArray, power: FloatArray) -> "Rows":
        """A function bends between its values, so wide gaps in k are filled in along a spline.

        If it drops to zero once it has fallen, as at the end of inflation, the table ends there.
        """
        from scipy.interpolate import CubicSpline

        size = np.flatnonzero(power)[-1] + 1
        if size > 3 and power.max() * np.exp(DEEPEST / 2) < power[size - 1] < fallen(power):
            k, power = k[:size], power[:size]
        x = np.log(k)
        parts = np.round(np.diff(np.log(k)) / STEP).clip(1).astype(int)
        step, gap = ragged_range(np.zeros_like(parts), parts)
        at = np.append(x[gap] + np.diff(x)[gap] * step / parts[gap], x[-1])
        if at.size == x.size:
            return cls(k, power)
        y = np.log(np.maximum(power, power.max() * np.exp(DEEPEST)))
        tame = tame_spline(x, y, at)  # it does not ring at a step, but flattens a peak
        return cls(np.exp(at), np.exp(clipped(CubicSpline(x, y)(at), tame - 0.05, tame + 0.05)))

    def ln_power(self, ln_k: FloatArray) -> FloatArray:
        """Return ln P. Beyond the ends it goes on as a power law, so that its neighbours meet no cliff."""
        x, y = np.log(self.k), np.log(np.maximum(self.power, self.power.max() * np.exp(DEEPEST)))
        inner = np.interp([x[0] + 0.5, x[-1] - 0.5], x, y)
        outward = np.minimum((y[[0, -1]] - inner) / 0.5, 0.1)
        beyond = outward[0] * np.maximum(x[0] - ln_k, 0) + outward[1] * np.maximum(ln_k - x[-1], 0)
        return np.maximum(np.interp(ln_k, x, y) + beyond, y.max() + DEEPEST)

    def centre_and_height(self) -> tuple[float, float]:
        """The mean of ln k weighted by P^4, and ln(Int P^5 / Int P^4)."""
        ln_k = np.arange(np.log(self.k[0]), np.log(self.k[-1]), STEP / 4)
        ln_power = self.ln_power(ln_k)
        weight = np.exp(4 * (ln_power - ln_power.max()))
        return np.average(ln_k, weights=weight), np.log(np.average(np.exp(ln_power), weights=weight))


class Aligned(NamedTuple):
    """Some spectra, each as a row of values on common knots.

    Attributes:
        knots: ln k less the shift.
        values: For each spectrum: its shift, ln of its height, and at each knot ln S and then ln(P / S + c).
    """

    knots: FloatArray
    values: FloatArray

    def importance(self) -> FloatArray:
        """Return roughly what an error in each value does to log10 f_tot. The tails count a little too."""
        envelope = np.exp(self.values[:, 2 : 2 + self.knots.size])
        weight = np.gradient(self.knots) * (15 * envelope**2 + 0.003)
        return np.column_stack([np.tile([1.0, 15.0], (len(weight), 1)), weight, weight])

    def compressed(self) -> tuple[FloatArray, FloatArray]:
        """Weights and a basis, with as few terms as will do, whose product is `values`."""
        allowed = _allowed(self.values[:, 2 : 2 + self.knots.size].max(axis=0))
        allowed = np.concatenate([[PEAK_ERROR / 10] * 2, allowed, allowed])
        left, sizes, basis = np.linalg.svd(self.values / allowed, full_matrices=False)
        rest = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / self.values.size)
        count = max(np.count_nonzero(rest > 0.5), 3)
        return left[:, :count] * sizes[:count], basis[:count] * allowed

    def binned(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Places along the knots, and ln of each spectrum's envelope there, averaged over about an e-fold."""
        places = np.arange(self.knots[0], self.knots[-1], 0.5)
        weights = (
            np.exp(-np.minimum(2 * (self.knots[:, None] - places) ** 2, 600))
            * np.gradient(self.knots)[:, None]
        )
        envelope = np.exp(np.minimum(values[:, 2 : 2 + self.knots.size], 100)) @ (
            weights / weights.sum(axis=0)
        )
        return places, values[:, 1:2] + np.log(envelope + 1e-300)


def restored(knots: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ln k and ln P, from one row of `Aligned.values`."""
    ln_envelope = values[2 : 2 + knots.size]
    ratio = np.exp(values[2 + knots.size :]) - SOFTENING
    return knots + values[0], values[1] + ln_envelope + np.log(clipped(ratio, 1e-9, 1e3))


def aligned(spectra: Sequence[Rows], shifted: bool) -> Aligned:
    """Return the spectra on common knots. Without `shifted`, features that stay at one k stay in line."""
    shift, ln_height = np.array([rows.centre_and_height() for rows in spectra]).T
    shift = shift if shifted else np.zeros(shift.size)
    ends = np.log([rows.k[[0, -1]] for rows in spectra]) - shift[:, None]
    x = STEP * np.arange(np.floor(ends.min() / STEP) - 128, np.ceil(ends.max() / STEP) + 129)
    ln_power = np.array([rows.ln_power(x + s) for rows, s in zip(spectra, shift, strict=True)])
    ln_power -= ln_height[:, None]
    ln_envelope = _smoothed(ln_power)
    ratio = np.exp(ln_power - ln_envelope)
    knots = _knots(ln_envelope + np.log(ratio + 0.05), ln_envelope)
    columns = shift, ln_height, ln_envelope[:, knots], np.log(ratio[:, knots] + SOFTENING)
    return Aligned(x[knots], np.column_stack(columns))


def _smoothed(ln_power: FloatArray) -> FloatArray:
    power = np.exp(ln_power)
    rise = np.exp(RATE * STEP * np.arange(1, 2049))
    total = -power
    for source, target in ((power, total), (power[:, ::-1], total[:, ::-1])):
        carried = source[:, :1] / np.expm1(RATE * STEP) * rise[0]
        for start in range(0, source.shape[1], rise.size):  # in pieces, so that the factors stay in range
            part = source[:, start : start + rise.size]
            part = (np.cumsum(part * rise[: part.shape[1]], axis=1) + carried) / rise[: part.shape[1]]
            target[:, start : start + rise.size] += part
            carried = part[:, -1:]
    return np.log(total * np.tanh(RATE * STEP / 2))


def _allowed(ln_envelope: FloatArray) -> FloatArray:
    """The error in ln P that does no harm."""
    return np.minimum(PEAK_ERROR / np.minimum(10 * np.exp(ln_envelope), 1), TAIL_ERROR)


def _knots(ln_power: FloatArray, ln_envelope: FloatArray) -> FloatArray:
    """The nodes that are needed. They crowd where any spectrum bends, and most where it is high."""
    from scipy.ndimage import maximum_filter1d

    allowed = _allowed(ln_envelope)[:, 1:-1]
    density = np.sqrt((np.abs(np.diff(ln_power, 2)) / (8 * allowed)).max(axis=0))
    density = clipped(maximum_filter1d(density, 33), STEP, 1)
    count = np.floor(np.cumsum(density) + 1e-9)
    return np.union1d(1 + np.nonzero(np.diff(count, prepend=0))[0], [0, ln_power.shape[1] - 1])
