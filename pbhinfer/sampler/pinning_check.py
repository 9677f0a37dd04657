"""Pinning a target is a shortcut, so a chain that did so is held to points that were not pinned.

They test two things: that no island of the posterior lies off the surface, and the evidence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.sampler.chain import Chain
from pbhinfer.sampler.coordinates import Coordinates
from pbhinfer.sampler.crossings import crossings
from pbhinfer.sampler.mixture import Mixture
from pbhinfer.sampler.target_surface import onto_targets

DRAWS, FITTED, COMPONENTS = 768, 3000, 8  # for the evidence: its draws, and what their mixture is fitted to
SIGMAS, SLACK = 4.0, 0.05  # by which the two values of ln Z may differ
EFFECTIVE = 20  # fewer effective draws say nothing of the evidence
LIKELY = 0.05  # a point belongs to the posterior if its likelihood is above that of this share of the draws
# A point is out of the walkers' reach if their proposals would have to be this many times as dense there.
OUT_OF_REACH = 1e6


class PinningCheck(NamedTuple):
    """What the check has found.

    Attributes:
        fault: What the pinning did wrong, or the empty string.
        evidence: ln Z without pinning, and its error, if those could be found.
    """

    fault: str
    evidence: tuple[float, float] | None = None


def check_pinning(
    chain: Chain,
    pinned: Coordinates,
    draws: Mapping[str, FloatArray],
    found: Evaluation,
    random: np.random.Generator,
) -> PinningCheck:
    """Check a converged chain, given its draws and their likelihoods."""
    evidence, error = chain.evidence()
    if _misses_an_island(chain, pinned, float(np.quantile(found.ln_l, LIKELY)), random):
        return PinningCheck("misses a part of the posterior")
    plain = Coordinates(pinned.problem, pinned.evaluate, None)
    if (unpinned := _evidence(plain, draws, random)) is None:
        return PinningCheck("")
    if abs(unpinned[0] - evidence) > SLACK + SIGMAS * np.hypot(error, unpinned[1]):
        return PinningCheck(f"gives ln Z = {evidence:.2f} in place of {unpinned[0]:.2f}", unpinned)
    return PinningCheck("", unpinned)


def _misses_an_island(
    chain: Chain, pinned: Coordinates, least_ln_l: float, random: np.random.Generator
) -> bool:
    """Whether a point that meets the targets, and is as likely as the draws, is out of the walkers' reach."""
    problem = pinned.problem
    evaluate = pinned.evaluate
    surface = pinned.surface
    assert surface
    values, pull = crossings(problem, evaluate, surface.targets[0], random)
    if not pull.size:
        return False
    if len(surface.pinned) > 1:
        values = onto_targets(problem, evaluate, surface, values)
    likely = evaluate(problem.with_fixed(values)).ln_l > least_ln_l
    if not likely.any():
        return False
    z = pinned.z_of({name: column[likely] for name, column in values.items()})
    ln_weights = pinned.columns(pinned(z)).ln_posterior - chain.mixture.ln_density(z)
    return bool(np.any(ln_weights - chain.evidence()[0] > np.log(OUT_OF_REACH)))


def _evidence(
    plain: Coordinates, draws: Mapping[str, FloatArray], random: np.random.Generator
) -> tuple[float, float] | None:
    """ln Z and its error, by importance sampling in the priors' own coordinates."""
    z = plain.z_of({name: np.ravel(draws[name]) for name in plain.problem.free})
    mixture = Mixture.fit(random.choice(z, FITTED), COMPONENTS)
    z = mixture.draw(DRAWS, random)
    ln_weights = plain.columns(plain(z)).ln_posterior - mixture.ln_density(z)
    if not np.isfinite(top := ln_weights.max()):
        return None
    weights = np.exp(ln_weights - top)
    if weights.sum() ** 2 < EFFECTIVE * np.sum(weights**2):
        return None
    return float(top + np.log(weights.mean())), float(weights.std() / weights.mean() / DRAWS**0.5)
