"""What a converged chain's draws show: which limit binds, and what to warn of."""

from collections.abc import Mapping

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.inference.checking import distinct, extremes
from pbhinfer.inference.coverage import MOSTLY, missing_limit, untested_share
from pbhinfer.inference.evaluation import Evaluation, rows_of, size_of
from pbhinfer.inference.idle_terms import idle_cautions
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.point_cautions import cautions_of
from pbhinfer.inference.problem import Problem
from pbhinfer.observations.distortion import firas_not_applied
from pbhinfer.observations.points import Points
from pbhinfer.sampler.chain import Chain
from pbhinfer.spectra.families.family import BuiltIn

BINDS = 0.1  # a draw is near a limit above this ratio
MATTERS = 0.03  # limits that together remove less of a posterior do not bind
FIRAS_DRAWS = 2000  # of a built-in family; they give the share that FIRAS excludes to 0.01


def tension(problem: Problem, stats: Evaluation) -> list[Caution]:
    notes = []
    over = stats.ratio > 1
    if over.mean() > 0.5:
        name = problem.likelihood.limits.names[np.bincount(stats.binding[over].astype(int)).argmax()]
        fact = (
            f"The data or the target are in tension with the limit {name}: {over.mean():.0%} of the draws "
            f"break a limit, typically by a factor of {np.median(stats.ratio):.3g}. The posterior is a "
            "compromise that depends on the form of the limit's likelihood."
        )
        notes.append(Caution(fact, brief=f"tension with {name}"))
    if (pull := np.median(stats.pull)) > 3:
        fact = f"The target is in tension with the rest of the run: the draws miss it by {pull:.2g} sigma."
        notes.append(Caution(fact, brief="tension with the target"))
    return notes


def binding_shares(problem: Problem, chain: Chain, stats: Evaluation) -> dict[str, float]:
    """Return, for each limit, its share of the draws that are near any."""
    nearest, counts = np.unique(stats.binding[stats.ratio > BINDS].astype(int), return_counts=True)
    if not nearest.size or chain.removed_share() < MATTERS:
        return {}
    names = problem.likelihood.limits.names
    return {names[nearest[i]]: float(counts[i] / counts.sum()) for i in np.argsort(-counts, kind="stable")}


def model_warnings(problem: Problem, draws: Mapping[str, FloatArray], stats: Evaluation) -> list[Caution]:
    """What the model and the terms say about a spread of the draws, and whether their PBHs still exist."""
    likelihood = problem.likelihood
    forming = np.flatnonzero(stats.log10_f_tot > -30)
    pool = forming if forming.size else np.arange(stats.ratio.size)
    spread = pool[np.linspace(0, pool.size - 1, 20 if likelihood.costly else 200).astype(int)]
    with silenced():
        points = likelihood.points(problem.with_fixed(rows_of(draws, spread)))
    notes = [caution.about(None) for caution in cautions_of(likelihood, points)]

    ends = distinct(extremes([*draws.values(), stats.ln_l]), spread[:12])
    k_star = problem.range_of("k_star")
    notes += idle_cautions(likelihood, problem.with_fixed(rows_of(draws, ends)), k_star)
    if likelihood.model and forming.size:
        notes += _evaporated(likelihood, points, float(np.mean(stats.peak_mass[forming] < EVAPORATION_MASS)))
    return notes


def _evaporated(likelihood: Likelihood, points: Points, share: float) -> list[Caution]:
    """Return a caution, given the share of the draws with PBHs whose peak mass has evaporated."""
    if share <= 0.01:
        return []
    fact = (
        f"In {share:.0%} of the draws that form PBHs, most have evaporated by today, and the dark-matter "
        "bound acts only on what is left."
    )
    with silenced():
        mass = points.abundance.peak_mass
        untested = untested_share(points.abundance, likelihood.limits)
    unseen = mass[(mass < EVAPORATION_MASS) & (untested > MOSTLY)]
    if not unseen.size:
        return [Caution(fact, brief="PBHs that have evaporated")]
    fact += f" No limit that was given tests them. What is missing is {missing_limit(np.median(unseen))}."
    return [Caution(fact, brief="untested PBHs that have evaporated")]


def firas_test(problem: Problem, draws: Mapping[str, FloatArray]) -> tuple[IntArray, float] | None:
    """Return which of a spread of draws FIRAS excludes, and their share. None if a limit on mu applies."""
    likelihood = problem.likelihood
    size = size_of(draws)
    if not likelihood.without_firas:
        return None
    count = FIRAS_DRAWS if isinstance(likelihood.family, BuiltIn) else FIRAS_DRAWS // 5
    rows = np.random.default_rng(0).permutation(size)[:count]
    excluded = likelihood.firas_ratios(problem.with_fixed(rows_of(draws, rows))) > 1
    return rows[excluded], float(excluded.mean())


def firas_warning(share: float, draws: str = "draws") -> list[Caution]:
    if not share:
        return []
    return [firas_not_applied(f"excludes {100 * share:.2g}% of the {draws}")]
