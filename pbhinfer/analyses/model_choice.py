"""From what a run file and the options ask for, to a model: shipped, trained on demand, fast or exact."""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbhinfer.analyses.speed_rule import TRIALS, training_is_sooner
from pbhinfer.base.errors import InputError, one_of, silenced, warn
from pbhinfer.base.numerics import FloatArray, Given, Record
from pbhinfer.base.progress import Progress, duration, reporting, say
from pbhinfer.cosmology.physics import MAPS, Physics
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.exclusion import SEARCHED
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import check_names, with_default_priors
from pbhinfer.io.text import FilePath
from pbhinfer.models.methods import METHODS, solver_for
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model, owner_of
from pbhinfer.models.solver import OWN_PARAMETERS, Solver
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.parameter import Box
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.tabulation.tabulating import Tabulation
from pbhinfer.training.learnability import FLOOR
from pbhinfer.training.on_demand import emulate
from pbhinfer.training.recipe import Accuracy
from pbhinfer.windows.window import BUILT_IN, Window, as_window

MOST_EXACT_ROWS = 100  # of a scan; so few are solved exactly within seconds
SAMPLED_POINTS = 12_000  # that `sample` needs for each free parameter, roughly
SEARCHED_POINTS = 30  # that `exclude` needs for each k_star
TRIAL_AMPLITUDES = (2e-3, 0.1)  # over which `exclude` mostly searches
_FOR_PBHS = ("method", "threshold", "exact", "emulator", "window", "resolution", "physics", "accuracy")
EMULATED = ("peaks", "peaks-hpl")
EXCLUSION_SPAN = 1e3  # from the amplitude at which nothing forms to well past the turnover of f_tot


@dataclass(frozen=True)
class ModelChoice:
    """The keys of [model], [physics], [accuracy] and [spectrum]. None or empty is what was not given."""

    named_family: Family | None = None
    tabulate: bool | None = None
    pbh: bool = True
    method: str | None = None
    threshold: float | None = None
    exact: bool = False
    emulator: Emulator | None = None
    window: Window | None = None
    resolution: float | None = None
    physics: Given = field(default_factory=dict)
    accuracy: Given = field(default_factory=dict)

    def __post_init__(self) -> None:
        if table := Physics(**self.physics).threshold_table:  # its file is read only once
            object.__setattr__(self, "physics", {**self.physics, "threshold_table": table})
        if self.method is not None:
            object.__setattr__(self, "method", one_of("method", self.method, METHODS, any_case=True))
        if self.exact and self.method == FastPeaks.method:
            raise InputError(f"The method {self.method} is not exact. Leave out one of `method` and `exact`.")
        if self.tabulate and self.emulator:
            raise InputError(
                "An emulator was trained on the function itself, so it does not go with tabulate."
            )
        if not (self.emulator and self.pbh):
            return
        same_physics = replace(self.emulator.physics, **self.physics) == self.emulator.physics
        same_method = self.method in (None, self.emulator.settings()["method"])
        others = [name for name, same in (("physics", same_physics), ("method", same_method)) if not same]
        if given := self._given("window", "resolution", "threshold", *others):
            raise InputError(
                f"An emulator brings its own method, window, physics and resolution, so it does not go with "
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
    def solver(self) -> Solver:
        """The method itself, which is exact unless it is the fast solver."""
        if self.emulator:
            return self._named_emulator.solver
        options = {name: getattr(self, name) for name in ("window", "resolution", "threshold")}
        return solver_for(
            self.method or "peaks", physics=Physics(**self.physics), family=self.family, **options
        )

    @property
    def wave_physics(self) -> Physics | None:
        """What the waves feel, if the run has no model to bring its own physics."""
        felt = {name: value for name, value in self.physics.items() if name in MAPS}
        return Physics(**felt) if felt and not (self.pbh or self.family.empty) else None

    def changed(self, argument: str, **changes: Any) -> "ModelChoice":
        """With what an argument asks for in place of the run file's."""
        if not self.pbh and not (changes.keys() == {"physics"} and argument in MAPS):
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

    def _without_training(self, box: Box) -> tuple[bool, Model | None]:
        """Whether the model needs no choice between training and the fast solver, and if so the model."""
        if self.family.empty:
            return True, None  # the same run file serves as the model without a spectrum
        if not self.pbh:
            if given := replace(
                self, physics={n: v for n, v in self.physics.items() if n not in MAPS}
            )._given(*_FOR_PBHS):
                warn(f"pbh = false leaves PBHs out, so the {given} of the run is not used.")
            return True, None
        if self.exact or self.emulator or self.solver.method not in EMULATED:
            if self.accuracy:
                raise InputError("[accuracy] is for an emulator that the run trains. Remove it.")
            return True, self._named_emulator if self.emulator and not self.exact else self.solver
        shipped = None if self.accuracy else self._shipped()
        if shipped and _covers(shipped, box):
            return True, shipped
        return False, None

    def _shipped(self) -> Emulator | None:
        """The one with this window, physics and family."""
        if self.solver.method != "peaks":
            return None
        window = self.window or BUILT_IN["gaussian"]
        name = window.name if self.family.settings() == LOG_NORMAL.name else self.family.settings()
        name = f"{name}-qcd" if self.solver.physics.qcd else name
        if window not in BUILT_IN.values() or not is_shipped(name):
            return None
        emulator = Emulator.load(str(name))
        return emulator if emulator.solver == self.solver else None

    def tabulated(self, box: Box, executor: Executor | None, progress: Progress) -> "ModelChoice":
        """With tables over the box in place of a function, if that is asked for or the function is slow."""
        automatic = self.tabulate is None and not (self.exact or self.emulator)
        if not (self.tabulate or automatic) or not isinstance(family := self.family, FromFunction):
            return self
        box = {name: ends for name, ends in box.items() if name in family.parameters}
        ranges = {name: ends for name, ends in box.items() if isinstance(ends, tuple)}
        if unbounded := [name for name, ends in ranges.items() if np.isinf(ends[0])]:
            if automatic:
                return self
            raise InputError(
                f"tabulate needs a range of {unbounded[0]}. Add bounds = [low, high] to its prior."
            )
        if automatic and not ranges:
            return self
        job = Tabulation(family, box)
        if automatic and not (seconds := job.seconds_if_slow()):
            return self
        with reporting(progress, costly=True) as report:
            if automatic:
                say(
                    report,
                    f"The spectrum {family.name} takes {duration(seconds or 0)} for each call, so it is "
                    "tabulated. Set tabulate = false under [spectrum] to call it at every point.",
                )
            return replace(self, named_family=job.run(executor, report), tabulate=False)

    def for_priors(
        self, priors: Given, executor: Executor | None, progress: Progress, others: int = 0
    ) -> tuple[Model | None, Family]:
        """The model and the family for `sample`, given the priors on all but the terms' own parameters.

        Args:
            others: How many of those are free.
        """
        self.refuse_twice(priors)
        choice = self
        if isinstance(self.family, FromFunction):
            check_names(self.family, priors, OWN_PARAMETERS)
            choice = self.tabulated(_box(with_default_priors(self.family, priors, {})), executor, progress)
        return choice._for_priors(priors, others, executor, progress), choice.family

    def _for_priors(
        self, priors: Given, others: int, executor: Executor | None, progress: Progress
    ) -> Model | None:
        ready, model = self._without_training(_box(priors))
        if ready:
            return model
        ranges = self.solver.ranges
        check_names(self.family, priors, ranges)
        priors = with_default_priors(self.family, priors, ranges)
        random, trials = np.random.default_rng(0), {}
        for name, form in priors.items():
            check_range(name, prior := parse_prior(name, form), ranges[name], owner_of(self.solver, name))
            trials[name] = (
                np.full(TRIALS, prior) if isinstance(prior, float) else prior.quantile(random.random(TRIALS))
            )
        box = _box(priors)
        if not (free := sum(isinstance(ends, tuple) for ends in box.values())):
            return self.solver  # it has only one spectrum to solve
        return self._quickest(lambda: box, trials, SAMPLED_POINTS * max(free + others, 2), executor, progress)

    def for_exclusion(
        self, values: Given, k_star: FloatArray, executor: Executor | None, progress: Progress
    ) -> tuple[Model | None, Family]:
        """The model and the family for `exclude`, given each parameter but amplitude and k_star."""
        self.refuse_twice(values)
        low, high = float(k_star.min()), float(k_star.max())
        box = {**values, "k_star": (low, high) if low < high else low}
        choice = self.tabulated(box | {"amplitude": SEARCHED}, executor, progress)
        ready, model = choice._without_training(box)
        if ready:
            return model, choice.family

        def with_amplitudes() -> Box:
            with silenced():
                least = choice.solver.amplitude_for(f_tot=FLOOR, k_star=low, **values) / 2
            least = float(f"{least:.1g}")  # so that the cache serves a nearby k_star too
            return box | {"amplitude": (least, max(min(EXCLUSION_SPAN * least, SEARCHED[1]), 10 * least))}

        trials = {name: np.full(TRIALS, value) for name, value in values.items()}
        trials |= {
            "amplitude": np.geomspace(*TRIAL_AMPLITUDES, TRIALS),
            "k_star": np.geomspace(low, high, TRIALS),
        }
        return choice._quickest(
            with_amplitudes, trials, SEARCHED_POINTS * k_star.size, executor, progress
        ), choice.family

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
        box: Record = {}
        for name, column in values.items():
            low, high = self.solver.ranges.get(name, (0, 0))
            usable = np.extract((low <= column) & (column <= high), column)
            box[name] = (float(usable.min()), float(usable.max())) if usable.size else (low, low)
        box |= {name: low for name, (low, high) in box.items() if low == high}
        many = size > MOST_EXACT_ROWS
        choice = (
            self.tabulated(box, executor, progress) if self.tabulate or size > 10 * MOST_EXACT_ROWS else self
        )
        ready, model = choice._without_training(box)
        if ready or not (many or self.accuracy):
            return model if ready else choice.solver
        rows = np.linspace(0, size - 1, TRIALS).astype(int)
        trials = {name: np.broadcast_to(column, size)[rows] for name, column in values.items()}
        trials = {
            name: np.clip(np.nan_to_num(v), np.min(box[name]), np.max(box[name]))
            for name, v in trials.items()
        }
        return choice._quickest(lambda: box, trials, size, executor, progress)

    def for_draws(self, values: Given) -> Model | None:
        """The model for one pass over some points, all of which it must cover."""
        box = {name: (float(np.min(column)), float(np.max(column))) for name, column in values.items()}
        ready, model = self._without_training(box)
        if ready:
            return model
        return (
            FastPeaks.like(self.solver)
            if self.solver.method == "peaks" and isinstance(self.solver, PeaksTheory)
            else self.solver
        )

    def _quickest(
        self,
        box: Callable[[], Box],
        trials: dict[str, FloatArray],
        points: int,
        executor: Executor | None,
        progress: Progress,
    ) -> Model:
        """A trained emulator, or else what needs no training. It says which."""
        solver, untrained = self.solver, self.solver
        assert isinstance(solver, PeaksTheory)
        train, name = True, "the exact solver"
        if solver.method == "peaks":
            untrained, name = FastPeaks.like(solver), "the fast solver"
            train = self.family.learnable and training_is_sooner(untrained, trials, points)
        Accuracy(**self.accuracy)
        with reporting(progress, costly=True) as report:
            if not (train or self.accuracy):
                say(
                    report,
                    f"No shipped emulator covers this run. It uses {name}, which should end sooner than "
                    "training.",
                )
                return untrained
            say(report, "No shipped emulator covers this run. It trains one, or takes it from the cache.")
            try:
                ranges = box()
                if unbounded := [n for n, ends in ranges.items() if np.any(np.isinf(ends))]:
                    raise InputError(f"The prior on {unbounded[0]} has no bounds.")
                return emulate(
                    solver, self.family, ranges, accuracy=self.accuracy, executor=executor, progress=report
                )
            except InputError as error:
                reason = re.split(r"(?<=\.) (?=Narrow|Keep|Use|Fix|Extend)", str(error))[0]
                say(report, f"No emulator can be trained, so the run uses {name}. {reason.rstrip('.')}.")
                if self.accuracy:
                    warn(f"[accuracy] is not used, since no emulator can be trained. {reason}")
                return untrained


def _box(priors: Given) -> Box:
    parsed = {name: parse_prior(name, form) for name, form in priors.items()}
    return {name: p if isinstance(p, float) else (p.low, p.high) for name, p in parsed.items()}


def _covers(emulator: Emulator, box: Box) -> bool:
    ranges = emulator.ranges
    return all(
        name in ranges and ranges[name][0] <= np.min(ends) and np.max(ends) <= ranges[name][1]
        for name, ends in box.items()
    )
