"""The likelihood of a detector's mock data. With M the model's noise, foregrounds and signal, and D the true,

ln L = -channels T Int df [D / M - 1 - ln(D / M)]
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, settle
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.observations.detectors import noise
from pbhinfer.observations.detectors.instrument import Instrument
from pbhinfer.observations.detectors.truth import GivenTruth, Truth
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS, Drawn, RunSetting, Term, band_of_waves
from pbhinfer.observations.waves.batch import omega_today, refinement
from pbhinfer.observations.waves.couplings import Couplings
from pbhinfer.observations.waves.few_points import Guide
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.spectra.families.parameter import Range

FINEST, STRIDES = 1 / 160, (16, 8, 4, 2)  # e-folds of frequency
AGREEMENT = 0.02  # of the information on every stride-th frequency with that on all
LOUD = 30.0  # an SNR above which the posterior resembles the truth, so that the truth can set the step


class _Data(NamedTuple):
    frequency: FloatArray
    weight: FloatArray
    noise: FloatArray
    total: FloatArray
    resolved: bool
    guide: Guide | None


@dataclass(frozen=True, eq=False, repr=False)
class MockData(Term):
    """A likelihood term, from `Detector.observing`. Its data are made by the same sums as the run's model."""

    needs_waves = True
    references = (*WAVE_PAPERS, "arXiv:1803.01944", "arXiv:1906.09244", "arXiv:2103.14598")
    detector: Instrument
    truth: GivenTruth
    physics: Physics | None
    _run: RunSetting | None = None
    _made: dict[object, _Data] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settle(self, name=f"{self.detector.title} (mock data)", notes=self.detector.notes)
        settle(self, priors=noise.FOREGROUND_PRIORS if self.detector.foregrounds else {})

    @property
    def _is_only_a_detector(self) -> bool:
        return self.truth is None

    def curves(self) -> list[Drawn]:
        """Return the detector's integrated curve, for the figures."""
        return self.detector.curves()

    def _truth(self, like: Points) -> Points | None:
        return self.truth_for(like).point

    def _in_run(self, run: RunSetting) -> "MockData":
        term = replace(self, _run=run, _made={})
        stated = term.truth_for(run.like).stated
        if unused := (stated & noise.FOREGROUND_PRIORS.keys()) - {*run.fixed, *run.likely}:
            raise InputError(f"A true {min(unused)} is given, but no detector of the run has foregrounds.")
        return term

    def truth_for(self, like: Points) -> Truth:
        """The truth, in the family of some points if it can be."""
        return Truth.of(self.truth, self.physics, like, self._run.fixed if self._run else {})

    def _sky(self, f: FloatArray, values: Mapping[str, FloatArray | float]) -> FloatArray | float:
        if not self.detector.foregrounds:
            return 0.0
        pairs = zip(noise.FOREGROUND_PRIORS, noise.USUAL_FOREGROUNDS, strict=True)
        return noise.foregrounds(
            f, self.detector.years, *(np.reshape(values.get(n, usual), (-1, 1)) for n, usual in pairs)
        )

    def _make(self, like: Points) -> _Data:
        truth = self.truth_for(like)
        point = truth.point

        def waves(f: FloatArray, **changes: Any) -> FloatArray:
            return omega_today(replace(point, **changes), wavenumbers(f))[0] if point else np.zeros(f.size)

        low, high = np.log(self.detector.band_hz)
        ln_f = np.linspace(low, high, 1 + STRIDES[0] * int(np.ceil((high - low) / FINEST / STRIDES[0])))
        f = np.exp(ln_f)
        own = np.asarray(self.detector.noise(f))
        signal = waves(f, _by_reference=False)
        floor = np.ravel(own + self._sky(f, truth.foregrounds))
        stride, snr = _stride(ln_f, signal, floor, self.detector._exposure)

        every = slice(None, None, (stride or STRIDES[-1]) // refinement(like, 2))
        weight = self.detector._exposure * f[every] * np.gradient(ln_f[every])
        weight[[0, -1]] /= 2
        guide = None
        if point and snr > LOUD and not like.one_shape and Couplings.of(point).quadratic.any():
            guide = Guide.of(point, wavenumbers(f[every]), signal[every])
        total = floor[every] + waves(f[every], _guide=guide)
        return _Data(f[every], weight, own[every], total, stride is not None, guide)

    def _data(self, like: Points) -> _Data:
        if (key := (like.family, like.physics, like.one_shape, like._by_reference)) not in self._made:
            self._made[key] = self._make(like)
        return self._made[key]

    def __call__(self, points: Points) -> FloatArray:
        data = self._data(points)
        model = (
            data.noise
            + self._sky(data.frequency, points.parameters)
            + omega_today(replace(points, _guide=data.guide), wavenumbers(data.frequency))
        )
        excess = data.total / model - 1
        return -(excess - np.log1p(np.maximum(excess, 1e-15 - 1))) @ data.weight

    def cautions(self, points: Points) -> list[Caution]:
        notes = self._misfits()
        if not self._data(points).resolved:
            fact = (
                f"The true waves have features finer than the {STRIDES[-1] * FINEST:.2g} e-folds of "
                f"frequency at which {self.detector.title}'s mock data are made, so the forecast's errors "
                "are only rough."
            )
            notes.append(Caution(fact, brief="mock data too coarse"))
        return notes

    def _misfits(self) -> list[Caution]:
        if self._run is None:
            return []
        return self.truth_for(self._run.like).cautions(self._run, self.detector.foregrounds)

    def _band(self, physics: Physics) -> Range:
        return band_of_waves(self.detector.band_hz)

    def settings(self) -> Settings:
        found = {**self.detector.settings(), "name": self.name, "mock": True}
        if self._run is None and isinstance(self.truth, dict):  # only a run knows what the names stand for
            return found | {"truth": self.truth, "true_physics": self.physics and self.physics.settings()}
        like = self._run.like if self._run else Points({})
        return found | self.truth_for(like).record(self.detector.foregrounds)

    def __repr__(self) -> str:
        return f"<{self.name} of {self.truth or 'no signal'}>"


def _stride(
    ln_f: FloatArray, signal: FloatArray, floor: FloatArray, exposure: float
) -> tuple[int | None, float]:
    """The longest stride through the frequencies that keeps what they tell, or None; and the SNR."""
    slope = np.gradient(signal, ln_f)
    # What each frequency tells of the amplitude, of the position, and of the width.
    changes = np.array([signal, slope, np.gradient(slope, ln_f)])
    told = exposure * np.exp(ln_f) * (changes / (floor + signal)) ** 2
    whole = told.sum(axis=1) * FINEST
    snr = float(np.sqrt(whole[0]))
    for stride in STRIDES if snr > LOUD else STRIDES[1:]:
        sums = [told[:, start::stride].sum(axis=1) * FINEST * stride for start in (0, stride // 2)]
        if np.all(np.abs(sums - whole) <= AGREEMENT * whole * [1, 1, 3] + 1):
            return stride, snr
    return None, snr
