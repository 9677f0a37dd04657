"""The induced gravitational waves of a batch of points, by the quickest route that serves."""

from collections.abc import Callable

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves import log_normal
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.higher_orders import with_higher_orders
from pbhinfer.observations.waves.lattice import on_lattice
from pbhinfer.observations.waves.of_shape import waves_of
from pbhinfer.observations.waves.redshift import dilution

TOLERANCE = 2e-3  # relative, on the difference of two trapezoid rules, which overstates the error
REFINEMENTS = 5  # each by a factor of six


def _gaussian(points: Points, k: FloatArray, direct: bool) -> FloatArray:
    omega = log_normal.from_table(points, k) if points.log_normal else np.full((len(points), k.size), np.nan)
    repeats = points.one_shape and points.family.scales and not direct
    if not (points.log_normal or repeats):
        omega = on_lattice(points, k)
    if (rows := np.nonzero(np.isnan(omega[:, 0]))[0]).size:
        spectra = [*map(points.family.spectrum, points.family.each(points.take(rows).parameters))]
        amplitude, k_star = np.array([(one.amplitude, one.k_star) for one in spectra]).T[..., None]
        x = np.log(k / k_star)
        if repeats and all(one.shape == spectra[0].shape for one in spectra):
            found = waves_of(spectra[0].shape).gaussian(x)[0]
        else:
            found = np.array([radiation_era(one.shape, at) for one, at in zip(spectra, x, strict=True)])
        omega[rows] = amplitude**2 * found
    return omega


def omega_today(points: Points, k: FloatArray, direct: bool = False) -> FloatArray:
    """h^2 Omega_GW as (point, wavenumber), with the points' non-Gaussianity.

    Args:
        direct: Do not interpolate in k, which would round off the top of a resonance.
    """
    if points.family.empty:
        return np.zeros((len(points), k.size))
    return with_higher_orders(points, k, _gaussian(points, k, direct)) * dilution(k)


def integral_over_ln_k(
    points: Points,
    ends: tuple[float, float],
    step: float,
    integrand: Callable[[FloatArray, FloatArray], FloatArray],
) -> FloatArray:
    """For each point, of a function of k and h^2 Omega. The step is refined where a spectrum needs that."""
    ln_k = np.linspace(*ends, 1 + 2 * int(np.ceil((ends[1] - ends[0]) / (2 * step))))

    def pairs(some: Points, nodes: FloatArray, direct: bool = False) -> tuple[FloatArray, FloatArray]:
        """Over each two steps of each row of nodes: Simpson's rule, and its gap to the trapezoid's."""
        k = np.exp(nodes.ravel())
        y = integrand(k, omega_today(some, k, direct)).reshape(len(some), *nodes.shape)
        a, b, c = (part.reshape(len(some), -1) for part in (y[..., :-2:2], y[..., 1::2], y[..., 2::2]))
        h = nodes[0, 1] - nodes[0, 0]
        return h / 3 * (a + 4 * b + c), h / 6 * (a - 2 * b + c)

    parts, misses = pairs(points, ln_k[None])
    total = parts.sum(axis=1)
    # On a smooth curve the misses cancel, and their differences are small. At a resonance they are not.
    doubts = np.maximum(np.abs(misses.sum(axis=1)), np.abs(misses).max(axis=1) / 12)
    for row in np.nonzero(doubts > TOLERANCE * total)[0].tolist():
        start, width, part, miss = ln_k[:-1:2], ln_k[2] - ln_k[0], parts[row], misses[row]
        for _ in range(REFINEMENTS):
            if not (bad := np.abs(miss) > TOLERANCE / 4 * total[row]).any():
                break
            nodes = start[bad, None] + width * np.linspace(0, 1, 13)
            total[row] -= part[bad].sum()
            (part,), (miss,) = pairs(points.take([row]), nodes, direct=True)
            start, width = nodes[:, :-1:2].ravel(), width / 6
            total[row] += part.sum()
    return total
