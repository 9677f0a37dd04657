"""`pbhinfer train` and `pbhinfer validate`."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import pbhinfer as pbh
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import FELL_SHORT, Report, listing, working

UNITS = dict.fromkeys(("median_error", "p95_error", "max_error", "median_uncertainty"), "in log10 f_tot")


def train(
    *,
    recipe: Annotated[Path, typer.Argument(help="The window, and the box to cover.", metavar="RECIPE.toml")],
    out: Path = opt.option("The emulator's file. Its training set is written beside it.", "FILE", ...),
    where: opt.Workers,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Train an emulator for a window, physics or family of your own.

    Errors are in log10 f_tot. If it is interrupted, the same command goes on where it stopped.

    \b
    Example:
      pbhinfer train training/my-window.toml --out my-window.nc
    """
    from pbhinfer.training.training import training_set_path

    with working(where) as how:
        emulator = pbh.train(recipe, out, overwrite=overwrite, **how)
    files = [str(out), str(training_set_path(out))]
    data = {"window": emulator.window, "xi": emulator.xi}
    text = f"{listing(data | emulator.accuracy, UNITS)}\nWrote {' and '.join(files)}."
    data |= {"ranges": emulator.ranges, "accuracy": emulator.accuracy, "files": files}
    return Report(data, text, 0 if emulator.accuracy["met"] else FELL_SHORT)


def validate(
    *,
    emulator: Annotated[str, typer.Argument(help="A shipped one's name, or a file.", metavar="NAME_OR_FILE")],
    points: int = opt.option("Random points in its box.", "N", 500),
    seed: int = opt.option("Of those points.", "N", 0),
    plot: Path | None = opt.option(
        "Draw the residuals here.  [default: a new file, NAME-residuals.png]", "FILE"
    ),
    spectra: opt.Family,
    where: opt.Workers,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Measure an emulator on fresh exact solutions.

    Errors are in log10 f_tot, over the points with f_tot > 1e-30 at k_star = 1.56e13 / Mpc. An emulator of
    your own function or table needs that too: --family or --spectrum.

    \b
    Example:
      pbhinfer validate gaussian --points 200
    """
    from pbhinfer.cli.choices import family_from
    from pbhinfer.plots import style

    model = pbh.Emulator.load(emulator)
    if family := family_from(spectra, model.family.parameters):
        model = model.for_family(family)
    names = (Path(f"{Path(emulator).stem}-residuals{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    plot = plot or next(name for name in names if overwrite or not name.exists())
    style.check_figure_path(plot, overwrite)
    with working(where) as how:
        found = pbh.validate(model, points, seed=seed, **how)
    with style.for_files():
        style.save(pbh.plot_validation(found), plot, overwrite)
    data = {"window": model.window, "accuracy": found.accuracy, "files": [str(plot)]}
    text = f"{listing(found.accuracy, UNITS)}\nWrote {plot}."
    return Report(data, text, 0 if found.accuracy["met"] else FELL_SHORT)
