"""The one entry point to the induced waves.

A shortcut returns NaN, or None for all, wherever it is outside its range. The next one in line then takes
those waves, and the last is always the reference route.
"""

from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves import few_points, lattice, log_normal, one_shape, reference, shipped_tables
from pbhinfer.observations.waves.couplings import Couplings
from pbhinfer.observations.waves.redshift import dilution

FEW = 100  # waves of one spectrum, whose higher orders then take no shortcut

# Some of the points, their wavenumbers, and for the higher orders their Gaussian waves.
Route = Callable[..., FloatArray | None]


class Need(Enum):
    """What the waves are wanted for, which decides the shortcuts that they may take."""

    LIKELIHOOD = "many points, to about 1%"
    RESONANCE = "the top of a narrow feature, which interpolating in k would round off"
    ONE_SPECTRUM = "a number to quote"


def _gaussian_shortcuts(need: Need) -> list[Route]:
    if need is Need.ONE_SPECTRUM:
        return [lattice.for_a_long_table]
    if need is Need.RESONANCE:
        return [log_normal.from_table, lattice.summed]
    return [log_normal.from_table, one_shape.gaussian, lattice.summed]


def _higher_shortcuts(need: Need, waves: int) -> list[Route]:
    def of_one_shape(points: Points, k: FloatArray, gaussian: FloatArray) -> FloatArray:
        return one_shape.higher(points, k, interpolate=need is not Need.RESONANCE)

    if need is Need.ONE_SPECTRUM and waves <= FEW:
        return []
    return [shipped_tables.higher, of_one_shape, few_points.higher]


def _hand_over(
    routes: Sequence[Route], points: Points, k: FloatArray, found: FloatArray, *known: FloatArray
) -> FloatArray:
    """Fill the NaN of `found`, which is (order, point, wave), by each route in turn."""
    for route in routes:
        for rows, waves in _unfinished(np.isnan(found[0])):
            some = points if rows.size == len(points) else points.take(rows)
            block = np.ix_(rows, waves)
            if (part := route(some, k[waves], *(values[block] for values in known))) is not None:
                found[:, block[0], block[1]] = part
    return found


def _unfinished(missing: BoolArray) -> list[tuple[IntArray, IntArray]]:
    """Points and the waves that they lack: together those that lack all, and the others one by one."""
    whole = missing.all(axis=1)
    blocks = [(np.flatnonzero(whole), np.arange(missing.shape[1]))] if whole.any() else []
    for row in np.flatnonzero(missing.any(axis=1) & ~whole):
        blocks.append((np.array([row]), np.flatnonzero(missing[row])))
    return blocks


def omega_today(points: Points, k: FloatArray, need: Need = Need.LIKELIHOOD) -> FloatArray:
    """Return h^2 Omega_GW as (point, wavenumber), with the points' non-Gaussianity."""
    if points.family.empty or not k.size:
        return np.zeros((len(points), k.size))
    shortcuts = [] if points._by_reference else _gaussian_shortcuts(need)
    blank = np.full((1, len(points), k.size), np.nan)
    (gaussian,) = _hand_over([*shortcuts, reference.gaussian], points, k, blank)

    couplings = Couplings.of(points)
    omega = gaussian
    if couplings.cubic.any():
        omega = omega * couplings.gain(variance_of(points))
    if couplings.quadratic.any():
        shortcuts = [] if points._by_reference else _higher_shortcuts(need, k.size)
        routes = [*shortcuts, lambda some, at, _: reference.higher(some, at, need is Need.ONE_SPECTRUM)]
        blank = np.full((2, *gaussian.shape), np.nan)
        omega = omega + couplings.higher(*_hand_over(routes, points, k, blank, gaussian))
    return omega * dilution(k)


def variance_of(points: Points) -> FloatArray:
    """Return the variance of the Gaussian field at each point, which is the integral of P over ln k."""
    if points._by_reference:
        return reference.variance(points)
    found = shipped_tables.variance(points)
    if (rows := np.flatnonzero(np.isnan(found))).size:
        rest = points.take(rows)
        if points.family.scales:
            found[rows] = reference.variance(rest)
        else:
            found[rows] = [power.cells.sum() for power in few_points.powers(rest)]
    return found


def is_costly(points: Points) -> bool:
    """Whether the waves of such points take milliseconds each."""
    if not Couplings.of(points).quadratic.any() or shipped_tables.covers(points).all():
        return False
    return not all(one_shape.lasting_spectra(points)) if points.one_shape else True


def refinement(points: Points, factor: int) -> int:
    """Return the factor by which a term divides its steps in frequency, which are a shortcut too.

    The reference route of the higher orders takes 30 ms for each wave, so with those the steps stay.
    """
    return factor if points._by_reference and not Couplings.of(points).quadratic.any() else 1
