"""The section [target]: Gaussians and upper limits on derived quantities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, finite, positive, settle
from pbhinfer.base.numerics import FloatArray, in_full
from pbhinfer.base.priors import pair
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.units import SOLAR_MASS_G
from pbhinfer.inference.derived import derived_cautions, derived_values, quantity
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Term
from pbhinfer.observations.upper_limit import UpperLimit

GRAMS = "log10_peak_mass_g"  # it stands for log10_peak_mass
_FORMS = "{ normal = [mean, sigma] }, or { below = limit } with any of confidence and likelihood"


@dataclass(frozen=True)
class Target:
    """A Gaussian in a derived quantity."""

    name: str
    mean: float
    sigma: float

    def pull(self, points: Points) -> FloatArray:
        """Return by how many sigmas each point misses the target."""
        values = derived_values([self.name], points)[self.name]
        return np.clip((values - self.mean) / self.sigma, -1e100, 1e100)


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedLimit(UpperLimit):
    """An upper limit on a derived quantity. Where that is a logarithm, the ratio is of the number itself."""

    quantity: str
    below: float

    def __post_init__(self) -> None:
        super().__post_init__()
        about = quantity(self.quantity)
        settle(self, needs_pbhs=about.needs_pbhs, needs_waves=about.needs_waves, references=about.references)
        settle(self, _limits_mu=self.quantity == "log10_mu", _derived=(self.quantity,))
        if not about.base and self.below <= 0 and self.likelihood != "hard":
            raise InputError(
                f"The limit on {self.quantity} is {self.below:g}, and a {self.likelihood} likelihood needs a "
                'positive one. Add likelihood = "hard".'
            )

    def ratios(self, points: Points) -> FloatArray:
        values = derived_values([self.quantity], points)[self.quantity]
        if base := quantity(self.quantity).base:
            return base ** np.minimum(values - self.below, 100)
        if self.below <= 0:
            return np.exp(np.minimum((values - self.below) / (-self.below or 1), 100))
        return np.maximum(values, 0) / self.below

    def cautions(self, points: Points) -> list[Caution]:
        return derived_cautions([self.quantity], points)

    def settings(self) -> Settings:
        return super().settings() | {"quantity": self.quantity, "below": self.below}


def parse_targets(section: Mapping[str, object]) -> tuple[list[Target], list[Term]]:
    """Return the Gaussians and the upper limits of a section. Whether their quantities exist is seen
    later."""
    targets: list[Target] = []
    limits: list[Term] = []
    for given, form in section.items():
        name = "log10_peak_mass" if given == GRAMS else given
        shift = math.log10(SOLAR_MASS_G) if given == GRAMS else 0.0
        what = f"The target {given}"
        match form:
            case {"normal": numbers, **rest} if not rest:
                mean, sigma = pair(what, numbers)
                targets.append(
                    Target(name, mean - shift, positive(f"The sigma of the target {given}", sigma))
                )
            case {"below": limit, **options} if options.keys() <= {"confidence", "likelihood"}:
                usual = "hard" if name == "n_s" else "half-gaussian"  # which would pull n_s towards 0
                how: dict[str, Any] = {"likelihood": usual, **cast(Settings, options)}
                title = f"{given} < {in_full(finite(what, limit))}"
                limits.append(DerivedLimit(name=title, quantity=name, below=limit - shift, **how))
            case _:
                raise InputError(f"{what} is {form!r}. Give {_FORMS}.")
    return targets, limits
