"""A likelihood with its priors, checked against each other before any work is done."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self, cast

import numpy as np

from pbhinfer.base.errors import InputError, one_of, silenced
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.priors import Prior, Uniform, check_range, parse_prior
from pbhinfer.base.records import Fingerprints, ModelRecord, PriorForm, RunRecord, Settings
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS, MAP_LIMITS, MAPS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.derived import QUANTITIES, outputs_of
from pbhinfer.inference.evaluation import Batch, rows_of, size_of
from pbhinfer.inference.likelihood import Likelihood, checked_term
from pbhinfer.inference.targets import parse_targets
from pbhinfer.inference.theory import Theory
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.text import numbered
from pbhinfer.io.user_code import describe
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.observations.terms import Term, own_priors
from pbhinfer.spectra.families.family import Family, Tuning
from pbhinfer.spectra.families.parameter import Parameter, Range
from pbhinfer.spectra.families.probing import GRID

RESERVED = (
    *("log10_f_tot", "peak_mass", "chain", "draw", "converged", "diagnostics", "binding", "exact_check"),
    *("warnings", "constraints", "files", "log_evidence", "log_evidence_error", "firas_excluded_share"),
    *("forecast", "cautions", "pulls", "fine_tuning", "theories"),
)


def spectrum_names(given: Iterable[str], terms: Iterable[Term]) -> list[str]:
    """Return the names among the priors that belong neither to a term nor to the model."""
    taken = {"xi", *own_priors(terms)}
    return [name for name in given if name not in taken]


def with_default_priors(family: Family, given: Mapping[str, object], ranges: Mapping[str, Range]) -> Settings:
    """Add a prior, cut to the ranges, for each parameter of the spectrum that has neither one nor a value."""
    missing = [name for name in family.parameters if name not in given and name not in family.defaults]
    if lacking := [name for name in missing if not family.parameters[name].prior]:
        raise InputError(
            f"The priors do not match the arguments of the spectrum {family.name}: give "
            f"{' and '.join(lacking)} a prior or a value."
        )
    forms = {}
    for name in missing:
        ((form, (low, high)),) = (family.parameters[name].prior or {}).items()
        least, most = ranges.get(name, (low, high))
        if (low := max(low, least)) >= (high := min(high, most)):
            raise InputError(f"The default prior on {name} lies outside the model's range. Give one.")
        forms[name] = {form: [low, high]}
    return forms | dict(given)


def with_k_star(priors: Mapping[str, object], family: Family, taken: Iterable[str] = ()) -> Settings:
    """The priors, with one on the peak's frequency (Hz) turned into one on k_star."""
    priors = dict(priors)
    if (
        "frequency" not in priors
        or "frequency" in (*family.parameters, *taken)
        or "k_star" not in family.parameters
    ):
        return priors
    if "k_star" in priors:
        raise InputError(
            "frequency and k_star are the same parameter in two units. Give a prior on only one."
        )
    prior = parse_prior("frequency", priors.pop("frequency"))
    if isinstance(prior, float):
        return priors | {"k_star": prior / HZ_PER_WAVENUMBER}
    scaled = {form: [v / HZ_PER_WAVENUMBER for v in pair] for form, pair in prior.settings().items()}
    return priors | {"k_star": scaled}


def check_names(family: Family, given: Iterable[str], others: Iterable[str]) -> None:
    """Refuse a prior that nothing would use."""
    given = list(given)
    family.refuse_ambiguous(given)
    known = dict.fromkeys([*family.parameters, *others])
    for name in given:
        if name in COLLAPSE_LIMITS and name not in known and "xi" in known:
            raise InputError(f"An emulator cannot vary {name}. Leave out one of the two.")
        if name in OWN_PARAMETERS and name not in known:
            felt = "PBHs and waves" if name in MAP_LIMITS else "PBHs"
            raise InputError(f"{name} acts only on {felt}, and this run leaves them out. Remove its prior.")
        try:
            one_of("parameter", name, known)
        except InputError as error:
            raise InputError(f"{error} The spectrum {family.name} and the terms take no others.") from None


@dataclass(frozen=True)
class Problem:
    """A likelihood with its free and its fixed parameters.

    Attributes:
        by_frequency: Whether the user gave the prior on k_star as one on the frequency.
    """

    likelihood: Likelihood
    free: dict[str, Prior]
    fixed: dict[str, float]
    by_frequency: bool

    @classmethod
    def of(
        cls,
        theory: Theory,
        terms: Sequence[Term],
        priors: Mapping[str, object],
        target: Mapping[str, object],
        derived: Sequence[str] = (),
    ) -> Self:
        """Check the priors and the targets, as a run file gives them, against the theory and the terms."""
        targets, limits = parse_targets(target)
        terms = [*terms, *limits]
        wanted = [
            *(one.name for one in targets),
            *(name for term in terms for name in term._derived),
            *derived,
        ]
        family = theory.family
        ranges = theory.ranges
        of_terms = own_priors(terms)
        given = with_k_star(priors, family, of_terms)
        check_names(family, given, [*ranges, *of_terms])
        forms = with_default_priors(family, of_terms | given, ranges)
        in_order = (*family.parameters, *ranges, *forms)
        parsed = {name: parse_prior(name, forms[name]) for name in in_order if name in forms}
        for name, prior in parsed.items():
            if name in RESERVED or not name.isidentifier():
                raise InputError(f"A parameter cannot be called {name!r}. Rename it.")
            if name in ranges:
                check_range(name, prior, ranges[name], theory.owner(name))

        free = {name: prior for name, prior in parsed.items() if not isinstance(prior, float)}
        if not free:
            raise InputError(
                "Every parameter is fixed. Give one a prior, or use `abundance` for one spectrum."
            )
        fixed = {name: float(value) for name, value in family.defaults.items() if name not in free}
        fixed |= {name: value for name, value in parsed.items() if isinstance(value, float)}
        ends = {name: prior.quantile(np.array([0.02, 0.98])) for name, prior in free.items()}
        ends |= {name: np.full(2, value) for name, value in fixed.items()}
        likely = {name: prior.likely for name, prior in free.items()}
        middle = {name: prior.quantile(np.array(0.5)).item() for name, prior in free.items()} | fixed
        outputs = outputs_of(family, {name: middle[name] for name in family.parameters})
        for name in wanted:
            one_of("target or derived quantity", name, [*QUANTITIES, *outputs])
        if taken := {*outputs, *wanted} & {*parsed, *fixed} or set(outputs) & {*RESERVED, "frequency"}:
            raise InputError(
                f"{min(taken)} is the name of a derived quantity, and of something else too. Rename one."
            )
        likelihood = Likelihood.of(
            theory, terms, ends, targets=targets, derived=[*wanted, *outputs], likely=likely
        )
        return cls(likelihood, free, fixed, "k_star" in free and "frequency" in priors.keys() - given.keys())

    def at_quantiles(self, cube: FloatArray) -> dict[str, FloatArray]:
        """Return the free parameters at some quantiles of their priors, given as (point, parameter)."""
        return {name: prior.quantile(u) for (name, prior), u in zip(self.free.items(), cube.T, strict=True)}

    def prior_draws(self, count: int, seed: int = 0) -> dict[str, FloatArray]:
        """Return every parameter, free or fixed, at random points of the prior."""
        return self.with_fixed(
            self.at_quantiles(np.random.default_rng(seed).random((len(self.free), count)).T)
        )

    def parameter(self, name: str) -> Parameter:
        return self.likelihood.family.parameters.get(name) or OWN_PARAMETERS.get(name) or Parameter(name)

    def range_of(self, name: str) -> Range | None:
        """The values that the priors allow a parameter of the spectrum, or None if it has no such one."""
        if name not in self.likelihood.family.parameters:
            return None
        return self.free[name].likely if name in self.free else (self.fixed[name], self.fixed[name])

    def ln_prior(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return np.sum([prior.ln_density(values[name]) for name, prior in self.free.items()], axis=0)

    def defined_share(self) -> tuple[float, float]:
        """Return the share of the priors in which the family has a spectrum, and the error of its
        logarithm."""
        family = self.likelihood.family
        if self.likelihood.model and family.is_huge(self.prior_draws(100)).any():
            has_one = ~family.is_huge(self.prior_draws(4000))
        else:
            has_one = family.defined(self.prior_draws(10_000 if family.tuning else 40_000))
            if has_one.mean() < 0.2:
                has_one = family.defined(self.prior_draws(100_000))
        share = max(float(has_one.mean()), 1 / has_one.size)
        return share, float(np.sqrt((1 - share) / share / has_one.size))

    def with_fixed(self, free: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        return {**free, **{name: np.full(size_of(free), value) for name, value in self.fixed.items()}}

    def for_sampler(self) -> "Problem":
        """Return the problem in the coordinates to sample in. A tuned parameter gives way to its level."""
        tuning = self.likelihood.family.tuning
        if not tuning or tuning.name not in self.free:
            return self
        free = self.free | {tuning.name: Uniform(*tuning.levels)}
        return _ByLevel(self.likelihood, free, self.fixed, self.by_frequency, tuning, self.free[tuning.name])

    @property
    def steepest(self) -> str | None:
        """The free parameter that is known to raise the peak."""
        return None

    def ln_weight(self, free: Batch) -> FloatArray:
        """Return ln of the user's prior over that of `free`, at points in the sampler's coordinates."""
        return np.zeros(size_of(free))

    def as_given(self, free: Batch) -> dict[str, FloatArray]:
        """Return the user's own free parameters at points in the sampler's coordinates, of any shape."""
        return dict(free)

    def some_points(self, seed: int) -> dict[str, FloatArray]:
        """Two points of the prior, at which the family has a spectrum if it has one anywhere."""
        values = self.prior_draws(200, seed)
        return rows_of(values, np.argsort(~self.likelihood.family.defined(values), kind="stable")[:2])

    def fingerprints(self) -> Fingerprints:
        """Return the fingerprints of the user's code: the spectrum's function, and each term by its name."""
        likelihood = self.likelihood
        family = self.likelihood.family
        values = self.some_points(0)

        def power() -> list[float]:
            return [float(np.sum(family.curve(one)(GRID))) for one in family.each(values)]

        def ln_l(term: Term) -> FloatArray:
            if not family.defined(values).all():
                return np.zeros(0)
            return np.maximum(checked_term(term, likelihood.points(values)), -1e300)

        own = [term for term in likelihood.terms if term._users_code()]
        with silenced():
            found = (Fingerprint.of(term._users_code(), partial(ln_l, term)).record() for term in own)
            terms = dict(zip(numbered([term.name for term in own]), found, strict=True))
            return {
                "spectrum": family.function and Fingerprint.of(family.function, power).record(),
                "terms": terms,
            }

    def settings(self) -> RunRecord:
        priors = {name: prior.settings() for name, prior in self.free.items()} | self.fixed
        return settings_of(self.likelihood, priors)


@dataclass(frozen=True)
class _ByLevel(Problem):
    """A problem whose tuned parameter is sampled as the level on its ridge, under the parameter's name.

    Attributes:
        prior: The user's, on the parameter itself.
    """

    tuning: Tuning
    prior: Prior

    @property
    def steepest(self) -> str:
        return self.tuning.name

    def _tuned(self, free: Batch, is_checked: bool) -> tuple[FloatArray, FloatArray]:
        """Return the tuned parameter, which is NaN outside its prior, and ln of its derivative."""
        value, ln_slope = self.tuning.value_at(super().with_fixed(free), is_checked)
        return np.where((value >= self.prior.low) & (value <= self.prior.high), value, np.nan), ln_slope

    def with_fixed(self, free: Batch) -> dict[str, FloatArray]:
        return super().with_fixed(free) | {self.tuning.name: self._tuned(free, is_checked=False)[0]}

    def ln_weight(self, free: Batch) -> FloatArray:
        value, ln_slope = self._tuned(free, is_checked=True)
        ln_weight = self.prior.ln_density(value) + ln_slope + np.log(np.ptp(self.tuning.levels))
        return np.where(np.isnan(value), -np.inf, ln_weight)

    def as_given(self, free: Batch) -> dict[str, FloatArray]:
        flat = {name: np.ravel(free[name]) for name in self.free}
        value = self.tuning.value_at(super().with_fixed(flat), is_checked=False)[0]
        value = value.clip(self.prior.low, self.prior.high).reshape(free[self.tuning.name].shape)
        return {**free, self.tuning.name: value}


def settings_of(likelihood: Likelihood, priors: Mapping[str, PriorForm | float | None]) -> RunRecord:
    felt = {name: value for name, value in likelihood.physics.settings().items() if name in MAPS}
    return {
        **({"wave_physics": felt} if felt and likelihood.on_waves else {}),
        "model": None if likelihood.model is None else cast(ModelRecord, describe(likelihood.model)),
        "spectrum": likelihood.family.settings(),
        "spectrum_parameters": list(likelihood.family.parameters),
        "priors": dict(priors),
        "target": {target.name: {"normal": [target.mean, target.sigma]} for target in likelihood.targets},
        "constraints": [term._record() for term in likelihood.terms],
        "derived": list(likelihood.derived),
    }
