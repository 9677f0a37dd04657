"""The largest allowed amplitude against k_*, which needs no prior."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, finite, warn, whole_number
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, first_step
from pbhinfer.base.priors import check_range
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.base.records import CheckRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.inference.alternatives import Several, for_each, is_several, labels_of
from pbhinfer.inference.checking import check_points, distinct, extremes
from pbhinfer.inference.curve_cautions import described, placed, tighter_firas
from pbhinfer.inference.edge import SEARCHED, largest_amplitude
from pbhinfer.inference.evaluation import Evaluation
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.problem import check_names
from pbhinfer.inference.theory import theory_for
from pbhinfer.io.workers import workers
from pbhinfer.models.protocol import Predictor
from pbhinfer.observations.detectors.detector import Detector, Reach, as_detectors
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.terms import TermLike, as_terms
from pbhinfer.observations.upper_limit import as_limits
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.spectrum import wavenumber

MOST_POINTS = 100_000
MOST_CHECKED = 8  # values of k_star, by the reference routes
USUAL_STEPS = 40  # of a search: up the ladder, and then by bisection


def wavenumbers(k_star: ArrayLike) -> FloatArray:
    whole_number("The number of values of k_star", np.size(k_star), 1, MOST_POINTS)
    return np.array([wavenumber("k_star", value) for value in np.ravel(k_star)])


Batches = Callable[[FloatArray, IntArray], dict[str, FloatArray]]  # from amplitudes and places in k_star


@entry_point
def exclude(
    model: Predictor | Several | None,
    constraints: Iterable[TermLike] = (),
    *,
    k_star: ArrayLike,
    spectrum: FamilyLike | None = None,
    physics: Physics | None = None,
    detectors: Iterable[Detector | str] = (),
    executor: Executor | None = None,
    progress: Progress = quiet,
    **parameters: float | None,
) -> Exclusion | list[Exclusion]:
    """Return an `Exclusion`: the largest amplitude that every upper limit allows, and f_today <= 1 too.

    FIRAS applies only if it is among the limits; otherwise the result says where it is tighter.
    Each limit acts alone, at its own confidence level. Pulsar timing counts where ln L, with the binaries
    marginalised, has fallen by 1.96^2 / 2 from its value without induced waves.

    Args:
        model: An `Emulator` or an exact solver. None leaves PBHs out. A list of several, or a dictionary by
            labels, gives a list of curves, which `plot_exclusion` draws as a band.
        k_star: In 1/Mpc.
        spectrum: A family, as for `emulate`. The default is the model's own, or else `LogNormal`.
        physics: The non-Gaussianity of the waves, if there is no model to bring its own.
        detectors: Each gets its `reach`, which limits nothing.
        parameters: One value for each of its other parameters, and optionally for xi. For a family that
            was tabulated with `tune`, leave out the tuned parameter and the one that is to move the peak. The
            amplitude is then the peak's height, and `k_star` its place.
        executor: Where exact solutions run. None uses all local cores.

    Example:
        >>> pbh.exclude(pbh.Emulator.load(), pbh.starter_limits(), k_star=[1e6, 1e13], delta=0.4).binding
        ['OGLE (rough)', 'f_tot <= 1']
    """
    terms, seeing = as_terms(constraints), as_detectors(detectors)
    curves, _ = for_each(
        model,
        lambda one: exclude_one(
            one, terms, k_star, spectrum, physics, seeing, executor, progress, parameters
        ),
        parameters,
    )
    return (
        [replace(curve, theory=label) for label, curve in curves.items()] if is_several(model) else curves[""]
    )


def exclude_one(
    model: Predictor | None,
    constraints: Iterable[TermLike],
    k_star: ArrayLike,
    spectrum: FamilyLike | None,
    physics: Physics | None,
    detectors: Iterable[Detector | str],
    executor: Executor | None,
    progress: Progress,
    parameters: Mapping[str, float | None],
) -> Exclusion:
    given = {name: finite(name, value) for name, value in parameters.items() if value is not None}
    limits = as_limits(constraints)
    detectors = as_detectors(detectors)
    theory = theory_for(
        limits, model, spectrum, [*SCALINGS, *given.keys() - {"xi"}], physics, bool(detectors)
    )
    if (family := theory.family.excludable(given)) is not theory.family:
        theory = replace(theory, family=family, model=theory.model and theory.model.for_family(family))
    model = theory.model
    ranges = theory.ranges
    k = wavenumbers(k_star)
    if not (model or limits or detectors):
        raise InputError("exclude needs a model or an upper limit.")
    check_names(family, given, ranges)
    if "amplitude" in given:
        raise InputError("The amplitude is what exclude solves for, so leave it out.")
    fixed = family.complete(given | dict.fromkeys(SCALINGS, 1.0), ranges) | given
    fixed = {name: float(value) for name, value in fixed.items() if name not in SCALINGS}
    for name, value in (*fixed.items(), ("k_star", float(k.min())), ("k_star", float(k.max()))):
        check_range(name, value, ranges[name], theory.owner(name))
    low, high = np.clip(ranges["amplitude"], *SEARCHED)

    def batch(amplitude: FloatArray, rows: IntArray) -> dict[str, FloatArray]:
        others = {name: np.full(rows.size, value) for name, value in fixed.items()}
        return {"amplitude": amplitude, "k_star": k[rows], **others}

    likelihood = Likelihood.of(theory, limits, batch(np.full(k.size, high), np.arange(k.size)))
    with workers(executor) if model and model.costly else nullcontext() as pool:
        evaluate = Evaluator(likelihood, pool)
        steps = count()

        def at(amplitude: FloatArray, rows: IntArray) -> Evaluation:
            step = next(steps)
            progress("Searching", step, max(USUAL_STEPS, step + 1))
            return evaluate(batch(amplitude, rows))

        edge = largest_amplitude(likelihood, at, k.size)
    tuned = family.own_values(batch(np.nan_to_num(edge.amplitude, nan=high).clip(low), np.arange(k.size)))
    beyond = np.isnan(sum(tuned.values(), np.zeros(k.size)))
    if beyond.all():
        raise InputError(
            f"No peak of {family.name} that reaches a limit lies at these k_star. Move them, or widen the "
            "ranges of its parameters."
        )
    edge = edge.without(beyond)
    if (at_once := edge.amplitude == 0).any():
        raise InputError(
            f"At k_star = {k[at_once][0]:g}, even the least amplitude searched, {low:g}, is excluded. "
            "Use the exact solver, or an emulator that reaches smaller amplitudes."
        )
    # Where no limit is reached, the curve is described by the largest amplitude that was searched.
    allowed = np.nan_to_num(edge.amplitude, nan=high)
    every = np.arange(k.size)
    notes, share, untested = described(likelihood, batch(allowed, every), edge, high, beyond)
    firas = np.full(k.size, np.nan)
    if likelihood.without_firas:
        firas = np.where(beyond, np.nan, _firas_amplitude(likelihood, batch, allowed))
    check, more = _checked(likelihood, batch, edge.amplitude, edge.binding, executor, progress)
    notes += more
    reach = {one.name: _reach(one, likelihood, batch, k.size, progress) for one in detectors}
    for one in detectors:
        seen = likelihood.of_signals([Reach.of(one)])
        notes += _checked(seen, batch, reach[one.name], [None] * k.size, executor, progress)[1]

    settings = model.settings() if model else {}
    titles = titles_of(limit._record() for limit in likelihood.limits)
    curve = Exclusion(
        settings.get("window"),
        fixed,
        k,
        *edge,
        firas,
        family,
        likelihood.physics,
        reach=reach,
        _titles=titles | {one.name: one.title for one in detectors},
        _method=settings.get("method", "peaks"),
        theory=labels_of([settings])[0] if model else None,
        untested_share=share,
        _untested=untested,
        exact_check=check,
        warnings=(),
        tuned=tuned,
    )
    curve = replace(curve, warnings=(*(placed(note, curve) for note in notes), *tighter_firas(curve)))
    warn(*curve.warnings)
    return curve


def _checked(
    likelihood: Likelihood,
    batch: Batches,
    amplitude: FloatArray,
    binding: list[str | None],
    executor: Executor | None,
    progress: Progress,
) -> tuple[CheckRecord | None, list[Caution]]:
    """Check a curve at its ends, at its lowest and highest points, and once under each limit that binds."""
    if not (rows := np.flatnonzero(amplitude > 0)).size:
        return None, []
    values = batch(amplitude[rows], rows)
    names = np.array(binding, dtype=object)[rows]
    middles = [np.median(np.flatnonzero(names == name)) for name in dict.fromkeys(names)]
    wanted = distinct(extremes([values["k_star"], values["amplitude"]]), middles)[:MOST_CHECKED]
    check, notes = check_points(likelihood, values, wanted, executor, progress, at_edge=True)
    return check, [caution.about(None) for caution in notes]


def _reach(
    detector: Detector,
    likelihood: Likelihood,
    batch: Batches,
    size: int,
    progress: Progress,
) -> FloatArray:
    """The least amplitude with the detector's threshold SNR."""
    limits = np.clip(likelihood.family.parameters["amplitude"].limits, 1e-7, 1.0)
    steps = count()

    def is_seen(amplitude: FloatArray, rows: IntArray) -> BoolArray:
        step = next(steps)
        progress(f"The reach of {detector.title}", step, max(18, step + 1))
        return detector._snr(likelihood.without_pbhs(batch(amplitude, rows))) > detector.threshold

    below, above = first_step(is_seen, np.unique(np.geomspace(limits[0], limits[1], 4)), size, 1e-3)
    return np.where(above == limits[0], 0.0, np.sqrt(below * above))


def _firas_amplitude(
    likelihood: Likelihood,
    batch: Batches,
    allowed: FloatArray,
) -> FloatArray:
    """The largest that FIRAS allows, wherever that is below the amplitude that is `allowed` without it."""
    ratio = likelihood.firas_ratios(batch(allowed, np.arange(allowed.size)))
    found = np.full(allowed.size, np.nan)
    rows = np.nonzero(ratio > 1)[0]
    if likelihood.family.scales:
        found[rows] = allowed[rows] / ratio[rows]
    elif rows.size:

        def is_over(share: FloatArray, some: IntArray) -> BoolArray:
            return likelihood.firas_ratios(batch(share * allowed[rows[some]], rows[some])) > 1

        shares = first_step(is_over, np.geomspace(1e-10, 1, 6), rows.size, 1e-4)[0]
        found[rows] = np.nan_to_num(shares) * allowed[rows]
    return found
