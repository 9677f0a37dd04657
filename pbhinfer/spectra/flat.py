"""A spectrum that is constant over a range of ln k."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import NARROWEST, Spectrum

WIDEST = 100.0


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
    """P = A / width over `width` e-folds centred on k_* (1/Mpc), and zero elsewhere."""

    amplitude: float
    width: float
    k_star: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive("width", self.width) > WIDEST:
            raise InputError(f"width is in e-folds and must be at most {WIDEST:g}, but it is {self.width:g}.")

    @property
    def shape(self) -> Shape:
        return _FlatShape(max(self.width, NARROWEST))


FAMILY = BuiltIn(
    "flat",
    Flat,
    Parameter("width", r"\Delta\ln k", "e-folds", (1e-30, WIDEST), {"uniform": [0.5, 6.0]}, box=(0.1, 10.0)),
)
