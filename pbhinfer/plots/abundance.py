"""One spectrum's mass function, and its gravitational waves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pbhinfer.abundance.result import Abundance, mass_grid
from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.waves.induced import induced_gw
from pbhinfer.plots import style
from pbhinfer.spectra.shapes import heavy_range
from pbhinfer.spectra.spectrum import Spectrum


def plot_abundance(
    result: Abundance, constraints: Sequence[Constraint] = (), *, gw_spectrum: Spectrum | None = None
) -> Figure:
    """The mass function over any limits. With `gw_spectrum`, its gravitational waves stand beside it."""
    if np.ndim(result.log10_f_tot) or result.log10_f_tot < -250:
        raise InputError(
            "There is no mass function to draw: that needs one spectrum with f_tot above 1e-250."
        )
    figure, axes = style.panels(2, 10.5, 4.6) if gw_spectrum else style.panels(height=4.6)
    mass = mass_grid(result)
    f = result.mass_function(mass)
    shown = mass[f > 1e-8 * f.max()]
    top = max(3 * f.max(), 3.0) if constraints and f.max() > 1e-20 else 3 * f.max()
    style.mass_axis(axes[0], shown[0] / 3, shown[-1] * (30 if constraints else 3))
    axes[0].set(ylim=(1e-8 * f.max(), top), ylabel=style.MASS_FUNCTION)
    label = rf"$\log_{{10}} f_\mathrm{{tot}} = {round(result.log10_f_tot, 2) + 0:.2f}$"
    axes[0].plot(mass, f, color=style.COLOURS[0], lw=2, label=label, zorder=3)
    style.draw_limits(axes[0], sorted(constraints, key=lambda limit: -limit.ratio(result)))

    if gw_spectrum:
        low, high = heavy_range(gw_spectrum.shape, 1e-3)
        x = np.union1d(np.linspace(low - 4, high + 1.5, 120), np.linspace(-0.6, 0.8, 60))
        frequency = gw_spectrum.k_star * HZ_PER_WAVENUMBER * np.exp(x)
        omega = induced_gw(gw_spectrum, frequency)
        axes[1].loglog(frequency, np.maximum(omega, 1e-300), color=style.COLOURS[0], lw=2)
        axes[1].set(xlabel="frequency [Hz]", ylabel=r"$h^2\,\Omega_\mathrm{GW}$ today")
        axes[1].set_ylim(1e-7 * omega.max(), 3 * omega.max())
    style.legend_below(figure, 4 if gw_spectrum else 3)
    return figure
