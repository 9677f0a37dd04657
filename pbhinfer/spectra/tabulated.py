"""Spectra that users give as a table or as a function."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, exponential_pieces, numbers
from pbhinfer.io.text import FilePath
from pbhinfer.spectra.reading import HIGHEST, NOT_CURVATURE, read_spectrum
from pbhinfer.spectra.shapes import LazyShape
from pbhinfer.spectra.spectrum import (
    AMPLITUDE_RANGE,
    HugePowerError,
    Sampled,
    SampledFunction,
    check_power,
    outside_the_horizon,
    wavenumber,
)

DECADES_PER_SHARE = 15.0  # the change of log10 f_tot with ln P, where f_tot is near 1
LARGEST_ROW_ERROR = 0.05  # in log10 f_tot, above which a table's rows are too far apart
FEWEST_SAMPLES = 12  # a shorter table is taken for a polygon that is meant as it stands


def row_error(x: FloatArray, power: FloatArray) -> float:
    """The share of the power near the peak that straight lines between the rows miss. x is ln k.

    Where ln P bends one way on both sides of a gap, a parabola with the lesser bend stands for the truth. So
    a kink at a row costs nothing. Where it zigzags, the rows are taken as fair samples of P.
    """
    if x.size < FEWEST_SAMPLES:
        return 0.0
    y = np.log(np.maximum(power / power.max(), 1e-30))
    gaps = np.diff(x)
    bend = np.pad(np.diff(np.diff(y) / gaps) / ((gaps[1:] + gaps[:-1]) / 2), 1)
    lesser = np.minimum(np.abs(bend[1:]), np.abs(bend[:-1])) * gaps**2
    straight = exponential_pieces(x, y)
    plain = gaps * (np.exp(y[1:]) + np.exp(y[:-1])) / 2
    # Between two straight stretches, the lines cut off a corner.
    outer = np.maximum(np.abs(np.roll(bend, 1)[:-1]), np.abs(np.roll(bend, -1)[1:])) * gaps**2
    corner = np.abs(bend[1:] * bend[:-1]) / (np.abs(bend[1:]) + np.abs(bend[:-1]) + 1e-300) * gaps**2 / 2
    arched = -np.sign(bend[1:]) * straight * np.minimum(np.where(outer < lesser / 10, corner, lesser / 12), 1)
    zigzag = np.minimum(plain - straight, straight * lesser / 4)
    missed = np.where(bend[1:] * bend[:-1] > 0, arched, zigzag) * (power[1:] > 0) * (power[:-1] > 0)
    # A table that falls to zero has its edge somewhere in that gap, which is taken as empty.
    beside = np.minimum(gaps, np.where(power[1:] > 0, np.roll(gaps, -1), np.roll(gaps, 1)))
    missed += (power[1:] * power[:-1] == 0) * (power[1:] + power[:-1]) / power.max() * beside / 2
    # A window sees about an e-fold, and the fullest ones form the PBHs.
    middles = (x[1:] + x[:-1]) / 2
    seen, lost = (np.append(0, np.cumsum(values)) for values in (straight, missed))
    seen, lost = (
        np.interp(middles + 0.6, x, sums) - np.interp(middles - 0.6, x, sums) for sums in (seen, lost)
    )
    weights = (seen / seen.max()) ** 10 * gaps
    return float(np.abs(weights @ (lost / np.maximum(seen, 1e-300))) / weights.sum())


def rows_too_far_apart(error: float) -> tuple[Caution, ...]:
    """A caution, if a table's `row_error` matters."""
    if DECADES_PER_SHARE * error <= LARGEST_ROW_ERROR:
        return ()
    fact = (
        "The table's rows are too far apart for its peak. If P is smooth between them, straight lines "
        f"miss about {error:.1%} of it, which is {DECADES_PER_SHARE * error:.2g} in log10 f_tot where "
        "f_tot is near 1, and more where it is smaller."
    )
    return (Caution(fact, "Compute P at more k about the peak.", brief="rows too far apart", size=error),)


class Tabulated(Sampled):
    """A table of P against k (1/Mpc), interpolated log-log and zero outside.

    A gap that ends in a zero is empty.
    `amplitude` and `k_star` are those of the highest row, and `notes` says how a file was read.
    """

    notes: tuple[str, ...] = ()
    _x = np.zeros(0)  # ln(k / k_star) of the rows
    _is_sampled = True  # whether the rows are samples of a curve that may bend between them

    def __init__(self, k: ArrayLike, power: ArrayLike) -> None:
        k, power = _checked_table(numbers("k", k), numbers("P", power))
        self.amplitude = float(power.max())
        self.k_star = wavenumber("k at the peak", k[power.argmax()])
        self._x = np.log(k / self.k_star)
        self._empty = (power == 0).astype(float)
        self._ln_power = np.log(np.where(power > 0, power / self.amplitude, 1.0))
        if not np.any(power[1:] * (power[:-1] > 0)):
            raise InputError("The spectrum needs two neighbouring rows with P above zero. Add rows.")
        if self.amplitude > AMPLITUDE_RANGE[1]:
            raise HugePowerError(f"P reaches {self.amplitude:.3g}. {NOT_CURVATURE}")
        if self.amplitude > HIGHEST:
            warn(f"P reaches {self.amplitude:.3g}. {NOT_CURVATURE}")
        warn(*outside_the_horizon(self.k_star))
        ends = tuple(self._x[i] for i in (0, -1) if power[i] > 0)
        self._shape = LazyShape(self._unit_power, self._x, ends)

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        k_unit: str | float | None = None,
        quantity: str | None = None,
    ) -> "Tabulated":
        """Read k and P from a text or numpy file.

        Args:
            column, x_column: The columns of P and of k, by label or counted from 1.
            k_unit: "1/Mpc", "h/Mpc", "1/m", "Hz" (the frequency today), one of these after "log10_" or "ln_",
                or a number of 1/Mpc. For a column of k / k_peak, that number is k_peak.
            quantity: "P", "log10_P" or "ln_P".
        """
        k, power, note = read_spectrum(path, (x_column, column), (k_unit, quantity))
        try:
            table = Tabulated(k, power)
            table.notes = (note,)
            return table
        except InputError as error:
            raise error._within(path) from None

    @property
    def rows(self) -> FloatArray:
        return self.k_star * np.exp(self._x)

    @property
    def row_power(self) -> FloatArray:
        """P at its `rows`."""
        return self.amplitude * np.exp(self._ln_power) * (1 - self._empty)

    @cached_property
    def _row_error(self) -> float:  # type: ignore[override]
        return row_error(self._x, self.row_power) if self._x.size and self._is_sampled else 0.0

    @classmethod
    def _as_it_stands(cls, k: FloatArray, power: FloatArray) -> "Tabulated":
        """A table whose rows we chose, so that straight lines between them are as good as we state."""
        table = cls(k, power)
        table._is_sampled = False
        return table

    def _unit_power(self, x: FloatArray) -> FloatArray:
        empty = np.interp(x, self._x, self._empty, left=1.0, right=1.0) > 0
        return np.where(empty, 0.0, np.exp(np.interp(x, self._x, self._ln_power)))


class FunctionSpectrum(SampledFunction, Tabulated):
    """Any Python function P(k), used from `k_min` to `k_max` (1/Mpc) and sampled 3,000 times an e-fold.

    `amplitude` and `k_star` are those of its highest point.
    """


def _checked_table(k: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    if k.ndim != 1 or k.shape != power.shape or k.size < 2:
        raise InputError(f"k and P need equal lengths of two or more; got {k.shape} and {power.shape}.")
    if not np.all(np.isfinite(k) & (k > 0)):
        raise InputError("Every k must be finite and positive.")
    check_power(k, power)
    if not power.any():
        raise InputError("P is zero at every k.")
    unique, first, inverse = np.unique(k, return_index=True, return_inverse=True)
    clash = ~np.isclose(power, power[first][inverse], rtol=1e-3, atol=0)
    if clash.any():
        raise InputError(
            f"k = {k[clash][0]:g} has two values of P. Keep one row, or print k with more digits."
        )
    return unique, power[first]
