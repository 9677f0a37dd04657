"""A tuned family in terms of its peak's height and wavenumber, as `exclude` needs it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import BoolArray, FloatArray, Real
from pbhinfer.base.priors import check_range
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import FamilyRecord
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.parameter import AMPLITUDE, K_STAR, SCALINGS, Range
from pbhinfer.spectra.families.search import Search
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.interpolant import Interpolant, Interpolated
from pbhinfer.tabulation.ridge import FORMING, Ridge

NODES = 25  # of the table that finds the parameters of a peak: for each of its two axes


class AlongRidge(Family):
    """`amplitude` is the largest P, and `k_star` is the mean of k in the logarithm, weighted by P^4.

    The tuned parameter sets the first, and the one parameter that has no value sets the second.

    Args:
        within: The priors' ranges of those two, if they are narrower than the tables.
    """

    learnable = False

    def __init__(
        self,
        tables: Family,
        ridge: Ridge,
        interpolant: Interpolant,
        values: Values,
        within: Mapping[str, Range],
    ) -> None:
        fixed = {name: value for name, value in values.items() if name in tables.parameters}
        if ridge.name in fixed:
            raise InputError(
                f"exclude finds the largest peak by changing {ridge.name}, so give that no value."
            )
        free = [name for name in ridge.names if name != ridge.name and name not in fixed]
        if len(free) != 1:
            raise InputError(
                f"exclude moves the peak of {tables.name} by one parameter, and sets its height by "
                f"{ridge.name}. Leave exactly one other parameter without a value. Now those are: "
                f"{', '.join(free) or 'none'}."
            )
        own = [replace(AMPLITUDE, limits=(ridge.lowest, ridge.highest)), K_STAR]
        shown = {name: value for name, value in fixed.items() if name not in SCALINGS}  # the user's may clash
        super().__init__(tables.name, [*own, *(tables.parameters[name] for name in shown)], shown)
        self._fixed = fixed
        self._within = within
        for name, value in fixed.items():
            check_range(name, value, tables.parameters[name].limits, tables.title)
        self._tables = tables
        self._ridge = ridge
        self._interpolant = interpolant
        self._moving = ridge.names.index(free[0])
        self.title = tables.title
        self.interpolates = tables.interpolates
        self.search = Search(needed=True)
        self._ln_heights = np.linspace(np.log(ridge.lowest), np.log(ridge.highest), NODES)
        self._kept: dict[tuple[float, float], tuple[FloatArray, float]] = {}  # of the latest batch
        self._survey()

    def _at(self, unit: FloatArray, height: Real) -> FloatArray:
        """Return points by level, given the moving parameter's place in its range and the mean height."""
        ridge = self._ridge
        points = ridge.axis.box.at(np.tile(unit[:, None], len(ridge.names)))
        for index, name in enumerate(ridge.names):
            if name in self._fixed:
                points[:, index] = self._fixed[name]
        return ridge.axis.with_column(
            points, np.nan_to_num(ridge.level_for(points, height), nan=ridge.levels[1])
        )

    def _survey(self) -> None:
        """Find the peak's place, and its largest P over its mean height, as (height, moving parameter)."""
        self._places, self._sharpness = np.empty((2, NODES, NODES))
        for row, height in enumerate(np.exp(self._ln_heights)):
            for column, point in enumerate(self._at(np.linspace(0, 1, NODES), height)):
                curve = self._interpolant.curve(point, height)
                weights = np.exp(4 * (curve.ln_power - curve.ln_power.max())) * np.gradient(curve.ln_k)
                self._places[row, column] = np.average(curve.ln_k, weights=weights)
                self._sharpness[row, column] = curve.ln_power.max() - np.log(height)
        forming = self._places[np.abs(self._ln_heights - np.log(FORMING)).argmin()]
        steps = np.diff(forming) * np.sign(forming[-1] - forming[0])
        if steps.min() <= 0 or np.ptp(forming) < 0.01:
            raise InputError(
                f"The peak of {self.name} does not move steadily with {self._ridge.names[self._moving]}, so "
                "k_star does not tell its value. Give that a value, and leave another parameter without one."
            )

    def _located(self, amplitude: FloatArray, k_star: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Return the points by level, their mean heights, and whether the moving parameter reaches k_star."""
        from scipy.interpolate import CubicSpline

        ln_height = np.log(amplitude)
        unit = np.empty(ln_height.size)
        grid = np.linspace(0, 1, NODES)
        both = CubicSpline(self._ln_heights, np.stack([self._places, self._sharpness], axis=1))
        for _ in range(3):  # the mean height lies a little below the largest P
            for row, (places, sharpness) in enumerate(both(ln_height.clip(*self._ln_heights[[0, -1]]))):
                order = np.argsort(places)
                unit[row] = np.interp(np.log(k_star[row]), places[order], grid[order])
                ln_height[row] = np.log(amplitude[row]) - np.interp(unit[row], grid, sharpness)
        return self._at(unit, np.exp(ln_height)), np.exp(ln_height), (unit > 0) & (unit < 1)

    def each(self, parameters: Mapping[str, FloatArray]) -> Iterator[dict[str, float]]:
        points, heights, _ = self._located(parameters["amplitude"], parameters["k_star"])
        keys = zip(parameters["amplitude"].tolist(), parameters["k_star"].tolist(), strict=True)
        self._kept = dict(zip(keys, zip(points, heights, strict=True), strict=True))
        return super().each(parameters)

    def _point(self, values: Values) -> tuple[FloatArray, float]:
        if found := self._kept.get((values["amplitude"], values["k_star"])):
            return found
        points, heights, _ = self._located(np.array([values["amplitude"]]), np.array([values["k_star"]]))
        return points[0], heights[0]

    def curve(self, values: Values) -> Interpolated:
        return self._interpolant.curve(*self._point(values))

    def spectrum(self, values: Values) -> Tabulated:
        return self.curve(values).tabulated()

    def outputs(self, parameters: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        outputs = self._interpolant.outputs
        return outputs(*self._located(parameters["amplitude"], parameters["k_star"])[:2]) if outputs else {}

    def own_values(self, parameters: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        ridge = self._ridge
        points, _, is_reached = self._located(parameters["amplitude"], parameters["k_star"])
        share = ridge.share_at(points, points[:, ridge.axis.index])
        points = ridge.axis.with_column(points, ridge.axis.value(share))
        inside = is_reached & (share >= 0) & (share <= 1)
        for name, values in zip(ridge.names, points.T, strict=True):
            low, high = self._within.get(name, (-np.inf, np.inf))
            inside &= (values >= low) & (values <= high)
        inside[inside] = self._tables.defined(dict(zip(ridge.names, points[inside].T, strict=True)))
        return {
            ridge.names[i]: np.where(inside, points[:, i], np.nan) for i in (ridge.axis.index, self._moving)
        }

    def original(
        self, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
    ) -> Family:
        own = self.own_values(parameters)
        fixed = {name: np.full(parameters["amplitude"].size, value) for name, value in self._fixed.items()}
        return _Renamed(self, self._tables.original(own | fixed, executor, progress), parameters, own | fixed)

    def cautions(self, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
        return tuple(caution for caution in self._tables.cautions({}) if caution.option != "priors")

    def settings(self) -> str | FamilyRecord:
        return self._tables.settings()


class _Renamed(Family):
    """Some spectra of the user's own function, under the amplitude and k_star that led to each."""

    def __init__(
        self, view: Family, original: Family, given: Mapping[str, FloatArray], own: Mapping[str, FloatArray]
    ) -> None:
        super().__init__(view.name, view.parameters.values(), view.defaults)
        self._original = original
        keys = zip(given["amplitude"].tolist(), given["k_star"].tolist(), strict=True)
        self._own = dict(zip(keys, original.each(own), strict=True))

    def spectrum(self, values: Values) -> Spectrum:
        return self._original.spectrum(self._own[values["amplitude"], values["k_star"]])

    def outputs_at(self, values: Values) -> dict[str, float]:
        return self._original.outputs_at(self._own[values["amplitude"], values["k_star"]])

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        rows = [self._own[values["amplitude"], values["k_star"]] for values in self.each(parameters)]
        return self._original.defined({name: np.array([row[name] for row in rows]) for name in rows[0]})
