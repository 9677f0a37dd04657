"""What every exact method shares: scaling with k_*, batches, the inverse problem and the error estimate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from typing import ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.advice import advise
from pbhinfer.abundance.distribution import FLOOR, Masses, NoMasses, Stack
from pbhinfer.abundance.result import Abundance
from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.errors import InputError, positive, settle, warn
from pbhinfer.base.numerics import LN10, FloatArray, Function, broadcast
from pbhinfer.base.records import ModelRecord
from pbhinfer.cosmology.physics import Physics, thermal_history
from pbhinfer.cosmology.physics_fields import ABOUT, BEYOND_THE_PAPER, COLLAPSE_LIMITS
from pbhinfer.models.open_ends import SoundMasses, end_warnings, sound_masses
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Parameter, Range
from pbhinfer.spectra.families.probing import REFERENCE
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import (
    AMPLITUDE_RANGE,
    HugePowerError,
    Spectrum,
    as_spectrum,
    outside_the_horizon,
)
from pbhinfer.spectra.tabulated import DECADES_PER_SHARE, LARGEST_ROW_ERROR, rows_too_far_apart
from pbhinfer.windows.record import window_hash
from pbhinfer.windows.window import Window

# What a method may take beside the parameters of a spectrum.
OWN_PARAMETERS = {
    "xi": Parameter("xi", r"\Xi", limits=(1e-3, 1e3), box=(0.25, 0.5)),
    **{
        name: Parameter(name, about.symbol, limits=about.limits, linear_scale=about.linear_scale)
        for name, about in ABOUT.items()
        if about.limits and about.linear_scale
    },
    **{name: Parameter(name, ABOUT[name].symbol, limits=ends) for name, ends in COLLAPSE_LIMITS.items()},
}


T = TypeVar("T")


class Solution(NamedTuple):
    """A method's answer for one spectrum, in the units that k_* sets."""

    ln_total: float
    distribution: Masses
    past_turnover: bool = False
    warnings: tuple[Caution, ...] = ()
    open_ends: tuple[float, ...] = ()  # those of the shape that f_tot depends on


def nothing_forms(reason: str) -> Solution:
    return Solution(-np.inf, NoMasses(), False, (Caution(f"No PBHs form: {reason}", brief="no PBHs form"),))


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """An exact method.

    Attributes:
        physics: The adjustable physics.
        resolution: Refines every grid by this factor, from 1 to 8.
        family: The spectra whose parameters `predict` takes: anything that `emulate` accepts.
    """

    method: ClassVar[str]
    costly: ClassVar[bool] = True
    piece: ClassVar[int] = 16
    beyond_the_paper: ClassVar[bool] = False  # whether it has the QCD crossover and non-Gaussianity
    title: ClassVar[str] = "the solver"
    physics: Physics = field(default_factory=Physics)
    resolution: float = 1.0
    family: Family = field(default=LOG_NORMAL, repr=False, compare=False)

    def __post_init__(self) -> None:
        settle(self, family=as_family(self.family))
        if not isinstance(self.physics, Physics):
            raise InputError(f"physics must be a Physics(...), but it is {self.physics!r}.")
        if not self.beyond_the_paper:
            self._refuse_physics(*BEYOND_THE_PAPER)
        if not 1 <= positive("resolution", self.resolution) <= 8:
            raise InputError(f"resolution must be from 1 to 8, but it is {self.resolution:g}.")

    @abstractmethod
    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        """Solve one spectrum. The mass function is right down to `floor`."""

    @abstractmethod
    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        """ln f_tot for `Solution.ln_total` = 0."""

    def changed(self, **own: float) -> Self:
        """The same method with other values of its own parameters."""
        if unused := own.keys() - COLLAPSE_LIMITS.keys():
            raise InputError(f"The method {self.method} has no {min(unused)}. Leave it out, or use peaks.")
        return replace(self, physics=replace(self.physics, **own)) if own else self  # type: ignore[arg-type]

    @property
    def own(self) -> dict[str, Parameter]:
        """The parameters that go to the method, and not to the spectrum."""
        return {name: p for name, p in OWN_PARAMETERS.items() if name not in self.family.parameters}

    @property
    def ranges(self) -> dict[str, Range]:
        """The (low, high) of each parameter that `predict` takes, by name."""
        return {name: parameter.limits for name, parameter in (self.family.parameters | self.own).items()}

    def for_family(self, family: Family) -> Self:
        """The same method for the spectra of another family."""
        return replace(self, family=family)

    def exact(self) -> None:
        """Return None, since it is exact itself."""
        return None

    def screening(self) -> Self:
        """Itself, since it has no rougher answer for a point that is surely excluded."""
        return self

    def smoothing(self) -> Window | None:
        """Return its `Window`, or None if the method has none."""
        return vars(self).get("window")

    def _refuse_physics(self, *unused: str) -> None:
        for name in unused:
            if getattr(self.physics, name) != getattr(Physics(), name):
                raise InputError(f"The method {self.method} does not use {name}. Leave it at its default.")

    def solve(self, spectrum: Spectrum | Function) -> Abundance:
        """Return the `Abundance` of the PBHs that a spectrum, or a function P(k) of k in 1/Mpc, forms.

        Example:
            >>> result = pbh.PeaksTheory().solve(pbh.LogNormal(0.0228, delta=0.4, k_star=1.56e13))
            >>> print(f"{result.f_tot:.1f} at {result.peak_mass * pbh.SOLAR_MASS_G:.0e} g")
            0.9 at 1e+20 g
        """
        result = self.solve_all([self], [as_spectrum(spectrum)], ())
        warn(*result.warnings)
        warn(*advise(result, self.physics if self.beyond_the_paper else None))
        return result

    def predict(self, **parameters: ArrayLike | None) -> Abundance:
        """Solve a batch of spectra of the solver's family, given its parameters by name.

        The default family is `LogNormal`. `xi`, `f_nl`, `g_nl`, `log_map`, `compaction_threshold` and
        `mass_coefficient` are optional. The arguments broadcast.
        """
        shape, flat, own = self._flat(parameters)
        rows = list(self.family.each(flat)) if flat else [{}]
        changed = cache(self.changed)
        solvers = [changed(**{name: flat[name][i].item() for name in own}) for i in range(len(rows))]
        result = self.solve_all(solvers, [self.family.for_solver(row) for row in rows], shape)
        result.warnings = merged([*result.warnings, *self.family.cautions(flat)])
        warn(*result.warnings)
        return result

    def _flat(
        self, parameters: Mapping[str, ArrayLike | None]
    ) -> tuple[tuple[int, ...], dict[str, FloatArray], list[str]]:
        """The batch's shape, each parameter as a flat array, and the names of the method's own."""
        own, values = self._split(parameters)
        arrays = broadcast(**values, **own) if values or own else np.zeros(0)
        return arrays.shape[1:], dict(zip([*values, *own], map(np.ravel, arrays), strict=True)), list(own)

    def _split(self, parameters: Mapping[str, T | None]) -> tuple[dict[str, T | float], dict[str, T | float]]:
        """The method's own parameters, and the spectrum's."""
        given = {name: value for name, value in parameters.items() if value is not None}
        self.family.refuse_ambiguous(given)
        return {name: given[name] for name in self.own if name in given}, self.family.complete(
            given, self.own
        )

    def amplitude_for(
        self, spectrum: Spectrum | Function | None = None, f_tot: float = 1.0, **parameters: float
    ) -> float:
        """Return the least amplitude that gives `f_tot`.

        The shape and k_* are those of `spectrum`, or are given as the other `parameters` of the solver's
        family.
        """
        if spectrum is None:
            return self._amplitude_parameter(f_tot, parameters)
        if parameters:
            raise InputError("Give either a spectrum, or the parameters of one.")
        spectrum = as_spectrum(spectrum)
        amplitude = self._least_amplitude(spectrum, f_tot)
        warn(*self.solve_all([self], [spectrum.with_amplitude(amplitude)], ()).warnings)
        return amplitude

    def _amplitude_parameter(self, f_tot: float, parameters: Mapping[str, float]) -> float:
        """A secant search in ln amplitude, whose first step is exact if the amplitude only rescales P."""
        check_inverse(self.family, parameters)
        own, values = self._split({**parameters, "amplitude": REFERENCE["amplitude"]})
        solver = self.changed(**own)
        x = float(np.log(values["amplitude"]))
        last = None
        for _ in range(30):
            spectrum = self.family.for_solver({**values, "amplitude": float(np.exp(x))})
            short = float(np.log(solver._least_amplitude(spectrum, f_tot) / spectrum.amplitude))
            if abs(short) < 1e-6:
                warn(*solver.solve_all([solver], [spectrum], ()).warnings)
                return float(np.exp(x + short))
            slope = 1.0 if last is None else (last[1] - short) / (x - last[0])
            if slope <= 0:
                break
            last = (x, short)
            x = x + float(np.clip(short / slope, -10, 10))
        raise InputError(
            f"No amplitude of the spectrum {self.family.name} was found to give f_tot = {f_tot:g}. P must be "
            "able to reach the height that is needed, and must rise with the amplitude."
        )

    def _least_amplitude(self, spectrum: Spectrum, f_tot: float) -> float:
        from scipy.optimize import brentq, minimize_scalar

        wanted = np.log(positive("f_tot", f_tot))
        offset = float(self._ln_unit(np.asarray(spectrum.k_star))) - wanted

        def excess(ln_amplitude: float) -> float:
            return self._solution(spectrum.with_amplitude(float(np.exp(ln_amplitude)))).ln_total + offset

        high = np.log(0.02)
        step = np.log(2)
        start = self._solution(spectrum.with_amplitude(0.02))
        if start.ln_total == -np.inf:
            raise InputError(f"No amplitude gives f_tot = {f_tot:g}. {start.warnings[0]}")
        while excess(high) > 0 or excess(high - step) > excess(high):
            high -= step
            if high < np.log(AMPLITUDE_RANGE[0]):
                raise InputError(f"f_tot exceeds {f_tot:g} at every amplitude. Check the window and k_star.")
        while excess(high + step) < 0:
            high += step
            if excess(high) < excess(high - step) or high > np.log(AMPLITUDE_RANGE[1]) - step:
                top = minimize_scalar(lambda a: -excess(a), bounds=(high - 2 * step, high), method="bounded")
                if top.fun > 0:
                    raise InputError(
                        f"No amplitude gives f_tot = {f_tot:g}. The most is log10 f_tot = "
                        f"{(wanted - top.fun) / LN10:.3g}, at an amplitude of {np.exp(top.x):.3g}."
                    )
                high = top.x - step
                break
        return float(np.exp(brentq(excess, high - step, high + step, xtol=1e-11)))

    def solve_all(
        self,
        solvers: Sequence["Solver"],
        spectra: Sequence[Spectrum],
        shape: tuple[int, ...],
        floor: float = FLOOR,
    ) -> Abundance:
        """Solve each spectrum with its own solver, and return one batch of the given shape.

        Args:
            floor: The f(M) down to which each mass function is followed.
        """
        pairs = list(zip(solvers, spectra, strict=True))
        groups: dict[tuple[Solver, Shape], list[int]] = {}
        for index, (solver, spectrum) in enumerate(pairs):
            if not AMPLITUDE_RANGE[0] <= spectrum.amplitude <= AMPLITUDE_RANGE[1]:
                low, high = AMPLITUDE_RANGE
                kind = HugePowerError if spectrum.amplitude > high else InputError
                raise kind(f"amplitude = {spectrum.amplitude:g} is outside {low:g} to {high:g}.")
            groups.setdefault((solver, spectrum.shape), []).append(index)
        found: dict[int, Solution] = {}
        for (solver, _), members in groups.items():  # shape by shape, so that each table is built once
            # If k_star only rescales, spectra that differ in nothing else share a solution.
            place = float if thermal_history(solver.physics) else reach_of
            keys = [(spectra[i].amplitude, place(spectra[i].k_star)) for i in members]
            distinct = dict(zip(keys, members, strict=True))
            solved = {key: solver._solution(spectra[i], floor) for key, i in distinct.items()}
            found |= {index: solved[key] for key, index in zip(keys, members, strict=True)}
        solutions = [found[index] for index in range(len(pairs))]
        ln_total = np.array([solution.ln_total for solution in solutions])
        k_star = np.array([spectrum.k_star for spectrum in spectra])
        sound = [solver._sound_masses(s, found[i].open_ends) for i, (solver, s) in enumerate(pairs)]
        result = Abundance(
            (ln_total + self._ln_unit(k_star)).reshape(shape),
            self.physics.horizon_mass(k_star),
            Stack([solution.distribution for solution in solutions]),
            partial(np.array, [solution.past_turnover for solution in solutions], dtype=bool),
            partial(_grid_error, pairs, ln_total),
            merged(one.about(np.array([row])) for row, own in enumerate(solutions) for one in own.warnings),
        )
        if any(masses != SoundMasses() for masses in sound):
            result._sound_masses = np.array(sound)
            result.warnings += end_warnings(result._sound_masses, np.ravel(result.mean_ln_mass))
        result.warnings += outside_the_horizon(k_star) + coarse_tables(spectra)
        return result

    def _sound_masses(self, spectrum: Spectrum, felt: tuple[float, ...] = ()) -> SoundMasses:
        def ln_f_tot(other: Spectrum) -> float:
            return self._solution(other).ln_total + float(self._ln_unit(np.asarray(other.k_star)))

        return sound_masses(spectrum, self.physics, ln_f_tot, felt)

    def _refined(self) -> Self:
        """Twice the resolution, or half of it where twice would pass the maximum."""
        return replace(self, resolution=self.resolution * (2 if self.resolution <= 4 else 0.5))

    def settings(self) -> ModelRecord:
        """Everything that decides this solver's numbers, as plain data."""
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        if window := values.get("window"):
            values |= {"window": window.name, "window_sha256": window_hash(window)}
        return cast(ModelRecord, {"method": self.method, **values, "physics": self.physics.settings()})


def reach_of(k_star: float) -> float:
    """A wavenumber a little above k_star. Spectra with the same one need their tails equally far."""
    return math.exp(4 * math.ceil(math.log(k_star) / 4))


def check_inverse(family: Family, parameters: Mapping[str, ArrayLike | None]) -> None:
    """Refuse to look for an amplitude that is given, or that the family does not have."""
    if "amplitude" not in family.parameters:
        raise InputError(f"The spectrum {family.name} has no parameter called amplitude to solve for.")
    if "amplitude" in parameters:
        raise InputError("The amplitude is what is solved for, so leave it out.")


def coarse_tables(curves: Sequence[object]) -> tuple[Caution, ...]:
    """Return one caution about all the spectra that are tables with their rows too far apart."""
    errors = np.array([getattr(curve, "_row_error", 0.0) for curve in curves])
    worst = rows_too_far_apart(errors.max(initial=0))
    return worst and worst[0].where(DECADES_PER_SHARE * errors > LARGEST_ROW_ERROR)


def _grid_error(pairs: Sequence[tuple[Solver, Spectrum]], ln_total: FloatArray) -> FloatArray:
    """Return the error in log10 f_tot from the solver's grids, and from the spacing of a table's rows."""
    fine = np.array([solver._refined()._solution(s).ln_total for solver, s in pairs])
    error = np.abs(np.subtract(fine, ln_total, out=np.zeros_like(fine), where=fine != ln_total))
    for row, (solver, spectrum) in enumerate(pairs):
        if spectrum._row_error > 1e-5 and np.isfinite(ln_total[row]):
            raised = spectrum.with_amplitude(spectrum.amplitude * (1 + spectrum._row_error))
            error[row] += abs(solver._solution(raised).ln_total - ln_total[row])
    return error / LN10
