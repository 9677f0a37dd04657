"""The error and the warning that pbhinfer raises, and the checks that most inputs share."""

import difflib
import math
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from copy import copy
from numbers import Integral
from typing import Any, Self

from pbhinfer.base.cautions import Caution, as_caution


class Cure(str):
    """The sentence of an error that says what to do, with the `options` that it asks the user to set."""

    options: tuple[str, ...]

    def __new__(cls, text: str, *options: str) -> Self:
        cure = super().__new__(cls, text)
        cure.options = options
        return cure


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the cure."""

    # A message puts an argument in backticks, as in `overwrite=True`. A command prints its flag instead.

    def __init__(self, cause: str = "", cure: str = "") -> None:
        super().__init__(f"{cause} {cure}" if cure else cause)
        self._cause = cause
        self._cure = cure

    @property
    def _options(self) -> tuple[str, ...]:
        return getattr(self._cure, "options", ())

    def _within(self, place: object) -> Self:
        """The same error, with the file or the row in which it arose in front."""
        error = copy(self)
        error._cause = f"{place}: {self._cause}"
        error.args = (f"{place}: {self}",)
        return error


class MissingFileError(InputError, FileNotFoundError):
    """An input file that does not exist."""

    def __new__(cls, *_: object) -> Self:
        """dask's way of copying an error calls this, and `ValueError.__new__` cannot make an OSError."""
        return FileNotFoundError.__new__(cls)


class MissingValueError(InputError):
    """Parameters of a spectrum that have no value."""

    names: tuple[str, ...] = ()


class PBHWarning(UserWarning):
    """A result that needs care before it is quoted."""


# Where the current thread's warnings go in place of Python's. The filters of `warnings` belong to the whole
# process, so threads that changed them could leave every later warning switched off.
_held_back: ContextVar[list[Caution] | None] = ContextVar("held_back", default=None)
_FILTERS = threading.RLock()


def warn(*messages: str) -> None:
    """Raise each message as a warning at the line that called the public function."""
    held_back = _held_back.get()
    for caution in map(as_caution, messages):
        if held_back is None:
            warnings.warn(caution, PBHWarning, stacklevel=_levels_to_the_user())
        else:
            held_back.append(caution)


def _levels_to_the_user() -> int:
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("pbhinfer.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    return level


@contextmanager
def recorded() -> Iterator[list[Caution]]:
    """Collect pbhinfer's own warnings in a list, in place of raising them. Other threads are not affected."""
    held_back: list[Caution] = []
    token = _held_back.set(held_back)
    try:
        yield held_back
    finally:
        _held_back.reset(token)


def silenced() -> AbstractContextManager[object]:
    """Drop pbhinfer's own warnings, for a caller that reports them itself or expects them."""
    return recorded()


@contextmanager
def ignoring(category: type[Warning], module: str) -> Iterator[None]:
    """Drop one library's warnings. One thread at a time does so, which leaves the filters as they were."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=category, module=module)
        yield


def settle(frozen: object, **checked: object) -> None:
    """Store checked values in a frozen dataclass, while it is being made."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or say why it is not a finite number."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        if isinstance(value, str):
            raise InputError(f"{name} must be a number, but it is the text {value!r}. Leave out the quotes.")
        raise InputError(f"{name} must be one finite number, but it is {value}.")
    return number


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a float, or say why it is not a positive number."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, but it is {number:g}.")
    return number


def one_of(name: str, value: object, known: Iterable[str], *, any_case: bool = False) -> str:
    """Return a known name. Refuse an unknown one, and list the known ones."""
    known = list(known)
    alike = [other for other in known if isinstance(value, str) and other.lower() == value.lower()]
    if len(alike) == 1 and any_case and value not in known:
        return alike[0]
    if value not in known:
        close = alike or difflib.get_close_matches(str(value), known, 1, 0.8)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f"Unknown {name} {value!r}.{hint} Choose one of: {', '.join(known)}.")
    return value


def switches(**given: object) -> None:
    """Refuse text for true or false, since Python takes even "no" for true."""
    for name, value in given.items():
        if isinstance(value, str):
            raise InputError(f"{name} must be true or false, but it is the text {value!r}.")


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or say why it is not a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"from {least} to {most:,}" if most < math.inf else f"{least} or more"
        raise InputError(f"{name} must be a whole number, {allowed}, but it is {value!r}.")
    return int(value)
