"""From what a user names or passes, to a family."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.io.text import expanded
from pbhinfer.spectra.families.family import BuiltIn, Family, Rescaled
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated

FamilyLike = Family | Spectrum | str | Callable[..., object]


@cache
def built_in() -> dict[str, Family]:
    """The `FAMILY` of each module of `spectra`, by name."""
    names = (module.name for module in iter_modules([str(Path(__file__).parent.parent)]))
    modules = (vars(import_module(f"pbhinfer.spectra.{name}")) for name in names)
    return {module["FAMILY"].name: module["FAMILY"] for module in modules if "FAMILY" in module}


def as_family(thing: FamilyLike, names: Iterable[str] = ()) -> Family:
    """A family from its name, a spectrum class, a function or one spectrum.

    Args:
        names: The parameters of the spectrum that the user has given priors or ranges.
    """
    if isinstance(thing, Family):
        return thing
    if isinstance(thing, Spectrum):
        return Rescaled(thing)
    if isinstance(thing, str):
        return built_in()[one_of("family", thing, built_in(), any_case=True)]
    if not callable(thing):
        raise InputError(
            f"{thing!r} is not a family of spectra. Give a class such as BrokenPowerLaw, a function of the "
            "parameters, or one spectrum."
        )
    for family in built_in().values():
        if isinstance(family, BuiltIn) and family.kind is thing:
            return family
    return FromFunction(thing, names)


def family_from_config(section: Mapping[str, Any], folder: Path, names: Iterable[str] = ()) -> Family:
    """The [spectrum] of a run file or a recipe, without the keys that were left out."""
    from pbhinfer.io.user_code import load_function

    given = {name: value for name, value in section.items() if value is not None}
    if not given:
        return LOG_NORMAL
    if given.keys() == {"family"}:
        return as_family(given["family"])
    if given.keys() == {"python"}:
        return as_family(load_function(given["python"], folder).function, names)
    if given.keys() & {"family", "python", "table"} == {"table"}:
        path = expanded(given.pop("table"), folder)
        return Rescaled(Tabulated.read(path, **given), path.name)
    raise InputError(
        f'[spectrum] has {" and ".join(given)}. Give one of family = "NAME", python = "file.py:name" '
        'and table = "FILE"; only a table takes further keys.'
    )
