"""From options to a family, the values of its parameters, and a model."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pbhinfer as pbh
from pbhinfer.base.errors import InputError, finite
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import naming_flags
from pbhinfer.cli.file_options import read_with_options, split_options
from pbhinfer.cosmology.crossover import read_thresholds
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.config import with_files
from pbhinfer.io.text import expanded
from pbhinfer.models.methods import solver_for
from pbhinfer.models.protocol import Model
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.choice import family_from_config
from pbhinfer.spectra.families.family import Family, Rescaled
from pbhinfer.windows.window import BUILT_IN, Window, as_window

# The arguments of `Tabulated.read`, and the options that stand for them.
TABLE_OPTIONS = {
    "column": "spectrum_column",
    "x_column": "k_column",
    "k_unit": "k_unit",
    "quantity": "spectrum_quantity",
}


def reading_from(options: opt.Family) -> dict[str, str]:
    """The options for reading a table of k and P that are given."""
    return {
        name: value for name, field in TABLE_OPTIONS.items() if (value := getattr(options, field)) is not None
    }


def naming_table_flags() -> AbstractContextManager[None]:
    return naming_flags({name: opt.flag(field) for name, field in TABLE_OPTIONS.items()})


def family_from(options: opt.Family, names: Iterable[str] = ()) -> Family | None:
    """Return the family that the options name, or None if they name none."""
    reading = reading_from(options)
    if reading and options.spectrum is None and options.tables is None:
        raise InputError(f"{opt.flag(TABLE_OPTIONS[next(iter(reading))])} needs --spectrum FILE.")
    if (
        len(
            given := [name for name in ("family", "spectrum", "tables") if getattr(options, name) is not None]
        )
        > 1
    ):
        raise InputError(
            f"{opt.flag(given[0])} and {opt.flag(given[1])} each give the spectrum. Leave one out."
        )
    with naming_table_flags():
        if options.tables is not None:
            return read_with_options(pbh.Tables.read, options.tables, shared=reading)
        if options.spectrum is not None:
            name = Path(split_options(options.spectrum)[0]).name
            return Rescaled(read_with_options(pbh.Tabulated.read, options.spectrum, shared=reading), name)
        if options.family is not None:
            section = {
                "python" if ":" in options.family or ".py" in options.family else "family": options.family
            }
            return family_from_config(section, Path()).accepting(names)
    return None


def all_values(settings: Iterable[str] | None, **flags: float | list[float] | None) -> dict[str, list[float]]:
    """The values of each parameter, from --set and from the flags that stand for one."""
    given = {name: value for name, value in flags.items() if value is not None and value != []}
    found = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
    flagged = set(found)
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"--set {setting}: give a name and a number, as in --set rise=4.") from None
        if name in flagged:
            raise InputError(f"{name} is given by both {opt.flag(name)} and --set. Leave one out.")
        found.setdefault(name, []).append(finite(f"--set {name}", value))
    return found


def single_values(settings: Iterable[str] | None, **flags: float | None) -> dict[str, float]:
    found = all_values(settings, **flags)
    if twice := [name for name, values in found.items() if len(values) > 1]:
        raise InputError(f"--set gives {twice[0]} more than one value.")
    return {name: values[0] for name, values in found.items()}


def window_from(text: str) -> Window:
    name = split_options(text)[0]
    is_file = name.lower() not in BUILT_IN and (Path(name).suffix or expanded(name).exists())
    return read_with_options(Window.read, text) if is_file else as_window(text)


def physics_from(options: opt.Physics) -> dict[str, Any]:
    """The fields that are given."""
    physics = {
        name: value for name, value in vars(options).items() if value is not None and value is not False
    }
    if physics.get("g_star", "standard-model") != "standard-model":
        try:
            physics["g_star"] = float(physics["g_star"])
        except ValueError:
            raise InputError(
                f"--g-star is {physics['g_star']!r}. Give a number, or standard-model."
            ) from None
    if "threshold_table" in physics:
        physics["threshold_table"] = read_with_options(read_thresholds, physics["threshold_table"])
    return with_files(physics, Path())


def each_theory(options: opt.Method) -> list[opt.Method]:
    """Return the options for each method with each window. Beside several, an emulator is a theory too."""
    from pbhinfer.analyses.theories import takes

    methods, windows = (list(dict.fromkeys(given or ())) for given in (options.method, options.window))
    if len(methods) < 2 and len(windows) < 2:
        return [replace(options, method=methods or None, window=windows or None)]
    methods = methods or ["peaks"]
    for key in ("window", "threshold", "xi"):
        users = [method for method in methods if takes(method, key)]
        if getattr(options, key) is not None and (not users or (key == "threshold" and len(users) > 1)):
            raise InputError(
                f"{opt.flag(key)} belongs to {'several' if users else 'none'} of these methods. Leave it out."
            )
    found = []
    for method in methods:
        own: dict[str, Any] = {key: None for key in ("threshold", "xi") if not takes(method, key)}
        listed = [[window] for window in windows] if windows and takes(method, "window") else [None]
        found += [replace(options, method=[method], window=one, emulator=None, **own) for one in listed]
    if options.emulator is not None:
        found.append(replace(options, method=None, window=None, threshold=None))
    return found


def model_from(options: opt.Method, physics: opt.Physics, family: Family | None) -> Model:
    """An exact solver, or an emulator, for the family or else for its own."""
    if options.emulator is not None:
        model: Model = pbh.Emulator.load(options.emulator)
        own_window = model.settings()["window"]
        own_method = model.settings()["method"]
        same: dict[str, list[object]] = {
            "window": [[own_window], [own_window.capitalize()]],
            "method": [["peaks"], [own_method]],
        }
        same |= {name: [value] for name, value in model.physics.settings().items()}
        own = {n: v for n, v in physics_from(physics).items() if n in model.ranges and n in OWN_PARAMETERS}
        model = model.changed(**own)
        for name, value in (asdict(options) | physics_from(physics)).items():
            if name not in ("xi", "emulator", *own) and value not in (None, *same.get(name, ())):
                raise InputError(
                    f"An emulator has its own settings, so {opt.flag(name)} does not go with --emulator."
                )
    else:
        window = window_from(options.window[0]) if options.window else None
        chosen = {name: getattr(options, name) for name in ("xi", "threshold", "resolution")}
        (method,) = options.method or ["peaks"]
        model = solver_for(method, window=window, physics=Physics(**physics_from(physics)), **chosen)
    return model.for_family(family) if family else model
