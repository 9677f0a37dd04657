"""What every figure shares. Each is drawn at the width of a journal's column, so it needs no scaling."""

import re
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import briefs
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
_EXPONENTS = "\xd7\u207b\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079"
_RAISED = str.maketrans("-0123456789", _EXPONENTS[1:])
_ALWAYS: Any = {"text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42, "ps.fonttype": 42}
_SIZES: Any = {
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": False,
}
_for_files = ContextVar("for_files", default=False)

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def _using(settings: Any) -> Iterator[None]:
    """Unlike `rc_context`, it keeps what a backend sets as it loads, which notebooks need."""
    before: Any = {name: mpl.rcParams[name] for name in settings}
    mpl.rcParams.update(settings)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def styled(function: Callable[P, T]) -> Callable[P, T]:
    """Draw with a journal's font sizes, unless in the user's own axes. Their settings stay as they were."""

    @wraps(function)
    def draw(*arguments: P.args, **options: P.kwargs) -> T:
        with _using(_ALWAYS if options.get("ax") is not None else _ALWAYS | _SIZES):
            return function(*arguments, **options)

    return draw


@contextmanager
def for_files() -> Iterator[None]:
    """Figures that are made within it are unknown to pyplot, so that no window opens for them."""
    token = _for_files.set(True)
    try:
        yield
    finally:
        _for_files.reset(token)


class PaperFigure(Figure):
    """However it is saved, it embeds TrueType fonts, since journals refuse those of Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _using(_ALWAYS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := BytesIO(), format="png", dpi=150)
        return buffer.getvalue()

    def _ipython_display_(self) -> None:
        """A notebook shows it as a cell's result, and then not again at the cell's end."""
        from IPython.display import display
        from matplotlib import pyplot

        display({"image/png": self._repr_png_(), "text/plain": repr(self)}, raw=True)
        if "inline" in mpl.get_backend():
            pyplot.close(self)


def new_figure(width: float, height: float, layout: Any = "none") -> Figure:
    if _for_files.get() or threading.current_thread() is not threading.main_thread():
        FigureCanvasAgg(figure := PaperFigure(figsize=(width, height), layout=layout))
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), FigureClass=PaperFigure, layout=layout)


def glyphs(text: str, otherwise: str) -> str:
    """The text if the user's font has all its characters. STIX and Computer Modern lack many."""
    font = get_font(findfont(FontProperties()))
    return text if all(font.get_char_index(ord(character)) for character in text) else otherwise


def ticked(ax: Axes) -> Axes:
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=7.5, width=0.5)
    return ax


def panels(columns: int = 1, width: float = COLUMN, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Laid out by matplotlib, for figures whose labels need not be placed among the data."""
    figure = new_figure(width, height, "constrained")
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
    figure = new_figure(width, height)
    size = (COLUMN - 0.7) / width, inner / height
    boxes = [((0.58 + COLUMN * n) / width, below / height, *size) for n in range(columns)]
    return [ticked(figure.add_axes(box)) for box in boxes]


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure


def mark_as_mock(ax: Axes) -> None:
    ax.plot([], [], " ", label=MOCK)


def with_legend(ax: Axes, columns: int = 2, more: Mapping[str, Any] | None = None) -> Figure:
    """Below a figure of our own, and inside the user's axes."""
    if isinstance(figure := figure_of(ax), PaperFigure):
        legend_below(figure, columns, more)
    elif entries := dict(more or {}) | {
        text: handle for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }:
        ax.legend([*entries.values()], [*entries], fontsize="x-small").set_zorder(7)
    return figure


def literal(text: str, longest: int = 32) -> str:
    """Users' text as a label: not parsed as mathematics, not hidden by a leading underscore, not endless."""
    text = " ".join(one_line(text).split())
    text = text if len(text) <= longest else text[: longest - 1] + glyphs("\u2026", "...")
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def number(value: float) -> str:
    """To two digits, with any power of ten as mathematics."""
    digits, _, power = f"{value:.2g}".partition("e")
    return (
        f"{float(digits + 'e' + power):.0f}"
        if power in ("+02", "+03")
        else rf"${digits} \times 10^{{{int(power)}}}$"
        if power
        else digits
    )


def label(parameter: Parameter, logarithm: bool = False) -> str:
    """For an axis, with the unit."""
    return parameter.label(logarithm) or ("log10 " if logarithm else "") + literal(parameter.name, 18)


def _tick(value: float, short: bool) -> str:
    """In plain characters if the font has them, since they are set far sooner than mathematics."""
    power = int(np.log10(value * 1.001) // 1)
    if short and -4 < power < 3:
        return f"{value:g}"
    factor = f"{value / 10**power:.0f}" if short else ""
    if glyphs(_EXPONENTS, ""):
        return (factor and f"{factor}\xd7") + "10" + str(power).translate(_RAISED)
    return "$" + (factor and rf"{factor}\times") + f"10^{{{power}}}$"


def _decades(axis: Any, low: float, high: float) -> None:
    """Few enough labels for a narrow figure, and minor ticks only where they can be told apart."""
    span = abs(np.log10(high / low))
    short = span < (1.3 if axis.axis_name == "x" else 2)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if short else LogLocator(numticks=7))
    if span < 0.7 and low > 1e-4 and high < 1e3:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: _tick(value, short) if value > 0 else "")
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
    inches = ax.get_position().height * figure_of(ax).get_figheight()
    top = ax.secondary_xaxis(
        1 + 0.045 * mpl.rcParams["font.size"] / inches * level,
        functions=(along(x, y), along(y[order], x[order])),
    )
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


def _wrapped(text: str, longest: int) -> str:
    """In lines of about so many characters. It is broken after a comma or before a bracket, outside
    mathematics.
    """
    lines = [""]
    for part in re.split(r"(?<=,) | (?=\()", text):
        in_mathematics = len(re.findall(r"(?<!\\)\$", lines[-1])) % 2
        if lines[-1] and not in_mathematics and len(lines[-1] + part) > longest:
            lines.append(part)
        else:
            lines[-1] += " " * bool(lines[-1]) + part
    return "\n".join(lines)


def legend_below(figure: Figure, columns: int = 2, more: Mapping[str, Any] | None = None) -> None:
    """A framed figure grows to make room for it."""
    entries = {text: h for ax in figure.axes for h, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    entries = {**(more or {}), **entries}
    options: Any = {"columnspacing": 1.0, "handlelength": 1.8, "labelspacing": 0.35, "borderaxespad": 0.1}
    is_laid_out = figure.get_constrained_layout()
    options["loc"] = "outside lower center" if is_laid_out else "lower center"
    if not entries:
        return
    layouts = [*((count, 999) for count in range(columns, 0, -1)), (1, 80), (1, 60), (1, 45)]
    for count, longest in layouts:
        texts = [_wrapped(text, longest) for text in entries]
        legend = figure.legend(
            [*entries.values()], texts, ncols=count, frameon=False, fontsize=SMALL, **options
        )
        if (box := legend.get_window_extent()).width < figure.bbox.width or (count, longest) == layouts[-1]:
            break
        legend.remove()
    if not is_laid_out:
        _grow(figure, box.height / figure.dpi)


def _grow(figure: Figure, room: float) -> None:
    """Add so many inches at the foot."""
    old = figure.get_figheight()
    figure.set_figheight(old + room)
    for ax in figure.axes:
        x, y, width, height = ax.get_position().bounds
        ax.set_position((x, (y * old + room) / (old + room), width, height * old / (old + room)))


def with_cautions(figure: Figure, cautions: Iterable[str]) -> Figure:
    """Write a few words for each caution at the foot of a figure of our own. The user's keeps its layout."""
    if not isinstance(figure, PaperFigure) or not (words := briefs(cautions)):
        return figure
    lines = textwrap.wrap(one_line(f"Caution: {'; '.join(words)}."), int(18 * figure.get_figwidth()))
    _grow(figure, room := 0.04 + 0.112 * len(lines))
    foot = room / figure.get_figheight()
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, foot, 1, 1 - foot))
    look: Any = {"ha": "center", "va": "top", "size": SMALL, "color": "0.3", "parse_math": False}
    figure.text(0.5, foot, "\n".join(lines), **look)
    return figure


def check_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}.")
    check_writable(path, overwrite)


@styled
def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=300 if figure.get_figwidth() < 5 else 200)
