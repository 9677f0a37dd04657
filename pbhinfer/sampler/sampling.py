"""`sample`: from a model, priors and terms to a checked posterior."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, warn, whole_number
from pbhinfer.base.interrupts import terminable
from pbhinfer.base.numerics import FloatArray, Given, Record
from pbhinfer.base.parallel import load, one_thread, workers
from pbhinfer.base.progress import Progress, reporting, say, unless_costly
from pbhinfer.base.version import __version__
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.likelihood import Evaluation, Likelihood, Target
from pbhinfer.inference.problem import Problem, spectrum_names
from pbhinfer.io.locks import locked
from pbhinfer.io.netcdf import plain
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.models.protocol import Predictor
from pbhinfer.observations.terms import Term, as_terms
from pbhinfer.sampler.chain import Chain, Position
from pbhinfer.sampler.coordinates import Coordinates
from pbhinfer.sampler.diagnostics import diagnose, steps_needed
from pbhinfer.sampler.exact_check import ExactCheck
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.findings import (
    binding_shares,
    firas_test,
    firas_warning,
    model_warnings,
    tension,
)
from pbhinfer.sampler.folder import RunFolder
from pbhinfer.sampler.forecast import forecast_of
from pbhinfer.sampler.pinning_check import check_pinning
from pbhinfer.sampler.posterior import QUANTITIES, UNITS, Posterior, labelled
from pbhinfer.sampler.target_surface import find_surface
from pbhinfer.sampler.tempering import NotFoundError, temper
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.families.family import BuiltIn
from pbhinfer.spectra.families.labels import checked_labels
from pbhinfer.windows.record import window_dataset

CHECK_GROWTH = 1.25  # each check of convergence comes this many times later than the one before
MOST_WALKERS, MOST_STEPS, MOST_CHECKS = 2048, 10**9, 100_000
MOST_DRAWS = 20_000_000  # walkers times steps; they take about 6 GB
ROUNDING = 1e-5  # relative; an emulator's result varies by less with its place in a batch


@dataclass(frozen=True)
class _Options:
    """How hard the sampler works."""

    seed: int
    walkers: int
    min_steps: int
    max_steps: int
    check_draws: int
    costly: bool  # whether the model is; a cheap one gets enough draws for smooth contours

    def __post_init__(self) -> None:
        whole_number("`seed`", self.seed, 0)
        most = MOST_DRAWS // self.walkers
        whole_number(f"min_steps, with {self.walkers} walkers,", self.min_steps, 0, most)
        whole_number("`max_steps`", self.max_steps, max(self.min_steps, 10), MOST_STEPS)
        whole_number("check_draws", self.check_draws, 0, MOST_CHECKS)


def sample(
    model: Predictor | None,
    priors: Given | None = None,
    constraints: Iterable[Term] = (),
    *,
    target: Given | None = None,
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
        target: {"log10_f_tot": {"normal": [mean, sigma]}}, and likewise "log10_f_today",
            "log10_peak_mass" (M_sun) or "log10_peak_mass_g" (grams).
        spectrum: A family, as for `emulate`. The default is the model's own, or else `LogNormal`.
        physics: The non-Gaussianity of the waves, if there is no model to bring its own.
        labels: By quantity, its name in figures and tables, with any mathematics between dollar signs.
        walkers: The default is 48, or 24 with `FastPeaks`, or 16 with an exact solver. It grows with
            many parameters.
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
    targets = [Target.parse(name, form) for name, form in (target or {}).items()]
    terms, priors = as_terms(constraints), priors or {}
    likelihood = Likelihood(model, terms, targets, spectrum, spectrum_names(priors, terms), physics=physics)
    problem = Problem(likelihood, priors)
    labels = checked_labels(
        labels or {}, [*problem.free, *problem.fixed, *(item.name for item in QUANTITIES)]
    )
    costly, size = likelihood.costly, len(problem.free)
    walkers = _usual_walkers(likelihood, size) if walkers is None else walkers
    whole_number("walkers", walkers, max(8, 2 * size), MOST_WALKERS)
    options = _Options(seed, walkers, min_steps, max_steps, check_draws, costly)
    inputs = problem.settings() | {"seed": seed, "walkers": walkers, "min_steps": min_steps}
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
            executor = stack.enter_context(workers(executor, partial(load, Likelihood.__module__)))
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
            executor = stack.enter_context(workers(executor, partial(load, Likelihood.__module__)))

        chain = folder.chain(problem, evaluate) if folder else None
        chain, draws, found, diagnostics = _sampled(problem, evaluate, chain, folder, options, progress)
        coordinates = Coordinates(problem, evaluate, chain.surface)
        settings = inputs | {"max_steps": max_steps, "check_draws": check_draws}
        binding = binding_shares(coordinates, chain.mixture, found, seed)
        posterior = _gathered(problem, draws, found, diagnostics, binding, settings).with_labels(
            labels, likelihood.family
        )
        if posterior.converged:
            posterior = _checked(posterior, problem, found, options, executor, progress)
            posterior = _completed(posterior, problem, chain)
        if folder:
            folder.finish(posterior)
    warn(*posterior.warnings if posterior.converged else [repr(posterior)])
    return posterior


def _usual_walkers(likelihood: Likelihood, size: int) -> int:
    """Convergence needs long chains rather than many, so a costly model gets few."""
    if not likelihood.costly:
        return max(48, 4 * size)
    return max(24, 3 * size) if likelihood.model and likelihood.model.exact() else max(16, 4 * size)


def _sampled(
    problem: Problem,
    evaluate: Evaluator,
    chain: Chain | None,
    folder: RunFolder | None,
    options: _Options,
    progress: Progress,
) -> tuple[Chain, dict[str, FloatArray], Evaluation, Record]:
    """Run a chain, or go on with one. If pinning its targets has missed anything, run one without."""
    start = partial(_start, problem, evaluate, options, folder if options.costly else None, progress)
    chain = chain or start(pins=True)
    while True:
        coordinates = Coordinates(problem, evaluate, chain.surface)
        draws, found, diagnostics = _run(chain, coordinates, folder, options, progress)
        if not (chain.surface and diagnostics["converged"]):
            return chain, draws, found, diagnostics
        progress("Checking the target without pinning it", 0, None)
        check = check_pinning(chain, coordinates, draws, found, np.random.default_rng([options.seed, 6]))
        if not check.fault:
            return chain, draws, found, diagnostics | check.record
        say(progress, f"Pinning the target {check.fault}, so the run starts again without it.")
        chain = start(pins=False)


def _start(
    problem: Problem,
    evaluate: Evaluator,
    options: _Options,
    folder: RunFolder | None,
    progress: Progress,
    *,
    pins: bool,
) -> Chain:
    """Find the posterior. With a folder, every solution is kept there until the chain begins."""
    random, size = np.random.default_rng([options.seed, 0]), len(problem.free)
    particles, surface_points = (128, 40) if options.costly else (640, 160)  # for each free parameter
    saved, done, total = folder.saved() if folder else None, 0, 0

    def expect(count: int) -> None:
        nonlocal total
        total = done + count * (1 + (len(surface.pinned) + 1 if surface else 0))

    def after_piece(count: int) -> None:
        nonlocal done
        done += count
        progress("Finding the posterior", done, max(total, done))
        if folder and saved:
            folder.save_if_due(saved)

    evaluate.saved, evaluate.after_piece = saved, after_piece
    total = size * (10 * surface_points + 70 * particles)  # until the tempering can say better
    count = max(particles * max(size, 2), 8 * options.walkers)
    try:
        surface = find_surface(problem, evaluate, surface_points * size, random) if pins else None
        try:
            z, mixture = temper(
                Coordinates(problem, evaluate, surface), count, options.walkers, random, expect
            )
        except NotFoundError:
            if surface is None:
                raise
            surface = None  # it may be the surface that leads nowhere
            z, mixture = temper(Coordinates(problem, evaluate, None), count, options.walkers, random, expect)
    except NotFoundError:
        warn(*problem.likelihood.misfits())
        raise
    except KeyboardInterrupt:
        if folder and saved:
            folder.save(saved)
        raise
    evaluate.saved, evaluate.after_piece = None, lambda count: None
    # emcee takes its seed only as the state of a RandomState.
    state = np.random.RandomState(np.random.MT19937([options.seed, 1])).get_state()
    first = np.column_stack([z, Coordinates(problem, evaluate, surface)(z)])
    return Chain(surface, mixture, options.seed, [first], Position(tuple(state)))


def _run(
    chain: Chain,
    coordinates: Coordinates,
    folder: RunFolder | None,
    options: _Options,
    progress: Progress,
) -> tuple[dict[str, FloatArray], Evaluation, Record]:
    """Advance from check to check. They fall on fixed steps, so a resumed run stops where it would have."""
    check = max(250 if options.costly else 500, options.min_steps)
    max_steps = min(options.max_steps, MOST_DRAWS // options.walkers)

    expected = 0

    def after_step() -> None:
        progress("Sampling", chain.length, max(until, expected))
        if folder:
            folder.save_if_due(chain)

    try:
        while True:
            while check < chain.length:
                check = int(check * CHECK_GROWTH)
            until = max(min(check, max_steps), chain.length)
            chain.advance(coordinates, until, after_step)
            draws, found = chain.draws(coordinates)
            if coordinates.problem.likelihood.model is not None:
                draws |= {"log10_f_tot": found.log10_f_tot, "peak_mass": found.peak_mass}
            if any(target.name == "log10_f_today" for target in coordinates.problem.likelihood.targets):
                draws |= {"log10_f_today": found.log10_f_today}
            free = coordinates.problem.free
            diagnostics = diagnose({n: v for n, v in draws.items() if n in free or _varies(v)})
            if diagnostics["converged"] or until >= max_steps:
                return draws, found, diagnostics
            expected = min(steps_needed(diagnostics), max_steps)
            check = int(check * CHECK_GROWTH)
    finally:
        if folder:
            folder.save(chain)


def _gathered(
    problem: Problem,
    draws: dict[str, FloatArray],
    found: Evaluation,
    diagnostics: Record,
    binding: dict[str, float],
    settings: Record,
) -> Posterior:
    """The chain as a posterior, whether it has converged or not."""
    likelihood, ln_density = problem.likelihood, found.ln_l + problem.ln_prior(draws)
    if problem.by_frequency:
        draws = draws | {"frequency": HZ_PER_WAVENUMBER * draws["k_star"]}
    window = likelihood.model.smoothing() if likelihood.model else None
    return Posterior(
        samples=labelled(draws, UNITS | {name: problem.parameter(name).unit for name in problem.free}),
        sample_stats=labelled({"lp": ln_density, "ratio": found.ratio}),
        converged=diagnostics.pop("converged"),
        diagnostics=plain(diagnostics),
        binding=binding,
        exact_check=None,
        warnings=[],
        settings=plain(settings | {"upper_limits_only": not (likelihood.targets or likelihood.others)}),
        _window=window_dataset(window) if window else None,
    )


def _checked(
    posterior: Posterior,
    problem: Problem,
    found: Evaluation,
    options: _Options,
    pool: Executor | None,
    progress: Progress,
) -> Posterior:
    """With the model's warnings, and the comparison with the reference routes."""
    draws, stats = {name: posterior[name] for name in problem.free}, Evaluation(*map(np.ravel, found))
    notes, check = [*model_warnings(problem, draws, stats), *tension(problem, stats)], None
    if options.check_draws:
        check, more = ExactCheck(problem, draws, stats, pool, progress).run(options.check_draws, options.seed)
        notes += more
    return replace(posterior, warnings=notes, exact_check=plain(check))


def _completed(posterior: Posterior, problem: Problem, chain: Chain) -> Posterior:
    """With the evidence, the draws that FIRAS would exclude, and what the figures need."""
    against, share = firas_test(problem, {name: posterior[name] for name in problem.free}) or (None, None)
    likelihood = problem.likelihood
    evidence, error = chain.evidence()
    notes = firas_warning(share or 0.0)
    if (defined := problem.defined_share()) < 1:
        evidence -= math.log(defined)
        fact = f"The spectrum has no value in {100 * (1 - defined):.2g}% of the priors, which is left out."
        notes.append(Caution(fact, brief="part of the prior is left out"))
    figure_data = FigureData.of(posterior, likelihood.model, [*likelihood.limits, *likelihood.others])
    return replace(
        posterior,
        warnings=[*posterior.warnings, *notes],
        log_evidence=evidence,
        log_evidence_error=error,
        firas_excluded_share=share,
        forecast=plain(forecast_of(posterior, likelihood.model)),
        _figure_data=figure_data._replace(against_firas=against).dataset(),
    )


def _varies(derived: FloatArray) -> bool:
    """A derived quantity may be constant but for rounding, or be so wherever a walker has been."""
    values = np.maximum(derived, -1e300)
    return bool(np.all(np.ptp(values, axis=1) > ROUNDING * np.abs(values).max(axis=1)) and np.ptp(values) > 0)
