"""Keeping two runs from writing to one place, on disks with and without locks."""

import errno
import json
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from pbhinfer.base.errors import InputError
from pbhinfer.io.files import check_writable

_held = threading.local()


class BusyError(InputError):
    """Another run holds the lock."""


def has_locks(folder: Path) -> bool:
    """NFS, Lustre and Cray's DVS may be mounted without them, and each then fails in its own way."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _has_ended(owner: dict[str, object]) -> bool:
    """Return whether a lock's owner has ended. That is known only of a process on this machine."""
    if owner.get("host") != socket.gethostname() or not isinstance(process := owner.get("process"), int):
        return False
    try:
        os.kill(process, 0)
    except OSError as error:
        return error.errno == errno.ESRCH
    return False


def _refuse_if_marked(marker: Path) -> None:
    if not marker.exists():
        return
    owner = {}
    with suppress(OSError, ValueError, TypeError):
        owner = dict(json.loads(marker.read_text()))
    if not _has_ended(owner):
        raise BusyError(
            f"Another run is writing to {marker.parent}: process {owner.get('process', '?')} on "
            f"{owner.get('host', '?')}. If that run has ended, delete {marker} and try again."
        )
    marker.unlink(missing_ok=True)


@contextmanager
def exclusively(lock: Path) -> Iterator[None]:
    """The system holds the lock if it can, and frees it if this run is killed. Otherwise a marker stands in.

    Raises:
        BusyError: At once, if another run holds it.
    """
    from filelock import FileLock, Timeout

    marker = lock.with_suffix(".running")
    _refuse_if_marked(marker)
    with ExitStack() as stack:
        try:
            if has_locks(lock.parent):
                stack.enter_context(FileLock(lock, timeout=0))
                stack.callback(_remove, lock)
            else:
                with marker.open("x") as stream:
                    stack.callback(_remove, marker)
                    json.dump({"host": socket.gethostname(), "process": os.getpid()}, stream)
        except (Timeout, FileExistsError):
            raise BusyError(
                f"Another run is writing to {lock.parent}. Wait for it, or choose another folder."
            ) from None
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder."""
    held = vars(_held).setdefault("folders", set())
    lock = folder.resolve() / ".pbhinfer.lock"
    if lock in held:
        yield
        return
    check_writable(folder / lock.name, overwrite=True)
    with ExitStack() as stack:
        try:
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                stack.callback(_remove_if_empty, folder)
            stack.enter_context(exclusively(lock))
        except OSError as error:
            raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from None
        held.add(lock)
        stack.callback(held.remove, lock)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _remove(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()
