"""The likelihood of a batch of points: a model, upper limits, targets and any other terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pbhinfer.abundance.advice import crossover_advice, domination_warning
from pbhinfer.abundance.result import Abundance, sound_masses
from pbhinfer.base.cautions import Caution, as_caution, merged
from pbhinfer.base.errors import InputError, one_of, positive, recorded, silenced, switches, warn
from pbhinfer.base.numerics import LN10, FloatArray, IntArray, safe_log
from pbhinfer.cosmology.physics import MAP_LIMITS, MAPS, Physics, as_physics, refuse_two_maps
from pbhinfer.cosmology.units import SOLAR_MASS_G
from pbhinfer.inference.limit_set import NEGLIGIBLE_RATIO, LimitSet
from pbhinfer.inference.priors import pair
from pbhinfer.io.user_code import term_name
from pbhinfer.models.open_ends import end_warnings
from pbhinfer.models.protocol import Model, Predictor, as_model, owner_of
from pbhinfer.observations.detectors.mock_data import MockData
from pbhinfer.observations.distortion import FIRAS, MuDistortionLimit
from pbhinfer.observations.pulsar_limit import PulsarLimit
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Points, RunSetting, Term, UpperLimit, as_terms, sees_waves
from pbhinfer.observations.waves.batch import is_costly
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.spectra.families.family import BuiltIn, Family, RecordedFamily
from pbhinfer.spectra.families.parameter import SCALINGS, Range
from pbhinfer.spectra.log_normal import LOG_NORMAL

SHARED_PULSARS = Caution(
    "The pulsar arrays are taken as independent, but they share pulsars, and one sky. That overstates what "
    "they say together.",
    brief="arrays taken as independent",
)
NO_SPECTRUM_FOR_FIRAS = Caution(
    "FIRAS's limit is not applied, since an emulator's file does not hold the spectrum.",
    "Give that too.",
    brief="FIRAS not applied",
    option="spectrum",
)
TARGETS = ("log10_f_tot", "log10_f_today", "log10_peak_mass", "log10_peak_mass_g")
WALL = 300.0  # how steeply the softened likelihood falls behind a hard cut, per e-fold of the ratio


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
        return np.maximum((_QUANTITIES[self.name](result) - self.mean) / self.sigma, -1e100)


def log10_f_today(result: Abundance) -> FloatArray:
    """Where f_today underflows, it still falls with f_tot, which leads a search back."""
    log10_f_tot = np.asarray(result.log10_f_tot)
    found = safe_log(np.asarray(result.f_today)) / LN10
    return np.where(found > -250, found, np.minimum(log10_f_tot, -250))


_QUANTITIES: dict[str, Callable[[Abundance], FloatArray]] = {
    "log10_f_tot": lambda result: result.log10_f_tot,
    "log10_f_today": log10_f_today,
    "log10_peak_mass": lambda result: safe_log(result.peak_mass) / LN10,
}


class Evaluation(NamedTuple):
    """For each point."""

    ln_l: FloatArray
    soft_ln_l: FloatArray  # with hard cuts as steep slopes, which lead a search back to what is allowed
    log10_f_tot: FloatArray
    peak_mass: FloatArray
    ratio: FloatArray  # the largest of any upper limit
    binding: FloatArray  # the index of that limit
    pull: FloatArray  # the largest of any target, in sigmas
    log10_f_today: FloatArray  # if it has a target, and otherwise 0
    fit: FloatArray  # ln L without the upper limits


UNDEFINED = Evaluation(
    *np.array([[-np.inf], [-np.inf], [-np.inf], [0], [0], [0], [np.inf], [-np.inf], [-np.inf]])
)


class Breakdown(NamedTuple):
    """Some points' likelihoods, term by term. A hard cut adds nothing to ln L here, and shows in its ratio.

    Attributes:
        ratios: As (point, limit).
        terms: ln L as (point, term), in the order of `Likelihood.term_names`.
    """

    log10_f_tot: FloatArray
    total: FloatArray
    ratios: FloatArray
    terms: FloatArray

    def take(self, rows: IntArray) -> "Breakdown":
        return Breakdown(*(values[rows] for values in self))

    def replaced(self, rows: IntArray, other: "Breakdown") -> "Breakdown":
        """With those of `other` in some rows."""
        found = Breakdown(*(values.copy() for values in self))
        for values, new in zip(found, other, strict=True):
            values[rows] = new
        return found


class Likelihood:
    """Independent terms are multiplied. Within a group of upper limits, the largest ratio counts.

    Args:
        spectrum: A family. The default is the model's own, or else the log-normal.
        names: The parameters that the user has given that family.
        firas: Apply FIRAS's limit on the mu distortion, unless the terms hold another.
        physics: For the waves of a run without a model.
        on_waves: Whether the caller needs the waves, even if no term does.

    Attributes:
        without_firas: Whether the spectra could be tested against FIRAS, but no limit on mu is applied.
        within_prior: Whether a point at which the family has no spectrum gets L = 0. Otherwise it is an
            error.
        one_shape: As in `Points`. Whoever varies another parameter clears it.
    """

    def __init__(
        self,
        model: Predictor | None,
        terms: Iterable[Term],
        targets: Sequence[Target] = (),
        spectrum: FamilyLike | None = None,
        names: Iterable[str] = (),
        firas: bool = False,
        physics: Physics | None = None,
        on_waves: bool = False,
    ) -> None:
        terms, self.within_prior = as_terms(terms), False
        self.family = LOG_NORMAL if spectrum is None else as_family(spectrum, names)
        self.model, self.targets = None if self.family.empty else as_model(model), list(targets)
        on_pbhs = any(isinstance(term, UpperLimit) and term.needs_pbhs for term in terms)
        if self.model is None and (targets or (on_pbhs and not self.family.empty)):
            raise InputError(
                "Limits and targets on PBHs need a model and a spectrum, but this run leaves PBHs out."
            )
        self._arrays = sum(isinstance(term, PulsarTiming | PulsarLimit) for term in terms)
        if len({term.binaries for term in terms if isinstance(term, PulsarTiming)}) > 1:
            raise InputError(
                "The pulsar arrays see the same binaries, so set `binaries` alike for all of them."
            )
        if self.model is not None:
            self.model = self.model if spectrum is None else self.model.for_family(self.family)
            self.family = self.model.family
        self.on_waves, self.one_shape = on_waves or any(map(sees_waves, terms)), True
        self._by_reference, self._doubts = False, list[Caution]()
        self.physics, self._slow_waves = self._checked_physics(physics), False
        self.without_firas = not (self.family.empty or any(isinstance(t, MuDistortionLimit) for t in terms))
        if self.without_firas and isinstance(self.family, RecordedFamily):
            self.without_firas = False
            self._doubts.append(NO_SPECTRUM_FOR_FIRAS)
        switches(firas=firas)
        if firas and self.without_firas:
            terms, self.without_firas = [*terms, FIRAS], False
        self.others = [term for term in terms if not isinstance(term, UpperLimit)]
        self.priors = {name: form for term in terms for name, form in getattr(term, "priors", {}).items()}
        self.limits = LimitSet([t for t in terms if isinstance(t, UpperLimit)], self.model is not None)

    def _checked_physics(self, physics: Physics | None) -> Physics:
        if self.model:
            if physics is not None and physics != self.model.physics:
                raise InputError("A model has its own physics, so `physics` is only for a run without one.")
            return self.model.physics
        physics = as_physics(physics)
        if unused := [
            n
            for n, v in vars(physics).items()
            if v != getattr(Physics, n) and not (self.on_waves and n in MAPS)
        ]:
            warn(f"Nothing in this run feels the {' or '.join(unused)} of its physics.")
        return physics

    def expect(self, parameters: Mapping[str, FloatArray]) -> None:
        """Prepare for points like these. Those of their parameters that do not vary never will."""
        varying = {name for name, values in parameters.items() if np.ptp(values) > 0}
        self.one_shape = not varying & self.family.parameters.keys() - set(SCALINGS)
        if self.on_waves:
            own = MAP_LIMITS.keys() & parameters.keys() - self.family.parameters.keys()
            refuse_two_maps(self.physics, {name: parameters[name] for name in own})
            self.physics = replace(self.physics, **{name: parameters[name][0] for name in own - varying})
            self._slow_waves = is_costly(self.without_pbhs(parameters))

    def settle(self, run: RunSetting) -> None:
        """Tell mock data what the run fixes, since their truth follows that."""
        self.others = [term.in_run(run) if isinstance(term, MockData) else term for term in self.others]

    def misfits(self) -> list[Caution]:
        """Wherever the run cannot come back to the truth of its mock data."""
        return [caution for term in self.others if isinstance(term, MockData) for caution in term.misfits()]

    def without_pbhs(self, parameters: Mapping[str, FloatArray]) -> Points:
        return Points(parameters, None, self.family, self.physics, self.one_shape, None, self._by_reference)

    def with_model(self, model: Model) -> "Likelihood":
        """The same terms with another model of the same theory."""
        other = copy(self)
        other.model = model
        return other

    def of_signals(self, limits: Iterable[UpperLimit]) -> "Likelihood":
        """The same spectra and physics, without PBHs and under other limits."""
        other = copy(self)
        other.model, other.targets, other.others, other.limits = None, [], [], LimitSet(limits, False)
        return other

    def reference(self, family: Family) -> "Likelihood":
        """The same likelihood with no shortcut, for the spectra of `Family.original`."""
        other = copy(self)
        other.family, other._by_reference = family, True
        if self.model:
            exact = self.model.exact() or self.model
            other.model = exact if family is self.family else exact.for_family(family)
        return other

    @property
    def has_other_shortcuts(self) -> bool:
        """Whether anything but the model may take one."""
        return bool(self.others) or any(self.signal_terms) or not self.family.scales

    @property
    def term_names(self) -> list[str]:
        """Of the limits, the other terms and the targets."""
        targets = (f"the target {target.name}" for target in self.targets)
        return [*self.limits.names, *map(term_name, self.others), *targets]

    @property
    def signal_terms(self) -> list[bool]:
        """For each of `term_names`, whether it looks at the spectrum itself, and not at the model's PBHs."""
        limits = (not limit.needs_pbhs for limit in self.limits)
        others = (sees_waves(term) or self.model is None for term in self.others)
        return [*limits, *others, *(False for _ in self.targets)]

    @cached_property
    def ranges(self) -> Mapping[str, Range]:
        """Of every parameter of the spectrum and the model."""
        if self.model:
            return self.model.ranges
        own = {name: parameter.limits for name, parameter in self.family.parameters.items()}
        felt = MAP_LIMITS if self.on_waves and not self.family.empty else {}
        return own | {name: ends for name, ends in felt.items() if name not in own}

    def owner(self, name: str) -> str:
        """Whose range that of a parameter is."""
        return (
            owner_of(self.model, name)
            if self.model
            else self.family.title or f"a {self.family.name} spectrum"
        )

    @property
    def costly(self) -> bool:
        """Whether points are worth sending to other processes."""
        return bool(self.model and self.model.costly) or self._slow_waves

    @property
    def piece(self) -> int:
        """How many points to evaluate at a time."""
        piece = self.model.piece if self.model else 2048
        if self._by_reference:
            return min(piece, 16)
        return min(piece, 64) if self._slow_waves else piece

    @property
    def shape_parameters(self) -> list[str]:
        """Those for which an exact solver needs a new table."""
        return [name for name in self.ranges if name not in SCALINGS]

    def points(self, parameters: Mapping[str, FloatArray], screening: bool = False) -> Points:
        """With `screening`, the PBHs may be rough where there are far too many."""
        given = {name: parameters[name] for name in self.ranges if name in parameters}
        model = self.model.screening() if self.model and screening else self.model
        return replace(self.without_pbhs(parameters), _abundance=model.predict(**given) if model else None)

    def warnings(self, parameters: Mapping[str, FloatArray]) -> tuple[Caution, ...]:
        """What the model, the family and the terms say about some points."""
        with silenced():
            points = self.points(parameters)
        return self.cautions(points)

    def cautions(self, points: Points, by_row: bool = False) -> tuple[Caution, ...]:
        """`warnings`, for points that have been solved.

        Args:
            by_row: Find the rows that a user's term has in mind, which its plain text does not say.
        """
        notes: list[str] = [*self._doubts, *([SHARED_PULSARS] if self._arrays > 1 else [])]
        if self.on_waves:
            notes += wave_cautions(points)
        with silenced():
            for term in (*self.limits, *self.others):
                if hasattr(term, "cautions"):
                    notes += _cautions_by_row(term, points) if by_row else term.cautions(points)
        if self.model or self.on_waves:
            for name in sorted(MAP_LIMITS.keys() & points.parameters.keys() & self.family.parameters.keys()):
                fact = f"The parameter {name} goes to the spectrum's function, and not to the physics."
                notes.append(Caution(fact, "Rename it to use both.", brief=f"{name} is the spectrum's"))
        if not self.model:
            return merged([*self.family.cautions(points.parameters), *notes])
        result = points.abundance
        with recorded() as unknown:
            advice = (*domination_warning(result), *crossover_advice(self.model.physics, result))
            if isinstance(self.family, RecordedFamily):  # no solver takes over where the emulator is blind
                self.limits.ratios(points)
        return merged([*result.warnings, *self._open_ends(points), *notes, *unknown, *advice])

    def _open_ends(self, points: Points) -> tuple[Caution, ...]:
        """Which masses depend on where the spectrum ends, for the few emulated points that form the most."""
        if not (self.model and self.model.exact()) or self.costly or isinstance(self.family, BuiltIn):
            return ()
        rows = np.sort(np.argsort(-points.abundance.log10_f_tot)[:3])
        sound = [sound_masses(points.abundance.take(row)) for row in rows[:, None]]
        found = end_warnings(np.array(sound), points.abundance.mean_ln_mass[rows])
        return tuple(caution.about(None) for caution in found)  # other rows may be cut off too

    def firas_ratios(self, parameters: Mapping[str, FloatArray]) -> FloatArray:
        return FIRAS.ratios(Points(parameters, None, self.family))

    def _where_defined(
        self,
        compute: Callable[[Mapping[str, FloatArray]], Any],
        parameters: Mapping[str, FloatArray],
        blank: Any,
    ) -> Any:
        if not self.within_prior or (defined := self.family.defined(parameters)).all():
            return compute(parameters)
        columns = np.repeat(blank, defined.size, axis=1)
        if defined.any():
            columns[:, defined] = compute({name: values[defined] for name, values in parameters.items()})
        return columns

    def pulls(self, parameters: Mapping[str, FloatArray]) -> FloatArray:
        """How many sigmas each target is missed by, as (target, point). It is NaN without a spectrum."""
        return self._where_defined(self._pulls, parameters, np.full((len(self.targets), 1), np.nan))

    def _pulls(self, parameters: Mapping[str, FloatArray]) -> FloatArray:
        result = self.points(parameters, screening=True).abundance
        return np.array([target.pull(result) for target in self.targets])

    def breakdown(self, parameters: Mapping[str, FloatArray]) -> Breakdown:
        """What `__call__` adds up."""
        points = self.points(parameters, screening=True)
        ratios = self.limits.ratios(points, 0.0 if self._by_reference else NEGLIGIBLE_RATIO)
        others = [checked_term(term, points) for term in self.others]
        targets = [-(target.pull(points.abundance) ** 2) / 2 for target in self.targets]
        terms = np.column_stack([-self.limits.each_penalty(ratios), *others, *targets])
        log10_f_tot = points.abundance.log10_f_tot if self.model else np.zeros(len(points))
        return Breakdown(log10_f_tot, terms.sum(axis=1), ratios, terms)

    def __call__(self, parameters: Mapping[str, FloatArray]) -> Evaluation:
        return Evaluation(*self._where_defined(self._evaluate, parameters, UNDEFINED))

    def _evaluate(self, parameters: Mapping[str, FloatArray]) -> Evaluation:
        points = self.points(parameters, screening=True)
        ln_l, log10_f_tot, peak_mass, ratio, binding, pull, today, cut, behind = np.zeros((9, len(points)))
        for term in self.others:
            ln_l += checked_term(term, points)
        for target in self.targets:
            miss = np.abs(target.pull(points.abundance))
            ln_l, pull = ln_l - miss**2 / 2, np.maximum(pull, miss)
            today = log10_f_today(points.abundance) if target.name == "log10_f_today" else today
        if self.model is not None:
            log10_f_tot, peak_mass = points.abundance.log10_f_tot, points.abundance.peak_mass
        fit = ln_l.copy()
        if self.limits:
            ratios = self.limits.ratios(points, NEGLIGIBLE_RATIO)
            costs = self.limits.penalties(ratios)
            hard = np.isinf(costs)
            ln_l -= np.where(hard, 0, costs).sum(axis=1)
            ratio, binding = ratios.max(axis=1), ratios.argmax(axis=1)
            cut = np.where(hard.any(axis=1), np.inf, 0)
            behind = WALL * np.log(np.maximum(ratio, 1)) * hard.any(axis=1)
        return Evaluation(ln_l - cut, ln_l - behind, log10_f_tot, peak_mass, ratio, binding, pull, today, fit)


def _cautions_by_row(term: Any, points: Points) -> list[Caution]:
    """A term's cautions. For plain text, the batch is halved until the rows stand alone."""
    said = list(term.cautions(points))
    if len(points) == 1 or all(isinstance(text, Caution) for text in said):
        return [*map(as_caution, said)]
    found = []
    for rows in np.array_split(np.arange(len(points)), 2):
        found += [caution.within(rows) for caution in _cautions_by_row(term, points.with_pbhs_of(rows))]
    return list(merged(found or said))


def checked_term(term: Term, points: Points) -> FloatArray:
    """A term's ln L at each point, or an error that says how it failed."""
    try:
        values = np.broadcast_to(np.asarray(term(points), dtype=float), len(points))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The likelihood term {term_name(term)} failed: {error!r}. It is given arrays, and must return "
            "one ln L for each point."
        ) from error
    if not np.all(values < np.inf):
        at = int(np.argmin(values < np.inf))
        where = ", ".join(f"{name} = {value[at]:.6g}" for name, value in points.parameters.items())
        raise InputError(
            f"The likelihood term {term_name(term)} is {values[at]} at {where}. Use -inf for L = 0."
        )
    return values
