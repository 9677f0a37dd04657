"""How an exclusion curve is named and hatched, in whichever figure."""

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
        y = np.nan_to_num(values[order], nan=top)
        edges = np.concatenate([[max(left, k[0] / 2)], np.sqrt(k[1:] * k[:-1]), [min(right, 2 * k[-1])]])
        x = np.column_stack([edges[:-1], k, edges[1:]]).ravel()
        height = np.exp(np.interp(np.log(x), np.log(k), np.log(y)))
        where = np.repeat(curve._untested[order], 3)
        ax.fill_between(x, bottom, height, where=where, label="untested: no limit at these masses", **look)


def legend_of(curve: Exclusion) -> str:
    known = OWN_PARAMETERS | curve._family.parameters
    parts = [
        f"{curve._labels.get(name) or style.label(known[name])} = {in_full(value)}"
        for name, value in curve.parameters.items()
    ]
    method = METHODS.get(curve._method, curve._method)
    first = [] if method == METHODS["peaks"] else [method]
    if curve.window:
        first.append(window_words(curve.window))
    return ", ".join(
        [*map(style.literal, first or [curve._family.name]), *parts, *physics_words(curve._physics)]
    )
