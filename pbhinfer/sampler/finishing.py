"""From a chain to a posterior, with its checks, its evidence and what its figures need."""

import math
from concurrent.futures import Executor
from dataclasses import replace

from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import Diagnostics, RunRecord
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.alternatives import labels_of
from pbhinfer.inference.derived import quantity
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.inference.problem import Problem
from pbhinfer.io.netcdf import plain
from pbhinfer.sampler.chain import Chain
from pbhinfer.sampler.diagnostics import has_converged
from pbhinfer.sampler.exact_check import ExactCheck
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.findings import firas_test, firas_warning, model_warnings, tension
from pbhinfer.sampler.forecast import forecast_of
from pbhinfer.sampler.options import SamplerOptions
from pbhinfer.sampler.posterior import UNITS, Posterior, labelled
from pbhinfer.sampler.sensitivities import rough_quantities
from pbhinfer.windows.record import window_dataset


def gathered(
    problem: Problem,
    draws: dict[str, FloatArray],
    found: Evaluation,
    diagnostics: Diagnostics,
    binding: dict[str, float],
    settings: RunRecord,
) -> Posterior:
    """The chain as a posterior, whether it has converged or not."""
    likelihood = problem.likelihood
    ln_density = found.ln_l + problem.ln_prior(draws)
    if problem.by_frequency:
        draws = draws | {"frequency": HZ_PER_WAVENUMBER * draws["k_star"]}
    window = likelihood.model.smoothing() if likelihood.model else None
    return Posterior(
        samples=labelled(draws, UNITS | {name: problem.parameter(name).unit for name in problem.free}),
        sample_stats=labelled({"lp": ln_density, "ratio": found.ratio}),
        converged=has_converged(diagnostics),
        diagnostics=plain(diagnostics),
        binding=binding,
        exact_check=None,
        warnings=[],
        settings=plain(settings | {"upper_limits_only": not (likelihood.targets or likelihood.others)}),
        _window=window_dataset(window) if window else None,
    )


def checked(
    posterior: Posterior,
    problem: Problem,
    found: Evaluation,
    options: SamplerOptions,
    pool: Executor | None,
    progress: Progress,
) -> Posterior:
    """Return the posterior with the model's warnings, and the comparison with the reference routes."""
    draws = {name: posterior[name] for name in problem.free}
    stats = found.flat()
    notes = [*model_warnings(problem, draws, stats), *tension(problem, stats)]
    check = None
    if options.check_draws:
        check, more = ExactCheck(problem, draws, stats, pool, progress).run(options.check_draws, options.seed)
        notes += more
        errors = (check or {}).get("derived", {})
        on_signals = {name: error for name, error in errors.items() if not quantity(name).needs_pbhs}
        notes += rough_quantities(on_signals, posterior, "At the draws that were checked, the shortcuts give")
    return replace(posterior, warnings=notes, exact_check=plain(check))


def with_figures(posterior: Posterior, problem: Problem, chain: Chain) -> Posterior:
    """Return the posterior with its evidence, the draws that FIRAS would exclude, and its figures' data."""
    against, share = firas_test(problem, {name: posterior[name] for name in problem.free}) or (None, None)
    likelihood = problem.likelihood
    evidence, error = chain.evidence()
    notes = firas_warning(share or 0.0)
    defined, its_error = problem.defined_share()
    if defined < 1:
        error = math.hypot(error, its_error)
        evidence -= math.log(defined)
        fact = f"The spectrum has no value in {100 * (1 - defined):.2g}% of the priors, which is left out."
        if tuning := likelihood.family.tuning:
            fact += f" That lies past the ridge, from a height of {tuning.highest:.1g} on."
            fact += f" Over the whole box, ln Z is lower by {-math.log(defined):.2f}."
        notes.append(Caution(fact, brief="part of the prior is left out"))
    labels = labels_of([likelihood.model.settings()] if likelihood.model else [])
    figure_data = FigureData.of(posterior, likelihood.model, likelihood.terms)
    return replace(
        posterior,
        warnings=[*posterior.warnings, *notes],
        log_evidence=evidence,
        log_evidence_error=error,
        firas_excluded_share=share,
        theories=[{"label": label, "weight": 1.0, "share": 1.0, "log_evidence": evidence} for label in labels]
        or None,
        forecast=plain(forecast_of(posterior, likelihood.model)),
        _figure_data=figure_data._replace(against_firas=against).dataset(),
    )
