"""What every public function does with its arguments before it starts."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from pbhinfer.base.errors import switches
from pbhinfer.base.progress import quiet

P = ParamSpec("P")
T = TypeVar("T")


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse text for any argument that is true or false, and take `progress=None` for no report."""
    arguments = inspect.signature(function).parameters
    names = [name for name, argument in arguments.items() if argument.annotation in (bool, bool | None)]

    @wraps(function)
    def checked(*given: P.args, **options: P.kwargs) -> T:
        named = dict(zip(arguments, given, strict=False)) | options
        switches(**{name: named[name] for name in names if name in named})
        if "progress" in arguments and options.get("progress", quiet) is None:
            options["progress"] = quiet
        return function(*given, **options)

    return checked
