"""The state of an emcee run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.coordinates import Columns, Coordinates
from pbhinfer.inference.likelihood import Evaluation
from pbhinfer.inference.scouting import Mixture
from pbhinfer.inference.sheet import Sheet

JUMP_SHARE = 0.85  # of steps that propose from the mixture; the rest move along differences of walkers
BURN_IN = 0.1  # share of the steps that is dropped; the walkers start from the posterior already


@dataclass
class Chain:
    """All that a run needs to go on. Each step is (walker, z and then the columns of `Coordinates`)."""

    sheet: Sheet | None
    mixture: Mixture
    steps: list[FloatArray]  # the first is the starting point
    random_state: tuple[Any, ...]  # after `steps[length]`
    length: int = 0

    def advance(self, coordinates: Coordinates, until: int, after_step: Callable[[], None]) -> None:
        """Run to `until` steps. An interrupt at any moment leaves a state that can be saved."""
        from emcee import EnsembleSampler, State, moves

        last, size = self.steps[-1], len(coordinates.problem.free)
        mix = [(moves.MHMove(self.mixture.propose), JUMP_SHARE), (moves.DEMove(), 1 - JUMP_SHARE)]
        sampler = EnsembleSampler(len(last), size, coordinates, moves=mix, vectorize=True)
        z, ln_p, blobs = last[:, :size].copy(), last[:, size].copy(), last[:, size + 1 :].copy()
        start, count = State(z, ln_p, blobs, self.random_state), until - self.length
        for state in sampler.sample(start, iterations=count, store=False, skip_initial_state_check=True):
            self.steps.append(np.column_stack([state.coords, state.log_prob, state.blobs]))
            vars(self).update(random_state=state.random_state, length=self.length + 1)  # both, or neither
            after_step()

    def draws(self, coordinates: Coordinates) -> tuple[dict[str, FloatArray], Evaluation]:
        """The free parameters and their likelihoods after burn-in, as (walker, draw)."""
        kept, free = np.stack(self.steps[1 + int(BURN_IN * self.length) :], axis=1), coordinates.problem.free
        columns = Columns.of(kept[..., len(free) :])
        return dict(zip(free, columns.parameters, strict=True)), columns.found
