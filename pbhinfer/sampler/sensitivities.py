"""How well a posterior meets its targets, and how finely its parameters are tuned."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import LN10, TINY
from pbhinfer.inference.derived import quantity
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.whole_draws import chosen_rows
from pbhinfer.spectra.cmb import CMB_ERRORS

STEPS = 10.0 ** -np.arange(2, 12.1, 0.5)  # shares of a prior's range, among which one suits a derivative
LARGEST_CHANGE = 1.0  # of log10 f_tot over such a step, to either side
ROUGH_OUTPUT = 0.3  # an output's error, over its spread in the posterior, from which it earns a caution


def with_sensitivities(posterior: Posterior, problem: Problem, evaluate: Evaluator) -> Posterior:
    """Return the posterior with its pulls and its fine-tuning, and a caution for any output that is rough."""
    likelihood = problem.likelihood
    pulls = {
        target.name: float(np.mean(posterior[target.name] - target.mean) / target.sigma)
        for target in likelihood.targets
    }
    is_pinned = any(quantity(target.name).needs_pbhs for target in likelihood.targets)
    tuning = (
        _fine_tuning(posterior, problem, evaluate)
        if likelihood.model and (is_pinned or likelihood.family.tuning)
        else None
    )
    stated = likelihood.family.output_errors(posterior.draws(chosen_rows(posterior, 200)[0]))
    errors = {name: error for name, error in stated.items() if name in likelihood.derived}
    notes = rough_quantities(errors, posterior, "The tables give")
    return replace(posterior, pulls=pulls or None, fine_tuning=tuning, warnings=[*posterior.warnings, *notes])


def rough_quantities(errors: Mapping[str, float], draws: Posterior, start: str) -> list[Caution]:
    """Return a caution for each derived quantity whose error is a fair part of its posterior's width."""
    notes = []
    for name, error in errors.items():
        low, median, high = np.quantile(np.maximum(draws[name], -1e300), [0.16, 0.5, 0.84])
        least = CMB_ERRORS[name] / 10 if name in CMB_ERRORS else 1e-3 * abs(median)
        if error > max(ROUGH_OUTPUT * (high - low) / 2, least):
            fact = (
                f"{start} {name} only to {error:.2g}, and its posterior has a width of "
                f"{(high - low) / 2:.2g}."
            )
            notes.append(Caution(fact, "Add tables, or narrow the ranges.", brief=f"{name} is rough"))
    return notes


def _fine_tuning(posterior: Posterior, problem: Problem, evaluate: Evaluator) -> dict[str, float] | None:
    """Return d ln f_tot / d ln p (Cole, Gow, Byrnes & Patil, arXiv:2304.01997), where PBHs form.

    Upper limits alone have no best fit, so the draw with the most PBHs stands in for it.
    """
    (row,), is_best = chosen_rows(posterior, 1)
    row = row if is_best else posterior["log10_f_tot"].argmax()
    if not posterior["log10_f_tot"][row] > -30:
        return None
    found = {}
    for name in (name for name in problem.free if name in problem.likelihood.family.parameters):
        prior = problem.free[name]
        centre = posterior[name][row]
        span = min(np.ptp(prior.likely), 10 * abs(centre))
        for step in span * STEPS:
            values = posterior.draws(np.array([row, row]))
            values[name] = np.clip(centre + step * np.array([-1, 1]), prior.low, prior.high)
            before, after = evaluate(values).log10_f_tot
            if np.isfinite(before + after) and abs(after - before) < 2 * LARGEST_CHANGE:
                found[name] = float(LN10 * centre * (after - before) / (np.ptp(values[name]) + TINY))
                break
    return found
