"""A shortcut for runs in which the spectrum is only rescaled and shifted: its waves are computed once."""

from contextlib import suppress

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.of_shape import waves_of
from pbhinfer.observations.waves.reference import FAINT, ORDERS
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.families.probing import GRID, curve_hash
from pbhinfer.spectra.spectrum import Spectrum

_COARSE = GRID[(GRID > 1e-2) & (GRID < 1e24)][::4]
_FIXED: dict[object, Spectrum] = {}  # the latest spectrum of a family that has no amplitude or k_star


def _lasting(family: Family, values: Values) -> Spectrum | None:
    """The spectrum, if another amplitude and k_star give the same shape, whose waves are worth keeping."""
    if family.scales:
        return family.spectrum(values)
    if not (moved := {name: values[name] * 0.999 for name in SCALINGS if name in values}):
        key = (*values.items(), curve_hash(family.curve(values)))
        if (spectrum := _FIXED.get(key)) is None:
            _FIXED.clear()
            spectrum = _FIXED[key] = family.spectrum(values)
        return spectrum
    with suppress(InputError):
        shared = family.for_solver(values)
        is_shared = shared.shape == family.for_solver({**values, **moved}).shape
        if is_shared and _same_tails(family, values, shared):
            return shared
    return None


def _same_tails(family: Family, values: Values, shared: Spectrum) -> bool:
    """A shape that forms the same PBHs may still differ far from its peak, where a detector may look."""
    own = family.curve(values)(_COARSE)
    other = shared(_COARSE)
    return bool(np.allclose(own, other, rtol=1e-3, atol=FAINT**0.5 * shared.amplitude))


def lasting_spectra(points: Points) -> list[Spectrum | None]:
    """Return each point's spectrum, or None where this shortcut does not apply."""
    if not points.one_shape:
        return [None] * len(points)
    return [_lasting(points.family, values) for values in points.family.each(points.parameters)]


def gaussian(points: Points, k: FloatArray) -> FloatArray | None:
    """Omega of the Gaussian field as (point, wave). For a function, the lattice is quicker than this."""
    if not (points.one_shape and points.family.scales):
        return None
    spectra = list(points._each_spectrum())
    if any(one.shape != spectra[0].shape for one in spectra):
        return None
    amplitude, k_star = np.array([(one.amplitude, one.k_star) for one in spectra]).T[..., None]
    return amplitude**2 * waves_of(spectra[0].shape).gaussian(np.log(k / k_star))[0]


def higher(points: Points, k: FloatArray, interpolate: bool = True) -> FloatArray:
    """The factors of F^2 and F^4 as (order, point, wave), or NaN for a point with a shape of its own."""
    found = np.full((2, len(points), k.size), np.nan)
    for row, one in enumerate(lasting_spectra(points)):
        if one is not None:
            waves = waves_of(one.shape)
            orders = waves.higher if interpolate else waves.higher_directly
            found[:, row] = one.amplitude**ORDERS * orders(np.log(k / one.k_star))
    return found
