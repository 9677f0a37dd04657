"""A spectrum that is constant over a range of ln k."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import NARROWEST, Spectrum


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
