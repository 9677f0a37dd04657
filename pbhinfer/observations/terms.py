"""Likelihood terms: what one is given, and what it must return."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError, finite, one_of
from pbhinfer.base.numerics import FloatArray, IntArray, Real, Record, broadcast
from pbhinfer.cosmology.physics import MAP_LIMITS, Physics, as_physics, refuse_two_maps
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.io.text import one_line
from pbhinfer.spectra.families.choice import FamilyLike, as_family, built_in
from pbhinfer.spectra.families.family import BuiltIn, Family, Rescaled
from pbhinfer.spectra.families.parameter import SCALINGS, Range
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.spectrum import K_RANGE, Spectrum

LIKELIHOODS = ("half-gaussian", "poisson", "hard")


@dataclass(frozen=True)
class Points:
    """A batch of points in parameter space. `points["amplitude"]` is an array with one value for each.

    Attributes:
        physics: The run's. A parameter such as f_nl takes the place of its own.
        one_shape: Whether the run changes no parameter of the spectrum but its amplitude and k_star.
    """

    parameters: Mapping[str, FloatArray]
    _abundance: Abundance | None = None
    family: Family = LOG_NORMAL
    physics: Physics = field(default_factory=Physics)
    one_shape: bool = False
    _guide: Any = None  # for the non-Gaussian waves of free shapes; see `few_points.Guide`
    _by_reference: bool = False  # whether the signals take no shortcut

    @classmethod
    def of(cls, spectrum: Spectrum, physics: Physics | None = None) -> "Points":
        """One spectrum, without PBHs."""
        family = next((f for f in built_in().values() if f.values_of(spectrum)), None) or Rescaled(spectrum)
        parameters = {name: np.array([value]) for name, value in (family.values_of(spectrum) or {}).items()}
        return cls(parameters, None, family, as_physics(physics), True)

    @classmethod
    def broadcast(
        cls, parameters: Mapping[str, ArrayLike], family: FamilyLike | None, physics: Physics | None
    ) -> tuple["Points", tuple[int, ...]]:
        """A flat batch without PBHs, and the shape that its parameters have together."""
        family = as_family(family or LOG_NORMAL, parameters.keys() - MAP_LIMITS.keys())
        given = family.complete(parameters, MAP_LIMITS) | dict(parameters)
        arrays, physics = broadcast(**given), as_physics(physics)
        values = dict(zip(given, arrays.reshape(len(given), -1), strict=True))
        for name, column in values.items():
            low, high = family.parameters[name].limits if name in family.parameters else MAP_LIMITS[name]
            if not np.all((column >= low) & (column <= high)):
                raise InputError(f"Every {name} must be from {low:g} to {high:g}.")
        refuse_two_maps(physics, {name: values[name] for name in values.keys() - family.parameters.keys()})
        shapes = family.parameters.keys() - set(SCALINGS)
        return cls(
            values, None, family, physics, all(np.unique(values[n]).size < 2 for n in shapes)
        ), arrays.shape[1:]

    def take(self, rows: Sequence[int] | IntArray) -> "Points":
        """Some of the points, without their PBHs."""
        return replace(
            self, parameters={name: v[rows] for name, v in self.parameters.items()}, _abundance=None
        )

    def with_pbhs_of(self, rows: IntArray) -> "Points":
        """Some of the points, by their ascending places, with their PBHs."""
        return replace(self.take(rows), _abundance=self._abundance and self._abundance.take(rows))

    def with_defaults(self) -> dict[str, FloatArray]:
        """Every parameter of the family."""
        defaults = {name: np.full(len(self), value) for name, value in self.family.defaults.items()}
        return defaults | {name: v for name, v in self.parameters.items() if name in self.family.parameters}

    @property
    def log_normal(self) -> bool:
        """Whether the fast paths for that family apply."""
        return isinstance(self.family, BuiltIn) and self.family.name == LOG_NORMAL.name

    def _each_spectrum(self) -> Iterator[Spectrum]:
        """The spectrum of each point in turn."""
        return map(self.family.spectrum, self.family.each(self.parameters))

    @cached_property
    def spectra(self) -> Sequence[Spectrum] | None:
        """The spectrum of each point, or None where they are the log-normals of the parameters."""
        return None if self.log_normal else list(self._each_spectrum())

    def __getitem__(self, name: str) -> FloatArray:
        one_of("parameter", name, self.parameters)
        return self.parameters[name]

    def __len__(self) -> int:
        return len(next(iter(self.parameters.values())))

    @property
    def abundance(self) -> Abundance:
        """The PBHs of each point."""
        if self._abundance is None:
            raise InputError("A likelihood term needs PBH abundances, but this run leaves PBHs out.")
        return self._abundance


class RunSetting(NamedTuple):
    """What a run has settled, for a term whose data depend on that.

    Attributes:
        like: Points with the run's family and physics.
        likely: The range of each free parameter's prior. That of a normal one is three sigmas each way.
    """

    like: Points
    fixed: Mapping[str, float]
    likely: Mapping[str, Range]


class Term(Protocol):
    """A likelihood term: any callable from `Points` to an array of ln L.

    It may also have a `name`, `priors` for parameters of its own in the form of a run file, and a
    `settings()` method that returns what a posterior should record about it, and a `cautions(points)`
    method that returns warnings.
    """

    def __call__(self, points: Points, /) -> FloatArray: ...


def as_terms(terms: Iterable[Term] | Term) -> list[Term]:
    """One term, or several, as a list."""
    listed = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    for term in listed:
        if hasattr(term, "observing"):
            raise InputError(
                f"{term!r} is no likelihood term. For a forecast use its `observing`, and for its reach give "
                "it as one of the `detectors`."
            )
        if not callable(term):
            raise InputError(f"{term!r} is not a likelihood term. For a file, use Constraint.read(path).")
    return listed


def sees_waves(term: object) -> bool:
    return bool(getattr(term, "needs_waves", False))


def band_of_masses(masses: FloatArray, physics: Physics) -> Range:
    """The wavenumbers whose horizon masses span these, which ascend."""
    k = np.geomspace(*K_RANGE, 500)
    high, low = np.interp(-np.log(masses[[0, -1]]), -np.log(physics.horizon_mass(k)), np.log(k))
    return float(np.exp(low)), float(np.exp(high))


def band_of_waves(frequency_hz: ArrayLike) -> Range:
    """The wavenumbers that span these frequencies."""
    return float(np.min(frequency_hz)) / HZ_PER_WAVENUMBER, float(np.max(frequency_hz)) / HZ_PER_WAVENUMBER


def penalty(ratio: FloatArray, quadratic: Real, linear: Real, hard: Real) -> FloatArray:
    """-ln L of upper limits with the given `UpperLimit.coefficients`."""
    ratio = np.minimum(ratio, 1e100)
    return np.where((ratio > 1) & (hard > 0), np.inf, (quadratic * ratio + linear) * ratio)


@dataclass(frozen=True, kw_only=True, eq=False)
class UpperLimit(ABC):
    """A term that bounds something from above, through the ratio r of a prediction to its limit.

    Attributes:
        confidence: The limit's confidence level c.
        likelihood: "half-gaussian" is ln L = -(z r)^2 / 2, with z the normal quantile at (1 + c) / 2.
            "poisson" is ln L = r ln(1 - c), for a search that saw no event. "hard" cuts at r = 1.
        group: Limits that share data share a group, and only the largest r in a group counts.
        notes: How it was read, and what to know before relying on it.
        sources: The papers that its file states, as "arXiv:..." or "doi:...".
    """

    needs_pbhs: ClassVar[bool] = False
    needs_waves: ClassVar[bool] = False
    name: str
    confidence: float = 0.95
    likelihood: str = "half-gaussian"
    group: str | None = None
    notes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        likelihood = one_of("likelihood", self.likelihood, LIKELIHOODS, any_case=True)
        object.__setattr__(self, "likelihood", likelihood)
        object.__setattr__(self, "name", one_line(self.name))
        object.__setattr__(self, "group", self.group and one_line(self.group))
        if not 0 < finite("confidence", self.confidence) < 1:
            raise InputError(
                f"confidence must be between 0 and 1, such as 0.95, but it is {self.confidence:g}."
            )

    @abstractmethod
    def ratios(self, points: Points) -> FloatArray:
        """r for each point. Above 1 is excluded."""

    def cautions(self, points: Points) -> Sequence[str]:
        """What to know about its ratios at these points."""
        return []

    def _tested_masses(self) -> FloatArray:
        """The stretches of ln M in which it tests PBHs, as (stretch, 2)."""
        return np.zeros((0, 2))

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """The factors of r^2 and r in -ln L, and 1 for a hard cut."""
        if self.likelihood == "half-gaussian":
            return NormalDist().inv_cdf((1 + self.confidence) / 2) ** 2 / 2, 0.0, 0.0
        if self.likelihood == "poisson":
            return 0.0, -float(np.log1p(-self.confidence)), 0.0
        return 0.0, 0.0, 1.0

    def __call__(self, points: Points) -> FloatArray:
        return -penalty(self.ratios(points), *self.coefficients)

    def settings(self) -> Record:
        """What a posterior records about it, as a dictionary."""
        names = ("name", "confidence", "likelihood", "group", "notes", "sources")
        return {name: getattr(self, name) for name in names}
