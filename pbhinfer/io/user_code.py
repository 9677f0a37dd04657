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
from pbhinfer.base.numerics import Record
from pbhinfer.io.neighbours import beside
from pbhinfer.io.text import expanded, one_line, read_text


@dataclass(frozen=True)
class UserFunction:
    """A function from a user's file, with the hash that shows whether the file has changed."""

    name: str
    function: Callable[..., Any]
    file_sha256: str

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def priors(self) -> Record:
        return getattr(self.function, "priors", {})

    def settings(self) -> Record:
        return {"name": self.name, "file_sha256": self.file_sha256}


def load_function(reference: str, folder: Path) -> UserFunction:
    """The function that "file.py:name" refers to. This runs the file."""
    import cloudpickle

    file, _, name = reference.rpartition(":")
    if not file:
        raise InputError(f'python = "{reference}" must name a file and a function, as in "mine.py:function".')
    path = expanded(file, folder)
    source, sha256 = read_text(path)
    module = ModuleType(f"pbhinfer_user_{sha256[:12]}")
    module.__file__, namespace = str(path), vars(module)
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


def term_name(term: Any) -> str:
    return one_line(getattr(term, "name", None) or getattr(term, "__name__", type(term).__name__))


def describe(thing: Any) -> Record:
    """What a posterior records about a model, a term or a function."""
    if hasattr(thing, "settings"):
        return {"type": type(thing).__name__, **thing.settings()}
    try:
        source = inspect.getsource(thing if inspect.isroutine(thing) else type(thing))
    except (OSError, TypeError):
        source = ""
    digest = hashlib.sha256(source.encode()).hexdigest()
    return {"type": "python", "name": term_name(thing), "source_sha256": digest}


def is_users_term(term: object) -> bool:
    """Whether its numbers come from code of the user's own. Ours state all that they rest on."""
    return isinstance(term, UserFunction) or not type(term).__module__.startswith("pbhinfer.")


def code_of(term: object) -> object:
    """What to take the fingerprint of."""
    return term.function if isinstance(term, UserFunction) else term
