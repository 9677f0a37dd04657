"""Quadrature over k of a smoothed spectrum P(k) W^2(k R_s), for any shape and window.

Panels end at every edge of the shape and at every jump of the window, so none straddles a feature.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import erfc

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import TINY, FloatArray, IntArray, panel_rule
from pbhinfer.spectra.shapes import Shape, heavy_range, jumps_of, step_at
from pbhinfer.windows.window import Window

LONGEST_MODE = -7.0  # e-folds below the window's cut; longer modes add 1e-6 to sigma_1^2
TAPER = 30.0  # times the cut, or times 2 if that is more: a window's mean square replaces it beyond this
PHASE_PER_PANEL = 4.4  # radians of sin(k r) that one panel follows to 1e-6
DEFAULT_REACH = 5.2  # r / R_s that panels resolve; enough for Xi above 0.2
END_EFFECT = 0.02  # change in ln f_tot from one more e-fold of a table that earns a warning
LIVE_SHARE = 1e-4  # parts of a spectrum this far below its top form nothing in comparison


@dataclass(frozen=True, eq=False)
class WindowGrid:
    """Panels in ln(k R_s) that resolve a window, and sin(k r) out to r / R_s = `reach`."""

    window: Window
    reach: float
    cut: float  # the k R_s at which W^2 first falls below 1/e
    jumps: FloatArray
    edges: FloatArray
    taper: float  # the k R_s around which W^2 gives way to `tail`; inf if W has died out before
    tail: tuple[FloatArray, FloatArray]  # ln(k R_s) and ln of the mean W^2

    def resolved_share(self, x: FloatArray) -> FloatArray:
        """Falls smoothly from 1 to 0 around `taper`. Modes beyond it add to moments, not to profiles."""
        return erfc(6 * (x / self.taper - 1)) / 2 if np.isfinite(self.taper) else np.ones_like(x)

    def kernel(self, ln_x: FloatArray) -> FloatArray:
        """x^4 W^2(x). The factor keeps a power-law tail within the range of a float."""
        x = np.exp(np.minimum(ln_x, self.edges[-1]))
        resolved = (x * x * self.window(x)) ** 2 * (ln_x <= self.edges[-1])
        if not np.isfinite(self.taper):
            return resolved
        share = self.resolved_share(x)
        return share * resolved + (1 - share) * np.exp(4 * ln_x + np.interp(ln_x, *self.tail))


@lru_cache(maxsize=32)
def window_grid(window: Window, reach: float = DEFAULT_REACH, resolution: float = 1.0) -> WindowGrid:
    """Find a window's cut, jumps and tail from its values."""
    ln_x = np.arange(-7, 7, 1 / 256)
    fallen = window(np.exp(ln_x)) ** 2 < np.exp(-1.0)
    if fallen[0] or not fallen.any():
        raise InputError(f"Window {window.name!r} must fall from 1 towards 0 between k R_s = 1e-3 and 1e3.")
    cut = float(np.exp(ln_x[fallen.argmax()]))

    taper = TAPER * max(cut, 2) * resolution
    ln_x = np.arange(np.log(cut) + LONGEST_MODE, np.log(1.6 * taper), 1 / 256)
    squared = window(np.exp(ln_x)) ** 2
    last = np.nonzero(squared * (np.exp(ln_x) / cut) ** 8 > 1e-14)[0][-1]
    tail: tuple[FloatArray, FloatArray] = (np.zeros(0), np.zeros(0))
    if last < ln_x.size - 16:
        taper = np.inf
        top = ln_x[last + 1]
    else:
        tail = _tail(window, cut, taper)
        top = ln_x[-1]

    edges = [ln_x[0]]
    while edges[-1] < top:
        widest = min(PHASE_PER_PANEL / reach, 1.5 * cut)
        edges.append(min(edges[-1] + min(1, np.log1p(widest / np.exp(edges[-1]))) / resolution, top))
    jumps = jumps_of(lambda at: window(np.exp(at)) ** 2, ln_x, squared, rounds=7)
    return WindowGrid(window, reach, cut, jumps, _refined(window, np.union1d(edges, jumps)), taper, tail)


def _refined(window: Window, edges: FloatArray) -> FloatArray:
    """Halve the panels that hold a kink or a steep ramp."""
    for _ in range(8):
        coarse, fine = (
            (weights * (np.exp(ln_x) * window(np.exp(ln_x))) ** 2).sum(axis=1)
            for _, ln_x, weights in (panel_rule(edges, 6), panel_rule(edges, 17))
        )
        rough = np.abs(coarse - fine) > 3e-7 * fine.sum()
        if not rough.any():
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
    return edges


def _tail(window: Window, cut: float, taper: float) -> tuple[FloatArray, FloatArray]:
    """ln W^2 averaged over its oscillations, sampled to 1e6 times the cut and a power law after that."""
    ln_x = np.arange(np.log(0.4 * taper), np.log(1e6 * cut), 1 / 16)
    offsets = np.linspace(-5, 5, 129)
    x = np.exp(ln_x)[:, None] + 1.5 * cut * offsets
    squared = window(x) ** 2
    if np.all(np.diff(squared[0]) <= 0):
        mean = squared[:, offsets.size // 2]
    else:
        mean = np.average(squared * x**4, axis=1, weights=np.exp(-(offsets**2) / 2)) / np.exp(4 * ln_x)
    ln_mean = np.log(np.maximum(mean, TINY))
    slope = -8.0 if mean[-1] <= TINY else min((ln_mean[-1] - ln_mean[-17]) / (ln_x[-1] - ln_x[-17]), 0.0)
    far = min(150.0, 600 / max(8 + slope, 1))  # k^8 W^2 must not overflow
    return np.append(ln_x, far), np.append(ln_mean, ln_mean[-1] + slope * (far - ln_x[-1]))


@dataclass(frozen=True)
class SmoothedPower:
    """Quadrature nodes for several smoothing scales at once, as (panel, node)."""

    rows: int
    row: IntArray  # the smoothing scale of each panel
    ln_x: FloatArray  # ln(k R_s)
    weight: FloatArray  # (k R_s)^4 P W^2 d ln k, at unit amplitude

    def total(self, values: FloatArray) -> FloatArray:
        """Sum `values` over the nodes of each smoothing scale."""
        return np.bincount(self.row, values @ np.ones(values.shape[1]), self.rows).astype(float)


def smooth(shape: Shape, grid: WindowGrid, ln_radius: FloatArray, resolution: float = 1.0) -> SmoothedPower:
    """Nodes and weights for integrals over k at each ln(k_* R_s)."""
    own = grid.edges
    if np.isfinite(grid.taper):
        end = min(grid.tail[0][-1], shape.edges[-1] + ln_radius.max() + 1)
        own = np.append(own, np.arange(own[-1], end, 1.0))
    moved = shape.edges + ln_radius[:, None]
    edges = np.hstack([np.broadcast_to(own, (ln_radius.size, own.size)), moved])
    low, high = np.maximum(moved[:, :1], own[0]), np.minimum(moved[:, -1:], own[-1])
    row, ln_x, weights = panel_rule(np.clip(edges, low, high), round(4 + 2 * resolution))
    weights *= grid.kernel(ln_x) * shape(ln_x - ln_radius[row, None])
    return SmoothedPower(ln_radius.size, row, ln_x, weights)


def scale_lattice(shape: Shape, grid: WindowGrid, smallest: float, step: float) -> FloatArray:
    """Values of ln(k_* R_s) that span every smoothing scale that can matter.

    Args:
        smallest: The least k R_s at which a mode can form anything.
        step: The spacing. Points are added where a jump of the window sweeps over a narrow feature.
    """
    low, high = heavy_range(shape, LIVE_SHARE)
    largest = min(grid.edges[-1], np.log(20 * grid.cut))
    first, last = np.floor((np.log(smallest) - high) / step), np.ceil((largest - low) / step)
    lattice = step * np.arange(first, last + 1)
    _, x, weights = panel_rule(shape.edges, 2)
    power = (shape(x) * weights).sum(axis=1)
    narrow = np.nonzero((np.diff(shape.edges) < step / 2) & (power > 1e-9 * power.max()))[0]
    narrow = narrow[np.argsort(-power[narrow], kind="stable")[:16]]
    features = np.concatenate([shape.edges[narrow], shape.edges[narrow + 1]])
    return np.union1d(lattice, (grid.jumps[:, None] - features).ravel())


def beyond_end(
    shape: Shape, grid: WindowGrid, end: float, ln_radius: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """ln(k R_s) and (k R_s)^4 P W^2 over the e-fold past an open end, if P kept its last value."""
    step = step_at(shape, end)
    ln_x = np.clip(end + ln_radius[:, None] - np.sign(step) * np.array([0.02, 0.3, 0.7]), -80, 80)
    return ln_x, abs(step) * grid.kernel(ln_x)
