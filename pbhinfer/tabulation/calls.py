"""Calls of a slow function: in parallel, and kept on disk so that none is made twice."""

import hashlib
import json
import shutil
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.base.parallel import Portable, completed
from pbhinfer.base.progress import Progress, say
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.kept import keep, kept
from pbhinfer.io.netcdf import to_json
from pbhinfer.io.workers import workers
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.functions import FromFunction, SpectrumError, spelled
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.alignment import Rows
from pbhinfer.training.cache import cache_folder

Outcome = FloatArray | str  # P, or why there is none
FINGERPRINT = {"(fingerprint)": 1.0}  # the name under which that is kept, beside the calls
HUNG = 20.0  # times the slowest call, and at least this many seconds


@dataclass(frozen=True)
class Caller:
    """Calls a user's function at fixed wavenumbers, and turns its failure into a reason.

    Attributes:
        on_arrays: Whether the function is known to take all k at once. One that fails is then not tried
            again.
    """

    family: FromFunction
    k: FloatArray
    on_arrays: bool = False

    def __call__(self, values: Values) -> tuple[Outcome, float, bool]:
        """What it gave, the seconds that it took, and whether it took all k at once."""
        start = time.perf_counter()
        try:
            power, at_once = self.family.power_at(self.k, values, self.on_arrays)
            with silenced():
                Tabulated(self.k, power)
        except InputError as error:
            return str(SpectrumError.of(error, self.family.name, values)), time.perf_counter() - start, False
        return power, time.perf_counter() - start, at_once


class Calls:
    """The first call is made at once, and here. It names the folder in which all others are kept.

    Attributes:
        seconds: That each call has taken.
    """

    def __init__(self, caller: Caller, first: Values) -> None:
        self.caller = caller
        self.seconds = list[float]()
        self._found: dict[str, Outcome] = {}
        self.folder: Path | None = None

        def probe() -> list[float]:
            """Sums of P, rounded so that any machine gets the same."""
            if isinstance(outcome := self._noted(first, *caller(first)), str):
                return []
            return [float(f"{np.sum(np.sqrt(outcome[n::3])):.4e}") for n in range(3)]

        try:
            self._fingerprint = found = Fingerprint.of(caller.family.function, probe)
        except KeyboardInterrupt:
            name = caller.family.name
            warn(f"The spectrum {name} had not returned from its first call, at {spelled(first)}.")
            raise
        self._key = to_json([caller.family.name, found.code, first, found.values, caller.k[::97]])

    def keep_on_disk(self, progress: Progress) -> None:
        """Use the calls that were kept, unless a constant or a data file of the function has changed."""
        self.folder = cache_folder() / f"{hashlib.sha256(self._key.encode()).hexdigest()[:32]}.calls"
        if isinstance(before := self._kept(FINGERPRINT), str):
            changes = self._fingerprint.changes(Fingerprint.from_record(json.loads(before)))
            if not changes:
                return
            name = self.caller.family.name
            say(
                progress, f"The spectrum {name} has changed ({', '.join(changes)}), so it is tabulated again."
            )
        self.forget()

    def _path(self, values: Values) -> Path | None:
        return (
            self.folder and self.folder / f"{hashlib.sha256(to_json(values).encode()).hexdigest()[:32]}.npy"
        )

    def _noted(self, values: Values, outcome: Outcome, seconds: float, at_once: bool) -> Outcome:
        self.seconds.append(seconds)
        self.caller = replace(self.caller, on_arrays=self.caller.on_arrays or at_once)
        self._found[to_json(values)] = outcome
        return outcome

    def _keep(self, values: Values, outcome: Outcome) -> None:
        if path := self._path(values):
            try:
                keep(path, np.frombuffer(outcome.encode(), np.uint8) if isinstance(outcome, str) else outcome)
            except InputError as error:
                warn(
                    f"The function's calls are not kept. {error} Set PBHINFER_CACHE to a folder that you may "
                    "write to."
                )
                self.folder = None

    def _kept(self, values: Values) -> Outcome | None:
        found = kept(self._path(values))
        return found.tobytes().decode() if found is not None and found.dtype == np.uint8 else found

    def call_here(self, values: Values) -> None:
        self._noted(values, *self.caller(values))

    def recognise(self, points: Sequence[Values], executor: Executor | None, progress: Progress) -> None:
        """Make a few kept calls again, a failed one among them. If one has changed, all are dropped."""
        before = [(values, outcome) for values in points if (outcome := self._kept(values)) is not None]
        failed = [pair for pair in before if isinstance(pair[1], str) and not self._kept(_hung(pair[0]))]
        sound = [pair for pair in before if not isinstance(pair[1], str)]
        again = [*sound[1:2], *sound[2:][-1:], *failed[:1]]
        self._call(
            [values for values, _ in again], executor, progress, "Recognising the function", keeps=False
        )
        if self.folder and not all(_same(self._found[to_json(values)], outcome) for values, outcome in again):
            say(progress, f"The spectrum {self.caller.family.name} has changed, so it is tabulated again.")
            self.forget()

    def forget(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
            self._keep(FINGERPRINT, to_json(self._fingerprint.record()))

    def run(
        self, points: Sequence[Values], executor: Executor | None, progress: Progress, stage: str
    ) -> list[Outcome]:
        for values in points:
            if (outcome := self._kept(values)) is not None:
                self._found[to_json(values)] = outcome
            elif to_json(values) in self._found:
                self._keep(values, self._found[to_json(values)])
        self._call(points, executor, progress, stage, keeps=True)
        return [self._found[to_json(values)] for values in points]

    def _call(
        self, points: Sequence[Values], executor: Executor | None, progress: Progress, stage: str, keeps: bool
    ) -> None:
        todo = {index: values for index, values in enumerate(points) if to_json(values) not in self._found}
        if not todo:
            return
        progress(stage, len(points) - len(todo), len(points))
        last = time.monotonic()
        try:
            for index, result in completed(executor, Portable(self.caller), dict(todo)):
                values = todo.pop(index)
                outcome = self._noted(values, *result)
                last = time.monotonic()
                if keeps:
                    self._keep(values, outcome)
                progress(stage, len(points) - len(todo), len(points))
        except KeyboardInterrupt:
            self._interrupted(list(todo.values()), time.monotonic() - last)
            raise

    def _interrupted(self, waiting: list[Values], silence: float) -> None:
        name = self.caller.family.name
        text = "Its finished calls are kept, so the same command goes on from here."
        if not waiting:
            return
        if silence < HUNG * max(*self.seconds, 1):
            warn(f"Stopped while calling the spectrum {name}, at {spelled(waiting[0])}. {text}")
            return
        reason = str(
            SpectrumError.of(InputError(f"after {silence:.0f} s, it had not returned."), name, waiting[0])
        )
        self._keep(waiting[0], reason)
        self._keep(_hung(waiting[0]), reason)
        warn(f"{reason} From now on that point counts as failed, and is not called again. {text}")


def _hung(values: Values) -> Values:
    """The name under which a mark is kept that the call at these values never returned."""
    return {**values, "(hung)": 1.0}


def _same(one: Outcome, other: Outcome) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return isinstance(one, str) and isinstance(other, str)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=1e-300)


class Called(Family):
    """A function's own spectra. It has been called at a few points, and is called for any other."""

    def __init__(self, caller: Caller, points: Sequence[Values], outcomes: Sequence[Outcome]) -> None:
        super().__init__(caller.family.name, caller.family.parameters.values(), caller.family.defaults)
        self._caller = caller
        self._spectra = dict[tuple[float, ...], Spectrum]()
        self._outcomes = {self._key(values): found for values, found in zip(points, outcomes, strict=True)}

    def _key(self, values: Values) -> tuple[float, ...]:
        return tuple(float(values[name]) for name in self.parameters)

    def _outcome(self, values: Values) -> Outcome:
        if (key := self._key(values)) not in self._outcomes:  # such as the truth of mock data
            self._outcomes[key] = self._caller(values)[0]
        return self._outcomes[key]

    def spectrum(self, values: Values) -> Spectrum:
        if isinstance(outcome := self._outcome(values), str):
            raise InputError(outcome)
        if (key := self._key(values)) not in self._spectra:
            self._spectra[key] = Tabulated(*Rows.of_function(self._caller.k, outcome))
        return self._spectra[key]

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        return np.array([not isinstance(self._outcome(values), str) for values in self.each(parameters)])


def call_at(
    caller: Caller, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
) -> Family:
    points = list(caller.family.each(parameters))
    outcomes: dict[int, Outcome] = {}
    with workers(executor) as pool:
        stage = "Checking against the function itself"
        progress(stage, 0, len(points))
        for index, result in completed(pool, Portable(caller), dict(enumerate(points))):
            outcomes[index] = result[0]
            progress(stage, len(outcomes), len(points))
    return Called(caller, points, [outcomes[index] for index in range(len(points))])
