"""Exact solutions computed on an executor, and kept on disk so that an interrupted run loses none."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import Portable, Progress
from pbhinfer.base.version import __version__
from pbhinfer.emulator.training_set import solve_shape
from pbhinfer.io.files import atomic
from pbhinfer.io.netcdf import to_json
from pbhinfer.models.peaks.theory import PeaksTheory


class Jobs:
    """Runs `solve_shape`. A result is filed under a hash of all its inputs, so a stale one is never used."""

    def __init__(
        self, solver: PeaksTheory, executor: Executor, progress: Progress, folder: Path | None
    ) -> None:
        self._solve, self._inputs = Portable(partial(solve_shape, solver)), [solver.settings(), __version__]
        self._executor, self._progress, self._folder = executor, progress, folder

    def run(self, stage: str, tasks: Sequence[Sequence[float]]) -> FloatArray:
        """Solve each (delta, xi, amplitude, ...), and stack the results in order."""
        results = {
            index: found for index, task in enumerate(tasks) if (found := self._kept(task)) is not None
        }
        todo = [index for index in range(len(tasks)) if index not in results]
        futures = {self._executor.submit(self._solve, *map(float, tasks[index])): index for index in todo}
        try:
            self._progress(stage, len(results), len(tasks))
            for future in as_completed(futures):
                index = futures[future]
                results[index] = future.result()
                if path := self._path(tasks[index]):
                    with atomic(path, overwrite=True) as temporary:
                        np.save(temporary, results[index])
                self._progress(stage, len(results), len(tasks))
        finally:
            for future in futures:  # after an error or Ctrl-C, free the caller's executor
                future.cancel()
        return np.array([results[index] for index in range(len(tasks))])

    def clear(self) -> None:
        """Remove the kept results, and their folder unless it holds something else."""
        if self._folder:
            for path in self._folder.glob("*" + "[0-9a-f]" * 32 + ".npy"):
                path.unlink()
            with suppress(OSError):
                self._folder.rmdir()

    def _path(self, task: Sequence[float]) -> Path | None:
        key = hashlib.sha256(to_json([self._inputs, task]).encode()).hexdigest()
        return self._folder / f"{key[:32]}.npy" if self._folder else None

    def _kept(self, task: Sequence[float]) -> FloatArray | None:
        try:
            return np.load(path, allow_pickle=False) if (path := self._path(task)) else None
        except (OSError, ValueError, EOFError):  # not done yet, or lost in a power cut
            return None
