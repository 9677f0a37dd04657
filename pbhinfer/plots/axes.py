"""Logarithmic axes, with the same quantity in other units above them."""

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, SOLAR_MASS_G
from pbhinfer.plots.style import MASS, MASS_FUNCTION, WAVES, figure_of, glyphs

_EXPONENTS = "\xd7\u207b\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079"
_RAISED = str.maketrans("-0123456789", _EXPONENTS[1:])


def _tick(value: float, short: bool) -> str:
    """Return a tick's label, in plain characters if the font has them, since mathematics is slow to set."""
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
    y = np.log(convert(np.exp(x)))
    order = np.argsort(y)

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
    """Set up logarithmic axes against k, with the frequency today and the horizon mass above."""
    log_axes(ax, x, y, labels)
    top_axis(ax, lambda k: k * HZ_PER_WAVENUMBER, "frequency today [Hz]")
    top_axis(ax, physics.horizon_mass, r"horizon mass $[M_\odot]$", level=1)
