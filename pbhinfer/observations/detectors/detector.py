"""`Detector`: what an instrument would see of a spectrum's waves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import (
    InputError,
    finite,
    one_of,
    settle,
    warn,
)
from pbhinfer.base.numerics import FloatArray, Function
from pbhinfer.cosmology.physics import Physics, as_physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.io.text import FilePath
from pbhinfer.observations.detectors.instrument import Instrument
from pbhinfer.observations.detectors.mock_data import MockData
from pbhinfer.observations.detectors.reading import read_curve
from pbhinfer.observations.points import Points
from pbhinfer.observations.upper_limit import UpperLimit
from pbhinfer.observations.waves.integral import integral_over_ln_k
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.observations.waves.validity import rough_sums, wave_cautions
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

STEP = 0.05  # e-folds of frequency, which are refined where a spectrum needs that
Spectra = Spectrum | Function | Iterable[Spectrum] | Mapping[str, ArrayLike]


class DetectorOptions(TypedDict, total=False):
    years: float
    channels: int
    threshold: float
    foregrounds: bool


class Detector(Instrument):
    """A detector of gravitational waves: "lisa", "taiji" or "tianqin", or any other through `read`.

    With M the sum of one channel's noise, the foregrounds and the signal, each as h^2 Omega,

        SNR^2 = channels T Int df (Omega / M)^2

    Attributes:
        years: T, in Julian years of data.
        foregrounds: Whether the galactic and extragalactic white-dwarf binaries count.
        threshold: The SNR of its reach and of its power-law integrated curve.
        integrated: Whether it is only a user's integrated curve, which can be drawn but has no SNR.
        notes: How its file was read.

    Example:
        >>> print(round(pbh.Detector("lisa", years=4).snr(pbh.LogNormal(0.025, 0.4, 1e12)), -1))
        980.0
    """

    @classmethod
    @entry_point
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        frequency_unit: str | float | None = None,
        quantity: str | None = None,
        integrated: bool | None = None,
        name: str | None = None,
        **options: Unpack[DetectorOptions],
    ) -> "Detector":
        """Read one channel's noise, averaged over the sky, from a text or numpy file.

        Args:
            column, x_column, frequency_unit: As for `GravitationalWaveLimit.read`.
            quantity: "h2_omega", "omega", "psd" (1/Hz), "asd" (1/sqrt Hz) or "characteristic_strain", or one
                of these after "log10_".
            integrated: Whether it is a power-law integrated curve instead, which is then only drawn.
            options: `years`, `channels`, `threshold` and `foregrounds`, which is False unless it is given.
        """
        for option in options:
            one_of("option of a detector:", option, DetectorOptions.__annotations__)
        if integrated and options:
            raise InputError(f"An integrated curve is drawn as it is, so leave out {min(options)}.")
        curve, note, sources = read_curve(path, (x_column, column), (frequency_unit, quantity), integrated)
        options.setdefault("foregrounds", False)
        found = cls(
            name or Path(path).stem, integrated=bool(integrated), sources=sources, _curve=curve, **options
        )
        settle(found, notes=(f"{note}; {found._assumed()}",))
        return found

    @entry_point
    def snr(
        self,
        spectrum: Spectra | Points,
        *,
        weak_signal: bool = False,
        physics: Physics | None = None,
        family: FamilyLike | None = None,
    ) -> Values:
        """The signal-to-noise ratio of a spectrum's induced waves, or an array of them for a batch.

        Args:
            spectrum: A spectrum, a function P(k), a list of spectra, or parameters by name, which broadcast.
            weak_signal: Leave the signal out of M, as many papers do. That overstates a loud signal's SNR.
            physics: Its non-Gaussianity counts, as in `induced_gw`.
            family: Of those parameters. The default is `LogNormal`.
        """
        shape: tuple[int, ...] = ()
        if isinstance(spectrum, Mapping):
            points, shape = Points.broadcast(spectrum, family, physics)
        elif family is not None or (isinstance(spectrum, Points) and physics is not None):
            raise InputError(
                "`family` is for parameters that are given by name, and `Points` bring their own physics."
            )
        elif isinstance(spectrum, Points):
            points = spectrum
            shape = (len(spectrum),)
        elif isinstance(spectrum, Iterable) and not isinstance(spectrum, str):
            return np.array([self.snr(one, weak_signal=weak_signal, physics=physics) for one in spectrum])
        else:
            points = Points.of(as_spectrum(spectrum), physics)
        found = self._snr(points, weak_signal)
        warn(*wave_cautions(points), *rough_sums(points, found, self.band_hz))
        return found.reshape(shape)[()]

    def _snr(self, points: Points, weak_signal: bool = False) -> FloatArray:
        def integrand(k: FloatArray, omega: FloatArray) -> FloatArray:
            f = k * HZ_PER_WAVENUMBER
            return f * (omega / (self._floor(f) + (0 if weak_signal else omega))) ** 2

        low, high = np.log(wavenumbers(self.band_hz))
        return np.sqrt(self._exposure * integral_over_ln_k(points, (low, high), STEP, integrand))

    def observing(
        self,
        spectrum: Spectrum | Function | Mapping[str, float] | None = None,
        *,
        physics: Physics | None = None,
    ) -> MockData:
        """Mock data of a spectrum, with no noise drawn, as a likelihood term for `sample`.

        With `foregrounds`, the run also samples `galactic_log10_amplitude` and
        `extragalactic_log10_amplitude`.

        Args:
            spectrum: The true one, or the parameters of the run's family by name. None is no signal.
            physics: The true non-Gaussianity. The default is the run's own.
        """
        self.noise(self.band_hz)  # an integrated curve has none
        physics = physics and as_physics(physics)
        if isinstance(spectrum, Mapping):
            return MockData(
                self, {n: finite(f"The true {n}", value) for n, value in spectrum.items()}, physics
            )
        return MockData(self, None if spectrum is None else as_spectrum(spectrum), physics)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reach(UpperLimit):
    """A detector's SNR over its threshold. It limits nothing, but is checked as limits are."""

    needs_waves = True

    detector: Detector

    @classmethod
    def of(cls, detector: Detector) -> "Reach":
        return cls(name=f"the SNR in {detector.title} over {detector.threshold:g}", detector=detector)

    def ratios(self, points: Points) -> FloatArray:
        return self.detector._snr(points) / self.detector.threshold


def as_detectors(given: Iterable[Detector | str] | Detector | str) -> list[Detector]:
    """Return a list, given one detector, several, or their names. No two may share a name."""
    listed = [given] if isinstance(given, Detector | str) or not isinstance(given, Iterable) else list(given)
    found = [one if isinstance(one, Detector) else Detector(one) for one in listed]
    names = [one.name for one in found]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"The detector {twice[0]} is named twice. Keep one, and compare its settings in separate runs."
        )
    return found
