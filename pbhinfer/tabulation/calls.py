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
from pbhinfer.spectra.families.functions import Answer, FromFunction, SpectrumError, spelled
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.alignment import Rows
from pbhinfer.training.cache import cache_folder

Outcome = Answer | str  # or why there is none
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

    def __call__(self, values: Values) -> tuple[Outcome, float]:
        """Return what it gave, and the seconds that it took."""
        start = time.perf_counter()
        try:
            answer = self.family.power_at(self.k, values, self.on_arrays)
            with silenced():
                Tabulated(self.k, answer.power)
        except InputError as error:
            return str(SpectrumError.of(error, self.family.name, values)), time.perf_counter() - start
        return answer, time.perf_counter() - start


class Calls:
    """The calls of one function. The first is made at once, and names the folder in which all are kept.

    Every call is made on a worker, which can be ended even inside compiled code.

    Attributes:
        seconds: That each call has taken.
    """

    def __init__(self, caller: Caller, first: Values, pool: Executor, progress: Progress) -> None:
        self.caller = caller
        self.seconds: list[float] = []
        self._found: dict[str, Outcome] = {}
        self.folder: Path | None = None
        name = caller.family.name

        def probe() -> list[float]:
            """Return sums of P and the outputs, rounded so that any machine gets the same."""
            k = caller.k
            stage = (
                f"Calling {name} at {spelled(first)}, for {k.size:,} k from {k[0]:.3g} to {k[-1]:.3g} / Mpc"
            )
            self.call([first], pool, progress, stage)
            if isinstance(outcome := self._found[to_json(first)], str):
                return []
            sums = [np.sum(np.sqrt(outcome.power[n::3])) for n in range(3)]
            return [float(f"{value:.4e}") for value in (*sums, *outcome.outputs.values())]

        self._fingerprint = found = Fingerprint.of(caller.family.function, probe)
        self._key = to_json([name, found.code, first, found.values, caller.k[::97], caller.k.size])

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

    def _noted(self, values: Values, outcome: Outcome, seconds: float) -> None:
        self.seconds.append(seconds)
        if not isinstance(outcome, str) and outcome.at_once:
            self.caller = replace(self.caller, on_arrays=True)
        self._found[to_json(values)] = outcome

    def _keep(self, values: Values, outcome: Outcome) -> None:
        if not isinstance(outcome, str) and outcome.outputs:
            self._keep(_marked(values, "outputs"), to_json(outcome.outputs))
        if path := self._path(values):
            try:
                keep(
                    path,
                    np.frombuffer(outcome.encode(), np.uint8) if isinstance(outcome, str) else outcome.power,
                )
            except InputError as error:
                warn(
                    f"The function's calls are not kept. {error} Set PBHINFER_CACHE to a folder that you may "
                    "write to."
                )
                self.folder = None

    def _kept(self, values: Values) -> Outcome | None:
        if (found := kept(self._path(values))) is None:
            return None
        if found.dtype == np.uint8:
            return found.tobytes().decode()
        outputs = self._kept(_marked(values, "outputs"))
        return Answer(found, json.loads(outputs) if isinstance(outputs, str) else {}, at_once=False)

    def recognise(self, points: Sequence[Values], executor: Executor | None, progress: Progress) -> None:
        """Make a few kept calls again, a failed one among them. If one has changed, all are dropped."""
        before = [(values, outcome) for values in points if (outcome := self._kept(values)) is not None]
        failed = [
            pair for pair in before if isinstance(pair[1], str) and not self._kept(_marked(pair[0], "hung"))
        ]
        sound = [pair for pair in before if not isinstance(pair[1], str)]
        again = [*sound[1:2], *sound[2:][-1:], *failed[:1]]
        self.call([values for values, _ in again], executor, progress, "Recognising the function")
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
        self.call(points, executor, progress, stage, keeps=True)
        return [self._found[to_json(values)] for values in points]

    def call(
        self,
        points: Sequence[Values],
        executor: Executor | None,
        progress: Progress,
        stage: str,
        keeps: bool = False,
    ) -> None:
        todo = {index: values for index, values in enumerate(points) if to_json(values) not in self._found}
        if not todo:
            return

        def report() -> None:
            progress(stage, len(points) - len(todo), len(points))

        report()
        last = time.monotonic()
        try:
            for index, (outcome, seconds) in completed(executor, Portable(self.caller), dict(todo), report):
                last = time.monotonic()
                values = todo.pop(index)
                self._noted(values, outcome, seconds)
                if keeps:
                    self._keep(values, outcome)
                report()
        except KeyboardInterrupt:
            self._interrupted(list(todo.values()), time.monotonic() - last)
            raise

    def _interrupted(self, waiting: list[Values], silence: float) -> None:
        name = self.caller.family.name
        text = "Its finished calls are kept, so the same command goes on from here."
        if not waiting:
            return
        if not self.seconds:
            warn(f"The spectrum {name} had not returned from its first call, at {spelled(waiting[0])}.")
            return
        if silence < HUNG * max(*self.seconds, 1):
            warn(f"Stopped while calling the spectrum {name}, at {spelled(waiting[0])}. {text}")
            return
        reason = str(
            SpectrumError.of(InputError(f"after {silence:.0f} s, it had not returned."), name, waiting[0])
        )
        self._keep(waiting[0], reason)
        self._keep(_marked(waiting[0], "hung"), reason)
        warn(f"{reason} From now on that point counts as failed, and is not called again. {text}")


def _marked(values: Values, mark: str) -> Values:
    """Return the name under which more is kept of a call: its outputs, or that it never returned."""
    return {**values, f"({mark})": 1.0}


def _same(one: Outcome, other: Outcome) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return isinstance(one, str) and isinstance(other, str)
    ours, theirs = (np.append(answer.power, [*answer.outputs.values()]) for answer in (one, other))
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-6, atol=1e-300)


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

    def _answer(self, values: Values) -> Answer:
        if isinstance(outcome := self._outcome(values), str):
            raise InputError(outcome)
        return outcome

    def spectrum(self, values: Values) -> Spectrum:
        if (key := self._key(values)) not in self._spectra:
            self._spectra[key] = Tabulated(*Rows.of_function(self._caller.k, self._answer(values).power))
        return self._spectra[key]

    def outputs_at(self, values: Values) -> dict[str, float]:
        return super().outputs_at(values) | self._answer(values).outputs

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        return np.array([not isinstance(self._outcome(values), str) for values in self.each(parameters)])


def call_at(
    caller: Caller, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
) -> Family:
    points = list(caller.family.each(parameters))
    outcomes: dict[int, Outcome] = {}

    def report() -> None:
        progress("Checking against the function itself", len(outcomes), len(points))

    with workers(executor) as pool:
        report()
        for index, (outcome, _) in completed(pool, Portable(caller), dict(enumerate(points)), report):
            outcomes[index] = outcome
            report()
    return Called(caller, points, [outcomes[index] for index in range(len(points))])
