"""The emulator that users call."""

import json
from collections.abc import Mapping
from copy import copy
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.abundance.advice import advise
from pbhinfer.abundance.blind_spots import Fallback
from pbhinfer.abundance.result import Abundance, Values
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, one_of, warn
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, array_hash, first_step
from pbhinfer.base.records import ModelRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.emulator import family_record
from pbhinfer.emulator.layout import NEGLIGIBLE
from pbhinfer.emulator.one_point import OnePoint
from pbhinfer.emulator.prediction import CHUNK, Prediction
from pbhinfer.emulator.ranges import is_point_within, within
from pbhinfer.emulator.shipping import SHIPPED, is_shipped, shipped_names
from pbhinfer.emulator.space import Space
from pbhinfer.emulator.surrogate import Surrogate
from pbhinfer.emulator.thermal_prediction import ThermalPrediction
from pbhinfer.emulator.upgrade import upgraded
from pbhinfer.io import netcdf
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.models.methods import METHODS
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.solver import check_inverse
from pbhinfer.spectra.families.family import Family, RecordedFamily
from pbhinfer.spectra.families.functions import spelled
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.spectrum import AMPLITUDE_RANGE, Spectrum, outside_the_horizon
from pbhinfer.windows.record import window_from
from pbhinfer.windows.window import BUILT_IN, Window

RATIO_ERROR = 3.0  # times the p95_error wanted of log10 f_tot is wanted of log10 of a ratio to a limit


class Emulator:
    """A Gaussian-process emulator of `PeaksTheory` for one family. Get one from `load`, `emulate` or `train`.

    Attributes:
        window: The name of its window.
        ranges: The (low, high) of each parameter. Anything outside is an error.
        accuracy: Its errors on exact solutions that it was not trained on.
    """

    costly = False
    piece = 2048

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data
        self._settings = json.loads(data.attrs["settings"])
        self._space = space = Space.from_record(self._settings["space"])
        physics = Physics(**self._settings["physics"])
        one_bump = isinstance(self._settings["family"], str)
        self._surrogate = surrogate = Surrogate(data, physics, space.k_reference, one_bump)
        self.family = family_record.recalled(self._settings["family"], space)
        self.window: str = self._settings["window"]
        self.accuracy: dict[str, float] = json.loads(data.attrs["accuracy"])
        self.physics = surrogate.physics
        own = [n for n in MAP_LIMITS if n not in self.family.parameters]
        own = [n for n in own if getattr(self.physics, n) or n in (*space.dimensions, *space.fixed)]
        self._own: dict[str, float] = {"xi": self._settings["xi"]} | {
            n: getattr(self.physics, n) for n in own
        }
        fixed = {name: (value, value) for name, value in (self._own | space.fixed).items()}
        self.ranges: dict[str, Range] = space.ranges | {
            n: r for n, r in fixed.items() if n not in space.ranges
        }
        if space.amplitude:
            low = surrogate.amplitudes[0]
            gain = self.physics.crossover.least**2 if self.physics.crossover else 1.0
            if (
                surrogate.ceiling - gain * np.exp(data["abundance"].values[:, 0].min()) / low
                < NEGLIGIBLE * LN10
            ):
                low = AMPLITUDE_RANGE[0]  # the asymptote may take over
            self.ranges["amplitude"] = (float(low), space.amplitude[1])
        self._warned = data["warned"].values > 0 if self._settings["cautions"] else None
        self._doubtful = self._warned is not None or "outdated" in self._settings

    @property
    def xi(self) -> float:
        """The Xi that is used when none is given."""
        return self._own["xi"]

    @xi.setter
    def xi(self, value: float) -> None:
        self._own = self._own | {"xi": value}
        vars(self).pop("solver", None)

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"the {self.window} emulator"

    @staticmethod
    def load(name: FilePath = "gaussian") -> "Emulator":
        """Open an emulator's file, or a shipped emulator by its name.

        "gaussian", "real-tophat" and "k-tophat" are those windows for log-normal spectra. With the Gaussian
        window, "gaussian-qcd" adds the QCD crossover, and "broken-power-law" is that family.
        """
        if is_shipped(name):
            return copy(_shipped(str(name).lower()))
        if not expanded(name).exists() and not Path(name).suffix:
            raise InputError(
                f"Unknown emulator {str(name)!r}. Name a file, or one of: {', '.join(shipped_names())}."
            )
        with netcdf.reading(name, "emulator") as groups:
            emulator = Emulator(upgraded(groups["/"]))
            warn(*(f"{name} {text}" for text in emulator.shortfalls()))
        return emulator

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write netCDF. It answers `predict` on its own, without a user's function or table."""
        netcdf.write(path, "emulator", {"/": self._data}, overwrite)

    def shortfalls(self) -> list[str]:
        """How it has missed the accuracy that was wanted."""
        if not self.accuracy["met"]:
            return [f"missed its recipe's accuracy: {describe_accuracy(self.accuracy)}."]
        if (error := self.accuracy.get("p95_log10_ratio_error") or 0) > self.ratio_error_wanted:
            return [f"missed the accuracy wanted of ratios to limits: 95% are within {error:.2g} in log10."]
        return []

    @property
    def ratio_error_wanted(self) -> float:
        """The error in log10 of a ratio to a limit that 95% of points should meet."""
        return RATIO_ERROR * self._settings["wanted"]["p95_error"]

    @cached_property
    def solver(self) -> PeaksTheory:
        """The exact solver that this emulates, rebuilt from the file. Its `predict` takes the same call."""
        settings = self._settings
        kind = METHODS[self._settings["method"]]
        assert issubclass(kind, PeaksTheory)
        window = window_from(self._data)
        physics = self._surrogate.physics
        solver = kind(window, self.xi, family=self.family, physics=physics, resolution=settings["resolution"])
        return solver.changed(**self._own)

    def is_plain(self) -> bool:
        """Whether it says nothing of the model but the name of a window."""
        usual = self.window in BUILT_IN and self.family.name == LOG_NORMAL.name
        return usual and self.solver == PeaksTheory(self.window)

    def exact(self) -> PeaksTheory | None:
        """Return its `solver`, or None if that needs a user's spectrum which is not at hand."""
        return None if isinstance(self.family, RecordedFamily) else self.solver

    def screening(self) -> "Emulator":
        """Itself, since the solver only takes over where a likelihood needs it."""
        return self

    def smoothing(self) -> Window:
        """Return its `Window`."""
        return self.solver.window

    def for_family(self, family: Family) -> "Emulator":
        """The same emulator with a family, which must be the one that it was trained on."""
        return self.with_family(family_record.recognised(self._settings["family"], self._space, family))

    def with_family(self, family: Family) -> "Emulator":
        """Return the emulator with the user's function or table, which the caller has checked."""
        other = copy(self)
        other.family = family
        vars(other).pop("solver", None)
        return other

    def changed(self, **own: float) -> "Emulator":
        """The same emulator with other defaults for the solver's own parameters."""
        other = self.with_family(self.family)
        other._own = self._own | {one_of("parameter", name, self._own): value for name, value in own.items()}
        other.physics = other.solver.physics if own.keys() & MAP_LIMITS else self.physics
        return other

    def settings(self) -> ModelRecord:
        """The solver's and the training's settings, and a hash of what was learned."""
        chosen = {"xi": self.xi, "physics": netcdf.plain(self.physics.settings())}
        return self._settings | chosen | {"emulator_sha256": array_hash(self._data["abundance"].values)}

    def predict(self, **parameters: ArrayLike | None) -> Abundance:
        """Return the `Abundance` of a batch of spectra, by the names in `ranges`. The arguments broadcast.

        Example:
            >>> pbh.Emulator.load().predict(amplitude=[0.02, 0.03], delta=0.4, k_star=1e13).f_tot > 1
            array([False,  True])
        """
        if self.family.arguments:
            self.family.refuse_ambiguous(name for name, value in parameters.items() if value is not None)
        point: dict[str, Any] = self._space.fixed | self._own | parameters
        shape: tuple[int, ...] = ()
        found: OnePoint | Prediction | None
        if found := self._one_point(point):
            values = point
            notes = self.family.cautions(point)
        else:
            shape, values = self._checked(parameters)
            found = self.prediction(values)
            notes = self._warnings(values)
        warn(*notes)
        solve = None if isinstance(self.family, RecordedFamily) else self._solve_exactly
        ln_f = found.ln_f.reshape(shape)
        fallback = Fallback(solve, values, found.unknown())
        return Abundance(ln_f, found.horizon_mass, found, found.past_turnover, found.error, notes, fallback)

    def _solve_exactly(self, **parameters: float) -> Abundance:
        own = {name: float(parameters.pop(name)) for name in self._own}
        return self.solver.changed(**own).predict(**parameters)

    def _one_point(self, point: Mapping[str, float]) -> OnePoint | None:
        """The quick prediction, if these are plain numbers in range to which no special case applies."""
        space = self._space
        surrogate = self._surrogate
        special = surrogate.by_scale or surrogate.displaced or surrogate.has_gaps or self._doubtful
        if special or not (space.amplitude and space.k_star and is_point_within(self.ranges, point)):
            return None
        amplitude = point["amplitude"]
        k_star = point["k_star"]
        if amplitude < surrogate.lowest or k_star <= 1:
            return None
        return OnePoint(surrogate, amplitude, [point[name] for name in space.dimensions], k_star)

    def prediction(self, values: Mapping[str, FloatArray]) -> Prediction:
        """Return the prediction for flat arrays, whose ranges are not checked."""
        space = self._space
        size = len(next(iter(values.values())))
        amplitude = values["amplitude"] if space.amplitude else np.ones(size)
        k_star = values["k_star"] if space.k_star else np.full(size, space.k_reference)
        kind = ThermalPrediction if self._surrogate.by_scale else Prediction
        return kind(self._surrogate, amplitude, self._shapes(values), k_star)

    def _shapes(self, values: Mapping[str, FloatArray]) -> FloatArray:
        columns = [values[name] for name in self._space.dimensions]
        return np.array(columns).T if columns else np.zeros((len(next(iter(values.values()))), 0))

    def solve(self, spectrum: Spectrum) -> Abundance:
        """`predict` for one spectrum of its family, with the physical warnings that an exact solver gives."""
        result = self.predict(**self._values_of(spectrum))
        warn(*advise(result, self.physics))
        return result

    def _values_of(self, spectrum: Spectrum) -> dict[str, float]:
        if (values := self.family.values_of(spectrum)) is None:
            raise InputError(
                f"This emulator covers {self.family.name} spectra only, and cannot tell that {spectrum!r} is "
                "one. Give its parameters by name, as to `predict`, or use the exact solver."
            )
        return values

    def amplitude_for(
        self, spectrum: Spectrum | None = None, f_tot: ArrayLike = 1.0, **parameters: ArrayLike | None
    ) -> Values:
        """The least amplitude that gives `f_tot`: for one spectrum, or for arrays of the other parameters."""
        check_inverse(self.family, parameters)
        given = {name: value for name, value in parameters.items() if value is not None}
        self.family.refuse_ambiguous(given)
        if spectrum is not None and given.keys() & self.family.parameters:
            raise InputError("Give either a spectrum, or the parameters of one.")
        if spectrum is not None:
            given |= self._values_of(spectrum)
        low, high = self.ranges["amplitude"]
        if not 0 < low < high:
            raise InputError(f"The emulator's amplitudes, {low:g} to {high:g}, are not a positive range.")
        shape, values = self._checked(given | {"amplitude": high}, f_tot=f_tot)
        wanted = np.log(values.pop("f_tot"))
        result = np.empty(int(np.prod(shape)))
        for rows in (slice(start, start + 8 * CHUNK) for start in range(0, wanted.size, 8 * CHUNK)):
            result[rows] = self._invert({name: v[rows] for name, v in values.items()}, wanted[rows])
        if np.isnan(result).any():
            at = np.isnan(result).argmax()
            where = spelled({name: v[at] for name, v in values.items() if name != "amplitude"})
            raise InputError(
                f"No amplitude from {low:g} to {high:g}, the emulator's range, gives f_tot = "
                f"{np.exp(wanted[at]):g} at {where}."
            )
        warn(*self._warnings(values | {"amplitude": result}))
        return result.reshape(shape) if shape else result.item()

    def _invert(self, values: Mapping[str, FloatArray], wanted: FloatArray) -> FloatArray:
        found = self.prediction(values)
        low, high = self.ranges["amplitude"]

        def enough(amplitude: FloatArray, rows: FloatArray) -> BoolArray:
            if self._space.amplitude:
                return found.ln_f_at(amplitude, rows) >= wanted[rows]
            moved = {name: v[rows] for name, v in values.items()} | {"amplitude": amplitude}
            return self.prediction(moved).ln_f >= wanted[rows]

        ladder = self._surrogate.amplitudes if self._space.amplitude else np.geomspace(low, high, 24)
        below, above = first_step(enough, np.union1d(low, ladder), wanted.size, 1e-11)
        return np.where(np.isnan(below), np.nan, above)

    def _checked(
        self, parameters: Mapping[str, ArrayLike | None], **others: ArrayLike
    ) -> tuple[tuple[int, ...], dict[str, FloatArray]]:
        """The batch's shape, and flat copies of the parameters."""
        given = self._own | {name: value for name, value in parameters.items() if value is not None}
        if given.keys() != self.ranges.keys():
            given |= self.family.complete(given, self._own)
        return within(self.ranges, {**given, **others}, self.title)

    def _warnings(self, values: Mapping[str, FloatArray]) -> tuple[Caution, ...]:
        notes = self.family.cautions(values)
        if self._space.k_star:
            notes += outside_the_horizon(values["k_star"])
        if "outdated" in self._settings:
            notes += (Caution(self._settings["outdated"], brief="outdated emulator"),)
        if self._warned is not None:
            shapes = self._shapes(values)
            nearest = self._surrogate.process.nearest
            blocks = np.array_split(shapes, 1 + len(shapes) // 999)
            warned = np.concatenate([self._warned[nearest(block)] for block in blocks])
            for text in self._settings["cautions"]:
                start = "Near these parameters the exact solver warns, and the emulator is no more reliable:"
                notes += Caution(f"{start} {text}", brief="the solver warns near here").where(warned)
        return notes

    def __repr__(self) -> str:
        box = ", ".join(
            f"{name} {ends[0]:g} to {ends[1]:g}" if isinstance(ends, list) else f"{name} = {ends:g}"
            for name, ends in self._settings["box"].items()
        )
        return f"<Emulator {self.window!r}, {self.family.name}: {box}; {describe_accuracy(self.accuracy)}>"


@cache
def _shipped(name: str) -> Emulator:
    return Emulator.load(SHIPPED / f"{name}.nc")


def describe_accuracy(accuracy: dict[str, float]) -> str:
    median, p95, worst = (accuracy.get(f"{name}_error", np.nan) for name in ("median", "p95", "max"))
    return f"error in log10 f_tot: median {median:.2g}, 95% {p95:.2g}, largest {worst:.2g}"
