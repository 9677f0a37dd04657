"""A run's settings, from its file and the options, as the arguments of each job."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.model_finding import model_for_priors
from pbhinfer.base.errors import InputError, one_of, warn
from pbhinfer.base.progress import Progress, unless_costly
from pbhinfer.cosmology.physics import MAPS
from pbhinfer.inference.exclusion import as_limits
from pbhinfer.inference.problem import spectrum_names, with_k_star
from pbhinfer.io import config
from pbhinfer.io.text import FilePath
from pbhinfer.io.user_code import term_name
from pbhinfer.models.protocol import Model
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.observations.detectors.mock_data import MockData
from pbhinfer.observations.pulsar_timing import BINARY_PRIORS, PulsarTiming
from pbhinfer.observations.terms import Term, UpperLimit
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation
from pbhinfer.sampler.posterior import QUANTITIES
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.labels import checked_labels


@dataclass
class Run:
    choice: ModelChoice = field(default_factory=ModelChoice)
    terms: list[Term] = field(default_factory=list)
    priors: dict[str, object] = field(default_factory=dict)
    target: dict[str, object] = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)
    path: FilePath | None = None
    pbhbounds: Path | None = None
    labels: dict[str, str] = field(default_factory=dict)
    detectors: list[Detector] = field(default_factory=list)

    @property
    def model_priors(self) -> dict[str, Any]:
        """Those that are not on a term's own parameters."""
        own = {name for term in self.terms for name in getattr(term, "priors", {})}
        own -= self.choice.family.parameters.keys()
        others = {name: form for name, form in self.priors.items() if name not in own}
        return with_k_star(others, self.choice.family)

    def fixed(self, others: Iterable[str]) -> dict[str, float]:
        """The parameters that have one value. Any range is warned of, but for those of the `others`."""
        ranged = [name for name, form in self.model_priors.items() if isinstance(form, Mapping)]
        if unused := [name for name in ranged if name not in others]:
            warn(f"The prior on {' and '.join(unused)} is not used, since it is a range. Give a value.")
        return {name: form for name, form in self.model_priors.items() if name not in ranged}

    def upper_limits(self, given: dict[str, Any], with_reach: bool = False) -> list[UpperLimit]:
        """The terms that can serve as upper limits. It takes the binaries' values out of `given`."""
        names = BINARY_PRIORS if any(isinstance(term, PulsarTiming) for term in self.terms) else ()
        binaries = {name: np.unique(given.pop(name)).tolist() for name in names if name in given}
        if any(len(values) > 1 for values in binaries.values()):
            raise InputError(f"Give one value each for {' and '.join(binaries)}.")
        usable = [
            term for term in self.terms if isinstance(term, UpperLimit | PulsarTiming | CrossCorrelation)
        ]
        others = [term for term in self.terms if term not in usable]
        # A detector without a signal is only named for its reach.
        unused = [
            term_name(t) for t in others if not (with_reach and isinstance(t, MockData) and t.truth is None)
        ]
        if self.target:
            unused.append("A target")
        warn(*(f"{name} is not an upper limit, so it is not used." for name in unused))
        return as_limits(usable, self.priors | {name: values[0] for name, values in binaries.items()})

    def set_physics(self, physics: Mapping[str, object]) -> None:
        if not isinstance(physics, Mapping):
            raise InputError('Give `physics` as the values to change, by name, as in {"qcd": True}.')
        for name in physics:
            one_of("physics:", name, config.PhysicsSection.model_fields)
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
        own = (name for term in self.terms for name in getattr(term, "priors", {}))
        checked_labels(
            self.labels, [*self.choice.family.parameters, *self.priors, *own, *(q.name for q in QUANTITIES)]
        )

    def model(
        self, executor: Executor | None = None, progress: Progress = unless_costly
    ) -> tuple[Model | None, Family | None]:
        """The model that covers the priors, or without one the family. Either may have to be made first."""
        terms = {name: form for term in self.terms for name, form in getattr(term, "priors", {}).items()}
        shared = {name: form for name, form in terms.items() if name in self.choice.family.parameters}
        others = sum(
            isinstance(self.priors.get(name, terms[name]), Mapping) for name in terms.keys() - shared
        )
        with config.naming(self.path):
            model, family = model_for_priors(
                self.choice, shared | self.model_priors, executor, progress, others
            )
        return model, None if model else family
