"""Writing the figures of finished runs."""

from collections.abc import Sequence
from pathlib import Path

from pbhinfer.io.files import both_formats
from pbhinfer.plots import style
from pbhinfer.plots.bands import FIGURES
from pbhinfer.plots.corner import plot_corner
from pbhinfer.sampler.pictures import Pictures
from pbhinfer.sampler.posterior import Posterior


def write_figures(
    runs: Sequence[tuple[str, Posterior, Pictures]], folder: Path, overwrite: bool
) -> list[Path]:
    """Each that the runs have something for, as PNG and PDF."""
    figures = {"corner": plot_corner(*(run for _, run, _ in runs), labels=[name for name, *_ in runs])}
    named = runs if len(runs) > 1 else [("", *run[1:]) for run in runs]
    for name, (kind, draw) in FIGURES.items():
        if any(kind in pictures.bands for *_, pictures in runs):
            figures[name] = draw(named)
    for path in (files := both_formats(folder, *figures)):
        style.save(figures[path.stem], path, overwrite)
    return files
