"""The amplitude at which a spectrum first reaches a limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, first_step
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.limit_set import binding_name

SEARCHED = (1e-12, 10.0)  # amplitudes, as far as the model covers them
PRECISION = 1e-6  # relative


class Edge(NamedTuple):
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray

    def without(self, rows: BoolArray) -> "Edge":
        """Return the edge as if no limit were reached in some rows."""
        amplitude, log10_f_tot, peak_mass = np.where(
            rows, np.nan, [self.amplitude, self.log10_f_tot, self.peak_mass]
        )
        return Edge(
            amplitude,
            [None if out else name for out, name in zip(rows, self.binding, strict=True)],
            log10_f_tot,
            peak_mass,
        )


def largest_amplitude(
    likelihood: Likelihood, at: Callable[[FloatArray, IntArray], Evaluation], size: int
) -> Edge:
    """Return where each of `size` spectra reaches its first limit, or 0 if even the least is excluded.

    Args:
        at: The likelihood of some of the spectra, each at an amplitude.
    """
    low, high = np.clip(likelihood.ranges["amplitude"], *SEARCHED)
    ladder = np.unique(np.clip([low, *np.geomspace(1e-3, 10, 29)], low, high))
    below, above = first_step(lambda a, rows: at(a, rows).ratio > 1, ladder, size, PRECISION)
    results = np.full((2, size), np.nan)
    binding = np.full(size, None)
    if (rows := np.nonzero(np.isfinite(below))[0]).size:
        found = at(above[rows], rows)
        names = zip(found.binding, found.log10_f_tot, found.ratio, strict=True)
        binding[rows] = [binding_name(likelihood.limits.names[int(index)], *rest) for index, *rest in names]
        if likelihood.model:
            allowed = at(below[rows], rows)
            results[:, rows] = allowed.log10_f_tot, allowed.peak_mass
    return Edge(np.where(above == low, 0.0, below), binding.tolist(), *results)
