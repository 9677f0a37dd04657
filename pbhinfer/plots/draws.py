"""A posterior's whole draws: mass functions over the limits, P(k), and gravitational waves over the data."""

from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.models.protocol import Predictor, as_model
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.terms import TermLike, as_terms
from pbhinfer.plots import style
from pbhinfer.plots.axes import mass_axes, wave_axes, wavenumber_axes
from pbhinfer.plots.legends import mark_as_mock, with_cautions, with_legend
from pbhinfer.plots.naming import Limit, draw_limits, draw_sensitivities, meeting
from pbhinfer.sampler.figure_data import FigureData, by_theory, curves_of
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.whole_draws import SHOWN, VISIBLE, Draws, mass_draws, spectrum_draws
from pbhinfer.spectra.cmb import CMB_ERRORS

Runs = Sequence[tuple[str, Posterior, FigureData]]  # each run with its name, which is empty for a single one
CMB_BAND = (1e-4, 0.3)  # 1/Mpc


def _draw(ax: Axes, draws: Draws, index: int, name: str, count: int, more: str = "") -> None:
    """Thin lines for the first few, and a thick one for the best fit."""
    colour = style.COLOURS[index % 7]
    x = draws.x[:count]
    y = np.maximum(draws.y[:count], 1e-300)
    start = f"{style.literal(name)}: " if name else ""
    if draws.rows is None:
        ax.fill_between(
            x[0], *y, color=colour, alpha=0.3, lw=0, zorder=3, label=f"{start}68% at each point{more}"
        )
        return
    thin = np.stack([x, y], axis=-1)[int(draws.best) :]
    ax.add_collection(
        LineCollection([*thin], colors=colour, linewidths=0.5, alpha=0.3 if draws.best else 0.7, zorder=3),
        autolim=False,
    )
    if draws.best:
        text = f"{start}best fit and {len(thin)} draws{more}"
        ax.plot(x[0], y[0], color=colour, ls=style.DASHES[index % 4], lw=1.4, label=text, zorder=4)
    else:
        ax.plot([], [], color=colour, lw=0.7, label=f"{start}{len(thin)} draws{more}")


def _count(runs: Runs) -> int:
    return max(SHOWN // len(runs), 8)


def _curves(runs: Runs, kind: str) -> list[Limit]:
    """Return the runs' curves of one kind. Those that bind most often come first."""
    found = {name: (x, y) for *_, data in runs for own, name, x, y in data.curves if own == kind}
    titles = titles_of(term for _, run, _ in runs for term in run.settings["constraints"])
    order = sorted(found, key=lambda name: -max(run.binding.get(name, 0) for _, run, _ in runs))
    return [(titles.get(name, name), *found[name]) for name in order]


def _having(runs: Runs, kind: str) -> list[tuple[int, str, Draws]]:
    cut = slice(_count(runs))
    found = [
        (index, name, data.draws[kind]) for index, (name, _, data) in enumerate(runs) if kind in data.draws
    ]
    return [(index, name, draws._replace(x=draws.x[cut], y=draws.y[cut])) for index, name, draws in found]


def _span(every: Iterable[Draws], floor: float) -> tuple[float, float] | None:
    """The range of x over which any curve rises above the floor."""
    x = np.concatenate([draws.x[draws.y > floor] for draws in every])
    return (x.min(), x.max()) if x.size else None


def _finish(ax: Axes, runs: Runs, columns: int = 1) -> Figure:
    if any(run.is_mock for _, run, _ in runs):
        mark_as_mock(ax)
    return with_cautions(with_legend(ax, columns), (c for _, run, _ in runs for c in run.warnings))


@style.styled
def mass_figure(runs: Runs, ax: Axes | None = None) -> Figure:
    having = _having(runs, "mass")
    limits = _curves(runs, "mass")
    (ax,) = style.framed(given=ax)
    tops = np.concatenate([draws.y.max(axis=1) for *_, draws in having])
    floor = float(np.clip(1e-3 * np.median(tops), 10**VISIBLE / 10, 1e-5)) if tops.size else 10**VISIBLE
    low, high = _span((draws for *_, draws in having), floor) or (1e-18, 1e3)
    # A limit may bind through a tail far below the peaks.
    curves = [(x, y) for *_, draws in having for x, y in zip(draws.x, draws.y, strict=True)]
    for mass, f, _ in filter(None, (meeting(*curve, limit, 0.1) for curve in curves for limit in limits[:3])):
        floor = min(floor, f / 10)
        low = min(low, mass)
        high = max(high, mass)
    top = max(3, 3 * tops.max(initial=0)) * (1 / floor) ** 0.08
    label = r"$f(M)$ per $\ln M$"
    if limits:
        label += r", and $f_\mathrm{max}(M)$"
    mass_axes(ax, (low / 10, high * 30), (floor, top), label)
    for index, name, draws in having:
        cut = rf" of the {100 * draws.share:.2g}% with $f_\mathrm{{tot}} > 10^{{{VISIBLE:.0f}}}$"
        _draw(ax, draws, index, name, _count(runs), "" if draws.share > 0.99 else cut)
    draw_limits(ax, limits)
    return _finish(ax, runs, 2)


@style.styled
def spectrum_figure(runs: Runs, ax: Axes | None = None) -> Figure:
    having = _having(runs, "spectrum")
    (ax,) = style.framed(axes_above=2, given=ax)
    tops = np.concatenate([draws.y.max(axis=1) for *_, draws in having])
    floor = max(min(1e-3 * tops.max(), 0.03 * np.median(tops)), 1e-9 * tops.max())
    fits_the_cmb = any(CMB_ERRORS.keys() & run.settings["target"].keys() for _, run, _ in runs)
    if fits_the_cmb:
        floor = min(floor, 1e-11)
    low, high = _span((draws for *_, draws in having), floor) or (1, 1)
    labels = r"$k\ [\mathrm{Mpc}^{-1}]$", r"$\mathcal{P}_\mathcal{R}(k)$"
    wavenumber_axes(ax, (low / 2, high * 2), (floor, 3 * tops.max()), labels, runs[0][1].physics())
    for index, name, draws in having:
        _draw(ax, _without_cliffs(draws), index, name, _count(runs))
    if fits_the_cmb:
        ax.axvspan(*CMB_BAND, color="0.5", alpha=0.15, lw=0, zorder=0, label="scales of the CMB")
    return _finish(ax, runs)


def _without_cliffs(draws: Draws) -> Draws:
    """Return the spectra with each line ending where its table does, and not falling to zero there."""
    is_given = draws.y > 0
    inside = (
        np.maximum.accumulate(is_given, axis=1) & np.maximum.accumulate(is_given[:, ::-1], axis=1)[:, ::-1]
    )
    return draws._replace(y=np.where(inside, draws.y, np.nan))


def _draw_violins(
    ax: Axes, name: str, grey: str, frequency: FloatArray, omega: FloatArray, width: FloatArray
) -> None:
    half = 0.45 * np.minimum(np.gradient(np.log(frequency)) if frequency.size > 1 else 1.0, 0.25)
    label: str | None = style.literal(name)
    for f, y, w in zip(frequency, omega, width * np.reshape(half, (-1, 1)), strict=True):
        left, right = f * np.exp(-w), f * np.exp(w)
        ax.fill_betweenx(y, left, right, color=grey, alpha=0.7, zorder=2.5, lw=0, label=label)
        label = None


def _draw_with_binaries(ax: Axes, waves: Draws, binaries: Draws, index: int, name: str, count: int) -> None:
    """The data see the sum. The parts are those of the best fit."""
    if not waves.y.any():
        _draw(ax, binaries, index, name, count, " of the binaries")
    elif waves.rows is None:
        _draw(ax, waves, index, name, count, " of the induced waves")
    else:
        # The binaries are known only near the pulsars' band. Where they end the line breaks, and does not
        # fall.
        total = np.where(np.diff(binaries.y > 0, prepend=binaries.y[:, :1] > 0), np.nan, waves.y + binaries.y)
        _draw(ax, waves._replace(y=total), index, name, count, " of the sum")
        for part, dash, text in (
            (waves, (0, (4, 2)), "induced waves"),
            (binaries, ":", "black-hole binaries"),
        ):
            ax.plot(
                part.x[0],
                np.where(part.y[0] > 0, part.y[0], np.nan),
                color=style.COLOURS[index % 7],
                ls=dash,
                lw=0.9,
                zorder=4,
            )
            ax.plot([], [], color="0.2", ls=dash, lw=0.9, label=f"{text} of the best fit")


@style.styled
def wave_figure(runs: Runs, ax: Axes | None = None) -> Figure:
    having = _having(runs, "waves")
    binaries = {index: draws for index, _, draws in _having(runs, "binaries")}
    limits, measured, detectors = (_curves(runs, kind) for kind in ("waves", "measured", "detector"))
    violins = {name: rest for *_, data in runs for name, *rest in data.violins}
    (ax,) = style.framed(given=ax)
    modes = [omega[np.arange(len(omega)), width.argmax(axis=1)][:8] for _, omega, width in violins.values()]
    levels = [
        *(y.min() for *_, y in (*limits, *measured, *detectors)),
        *(np.median(mode) / 30 for mode in modes),
    ]
    highest = max([*levels, *(mode.max() for mode in modes), *(draws.y.max() for *_, draws in having)])
    span = _span((draws for *_, draws in having), -1.0) or (1e-9, 1.0)
    wave_axes(ax, span, (min(levels) / 30, max(10 * highest, 1e4 * min(levels))))
    for (name, violin), grey in zip(violins.items(), cycle(("0.6", "0.35", "0.8"))):
        _draw_violins(ax, name, grey, *violin)
    for index, name, draws in having:
        if index in binaries:
            _draw_with_binaries(ax, draws, binaries[index], index, name, _count(runs))
        elif draws.y.any():
            _draw(ax, draws, index, name, _count(runs), "" if name else " of the induced waves")
    for _, x, y in _curves(runs, "truth"):
        ax.plot(
            x,
            np.maximum(y, 1e-300),
            color="k",
            ls=(0, (1, 2)),
            lw=0.9,
            label="true waves of the mock data",
            zorder=5,
        )
    draw_limits(ax, limits)
    draw_sensitivities(ax, detectors, measured)
    return _finish(ax, runs)


FIGURES = {"mass_functions": mass_figure, "spectrum": spectrum_figure, "waves": wave_figure}


def _kept(posterior: Posterior) -> Runs:
    posterior.summary()  # a chain that has not converged is not drawn
    return by_theory("", posterior, FigureData.kept_by(posterior) or FigureData({}, [], []))


def plot_mass_functions(
    posterior: Posterior,
    model: Predictor | None = None,
    constraints: Iterable[TermLike] = (),
    *,
    ax: Axes | None = None,
) -> Figure:
    """A figure of f(M) for some draws that form a visible amount, over the limits that matter.

    Args:
        model, constraints: Without them, the run's own are drawn, as its file keeps them.
        ax: Your own axes to draw in.
    """
    runs = _kept(posterior)
    curves = curves_of(as_terms(constraints))
    if (model := as_model(model)) is not None and "log10_f_tot" in posterior.samples:
        if posterior._parts:
            raise InputError("Each draw of a mixture has its own theory, so leave out `model`.")
        draws = mass_draws(posterior, posterior.for_its_family(model))
        runs = [("", posterior, FigureData({"mass": draws}, curves, []))]
    if not _having(runs, "mass"):
        raise InputError(
            "Mass functions can be drawn for a run with PBHs. If its file keeps none, give its `model`."
        )
    return mass_figure(
        [(name, run, data._replace(curves=curves or data.curves)) for name, run, data in runs], ax=ax
    )


def plot_spectrum(posterior: Posterior, *, ax: Axes | None = None) -> Figure:
    """A figure of P(k) for some draws and the best fit, in `ax` if that is given."""
    runs = _kept(posterior)
    data = runs[0][2]
    family = posterior.family()
    if not data.draws and family and family.is_at_hand and not family.empty:
        data.draws["spectrum"] = spectrum_draws(posterior, family)
    if not data.has("spectrum"):
        raise InputError(
            "There is no P(k) to draw: the spectrum is absent, monochromatic, or not in the file."
        )
    return spectrum_figure(runs, ax=ax)


def plot_waves(
    posterior: Posterior, *, detectors: Iterable[Detector | str] = (), ax: Axes | None = None
) -> Figure:
    """A figure of the induced waves of some draws and the best fit, over the run's data and limits on waves.

    Args:
        detectors: Their power-law integrated curves are drawn too.
        ax: Your own axes to draw in.
    """
    runs = _kept(posterior)
    if detectors := as_detectors(detectors):
        runs = [(name, run, data.with_waves(run, detectors)) for name, run, data in runs]
    if not _having(runs, "waves"):
        raise InputError(
            "The run has no pulsar timing, and no other data on waves. Name some `detectors`. If its file "
            "keeps none, use `report`."
        )
    return wave_figure(runs, ax=ax)
