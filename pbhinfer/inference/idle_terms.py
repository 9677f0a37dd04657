"""Terms that have no effect, because the spectra lie outside their band."""

from dataclasses import replace

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import silenced
from pbhinfer.inference.evaluation import Batch
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.observations.outline import Outline
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Term
from pbhinfer.spectra.families.parameter import Range

NO_EFFECT = 0.01  # a limit's largest ratio, or the most by which the spectrum changes another term's ln L


def idle_cautions(likelihood: Likelihood, parameters: Batch, k_star: Range | None) -> list[Caution]:
    """Return a caution for each term whose band the spectra miss, and that changes nothing at these points.

    Args:
        k_star: Its whole range, which the points need not fill. None if the family has no such parameter.
    """
    terms = likelihood.terms
    if k_star and k_star[0] == k_star[1]:  # most limits on masses miss any one spectrum, which is no mistake
        terms = [term for term in terms if not term.needs_pbhs]
    bands = [(term, band) for term in terms if (band := term._band(likelihood.physics))]
    if not bands or likelihood.family.empty or not (k_star or likelihood.family.is_at_hand):
        return []
    if k_star:
        low, high = k_star
        what = "k_star"
        advice = "Extend the range of `k_star` to there, or leave the term out."
    else:
        power = Outline.of(likelihood.without_pbhs(parameters))
        low = np.exp(power.low.min())
        high = np.exp(power.high.max())
        what = "the spectra's power"
        advice = "Move the spectra there, or leave the term out."
    if not (missed := [(term, band) for term, band in bands if band[0] > high or band[1] < low]):
        return []

    with silenced():
        points = likelihood.points(parameters)
        idle = [(term.name, band) for term, band in missed if _effect(likelihood, term, points) < NO_EFFECT]
    where = " to ".join(dict.fromkeys(f"{end:.2g}" for end in (low, high)))
    return [
        Caution(
            f"{name} has no effect here. It sees peaks from about {band[0]:.1g} to {band[1]:.1g} / Mpc, and "
            f"{what} lies at {where}.",
            advice,
            brief=f"{name} has no effect",
            option="k_star" if k_star else "",
        )
        for name, band in idle
    ]


def _effect(likelihood: Likelihood, term: Term, points: Points) -> float:
    for limit in likelihood.limits:
        if limit is term:
            return float(np.max(limit.ratios(points)))
    # Its own parameters are held still, so that only the spectrum changes ln L.
    own = [name for name in term.priors if name in points.parameters and name not in points.family.parameters]
    held = {name: np.full(len(points), points[name][0]) for name in own}
    ln_l = term(replace(points, parameters={**points.parameters, **held}))
    return float(np.ptp(ln_l)) if np.isfinite(ln_l).all() else np.inf
