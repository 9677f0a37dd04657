"""Evaluating a likelihood here, or in pieces on an executor."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.base.parallel import Portable, completed, width
from pbhinfer.inference.likelihood import Breakdown, Evaluation, Likelihood

Batch = Mapping[str, FloatArray]


def _least(piece: int) -> int:
    """Fewer points are not worth sending."""
    return max(piece // 10, 1)


def piece_count(size: int, piece: int, executor: Executor | None) -> int:
    """Enough to keep each worker busy, unless the pieces would then be too small."""
    return max(size // piece, min(2 * width(executor), size // _least(piece)), 1)


def _compute(likelihood: Likelihood, task: tuple[str, Batch]) -> Any:
    """One kind of result for some points, with the points along the last axis."""
    kind, parameters = task
    if kind == "terms":
        return np.column_stack(likelihood.breakdown(parameters)).T
    return likelihood.pulls(parameters) if kind == "pulls" else likelihood(parameters)


class SavedResults:
    """Results by their inputs. With the same seed, a resumed run asks for them again and so catches up.

    Attributes:
        changed: Called if a result that is computed again, as a test, has changed.
    """

    def __init__(self, entries: dict[str, FloatArray], changed: Callable[[], None]) -> None:
        self.entries, self.changed = entries, changed
        self.tested: set[str] = set() if entries else {"whole", "pulls"}


class Evaluator:
    """Warnings are left to the caller.

    Attributes:
        saved: Keeps each piece's result while it is set.
        after_piece: Called with the number of points in each piece that is done.
    """

    def __init__(self, likelihood: Likelihood, executor: Executor | None) -> None:
        self._executor, self._shape = executor, likelihood.shape_parameters
        self._piece = likelihood.piece
        self._limits = len(likelihood.limits)
        function = partial(_compute, likelihood)
        self._function: Callable[..., Any] = Portable(function) if executor else function
        self.saved: SavedResults | None = None
        self.after_piece: Callable[[int], None] = lambda count: None

    def __call__(self, parameters: Batch) -> Evaluation:
        return Evaluation(*self._run("whole", parameters))

    def appetite(self) -> int:
        """The fewest points at a time that keep every worker busy."""
        return 2 * width(self._executor) * _least(self._piece) if self._executor else 1

    def pulls(self, parameters: Batch) -> FloatArray:
        return self._run("pulls", parameters)

    def breakdown(self, parameters: Batch) -> Breakdown:
        rows = self._run("terms", parameters)
        return Breakdown(rows[0], rows[1], rows[2 : 2 + self._limits].T, rows[2 + self._limits :].T)

    def _run(self, kind: str, parameters: Batch) -> Any:
        with silenced():
            if not self._executor:
                result = self._function((kind, parameters))
                self.after_piece(len(next(iter(parameters.values()))))
                return result
            # Points of one shape go to one worker, which then builds that shape's table only once.
            size = len(next(iter(parameters.values())))
            order = np.lexsort([np.arange(size), *(parameters[n] for n in self._shape if n in parameters)])
            pieces = np.array_split(order, piece_count(size, self._piece, self._executor))
            batches = [{name: values[piece] for name, values in parameters.items()} for piece in pieces]
            return np.hstack(self._pieces(kind, batches))[:, np.argsort(order)]

    def _pieces(self, kind: str, batches: list[dict[str, FloatArray]]) -> list[FloatArray]:
        saved, keys = self.saved, [kind + array_hash(*batch.values())[:24] for batch in batches]
        entries = saved.entries if saved else {}
        todo = {index: batch for index, batch in enumerate(batches) if keys[index] not in entries}
        if saved and kind not in saved.tested:
            saved.tested.add(kind)
            todo[0] = batches[0]
        for index, result in completed(
            self._executor, self._function, {i: (kind, b) for i, b in todo.items()}
        ):
            result = np.array(result)
            before = entries.setdefault(keys[index], result.ravel())
            if saved and not np.allclose(before, result.ravel(), rtol=1e-6, atol=1e-300):
                saved.changed()
            self.after_piece(result.shape[1])
        sizes = (len(next(iter(batch.values()))) for batch in batches)
        return [entries[key].reshape(-1, size) for key, size in zip(keys, sizes, strict=True)]
