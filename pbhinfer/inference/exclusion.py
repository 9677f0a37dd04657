"""The largest allowed amplitude against k_*, which needs no prior."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.errors import InputError, finite, silenced, warn, whole_number
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, Record, first_step
from pbhinfer.base.parallel import workers
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.inference.checking import check_points, distinct, extremes, rows_of
from pbhinfer.inference.coverage import is_untested, missing_limit, untested_share
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.inference.idle_terms import idle_cautions
from pbhinfer.inference.likelihood import Evaluation, Likelihood
from pbhinfer.inference.limit_set import binding_name
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import check_names
from pbhinfer.io.user_code import term_name
from pbhinfer.models.protocol import Predictor
from pbhinfer.observations.detectors.detector import Detector, Reach, as_detectors
from pbhinfer.observations.distortion import firas_not_applied
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.pulsar_limit import PulsarLimit, nodes_of
from pbhinfer.observations.pulsar_timing import BINARY_PRIORS, PulsarTiming
from pbhinfer.observations.terms import Points, Term, UpperLimit, as_terms
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation, CrossCorrelationLimit
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.spectrum import wavenumber

SEARCHED = (1e-12, 10.0)  # amplitudes, as far as the model covers them
MOST_POINTS = 100_000
PRECISION = 1e-6  # relative
MOST_CHECKED = 8  # values of k_star, by the reference routes
USUAL_STEPS = 40  # of a search: up the ladder, and then by bisection


def wavenumbers(k_star: ArrayLike) -> FloatArray:
    whole_number("The number of values of k_star", np.size(k_star), 1, MOST_POINTS)
    return np.array([wavenumber("k_star", value) for value in np.ravel(k_star)])


def check_excludable(family: Family) -> None:
    if missing := [name for name in SCALINGS if name not in family.parameters]:
        raise InputError(
            f"exclude gives the largest amplitude at each k_star, but the spectrum {family.name} has no "
            f"parameter called {' or '.join(missing)}. Rename its parameters, or use `sample`."
        )


ALWAYS_BINARIES = Caution(
    "As an upper limit, pulsar timing is always marginalised over the binaries, whatever `binaries` says.",
    brief="binaries marginalised",
    option="binaries",
)
Batches = Callable[[FloatArray, IntArray], dict[str, FloatArray]]  # from amplitudes and places in k_star


class Edge(NamedTuple):
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray


def largest_amplitude(
    likelihood: Likelihood, at: Callable[[FloatArray, IntArray], Evaluation], size: int
) -> Edge:
    """For each of `size` spectra, where the first limit is reached. It is 0 if even the least is excluded.

    Args:
        at: The likelihood of some of the spectra, each at an amplitude.
    """
    low, high = np.clip(likelihood.ranges["amplitude"], *SEARCHED)
    ladder = np.unique(np.clip([low, *np.geomspace(1e-3, 10, 29)], low, high))
    below, above = first_step(lambda a, rows: at(a, rows).ratio > 1, ladder, size, PRECISION)
    results, binding = np.full((2, size), np.nan), np.full(size, None)
    if (rows := np.nonzero(np.isfinite(below))[0]).size:
        found = at(above[rows], rows)
        names = zip(found.binding, found.log10_f_tot, found.ratio, strict=True)
        binding[rows] = [binding_name(likelihood.limits.names[int(index)], *rest) for index, *rest in names]
        if likelihood.model:
            allowed = at(below[rows], rows)
            results[:, rows] = allowed.log10_f_tot, allowed.peak_mass
    return Edge(np.where(above == low, 0.0, below), binding.tolist(), *results)


def as_limits(terms: Iterable[Term], priors: Mapping[str, object] = BINARY_PRIORS) -> list[UpperLimit]:
    """Data as upper limits. The pulsars' binaries are marginalised over these priors, or their own."""
    terms = as_terms(terms)
    arrays = [term for term in terms if isinstance(term, PulsarTiming)]
    if not all(array.binaries for array in arrays):
        warn(ALWAYS_BINARIES)
    forms = {name: parse_prior(name, priors.get(name, form)) for name, form in BINARY_PRIORS.items()}
    limits: list[UpperLimit] = []
    for term in terms:
        if isinstance(term, PulsarTiming):
            limits.append(PulsarLimit(name=term.name, pulsars=term, binaries=nodes_of(forms)))
        elif isinstance(term, CrossCorrelation):
            limits.append(CrossCorrelationLimit(name=term.name, data=term))
        elif isinstance(term, UpperLimit):
            limits.append(term)
        else:
            raise InputError(f"{term_name(term)} is not an upper limit, so only `sample` can use it.")
    return limits


def exclude(
    model: Predictor | None,
    constraints: Iterable[Term] = (),
    *,
    k_star: ArrayLike,
    spectrum: FamilyLike | None = None,
    physics: Physics | None = None,
    detectors: Iterable[Detector | str] = (),
    executor: Executor | None = None,
    progress: Progress = quiet,
    **parameters: float | None,
) -> Exclusion:
    """Return an `Exclusion`: the largest amplitude that every upper limit allows, and f_today <= 1 too.

    FIRAS applies only if it is among the limits; otherwise the result says where it is tighter.
    Each limit acts alone, at its own confidence level. Pulsar timing counts where ln L, with the binaries
    marginalised, has fallen by 1.96^2 / 2 from its value without induced waves.

    Args:
        model: An `Emulator` or an exact solver. None leaves PBHs out.
        k_star: In 1/Mpc.
        spectrum: A family, as for `emulate`. The default is the model's own, or else `LogNormal`.
        physics: The non-Gaussianity of the waves, if there is no model to bring its own.
        detectors: Each gets its `reach`, which limits nothing.
        parameters: One value for each of its other parameters, and optionally for xi.
        executor: Where exact solutions run. None uses all local cores.

    Example:
        >>> pbh.exclude(pbh.Emulator.load(), pbh.starter_limits(), k_star=[1e6, 1e13], delta=0.4).binding
        ['OGLE (rough)', 'f_tot <= 1']
    """
    given = {name: finite(name, value) for name, value in parameters.items() if value is not None}
    names, detectors = [*SCALINGS, *given.keys() - {"xi"}], as_detectors(detectors)
    likelihood = Likelihood(
        model, as_limits(constraints), (), spectrum, names, physics=physics, on_waves=bool(detectors)
    )
    model, family, ranges = likelihood.model, likelihood.family, likelihood.ranges
    k = wavenumbers(k_star)
    if not (likelihood.limits or detectors):
        raise InputError("exclude needs a model or an upper limit.")
    check_excludable(family)
    check_names(family, given, ranges)
    if "amplitude" in given:
        raise InputError("The amplitude is what exclude solves for, so leave it out.")
    fixed = family.complete(given | dict.fromkeys(SCALINGS, 1.0), ranges) | given
    fixed = {name: float(value) for name, value in fixed.items() if name not in SCALINGS}
    for name, value in (*fixed.items(), ("k_star", float(k.min())), ("k_star", float(k.max()))):
        check_range(name, value, ranges[name], likelihood.owner(name))
    low, high = np.clip(ranges["amplitude"], *SEARCHED)

    def batch(amplitude: FloatArray, rows: IntArray) -> dict[str, FloatArray]:
        others = {name: np.full(rows.size, value) for name, value in fixed.items()}
        return {"amplitude": amplitude, "k_star": k[rows], **others}

    likelihood.expect(batch(np.full(k.size, high), np.arange(k.size)))
    with workers(executor) if model and model.costly else nullcontext() as pool:
        evaluate, steps = Evaluator(likelihood, pool), count()

        def at(amplitude: FloatArray, rows: IntArray) -> Evaluation:
            progress("Searching", step := next(steps), max(USUAL_STEPS, step + 1))
            return evaluate(batch(amplitude, rows))

        edge = largest_amplitude(likelihood, at, k.size)
    if (at_once := edge.amplitude == 0).any():
        raise InputError(
            f"At k_star = {k[at_once][0]:g}, even the least amplitude searched, {low:g}, is excluded. "
            "Use the exact solver, or an emulator that reaches smaller amplitudes."
        )
    # Where no limit is reached, the curve is described by the largest amplitude that was searched.
    allowed, every = np.nan_to_num(edge.amplitude, nan=high), np.arange(k.size)
    notes, share, untested = _described(likelihood, batch(allowed, every), edge, high)
    firas = (
        _firas_amplitude(likelihood, batch, allowed) if likelihood.without_firas else np.full(k.size, np.nan)
    )
    check, more = _checked(likelihood, batch, edge.amplitude, edge.binding, executor, progress)
    notes += more
    reach = {one.name: _reach(one, likelihood, batch, k.size, progress) for one in detectors}
    for one in detectors:
        seen = likelihood.of_signals([Reach.of(one)])
        notes += _checked(seen, batch, reach[one.name], [None] * k.size, executor, progress)[1]

    settings = model.settings() if model else {}
    titles = titles_of(limit.settings() for limit in likelihood.limits)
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
        untested_share=share,
        _untested=untested,
        exact_check=check,
        warnings=(),
    )
    curve = replace(curve, warnings=(*(_placed(note, curve) for note in notes), *_tighter_firas(curve)))
    warn(*curve.warnings)
    return curve


def _described(
    likelihood: Likelihood, values: dict[str, FloatArray], edge: Edge, highest: float
) -> tuple[list[Caution], FloatArray, BoolArray]:
    """The cautions of a curve, and at each k_star its untested share and whether that is most of the PBHs."""
    k, reached = values["k_star"], np.isfinite(edge.amplitude)
    notes, share, untested = list[Caution](), np.full(k.size, np.nan), np.zeros(k.size, dtype=bool)
    for rows in np.array_split(np.arange(k.size), math.ceil(k.size / likelihood.piece)):
        with silenced():
            points = likelihood.points(rows_of(values, rows))
            if likelihood.model:
                share[rows] = untested_share(points.abundance, likelihood.limits)
                untested[rows] = is_untested(points.abundance.log10_f_tot, share[rows])
                notes += [one.within(rows) for one in _evaporated(points, untested[rows])]
        if (bound := np.flatnonzero(reached[rows])).size:
            said = likelihood.cautions(points.with_pbhs_of(bound))
            notes += [caution.within(rows[bound]) for caution in said]

    spread = np.argsort(k)[np.linspace(0, k.size - 1, min(k.size, 12)).astype(int)]
    notes += idle_cautions(likelihood, rows_of(values, spread), (k.min(), k.max()))
    if likelihood.limits:
        fact = f"At some k_star no limit is reached up to an amplitude of {highest:g}, so the result is NaN."
        notes += Caution(fact, brief="no limit is reached").where(~reached)
    return list(merged(notes)), share, untested


def _evaporated(points: Points, untested: BoolArray) -> list[Caution]:
    """Untested PBHs that have survived are still bounded by the dark matter. These are bounded by nothing."""
    mass, notes = points.abundance.peak_mass, list[Caution]()
    missing = np.array([missing_limit(one) for one in mass])
    for kind in dict.fromkeys(missing[gone := untested & (mass < EVAPORATION_MASS)]):
        fact = (
            "Most of the PBHs have evaporated, and are untested. No limit that was given tests them, so at "
            "most their heavy tail bounds the amplitude, which may be far too large. What is missing is "
            f"{kind}."
        )
        notes += Caution(fact, brief=f"untested without {kind}").where(gone & (missing == kind))
    return notes


def _placed(caution: Caution, curve: Exclusion) -> Caution:
    """With the k_star that it is about, unless it is about all."""
    if caution.rows is None or caution.rows.size == curve.k_star.size:
        return caution
    return caution.introduced(f"At {curve._span(caution.rows)}:")


def _checked(
    likelihood: Likelihood,
    batch: Batches,
    amplitude: FloatArray,
    binding: list[str | None],
    executor: Executor | None,
    progress: Progress,
) -> tuple[Record | None, list[Caution]]:
    """Check a curve at its ends, at its lowest and highest points, and once under each limit that binds."""
    if not (rows := np.flatnonzero(amplitude > 0)).size:
        return None, []
    values, names = batch(amplitude[rows], rows), np.array(binding, dtype=object)[rows]
    middles = [np.median(np.flatnonzero(names == name)) for name in dict.fromkeys(names)]
    wanted = distinct(extremes([values["k_star"], values["amplitude"]]), middles)[:MOST_CHECKED]
    check, notes = check_points(likelihood, values, wanted, executor, progress, at_edge=True)
    return check, [caution.about(None) for caution in notes]


def _tighter_firas(curve: Exclusion) -> tuple[Caution, ...]:
    if not (tighter := np.isfinite(curve.firas_amplitude)).any():
        return ()
    effect = (
        f"is tighter at {curve._span(tighter)} for {curve.title()}: it allows as little as "
        f"{curve.firas_amplitude[tighter].min():.2g}"
    )
    return firas_not_applied(effect).where(tighter)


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
        progress(f"The reach of {detector.title}", step := next(steps), max(18, step + 1))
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
    found, rows = np.full(allowed.size, np.nan), np.nonzero(ratio > 1)[0]
    if likelihood.family.scales:
        found[rows] = allowed[rows] / ratio[rows]
    elif rows.size:

        def is_over(share: FloatArray, some: IntArray) -> BoolArray:
            return likelihood.firas_ratios(batch(share * allowed[rows[some]], rows[some])) > 1

        shares = first_step(is_over, np.geomspace(1e-10, 1, 6), rows.size, 1e-4)[0]
        found[rows] = np.nan_to_num(shares) * allowed[rows]
    return found
