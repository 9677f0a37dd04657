"""`Term`: all that a run asks of a factor of its likelihood."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.records import Settings, TermRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.io.text import one_line
from pbhinfer.io.user_code import UserFunction, describe
from pbhinfer.observations.points import Points
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.spectrum import K_RANGE

# A curve to draw: its kind, its name, x and y. The kinds "mass" and "waves" are shaded as limits. Ours also
# have "measured" for a cross-correlation, "detector" for an integrated curve, and "truth" for mock data.
Drawn = tuple[str, str, FloatArray, FloatArray]
# A pulsar array to draw: its name, its frequencies, and h^2 Omega and its density as (frequency, node).
Violins = tuple[str, FloatArray, FloatArray, FloatArray]
TermLike = Callable[[Points], FloatArray]
WAVE_PAPERS = ("arXiv:1804.08577", "arXiv:1606.07494")  # the integral, and the degrees of freedom


class RunSetting(NamedTuple):
    """What a run has settled, for a term whose data depend on that.

    Attributes:
        like: Points with the run's family and physics.
        likely: The range of each free parameter's prior. That of a normal one is three sigmas each way.
    """

    like: Points
    fixed: Mapping[str, float]
    likely: Mapping[str, Range]


class _ClassName:
    """A term's default name. A dataclass takes it for no default, so a subclass may still require one."""

    def __get__(self, term: object, kind: type) -> str:
        if term is None:
            raise AttributeError("name")
        return kind.__name__


class Term(ABC):
    """A factor of the likelihood. Subclass it and write `__call__`; all else has a default.

    Wherever a term is asked for, a plain function of `Points` will do too, and may have these attributes.

    Attributes:
        name: For summaries, figures and tables. The default is the name of its class.
        priors: Its own parameters, each with a default prior as in a run file.
        references: The papers of its method, as "arXiv:..." or "doi:...". A report cites them.
        sources: Likewise, the papers of its data.
        notes: How its data were read. A command prints them.
        needs_pbhs, needs_waves: Whether it looks at `points.abundance`, and at the induced waves.

    Example:
        >>> class NarrowMasses(pbh.Term):
        ...     references = ("arXiv:1705.05567",)
        ...     def __call__(self, points):
        ...         return -0.5 * ((points.abundance.std_ln_mass - 0.45) / 0.02) ** 2
        >>> NarrowMasses().name
        'NarrowMasses'
    """

    name: str = cast(str, _ClassName())
    priors: Mapping[str, object] = MappingProxyType({})
    references: Sequence[str] = ()
    sources: Sequence[str] = ()
    notes: Sequence[str] = ()
    needs_pbhs: ClassVar[bool] = False
    needs_waves: ClassVar[bool] = False

    _limits_mu = False  # whether it takes the place of FIRAS's limit
    _derived: tuple[str, ...] = ()  # the quantities that it bounds, which a posterior then holds
    _if_repeated: Caution | None = None  # for a run with two such terms, whose data then overlap
    _marginalised: ClassVar[tuple[str, ...]] = ()  # the parameters that `as_upper_limit` integrates out

    @abstractmethod
    def __call__(self, points: Points) -> FloatArray:
        """Return ln L at each point of a batch. Use -inf for L = 0."""

    def cautions(self, points: Points) -> Sequence[str]:
        """Return what to know about its values at these points. The result carries each as a warning."""
        return []

    def curves(self) -> Sequence[Drawn]:
        """Return limits to draw, each as ("mass", name, M_sun, f) or ("waves", name, Hz, h^2 Omega)."""
        return []

    def as_upper_limit(self, priors: Mapping[str, object]) -> "Term | None":
        """Return the `UpperLimit` that stands for it in `exclude`, `scan` and `judge`, or None.

        Args:
            priors: Those of the run, which may hold some on the term's own parameters.
        """
        return None

    def settings(self) -> Settings:
        """Return what a posterior records about it. Bayes factors need runs in which this is the same."""
        return {}

    def _record(self) -> TermRecord:
        about = {"type": type(self).__name__, "name": self.name, "references": _listed(self.references)}
        if self.sources:
            about["sources"] = _listed(self.sources)
        return cast(TermRecord, about | self.settings())

    def _users_code(self) -> object:
        """Return what to take a fingerprint of. Our own terms state all that they rest on, and give None."""
        return None if type(self).__module__.startswith("pbhinfer.") else self

    def _band(self, physics: Physics) -> Range | None:
        """Return the wavenumbers of the peaks that it sees, if a run should say that it misses them."""
        return None

    def _violins(self) -> list[Violins]:
        return []

    def _in_run(self, run: RunSetting) -> "Term":
        """Return the term as it stands in a run. Mock data follow what the run fixes."""
        return self

    def _misfits(self) -> list[Caution]:
        """Return a caution wherever its run cannot come back to the truth of mock data."""
        return []

    def _truth(self, like: Points) -> Points | None:
        """Return the spectrum behind mock data, in the family of some points if it can be."""
        return None

    @property
    def _is_only_a_detector(self) -> bool:
        """Whether it is mock data without a signal, which a run file names for the detector's reach."""
        return False


def _listed(papers: Sequence[str]) -> list[str]:
    """Return the papers as a list. A single one may be given as plain text."""
    return [papers] if isinstance(papers, str) else list(papers)


class _Function(Term):
    """A user's function or other callable, with whichever attributes of a `Term` it has."""

    def __init__(self, function: TermLike, loaded: UserFunction | None) -> None:
        self._function = function
        self._loaded = loaded
        own_name = loaded.name if loaded else getattr(function, "__name__", type(function).__name__)
        self.name = one_line(getattr(function, "name", None) or own_name)
        self.priors = getattr(function, "priors", {})
        # An attribute of such a name may be meant otherwise, as in `sources = 47`.
        for name in ("references", "sources", "notes"):
            value = getattr(function, name, None)
            if isinstance(value, str | list | tuple) and all(isinstance(text, str) for text in value):
                setattr(self, name, value)
        for name in ("needs_pbhs", "needs_waves"):
            setattr(self, name, getattr(function, name, False) is True)
        for name in ("cautions", "curves", "as_upper_limit"):
            if callable(method := getattr(function, name, None)):
                setattr(self, name, method)

    def __call__(self, points: Points) -> FloatArray:
        return self._function(points)

    def settings(self) -> Settings:
        if self._loaded:
            own: Settings = getattr(self._function, "settings", dict)()
            return {"type": "UserFunction", "file_sha256": self._loaded.file_sha256, **own}
        return describe(self._function) | {"name": self.name}

    def _users_code(self) -> object:
        return self._function


def as_term(thing: TermLike, loaded: UserFunction | None = None) -> Term:
    """Return a term as it is, and wrap any other callable.

    Args:
        loaded: Where it comes from, if a run file named it.
    """
    if isinstance(thing, Term):
        return thing
    if hasattr(thing, "observing"):
        raise InputError(
            f"{thing!r} is no likelihood term. For a forecast use its `observing`, and for its reach give "
            "it as one of the `detectors`."
        )
    if inspect.isclass(thing):
        raise InputError(f"{thing.__name__} is a class. Give one of its objects, as in {thing.__name__}().")
    if not callable(thing):
        raise InputError(f"{thing!r} is not a likelihood term. For a file, use Constraint.read(path).")
    return _Function(thing, loaded)


def as_terms(terms: Iterable[TermLike] | TermLike) -> list[Term]:
    """Return one term, or several, as a list."""
    listed = terms if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    return [as_term(term) for term in listed]


def own_priors(terms: Iterable[Term]) -> dict[str, object]:
    """Return the default priors on the terms' own parameters."""
    return {name: form for term in terms for name, form in term.priors.items()}


def band_of_masses(masses: FloatArray, physics: Physics) -> Range:
    """The wavenumbers whose horizon masses span these, which ascend."""
    k = np.geomspace(*K_RANGE, 500)
    high, low = np.interp(-np.log(masses[[0, -1]]), -np.log(physics.horizon_mass(k)), np.log(k))
    return float(np.exp(low)), float(np.exp(high))


def band_of_waves(frequency_hz: ArrayLike) -> Range:
    """The wavenumbers that span these frequencies."""
    return float(np.min(frequency_hz)) / HZ_PER_WAVENUMBER, float(np.max(frequency_hz)) / HZ_PER_WAVENUMBER
