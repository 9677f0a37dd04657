"""Which spectra of a user's function to search for features that hide between the nodes of a lattice."""

from collections.abc import Mapping

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray


class Search:
    """Decides which spectra to search for features that lie between the lattice's nodes.

    A search costs more than a solution. A feature is narrowest at an end of some parameter's range, so the
    first point of each batch is searched, and any that goes beyond all before it. Once one spectrum has
    hidden something, all are searched.

    Args:
        needed: False for a family that says itself where its features are.
    """

    def __init__(self, needed: bool) -> None:
        self._needed = needed
        self._always = False
        self._seen = dict[str, tuple[float, float]]()

    def chosen(self, values: Mapping[str, FloatArray], size: int) -> BoolArray:
        chosen = np.full(size, self._always)
        if not (self._needed and size):
            return chosen
        chosen[0] = True
        for name, column in values.items():
            low, high = self._seen.get(name, (np.inf, -np.inf))
            chosen[column.argmin()] |= column.min() < low
            chosen[column.argmax()] |= column.max() > high
            self._seen[name] = min(low, column.min()), max(high, column.max())
        return chosen

    def always(self, size: int) -> BoolArray:
        self._always = True
        return np.ones(size, dtype=bool)
