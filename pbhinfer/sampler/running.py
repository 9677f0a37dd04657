"""Starting a chain, and running it until it has converged."""

from functools import partial

import numpy as np

from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.progress import Progress, say
from pbhinfer.base.records import Diagnostics
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.problem import Problem
from pbhinfer.sampler.chain import Chain, Position
from pbhinfer.sampler.coordinates import Coordinates
from pbhinfer.sampler.diagnostics import diagnose, has_converged, steps_needed
from pbhinfer.sampler.folder import RunFolder
from pbhinfer.sampler.options import MOST_DRAWS, SamplerOptions
from pbhinfer.sampler.pinning_check import check_pinning
from pbhinfer.sampler.surface_finding import find_surface
from pbhinfer.sampler.tempering import NotFoundError, temper

# Each check of convergence comes so many times later than the one before. A costly run checks more often.
CHECK_GROWTH, COSTLY_GROWTH = 1.25, 1.08
ROUNDING = 1e-5  # relative; an emulator's result varies by less with its place in a batch


def sampled(
    problem: Problem,
    evaluate: Evaluator,
    chain: Chain | None,
    folder: RunFolder | None,
    options: SamplerOptions,
    progress: Progress,
) -> tuple[Chain, dict[str, FloatArray], Evaluation, Diagnostics]:
    """Run a chain, or go on with one. If pinning its targets has missed anything, run one without."""
    start = partial(
        _start, problem, evaluate, options, folder if problem.likelihood.costly else None, progress
    )
    chain = chain or start(pins=True)
    while True:
        coordinates = Coordinates(problem, evaluate, chain.surface)
        draws, found, diagnostics = _run(chain, coordinates, folder, options, progress)
        if not (chain.surface and has_converged(diagnostics)):
            return chain, draws, found, diagnostics
        progress("Checking the target without pinning it", 0, None)
        check = check_pinning(
            chain, coordinates, chain.draws(coordinates)[0], found, np.random.default_rng([options.seed, 6])
        )
        if check.evidence:
            diagnostics["unpinned_log_evidence"], diagnostics["unpinned_log_evidence_error"] = check.evidence
        if not check.fault:
            return chain, draws, found, diagnostics
        say(progress, f"Pinning the target {check.fault}, so the run starts again without it.")
        chain = start(pins=False)


def _start(
    problem: Problem,
    evaluate: Evaluator,
    options: SamplerOptions,
    folder: RunFolder | None,
    progress: Progress,
    *,
    pins: bool,
) -> Chain:
    """Find the posterior. With a folder, every solution is kept there until the chain begins."""
    random = np.random.default_rng([options.seed, 0])
    size = len(problem.free)
    particles, surface_points = (
        (128, 40) if problem.likelihood.costly else (640, 160)
    )  # for each free parameter
    saved = folder.saved() if folder else None
    done = 0
    total = 0

    def expect(count: int) -> None:
        nonlocal total
        total = done + count * (1 + (len(surface.pinned) + 1 if surface else 0))

    def after_piece(count: int) -> None:
        nonlocal done
        done += count
        progress("Finding the posterior", done, max(total, done))
        if folder and saved:
            folder.save_if_due(saved)

    evaluate.saved = saved
    evaluate.after_piece = after_piece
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
        warn(*(caution for term in problem.likelihood.others for caution in term._misfits()))
        raise
    except KeyboardInterrupt:
        if folder and saved:
            folder.save(saved)
        raise
    evaluate.saved = None
    evaluate.after_piece = lambda count: None
    # emcee takes its seed only as the state of a RandomState.
    state = np.random.RandomState(np.random.MT19937([options.seed, 1])).get_state()
    first = np.column_stack([z, Coordinates(problem, evaluate, surface)(z)])
    return Chain(surface, mixture, options.seed, [first], Position(tuple(state)))


def _run(
    chain: Chain,
    coordinates: Coordinates,
    folder: RunFolder | None,
    options: SamplerOptions,
    progress: Progress,
) -> tuple[dict[str, FloatArray], Evaluation, Diagnostics]:
    """Advance from check to check. They fall on fixed steps, so a resumed run stops where it would have."""
    problem = coordinates.problem
    growth = COSTLY_GROWTH if problem.likelihood.costly else CHECK_GROWTH
    check = max(250 if problem.likelihood.costly else 500, options.min_steps)
    max_steps = min(options.max_steps, MOST_DRAWS // options.walkers)

    expected = 0

    def after_step() -> None:
        progress("Sampling", chain.length, max(until, expected))
        if folder:
            folder.save_if_due(chain)

    try:
        while True:
            while check < chain.length:
                check = int(check * growth)
            until = max(min(check, max_steps), chain.length)
            chain.advance(coordinates, until, after_step)
            draws, found = chain.draws(coordinates)
            draws = problem.as_given(draws)
            if problem.likelihood.model is not None:
                draws |= {"log10_f_tot": found.log10_f_tot, "peak_mass": found.peak_mass}
            draws |= found.derived
            diagnostics = diagnose({n: v for n, v in draws.items() if n in problem.free or _varies(v)})
            if has_converged(diagnostics) or until >= max_steps:
                return draws, found, diagnostics
            expected = min(steps_needed(diagnostics), max_steps)
            check = int(check * growth)
    finally:
        if folder:
            folder.save(chain)


def _varies(derived: FloatArray) -> bool:
    """A derived quantity may be constant but for rounding, or be so wherever a walker has been."""
    values = np.maximum(derived, -1e300)
    return bool(np.all(np.ptp(values, axis=1) > ROUNDING * np.abs(values).max(axis=1)) and np.ptp(values) > 0)
