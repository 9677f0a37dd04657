"""Running work on local cores, on a dask cluster, or on any concurrent.futures executor."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar, cast

from pbhinfer.base.errors import InputError, silenced, warn, whole_number

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
JOBS = "PBHINFER_JOBS"
MOST_JOBS = 1024
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
WHILE_QUEUED = 64  # workers that a dask cluster is expected to have, until it has any
_DASK_FAILURES = ("KilledWorker", "CommClosedError", "FutureCancelledError", "ClosedClientError")


def cores() -> int:
    """Return the number of cores to use: as many as are asked for, or else as many as are granted."""
    from loky import cpu_count

    if asked := os.environ.get(JOBS):
        return whole_number(JOBS, int(asked) if asked.isdecimal() else asked, 1, MOST_JOBS)
    granted = (os.environ.get(name, "") for name in _GRANTS)
    return min([cpu_count(), *(int(count) for count in granted if count.isdecimal() and int(count))])


def width(executor: Executor | None) -> int:
    """How many tasks it can run at once."""
    if (client := getattr(executor, "_client", None)) is not None:
        return sum(client.nthreads().values()) or WHILE_QUEUED
    return getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None) or cores()


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> "ThreadpoolController":
    """Return the libraries' thread pools. They are looked for again after any import, which may bring one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which numerical libraries use one thread.

    It reaches only libraries that are loaded, so whoever imports another calls this again.
    """
    import_module("scipy.linalg")
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=4)
def _unpacked(job: str, packed: bytes) -> Callable[..., object]:
    import cloudpickle

    return cloudpickle.loads(packed)


class Portable(Generic[Task, Result]):
    """A function that any executor can run, even if it is a lambda or holds one.

    A worker unpacks it once for each job, so its caches last that long. It runs on one thread, so that
    workers do not fight over cores and its numbers do not depend on where it runs. Warnings are left to the
    caller.

    Attributes:
        turn: Counts the times that this process has taken up its kept workers. It goes with each task.
        on_new_turn: Is set in such a worker, which calls it when that count has changed.
    """

    turn = 0
    on_new_turn: ClassVar[Callable[[], None] | None] = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"turn": Portable.turn}

    def __init__(self, function: Callable[[Task], Result]) -> None:
        import cloudpickle

        self._job = uuid.uuid4().hex
        self._packed = cloudpickle.dumps(function)

    def __call__(self, task: Task) -> Result:
        if Portable.on_new_turn and self.turn != Portable.turn:
            Portable.turn = self.turn
            Portable.on_new_turn()
        function = _unpacked(self._job, self._packed)
        with one_thread(), silenced():
            return cast(Result, function(task))


class Here(Executor):
    """Stands for workers where there can be none. `completed` then does the tasks itself."""

    _max_workers = 1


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
    executor: Executor | None,
    function: Callable[[Task], Result],
    tasks: Mapping[int, Task],
    waiting: Callable[[], object] = tuple,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's key and result as it is done. Without an executor they are done here, in order.

    Args:
        waiting: Is called each second in which no task ends.
    """
    if executor is None or isinstance(executor, Here):
        yield from ((key, function(task)) for key, task in tasks.items())
        return
    futures = {}
    done = SimpleQueue[Future[Result]]()
    try:
        for key, task in tasks.items():
            future = executor.submit(function, task)
            futures[future] = key
            future.add_done_callback(done.put)
        for _ in tasks:
            future = _next(done, executor, waiting)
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


def _next(
    done: SimpleQueue[Future[Result]], executor: Executor, waiting: Callable[[], object]
) -> Future[Result]:
    """Workers may wait in a cluster's queue for hours, so that is said, and is no error."""
    client = getattr(executor, "_client", None)
    waited = 0
    while True:
        with suppress(Empty):
            return done.get(timeout=1)
        waiting()
        waited = waited + 1 if client is not None and not client.nthreads() else 0
        if waited == 1:
            warn(
                "The dask scheduler has no workers, so the run waits for one. If none is queued, start some "
                "with `dask worker ADDRESS`, or stop the run."
            )
