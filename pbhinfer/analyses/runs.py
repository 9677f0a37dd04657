"""A run's settings, from its file and the options, as the arguments of each job."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.analyses.demands import Priors
from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.model_finding import choose_model
from pbhinfer.analyses.theories import Theories
from pbhinfer.base.errors import InputError, one_of, warn
from pbhinfer.base.progress import Progress, unless_costly
from pbhinfer.cosmology.physics_fields import ABOUT, MAPS
from pbhinfer.emulator.model import Emulator
from pbhinfer.inference.derived import QUANTITIES as DERIVED
from pbhinfer.inference.problem import spectrum_names, with_k_star
from pbhinfer.inference.targets import parse_targets
from pbhinfer.io import config
from pbhinfer.io.text import FilePath
from pbhinfer.models.protocol import Model
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.observations.terms import Term, own_priors
from pbhinfer.observations.upper_limit import UpperLimit, as_limits
from pbhinfer.sampler.posterior import QUANTITIES
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.labels import checked_labels
from pbhinfer.windows.window import Window

T = TypeVar("T")


@dataclass
class Run:
    choice: ModelChoice = field(default_factory=ModelChoice)
    terms: list[Term] = field(default_factory=list)
    priors: dict[str, object] = field(default_factory=dict)
    target: dict[str, object] = field(default_factory=dict)
    sampler: dict[str, int] = field(default_factory=dict)
    path: FilePath | None = None
    pbhbounds: Path | None = None
    labels: dict[str, str] = field(default_factory=dict)
    detectors: list[Detector] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    theories: Theories = field(default_factory=Theories)
    xi: float | None = None  # of one theory among several, and likewise its weight
    weight: float = 1.0

    def each(self) -> tuple[dict[str, "Run"], dict[str, str]]:
        """Return a run for each of its theories, by their labels, and why any were left out."""
        chosen, left_out = self.theories.chosen(self.choice)
        runs = {}
        for label, (choice, xi, weight) in chosen.items():
            if xi is not None and "xi" in self.priors:
                raise InputError(f"xi is given both for the theory {label} and for all. Leave one out.")
            priors = self.priors | ({} if xi is None else {"xi": xi})
            runs[label] = replace(
                self, choice=choice, priors=priors, theories=Theories(), xi=xi, weight=weight
            )
        return runs, left_out

    def set_theories(
        self, methods: Sequence[str], windows: Sequence[Window | Emulator], compare: bool
    ) -> None:
        """Put each list that is not empty in the place of the run file's own methods or windows."""
        own = self.theories
        self.theories = replace(
            own, methods=methods or own.methods, windows=windows or own.windows, compare=compare
        )
        if methods:
            self.choice = self.choice.changed("method", method=None)
        if windows:
            plain = self.choice.emulator and self.choice.emulator.is_plain()
            self.choice = self.choice.changed(
                "window", window=None, emulator=None if plain else self.choice.emulator
            )

    @property
    def model_priors(self) -> dict[str, Any]:
        """The priors that are not on a term's own parameters."""
        own = own_priors(self.terms).keys() - self.choice.family.parameters.keys()
        others = {name: form for name, form in self.priors.items() if name not in own}
        return with_k_star(others, self.choice.family)

    def fixed(self, others: Iterable[str]) -> dict[str, float]:
        """The parameters that have one value. Any range is warned of, but for those of the `others`."""
        ranged = [name for name, form in self.model_priors.items() if isinstance(form, Mapping)]
        if unused := [name for name in ranged if name not in others]:
            warn(f"The prior on {' and '.join(unused)} is not used, since it is a range. Give a value.")
        return {name: form for name, form in self.model_priors.items() if name not in ranged}

    def without_marginalised(self, given: Mapping[str, T]) -> dict[str, T]:
        """Return the values of all parameters but those that `upper_limits` takes."""
        names = {name for term in self.terms for name in term._marginalised}
        return {name: value for name, value in given.items() if name not in names}

    def upper_limits(self, given: Mapping[str, ArrayLike], with_reach: bool = False) -> list[UpperLimit]:
        """Return the terms that can serve as upper limits, and warn of the others.

        Args:
            given: Values of parameters. Any that a limit would marginalise over is held at its value.
        """
        priors = dict(self.priors)
        for name in given.keys() - self.without_marginalised(given).keys():
            if (values := np.unique(given[name])).size > 1:
                raise InputError(f"Give one value for {name}.")
            priors[name] = values.item()
        forms = [term.as_upper_limit(priors) for term in self.terms]
        for term, form in zip(self.terms, forms, strict=True):
            if form is None and not (with_reach and term._is_only_a_detector):
                warn(f"{term.name} is not an upper limit, so it is not used.")
        targets, limits = parse_targets(self.target)
        if targets:
            warn("A target is not an upper limit, so it is not used.")
        return as_limits([*(form for form in forms if form is not None), *limits])

    def set_physics(self, physics: Mapping[str, object]) -> None:
        if not isinstance(physics, Mapping):
            raise InputError('Give `physics` as the values to change, by name, as in {"qcd": True}.')
        for name in physics:
            one_of("physics:", name, ABOUT)
        self.choice = self.choice.changed(
            min(physics.keys() - set(MAPS) or physics), physics={**self.choice.physics, **physics}
        )
        self.priors = {name: form for name, form in self.priors.items() if name not in physics}

    def set_priors(self, priors: dict[str, object]) -> None:
        same = {"k_star", "frequency"} if priors.keys() & {"k_star", "frequency"} else set()
        self.priors = {name: form for name, form in self.priors.items() if name not in same} | priors
        self.choice = self.choice.accepting(spectrum_names(self.model_priors, self.terms))
        if self.choice.family.empty and (unused := self.model_priors):
            warn(f'The family "none" has no parameters, so the priors on {", ".join(unused)} are not used.')
            self.priors = {name: form for name, form in self.priors.items() if name not in unused}

    def check_labels(self) -> None:
        family = self.choice.family
        if family.function or family.output_names({}):  # its outputs are known only once it has been called
            checked_labels(self.labels, self.labels)
            return
        own = own_priors(self.terms)
        checked_labels(
            self.labels, [*self.choice.family.parameters, *self.priors, *own, *(q.name for q in QUANTITIES)]
        )

    def check_derived(self) -> None:
        """Refuse an unknown target or derived quantity, unless only a call of the function can tell."""
        family = self.choice.family
        if family.function:
            return
        targets, limits = parse_targets(self.target)
        asked = [*(one.name for one in targets), *(name for one in limits for name in one._derived)]
        with config.naming(self.path):
            for name in [*asked, *self.derived]:
                one_of("target or derived quantity", name, [*DERIVED, *family.output_names({})])

    @property
    def demand(self) -> Priors:
        """What sampling asks of a model."""
        of_terms = own_priors(self.terms)
        shared = {name: form for name, form in of_terms.items() if name in self.choice.family.parameters}
        forms = (self.priors.get(name, form) for name, form in of_terms.items() if name not in shared)
        return Priors(shared | self.model_priors, others=sum(isinstance(form, Mapping) for form in forms))

    def model(
        self, executor: Executor | None = None, progress: Progress = unless_costly
    ) -> tuple[Model | None, Family | None]:
        """Return the model that covers the priors, or else the family. Either may have to be made first."""
        with config.naming(self.path):
            model, family = choose_model(self.choice, self.demand, executor, progress)
        return model, None if model else family
