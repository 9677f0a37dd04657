"""The mass function of one spectrum, at every mass at which a limit could see it."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pbhinfer.abundance.distribution import Cumulative, accumulate
from pbhinfer.base.numerics import TINY, FloatArray, IntArray, exponential_pieces, tame_spline
from pbhinfer.models.peaks.masses import PeakMasses

SMALL = 8.5  # a node is left out where it gives under exp(-SMALL) of what another gives
LOW_TAIL = 7.0  # e-folds of share below the lightest node that counts, from which f(M) is a power law
STEPS_PER_E_FOLD = 128  # of mass, in the cumulative curve
GROUP = 2.0  # e-folds of mass that share one choice of nodes


class PeakMassFunction:
    """The distribution of x = ln(M / M_k).

    Args:
        bulk: The nodes that give f_tot. They also give the moments and the mode.
        everything: Builds the nodes that give f(M) down to exp(-depth) of f_tot.
        is_faint: Whether f_tot is so far below the floor that a rough cumulative curve serves.
        heaviest: An x above which nothing forms that a limit could see.
    """

    def __init__(
        self,
        bulk: PeakMasses,
        everything: Callable[[], PeakMasses],
        depth: float,
        is_faint: bool,
        heaviest: float,
        gamma: float,
        resolution: float,
    ) -> None:
        self._bulk = bulk
        self._everything = everything
        self._depth = depth
        self._heaviest = heaviest
        self._rounds = 0 if is_faint else 6
        self._gamma = gamma
        self._slope = 1 + 1 / gamma
        self._resolution = resolution

    def moments(self) -> FloatArray:
        return self._bulk.moments()

    def mode(self) -> FloatArray:
        return self._bulk.mode()

    def heaviest(self) -> FloatArray:
        return np.array([self._heaviest])

    @cached_property
    def _masses(self) -> PeakMasses:
        return self._everything()

    def __getstate__(self) -> dict[str, object]:
        """Keep the nodes, and leave out the tables that they come from."""
        return vars(self) | {"_masses": self._masses, "_everything": None}

    @cached_property
    def _nodes(self) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """The nodes that count at some mass, lightest first: their index, ln share, typical x and last x."""
        masses = self._masses
        ln_share = np.log(masses.share + TINY)
        typical = masses.typical()
        row = masses.peaks.row
        best_of_scale = np.full(row.max() + 1, -np.inf)
        np.maximum.at(best_of_scale, row, ln_share)
        order = np.argsort(typical, kind="stable")
        order = order[ln_share[order] > np.maximum(best_of_scale[row[order]] - SMALL, -self._depth - 12)]
        level = (ln_share - self._slope * typical)[order]  # of each node's power law
        order = order[level > np.maximum.accumulate(level[::-1])[::-1] - SMALL - 2]
        last = masses.heaviest(np.maximum(self._depth + 6 + ln_share, 12))
        return order, ln_share[order], typical[order], last[order]

    def _density(self, x: FloatArray) -> FloatArray:
        index, ln_share, typical, last = self._nodes
        level = ln_share - self._slope * typical
        result = np.zeros(x.size)
        group = np.floor(np.maximum(x - typical[0], -1) / GROUP)
        for number in np.unique(group):
            rows = np.nonzero(group == number)[0]
            start = typical[0] + GROUP * number if number >= 0 else -np.inf
            heavier = typical > typical[0] + GROUP * (number + 1)
            counts = (last > start - 1) & ~(heavier & (level < level[heavier].max(initial=-np.inf) - SMALL))
            if counts.any():
                rows = rows[np.argsort(x[rows])]
                result[rows] = self._masses.density_of(x[rows], index[counts])
        return result

    def density(self, x: FloatArray) -> FloatArray:
        return self._masses.density_of(x[0], slice(None))[None]

    def cumulative(self) -> Iterator[Cumulative]:
        yield self._cumulative

    @cached_property
    def _cumulative(self) -> Cumulative:
        _, ln_share, typical, last = self._nodes
        level = ln_share - self._slope * typical
        least = -self._depth - 4
        # Each node's own power law starts a few e-folds of share below its typical mass.
        low = np.min(typical - (LOW_TAIL + level - level.max()).clip(0) / (self._slope - 1)) - self._gamma
        high = last[ln_share > min(least, ln_share.max() - 1)].max()

        def ln_density(x: FloatArray) -> FloatArray:
            return np.log(np.maximum(self._density(x), np.exp(least - 200)))

        x = np.linspace(low, high, 4 + int((high - low) / self._gamma * self._resolution))
        values = ln_density(x)
        probe = (x[:-1] + x[1:]) / 2
        step = x[1] - x[0]
        for _ in range(self._rounds):  # halve the steps that a spline did not predict
            actual = ln_density(probe)
            guess = tame_spline(x, values, probe)
            step = step / 2
            order = np.argsort(np.append(x, probe))
            x = np.append(x, probe)[order]
            values = np.append(values, actual)[order]
            place = np.searchsorted(x, probe)
            before, after = values[place - 1], values[place + 1]
            # In a steep tail, the same error in ln M allows a larger error in the density.
            allowed = 0.02 + 0.001 * np.minimum(np.abs(after - before) / (2 * step), 100)
            missed = probe[(np.abs(guess - actual) > allowed) & (np.maximum(before, after) > least)]
            if not missed.size:
                break
            probe = np.append(missed - step / 2, missed + step / 2)
        fine = np.linspace(low, high, 2 + int((high - low) * STEPS_PER_E_FOLD))
        values = tame_spline(x, values, fine)
        cells = exponential_pieces(fine, values)
        return accumulate(fine, cells, np.exp(values[0]) / self._slope, self._slope)
