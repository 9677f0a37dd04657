"""Writing the figures and the summary of finished runs."""

from collections.abc import Sequence
from pathlib import Path

from pbhinfer.io.files import both_formats, write_text
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.posterior import Posterior


def figure_paths(folder: Path) -> list[Path]:
    """Every figure that a run may have."""
    return both_formats(folder, "corner", "mass_functions", "spectrum", "waves")


def run_files(folder: Path) -> list[Path]:
    return [folder / "posterior.nc", folder / "summary.txt", *figure_paths(folder)]


def write_summary(posterior: Posterior, folder: Path) -> None:
    """The text and the figures that stand beside posterior.nc."""
    for path in run_files(folder)[1:]:  # they would describe the posterior that has just been replaced
        path.unlink(missing_ok=True)
    if posterior.converged:
        write_text(folder / "summary.txt", "\n".join([repr(posterior), *posterior.warnings, ""]), True)
        data = FigureData.kept_by(posterior) or FigureData({}, [], [])
        write_figures([("", posterior, data)], folder, overwrite=True)


def write_figures(
    runs: Sequence[tuple[str, Posterior, FigureData]], folder: Path, overwrite: bool
) -> list[Path]:
    """Each that the runs have something for, as PNG and PDF."""
    from pbhinfer.plots import style
    from pbhinfer.plots.bands import FIGURES
    from pbhinfer.plots.corner import plot_corner

    figures = {"corner": plot_corner(*(run for _, run, _ in runs), labels=[name for name, *_ in runs])}
    named = runs if len(runs) > 1 else [("", *run[1:]) for run in runs]
    for name, (kind, draw) in FIGURES.items():
        if any(kind in figure_data.bands for *_, figure_data in runs):
            figures[name] = draw(named)
    for path in (files := both_formats(folder, *figures)):
        style.save(figures[path.stem], path, overwrite)
    return files
