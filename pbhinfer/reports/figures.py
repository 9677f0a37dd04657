"""Writing the figures and the summary of finished runs."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from pbhinfer.base.parallel import completed
from pbhinfer.io.files import both_formats, write_text
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.sampler.figure_data import FigureData, by_theory
from pbhinfer.sampler.posterior import Posterior

BANDS = {"mass_functions": "mass", "spectrum": "spectrum", "waves": "waves"}  # what each figure needs
Runs = Sequence[tuple[str, Posterior, FigureData]]


def figure_paths(folder: Path) -> list[Path]:
    """Every figure that a run may have."""
    return both_formats(folder, "corner", *BANDS)


def run_files(folder: Path) -> list[Path]:
    return [folder / "posterior.nc", folder / "summary.txt", *figure_paths(folder)]


def write_summary(
    posterior: Posterior, folder: Path, pool: Executor | None = None, detectors: Sequence[Detector] = ()
) -> None:
    """The text and the figures that stand beside posterior.nc."""
    for path in run_files(folder)[1:]:  # they would describe the posterior that has just been replaced
        path.unlink(missing_ok=True)
    if posterior.converged:
        write_text(folder / "summary.txt", "\n".join([repr(posterior), *posterior.warnings, ""]), True)
        data = FigureData.kept_by(posterior) or FigureData({}, [], [])
        write_figures([("", posterior, data)], folder, True, pool, detectors)


def write_figures(
    runs: Runs,
    folder: Path,
    overwrite: bool,
    pool: Executor | None = None,
    detectors: Sequence[Detector] = (),
) -> list[Path]:
    """Write each figure that the runs have something for, as PNG and PDF, and return the paths.

    Args:
        pool: Processes on this machine to draw in.
    """
    drawn = [one for name, run, data in runs for one in by_theory(name if len(runs) > 1 else "", run, data)]
    if detectors:
        drawn = [(name, run, data.with_waves(run, detectors)) for name, run, data in drawn]
    names = [
        "corner",
        *(name for name, kind in BANDS.items() if any(data.has(kind) for *_, data in drawn)),
    ]
    for _ in completed(
        pool, partial(_write, runs, drawn, folder.absolute(), overwrite), dict(enumerate(names))
    ):
        pass
    return both_formats(folder, *names)


def _write(runs: Runs, drawn: Runs, folder: Path, overwrite: bool, name: str) -> None:
    from pbhinfer.plots import style
    from pbhinfer.plots.corner import plot_corner
    from pbhinfer.plots.draws import FIGURES

    with style.for_files():
        if name == "corner":
            figure = plot_corner(*(run for _, run, _ in runs), labels=[label for label, *_ in runs])
        else:
            figure = FIGURES[name](drawn)
    for path in both_formats(folder, name):
        style.save(figure, path, overwrite)
