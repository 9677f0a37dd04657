"""What every figure shares."""

from collections.abc import Sequence
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.units import SOLAR_MASS_G
from pbhinfer.io.files import atomic, check_writable
from pbhinfer.io.text import printable
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.spectra.parameter import Parameter

# The palette of Okabe and Ito, which survives the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
FORMATS = (".png", ".pdf", ".svg")
MOST_NAMED = 7
MASS = r"$M\ [M_\odot]$"
MASS_FUNCTION = r"$f(M) = \mathrm{d}f_\mathrm{PBH}/\mathrm{d}\ln M$"
UNITS = {"1/Mpc": r"\ [\mathrm{Mpc}^{-1}]", "M_sun": r"\ [M_\odot]"}
AMPLITUDE = r"$\mathcal{A}_\mathcal{R}$"


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


def panels(columns: int = 1, width: float = 6.4, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for ax in axes:
        ax.tick_params(which="both", direction="in", top=True, right=True)
    return figure, axes


def literal(text: str) -> str:
    """Users' text as a label: not parsed as mathematics, not hidden by a leading underscore, not endless."""
    text = " ".join(printable(text).split())
    text = text if len(text) <= 40 else text[:39] + "\u2026"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def label(parameter: Parameter, logarithm: bool = False) -> str:
    """For an axis, with the unit."""
    if not parameter.symbol:
        return "log10 " * logarithm + literal(parameter.name)
    return "$" + r"\log_{10} " * logarithm + parameter.symbol + UNITS.get(parameter.unit, "") + "$"


def top_axis(ax: Axes, factor: float, label: str) -> Any:
    """The horizontal axis again, above the plot and in another unit."""
    ax.tick_params(which="both", top=False)
    functions = lambda x: np.multiply(x, factor), lambda x: np.divide(x, factor)
    top = ax.secondary_xaxis("top", functions=functions)
    top.set_xlabel(label)
    top.tick_params(which="both", direction="in")
    return top


def mass_axis(ax: Axes, low: float, high: float) -> None:
    """Solar masses below, and grams above."""
    ax.set(xscale="log", yscale="log", xlim=(low, high), xlabel=MASS)
    top = top_axis(ax, SOLAR_MASS_G, r"$M\ [\mathrm{g}]$")
    for axis in (ax.xaxis, top.xaxis):
        axis.set_major_locator(LogLocator(numticks=8))
        axis.set_minor_formatter(NullFormatter())


def draw_limits(ax: Axes, limits: Sequence[Constraint]) -> None:
    """Shade what each limit excludes. The first few that are in view get a colour and a name."""
    (left, right), top = ax.get_xlim(), ax.get_ylim()[1]
    seen = [c for c in limits if c.mass[0] < right and c.mass[-1] > left and c.f_max.min() < top]
    named = seen if len(seen) <= MOST_NAMED else seen[: MOST_NAMED - 1]
    for limit, colour, dash in zip(named, cycle(COLOURS[1:]), cycle(DASHES), strict=False):
        ax.plot(limit.mass, limit.f_max, color=colour, ls=dash, lw=1.3, label=literal(limit.name))
        ax.fill_between(limit.mass, np.minimum(limit.f_max, top), top, color=colour, alpha=0.13, lw=0)
    for index, limit in enumerate(others := seen[len(named) :]):
        label = None if index else f"{len(others)} other limits"
        ax.plot(limit.mass, limit.f_max, color="0.65", lw=0.6, label=label, zorder=1)
        ax.fill_between(limit.mass, np.minimum(limit.f_max, top), top, color="0.5", alpha=0.05, lw=0)


def legend_below(figure: Figure, columns: int = 3) -> None:
    entries = {
        label: h for ax in figure.axes for h, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def check_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}.")
    check_writable(path, overwrite)


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=150)
