"""The error and the warning that pbhinfer raises, and the checks that most inputs share."""

import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the cure."""

    # A message puts an argument in backticks, as in `overwrite=True`. A command prints its flag instead.


class MissingFileError(InputError, FileNotFoundError):
    """An input file that does not exist."""


class MissingValueError(InputError):
    """Parameters of a spectrum that have no value."""

    names: tuple[str, ...] = ()


class PBHWarning(UserWarning):
    """A result that needs care before it is quoted."""


def warn(*messages: str) -> None:
    """Raise each message as a warning at the line that called the public function."""
    for message in messages:
        warnings.warn(message, PBHWarning, stacklevel=3)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop pbhinfer's own warnings, for a caller that reports them itself or expects them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PBHWarning)
        yield


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Keep pbhinfer's own warnings back. The list holds their texts once the block has ended."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PBHWarning)
        yield texts
    texts += dict.fromkeys(str(item.message) for item in caught if item.category is PBHWarning)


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


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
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
