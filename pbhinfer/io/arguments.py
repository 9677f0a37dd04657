"""The options that a function takes. The keys of a run file, and the options after a file's name, follow
from them, so neither is listed a second time."""

import inspect
from collections.abc import Callable
from typing import get_args

_NOT_OPTIONS = ("notes", "sources")  # a reader fills these in itself


def arguments_of(*functions: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the public arguments by name. `**options: Unpack[SomeTypedDict]` stands for its keys."""
    found = {}
    for function in functions:
        for name, argument in inspect.signature(function).parameters.items():
            if argument.kind is not argument.VAR_KEYWORD:
                found[name] = argument
                continue
            (options,) = get_args(argument.annotation)
            for key, annotation in options.__annotations__.items():
                found[key] = inspect.Parameter(
                    key, argument.KEYWORD_ONLY, default=None, annotation=annotation
                )
    return {name: one for name, one in found.items() if not name.startswith("_") and name not in _NOT_OPTIONS}
