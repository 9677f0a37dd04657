"""Power spectra of the curvature perturbation. Wavenumbers are in 1/Mpc."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray, call_on_array
from pbhinfer.io.curves import read_spectrum
from pbhinfer.spectra.shapes import Shape, sample_shape

# The Dirac delta is integrated as a log-normal of this width, so one code serves every spectrum.
# Only the k-tophat feels the width at first order: 1e-4 in log10 f_tot.
NARROWEST = 1e-6
WIDEST = 10.0
K_RANGE = (1e-10, 1e40)  # every scale that has been inside the horizon, with room to spare


def wavenumber(name: str, value: Any) -> float:
    """Return `value` as a float, or say why it is no wavenumber."""
    if not K_RANGE[0] <= positive(name, value) <= K_RANGE[1]:
        raise InputError(f"{name} = {value:g} is outside {K_RANGE[0]:g} to {K_RANGE[1]:g}. Give it in 1/Mpc.")
    return float(value)


class Spectrum(ABC):
    """P(k) = amplitude * shape(ln(k / k_star)). Call it for P(k); add two for their sum."""

    amplitude: float
    k_star: float

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "amplitude", positive("amplitude", self.amplitude))
        object.__setattr__(self, "k_star", wavenumber("k_star", self.k_star))

    def __call__(self, k: ArrayLike) -> FloatArray:
        return self.amplitude * self.shape(np.log(np.asarray(k, dtype=float) / self.k_star))

    def __add__(self, other: "Spectrum") -> "Spectrum":
        return _Sum(self, as_spectrum(other))

    def __repr__(self) -> str:
        return f"<{type(self).__name__.strip('_')} amplitude={self.amplitude:.6g} k_star={self.k_star:.6g}>"

    def with_amplitude(self, amplitude: float) -> Self:
        """The same shape at another amplitude."""
        scaled = copy(self)
        object.__setattr__(scaled, "amplitude", positive("amplitude", amplitude))
        return scaled


@dataclass(frozen=True)
class LogNormalShape:
    delta: float
    open_ends = ()

    @cached_property
    def edges(self) -> FloatArray:
        # Under a real-space top-hat sigma_4 weighs P by k^4, which moves the peak up by 4 Delta^2.
        return self.delta * np.arange(-9, 10.4 + 4 * self.delta, 1.5)

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.exp(-0.5 * (x / self.delta) ** 2) / (np.sqrt(2 * np.pi) * self.delta)


@dataclass(frozen=True)
class LogNormal(Spectrum):
    """P = A / (sqrt(2 pi) Delta) exp(-ln^2(k / k_*) / (2 Delta^2)).

    The amplitude A is the integral of P over ln k, not its height. `delta=0` is monochromatic.
    """

    amplitude: float
    delta: float
    k_star: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "delta", positive("delta", self.delta, or_zero=True))
        if self.delta > WIDEST:
            raise InputError(f"delta must be at most {WIDEST:g} e-folds, but it is {self.delta:g}.")

    @property
    def shape(self) -> Shape:
        return LogNormalShape(max(self.delta, NARROWEST))


@dataclass(frozen=True)
class _FlatShape:
    width: float
    open_ends = ()

    @cached_property
    def edges(self) -> FloatArray:
        return np.linspace(-self.width / 2, self.width / 2, 2 + int(self.width))

    def __call__(self, x: FloatArray) -> FloatArray:
        return (np.abs(x) <= self.width / 2) / self.width


@dataclass(frozen=True)
class Flat(Spectrum):
    """P = A / width over `width` e-folds centred on k_*, and zero elsewhere."""

    amplitude: float
    width: float
    k_star: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive("width", self.width) > 100:
            raise InputError(f"width is in e-folds and must be at most 100, but it is {self.width:g}.")

    @property
    def shape(self) -> Shape:
        return _FlatShape(max(self.width, NARROWEST))


@dataclass(frozen=True)
class _BrokenShape:
    rise: float
    fall: float

    @property
    def open_ends(self) -> tuple[float, ...]:
        return self.edges[0], self.edges[-1]

    @cached_property
    def edges(self) -> FloatArray:
        low, high = -min(30 / self.rise, 60), min(5 + 40 / self.fall, 60)
        near_break = np.sinh(np.arange(-8, 9) / 2) * 2 / (self.rise + self.fall)
        return np.unique(np.clip(np.append(np.linspace(low, high, 41), near_break), low, high))

    def __call__(self, x: FloatArray) -> FloatArray:
        return self.formula(x) * ((x >= self.edges[0]) & (x <= self.edges[-1]))

    def formula(self, x: FloatArray) -> FloatArray:
        a, b = self.rise, self.fall
        return (a + b) * np.exp(-np.logaddexp(np.log(b) - a * x, np.log(a) + b * x))


@dataclass(frozen=True)
class BrokenPowerLaw(Spectrum):
    """P = A (a + b) / (b x^-a + a x^b) with x = k / k_*, a = `rise` and b = `fall`. A is the height."""

    amplitude: float
    rise: float
    fall: float
    k_star: float

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("rise", self.rise)
        positive("fall (P goes as k^-fall above k_star)", self.fall)

    @property
    def shape(self) -> _BrokenShape:
        return _BrokenShape(self.rise, self.fall)

    def __call__(self, k: ArrayLike) -> FloatArray:
        return self.amplitude * self.shape.formula(np.log(np.asarray(k, dtype=float) / self.k_star))


@dataclass(frozen=True)
class _SumShape:
    parts: tuple[tuple[Shape, float, float], ...]  # each shape, its weight and its offset in x

    @property
    def open_ends(self) -> tuple[float, ...]:
        return tuple(end + offset for shape, _, offset in self.parts for end in shape.open_ends)

    @cached_property
    def edges(self) -> FloatArray:
        return np.unique(np.concatenate([shape.edges + offset for shape, _, offset in self.parts]))

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.sum([weight * shape(x - offset) for shape, weight, offset in self.parts], axis=0)


class _Sum(Spectrum):
    """Its amplitude and k_star are those of the part with the larger amplitude."""

    def __init__(self, *parts: Spectrum) -> None:
        main = max(parts, key=lambda part: part.amplitude)
        self.amplitude, self.k_star = main.amplitude, main.k_star
        self._shape = _SumShape(
            tuple((p.shape, p.amplitude / main.amplitude, np.log(p.k_star / main.k_star)) for p in parts)
        )

    @property
    def shape(self) -> Shape:
        return self._shape


class Tabulated(Spectrum):
    """A table of P against k, interpolated log-log and zero outside. A gap that ends in a zero is empty.

    `amplitude` and `k_star` are those of the highest row.
    """

    def __init__(self, k: ArrayLike, power: ArrayLike) -> None:
        k, power = _checked_table(np.array(k, dtype=float), np.array(power, dtype=float))
        self.amplitude, self.k_star = float(power.max()), wavenumber("k at the peak", k[power.argmax()])
        self._x, self._empty = np.log(k / self.k_star), (power == 0).astype(float)
        self._ln_power = np.log(np.where(power > 0, power / self.amplitude, 1.0))
        if not np.any(power[1:] * (power[:-1] > 0)):
            raise InputError("The spectrum needs two neighbouring rows with P above zero. Add rows.")
        ends = tuple(self._x[i] for i in (0, -1) if power[i] > 0)
        self._shape = sample_shape(self._unit_power, self._x, ends)

    @classmethod
    def read(cls, path: str | PathLike[str], *, column: int | None = None) -> "Tabulated":
        """Read k (1/Mpc) and P from a text file. `column` counts from 1; the default is the second."""
        k, power = read_spectrum(path, column)
        try:
            return Tabulated(k, power)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def shape(self) -> Shape:
        return self._shape

    def __call__(self, k: ArrayLike) -> FloatArray:
        return self.amplitude * self._unit_power(np.log(np.asarray(k, dtype=float) / self.k_star))

    def _unit_power(self, x: FloatArray) -> FloatArray:
        empty = np.interp(x, self._x, self._empty, left=1.0, right=1.0) > 0
        return np.where(empty, 0.0, np.exp(np.interp(x, self._x, self._ln_power)))


class FunctionSpectrum(Tabulated):
    """Any Python function P(k), used from `k_min` to `k_max` and sampled 3,000 times an e-fold.

    `amplitude` and `k_star` are those of its highest point.
    """

    def __init__(self, function: Callable[[Any], Any], k_min: float = 1e-5, k_max: float = 1e25) -> None:
        if wavenumber("k_min", k_min) >= wavenumber("k_max", k_max):
            raise InputError(f"k_min = {k_min:g} must be below k_max = {k_max:g}.")
        self._function, self._range = function, (k_min, k_max)
        k = np.geomspace(k_min, k_max, max(1000, int(1000 * np.log(k_max / k_min))))
        k, power = _checked_table(k, call_on_array(function, k))
        self.amplitude = self._height = float(power.max())
        self.k_star = float(k[power.argmax()])
        x = np.log(k / self.k_star)
        self._shape = sample_shape(self._unit_power, x, (x[0], x[-1]))

    def _unit_power(self, x: FloatArray) -> FloatArray:
        k = self.k_star * np.exp(x)
        inside = np.clip(k, *self._range)
        power = call_on_array(self._function, inside)
        _check_power(inside, power)
        return np.where(np.isclose(k, inside, rtol=1e-12, atol=0), power / self._height, 0.0)


def as_spectrum(spectrum: Spectrum | Callable[[Any], Any]) -> Spectrum:
    """Accept a bare function P(k) wherever a spectrum is expected."""
    if isinstance(spectrum, Spectrum):
        return spectrum
    if callable(spectrum):
        return FunctionSpectrum(spectrum)
    raise InputError(f"Expected a spectrum, such as LogNormal(...), or a function P(k); got {spectrum!r}.")


def _check_power(k: FloatArray, power: FloatArray) -> None:
    bad = ~(np.isfinite(power) & (power >= 0))
    if bad.any():
        raise InputError(f"P is {power[bad][0]:g} at k = {k[bad][0]:g}. It must be finite and not negative.")


def _checked_table(k: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    if k.ndim != 1 or k.shape != power.shape or k.size < 2:
        raise InputError(f"k and P need equal lengths of two or more; got {k.shape} and {power.shape}.")
    if not np.all(np.isfinite(k) & (k > 0)):
        raise InputError("Every k must be finite and positive.")
    _check_power(k, power)
    if not power.any():
        raise InputError("P is zero at every k.")
    unique, first, inverse = np.unique(k, return_index=True, return_inverse=True)
    clash = ~np.isclose(power, power[first][inverse], rtol=1e-3, atol=0)
    if clash.any():
        raise InputError(
            f"k = {k[clash][0]:g} has two values of P. Keep one row, or print k with more digits."
        )
    return unique, power[first]
