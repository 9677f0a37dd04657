"""What run files and recipes share: strict TOML, and the sections that both have."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from pbhinfer.base.errors import InputError
from pbhinfer.io.text import FilePath, expanded, read_text
from pbhinfer.io.user_code import load_function


class Section(BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class PhysicsSection(Section):
    mass_coefficient: float | None = None
    critical_exponent: float | None = None
    compaction_threshold: float | None = None
    omega_dm_h2: float | None = None
    g_star: Any = None
    qcd: bool | None = None
    threshold_table: Any = None
    f_nl: float | None = None
    g_nl: float | None = None
    log_map: float | None = None
    local_map: Any = None
    threshold_rule: str | None = None


class SpectrumSection(Section):
    family: str | None = None
    table: str | None = None
    column: int | str | None = None
    x_column: int | str | None = None
    k_unit: str | float | None = None
    quantity: str | None = None
    python: str | None = None


class AccuracySection(Section):
    median_error: float | None = None
    p95_error: float | None = None
    max_error: float | None = None
    max_shapes: int | None = None
    validation_points: int | None = None


S = TypeVar("S", bound=Section)


def read_toml(path: FilePath, schema: type[S]) -> S:
    text, _ = read_text(path)
    try:
        return schema.model_validate(tomllib.loads(text.replace("\xa0", " ")))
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
