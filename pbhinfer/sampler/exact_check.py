"""A posterior against the exact solver, and against the function that its spectra were interpolated from."""

from concurrent.futures import Executor
from contextlib import nullcontext
from copy import copy

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import FloatArray, IntArray, Record
from pbhinfer.base.parallel import workers
from pbhinfer.base.progress import Progress
from pbhinfer.inference.evaluator import Batch, Evaluator
from pbhinfer.inference.likelihood import Evaluation, Likelihood
from pbhinfer.inference.problem import Problem
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.protocol import Model
from pbhinfer.spectra.families.parameter import SCALINGS

STAGE = "Checking against the exact solver"
NEAR_LIMIT = 1e-3  # draws with a larger ratio are the ones whose weight an error could change
LARGEST_ERROR = 0.05  # in log10 f_tot
LARGEST_RATIO_ERROR = 0.3  # in log10; a ratio below FELT counts as FELT
FELT = 0.03
SOLVED_EXACTLY = 24  # of an emulator's draws: those in which it differs most from the fast solver
FUNCTION_DRAWS = 16  # each costs a call of a slow function
LARGEST_CHANGE = 0.5  # in ln L
LARGEST_SHIFT = 0.1  # of a mean, in posterior standard deviations


def _strata(emulated: Evaluation, count: int) -> tuple[list[IntArray], list[int]]:
    """Groups of draws, and how many of each to solve.

    Under upper limits alone most draws form nothing, and those near a limit decide the posterior. A limit
    that the emulator overlooks would see the draws that form the most while seeming to be near none.
    """
    near = emulated.ratio > NEAR_LIMIT
    forming = ~near & (emulated.log10_f_tot > np.log10(FLOOR))
    top_tenth = np.quantile(emulated.log10_f_tot[forming], 0.9) if forming.any() else np.inf
    most = forming & (emulated.log10_f_tot >= top_tenth)
    groups = [(near, 5), (most, 2), (forming & ~most, 2), (~near & ~forming, 1)]
    groups = [(members, share) for members, share in groups if members.any()]
    ends = np.ceil(count * np.cumsum([share for _, share in groups]) / sum(share for _, share in groups))
    return [np.nonzero(members)[0] for members, _ in groups], np.diff(ends, prepend=0).astype(int).tolist()


def _picked(emulated: Evaluation, count: int, random: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """Draws of every kind, and the number that each stands for."""
    strata, sizes = _strata(emulated, count)
    pairs = zip(strata, sizes, strict=True)
    picks = [random.choice(rows, min(size, rows.size), replace=False) for rows, size in pairs]
    stands_for = [rows.size / max(picked.size, 1) for picked, rows in zip(picks, strata, strict=True)]
    return np.concatenate(picks), np.repeat(stands_for, [picked.size for picked in picks])


def _solved(
    likelihood: Likelihood, points: Batch, executor: Executor | None, progress: Progress, stage: str = STAGE
) -> Evaluation:
    evaluate, done = Evaluator(likelihood, executor), []

    def after_piece(size: int) -> None:
        done.append(size)
        progress(stage, sum(done), len(next(iter(points.values()))))

    evaluate.after_piece = after_piece
    after_piece(0)
    return evaluate(points)


def check_against(
    solver: Model,
    problem: Problem,
    draws: Batch,
    emulated: Evaluation,
    count: int,
    random: np.random.Generator,
    executor: Executor | None,
    progress: Progress,
) -> tuple[Record, list[str]]:
    """Re-solve `count` draws, and reweight them with the exact likelihood. Returns a report and warnings."""
    (chosen, weight), likelihood = _picked(emulated, count, random), copy(problem.likelihood)
    points = problem.with_fixed({name: values[chosen] for name, values in draws.items()})
    rows, exact = np.arange(chosen.size), np.empty((len(emulated), chosen.size))
    if type(solver) is PeaksTheory and not likelihood.costly and chosen.size > SOLVED_EXACTLY:
        likelihood.model = FastPeaks.like(solver)
        exact[:] = first = _solved(likelihood, points, executor, progress, "Checking against the fast solver")
        rows = np.sort(np.argsort(-_differences(first, emulated, chosen), kind="stable")[:SOLVED_EXACTLY])
    likelihood.model = solver
    exact[:, rows] = _solved(
        likelihood, {name: values[rows] for name, values in points.items()}, executor, progress
    )
    return _compared(problem, draws, emulated, Evaluation(*exact), chosen, weight, rows.size)


def _differences(found: Evaluation, emulated: Evaluation, chosen: IntArray) -> FloatArray:
    """Of each draw, as a share of what earns a warning."""
    return np.maximum(
        _errors(found, emulated, chosen) / LARGEST_ERROR,
        _ratio_errors(found, emulated, chosen) / LARGEST_RATIO_ERROR,
    )


def _compared(
    problem: Problem,
    draws: Batch,
    emulated: Evaluation,
    exact: Evaluation,
    chosen: IntArray,
    weight: FloatArray,
    solved_exactly: int,
) -> tuple[Record, list[str]]:
    likelihood = problem.likelihood
    error, change = float(_errors(exact, emulated, chosen).max()), exact.ln_l - emulated.ln_l[chosen]
    whose, cure = "The emulator's", ", or train a more accurate emulator"
    if problem.likelihood.costly:
        whose, cure = "The fast solver's", ""
    shifts = _shifts(draws, chosen, weight, change)
    shift = float(max(map(abs, shifts.values())))

    notes = []
    if error > LARGEST_ERROR or shift > LARGEST_SHIFT:
        notes.append(
            f"{whose} error matters here: up to {error:.2g} in log10 f_tot, and reweighting moves a "
            f"mean by {shift:.2g} sigma. Sample with exact = true{cure}."
        )
    ratio_errors = _ratio_errors(exact, emulated, chosen)
    if (wrong := ratio_errors > LARGEST_RATIO_ERROR).any():
        worst = ratio_errors.argmax()
        notes.append(
            f"{whose} error matters here: about {100 * np.average(wrong, weights=weight):.2g}% of the "
            f"draws have a wrong ratio to a limit. For one, it gives {emulated.ratio[chosen][worst]:.2g} and "
            f"the solver {exact.ratio[worst]:.2g} ({likelihood.limits.names[int(exact.binding[worst])]}). "
            "Sample with exact = true."
        )
    report = {
        "draws": chosen.size,
        "solved_exactly": solved_exactly,
        "max_error": error,
        "max_shift": shift,
        "shifts": shifts,
    }
    return report | {"max_log10_ratio_error": float(ratio_errors.max())}, notes


def _errors(exact: Evaluation, emulated: Evaluation, chosen: IntArray) -> FloatArray:
    """In log10 f_tot, where that is not negligible."""
    one, other = exact.log10_f_tot, emulated.log10_f_tot[chosen]
    return np.abs(np.subtract(one, other, out=np.zeros(one.size), where=np.maximum(one, other) > -30))


def _ratio_errors(exact: Evaluation, emulated: Evaluation, chosen: IntArray) -> FloatArray:
    ratios = np.log10(np.maximum([exact.ratio, emulated.ratio[chosen]], FELT))
    return np.abs(ratios[0] - ratios[1])


def check_function(
    report: Record | None,
    problem: Problem,
    draws: Batch,
    found: Evaluation,
    count: int,
    random: np.random.Generator,
    executor: Executor | None,
    progress: Progress,
) -> tuple[Record | None, list[str]]:
    """If the spectra are interpolated, solve a few draws with the function itself, and add that to the
    report.
    """
    chosen, _ = _picked(found, min(count, FUNCTION_DRAWS), random)
    points, likelihood = (
        problem.with_fixed({n: v[chosen] for n, v in draws.items()}),
        copy(problem.likelihood),
    )
    if (original := likelihood.family.original(points, executor, progress)) is None:
        return report, []
    notes, works = [], original.defined(points)
    if not works.all():
        notes.append(
            f"The spectrum {original.name} fails at {np.sum(~works)} of {works.size} draws, although it "
            "works at the nearest points that were tabulated. Keep the priors to where it works."
        )
    if not (chosen := chosen[works]).size:
        return report, notes
    model, likelihood.family = likelihood.model, original
    likelihood.model = model and (model.exact() or model).for_family(original)
    with workers(executor) if model else nullcontext() as pool:
        exact = _solved(likelihood, {name: values[works] for name, values in points.items()}, pool, progress)
    error, ratio_error = (
        float(_errors(exact, found, chosen).max()),
        float(_ratio_errors(exact, found, chosen).max()),
    )
    changes = (exact.ln_l - found.ln_l[chosen])[np.isfinite(exact.ln_l)]
    change = float(np.abs(changes).max(initial=0.0))
    if error > LARGEST_ERROR or ratio_error > LARGEST_RATIO_ERROR or change > LARGEST_CHANGE:
        notes.append(
            f"Interpolating the spectrum {original.name} matters here. With the function itself, log10 f_tot "
            f"changes by up to {error:.2g}, log10 of a ratio to a limit by {ratio_error:.2g}, and ln L by "
            f"{change:.2g}. Narrow the priors, or set tabulate = false."
        )
    own = {"draws": chosen.size, "max_error": error, "max_log10_ratio_error": ratio_error}
    if report is None:  # so few draws give the shifts only roughly
        shifts = _shifts(draws, chosen, np.ones(chosen.size), exact.soft_ln_l - found.soft_ln_l[chosen])
        report = own | {"max_shift": float(max(map(abs, shifts.values()))), "shifts": shifts}
    largest = {name: max(report[name], own[name]) for name in ("max_error", "max_log10_ratio_error")}
    return report | largest | {"function": own | {"max_ln_l_change": change}}, notes


def _shifts(draws: Batch, chosen: IntArray, weight: FloatArray, change: FloatArray) -> dict[str, float]:
    """Of each mean, in standard deviations, when ln L of the chosen draws changes."""
    shifts = dict.fromkeys(draws, np.inf)
    if np.isfinite(change).any():
        reweighted = weight * np.exp(change - change.max())
        for name, values in draws.items():
            x = np.log(values) if name in SCALINGS and values.min() > 0 else values
            after, before = (np.average(x[chosen], weights=w) for w in (reweighted, weight))
            shifts[name] = (after - before) / x.std()
    return shifts
