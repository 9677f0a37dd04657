"""Lets a command take a dataclass of options, so that several commands can share one declaration."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from pbhinfer.io.text import expanded


def options_of(function: Callable[..., object]) -> list[inspect.Parameter]:
    """The function's arguments, with each dataclass replaced by its fields. This is what typer reads."""
    found = []
    for argument in inspect.signature(function).parameters.values():
        if _is_group(argument.annotation):
            found += options_of(argument.annotation)
        else:
            found.append(argument.replace(kind=argument.KEYWORD_ONLY))
    return found


def call_with(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Call the function with the values of its `options_of`."""
    values = {}
    for name, argument in inspect.signature(function).parameters.items():
        group: Any = argument.annotation
        values[name] = call_with(group, options) if _is_group(group) else _with_home(options[name])
    return function(**values)


def _with_home(value: object) -> object:
    """A shell leaves ~ alone in quotes, and after --out=."""
    if isinstance(value, list):
        return [*map(_with_home, value)]
    return expanded(value) if isinstance(value, Path) else value


def _is_group(annotation: object) -> bool:
    return is_dataclass(annotation)
