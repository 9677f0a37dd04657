"""`FastPeaks`: whole batches on fixed lattices, with the exact solver behind it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.distribution import FLOOR, Joined, MassDistribution
from pbhinfer.abundance.result import Abundance
from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray
from pbhinfer.cosmology.local_maps import Logarithmic, Polynomial
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.models.peaks import diagnostics
from pbhinfer.models.peaks.fast.handover import beyond_the_lattice, is_surely_excluded
from pbhinfer.models.peaks.fast.kernels import kernels_for
from pbhinfer.models.peaks.fast.masses import lattice_masses
from pbhinfer.models.peaks.fast.scales import choose_scales
from pbhinfer.models.peaks.fast.widths import Batch
from pbhinfer.models.peaks.mapped import sinc_thresholds
from pbhinfer.models.peaks.single_scale import MASS_COEFFICIENT
from pbhinfer.models.peaks.theory import MAPPED_REACH, TURNOVER_V2, PeaksTheory
from pbhinfer.models.solver import Solution, Solver, coarse_tables
from pbhinfer.spectra.families.family import Curve
from pbhinfer.spectra.lattice import Lattice, on_lattice
from pbhinfer.spectra.spectrum import AMPLITUDE_RANGE, Spectrum, outside_the_horizon

CHUNK = 96  # spectra at a time
Values = Mapping[str, FloatArray]


class _Solved(NamedTuple):
    """One chunk on the lattice."""

    ln_f_tot: FloatArray
    ln_pivot: FloatArray
    masses: MassDistribution
    unresolved: BoolArray
    hides: BoolArray
    warnings: list[Caution]


class FastPeaks(PeaksTheory):
    """The theory of `PeaksTheory`, with the same arguments, for whole batches of any spectra.

    A new shape takes about a millisecond in a batch, with no training and any number of parameters. It is
    within about 0.01 in log10 f_tot. What its lattices do not resolve goes to `PeaksTheory`: a peak narrower
    than about 0.03 e-folds, an amplitude near the maximum of f_tot, or modes that a weak window lets through.

    Example:
        >>> fast = pbh.FastPeaks(family=lambda k, a, b: 0.02 / ((k / 1e13) ** -a + (k / 1e13) ** b))
        >>> fast.predict(a=4, b=[1, 2, 3]).log10_f_tot.shape
        (3,)
    """

    method: ClassVar[str] = "peaks-fast"
    title: ClassVar[str] = "the fast solver"
    piece: ClassVar[int] = 2 * CHUNK
    _screens: ClassVar[bool] = False

    @classmethod
    def like(cls, solver: PeaksTheory) -> Self:
        """Return the fast solver with the settings of an exact one."""
        return cls(
            solver.window,
            solver.xi,
            physics=solver.physics,
            resolution=solver.resolution,
            family=solver.family,
        )

    def exact(self) -> PeaksTheory:  # type: ignore[override]
        """The `PeaksTheory` with the same settings."""
        return PeaksTheory(
            self.window, self.xi, physics=self.physics, resolution=self.resolution, family=self.family
        )

    def screening(self) -> "FastPeaks":
        return _Screening.like(self)

    def predict(self, **parameters: ArrayLike | None) -> Abundance:
        """Solve a batch of spectra of its family, as `PeaksTheory.predict` does."""
        shape, flat, own = self._flat(parameters)
        rows = list(self.family.each(flat)) if flat else [{}]
        family = self.family
        result = self._solve_batch(
            lambda row: family.curve(rows[row]),
            lambda row: family.for_solver(rows[row]),
            {name: flat[name] for name in own},
            family.search.chosen({name: flat[name] for name in family.parameters if name in flat}, len(rows)),
            shape,
        )
        result.warnings = merged([*result.warnings, *family.cautions(flat)])
        warn(*result.warnings)
        return result

    def share_handed_over(self, parameters: Mapping[str, ArrayLike | None]) -> float:
        """Return the share of some points that a likelihood would send to the exact solver."""
        _, flat, own = self._flat(parameters)
        curves = [*map(self.family.curve, self.family.each(flat))]
        probed = np.zeros(len(curves), dtype=bool)
        return float(
            self.screening()._on_lattice(curves, {n: flat[n] for n in own}, probed).unresolved.mean()
        )

    def solve_all(
        self,
        solvers: Sequence[Solver],
        spectra: Sequence[Spectrum],
        shape: tuple[int, ...],
        floor: float = FLOOR,
    ) -> Abundance:
        assert floor == FLOOR
        assert all(solver == self for solver in solvers)
        probed = np.array([spectrum.sampled and not spectrum.rows.size for spectrum in spectra], dtype=bool)
        return self._solve_batch(spectra.__getitem__, spectra.__getitem__, {}, probed, shape)

    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        found = self._on_lattice([spectrum], {}, np.array([spectrum.sampled and not spectrum.rows.size]))
        if found.unresolved[0]:
            return self.exact()._solution(spectrum, floor)
        ln_total = found.ln_f_tot[0] - self._ln_unit(np.asarray(spectrum.k_star))
        return Solution(float(ln_total), found.masses, warnings=tuple(found.warnings))

    def _solve_batch(
        self,
        curve: Callable[[int], Curve],
        spectrum: Callable[[int], Spectrum],
        own: Values,
        probed: BoolArray,
        shape: tuple[int, ...],
    ) -> Abundance:
        size = probed.size
        exact = self.exact()

        def exactly(rows: IntArray) -> Abundance:
            solvers = [exact.changed(**{name: v[row].item() for name, v in own.items()}) for row in rows]
            return exact.solve_all(solvers, [spectrum(row) for row in rows.tolist()], rows.shape)

        chunks = np.array_split(np.arange(size), max(math.ceil(size / CHUNK), 1))
        if not size:
            return exact.solve_all([], [], shape)

        def in_chunks(probed: BoolArray) -> list[_Solved]:
            curves = ([*map(curve, rows.tolist())] for rows in chunks)
            return [
                self._on_lattice(some, {name: values[rows] for name, values in own.items()}, probed[rows])
                for some, rows in zip(curves, chunks, strict=True)
            ]

        solved = in_chunks(probed)
        hides = np.concatenate([part.hides for part in solved])
        if np.any(hides & probed) and not probed.all():  # what one spectrum hides, its relatives may hide too
            solved = in_chunks(self.family.search.always(size))
        ln_f_tot, ln_pivot, unresolved = (
            np.concatenate([getattr(part, name) for part in solved])
            for name in ("ln_f_tot", "ln_pivot", "unresolved")
        )
        horizon_mass = self.physics.horizon_mass(np.exp(ln_pivot))
        past_turnover = np.zeros(size, dtype=bool)
        masses = Joined.of([part.masses for part in solved], [rows.size for rows in chunks])
        notes = [one.within(rows) for part, rows in zip(solved, chunks, strict=True) for one in part.warnings]
        sound = None
        if (rows := np.nonzero(unresolved)[0]).size:
            found = exactly(rows)
            ln_f_tot[rows] = found._ln_f_tot
            horizon_mass[rows] = found.horizon_mass
            past_turnover[rows] = found.past_turnover
            masses = masses.replaced(rows, found._distribution)
            notes += [caution.within(rows) for caution in found.warnings]
            if found._sound_masses is not None:
                sound = np.tile([0.0, np.inf], (size, 1))
                sound[rows] = found._sound_masses
        notes += outside_the_horizon(np.where(unresolved, np.inf, np.exp(ln_pivot)))
        error = _Lazily(partial(_error, exactly, ln_f_tot))
        result = Abundance(
            ln_f_tot.reshape(shape),
            horizon_mass,
            masses,
            past_turnover.copy,
            error,
            merged(notes),
        )
        result._sound_masses = sound
        return result

    def _on_lattice(self, curves: Sequence[Curve], own: Values, probed: BoolArray) -> _Solved:
        spectra = on_lattice(curves, probed)
        batch, extremes = self._batch(spectra, own)
        chosen = choose_scales(batch)
        ln_horizon = np.log(self.physics.horizon_mass(np.exp(spectra.ln_pivot)))
        masses = lattice_masses(chosen, self.physics.critical_exponent, ln_horizon)
        unresolved = chosen.unresolved | (chosen.least_v2 < TURNOVER_V2)
        unresolved |= beyond_the_lattice(batch, chosen, min(map(_harmless_level, extremes)))
        if self._screens:
            unresolved &= ~is_surely_excluded(chosen)
        unresolved |= spectra.too_fine
        if batch.criterion.local_map and batch.criterion.threshold:  # a map is solved for one threshold
            unresolved |= batch.threshold != batch.criterion.threshold
        unresolved |= spectra.height < AMPLITUDE_RANGE[0]  # so that the exact solver refuses it
        notes = self._doubts_about_maps(spectra, own, ~unresolved) if batch.criterion.local_map else []
        notes += coarse_tables(curves)
        return _Solved(masses.ln_f_tot, spectra.ln_pivot, masses, unresolved, spectra.hides, notes)

    def _doubts_about_maps(self, spectra: Lattice, own: Values, solved: BoolArray) -> list[Caution]:
        """Return cautions about the non-Gaussianity of the spectra that were solved on the lattice."""
        size = solved.size
        f_nl, g_nl, c = (own.get(name, np.full(size, getattr(self.physics, name))) for name in MAP_LIMITS)
        if self.physics.local_map:
            mapped = solved
            bubbles = np.full(size, diagnostics.traps_bubbles(self.physics.local_map))
        else:
            mapped = solved & ((f_nl != 0) | (g_nl != 0) | (c != 0))
            bubbles = 5 / 6 * c > diagnostics.BUBBLES + 1e-9
        broad = spectra.widths() > diagnostics.WIDEST_MAPPED
        return [*diagnostics.BROAD.where(mapped & broad), *diagnostics.TRAPPED.where(mapped & bubbles)]

    def _batch(self, spectra: Lattice, own: Values) -> tuple[Batch, list[PeaksTheory]]:
        """Return the batch, and the exact solvers at the ends of each of the method's own parameters."""
        rows = {int(pick(values)) for values in own.values() for pick in (np.argmin, np.argmax)} or {0}
        exact = self.exact()
        size = spectra.shift.size
        extremes = [exact.changed(**{name: v[row].item() for name, v in own.items()}) for row in sorted(rows)]
        criteria = [solver._checked_criterion() for solver in extremes]
        criterion = criteria[0]
        softest = min(criteria, key=lambda c: sinc_thresholds(c)[0])
        if maps := {
            name: own.get(name, getattr(self.physics, name)) for name in MAP_LIMITS if own.keys() & MAP_LIMITS
        }:
            if np.any(maps["log_map"]) and (np.any(maps["f_nl"]) or np.any(maps["g_nl"])):
                raise InputError("f_nl with g_nl, and log_map, are different maps. Give only one in a batch.")
            if np.any(maps["log_map"]):
                criterion = replace(
                    criterion, local_map=Logarithmic(maps["log_map"] + 1e-12 * (maps["log_map"] == 0))
                )
            elif any(map(np.any, maps.values())):
                criterion = replace(criterion, local_map=Polynomial(maps["f_nl"], maps["g_nl"]))
        xi = own.get("xi", np.full(size, self.xi))
        needed = (MAPPED_REACH if criterion.local_map else 1) / xi.min()
        kernels = kernels_for(self.window, 2 ** (math.ceil(8 * math.log2(needed)) / 8))
        nodes = kernels.nodes(spectra.power)
        threshold = own.get("compaction_threshold", np.full(size, self.physics.compaction_threshold))
        coefficient = own.get(
            "mass_coefficient", np.full(size, self.physics.mass_coefficient or MASS_COEFFICIENT)
        )
        collapse = threshold, coefficient, criterion, softest
        return Batch(spectra, kernels, nodes, xi, *collapse, self.physics, self.resolution), extremes


class _Screening(FastPeaks):
    """The fast solver of a likelihood. It does not hand over a spectrum that forms far too many PBHs."""

    _screens = True


def _error(exactly: Callable[[IntArray], Abundance], ln_f_tot: FloatArray) -> FloatArray:
    exact = exactly(np.arange(ln_f_tot.size))._ln_f_tot
    return np.abs(np.subtract(exact, ln_f_tot, out=np.zeros_like(exact), where=exact != ln_f_tot)) / LN10


class _Lazily:
    """A closure that the standard pickle can take."""

    def __init__(self, function: Callable[[], FloatArray]) -> None:
        self._function = function

    def __call__(self) -> FloatArray:
        return self._function()

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle

        return cloudpickle.loads, (cloudpickle.dumps(self._function),)


def _harmless_level(solver: PeaksTheory) -> float:
    """A P at which a spectrum may end, since a plateau there would form nothing. A map may lower it."""
    mu_th = sinc_thresholds(solver._checked_criterion())[0]
    return (
        5e-4
        * min(mu_th / 0.615, 1) ** 2
        * (solver.physics.crossover.least if solver.physics.crossover else 1) ** 2
    )
