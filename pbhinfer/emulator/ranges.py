"""An emulator never extrapolates: checking a call against its ranges."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, broadcast
from pbhinfer.spectra.families.parameter import Range


def within(
    ranges: Mapping[str, Range], given: Mapping[str, ArrayLike], owner: str
) -> tuple[tuple[int, ...], dict[str, FloatArray]]:
    """The batch's shape, and flat copies of the values. One that has no range must be positive."""
    arrays = broadcast(**given)
    flat = arrays.reshape(len(arrays), -1)
    ends = flat.min(axis=1, initial=np.inf).tolist(), flat.max(axis=1, initial=-np.inf).tolist()
    for name, values, least, most in zip(given, flat, *ends, strict=True):
        low, high = ranges.get(name, (1e-300, 1e300))
        if not (low <= least and most <= high):
            bad = values[~((values >= low) & (values <= high))][0]
            cure = "Use the exact solver, or train an emulator with a wider box."
            possible = np.isfinite(bad) and (bad > 0 or low <= 0)
            raise InputError(
                f"{name} = {bad:.10g} is outside the range of {owner}, {low:g} to {high:g}. "
                f"{cure if possible else 'It must be finite and positive.'}"
            )
    return arrays.shape[1:], dict(zip(given, flat, strict=True))


def is_point_within(ranges: Mapping[str, Range], point: Mapping[str, object]) -> bool:
    """Whether there is one plain number in each range, and nothing else."""
    return point.keys() == ranges.keys() and all(
        isinstance(value := point[name], float | int) and low <= value <= high
        for name, (low, high) in ranges.items()
    )
