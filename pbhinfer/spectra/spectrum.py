"""What every spectrum has, and what can be added to one: another spectrum, or a function P(k)."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, positive, settle
from pbhinfer.base.numerics import FloatArray, Function, Real, call_on_array, panel_rule
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, K_HORIZON_TODAY
from pbhinfer.spectra.shapes import LazyShape, Shape, jumps_of

# A single mode is integrated as a log-normal of this width, so one code serves every spectrum.
# Only the k-tophat feels the width at first order: 1e-4 in log10 f_tot.
NARROWEST = 1e-6
FUNCTION_RANGE = (1e-5, 1e25)  # 1/Mpc
AMPLITUDE_RANGE = (1e-30, 1e4)
K_RANGE = (1e-10, 1e40)  # every scale that has been inside the horizon, with room to spare


class HugePowerError(InputError):
    """A spectrum that is far too high to be a perturbation. Within a prior, such a point has L = 0."""


def wavenumber(name: str, value: object) -> float:
    """Return `value` as a float, or say why it is no wavenumber."""
    value = positive(name, value)
    if not K_RANGE[0] <= value <= K_RANGE[1]:
        raise InputError(f"{name} = {value:g} is outside {K_RANGE[0]:g} to {K_RANGE[1]:g}. Give it in 1/Mpc.")
    return value


def outside_the_horizon(k_star: Real) -> tuple[Caution, ...]:
    """A caution, if any of the wavenumbers needs it."""
    if (least := np.min(k_star, initial=np.inf)) >= K_HORIZON_TODAY:
        return ()
    caution = Caution(
        f"k_star = {least:.3g} / Mpc is outside the horizon today, so no PBHs can have formed from it.",
        f"Give it in 1/Mpc: a frequency of 1 Hz is {1 / HZ_PER_WAVENUMBER:.4g} / Mpc.",
        brief="outside the horizon today",
        option="k_star",
        size=-least,
    )
    return caution.where(np.less(k_star, K_HORIZON_TODAY))


class Spectrum(ABC):
    """P(k) = amplitude * shape(ln(k / k_star)). Call it for P(k); add two for their sum."""

    amplitude: float
    k_star: float
    sampled: ClassVar[bool] = False  # whether its shape is costly to make
    _row_error = 0.0  # see `row_error`

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """P / amplitude against ln(k / k_star), as solvers need it."""

    def __post_init__(self) -> None:
        settle(self, amplitude=positive("amplitude", self.amplitude))
        settle(self, k_star=wavenumber("k_star", self.k_star))

    def __call__(self, k: ArrayLike) -> FloatArray:
        """P at each k, in 1/Mpc."""
        return self.amplitude * self.shape(np.log(np.asarray(k, dtype=float) / self.k_star))

    def __add__(self, other: "Spectrum") -> "Spectrum":
        return _Sum(self, as_spectrum(other))

    def __repr__(self) -> str:
        return f"<{type(self).__name__.strip('_')} amplitude={self.amplitude:.6g} k_star={self.k_star:.6g}>"

    def with_amplitude(self, amplitude: float) -> Self:
        """The same shape at another amplitude."""
        return self.moved(amplitude, self.k_star)

    def moved(self, amplitude: float, k_star: float) -> Self:
        """The same shape at another amplitude and k_star (1/Mpc)."""
        other = copy(self)
        settle(other, amplitude=positive("amplitude", amplitude))
        settle(other, k_star=wavenumber("k_star", k_star))
        return other

    @property
    def height(self) -> float:
        """The largest P."""
        if np.diff(self.shape.edges).max() < 10 * NARROWEST:
            raise InputError("A monochromatic spectrum has no height. Use its amplitude, which is its area.")
        nodes = self.k_star * np.exp(panel_rule(self.shape.edges, 24)[1].ravel())
        k = np.concatenate([nodes, self.centres, self.rows])
        return float(self(k).max())

    @property
    def area(self) -> float:
        """The integral of P over ln k."""
        _, x, weights = panel_rule(self.shape.edges, 8)
        return self.amplitude * float(np.sum(weights * self.shape(x)))

    @property
    def centres(self) -> FloatArray:
        """The k, in 1/Mpc, at which a feature may be too narrow for a grid to see."""
        return np.array([self.k_star])

    @property
    def rows(self) -> FloatArray:
        """The k, in 1/Mpc, at which it was given, if it is a table."""
        return np.zeros(0)

    @property
    def ends(self) -> tuple[float, float]:
        """The k, in 1/Mpc, outside which solvers take it to be zero."""
        low, high = self.k_star * np.exp(np.clip(self._ln_ends(), -200, 200))
        return float(low), float(high)

    def _ln_ends(self) -> FloatArray:
        return self.shape.edges[[0, -1]]

    def ln_pivot(self, highest: float) -> float:
        """ln of k_star, wherever its highest point is."""
        return float(np.log(self.k_star))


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
    """A sum of spectra. Its amplitude and k_star are those of the part with the larger amplitude."""

    def __init__(self, *parts: Spectrum) -> None:
        main = max(parts, key=lambda part: part.amplitude)
        self.amplitude = main.amplitude
        self.k_star = main.k_star
        scaled = [(p.shape, p.amplitude / main.amplitude, np.log(p.k_star / main.k_star)) for p in parts]
        self._row_error = max(part._row_error for part in parts if part.amplitude > main.amplitude / 3)
        self._shape = _SumShape(tuple(scaled))
        self._centres = np.concatenate([part.centres for part in parts]) / main.k_star
        self._rows = np.concatenate([part.rows for part in parts]) / main.k_star

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def centres(self) -> FloatArray:
        return self._centres * self.k_star

    @property
    def rows(self) -> FloatArray:
        return self._rows * self.k_star


class Sampled(Spectrum):
    """A spectrum that is known point by point. `amplitude` and `k_star` are those of its highest point."""

    sampled = True
    _shape: LazyShape

    @abstractmethod
    def _unit_power(self, x: FloatArray) -> FloatArray:
        """P / amplitude against ln(k / k_star)."""

    @property
    def shape(self) -> Shape:
        return self._shape.sampled

    def _ln_ends(self) -> FloatArray:
        return self._shape.knots[[0, -1]]

    @property
    def height(self) -> float:
        """The largest P."""
        return self.amplitude

    def __call__(self, k: ArrayLike) -> FloatArray:
        return self.amplitude * self._unit_power(np.log(np.asarray(k, dtype=float) / self.k_star))


class SampledFunction(Sampled):
    """A function P(k), between two wavenumbers."""

    def __init__(
        self,
        function: Function,
        k_min: float = FUNCTION_RANGE[0],
        k_max: float = FUNCTION_RANGE[1],
    ) -> None:
        if wavenumber("k_min", k_min) >= wavenumber("k_max", k_max):
            raise InputError(f"k_min = {k_min:g} must be below k_max = {k_max:g}.")
        self._function = function
        self._range = (k_min, k_max)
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
        self._shape = LazyShape(self._unit_power, x, (x[0], x[-1]))

    def about(self, k_star: float) -> Self:
        """The same P(k) with another point called k_star."""
        other = copy(self)
        other._set_pivot(self._pivot * float(k_star) / self.k_star)
        other.k_star = float(k_star)
        return other

    def _unit_power(self, x: FloatArray) -> FloatArray:
        k = self._pivot * np.exp(x)
        inside = np.clip(k, *self._range)
        power = call_on_array(self._function, inside)
        check_power(inside, power)
        return np.where(np.abs(k - inside) <= 1e-12 * inside, power / self._height, 0.0)


def as_spectrum(spectrum: Spectrum | Function) -> Spectrum:
    """Accept a bare function P(k) wherever a spectrum is expected."""
    if isinstance(spectrum, Spectrum):
        return spectrum
    if callable(spectrum):
        return SampledFunction(spectrum)
    raise InputError(f"Expected a spectrum, such as LogNormal(...), or a function P(k); got {spectrum!r}.")


def check_power(k: FloatArray, power: FloatArray) -> None:
    bad = ~(np.isfinite(power) & (power >= 0))
    if bad.any():
        raise InputError(f"P is {power[bad][0]:g} at k = {k[bad][0]:g}. It must be finite and not negative.")
