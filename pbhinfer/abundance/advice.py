"""What to warn of in a result: overproduction, evaporation, early domination and the QCD crossover."""

import numpy as np

from pbhinfer.abundance.distribution import FLOOR, logit_at, share_between
from pbhinfer.abundance.result import Abundance, blind_rows, cumulative_blocks, may_evaporate, whole_curve
from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import LN10, BoolArray
from pbhinfer.cosmology.crossover import AFFECTED
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS, SOLAR_MASS_G

HEAVIEST_DOMINATING, DOMINATES = 1e13 / SOLAR_MASS_G, 1.6  # see `domination_warning`

WITHOUT_QCD = Caution(
    f"There are PBHs between {AFFECTED[0]:g} and {AFFECTED[1]:g} M_sun, where the QCD crossover raises their "
    "abundance by up to four decades, and it is left out.",
    "Set `qcd=True`, or qcd = true under [physics].",
    brief="QCD crossover left out",
    option="qcd",
)
PAST_TURNOVER = Caution(
    "The amplitude is past the maximum of f_tot. Most peaks are then of type II, which are not counted, so "
    "the abundance is underestimated.",
    brief="past the maximum of f_tot",
)
DOMINATION = Caution(
    "The PBHs come to dominate the universe before they evaporate. The formulas for the radiation era then "
    "fail: the induced waves, Delta N_eff and all heavier PBHs are diluted, and are too high as given.",
    brief="PBHs dominate before they evaporate",
)


def physical_warnings(result: Abundance) -> tuple[Caution, ...]:
    """What is physically amiss with the result for one spectrum."""
    found = []
    if result.log10_f_tot > 1e-4 and result.f_today > 1.0002:  # a solved f_tot = 1 is no overproduction
        name = "f_tot" if result.f_today > 0.999 * result.f_tot else "f_today"
        fact = f"{name} = {result.f_today:.4g} is above 1: there are more PBHs than dark matter."
        found.append(Caution(fact, brief="more PBHs than dark matter"))
    if result.past_turnover:
        found.append(PAST_TURNOVER)
    # By Chebyshev's inequality, under 1% lies ten standard deviations below the mean.
    if -np.inf < result.mean_ln_mass - 10 * result.std_ln_mass < np.log(EVAPORATION_MASS):
        logit = logit_at(whole_curve(result, 1e-3 * result.f_tot + FLOOR), np.log([EVAPORATION_MASS]))[0, 0]
        if (share := 1 / (1 + np.exp(-max(logit, -50)))) > 0.01:
            fact = (
                f"{share:.0%} of f_tot lies below {EVAPORATION_MASS * SOLAR_MASS_G:.2g} g and has evaporated "
                "by today. f_tot counts those PBHs as if they had survived, and f_today does not."
            )
            found.append(Caution(fact, brief="f_tot counts evaporated PBHs"))
    return (*found, *domination_warning(result))


def domination_warning(result: Abundance) -> tuple[Caution, ...]:
    """A caution about the spectra whose PBHs outweigh the radiation before they have evaporated.

    That happens where beta > 6.4e-10 (M / 1e4 g)^-1 (Domenech, Lin & Sasaki, arXiv:2012.08151), or for a mass
    function where  Int d ln M f(M) (M / 1e13 g)^1.5 > 1.6,  over M below 1e13 g.
    """
    weight = np.zeros(result._ln_f_tot.size)
    rows = np.flatnonzero((result._ln_f_tot > np.log(DOMINATES)) & may_evaporate(result))
    below_the_end = np.arange(-44, 0.01, 0.1)  # in ln M; it starts below the Planck mass
    for part, block in cumulative_blocks(result.take(rows)) if rows.size else ():
        shares = share_between(logit_at(block, np.log(HEAVIEST_DOMINATING) + below_the_end))
        weight[rows[part]] = shares @ np.exp(1.5 * (below_the_end[1:] - 0.05))
    return DOMINATION.where(weight * np.ravel(result.f_tot) > DOMINATES)


def crossover_advice(physics: Physics, result: Abundance) -> tuple[Caution, ...]:
    """A caution about the spectra for which `qcd` is off and would matter."""
    if physics.qcd:
        return ()
    ln_f_tot = result._ln_f_tot
    reach = 2 * np.ravel(result.std_ln_mass)
    mean = np.ravel(result.mean_ln_mass)
    low, high = np.log(AFFECTED)
    matters = (ln_f_tot > -30 * LN10) & (mean + reach > low) & (mean - reach < high)
    heaviest = result._ln_horizon + result._distribution.heaviest()
    rows = np.flatnonzero(~matters & (ln_f_tot > np.log(FLOOR)) & (heaviest > low))
    if rows.size:
        matters[rows] = _tail_feels_crossover(result.take(rows))
    return WITHOUT_QCD.where(matters)


def _tail_feels_crossover(result: Abundance) -> BoolArray:
    low, high = np.log(AFFECTED)
    feels = np.zeros(result._ln_f_tot.size, dtype=bool)
    for rows, block in cumulative_blocks(result):
        within, above = share_between(logit_at(block, np.array([low, high, high + 1]))).T
        # The light tail of heavier PBHs formed at their time, and does not feel the crossover.
        inherited = above / np.expm1(block.tail_slope)
        feels[rows] = within - 1.5 * inherited > FLOOR * np.exp(-result._ln_f_tot[rows])
    if result._fallback:
        blind = blind_rows(result, 1e6 * FLOOR, lambda least, most: (most > low) & (least < high))
        result._fallback.replace(feels, blind & ~feels, _tail_feels_crossover)
    return feels


def advise(result: Abundance, physics: Physics | None) -> tuple[Caution, ...]:
    """What `solve` warns of beyond `predict`. The result keeps all but the advice on the crossover.

    Args:
        physics: None for a method that has no crossover.
    """
    notes = physical_warnings(result)
    result.warnings += notes
    return notes + (crossover_advice(physics, result) if physics else ())
