"""The public interface as plain data. To record a release, run this file on it and keep its output."""

import dataclasses
import inspect
import json
import typing
from functools import cached_property

import pydantic
import typer

import pbhinfer as pbh
from pbhinfer.analyses.run_file import _RunFile
from pbhinfer.cli import app

PLAIN = (bool, int, float, str, tuple, type(None))


def callables():
    """Every public function, class and method, by its dotted name."""
    for name in pbh.__all__:
        thing = getattr(pbh, name)
        if not callable(thing) or name in ("InputError", "PBHWarning"):
            continue
        needed = [n for n, p in inspect.signature(thing).parameters.items() if p.default is p.empty]
        if not any(argument.startswith("_") for argument in needed):  # such a class is only ever returned
            yield name, thing
        if inspect.isclass(thing):
            for member, value in inspect.getmembers(thing, inspect.isroutine):
                ours = (getattr(value, "__module__", None) or "").startswith("pbhinfer")
                if callable(value) and ours and not member.startswith(("_", "build")):
                    yield f"{name}.{member}", value


def properties():
    """The dotted name of every public property."""
    classes = {name: thing for name in pbh.__all__ if inspect.isclass(thing := getattr(pbh, name))}
    return [
        f"{name}.{member}"
        for name, thing in classes.items()
        for member, value in inspect.getmembers(thing)
        if isinstance(value, property | cached_property) and member[0] != "_" and "Cobaya" not in name
    ]


def arguments(function):
    """Each argument's name, whether it may be given by position, and its default where that is plain."""
    found, by_position = [], True
    for name, parameter in inspect.signature(function).parameters.items():
        by_position &= not name.startswith("_")  # no program passes what follows a private argument that way
        if name.startswith("_") or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        entry = {"name": name, "positional": by_position and parameter.kind is not parameter.KEYWORD_ONLY}
        entry["required"] = parameter.default is parameter.empty
        found.append(entry | ({"default": parameter.default} if isinstance(parameter.default, PLAIN) else {}))
    return json.loads(json.dumps(found))


def commands():
    """For each command, its arguments and flags, and whether each is a switch or may be repeated."""
    return {
        name: {
            parameter.opts[0] if parameter.opts[0].startswith("-") else "argument": {
                "switch": bool(getattr(parameter, "is_flag", False)),
                "repeats": bool(parameter.multiple or parameter.nargs == -1),
                "required": parameter.required,
            }
            for parameter in command.params
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def attributes():
    """The dotted name of every public field of a dataclass."""
    classes = {name: thing for name in pbh.__all__ if dataclasses.is_dataclass(thing := getattr(pbh, name))}
    return [
        f"{name}.{item.name}"
        for name, thing in classes.items()
        for item in dataclasses.fields(thing)
        if item.name[0] != "_"
    ]


def _keys(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        return list(annotation.model_fields)
    return [key for inner in typing.get_args(annotation) for key in _keys(inner)]


def run_file_keys():
    """By section. It is empty where the keys are the user's own names."""
    return {name: _keys(section.annotation) for name, section in _RunFile.model_fields.items()}


if __name__ == "__main__":
    sections = {"python": {name: arguments(thing) for name, thing in callables()}, "commands": commands()}
    sections["run file"] = run_file_keys()
    blocks = [
        f' "{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in section.items()) + "\n }"
        for title, section in sections.items()
    ]
    lists = f' "names": {json.dumps(pbh.__all__)},\n "properties": {json.dumps(properties())},\n'
    lists += f' "attributes": {json.dumps(attributes())},\n'
    print("{\n" + lists + ",\n".join(blocks) + "\n}")
