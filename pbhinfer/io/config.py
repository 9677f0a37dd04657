"""What run files and recipes share: strict TOML, and the sections that both have."""

import difflib
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, create_model

from pbhinfer.base.errors import InputError
from pbhinfer.io.arguments import arguments_of
from pbhinfer.io.text import FilePath, expanded, read_text
from pbhinfer.io.user_code import load_function

T = TypeVar("T")


class Section(BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def section_of(*functions: Callable[..., object], **more: object) -> type[Section]:
    """Return the table whose keys are the functions' arguments. An argument `path` is the key `file`.

    Args:
        more: The type of each further key, which is optional. None leaves an argument out.
    """
    keys: dict[str, Any] = {}
    for name, argument in arguments_of(*functions).items():
        default = ... if argument.default is argument.empty else None
        keys["file" if name == "path" else name] = (_in_toml(argument.annotation), default)
    keys |= {name: (kind, None) for name, kind in more.items()}
    return create_model("Section", __base__=Section, **{name: key for name, key in keys.items() if key[0]})


def _in_toml(annotation: object) -> object:
    """A path is text there. Whatever is no plain value is left to the function to check."""
    if annotation in (FilePath, FilePath | None):
        return str
    members = get_args(annotation) or [annotation]
    return annotation if set(members) <= {bool, int, float, str, list[str], type(None)} else object


def called_with(function: Callable[..., T], entry: Mapping[str, object], folder: Path) -> T:
    """Call a function with the keys of its `section_of`. Paths are relative to `folder`."""
    arguments = arguments_of(function)
    options = {"path" if key == "file" else key: value for key, value in entry.items()}
    for name, value in options.items():
        if arguments[name].annotation in (FilePath, FilePath | None):
            options[name] = expanded(str(value), folder)
    return function(**options)


def one_or_more(section: type[Section]) -> object:
    """Return the type of a table that may be written as [section] or repeated as [[section]]."""
    listed = GenericAlias(list, section)
    return Annotated[listed, BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)]


def read_toml(path: FilePath, schema: type[Section]) -> dict[str, Any]:
    """Return the keys that a file gives, checked against a schema."""
    text, _ = read_text(path)
    try:
        return schema.model_validate(tomllib.loads(text.replace("\xa0", " "))).model_dump(exclude_unset=True)
    except tomllib.TOMLDecodeError as error:
        cure = " Write paths with / or in single quotes." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{cure}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_describe(error.errors()[0], schema)}") from None


def _describe(error: Any, schema: type[Section]) -> str:
    parts = [part for part in error["loc"] if part not in ("int", "str", "float")]  # a union's members
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
    if isinstance(error["input"], str) and error["type"] in ("float_type", "int_type", "bool_type"):
        return f"{where} is the text {error['input']!r}. {error['msg']}, without quotes."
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


def with_files(physics: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """[physics] with its table's path relative to `folder`, and its function loaded."""
    physics = dict(physics)
    match physics.get("threshold_table"):
        case str(path):
            physics["threshold_table"] = expanded(path, folder)
        case {"table": str(path), **reading}:
            physics["threshold_table"] = {"table": expanded(path, folder), **reading}
    match physics.get("local_map"):
        case str(reference) | {"python": str(reference)}:
            physics["local_map"] = load_function(reference, folder).function
    return physics


@contextmanager
def naming(path: FilePath | None) -> Iterator[None]:
    """Say which file a mistake comes from."""
    try:
        yield
    except InputError as error:
        if path is None:
            raise
        raise error._within(path) from None
