"""`scan`: many models against many limits, in one pass."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import BoolArray, FloatArray, broadcast
from pbhinfer.base.parallel import Portable, completed, workers
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.inference.evaluator import piece_count
from pbhinfer.inference.exclusion import as_limits
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.limit_set import binding_name
from pbhinfer.inference.problem import check_names
from pbhinfer.models.protocol import Predictor, accepting, as_model
from pbhinfer.observations.terms import Term
from pbhinfer.spectra.families.family import RecordedFamily


@dataclass(frozen=True, repr=False)
class Scan:
    """Each array has the shape of the batch. A row with a `problem` has NaN, and is not `excluded`.

    Attributes:
        ratio, binding: The largest ratio to any limit, and that limit's name. Above 1 is `excluded`.
        ratios: The ratio to each limit, by its name.
        log10_f_tot, peak_mass: As in an `Abundance`. The mass is in M_sun.
        notes: How the table was read, if the rows came from a file.
        problem: Why a row has no result, or the empty string.
    """

    log10_f_tot: FloatArray
    peak_mass: FloatArray
    ratio: FloatArray
    binding: np.ndarray
    excluded: BoolArray
    problem: np.ndarray
    ratios: dict[str, FloatArray]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        bad = np.count_nonzero(self.problem)
        return f"<Scan of {self.ratio.size} rows: {self.excluded.sum()} excluded, {bad} with a problem>"


def scan(
    model: Predictor | None,
    constraints: Iterable[Term] = (),
    *,
    firas: bool = True,
    executor: Executor | None = None,
    progress: Progress = quiet,
    **parameters: ArrayLike,
) -> Scan:
    """Judge a batch of spectra against every limit, f_today <= 1 and FIRAS, and return a `Scan`.

    A row that cannot be computed gets its reason in `problem`, and the rest go on.

    Args:
        model: An `Emulator` or an exact solver.
        parameters: As for the model's `predict`. They broadcast.
        firas: Apply FIRAS's limit on the mu distortion, unless the constraints hold another.
        executor: Where exact solutions run. None uses all local cores.

    Example:
        >>> pbh.scan(pbh.Emulator.load(), amplitude=[0.02, 0.03], delta=0.4, k_star=1e13).excluded
        array([False,  True])
    """
    if (model := as_model(model)) is None or not parameters:
        raise InputError("scan needs a model, and the values of its parameters.")
    model = accepting(model, parameters)
    likelihood = Likelihood(model, as_limits(constraints), firas=firas)
    check_names(model.family, parameters, model.ranges)
    arrays = broadcast(**(given := model.family.complete(parameters, model.ranges) | parameters))
    values = dict(zip(given, arrays.reshape(len(given), -1), strict=True))
    problem = _out_of_range(values, likelihood)

    good = np.nonzero(problem == "")[0]
    if good.size:
        likelihood.expect({name: column[good] for name, column in values.items()})
    if model.costly:  # rows of one shape then share its table
        shapes = [values[name][good] for name in likelihood.shape_parameters if name in values]
        good = good[np.lexsort([good, *shapes])]
    pieces = np.array_split(good, piece_count(good.size, model.piece, executor if model.costly else None))
    tasks = {
        i: {name: v[piece] for name, v in values.items()} for i, piece in enumerate(pieces) if piece.size
    }
    results, judge = np.full((problem.size, 2 + len(likelihood.limits)), np.nan), partial(_judged, likelihood)
    cautions: dict[str, None] = {}
    with workers(executor) if model.costly and good.size >= model.piece else nullcontext() as pool:
        progress("Scanning", done := 0, good.size)
        for index, found in completed(pool, Portable(judge) if pool else judge, tasks):
            results[pieces[index]], problem[pieces[index]], notes = found
            cautions |= dict.fromkeys(notes)
            progress("Scanning", done := done + pieces[index].size, good.size)
    if (good := np.nonzero(problem == "")[0]).size:
        few = good[:: 1 + good.size // (12 if model.costly else 2000)]
        if isinstance(model.family, RecordedFamily):  # any row may be one that its emulator does not know
            few = good
        cautions |= dict.fromkeys(likelihood.warnings({name: v[few] for name, v in values.items()}))
    warn(*cautions)
    return _gathered(results, problem, likelihood.limits.names, arrays.shape[1:])


def _out_of_range(values: Mapping[str, FloatArray], likelihood: Likelihood) -> np.ndarray:
    problem = np.full(len(next(iter(values.values()))), "", dtype=object)
    for name, column in reversed(list(values.items())):
        low, high = likelihood.ranges[name]
        for row in np.nonzero(~((column >= low) & (column <= high) & np.isfinite(column)))[0]:
            value, owner = column[row], likelihood.owner(name)
            problem[row] = f"{name} = {value:g} is outside the range of {owner}, {low:g} to {high:g}."
            if 0 < value < np.inf and likelihood.model and likelihood.model.exact() and not likelihood.costly:
                problem[row] += " The exact solver (`exact=True`) may cover it."
    return problem


def _judged(
    likelihood: Likelihood, values: Mapping[str, FloatArray]
) -> tuple[FloatArray, list[str], list[str]]:
    """log10 f_tot, the peak mass and the ratios; each row's problem; and the limits' cautions.

    A batch that fails is halved.
    """
    size = len(next(iter(values.values())))
    try:
        with silenced():
            points = likelihood.points(values)
            result = points.abundance
            columns = result.log10_f_tot, result.peak_mass, likelihood.limits.ratios(points)
            cautions = [note for limit in likelihood.limits for note in limit.cautions(points)]
        return np.column_stack(columns), [""] * size, cautions
    except InputError as error:
        if size == 1:
            return np.full((1, 2 + len(likelihood.limits)), np.nan), [str(error)], []
    halves = (slice(size // 2), slice(size // 2, None))
    one, other = (_judged(likelihood, {name: v[half] for name, v in values.items()}) for half in halves)
    return np.vstack([one[0], other[0]]), one[1] + other[1], one[2] + other[2]


def _gathered(results: FloatArray, problem: np.ndarray, names: list[str], shape: tuple[int, ...]) -> Scan:
    log10_f_tot, peak_mass, ratios = results[:, 0], results[:, 1], results[:, 2:]
    ratio, index = ratios.max(axis=1), np.nan_to_num(ratios).argmax(axis=1)
    binding = np.where(ratio > 0, np.array(names, dtype=object)[index], "")
    for row in np.nonzero((ratio > 0) & (log10_f_tot > np.log10(np.maximum(ratio, 1e-300)) + 1e-4))[0]:
        binding[row] = binding_name(binding[row], log10_f_tot[row], ratio[row])
    columns = log10_f_tot, peak_mass, ratio, binding, ratio > 1, problem
    each = {name: column.reshape(shape) for name, column in zip(names, ratios.T, strict=True)}
    return Scan(*(column.reshape(shape) for column in columns), each)  # type: ignore[call-arg, arg-type]
