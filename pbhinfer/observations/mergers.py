"""Mergers of binaries that formed in the early universe (Raidal et al., arXiv:1812.01930; Hutsi et al.,
arXiv:2012.02786). With f = f_tot, w = f(M) / f, M = m1 + m2 in M_sun and eta = m1 m2 / M^2,

    dR / dln m1 dln m2 = 1.6e6 Gpc^-3 yr^-1 f^(53/37) (t / t0)^(-34/37) M^(-32/37) eta^(-34/37) S1 S2 w(m1)
    w(m2)

The formula is for one population. PBHs over 1e7 times lighter or heavier than a binary count as smooth
matter, so f, w and the mean mass are those of the PBHs within that factor of its heavier member.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import FLOOR, Cumulative, logit_at, quantiles, share_between
from pbhinfer.abundance.result import Abundance, Values, blind_rows, cumulative_blocks
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray, numbers
from pbhinfer.cosmology.expansion import age_over_today

SIGMA = 0.004  # the variance of matter's density at equality, rescaled
RELIABLE_F = 0.1
RELIABLE_WIDTH = 2.0
NODES, WIDEST_CELL, MOST_NODES = 56, 0.2, 800  # in ln m; they give the rate to 0.1%
POPULATION = float(np.log(1e7))
FAINTEST = 1e-8  # heavy PBHs with a smaller f merge too rarely for any search
SHARES = (-17.0, 13.0)  # logits; light partners weigh more than their share
LN_F_RANGE = (-25.0, 8.0)  # below, S1 is a power law in f


def ln_s1(ln_f: FloatArray, q: FloatArray, neighbours: FloatArray) -> FloatArray:
    """The suppression by matter's fluctuations and by N nearby PBHs.

    S1 = 1.42 [q / (N + C) + s^2 / f^2]^(-21/74) exp(-N)
    C = (f^2 q / s^2) / { [Gamma(29/37) U(21/74, 1/2, 5 f^2 / (6 s^2)) / sqrt(pi)]^(-74/21) - 1 }
    """
    held = np.clip(ln_f, *LN_F_RANGE)
    ratio = np.exp(2 * held) / SIGMA**2
    c = ratio * q / np.exp(np.interp(held, *_braces()))
    ln_bracket = np.log(q / (neighbours + c) + 1 / ratio) - 2 * np.minimum(ln_f - held, 0)
    return np.log(1.42) - 21 / 74 * ln_bracket - neighbours


@cache
def _braces() -> tuple[FloatArray, FloatArray]:
    from scipy.special import gamma, hyperu

    ln_f = np.linspace(*LN_F_RANGE, 1321)
    u = hyperu(21 / 74, 0.5, 5 * np.exp(2 * ln_f) / (6 * SIGMA**2))
    return ln_f, np.log((gamma(29 / 37) * u / np.sqrt(np.pi)) ** (-74 / 21) - 1)


def ln_time_factor(ln_f: FloatArray, age: FloatArray) -> FloatArray:
    """(t / t0)^(-34/37) S2. S2 is the disruption in clusters: min[1, 9.6e-3 x^-0.65 exp(0.03 ln^2 x)]."""
    ln_x = np.maximum(ln_f + 0.44 * np.log(age), -100)
    return np.minimum(0, np.log(9.6e-3) - 0.65 * ln_x + 0.03 * ln_x**2) - 34 / 37 * np.log(age)


class Population(NamedTuple):
    """The PBHs around one mass."""

    ln_f: FloatArray
    mean: FloatArray  # <m>, over the number of PBHs
    q: FloatArray  # <m^2> / <m>^2

    def kernel(self, ln_total: FloatArray, ln_eta: FloatArray, disrupted: bool = True) -> FloatArray:
        """The rate today over f(m1) f(m2) S2.

        Args:
            disrupted: Whether a third PBH nearby destroys a binary.
        """
        share = 1 / (1 + SIGMA * np.exp(-np.maximum(self.ln_f, LN_F_RANGE[0])))
        neighbours = np.exp(ln_total) * (share / self.mean) * disrupted
        ln_rate = np.log(1.6e6) - 21 / 37 * self.ln_f - 32 / 37 * ln_total - 34 / 37 * ln_eta
        return np.exp(np.maximum(ln_rate + ln_s1(self.ln_f, self.q, neighbours), -700))


class Pairs(NamedTuple):
    """The mergers of each pair of cells, as (spectrum, pair)."""

    ln_chirp: FloatArray
    rate: FloatArray  # today, without S2
    ln_f: FloatArray  # of its population


class Grid(NamedTuple):
    """Some mass functions of a batch, each on its own even grid in ln m."""

    rows: IntArray
    start: FloatArray
    step: FloatArray
    f: FloatArray  # in each cell

    @property
    def ln_mass(self) -> FloatArray:
        return self.start + self.step * np.arange(self.f.shape[1])

    def populations(self) -> Population:
        """Return the population around each cell."""
        count = self.f.shape[1]
        mass = np.exp(self.ln_mass)
        reach = np.minimum(POPULATION / self.step, count).astype(int)
        first, stop = np.maximum(np.arange(count) - reach, 0), np.minimum(np.arange(count) + reach + 1, count)

        def around(values: FloatArray) -> FloatArray:
            """Sum over each cell's reach, from the side that holds less, so that nothing large cancels."""
            padded = np.pad(values, ((0, 0), (1, 1)))
            below, above = np.cumsum(padded[:, :-1], axis=1), np.cumsum(padded[:, :0:-1], axis=1)[:, ::-1]
            up_to, before = (np.take_along_axis(below, at, axis=1) for at in (stop, first))
            from_on, after = (np.take_along_axis(above, at, axis=1) for at in (first, stop))
            return np.maximum(np.where(up_to < from_on, up_to - before, from_on - after), values) + 1e-280

        f = around(self.f)
        mean = f / around(self.f / mass)
        return Population(np.log(f), mean, around(self.f * mass) / f / mean)

    def pairs(self, disrupted: bool = True) -> Pairs:
        light, heavy = np.triu_indices(self.f.shape[1])
        near = (heavy - light) * self.step.min() <= POPULATION
        light = light[near]
        heavy = heavy[near]
        gaps = self.ln_mass - self.start
        total, ln_eta, chirp = (values[:, heavy - light] for values in binary(gaps))
        weight = np.where(light == heavy, 1, 2) * (gaps[:, heavy - light] <= POPULATION)
        around = Population(*(column[:, heavy] for column in self.populations()))
        ln_light = self.ln_mass[:, light]
        kernel = around.kernel(ln_light + total, ln_eta, disrupted)
        rate = weight * self.f[:, light] * kernel * self.f[:, heavy]
        return Pairs(ln_light + chirp, rate, around.ln_f)

    def is_lopsided(self) -> BoolArray:
        """Whether a few very light or heavy PBHs set q, which for a log-normal is exp(sigma^2)."""
        w = self.f / self.f.sum(axis=1, keepdims=True)
        x = self.ln_mass
        x = x - np.sum(w * x, axis=1, keepdims=True)
        q = np.sum(w * np.exp(x), axis=1) * np.sum(w * np.exp(-x), axis=1)
        return np.log(q) > 1.5 * np.sum(w * x * x, axis=1) + 0.1


def binary(gap: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """ln(M / m2), ln eta and ln(chirp mass / m2), given ln(m1 / m2). The chirp mass is M eta^(3/5)."""
    total = np.logaddexp(0, gap)
    return total, gap - 2 * total, 0.6 * gap - 0.2 * total


def _ends(block: Cumulative, ln_f: FloatArray) -> FloatArray:
    """The range of ln m that counts, as (spectrum, 2). A trace of light PBHs may outnumber the rest."""
    number = share_between(block.logit) * np.exp(block.ln_mass[:, :1] - block.ln_mass[:, 1:])
    outnumbered = np.sum(number * (block.logit[:, 1:] < SHARES[0]), axis=1) > 1e-3 * number.sum(axis=1)
    light = np.minimum(SHARES[0], (np.log(FLOOR) - ln_f) * outnumbered)
    return quantiles(block, np.column_stack([light, np.maximum(SHARES[1], ln_f - np.log(FAINTEST))]))


def grids(
    result: Abundance, least_ln_f: float = -500.0, within: tuple[float, float] = (-np.inf, np.inf)
) -> Iterator[Grid]:
    """Yield the mass functions above `least_ln_f` whose chirp masses reach into a range of ln M."""
    ln_f = np.minimum(np.ravel(result.log10_f_tot) * LN10, 200)
    chosen = np.nonzero(ln_f > least_ln_f)[0]
    for rows, block in cumulative_blocks(result.take(chosen)) if chosen.size else ():
        ends = _ends(block, ln_f[chosen[rows]])
        if not (near := np.nonzero((ends[:, 1] > within[0]) & (ends[:, 0] - 1 < within[1]))[0]).size:
            continue
        index, ends, span = chosen[rows][near], ends[near], np.ptp(ends[near], axis=1)
        block = Cumulative(block.ln_mass[near], block.logit[near], block.tail_slope)
        count = int(np.clip(span.max() / WIDEST_CELL, NODES, MOST_NODES))
        step = span[:, None] / count
        shares = share_between(logit_at(block, ends[:, :1] + step * np.arange(count + 1)))
        # The value at a cell's centre is its mean, less a 24th of the second difference.
        shares = np.maximum(shares - np.diff(np.pad(shares, ((0, 0), (1, 1)), "edge"), 2) / 24, 0)
        f = shares / shares.sum(axis=1, keepdims=True) * np.exp(ln_f[index, None])
        yield Grid(index, ends[:, :1] + step / 2, step, f)


def unknown_mergers(result: Abundance, within: tuple[float, float] = (-np.inf, np.inf)) -> BoolArray:
    """Return the rows in which an emulator misses PBHs that could merge within a range of ln M."""
    least, most = within[0] - 2, within[1] + 2
    return blind_rows(result, 1e3 * FAINTEST, lambda low, high: (high > least) & (low < most))


def outside_the_formula(result: Abundance) -> list[Caution]:
    """Cautions about the mass functions for which the formula is not reliable."""
    forms = np.ravel(result.log10_f_tot) > -30
    lopsided = np.zeros(np.size(result.log10_f_tot), dtype=bool)
    for grid in grids(result, -30 * LN10):
        lopsided[grid.rows] = grid.is_lopsided()
    doubts = [
        (
            np.ravel(result.f_tot) > 1.001 * RELIABLE_F,
            f"f_tot above {RELIABLE_F}, where clusters disrupt binaries and form others",
            "too many PBHs",
        ),
        (
            forms & (np.ravel(result.std_ln_mass) > 1.001 * RELIABLE_WIDTH),
            f"a width in ln M above {RELIABLE_WIDTH:g}",
            "too wide a mass function",
        ),
        (
            lopsided,
            "PBHs of very different masses. A few light ones set the mean mass, and may make the rate far "
            "too low; those over 1e7 times lighter than a binary count as smooth matter",
            "too unequal masses",
        ),
    ]
    notes: list[Caution] = []
    for holds, case, brief in doubts:
        fact = f"The formula for the merger rate is not reliable for {case}."
        notes += Caution(fact, brief=f"{brief} for the merger formula").where(holds)
    return notes


def merger_rate(
    result: Abundance, redshift: ArrayLike = 0.0, *, chirp_mass: ArrayLike | None = None
) -> Values:
    """The rate of mergers, per comoving Gpc^3 and per year of the sources' own time.

    Args:
        result: An `Abundance`, a batch of them, or a `MassFunction`.
        chirp_mass: In M_sun, in the sources' frame. With it, the rate is per ln of the chirp mass.

    Returns:
        An array with the shape of the batch, then that of `redshift`, then that of `chirp_mass`.
    """
    if not isinstance(result, Abundance):
        raise InputError(f"merger_rate takes what a model returns, or a MassFunction, and not {result!r}.")
    z = numbers("redshift", redshift)
    chirp = numbers("chirp_mass", 1.0 if chirp_mass is None else chirp_mass)
    if not (np.all((z >= 0) & (z < 3400)) and np.all((chirp > 0) & np.isfinite(chirp))):
        raise InputError("The redshift must be from 0 to 3400, which is equality, and a chirp mass positive.")
    rate = rates(result, age_over_today(z.ravel()), None if chirp_mass is None else chirp.ravel())
    warn(*outside_the_formula(result))
    rate = rate.reshape(np.shape(result.log10_f_tot) + z.shape + chirp.shape)
    return rate if rate.ndim else rate.item()


def rates(result: Abundance, ages: FloatArray, chirp: FloatArray | None) -> FloatArray:
    """Return the rates as (spectrum, age, chirp mass)."""
    rate = np.zeros((np.size(result.log10_f_tot), ages.size, 1 if chirp is None else chirp.size))
    for grid in grids(result):
        if chirp is None:
            _, today, ln_f = grid.pairs()
            for index, age in enumerate(ages):
                rate[grid.rows, index, 0] = np.sum(today * np.exp(ln_time_factor(ln_f, age)), axis=1)
            continue
        for at, row in enumerate(grid.rows):
            one = Grid._make(column[[at]] for column in grid)
            today, ln_f = _against_chirp_mass(result.take(np.array([row])), one, chirp)
            rate[row] = [np.sum(today * np.exp(ln_time_factor(ln_f, age)), axis=1) for age in ages]
    if result._fallback:
        unknown = unknown_mergers(result)
        result._fallback.replace(rate, unknown, lambda exact: rates(exact, ages, chirp), needs_density=True)
    return rate


def _against_chirp_mass(result: Abundance, grid: Grid, chirp: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return one spectrum's rate without S2, and ln f of its population, as (chirp mass, ln(m1 / m2)).

    The Jacobian is 1.
    """
    count = 2 * grid.f.shape[1]
    step = grid.step.item() / 2
    gap = step * (np.arange(count) + 0.5)
    gap = gap[gap <= POPULATION]
    total, ln_eta, offset = binary(gap)
    ln_light = np.log(chirp)[:, None] - offset
    x = grid.start.item() + step * np.arange(-count / 2, 1.25 * count, 0.25)
    ln_f = np.log(np.ravel(result.mass_function(np.exp(x))) + 1e-300)
    ln_pair = sum(np.interp(mass, x, ln_f, left=-700, right=-700) for mass in (ln_light, ln_light + gap))
    ln_heavy = ln_light + gap
    around = Population(*(np.interp(ln_heavy, grid.ln_mass[0], column[0]) for column in grid.populations()))
    return 2 * step * np.exp(ln_pair + np.log(around.kernel(ln_light + total, ln_eta))), around.ln_f
