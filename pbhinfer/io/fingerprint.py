"""The one fingerprint, which says whether a user's code or data has changed.

It has three parts: the instructions of every function of theirs that the code can reach, the constants and
data files that those can see, and the values that the code gives at some probes.
"""

import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from pbhinfer.base.records import FingerprintRecord
from pbhinfer.io.neighbours import is_installed

DEPTH = 8  # of containers and objects within one another
LARGEST_FILE = 10**8  # bytes; a larger one is known by its size and date
SAME_VALUES = 1e-8  # relative; machines round differently
PYTHON = sys.implementation.cache_tag  # instructions can be compared only within one version
_PACKAGE = Path(__file__).parent.parent


@dataclass(frozen=True)
class Fingerprint:
    """What a user's code is made of, and what it returns, so that a change of either is noticed.

    Attributes:
        constants: A hash of each, by its name. Whatever a call changes, such as a counter, is no constant.
    """

    code: str
    constants: dict[str, str]
    values: list[float] = field(default_factory=list)
    python: str = PYTHON

    @classmethod
    def of(cls, thing: object, probe: Callable[[], Iterable[float]] = list) -> "Fingerprint":
        """Return the fingerprint of any callable. `probe` calls it, and returns some of its values."""
        before = _Survey(thing)
        values = [float(value) for value in probe()]
        after = _Survey(thing)
        constants = {
            name: found for name, found in before.constants.items() if after.constants.get(name) == found
        }
        return cls(before.code.hexdigest(), constants, values)

    @classmethod
    def from_record(cls, record: FingerprintRecord) -> "Fingerprint":
        return cls(record["code"], record["constants"], record["values"], record["python"])

    def record(self) -> FingerprintRecord:
        return {"code": self.code, "constants": self.constants, "values": self.values, "python": self.python}

    def changed_constants(self, other: "Fingerprint") -> list[str]:
        return [name for name, found in self.constants.items() if other.constants.get(name, found) != found]

    def changes(self, other: "Fingerprint") -> list[str]:
        """What differs, in words. It is empty if nothing does."""
        found = self.changed_constants(other)
        if self.python == other.python and self.code != other.code:
            found.append("its code")
        if not (found or same_values(self.values, other.values)):
            found.append("its values")
        return found


def same_values(one: list[float], other: list[float]) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=SAME_VALUES, atol=0)


def _is_users(file: object) -> bool:
    return not (is_installed(file) or Path(str(file)).is_relative_to(_PACKAGE))


def _instructions(code: CodeType) -> bytes:
    """What a function does, without its file, its line numbers or its comments."""
    constants = []
    for value in code.co_consts:
        if isinstance(value, CodeType):
            constants.append(_instructions(value))
        else:  # a set's order changes from one process to the next
            constants.append(
                repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value).encode()
            )
    return b"\0".join([code.co_code, *constants, repr(code.co_names).encode()])


def _names_and_texts(code: CodeType) -> tuple[set[str], set[str]]:
    """The names that some code uses, and the text in it."""
    names = set(code.co_names)
    texts = {value for value in code.co_consts if isinstance(value, str)}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            more_names, more_texts = _names_and_texts(inner)
            names = names | more_names
            texts = texts | more_texts
    return names, texts


def _file_hash(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        if path.is_file():
            about = path.stat()
            if about.st_size > LARGEST_FILE:
                return f"{about.st_size} bytes at {about.st_mtime_ns}"
            return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    return None


def _state(thing: object) -> dict[str, object]:
    """An object's attributes. Some, such as scipy's splines, keep them in slots."""
    state = dict(getattr(thing, "__dict__", {}))
    for owner in type(thing).__mro__:
        for name, slot in vars(owner).items() if "__slots__" in vars(owner) else ():
            if inspect.ismemberdescriptor(slot):
                with suppress(AttributeError):  # a slot that has no value yet
                    state[name] = slot.__get__(thing)
    return state


class _Survey:
    """A walk from a callable through all of the user's code and data that it can reach."""

    def __init__(self, thing: object) -> None:
        self.code = hashlib.sha256()
        self.constants = dict[str, str]()
        self._seen = dict[int, object]()
        self._folders = [Path()]
        self._sources: set[Path] = set()  # of the code itself, which `__file__` names
        self._note(getattr(thing, "__name__", type(thing).__name__), thing)

    def _note(self, name: str, value: object) -> None:
        """Keep the hash of what a name stands for. Two functions may each have a constant of one name."""
        if (content := self._content(name, value, DEPTH)) is not None:
            both = repr([self.constants.get(name), content])
            self.constants[name] = hashlib.sha256(both.encode()).hexdigest()[:16]

    def _content(self, name: str, value: object, depth: int) -> object:
        """A value as plain data. Code and the user's own objects are noted apart, and give None."""
        if value is None or isinstance(value, bool | int | float | complex | bytes | range | np.generic):
            return repr(value)
        if isinstance(value, str | os.PathLike):
            return self._text(os.fspath(value))
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if not depth or id(value) in self._seen or isinstance(value, logging.Logger):
            return None
        self._seen[id(value)] = value  # which keeps its address from being used again
        if isinstance(value, Mapping):
            return self._mapping(name, value, depth)
        if isinstance(value, Set):
            return sorted(repr(self._content(name, item, depth - 1)) for item in value)
        if isinstance(value, list | tuple | np.ndarray):
            items = value.ravel() if isinstance(value, np.ndarray) else value
            return [self._content(name, item, depth - 1) for item in items]
        if inspect.isfunction(value) or inspect.isclass(value) or inspect.ismodule(value):
            self._code(value)
            return None
        return self._object(name, value, depth)

    def _mapping(self, name: str, value: Mapping[object, object], depth: int) -> object:
        """Describe a dictionary. Each named entry counts alone, since code may write to the others."""
        if depth == DEPTH and all(isinstance(key, str) for key in value):
            self._note(f"the keys of {name}", repr(sorted(value, key=str)).encode())
            for key in sorted(value, key=str):
                if (content := self._content(name, value[key], depth - 1)) is not None:
                    self._note(f"{name}[{key!r}]", repr(content).encode())
            return None
        return [(repr(key), self._content(name, value[key], depth - 1)) for key in sorted(value, key=repr)]

    def _text(self, text: str | bytes) -> object:
        """Describe a string, which may be a path.

        A file counts by its content. A folder is where to look for the files that the code names. Any other
        whole path may be a new scratch folder in each run.
        """
        path = Path(os.fsdecode(text))
        if path.is_absolute() and os.path.isdir(path) and path not in self._folders:  # noqa: PTH112
            self._folders.append(path)
        within = path.relative_to(path.anchor)  # as in f"{folder}/data.txt"
        places = dict.fromkeys([path, *(folder / within for folder in self._folders)])
        files = {_file_hash(place) for place in places if place not in self._sources} - {None}
        if files:
            return sorted(map(str, files))
        return None if path.is_absolute() else text

    def _code(self, thing: FunctionType | type | ModuleType) -> None:
        if inspect.isfunction(thing):
            self._function(thing)
        elif inspect.isclass(thing):
            for owner in thing.__mro__:
                module = sys.modules.get(owner.__module__)
                if (
                    owner.__module__ == "__main__"
                    or not module
                    or _is_users(getattr(module, "__file__", None))
                ):
                    self._members(owner.__name__, vars(owner))
        elif _is_users(getattr(thing, "__file__", None)):
            self._members(thing.__name__, vars(thing))

    def _members(self, owner: str, members: Mapping[str, object]) -> None:
        for name, value in sorted(members.items(), key=lambda item: item[0]):
            if inspect.isfunction(value) or not name.startswith(("__", "_abc_")):
                self._note(f"{owner}.{name}", value)

    def _function(self, function: FunctionType) -> None:
        """A library's own function, such as a decorator's, is followed only to what it wraps."""
        code = function.__code__
        cells = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                cells[name] = cell.cell_contents
        if not _is_users(code.co_filename):
            for inner in filter(callable, [getattr(function, "__wrapped__", None), *cells.values()]):
                self._note(function.__name__, inner)
            return

        self.code.update(_instructions(code))
        self._sources |= {Path(code.co_filename), Path(code.co_filename).resolve()}
        if (folder := Path(code.co_filename).parent) not in self._folders:
            self._folders.append(folder)
        names, texts = _names_and_texts(code)
        seen = {name: function.__globals__[name] for name in names if name in function.__globals__} | cells
        seen |= {name: sys.modules[name] for name in names - seen.keys() if name in sys.modules}
        for name in sorted(seen):
            self._note(name, seen[name])
        if function.__defaults__ or function.__kwdefaults__:
            self._note(
                f"the defaults of {function.__name__}", [function.__defaults__, function.__kwdefaults__]
            )
        self._members(function.__name__, vars(function))
        for text in sorted(texts):
            if self._text(text) not in (text, None):
                self._note(f"the file {Path(text).name}", text)

    def _object(self, name: str, value: object, depth: int) -> object:
        if isinstance(value, partial):
            return self._content(name, [value.func, value.args, value.keywords], depth - 1)
        for inner in ("__func__", "__self__", "__wrapped__", "fget", "py_func", "pyfunc"):
            if inspect.getattr_static(value, inner, None) is not None:
                self._note(name, getattr(value, inner))
        kind = type(value)
        if kind.__module__.startswith("pbhinfer.") and hasattr(value, "settings"):
            return repr(value.settings())
        if callable(as_array := getattr(kind, "to_numpy", None)):  # a table of pandas or xarray
            return self._content(name, as_array(value), depth - 1)
        self._content(name, kind, depth - 1)
        state = _state(value)
        if depth == DEPTH:
            self._members(name, state)
            return None
        return self._content(name, state, depth - 1)
