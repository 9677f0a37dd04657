"""Inputs as people think of them: a peak's mass or frequency for k_star, and its height for the amplitude."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, positive, silenced
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, K_REFERENCE, SOLAR_MASS_G
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.spectrum import K_RANGE

MASS_UNITS = {"g": 1 / SOLAR_MASS_G, "kg": 1e3 / SOLAR_MASS_G, "Msun": 1.0, "msun": 1.0, "M_sun": 1.0}
_PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\xb5": 1e-6,
    "\u03bc": 1e-6,
    "m": 1e-3,
    "": 1,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
}
FREQUENCY_UNITS = {f"{prefix}Hz": size for prefix, size in _PREFIXES.items()}


def with_unit(option: str, text: str, units: Mapping[str, float], example: str) -> float:
    """A number with its unit, which is never guessed."""
    found = re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*(\S*)\s*", text)
    if (
        not found
        or found[2] not in units
        or found[1].count(".") > 1
        or found[1].startswith(".e")
        or found[1] == "."
    ):
        raise InputError(f"{option} is {text!r}. Give a number and its unit, as in {example}.")
    return positive(option, float(found[1])) * units[found[2]]


def k_star_of(frequency: str) -> float:
    return with_unit("--frequency", frequency, FREQUENCY_UNITS, "30nHz or 1mHz") / HZ_PER_WAVENUMBER


def _solved(miss: Callable[[float], float], start: float, slope: float, failure: str) -> float:
    """The value at which a logarithm `miss` vanishes, by secants in the value's logarithm."""
    x, last = np.log(start), None
    for _ in range(40):
        if not np.isfinite(now := miss(float(np.exp(x)))):
            break
        if abs(now) < 1e-6:
            return float(np.exp(x))
        if last and (rate := (now - last[1]) / (x - last[0])) / slope > 0.05:
            slope = rate
        last, x = (x, now), x - now / slope
    raise InputError(failure)


def amplitude_of(height: float, family: Family, values: Mapping[str, float]) -> float:
    """The amplitude at which the largest P is `height`."""

    def miss(amplitude: float) -> float:
        return float(
            np.log(family.spectrum(family.complete({**values, "amplitude": amplitude})).height / height)
        )

    failure = f"No amplitude gives the spectrum {family.name} a height of {positive('--height', height):g}."
    return _solved(miss, height, 1.0, failure)


def k_star_for_mass(mass: float, model: Any, values_at: Callable[[float], Mapping[str, float]]) -> float:
    """The k_star at which the mass function peaks at `mass` (M_sun).

    Args:
        values_at: All the parameters, given k_star.
    """

    def miss(k_star: float) -> float:
        if not K_RANGE[0] <= k_star <= K_RANGE[1]:
            return np.nan
        with silenced():
            return float(np.log(model.predict(**values_at(k_star)).peak_mass / mass + 1e-300))

    failure = (
        f"No k_star puts the peak of the mass function at {mass:g} M_sun. With the QCD crossover, the peak "
        "can jump across a range of masses. Give --k-star."
    )
    return _solved(miss, K_REFERENCE * (1e20 / SOLAR_MASS_G / mass) ** 0.5, -2.0, failure)
