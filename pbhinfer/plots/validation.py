"""An emulator's residuals."""

import numpy as np
from matplotlib.figure import Figure

from pbhinfer.plots import style
from pbhinfer.training.validation import Validation


@style.styled
def plot_validation(validation: Validation) -> Figure:
    """A figure of the residual against each parameter, and against the uncertainty that was stated."""
    against = {p: values for p, values in validation.points.items() if np.ptp(values) > 0}
    figure, axes = style.panels(len(against) + 1, min(1.8 * (len(against) + 1) + 0.4, 12), 2.1)
    limit = 1.1 * np.abs(validation.residual).max()
    for ax, (parameter, values) in zip(axes, against.items(), strict=False):
        ax.axhline(0, color="0.6", lw=0.8)
        ax.plot(values, validation.residual, ".", color=style.COLOURS[0], ms=2)
        logarithmic = not parameter.linear_scale and 0 < 30 * values.min() < values.max()
        ax.set(xlabel=style.label(parameter), ylim=(-limit, limit), xscale="log" if logarithmic else "linear")
        ax.tick_params(labelleft=ax is axes[0])
        ax.tick_params(which="minor", labelbottom=False)
    axes[0].set(ylabel=r"emulated $-$ exact $\log_{10} f_\mathrm{tot}$")

    stated, ax = 2 * validation.uncertainty, axes[-1]
    ax.loglog(stated, np.abs(validation.residual), ".", color=style.COLOURS[0], ms=2)
    ends = [stated.min() / 3, stated.max() * 3]
    covered = f"{validation.accuracy['two_sigma_coverage']:.0%} lie below"
    ax.plot(ends, ends, color=style.COLOURS[1], ls="--", label=covered)
    ax.set(xlabel=r"stated $2\sigma$", ylabel="absolute error", xlim=ends)
    ax.tick_params(which="minor", labelbottom=False)
    ax.legend(frameon=False, loc="lower right", fontsize=style.SMALL)
    return figure
