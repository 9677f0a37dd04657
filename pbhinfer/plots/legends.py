"""What stands below a figure: its legend and its cautions."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.cautions import briefs
from pbhinfer.io.text import one_line
from pbhinfer.plots.style import MOCK, SMALL, PaperFigure, figure_of


def mark_as_mock(ax: Axes) -> None:
    ax.plot([], [], " ", label=MOCK)


def with_legend(ax: Axes, columns: int = 2, more: Mapping[str, Artist] | None = None) -> Figure:
    """Add the legend, below a figure of our own or inside the user's axes, and return the figure."""
    if isinstance(figure := figure_of(ax), PaperFigure):
        legend_below(figure, columns, more)
    elif entries := dict(more or {}) | {
        text: handle for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }:
        ax.legend([*entries.values()], [*entries], fontsize="x-small").set_zorder(7)
    return figure


def _wrapped(text: str, longest: int) -> str:
    """Return the text in lines of about so many characters.

    It is broken after a comma or before a bracket, outside mathematics.
    """
    lines = [""]
    for part in re.split(r"(?<=,) | (?=\()", text):
        in_mathematics = len(re.findall(r"(?<!\\)\$", lines[-1])) % 2
        if lines[-1] and not in_mathematics and len(lines[-1] + part) > longest:
            lines.append(part)
        else:
            lines[-1] += f" {part}" if lines[-1] else part
    return "\n".join(lines)


def legend_below(figure: Figure, columns: int = 2, more: Mapping[str, Artist] | None = None) -> None:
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
    room = 0.04 + 0.112 * len(lines)
    _grow(figure, room)
    foot = room / figure.get_figheight()
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, foot, 1, 1 - foot))
    look: Any = {"ha": "center", "va": "top", "size": SMALL, "color": "0.3", "parse_math": False}
    figure.text(0.5, foot, "\n".join(lines), **look)
    return figure
