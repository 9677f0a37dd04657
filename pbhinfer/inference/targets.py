"""Targets: Gaussians on what a model predicts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError, one_of, positive
from pbhinfer.base.numerics import LN10, FloatArray, safe_log
from pbhinfer.base.priors import pair
from pbhinfer.cosmology.units import SOLAR_MASS_G

TARGETS = ("log10_f_tot", "log10_f_today", "log10_peak_mass", "log10_peak_mass_g")


@dataclass(frozen=True)
class Target:
    """A Gaussian in log10 of f_tot, of f_today, or of the peak mass in M_sun."""

    name: str
    mean: float
    sigma: float

    @classmethod
    def parse(cls, name: str, given: object) -> "Target":
        one_of("target", name, TARGETS)
        if not isinstance(given, Mapping) or set(given) != {"normal"}:
            raise InputError(f"The target {name} is {given!r}. Give {{ normal = [mean, sigma] }}.")
        mean, sigma = pair(f"The target {name}", given["normal"])
        sigma = positive(f"The sigma of the target {name}", sigma)
        if name == "log10_peak_mass_g":
            return cls("log10_peak_mass", mean - float(np.log10(SOLAR_MASS_G)), sigma)
        return cls(name, mean, sigma)

    def pull(self, result: Abundance) -> FloatArray:
        """Return by how many sigmas each spectrum misses the target."""
        return np.maximum((QUANTITIES[self.name](result) - self.mean) / self.sigma, -1e100)


def log10_f_today(result: Abundance) -> FloatArray:
    """Return log10 f_today. Where that underflows, it still falls with f_tot, which leads a search back."""
    log10_f_tot = np.asarray(result.log10_f_tot)
    found = safe_log(np.asarray(result.f_today)) / LN10
    return np.where(found > -250, found, np.minimum(log10_f_tot, -250))


QUANTITIES: dict[str, Callable[[Abundance], FloatArray]] = {
    "log10_f_tot": lambda result: result.log10_f_tot,
    "log10_f_today": log10_f_today,
    "log10_peak_mass": lambda result: safe_log(result.peak_mass) / LN10,
}
