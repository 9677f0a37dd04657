"""No spectrum at all: the model against which a signal is compared."""

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.spectra.families.family import Curve, Family, Values
from pbhinfer.spectra.spectrum import K_RANGE, Spectrum


class _Zero:
    centres = rows = np.zeros(0)
    ends = K_RANGE

    def ln_pivot(self, highest: float) -> float:
        return highest

    def __call__(self, k: FloatArray) -> FloatArray:
        return np.zeros(np.shape(k))


class _Nothing(Family):
    empty = True

    def spectrum(self, values: Values) -> Spectrum:
        raise InputError('The family "none" has no spectrum. It serves `sample`, as the model without one.')

    def curve(self, values: Values) -> Curve:
        return _Zero()

    def settings(self) -> str:
        return self.name


FAMILY = _Nothing("none", ())
