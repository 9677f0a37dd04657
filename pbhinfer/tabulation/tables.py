"""`Tables`: a family that interpolates P between spectra at known parameters."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, finite, warn
from pbhinfer.base.numerics import BoolArray, FloatArray, array_hash, in_full
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import FamilyRecord, Settings
from pbhinfer.io import netcdf
from pbhinfer.io.text import FilePath, read_bytes
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.functions import spelled
from pbhinfer.spectra.families.parameter import Range, users_parameter
from pbhinfer.spectra.families.search import Search
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.along_ridge import AlongRidge
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.folder import folder_dataset
from pbhinfer.tabulation.interpolant import Interpolant, Interpolated
from pbhinfer.tabulation.ridge import NEAR, Ridge, TunedAxis, Zoned, height_of
from pbhinfer.tabulation.table_cautions import (
    of_accuracy,
    of_failures,
    of_gaps,
    of_low_peaks,
    of_ridge,
    of_spacing,
)

MOST_LOCATED = 4096  # points whose levels are kept
Original = Callable[[Mapping[str, FloatArray], Executor | None, Progress], Family]


class Tables(Family):
    """A family of spectra that is interpolated, by a Gaussian process, between tables of k and P.

    Get one from `read` or `tabulate`, and give it to a solver as its `family`, or to `sample` as its
    `spectrum`. Call it with the parameters for one `Tabulated` spectrum. It never extrapolates.

    Attributes:
        ranges: The (low, high) of each parameter.
        accuracy: The errors when each table in turn is left out. `median_error`, `p95_error` and `max_error`
            are in log10 f_tot, with the spectrum rescaled to about f_tot = 0.01. `p95_tail_error` is the
            largest error in log10 of the smoothed P, wherever that is above about 1e-7. On a grid, each
            inner line is left out as a whole, and a table's close neighbours go with it. `k_spacing_error` is
            what the spacing of the wavenumbers may add in log10 f_tot. With `tune`, the errors in log10 f_tot
            include that of the ridge's place, which is `p95_ridge_error` in ln of the height. For peaks too
            low to form PBHs, it is `p95_low_ridge_error`.
        failed: The parameters at which the function gave no spectrum, each with the `reason`.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data
        self._record = json.loads(data.attrs["settings"])
        record = self._record
        self._names = [str(name) for name in record["parameters"]]
        box, scales, points, failed = (
            data[name].values for name in ("box", "even_scale", "point", "failed_point")
        )
        self._domain = domain = Domain(box, scales, points, failed, record["scattered"])
        self._interpolant = Interpolant(data)
        self._ridge = None
        self._located: dict[bytes, tuple[FloatArray, float]] = {}
        if shares := Zoned.stored(data, "ridge"):
            axis = TunedAxis(domain, self._names.index(record["tune"]), record["rises"])
            self.tuning = self._ridge = Ridge(axis, self._names, shares, *record["heights"])
            self._domain = self._ridge.domain_of(points, failed)
        self.ranges: dict[str, Range] = {
            name: (low, high) for name, (low, high) in zip(self._names, domain.ends.T.tolist(), strict=True)
        }
        parameters = [
            replace(
                users_parameter(name),
                limits=ends,
                prior={"log_uniform" if scale < ends[0] else "uniform": ends},
            )
            for (name, ends), scale in zip(self.ranges.items(), domain.scales, strict=True)
        ]
        parameters += [replace(users_parameter(name), limits=(v, v)) for name, v in record["fixed"].items()]
        super().__init__(record["name"], parameters, record["fixed"])
        self.accuracy: dict[str, float] = record["accuracy"]
        self.failed: list[Settings] = [
            dict(zip(self._names, point, strict=True)) | {"reason": reason}
            for point, reason in zip(domain.failed.tolist(), record["reasons"], strict=True)
        ]
        self.search = Search(needed=True)
        self.notes = (*record["notes"], self._accuracy_note())
        self._original: Original | None = None
        self.title = f"the tables of {self.name}"
        self.learnable = False  # that would interpolate twice

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        k_unit: str | float | None = None,
        quantity: str | None = None,
        outputs: list[str] | None = None,
    ) -> "Tables":
        """Read a list of tables, or a file that `save` wrote. The options are those of `Tabulated.read`.

        The list has a column `file`, with paths relative to itself, and a column for each parameter. The
        points may be a grid, or scattered.

        Args:
            outputs: The columns of the list that hold results, such as r, and no parameters.
        """
        reading = {"column": column, "x_column": x_column, "k_unit": k_unit, "quantity": quantity}
        if Path(path).suffix.lower() == ".nc" or read_bytes(path).startswith(b"\x89HDF"):
            if given := [
                name for name, value in (reading | {"outputs": outputs}).items() if value is not None
            ]:
                raise InputError(
                    f"{path} is a saved family and holds no text to read, so leave out {given[0]}."
                )
            with netcdf.reading(path, "family") as groups:
                family = cls(groups["/"])
        else:
            family = cls(
                folder_dataset(path, reading, outputs.split() if isinstance(outputs, str) else outputs or [])
            )
        warn(*family.cautions({}))
        return family

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write netCDF, which `read` opens without the tables or the function."""
        netcdf.write(path, "family", {"/": self._data}, overwrite)

    def __call__(self, /, **parameters: float) -> Tabulated:
        return self.spectrum(self.complete({name: finite(name, value) for name, value in parameters.items()}))

    def spectrum(self, values: Values) -> Tabulated:
        """The spectrum, given a dictionary with a value for each parameter."""
        return self.curve(values).tabulated()

    def _points(self, parameters: Mapping[str, ArrayLike]) -> FloatArray:
        columns = np.broadcast_arrays(*(parameters[name] for name in self._names))
        return np.column_stack(columns).astype(float)

    def _in_tables(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return points as the tables have them, and their heights if the ridge gives those.

        That takes a search, which is far quicker for a batch. So the answers are kept for `curve`.
        """
        if not self._ridge:
            return points, np.full(len(points), np.nan)
        found = [self._located.get(point.tobytes()) for point in points]
        known = [one for one in found if one is not None]
        if known and len(known) == len(points):
            return np.array([point for point, _ in known]), np.array([height for _, height in known])
        by_level, heights = self._ridge.located(points)
        if len(points) <= MOST_LOCATED:
            self._located = {point.tobytes(): (by_level[i], heights[i]) for i, point in enumerate(points)}
        return by_level, heights

    def each(self, parameters: Mapping[str, FloatArray]) -> Iterator[dict[str, float]]:
        size = len(next(iter(parameters.values())))
        for rows in np.array_split(np.arange(size), 1 + size // MOST_LOCATED):
            some = {name: values[rows] for name, values in parameters.items()}
            if self._ridge and rows.size:
                self._in_tables(self._points(some))
            yield from super().each(some)

    def curve(self, values: Values) -> Interpolated:
        values = self.complete(values)
        point = self._points(values)
        self._refuse_extrapolation(values, point)
        point, (height,) = self._in_tables(point)
        if self._ridge and np.isnan(height):
            raise InputError(
                f"There is no spectrum at {spelled(values)}, which is past the ridge of {self.name}: the "
                f"peak would be higher than {self._ridge.highest:.2g}, or the function fails."
            )
        if self._domain.fails(point)[0]:
            nearest = self._domain.distances(point, self._domain.failed).argmin()
            reason = self._failures()[nearest]["reason"]
            raise InputError(f"There is no spectrum at {spelled(values)}, since nearby: {reason}")
        return self._interpolant.curve(point[0], height if self._ridge else None)

    def _failures(self) -> list[Settings]:
        """Return those of `failed` that leave a hole in the tables. Past a ridge, failure is expected."""
        if not (self._ridge and self.failed):
            return self.failed
        return list(compress(self.failed, np.isfinite(self._ridge.level(self._data["failed_point"].values))))

    def _refuse_extrapolation(self, values: Values, point: FloatArray) -> None:
        for name, parameter in self.parameters.items():
            low, high = parameter.limits
            if not low - 1e-12 * abs(low) <= values[name] <= high + 1e-12 * abs(high):
                raise InputError(
                    f"{name} = {in_full(values[name])} is outside the tables of {self.name}, which cover "
                    f"{in_full(low)} to {in_full(high)}. They are never extrapolated, so add tables there."
                )
        if self._domain.is_beyond(point)[0]:
            raise InputError(
                f"The tables of {self.name} do not reach the corner at {spelled(values)}. They are never "
                "extrapolated, so add tables there."
            )

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        points = self._points(parameters)
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        if self._ridge and rows.size:
            points[rows] = self._in_tables(points[rows])[0]
            rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        defined = np.zeros(len(points), dtype=bool)
        if rows.size:
            defined[rows] = ~(self._domain.is_beyond(points[rows]) | self._domain.fails(points[rows]))
        if not self._ridge and defined.any():
            defined[defined] = ~self._interpolant.is_huge(points[defined])
        return defined

    def output_names(self, values: Values) -> list[str]:
        return self._record.get("own_outputs", [])

    def outputs(self, parameters: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        if not (outputs := self._interpolant.outputs):
            return {}
        points = self._points(parameters)
        if not (ridge := self._ridge):
            return outputs.everywhere(points)
        level = ridge.level(points)
        return outputs(ridge.axis.with_column(points, level), height_of(ridge.axis.share(points), level))

    def outputs_at(self, values: Values) -> dict[str, float]:
        point = {name: np.array([value]) for name, value in values.items()}
        return {name: column.item() for name, column in self.outputs(point).items()}

    def output_errors(self, parameters: Mapping[str, FloatArray]) -> dict[str, float]:
        if not (outputs := self._interpolant.outputs):
            return {}
        points = self._points(parameters)
        ridge = self._ridge
        on_ridge = ridge and np.all(height_of(ridge.axis.share(points), ridge.level(points)) >= NEAR[1])
        errors = (outputs.near if on_ridge else outputs).left_out()
        return {name: float(np.quantile(np.abs(miss), 0.95)) for name, miss in errors.items()}

    def excludable(self, values: Values, within: Mapping[str, Range] | None = None) -> Family:
        if self._ridge:
            return AlongRidge(
                self, self._ridge, self._interpolant, self.defaults | dict(values), within or {}
            )
        return super().excludable(values)

    def original(
        self, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
    ) -> Family:
        return self._original(parameters, executor, progress) if self._original else self

    def _accuracy_note(self) -> str:
        return (
            f"left out in turn, 95% of its {len(self._domain.points)} tables are within "
            f"{self.accuracy['p95_error']:.2g} in log10 f_tot, and their tails within "
            f"{self.accuracy['p95_tail_error']:.2g} in log10 P"
        )

    def cautions(self, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
        notes = of_accuracy(self.name, self.accuracy, self._accuracy_note(), self._record.get("steep"))
        notes += of_spacing(self.name, self.accuracy, self._domain)
        if not self._ridge:
            notes += of_gaps(self.name, self._names, self._domain)
        else:
            notes += of_ridge(self.name, self._ridge.name, self._record["leaving"])
        if self._ridge and values.keys() >= set(self._names):
            _, heights = self._in_tables(self._points(values))
            notes += of_low_peaks(self.name, heights, self._ridge.lowest, self.accuracy)
        if failures := self._failures():
            notes.append(of_failures(self.name, failures, len(self._domain.points)))
        return tuple(notes)

    def settings(self) -> FamilyRecord:
        """What a posterior records about it, as a dictionary."""
        digest = array_hash(
            *(
                self._data[name].values
                for name in ("point", "failed_point", "weight", "basis", "output_value")
                if name in self._data
            )
        )
        found: FamilyRecord = {
            "type": "tables",
            "name": self.name,
            "tabulated": not self._domain.scattered,
            "tables": len(self._domain.points),
            "failed": len(self.failed),
            "accuracy": self.accuracy,
            "sha256": digest,
        }
        return found | {"tune": self._ridge.name} if self._ridge else found

    def __getstate__(self) -> dict[str, object]:
        """A worker needs neither the function nor a second copy of the arrays."""
        return vars(self) | {"_original": None, "interpolates": False, "_located": {}}

    def __repr__(self) -> str:
        box = ", ".join(
            f"{name} {in_full(low)} to {in_full(high)}" for name, (low, high) in self.ranges.items()
        )
        return f"<Tables of {self.name}: {box}; {self._accuracy_note()}>"
