"""How an exclusion curve is named and hatched, in whichever figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pbhinfer.base.numerics import FloatArray, in_full
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.wording import METHODS, physics_words, window_words
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.plots import style

DASHES = (*style.DASHES, (0, (6, 2, 1, 2, 1, 2)), (0, (9, 3)))


def hatch_untested(ax: Axes, curves: list[tuple[Exclusion, FloatArray]]) -> None:
    """Hatch the area below each curve, wherever no limit covers the masses of most of its PBHs."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    look: Any = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "lw": 0, "zorder": 0.9}
    for curve, values in curves:
        if not curve._untested.any():
            continue
        order = curve.k_star.argsort()
        k = curve.k_star[order]
        known = np.isfinite(values[order])
        edges = np.concatenate([[max(left, k[0] / 2)], np.sqrt(k[1:] * k[:-1]), [min(right, 2 * k[-1])]])
        x = np.column_stack([edges[:-1], k, edges[1:]]).ravel()
        height = np.full(x.size, top)
        if known.any():
            ends = np.repeat(known, 3)
            height[ends] = np.exp(np.interp(np.log(x[ends]), np.log(k[known]), np.log(values[order][known])))
        where = np.repeat(curve._untested[order], 3)
        ax.fill_between(x, bottom, height, where=where, label="untested: no limit at these masses", **look)


def draw_band(ax: Axes, k: FloatArray, values: FloatArray) -> None:
    """Shade where some curves, given as (curve, k), disagree. One that reaches no limit excludes nothing."""
    heights = np.nan_to_num(values, nan=ax.get_ylim()[1])
    look: Any = {"color": "0.5", "alpha": 0.16, "lw": 0, "zorder": 1}
    ax.fill_between(k, heights.min(axis=0), heights.max(axis=0), label="excluded under some theories", **look)


def legends_of(curves: Sequence[Exclusion]) -> list[str]:
    """Return each curve's words. Among several methods each is named, and so is what else tells them
    apart."""
    with_method = len({METHODS.get(curve._method) for curve in curves}) > 1
    texts = [_legend_of(curve, with_method) for curve in curves]
    return [
        f"{text} ({style.literal(curve.theory)})" if curve.theory and texts.count(text) > 1 else text
        for curve, text in zip(curves, texts, strict=True)
    ]


def _legend_of(curve: Exclusion, with_method: bool) -> str:
    known = OWN_PARAMETERS | curve._family.parameters
    parts = [
        f"{curve._labels.get(name) or style.label(known[name])} = {in_full(value)}"
        for name, value in curve.parameters.items()
    ]
    method = METHODS.get(curve._method, curve._method)
    first = [method] if curve.theory and (with_method or method != METHODS["peaks"]) else []
    if curve.window:
        first.append(window_words(curve.window))
    return ", ".join(
        [*map(style.literal, first or [curve._family.name]), *parts, *physics_words(curve._physics)]
    )
