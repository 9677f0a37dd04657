"""Local worker processes. They are kept from one job to the next, since starting them takes seconds."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from pbhinfer.base.errors import PBHWarning
from pbhinfer.base.interrupts import ENDINGS, terminable
from pbhinfer.base.parallel import Here, cores
from pbhinfer.io.neighbours import is_installed

IDLE_SECONDS = 300  # after which a kept worker exits
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _start_worker(parent: int) -> None:
    """Leave signals and warnings to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    gc.set_threshold(100_000)  # which shortens the imports
    for number in (signal.SIGINT, *ENDINGS):  # a batch system signals every process of a job
        signal.signal(number, signal.SIG_IGN)
    warnings.simplefilter("ignore", PBHWarning)
    threading.Thread(target=watch, daemon=True).start()


def _load(module: str) -> None:
    import_module(module)


def _users_modules() -> dict[str, object]:
    """Return the spec of each module that the user may edit. Reloading a module gives it a new one."""
    return {
        name: vars(module).get("__spec__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and name.partition(".")[0] != "pbhinfer"
        and not is_installed(vars(module).get("__file__"))
    }


def _surroundings() -> object:
    """Return what a worker takes over from this process as it starts."""
    return os.getpid(), Path.cwd(), list(sys.path), dict(os.environ)


class _Pool:
    """Workers, with all that they would now find otherwise if they were started afresh.

    Attributes:
        jobs: How many are using it.
    """

    def __init__(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        self.executor = ProcessPoolExecutor(
            count, timeout=IDLE_SECONDS, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self.count = count
        self.jobs = 0
        self._surroundings = _surroundings()
        self._modules = _users_modules()
        self._loaded: set[str] = set()

    def is_stale(self) -> bool:
        """Whether a worker could hold an old version of the user's code, or be in another folder."""
        now = _users_modules()
        has_reloaded = any(now.get(name) is not spec for name, spec in self._modules.items())
        self._modules = now
        return (
            has_reloaded or self._surroundings != _surroundings() or self.executor._flags.broken is not None
        )

    def load(self, module: str) -> None:
        if module not in self._loaded:
            self._loaded.add(module)
            for _ in range(self.count):
                self.executor.submit(_load, module)


_kept: dict[int, _Pool] = {}  # by the number of workers
_LOCK = threading.RLock()


@contextmanager
def workers(executor: Executor | None = None, load: str = "", most: int | None = None) -> Iterator[Executor]:
    """Yield the caller's executor, or one process for each local core.

    Args:
        load: A module that the local workers import at once, while the caller does something else.
    """
    if executor is not None or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield executor or Here()
        return
    count = min(cores(), most or cores())
    with _LOCK:
        if count in _kept and _kept[count].is_stale():
            _drop(_kept[count])
        pool = _kept[count] = _kept.get(count) or _Pool(count)
        pool.jobs += 1
    has_ended_well = False
    with terminable():
        try:
            if load:
                pool.load(load)
            yield pool.executor
            has_ended_well = True
        finally:
            with _LOCK:
                pool.jobs -= 1
                if not has_ended_well or _kept.get(count) is not pool:  # they may be busy for hours
                    _drop(pool)


def _drop(pool: _Pool) -> None:
    """Give the pool to no further job, and end it unless another thread's job is using it."""
    if _kept.get(pool.count) is pool:
        del _kept[pool.count]
    if not pool.jobs:
        pool.executor.shutdown(kill_workers=True)


@atexit.register
def end_workers() -> None:
    with _LOCK:
        for pool in list(_kept.values()):
            _drop(pool)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_kept.clear)  # they belong to the parent
