"""Emulators that were trained on demand, kept between runs. A cache that fails only costs time."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.progress import Progress
from pbhinfer.base.version import __version__
from pbhinfer.emulator.model import Emulator
from pbhinfer.io.locks import BusyError, exclusively, has_locks
from pbhinfer.io.netcdf import plain, to_json


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    named = os.environ.get("PBHINFER_CACHE")
    return Path(named).expanduser() if named else user_cache_path("pbhinfer")


class Entry:
    """The place of the emulator with these settings, which include a hash of its family's values."""

    def __init__(self, settings: Mapping[str, object]) -> None:
        self._settings = plain(settings)
        key = hashlib.sha256(to_json([settings, __version__]).encode()).hexdigest()[:32]
        self._path = cache_folder() / f"{key}.nc"
        self.progress_folder: Path | None = self._path.with_suffix(".progress")

    def load(self, report_damage: bool) -> Emulator | None:
        if not os.path.exists(self._path):  # noqa: PTH110, which unlike Path.exists survives a closed folder
            return None
        try:
            emulator = Emulator.load(self._path)
            if self._settings.items() <= emulator.settings().items():
                return emulator
        except InputError:
            pass
        if report_damage:
            warn(f"The cached emulator {self._path} is damaged, so it is trained again.")
        return None

    @contextmanager
    def locked(self, progress: Progress) -> Iterator[None]:
        """Wait while another run trains the same emulator."""
        with ExitStack() as stack:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                while not self._got_lock(stack):
                    progress("Waiting for another run, which is training the same emulator", 0, None)
                    time.sleep(0.2)
            except OSError as error:
                self._give_up(f"{self._path.parent} cannot be written to: {error}.")
            yield

    def _got_lock(self, stack: ExitStack) -> bool:
        if has_locks(self._path.parent):  # otherwise both train, since the other may have been killed
            try:
                stack.enter_context(exclusively(self._path.with_suffix(".lock")))
            except BusyError:
                return False
        return True

    def save(self, emulator: Emulator) -> None:
        if self.progress_folder:
            try:
                emulator.save(self._path, overwrite=True)
            except InputError as error:
                self._give_up(str(error))

    def _give_up(self, reason: str) -> None:
        self.progress_folder = None
        warn(f"The emulator is not cached. {reason} Set PBHINFER_CACHE to a folder that you may write to.")
