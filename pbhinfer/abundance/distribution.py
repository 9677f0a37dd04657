"""Normalised distributions of mass, in the forms that moments, plots and limits need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from pbhinfer.base.numerics import TINY, FloatArray, IntArray, ragged_range

FLOOR = 1e-15  # f(M) is right wherever it is larger, however much larger f_tot is
ROW_GAP = 1024.0  # keeps the curves of a block apart, so that one interpolation serves them all


class Cumulative(NamedTuple):
    """The share F of f_tot below each mass, for a block of spectra, as (spectrum, node).

    Between nodes the logit is linear. Below the first node, F goes as M^tail_slope.

    Attributes:
        blind: Ranges of mass in which an emulator does not know the curve. Each is its lowest and highest
            ln M and ln of the largest share that it can hold, as (spectrum, range, 3).
        cells: For one exact spectrum, the share between each two nodes. In the valley between two bumps, F
            is too nearly constant to give it.
    """

    ln_mass: FloatArray
    logit: FloatArray  # ln(F / (1 - F)), which keeps both tails accurate
    tail_slope: float
    blind: FloatArray | None = None
    cells: FloatArray | None = None


class Masses(Protocol):
    """Normalised distributions of x = ln(M / M_k), M_k being the horizon mass at k_*; one a spectrum."""

    def moments(self) -> FloatArray:
        """Mean, standard deviation and skewness, as (3, spectrum)."""

    def mode(self) -> FloatArray: ...

    def heaviest(self) -> FloatArray:
        """An x above which f(M) is below the floor. It is quick, and may be far too high."""

    def density(self, x: FloatArray) -> FloatArray:
        """Probability per unit x, as (spectrum, mass)."""

    def cumulative(self) -> Iterator[Cumulative]:
        """Blocks that together cover the spectra in order."""


class MassDistribution(Masses, Protocol):
    """Those of a whole batch."""

    def take(self, rows: IntArray) -> "MassDistribution":
        """Return the distributions of some of the spectra."""


class NoMasses:
    """Stands for the masses where nothing forms."""

    def moments(self) -> FloatArray:
        return np.array([[-np.inf], [0.0], [0.0]])

    def mode(self) -> FloatArray:
        return np.array([-np.inf])

    heaviest = mode

    def density(self, x: FloatArray) -> FloatArray:
        return np.zeros_like(x)

    def cumulative(self) -> Iterator[Cumulative]:
        yield Cumulative(np.array([[0.0, 1.0]]), np.array([[-40.0, 40.0]]), 1.0)  # weighed by f_tot = 0


@dataclass(frozen=True)
class Stack:
    """The distributions of single spectra, as one batch."""

    parts: Sequence[Masses]

    def moments(self) -> FloatArray:
        return np.hstack([np.zeros((3, 0)), *(part.moments() for part in self.parts)])

    def mode(self) -> FloatArray:
        return np.array([part.mode()[0] for part in self.parts])

    def heaviest(self) -> FloatArray:
        return np.array([part.heaviest()[0] for part in self.parts])

    def density(self, x: FloatArray) -> FloatArray:
        rows = [part.density(row[None]) for part, row in zip(self.parts, x, strict=True)]
        return np.array(rows).reshape(x.shape)

    def cumulative(self) -> Iterator[Cumulative]:
        for part in self.parts:
            yield from part.cumulative()

    def take(self, rows: IntArray) -> "Stack":
        return Stack([self.parts[row] for row in rows])


@dataclass(frozen=True)
class Joined:
    """A batch whose spectra come from several batches.

    Attributes:
        part, row: For each spectrum, which of the `parts` holds it, and where. Each part's rows ascend.
    """

    parts: Sequence[MassDistribution]
    part: IntArray
    row: IntArray

    @classmethod
    def of(cls, parts: Sequence[MassDistribution], sizes: Sequence[int]) -> "Joined":
        row, part = ragged_range(np.zeros(len(sizes), dtype=int), np.array(sizes))
        return cls(parts, part, row)

    def replaced(self, rows: IntArray, other: MassDistribution) -> "Joined":
        part = self.part.copy()
        row = self.row.copy()
        part[rows] = len(self.parts)
        row[rows] = np.arange(rows.size)
        return Joined([*self.parts, other], part, row)

    def take(self, rows: IntArray) -> "Joined":
        return Joined(self.parts, self.part[rows], self.row[rows])

    def _runs(self) -> Iterator[tuple[slice, MassDistribution]]:
        """Neighbouring spectra of one part."""
        for start, stop in pairwise([*np.nonzero(np.diff(self.part, prepend=-1))[0], self.part.size]):
            yield slice(start, stop), self.parts[self.part[start]].take(self.row[start:stop])

    def moments(self) -> FloatArray:
        return np.hstack([np.zeros((3, 0)), *(run.moments() for _, run in self._runs())])

    def mode(self) -> FloatArray:
        return np.hstack([np.zeros(0), *(run.mode() for _, run in self._runs())])

    def heaviest(self) -> FloatArray:
        return np.hstack([np.zeros(0), *(run.heaviest() for _, run in self._runs())])

    def density(self, x: FloatArray) -> FloatArray:
        return np.vstack([x[:0], *(run.density(x[rows]) for rows, run in self._runs())])

    def cumulative(self) -> Iterator[Cumulative]:
        for _, run in self._runs():
            yield from run.cumulative()


def accumulate(x: FloatArray, cells: FloatArray, below: float, tail_slope: float) -> Cumulative:
    """Return one spectrum's cumulative curve, given the weight between its nodes and below the first."""
    lower = below + np.append(0.0, np.cumsum(cells))
    upper = np.append(np.cumsum(cells[::-1])[::-1], 1e-3 * cells[-1])
    logit = np.log(np.maximum(lower, TINY)) - np.log(np.maximum(upper, TINY))
    return Cumulative(x[None], logit[None], tail_slope, cells=cells / lower[-1])


def along_rows(at: FloatArray, nodes: FloatArray, values: FloatArray) -> FloatArray:
    """`np.interp` for each row. The rows are set apart, so that one call serves them all."""
    shift = ROW_GAP * np.arange(len(nodes))[:, None]
    inside = np.clip(at, nodes[:, :1], nodes[:, -1:])
    return np.interp(inside + shift, (nodes + shift).ravel(), values.ravel())


def logit_at(block: Cumulative, ln_mass: FloatArray) -> FloatArray:
    """The logit of the share below each mass, as (spectrum, mass). Above the last node it is infinite."""
    x = block.ln_mass
    logit = along_rows(ln_mass, x, block.logit) + block.tail_slope * np.minimum(ln_mass - x[:, :1], 0)
    return np.where(ln_mass > x[:, -1:], np.inf, np.maximum(logit, -700))


def quantiles(block: Cumulative, logits: FloatArray) -> FloatArray:
    """ln M at each logit, as (spectrum, logit)."""
    known = np.clip(block.logit, -300, 300)
    return along_rows(logits, known, block.ln_mass) + np.minimum(logits - known[:, :1], 0) / block.tail_slope


def share_between(logit: FloatArray) -> FloatArray:
    """The share of f_tot between neighbouring logits along the last axis, however near to 1 F is."""
    heavy = np.signbit(-logit)
    share = np.copysign(1 / (1 + np.exp(np.minimum(np.abs(logit), 700))), -logit)  # F, or F - 1 if heavy
    return np.diff(share) + (heavy[..., 1:] > heavy[..., :-1])


@dataclass(frozen=True)
class Cells:
    """One distribution, as the share of f_tot between ascending values of x."""

    x: FloatArray
    shares: FloatArray

    @property
    def centres(self) -> FloatArray:
        return (self.x[:-1] + self.x[1:]) / 2

    def moments(self) -> FloatArray:
        mean = self.shares @ self.centres
        offsets = self.centres - mean
        variance = self.shares @ offsets**2
        third = self.shares @ (offsets**2 * offsets)  # a cube of negative numbers is far slower
        return np.array([[mean], [np.sqrt(variance)], [third / (variance**1.5 + TINY)]])

    def heaviest(self) -> FloatArray:
        return self.x[-1:]
