"""Is it allowed? One answer over every limit, the dark-matter bound and FIRAS."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhinfer.abundance.given import MassFunction
from pbhinfer.abundance.result import Abundance, cumulative_blocks
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, IntArray, first_step
from pbhinfer.inference.exclusion import largest_amplitude
from pbhinfer.inference.likelihood import Likelihood, binding_name
from pbhinfer.observations.distortion import MuDistortionLimit
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.terms import Points, UpperLimit
from pbhinfer.spectra.family import Absent

MATTERS = 1e-3  # a limit with a smaller ratio is not listed
MOST_LISTED = 6


@dataclass(frozen=True)
class Verdict:
    """
    Attributes:
        ratios: Of each limit, by name. Above 1 is excluded.
        binding: The limit that is reached first as the amplitude, or f_tot, rises.
        largest: The amplitude or f_tot at which it is reached, or None if that is unknown.
    """

    ratios: dict[str, float]
    binding: str | None
    largest: float | None
    notes: list[str]

    @property
    def excluded(self) -> bool:
        return any(ratio > 1 for ratio in self.ratios.values())

    def that_matter(self) -> dict[str, float]:
        ranked = sorted(self.ratios.items(), key=lambda item: -item[1])
        return {name: ratio for name, ratio in ranked[:MOST_LISTED] if ratio > MATTERS}

    def sentence(self, scaled: str) -> str:
        broken = [name for name, ratio in self.that_matter().items() if ratio > 1]
        more = sum(ratio > 1 for ratio in self.ratios.values()) - len(broken)
        text = (
            f"Verdict: excluded by {', '.join(broken)}"
            if broken
            else "Verdict: allowed by the limits applied"
        )
        text += f" and {more} more." if more else "."
        if self.largest is not None:
            text += f" The largest allowed {scaled} is {self.largest:.4g}, set by {self.binding}."
        return text


def with_firas(limits: Sequence[Any], model: Any) -> list[Any]:
    """FIRAS's limit on the mu distortion applies unless the user has given another."""
    if any(isinstance(limit, MuDistortionLimit) for limit in limits):
        return list(limits)
    if isinstance(model.family, Absent):
        warn(
            [
                "FIRAS's limit is not applied, since an emulator's file does not hold the spectrum. Give "
                "that too."
            ]
        )
        return list(limits)
    return [*limits, MuDistortionLimit(name="mu distortion (FIRAS)")]


def judge_spectrum(model: Any, values: Mapping[str, float], limits: Sequence[UpperLimit]) -> Verdict:
    likelihood = Likelihood(model, with_firas(limits, model))

    def batch(amplitude: FloatArray | None, rows: IntArray) -> dict[str, FloatArray]:
        given = {name: np.full(rows.size, value) for name, value in values.items()}
        return given if amplitude is None else given | {"amplitude": amplitude}

    with silenced():
        points = likelihood.points(batch(None, np.zeros(1, int)))
        ratios = dict(zip(likelihood.names, likelihood.ratios(points)[0].tolist(), strict=True))
        binding: str | None = max(ratios, key=ratios.__getitem__)
        largest, notes = None, _coverage(points.abundance, limits)
        with suppress(InputError):  # the search may leave what an emulator or a user's function covers
            if "amplitude" in values:
                found = largest_amplitude(likelihood, lambda a, rows: likelihood(batch(a, rows)), 1)
                largest, binding = (
                    (float(found.amplitude[0]), found.binding[0]) if found.binding[0] else (None, binding)
                )
    warn(note for limit in limits for note in limit.cautions(points))
    ratios = {
        binding_name(name, points.abundance.log10_f_tot[0], ratio): ratio for name, ratio in ratios.items()
    }
    return Verdict(ratios, binding, largest, notes)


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
    warn(note for limit in limits for note in limit.cautions(Points({}, masses)))
    named = {binding_name(name, masses.log10_f_tot, ratio): ratio for name, ratio in found.items()}
    largest = float(below[0]) if binding else None
    return Verdict(
        named, binding and binding_name(binding, np.log10(below[0]), 1.0), largest, _coverage(masses, limits)
    )


class _Given:
    """Stands for the model of a mass function that is given."""

    def predict(self) -> None: ...


def _coverage(result: Abundance, limits: Sequence[UpperLimit]) -> list[str]:
    """Say if most of the PBHs have masses that no limit tests."""
    if np.ravel(result.log10_f_tot)[0] == -np.inf:
        return []
    block = next(cumulative_blocks(result))[1]
    x = np.interp(np.linspace(-4, 4, 41), block.logit[0], block.ln_mass[0])
    tested = np.zeros(x.size, dtype=bool)
    for limit in limits:
        if isinstance(limit, Constraint):
            tested |= np.interp(x, np.log(limit.mass), np.log(limit.f_max), left=1, right=1) <= 0
        elif isinstance(limit, MergerRateLimit):
            tested |= (x - 0.14 > np.log(limit.chirp_mass[0])) & (x - 0.14 < np.log(limit.chirp_mass[-1]))
    if tested[20]:
        return []
    if not any(limit.needs_pbhs for limit in limits):
        return [
            "No limit on PBHs was given, so none covers these masses. Add --pbhbounds DIR or --constraint "
            "FILE."
        ]
    reach = "only their tail is tested" if tested.any() else "they are untested"
    return [f"No limit covers the masses of these PBHs, around {np.exp(x[20]):.2g} M_sun: {reach}."]
