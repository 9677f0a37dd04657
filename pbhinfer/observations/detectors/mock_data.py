"""The likelihood of a detector's mock data. With M the model's noise, foregrounds and signal, and D the true,

ln L = -channels T Int df [D / M - 1 - ln(D / M)]
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, finite, one_of
from pbhinfer.base.numerics import FloatArray, Function, Record, array_hash
from pbhinfer.cosmology.physics import MAP_LIMITS, MAPS, Physics, as_physics
from pbhinfer.observations.detectors import noise
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.batch import is_costly, omega_today
from pbhinfer.observations.waves.few_points import Guide
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.spectra.families.family import Rescaled
from pbhinfer.spectra.families.probing import GRID
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

if TYPE_CHECKING:
    from pbhinfer.observations.detectors.detector import Detector

FINEST, STRIDES = 1 / 160, (16, 8, 4, 2)  # e-folds of frequency
AGREEMENT = 0.02  # of the information on every stride-th frequency with that on all
LOUD = 30.0  # an SNR above which the posterior resembles the truth, so that the truth can set the step


class _Unscaled(Rescaled):
    """Its waves are summed as those of a user's function are."""

    scales = False


class _Data(NamedTuple):
    frequency: FloatArray
    weight: FloatArray
    noise: FloatArray
    total: FloatArray
    resolved: bool
    guide: Guide | None


@dataclass(frozen=True, eq=False, repr=False)
class MockData:
    """A likelihood term, from `Detector.observing`. Its data are made by the same sums as the run's model."""

    needs_waves = True
    detector: "Detector"
    truth: Spectrum | dict[str, float] | None
    physics: Physics | None
    _made: dict[object, _Data] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        detector: "Detector",
        truth: Spectrum | Function | Mapping[str, float] | None,
        physics: Physics | None,
    ) -> "MockData":
        physics = physics and as_physics(physics)
        if isinstance(truth, Mapping):
            return cls(detector, {n: finite(f"The true {n}", value) for n, value in truth.items()}, physics)
        return cls(detector, None if truth is None else as_spectrum(truth), physics)

    @property
    def name(self) -> str:
        return f"{self.detector.title} (mock data)"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.detector.notes

    @property
    def priors(self) -> Record:
        return noise.FOREGROUND_PRIORS if self.detector.foregrounds else {}

    def true_point(self, like: Points) -> Points | None:
        """In the family of some points if it can be, and with their physics unless it has its own."""
        family, values = like.family, self.truth
        if values is None:
            return None
        if isinstance(values, Spectrum):
            if not family.values_of(values):
                family = Points.of(values).family if family.scales or family.empty else _Unscaled(values)
            values = family.values_of(values) or {}
        for name in values:
            one_of("true parameter", name, [*family.parameters, *MAP_LIMITS, *self.priors])
        if missing := [name for name in family.parameters if name not in values | family.defaults]:
            raise InputError(
                f"The mock data of {self.detector.title} need a true value of {' and '.join(missing)}."
            )
        maps: Record = {
            name: value
            for name, value in values.items()
            if name in MAP_LIMITS.keys() - family.parameters.keys()
        }
        own = {
            name: np.array([value])
            for name, value in (family.defaults | values).items()
            if name in family.parameters
        }
        physics = self.physics or like.physics
        if maps and (physics.local_map or ("log_map" in maps) != bool(physics.log_map)):  # of another kind
            physics = Physics()
        return Points(own, None, family, replace(physics, **maps), like.one_shape)

    def _sky(self, f: FloatArray, values: Mapping[str, FloatArray | float]) -> FloatArray | float:
        if not self.detector.foregrounds:
            return 0.0
        pairs = zip(noise.FOREGROUND_PRIORS, noise.USUAL_FOREGROUNDS, strict=True)
        return noise.foregrounds(
            f, self.detector.years, *(np.reshape(values.get(n, usual), (-1, 1)) for n, usual in pairs)
        )

    def _make(self, like: Points) -> _Data:
        low, high = np.log(self.detector.band_hz)
        ln_f = np.linspace(low, high, 1 + STRIDES[0] * int(np.ceil((high - low) / FINEST / STRIDES[0])))
        f, truth = np.exp(ln_f), self.true_point(like)
        own, signal = (
            np.asarray(self.detector.noise(f)),
            omega_today(truth, wavenumbers(f))[0] if truth else 0 * f,
        )
        floor = np.ravel(own + self._sky(f, self.truth if isinstance(self.truth, dict) else {}))
        # What each frequency tells of the amplitude, of the position, and of the width.
        slope = np.gradient(signal, ln_f)
        told = (
            self.detector._exposure
            * f
            * (np.array([signal, slope, np.gradient(slope, ln_f)]) / (floor + signal)) ** 2
        )
        whole = told.sum(axis=1) * FINEST

        def serves(stride: int) -> bool:
            sums = [told[:, start::stride].sum(axis=1) * FINEST * stride for start in (0, stride // 2)]
            return bool(np.all(np.abs(sums - whole) <= AGREEMENT * whole * [1, 1, 3] + 1))

        strides = [stride for stride in STRIDES[0 if whole[0] > LOUD**2 else 1 :] if serves(stride)]
        every = slice(None, None, strides[0] if strides else STRIDES[-1])
        weight = self.detector._exposure * f[every] * np.gradient(ln_f[every])
        weight[[0, -1]] /= 2
        f, own, floor = f[every], own[every], floor[every]
        guide = None
        if truth and whole[0] > LOUD**2 and is_costly(replace(truth, one_shape=like.one_shape)):
            guide = Guide.of(truth, wavenumbers(f), signal[every])
        total = floor + (omega_today(replace(truth, _guide=guide), wavenumbers(f))[0] if truth else 0)
        return _Data(f, weight, own, total, bool(strides), guide)

    def _data(self, like: Points) -> _Data:
        if (key := (repr(like.family.settings()), like.physics, like.one_shape)) not in self._made:
            self._made[key] = self._make(like)
        return self._made[key]

    def __call__(self, points: Points) -> FloatArray:
        data = self._data(points)
        model = (
            data.noise
            + self._sky(data.frequency, points.parameters)
            + omega_today(replace(points, _guide=data.guide), wavenumbers(data.frequency))
        )
        return -((excess := data.total / model - 1) - np.log1p(np.maximum(excess, 1e-15 - 1))) @ data.weight

    def cautions(self, points: Points) -> list[str]:
        notes = []
        if not self._data(points).resolved:
            notes.append(
                f"The true waves have features finer than the {STRIDES[-1] * FINEST:.2g} e-folds of "
                f"frequency at which {self.detector.title}'s mock data are made, so the forecast's errors "
                "are only rough."
            )
        given = {*points.family.parameters, *(self.truth if isinstance(self.truth, dict) else ())}
        for name in MAP_LIMITS.keys() & points.parameters.keys() - given:
            if self.truth is not None and self.physics is None and np.ptp(points[name]) > 0:
                notes.append(
                    f"No true {name} is given, so the mock data have {name} = "
                    f"{getattr(points.physics, name):g}."
                )
        return notes

    def settings(self) -> Record:
        truth: object = self.truth
        if isinstance(self.truth, Spectrum):
            point = Points.of(self.truth)
            truth = {"family": point.family.name, **{name: v.item() for name, v in point.parameters.items()}}
            truth |= (
                {"sha256": array_hash(self.truth(GRID).astype(np.float32))}
                if isinstance(point.family, Rescaled)
                else {}
            )
        felt = self.physics and {
            name: value for name, value in self.physics.settings().items() if name in MAPS
        }
        return {
            **self.detector.settings(),
            "name": self.name,
            "mock": True,
            "truth": truth,
            "true_physics": felt,
        }

    def __repr__(self) -> str:
        return f"<{self.name} of {self.truth or 'no signal'}>"
