"""`pbhinfer constraints`, and the limits that other commands name."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pbhinfer.base.errors import InputError
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, naming_flags

if TYPE_CHECKING:
    from pbhinfer.observations.limits.constraint import Constraint
    from pbhinfer.observations.terms import UpperLimit


def read_limits(
    files: Iterable[Path] | None, options: opt.Reading, confidence: float = 0.95
) -> list["Constraint"]:
    from pbhinfer.observations.limits.constraint import Constraint
    from pbhinfer.observations.limits.sets import read_pbhbounds

    reading: dict[str, Any] = vars(options) | {"confidence": confidence}
    pbhbounds = reading.pop("pbhbounds")
    flags = {name: opt.flag(name) for name in reading if name != "confidence"}
    if not files and (unused := [flag for name, flag in flags.items() if reading[name] is not None]):
        raise InputError(f"{unused[0]} applies to files named with --constraint, and there are none.")
    if not files and reading["confidence"] != 0.95:
        raise InputError("--confidence applies to files named with --constraint, and there are none.")
    with naming_flags(flags):
        limits = [Constraint.read(path, **reading) for path in files or ()]
    return limits + (read_pbhbounds(pbhbounds) if pbhbounds else [])


def read_signals(options: opt.Signals) -> list["UpperLimit"]:
    from pbhinfer.observations.distortion import MuDistortionLimit
    from pbhinfer.observations.merger_limit import MergerRateLimit
    from pbhinfer.observations.waves.limit import GravitationalWaveLimit

    limits: list[UpperLimit] = []
    names = ("column", "frequency_unit", "mass_unit", "quantity")
    with naming_flags(dict.fromkeys(names, "a header row that labels the columns, or a run file")):
        limits += [GravitationalWaveLimit.read(path) for path in options.gw_limit or ()]
        limits += [MergerRateLimit.read(path) for path in options.merger_limit or ()]
    return limits + ([] if options.mu_max is None else [MuDistortionLimit(mu_max=options.mu_max)])


def constraints(
    *,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Tables of mass and f_max.", show_default=False)
    ] = None,
    reading: opt.Reading,
    confidence: opt.Confidence = 0.95,
) -> Report:
    """Show how each limit file is read. Masses are printed in solar masses.

    With no file, it shows the rough starter limits.

    \b
    Example:
      pbhinfer constraints HSC.txt mine.csv
    """
    from pbhinfer.observations.limits.sets import starter_limits

    limits = read_limits(files, reading, confidence)
    data, lines = [], []
    for limit in limits or starter_limits():
        data.append({**limit.settings(), "mass": limit.mass, "f_max": limit.f_max})
        tightest = limit.f_max.argmin()
        lines += [
            f"{limit.name}: {limit.mass[0]:.4g} to {limit.mass[-1]:.4g} M_sun; tightest is f_max = "
            f"{limit.f_max[tightest]:.4g} at {limit.mass[tightest]:.4g} M_sun",
            *(f"  {note}" for note in limit.notes),
            f"  {limit.likelihood} at {100 * limit.confidence:g}%"
            + (f", grouped as {limit.group}" if limit.group else ""),
        ]
    return Report({"constraints": data}, "\n".join(lines))
