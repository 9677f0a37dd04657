"""The likelihood of a batch of points: a theory, upper limits, targets and any other terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import refuse_two_maps
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.inference.derived import derived_values, quantity
from pbhinfer.inference.evaluation import Batch, Breakdown, Evaluation, rows_of
from pbhinfer.inference.limit_set import NEGLIGIBLE_RATIO, LimitSet
from pbhinfer.inference.targets import Target
from pbhinfer.inference.theory import Theory
from pbhinfer.observations.distortion import FIRAS
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import RunSetting, Term
from pbhinfer.observations.upper_limit import UpperLimit, limits_and_data
from pbhinfer.observations.waves.batch import is_costly
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS, Range
from pbhinfer.spectra.spectrum import HugePowerError

NO_SPECTRUM_FOR_FIRAS = Caution(
    "FIRAS's limit is not applied, since an emulator's file does not hold the spectrum.",
    "Give that too.",
    brief="FIRAS not applied",
    option="spectrum",
)
WALL = 300.0  # how steeply the softened likelihood falls behind a hard cut, per e-fold of the ratio


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood(Theory):
    """Independent terms are multiplied. Within a group of upper limits, the largest ratio counts.

    Attributes:
        others: The terms that are no upper limits.
        derived: The names of the quantities in `Evaluation.derived`.
        doubts: What to know about the terms taken together.
        without_firas: Whether the spectra could be tested against FIRAS, but no limit on mu is applied.
        within_prior: Whether a point without a spectrum gets L = 0. Otherwise it is an error.
        one_shape, by_reference: As in `Points`.
        slow_waves: Whether the waves take milliseconds for each point.
    """

    limits: LimitSet
    others: Sequence[Term]
    targets: Sequence[Target]
    derived: Sequence[str]
    doubts: Sequence[Caution]
    without_firas: bool
    within_prior: bool
    one_shape: bool
    slow_waves: bool
    by_reference: bool = False

    @classmethod
    def of(
        cls,
        theory: Theory,
        terms: Sequence[Term],
        typical: Batch,
        *,
        targets: Sequence[Target] = (),
        derived: Sequence[str] = (),
        firas: bool = False,
        likely: Mapping[str, Range] | None = None,
    ) -> Self:
        """Return the likelihood for points like the `typical` ones. What does not vary in those never will.

        Args:
            firas: Apply FIRAS's limit on the mu distortion, unless the terms hold another.
            likely: The range of each free parameter, if there are priors.
        """
        family = theory.family
        on_pbhs = any(term.needs_pbhs for term in terms) and not family.empty
        wanted = [*derived, *(target.name for target in targets)]
        on_pbhs = on_pbhs or any(quantity(name).needs_pbhs for name in wanted)
        if theory.model is None and on_pbhs:
            raise InputError(
                "Limits and targets on PBHs need a model and a spectrum, but this run leaves PBHs out."
            )
        doubts = _overlaps(terms)
        without_firas = not (family.empty or any(term._limits_mu for term in terms))
        if without_firas and not family.is_at_hand:
            without_firas = False
            doubts.append(NO_SPECTRUM_FOR_FIRAS)
        if firas and without_firas:
            without_firas = False
            terms = [*terms, FIRAS]

        like = _points_like(theory, typical)
        if likely is not None:
            fixed = {name: float(values[0]) for name, values in typical.items() if name not in likely}
            terms = [term._in_run(RunSetting(like, fixed, likely)) for term in terms]
        limits, others = limits_and_data(terms)
        return cls(
            theory.model,
            family,
            like.physics,
            theory.on_waves,
            limits=LimitSet(limits, theory.model is not None),
            others=others,
            targets=targets,
            derived=[name for name in dict.fromkeys(derived) if name != "log10_f_tot"],
            doubts=doubts,
            without_firas=without_firas,
            within_prior=likely is not None,
            one_shape=like.one_shape,
            slow_waves=theory.on_waves and bool(typical) and is_costly(like),
        )

    def of_signals(self, limits: Iterable[UpperLimit]) -> Self:
        """Return the likelihood of the same spectra and physics, without PBHs and under other limits."""
        return replace(self, model=None, targets=(), derived=(), others=(), limits=LimitSet(limits, False))

    def reference(self, family: Family) -> Self:
        """Return the same likelihood with no shortcut, for the spectra of `Family.original`."""
        model = self.model and (self.model.exact() or self.model)
        if model and family is not self.family:
            model = model.for_family(family)
        return replace(self, model=model, family=family, by_reference=True)

    @property
    def terms(self) -> list[Term]:
        return [*self.limits, *self.others]

    @property
    def term_names(self) -> list[str]:
        """The names of the limits, the other terms and the targets."""
        targets = (f"the target {target.name}" for target in self.targets)
        return [*self.limits.names, *(term.name for term in self.others), *targets]

    @property
    def signal_terms(self) -> list[bool]:
        """Whether each of `term_names` looks at the spectrum itself, and not at the model's PBHs."""
        limits = (not limit.needs_pbhs for limit in self.limits)
        others = (term.needs_waves or self.model is None for term in self.others)
        targets = (not quantity(target.name).needs_pbhs for target in self.targets)
        return [*limits, *others, *targets]

    @property
    def has_other_shortcuts(self) -> bool:
        """Whether anything but the model may take one."""
        on_signals = any(self.signal_terms) or not all(quantity(name).needs_pbhs for name in self.derived)
        return bool(self.others) or on_signals or not self.family.scales

    @property
    def costly(self) -> bool:
        """Whether points are worth sending to other processes."""
        return bool(self.model and self.model.costly) or self.slow_waves

    @property
    def piece(self) -> int:
        """How many points to evaluate at a time."""
        piece = self.model.piece if self.model else 2048
        if self.by_reference:
            return min(piece, 16)
        return min(piece, 64) if self.slow_waves else piece

    def without_pbhs(self, parameters: Batch) -> Points:
        return Points(parameters, None, self.family, self.physics, self.one_shape, None, self.by_reference)

    def points(self, parameters: Batch, screening: bool = False) -> Points:
        """Return the points with their PBHs. With `screening`, far too many may be only rough."""
        given = {name: parameters[name] for name in self.ranges if name in parameters}
        model = self.model.screening() if self.model and screening else self.model
        return replace(self.without_pbhs(parameters), _abundance=model.predict(**given) if model else None)

    def firas_ratios(self, parameters: Batch) -> FloatArray:
        return FIRAS.ratios(Points(parameters, None, self.family))

    def pulls(self, parameters: Batch) -> FloatArray:
        """Return each target's miss in sigmas, as (target, point). It is NaN without a spectrum."""

        def compute(some: Batch) -> FloatArray:
            points = self.points(some, screening=True)
            return np.array([target.pull(points) for target in self.targets])

        return self._where_defined(compute, parameters, np.full((len(self.targets), 1), np.nan))

    def breakdown(self, parameters: Batch) -> Breakdown:
        """Return the terms that `__call__` adds up."""
        points = self.points(parameters, screening=True)
        ratios = self.limits.ratios(points, 0.0 if self.by_reference else NEGLIGIBLE_RATIO)
        others = [checked_term(term, points) for term in self.others]
        targets = [-(target.pull(points) ** 2) / 2 for target in self.targets]
        terms = np.column_stack([-self.limits.each_penalty(ratios), *others, *targets])
        log10_f_tot = points.abundance.log10_f_tot if self.model else np.zeros(len(points))
        derived = np.reshape([*derived_values(self.derived, points).values()], (-1, len(points))).T
        return Breakdown(log10_f_tot, terms.sum(axis=1), ratios, terms, derived)

    def __call__(self, parameters: Batch) -> Evaluation:
        blank = Evaluation.without_a_spectrum(1, self.derived).table()
        table = self._where_defined(lambda some: self._evaluate(some).table(), parameters, blank)
        return Evaluation.from_table(table, self.derived)

    def _where_defined(
        self, compute: Callable[[Batch], FloatArray], parameters: Batch, blank: FloatArray
    ) -> FloatArray:
        """Compute a column for each point. Within priors, one without a spectrum gets the blank one."""
        if not self.within_prior:
            return compute(parameters)
        defined = self.family.defined(parameters)
        table = np.repeat(blank, defined.size, axis=1)
        waiting = [np.flatnonzero(defined)] if defined.any() else []
        while waiting:
            rows = waiting.pop()
            try:
                table[:, rows] = compute(rows_of(parameters, rows))
            except HugePowerError:  # only a call shows that of a function, so the batch is halved
                waiting += np.array_split(rows, 2) if rows.size > 1 else []
        return table

    def _evaluate(self, parameters: Batch) -> Evaluation:
        points = self.points(parameters, screening=True)
        zero = np.zeros(len(points))
        pulls = np.abs([zero, *(target.pull(points) for target in self.targets)])
        fit = sum(checked_term(term, points) for term in self.others) - np.sum(pulls**2, axis=0) / 2
        ratios = costs = zero[:, None]
        if self.limits:
            ratios = self.limits.ratios(points, NEGLIGIBLE_RATIO)
            costs = self.limits.penalties(ratios)
        ratio = ratios.max(axis=1)
        is_cut = np.isinf(costs).any(axis=1)
        without_cuts = fit - np.where(np.isinf(costs), 0, costs).sum(axis=1)
        return Evaluation(
            ln_l=np.where(is_cut, -np.inf, without_cuts),
            soft_ln_l=without_cuts - WALL * np.log(np.maximum(ratio, 1)) * is_cut,
            fit=fit,
            ratio=ratio,
            binding=ratios.argmax(axis=1),
            pull=pulls.max(axis=0),
            log10_f_tot=points.abundance.log10_f_tot if self.model else zero,
            peak_mass=points.abundance.peak_mass if self.model else zero,
            derived=derived_values(self.derived, points),
        )


def _overlaps(terms: Sequence[Term]) -> list[Caution]:
    """Return a caution for each kind of data that several terms share. They must share its parameters too."""
    groups: dict[Caution, list[Term]] = {}
    for term in terms:
        if term._if_repeated:
            groups.setdefault(term._if_repeated, []).append(term)
    if any(term.priors != group[0].priors for group in groups.values() for term in group):
        raise InputError("The pulsar arrays see the same binaries, so set `binaries` alike for all of them.")
    return [caution for caution, group in groups.items() if len(group) > 1]


def _points_like(theory: Theory, typical: Batch) -> Points:
    """Return the typical points without their PBHs. A fixed parameter of the map joins the physics."""
    varying = {name for name, values in typical.items() if np.ptp(values) > 0}
    shape_names = theory.family.parameters.keys() - set(SCALINGS)
    physics = theory.physics
    if theory.on_waves:
        maps = {n: v for n, v in typical.items() if n in MAP_LIMITS and n not in theory.family.parameters}
        refuse_two_maps(physics, maps)
        physics = replace(
            physics, **{name: values[0] for name, values in maps.items() if name not in varying}
        )
    return Points(typical, None, theory.family, physics, varying.isdisjoint(shape_names))


def checked_term(term: Term, points: Points) -> FloatArray:
    """Return a term's ln L at each point, or raise an error that says how it failed."""
    try:
        values = np.broadcast_to(np.asarray(term(points), dtype=float), len(points))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The likelihood term {term.name} failed: {error!r}. It is given arrays, and must return "
            "one ln L for each point."
        ) from error
    if not np.all(values < np.inf):
        at = int(np.argmin(values < np.inf))
        where = ", ".join(f"{name} = {value[at]:.6g}" for name, value in points.parameters.items())
        raise InputError(f"The likelihood term {term.name} is {values[at]} at {where}. Use -inf for L = 0.")
    return values
