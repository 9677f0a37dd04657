"""A posterior's bands: mass functions over the limits, P(k), and gravitational waves over the data."""

from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import Physics
from pbhinfer.models.protocol import Predictor, as_model
from pbhinfer.observations.terms import Term
from pbhinfer.plots import style
from pbhinfer.plots.naming import Limit, draw_limits
from pbhinfer.sampler.figure_data import VISIBLE, Band, FigureData, curves_of, mass_band, spectrum_band
from pbhinfer.sampler.posterior import Posterior

Drawn = Sequence[tuple[str, Posterior, FigureData]]  # each run with its name, which is empty for a single one


def _smoothed(levels: FloatArray) -> FloatArray:
    """Widely, except where that would lift an edge over the steep fall that a limit makes."""
    from scipy.ndimage import gaussian_filter1d

    known = np.isfinite(levels)

    def mean(logs: FloatArray, width: float) -> FloatArray:
        weight = gaussian_filter1d(1.0 * known, width).clip(1e-9)
        return gaussian_filter1d(np.where(known, logs, 0), width) / weight

    logs = np.log(levels)
    wide, narrow = mean(logs, 2 + known[0].sum() / 25), mean(logs, 3)
    return np.where(known, np.exp(mean(np.minimum(wide, narrow[-1] + 0.4), 3)), np.nan)


def _draw_band(ax: Axes, band: Band, index: int, text: str, filled: bool = True) -> None:
    colour, levels = style.COLOURS[index % 7], np.maximum(band.levels, 1e-300)
    if band.local:  # each node has its own few curves, so the edges are smoothed
        levels = _smoothed(levels)
    if not filled:
        ax.plot(band.x, levels[[1, 3]].T, color=colour, ls=":", lw=0.7, zorder=4)
    for low, high, alpha in ((0, 4, 0.15), (1, 3, 0.3)) if filled else ():
        ax.fill_between(band.x, levels[low], levels[high], color=colour, alpha=alpha, lw=0, zorder=3)
    ax.plot(band.x, levels[2], color=colour, ls=style.DASHES[index % 4], lw=1.1, label=text, zorder=4)


def _caption(name: str, band: Band, what: str) -> str:
    about = f"{what} that peak there" if band.local else what
    if not name:
        return f"median, 68% and 95% of {about}"
    return f"{style.literal(name, 18)}: {about}" if band.local else style.literal(name)


def _limits(runs: Drawn, kind: str) -> list[Limit]:
    """Those that bind most often come first."""
    found = {name: (name, x, y) for *_, data in runs for own, name, x, y in data.curves if own == kind}
    return sorted(found.values(), key=lambda limit: -max(run.binding.get(limit[0], 0) for _, run, _ in runs))


def _having(runs: Drawn, kind: str) -> list[tuple[int, str, Band]]:
    return [
        (index, name, data.bands[kind]) for index, (name, _, data) in enumerate(runs) if kind in data.bands
    ]


def _span(bands: Iterable[Band], floor: float) -> tuple[float, float]:
    """The range of x over which any band rises above the floor."""
    bands = list(bands)
    x = np.concatenate([band.x[np.nan_to_num(band.levels[-1]) > floor] for band in bands])
    x = x if x.size > 1 else np.concatenate([band.x for band in bands])
    return x.min(), x.max()


@style.styled
def mass_figure(runs: Drawn) -> Figure:
    bands, limits = _having(runs, "mass"), _limits(runs, "mass")
    figure, (ax,) = style.framed()
    middle = min(np.nanmax(band.levels[2], initial=1e-30) for *_, band in bands)
    floor = float(np.clip(1e-5 * middle, 10**VISIBLE / 10, 1e-4))
    low, high = _span((band for *_, band in bands), floor)
    style.mass_axes(ax, (low / 10, high * 30), (floor, 3), r"$f(M)$ per $\ln M$, and $f_\mathrm{max}(M)$")
    for index, name, band in bands:
        cut = rf"the {band.share:.0%} with $f_\mathrm{{tot}} > 10^{{{VISIBLE:.0f}}}$"
        more = "" if band.share > 0.99 else f" (of {cut})" if name else f"\n(among {cut})"
        _draw_band(ax, band, index, _caption(name, band, "draws") + more)
    draw_limits(ax, limits)
    style.legend_below(figure, 2)
    return figure


@style.styled
def spectrum_figure(runs: Drawn) -> Figure:
    bands = _having(runs, "spectrum")
    figure, (ax,) = style.framed(axes_above=2)
    top = max(np.nanmax(band.levels[-1]) for *_, band in bands)
    floor = min(1e-3 * top, 0.03 * min(np.nanmax(band.levels[2]) for *_, band in bands))
    physics = Physics(**(runs[0][1].settings["model"] or {}).get("physics", {}))
    labels = r"$k\ [\mathrm{Mpc}^{-1}]$", r"$\mathcal{P}_\mathcal{R}(k)$"
    span = _span((band for *_, band in bands), floor)
    style.wavenumber_axes(ax, span, (max(floor, 1e-9 * top), 3 * top), labels, physics)
    for index, name, band in bands:
        _draw_band(ax, band, index, _caption(name, band, "draws"))
    style.legend_below(figure, 1)
    return figure


def _draw_violins(
    ax: Axes, name: str, grey: str, frequency: FloatArray, omega: FloatArray, width: FloatArray
) -> None:
    half = 0.45 * np.minimum(np.gradient(np.log(frequency)) if frequency.size > 1 else 1.0, 0.25)
    label: str | None = style.literal(name)
    for f, y, w in zip(frequency, omega, width * np.reshape(half, (-1, 1)), strict=True):
        left, right = f * np.exp(-w), f * np.exp(w)
        ax.fill_betweenx(y, left, right, color=grey, alpha=0.7, zorder=3.5, lw=0, label=label)
        label = None


@style.styled
def wave_figure(runs: Drawn) -> Figure:
    waves = [entry for entry in _having(runs, "waves") if entry[2].levels.any()]
    binaries, limits = _having(runs, "binaries"), _limits(runs, "waves")
    violins = {name: rest for *_, data in runs for name, *rest in data.violins}
    with_waves = [index for index, *_ in waves]
    binaries = [entry for entry in binaries if entry[0] not in with_waves or len(runs) == 1]
    figure, (ax,) = style.framed()
    modes = [omega[np.arange(len(omega)), width.argmax(axis=1)][:8] for _, omega, width in violins.values()]
    levels = [*(y.min() for *_, y in limits), *(band.levels[-1].max() for *_, band in waves)]
    seen = np.concatenate([*modes, levels])
    span = _span((band for *_, band in _having(runs, "waves")), -1.0)
    bottom, top = max(np.median(seen) / 3e3, 1e-30), max(30 * seen.max(), 300 * np.median(seen))
    style.wave_axes(ax, span, (bottom, top))
    for (name, violin), grey in zip(violins.items(), cycle(("0.6", "0.35", "0.8"))):
        _draw_violins(ax, name, grey, *violin)
    for index, name, band in waves:
        _draw_band(ax, band, index, _caption(name, band, "the induced waves"))
    for index, name, band in binaries:
        alone = len(runs) == 1
        text = "black-hole binaries" if alone else f"{style.literal(name, 18)}, its binaries"
        _draw_band(ax, band, 1 if alone else index, f"{text}: median and 68%" if waves else text, not waves)
    draw_limits(ax, limits)
    style.legend_below(figure, 1)
    return figure


FIGURES = {"mass_functions": mass_figure, "spectrum": spectrum_figure, "waves": wave_figure}


def _kept(posterior: Posterior) -> FigureData:
    posterior.summary()  # a chain that has not converged is not drawn
    return FigureData.kept_by(posterior) or FigureData({}, [], [])


def plot_mass_functions(
    posterior: Posterior, model: Predictor | None = None, constraints: Iterable[Term] = ()
) -> Figure:
    """A figure of f(M) among draws that form a visible amount, over the limits that matter.

    Args:
        model, constraints: Without them, the run's own are drawn, as its file keeps them.
    """
    data, curves = _kept(posterior), curves_of(constraints)
    if (model := as_model(model)) is not None and "log10_f_tot" in posterior.samples:
        data = FigureData({"mass": mass_band(posterior, posterior.for_its_family(model))}, curves, [])
    if "mass" not in data.bands:
        raise InputError(
            "Mass functions can be drawn for a run with PBHs. If its file keeps none, give its `model`."
        )
    return mass_figure([("", posterior, data._replace(curves=curves or data.curves))])


def plot_spectrum(posterior: Posterior) -> Figure:
    """A figure of the posterior's band of P(k)."""
    data, family = _kept(posterior), posterior.family()
    if not data.bands and family and not family.empty and (band := spectrum_band(posterior, family)):
        data.bands["spectrum"] = band
    if "spectrum" not in data.bands:
        raise InputError(
            "There is no P(k) to draw: the spectrum is absent, monochromatic, or not in the file."
        )
    return spectrum_figure([("", posterior, data)])


def plot_waves(posterior: Posterior) -> Figure:
    """A figure of the posterior's induced gravitational waves, over its pulsar data or limits on waves."""
    if "waves" not in (data := _kept(posterior)).bands:
        raise InputError(
            "The run has no pulsar timing and no limit on waves. If its file keeps none, use `report`."
        )
    return wave_figure([("", posterior, data)])
