"""What to know about an exclusion curve."""

import math

import numpy as np

from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.inference.coverage import is_untested, missing_limit, untested_share
from pbhinfer.inference.edge import Edge
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.idle_terms import idle_cautions
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.point_cautions import cautions_of
from pbhinfer.observations.distortion import firas_not_applied
from pbhinfer.observations.points import Points


def described(
    likelihood: Likelihood, values: dict[str, FloatArray], edge: Edge, highest: float, beyond: BoolArray
) -> tuple[list[Caution], FloatArray, BoolArray]:
    """The cautions of a curve, and at each k_star its untested share and whether that is most of the PBHs.

    Args:
        beyond: Where a tuned family would have to leave its box.
    """
    k = values["k_star"]
    reached = np.isfinite(edge.amplitude)
    notes = list[Caution]()
    share = np.full(k.size, np.nan)
    untested = np.zeros(k.size, dtype=bool)
    for rows in np.array_split(np.arange(k.size), math.ceil(k.size / likelihood.piece)):
        with silenced():
            points = likelihood.points(rows_of(values, rows))
            if likelihood.model:
                share[rows] = untested_share(points.abundance, likelihood.limits)
                untested[rows] = is_untested(points.abundance.log10_f_tot, share[rows]) & ~beyond[rows]
                notes += [one.within(rows) for one in _evaporated(points, untested[rows])]
        if (bound := np.flatnonzero(reached[rows])).size:
            said = cautions_of(likelihood, points.with_pbhs_of(bound))
            notes += [caution.within(rows[bound]) for caution in said]

    spread = np.argsort(k)[np.linspace(0, k.size - 1, min(k.size, 12)).astype(int)]
    notes += idle_cautions(likelihood, rows_of(values, spread), (k.min(), k.max()))
    if likelihood.limits:
        fact = f"At some k_star no limit is reached up to an amplitude of {highest:g}, so the result is NaN."
        notes += Caution(fact, brief="no limit is reached").where(~reached & ~beyond)
    fact = (
        "The spectrum's parameters would have to leave their ranges to reach a limit, so the result is NaN."
    )
    notes += Caution(fact, brief="outside the parameters' ranges").where(beyond)
    share[beyond] = np.nan
    return list(merged(notes)), share, untested


def _evaporated(points: Points, untested: BoolArray) -> list[Caution]:
    """Untested PBHs that have survived are still bounded by the dark matter. These are bounded by nothing."""
    mass = points.abundance.peak_mass
    notes = list[Caution]()
    missing = np.array([missing_limit(one) for one in mass])
    for kind in dict.fromkeys(missing[gone := untested & (mass < EVAPORATION_MASS)]):
        fact = (
            "Most of the PBHs have evaporated, and are untested. No limit that was given tests them, so at "
            "most their heavy tail bounds the amplitude, which may be far too large. What is missing is "
            f"{kind}."
        )
        notes += Caution(fact, brief=f"untested without {kind}").where(gone & (missing == kind))
    return notes


def placed(caution: Caution, curve: Exclusion) -> Caution:
    """Return the caution with the k_star that it is about in front, unless it is about all."""
    if caution.rows is None or caution.rows.size == curve.k_star.size:
        return caution
    return caution.introduced(f"At {curve._span(caution.rows)}:")


def tighter_firas(curve: Exclusion) -> tuple[Caution, ...]:
    if not (tighter := np.isfinite(curve.firas_amplitude)).any():
        return ()
    effect = (
        f"is tighter at {curve._span(tighter)} for {curve.title()}: it allows as little as "
        f"{curve.firas_amplitude[tighter].min():.2g}"
    )
    return firas_not_applied(effect).where(tighter)
