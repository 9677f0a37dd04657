"""The main figures of Pi et al., recomputed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.errors import silenced
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.models.methods import solver_for
from pbhinfer.models.solver import Solver
from pbhinfer.plots import style
from pbhinfer.plots.legends import legend_below
from pbhinfer.reports.paper_tables import WIDTHS, recompute
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.windows.window import BUILT_IN

NAMES = ("abundance", "mass_functions", "windows", "methods")
Curves = dict[str, tuple[Solver, float]]  # by label: the method and Delta


def _line(index: int) -> dict[str, object]:
    return {"color": style.COLOURS[index], "ls": style.DASHES[index % 4], "lw": 1.1}


def _abundances(ax: Axes, curves: Curves) -> None:
    amplitudes = np.geomspace(2e-3, 1, 70)
    for index, (label, (solver, delta)) in enumerate(curves.items()):
        result = solver.predict(amplitude=amplitudes, delta=delta, k_star=K_REFERENCE)
        ax.semilogx(amplitudes, result.log10_f_tot, label=label, **_line(index))
    ax.axhline(0, color="0.7", lw=0.8, zorder=0)
    ax.set(xlim=amplitudes[[0, -1]], xlabel=style.AMPLITUDE)
    ax.set(ylim=(-20, 17), ylabel=r"$\log_{10} f_\mathrm{tot}$")


def _mass_functions(ax: Axes, curves: Curves) -> None:
    ratio = np.geomspace(3e-3, 30, 600)
    for index, (label, (solver, delta)) in enumerate(curves.items()):
        spectrum = LogNormal(0.01, delta, K_REFERENCE)
        result = solver.solve(spectrum.with_amplitude(solver.amplitude_for(spectrum)))
        f = np.maximum(result.mass_function(ratio * result.horizon_mass), 1e-300)
        ax.loglog(ratio, f, label=label, **_line(index))
    ax.set(xlim=ratio[[0, -1]], ylim=(1e-5, 3), xlabel=r"$M / M_{k_*}$")
    ax.set_ylabel(r"$f(M)$ at $f_\mathrm{tot} = 1$")


def reproduce_paper(out: FilePath | None = None, *, overwrite: bool = False) -> dict[str, list[Any]]:
    """Recompute the tables of arXiv:2501.00295, and draw its main figures into the folder `out`.

    Returns:
        The rows of `abundances`, `thresholds` and `xi`, and the `files`. Columns that start with paper_ hold
        the printed numbers. Peak masses are in units of the horizon mass.
    """
    files = [] if out is None else [expanded(out) / f"{name}.png" for name in NAMES]
    for path in files:
        style.check_figure_path(path, overwrite)
    with silenced(), style.for_files():  # the paper runs each method past its range on purpose
        tables = recompute()
        drawn = figures() if files else {}
    for path in files:
        style.save(drawn[path.stem], path, overwrite)
    return {**tables, "files": files}


@style.styled
def figures() -> dict[str, Figure]:
    """Return the figures by file name. All are for k_* = 1.56e13 / Mpc."""
    bare: Curves = {r"peaks-bare, $\Delta = 0$": (solver_for("peaks-bare"), 0.0)}
    widths = {rf"$\Delta = {delta:g}$": (solver_for("peaks"), delta) for delta in WIDTHS} | bare
    result = {}
    for name, draw in (("abundance", _abundances), ("mass_functions", _mass_functions)):
        result[name], (ax,) = style.panels(height=3.2)
        draw(ax, widths)
        legend_below(result[name], 3)

    result["windows"], axes = style.panels(3, style.PAGE, 2.5)
    x = np.geomspace(0.1, 12, 800)
    for index, (name, window) in enumerate(BUILT_IN.items()):
        axes[0].loglog(x, np.maximum(x**4 * window(x) ** 2, 1e-300), label=name, **_line(index))
    axes[0].set(xlim=x[[0, -1]], ylim=(1e-3, 30), xlabel=r"$k R_s$", ylabel=r"$(k R_s)^4\,W^2(k R_s)$")
    windows = {name: (solver_for("peaks", window=name), 0.0) for name in BUILT_IN} | bare
    _abundances(axes[1], windows)
    _mass_functions(axes[2], windows)
    legend_below(result["windows"], 4)

    result["methods"], axes = style.panels(3, style.PAGE, 2.5)
    for ax, delta in zip(axes, (0.0, 0.4, 1.0), strict=True):
        methods = ["peaks", "peaks-hpl", "ps-delta", "ps-compaction", *([] if delta else ["peaks-bare"])]
        _abundances(ax, {method: (solver_for(method), delta) for method in methods})
        ax.set_title(rf"$\Delta = {delta:g}$")
    legend_below(result["methods"], 5)
    return result
