"""Exact solutions computed on an executor, and kept on disk so that an interrupted run loses none."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import Portable, completed
from pbhinfer.base.progress import Progress
from pbhinfer.base.version import __version__
from pbhinfer.io.kept import keep, kept
from pbhinfer.io.netcdf import to_json


class Jobs:
    """A result is filed under a hash of all its inputs, so a stale one is never used.

    Args:
        inputs: All that decides a result, beside its task.
    """

    def __init__(
        self, executor: Executor | None, progress: Progress, folder: Path | None = None, inputs: object = None
    ) -> None:
        self._executor = executor
        self._progress = progress
        self._folder = folder
        self._inputs = to_json([inputs, __version__])

    def run(self, stage: str, function: Callable[[Any], FloatArray], tasks: Sequence[Any]) -> FloatArray:
        """Call the function on each task, and stack the results in order."""
        paths = [self._path(stage, task) for task in tasks]
        results = {index: found for index, path in enumerate(paths) if (found := kept(path)) is not None}
        todo = {index: task for index, task in enumerate(tasks) if index not in results}
        self._progress(stage, len(results), len(tasks))
        for index, result in completed(self._executor, Portable(function), todo):
            results[index] = result
            self._keep(paths[index], result)
            self._progress(stage, len(results), len(tasks))
        return np.array([results[index] for index in range(len(tasks))])

    def clear(self) -> None:
        """Remove the kept results, and their folder unless it holds something else."""
        if self._folder:
            with suppress(OSError):
                for path in self._folder.glob("*" + "[0-9a-f]" * 32 + ".npy"):
                    path.unlink()
                self._folder.rmdir()

    def _path(self, stage: str, task: object) -> Path | None:
        key = hashlib.sha256(to_json([self._inputs, stage, task]).encode()).hexdigest()
        return self._folder / f"{key[:32]}.npy" if self._folder else None

    def _keep(self, path: Path | None, result: FloatArray) -> None:
        if path and self._folder:
            try:
                keep(path, result)
            except InputError as error:
                warn(f"{error} Training goes on, but could not be resumed from here.")
                self._folder = None
