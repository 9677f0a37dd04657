"""Users' Python functions: loading one from a file, and what a result records about it."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from pbhinfer.base.errors import InputError
from pbhinfer.base.records import Settings
from pbhinfer.io.neighbours import beside
from pbhinfer.io.text import expanded, one_line, read_text


@dataclass(frozen=True)
class UserFunction:
    """A function from a user's file, with the hash that shows whether the file has changed."""

    name: str
    function: Callable[..., Any]
    file_sha256: str


def load_function(reference: str, folder: Path) -> UserFunction:
    """The function that "file.py:name" refers to. This runs the file."""
    import cloudpickle

    file, _, name = reference.rpartition(":")
    if not file:
        raise InputError(f'python = "{reference}" must name a file and a function, as in "mine.py:function".')
    path = expanded(file, folder)
    source, sha256 = read_text(path)
    module = ModuleType(f"pbhinfer_user_{sha256[:12]}")
    module.__file__ = str(path)
    namespace = vars(module)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it
    try:
        with beside(path, source):
            exec(compile(source, str(path), "exec", dont_inherit=True), namespace)
    except Exception as error:
        raise InputError(f"{path} failed to run: {error!r}.") from error
    if not callable(namespace.get(name)):
        raise InputError(f"{path} defines no function {name!r}.")
    return UserFunction(name, namespace[name], sha256)


def describe(thing: object) -> Settings:
    """Return what a posterior records about a model, or about a callable of the user's."""
    if hasattr(thing, "settings"):
        return {"type": type(thing).__name__, **thing.settings()}
    try:
        source = inspect.getsource(thing if inspect.isroutine(thing) else type(thing))
    except (OSError, TypeError):
        source = ""
    digest = hashlib.sha256(source.encode()).hexdigest()
    name = getattr(thing, "name", None) or getattr(thing, "__name__", type(thing).__name__)
    return {"type": "python", "name": one_line(name), "source_sha256": digest}
