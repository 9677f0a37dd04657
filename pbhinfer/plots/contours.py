"""Densities of a posterior's draws, smoothed by GetDist, and their 68% and 95% regions."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pbhinfer.base.errors import ignoring
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.base.priors import parse_prior
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.plots import style
from pbhinfer.sampler.posterior import Posterior

SHARES = (0.95, 0.68)
TINTS = (0.25, 0.6)
WIDTHS = (0.7, 2.0, 4.0, 8.0)  # of any further smoothing, in 128ths of an axis
# Under upper limits, most draws may have next to none of these. Those are drawn at the floor.
FLOORS = {"log10_f_tot": -30.0, "log10_f_today": -30.0, "log10_merger_rate": -30.0, "log10_mu": -15.0}
SPECK = 0.015  # of the draws
NEAR_A_LEVEL = 0.17  # of the draws within 10% of a contour's density, from which it may lie on a plateau
DISPUTED = 0.04  # of the draws, that half of the walkers put inside a contour and the other half outside
RAGGED = 1.2  # times the length of the smoothest contour
LOWEST = 0.1  # of its own level, to which a contour is lowered off a plateau
SIGNIFICANT = 4.0  # times the noise, by which a true island or hole stands out


class Column(NamedTuple):
    """One quantity's draws, its axis's ends, and those of the ends that are the prior's."""

    values: FloatArray
    ends: tuple[float, float]
    walls: tuple[float | None, float | None]

    @classmethod
    def of(cls, posterior: Posterior, name: str, logarithm: bool) -> "Column":
        """The axis reaches a little beyond the draws, but never past the prior."""
        values = np.log10(posterior[name]) if logarithm else posterior[name]
        if name in FLOORS and np.median(values) < FLOORS[name] < values.max():
            values = np.maximum(values, FLOORS[name])
        values = np.maximum(values, values[np.isfinite(values)].min())
        low, high = np.quantile(values, [2e-4, 1 - 2e-4]) + 0.08 * np.ptp(values) * np.array([-1, 1])
        own = "k_star" if name == "frequency" and name not in posterior.settings["priors"] else name
        prior = parse_prior(name, posterior.settings["priors"].get(own, 0.0))
        edges = np.array([values.min(), values.max()])
        if not isinstance(prior, float):
            edges = np.array([prior.low, prior.high]) * (HZ_PER_WAVENUMBER if own != name else 1)
            if logarithm:
                edges = np.log10(edges) if prior.low > 0 else np.array([-np.inf, np.inf])
        walls = edges[0] if edges[0] > low else None, edges[1] if edges[1] < high else None
        return cls(values, (max(low, edges[0]), min(high, edges[1])), walls)


@contextmanager
def _quietly() -> Iterator[None]:
    """GetDist prints, and logs each time that it falls back on a simpler bandwidth."""
    from getdist import chains

    level = logging.root.manager.disable
    prints = chains.print_load_details
    logging.disable(logging.WARNING)
    chains.print_load_details = False
    try:
        with ignoring(Warning, "getdist|scipy|numpy"), np.errstate(all="ignore"):
            yield
    finally:
        logging.disable(level)
        chains.print_load_details = prints


def density(columns: Sequence[Column], part: slice = slice(None)) -> Any:
    """GetDist's, over one or two columns, with `x`, `y` and `P`. It corrects for the prior's edges."""
    from getdist import MCSamples

    class Samples(MCSamples):
        """GetDist's cap on a correlation sets its number of bins too, which then goes up to 960 and is
        slow."""

        def getAutoBandwidth2D(self, *given: object, **options: object) -> object:
            self.max_corr_2D = 0.99  # its default, for the kernel
            return super().getAutoBandwidth2D(*given, **options)

    names = ["x", "y"][: len(columns)]
    ranges = {name: column.walls for name, column in zip(names, columns, strict=True)}
    with _quietly():
        draws = np.column_stack([column.values[part] for column in columns])
        settings = {"fine_bins_2D": 128, "max_corr_2D": 0.9}  # at most 384 bins
        samples = Samples(samples=draws, names=names, ranges=ranges, settings=settings)
        return samples.get2DDensity(*names) if len(names) == 2 else samples.get1DDensity(*names)


class Region(NamedTuple):
    """Where `heights` is above `level`."""

    heights: FloatArray
    level: float
    lowered: bool


def _level(heights: FloatArray, weights: FloatArray, share: float) -> float:
    order = np.argsort(heights, axis=None)
    return float(np.interp(1 - share, np.cumsum(weights.ravel()[order]), heights.ravel()[order]))


def _specks(heights: FloatArray, level: float) -> Iterator[BoolArray]:
    """The islands, and then the holes, that are too small to be more than noise."""
    from scipy.ndimage import label

    for inside in (heights > level, heights <= level):
        parts, _ = label(inside)
        size = np.bincount(parts.ravel(), np.maximum(heights, level).ravel())
        yield inside & (size[parts] < SPECK * heights[heights > level].sum())


def _least_contrast(heights: FloatArray, level: float) -> float:
    """How far the faintest island or hole stands out from the level, but for specks and the main part."""
    from scipy.ndimage import label, maximum

    contrasts = [np.inf]
    for inside, specks in zip((heights > level, heights <= level), _specks(heights, level), strict=True):
        parts, count = label(inside & ~specks)
        if count > 1:
            contrasts.append(np.min(maximum(np.abs(heights - level), parts, np.arange(count) + 1)))
    return min(contrasts)


def _outline(inside: BoolArray) -> int:
    """The length of a region's edge, in cells."""
    return int(np.diff(inside, axis=0).sum() + np.diff(inside, axis=1).sum())


def regions(found: Any, columns: Sequence[Column]) -> dict[float, Region]:
    """Return the region of each of SHARES. The walkers' two halves are smoothed only if that is needed."""

    @cache
    def halves() -> list[FloatArray]:
        middle = columns[0].values.size // 2
        return [
            density(columns, part)(found.x, found.y, grid=True).T
            for part in (slice(middle), slice(middle, None))
        ]

    return {share: _region(found, halves, share) for share in SHARES}


def _region(found: Any, halves: Callable[[], list[FloatArray]], share: float) -> Region:
    """The densest part that holds a share of the draws.

    GetDist's one bandwidth suits a peak, so a low floor beside it is smoothed further. On a plateau a contour
    would still trace only noise. It is then lowered until two halves of the walkers agree on it.
    """
    from scipy.ndimage import gaussian_filter

    weights = np.maximum(found.P, 0) / np.maximum(found.P, 0).sum()
    cap = 2.5 * _level(weights, weights, share)
    tail = min(3.1 * (1 - share) + 0.15, 1)
    lowered = False

    def smoothed(values: FloatArray, width: float) -> FloatArray:
        return gaussian_filter(np.minimum(np.maximum(values, 0) / np.maximum(values, 0).sum(), cap), width)

    def traces_noise(heights: FloatArray, level: float, width: float, is_ragged: bool = False) -> bool:
        near = np.abs(heights / level - 1) < 0.1
        contrast = _least_contrast(heights, level)
        is_flat = weights[near].sum() > NEAR_A_LEVEL * tail
        if not near.any() or not (is_flat or is_ragged or contrast < level):
            return False
        one, other = (smoothed(half, width) for half in halves())
        is_disputed = weights[(one > level) != (other > level)].sum() > DISPUTED * tail
        is_faint = contrast < SIGNIFICANT * np.std((one - other)[near]) / 2
        return bool(is_faint or (is_disputed and (is_flat or is_ragged)))

    smoothest = smoothed(weights, WIDTHS[-1])
    shortest = _outline(smoothest > _level(smoothest, weights, share))
    for width in WIDTHS:
        heights = smoothed(weights, width)
        level = _level(heights, weights, share)
        has_specks = any(speck.any() for speck in _specks(heights, level))
        if not (
            has_specks or traces_noise(heights, level, width, _outline(heights > level) > RAGGED * shortest)
        ):
            break
    least = LOWEST * level
    while level > least and traces_noise(heights, level, width):
        level = 0.9 * level
        lowered = True
    islands, holes = _specks(heights, level)
    return Region(np.where(islands, 0.99 * level, np.where(holes, 1.01 * level, heights)), level, lowered)


def _tint(colour: str, strength: float) -> str:
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(colour)))))


def draw_regions(ax: Axes, x: Column, y: Column, index: int, filled: bool, logarithmic: bool = False) -> bool:
    """Draw one run's regions, and return whether a level was lowered.

    Only one run in a panel is `filled`, so that no colours mix.
    """
    found = density([x, y])
    colour = style.COLOURS[index % 7]
    grid = [10**axis if logarithmic else axis for axis in (found.x, found.y)]
    both = regions(found, [x, y]).values()
    for (heights, level, _), strength, width in zip(both, TINTS, (0.5, 0.5 if filled else 1.1), strict=True):
        if filled:
            ax.contourf(
                *grid, heights, [level, 2 * heights.max()], colors=[_tint(colour, strength)], zorder=1.5
            )
        if heights.min() < level:
            ax.contour(*grid, heights, [level], colors=colour, linewidths=width, zorder=2 + index / 10)
    return any(one.lowered for one in both)


def key(labels: Mapping[int, str], lowered: bool, with_regions: bool = True) -> dict[str, Artist]:
    """Return the marks of the legend by their text, given the runs' labels by the index of their colour."""
    several = len(labels) > 1
    marks = dict[str, Artist]()
    for index, text in labels.items() if several else ():
        marks[style.literal(text)] = Line2D(
            [], [], color=style.COLOURS[index % 7], ls=style.DASHES[index % 4]
        )
    first = min(labels, default=0)
    colour = "0.3" if several else style.COLOURS[first % 7]
    if not with_regions:
        return marks
    for share, strength, line in zip(SHARES[::-1], TINTS[::-1], ("thick", "thin"), strict=True):
        text = f"at least {share:.0%}" if lowered else f"{share:.0%}"
        if several:
            text += f", or {line} line"
        elif labels:
            text = f"{style.literal(labels[first])}, {text}"
        marks[text] = Patch(facecolor=_tint(colour, strength), edgecolor=colour, lw=0.5)
    return marks
