"""An emulated posterior against the exact solver."""

from collections.abc import Mapping
from concurrent.futures import Executor
from copy import copy

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import FloatArray, IntArray, Record
from pbhinfer.base.progress import Progress
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.likelihood import Evaluation
from pbhinfer.inference.problem import Problem
from pbhinfer.models.protocol import Model
from pbhinfer.spectra.families.parameter import SCALINGS

STAGE = "Checking against the exact solver"
NEAR_LIMIT = 1e-3  # draws with a larger ratio are the ones whose weight an error could change
LARGEST_ERROR = 0.05  # in log10 f_tot
LARGEST_RATIO_ERROR = 0.3  # in log10; a ratio below FELT counts as FELT
FELT = 0.03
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


def check_against(
    solver: Model,
    problem: Problem,
    draws: Mapping[str, FloatArray],
    emulated: Evaluation,
    count: int,
    random: np.random.Generator,
    executor: Executor | None,
    progress: Progress,
) -> tuple[Record, list[str]]:
    """Re-solve `count` draws, and reweight them with the exact likelihood. Returns a report and warnings.

    Draws of every kind are among them, and each is weighted by the number that it stands for.
    """
    strata, sizes = _strata(emulated, count)
    pairs = zip(strata, sizes, strict=True)
    picks = [random.choice(rows, min(size, rows.size), replace=False) for rows, size in pairs]
    stands_for = [rows.size / max(picked.size, 1) for picked, rows in zip(picks, strata, strict=True)]
    weight = np.repeat(stands_for, [picked.size for picked in picks])
    chosen = np.concatenate(picks)

    likelihood = copy(problem.likelihood)
    likelihood.model = solver
    evaluate, done = Evaluator(likelihood, executor), []

    def after_piece(size: int) -> None:
        done.append(size)
        progress(STAGE, sum(done), chosen.size)

    evaluate.after_piece = after_piece
    after_piece(0)
    exact = evaluate(problem.with_fixed({name: v[chosen] for name, v in draws.items()}))
    counted = np.maximum(exact.log10_f_tot, emulated.log10_f_tot[chosen]) > -30
    error = float(np.max(np.abs(exact.log10_f_tot - emulated.log10_f_tot[chosen])[counted], initial=0.0))
    change = exact.ln_l - emulated.ln_l[chosen]
    shifts = dict.fromkeys(draws, np.inf)
    if np.isfinite(change).any():
        reweighted = weight * np.exp(change - change.max())
        for name, values in draws.items():
            x = np.log(values) if name in SCALINGS and values.min() > 0 else values
            after, before = (np.average(x[chosen], weights=w) for w in (reweighted, weight))
            shifts[name] = (after - before) / x.std()
    shift = float(max(map(abs, shifts.values())))

    notes = []
    if error > LARGEST_ERROR or shift > LARGEST_SHIFT:
        notes.append(
            f"The emulator's error matters here: up to {error:.2g} in log10 f_tot, and reweighting moves a "
            f"mean by {shift:.2g} sigma. Sample with exact = true, or train a more accurate emulator."
        )
    ratios = np.log10(np.maximum([exact.ratio, emulated.ratio[chosen]], FELT))
    ratio_errors = np.abs(ratios[0] - ratios[1])
    if (wrong := ratio_errors > LARGEST_RATIO_ERROR).any():
        worst = ratio_errors.argmax()
        notes.append(
            f"The emulator's error matters here: about {100 * np.average(wrong, weights=weight):.2g}% of the "
            f"draws have a wrong ratio to a limit. For one, it gives {emulated.ratio[chosen][worst]:.2g} and "
            f"the solver {exact.ratio[worst]:.2g} ({likelihood.limits.names[int(exact.binding[worst])]}). "
            "Sample with exact = true."
        )
    report = {"draws": chosen.size, "max_error": error, "max_shift": shift, "shifts": shifts}
    return report | {"max_log10_ratio_error": float(ratio_errors.max())}, notes
