"""`Tables`: a family that interpolates P between spectra at known parameters."""

import json
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, finite, warn
from pbhinfer.base.numerics import BoolArray, FloatArray, array_hash, in_full
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import FamilyRecord, Settings
from pbhinfer.emulator.process import Kernel
from pbhinfer.io import netcdf
from pbhinfer.io.text import FilePath, read_bytes
from pbhinfer.spectra.families.family import Family, Values
from pbhinfer.spectra.families.functions import spelled
from pbhinfer.spectra.families.parameter import Range, users_parameter
from pbhinfer.spectra.families.search import Search
from pbhinfer.spectra.tabulated import DECADES_PER_SHARE, Tabulated, row_error
from pbhinfer.tabulation.alignment import restored
from pbhinfer.tabulation.domain import Domain, even_scales
from pbhinfer.tabulation.fitting import Fit, Fitter
from pbhinfer.tabulation.folder import read_folder
from pbhinfer.tabulation.kriging import TrendedProcess, grid_lines

LARGEST_ERROR, LARGEST_TAIL_ERROR = 0.05, 0.1  # in log10 at 95%, above which every result warns
LARGEST_SPACING_ERROR = 0.02
OVERSHOOT = 0.5  # in ln P: the most by which a shape may exceed those of all the tables around it
Original = Callable[[Mapping[str, FloatArray], Executor | None, Progress], Family]


@dataclass(frozen=True)
class _Interpolated:
    ln_k: FloatArray
    ln_power: FloatArray
    ends: tuple[float, float]
    centres = rows = np.zeros(0)

    def __call__(self, k: ArrayLike) -> FloatArray:
        k = np.asarray(k, dtype=float)
        inside = (k >= self.ends[0]) & (k <= self.ends[1])
        return np.exp(np.interp(np.log(k), self.ln_k, self.ln_power)) * inside

    def ln_pivot(self, highest: float) -> float:
        return highest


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
            what the spacing of the wavenumbers may add in log10 f_tot.
        failed: The parameters at which the function gave no spectrum, each with the `reason`.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data
        self._record = json.loads(data.attrs["settings"])
        record = self._record
        self._names = [str(name) for name in self._record["parameters"]]
        box, scales, points, failed = (
            data[name].values for name in ("box", "even_scale", "point", "failed_point")
        )
        self._domain = domain = Domain(box, scales, points, failed, record["scattered"])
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
        kernels = zip(
            data["linear_scale"].values, data["length"].values, record["nugget"], record["order"], strict=True
        )
        self._processes = [TrendedProcess(Kernel(*kernel), domain.points) for kernel in kernels]
        self._coefficients = [process.coefficients(data["weight"].values) for process in self._processes]
        self._knots, self._basis, self._roughness = (
            data[name].values for name in ("knot", "basis", "roughness")
        )
        self._highest = np.max(data["weight"].values @ self._basis, axis=0)
        self._original: Original | None = None
        self.title = f"the tables of {self.name}"
        self.learnable = False  # that would interpolate twice

    @classmethod
    def _of(cls, fit: Fit, domain: Domain, record: Settings, spacing_error: float) -> "Tables":
        """Return the family of a fit.

        Args:
            record: Its name, parameters, fixed values, notes, reasons for failures, and ends in ln k.
            spacing_error: What the spacing of k may add to log10 f_tot.
        """
        weight, basis = fit.table.compressed()
        variables = {
            "box": (("end", "parameter"), domain.ends),
            "even_scale": ("parameter", domain.scales),
            "point": (("table", "parameter"), domain.points),
            "failed_point": (("failure", "parameter"), domain.failed),
            "linear_scale": (("process", "parameter"), [kernel.linear_scales for kernel in fit.kernels]),
            "length": (("process", "parameter"), [kernel.lengths for kernel in fit.kernels]),
            "roughness": ("value", fit.roughness),
            "knot": ("node", fit.table.knots),
            "weight": (("table", "term"), weight),
            "basis": (("term", "value"), basis),
        }
        record = record | {
            "scattered": domain.scattered,
            "accuracy": fit.accuracy() | {"k_spacing_error": spacing_error},
        }
        record |= {name: [getattr(kernel, name) for kernel in fit.kernels] for name in ("nugget", "order")}
        with_units = {name: (*variable, {"units": "1"}) for name, variable in variables.items()}
        return cls(xr.Dataset(with_units, attrs={"settings": netcdf.to_json(record)}))

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        k_unit: str | float | None = None,
        quantity: str | None = None,
    ) -> "Tables":
        """Read a list of tables, or a file that `save` wrote. The options are those of `Tabulated.read`.

        The list has a column `file`, with paths relative to itself, and a column for each parameter. The
        points may be a grid, or scattered.
        """
        reading = {"column": column, "x_column": x_column, "k_unit": k_unit, "quantity": quantity}
        if Path(path).suffix.lower() == ".nc" or read_bytes(path).startswith(b"\x89HDF"):
            if given := [name for name, value in reading.items() if value is not None]:
                raise InputError(
                    f"{path} is a saved family and holds no text to read, so leave out {given[0]}."
                )
            with netcdf.reading(path, "family") as groups:
                family = cls(groups["/"])
        else:
            folder = read_folder(path, reading)
            points = folder.points
            box = np.array([points.min(axis=0), points.max(axis=0)])
            domain = Domain(box, even_scales(points), points, points[:0], scattered=True)
            record: Settings = {
                "name": Path(path).name,
                "parameters": folder.names,
                "fixed": {},
                "reasons": [],
            }
            record |= {"notes": folder.notes, "ends": folder.ends, "ends_move": folder.move}
            errors = [row_error(np.log(rows.k), rows.power) for rows in folder.spectra]
            error = DECADES_PER_SHARE * float(np.quantile(errors, 0.95))
            family = cls._of(Fitter().fit(domain, folder.spectra, folder.move), domain, record, error)
        warn(*family.cautions({}))
        return family

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write netCDF, which `read` opens without the tables or the function."""
        netcdf.write(path, "family", {"/": self._data}, overwrite)

    def __call__(self, /, **parameters: float) -> Tabulated:
        return self.spectrum(self.complete({name: finite(name, value) for name, value in parameters.items()}))

    def spectrum(self, values: Values) -> Tabulated:
        """The spectrum, given a dictionary with a value for each parameter."""
        curve = self.curve(values)
        low, high = np.log(curve.ends)
        inner = curve.ln_k[(curve.ln_k > low + 1e-6) & (curve.ln_k < high - 1e-6)]
        k = np.concatenate([curve.ends[:1], np.exp(inner), curve.ends[1:]])
        return Tabulated._as_it_stands(k, curve(k))

    def curve(self, values: Values) -> _Interpolated:
        values = self.complete(values)
        point = np.array([[values[name] for name in self._names]])
        self._refuse_extrapolation(values, point)
        pairs = zip(self._processes, self._coefficients, strict=True)
        smooth, rough = (
            np.vstack([process.features(point) @ weights for process, weights in pairs]) @ self._basis
        )
        row = smooth + self._roughness * (rough - smooth)
        if self._domain.scattered:  # in a wide gap, a kink that moves through a tail can raise a false bump
            row[2:] = np.minimum(row[2:], self._highest[2:] + OVERSHOOT)
        low, high = np.exp(np.add(self._record["ends"], row[0] if self._record["ends_move"] else 0.0))
        return _Interpolated(*restored(self._knots, row), (low, high))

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
        if self._domain.fails(point)[0]:
            nearest = self.failed[self._domain.distances(point, self._domain.failed).argmin()]
            raise InputError(f"There is no spectrum at {spelled(values)}, since nearby: {nearest['reason']}")

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        points = np.column_stack([parameters[name] for name in self._names])
        return ~(self._domain.is_beyond(points) | self._domain.fails(points))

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
        notes = []
        if self.accuracy["p95_error"] > LARGEST_ERROR or self.accuracy["p95_tail_error"] > LARGEST_TAIL_ERROR:
            fact = f"The spectra of {self.name} are interpolated only roughly: {self._accuracy_note()}."
            notes.append(Caution(fact, "Add tables, or narrow the ranges.", brief="rough interpolation"))
        for name, column in zip(self._names, self._domain.points.T, strict=True):
            if len(grid_lines(column)) == 2:
                fact = (
                    f"The tables of {self.name} have only two values of {name}, so the error between those "
                    "is unknown, and is not in the stated one."
                )
                notes.append(Caution(fact, "Add a third.", brief=f"only two values of {name}"))
        if self._domain.scattered and (gap := self._domain.widest_gap()):
            name, low, high = self._names[gap[0]], *map(in_full, gap[1:])
            fact = (
                f"The tables of {self.name} leave a gap in {name}, from {low} to {high}, that is far wider "
                "than the others. No table shows the error there, so it may exceed the stated one."
            )
            notes.append(Caution(fact, "Add tables in the gap.", brief=f"a gap in {name}"))
        elif self._domain.scattered and (middle := self._domain.hollow()) is not None:
            place = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(self._names, middle, strict=True)
            )
            fact = (
                f"The tables of {self.name} leave a wide hole around {place}. No table shows the error "
                "there, so it may exceed the stated one."
            )
            notes.append(Caution(fact, "Add tables in the hole.", brief="a hole between the tables"))
        if (error := self.accuracy.get("k_spacing_error", 0)) > LARGEST_SPACING_ERROR:
            fact = (
                f"The spectrum {self.name} changes too much from one k to the next, which costs about "
                f"{error:.2g} in log10 f_tot."
            )
            advice = "Give `tabulate` a `k` that is finer about the peak."
            if self._domain.scattered:
                advice = "Compute P at more k about the peak."
            notes.append(Caution(fact, advice, brief="rows too far apart", option="k"))
        if self.failed:
            fact = (
                f"The spectrum {self.name} gave no result at {len(self.failed)} of "
                f"{len(self.failed) + len(self._domain.points)} points, and all that is nearest to those is "
                "outside the prior."
            )
            notes.append(
                Caution(fact, f"The first: {self.failed[0]['reason']}", brief="the spectrum fails in part")
            )
        return tuple(notes)

    def settings(self) -> FamilyRecord:
        """What a posterior records about it, as a dictionary."""
        digest = array_hash(
            *(self._data[name].values for name in ("point", "failed_point", "weight", "basis"))
        )
        return {
            "type": "tables",
            "name": self.name,
            "tabulated": not self._domain.scattered,
            "tables": len(self._domain.points),
            "failed": len(self.failed),
            "accuracy": self.accuracy,
            "sha256": digest,
        }

    def __getstate__(self) -> dict[str, object]:
        """A worker needs neither the function nor a second copy of the arrays."""
        return vars(self) | {"_original": None, "interpolates": False}

    def __repr__(self) -> str:
        box = ", ".join(
            f"{name} {in_full(low)} to {in_full(high)}" for name, (low, high) in self.ranges.items()
        )
        return f"<Tables of {self.name}: {box}; {self._accuracy_note()}>"
