"""`induced_gw`: the gravitational waves of one spectrum."""

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import Physics
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.higher_orders import wave_cautions, with_higher_orders
from pbhinfer.observations.waves.lattice import on_lattice
from pbhinfer.observations.waves.redshift import dilution, wavenumbers
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

FEW = 100  # frequencies, whose non-Gaussian terms are computed one by one and not interpolated
MANY_EDGES, MANY_WAVES = 40, 32  # from which the lattice is quicker than the integral itself
LATTICE_FLOOR = 1e-10  # of the largest P^2; below it, what is beyond the lattice's reach may count


def _gaussian(point: Points, spectrum: Spectrum, k: FloatArray) -> FloatArray:
    omega, shape = np.zeros(k.size), spectrum.shape
    if shape.edges.size >= MANY_EDGES and k.size >= MANY_WAVES:
        omega = np.nan_to_num(on_lattice(point, k, finest=True)[0])
    direct = omega <= LATTICE_FLOOR * (spectrum.amplitude * shape(shape.edges).max()) ** 2
    omega[direct] = spectrum.amplitude**2 * radiation_era(shape, np.log(k[direct] / spectrum.k_star))
    return omega


def induced_gw(
    spectrum: Spectrum | Function, frequency_hz: ArrayLike, *, physics: Physics | None = None
) -> Values:
    """Return h^2 Omega_GW today at each frequency (Hz), with the Standard Model's degrees of freedom.

    Args:
        physics: Its non-Gaussianity counts, and the spectrum is then that of the Gaussian field. With `f_nl`
            the result is complete. With any other map it holds the order A^3, and warns of what is left out.

    Example:
        >>> spectrum, physics = pbh.LogNormal(0.02, 0.4, 1e12), pbh.Physics(f_nl=2)
        >>> gain = pbh.induced_gw(spectrum, 2e-3, physics=physics) / pbh.induced_gw(spectrum, 2e-3)
        >>> print(round(gain, 2))
        1.12
    """
    spectrum, k = as_spectrum(spectrum), wavenumbers(frequency_hz)
    point, flat = Points.of(spectrum, physics), k.ravel()
    if not k.size:
        return k
    omega = with_higher_orders(point, flat, _gaussian(point, spectrum, flat)[None], direct=k.size <= FEW)
    warn(*wave_cautions(point))
    return (omega.reshape(k.shape) * dilution(k))[()]
