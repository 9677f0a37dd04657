"""Holding a likelihood's shortcuts to their reference routes, term by term."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsInt

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import CheckRecord
from pbhinfer.inference.evaluation import Batch, Breakdown, rows_of, size_of
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.limit_set import RisingBranch
from pbhinfer.io.workers import workers
from pbhinfer.observations.waves.couplings import Couplings
from pbhinfer.spectra.families.functions import spelled

STAGE = "Checking against the reference routes"
# What earns a caution. An error in log10 f_tot counts where that is above LEAST_LOG10_F:
LARGEST_ERROR, LEAST_LOG10_F = 0.05, -30.0
# In log10 of a ratio, which counts as FELT if it is smaller. For a limit on PBHs, a factor of 2 is 2% in the
# amplitude. For a limit on any other signal, 12% is 6% or 12% in it.
LARGEST_RATIO_ERROR, FELT = 0.3, 0.03
LARGEST_SIGNAL_ERROR = 0.05
SIGNAL_FELT = 0.3
# In ln L. Far from the best fit it may be this share of the fall, which changes a width by 5%.
LARGEST_CHANGE, SHARE_OF_FALL = 0.5, 0.1
# Points for the reference routes. The higher orders of the waves take seconds for each.
MOST_POINTS, MOST_WITH_HIGHER_ORDERS = 16, 4


def extremes(columns: Iterable[FloatArray]) -> IntArray:
    """The rows with the largest and the least value of each column that varies, in the columns' order."""
    rows = [
        pick(values) for values in columns if np.any(values != values[0]) for pick in (np.argmax, np.argmin)
    ]
    return distinct(rows or [0])


def distinct(*rows: Iterable[SupportsInt]) -> IntArray:
    """Return each row once, in the order in which they first come."""
    return np.array(list(dict.fromkeys(int(row) for some in rows for row in some)), dtype=int)


def affordable(likelihood: Likelihood, points: Batch) -> int:
    """How many such points to send through the reference routes."""
    if likelihood.on_waves and Couplings.of(likelihood.without_pbhs(points)).quadratic.any():
        return MOST_WITH_HIGHER_ORDERS
    return MOST_POINTS


def broken_down(
    likelihood: Likelihood, points: Batch, executor: Executor | None, progress: Progress, stage: str
) -> Breakdown:
    """`Likelihood.breakdown`, with a report of the progress."""
    evaluate = Evaluator(likelihood, executor)
    size = size_of(points)
    done = 0

    def after_piece(count: int) -> None:
        nonlocal done
        done += count
        progress(stage, done, size)

    evaluate.after_piece = after_piece
    after_piece(0)
    return evaluate.breakdown(points)


@dataclass(frozen=True)
class Comparison:
    """Some points, by a likelihood's shortcuts and by routes that take fewer.

    Attributes:
        allowed_change: In ln L, at each point. None is for a job that uses only the ratios.
        at_edge: The points that were chosen for lying at an edge. The least error takes those past the
            maximum of f_tot, so that does not count.
    """

    likelihood: Likelihood
    points: Batch
    quick: Breakdown
    exact: Breakdown
    allowed_change: FloatArray | None
    at_edge: BoolArray

    @cached_property
    def f_tot_errors(self) -> FloatArray:
        """The errors in log10 f_tot. They count as 0 where f_tot is negligible."""
        one, other = self.exact.log10_f_tot, self.quick.log10_f_tot
        counts = np.maximum(one, other) > LEAST_LOG10_F
        return np.abs(np.subtract(one, other, out=np.zeros(one.size), where=counts))

    @cached_property
    def on_pbhs(self) -> BoolArray:
        """Whether each limit rests on the model."""
        return np.array([limit.needs_pbhs for limit in self.likelihood.limits], dtype=bool)

    @cached_property
    def ratio_errors(self) -> FloatArray:
        """The errors in log10 of the ratios, as (point, limit)."""
        felt = np.where(self.on_pbhs, FELT, SIGNAL_FELT)
        one, other = (np.log10(np.maximum(found.ratios, felt)) for found in (self.exact, self.quick))
        is_step = np.array([limit.name == RisingBranch.name for limit in self.likelihood.limits], dtype=bool)
        return np.where(self.at_edge[:, None] & is_step, 0.0, np.abs(one - other))

    @cached_property
    def wrong_ratios(self) -> BoolArray:
        """Whether each ratio is off by more than it may be, as (point, limit)."""
        return self.ratio_errors > np.where(self.on_pbhs, LARGEST_RATIO_ERROR, LARGEST_SIGNAL_ERROR)

    @cached_property
    def term_changes(self) -> FloatArray:
        """The change of each term's ln L, as (point, term)."""
        return _difference(self.exact.terms, self.quick.terms)

    @cached_property
    def changes(self) -> FloatArray:
        """The change of the whole ln L. A hard cut is left out of it, and is judged by its ratio."""
        return _difference(self.exact.total, self.quick.total)

    def badness(self) -> FloatArray:
        """Return each point's largest error, as a share of what earns a caution."""
        ratios = self.ratio_errors / np.where(self.on_pbhs, LARGEST_RATIO_ERROR, LARGEST_SIGNAL_ERROR)
        found = np.maximum(self.f_tot_errors / LARGEST_ERROR, ratios.max(axis=1, initial=0))
        if self.allowed_change is None:
            return found
        return np.maximum(found, np.abs(self.changes) / self.allowed_change)

    def record(self) -> CheckRecord:
        """The largest errors. `terms` has that of ln L for each term in which it is above 0.001."""
        found: CheckRecord = {
            "draws": self.f_tot_errors.size,
            "max_error": float(self.f_tot_errors.max()),
            "max_log10_ratio_error": float(self.ratio_errors.max(initial=0)),
        }
        if self.allowed_change is None:
            return found
        each = zip(self.likelihood.term_names, np.abs(self.term_changes).max(axis=0).tolist(), strict=True)
        terms = {name: error for name, error in sorted(each, key=lambda item: -item[1]) if error > 1e-3}
        return found | {"ln_l_error": float(np.abs(self.changes).max()), "terms": terms}

    def faults(self) -> list[str]:
        """What is off by more than it may be, each with the name of its term."""
        found = []
        if (error := self.f_tot_errors.max()) > LARGEST_ERROR:
            found.append(f"log10 f_tot is off by up to {error:.2g}")
        for index in np.argsort(-np.max(self.ratio_errors * self.wrong_ratios, axis=0))[:3]:
            if self.wrong_ratios[:, index].any():
                row = self.ratio_errors[:, index].argmax()
                name = self.likelihood.limits.names[index]
                quick = self.quick.ratios[row, index]
                exact = self.exact.ratios[row, index]
                found.append(
                    f"there is a wrong ratio to a limit, {quick:.3g} in place of {exact:.3g} ({name})"
                )
        if (
            self.allowed_change is not None
            and (shares := np.abs(self.changes) / self.allowed_change).max() > 1
        ):
            row = shares.argmax()
            name = self.likelihood.term_names[np.abs(self.term_changes[row]).argmax()]
            found.append(f"ln L is off by {abs(self.changes[row]):.2g}, most of all in {name}")
        return found

    def cautions(self, cause: Caution) -> list[Caution]:
        """Return a caution that lists the faults after the fact of `cause`, or nothing if there are none."""
        if not (faults := self.faults()):
            return []
        badness = self.badness()
        varying = {name: v for name, v in self.points.items() if np.ptp(v) > 0} or self.points
        worst = spelled({name: values[badness.argmax()] for name, values in varying.items()})
        fact = f"{cause.fact}: {'; '.join(faults)}. The worst of {badness.size} points checked is {worst}."
        return list(Caution(fact, cause.advice, brief=cause.brief, option=cause.option).where(badness > 1))

    def cause(self) -> Caution:
        """Which shortcut to blame, and what to do about it."""
        family = self.likelihood.family
        model = self.likelihood.model
        if family.interpolates:
            fact = f"Interpolating the spectrum {family.name} matters here"
            advice = "Narrow the ranges." if family.tuning else "Narrow the ranges, or set tabulate = false."
            return Caution(fact, advice, brief="the interpolation fails its check", option="tabulate")
        if model and model.exact() and not self._signals_are_off():
            return model_at_fault(self.likelihood)
        advice = (
            "The result is no more accurate than that. A built-in family, or a fixed shape, may do better."
        )
        return Caution("A shortcut's error matters here", advice, brief="a shortcut fails its check")

    def _signals_are_off(self) -> bool:
        """Whether the largest fault is in a term that does not rest on the model."""
        if self.wrong_ratios[:, ~self.on_pbhs].any():
            return True
        if self.allowed_change is None or np.all(np.abs(self.changes) <= self.allowed_change):
            return False
        return bool(self.likelihood.signal_terms[np.abs(self.term_changes).max(axis=0).argmax()])


def _difference(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.subtract(one, other, out=np.zeros(one.shape), where=one != other)


def model_at_fault(likelihood: Likelihood) -> Caution:
    """The cause, for `Comparison.cautions`, if the model is an emulator or the fast solver."""
    advice = "Use the exact solver, with `exact=True`"
    if likelihood.model and likelihood.model.costly:
        fact = "The fast solver's error matters here"
        brief = "the fast solver fails its check"
    else:
        fact = "The emulator's error matters here"
        brief = "the emulator fails its check"
        advice += ", or train a more accurate emulator"
    return Caution(fact, f"{advice}.", brief=brief, option="exact")


def by_reference(
    likelihood: Likelihood, points: Batch, executor: Executor | None, progress: Progress
) -> tuple[Breakdown, BoolArray, list[Caution]]:
    """The points by the reference routes, and from the user's own function if that was tabulated.

    Returns:
        Those at which the function works, which those are, and a caution about the others.
    """
    family = likelihood.family
    with workers(executor) if family.interpolates else nullcontext(executor) as pool:
        original = family.original(points, pool, progress)
        works = original.defined(points)
        fact = (
            f"The spectrum {original.name} fails at {np.sum(~works)} of {works.size} points checked, "
            "although it works at the nearest that were tabulated."
        )
        failure = Caution(fact, "Keep to where it works.", brief="the spectrum fails in part").where(~works)
        if not works.any():
            return likelihood.breakdown(points).take(works), works, list(failure)
        found = broken_down(likelihood.reference(original), rows_of(points, works), pool, progress, STAGE)
    return found, works, list(failure)


def check_points(
    likelihood: Likelihood,
    points: Batch,
    wanted: IntArray,
    executor: Executor | None,
    progress: Progress,
    quick: Breakdown | None = None,
    at_edge: bool = False,
) -> tuple[CheckRecord | None, list[Caution]]:
    """Compute the ratios at some points again, by the reference routes. Returns the errors, and cautions.

    Args:
        wanted: The rows to check, the most telling first. It takes as many as it can afford.
        quick: What the shortcuts gave at every point, if that was kept.
    """
    if not likelihood.family.is_at_hand or not wanted.size:
        return None, []
    rows = wanted[: affordable(likelihood, rows_of(points, wanted))]
    try:
        exact, works, notes = by_reference(likelihood, rows_of(points, rows), executor, progress)
    except InputError as error:
        return None, [not_checked(error)]
    notes = [caution.within(rows) for caution in notes]
    rows = rows[works]
    if not rows.size:
        return None, notes
    some = rows_of(points, rows)
    with silenced():
        found = likelihood.breakdown(some) if quick is None else quick.take(rows)
    compared = Comparison(likelihood, some, found, exact, None, np.full(rows.size, at_edge))
    return compared.record(), notes + [one.within(rows) for one in compared.cautions(compared.cause())]


def not_checked(error: InputError) -> Caution:
    """A result is not lost because the reference route refuses one of its points."""
    return Caution(
        f"The result could not be checked against the reference routes. {error}", brief="not checked"
    )


def telling_rows(points: Mapping[str, FloatArray], ratio: FloatArray) -> IntArray:
    """Return the rows whose verdicts an error would change first, and then each parameter's extremes."""
    distance = np.log(np.maximum(ratio, 1e-300))
    nearest = [np.argmin(np.where(side * distance > 0, np.abs(distance), np.inf)) for side in (-1, 1)]
    return distinct(nearest, extremes(points.values()))
