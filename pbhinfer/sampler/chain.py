"""The state of an emcee run, and the evidence that its proposals measure on the way.

Most steps propose independent draws from a mixture. Those do not depend on where the walkers are, so they
are evaluated many steps ahead, in large batches. They are also importance samples of the evidence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import TINY, FloatArray
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.sampler.coordinates import Coordinates
from pbhinfer.sampler.mixture import Mixture
from pbhinfer.sampler.target_surface import TargetSurface

JUMP_SHARE = 0.85  # of steps that propose from the mixture; the rest move along differences of walkers
BURN_IN = 0.1  # share of the steps that is dropped; the walkers start from the posterior already
AHEAD = 1024  # proposals in a batch, at the most


class Position(NamedTuple):
    """How far a chain has come."""

    random_state: tuple[object, ...]  # emcee's
    length: int = 0
    jumps: int = 0  # steps that have proposed from the mixture


@dataclass
class Chain:
    """All that a run needs to go on. Each step is (walker, z and then the columns of `Coordinates`).

    Attributes:
        proposals: For each batch of them: ln of the posterior's density over the mixture's, the same without
            the upper limits, and whether each breaks a limit.
        ahead: By number, the batches that have been evaluated and not yet used up. No checkpoint holds them.
    """

    surface: TargetSurface | None
    mixture: Mixture
    seed: int
    steps: list[FloatArray]  # the first is the starting point
    position: Position
    proposals: list[FloatArray] = field(default_factory=list)
    ahead: dict[int, "_Batch"] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return self.position.length

    def advance(self, coordinates: Coordinates, until: int, after_step: Callable[[], None]) -> None:
        """Run to `until` steps. An interrupt at any moment leaves a state that can be saved."""
        from emcee import EnsembleSampler, State, moves

        last = self.steps[-1]
        size = len(coordinates.problem.free)
        proposals = _Proposals(self, coordinates)
        # The jumps reach every direction, so there need not be twice as many walkers as parameters.
        mix = [
            (moves.MHMove(proposals.propose), JUMP_SHARE),
            (moves.DEMove(live_dangerously=True), 1 - JUMP_SHARE),
        ]
        sampler = EnsembleSampler(len(last), size, proposals.evaluate, moves=mix, vectorize=True)
        z, ln_p, blobs = np.split(last.copy(), [size, size + 1], axis=1)
        start = State(z, ln_p.ravel(), blobs, self.position.random_state)
        count = until - self.length
        for state in sampler.sample(start, iterations=count, store=False, skip_initial_state_check=True):
            self.steps.append(np.column_stack([state.coords, state.log_prob, state.blobs]))
            self.position = Position(state.random_state, self.length + 1, proposals.jumps)
            after_step()

    def draws(self, coordinates: Coordinates) -> tuple[dict[str, FloatArray], Evaluation]:
        """The free parameters and their likelihoods after burn-in, as (walker, draw)."""
        kept = np.stack(self.steps[1 + int(BURN_IN * self.length) :], axis=1)
        free = coordinates.problem.free
        columns = coordinates.columns(kept[..., len(free) :])
        return dict(zip(free, columns.parameters, strict=True)), columns.found

    def evidence(self) -> tuple[float, float]:
        """ln Z, Z being the mean of L over the prior, and its standard error."""
        ln_weights = np.hstack(self.proposals)[0]
        weights = np.exp(ln_weights - ln_weights.max())
        error = weights.std() / weights.mean() / weights.size**0.5
        return float(ln_weights.max() + np.log(weights.mean())), float(error)

    def removed_share(self) -> float:
        """Return roughly what the upper limits remove of the posterior that there would be without them."""
        proposals = np.hstack(self.proposals)
        with_limits, without, is_broken = proposals[:, np.isfinite(proposals[1])]
        kept = np.exp(with_limits - without)
        # A limit that costs every point alike removes nothing, unless they all break it.
        removed = np.maximum(1 - kept / (kept.max() + TINY), is_broken)
        return float(np.average(removed, weights=np.exp(without - without.max())))


class _Batch(NamedTuple):
    """Draws from the mixture, its ln density at them, and their rows of `Coordinates`."""

    z: FloatArray
    ln_density: FloatArray
    rows: FloatArray


class _Proposals:
    """Hands emcee the draws from the mixture, and then their densities. Each batch has its own seed."""

    def __init__(self, chain: Chain, coordinates: Coordinates) -> None:
        self._chain = chain
        self._coordinates = coordinates
        self.jumps = chain.position.jumps
        self._walkers = len(chain.steps[-1])
        self._steps = max(1, min(AHEAD, 4 * coordinates.problem.likelihood.piece) // self._walkers)
        self._rows: FloatArray | None = None

    def propose(self, z: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
        """Return the next draws, and the logarithm of their Hastings factors."""
        chain = self._chain
        number, step = divmod(self.jumps, self._steps)
        if number not in chain.ahead:
            chain.ahead = self._evaluated(number)
        batch = chain.ahead[number]
        if number == len(chain.proposals):
            ln_posterior, ln_prior, found, _ = self._coordinates.columns(batch.rows)
            ln_weights = np.array([ln_posterior, ln_prior + found.fit]) - batch.ln_density
            chain.proposals.append(np.vstack([ln_weights, found.ratio > 1]))
        own = slice(step * self._walkers, (step + 1) * self._walkers)
        self._rows = batch.rows[own]
        self.jumps += 1
        return batch.z[own], chain.mixture.ln_density(z) - batch.ln_density[own]

    def _evaluated(self, first: int) -> dict[int, _Batch]:
        """Return one batch, or as many as a large cluster can take at once."""
        chain = self._chain
        size = self._steps * self._walkers
        numbers = range(first, first + math.ceil(self._coordinates.evaluate.appetite() / size))
        new = [chain.mixture.draw(size, np.random.default_rng([chain.seed, 3, number])) for number in numbers]
        rows = np.split(self._coordinates(np.vstack(new)), len(new))
        batches = map(_Batch, new, map(chain.mixture.ln_density, new), rows)
        return dict(zip(numbers, batches, strict=True))

    def evaluate(self, z: FloatArray) -> FloatArray:
        """Return the rows of the jump that was just proposed, or else compute those of another move."""
        rows = self._coordinates(z) if self._rows is None else self._rows
        self._rows = None
        return rows
