"""A run file's priors and likelihood, for any other sampler."""

from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.analyses.runs import read_run
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.inference.likelihood import Likelihood, Target
from pbhinfer.inference.problem import Problem
from pbhinfer.io.config import naming
from pbhinfer.io.text import expanded


class Analysis:
    """The same problem that `pbhinfer sample` solves. Get one from `read`.

    Attributes:
        parameters: The names of the free parameters, in the order of every array.
    """

    def __init__(self, problem: Problem, path: str | PathLike[str]) -> None:
        self._problem, self._path = problem, expanded(path).absolute()
        self.parameters: list[str] = list(problem.free)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Analysis":
        """Read a run file. If no shipped emulator covers it, one is trained or comes from the cache."""
        run = read_run(path)
        model, targets = run.model(), [Target.parse(name, form) for name, form in run.target.items()]
        with naming(path):
            likelihood = Likelihood(model, run.terms, targets, None if model else run.choice.family)
            analysis = cls(Problem(likelihood, run.priors), path)
        # The sampler's calls are silent, so what the model has to say about the priors is said now.
        cube = np.random.default_rng(0).random(
            (12 if model and model.costly else 200, len(analysis.parameters))
        )
        warn(*likelihood.warnings(analysis._named(analysis.prior_transform(cube))))
        return analysis

    def __reduce__(self) -> tuple[Any, ...]:
        """A sampler's workers read the run file themselves, since a user's function cannot be pickled."""
        return _read_once, (self._path, self._path.stat().st_mtime_ns)

    def _rows(self, name: str, values: ArrayLike) -> FloatArray:
        values = numbers(name, values)
        if values.shape[-1:] != (len(self.parameters),):
            raise InputError(
                f"{name} has the shape {values.shape}. Its last axis must hold {', '.join(self.parameters)}."
            )
        return values

    def _named(self, rows: FloatArray) -> dict[str, FloatArray]:
        return self._problem.with_fixed(dict(zip(self.parameters, rows.T, strict=True)))

    def prior_transform(self, unit_cube: ArrayLike) -> FloatArray:
        """The parameters at which the priors have these quantiles. It takes one point, or rows of them."""
        cube = self._rows("unit_cube", unit_cube)
        if not np.all((cube >= 0) & (cube <= 1)):
            raise InputError("Every value of unit_cube must be from 0 to 1.")
        return np.stack(
            [p.quantile(cube[..., i]) for i, p in enumerate(self._problem.free.values())], axis=-1
        )

    def log_likelihood(self, values: ArrayLike) -> Values:
        """ln L of one point, or of rows of them. It is -inf behind a hard cut, and outside the priors."""
        values = self._rows("values", values)
        rows, priors = values.reshape(-1, values.shape[-1]), self._problem.free.values()
        if np.isnan(rows).any():
            raise InputError("A value of a parameter is NaN.")
        inside = np.all((rows >= [p.low for p in priors]) & (rows <= [p.high for p in priors]), axis=1)
        ln_l = np.full(len(rows), -np.inf)
        if inside.any():
            with silenced():
                ln_l[inside] = self._problem.likelihood(self._named(rows[inside])).ln_l
        return ln_l.reshape(values.shape[:-1]) if values.ndim > 1 else ln_l.item()

    def __repr__(self) -> str:
        return f"<Analysis of {self._path.name}: {', '.join(self.parameters)}>"


@lru_cache(maxsize=4)
def _read_once(path: Path, changed: int) -> Analysis:
    with silenced():
        return Analysis.read(path)
