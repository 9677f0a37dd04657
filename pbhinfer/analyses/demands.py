"""What each kind of job asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.priors import check_range, parse_prior
from pbhinfer.inference.edge import SEARCHED
from pbhinfer.inference.evaluation import Batch
from pbhinfer.inference.problem import with_default_priors
from pbhinfer.models.protocol import owner_of
from pbhinfer.models.solver import Solver
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Box, Range

SAMPLED_POINTS = 5000  # that `sample` needs for each free parameter, roughly
SEARCHED_POINTS = 30  # that `exclude` needs for each k_star
FEW_ROWS = 100  # of a scan; so few are solved exactly within seconds
TRIALS = 32  # points that stand for a job's
TRIAL_AMPLITUDES = (2e-3, 0.1)  # over which `exclude` mostly searches
EXCLUSION_SPAN = 1e3  # from the amplitude at which nothing forms to well past the turnover of f_tot


class Demand(ABC):
    """The points that a job will ask of a model.

    Attributes:
        named: By parameter, what the user has asked for: a value, the two ends of a range, or a column.
        share: Of each parameter's values, the least that a shipped emulator must cover.
    """

    named: Mapping[str, ArrayLike]
    share = 1.0
    is_worth_tables = True  # whether it would call a slow function more often than `tabulate` does

    @abstractmethod
    def box(self, family: Family, ranges: Mapping[str, Range]) -> Box:
        """Return all that the job may reach, given the ranges within which a model works."""

    @abstractmethod
    def trials(self, solver: Solver) -> Batch:
        """Return TRIALS points like the job's."""

    @abstractmethod
    def points(self, solver: Solver) -> int:
        """Return about how many spectra the job will solve, or 0 if the exact solver is quick enough."""

    def box_to_train(self, solver: Solver) -> Box:
        return self.box(solver.family, solver.ranges)

    def is_within(self, ranges: Mapping[str, Range]) -> bool:
        for name, values in self.named.items():
            low, high = ranges.get(name, (np.inf, -np.inf))
            if (
                np.mean(np.greater_equal(values, low) & np.less_equal(values, high) | np.isnan(values))
                < self.share
            ):
                return False
        return True


def _ends(priors: Mapping[str, object]) -> Box:
    parsed = {name: parse_prior(name, form) for name, form in priors.items()}
    return {
        name: prior if isinstance(prior, float) else (prior.low, prior.high) for name, prior in parsed.items()
    }


class Priors(Demand):
    """What `sample` asks: any point within some priors.

    Args:
        others: The number of free parameters that belong to terms, and not to the model.
    """

    def __init__(self, priors: Mapping[str, object], others: int = 0) -> None:
        self._priors = priors
        self._others = others
        self.named = _ends(priors)

    def box(self, family: Family, ranges: Mapping[str, Range]) -> Box:
        return _ends(with_default_priors(family, self._priors, ranges))

    def trials(self, solver: Solver) -> Batch:
        random = np.random.default_rng(0)
        trials = {}
        for name, form in with_default_priors(solver.family, self._priors, solver.ranges).items():
            prior = parse_prior(name, form)
            check_range(name, prior, solver.ranges[name], owner_of(solver, name))
            trials[name] = (
                np.full(TRIALS, prior) if isinstance(prior, float) else prior.quantile(random.random(TRIALS))
            )
        return trials

    def points(self, solver: Solver) -> int:
        free = sum(isinstance(ends, tuple) for ends in self.box_to_train(solver).values())
        return SAMPLED_POINTS * max(free + self._others, 2) if free else 0


class Search(Demand):
    """What `exclude` asks: many amplitudes at each k_star, with every other parameter fixed."""

    def __init__(self, values: Mapping[str, float], k_star: FloatArray) -> None:
        self._values = values
        self._k_star = k_star
        low, high = float(k_star.min()), float(k_star.max())
        self._box: Box = {**values, "k_star": (low, high) if low < high else low}
        self.named = self._box

    def box(self, family: Family, ranges: Mapping[str, Range]) -> Box:
        return {**self._box, "amplitude": SEARCHED}

    def box_to_train(self, solver: Solver) -> Box:
        with silenced():
            least = solver.amplitude_for(None, FLOOR, k_star=self._k_star.min(), **self._values) / 2
        least = float(f"{least:.1g}")  # so that the cache serves a nearby k_star too
        return {**self._box, "amplitude": (least, max(min(EXCLUSION_SPAN * least, SEARCHED[1]), 10 * least))}

    def trials(self, solver: Solver) -> Batch:
        trials = {name: np.full(TRIALS, value) for name, value in self._values.items()}
        trials["amplitude"] = np.geomspace(*TRIAL_AMPLITUDES, TRIALS)
        trials["k_star"] = np.geomspace(self._k_star.min(), self._k_star.max(), TRIALS)
        return trials

    def points(self, solver: Solver) -> int:
        return SEARCHED_POINTS * self._k_star.size


class Rows(Demand):
    """What a scan asks: one pass over some points. A few of them may lie outside a shipped emulator."""

    def __init__(self, values: Mapping[str, ArrayLike], share: float = 0.5) -> None:
        self.named = values
        self.share = share
        self._size = max(np.size(column) for column in values.values())
        self.is_worth_tables = self._size > 10 * FEW_ROWS

    def box(self, family: Family, ranges: Mapping[str, Range]) -> Box:
        box: dict[str, Range | float] = {}
        for name, column in self.named.items():
            low, high = ranges.get(name, (-np.inf, np.inf))
            usable = np.extract(np.greater_equal(column, low) & np.less_equal(column, high), column)
            low, high = (float(usable.min()), float(usable.max())) if usable.size else (low, low)
            box[name] = (low, high) if low < high else low
        return box

    def trials(self, solver: Solver) -> Batch:
        rows = np.linspace(0, self._size - 1, TRIALS).astype(int)
        trials = {}
        for name, ends in self.box_to_train(solver).items():
            values = np.broadcast_to(self.named[name], self._size)[rows]
            trials[name] = np.clip(np.nan_to_num(values), np.min(ends), np.max(ends))
        return trials

    def points(self, solver: Solver) -> int:
        return self._size if self._size > FEW_ROWS else 0
