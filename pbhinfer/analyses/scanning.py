"""`scan`: many models against many limits, in one pass."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.analyses.verdicts import Verdicts
from pbhinfer.base.cautions import Caution, merged, spelled_rows
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, recorded, silenced, warn
from pbhinfer.base.numerics import BoolArray, FloatArray, broadcast, in_full
from pbhinfer.base.parallel import Portable, completed
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.base.records import CheckRecord
from pbhinfer.inference.alternatives import Several, for_each
from pbhinfer.inference.checking import check_points, distinct, telling_rows
from pbhinfer.inference.coverage import statuses, untested_cautions, untested_share
from pbhinfer.inference.evaluation import Breakdown, rows_of, size_of
from pbhinfer.inference.evaluator import piece_count
from pbhinfer.inference.idle_terms import idle_cautions
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.limit_set import binding_name
from pbhinfer.inference.point_cautions import cautions_of
from pbhinfer.inference.problem import check_names
from pbhinfer.inference.theory import Theory, theory_for
from pbhinfer.io.workers import workers
from pbhinfer.models.protocol import Predictor, accepting, as_model
from pbhinfer.observations.terms import TermLike, as_terms
from pbhinfer.observations.upper_limit import as_limits

MOST_CHECKED = 12  # rows, by the reference routes
FIRST_RATIO = 3  # among the columns of `_Judged.numbers`


@dataclass(frozen=True, repr=False)
class Scan:
    """The verdicts on a batch of spectra, as arrays of its shape.

    A row with a `problem` has NaN, and is not `excluded`.

    Attributes:
        ratio, binding: The largest ratio to any limit, and that limit's name. Above 1 is `excluded`.
        ratios: The ratio to each limit, by its name.
        log10_f_tot, peak_mass: As in an `Abundance`. The mass is in M_sun.
        notes: How the table was read, if the rows came from a file.
        problem: Why a row has no result, or the empty string.
        untested_share: The share of f_tot at masses that no limit tests.
        status: "excluded", "allowed" or "untested", as in a `Verdict`. It is empty for a row with a problem.
        exact_check: The largest errors in the most extreme rows, against the reference routes.
        warnings: What to know before quoting it. The `rows` of each are places in the flat batch.
    """

    log10_f_tot: FloatArray
    peak_mass: FloatArray
    ratio: FloatArray
    binding: np.ndarray
    excluded: BoolArray
    problem: np.ndarray
    ratios: dict[str, FloatArray]
    notes: tuple[str, ...] = ()
    untested_share: FloatArray = field(default_factory=partial(np.zeros, 0))
    status: np.ndarray = field(default_factory=partial(np.zeros, 0, object))
    exact_check: CheckRecord | None = None
    warnings: tuple[Caution, ...] = ()

    def __repr__(self) -> str:
        bad = np.count_nonzero(self.problem)
        untested = np.count_nonzero(self.status == "untested")
        counts = [f"{self.excluded.sum()} excluded", f"{bad} with a problem"]
        if untested:
            counts.append(f"{untested} untested")
        return f"<Scan of {self.ratio.size} rows: {', '.join(counts)}>"


class _Judged(NamedTuple):
    """Some rows. `numbers` has log10 f_tot, the peak mass, the untested share and the ratios for each."""

    numbers: FloatArray
    problems: list[str]
    cautions: list[Caution]


@entry_point
def scan(
    model: Predictor | Several | None,
    constraints: Iterable[TermLike] = (),
    *,
    firas: bool = True,
    executor: Executor | None = None,
    progress: Progress = quiet,
    **parameters: ArrayLike,
) -> Scan | Verdicts[Scan]:
    """Judge a batch of spectra against every limit, f_today <= 1 and FIRAS, and return a `Scan`.

    A row that cannot be computed gets its reason in `problem`, and the rest go on.

    Args:
        model: An `Emulator` or an exact solver. A list of several, or a dictionary by labels, gives
            `Verdicts`.
        parameters: As for the model's `predict`. They broadcast.
        firas: Apply FIRAS's limit on the mu distortion, unless the constraints hold another.
        executor: Where exact solutions run. None uses all local cores.

    Example:
        >>> pbh.scan(pbh.Emulator.load(), amplitude=[0.02, 0.03], delta=0.4, k_star=1e13).excluded
        array([False,  True])
    """
    terms = as_terms(constraints)
    found, notes = for_each(
        model, lambda one: scan_one(one, terms, firas, executor, progress, parameters), parameters
    )
    return Verdicts(found, notes) if len(found) > 1 else found.popitem()[1]


def scan_one(
    predictor: Predictor | None,
    constraints: Iterable[TermLike],
    firas: bool,
    executor: Executor | None,
    progress: Progress,
    parameters: Mapping[str, ArrayLike],
) -> Scan:
    if (model := as_model(predictor)) is None or not parameters:
        raise InputError("scan needs a model, and the values of its parameters.")
    model = accepting(model, parameters)
    with recorded() as cautions:
        limits = as_limits(constraints)
    theory = theory_for(limits, model)
    check_names(model.family, parameters, model.ranges)
    given = model.family.complete(parameters, model.ranges) | dict(parameters)
    arrays = broadcast(**given)
    values = dict(zip(given, arrays.reshape(len(given), -1), strict=True))
    problem = _out_of_range(values, theory)

    good = np.nonzero(problem == "")[0]
    likelihood = Likelihood.of(theory, limits, rows_of(values, good) if good.size else {}, firas=firas)
    if model.costly:  # rows of one shape then share its table
        shapes = [values[name][good] for name in likelihood.shape_parameters if name in values]
        good = good[np.lexsort([good, *shapes])]
    pieces = np.array_split(good, piece_count(good.size, model.piece, executor if model.costly else None))
    tasks = {
        i: {name: v[piece] for name, v in values.items()} for i, piece in enumerate(pieces) if piece.size
    }
    results = np.full((problem.size, FIRST_RATIO + len(likelihood.limits)), np.nan)
    judge = partial(_judged, likelihood)
    check = None
    with workers(executor) if model.costly and good.size >= model.piece else nullcontext() as pool:
        done = 0
        progress("Scanning", done, good.size)
        said = {}
        for index, part in completed(pool, Portable(judge) if pool else judge, tasks):
            results[pieces[index]], problem[pieces[index]], said[index] = part
            done = done + pieces[index].size
            progress("Scanning", done, good.size)
        cautions += [caution.within(pieces[index]) for index in sorted(said) for caution in said[index]]
        if (good := np.flatnonzero(problem == "")).size:
            check, more = _checked(
                likelihood, rows_of(values, good), results[good], pool or executor, progress
            )
            cautions += [one if one.rows is None else one.within(good) for one in more]

    found = _gathered(results, problem, likelihood.limits.names, arrays.shape[1:])
    open_rows = np.where(found.excluded.ravel(), 0.0, results[:, 2])
    cautions += untested_cautions(results[:, 0], results[:, 1], open_rows)
    named = tuple(_with_rows(caution, problem.size) for caution in merged(cautions))
    warn(*named)
    return replace(found, exact_check=check, warnings=named)


def _with_rows(caution: Caution, size: int) -> Caution:
    if caution.rows is None or (size > 1 and caution.rows.size == size):
        return caution
    return caution.introduced(f"In {spelled_rows(caution.rows.tolist())}:")


def _checked(
    likelihood: Likelihood,
    values: dict[str, FloatArray],
    results: FloatArray,
    executor: Executor | None,
    progress: Progress,
) -> tuple[CheckRecord | None, list[Caution]]:
    """The most telling rows by the reference routes, and the terms that no row feels."""
    ratios = results[:, FIRST_RATIO:]
    size = len(results)
    wanted = telling_rows(values, ratios.max(axis=1))
    quick = Breakdown(results[:, 0], np.zeros(size), ratios, *np.zeros((2, size, 0)))
    check, notes = check_points(likelihood, values, wanted[:MOST_CHECKED], executor, progress, quick)
    has_k_star = "k_star" in likelihood.family.parameters
    k_star = (values["k_star"].min(), values["k_star"].max()) if has_k_star else None
    loudest = distinct(wanted, ratios.argmax(axis=0))
    return check, notes + idle_cautions(likelihood, rows_of(values, loudest), k_star)


def _out_of_range(values: Mapping[str, FloatArray], theory: Theory) -> np.ndarray:
    problem = np.full(size_of(values), "", dtype=object)
    for name, column in reversed(list(values.items())):
        low, high = theory.ranges[name]
        ends = f"{in_full(low)} to {in_full(high)}"
        for row in np.nonzero(~((column >= low) & (column <= high) & np.isfinite(column)))[0]:
            value = column[row]
            owner = theory.owner(name)
            problem[row] = f"{name} = {in_full(value)} is outside the range of {owner}, {ends}."
            if 0 < value < np.inf and theory.model and theory.model.exact() and not theory.model.costly:
                problem[row] += " The exact solver (`exact=True`) may cover it."
    return problem


def _judged(likelihood: Likelihood, values: Mapping[str, FloatArray]) -> _Judged:
    """A batch that fails is halved, until the rows with a problem stand alone."""
    size = size_of(values)
    try:
        with silenced():
            points = likelihood.points(values)
            result = points.abundance
            limits = likelihood.limits
            columns = (
                result.log10_f_tot,
                result.peak_mass,
                untested_share(result, limits),
                limits.ratios(points),
            )
        return _Judged(
            np.column_stack(columns), [""] * size, list(cautions_of(likelihood, points, by_row=True))
        )
    except InputError as error:
        if size == 1:
            return _Judged(np.full((1, FIRST_RATIO + len(likelihood.limits)), np.nan), [str(error)], [])
    halves = np.array_split(np.arange(size), 2)
    one, other = (_judged(likelihood, rows_of(values, half)) for half in halves)
    cautions = [
        c.within(half) for part, half in zip((one, other), halves, strict=True) for c in part.cautions
    ]
    return _Judged(np.vstack([one.numbers, other.numbers]), one.problems + other.problems, cautions)


def _gathered(results: FloatArray, problem: np.ndarray, names: list[str], shape: tuple[int, ...]) -> Scan:
    log10_f_tot, peak_mass, untested = results[:, :FIRST_RATIO].T
    ratios = results[:, FIRST_RATIO:]
    ratio = ratios.max(axis=1)
    index = np.nan_to_num(ratios).argmax(axis=1)
    binding = np.where(ratio > 0, np.array(names, dtype=object)[index], "")
    for row in np.nonzero((ratio > 0) & (log10_f_tot > np.log10(np.maximum(ratio, 1e-300)) + 1e-4))[0]:
        binding[row] = binding_name(binding[row], log10_f_tot[row], ratio[row])
    status = np.where(problem == "", statuses(ratio > 1, log10_f_tot, untested), "")
    return Scan(
        log10_f_tot=log10_f_tot.reshape(shape),
        peak_mass=peak_mass.reshape(shape),
        ratio=ratio.reshape(shape),
        binding=binding.reshape(shape),
        excluded=(ratio > 1).reshape(shape),
        problem=problem.reshape(shape),
        ratios={name: column.reshape(shape) for name, column in zip(names, ratios.T, strict=True)},
        untested_share=untested.reshape(shape),
        status=status.reshape(shape),
    )
