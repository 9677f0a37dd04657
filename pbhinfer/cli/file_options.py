"""A file's name may be followed by the options for reading it, as in limit.txt,column=3,quantity=log10_f."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.io.arguments import arguments_of

T = TypeVar("T")
_OPTION = re.compile(r",\s*(\w+)\s*=\s*")


def _value(text: str) -> object:
    text = text.strip().strip("\"'")
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def split_options(given: str | Path) -> tuple[str, dict[str, Any]]:
    """A name that exists as it stands has none."""
    text = str(given)
    name, *rest = _OPTION.split(text)
    if not rest or Path(text).expanduser().exists():
        return text, {}
    if len(set(rest[::2])) < len(rest[::2]):
        raise InputError(f"{text} gives an option twice.")
    return name, {
        key: value.strip() if key in ("name", "group") else _value(value)
        for key, value in zip(rest[::2], rest[1::2], strict=True)
    }


def read_with_options(
    read: Callable[..., T], given: str | Path, shared: Mapping[str, object] | None = None
) -> T:
    """Return what a reader makes of a file's name and the options after it.

    Args:
        shared: From flags that stand for its options, and that the caller names in errors. A file's own come
            first.
    """
    name, options = split_options(given)
    known = list(arguments_of(read))[1:]
    for option in options:
        one_of(f"option for {name}:", option, known)
    try:
        return read(name, **{**(shared or {}), **options})
    except InputError as error:
        if shared is not None or not (asked := [option for option in known if option in error._options]):
            raise
        example = ",".join([Path(name).name, *(f"{option}=..." for option in asked)])
        raise InputError(f"{error} On the command line, options follow the name: {example}") from None
