"""From what a run file and the options ask for, to a model: shipped, trained on demand, or exact."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, Given
from pbhinfer.base.progress import Progress
from pbhinfer.cosmology.physics import Physics
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.exclusion import SEARCHED
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import check_names, with_default_priors
from pbhinfer.io.text import FilePath
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Box
from pbhinfer.spectra.log_normal import LOG_NORMAL, WIDTH
from pbhinfer.training.learnability import FLOOR
from pbhinfer.training.on_demand import emulate
from pbhinfer.windows.window import BUILT_IN, Window, as_window

MOST_EXACT_ROWS = 1500  # of a scan; fewer are solved sooner than an emulator is trained
EXCLUSION_SPAN = 1e3  # from the amplitude at which nothing forms to well past the turnover of f_tot


@dataclass(frozen=True)
class ModelChoice:
    """The keys of [model], [physics], [accuracy] and [spectrum]. None or empty is what was not given."""

    named_family: Family | None = None
    pbh: bool = True
    exact: bool = False
    emulator: Emulator | None = None
    window: Window | None = None
    resolution: float | None = None
    physics: Given = field(default_factory=dict)
    accuracy: Given = field(default_factory=dict)

    def __post_init__(self) -> None:
        Physics(**self.physics)
        if not (self.emulator and self.pbh):
            return
        same_physics = replace(self.emulator.physics, **self.physics) == self.emulator.physics
        if given := self._given("window", "resolution", *(() if same_physics else ("physics",))):
            raise InputError(
                f"An emulator brings its own window, physics and resolution, so it does not go with "
                f"the {given} that is given. Remove one of the two."
            )

    def _given(self, *names: str) -> str:
        return " and ".join(name for name in names if getattr(self, name))

    @cached_property
    def family(self) -> Family:
        if self.emulator and self.pbh and not (self.named_family and self.named_family.empty):
            return self._named_emulator.family
        return self.named_family or LOG_NORMAL

    @cached_property
    def _named_emulator(self) -> Emulator:
        assert self.emulator
        return self.emulator.for_family(self.named_family) if self.named_family else self.emulator

    @cached_property
    def solver(self) -> PeaksTheory:
        if self.emulator:
            return self._named_emulator.solver
        physics, resolution = Physics(**self.physics), 1.0 if self.resolution is None else self.resolution
        window = self.window or "gaussian"
        return PeaksTheory(window, physics=physics, resolution=resolution, family=self.family)

    def changed(self, argument: str, **changes: Any) -> "ModelChoice":
        """With what an argument asks for in place of the run file's."""
        if not self.pbh:
            raise InputError(
                f"`{argument}` acts only on PBHs, and the run file leaves them out with pbh = false."
            )
        try:
            return replace(self, **changes)
        except InputError as error:
            raise InputError(f"`{argument}` does not go with the rest of the run. {error}") from None

    def with_emulator(self, emulator: Emulator | FilePath) -> "ModelChoice":
        """It stands in for a window or an emulator of the run file, but not for its physics."""
        loaded = emulator if isinstance(emulator, Emulator) else Emulator.load(emulator)
        return self.changed("emulator", emulator=loaded, window=None)

    def with_window(self, window: Window | str) -> "ModelChoice":
        plain = self.emulator and self.emulator.is_plain()  # then nothing but its window is replaced
        return self.changed("window", window=as_window(window), emulator=None if plain else self.emulator)

    def accepting(self, names: Iterable[str]) -> "ModelChoice":
        return replace(self, named_family=self.named_family and self.named_family.accepting(names))

    def refuse_twice(self, names: Iterable[str]) -> None:
        self.family.refuse_ambiguous(names := list(names))
        if twice := self.physics.keys() & set(names) - self.family.parameters.keys():
            raise InputError(f"{min(twice)} is given both as physics and as a parameter. Leave one out.")

    def _without_training(self, box: Box, strict: bool = False) -> tuple[bool, Model | None]:
        """Whether the model needs no training, and if so the model.

        Args:
            strict: Take a shipped emulator even if the box is outside its range, which is then an error.
        """
        if self.family.empty:
            return True, None  # the same run file serves as the model without a spectrum
        if not self.pbh:
            if given := self._given("exact", "emulator", "window", "resolution", "physics", "accuracy"):
                warn(f"pbh = false leaves PBHs out, so the {given} of the run is not used.")
            return True, None
        if self.exact or self.emulator:
            if self.accuracy:
                raise InputError("[accuracy] is for an emulator that the run trains. Remove it.")
            return True, self.solver if self.exact else self._named_emulator
        shipped = None if self.accuracy else self._shipped()
        if shipped and (strict or _covers(shipped, box)):
            return True, shipped
        return False, None

    def _shipped(self) -> Emulator | None:
        """The one with this window, physics and family."""
        window = self.window or BUILT_IN["gaussian"]
        name = window.name if self.family.settings() == LOG_NORMAL.name else self.family.settings()
        name = f"{name}-qcd" if self.solver.physics.qcd else name
        if window not in BUILT_IN.values() or not is_shipped(name):
            return None
        emulator = Emulator.load(str(name))
        return emulator if emulator.solver == self.solver else None

    def for_priors(self, priors: Given, executor: Executor | None, progress: Progress) -> Model | None:
        """The model for `sample`, given the priors on all but the terms' own parameters."""
        self.refuse_twice(priors)
        ready, model = self._without_training(_box(priors))
        if ready:
            return model
        ranges = self.solver.ranges
        check_names(self.family, priors, ranges)
        priors = with_default_priors(self.family, priors, ranges)
        for name, form in priors.items():
            check_range(name, prior := parse_prior(name, form), ranges[name], self.solver.title)
            if not isinstance(prior, float) and np.isinf(prior.low):
                raise InputError(
                    f"An emulator needs a range of {name}. Add bounds = [low, high] to its prior."
                )
        box = _box(priors)
        if not any(isinstance(ends, tuple) for ends in box.values()):
            return self.solver  # it has only one spectrum to solve
        return self._emulate(box, executor, progress)

    def for_exclusion(
        self, values: Given, k_star: FloatArray, executor: Executor | None, progress: Progress
    ) -> Model | None:
        """The model for `exclude`, given a value for each parameter but the amplitude and k_star."""
        self.refuse_twice(values)
        low, high = float(k_star.min()), float(k_star.max())
        box = {**values, "k_star": (low, high) if low < high else low}
        ready, model = self._without_training(
            box, strict=self.family is LOG_NORMAL and not self.physics and values.keys() <= {WIDTH.name, "xi"}
        )
        if ready:
            return model
        with silenced():
            least = self.solver.amplitude_for(f_tot=FLOOR, k_star=low, **values) / 2
        least = float(f"{least:.1g}")  # so that the cache serves a nearby k_star too
        most = max(min(EXCLUSION_SPAN * least, SEARCHED[1]), 10 * least)
        return self._emulate(box | {"amplitude": (least, most)}, executor, progress)

    def for_scan(self, values: Given, executor: Executor | None, progress: Progress) -> Model | None:
        """The model for `scan`. A few rows outside a shipped emulator are those rows' problem."""
        self.refuse_twice(values)
        is_open = self.pbh and not (self.exact or self.emulator or self.family.empty)
        shipped = self._shipped() if is_open else None
        size = max(np.size(column) for column in values.values())
        if shipped and values.keys() <= shipped.ranges.keys() and not self.accuracy:
            ends = shipped.ranges
            inside = [(ends[n][0] <= v) & (v <= ends[n][1]) | np.isnan(v) for n, v in values.items()]
            if min(map(np.mean, inside)) >= 0.5:
                return shipped
        check_names(self.family, values, self.solver.ranges if self.pbh else ())
        box = {}
        for name, column in values.items():
            low, high = self.solver.ranges.get(name, (0, 0))
            usable = np.extract((low <= column) & (column <= high), column)
            box[name] = (float(usable.min()), float(usable.max())) if usable.size else (low, low)
        ready, model = self._without_training(box)
        if ready or (size <= MOST_EXACT_ROWS and not self.accuracy):
            return model if ready else self.solver
        fixed = {name: low for name, (low, high) in box.items() if low == high}
        return self._emulate({**box, **fixed}, executor, progress)

    def _emulate(self, box: Box, executor: Executor | None, progress: Progress) -> Emulator:
        return emulate(
            self.solver, self.family, box, accuracy=self.accuracy, executor=executor, progress=progress
        )


def _box(priors: Given) -> Box:
    parsed = {name: parse_prior(name, form) for name, form in priors.items()}
    return {name: p if isinstance(p, float) else (p.low, p.high) for name, p in parsed.items()}


def _covers(emulator: Emulator, box: Box) -> bool:
    ranges = emulator.ranges
    return all(
        name in ranges and ranges[name][0] <= np.min(ends) and np.max(ends) <= ranges[name][1]
        for name, ends in box.items()
    )
