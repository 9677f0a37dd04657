"""An emulator's residuals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhinfer.base.numerics import FloatArray
from pbhinfer.plots import style
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.training.validation import Validation


@style.styled
def plot_validation(validation: Validation, *, ax: Sequence[Axes] | None = None) -> Figure:
    """A figure of the residual against each parameter, and against the uncertainty that was stated.

    Args:
        ax: Your own axes to draw in: one for each parameter that varies, and one more.
    """
    against = {p: values for p, values in validation.points.items() if np.ptp(values) > 0}
    count = len(against) + 1
    axes = (
        style.panels(count, min(1.8 * count + 0.4, 12), 2.1)[1]
        if ax is None
        else style.framed(count, given=ax)
    )
    return _draw(validation, against, axes)


def _draw(validation: Validation, against: dict[Parameter, FloatArray], axes: list[Axes]) -> Figure:
    limit = 1.1 * np.abs(validation.residual).max()
    for ax, (parameter, values) in zip(axes, against.items(), strict=False):
        ax.axhline(0, color="0.6", lw=0.8)
        ax.plot(values, validation.residual, ".", color=style.COLOURS[0], ms=2)
        logarithmic = not parameter.linear_scale and 0 < 30 * values.min() < values.max()
        ax.set(xlabel=style.label(parameter), ylim=(-limit, limit), xscale="log" if logarithmic else "linear")
        ax.tick_params(labelleft=ax is axes[0])
        ax.tick_params(which="minor", labelbottom=False)
    axes[0].set(ylabel=r"emulated $-$ exact $\log_{10} f_\mathrm{tot}$")

    stated = 2 * validation.uncertainty
    ax = axes[-1]
    ax.loglog(stated, np.abs(validation.residual), ".", color=style.COLOURS[0], ms=2)
    ends = [stated.min() / 3, stated.max() * 3]
    covered = f"{validation.accuracy['two_sigma_coverage']:.0%} lie below"
    ax.plot(ends, ends, color=style.COLOURS[1], ls="--", label=covered)
    ax.set(xlabel=r"stated $2\sigma$", ylabel="absolute error", xlim=ends)
    ax.tick_params(which="minor", labelbottom=False)
    ax.legend(frameon=False, loc="lower right", fontsize=style.SMALL)
    return style.figure_of(ax)
