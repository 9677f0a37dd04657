"""`induced_gw`: the gravitational waves of one spectrum."""

from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import Function
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.batch import Need, omega_today
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.observations.waves.validity import band_cautions, wave_cautions
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum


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
    spectrum = as_spectrum(spectrum)
    k = wavenumbers(frequency_hz)
    point = Points.of(spectrum, physics)
    warn(*wave_cautions(point), *band_cautions(k * HZ_PER_WAVENUMBER))
    return omega_today(point, k.ravel(), Need.ONE_SPECTRUM).reshape(k.shape)[()]
