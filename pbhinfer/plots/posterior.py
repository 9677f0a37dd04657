"""A posterior's corner plot, and its mass functions over the limits."""

import logging
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from pbhinfer.base.errors import InputError
from pbhinfer.inference.posterior import Posterior
from pbhinfer.models.protocol import as_model
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.terms import Term
from pbhinfer.plots import style
from pbhinfer.spectra.parameter import AMPLITUDE, K_STAR, Parameter

VISIBLE = -10.0  # log10 f_tot above which a draw's mass function is drawn
CURVES = 60
_QUANTITIES = (
    AMPLITUDE,
    K_STAR,
    *OWN_PARAMETERS.values(),
    Parameter("log10_f_tot", r"\log_{10} f_\mathrm{tot}"),
    Parameter("peak_mass", r"M_\mathrm{peak}", "M_sun"),
    Parameter("binary_log10_amplitude", r"\log_{10} A_\mathrm{BHB}"),
    Parameter("binary_gamma", r"\gamma_\mathrm{BHB}"),
)


def _parameter(posterior: Posterior, name: str) -> Parameter:
    family = posterior.family()
    known = {item.name: item for item in _QUANTITIES} | (family.parameters if family else {})
    return known.get(name) or Parameter(name)


def plot_corner(posterior: Posterior) -> Figure:
    """The free parameters, and anything that a target asks for. Contours hold 68% and 95%."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # from ArviZ, which corner imports if it is installed
        import corner

    settings, columns = posterior.settings, {}
    wanted = [name for name in ("log10_f_tot", "peak_mass") if any(name in key for key in settings["target"])]
    for name in posterior.summary():
        values, prior = posterior[name], settings["priors"].get(name)
        if (prior is None and name not in wanted) or np.ptp(values) == 0:
            continue
        logarithmic = (name in ("k_star", "peak_mass") and values.min() > 0) or "log_uniform" in (prior or {})
        columns[style.label(_parameter(posterior, name), bool(logarithmic))] = (
            np.log10(values) if logarithmic else values
        )

    size = max(4.5, 1.0 + 1.9 * len(columns))
    figure = style.NotebookFigure(figsize=(size, size))
    figure.subplots(len(columns), len(columns))
    logging.disable(logging.WARNING)  # corner logs a complaint about every flat distribution
    try:
        corner.corner(
            np.column_stack(list(columns.values())),
            fig=figure,
            labels=list(columns),
            bins=24,
            smooth=0.9,
            levels=(0.68, 0.95),
            color=style.COLOURS[0],
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            max_n_ticks=4,
            labelpad=0.06,
            label_kwargs={"fontsize": 12},
        )
    finally:
        logging.disable(logging.NOTSET)
    _tidy(figure, [(values.min(), values.max()) for values in columns.values()])
    return figure


def _tidy(figure: Figure, ranges: list[tuple[float, float]]) -> None:
    """End each axis where the draws do, and keep ticks off the ends, where neighbours' labels would meet."""
    count = len(ranges)
    for index, ax in enumerate(figure.axes):
        row, column = divmod(index, count)
        for axis, (low, high), shown in (
            (ax.xaxis, ranges[column], column <= row),
            (ax.yaxis, ranges[row], column < row),
        ):
            if shown:
                ticks = MaxNLocator(5).tick_values(low, high)
                inner = np.abs(2 * np.asarray(ticks) - low - high) < 0.88 * (high - low)
                axis.set_major_locator(FixedLocator(np.asarray(ticks)[inner].tolist()))
                ax.set(**{"xlim" if axis is ax.xaxis else "ylim": (low, high)})
    margin = 1.05 / figure.get_figwidth() if count > 1 else 0.22
    figure.subplots_adjust(left=margin if count > 1 else 0.1, bottom=margin, right=0.97, top=0.97)
    if count == 1:
        figure.axes[0].set_ylabel("posterior density", fontsize=12)
        figure.axes[0].xaxis.set_label_coords(0.5, -0.17)


def plot_mass_functions(posterior: Posterior, model: Any, constraints: Iterable[Term] = ()) -> Figure:
    """Mass functions of draws that form a visible amount, over the limits on f(M)."""
    drawn, model = posterior.summary(), as_model(model)
    if "log10_f_tot" not in drawn or model is None:
        raise InputError("Mass functions can be drawn for a run with PBHs, given its model.")
    model = posterior.for_its_family(model)
    limits = [term for term in constraints if isinstance(term, Constraint)]
    limits.sort(key=lambda limit: -posterior.binding.get(limit.name, 0))
    visible = np.nonzero(posterior["log10_f_tot"] > VISIBLE)[0]
    chosen = np.random.default_rng(0).permutation(visible)[:CURVES]

    figure, (ax,) = style.panels(width=7.5, height=5.0)
    low, high = np.quantile(posterior["peak_mass"][posterior["peak_mass"] > 0], [0.001, 0.999]) * [1e-2, 1e2]
    style.mass_axis(ax, low, high)
    ax.set(ylim=(10**VISIBLE, 3), ylabel=style.MASS_FUNCTION + r" and $f_\mathrm{max}(M)$")
    share = visible.size / posterior["peak_mass"].size
    label = rf"draws with $f_\mathrm{{tot}} > 10^{{{VISIBLE:.0f}}}$ ({share:.0%})"
    ax.plot([], [], color=style.COLOURS[0], lw=1, label=label)
    if chosen.size:
        given = {name: values for name, values in posterior.draws(chosen).items() if name in model.ranges}
        mass = np.geomspace(low, high, 800)
        f = np.maximum(model.predict(**given).mass_function(mass), 1e-300)
        ax.plot(mass, f.T, color=style.COLOURS[0], lw=0.6, alpha=0.45)
    style.draw_limits(ax, limits)
    style.legend_below(figure)
    return figure
