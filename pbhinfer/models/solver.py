"""What every exact method shares: scaling with k_*, batches, the inverse problem and the error estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import MassDistribution, NoMasses, Stack
from pbhinfer.abundance.result import Abundance, physical_warnings
from pbhinfer.base.errors import InputError, positive, warn
from pbhinfer.base.numerics import LN10, FloatArray
from pbhinfer.cosmology.physics import Physics
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.spectra.shapes import Shape
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import as_spectrum
from pbhinfer.windows.record import window_hash

AMPLITUDE_RANGE = (1e-30, 1e4)


class Solution(NamedTuple):
    """A method's answer for one shape and amplitude, before k_* gives it units."""

    ln_total: float
    distribution: MassDistribution
    past_turnover: bool = False
    warnings: tuple[str, ...] = ()


def nothing_forms(reason: str) -> Solution:
    return Solution(-np.inf, NoMasses(), False, (f"No PBHs form: {reason}",))


def broadcast(**parameters: ArrayLike) -> FloatArray:
    """A copy of the parameters, as (parameter, *their common shape)."""
    try:
        arrays = [np.asarray(value, dtype=float) for value in parameters.values()]
        result = np.empty((len(arrays), *np.broadcast(*arrays).shape))
        for index, array in enumerate(arrays):
            result[index] = array
        return result
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{', '.join(parameters)} must be numbers that broadcast together: {error}"
        ) from None


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """An exact method.

    Attributes:
        physics: The adjustable physics.
        resolution: Refines every grid by this factor, from 1 to 8.
    """

    method: ClassVar[str]
    physics: Physics = field(default_factory=Physics)
    resolution: float = 1.0

    def __post_init__(self) -> None:
        if not 1 <= positive("resolution", self.resolution) <= 8:
            raise InputError(f"resolution must be from 1 to 8, but it is {self.resolution:g}.")

    @abstractmethod
    def _integrate(self, shape: Shape, amplitude: float) -> Solution: ...

    @abstractmethod
    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        """ln f_tot for `Solution.ln_total` = 0."""

    def _with_xi(self, xi: float) -> Self:
        raise InputError(f"The method {self.method} has no filter, so it takes no xi.")

    def _refuse_physics(self, *unused: str) -> None:
        for name in unused:
            if getattr(self.physics, name) != getattr(Physics(), name):
                raise InputError(f"The method {self.method} does not use {name}. Leave it at its default.")

    def solve(self, spectrum: Spectrum | Callable[[Any], Any]) -> Abundance:
        """The PBHs that a spectrum, or a function P(k), forms."""
        result = self._solve_all([self], [as_spectrum(spectrum)], ())
        result.warnings += physical_warnings(result)
        warn(result.warnings)
        return result

    def predict(
        self, *, amplitude: ArrayLike, delta: ArrayLike, k_star: ArrayLike, xi: ArrayLike | None = None
    ) -> Abundance:
        """Solve a batch of log-normal spectra. The arguments broadcast, as an emulator's do."""
        arrays = broadcast(amplitude=amplitude, delta=delta, k_star=k_star, xi=1.0 if xi is None else xi)
        rows = arrays.reshape(4, -1).T.tolist()
        solvers = [self if xi is None else self._with_xi(row[3]) for row in rows]
        result = self._solve_all(solvers, [LogNormal(*row[:3]) for row in rows], arrays.shape[1:])
        warn(result.warnings)
        return result

    def amplitude_for(self, spectrum: Spectrum | Callable[[Any], Any], f_tot: float = 1.0) -> float:
        """The least amplitude at which the shape and k_* of `spectrum` give `f_tot`."""
        spectrum = as_spectrum(spectrum)
        amplitude = self._least_amplitude(spectrum, f_tot)
        warn(self._integrate(spectrum.shape, amplitude).warnings)
        return amplitude

    def _least_amplitude(self, spectrum: Spectrum, f_tot: float) -> float:
        from scipy.optimize import brentq, minimize_scalar

        shape, wanted = spectrum.shape, np.log(positive("f_tot", f_tot))
        offset = float(self._ln_unit(np.asarray(spectrum.k_star))) - wanted

        def excess(ln_amplitude: float) -> float:
            return self._integrate(shape, float(np.exp(ln_amplitude))).ln_total + offset

        high, step = np.log(0.02), np.log(2)
        start = self._integrate(shape, 0.02)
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

    def _solve_all(
        self, solvers: Sequence["Solver"], spectra: Sequence[Spectrum], shape: tuple[int, ...]
    ) -> Abundance:
        pairs = list(zip(solvers, spectra, strict=True))
        groups: dict[tuple[Solver, Shape], list[int]] = {}
        for index, (solver, spectrum) in enumerate(pairs):
            if not AMPLITUDE_RANGE[0] <= spectrum.amplitude <= AMPLITUDE_RANGE[1]:
                low, high = AMPLITUDE_RANGE
                raise InputError(f"amplitude = {spectrum.amplitude:g} is outside {low:g} to {high:g}.")
            groups.setdefault((solver, spectrum.shape), []).append(index)
        found: dict[int, Solution] = {}
        for (solver, unit), members in groups.items():  # shape by shape, so that each table is built once
            amplitudes = dict.fromkeys(spectra[index].amplitude for index in members)
            solved = {amplitude: solver._integrate(unit, amplitude) for amplitude in amplitudes}
            found |= {index: solved[spectra[index].amplitude] for index in members}
        solutions = [found[index] for index in range(len(pairs))]
        ln_total = np.array([solution.ln_total for solution in solutions])
        k_star = np.array([spectrum.k_star for spectrum in spectra])
        return Abundance(
            (ln_total + self._ln_unit(k_star)).reshape(shape),
            self.physics.horizon_mass(k_star),
            Stack([solution.distribution for solution in solutions]),
            partial(np.array, [solution.past_turnover for solution in solutions], dtype=bool),
            partial(_grid_error, pairs, ln_total),
            tuple(dict.fromkeys(text for solution in solutions for text in solution.warnings)),
        )

    def _refined(self) -> Self:
        """Twice the resolution, or half of it where twice would pass the maximum."""
        return replace(self, resolution=self.resolution * (2 if self.resolution <= 4 else 0.5))

    def settings(self) -> dict[str, Any]:
        """Everything that decides this solver's numbers, as plain data."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if window := values.get("window"):
            values |= {"window": window.name, "window_sha256": window_hash(window)}
        return {"method": self.method, **values, "physics": asdict(self.physics)}


def _grid_error(pairs: Sequence[tuple[Solver, Spectrum]], ln_total: FloatArray) -> FloatArray:
    fine = np.array([solver._refined()._integrate(s.shape, s.amplitude).ln_total for solver, s in pairs])
    return np.abs(np.subtract(fine, ln_total, out=np.zeros_like(fine), where=fine != ln_total)) / LN10
