"""Telling a user who waits how far the work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int | None], None]  # the stage, the work done, and its total if known
LOG_SECONDS = 10.0  # between two lines on the same stage


def quiet(stage: str, done: int, total: int | None) -> None:
    """The progress report of a caller who asked for none."""


def unless_costly(stage: str, done: int, total: int | None) -> None:
    """The default report: `progress_bar` if the work is costly, and otherwise none."""


@contextmanager
def reporting(progress: Progress, costly: bool) -> Iterator[Progress]:
    if progress is unless_costly and costly:
        with progress_bar() as bar:
            yield bar
    else:
        yield progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error: a bar in a terminal, and a line now and then in a log or a notebook."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn()
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Starting", total=None)

        def report(stage: str, done: int, total: int | None) -> None:
            bar.update(task, description=stage, completed=done, total=total or done + 1)

        yield report


class _Lines:
    def __init__(self) -> None:
        self._last: tuple[str, int | None] | None = None
        self._due = 0.0

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if (stage, total) != self._last or time.monotonic() > self._due:
            count = f": {done} of {total}" if total else f": {done}" if done else ""
            print(stage + count, file=sys.stderr, flush=True)
            self._last, self._due = (stage, total), time.monotonic() + LOG_SECONDS
