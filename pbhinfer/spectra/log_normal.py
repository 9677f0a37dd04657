"""The log-normal spectrum of Pi et al."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.errors import InputError, positive, settle
from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import NARROWEST, Spectrum

WIDEST = 10.0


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

    The amplitude A is the integral of P over ln k, not its height. `k_star` is in 1/Mpc. `delta` is in
    e-folds, and 0 is monochromatic.
    """

    amplitude: float
    delta: float
    k_star: float

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, delta=positive("delta", self.delta, or_zero=True))
        if self.delta > WIDEST:
            raise InputError(f"delta must be at most {WIDEST:g} e-folds, but it is {self.delta:g}.")

    @property
    def shape(self) -> Shape:
        return LogNormalShape(max(self.delta, NARROWEST))


WIDTH = Parameter(
    "delta",
    r"\Delta",
    "e-folds",
    (0.0, WIDEST),
    {"uniform": [0.1, 2.0]},
    box=(0.0, 3.0),
    typical=0.4,
    linear_scale=0.1,
)
FAMILY = LOG_NORMAL = BuiltIn("log-normal", LogNormal, WIDTH)
