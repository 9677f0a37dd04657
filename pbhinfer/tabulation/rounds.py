"""Calling a function in rounds, each where the fit to the earlier calls is worst."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.progress import Progress, duration, say
from pbhinfer.base.records import Settings
from pbhinfer.spectra.families.family import Values
from pbhinfer.tabulation.alignment import Rows
from pbhinfer.tabulation.calls import Calls
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.fitting import Fit, Fitter
from pbhinfer.tabulation.interpolant import dataset_of, fitted_ends, shared_outputs
from pbhinfer.tabulation.ridge import BAND, HIGHEST, Ridge, TunedAxis, Zoned
from pbhinfer.tabulation.ridge_search import call_on_ridge, candidates, find_ridge
from pbhinfer.tabulation.scalars import Scalars
from pbhinfer.tabulation.table_cautions import tune_advice

TAIL_ERROR = 0.04  # the goal, in log10 P
RIDGE_ERROR = 0.001  # the goal, in ln height. It is about 0.02 in log10 f_tot.
LOWEST = 1e-5  # a ridge has no tables of a lower peak
QUOTAS = (0.22, 0.7, 0.08)  # of its calls: below the heights at which PBHs form, among those, and above
GROWTH = 0.4  # of the number of calls, in each later round
CANDIDATES = 2000
STEEP = 100.0  # a box may be fine-tuned if its heights span this factor, or if its function fails


class _Table(NamedTuple):
    """A call that has worked. `coarser` has only every other k."""

    point: FloatArray
    rows: Rows
    coarser: Rows
    height: float
    outputs: dict[str, float]


class _Fitted(NamedTuple):
    """A fit to the calls so far.

    Attributes:
        domain: That of the tables, by level if there is a ridge.
    """

    fit: Fit
    domain: Domain
    tables: list[_Table]
    ridge: Ridge | None
    accuracy: dict[str, float]


class Rounds:
    """The calls of one function over one box, and the fits to them.

    Args:
        values: Gives the function's arguments at some points.
    """

    def __init__(
        self,
        calls: Calls,
        values: Callable[[FloatArray], list[Values]],
        box: Domain,
        names: list[str],
        pool: Executor,
        progress: Progress,
        most: int,
    ) -> None:
        self._most = most
        self._calls = calls
        self._values = values
        self._box = box
        self._names = names
        self._pool = pool
        self._progress = progress
        self._fitter = Fitter()
        self._stage = "Looking for the ridge"
        self._tables: list[_Table] = []
        self._failed: list[FloatArray] = []
        self._reasons: list[str] = []
        self._heights: dict[bytes, float] = {}  # of every call, and inf for one that has failed

    def _heights_at(self, points: FloatArray) -> FloatArray:
        """Call the function wherever that has not been done yet, and return the heights.

        They are NaN once the most calls have been made.
        """
        new = list(
            {point.tobytes(): point for point in points if point.tobytes() not in self._heights}.values()
        )
        new = new[: self._most - len(self._heights)]
        k = self._calls.caller.k
        outcomes = self._calls.run(self._values(np.array(new)), self._pool, self._progress, self._stage)
        for point, outcome in zip(new, outcomes, strict=True):
            if isinstance(outcome, str):
                self._failed.append(point)
                self._reasons.append(outcome)
                self._heights[point.tobytes()] = np.inf
                continue
            rows = Rows.of_function(k, outcome.power)
            other = slice(outcome.power.argmax() % 2, None, 2)
            height = self._heights[point.tobytes()] = float(np.exp(rows.centre_and_height()[1]))
            coarser = Rows.of_function(k[other], outcome.power[other])
            self._tables.append(_Table(point, rows, coarser, height, outcome.outputs))
        return np.array([self._heights.get(point.tobytes(), np.nan) for point in points])

    def run(self, first: FloatArray, tune: str | None, goal: float, record: Settings) -> xr.Dataset:
        """Return what the family's file holds, once the goals are met or the most calls are made."""
        most = self._most
        axis = None
        if tune:
            axis = find_ridge(self._box, self._names.index(tune), tune, self._heights_at)
        else:
            self._stage = "Calling the function, round 1"
            self._heights_at(first)
        for number in range(1, most):
            made = len(self._heights)
            count = min(int(GROWTH * made) + 2, most - made)
            self._progress("Fitting", 0, None)
            if fitted := self._fitted(axis):
                say(self._progress, self._statement(number, goal, fitted.accuracy))
                has_edge = len(fitted.domain.failed) > 0  # which needs points too
                if count <= 0 or (_is_met(fitted.accuracy, goal) and not (has_edge and made < most // 2)):
                    break
            elif count <= 0 or not self._tables:
                raise self._too_few(tune)
            self._stage = f"Calling the function, round {number + 1}"
            self._call_more(
                fitted, axis, goal, count, np.random.default_rng([made, number] if axis else made)
            )
        if not fitted:
            raise self._too_few(tune)
        return self._dataset(fitted, record)

    def _domain(self, tables: Sequence[_Table]) -> Domain:
        size = len(self._names)
        points = np.reshape([table.point for table in tables], (-1, size))
        return replace(self._box, points=points, failed=np.reshape(self._failed, (-1, size)))

    def _near_ridge(self) -> list[_Table]:
        return [table for table in self._tables if table.height < 3 * HIGHEST]

    def _lowest(self) -> float:
        """Return the height above which a ridge has tables. A low peak may have moved out of the range of
        k."""
        low = [table for table in self._tables if table.height < BAND[0] / 2]
        cut = [table.height for table in low if table.rows.power[[0, -1]].max() > table.rows.power.max() / 3]
        return max([LOWEST, *cut])

    def _fitted(self, axis: TunedAxis | None) -> _Fitted | None:
        """Return the fit to the calls so far, or None if too few of them have worked."""
        lowest = self._lowest()
        tables = [table for table in self._near_ridge() if table.height > lowest] if axis else self._tables
        domain = self._domain(tables)
        if len(tables) < 2 * len(self._names) + 2 or not np.all(np.ptp(domain.points, axis=0) > 0):
            return None
        spectra = [table.rows for table in tables]
        if not axis:
            fit = self._fitter.fit(domain, spectra)
            return _Fitted(fit, domain, tables, None, fit.accuracy())
        heights = np.array([table.height for table in self._near_ridge()])
        ridge = Ridge.fit(axis, self._names, self._domain(self._near_ridge()).points, heights, lowest)
        is_table = heights > lowest
        domain = ridge.domain_of(ridge.points[is_table], domain.failed)
        errors = ridge.height_errors()[is_table]
        fit = self._fitter.fit(domain, spectra, errors)
        accuracy = fit.accuracy() | {"p95_ridge_error": float(np.quantile(np.abs(errors[fit.counts]), 0.95))}
        low = np.abs(ridge.height_errors()[heights < BAND[0]])
        accuracy["p95_low_ridge_error"] = float(np.quantile(low, 0.95)) if low.size else 0.0
        return _Fitted(fit, domain, tables, ridge, accuracy)

    def _call_more(
        self,
        fitted: _Fitted | None,
        axis: TunedAxis | None,
        goal: float,
        count: int,
        random: np.random.Generator,
    ) -> None:
        unit = np.clip(random.uniform(-0.08, 1.08, (CANDIDATES, len(self._names))), 0, 1)
        errors = None
        if fitted:
            fit = fitted.fit
            errors = np.maximum(
                fit.errors[0] * np.where(fit.counts, 1, 0.1) / goal, fit.errors[1] / TAIL_ERROR
            )
        if not (fitted and (ridge := fitted.ridge)):
            domain = self._domain(self._tables)
            self._heights_at(_most_needed(domain, errors, count, domain.at(unit)))
            return
        points, heights = candidates(ridge, unit, random)
        zones = np.searchsorted(BAND, heights)
        quotas = np.array(QUOTAS) * np.isin(range(3), zones)
        counts = np.diff(np.round(count * np.cumsum(quotas) / quotas.sum()), prepend=0).astype(int)
        every = replace(ridge.axis.around(ridge.points), failed=fitted.domain.failed)
        chosen = [
            _most_needed(fitted.domain, errors, counts[1], points[zones == 1]),
            *(_most_needed(every, None, counts[zone], points[zones == zone]) for zone in (0, 2)),
        ]
        call_on_ridge(ridge, np.vstack(chosen), self._heights_at)

    def _steep(self) -> str | None:
        """Return the parameter that the height follows most closely, if the box may be fine-tuned."""
        from scipy.stats import rankdata

        heights = np.array(list(self._heights.values()))
        if not (self._failed or heights.max() > STEEP * heights.min()) or heights.min() == heights.max():
            return None
        points = self._box.unit(np.array([np.frombuffer(point) for point in self._heights]))
        slopes = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), rankdata(heights))[0]
        return self._names[np.abs(slopes[:-1]).argmax()]

    def _too_few(self, tune: str | None) -> InputError:
        self._calls.forget()
        name = self._calls.caller.family.name
        if tune and len(self._tables) > len(self._failed):
            heights = [table.height for table in self._tables]
            return InputError(
                f"The ridge of {name} is not in the box: its peaks have heights from {min(heights):.2g} to "
                f"{max(heights):.2g}, and too few lie between {self._lowest():.1g} and {HIGHEST:g}. Move "
                f"the range of {tune}."
            )
        steep = None if tune or not self._tables else self._steep()
        return InputError(
            f"The spectrum {name} works at only {len(self._tables)} of {len(self._heights)} points, which is "
            f"too few to interpolate. {' '.join(self._reasons[:1])}",
            tune_advice(steep) if steep else "",
        )

    def _statement(self, number: int, goal: float, accuracy: Mapping[str, float]) -> str:
        seconds = duration(float(np.median(self._calls.seconds)))
        text = (
            f"Tabulating, round {number}: {len(self._heights)} calls of at most {self._most}, each of about "
            f"{seconds}. The error in log10 f_tot is {shape_error(accuracy):.2g} at 95%, and the goal is "
            f"{goal:g}; in the tails, {accuracy['p95_tail_error']:.2g} and {TAIL_ERROR:g}"
        )
        if "p95_ridge_error" in accuracy:
            text += f"; in ln of the ridge's height, {accuracy['p95_ridge_error']:.2g} and {RIDGE_ERROR:g}"
        return f"{text}."

    def _dataset(self, fitted: _Fitted, record: Settings) -> xr.Dataset:
        fit, domain, tables, ridge, accuracy = fitted
        spacing = self._fitter.spacing_error([table.coarser for table in tables], fit.counts)
        ends, own_ends = fitted_ends(domain, [table.rows for table in tables])
        record = (
            record | ends | {"name": self._calls.caller.family.name, "reasons": self._reasons, "notes": []}
        )
        record |= {
            "accuracy": accuracy | {"k_spacing_error": spacing},
            "own_outputs": list(tables[0].outputs),
        }
        scalars = {"end": own_ends}
        if ridge:  # outputs are also wanted below the lowest table
            every = self._near_ridge()
            record |= {
                "tune": ridge.name,
                "rises": ridge.axis.rises,
                "heights": [ridge.lowest, ridge.highest],
            }
            record["leaving"] = ridge.leaving()
            scalars |= ridge.shares.to_store("ridge")
            if outputs := shared_outputs([table.rows for table in every], [table.outputs for table in every]):
                heights = np.array([table.height for table in every])
                scalars |= Zoned.fit(ridge.axis, ridge.points, heights, outputs).to_store("output")
        else:
            record["steep"] = self._steep()
            if outputs := shared_outputs(
                [table.rows for table in tables], [table.outputs for table in tables]
            ):
                scalars["output"] = Scalars.fit(domain, outputs)
        return dataset_of(fit, replace(self._domain(tables), points=domain.points), record, scalars)


def shape_error(accuracy: Mapping[str, float]) -> float:
    """Return the error in log10 f_tot without that of a ridge's place, which has a goal of its own."""
    return accuracy.get("p95_shape_error", accuracy["p95_error"])


def _is_met(accuracy: Mapping[str, float], goal: float) -> bool:
    is_placed = accuracy.get("p95_ridge_error", 0) <= RIDGE_ERROR
    return is_placed and shape_error(accuracy) <= goal and accuracy["p95_tail_error"] <= TAIL_ERROR


def _most_needed(domain: Domain, errors: FloatArray | None, count: int, candidates: FloatArray) -> FloatArray:
    """Choose points where errors are largest and gaps widest, and along the edge of where calls fail."""
    if not count:
        return candidates[:0]
    need = np.ones(len(candidates))
    unit = domain.unit(candidates)
    to_tables = domain.distances(candidates, domain.points)
    gap = to_tables.min(axis=1)
    if errors is not None:
        weights = (to_tables + gap[:, None] + 1e-9) ** -6
        need = np.sqrt(weights @ np.minimum(errors, 20 * np.median(errors)) / weights.sum(axis=1))
    if domain.failed.size:
        to_failed = domain.distances(candidates, domain.failed).min(axis=1)
        on_edge = np.abs(to_failed - gap) < 0.3 * (to_failed + gap) / 2
        need = np.where(
            on_edge, 1.5 * np.maximum(need, np.median(need)), np.where(to_failed < gap, 0.2, 1) * need
        )
        gap = np.minimum(gap, to_failed)
    chosen = []
    for _ in range(count):
        best = int((need * gap).argmax())
        chosen.append(best)
        gap = np.minimum(gap, np.linalg.norm(unit - unit[best], axis=1))
    return candidates[chosen]
