"""Spectra that users give as a table or as a function."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, Function, call_on_array, numbers
from pbhinfer.spectra.reading import HIGHEST, NOT_CURVATURE, read_spectrum
from pbhinfer.spectra.shapes import Shape, jumps_of, sample_shape
from pbhinfer.spectra.spectrum import AMPLITUDE_RANGE, Spectrum, outside_the_horizon, wavenumber

FUNCTION_RANGE = (1e-5, 1e25)  # 1/Mpc


@dataclass(frozen=True, eq=False)
class _Later:
    """A shape that is sampled when a solver first needs it, and then shared by every rescaled copy."""

    function: Function
    knots: FloatArray
    open_ends: tuple[float, ...]

    @cached_property
    def sampled(self) -> Shape:
        return sample_shape(self.function, self.knots, self.open_ends)


class Tabulated(Spectrum):
    """A table of P against k, interpolated log-log and zero outside. A gap that ends in a zero is empty.

    `amplitude` and `k_star` are those of the highest row, and `notes` says how a file was read.
    """

    sampled = True
    notes: tuple[str, ...] = ()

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
        self._shape = _Later(self._unit_power, self._x, ends)

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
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
    def shape(self) -> Shape:
        return self._shape.sampled

    @property
    def height(self) -> float:
        return self.amplitude

    @property
    def rows(self) -> FloatArray:
        return self.k_star * np.exp(self._x)

    def __call__(self, k: ArrayLike) -> FloatArray:
        return self.amplitude * self._unit_power(np.log(np.asarray(k, dtype=float) / self.k_star))

    def _unit_power(self, x: FloatArray) -> FloatArray:
        empty = np.interp(x, self._x, self._empty, left=1.0, right=1.0) > 0
        return np.where(empty, 0.0, np.exp(np.interp(x, self._x, self._ln_power)))


class FunctionSpectrum(Tabulated):
    """Any Python function P(k), used from `k_min` to `k_max` and sampled 3,000 times an e-fold.

    `amplitude` and `k_star` are those of its highest point.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        k_min: float = FUNCTION_RANGE[0],
        k_max: float = FUNCTION_RANGE[1],
    ) -> None:
        if wavenumber("k_min", k_min) >= wavenumber("k_max", k_max):
            raise InputError(f"k_min = {k_min:g} must be below k_max = {k_max:g}.")
        self._function, self._range = function, (k_min, k_max)
        k = np.geomspace(k_min, k_max, max(1000, int(1000 * np.log(k_max / k_min))))
        power = call_on_array(function, k)
        check_power(k, power)
        if not power.any():
            raise InputError("P is zero at every k.")
        self.amplitude = self._height = float(power.max())
        jumps = jumps_of(
            lambda ln_k: call_on_array(function, np.exp(ln_k).ravel()).reshape(ln_k.shape), np.log(k), power
        )
        self._k = np.union1d(k, np.exp(jumps)) if jumps.size else k
        self._set_pivot(float(k[power.argmax()]))

    def _set_pivot(self, k_star: float) -> None:
        self.k_star = self._pivot = k_star
        x = np.log(self._k / k_star)
        self._shape = _Later(self._unit_power, x, (x[0], x[-1]))

    def about(self, k_star: float) -> "FunctionSpectrum":
        """The same P(k) with another point called k_star."""
        other = copy(self)
        other._set_pivot(self._pivot * float(k_star) / self.k_star)
        other.k_star = float(k_star)
        return other

    @property
    def rows(self) -> FloatArray:
        return np.zeros(0)

    def _unit_power(self, x: FloatArray) -> FloatArray:
        k = self._pivot * np.exp(x)
        inside = np.clip(k, *self._range)
        power = call_on_array(self._function, inside)
        check_power(inside, power)
        return np.where(np.isclose(k, inside, rtol=1e-12, atol=0), power / self._height, 0.0)


def as_spectrum(spectrum: Spectrum | Callable[[Any], Any]) -> Spectrum:
    """Accept a bare function P(k) wherever a spectrum is expected."""
    if isinstance(spectrum, Spectrum):
        return spectrum
    if callable(spectrum):
        return FunctionSpectrum(spectrum)
    raise InputError(f"Expected a spectrum, such as LogNormal(...), or a function P(k); got {spectrum!r}.")


def check_power(k: FloatArray, power: FloatArray) -> None:
    bad = ~(np.isfinite(power) & (power >= 0))
    if bad.any():
        raise InputError(f"P is {power[bad][0]:g} at k = {k[bad][0]:g}. It must be finite and not negative.")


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
