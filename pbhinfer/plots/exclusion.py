"""The largest allowed amplitude against k_*."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.exclusion import Exclusion
from pbhinfer.io.text import FilePath
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.observations.limits.sets import spectrum_curves
from pbhinfer.plots import style
from pbhinfer.plots.naming import TINTS, Names

MEASURES = {
    "amplitude": f"largest allowed {style.AMPLITUDE}",
    "height": r"largest allowed height of $\mathcal{P}_\mathcal{R}$",
    "area": r"largest allowed $\int \mathcal{P}_\mathcal{R}\,\mathrm{d}\ln k$",
}
NAMES_ROOM = 0.4  # of the figure's height, above the curves


@style.styled
def plot_exclusion(
    *curves: Exclusion, measure: str | None = None, pbhbounds: FilePath | None = None
) -> Figure:
    """A figure of some curves. Above the first, each region is shaded and named for the limit that binds.

    Args:
        measure: "amplitude", "height" (the largest P) or "area" (the integral of P over ln k). The default is
            the amplitude, or the height if there are curves behind it.
        pbhbounds: A checkout, whose published limits on P(k) are drawn behind. They are not applied.
    """
    if not curves:
        raise InputError("plot_exclusion needs a curve from `exclude`.")
    behind = spectrum_curves(pbhbounds) if pbhbounds and measure in (None, "height") else []
    if measure is None and not all(curve.has_height() for curve in curves):
        behind = []
    measure = one_of("measure", measure or ("height" if behind else "amplitude"), MEASURES, any_case=True)
    values = [curve.measured(measure) for curve in curves]
    k = np.concatenate([curve.k_star for curve in curves])
    span = (k.min(), k.max()) if k.max() > 3 * k.min() else (k.min() / 2, k.max() * 2)
    behind = [(name, x, y, future) for name, x, y, future in behind if np.any((x > span[0]) & (x < span[1]))]

    firas = [curve.firas_amplitude * y / curve.amplitude for curve, y in zip(curves, values, strict=True)]
    if measure == "amplitude":
        firas = [curve.firas_amplitude for curve in curves]
    reach = [{name: curve._measured(a, measure) for name, a in curve.reach.items()} for curve in curves]
    known = np.concatenate(
        [
            *values,
            *(y.clip(1e-9) for y in firas),
            *(
                y[y < np.nanmax(v, initial=0)]
                for own, v in zip(reach, values, strict=True)
                for y in own.values()
            ),
        ]
    )
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.array([1e-3, 1.0])
    lowest = [y[(x > span[0]) & (x < span[1])].min() for _, x, y, _ in behind]
    floor = min([known.min(), *lowest]) / (4 if behind else 1.3)
    top = known.max() * max(known.max() / floor, 3) ** (NAMES_ROOM / (1 - NAMES_ROOM))
    (ax,) = style.framed(axes_above=2)
    labels = r"$k_*\ [\mathrm{Mpc}^{-1}]$", MEASURES[measure]
    style.wavenumber_axes(ax, span, (floor, top), labels, curves[0]._physics)

    names = Names(ax)
    dashes = cycle([*style.DASHES, (0, (6, 2, 1, 2, 1, 2)), (0, (9, 3))])
    for curve, y, lower, own, dash in zip(curves, values, firas, reach, dashes, strict=False):
        for (name, seen), colour in zip(own.items(), cycle(style.COLOURS[:1] + style.COLOURS[2:])):
            ax.plot(
                curve.k_star,
                seen,
                color=colour,
                ls=dash,
                lw=0.9,
                marker="o" * (seen.size < 3),
                ms=3,
                zorder=3.8,
            )
            ax.plot(
                [],
                [],
                color=colour,
                lw=0.9,
                label=f"reach of {style.literal(name.upper() if name == 'lisa' else name)} (projection)",
            )
        _draw_firas(ax, curve.k_star, y, lower, dash)
        marker = "o" if np.count_nonzero(np.isfinite(y)) < 3 else ""
        label = _legend(curve)
        ax.plot(curve.k_star, y, marker=marker, ms=3, color="0.1", ls=dash, lw=1, label=label, zorder=4)
        names.keep_off(curve.k_star, y)
    _draw_behind(ax, behind, names)
    _draw_regions(ax, curves[0], values[0], names)
    return style.with_legend(ax, 2)


def _draw_firas(ax: Axes, k: FloatArray, allowed: FloatArray, firas: FloatArray, dash: Any) -> None:
    """Where FIRAS is tighter than the limits that were applied."""
    if not (tighter := np.isfinite(firas)).any():
        return
    beside = np.convolve(tighter, [1, 1, 1])[1:-1] > 0  # so that the two curves meet
    y, colour = np.where(tighter, firas, np.where(beside, allowed, np.nan)), style.COLOURS[1]
    marker = "o" if np.isfinite(y).sum() < 3 else ""
    ax.plot(k, y, color=colour, ls=dash, lw=1, marker=marker, ms=3, label="FIRAS (not applied)", zorder=3.9)
    ax.fill_between(k, y, allowed, color=colour, alpha=0.1, lw=0, zorder=1)


def _legend(curve: Exclusion) -> str:
    known = OWN_PARAMETERS | curve._family.parameters
    parts = [
        f"{curve._labels.get(name) or style.label(known[name])} = {value:g}"
        for name, value in curve.parameters.items()
    ]
    return ", ".join([*map(style.literal, [curve.window or curve._family.name]), *parts])


def _draw_regions(ax: Axes, curve: Exclusion, values: FloatArray, names: Names) -> None:
    k = curve.k_star
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "No limit is reached", ha="center", transform=ax.transAxes)
        return
    edges = np.concatenate([[ax.get_xlim()[0]], np.sqrt(k[1:] * k[:-1]), [ax.get_xlim()[1]]])
    known, x = np.isfinite(values), np.union1d(np.geomspace(edges[0], edges[-1], 400), edges)
    y = np.exp(np.interp(np.log(x), np.log(k[known]), np.log(values[known])))
    for name, colour in zip(dict.fromkeys(filter(None, curve.binding)), cycle(TINTS), strict=False):
        rows = np.array([row for row, own in enumerate(curve.binding) if own == name])
        own = np.any((x >= edges[rows, None]) & (x <= edges[rows + 1, None]), axis=0)
        names.shade(name, colour, x, np.where(own, y, np.inf))


def _draw_behind(ax: Axes, curves: list[tuple[str, FloatArray, FloatArray, bool]], names: Names) -> None:
    for name, x, y, future in curves:
        ax.plot(x, y, color="0.5", lw=0.6, ls=(0, (3, 2)) if future else "-", zorder=0.8)
        u, v = names.shares(x, y)
        lowest = np.where((u > 0.02) & (u < 0.98), v, np.inf).argmin()
        x_low, y_low = u[lowest], v[lowest]
        spots = [
            (x_low + across, y_low + up, 0) for up in (-0.04, -0.09, 0.07) for across in (0, 0.06, -0.06)
        ]
        names.write(style.literal(name), "0.55", spots)
    if curves:
        ax.plot([], [], color="0.5", lw=0.6, label=r"published limits on $\mathcal{P}_\mathcal{R}$")
    if any(future for *_, future in curves):
        ax.plot([], [], color="0.5", lw=0.6, ls=(0, (3, 2)), label="projections")
