"""One spectrum's mass function, and its gravitational waves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.abundance.result import Abundance, mass_grid, sound_masses
from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.waves.induced import induced_gw
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.plots import style
from pbhinfer.plots.naming import draw_limits
from pbhinfer.spectra.shapes import heavy_range
from pbhinfer.spectra.spectrum import Spectrum


@style.styled
def plot_abundance(
    result: Abundance, constraints: Sequence[Any] = (), *, gw_spectrum: Spectrum | None = None
) -> Figure:
    """A figure of the mass function over any limits. With `gw_spectrum`, its waves stand beside it.

    Masses that depend on where the spectrum's table or range ends are hatched.
    """
    if np.ndim(result.log10_f_tot) or result.log10_f_tot < -250:
        raise InputError(
            "There is no mass function to draw: that needs one spectrum with f_tot above 1e-250."
        )
    figure, axes = style.framed(2 if gw_spectrum else 1)
    limits = [limit for limit in constraints if isinstance(limit, Constraint)]
    limits.sort(key=lambda limit: -limit.ratio(result))
    if result.std_ln_mass == 0:  # monochromatic: a line up to f_tot, which is what a limit bounds
        mass, f, text = np.full(2, result.peak_mass), result.f_tot * np.array([1e-8, 1]), r"$f_\mathrm{PBH}$"
    else:
        mass, text = mass_grid(result), style.MASS_FUNCTION
        f = result.mass_function(mass)
    shown, margin = mass[f > 1e-6 * f.max()], 30 if limits else 3
    sound = sound_masses(result)
    # A spectrum's end may hide PBHs far from those that it forms, so the axis reaches it.
    ends = [mass for mass in sound if 0 < mass < np.inf]
    shown = np.sort(np.concatenate([shown, np.divide(ends, 10), np.multiply(ends, 10)]))
    top = max(5 * f.max(), 3.0) if limits and f.max() > 1e-20 else 5 * f.max()
    bottom = min(1e-6 * f.max(), 1e-3) if limits else 1e-6 * f.max()
    style.mass_axes(axes[0], (shown[0] / margin, shown[-1] * margin), (bottom, top), text)
    label = rf"$\log_{{10}} f_\mathrm{{tot}} = {round(result.log10_f_tot, 2) + 0:.2f}$"
    axes[0].plot(mass, f, color=style.COLOURS[0], lw=1.5, label=label, zorder=3)
    for span in zip(axes[0].get_xlim(), sound, strict=True):
        if 0 < span[1] < np.inf:
            look: Any = {"facecolor": "none", "edgecolor": "0.75", "hatch": "///", "lw": 0, "zorder": 0.7}
            axes[0].axvspan(*span, label="depends on where $P(k)$ ends", **look)
    draw_limits(axes[0], [(limit.name, limit.mass, limit.f_max) for limit in limits])
    if gw_spectrum:
        _draw_waves(axes[1], gw_spectrum, [c for c in constraints if isinstance(c, GravitationalWaveLimit)])
    style.legend_below(figure, 3)
    return figure


def _draw_waves(ax: Axes, spectrum: Spectrum, limits: Sequence[GravitationalWaveLimit]) -> None:
    low, high = heavy_range(spectrum.shape, 1e-3)
    x = np.union1d(np.linspace(low - 4, high + 1.5, 120), np.linspace(-0.6, 0.8, 60))
    frequency = spectrum.k_star * HZ_PER_WAVENUMBER * np.exp(x)
    omega = induced_gw(spectrum, frequency)
    style.wave_axes(ax, (frequency[0], frequency[-1]), (1e-7 * omega.max(), 10 * omega.max()))
    ax.plot(frequency, np.maximum(omega, 1e-300), color=style.COLOURS[0], lw=1.5, zorder=3)
    draw_limits(ax, [(limit.name, limit.frequency_hz, limit.omega_max) for limit in limits])
