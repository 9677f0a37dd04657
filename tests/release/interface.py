"""The public interface as plain data. To record a release, run this file on it and keep its output."""

import inspect
import json
from functools import cached_property

import typer

import pbhinfer as pbh
from pbhinfer.cli import app

PLAIN = (bool, int, float, str, tuple, type(None))


def callables():
    """Every public function, class and method, by its dotted name."""
    for name in pbh.__all__:
        thing = getattr(pbh, name)
        if not callable(thing) or name in ("InputError", "PBHWarning"):
            continue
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


if __name__ == "__main__":
    sections = {"python": {name: arguments(thing) for name, thing in callables()}, "commands": commands()}
    blocks = [
        f' "{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in section.items()) + "\n }"
        for title, section in sections.items()
    ]
    lists = f' "names": {json.dumps(pbh.__all__)},\n "properties": {json.dumps(properties())},\n'
    print("{\n" + lists + ",\n".join(blocks) + "\n}")
