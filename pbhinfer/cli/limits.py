"""`pbhinfer constraints` and `pbhinfer fetch`, and the limits that other commands name."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

import pbhinfer as pbh
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.progress import progress_bar
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, announce, naming_flags
from pbhinfer.cli.file_options import read_with_options, split_options


def read_limits(
    files: Iterable[Path] | None, options: opt.Reading, confidence: float = 0.95
) -> list["pbh.Constraint"]:
    reading = dict(vars(options))
    pbhbounds = reading.pop("pbhbounds")
    flags = {name: opt.flag(name) for name in reading}
    if not files and (unused := [flag for name, flag in flags.items() if reading[name] is not None]):
        raise InputError(f"{unused[0]} applies to files named with --constraint, and there are none.")
    if not files and confidence != 0.95:
        raise InputError("--confidence applies to files named with --constraint, and there are none.")
    with naming_flags(flags):
        limits = [
            read_with_options(pbh.Constraint.read, path, reading | {"confidence": confidence})
            for path in files or ()
        ]
    return limits + (pbh.read_pbhbounds(pbhbounds) if pbhbounds else [])


def read_signals(options: opt.Signals) -> list["pbh.Term"]:
    terms: list[pbh.Term] = [
        *(read_with_options(pbh.GravitationalWaveLimit.read, path) for path in options.gw_limit or ()),
        *(read_with_options(pbh.MergerRateLimit.read, path) for path in options.merger_limit or ()),
        *(read_with_options(pbh.CrossCorrelation.read, path) for path in options.cross_correlation or ()),
    ]
    if options.n_eff_max is not None:
        terms.append(pbh.NEffLimit(delta_max=options.n_eff_max))
    return terms + ([] if options.mu_max is None else [pbh.MuDistortionLimit(mu_max=options.mu_max)])


def read_detectors(given: Iterable[str] | None) -> list["pbh.Detector"]:
    if not given:
        return []
    from pbhinfer.observations.detectors.detector import as_detectors
    from pbhinfer.observations.detectors.noise import TRIANGLES

    def one(text: str) -> "pbh.Detector":
        name = split_options(text)[0]
        if name.lower() in TRIANGLES or not (Path(name).suffix or Path(name).expanduser().exists()):
            return read_with_options(pbh.Detector, text)
        return read_with_options(pbh.Detector.read, text)

    detectors = as_detectors([*map(one, given)])
    announce(detectors)
    return detectors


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
    limits = read_limits(files, reading, confidence)
    data, lines = [], []
    for limit in limits or pbh.starter_limits():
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


def fetch(
    what: Annotated[str, typer.Argument(help="pbhbounds, which is all that there is.", metavar="pbhbounds")],
    folder: Annotated[Path, typer.Argument(help="Where to put it.", metavar="DIR")],
    base_url: Annotated[
        str | None,
        typer.Option(
            help="A mirror that holds LICENSE and bounds/.", metavar="URL", envvar="PBHINFER_PBHBOUNDS_URL"
        ),
    ] = None,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Download the curves of PBHbounds, at the commit that pbhinfer knows, and check each one's hash.

    \b
    Example:
      pbhinfer fetch pbhbounds PBHbounds
    """
    from pbhinfer.adapters.fetching import COMMIT

    one_of("collection", what, ["pbhbounds"], any_case=True)
    with progress_bar() as progress:
        files = pbh.fetch_pbhbounds(folder, base_url=base_url, overwrite=overwrite, progress=progress)
    text = (
        f"{folder} holds the {len(files)} files of PBHbounds at commit {COMMIT[:7]}. Use them with "
        f"--pbhbounds {folder}, and cite B. Kavanagh, DOI 10.5281/zenodo.3538999, and each limit's own paper."
    )
    return Report({"files": files}, text)
