"""Spectra that users give as a table or as a function."""

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.io.text import FilePath
from pbhinfer.spectra.reading import HIGHEST, NOT_CURVATURE, read_spectrum
from pbhinfer.spectra.shapes import LazyShape
from pbhinfer.spectra.spectrum import (
    AMPLITUDE_RANGE,
    Sampled,
    SampledFunction,
    check_power,
    outside_the_horizon,
    wavenumber,
)


class Tabulated(Sampled):
    """A table of P against k (1/Mpc), interpolated log-log and zero outside.

    A gap that ends in a zero is empty.
    `amplitude` and `k_star` are those of the highest row, and `notes` says how a file was read.
    """

    notes: tuple[str, ...] = ()
    _x = np.zeros(0)  # ln(k / k_star) of the rows

    def __init__(self, k: ArrayLike, power: ArrayLike) -> None:
        k, power = _checked_table(numbers("k", k), numbers("P", power))
        self.amplitude, self.k_star = float(power.max()), wavenumber("k at the peak", k[power.argmax()])
        self._x, self._empty = np.log(k / self.k_star), (power == 0).astype(float)
        self._ln_power = np.log(np.where(power > 0, power / self.amplitude, 1.0))
        if not np.any(power[1:] * (power[:-1] > 0)):
            raise InputError("The spectrum needs two neighbouring rows with P above zero. Add rows.")
        if self.amplitude > AMPLITUDE_RANGE[1]:
            raise InputError(f"P reaches {self.amplitude:.3g}. {NOT_CURVATURE}")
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
            raise InputError(f"{path}: {error}") from None

    @property
    def rows(self) -> FloatArray:
        return self.k_star * np.exp(self._x)

    @property
    def row_power(self) -> FloatArray:
        """P at its `rows`."""
        return self.amplitude * np.exp(self._ln_power) * (1 - self._empty)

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
