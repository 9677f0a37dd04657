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
from pbhinfer.base.errors import InputError, one_of, positive, warn, whole_number
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.base.parallel import width
from pbhinfer.base.progress import Progress, reporting, say, unless_costly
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
from pbhinfer.tabulation.alignment import STEP
from pbhinfer.tabulation.calls import Caller, Calls, call_at
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.ridge_search import first_lines
from pbhinfer.tabulation.rounds import Rounds, shape_error
from pbhinfer.tabulation.tables import Tables

SLOW = 0.025  # seconds; sampling a function that takes longer would be mostly waiting for it
P95_ERROR = 0.005  # the goal, in log10 f_tot
CALLS_PER_PARAMETER, CALLS_IF_TUNED = 85, 70  # at the most
FINER = 4  # times as many k in a check, which so also finds what the tables step over


@entry_point
def tabulate(
    function: Callable[..., object],
    box: Mapping[str, object],
    *,
    k: ArrayLike | None = None,
    p95_error: float = P95_ERROR,
    max_calls: int | None = None,
    tune: str | None = None,
    executor: Executor | None = None,
    progress: Progress = unless_costly,
) -> Tables:
    """Call a slow function in parallel, and return the `Tables` that interpolate its spectra.

    Calls are added where the error is largest. They are kept in the cache, as emulators are, so the same call
    goes on after an interruption, and later needs only three or four to recognise the function. A point at
    which it fails is left out, with all that is nearest to that point, and is listed in `failed`.

    Args:
        function: Its first argument is k, and it returns P. Or it takes only the parameters, and returns a
            spectrum. Either may come in a pair with a dictionary of outputs, as in `return P, {"r": r}`.
        box: By parameter, [low, high], or a number that fixes it.
        k: The wavenumbers at which to call it, in 1/Mpc. The default is 128 in each e-fold from 1e-5 to 1e25,
            or between two that are given.
        p95_error: The left-out error in log10 f_tot to reach.
        max_calls: The most calls to make for that. The default is 85 for each parameter that varies, or 70
            with `tune`.
        tune: The parameter on which the peak's height depends steeply. The calls then follow the thin ridge
            on which PBHs form, and all that is past its highest tables, near P = 1, is outside the prior.
        executor: Where to call it. None uses all local cores.
        progress: Called with the stage, the work done and its total. The default writes to standard error.

    Example:
        >>> def power(k, width):
        ...     return 0.02 / (1 + (k / 1e13) ** (-4 / width) + (k / 1e13) ** (4 / width))
        >>> family = pbh.tabulate(power, {"width": [1, 2]}, progress=lambda *_: None)
        >>> family.accuracy["p95_error"] < 0.01
        True
    """
    job = Tabulation(function, box, k, p95_error, max_calls, tune)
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
        tune: str | None = None,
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
        if tune is not None and one_of("parameter to tune,", tune, family.parameters) not in self._names:
            raise InputError(f"{tune} is to be tuned, so give it a range, and not one value.")
        self._tune = tune
        self._most = size * (CALLS_IF_TUNED if tune else CALLS_PER_PARAMETER)
        if max_calls is not None:
            self._most = whole_number(f"`max_calls`, for {size} parameters,", max_calls, 2 * size + 4, 5000)
        self._k = family.k_range if k is None else k
        self._caller = Caller(family, _wavenumbers(self._k, STEP))
        if tune:
            self._first = first_lines(self._domain, self._names.index(tune))
        else:
            self._first = self._domain.at(_first_points(size)[: self._most])
        self._calls: Calls | None = None

    def _values(self, points: FloatArray) -> list[Values]:
        family = self._caller.family
        return [
            family.complete(self._fixed | dict(zip(self._names, row, strict=True))) for row in points.tolist()
        ]

    def _started(self, pool: Executor, progress: Progress) -> Calls:
        self._calls = self._calls or Calls(self._caller, self._values(self._first)[0], pool, progress)
        return self._calls

    def seconds_if_slow(self, executor: Executor | None, progress: Progress) -> float | None:
        """Return the time of a call, if it is slow. The first may load or compile, so a second decides."""
        with workers(executor) as pool:
            calls = self._started(pool, progress)
            if calls.seconds[0] > SLOW:  # once for each worker, and one of them is sure to be warm
                calls.call(
                    self._values(self._first)[1 : 1 + min(width(pool), 4)], pool, progress, "Timing it"
                )
        return min(calls.seconds) if min(calls.seconds) > SLOW else None

    def run(self, executor: Executor | None, progress: Progress) -> Tables:
        with workers(executor) as pool:
            calls = self._started(pool, progress)
            calls.keep_on_disk(progress)
            calls.recognise(self._values(self._first), pool, progress)
            settings = netcdf.to_json([self._domain.ends, self._goal, self._most, self._tune, __version__])
            path = calls.folder and calls.folder / f"{hashlib.sha256(settings.encode()).hexdigest()[:32]}.nc"
            family = None
            with suppress(InputError, OSError), netcdf.reading(path or "", "family") as groups:
                family = Tables(groups["/"])
                say(progress, f"The tables of {family.name} come from the cache.")
            if family is None:
                rounds = Rounds(calls, self._values, self._domain, self._names, pool, progress, self._most)
                record: Settings = {"parameters": self._names, "fixed": self._fixed}
                family = Tables(rounds.run(self._first, self._tune, self._goal, record))
                with suppress(InputError):  # the calls have said so already
                    family.save(path or "", overwrite=True)
        family._original = partial(call_at, replace(calls.caller, k=_wavenumbers(self._k, STEP / FINER)))
        family.interpolates = True
        error = shape_error(family.accuracy)
        if error > self._goal:
            warn(
                f"With {family.settings()['tables']} calls, the tables of {family.name} miss their goal of "
                f"{self._goal:g} in log10 f_tot: 95% are within {error:.2g}. Narrow the ranges."
            )
        warn(*family.cautions({}))
        return family


def _wavenumbers(given: ArrayLike | None, step: float) -> FloatArray:
    """Return the user's wavenumbers, or else even steps in ln k over their range or the whole one."""
    low, high = FUNCTION_RANGE
    k = numbers("`k`", FUNCTION_RANGE if given is None else given)
    is_range = k.shape == (2,) and k[0] < k[1] / 2
    if k.ndim != 1 or not (is_range or np.unique(k).size >= 10) or not np.all((k >= low) & (k <= high)):
        raise InputError(
            f"`k` must be a row of ten or more wavenumbers, or the two ends of their range, from {low:g} to "
            f"{high:g} / Mpc."
        )
    return np.geomspace(k[0], k[1], round(np.log(k[1] / k[0]) / step)) if is_range else np.unique(k)


def _first_points(size: int) -> FloatArray:
    """Return points of the unit cube: its centre, a quasi-random interior, and the corners if few."""
    from scipy.stats import qmc

    interior = np.clip(0.5 + 1.1 * (qmc.Halton(size, seed=0).random(8 * size - 1) - 0.5), 0.01, 0.99)
    corners = np.array(list(product([0.0, 1.0], repeat=size)) if size <= 4 else []).reshape(-1, size)
    points = np.vstack([np.full(size, 0.5), interior[:1], corners, interior[1:]])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
