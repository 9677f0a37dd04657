"""Evaluating a likelihood here, or in pieces on an executor."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.base.parallel import Portable, completed, width
from pbhinfer.inference.evaluation import Batch, Breakdown, Evaluation, rows_of, size_of
from pbhinfer.inference.likelihood import Likelihood


def _least(piece: int) -> int:
    """Fewer points are not worth sending."""
    return max(piece // 10, 1)


def piece_count(size: int, piece: int, executor: Executor | None) -> int:
    """Return a number of pieces that keeps all workers busy to the end, unless they would be too small."""
    workers = width(executor)
    count = workers * max(math.ceil(size / piece / workers), 2 if workers > 1 else 1)
    return max(min(count, size // _least(piece)), 1)


def _compute(likelihood: Likelihood, task: tuple[str, Batch]) -> FloatArray:
    """Return one kind of result for some points, with the points along the last axis."""
    kind, parameters = task
    if kind == "terms":
        return np.column_stack(likelihood.breakdown(parameters)).T
    return likelihood.pulls(parameters) if kind == "pulls" else likelihood(parameters).table()


class SavedResults:
    """Results by their inputs. With the same seed, a resumed run asks for them again and so catches up.

    Attributes:
        changed: Called if a result that is computed again, as a test, has changed.
    """

    def __init__(self, entries: dict[str, FloatArray], changed: Callable[[], None]) -> None:
        self.entries = entries
        self.changed = changed
        self.tested: set[str] = set() if entries else {"whole", "pulls"}


class Evaluator:
    """Warnings are left to the caller.

    Attributes:
        saved: Keeps each piece's result while it is set.
        after_piece: Called with the number of points in each piece that is done.
    """

    def __init__(self, likelihood: Likelihood, executor: Executor | None) -> None:
        self._likelihood = likelihood
        self._executor = executor
        self._here = partial(_compute, likelihood)
        self._function = Portable(self._here) if executor else self._here
        self.saved: SavedResults | None = None
        self.after_piece: Callable[[int], None] = lambda count: None

    def __call__(self, parameters: Batch) -> Evaluation:
        return Evaluation.from_table(self._run("whole", parameters), self._likelihood.derived)

    def appetite(self) -> int:
        """The fewest points at a time that keep every worker busy."""
        return 2 * width(self._executor) * _least(self._likelihood.piece) if self._executor else 1

    def pulls(self, parameters: Batch) -> FloatArray:
        return self._run("pulls", parameters)

    def breakdown(self, parameters: Batch) -> Breakdown:
        likelihood = self._likelihood
        rows = self._run("terms", parameters)
        parts = np.split(rows[2:].T, np.cumsum([len(likelihood.limits), len(likelihood.term_names)]), axis=1)
        return Breakdown(rows[0], rows[1], *parts)

    def _run(self, kind: str, parameters: Batch) -> FloatArray:
        size = size_of(parameters)
        with silenced():
            if not self._executor:
                result = self._here((kind, parameters))
                self.after_piece(size)
                return result
            # Points of one shape go to one worker, which then builds that shape's table only once.
            shapes = [parameters[name] for name in self._likelihood.shape_parameters if name in parameters]
            order = np.lexsort([np.arange(size), *shapes])
            pieces = np.array_split(order, piece_count(size, self._likelihood.piece, self._executor))
            batches = [rows_of(parameters, piece) for piece in pieces]
            return np.hstack(self._pieces(kind, batches))[:, np.argsort(order)]

    def _pieces(self, kind: str, batches: list[dict[str, FloatArray]]) -> list[FloatArray]:
        saved = self.saved
        keys = [kind + array_hash(*batch.values())[:24] for batch in batches]
        entries = saved.entries if saved else {}
        todo = {index: batch for index, batch in enumerate(batches) if keys[index] not in entries}
        if saved and kind not in saved.tested:
            saved.tested.add(kind)
            todo[0] = batches[0]
        for index, result in completed(
            self._executor, self._function, {i: (kind, b) for i, b in todo.items()}
        ):
            before = entries.setdefault(keys[index], result.ravel())
            if saved and not np.allclose(before, result.ravel(), rtol=1e-6, atol=1e-300, equal_nan=True):
                saved.changed()
            self.after_piece(result.shape[1])
        sizes = map(size_of, batches)
        return [entries[key].reshape(-1, size) for key, size in zip(keys, sizes, strict=True)]
