"""Users' Python functions: loading one from a file, and what a result records about it."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import Record
from pbhinfer.io.neighbours import beside, is_installed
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


def data_hash(term: object) -> str | None:
    """Of the numbers that a user's term can see beside its source. None if it states its own settings."""
    if hasattr(term, "settings") and not isinstance(term, UserFunction):
        return None
    function = term.function if isinstance(term, UserFunction) else term
    seen = [getattr(function, name, None) for name in ("__dict__", "args", "keywords", "__defaults__")]
    if inspect.isfunction(function) or inspect.ismethod(function):
        with suppress(ValueError):  # a variable that has no value yet
            seen += inspect.getclosurevars(function)[:2]
        seen.append(getattr(getattr(function, "__self__", None), "__dict__", None))
    return hashlib.sha256(repr(_numbers_in(seen)).encode()).hexdigest()


def _numbers_in(thing: object, depth: int = 5) -> object:
    if isinstance(thing, np.ndarray | np.number | int | float):
        return np.asarray(thing).tolist()
    if isinstance(thing, Mapping):
        thing = [thing[key] for key in sorted(thing, key=str)]
    if isinstance(thing, list | tuple) and depth:
        return [_numbers_in(item, depth - 1) for item in thing]
    return None


def instructions(code: CodeType) -> bytes:
    """What a function does, without its file, its line numbers or its comments."""
    constants = [
        instructions(value) if isinstance(value, CodeType) else repr(value).encode()
        for value in code.co_consts
        if not isinstance(value, frozenset)  # its order changes from one process to the next
    ]
    return b"\0".join([code.co_code, *constants, repr(code.co_names).encode()])


def code_hash(function: object) -> str:
    """Of a function, and of the user's own functions and classes that it can reach."""
    digest, todo, seen = hashlib.sha256(), [function], set[int]()
    while todo:
        if id(thing := todo.pop()) in seen:
            continue
        seen.add(id(thing))
        if inspect.isfunction(thing) and not is_installed(thing.__code__.co_filename):
            digest.update(instructions(thing.__code__))
            names = sorted(_names_in(thing.__code__))
            reached = [thing.__globals__.get(name) for name in names]
            for module in [item for item in reached if inspect.ismodule(item)]:
                if not is_installed(getattr(module, "__file__", None)):
                    reached += [vars(module).get(name) for name in names]
            with suppress(ValueError):  # a variable that has no value yet
                reached += [cell.cell_contents for cell in thing.__closure__ or ()]
            todo += filter(callable, reached)
        elif inspect.isclass(thing):
            todo += filter(inspect.isfunction, vars(thing).values())
        elif not inspect.isfunction(thing):  # a method, a partial, a cached function or a callable object
            inner = (getattr(thing, name, None) for name in ("__func__", "func", "__wrapped__"))
            todo += [type(thing), *filter(callable, inner)]
    return digest.hexdigest()


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(value) for value in code.co_consts if isinstance(value, CodeType))
    return set(code.co_names).union(*inner)
