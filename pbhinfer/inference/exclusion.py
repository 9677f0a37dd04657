"""The largest allowed amplitude against k_*, which needs no prior."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, finite, one_of, warn, whole_number
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, first_step
from pbhinfer.base.parallel import workers
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.cosmology.evaporation import UNTESTED
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.likelihood import SHARED_PULSARS, Evaluation, Likelihood
from pbhinfer.inference.limit_set import RisingBranch, binding_name
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import check_names
from pbhinfer.io.user_code import term_name
from pbhinfer.models.protocol import Predictor
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.distortion import APPLY_FIRAS
from pbhinfer.observations.limits.catalogue import titles_of
from pbhinfer.observations.pulsar_limit import PulsarLimit, nodes_of
from pbhinfer.observations.pulsar_timing import BINARY_PRIORS, PulsarTiming
from pbhinfer.observations.terms import Term, UpperLimit, as_terms
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation, CrossCorrelationLimit
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.log_normal import WIDTH
from pbhinfer.spectra.spectrum import wavenumber

SEARCHED = (1e-12, 10.0)  # amplitudes, as far as the model covers them
MEASURES = ("amplitude", "height", "area")
MOST_POINTS = 100_000
PRECISION = 1e-6  # relative
USUAL_STEPS = 40  # of a search: up the ladder, and then by bisection


@dataclass(frozen=True, repr=False)
class Exclusion:
    """For each `k_star` (1/Mpc), the `amplitude` at which the first limit is reached, and its name.

    Where no limit is reached within the model's range, `amplitude` is NaN and `binding` is None.

    Attributes:
        log10_f_tot, peak_mass: At that amplitude. The mass is in M_sun.
        parameters: The values of all others. Each is also an attribute by its own name.
        firas_amplitude: The largest amplitude that FIRAS's limit on the mu distortion allows, where that is
            lower than `amplitude` because no limit on mu was given. Elsewhere it is NaN.
        reach: By detector, the least amplitude that it would see with its threshold SNR, or NaN. That is a
            projection, and has no part in `amplitude`.
    """

    window: str | None
    parameters: dict[str, float]
    k_star: FloatArray
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray
    firas_amplitude: FloatArray
    _family: Family = field(repr=False)
    _physics: Physics = field(repr=False)
    _labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    reach: dict[str, FloatArray] = field(default_factory=dict)
    _titles: Mapping[str, str] = field(default_factory=dict, repr=False)  # of its limits and detectors
    _method: str = "peaks"

    def __getattr__(self, name: str) -> float | None:
        if name not in (WIDTH.name, *vars(self).get("parameters", ())):
            raise AttributeError(f"An exclusion curve has no attribute or parameter called {name!r}.")
        return self.parameters.get(name)

    def measured(self, measure: str) -> FloatArray:
        """The "amplitude", or the "height" or "area" of the spectrum that has it."""
        return self._measured(self.amplitude, measure)

    def _measured(self, amplitude: FloatArray, measure: str) -> FloatArray:
        one_of("`measure`", measure, MEASURES)
        if measure == "amplitude" or not (rows := np.nonzero(amplitude > 0)[0]).size:
            return amplitude
        rows = rows[np.unique(np.linspace(0, rows.size - 1, 1 if self._family.scales else 12).astype(int))]
        shape = {name: value for name, value in self.parameters.items() if name in self._family.parameters}
        points = ({"amplitude": amplitude[i], "k_star": self.k_star[i]} for i in rows)
        spectra = (self._family.spectrum(shape | point) for point in points)
        factors = [getattr(spectrum, measure) for spectrum in spectra] / amplitude[rows]
        ln_k, order = np.log(self.k_star), self.k_star[rows].argsort()
        return amplitude * np.interp(ln_k, ln_k[rows][order], factors[order])

    def has_height(self) -> bool:
        """Whether its spectra have a height, which a monochromatic one has not."""
        with suppress(InputError):
            return self.measured("height") is not None
        return False

    def summary(self) -> str:
        """A line for each stretch of k_star over which one limit binds."""
        lines = [self.title(), f"{'k_star [1/Mpc]':24}{'amplitude':24}binding"]
        for name, group in groupby(range(self.k_star.size), self.binding.__getitem__):
            rows = list(group)
            k, amplitude = (
                " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
                for values in (self.k_star[rows], self.amplitude[rows])
            )
            lines.append(f"{k:24}{amplitude if name else '-':24}{name or 'none in range'}")
        for name, least in self.reach.items():
            if (seen := least < np.nan_to_num(self.amplitude, nan=np.inf)).any():
                low, high = np.sort(self.k_star[seen])[[0, -1]]
                text = f"would see allowed spectra from k_star = {low:.3g} to {high:.3g}, "
                text += f"down to an amplitude of {least[seen].min():.3g}"
            else:
                text = "would see no allowed spectrum here"
            lines.append(f"Projection, and no limit: {name} {text}.")
        if self._firas_note():
            lines.append("FIRAS is not applied, and is tighter over some of this range.")
        return "\n".join(lines)

    def _firas_note(self) -> list[str]:
        if not (tighter := np.isfinite(self.firas_amplitude)).any():
            return []
        k = " to ".join(dict.fromkeys(f"{end:.3g}" for end in np.sort(self.k_star[tighter])[[0, -1]]))
        return [
            f"FIRAS's limit on the mu distortion is not applied, and is tighter at k_star = {k} for "
            f"{self.title()}: it allows as little as {self.firas_amplitude[tighter].min():.2g}. {APPLY_FIRAS}"
        ]

    def title(self) -> str:
        """Its parameters' values and its window, as text."""
        parts = [f"{name} = {value:g}" for name, value in self.parameters.items()] or [self._family.name]
        return ", ".join(parts + ([f"window {self.window}"] if self.window else []))

    def __repr__(self) -> str:
        header = (
            f"{'k_star [1/Mpc]':>14}{'amplitude':>12}{'log10_f_tot':>13}{'peak_mass [M_sun]':>19}  binding"
        )
        rows = zip(self.k_star, self.amplitude, self.log10_f_tot, self.peak_mass, self.binding, strict=True)
        lines = [
            f"{k:14.4g}{a:12.5g}{f:13.4g}{m:19.4g}  {name or 'none in range'}" for k, a, f, m, name in rows
        ]
        return "\n".join([self.title(), header, *lines])


def wavenumbers(k_star: ArrayLike) -> FloatArray:
    whole_number("The number of values of k_star", np.size(k_star), 1, MOST_POINTS)
    return np.array([wavenumber("k_star", value) for value in np.ravel(k_star)])


def check_excludable(family: Family) -> None:
    if missing := [name for name in SCALINGS if name not in family.parameters]:
        raise InputError(
            f"exclude gives the largest amplitude at each k_star, but the spectrum {family.name} has no "
            f"parameter called {' or '.join(missing)}. Rename its parameters, or use `sample`."
        )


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
    if len(arrays) > 1:
        warn(SHARED_PULSARS)
    if not all(array.binaries for array in arrays):
        warn(
            "As an upper limit, pulsar timing is always marginalised over the binaries, whatever "
            "`binaries` says."
        )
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
    if (rows := np.nonzero(np.isfinite(edge.amplitude))[0]).size:
        few = rows[:: 1 + rows.size // 40]
        warn(*likelihood.warnings(batch(edge.amplitude[few], few)))
    if None in edge.binding and likelihood.limits:
        warn(f"At some k_star no limit is reached up to an amplitude of {high:g}, so the result is NaN.")
    if model and not likelihood.limits.tests_evaporated:
        unbound = np.array([name in (None, RisingBranch.name) for name in edge.binding])
        if (gone := k[unbound & (model.physics.horizon_mass(k) < EVAPORATION_MASS)]).size:
            start = f"From k_star = {gone.min():.3g} up, the PBHs have evaporated, and any amplitude given is"
            warn(f"{start} only where f_tot stops rising and the method ends. {UNTESTED}")
    window = None if model is None else model.settings().get("window")
    firas = np.full(k.size, np.nan)
    if likelihood.without_firas:
        firas = _firas_amplitude(likelihood, batch, np.nan_to_num(edge.amplitude, nan=high))
    reach = {one.name: _reach(one, likelihood, batch, k.size, progress) for one in detectors}
    titles = titles_of(limit.settings() for limit in likelihood.limits) | {
        one.name: one.title for one in detectors
    }
    curve = Exclusion(
        window,
        fixed,
        k,
        *edge,
        firas,
        family,
        likelihood.physics,
        reach=reach,
        _titles=titles,
        _method=model.settings().get("method", "peaks") if model else "peaks",
    )
    warn(*curve._firas_note())
    return curve


def _reach(
    detector: Detector,
    likelihood: Likelihood,
    batch: Callable[[FloatArray, IntArray], dict[str, FloatArray]],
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
    batch: Callable[[FloatArray, IntArray], dict[str, FloatArray]],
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
