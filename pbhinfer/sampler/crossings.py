"""Points that meet a target, found without any surface."""

import numpy as np

from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem

TRIALS = 512  # random points, among which some must lie on either side of a target
CROSSINGS = 64  # of a target, at which to look for another branch of its surface
WALKS, WALK_STEPS = 12, 24  # towards a target, from where it is not crossed
MOST_HALVINGS = 26


def crossings(
    problem: Problem, evaluate: Evaluator, target: int, random: np.random.Generator
) -> tuple[dict[str, FloatArray], FloatArray]:
    """Return points that meet a target, and their pulls.

    They owe nothing to a surface, so they lie on every branch: on those that cross the target, and on those
    that only come near it.
    """

    def pull_at(quantiles: FloatArray) -> FloatArray:
        return evaluate.pulls(problem.with_fixed(problem.at_quantiles(quantiles)))[target]

    trials = random.random((TRIALS, len(problem.free)))
    trial_pull = pull_at(trials)
    both = [search(pull_at, trials, trial_pull, random) for search in (_bisected, _approached)]
    found, pull = map(np.concatenate, zip(*both, strict=True))
    is_met = np.abs(pull) < 3  # a peak mass may jump across its target
    return problem.at_quantiles(found[is_met]), pull[is_met]


def _bisected(
    pull_at: Function, trials: FloatArray, pull: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Points between pairs of trials that lie on either side of the target."""
    if not ((pull < 0).any() and (pull > 0).any()):
        return trials[:0], pull[:0]
    low, high = (random.choice(trials[side], CROSSINGS) for side in (pull < 0, pull > 0))
    found = low.copy()
    pull = np.full(CROSSINGS, np.inf)
    for _ in range(MOST_HALVINGS):
        if not (rows := np.flatnonzero(~(np.abs(pull) < 1))).size:
            break
        found[rows] = (low[rows] + high[rows]) / 2
        pull[rows] = pull_at(found[rows])
        over = pull[rows] > 0
        high[rows[over]] = found[rows[over]]
        low[rows[~over]] = found[rows[~over]]
    return found, pull


def _approached(
    pull_at: Function, trials: FloatArray, pull: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return the ends of random walks towards the target.

    A walk starts from each trial that is nearer to the target than its neighbours are. Such a place is a
    maximum that falls short, or an edge of the prior.
    """
    distances = np.linalg.norm(trials[:, None] - trials, axis=2)
    neighbours = np.argsort(distances, axis=1)[:, 1 : 5 + 2 * trials.shape[1]]
    miss = np.nan_to_num(np.abs(pull), nan=np.inf)
    is_nearest = miss < miss[neighbours].min(axis=1)
    is_apart = np.all(np.sign(pull[neighbours]) != -np.sign(pull)[:, None], axis=1)
    starts = np.flatnonzero(is_nearest & is_apart)
    starts = starts[np.argsort(miss[starts])[:WALKS]]
    found = trials[starts]
    pull = pull[starts]
    reach = distances[starts, neighbours[starts, -1]]
    for _ in range(WALK_STEPS):
        if not (rows := np.flatnonzero(np.abs(pull) > 1)).size:
            break
        tried = np.clip(found[rows] + reach[rows, None] * random.uniform(-1, 1, found[rows].shape), 0, 1)
        new = pull_at(tried)
        is_better = np.abs(new) < np.abs(pull[rows])
        found[rows[is_better]] = tried[is_better]
        pull[rows[is_better]] = new[is_better]
        reach[rows[~is_better]] *= 0.85
    return found, pull
