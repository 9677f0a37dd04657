"""The coordinates z that the sampler moves in.

A parameter is its prior's quantile at Phi(z), so its prior is a unit Gaussian in z. A parameter that a
target pins is measured from the target's surface instead:

    x(pinned parameters) = centre(other parameters) + matrix(other parameters) @ z

This is a shear, so its Jacobian is exactly det(matrix) times that of x, however well `centre`
follows the surface.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.inference.evaluation import Evaluation, rows_of
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.sampler.target_surface import TargetSurface, from_x, to_x


class Columns(NamedTuple):
    """What `Coordinates` returns for each point."""

    ln_posterior: FloatArray  # densities in z
    ln_prior: FloatArray
    found: Evaluation
    parameters: FloatArray  # the free ones, along the first axis


@dataclass(frozen=True)
class Coordinates:
    problem: Problem
    evaluate: Evaluator
    surface: TargetSurface | None

    def _parameters(self, z: FloatArray) -> tuple[dict[str, FloatArray], FloatArray]:
        """The free parameters, and ln of the prior's density in z."""
        free = self.problem.free
        pinned = self.surface.pinned if self.surface else []
        values = {name: prior.from_normal(z[:, i]) for i, (name, prior) in enumerate(free.items())}
        others = z[:, [name not in pinned for name in free]]
        ln_prior = -(others**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        if self.surface:
            centre, matrix = self.surface.locate(self.problem, self.evaluate, values)
            across = z[:, [list(free).index(name) for name in pinned], None]
            ln_prior += np.linalg.slogdet(matrix)[1]
            for name, x in zip(pinned, (centre + (matrix @ across)[..., 0]).T, strict=True):
                value, ln_slope = from_x(free[name], x)
                ln_prior += ln_slope
                values[name] = np.clip(value, free[name].low, free[name].high)
                ln_prior += np.where(values[name] == value, free[name].ln_density(value), -np.inf)
        return values, ln_prior + self.problem.ln_weight(values)

    def z_of(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """The coordinates of points that are given by their free parameters."""
        free = self.problem.free
        z = np.column_stack([prior.to_normal(values[name]) for name, prior in free.items()])
        if self.surface:
            pinned = self.surface.pinned
            centre, matrix = self.surface.locate(self.problem, self.evaluate, dict(values))
            x = np.column_stack([to_x(free[name], values[name]) for name in pinned])
            across = np.linalg.solve(matrix, (x - centre)[..., None])[..., 0]
            z[:, [list(free).index(name) for name in pinned]] = across
        return z

    def __call__(self, z: FloatArray) -> FloatArray:
        """A row for each point, which `columns` takes apart. Outside the prior it is all -inf."""
        values, ln_prior = self._parameters(z)
        inside = np.isfinite(ln_prior)
        rows = np.full((len(z), 2 + self._width + len(values)), -np.inf)
        if inside.any():
            values = rows_of(values, inside)
            ln_prior = ln_prior[inside]
            found = self.evaluate(self.problem.with_fixed(values))
            rows[inside] = np.column_stack(
                [ln_prior + found.ln_l, ln_prior, *found.table(), *values.values()]
            )
        return rows

    @cached_property
    def _width(self) -> int:
        return len(Evaluation.without_a_spectrum(0, self.problem.likelihood.derived).table())

    def columns(self, rows: FloatArray) -> Columns:
        ln_posterior, ln_prior, *rest = np.moveaxis(rows, -1, 0)
        found = Evaluation.from_table(np.array(rest[: self._width]), self.problem.likelihood.derived)
        return Columns(ln_posterior, ln_prior, found, np.array(rest[self._width :]))
