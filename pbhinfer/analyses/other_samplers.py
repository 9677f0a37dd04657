"""A run as a prior transform and a plain likelihood, for dynesty, nautilus and the like."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.analyses.runs import Run
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, numbers
from pbhinfer.inference.derived import needs_waves
from pbhinfer.inference.evaluation import Evaluation, rows_of
from pbhinfer.inference.point_cautions import cautions_at
from pbhinfer.inference.problem import Problem
from pbhinfer.inference.theory import theory_for
from pbhinfer.io.config import naming
from pbhinfer.spectra.families.functions import FromFunction


class ForOtherSamplers:
    """The part of `Analysis` that another sampler calls."""

    _run: Run

    @cached_property
    def _problem(self) -> Problem:
        run = self._run
        if run.theories:
            raise InputError(
                "Another sampler takes one theory at a time. Sample each, and weigh them by their evidences."
            )
        model, family = run.model()
        if run.choice.tabulate is None and isinstance(run.choice.family, FromFunction):
            run.choice = replace(run.choice, tabulate=(family or model.family).interpolates)  # type: ignore[union-attr]
        with naming(run.path):
            theory = theory_for(
                run.terms, model, family, physics=run.choice.wave_physics, on_waves=needs_waves(run.target)
            )
            problem = Problem.of(theory, run.terms, run.priors, run.target)
        # Another sampler's calls are silent, so what the model has to say about the priors is said now.
        draws = problem.prior_draws(12 if model and model.costly else 200)
        with silenced():
            found = problem.likelihood(draws)
        is_possible = (found.pull < np.inf) & ((found.log10_f_tot <= 0) | (found.ln_l > -np.inf))
        if is_possible.any():
            warn(*cautions_at(problem.likelihood, rows_of(draws, is_possible)))
        return problem

    @property
    def parameters(self) -> list[str]:
        """The names of the free parameters, in the order of `prior_transform` and `log_likelihood`."""
        return list(self._problem.free)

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
        priors = self._problem.free.values()
        return np.stack([prior.quantile(cube[..., i]) for i, prior in enumerate(priors)], axis=-1)

    def log_likelihood(self, values: ArrayLike) -> Values:
        """ln L of one point, or of rows of them. It is -inf behind a hard cut, and outside the priors."""
        return self._evaluated(values)[0]

    def _evaluated(self, values: ArrayLike) -> tuple[Values, Evaluation | None]:
        """Return ln L, and the whole evaluation of the points that lie inside the priors."""
        values = self._rows("values", values)
        rows = values.reshape(-1, values.shape[-1])
        priors = self._problem.free.values()
        if np.isnan(rows).any():
            raise InputError("A value of a parameter is NaN.")
        inside = np.all((rows >= [p.low for p in priors]) & (rows <= [p.high for p in priors]), axis=1)
        ln_l = np.full(len(rows), -np.inf)
        found = None
        if inside.any():
            with silenced():
                found = self._problem.likelihood(self._named(rows[inside]))
                ln_l[inside] = found.ln_l
        return ln_l.reshape(values.shape[:-1]) if values.ndim > 1 else ln_l.item(), found
