"""What every figure shares. Each is drawn at the width of a journal's column, so it needs no scaling."""

from collections.abc import Callable, Sequence
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, SOLAR_MASS_G
from pbhinfer.io.files import atomic, check_writable
from pbhinfer.io.text import one_line
from pbhinfer.spectra.families.parameter import Parameter

# The palette of Okabe and Ito, which survives the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
FORMATS = (".png", ".pdf", ".svg")
COLUMN, PAGE = 3.4, 7.0  # inches
SMALL = 6.5  # points
MASS = r"$M\ [M_\odot]$"
MASS_FUNCTION = r"$f(M) = \mathrm{d}f_\mathrm{PBH}/\mathrm{d}\ln M$"
AMPLITUDE = r"$\mathcal{A}_\mathcal{R}$"
WAVES = r"$h^2\,\Omega_\mathrm{GW}$ today"
MOCK = "Forecast from mock data"
_RAISED = str.maketrans("-0123456789", "\u207b\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079")
_SETTINGS: Any = {"font.size": 8, "axes.linewidth": 0.6, "text.usetex": False, "pdf.fonttype": 42}

P = ParamSpec("P")
T = TypeVar("T")


def styled(function: Callable[P, T]) -> Callable[P, T]:
    """Draw with a journal's font sizes, and leave the user's own settings as they were."""

    @wraps(function)
    def draw(*arguments: P.args, **options: P.kwargs) -> T:
        with mpl.rc_context(_SETTINGS):
            return function(*arguments, **options)

    return draw


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__(figsize=(width, height), **options)
        FigureCanvasAgg(self)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := BytesIO(), format="png", dpi=150)
        return buffer.getvalue()


def ticked(ax: Axes) -> Axes:
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=7.5, width=0.5)
    return ax


def panels(columns: int = 1, width: float = COLUMN, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Laid out by matplotlib, for figures whose labels need not be placed among the data."""
    figure = NotebookFigure(width, height, layout="constrained")
    return figure, [ticked(ax) for ax in figure.subplots(1, columns, squeeze=False)[0]]


def framed(
    columns: int = 1, *, axes_above: int = 1, given: Axes | Sequence[Axes] | None = None
) -> list[Axes]:
    """Panels with fixed margins, in inches, so that names can be placed in them before they are drawn.

    Args:
        given: The user's own, which are then used as they are.
    """
    if given is not None:
        own = list(np.ravel(np.array(given, dtype=object)))
        if len(own) != columns or not all(isinstance(ax, Axes) for ax in own):
            raise InputError(f"`ax` must be {columns} matplotlib axes for this figure, but it is {given!r}.")
        return own
    below, above, inner = 0.42, 0.06 + 0.36 * axes_above, 2.15
    width, height = COLUMN * columns, below + inner + above
    figure = NotebookFigure(width, height)
    size = (COLUMN - 0.7) / width, inner / height
    boxes = [((0.58 + COLUMN * n) / width, below / height, *size) for n in range(columns)]
    return [ticked(figure.add_axes(box)) for box in boxes]


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure


def mark_as_mock(ax: Axes) -> None:
    ax.plot([], [], " ", label=MOCK)


def with_legend(ax: Axes, columns: int = 2) -> Figure:
    """Below a figure of our own, and inside the user's axes."""
    if isinstance(figure := figure_of(ax), NotebookFigure):
        legend_below(figure, columns)
    elif entries := {text: handle for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)}:
        ax.legend([*entries.values()], [*entries], fontsize="x-small").set_zorder(7)
    return figure


def literal(text: str, longest: int = 32) -> str:
    """Users' text as a label: not parsed as mathematics, not hidden by a leading underscore, not endless."""
    text = " ".join(one_line(text).split())
    text = text if len(text) <= longest else text[: longest - 1] + "\u2026"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def label(parameter: Parameter, logarithm: bool = False) -> str:
    """For an axis, with the unit."""
    return parameter.label(logarithm) or ("log10 " if logarithm else "") + literal(parameter.name, 18)


def _tick(value: float, short: bool) -> str:
    """In plain characters, which are set far sooner than mathematics."""
    power = int(np.log10(value * 1.001) // 1)
    decade = "10" + str(power).translate(_RAISED)
    return (f"{value:g}" if -4 < power < 3 else f"{value / 10**power:.0f}\xd7{decade}") if short else decade


def _decades(axis: Any, low: float, high: float) -> None:
    """Few enough labels for a narrow figure, and minor ticks only where they can be told apart."""
    span = abs(np.log10(high / low))
    short = span < (1.3 if axis.axis_name == "x" else 2)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if short else LogLocator(numticks=7))
    axis.set_major_formatter(lambda value, _: _tick(value, short))
    axis.set_minor_locator(LogLocator(subs="auto") if span < 5 else NullLocator())
    axis.set_minor_formatter(NullFormatter())


def log_axes(ax: Axes, x: tuple[float, float], y: tuple[float, float], labels: tuple[str, str]) -> None:
    ax.set(xlim=x, ylim=y, xlabel=labels[0], ylabel=labels[1])
    ax.set(xscale="log", yscale="log")
    _decades(ax.xaxis, *x)
    _decades(ax.yaxis, *y)


def top_axis(ax: Axes, convert: Function, text: str, level: int = 0) -> None:
    """The horizontal axis again, above the plot and in another unit. `convert` is nearly a power law."""
    ends = np.log(ax.get_xlim())
    x = np.linspace(1.5 * ends[0] - 0.5 * ends[1], 1.5 * ends[1] - 0.5 * ends[0], 400)
    order = np.argsort(y := np.log(convert(np.exp(x))))

    def along(nodes: FloatArray, values: FloatArray) -> Callable[[ArrayLike], FloatArray]:
        return lambda at: np.exp(np.interp(np.log(np.maximum(at, 1e-300)), nodes, values))

    ax.tick_params(which="both", top=False)
    top = ax.secondary_xaxis(1 + 0.168 * level, functions=(along(x, y), along(y[order], x[order])))
    top.set_xlabel(text, labelpad=3)
    top.tick_params(which="both", direction="in", labelsize=7.5, width=0.5, pad=1.5)
    _decades(top.xaxis, *convert(np.exp(ends)))


def mass_axes(ax: Axes, x: tuple[float, float], y: tuple[float, float], text: str = MASS_FUNCTION) -> None:
    """Solar masses below, and grams above."""
    log_axes(ax, x, y, (MASS, text))
    top_axis(ax, lambda mass: mass * SOLAR_MASS_G, r"$M\ [\mathrm{g}]$")


def wave_axes(ax: Axes, x: tuple[float, float], y: tuple[float, float]) -> None:
    """Frequency below, and wavenumber above."""
    log_axes(ax, x, y, ("frequency [Hz]", WAVES))
    top_axis(ax, lambda f: f / HZ_PER_WAVENUMBER, r"$k\ [\mathrm{Mpc}^{-1}]$")


def wavenumber_axes(
    ax: Axes, x: tuple[float, float], y: tuple[float, float], labels: tuple[str, str], physics: Physics
) -> None:
    """With the frequency today and the horizon mass above."""
    log_axes(ax, x, y, labels)
    top_axis(ax, lambda k: k * HZ_PER_WAVENUMBER, "frequency today [Hz]")
    top_axis(ax, physics.horizon_mass, r"horizon mass $[M_\odot]$", level=1)


def legend_below(figure: Figure, columns: int = 2) -> None:
    """A framed figure grows to make room for it."""
    entries = {text: h for ax in figure.axes for h, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    options: Any = {"columnspacing": 1.0, "handlelength": 1.8, "labelspacing": 0.35, "borderaxespad": 0.1}
    options["loc"] = "outside lower center" if figure.get_layout_engine() else "lower center"
    if not entries:
        return
    for count in range(columns, 0, -1):
        legend = figure.legend(
            [*entries.values()], [*entries], ncols=count, frameon=False, fontsize=SMALL, **options
        )
        if (box := legend.get_window_extent()).width < figure.bbox.width or count == 1:
            break
        legend.remove()
    if not figure.get_layout_engine():
        old, more = figure.get_figheight(), box.height / figure.dpi
        figure.set_figheight(old + more)
        for ax in figure.axes:
            x, y, width, height = ax.get_position().bounds
            ax.set_position((x, (y * old + more) / (old + more), width, height * old / (old + more)))


def check_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}.")
    check_writable(path, overwrite)


@styled
def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=300 if figure.get_figwidth() < 5 else 200)
