"""The error and the warning that pbhinfer raises, and the checks that most inputs share."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the cure."""


class MissingFileError(InputError, FileNotFoundError):
    """An input file that does not exist."""


class PBHWarning(UserWarning):
    """A result that needs care before it is quoted."""


def warn(messages: Iterable[str]) -> None:
    """Raise each message as a warning at the line that called the public function."""
    for message in messages:
        warnings.warn(message, PBHWarning, stacklevel=3)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop pbhinfer's own warnings, for a caller that reports them itself or expects them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PBHWarning)
        yield


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or say why it is not a finite number."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be one finite number, but it is {value}.")
    return number


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a float, or say why it is not a positive number."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, but it is {number:g}.")
    return number


def one_of(name: str, value: object, known: Iterable[str]) -> None:
    """Refuse an unknown name, and list the known ones."""
    known = list(known)
    if value not in known:
        raise InputError(f"Unknown {name} {value!r}. Choose one of: {', '.join(known)}.")
