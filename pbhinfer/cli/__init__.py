"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from pbhinfer.base.version import __version__
from pbhinfer.cli import abundance, emulators, limits, report, runs
from pbhinfer.cli.console import command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pbhinfer {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Primordial black holes from a curvature power spectrum, by the peaks theory of arXiv:2501.00295.

    Wavenumbers are in 1/Mpc and masses in solar masses. Exit status: 2 for a mistake in the input, and 3
    for a chain that did not converge or an emulator that missed its accuracy. The options for reading
    a file may follow its name, as in --gw-limit waves.txt,column=3,quantity=omega.

    \b
    Example:
      pbhinfer sample --constraint HSC.txt --out hsc
    """


for function in (
    runs.sample,
    abundance.abundance,
    abundance.amplitude,
    runs.exclude,
    runs.scan,
    report.report,
    limits.constraints,
    emulators.train,
    emulators.validate,
    report.paper,
    limits.fetch,
):
    app.command()(command(function))


def main() -> None:
    os.environ["MPLBACKEND"] = "agg"  # figures go to files, and must not need a screen
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # no file is changed in place, so none needs one
    # Python would spend a second of a short command on searching the libraries' objects for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="pbhinfer")
    finally:
        if started := sys.modules.get("pbhinfer.io.workers"):  # or Python would wait for each to wind down
            started.end_workers()
