"""A posterior's amplitude and k_*, under the largest amplitudes that some limits allow."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.inference.exclusion_curve import Exclusion, is_a_band
from pbhinfer.plots import style
from pbhinfer.plots.axes import wavenumber_axes
from pbhinfer.plots.contours import Column, draw_regions, key
from pbhinfer.plots.curve_marks import DASHES, draw_band, hatch_untested, legends_of
from pbhinfer.plots.legends import mark_as_mock, with_cautions, with_legend
from pbhinfer.sampler.posterior import Posterior

LINES = ("0.05", "#A50F15", "#7F3C8D", "#8C6D31")


def comparable(posteriors: Sequence[Posterior]) -> dict[int, tuple[Column, Column]]:
    """Return log10 of k_* and of the amplitude, by the place of each run that has both free.

    One family's amplitude is not another's, so all have the family of the first.
    """
    having = {
        index: run
        for index, run in enumerate(posteriors)
        if {"k_star", "amplitude"} <= {*run.samples.data_vars} and run["amplitude"].min() > 0
    }
    return {
        index: (Column.of(run, "k_star", True), Column.of(run, "amplitude", True))
        for index, run in having.items()
        if run.settings["spectrum"] == having[min(having)].settings["spectrum"]
    }


@style.styled
def against_figure(
    runs: Sequence[tuple[str, Posterior]], curves: Sequence[tuple[Exclusion, str]], ax: Axes | None = None
) -> Figure:
    """Draw the runs' contours in k_* and amplitude, under the largest amplitude that each judge allows.

    Args:
        curves: Each with any words to follow its name.
    """
    (ax,) = style.framed(axes_above=2, given=ax)
    pairs = [*comparable([run for _, run in runs]).items()]
    x, y = (10 ** np.array([pair[axis].ends for _, pair in pairs]) for axis in (0, 1))
    known = np.concatenate(
        [y.ravel(), *(curve.amplitude[np.isfinite(curve.amplitude)] for curve, _ in curves)]
    )
    labels = r"$k_*\ [\mathrm{Mpc}^{-1}]$", style.label(runs[pairs[0][0]][1].parameter("amplitude"))
    ends = (
        min(y.min(), max(known.min() / 1.5, y.min() / 100)),
        max(y.max(), min(1.5 * known.max(), 100 * y.max())),
    )
    wavenumber_axes(ax, (x.min(), x.max()), ends, labels, curves[0][0]._physics)
    lowered = [
        draw_regions(ax, *pair, index, index == pairs[0][0], logarithmic=True) for index, pair in pairs
    ]
    lines = [curve for curve, _ in curves]
    for (curve, more), words, colour, dash in zip(curves, legends_of(lines), cycle(LINES), cycle(DASHES)):
        ax.plot(
            curve.k_star,
            curve.amplitude,
            color=colour,
            ls=dash,
            lw=1.1,
            label=words + more,
            zorder=4,
        )
    k = np.unique(np.concatenate([curve.k_star for curve, _ in curves]))
    rows = [(curve, curve.k_star.argsort()) for curve, _ in curves]
    highest = np.max(
        [np.interp(np.log(k), np.log(c.k_star[i]), c.amplitude[i], np.nan, np.nan) for c, i in rows], axis=0
    )
    text = "excluded for every line" if len(curves) > 1 else "excluded"
    ax.fill_between(k, highest, ends[1], color="0.5", alpha=0.3, lw=0, zorder=1, label=text)
    if is_a_band(lines) and len({curve.theory for curve in lines}) > 1:
        draw_band(ax, lines[0].k_star, np.array([curve.amplitude for curve in lines]))
    if any(runs[index][1].is_mock for index, _ in pairs):
        mark_as_mock(ax)
    hatch_untested(ax, [(curve, curve.amplitude) for curve, _ in curves])
    figure = with_legend(ax, 1, key({index: runs[index][0] for index, _ in pairs}, any(lowered)))
    results: list[Posterior | Exclusion] = [
        *(runs[index][1] for index, _ in pairs),
        *(curve for curve, _ in curves),
    ]
    return with_cautions(figure, (caution for one in results for caution in one.warnings))
