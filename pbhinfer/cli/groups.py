"""Lets a command take a dataclass of options, so that several commands can share one declaration."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any


def options_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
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
        values[name] = call_with(group, options) if _is_group(group) else options[name]
    return function(**values)


def _is_group(annotation: Any) -> bool:
    return is_dataclass(annotation)
