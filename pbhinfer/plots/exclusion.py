"""The largest allowed amplitude against k_*."""

from collections import Counter
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.exclusion import Exclusion
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.plots import style

MOST_NAMED = 12
MARKERS = "osD^v<>PXph*"


def plot_exclusion(*curves: Exclusion) -> Figure:
    """One curve or several. Markers show which limit binds."""
    figure, (ax,) = style.panels(width=7.5, height=5.4)
    dashes = cycle([*style.DASHES, (0, (6, 2, 1, 2, 1, 2)), (0, (9, 3))])
    for curve, dash in zip(curves, dashes, strict=False):
        known = OWN_PARAMETERS | curve._family.parameters
        parts = [f"{style.label(known[name])} = {value:g}" for name, value in curve.parameters.items()]
        text = ", ".join([*map(style.literal, [curve.window] if curve.window else []), *parts])
        text = text or style.literal(curve._family.name)
        ax.plot(curve.k_star, curve.amplitude, color="0.15", ls=dash, lw=1.1, label=text, zorder=3)
        if len(curves) == 1:
            ax.fill_between(curve.k_star, curve.amplitude, 1e3, color="0.92", lw=0)

    k, amplitude = (np.concatenate([getattr(c, name) for c in curves]) for name in ("k_star", "amplitude"))
    binding = np.array([name for curve in curves for name in curve.binding], dtype=object)
    names = [name for name, _ in Counter(binding[np.isfinite(amplitude)]).most_common()]
    named = sorted(names[:MOST_NAMED], key=lambda name: np.median(k[binding == name]))
    for name, colour, marker in zip(named, cycle(style.COLOURS[:6]), MARKERS, strict=False):
        at = binding == name
        ax.plot(k[at], amplitude[at], marker, color=colour, ms=3.8, mew=0, label=style.literal(name))
    if (rest := np.array([name in names[MOST_NAMED:] for name in binding])).any():
        ax.plot(k[rest], amplitude[rest], ".", color="0.6", ms=5, label="other limits")

    found = amplitude[np.isfinite(amplitude)] if names else np.array([1e-3, 1])
    ax.set(xlim=(k.min() / 1.2, k.max() * 1.2), ylim=(found.min() / 1.2, found.max() * 1.2))
    ax.set(xscale="log", yscale="log")
    if not names:
        ax.text(0.5, 0.5, "No limit is reached", ha="center", transform=ax.transAxes)
    ax.set(xlabel=r"$k_*\ [\mathrm{Mpc}^{-1}]$", ylabel=f"largest allowed {style.AMPLITUDE}")
    style.top_axis(ax, HZ_PER_WAVENUMBER, "frequency today [Hz]")
    style.legend_below(figure)
    return figure
