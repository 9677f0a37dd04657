"""One spectrum's mass function, and its gravitational waves."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.abundance.result import Abundance, mass_grid, sound_masses
from pbhinfer.base.errors import InputError, silenced
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Drawn, Term, TermLike, as_terms
from pbhinfer.observations.waves.induced import induced_gw
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.plots import style
from pbhinfer.plots.axes import mass_axes, wave_axes
from pbhinfer.plots.legends import with_cautions, with_legend
from pbhinfer.plots.naming import draw_limits, draw_sensitivities, meeting
from pbhinfer.sampler.figure_data import curves_of
from pbhinfer.spectra.shapes import heavy_range
from pbhinfer.spectra.spectrum import Spectrum


@style.styled
def plot_abundance(
    result: Abundance,
    constraints: Iterable[TermLike] = (),
    *,
    gw_spectrum: Spectrum | None = None,
    physics: Physics | None = None,
    detectors: Iterable[Detector | str] = (),
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """A figure of the mass function over any limits. With `gw_spectrum`, its waves stand beside it.

    Masses that depend on where the spectrum's table or range ends are hatched. A dot marks where a
    limit that is reached, or nearly, sees the most, even if that is far down a tail.

    Args:
        physics, detectors: For the waves: their non-Gaussianity, and whose integrated curves to draw.
        ax: Your own axes to draw in, or two of them with `gw_spectrum`.
    """
    terms = as_terms(constraints)
    detectors = as_detectors(detectors)
    if (detectors or physics) and not gw_spectrum:
        raise InputError("`physics` and `detectors` are for the waves, which need `gw_spectrum`.")
    if np.ndim(result.log10_f_tot) or result.log10_f_tot < -250:
        raise InputError(
            "There is no mass function to draw: that needs one spectrum with f_tot above 1e-250."
        )
    axes = style.framed(2 if gw_spectrum else 1, given=ax)
    limits = _limits_on_masses(terms, result)
    if result.std_ln_mass == 0:  # monochromatic: a line up to f_tot, which is what a limit bounds
        mass = np.full(2, result.peak_mass)
        f = result.f_tot * np.array([1e-8, 1])
        text = r"$f_\mathrm{PBH}$"
    else:
        mass = mass_grid(result)
        text = style.MASS_FUNCTION
        f = result.mass_function(mass)
    shown = mass[f > 1e-6 * f.max()]
    margin = 1000 if limits else 3
    sound = sound_masses(result)
    # A spectrum's end may hide PBHs far from those that it forms, so the axis reaches it.
    ends = [mass for mass in sound if 0 < mass < np.inf]
    shown = np.sort(np.concatenate([shown, np.divide(ends, 10), np.multiply(ends, 10)]))
    top = max(5 * f.max(), 3.0) if limits and f.max() > 1e-20 else 5 * f.max()
    bottom = min(1e-6 * f.max(), 1e-3) if limits else 1e-6 * f.max()
    # A model may be excluded by a tail far below its peak, so the axes reach wherever a limit sees it.
    curves = [(limit.title, limit.mass, limit.f_max) for limit in limits]
    marks = []
    for limit, curve in zip(limits[:3] if result.std_ln_mass else (), curves, strict=False):
        fine = np.geomspace(limit.mass[0], limit.mass[-1], 3000)
        if (ratio := limit.ratio(result)) > 0.1 and (
            met := meeting(fine, result.mass_function(fine), curve, 0)
        ):
            marks.append((*met[:2], ratio, limit.title))
            f_max = np.exp(np.interp(np.log(met[0]), np.log(limit.mass), np.log(limit.f_max)))
            shown = np.sort([*shown, met[0]])
            bottom = min(bottom, met[1] / 30, f_max / 30)
    if marks:
        mass = np.union1d(mass, np.geomspace(shown[0] / margin, shown[-1] * margin, 600))
        f = np.maximum(result.mass_function(mass), 1e-300)
    if limits:
        top *= (top / bottom) ** 0.08  # room for their names
    mass_axes(axes[0], (shown[0] / margin, shown[-1] * margin), (bottom, top), text)
    label = rf"$\log_{{10}} f_\mathrm{{tot}} = {round(result.log10_f_tot, 2) + 0:.2f}$"
    axes[0].plot(mass, f, color=style.COLOURS[0], lw=1.5, label=label, zorder=3)
    for span in zip(axes[0].get_xlim(), sound, strict=True):
        if 0 < span[1] < np.inf:
            look: Any = {"facecolor": "none", "edgecolor": "0.75", "hatch": "///", "lw": 0, "zorder": 0.7}
            axes[0].axvspan(*span, label="depends on where $P(k)$ ends", **look)
    for (x, y, ratio, title), marker in zip(marks, "osD", strict=False):
        verdict = "excluded by" if ratio > 1 else "allowed by"
        label = f"{verdict} {style.literal(title)}: {style.number(ratio)} times its limit"
        axes[0].plot(
            x,
            y,
            marker,
            ms=4,
            mfc="#A50F15" if ratio > 1 else "white",
            mec="k",
            mew=0.6,
            label=label,
            zorder=5,
        )
    draw_limits(axes[0], curves)
    if gw_spectrum:
        _draw_waves(axes[1], gw_spectrum, physics, curves_of([*terms, *detectors]))
        if ax is not None:
            with_legend(axes[1])
    cautions = [*result.warnings, *(wave_cautions(Points.of(gw_spectrum, physics)) if gw_spectrum else ())]
    return with_cautions(with_legend(axes[0], 3), cautions)


def _limits_on_masses(terms: list[Term], result: Abundance) -> list[Constraint]:
    """Return a limit for each of the terms' curves against mass, with the largest ratio first."""
    titles = titles_of(term._record() for term in terms)
    with silenced():
        limits = [
            Constraint(x, y, titles.get(name, name))
            for kind, name, x, y in curves_of(terms)
            if kind == "mass"
        ]
    return sorted(limits, key=lambda limit: -limit.ratio(result))


def _draw_waves(ax: Axes, spectrum: Spectrum, physics: Physics | None, curves: Sequence[Drawn]) -> None:
    limits, measured, detectors = (
        [c[1:] for c in curves if c[0] == kind] for kind in ("waves", "measured", "detector")
    )
    centre = spectrum.k_star * HZ_PER_WAVENUMBER
    low, high = heavy_range(spectrum.shape, 1e-3)
    ends = np.concatenate([[low - 4, high + 1.5], *(np.log(x[[0, -1]] / centre) for _, x, _ in detectors)])
    frequency = centre * np.exp(
        np.union1d(np.linspace(ends.min(), ends.max(), 160), np.linspace(-0.6, 0.8, 60))
    )
    omega = np.asarray(induced_gw(spectrum, frequency, physics=physics))
    lowest = [y.min() for *_, y in detectors]
    span = (
        min([1e-7 * omega.max()] if not lowest else [min(lowest) / 30, 1e-3 * omega.max()]),
        max([10 * omega.max(), *(1e3 * y for y in lowest)]),
    )
    wave_axes(ax, (frequency[0], frequency[-1]), span)
    ax.plot(frequency, np.maximum(omega, 1e-300), color=style.COLOURS[0], lw=1.5, zorder=3)
    draw_limits(ax, limits)
    draw_sensitivities(ax, detectors, measured)
