"""The prediction for one point, as other samplers ask for it.

It repeats a few lines of `Prediction` with plain floats, because one prediction would otherwise take nearly
three times as long. A test holds the two equal.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.emulator.prediction import Prediction
from pbhinfer.emulator.surrogate import Surrogate


class OnePoint:
    """What `Prediction` gives, for an amplitude among the nodes of a process that has no displacement.

    f_tot and the summary of the masses are computed here, and the rest is left to a batch of one.
    """

    def __init__(self, surrogate: Surrogate, amplitude: float, shape: Sequence[float], k_star: float) -> None:
        self._arguments = surrogate, amplitude, shape, k_star
        y, mean, ln_width, skew, mode = surrogate.summary_at(amplitude, shape)
        self.horizon_mass = float(surrogate.physics.horizon_mass(k_star))
        gain = self.horizon_mass / surrogate.reference_mass * (k_star / surrogate.k_reference) ** 3
        self.ln_f = np.array(surrogate.ceiling - math.exp(y) / amplitude + math.log(gain))
        self._summary = np.array([mean, math.exp(ln_width), skew, mean + mode])[:, None]

    @cached_property
    def _batch(self) -> Prediction:
        surrogate, *values = self._arguments
        return Prediction(surrogate, *(np.array([value], dtype=float) for value in values))

    def moments(self) -> FloatArray:
        return self._summary[:3]

    def mode(self) -> FloatArray:
        return self._summary[3]

    def unknown(self) -> None:
        return None

    def past_turnover(self) -> BoolArray:
        return self._batch.past_turnover()

    def error(self) -> FloatArray:
        return self._batch.error()

    def __getattr__(self, name: str) -> Any:
        if name not in ("heaviest", "density", "cumulative", "take"):
            raise AttributeError(name)
        return getattr(self._batch, name)
