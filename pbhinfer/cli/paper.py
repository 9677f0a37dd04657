"""`pbhinfer paper`."""

from pathlib import Path
from typing import Annotated

from pbhinfer.base.errors import silenced
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, table

FIGURES = ("abundance", "mass_functions", "windows", "methods")
TITLES = {
    "abundances": "Amplitude for f_tot = 1 at k_star = 1.56e13 / Mpc, and the peak mass in horizon masses",
    "thresholds": "The ps-delta threshold that gives f_tot = 1 at the amplitude of peaks theory",
    "xi": "Xi, calibrated on the monochromatic spectrum",
}


def paper(
    out: Annotated[Path, opt.option("Folder for the figures.", "DIR")] = Path("pbhinfer-paper"),
    overwrite: opt.Overwrite = False,
) -> Report:
    """Recompute the tables and main figures of arXiv:2501.00295.

    Columns that start with paper_ hold the printed numbers. Peak masses are in units of the horizon mass.

    \b
    Example:
      pbhinfer paper --out figures
    """
    from pbhinfer.plots import style
    from pbhinfer.reports.paper_figures import figures
    from pbhinfer.reports.paper_tables import recompute

    files = {name: out / f"{name}.png" for name in FIGURES}
    for path in files.values():
        style.check_figure_path(path, overwrite)
    with silenced():  # the paper runs each method past its range on purpose
        tables, drawn = recompute(), figures()
    for name, path in files.items():
        style.save(drawn[name], path, overwrite)
    text = "\n\n".join(f"{TITLES[name]}\n{table(rows)}" for name, rows in tables.items())
    return Report(
        {**tables, "files": list(map(str, files.values()))}, f"{text}\n\nWrote the figures to {out}."
    )
