"""Telling a user who waits how far the work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int | None], None]  # the stage, the work done, and its total if known
FIRST_ESTIMATE, LOG_SECONDS = (
    2.0,
    10.0,
)  # seconds before the second line on a stage, and before each later one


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
    """Yield a report on standard error: a bar in a terminal, and a line now and then in a log."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        clock = _Clock()

        def report(stage: str, done: int, total: int | None) -> None:
            if isinstance(stage, _Statement):
                bar.console.print(stage, markup=False, highlight=False, emoji=False, soft_wrap=True)
            else:
                bar.update(
                    task, description=clock.line(stage, done, total), completed=done, total=total or done + 1
                )

        yield report


class _Statement(str):
    """A sentence that is reported in place of a stage."""


def say(progress: Progress, sentence: str) -> None:
    """Report a fact, which a terminal keeps in view."""
    progress(_Statement(sentence), 0, None)


class _Clock:
    """Estimates the time left in a stage, from its pace so far."""

    def __init__(self) -> None:
        self._stage = ""
        self._start = 0.0
        self._opening = 0
        self._first = 0
        self._done = 0

    def is_new(self, stage: str, done: int) -> bool:
        return stage != self._stage or done < self._done

    def can_estimate(self, done: int, total: int) -> bool:
        return self._first < done < total

    def is_stuck(self) -> bool:
        """Whether the stage has lasted a while, with nothing done from which to tell the time left."""
        return self._done == self._first and time.monotonic() - self._start > FIRST_ESTIMATE

    def line(self, stage: str, done: int, total: int | None) -> str:
        if self.is_new(stage, done):
            self._stage = stage
            self._start = time.monotonic()
            self._first = done
            self._opening = done
        elif self._first == self._done == self._opening < done:  # the first piece also starts the workers
            self._start = time.monotonic()
            self._first = done
        self._done = done
        if not total:
            return stage + (f": {done:,}" if done else "")
        text = f"{stage}: {done:,} of {total:,}"
        if self.can_estimate(done, total):
            left = (time.monotonic() - self._start) * (total - done) / (done - self._first)
            text += f", about {duration(max(left, 1))} left"
        elif self.is_stuck():
            text += f", after {duration(time.monotonic() - self._start)}"
        return text


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds > 0.95 else f"{max(seconds, 0.001):.1g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Lines:
    def __init__(self) -> None:
        self._clock = _Clock()
        self._due = 0.0

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        is_new = self._clock.is_new(stage, done)
        line = self._clock.line(stage, done, total)
        has_news = not total or self._clock.can_estimate(done, total) or self._clock.is_stuck()
        if is_new or (has_news and time.monotonic() > self._due):
            print(line, file=sys.stderr, flush=True)
            self._due = time.monotonic() + (FIRST_ESTIMATE if is_new else LOG_SECONDS)
