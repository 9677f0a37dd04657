"""A likelihood with its priors, checked against each other before any work is done."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, one_of, silenced
from pbhinfer.base.numerics import FloatArray, Given, Record
from pbhinfer.cosmology.physics import MAP_LIMITS, MAPS
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.likelihood import Likelihood, checked_term
from pbhinfer.inference.priors import Prior, check_range, parse_prior
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.text import numbered
from pbhinfer.io.user_code import code_of, describe, is_users_term, term_name
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.observations.terms import RunSetting, Term
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Parameter, Range
from pbhinfer.spectra.families.probing import GRID

RESERVED = (
    *("log10_f_tot", "peak_mass", "chain", "draw", "converged", "diagnostics", "binding", "exact_check"),
    *("warnings", "constraints", "files", "log_evidence", "log_evidence_error", "firas_excluded_share"),
    *("forecast", "cautions"),
)


def spectrum_names(given: Iterable[str], terms: Iterable[Any]) -> list[str]:
    """The names among the priors that belong neither to a term nor to the model."""
    taken = {"xi", *(name for term in terms for name in getattr(term, "priors", {}))}
    return [name for name in given if name not in taken]


def with_default_priors(family: Family, given: Given, ranges: Mapping[str, Range]) -> Record:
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


def with_k_star(priors: Given, family: Family, taken: Iterable[str] = ()) -> Record:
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
    family.refuse_ambiguous(given := list(given))
    known = dict.fromkeys([*family.parameters, *others])
    for name in given:
        if name in OWN_PARAMETERS and name not in known:
            felt = "PBHs and waves" if name in MAP_LIMITS else "PBHs"
            raise InputError(f"{name} acts only on {felt}, and this run leaves them out. Remove its prior.")
        try:
            one_of("parameter", name, known)
        except InputError as error:
            raise InputError(f"{error} The spectrum {family.name} and the terms take no others.") from None


class Problem:
    """The free and the fixed parameters of a likelihood."""

    def __init__(self, likelihood: Likelihood, given: Given) -> None:
        self.likelihood, family, ranges = likelihood, likelihood.family, likelihood.ranges
        likelihood.within_prior = True
        asked, given = given, with_k_star(given, family, likelihood.priors)
        check_names(family, given, [*ranges, *likelihood.priors])
        forms = with_default_priors(family, {**likelihood.priors, **given}, ranges)
        in_order = (*family.parameters, *ranges, *forms)
        parsed = {name: parse_prior(name, forms[name]) for name in in_order if name in forms}
        for name, prior in parsed.items():
            if name in RESERVED or not name.isidentifier():
                raise InputError(f"A parameter cannot be called {name!r}. Rename it.")
            if name in ranges:
                check_range(name, prior, ranges[name], likelihood.owner(name))
        self.free: dict[str, Prior] = {name: p for name, p in parsed.items() if not isinstance(p, float)}
        self.fixed = family.defaults | {name: p for name, p in parsed.items() if isinstance(p, float)}
        self.fixed = {name: float(value) for name, value in self.fixed.items() if name not in self.free}
        self.by_frequency = "k_star" in self.free and "frequency" in asked.keys() - given.keys()
        if not self.free:
            raise InputError(
                "Every parameter is fixed. Give one a prior, or use `abundance` for one spectrum."
            )
        ends = {name: prior.quantile(np.array([0.02, 0.98])) for name, prior in self.free.items()}
        likelihood.expect(ends := self.with_fixed(ends))
        likely = {name: prior.likely for name, prior in self.free.items()}
        likelihood.settle(RunSetting(likelihood.without_pbhs(ends), self.fixed, likely))

    def parameter(self, name: str) -> Parameter:
        return self.likelihood.family.parameters.get(name) or OWN_PARAMETERS.get(name) or Parameter(name)

    def range_of(self, name: str) -> Range | None:
        """The values that the priors allow a parameter of the spectrum, or None if it has no such one."""
        if name not in self.likelihood.family.parameters:
            return None
        return self.free[name].likely if name in self.free else (self.fixed[name], self.fixed[name])

    def ln_prior(self, values: Mapping[str, FloatArray]) -> FloatArray:
        return np.sum([prior.ln_density(values[name]) for name, prior in self.free.items()], axis=0)

    def defined_share(self) -> float:
        """Of the priors, where the family has a spectrum. The rest is outside the prior."""
        cube = np.random.default_rng(0).random((len(self.free), 40_000))
        draws = {name: prior.quantile(u) for (name, prior), u in zip(self.free.items(), cube, strict=True)}
        return float(self.likelihood.family.defined(self.with_fixed(draws)).mean())

    def with_fixed(self, free: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        size = len(next(iter(free.values())))
        return {**free, **{name: np.full(size, value) for name, value in self.fixed.items()}}

    def some_points(self, seed: int) -> dict[str, FloatArray]:
        """Two points of the prior, at which the family has a spectrum if it has one anywhere."""
        cube = np.random.default_rng(seed).random((len(self.free), 200))
        values = self.with_fixed(
            {n: p.quantile(u) for (n, p), u in zip(self.free.items(), cube, strict=True)}
        )
        rows = np.argsort(~self.likelihood.family.defined(values), kind="stable")[:2]
        return {name: column[rows] for name, column in values.items()}

    def fingerprints(self) -> Record:
        """Of the user's own code: the spectrum's function, and each term by its name."""
        likelihood, family, values = self.likelihood, self.likelihood.family, self.some_points(0)

        def power() -> list[float]:
            return [float(np.sum(family.curve(one)(GRID))) for one in family.each(values)]

        def ln_l(term: Term) -> FloatArray:
            if not family.defined(values).all():
                return np.zeros(0)
            return np.maximum(checked_term(term, likelihood.points(values)), -1e300)

        own = [term for term in (*likelihood.limits, *likelihood.others) if is_users_term(term)]
        with silenced():
            found = (Fingerprint.of(code_of(term), partial(ln_l, term)).record() for term in own)
            terms = dict(zip(numbered([*map(term_name, own)]), found, strict=True))
            return {
                "spectrum": family.function and Fingerprint.of(family.function, power).record(),
                "terms": terms,
            }

    def settings(self) -> Record:
        priors = {name: prior.settings() for name, prior in self.free.items()} | self.fixed
        return settings_of(self.likelihood, priors)


def settings_of(likelihood: Likelihood, priors: Given) -> Record:
    felt = {name: value for name, value in likelihood.physics.settings().items() if name in MAPS}
    return {
        **({"wave_physics": felt} if felt and likelihood.on_waves else {}),
        "model": None if likelihood.model is None else describe(likelihood.model),
        "spectrum": likelihood.family.settings(),
        "spectrum_parameters": list(likelihood.family.parameters),
        "priors": priors,
        "target": {target.name: {"normal": [target.mean, target.sigma]} for target in likelihood.targets},
        "constraints": [describe(term) for term in (*likelihood.limits, *likelihood.others)],
    }
