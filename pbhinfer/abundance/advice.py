"""What to warn of in a result: overproduction, evaporation, and a QCD crossover that is left out."""

import numpy as np

from pbhinfer.abundance.distribution import FLOOR, logit_at, share_between
from pbhinfer.abundance.result import Abundance, whole_curve
from pbhinfer.base.numerics import LN10
from pbhinfer.cosmology.crossover import AFFECTED
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS, SOLAR_MASS_G

WITHOUT_QCD = (
    f"There are PBHs between {AFFECTED[0]:g} and {AFFECTED[1]:g} M_sun, where the QCD crossover raises their "
    "abundance by up to four decades, and it is left out. Set `qcd=True`, or qcd = true under [physics]."
)


def physical_warnings(result: Abundance) -> tuple[str, ...]:
    """What is physically amiss with the result for one spectrum."""
    found = []
    if result.log10_f_tot > 1e-4 and result.f_today > 1.0002:  # a solved f_tot = 1 is no overproduction
        name = "f_tot" if result.f_today > 0.999 * result.f_tot else "f_today"
        found.append(f"{name} = {result.f_today:.4g} is above 1: there are more PBHs than dark matter.")
    if result.past_turnover:
        found.append(
            "The amplitude is past the maximum of f_tot. Most peaks are then of type II, which are not "
            "counted, so the abundance is underestimated."
        )
    # By Chebyshev's inequality, under 1% lies ten standard deviations below the mean.
    if -np.inf < result.mean_ln_mass - 10 * result.std_ln_mass < np.log(EVAPORATION_MASS):
        logit = logit_at(whole_curve(result, 1e-3 * result.f_tot + FLOOR), np.log([EVAPORATION_MASS]))[0, 0]
        if (share := 1 / (1 + np.exp(-max(logit, -50)))) > 0.01:
            found.append(
                f"{share:.0%} of f_tot lies below {EVAPORATION_MASS * SOLAR_MASS_G:.2g} g and has evaporated "
                "by today. f_tot counts those PBHs as if they had survived, and f_today does not."
            )
    return tuple(found)


def crossover_advice(physics: Physics, result: Abundance) -> tuple[str, ...]:
    """A warning if `qcd` is off and would matter: for one spectrum, or for some of a batch."""
    if physics.qcd:
        return ()
    ln_f_tot, reach = result._ln_f_tot, 2 * np.ravel(result.std_ln_mass)
    mean, (low, high) = np.ravel(result.mean_ln_mass), np.log(AFFECTED)
    if np.any((ln_f_tot > -30 * LN10) & (mean + reach > low) & (mean - reach < high)):
        return (WITHOUT_QCD,)
    heaviest = result._ln_horizon + result._distribution.heaviest()
    for row in np.nonzero((ln_f_tot > np.log(FLOOR)) & (heaviest > low))[0]:
        curve = whole_curve(result.take(np.array([row])), 1e6 * FLOOR)
        within, above = share_between(logit_at(curve, np.array([low, high, high + 1]))[0])
        # The light tail of heavier PBHs formed at their time, and does not feel the crossover.
        inherited = above / np.expm1(curve.tail_slope)
        if within - 1.5 * inherited > FLOOR * np.exp(-ln_f_tot[row]):
            return (WITHOUT_QCD,)
    return ()


def advise(result: Abundance, physics: Physics | None) -> tuple[str, ...]:
    """What `solve` warns of beyond `predict`. The result keeps all but the advice on the crossover.

    Args:
        physics: None for a method that has no crossover.
    """
    notes = physical_warnings(result)
    result.warnings += notes
    return notes + (crossover_advice(physics, result) if physics else ())
