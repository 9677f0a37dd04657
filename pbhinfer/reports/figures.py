"""Writing the figures of finished runs."""

from collections.abc import Sequence
from pathlib import Path

from pbhinfer.io.files import both_formats
from pbhinfer.plots import style
from pbhinfer.plots.bands import FIGURES
from pbhinfer.plots.corner import plot_corner
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.posterior import Posterior


def write_figures(
    runs: Sequence[tuple[str, Posterior, FigureData]], folder: Path, overwrite: bool
) -> list[Path]:
    """Each that the runs have something for, as PNG and PDF."""
    figures = {"corner": plot_corner(*(run for _, run, _ in runs), labels=[name for name, *_ in runs])}
    named = runs if len(runs) > 1 else [("", *run[1:]) for run in runs]
    for name, (kind, draw) in FIGURES.items():
        if any(kind in figure_data.bands for *_, figure_data in runs):
            figures[name] = draw(named)
    for path in (files := both_formats(folder, *figures)):
        style.save(figures[path.stem], path, overwrite)
    return files
