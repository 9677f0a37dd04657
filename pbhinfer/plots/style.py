"""What every figure shares. Each is drawn at the width of a journal's column, so it needs no scaling."""

import threading
from collections.abc import Callable, Iterator, Sequence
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

from pbhinfer.base.errors import InputError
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
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=150)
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
        figure = PaperFigure(figsize=(width, height), layout=layout)
        FigureCanvasAgg(figure)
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
    below = 0.42
    above = 0.06 + 0.36 * axes_above
    inner = 2.15
    width = COLUMN * columns
    height = below + inner + above
    figure = new_figure(width, height)
    size = (COLUMN - 0.7) / width, inner / height
    boxes = [((0.58 + COLUMN * n) / width, below / height, *size) for n in range(columns)]
    return [ticked(figure.add_axes(box)) for box in boxes]


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure


def literal(text: str, longest: int = 32) -> str:
    """Users' text as a label: not parsed as mathematics, not hidden by a leading underscore, not endless."""
    text = " ".join(one_line(text).split())
    text = text if len(text) <= longest else text[: longest - 1] + glyphs("\u2026", "...")
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def number(value: float) -> str:
    """Return a number to two digits, with any power of ten as mathematics."""
    digits, _, power = f"{value:.2g}".partition("e")
    if power in ("+02", "+03"):
        return f"{float(digits + 'e' + power):.0f}"
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else digits


def label(parameter: Parameter, logarithm: bool = False) -> str:
    """Return the label of a parameter's axis, with its unit."""
    return parameter.label(logarithm) or ("log10 " if logarithm else "") + literal(parameter.name, 18)


def check_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}.")
    check_writable(path, overwrite)


@styled
def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic(path, overwrite) as temporary:
        figure.savefig(temporary, dpi=300 if figure.get_figwidth() < 5 else 200)
