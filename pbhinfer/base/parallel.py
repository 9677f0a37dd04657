"""Running work on local cores, on a dask cluster, or on any concurrent.futures executor."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from pbhinfer.base.errors import InputError, PBHWarning, warn

PATIENCE = 20  # seconds for which a dask scheduler may have no workers
_DASK_FAILURES = ("KilledWorker", "CommClosedError", "FutureCancelledError", "ClosedClientError")


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    import cloudpickle

    return cloudpickle.loads(packed)


class Portable:
    """A function that any executor can run, even if it is a lambda or holds one.

    A worker unpacks it once, so its caches last. It runs on one thread, so that workers do not fight
    over cores and its numbers do not depend on where it runs.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        import cloudpickle

        self._packed = cloudpickle.dumps(function)

    def __call__(self, *arguments: object) -> object:
        function = _unpacked(self._packed)
        with _thread_pools().limit(limits=1):
            return function(*arguments)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C and warnings to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    gc.set_threshold(100_000)  # which shortens the imports
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", PBHWarning)
    threading.Thread(target=watch, daemon=True).start()


def load(module: str) -> None:
    for name in (module, "scipy.linalg", "scipy.sparse"):
        import_module(name)


@contextmanager
def workers(
    executor: Executor | None = None, get_ready: Callable[[], None] | None = None, most: int | None = None
) -> Iterator[Executor]:
    """The caller's executor, or one process for each local core. Those start with any `get_ready`."""
    if executor is not None:
        yield executor
        return
    from loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    count = min(cores(), most or cores())
    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread)
    try:
        for _ in range(count if get_ready else 0):
            pool.submit(get_ready)
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the dask scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("`scheduler` needs dask.distributed. Install it: pip install distributed") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"`scheduler`: no dask scheduler answers at {address} ({error}).") from None
    with client:
        yield client.get_executor(pure=False)


def completed(
    executor: Executor | None, function: Callable[[Any], Any], tasks: Mapping[int, Any]
) -> Iterator[tuple[int, Any]]:
    """Each task's key and result, as it is done. Without an executor they are done here, in order."""
    if executor is None:
        yield from ((key, function(task)) for key, task in tasks.items())
        return
    futures, done = {}, SimpleQueue[Future[Any]]()
    try:
        for key, task in tasks.items():
            futures[future := executor.submit(function, task)] = key
            future.add_done_callback(done.put)
        for _ in tasks:
            future = _next(done, executor)
            yield futures[future], future.result()
    except Exception as error:
        if not (isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in _DASK_FAILURES):
            raise
        raise InputError(
            f"A worker was lost ({type(error).__name__}). It may have been killed, or have run out of "
            "memory. What was finished is kept: run it again, with `resume=True` if it is `sample`."
        ) from None
    finally:
        for future in futures:  # after an error or Ctrl-C, free the caller's executor
            future.cancel()


def _next(done: SimpleQueue[Future[object]], executor: Executor) -> Future[object]:
    client, waited = getattr(executor, "_client", None), 0  # dask's executor would wait for ever
    while True:
        with suppress(Empty):
            return done.get(timeout=1)
        waited = waited + 1 if client is not None and not client.nthreads() else 0
        if waited == 1:
            warn(f"The dask scheduler has no workers. Waiting {PATIENCE} s for one.")
        if waited > PATIENCE:
            raise InputError("The dask scheduler has no workers. Start some with `dask worker ADDRESS`.")
