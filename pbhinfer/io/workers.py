"""Local worker processes. They are kept from one job to the next, since starting them takes seconds."""

import atexit
import gc
import importlib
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
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from pbhinfer.base.errors import PBHWarning
from pbhinfer.base.interrupts import ENDINGS, terminable
from pbhinfer.base.parallel import Here, Portable, cores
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
    # A batch system signals every process of a job. A signal that was ignored, and not handled, would stay
    # ignored in any program that a user's function starts.
    for number in (signal.SIGINT, *ENDINGS):
        signal.signal(number, lambda *_: None)
    warnings.simplefilter("ignore", PBHWarning)
    Portable.on_new_turn = _forget_users_modules
    threading.Thread(target=watch, daemon=True).start()


def _load(module: str) -> None:
    importlib.import_module(module)


def _users_modules() -> dict[str, str]:
    """Return the file of each module that the user may edit."""
    files = {
        name: vars(module).get("__file__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and name.partition(".")[0] not in ("pbhinfer", "__main__", "__mp_main__")
    }
    return {name: str(file) for name, file in files.items() if not is_installed(file)}


def _forget_users_modules() -> None:
    """Leave a worker as if it were new. Since the last job, the user may have edited code or data."""
    for name in _users_modules():
        del sys.modules[name]
    importlib.invalidate_caches()


def _surroundings() -> object:
    """Return what a worker takes over from this process as it starts. threadpoolctl sets one variable
    itself."""
    return os.getpid(), Path.cwd(), list(sys.path), os.environ | {"KMP_DUPLICATE_LIB_OK": ""}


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
        self._loaded: set[str] = set()

    def is_stale(self) -> bool:
        """Whether a worker could be in another folder, or hold compiled code of the user's, which stays
        loaded."""
        is_compiled = any(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in _users_modules().values())
        return is_compiled or self._surroundings != _surroundings() or self.executor._flags.broken is not None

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
        if count in _kept and not _kept[count].jobs and _kept[count].is_stale():
            _drop(_kept[count])
        pool = _kept[count] = _kept.get(count) or _Pool(count)
        if not pool.jobs:
            Portable.turn += 1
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
