"""Where to call a fine-tuned function: first along a few lines across the ridge, and then on the ridge."""

from collections.abc import Callable
from itertools import product

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.ridge import FORMING, HIGHEST, LEAST, Ridge, TunedAxis, height_of

NEAR = 1.2  # in ln height; a line's search ends this near to FORMING
MOST_STEPS = 40  # of a line; they find a ridge that is 1e-9 of the range wide
FALL = 0.1  # in ln height, by which it may fall along a line
MOST_RETREATS = 5
TOP, NEAR_TOP, MOST_CLIMBS = 1.3 * HIGHEST, 0.65, 12  # likewise, for the search for the highest tables

Heights = Callable[[FloatArray], FloatArray]  # calls the function at points, and is inf where it fails


class Line:
    """The heights along the tuned parameter, by its share of the way through the box, with the rest fixed."""

    def __init__(self, point: FloatArray) -> None:
        self.point = point
        self.heights: dict[float, float] = {}

    def ln_heights(self) -> tuple[FloatArray, FloatArray]:
        shares = np.sort(list(self.heights))
        return shares, np.log([self.heights[share] + LEAST for share in shares])

    def next_share(self, height: float = FORMING, near: float = NEAR) -> float | None:
        """Return where to look for a height next, or None if it has been found or is not on this line."""
        shares, ln_heights = self.ln_heights()
        miss = ln_heights - np.log(height)
        is_low = miss < 0
        crossings = np.flatnonzero(is_low[:-1] & ~is_low[1:])  # a failed call counts as too high
        if np.any(np.abs(miss) < near) or not crossings.size or shares.size > MOST_STEPS:
            return None
        low, high = shares[crossings[0] : crossings[0] + 2]
        pair = crossings[0] + (np.arange(2) if np.isfinite(miss[crossings[0] + 1]) else np.arange(-1, 1))
        if pair[0] < 0 or not np.diff(miss[pair]) > 0 or shares.size % 3 == 0:
            return (low + high) / 2
        # Near the critical value, the inverse root of the height is roughly straight.
        roots = np.exp(-miss[pair] / 2)
        guess = shares[pair[1]] + (1 - roots[1]) * np.diff(shares[pair]).item() / np.diff(roots).item()
        return guess if low < guess < high else (low + high) / 2


def first_lines(box: Domain, index: int) -> FloatArray:
    """Return a point on each line: the centre, and the corners of the other parameters or some between."""
    from scipy.stats import qmc

    others = len(box.scales) - 1
    if others <= 3:
        unit = np.array(list(product([0.0, 1.0], repeat=others)))[: 2**others if others else 0]
    else:
        unit = np.round(qmc.Sobol(others, seed=0).random(16))
    return box.at(np.insert(np.vstack([np.full(others, 0.5), np.unique(unit, axis=0)]), index, 0.5, axis=1))


def find_ridge(box: Domain, index: int, name: str, heights_at: Heights) -> TunedAxis:
    """Search each of the first lines for the ridge, and return which way the height rises."""
    lines = [Line(point) for point in first_lines(box, index)]

    def call(axis: TunedAxis, wanted: list[tuple[Line, float]]) -> None:
        points = np.array([line.point for line, _ in wanted])
        values = axis.value(np.array([share for _, share in wanted]))
        for (line, share), height in zip(wanted, heights_at(axis.with_column(points, values)), strict=True):
            if np.isnan(height):
                raise InputError("The calls have run out before the ridge was found.", "Raise `max_calls`.")
            line.heights[share] = height

    axis = TunedAxis(box, index, rises=True)
    first = [(line, share) for line in lines for share in (0.5, 0.0, 1.0)]
    call(axis, [*first, (lines[0], 0.25), (lines[0], 0.75)])
    if sum(map(_trend, lines)) < 0:
        axis = TunedAxis(box, index, rises=False)
        for line in lines:
            line.heights = {1 - share: height for share, height in line.heights.items()}
    while True:
        for line in lines:
            _refuse_a_fall(line, axis, name)
        if not (wanted := [(line, share) for line in lines if (share := line.next_share()) is not None]):
            _climb(lines, axis, heights_at)
            return axis
        call(axis, wanted)


def _climb(lines: list[Line], axis: TunedAxis, heights_at: Heights) -> None:
    """Follow one line up to the highest peak that counts. The prior ends where the calls do."""
    if any(
        abs(np.log((height + LEAST) / TOP)) < NEAR_TOP for line in lines for height in line.heights.values()
    ):
        return
    line = next((line for line in lines if line.next_share(TOP, NEAR_TOP) is not None), lines[0])
    for _ in range(MOST_CLIMBS):
        if (share := line.next_share(TOP, NEAR_TOP)) is None:
            return
        (height,) = heights_at(axis.with_column(line.point[None], axis.value(np.array([share]))))
        if np.isnan(height):
            return
        line.heights[share] = height


def _trend(line: Line) -> float:
    """Return a positive number if the height rises along the line. Failures decide only if nothing else
    does."""
    shares, ln_heights = line.ln_heights()
    works = np.isfinite(ln_heights)
    if not works.any():
        return 0.0
    rise = ln_heights[works][-1] - ln_heights[works][0]
    return float(rise + FALL * (0.5 - shares[works].mean()))


def _refuse_a_fall(line: Line, axis: TunedAxis, name: str) -> None:
    shares, ln_heights = line.ln_heights()
    works = np.isfinite(ln_heights)
    shares, ln_heights = shares[works], ln_heights[works]
    falls = np.maximum.accumulate(ln_heights) - ln_heights
    if not np.any(falls > FALL):
        return
    low = falls.argmax()
    found = [
        f"{line.heights[shares[at]]:.2g} at {float(axis.value(shares[at])):.9g}"
        for at in (ln_heights[:low].argmax(), low)
    ]
    raise InputError(
        f"The peak's height is not monotonic in {name}. Elsewhere it {'rises' if axis.rises else 'falls'} "
        f"with {name}, but it is {' and '.join(found)}. Keep the range of {name} to one side of the turn, "
        "or give another parameter as `tune`."
    )


def candidates(ridge: Ridge, unit: FloatArray, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return points by level at which a call could be made, and the height that is expected at each."""
    points = ridge.axis.box.at(unit)
    heights = np.exp(random.uniform(np.log(LEAST / 3), np.log(HIGHEST), len(unit)))
    share = ridge.share_at(points, np.nan_to_num(ridge.level_for(points, heights), nan=ridge.levels[1]))
    share = np.where(random.random(len(unit)) < 0.2, unit[:, ridge.axis.index], share).clip(0, 1)
    level = ridge.level(ridge.axis.with_column(points, ridge.axis.value(share)))
    known = np.isfinite(level)
    return ridge.axis.with_column(points, level)[known], height_of(share, level)[known]


def call_on_ridge(ridge: Ridge, by_level: FloatArray, heights_at: Heights) -> None:
    """Call the function at points by level. Where that is past the ridge after all, go back in growing
    steps."""
    level = by_level[:, ridge.axis.index]
    share = ridge.share_at(by_level, level)
    step = np.maximum(share - ridge.share_at(by_level, level - 1), 1e-9)
    for _ in range(MOST_RETREATS):
        values = ridge.axis.value(share)
        again = (heights_at(ridge.axis.with_column(by_level, values)) > HIGHEST) & (share > 0)
        if not again.any():
            return
        by_level, share, step = by_level[again], (share - step)[again], 4 * step[again]
