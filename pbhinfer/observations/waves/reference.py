"""The plain route to the waves: each spectrum's own integrals at each wavenumber, with nothing interpolated.

Every shortcut hands over to it outside its range, and is checked against it.
"""

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.of_shape import waves_of

# A shortcut may be wrong by this share of the square of a spectrum's height. For P = 1 that is an h^2 Omega
# of 1e-20, which no proposed detector reaches.
FAINT = 1e-15
ORDERS = np.array([[3], [4]])  # the powers of the amplitude in `higher`


def gaussian(points: Points, k: FloatArray) -> FloatArray:
    """Omega of the Gaussian field in the radiation era, as (point, wave)."""
    return np.array(
        [
            one.amplitude**2 * radiation_era(one.shape, np.log(k / one.k_star))
            for one in points._each_spectrum()
        ]
    )


def higher(points: Points, k: FloatArray, refine: bool = False) -> FloatArray:
    """The factors of F^2 and F^4, as (order, point, wave). `refine` is as for `six_terms`."""
    found = [
        one.amplitude**ORDERS * waves_of(one.shape).higher_directly(np.log(k / one.k_star), refine)
        for one in points._each_spectrum()
    ]
    return np.stack(found, axis=1)


def variance(points: Points) -> FloatArray:
    """The integral of each spectrum over ln k."""
    return np.array([one.area for one in points._each_spectrum()])
