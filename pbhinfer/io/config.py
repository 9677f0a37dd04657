"""What run files and recipes share: strict TOML, paths relative to the file, and users' Python functions."""

import difflib
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle
from pydantic import BaseModel, ConfigDict, ValidationError

from pbhinfer.base.errors import InputError
from pbhinfer.io.text import read_text


class Section(BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class PhysicsSection(Section):
    mass_coefficient: float | None = None
    critical_exponent: float | None = None
    compaction_threshold: float | None = None
    omega_dm_h2: float | None = None
    g_star: Any = None


S = TypeVar("S", bound=Section)


def read_toml(path: str | PathLike[str], schema: type[S]) -> S:
    text, _ = read_text(path)
    try:
        return schema.model_validate(tomllib.loads(text.replace("\xa0", " ")))
    except tomllib.TOMLDecodeError as error:
        cure = " Write paths with / or in single quotes." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{cure}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_describe(error.errors()[0], schema)}") from None


def _describe(error: Any, schema: type[Section]) -> str:
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])[1:]
    if error["type"] == "missing":
        return f"the key {where} is missing."
    if error["type"] != "extra_forbidden":
        return f"{where} is {error['input']!r}. {error['msg']}."
    for part in error["loc"][:-1]:
        if isinstance(part, str):
            annotation: Any = schema.model_fields[part].annotation
            while hasattr(annotation, "__args__"):  # look inside `list[...] | None`
                annotation = annotation.__args__[0]
            schema = annotation
    close = difflib.get_close_matches(str(error["loc"][-1]), schema.model_fields, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"unknown key {where}.{hint} The keys here are: {', '.join(schema.model_fields)}."


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Say which file a mistake comes from."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


@dataclass(frozen=True)
class UserFunction:
    """A function from a user's file, with the hash that shows whether the file has changed."""

    name: str
    function: Callable[..., Any]
    file_sha256: str

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def priors(self) -> dict[str, Any]:
        return getattr(self.function, "priors", {})

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, "file_sha256": self.file_sha256}


def load_function(reference: str, folder: Path) -> UserFunction:
    """The function that "file.py:name" refers to. This runs the file."""
    file, _, name = reference.rpartition(":")
    if not file:
        raise InputError(f'python = "{reference}" must name a file and a function, as in "mine.py:function".')
    path = folder / file
    source, sha256 = read_text(path)
    module = ModuleType(f"pbhinfer_user_{sha256[:12]}")
    module.__file__, namespace = str(path), vars(module)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), namespace)
    except Exception as error:
        raise InputError(f"{path} failed to run: {error!r}.") from error
    if not callable(namespace.get(name)):
        raise InputError(f"{path} defines no function {name!r}.")
    return UserFunction(name, namespace[name], sha256)
