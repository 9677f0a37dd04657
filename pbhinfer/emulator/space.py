"""An emulator's box, sorted into what is learned, what only rescales, and what is fixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, finite, one_of
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.spectra.families.parameter import Box, Parameter, Range, coordinate
from pbhinfer.spectra.families.probing import REFERENCE, only_rescales, rescaling_range
from pbhinfer.spectra.spectrum import K_RANGE

MOST_DIMENSIONS = 6
CHECKED_K = ((1e-1, 1e24), (1e3, 1e20))  # ranges of k_star over which a function's scaling is tried, in turn
USE_EXACT = "Or use FastPeaks, which needs no training, or the solver itself (exact = true under [model])."


def parse_box(box: object, known: Mapping[str, Parameter]) -> dict[str, Range | float]:
    """Return each entry of a user's box as (low, high) or as a number, in the order of `known`."""
    if not isinstance(box, Mapping):
        raise InputError(f'The box is {box!r}. Give a range for each parameter, as in {{"rise": [1, 4]}}.')
    parsed: dict[str, Range | float] = {}
    for name, given in box.items():
        one_of("parameter in the box:", name, known)
        ranged = isinstance(given, list | tuple) or np.ndim(given) > 0
        ends = tuple(finite(f"The box's {name}", end) for end in (given if ranged else [given]))
        if ranged and (len(ends) != 2 or ends[0] >= ends[1]):
            raise InputError(
                f"The box's {name} must be [low, high] with low below high, or one number; got {list(ends)}."
            )
        least, most = known[name].limits
        if ends[0] < least or ends[-1] > most:
            raise InputError(f"The box's {name} must lie from {least:g} to {most:g}; got {list(ends)}.")
        parsed[name] = (ends[0], ends[1]) if ranged else ends[0]
    return {name: parsed[name] for name in known if name in parsed}


@dataclass(frozen=True)
class Space:
    """A point in `dimensions` is called a shape.

    Attributes:
        dimensions: The range of each input of the Gaussian process.
        fixed: The value of each parameter that cannot vary.
        amplitude, k_star: Their ranges if they vary and only rescale, and otherwise None.
    """

    dimensions: dict[str, Range]
    fixed: dict[str, float]
    amplitude: Range | None
    k_star: Range | None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Space":
        dimensions = {name: (low, high) for name, (low, high) in record["dimensions"].items()}
        amplitude, k_star = (record[name] and tuple(record[name]) for name in ("amplitude", "k_star"))
        return cls(dimensions, dict(record["fixed"]), amplitude, k_star)

    @classmethod
    def resolve(cls, solver: PeaksTheory, box: Box) -> "Space":
        """Find out, from the family's values, which of `amplitude` and `k_star` only rescale."""
        family = solver.family
        family.refuse_ambiguous(box)
        ranges = {name: ends for name, ends in box.items() if isinstance(ends, tuple)}
        fixed = family.defaults | {name: value for name, value in box.items() if not isinstance(value, tuple)}
        fixed = {name: value for name, value in fixed.items() if name not in ranges}
        if missing := [name for name in family.parameters if name not in (*ranges, *fixed, "k_star")]:
            raise InputError(f"The box needs a range or a value for {' and '.join(missing)}.")
        if len(ranges) > MOST_DIMENSIONS + 2:
            raise _too_many(list(ranges))
        family = family.fixing({name: value for name, value in fixed.items() if name in family.parameters})
        own = {name: ends for name, ends in ranges.items() if name in family.parameters}

        k_star = None
        if "k_star" in family.parameters and isinstance(box.get("k_star", ()), tuple):
            asked = own.get("k_star")
            tried = [r for r in CHECKED_K if not asked or (r[0] <= asked[0] and asked[1] <= r[1])]
            tried += [asked] if asked and K_RANGE[0] <= asked[0] and asked[1] <= K_RANGE[1] else []
            k_star = K_RANGE if family.scales else rescaling_range(family, own, *tried)
            if k_star:
                own["k_star"] = k_star
                fixed.pop("k_star", None)
            elif not asked and "k_star" not in fixed:
                raise InputError(
                    f"In the spectrum {family.name}, k_star does more than shift P along k, so it has to be "
                    "learned. Give it a range or a value in the box."
                )
        amplitude = own.get("amplitude")
        if amplitude and not (amplitude[0] > 0 and only_rescales(family, "amplitude", own)):
            amplitude = None
        rescaled = {"amplitude": amplitude, "k_star": k_star}
        dimensions = {name: ends for name, ends in ranges.items() if not rescaled.get(name)}
        if len(dimensions) > MOST_DIMENSIONS:
            raise _too_many(list(dimensions))
        if not (dimensions or amplitude or k_star):
            raise InputError(
                "The box fixes every parameter, so there is nothing to emulate. Give one a range."
            )
        return cls(dimensions, fixed, amplitude, k_star)

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of every parameter that varies."""
        ranges = {"amplitude": self.amplitude, **self.dimensions}
        ranges.setdefault("k_star", self.k_star)
        return {name: ends for name, ends in ranges.items() if ends}

    @property
    def ends(self) -> FloatArray:
        """The low and the high end of each dimension, as (2, dimension)."""
        return np.array([*self.dimensions.values()]).reshape(-1, 2).T

    @property
    def reference(self) -> dict[str, float]:
        """The values at which the parameters that only rescale are solved."""
        ranges = {"amplitude": self.amplitude, "k_star": self.k_star}
        return {name: float(np.clip(REFERENCE[name], *ends)) for name, ends in ranges.items() if ends}

    @property
    def k_reference(self) -> float:
        return self.reference.get("k_star", K_REFERENCE)

    def linear_scales(self, solver: PeaksTheory) -> FloatArray:
        """Return the linear scales of the coordinates in which the first shapes are spread evenly."""
        known = solver.family.parameters | solver.own
        return np.array([known[name].linear_scale_within(*ends) for name, ends in self.dimensions.items()])

    def at(self, unit: FloatArray, linear_scales: FloatArray) -> FloatArray:
        """Map the unit cube to shapes. Rounding hides the last bits, which vary between machines."""
        low, high = coordinate(self.ends, linear_scales)
        mantissa, exponent = np.frexp(linear_scales * np.sinh(low + (high - low) * unit))
        return np.clip(np.ldexp(np.round(mantissa * 2**30) / 2**30, exponent), *self.ends)

    def fix(self, solver: PeaksTheory) -> PeaksTheory:
        """The solver with the fixed values as its defaults."""
        own = {name: value for name, value in self.fixed.items() if name in solver.own}
        family = solver.family.fixing({n: v for n, v in self.fixed.items() if n not in own})
        return solver.changed(**own).for_family(family)


def _too_many(names: list[str]) -> InputError:
    return InputError(
        f"An emulator learns at most {MOST_DIMENSIONS} parameters beside an amplitude and a k_star that only "
        f"rescale, and {', '.join(names)} are too many.",
        f"Fix some of them. {USE_EXACT}",
    )
