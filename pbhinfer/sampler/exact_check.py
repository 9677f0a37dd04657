"""The check after a run: some draws again, with the whole likelihood by its reference routes.

The model's shortcut is checked on many draws, since the exact solver is quick enough for that. Everything at
once, from the user's own function to the waves, is checked on a few. Both include the posterior's extremes.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import CheckRecord
from pbhinfer.inference import checking
from pbhinfer.inference.checking import Comparison, broken_down, distinct
from pbhinfer.inference.derived import quantity
from pbhinfer.inference.evaluation import Batch, Breakdown, Evaluation, rows_of
from pbhinfer.inference.problem import Problem
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model
from pbhinfer.spectra.families.parameter import SCALINGS

NEAR_LIMIT = 1e-3  # draws with a larger ratio are the ones whose weight an error could change
SOLVED_EXACTLY = 24  # of an emulator's draws: those in which it differs most from the fast solver
LARGEST_SHIFT = 0.1  # of a mean, in posterior standard deviations
NO_SPECTRUM = Caution(
    "The posterior was not checked against the exact solver, because an emulator's file does not hold the "
    "spectrum's function or table.",
    "Give the spectrum too.",
    brief="not checked",
    option="spectrum",
)


def _strata(found: Evaluation, count: int) -> tuple[list[IntArray], list[int]]:
    """Groups of draws, and how many of each to solve.

    Under upper limits alone most draws form nothing, and those near a limit decide the posterior. A limit
    that the emulator overlooks would see the draws that form the most while seeming to be near none.
    """
    near = found.ratio > NEAR_LIMIT
    forming = ~near & (found.log10_f_tot > np.log10(FLOOR))
    top_tenth = np.quantile(found.log10_f_tot[forming], 0.9) if forming.any() else np.inf
    most = forming & (found.log10_f_tot >= top_tenth)
    groups = [(near, 5), (most, 2), (forming & ~most, 2), (~near & ~forming, 1)]
    groups = [(members, share) for members, share in groups if members.any()]
    ends = np.ceil(count * np.cumsum([share for _, share in groups]) / sum(share for _, share in groups))
    return [np.nonzero(members)[0] for members, _ in groups], np.diff(ends, prepend=0).astype(int).tolist()


@dataclass(frozen=True)
class _Choice:
    """Draws to check, and the number of draws that each stands for. An extreme one stands for itself."""

    rows: IntArray
    weights: FloatArray
    is_extreme: FloatArray

    def take(self, places: IntArray) -> "_Choice":
        return _Choice(self.rows[places], self.weights[places], self.is_extreme[places])


@dataclass(frozen=True)
class ExactCheck:
    """The check of one finished chain.

    Attributes:
        draws, found: The free parameters of the flat draws, and what the chain found there.
    """

    problem: Problem
    draws: Batch
    found: Evaluation
    executor: Executor | None
    progress: Progress

    def run(self, count: int, seed: int) -> tuple[CheckRecord | None, list[Caution]]:
        """Check `count` draws. Returns `Posterior.exact_check`, and cautions."""
        likelihood = self.problem.likelihood
        if not likelihood.family.is_at_hand:
            return None, [NO_SPECTRUM]
        report = None
        notes = list[Caution]()
        try:
            if solver := likelihood.model and likelihood.model.exact():
                report, notes = self._of_model(solver, self._chosen(count, count // 2, [seed, 2]))
            if not solver or likelihood.has_other_shortcuts:
                most = min(count, checking.affordable(likelihood, self.problem.with_fixed(self.draws)))
                whole, more = self._of_whole(self._chosen(most, most - most // 4, [seed, 4]), notes)
                report = _together(report, whole)
                notes = [*notes, *more]
        except InputError as error:
            notes.append(checking.not_checked(error))
        return report, [caution.about(None) for caution in notes]

    def _chosen(self, count: int, most_extremes: int, seed: list[int]) -> _Choice:
        """The extremes, and then random draws of every kind."""
        found = self.found
        random = np.random.default_rng(seed)
        first = [found.ratio.argmax(), found.ln_l.argmin(), found.log10_f_tot.argmax()]
        ends = distinct(first, checking.extremes(self.draws.values()), [found.ln_l.argmax()])[:most_extremes]
        rows = [ends]
        weights = [np.ones(ends.size)]
        for members, size in zip(*_strata(found, count - ends.size), strict=True):
            picked = random.choice(members, min(size, members.size), replace=False)
            rows.append(picked)
            weights.append(np.full(picked.size, members.size / max(picked.size, 1)))
        every = np.concatenate(rows)
        return _Choice(every, np.concatenate(weights), np.arange(every.size) < ends.size)

    def _points(self, chosen: _Choice) -> dict[str, FloatArray]:
        return self.problem.with_fixed(rows_of(self.draws, chosen.rows))

    def _compared(self, chosen: _Choice, exact: Breakdown, quick: Breakdown | None = None) -> Comparison:
        """Compare with the chain's own values, since a shortcut may answer otherwise in another batch."""
        likelihood = self.problem.likelihood
        points = self._points(chosen)
        found = self.found
        with silenced():
            quick = likelihood.breakdown(points) if quick is None else quick
        quick = quick._replace(total=found.ln_l[chosen.rows], log10_f_tot=found.log10_f_tot[chosen.rows])
        fall = found.ln_l.max() - quick.total
        allowed = np.maximum(checking.LARGEST_CHANGE, checking.SHARE_OF_FALL * fall)
        return Comparison(likelihood, points, quick, exact, allowed, chosen.is_extreme)

    def _of_model(self, solver: Model, chosen: _Choice) -> tuple[CheckRecord, list[Caution]]:
        likelihood = self.problem.likelihood
        points = self._points(chosen)

        def solved(model: Model, places: IntArray, stage: str) -> Breakdown:
            some = rows_of(points, places)
            return broken_down(replace(likelihood, model=model), some, self.executor, self.progress, stage)

        every = np.arange(chosen.rows.size)
        stage = "Checking against the exact solver"
        if type(solver) is PeaksTheory and not likelihood.costly and every.size > SOLVED_EXACTLY:
            exact = solved(FastPeaks.like(solver), every, "Checking against the fast solver")
            first = self._compared(chosen, exact)
            places = np.sort(np.argsort(-first.badness(), kind="stable")[:SOLVED_EXACTLY])
            compared = self._compared(
                chosen, exact.replaced(places, solved(solver, places, stage)), first.quick
            )
        else:
            places = every
            compared = self._compared(chosen, solved(solver, every, stage))

        report = compared.record() | {"solved_exactly": places.size} | self._shifts(chosen, compared)
        cause = checking.model_at_fault(likelihood)
        notes = compared.cautions(cause)
        if (shift := report["max_shift"]) > LARGEST_SHIFT:
            moves = f"moves a mean by {shift:.2g} sigma."
            fact = f"{notes[0].fact} Reweighting {moves}" if notes else f"{cause.fact}: reweighting {moves}"
            notes = [Caution(fact, cause.advice, brief=cause.brief, option=cause.option)]
        return report, notes

    def _of_whole(self, chosen: _Choice, said: list[Caution]) -> tuple[CheckRecord | None, list[Caution]]:
        likelihood = self.problem.likelihood
        exact, works, notes = checking.by_reference(
            likelihood, self._points(chosen), self.executor, self.progress
        )
        if not works.any():
            return None, notes
        chosen = chosen.take(np.flatnonzero(works))
        compared = self._compared(chosen, exact)
        report = compared.record()
        cause = compared.cause()
        if likelihood.family.interpolates:
            report["function"] = report | {"max_ln_l_change": report["ln_l_error"]}
        if cause.brief not in [caution.brief for caution in said]:
            notes += compared.cautions(cause)
        if errors := self._derived_errors(chosen, exact):
            report["derived"] = errors
        # So few draws give the shifts only roughly.
        evenly = _Choice(chosen.rows, np.ones(chosen.rows.size), chosen.is_extreme)
        shifts = self._shifts(evenly, compared, with_cuts=False)
        return report | shifts | {"by_reference": chosen.rows.size}, notes

    def _derived_errors(self, chosen: _Choice, exact: Breakdown) -> dict[str, float]:
        """Return the largest error of each derived quantity. A logarithm counts only where it is not tiny."""
        errors = {}
        for name, values in zip(self.problem.likelihood.derived, exact.derived.T, strict=True):
            floor = (
                checking.LEAST_LOG10_F / 2
                if quantity(name).base == 10 and name != "log10_peak_mass"
                else -1e300
            )
            quick = self.found.derived[name][chosen.rows]
            errors[name] = float(np.abs(np.maximum(values, floor) - np.maximum(quick, floor)).max())
        return errors

    def _shifts(self, chosen: _Choice, compared: Comparison, with_cuts: bool = True) -> CheckRecord:
        """Return how far each mean moves, in sigmas, when the chosen draws get their exact ln L."""
        change = compared.changes
        if with_cuts:
            change = np.where(self.problem.likelihood.limits.is_cut(compared.exact.ratios), -np.inf, change)
        shifts = dict.fromkeys(self.draws, np.inf)
        if np.isfinite(change).any():
            reweighted = chosen.weights * np.exp(change - change.max())
            for name, values in self.draws.items():
                x = np.log(values) if name in SCALINGS and values.min() > 0 else values
                after, before = (np.average(x[chosen.rows], weights=w) for w in (reweighted, chosen.weights))
                shifts[name] = (after - before) / x.std()
        return {"max_shift": float(max(map(abs, shifts.values()))), "shifts": shifts}


def _together(of_model: CheckRecord | None, of_whole: CheckRecord | None) -> CheckRecord | None:
    """The model's report, with the larger of each error."""
    if of_model is None or of_whole is None:
        return of_model or of_whole
    found = of_whole | of_model
    for name in ("max_error", "max_log10_ratio_error", "ln_l_error"):
        found[name] = max(of_model[name], of_whole[name])
    one, other = of_model["terms"], of_whole["terms"]
    terms = {name: max(one.get(name, 0), other.get(name, 0)) for name in one | other}
    return found | {"terms": dict(sorted(terms.items(), key=lambda item: -item[1]))}
