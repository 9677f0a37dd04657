"""Is it allowed? One answer over every limit, the dark-matter bound and FIRAS."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhinfer.abundance.distribution import quantiles
from pbhinfer.abundance.given import MassFunction
from pbhinfer.abundance.result import Abundance, sound_masses, whole_curve
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, IntArray, first_step
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.inference.exclusion import largest_amplitude
from pbhinfer.inference.likelihood import Likelihood, binding_name
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.terms import Points, UpperLimit

MATTERS = 1e-3  # a limit with a smaller ratio is not listed
MOST_LISTED = 6
SLICES = 2000  # equal shares of f_tot, each of which a limit tests or does not
NO_LIMIT = 1e10  # the f_max by which PBHbounds says that there is none


@dataclass(frozen=True)
class Verdict:
    """
    Attributes:
        ratios: Of each limit, by name. Above 1 is excluded.
        binding: The limit that is reached first as the amplitude, or f_tot, rises.
        largest: The amplitude or f_tot at which it is reached, or None if that is unknown.
        untested_share: The share of f_tot at masses that no limit tests.
        untested_mass: The median of those masses, in M_sun.
        on_pbhs: The names of the limits that look at the PBHs' masses.
        sound_masses: The range, in M_sun, outside which f(M) depends on where the spectrum's table ends.
    """

    ratios: dict[str, float]
    binding: str | None
    largest: float | None
    untested_share: float
    untested_mass: float | None
    on_pbhs: tuple[str, ...]
    sound_masses: tuple[float, float] = (0.0, np.inf)

    @property
    def excluded(self) -> bool:
        return any(ratio > 1 for ratio in self.ratios.values())

    def that_matter(self) -> dict[str, float]:
        ranked = sorted(self.ratios.items(), key=lambda item: -item[1])
        return {name: ratio for name, ratio in ranked[:MOST_LISTED] if ratio > MATTERS}

    @property
    def notes(self) -> list[str]:
        """What the sentence leaves unsaid."""
        if self.untested_share <= 0.5:
            return []
        if not self.on_pbhs:
            return [
                "No limit on PBHs was given, so none covers these masses. Add --pbhbounds DIR or "
                "--constraint FILE."
            ]
        if not self.excluded or self._tail_excludes():
            return []
        return [f"No limit covers the masses of most of these PBHs, around {self.untested_mass:.2g} M_sun."]

    def _tail_excludes(self) -> bool:
        return self.untested_share > 0.5 and any(self.ratios[name] > 1 for name in self.on_pbhs)

    def sentence(self, scaled: str) -> str:
        broken = [name for name, ratio in self.that_matter().items() if ratio > 1]
        more = sum(ratio > 1 for ratio in self.ratios.values()) - len(broken)
        if broken:
            text = f"Verdict: excluded by {', '.join(broken)}" + (f" and {more} more." if more else ".")
            if self._tail_excludes():
                text += (
                    f" The limits on PBHs see only a tail: most lie around {self.untested_mass:.2g} M_sun."
                )
        elif self.untested_share > 0.5:
            share = "over 99%" if self.untested_share > 0.99 else f"{self.untested_share:.0%}"
            text = (
                f"Verdict: allowed by the limits applied, but {share} of the PBHs are untested: no limit "
                f"covers their masses, around {self.untested_mass:.2g} M_sun."
            )
        else:
            text = "Verdict: allowed by the limits applied."
        for word, mass in zip(("lighter", "heavier"), self.sound_masses, strict=True):
            if not broken and 0 < mass < np.inf:
                text += f" That ignores any PBHs {word} than {mass:.1g} M_sun from beyond the spectrum's end."
        if self.largest is not None:
            text += f" The largest allowed {scaled} is {self.largest:.4g}, set by {self.binding}."
        return text


def judge_spectrum(
    model: Any, values: Mapping[str, float], limits: Sequence[UpperLimit], firas: bool = True
) -> Verdict:
    likelihood = Likelihood(model, limits, firas=firas)

    def batch(amplitude: FloatArray | None, rows: IntArray) -> dict[str, FloatArray]:
        given = {name: np.full(rows.size, value) for name, value in values.items()}
        return given if amplitude is None else given | {"amplitude": amplitude}

    with silenced():
        points = likelihood.points(batch(None, np.zeros(1, int)))
        ratios = dict(zip(likelihood.names, likelihood.ratios(points)[0].tolist(), strict=True))
        binding: str | None = max(ratios, key=ratios.__getitem__)
        largest, coverage = None, _coverage(points.abundance, limits)
        with suppress(InputError):  # the search may leave what an emulator or a user's function covers
            if "amplitude" in values:
                found = largest_amplitude(likelihood, lambda a, rows: likelihood(batch(a, rows)), 1)
                largest, binding = (
                    (float(found.amplitude[0]), found.binding[0]) if found.binding[0] else (None, binding)
                )
    warn(*likelihood.warnings(points.parameters))
    ratios = {
        binding_name(name, points.abundance.log10_f_tot[0], ratio): ratio for name, ratio in ratios.items()
    }
    return Verdict(ratios, binding, largest, *coverage, _on_pbhs(likelihood), sound_masses(points.abundance))


def judge_mass_function(masses: MassFunction, limits: Sequence[UpperLimit]) -> Verdict:
    for limit in (limit for limit in limits if not limit.needs_pbhs):
        raise InputError(
            f"The limit {limit.name} tests a spectrum, and a mass function has none. Leave it out."
        )
    likelihood = Likelihood(_Given(), limits)

    def ratios(f_tot: float) -> FloatArray:
        return likelihood.ratios(Points({"f_tot": np.array([f_tot])}, masses.with_f_tot(f_tot)))[0]

    with silenced():
        ladder = np.geomspace(1e-60, 1e20, 81)
        below, above = first_step(lambda f, _: np.array([ratios(f[0]).max() > 1]), ladder, 1, 1e-6)
        found = dict(zip(likelihood.names, ratios(masses.f_tot).tolist(), strict=True))
        binding = None if np.isnan(below[0]) else likelihood.names[ratios(above[0]).argmax()]
    warn(*(note for limit in limits for note in limit.cautions(Points({}, masses))))
    named = {binding_name(name, masses.log10_f_tot, ratio): ratio for name, ratio in found.items()}
    largest = float(below[0]) if binding else None
    return Verdict(
        named,
        binding and binding_name(binding, np.log10(below[0]), 1.0),
        largest,
        *_coverage(masses, limits),
        _on_pbhs(likelihood),
    )


class _Given:
    """Stands for the model of a mass function that is given."""

    def predict(self) -> None: ...


def _on_pbhs(likelihood: Likelihood) -> tuple[str, ...]:
    return tuple(
        name for name, limit in zip(likelihood.names, likelihood.limits, strict=True) if limit.needs_pbhs
    )


def _coverage(result: Abundance, limits: Sequence[UpperLimit]) -> tuple[float, float | None]:
    """The share of f_tot at masses that no limit tests, and their median."""
    if np.ravel(result.log10_f_tot)[0] == -np.inf:
        return 0.0, None
    shares = (np.arange(SLICES) + 0.5) / SLICES
    curve = whole_curve(result, 1e-4 * np.ravel(result.f_tot)[0] + 1e-300)
    x, tested = quantiles(curve, np.log(shares / (1 - shares)))[0], np.zeros(SLICES, dtype=bool)
    for limit in limits:
        if isinstance(limit, Constraint):
            # PBHs that have evaporated are no dark matter, so there a limit above f = 1 still tests them.
            ceiling = np.where(x < np.log(EVAPORATION_MASS), np.log(NO_LIMIT) - 1, 0)
            tested |= np.interp(x, np.log(limit.mass), np.log(limit.f_max), np.inf, np.inf) <= ceiling
        elif isinstance(limit, MergerRateLimit):
            tested |= (x - 0.14 > np.log(limit.chirp_mass[0])) & (x - 0.14 < np.log(limit.chirp_mass[-1]))
    if tested.all():
        return 0.0, None
    return float(np.mean(~tested)), float(np.exp(np.quantile(x[~tested], 0.5, method="lower")))
