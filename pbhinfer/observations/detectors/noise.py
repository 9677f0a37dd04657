"""The noise of detectors in space, and the foregrounds of white-dwarf binaries. Frequencies are in Hz."""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray, Real
from pbhinfer.cosmology.units import HUBBLE_100

LIGHT = 299_792_458.0  # m/s
BAND = (3e-5, 0.5)
GALACTIC_YEARS = (0.25, 10.0)  # over which its fit holds
FOREGROUND_PRIORS = {
    "galactic_log10_amplitude": {"normal": [-7.84, 0.21]},
    "extragalactic_log10_amplitude": {"normal": [-12.38, 0.17]},
}
USUAL_FOREGROUNDS = tuple(form["normal"][0] for form in FOREGROUND_PRIORS.values())


def omega_of_strain(f: FloatArray, density: FloatArray) -> FloatArray:
    """h^2 Omega = 4 pi^2 f^3 S / (3 H_100^2), for a strain's power spectral density S in 1/Hz."""
    return 4 * np.pi**2 * f**3 * density / (3 * HUBBLE_100**2)


class Triangle(NamedTuple):
    """One channel (Robson, Cornish & Liu, arXiv:1803.01944; Caprini et al., arXiv:1906.09244).

    Attributes:
        arm: L, in m.
        position, acceleration: The noises, in m and in m/s^2, per sqrt Hz.
        like_lisa: Whether they rise at the band's ends as LISA's do, or as TianQin's.
    """

    title: str
    arm: float
    position: float
    acceleration: float
    like_lisa: bool = True

    def __call__(self, f: FloatArray) -> FloatArray:
        """h^2 Omega of S = (10 / (3 L^2)) [P_oms + 2 (1 + cos^2 x) P_acc / (2 pi f)^4] (1 + 0.6 x^2)."""
        x = 2 * np.pi * f * self.arm / LIGHT
        optical = self.position**2
        inertial = self.acceleration**2
        if self.like_lisa:
            p_oms = optical * (1 + (2e-3 / f) ** 4)
            p_acc = inertial * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
        else:
            p_oms = np.full(np.shape(f), optical)
            p_acc = inertial * (1 + 1e-4 / f)
        both = p_oms + 2 * (1 + np.cos(x) ** 2) * p_acc / (2 * np.pi * f) ** 4
        return omega_of_strain(f, 10 / (3 * self.arm**2) * both * (1 + 0.6 * x**2))


TRIANGLES = {
    "lisa": Triangle("LISA", 2.5e9, 15e-12, 3e-15),
    "taiji": Triangle("Taiji", 3e9, 8e-12, 3e-15),
    "tianqin": Triangle("TianQin", 3**0.5 * 1e8, 1e-12, 1e-15, like_lisa=False),
}


def foregrounds(f: FloatArray, years: float, galactic: Real, extragalactic: Real) -> FloatArray:
    """h^2 Omega of both, given log10 of their amplitudes a and b (Karnesis et al., arXiv:2103.14598).

    10^a f^(2/3) exp[-(f / f_1)^1.56] [1 + tanh((f_k - f) / 0.67 mHz)] / 2  +  10^b (f / 1 mHz)^(2/3)
    """
    f_1 = 10**-2.72 * years**-0.15
    f_k = 10**-2.49 * years**-0.37
    unresolved = np.exp(-((f / f_1) ** 1.56)) * (1 + np.tanh((f_k - f) / 0.67e-3)) / 2
    return 10**galactic * (f ** (2 / 3) * unresolved) + 10**extragalactic * (f / 1e-3) ** (2 / 3)
