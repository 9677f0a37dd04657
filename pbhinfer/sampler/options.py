"""How hard the sampler works."""

from dataclasses import dataclass

from pbhinfer.base.errors import whole_number
from pbhinfer.inference.problem import Problem

MOST_WALKERS = 2048
MOST_STEPS = 10**9
MOST_CHECKS = 100_000
MOST_DRAWS = 20_000_000  # walkers times steps; they take about 6 GB


@dataclass(frozen=True)
class SamplerOptions:
    """The keys of [sampler]. They are described under `sample`."""

    seed: int = 0
    walkers: int = 48
    min_steps: int = 0
    max_steps: int = 20_000
    check_draws: int = 200

    def __post_init__(self) -> None:
        whole_number("`seed`", self.seed, 0)
        whole_number(
            f"min_steps, with {self.walkers} walkers,", self.min_steps, 0, MOST_DRAWS // self.walkers
        )
        whole_number("`max_steps`", self.max_steps, max(self.min_steps, 10), MOST_STEPS)
        whole_number("check_draws", self.check_draws, 0, MOST_CHECKS)


def walkers_for(problem: Problem, asked: int | None) -> int:
    """Return the number of walkers.

    R-hat needs about 130 autocorrelation times from each, so 8 already give 1000 effective samples. A cheap
    model gets many more, for smooth contours.
    """
    size = len(problem.free)
    if asked is None:
        return max(10, size + 2) if problem.likelihood.costly else max(48, 4 * size)
    return whole_number("walkers", asked, max(8, size + 2), MOST_WALKERS)
