"""What is known about one named parameter, of a spectrum or of a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.numerics import FloatArray, Real
from pbhinfer.spectra.spectrum import AMPLITUDE_RANGE, K_RANGE

Range = tuple[float, float]
Box = Mapping[str, Range | float]  # a number fixes a parameter


@dataclass(frozen=True)
class Parameter:
    """A parameter.

    Attributes:
        symbol: Its label in LaTeX, without dollar signs. Without one, plots show the name.
        limits: The values that have a meaning.
        prior: The default prior, as in a run file.
        box: The default range of a recipe.
        typical: The value that `exclude` takes if none is given.
        linear_scale: Results change evenly with the parameter below this value, and with its logarithm above.
        text: The user's own label, which `checked_labels` has passed.
    """

    name: str
    symbol: str = ""
    unit: str = "1"
    limits: Range = (-math.inf, math.inf)
    prior: Mapping[str, Sequence[float]] | None = field(default=None, compare=False)
    box: Range | None = None
    typical: float | None = None
    linear_scale: float | None = None
    text: str = ""

    def label(self, logarithm: bool = False) -> str:
        """Return its symbol and unit in LaTeX, or the empty string if it has no symbol."""
        if self.text:
            return (r"$\log_{10}$ " if logarithm else "") + self.text
        unit = {"1/Mpc": r"\mathrm{Mpc}^{-1}", "M_sun": r"M_\odot", "Hz": r"\mathrm{Hz}"}.get(self.unit)
        text = (r"\log_{10} " if logarithm else "") + self.symbol + (rf"\ [{unit}]" if unit else "")
        return f"${text}$" if self.symbol else ""

    def linear_scale_within(self, low: float, high: float) -> float:
        """Return its own linear scale, or else one that makes only a positive range logarithmic."""
        return self.linear_scale or (logarithmic(low) if low > 0 else linear(low, high))


def logarithmic(low: float) -> float:
    """A linear scale so far below a range that `coordinate` is the logarithm, plus a constant."""
    return 1e-9 * low


def linear(low: float, high: float) -> float:
    """A linear scale so far above a range that `coordinate` is proportional to the value."""
    return 1e4 * max(abs(low), abs(high))


def coordinate(value: ArrayLike, linear_scale: Real) -> FloatArray:
    """asinh(value / linear_scale), in which emulators and the sampler interpolate."""
    return np.arcsinh(np.divide(value, linear_scale))


AMPLITUDE = Parameter(
    "amplitude",
    r"\mathcal{A}_\mathcal{R}",
    limits=AMPLITUDE_RANGE,
    prior={"log_uniform": [1e-3, 0.5]},
    box=(1e-3, 1.0),
)
K_STAR = Parameter("k_star", "k_*", "1/Mpc", K_RANGE, {"log_uniform": [1e5, 1e15]})
SCALINGS = (AMPLITUDE.name, K_STAR.name)


def users_parameter(name: str) -> Parameter:
    """Return the parameter for an argument of a user's function, of which only the name is known."""
    known = {item.name: item for item in (AMPLITUDE, K_STAR)}.get(name)
    return Parameter(name, known.symbol, known.unit) if known else Parameter(name)
