"""Finding the posterior before emcee starts: tempered sequential Monte Carlo from the prior.

The particles give emcee its starting points, and a mixture from which to propose jumps between islands.
They decide only how fast the chain converges, never what it converges to.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.sampler.coordinates import Columns, Coordinates
from pbhinfer.sampler.mixture import Mixture

KEPT = 0.35  # effective share of the particles that survives each rise in temperature
MOST_STAGES = 150
MOVES = 4  # for each particle at each stage
FINAL_MOVES = 6
USUAL_STAGES, USUAL_RISE = 4, 10.0  # for estimates alone: the stages still to come, and beta's rise in each
LARGEST_PULL = 5.0  # a target that cannot be met within this many sigmas is excluded


class NotFoundError(InputError):
    """The search has found no posterior. The message says why."""


class NothingAllowedError(NotFoundError):
    """The search has found that the limits or the target exclude the whole prior."""


class _Particles:
    def __init__(self, coordinates: Coordinates, count: int, random: np.random.Generator) -> None:
        self.coordinates = coordinates
        self.random = random
        self.z = random.standard_normal((count, len(coordinates.problem.free)))
        self.least_pull = np.inf  # at any point tried, allowed or not
        self.least_ratio = np.inf
        self.rows = self._evaluate(self.z)

    def _evaluate(self, z: FloatArray) -> FloatArray:
        rows = self.coordinates(z)
        columns = self.coordinates.columns(rows)
        possible = np.isfinite(columns.ln_prior)
        self.least_pull = np.min(columns.found.pull, where=possible, initial=self.least_pull)
        self.least_ratio = np.min(columns.found.ratio, where=possible, initial=self.least_ratio)
        return rows

    @property
    def columns(self) -> Columns:
        return self.coordinates.columns(self.rows)

    def gain(self, z: FloatArray, rows: FloatArray) -> FloatArray:
        """ln of the softened posterior over the unit Gaussian that the particles start from."""
        columns = self.coordinates.columns(rows)
        return columns.ln_prior + columns.found.soft_ln_l + (z**2).sum(axis=1) / 2

    def resample(self, weights: FloatArray) -> None:
        marks = (self.random.random() + np.arange(len(weights))) / len(weights)
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), marks * (1 - 1e-12))
        self.z = self.z[chosen]
        self.rows = self.rows[chosen]

    def move(self, beta: float, mixture: Mixture | None) -> None:
        """Take one Metropolis step each: from the mixture, or along the difference of two other particles."""
        count = len(self.z)
        if mixture:
            new = mixture.draw(count, self.random)
            hastings = mixture.ln_density(self.z) - mixture.ln_density(new)
        else:
            a, b = self.random.integers(count, size=(2, count))
            step = 10 ** self.random.uniform(-1.3, 0.1, (count, 1)) * (self.z[a] - self.z[b])
            new = self.z + step + 1e-9 * self.random.standard_normal(self.z.shape)
            hastings = np.zeros(count)
        rows = self._evaluate(new)
        change = beta * (self.gain(new, rows) - self.gain(self.z, self.rows))
        change += ((self.z**2).sum(axis=1) - (new**2).sum(axis=1)) / 2 + hastings
        accepted = np.log1p(-self.random.random(count)) < change
        self.z[accepted] = new[accepted]
        self.rows[accepted] = rows[accepted]


def temper(
    coordinates: Coordinates,
    count: int,
    walkers: int,
    random: np.random.Generator,
    expect: Callable[[int], None],
) -> tuple[FloatArray, Mixture]:
    """Starting points for the walkers, and the mixture.

    Args:
        expect: Is told, now and then, about how many more points there are to evaluate.
    """
    expect(count * (1 + MOVES * USUAL_STAGES + FINAL_MOVES))
    particles = _Particles(coordinates, count, random)
    beta = 0.0
    best: list[float] = []  # after each stage: ln of the factor by which the best particle is excluded, or 0
    components = int(np.clip(count // 96, 2, 16))
    while beta < 1 and len(best) < MOST_STAGES:
        gain = particles.gain(particles.z, particles.rows)
        if not np.isfinite(gain).any():
            raise NotFoundError(
                f"The likelihood is zero at all of {count} points drawn from the prior. Check its terms, "
                "and that P is not far above 1."
            )
        step = _temperature_step(gain - gain.max(), 1 - beta)
        particles.resample(np.exp(step * (gain - gain.max())))
        beta = 1.0 if step == 1 - beta else beta + step
        left = 0 if beta == 1 else min(1 - np.log(beta) / np.log(USUAL_RISE), USUAL_STAGES)
        expect(count * (MOVES * (1 + int(left)) + FINAL_MOVES))
        for index in range(MOVES):
            particles.move(beta, Mixture.fit(particles.z, components // 2) if index == 2 else None)
        best.append(np.log(max(_excess(particles).min(), 1.0)))
        if len(best) > 3 and best[-1] > 0 and best[-4] - best[-1] < 0.02 * best[-1]:
            break  # they have run into a corner of the prior that is still excluded
    _refuse_if_excluded(particles)

    mixture = Mixture.fit(particles.z, components)
    visited = []
    for index in range(FINAL_MOVES):
        particles.move(1.0, None if index % 3 == 1 else mixture)
        visited.append(particles.z[np.isfinite(particles.columns.ln_posterior)])
    allowed = np.concatenate(visited[FINAL_MOVES // 2 :])
    if len(distinct := np.unique(allowed, axis=0)) < max(walkers, 4 * components):
        raise NotFoundError(
            "Too little of the prior is allowed to start the walkers. Move or narrow the priors."
        )
    return random.permutation(distinct)[:walkers], Mixture.fit(allowed, components)


def _temperature_step(gain: FloatArray, most: float) -> float:
    """The largest step that keeps the share KEPT. It is found in logarithms: a gain may be -1e200."""
    gain = gain[np.isfinite(gain)]

    def keeps(step: float) -> bool:
        weights = np.exp(step * gain)
        return bool(weights.sum() ** 2 >= KEPT * gain.size * (weights**2).sum())

    low, high = -600.0, float(np.log(most))
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(np.exp(middle)) else (low, middle)
    return most if keeps(most) else float(np.exp(low))


def _excess(particles: _Particles) -> FloatArray:
    """Return a number that is above 1 for a particle behind a hard cut, or far from a target.

    Data or a target may pull a posterior past a soft limit. With neither, that too is no answer.
    """
    _, ln_prior, found, _ = particles.columns
    likelihood = particles.coordinates.problem.likelihood
    ratio = found.ratio
    if likelihood.others or likelihood.targets:
        ratio = np.where(np.isinf(found.ln_l), ratio, 0)
    return np.where(np.isfinite(ln_prior), np.maximum(ratio, found.pull / LARGEST_PULL), np.inf)


def _refuse_if_excluded(particles: _Particles) -> None:
    rows = particles.rows
    likelihood = particles.coordinates.problem.likelihood
    found = particles.columns.found
    if _excess(particles).min() <= 1:
        return
    if particles.least_pull > LARGEST_PULL:
        raise NothingAllowedError(
            f"No point in the prior meets the target: the nearest misses it by {particles.least_pull:.3g} "
            "sigma.",
            "Widen the priors, or move the target.",
        )
    if found.ratio.max() < 0.01:
        raise NothingAllowedError(
            f"The other terms pull the posterior {found.pull.min():.3g} sigma away from the target.",
            "Move the target, or widen it.",
        )
    shares = Counter(likelihood.limits.names[int(index)] for index in found.binding).most_common(3)
    names = " and ".join(name for name, number in shares if number > 0.1 * len(rows) or name == shares[0][0])
    if likelihood.targets:
        raise NothingAllowedError(
            f"Nothing in the prior that meets the target is allowed: it is excluded by {names}.",
            "Widen the priors, or move the target.",
        )
    if likelihood.others and particles.least_ratio <= 1:
        data = " and ".join(term.name for term in likelihood.others)
        pbhs = f" They have log10 f_tot = {np.median(found.log10_f_tot):.3g}." if likelihood.model else ""
        raise NothingAllowedError(
            f"Part of the prior is allowed, but the spectra that fit {data} are excluded by {names}.{pbhs}",
            "For a forecast, choose a truth that this method and window allow. Otherwise try another window, "
            "or leave PBHs out with pbh = false.",
        )
    raise NothingAllowedError(
        f"Nothing in the prior is allowed: it is excluded by {names}, by a factor of at least "
        f"{found.ratio.min():.3g}.",
        "Extend the prior to smaller amplitudes.",
    )
