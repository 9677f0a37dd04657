"""Two power laws that meet in a smooth peak."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.spectrum import Spectrum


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
    """P = A (a + b) / (b x^-a + a x^b) with x = k / k_*, a = `rise` and b = `fall`.

    The amplitude A is the height, and `k_star` is in 1/Mpc.
    """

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


FAMILY = BuiltIn(
    "broken-power-law",
    BrokenPowerLaw,
    Parameter("rise", r"n_\mathrm{rise}", "1", (1e-30, 1e30), {"uniform": [1.0, 4.0]}, box=(0.5, 8.0)),
    Parameter("fall", r"n_\mathrm{fall}", "1", (1e-30, 1e30), {"uniform": [0.5, 4.0]}, box=(0.3, 8.0)),
)
