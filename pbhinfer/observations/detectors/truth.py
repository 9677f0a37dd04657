"""All that mock data are made from: the true spectrum, its non-Gaussianity and the foregrounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import array_hash, in_full
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics, physics_with
from pbhinfer.cosmology.physics_fields import MAP_LIMITS, MAPS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.detectors.noise import FOREGROUND_PRIORS, USUAL_FOREGROUNDS
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import RunSetting
from pbhinfer.spectra.families.family import BuiltIn, Family, Rescaled
from pbhinfer.spectra.families.probing import GRID
from pbhinfer.spectra.spectrum import Spectrum

GivenTruth = Spectrum | dict[str, float] | None  # None is no signal
SAME = 1e-9  # relative; a true and a fixed value may have been converted between units


class _Unscaled(Rescaled):
    """A true spectrum whose waves are summed as those of a user's function are."""

    scales = False


@dataclass(frozen=True)
class Truth:
    """What the user gave, completed by what the run fixes, and last by the defaults.

    Attributes:
        point: The spectrum with its physics, or None if there is no signal.
        foregrounds: log10 of both amplitudes, by name.
        stated: The names of the values that the user gave.
        spectrum: The true one, if the user gave it whole. It is recorded alike in any family's run.
    """

    point: Points | None
    foregrounds: dict[str, float]
    stated: frozenset[str]
    spectrum: Spectrum | None = None

    @classmethod
    def of(
        cls, given: GivenTruth, physics: Physics | None, like: Points, fixed: Mapping[str, float]
    ) -> "Truth":
        """Complete what the user has said of the truth.

        Args:
            physics: The true one, if the user gave it.
            like: Points of the run. The truth is of their family if it can be, so that the same sums serve.
            fixed: The values that the run fixes.
        """
        family, stated = _family_and_values(given, like.family)
        known = {**fixed, **stated}
        usual = zip(FOREGROUND_PRIORS, USUAL_FOREGROUNDS, strict=True)
        foregrounds = {name: known.get(name, value) for name, value in usual}
        if given is None:
            return cls(None, foregrounds, frozenset())

        values = family.defaults | {name: known[name] for name in family.parameters if name in known}
        if missing := [name for name in family.parameters if name not in values]:
            raise InputError(f"The mock data need a true value of {' and '.join(missing)}.")
        maps = {name: stated[name] for name in MAP_LIMITS if name in stated and name not in family.parameters}
        columns = {name: np.array([values[name]]) for name in family.parameters}
        point = replace(
            like,
            parameters=columns,
            _abundance=None,
            family=family,
            physics=_with(physics or like.physics, maps),
        )
        names = frozenset([*stated, *(MAP_LIMITS if physics else ())])
        return cls(point, foregrounds, names, given if isinstance(given, Spectrum) else None)

    def record(self, with_foregrounds: bool) -> Settings:
        """Return what a posterior records. Two runs have the same mock data only if this is the same."""
        foregrounds = self.foregrounds if with_foregrounds else None
        if self.point is None:
            return {"truth": None, "true_physics": None, "true_foregrounds": foregrounds}
        point = self.point if self.spectrum is None else Points.of(self.spectrum)
        family = point.family
        values = _values_of(point)
        truth: Settings = {"family": family.name, **values}
        if not isinstance(family, BuiltIn):
            truth["sha256"] = array_hash(family.curve(values)(GRID).astype(np.float32))
        felt = {name: value for name, value in self.point.physics.settings().items() if name in MAPS}
        return {"truth": truth, "true_physics": felt, "true_foregrounds": foregrounds}

    def cautions(self, run: RunSetting, with_foregrounds: bool) -> list[Caution]:
        """Wherever the run cannot come back to the truth."""
        true = dict(self.foregrounds) if with_foregrounds else {}
        assumed = dict(run.fixed)
        notes = []
        if self.point is not None:
            maps = [name for name in MAP_LIMITS if name not in run.like.family.parameters]
            true |= {name: getattr(self.point.physics, name) for name in maps}
            assumed = {name: getattr(run.like.physics, name) for name in maps} | assumed
            if self.point.family is run.like.family:
                true |= _values_of(self.point)
            notes += [
                _not_stated(name, true[name]) for name in maps if name in run.likely.keys() - self.stated
            ]
        for name, value in true.items():
            if name in run.likely:
                low, high = run.likely[name]
                if not low <= value <= high:
                    notes.append(_outside_the_prior(name, value, low, high))
            elif name in assumed and not np.isclose(value, assumed[name], rtol=SAME, atol=0):
                notes.append(_fixed_elsewhere(name, value, assumed[name]))
        return notes


def _values_of(point: Points) -> dict[str, float]:
    return {name: column.item() for name, column in point.parameters.items()}


def _family_and_values(given: GivenTruth, family: Family) -> tuple[Family, dict[str, float]]:
    """The family of the truth, and the values that the user has stated."""
    if isinstance(given, Spectrum):
        if not family.values_of(given):
            family = Points.of(given).family if family.scales or family.empty else _Unscaled(given)
        return family, family.values_of(given) or {}
    values = dict(given or {})
    if "frequency" in values.keys() - family.parameters.keys() and "k_star" in family.parameters:
        if "k_star" in values:
            raise InputError(
                "frequency and k_star are the same parameter in two units. Give only one as true."
            )
        values["k_star"] = values.pop("frequency") / HZ_PER_WAVENUMBER
    for name in values:
        one_of("true parameter", name, [*family.parameters, *MAP_LIMITS, *FOREGROUND_PRIORS])
    return family, values


def _with(physics: Physics, maps: Mapping[str, float]) -> Physics:
    """The physics with these values of a map. They take the place of a map of another kind."""
    if maps and (physics.local_map or ("log_map" in maps) != bool(physics.log_map)):
        return physics_with(maps)
    return physics_with(maps, physics)


def _not_stated(name: str, value: float) -> Caution:
    fact = f"No true {name} is given, so the mock data have {name} = {in_full(value)}."
    return Caution(fact, brief=f"no true {name} given")


def _outside_the_prior(name: str, value: float, low: float, high: float) -> Caution:
    return Caution(
        f"The true {name} of the mock data, {in_full(value)}, lies outside its prior, {in_full(low)} to "
        f"{in_full(high)}. The posterior cannot recover it, and its errors are no forecast.",
        "Widen the prior.",
        brief=f"the true {name} is outside its prior",
        option="priors",
    )


def _fixed_elsewhere(name: str, true: float, assumed: float) -> Caution:
    return Caution(
        f"The run fixes {name} = {in_full(assumed)}, but the mock data have {in_full(true)}. The other "
        "parameters make up for that, so they are biased.",
        "For a forecast, make the two agree.",
        brief=f"{name} is not fixed at the truth",
        option="priors",
    )
