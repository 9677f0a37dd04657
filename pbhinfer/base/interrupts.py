"""Ctrl-C, and the signals by which a batch system ends a job."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType
from typing import Any

ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGXCPU") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """Whatever saves on Ctrl-C saves on this too. Its argument is the exit status."""


def _terminate(number: int, frame: FrameType | None) -> None:
    for ending in ENDINGS:  # a second one must not cut the saving short
        if signal.getsignal(ending) is _terminate:
            signal.signal(ending, signal.SIG_IGN)
    raise Terminated(128 + number)


@contextmanager
def _handled(numbers: list[signal.Signals], handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def terminable() -> Iterator[None]:
    """A signal that would kill the process at once first unwinds the block, and then ends it."""
    fatal = [number for number in ENDINGS if signal.getsignal(number) is signal.SIG_DFL]
    try:
        with _handled(fatal, _terminate):
            yield
    except Terminated as ended:
        if not fatal:  # an outer block has more to save
            raise
        raise SystemExit(*ended.args) from None


def killable() -> AbstractContextManager[None]:
    """SIGTERM ends the process at once, even inside a user's compiled code. Nothing must need saving."""
    return _handled([number for number in ENDINGS if signal.getsignal(number) is _terminate], signal.SIG_DFL)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal within the block takes effect when it ends. A library could not go on from one."""
    pending: list[int] = []
    ours = [number for number in (signal.SIGINT, *ENDINGS) if callable(signal.getsignal(number))]
    try:
        with _handled(ours, lambda number, frame: pending.append(number)):
            yield
    finally:
        if pending:
            signal.raise_signal(pending[0])
