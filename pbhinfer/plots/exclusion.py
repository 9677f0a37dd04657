"""The largest allowed amplitude against k_*."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.exclusion_curve import MEASURES, Exclusion, is_a_band
from pbhinfer.io.text import FilePath
from pbhinfer.observations.limits.catalogue import OLD_PULSARS
from pbhinfer.observations.limits.sets import spectrum_curves
from pbhinfer.plots import style
from pbhinfer.plots.against import against_figure, comparable
from pbhinfer.plots.axes import wavenumber_axes
from pbhinfer.plots.curve_marks import DASHES, draw_band, hatch_untested, legends_of
from pbhinfer.plots.legends import with_cautions, with_legend
from pbhinfer.plots.naming import TINTS, Names
from pbhinfer.sampler.posterior import Posterior, spectrum_name

SHADES = ("0.1", *style.COLOURS[2:5])  # the next is taken once the dashes are used up
NAMES_ROOM = 0.4  # of the figure's height, above the curves
ASIDE = 30.0  # the most by which FIRAS, if it is not applied, lowers the axis


@style.styled
def plot_exclusion(
    *curves: Exclusion,
    measure: str | None = None,
    pbhbounds: FilePath | None = None,
    posterior: Posterior | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A figure of some curves. Above the first, each region is shaded and named for the limit that binds.

    Curves of the same spectra under several theories make a band. The regions then lie above them all.

    Args:
        measure: "amplitude", "height" (the largest P) or "area" (the integral of P over ln k). The default is
            the amplitude, or the height if there are curves behind it.
        pbhbounds: A checkout, whose published limits on P(k) are drawn behind, or marked as bars where they
            lie below the axes. They are not applied.
        posterior: Its contours in k_star and the amplitude are drawn under the curves, in place of the
            regions.
        ax: Your own axes to draw in.
    """
    if not curves:
        raise InputError("plot_exclusion needs a curve from `exclude`.")
    if posterior is not None:
        if pbhbounds or measure not in (None, "amplitude") or not comparable([posterior]):
            raise InputError(
                "A `posterior` needs amplitude and k_star free, and goes with no `pbhbounds` or other "
                "`measure`."
            )
        family = spectrum_name(posterior.settings)
        if other := {curve._family.name for curve in curves} - {family}:
            raise InputError(
                f"The posterior is of the spectrum {family}, but a curve is of {min(other)}. Their "
                "amplitudes cannot be compared."
            )
        return against_figure([("posterior", posterior)], [(curve, "") for curve in curves], ax=ax)
    behind = spectrum_curves(pbhbounds) if pbhbounds and measure in (None, "height") else []
    if measure is None and not all(curve.has_height() for curve in curves):
        behind = []
    measure = one_of("measure", measure or ("height" if behind else "amplitude"), MEASURES, any_case=True)
    values = [curve.measured(measure) for curve in curves]
    firas = [curve._measured(curve.firas_amplitude, measure) for curve in curves]
    reach = [{name: curve._measured(a, measure) for name, a in curve.reach.items()} for curve in curves]
    k = np.concatenate([curve.k_star for curve in curves])
    span = (k.min(), k.max()) if k.max() > 3 * k.min() else (k.min() / 2, k.max() * 2)
    (ax,) = style.framed(axes_above=2, given=ax)
    labels = r"$k_*\ [\mathrm{Mpc}^{-1}]$", f"largest allowed {MEASURES[measure]}"
    ends = _vertical(values, firas, [y for own in reach for y in own.values()])
    if behind:  # room for their bars
        ends = ends[0] * (ends[0] / ends[1]) ** 0.25, ends[1]
    wavenumber_axes(ax, span, ends, labels, curves[0]._physics)

    names = Names(ax)
    looks = cycle((shade, dash) for shade in SHADES for dash in DASHES)
    rows = zip(curves, legends_of(curves), values, firas, reach, looks, strict=False)
    for curve, text, y, lower, own, (shade, dash) in rows:
        for (name, seen), colour in zip(own.items(), cycle(style.COLOURS[:1] + style.COLOURS[2:])):
            ax.plot(
                curve.k_star,
                seen,
                color=colour,
                ls=dash,
                lw=1,
                marker="o" if seen.size < 3 else "",
                ms=3,
                zorder=3.8,
            )
            ax.plot(
                [],
                [],
                color=colour,
                lw=1,
                label=f"reach of {style.literal(curve._titles[name])} (projection)",
            )
            names.keep_off(curve.k_star, np.maximum(seen, 1e-300))
        _draw_firas(ax, curve.k_star, y, lower, dash)
        marker = "o" if np.count_nonzero(np.isfinite(y)) < 3 else ""
        ax.plot(curve.k_star, y, marker=marker, ms=3, color=shade, ls=dash, lw=1, label=text, zorder=4)
        names.keep_off(curve.k_star, y)
    hatched = list(zip(curves, values, strict=True))
    if is_a_band(curves):
        draw_band(ax, curves[0].k_star, np.array(values))
        hatched = [_envelope(curves, np.array(values))]
    _draw_regions(ax, *hatched[0], names)
    _draw_behind(ax, behind, names)
    hatch_untested(ax, hatched)
    return with_cautions(with_legend(ax, 2), (one for curve in curves for one in curve.warnings))


def _envelope(curves: Sequence[Exclusion], values: FloatArray) -> tuple[Exclusion, FloatArray]:
    """Return the curve of the most lenient theory at each k_star, and its values. It is untested where any
    is."""
    highest = np.nan_to_num(values, nan=np.inf).argmax(axis=0)
    binding = [curves[index].binding[row] for row, index in enumerate(highest)]
    untested = np.any([curve._untested for curve in curves], axis=0)
    return replace(curves[0], binding=binding, _untested=untested), values.max(axis=0)


def _vertical(
    values: list[FloatArray], firas: list[FloatArray], reach: list[FloatArray]
) -> tuple[float, float]:
    """The axis follows what was computed, so that its changes can be seen."""
    own = np.concatenate(values)
    own = own[np.isfinite(own)]
    if not own.size:
        own = np.array([1.0 if reach else 1e-3, 1.0])
    lowest = np.nanmin(
        [
            own.min(),
            *np.concatenate(
                [np.maximum(np.concatenate(firas), own.min() / ASIDE), *(y[y > 0] for y in reach)]
            ),
        ]
    )
    floor = lowest / max((own.max() / lowest) ** 0.08, 1.15)
    return floor, own.max() * max(own.max() / floor, 1.8) ** (NAMES_ROOM / (1 - NAMES_ROOM))


def _draw_firas(ax: Axes, k: FloatArray, allowed: FloatArray, firas: FloatArray, dash: Any) -> None:
    """Draw FIRAS's limit where it is tighter than the limits that were applied."""
    if not (tighter := np.isfinite(firas)).any():
        return
    beside = np.convolve(tighter, [1, 1, 1])[1:-1] > 0  # so that the two curves meet
    y = np.where(tighter, firas, np.where(beside, allowed, np.nan))
    colour = style.COLOURS[1]
    marker = "o" if np.isfinite(y).sum() < 3 else ""
    ax.plot(k, y, color=colour, ls=dash, lw=1, marker=marker, ms=3, label="FIRAS (not applied)", zorder=3.9)
    ax.fill_between(k, y, allowed, color=colour, alpha=0.1, lw=0, zorder=1)


def _draw_regions(ax: Axes, curve: Exclusion, values: FloatArray, names: Names) -> None:
    k = curve.k_star
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "No limit is reached", ha="center", transform=ax.transAxes)
        return
    edges = np.concatenate([[ax.get_xlim()[0]], np.sqrt(k[1:] * k[:-1]), [ax.get_xlim()[1]]])
    known = np.isfinite(values)
    x = np.union1d(np.geomspace(edges[0], edges[-1], 400), edges)
    y = np.exp(np.interp(np.log(x), np.log(k[known]), np.log(values[known])))
    for name, colour in zip(dict.fromkeys(filter(None, curve.binding)), cycle(TINTS), strict=False):
        rows = np.array([row for row, own in enumerate(curve.binding) if own == name])
        own = np.any((x >= edges[rows, None]) & (x <= edges[rows + 1, None]), axis=0)
        names.shade(curve._titles.get(name, name), colour, x, np.where(own, y, np.inf))


def _draw_behind(ax: Axes, curves: list[tuple[str, FloatArray, FloatArray, bool]], names: Names) -> None:
    """Draw published limits on P(k). Where one dips below the axes, it is a bar along their foot."""
    taken = [-np.inf] * 3  # how far each row of bars is in use
    for name, x, y, future in sorted(curves, key=lambda curve: curve[1].min()):
        fine = np.geomspace(x.min(), x.max(), 400)
        u, v = names.shares(fine, np.exp(np.interp(np.log(fine), np.log(np.sort(x)), np.log(y[x.argsort()]))))
        if not (inside := (u > 0) & (u < 1) & (v < 1)).any():
            continue
        look: Any = {"color": "0.5", "lw": 0.7, "ls": (0, (3, 2)) if future else "-"}
        if (below := inside & (v < 0)).any():
            low = u[below].min()
            high = u[below].max()
            row = int(np.argmin(taken))
            taken[row] = max(high, low + 0.12)
            height = 0.035 + 0.07 * row
            ax.plot([low, high], [height] * 2, transform=ax.transAxes, marker="v", ms=2, **look)
            spots = [
                ((low + high) / 2 + du, height + 0.033, 0.0) for du in (0, 0.04, -0.04, 0.08, -0.08, 0.12)
            ]
        else:
            ax.plot(x, y, zorder=0.8, **look)
            lowest = np.where(inside, v, np.inf).argmin()
            spots = [
                (u[lowest] + du, v[lowest] + dv, 0.0) for dv in (-0.04, 0.05, 0.1) for du in (0, 0.05, -0.05)
            ]
        names.write(style.literal(name), "0.55", spots)
        ax.plot(
            [],
            [],
            label=f"{'projections' if future else 'published limits'} for other shapes, not applied",
            **look,
        )
        if below.any():
            ax.plot([], [], "v", color="0.5", ms=2, label="they lie below the axis between these marks")
        if name == OLD_PULSARS:
            ax.plot([], [], " ", label=f"{name} is from before the pulsar signal was seen")
