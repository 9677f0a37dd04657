"""`sample`: from a model, priors and terms to a checked posterior."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.interrupts import killable, terminable
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import one_thread
from pbhinfer.base.progress import Progress, reporting, say, unless_costly
from pbhinfer.base.version import __version__
from pbhinfer.cosmology.physics import Physics
from pbhinfer.inference.alternatives import (
    TRIED,
    Several,
    alternatives,
    is_several,
    refuse_a_misfit,
    refuse_to_override,
    under,
)
from pbhinfer.inference.derived import needs_waves
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem, spectrum_names, with_default_priors, with_k_star
from pbhinfer.inference.theory import theory_for
from pbhinfer.io.locks import locked
from pbhinfer.io.netcdf import plain
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.io.workers import workers
from pbhinfer.models.protocol import Model, Predictor
from pbhinfer.observations.terms import Term, TermLike, as_terms, own_priors
from pbhinfer.sampler.exact_check import ExactCheck
from pbhinfer.sampler.findings import (
    binding_shares,
)
from pbhinfer.sampler.finishing import checked, gathered, with_figures
from pbhinfer.sampler.folder import RunFolder
from pbhinfer.sampler.marginal import marginal, normalised
from pbhinfer.sampler.options import SamplerOptions, walkers_for
from pbhinfer.sampler.posterior import QUANTITIES, Posterior
from pbhinfer.sampler.running import sampled
from pbhinfer.sampler.sensitivities import with_sensitivities
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.labels import checked_labels


@entry_point
def sample(
    model: Predictor | Several | None,
    priors: Mapping[str, object] | None = None,
    constraints: Iterable[TermLike] = (),
    *,
    target: Mapping[str, object] | None = None,
    derived: Iterable[str] = (),
    weights: Iterable[float] | None = None,
    spectrum: FamilyLike | None = None,
    physics: Physics | None = None,
    labels: Mapping[str, str] | None = None,
    seed: int = 0,
    walkers: int | None = None,
    min_steps: int = 0,
    max_steps: int = 20_000,
    check_draws: int = 200,
    out: FilePath | None = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: Progress = unless_costly,
) -> Posterior:
    """Sample a spectrum's parameters with emcee until the chain has converged, and return the `Posterior`.

    Args:
        model: An `Emulator`, `FastPeaks` or an exact solver. None leaves PBHs out.
        priors: By parameter, as in a run file: a number, {"uniform": [a, b]}, {"log_uniform": [a, b]} or
            {"normal": [mean, sigma], "bounds": [a, b]}. Without one, xi is the model's own. A prior on
            `frequency`, the peak's frequency today in Hz, stands for one on k_star.
        constraints: Limits and any other likelihood terms. f_today <= 1 always applies.
        target: By derived quantity, {"normal": [mean, sigma]}, or {"below": limit} for an upper limit at 95%.
            "log10_peak_mass_g" gives the peak mass in grams.
        derived: Further quantities for the posterior to hold, beside the targets and the outputs of the
            spectrum's function. They are "log10_f_tot", "log10_f_today", "log10_peak_mass" (M_sun),
            "log10_merger_rate" (per Gpc^3 and year, at z = 0.2), "log10_mu", "delta_n_eff", and at
            0.05 / Mpc "ln_1e10_a_s", "n_s" and "running".
        weights: Your prior belief in each theory, if `model` is a list of them, or a dictionary by labels.
            Each is then sampled by itself, and the posterior is their mixture. The default is equal weights.
        spectrum: A family, as for `emulate`. The default is the model's own, or else `LogNormal`.
        physics: The non-Gaussianity of the waves, if there is no model to bring its own.
        labels: By quantity, its name in figures and tables, with any mathematics between dollar signs.
        walkers: The default is 48, or 10 with `FastPeaks` or an exact solver. It grows with many parameters.
        check_draws: How many draws to solve again, if the model is an emulator or `FastPeaks`. Up to 16 of
            them also go through the reference routes of the whole likelihood. 0 leaves both checks out.
        out: A folder for posterior.nc, and for the checkpoint while it runs.
        resume: Go on from the checkpoint in `out`, bit for bit.
        executor: Where exact solutions run. None uses all local cores.
        progress: Called with the stage, the work done and its total. By default, a run with an exact
            solver reports on standard error.

    Example:
        >>> posterior = pbh.sample(pbh.Emulator.load(), {"delta": 0.4, "k_star": 1e13}, check_draws=0)
        >>> print(posterior.converged, round(posterior["amplitude"].max(), 3))
        True 0.023
    """
    terms = as_terms(constraints)
    priors = priors or {}
    derived = [derived] if isinstance(derived, str) else list(derived)
    on_waves = needs_waves([*derived, *(target or {})])
    if is_several(model):
        models = alternatives(cast(Several, model))
        normal = normalised(weights, len(models))
        if len(models) > 1:
            if resume and out is None:
                raise InputError("`resume` needs the folder `out`.")
            chain_options = {"seed": seed, "walkers": walkers, "min_steps": min_steps, "max_steps": max_steps}
            given: dict[str, Any] = {
                "target": target,
                "derived": derived,
                "spectrum": spectrum,
                "physics": physics,
            }
            given |= chain_options | {"labels": labels, "check_draws": check_draws, "executor": executor}
            return _marginal(models, normal, priors, terms, given, out, resume, overwrite, progress)
        (model,) = models.values()
    elif weights is not None:
        raise InputError("`weights` are for a list of models.")
    predictor = cast(Predictor | None, model)
    theory = theory_for(terms, predictor, spectrum, spectrum_names(priors, terms), physics, on_waves)
    with killable():
        problem = Problem.of(theory, terms, priors, target or {}, derived)
    likelihood = problem.likelihood
    labels = checked_labels(
        labels or {},
        [*problem.free, *problem.fixed, *likelihood.derived, *(item.name for item in QUANTITIES)],
    )
    costly = likelihood.costly
    options = SamplerOptions(seed, walkers_for(problem, walkers), min_steps, max_steps, check_draws)
    inputs = problem.settings() | {"seed": seed, "walkers": options.walkers, "min_steps": min_steps}
    inputs["version"] = __version__
    if resume and out is None:
        raise InputError("`resume` needs the folder `out`.")

    with ExitStack() as stack:
        stack.enter_context(terminable())
        folder = None
        if out is not None:
            stack.enter_context(locked(expanded(out)))
            folder = RunFolder(expanded(out), inputs, resume, overwrite)
        progress = stack.enter_context(reporting(progress, costly))
        progress("Finding the posterior", 0, None)
        stack.enter_context(one_thread())  # the same numbers on any number of cores
        if costly:
            executor = stack.enter_context(workers(executor, ExactCheck.__module__))
        evaluate = Evaluator(likelihood, executor if costly else None)
        evaluate(problem.some_points(1))  # so that whatever a user's code loads on its first call is there
        inputs["fingerprints"] = problem.fingerprints()
        if folder:
            folder.probe(problem, evaluate)
            if finished := folder.finished(problem, evaluate):
                return finished.with_labels(labels, likelihood.family)
        solver = likelihood.model.exact() if likelihood.model and check_draws else None
        # A few simple shapes are solved sooner than workers start. Otherwise they get ready meanwhile.
        is_simple = isinstance(likelihood.family, BuiltIn) and not (solver and solver.physics.curvature_map)
        if solver and not is_simple and set(likelihood.shape_parameters) & set(problem.free):
            executor = stack.enter_context(workers(executor, ExactCheck.__module__))

        sampled_as = problem.for_sampler()
        chain = folder.chain(sampled_as, evaluate) if folder else None
        chain, draws, found, diagnostics = sampled(sampled_as, evaluate, chain, folder, options, progress)
        settings = inputs | {"max_steps": max_steps, "check_draws": check_draws}
        binding = binding_shares(problem, chain, found)
        posterior = gathered(problem, draws, found, diagnostics, binding, settings).with_labels(
            labels, likelihood.family
        )
        if posterior.converged:
            posterior = checked(posterior, problem, found, options, executor, progress)
            posterior = with_figures(with_sensitivities(posterior, problem, evaluate), problem, chain)
        if folder:
            folder.finish(posterior)
    warn(*posterior.warnings if posterior.converged else [repr(posterior)])
    return posterior


def _marginal(
    models: Mapping[str, Model],
    weights: FloatArray,
    priors: Mapping[str, object],
    terms: list[Term],
    options: Mapping[str, Any],
    out: FilePath | None,
    resume: bool,
    overwrite: bool,
    progress: Progress,
) -> Posterior:
    """Return the mixture, once every theory is known to apply over the same priors and spectra."""
    refuse_to_override(models, priors)
    families, data = [], []
    for label, model in models.items():
        with under(label):
            theory = theory_for(
                terms, model, options["spectrum"], spectrum_names(priors, terms), options["physics"]
            )
            # A default prior must not be cut to the range of one theory's emulator.
            given = own_priors(terms) | with_k_star(priors, theory.family, own_priors(terms))
            whole = {
                n: form for n, form in with_default_priors(theory.family, given, {}).items() if n not in given
            }
            problem = Problem.of(
                theory, terms, whole | dict(priors), options["target"] or {}, options["derived"]
            )
            refuse_a_misfit(theory.model or model, problem.prior_draws(TRIED))
        families.append(theory.family.settings())
        data.append(plain(problem.settings()["constraints"]))
        if [term for term in data[-1] if term.get("mock")] != [term for term in data[0] if term.get("mock")]:
            raise InputError(
                f"The theory {label} would get other mock data than the first, since the truth takes its "
                "physics from each. Give the true f_nl, g_nl or log_map under [truth]."
            )
        if families[-1] != families[0]:
            raise InputError(
                f"The theory {label} has another family of spectra than the first. Give all one."
            )

    def job(label: str, **files: Any) -> Posterior:
        with reporting(progress, models[label].costly) as report:
            say(report, f"Sampling under the theory {label}.")
            return sample(models[label], whole | dict(priors), terms, **options, **files, progress=report)

    jobs = {label: partial(job, label) for label in models}
    with terminable():
        return marginal(jobs, weights, None if out is None else expanded(out), resume, overwrite)
