"""Inputs as people think of them: a peak's mass or frequency for k_star, and its height for the amplitude."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from pbhinfer.analyses.one_spectrum import located
from pbhinfer.base.errors import InputError, positive, silenced
from pbhinfer.cosmology.units import FREQUENCY_UNITS, HZ_PER_WAVENUMBER, K_REFERENCE, MASS_UNITS, SOLAR_MASS_G
from pbhinfer.models.protocol import Model, Predictor
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.spectrum import K_RANGE

_SPELLINGS = {"Msun": "msun", "M_sun": "msun", "\xb5Hz": "uHz", "\u03bcHz": "uHz"}


def find_parameters(
    model: Predictor,
    spectrum: Mapping[str, float],
    *,
    f_tot: float | None = None,
    height: float | None = None,
    frequency: float | str | None = None,
    peak_mass: float | str | None = None,
) -> dict[str, float]:
    """Find the amplitude or k_star of a spectrum, and return all its parameters, for `predict` or `judge`.

    Args:
        spectrum: The other parameters of the model's family, by name.
        f_tot, height: For the amplitude: the fraction of dark matter wanted in PBHs, or the largest P.
        frequency, peak_mass: For k_star: its frequency today in Hz, or the mass in M_sun at which f(M)
            peaks. Either may be text with a unit, as in "30nHz" or "1e20g".

    Example:
        >>> found = pbh.find_parameters(pbh.PeaksTheory(), {"delta": 0.4}, f_tot=1, peak_mass="1e20g")
        >>> print(f"{found['amplitude']:.3f} {found['k_star']:.1e}")
        0.023 1.6e+13
    """
    if not isinstance(spectrum, Mapping):
        raise InputError('Give `spectrum` as the other parameters by name, as in {"delta": 0.4}.')
    ways: dict[str, dict[str, object]] = {
        "amplitude": {"height": height, "f_tot": f_tot},
        "k_star": {"frequency": frequency, "peak_mass": peak_mass},
    }
    for name, others in ways.items():
        values = {name: spectrum.get(name), **others}
        given = [f"`{way}`" for way, value in values.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set {name}. Give only one.")
    unknown = tuple(name for name, others in ways.items() if any(v is not None for v in others.values()))
    chosen, known = located(model, spectrum, unknown)
    own = {name: value for name, value in spectrum.items() if name not in known and value is not None}

    def values_at(k_star: float | None) -> dict[str, float]:
        found = known if k_star is None else known | {"k_star": k_star}
        if height is not None:
            found = found | {"amplitude": _amplitude_of(positive("`height`", height), chosen.family, found)}
        elif f_tot is not None:
            wanted = positive("No amplitude gives that `f_tot`: f_tot", f_tot)
            found = found | {"amplitude": chosen.amplitude_for(None, wanted, **found)}
        return chosen.family.complete(found) | own

    if peak_mass is not None:
        mass = _with_unit("`peak_mass`", peak_mass, MASS_UNITS, "1e20g or 30Msun")
        return values_at(_k_star_for_mass(mass, chosen, values_at))
    if frequency is not None:
        in_hz = _with_unit("`frequency`", frequency, FREQUENCY_UNITS, "30nHz or 1mHz")
        return values_at(in_hz / HZ_PER_WAVENUMBER)
    return values_at(None)


def _with_unit(name: str, given: float | str, units: Mapping[str, float], example: str) -> float:
    """Text needs its unit, which is never guessed."""
    if not isinstance(given, str):
        return positive(name, given)
    found = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S*)\s*", given)
    if not found or (unit := _SPELLINGS.get(found[2], found[2])) not in units:
        raise InputError(f"{name} is {given!r}. Give a number and its unit, as in {example}.")
    return positive(name, float(found[1])) * units[unit]


def _solved(miss: Callable[[float], float], start: float, slope: float, failure: str) -> float:
    """The value at which a logarithm `miss` vanishes, by secants in the value's logarithm."""
    x = np.log(start)
    last = None
    for _ in range(40):
        if not np.isfinite(now := miss(float(np.exp(x)))):
            break
        if abs(now) < 1e-6:
            return float(np.exp(x))
        if last and (rate := (now - last[1]) / (x - last[0])) / slope > 0.05:
            slope = rate
        last = (x, now)
        x = x - now / slope
    raise InputError(failure)


def _amplitude_of(height: float, family: Family, values: Mapping[str, float]) -> float:
    """The amplitude at which the largest P is `height`."""

    def miss(amplitude: float) -> float:
        return float(np.log(family.spectrum({**values, "amplitude": amplitude}).height / height))

    failure = f"No amplitude gives the spectrum {family.name} a height of {height:g}."
    return _solved(miss, height, 1.0, failure)


def _k_star_for_mass(mass: float, model: Model, values_at: Callable[[float], Mapping[str, float]]) -> float:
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
        "can jump across a range of masses. Give `k_star`."
    )
    return _solved(miss, K_REFERENCE * (1e20 / SOLAR_MASS_G / mass) ** 0.5, -2.0, failure)
