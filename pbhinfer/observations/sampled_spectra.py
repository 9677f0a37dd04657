"""The spectra of some points on the lattice, on which their signals are sums with fixed weights."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.observations.points import Points
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.lattice import FOR_SIGNALS, MARGIN, NODES, Band, on_lattice

BLOCK = 64  # spectra at a time
HIDDEN = 0.02  # the `Lattice.scatter` at which the lattice is given up


class Sampled(NamedTuple):
    """A block of spectra.

    Attributes:
        power, low: For each spectrum, P at the nodes, and the ln k of the first.
        bend: As in `Lattice`. It is infinite for a spectrum that needs the reference route.
    """

    rows: IntArray
    power: Sequence[FloatArray]
    low: IntArray
    bend: FloatArray


def sampled(points: Points, band: Band | None = None) -> Iterator[Sampled]:
    """Yield the spectra over a band, or over their whole ranges. A user's function is always probed."""
    every = list(points.family.each(points.parameters))
    is_probed = not isinstance(points.family, BuiltIn)
    for rows in np.array_split(np.arange(len(every)), math.ceil(len(every) / BLOCK)):
        curves = [points.family.curve(every[row]) for row in rows]
        found = on_lattice(curves, np.full(rows.size, is_probed), FOR_SIGNALS, band)
        starts = np.searchsorted(found.owner, np.arange(rows.size))
        power = [folds[MARGIN:-MARGIN].ravel() for folds in np.split(found.power, starts[1:])]
        bend = np.where(found.too_fine | (found.scatter > HIDDEN), np.inf, found.bend)
        yield Sampled(rows, power, starts + MARGIN + found.shift, bend)


def nodes_of(band: Band) -> FloatArray:
    """Return ln k at the nodes of a band."""
    return band.low + np.arange(band.weights.size * NODES) / NODES
