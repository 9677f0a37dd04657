"""Terms that bound something from above."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from statistics import NormalDist
from typing import ClassVar, Self, TypedDict, TypeVar

import numpy as np

from pbhinfer.base.errors import InputError, finite, one_of, settle
from pbhinfer.base.numerics import FloatArray, Real
from pbhinfer.base.records import Settings, TermRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.text import one_line
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Term, TermLike, as_terms
from pbhinfer.spectra.families.parameter import Range

T = TypeVar("T")
LIKELIHOODS = ("half-gaussian", "poisson", "hard")


class LimitOptions(TypedDict, total=False):
    """The keyword arguments that every upper limit takes."""

    confidence: float
    likelihood: str
    group: str | None
    notes: tuple[str, ...]
    sources: tuple[str, ...]


def penalty(ratio: FloatArray, quadratic: Real, linear: Real, hard: Real) -> FloatArray:
    """-ln L of upper limits with the given `UpperLimit.coefficients`."""
    ratio = np.minimum(ratio, 1e100)
    return np.where((ratio > 1) & (hard > 0), np.inf, (quadratic * ratio + linear) * ratio)


def _with_class_attributes(kind: type[T]) -> type[T]:
    """Let a plain subclass set the fields of a dataclass as attributes. Its `__init__` would overwrite
    them."""
    generated = kind.__init__

    @wraps(generated)
    def initialise(self: T, **given: object) -> None:
        own = {name: getattr(self, name) for name in ("name", *LimitOptions.__annotations__)}
        generated(self, **own | given)

    kind.__init__ = initialise  # type: ignore[assignment, method-assign]
    return kind


@_with_class_attributes
@dataclass(frozen=True, kw_only=True, eq=False)
class UpperLimit(Term):
    """A term that bounds something from above, through the ratio r of a prediction to its limit.

    A subclass may set any of the attributes in its body.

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
        settle(self, likelihood=one_of("likelihood", self.likelihood, LIKELIHOODS, any_case=True))
        settle(self, name=one_line(self.name), group=self.group and one_line(self.group))
        if not 0 < finite("confidence", self.confidence) < 1:
            raise InputError(
                f"confidence must be between 0 and 1, such as 0.95, but it is {self.confidence:g}."
            )

    @abstractmethod
    def ratios(self, points: Points) -> FloatArray:
        """r for each point. Above 1 is excluded."""

    def as_upper_limit(self, priors: Mapping[str, object]) -> Self:
        """Return the limit itself."""
        return self

    def _mass_curve(self) -> tuple[FloatArray, FloatArray] | None:
        """Return the masses and f_max, if its ratio is the integral of f / f_max. Those are done together."""
        return None

    def _tested_masses(self) -> FloatArray:
        """Return the stretches of ln M in which it tests PBHs, as (stretch, 2)."""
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

    def settings(self) -> Settings:
        """What a posterior records about it, as a dictionary."""
        names = ("name", "confidence", "likelihood", "group", "notes", "sources")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False)
class DataAsLimit(UpperLimit):
    """Data on the waves as an upper limit: r = 1 where ln L is z^2 / 2 below its value without waves.

    Attributes:
        fall: Returns by how much ln L is below that value, at each point.
    """

    needs_waves = True
    data: Term
    fall: Callable[[Points], FloatArray]

    def ratios(self, points: Points) -> FloatArray:
        return np.sqrt(np.clip(self.fall(points), 0, 1e100) / self.coefficients[0])

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, _if_repeated=self.data._if_repeated)

    def _band(self, physics: Physics) -> Range | None:
        return self.data._band(physics)

    def _record(self) -> TermRecord:
        return super()._record() | self.data._record()


def as_limits(
    terms: Iterable[TermLike] | TermLike, priors: Mapping[str, object] | None = None
) -> list[UpperLimit]:
    """Return each term as an upper limit, or refuse one that has no such form."""
    limits = []
    for term in as_terms(terms):
        forms, _ = limits_and_data([term.as_upper_limit(priors or {}) or term])
        if not forms:
            raise InputError(f"{term.name} is not an upper limit, so only `sample` can use it.")
        limits += forms
    return limits


def limits_and_data(terms: Sequence[Term]) -> tuple[list[UpperLimit], list[Term]]:
    """Return the upper limits among some terms, and the others."""
    limits = [term for term in terms if isinstance(term, UpperLimit)]
    return limits, [term for term in terms if not any(term is limit for limit in limits)]
