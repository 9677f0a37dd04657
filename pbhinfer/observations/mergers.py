"""Mergers of binaries that formed in the early universe (Raidal et al., arXiv:1812.01930; Hutsi et al.,
arXiv:2012.02786). With f = f_tot, w = f(M) / f, M = m1 + m2 in M_sun and eta = m1 m2 / M^2,

    dR / dln m1 dln m2 = 1.6e6 Gpc^-3 yr^-1 f^(53/37) (t / t0)^(-34/37) M^(-32/37) eta^(-34/37) S1 S2 w(m1)
    w(m2)
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import logit_at, quantiles
from pbhinfer.abundance.result import Abundance, Values, cumulative_blocks
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import LN10, FloatArray, IntArray, numbers
from pbhinfer.cosmology.expansion import age_over_today

SIGMA = 0.004  # the variance of matter's density at equality, rescaled
RELIABLE_F, RELIABLE_WIDTH = 0.1, 2.0
NODES, WIDEST_CELL = 56, 0.3  # in ln m; they give the rate to 0.1%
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
    return (
        np.log(1.42)
        - 21 / 74 * (np.log(q / (neighbours + c) + 1 / ratio) - 2 * np.minimum(ln_f - held, 0))
        - neighbours
    )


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


class Grid(NamedTuple):
    """Some mass functions of a batch, each on its own even grid in ln m. All but `rows` are columns."""

    rows: IntArray
    ln_f: FloatArray
    start: FloatArray
    step: FloatArray
    shares: FloatArray
    mean: FloatArray  # <m>, over the number of PBHs
    q: FloatArray  # <m^2> / <m>^2

    def kernel(self, ln_total: FloatArray, ln_eta: FloatArray) -> FloatArray:
        """The rate today over w w S2."""
        share = 1 / (1 + SIGMA * np.exp(-np.maximum(self.ln_f, LN_F_RANGE[0])))
        ln_rate = np.log(1.6e6) + 53 / 37 * self.ln_f - 32 / 37 * ln_total - 34 / 37 * ln_eta
        return np.exp(
            np.maximum(ln_rate + ln_s1(self.ln_f, self.q, np.exp(ln_total) * (share / self.mean)), -700)
        )

    def pairs(self) -> tuple[FloatArray, FloatArray]:
        """ln of the chirp mass, and the rate today without S2, of each pair of cells."""
        count = self.shares.shape[1]
        (light, heavy), gaps = np.triu_indices(count), self.step * np.arange(count)
        ln_light = (self.start + gaps)[:, light]
        total, ln_eta, chirp = (values[:, heavy - light] for values in binary(gaps))
        weight = self.shares[:, light] * self.shares[:, heavy] * np.where(light == heavy, 1, 2)
        return ln_light + chirp, weight * self.kernel(ln_light + total, ln_eta)


def binary(gap: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """ln(M / m2), ln eta and ln(chirp mass / m2), given ln(m1 / m2). The chirp mass is M eta^(3/5)."""
    total = np.logaddexp(0, gap)
    return total, gap - 2 * total, 0.6 * gap - 0.2 * total


def grids(
    result: Abundance, least_ln_f: float = -500.0, within: tuple[float, float] = (-np.inf, np.inf)
) -> Iterator[Grid]:
    """Of the mass functions with a larger f_tot whose chirp masses reach into a range of ln M."""
    ln_f = np.ravel(result.log10_f_tot) * LN10
    chosen = np.nonzero(ln_f > least_ln_f)[0]
    for rows, block in cumulative_blocks(result.take(chosen)) if chosen.size else ():
        ends = quantiles(block, np.array(SHARES))
        if not (near := np.nonzero((ends[:, 1] > within[0]) & (ends[:, 0] - 1 < within[1]))[0]).size:
            continue
        ends, block, span = (
            ends[near],
            block._replace(ln_mass=block.ln_mass[near], logit=block.logit[near]),
            np.ptp(ends[near], axis=1),
        )
        count = int(np.clip(span.max() / WIDEST_CELL, NODES, 400))
        step = span[:, None] / count
        shares = np.diff(1 / (1 + np.exp(-logit_at(block, ends[:, :1] + step * np.arange(count + 1)))))
        # The value at a cell's centre is its mean, less a 24th of the second difference.
        shares = np.maximum(shares - np.diff(np.pad(shares, ((0, 0), (1, 1)), "edge"), 2) / 24, 0)
        shares, start = shares / shares.sum(axis=1, keepdims=True), ends[:, :1] + step / 2
        mass = np.exp(start + step * np.arange(count))
        mean = 1 / np.sum(shares / mass, axis=1, keepdims=True)
        index = chosen[rows][near]
        yield Grid(
            index,
            ln_f[index, None],
            start,
            step,
            shares,
            mean,
            np.sum(shares * mass, axis=1, keepdims=True) / mean,
        )


def outside_the_formula(result: Abundance, rows: IntArray | slice = slice(None)) -> list[str]:
    forms = np.ravel(result.log10_f_tot)[rows] > -30
    notes = []
    if np.any(np.ravel(result.f_tot)[rows] > 1.001 * RELIABLE_F):
        notes.append(f"f_tot above {RELIABLE_F}, where clusters disrupt binaries and form others")
    if np.any(forms & (np.ravel(result.std_ln_mass)[rows] > 1.001 * RELIABLE_WIDTH)):
        notes.append(f"a width in ln M above {RELIABLE_WIDTH:g}")
    return [f"The formula for the merger rate is not reliable for {note}." for note in notes]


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
    z, chirp = numbers("redshift", redshift), numbers("chirp_mass", 1.0 if chirp_mass is None else chirp_mass)
    if not (np.all((z >= 0) & (z < 3400)) and np.all((chirp > 0) & np.isfinite(chirp))):
        raise InputError("The redshift must be from 0 to 3400, which is equality, and a chirp mass positive.")
    ln_f = np.ravel(result.log10_f_tot) * LN10
    rate = np.zeros((ln_f.size, chirp.size))
    for grid in grids(result):
        if chirp_mass is None:
            rate[grid.rows, 0] = grid.pairs()[1].sum(axis=1)
        else:
            rate[grid.rows] = [
                _against_chirp_mass(result, grid, at, chirp.ravel()) for at in range(grid.rows.size)
            ]
    rate = rate[:, None] * np.exp(ln_time_factor(ln_f[:, None], age_over_today(z.ravel())))[..., None]
    warn(outside_the_formula(result))
    rate = rate.reshape(np.shape(result.log10_f_tot) + z.shape + chirp.shape)
    return rate if rate.ndim else rate.item()


def _against_chirp_mass(result: Abundance, grid: Grid, at: int, chirp: FloatArray) -> FloatArray:
    """The integral over ln(m1 / m2), along which the Jacobian is 1."""
    one, (count, step) = result.take(grid.rows[[at]]), (2 * grid.shares.shape[1], grid.step[at] / 2)
    gap = step * (np.arange(count) + 0.5)
    total, ln_eta, offset = binary(gap)
    ln_light = np.log(chirp)[:, None] - offset
    x = grid.start[at] + step * np.arange(-count / 2, 1.25 * count, 0.25)
    ln_w = np.log(np.ravel(one.mass_function(np.exp(x))) / np.exp(grid.ln_f[at]) + 1e-300)
    ln_pair = sum(np.interp(mass, x, ln_w, left=-700, right=-700) for mass in (ln_light, ln_light + gap))
    kernel = Grid._make(field[at] for field in grid).kernel(ln_light + total, ln_eta)
    return 2 * step * np.sum(np.exp(ln_pair) * kernel, axis=1)
