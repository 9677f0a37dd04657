"""Panels in ln R_s, and how to tell which of them must be divided."""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, ragged_range
from pbhinfer.models.peaks.quadrature.widths import Peaks

# The seven-point Kronrod extension of the four-point Lobatto rule, on [0, 1]. Both rules include the
# ends of a panel, so the filter's edge cannot hide between panels.
NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12

LOCAL_TOLERANCE = 0.03  # on the difference of a panel's two rules, against the PBHs of nearby masses
KERNELS_PER_PANEL = 7.0  # a wider panel leaves ripples of over 1% in a steep tail
CHANGE_PER_PANEL = 24.0  # of the integrand's logarithm; beyond it, type II peaks leave steps in f(M)
NARROWEST = 0.03  # e-folds of R_s; it puts the edge of a mass function right to 1% in mass
HIDDEN = 9.0  # e-folds below the light tail of heavier PBHs, at which a scale no longer counts


class Panels(NamedTuple):
    """The row of each peak is 7 times its panel, plus its node."""

    left: FloatArray
    width: FloatArray
    peaks: Peaks

    @property
    def ln_radius(self) -> FloatArray:
        """The ln R_s of the nodes, as (panel, node)."""
        return self.left[:, None] + self.width[:, None] * NODES

    def joined(self, other: "Panels") -> "Panels":
        moved = other.peaks._replace(row=other.peaks.row + NODES.size * self.left.size)
        peaks = Peaks._make(map(np.concatenate, zip(self.peaks, moved, strict=True)))
        return Panels(np.append(self.left, other.left), np.append(self.width, other.width), peaks)

    def take(self, kept: BoolArray) -> "Panels":
        peaks = self.peaks.take(kept[self.peaks.row // NODES.size])
        dropped_before = np.cumsum(~kept)[peaks.row // NODES.size]
        peaks = peaks._replace(row=peaks.row - NODES.size * dropped_before)
        return Panels(self.left[kept], self.width[kept], peaks)

    def weighted(self) -> Peaks:
        """The peaks, each with the e-folds of R_s that it stands for."""
        panel, node = np.divmod(self.peaks.row, NODES.size)
        return self.peaks._replace(cell=self.width[panel] * KRONROD[node])

    def rough_integrand(self, amplitudes: FloatArray) -> FloatArray:
        """Return a quick estimate of the integrand over scales, as (amplitude, panel, node)."""
        values = rough_integrand(self.peaks, amplitudes, NODES.size * self.left.size)
        return values.reshape(amplitudes.size, -1, NODES.size)


def divided(left: FloatArray, width: FloatArray, pieces: IntArray) -> tuple[FloatArray, FloatArray]:
    place, panel = ragged_range(np.zeros_like(pieces), pieces)
    width = (width / pieces)[panel]
    return left[panel] + width * place, width


def rough_integrand(peaks: Peaks, amplitudes: FloatArray, rows: int) -> FloatArray:
    """ln of a cheap stand-in for d f_tot / d ln R_s, as (amplitude, row). It only steers the refinement."""
    scale = amplitudes[:, None] ** -0.5
    v_th = peaks.v_th * scale
    depth = 1 / (1 + v_th + 1 / ((peaks.v_ii - peaks.v_th) * scale))
    x = peaks.x_per_v * (v_th + depth) + 1e-30
    ln_values = peaks.ln_weight + 2 * peaks.ln_radius - v_th**2 / 2
    ln_values += np.log((v_th + depth) * depth * x**3 / (1 + 13 / x**5) + 1e-300)
    result = np.full((amplitudes.size, rows), -1e300)
    for out, values in zip(result, ln_values, strict=True):
        np.maximum.at(out, peaks.row, values)
        out += np.log(np.bincount(peaks.row, np.exp(values - out[peaks.row]), rows) + 1e-300)
    return result


def error_in_total(panels: Panels, ln_values: FloatArray) -> FloatArray:
    """Return each panel's error over f_tot, as (amplitude, panel)."""
    values = np.exp(ln_values - ln_values.max(axis=(1, 2), keepdims=True)) * panels.width[:, None]
    return np.abs(values @ (KRONROD - LOBATTO)) / (values @ KRONROD).sum(axis=1, keepdims=True)


def light_tail(ln_radius: FloatArray, ln_values: FloatArray, gamma: float) -> FloatArray:
    """Return the level of the power law that each scale and all heavier ones leave at its masses.

    Args:
        ln_values: The integrand, with the scales along the last axis.
    """
    order = np.argsort(-ln_radius, kind="stable")
    rise = 2 * (1 + 1 / gamma) * ln_radius
    level = np.empty_like(ln_values)
    level[..., order] = np.maximum.accumulate((ln_values - rise)[..., order], axis=-1)
    return level + rise


def pieces_for_masses(
    panels: Panels, ln_values: FloatArray, floor: FloatArray, gamma: float, resolution: float
) -> IntArray:
    """Into how many pieces each panel must go, for f(M) to be right at the masses that it feeds.

    Args:
        ln_values: The integrand, as (amplitude, panel, node).
        floor: For each amplitude, the integrand below which a scale does not count.
    """
    ln_radius = panels.ln_radius
    flat = ln_values.reshape(len(ln_values), -1)
    top = ln_values.max(axis=2)
    floor = floor[:, None]
    tail = light_tail(ln_radius.ravel(), flat, gamma).reshape(ln_values.shape)
    counts = (top > floor) & np.any((ln_values > tail - HIDDEN) & (ln_values > floor[..., None]), axis=2)

    # Lighter scales reach a panel's masses with their highest peaks, which fall as exp(-d v).
    behind = np.clip(panels.left[:, None] - ln_radius.ravel(), -1e-9, 10 * gamma)
    fall = np.where(behind < 0, np.inf, np.expm1(2 * behind / gamma))
    nearby = np.maximum(np.maximum((flat[:, None] - fall).max(axis=2), top), tail[..., 0])
    values = np.exp(ln_values - np.maximum(nearby, floor)[..., None]) * panels.width[:, None]
    error = np.abs(values @ (KRONROD - LOBATTO)) * counts / (gamma * LOCAL_TOLERANCE / resolution**4)
    by_error = np.where(error > 30, 4, np.where(error > 1, 2, 1)).max(axis=0)

    # Where f(M) falls as M^-s, each mass comes from a range of ln R_s of gamma / (2 sqrt(1 + gamma s)).
    seen = (ln_values[..., :-1] > floor[..., None]) & (ln_values[..., 1:] > floor[..., None] - 100)
    slope = np.where(seen, -np.diff(ln_values) / np.diff(ln_radius), 0).max(axis=2).clip(1e-9) * counts
    kernel = gamma / 2 / np.sqrt(1 + gamma + gamma * slope.max(axis=0) / 2)
    widest = np.minimum(KERNELS_PER_PANEL * kernel, CHANGE_PER_PANEL / slope.max(axis=0).clip(1e-9))
    by_width = np.ceil(panels.width * resolution / np.maximum(widest, NARROWEST) - 0.1) * counts.any(axis=0)
    return np.maximum(np.where(panels.width > 1e-10, by_error, 1), np.minimum(by_width, 4)).astype(int)
