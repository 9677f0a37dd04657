"""`tabulate`: call a slow function at as few points as will do, and interpolate between them."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, positive, warn, whole_number
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.base.progress import Progress, duration, reporting, say, unless_costly
from pbhinfer.base.records import Settings
from pbhinfer.base.version import __version__
from pbhinfer.emulator.space import parse_box
from pbhinfer.io import netcdf
from pbhinfer.io.workers import workers
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.parameter import linear, logarithmic
from pbhinfer.spectra.spectrum import FUNCTION_RANGE
from pbhinfer.tabulation.alignment import STEP, Rows
from pbhinfer.tabulation.calls import Caller, Calls, call_at
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.fitting import Fit, Fitter
from pbhinfer.tabulation.tables import Tables

SLOW = 0.025  # seconds; sampling a function that takes longer would be mostly waiting for it
P95_ERROR, TAIL_ERROR = 0.005, 0.04  # the goals, in log10 f_tot and in log10 P
CALLS_PER_PARAMETER = 85  # at the most
GROWTH = 0.4  # of the number of calls, in each later round
CANDIDATES = 2000
FINER = 4  # times as many k in a check, which so also finds what the tables step over


@entry_point
def tabulate(
    function: Callable[..., object],
    box: Mapping[str, object],
    *,
    k: ArrayLike | None = None,
    p95_error: float = P95_ERROR,
    max_calls: int | None = None,
    executor: Executor | None = None,
    progress: Progress = unless_costly,
) -> Tables:
    """Call a slow function in parallel, and return the `Tables` that interpolate its spectra.

    Calls are added where the error is largest. They are kept in the cache, as emulators are, so the same call
    goes on after an interruption, and later needs only three or four to recognise the function. A point at
    which it fails is left out, with all that is nearest to that point, and is listed in `failed`.

    Args:
        function: Its first argument is k, and it returns P. Or it takes only the parameters, and returns a
            spectrum.
        box: By parameter, [low, high], or a number that fixes it.
        k: The wavenumbers at which to call it, in 1/Mpc. The default is 128 in each e-fold from 1e-5 to 1e25.
        p95_error: The left-out error in log10 f_tot to reach.
        max_calls: The most calls to make for that. The default is 85 for each parameter that varies.
        executor: Where to call it. None uses all local cores.
        progress: Called with the stage, the work done and its total. The default writes to standard error.

    Example:
        >>> def power(k, width):
        ...     return 0.02 / (1 + (k / 1e13) ** (-4 / width) + (k / 1e13) ** (4 / width))
        >>> family = pbh.tabulate(power, {"width": [1, 2]}, progress=lambda *_: None)
        >>> family.accuracy["p95_error"] < 0.01
        True
    """
    job = Tabulation(function, box, k, p95_error, max_calls)
    with reporting(progress, costly=True) as report:
        return job.run(executor, report)


class Tabulation:
    """One function over one box. Its first call, at the centre, is made when it is needed."""

    def __init__(
        self,
        function: Family | Callable[..., object],
        box: Mapping[str, object],
        k: ArrayLike | None = None,
        p95_error: float = P95_ERROR,
        max_calls: int | None = None,
    ) -> None:
        family = as_family(function, box if isinstance(box, dict) else ())
        if not isinstance(family, FromFunction):
            raise InputError(f"Only a function of your own is tabulated, and {family.name} is none.")
        box = parse_box(box, family.parameters)
        family.refuse_ambiguous(box)
        self._names = [name for name, ends in box.items() if isinstance(ends, tuple)]
        self._fixed = {n: v for n, v in family.complete(box).items() if not isinstance(v, tuple)}
        if not self._names:
            raise InputError('No parameter of the box varies. Give one a range, as in {"efolds": [2, 3]}.')
        size = len(self._names)
        ends = np.array([box[name] for name in self._names]).T
        scales = [logarithmic(low) if 0 < 8 * low < high else linear(low, high) for low, high in ends.T]
        self._domain = Domain(ends, np.array(scales), ends[:0], ends[:0], scattered=False)
        self._goal = positive("`p95_error`", p95_error)
        self._most = CALLS_PER_PARAMETER * size
        if max_calls is not None:
            self._most = whole_number(f"`max_calls`, for {size} parameters,", max_calls, 2 * size + 4, 5000)
        self._caller = Caller(family, _wavenumbers(k, STEP))
        self._own_k = k is not None
        self._first = self._domain.at(_first_points(size)[: self._most])
        self._calls: Calls | None = None

    def _values(self, points: FloatArray) -> list[Values]:
        family = self._caller.family
        return [
            family.complete(self._fixed | dict(zip(self._names, row, strict=True))) for row in points.tolist()
        ]

    def _started(self) -> Calls:
        self._calls = self._calls or Calls(self._caller, self._values(self._first)[0])
        return self._calls

    def seconds_if_slow(self) -> float | None:
        """A first call may be slow for loading or compiling, so a second decides."""
        calls = self._started()
        if calls.seconds[0] > SLOW:
            calls.call_here(self._values(self._first)[1])
        return min(calls.seconds) if min(calls.seconds) > SLOW else None

    def run(self, executor: Executor | None, progress: Progress) -> Tables:
        progress("Calling the function", 0, None)
        calls = self._started()
        calls.keep_on_disk(progress)
        with workers(executor) as pool:
            calls.recognise(self._values(self._first), pool, progress)
            settings = netcdf.to_json([self._domain.ends, self._goal, self._most, __version__])
            path = calls.folder and calls.folder / f"{hashlib.sha256(settings.encode()).hexdigest()[:32]}.nc"
            family = None
            with suppress(InputError, OSError), netcdf.reading(path or "", "family") as groups:
                family = Tables(groups["/"])
                say(progress, f"The tables of {family.name} come from the cache.")
            if family is None:
                family = self._refine(calls, pool, progress)
                with suppress(InputError):  # the calls have said so already
                    family.save(path or "", overwrite=True)
        k = calls.caller.k if self._own_k else _wavenumbers(None, STEP / FINER)
        family._original = partial(call_at, replace(calls.caller, k=k))
        family.interpolates = True
        if family.accuracy["p95_error"] > self._goal:
            warn(
                f"With {family.settings()['tables']} calls, the tables of {family.name} miss their goal of "
                f"{self._goal:g} in log10 f_tot: 95% are within {family.accuracy['p95_error']:.2g}. Narrow "
                "the ranges."
            )
        warn(*family.cautions({}))
        return family

    def _refine(self, calls: Calls, pool: Executor, progress: Progress) -> Tables:
        domain = self._domain
        new = self._first
        fitter = Fitter()
        k = calls.caller.k
        spectra, coarser = list[Rows](), list[Rows]()
        reasons: list[str] = []
        for number in range(1, self._most):
            outcomes = calls.run(self._values(new), pool, progress, f"Calling the function, round {number}")
            works = np.array([not isinstance(outcome, str) for outcome in outcomes])
            for power in (outcome for outcome in outcomes if not isinstance(outcome, str)):
                spectra.append(Rows.of_function(k, power))
                other = slice(power.argmax() % 2, None, 2)
                coarser.append(Rows.of_function(k[other], power[other]))
            reasons += [outcome for outcome in outcomes if isinstance(outcome, str)]
            points = np.vstack([domain.points, new[works]])
            failed = np.vstack([domain.failed, new[~works]])
            domain = replace(domain, points=points, failed=failed)
            made = len(points) + len(failed)
            count = min(int(GROWTH * made) + 2, self._most - made)
            fit = None
            if len(points) >= 2 * len(self._names) + 2 and np.all(np.ptp(points, axis=0) > 0):
                progress("Fitting", 0, None)
                fit = fitter.fit(domain, spectra, False)
                accuracy = fit.accuracy()
                say(progress, self._statement(number, made, accuracy, calls))
                met = accuracy["p95_error"] <= self._goal and accuracy["p95_tail_error"] <= TAIL_ERROR
                if not count or (
                    met and (not reasons or made >= self._most // 2)
                ):  # an edge needs points too
                    break
            elif not count or not len(points):
                calls.forget()
                raise InputError(
                    f"The spectrum {calls.caller.family.name} works at only {len(points)} of {made} points, "
                    f"which is too few to interpolate. {reasons[0]}"
                )
            new = _further_points(domain, fit, self._goal, count, np.random.default_rng(made))
        assert fit
        record: Settings = {"name": calls.caller.family.name, "parameters": self._names, "fixed": self._fixed}
        record |= {"reasons": reasons, "notes": [], "ends": np.log(k[[0, -1]]), "ends_move": False}
        return Tables._of(fit, domain, record, fitter.spacing_error(coarser, fit.counts))

    def _statement(self, number: int, made: int, accuracy: dict[str, float], calls: Calls) -> str:
        return (
            f"Tabulating, round {number}: {made} calls of at most {self._most}, each of about "
            f"{duration(float(np.median(calls.seconds)))}. The error in log10 f_tot is "
            f"{accuracy['p95_error']:.2g} at 95%, and the goal is {self._goal:g}; in the tails, "
            f"{accuracy['p95_tail_error']:.2g} and {TAIL_ERROR:g}."
        )


def _wavenumbers(k: ArrayLike | None, step: float) -> FloatArray:
    if k is None:
        return np.geomspace(*FUNCTION_RANGE, round(np.log(FUNCTION_RANGE[1] / FUNCTION_RANGE[0]) / step))
    k = numbers("`k`", k)
    if (
        k.ndim != 1
        or np.unique(k).size < 10
        or not np.all((k >= FUNCTION_RANGE[0]) & (k <= FUNCTION_RANGE[1]))
    ):
        low, high = FUNCTION_RANGE
        raise InputError(f"`k` must be a row of ten or more wavenumbers, from {low:g} to {high:g} / Mpc.")
    return np.unique(k)


def _first_points(size: int) -> FloatArray:
    """Return points of the unit cube: its centre, a quasi-random interior, and the corners if few."""
    from scipy.stats import qmc

    interior = np.clip(0.5 + 1.1 * (qmc.Halton(size, seed=0).random(8 * size - 1) - 0.5), 0.01, 0.99)
    corners = np.array(list(product([0.0, 1.0], repeat=size)) if size <= 4 else []).reshape(-1, size)
    points = np.vstack([np.full(size, 0.5), interior[:1], corners, interior[1:]])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _further_points(
    domain: Domain, fit: Fit | None, goal: float, count: int, random: np.random.Generator
) -> FloatArray:
    """Choose points where errors are largest and gaps widest, and along the edge of where calls fail."""
    unit = np.clip(random.uniform(-0.08, 1.08, (CANDIDATES, domain.ends.shape[1])), 0, 1)
    candidates = domain.at(unit)
    to_tables = domain.distances(candidates, domain.points)
    gap = to_tables.min(axis=1)
    need = np.ones(CANDIDATES)
    if fit:
        errors = np.maximum(fit.errors[0] * np.where(fit.counts, 1, 0.1) / goal, fit.errors[1] / TAIL_ERROR)
        weights = (to_tables + gap[:, None] + 1e-9) ** -6
        need = np.sqrt(weights @ np.minimum(errors, 20 * np.median(errors)) / weights.sum(axis=1))
    if domain.failed.size:
        to_failed = domain.distances(candidates, domain.failed).min(axis=1)
        on_edge = np.abs(to_failed - gap) < 0.3 * (to_failed + gap) / 2
        need = np.where(
            on_edge, 1.5 * np.maximum(need, np.median(need)), np.where(to_failed < gap, 0.2, 1) * need
        )
        gap = np.minimum(gap, to_failed)
    chosen = []
    for _ in range(count):
        best = int((need * gap).argmax())
        chosen.append(best)
        gap = np.minimum(gap, np.linalg.norm(unit - unit[best], axis=1))
    return candidates[chosen]
