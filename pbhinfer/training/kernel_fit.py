"""Choosing the kernel by its error on left-out shapes.

Maximising the marginal likelihood can collapse onto the training mean without any error, and it weighs
all outputs alike. Left-out errors show a collapse, and can be weighed by what they do to log10 f_tot.
"""

from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.emulator.process import MATERN, Kernel, Process
from pbhinfer.spectra.families.parameter import coordinate, linear, logarithmic

NUGGETS = (1e-11, 1e-4)  # the least keeps the weights small, so that rounding changes a prediction by 1e-7
LENGTHS = (0.05, 300.0)  # in units of the box
MOST_SHAPES = 400  # that the search uses, since its cost goes as their cube
WORTHWHILE = 0.99  # a change is kept if it multiplies the error by less than this


def fit_kernel(
    shapes: FloatArray,
    ends: FloatArray,
    start: Kernel,
    values: FloatArray,
    importance: FloatArray,
    process: type[Process] = Process,
    orders: Set[int] = frozenset({2, 3, 4}),
) -> Kernel:
    """A pattern search over the length scales, the linear scales, the nugget and the order.

    Args:
        ends: The box, as (2, dimension).
        importance: What an error in each of `values` costs.
    """
    rows = np.linspace(0, len(shapes) - 1, min(len(shapes), MOST_SHAPES)).astype(int)
    used = importance.any(axis=0)
    shapes = shapes[rows]
    values = values[rows][:, used]
    importance = importance[rows][:, used]

    def error(kernel: Kernel) -> float:
        try:
            return float(np.mean(np.abs(process(kernel, shapes).left_out(values) * importance) ** 1.5))
        except np.linalg.LinAlgError:
            return np.inf

    best = start
    least = error(start)
    for factor in (2.5, 2.0, 1.6, 1.3):
        for move in range(2 * shapes.shape[1] + 3):
            for _ in range(4):  # go on while a move helps
                tried = _moves(best, ends, move, factor)
                found = [(error(kernel), kernel) for kernel in tried if kernel.order in orders]
                value, kernel = min(found, key=lambda pair: pair[0], default=(np.inf, best))
                if value >= WORTHWHILE * least:
                    break
                best = kernel
                least = value
    return best


def first_kernel(ends: FloatArray, linear_scales: FloatArray) -> Kernel:
    return Kernel(linear_scales, 2 * _spans(ends, linear_scales), 1e-9, 2)


def _spans(ends: FloatArray, linear_scales: FloatArray) -> FloatArray:
    return np.ptp(coordinate(ends, linear_scales), axis=0)


def _moves(kernel: Kernel, ends: FloatArray, move: int, factor: float) -> Iterator[Kernel]:
    count = len(kernel.linear_scales)
    spans = _spans(ends, kernel.linear_scales)
    relative = kernel.lengths / spans
    if move <= count:  # all the length scales, and then each one
        chosen = (np.arange(count) == move - 1) | (move == 0)
        for change in (factor, 1 / factor):
            yield replace(kernel, lengths=spans * np.clip(relative * change**chosen, *LENGTHS))
    elif move <= 2 * count:
        axis = move - count - 1
        for linear_scale in _other_scales(ends[0, axis], ends[1, axis], kernel.linear_scales[axis], factor):
            linear_scales = np.where(np.arange(count) == axis, linear_scale, kernel.linear_scales)
            yield replace(kernel, linear_scales=linear_scales, lengths=relative * _spans(ends, linear_scales))
    elif move == 2 * count + 1:
        for change in (factor**3, factor**-3):
            yield replace(kernel, nugget=float(np.clip(kernel.nugget * change, *NUGGETS)))
    else:  # a smoother process does the same job with shorter lengths
        for order in MATERN.keys() & {kernel.order - 1, kernel.order + 1}:
            for change in (1.0, 1.8 ** (kernel.order - order)):
                yield replace(kernel, order=order, lengths=kernel.lengths * change)


def _other_scales(low: float, high: float, linear_scale: float, factor: float) -> set[float]:
    """The neighbours of a linear scale, on the way from a logarithmic coordinate to a linear one."""
    size = max(abs(low), abs(high))
    least = low if low > 0 else 1e-3 * size
    near = {float(np.clip(linear_scale * change, least, size)) for change in (factor**1.5, factor**-1.5)}
    return (near | {linear(low, high)} | ({logarithmic(low)} if low > 0 else set())) - {linear_scale}
