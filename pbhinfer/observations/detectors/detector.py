"""`Detector`: what an instrument would see of a spectrum's waves."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.errors import Cure, InputError, one_of, positive, switches, warn, whole_number
from pbhinfer.base.numerics import FloatArray, Function, Record, array_hash
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, YEAR
from pbhinfer.io.text import FilePath, one_line
from pbhinfer.observations.detectors import noise
from pbhinfer.observations.detectors.mock_data import MockData
from pbhinfer.observations.detectors.reading import Curve, read_curve
from pbhinfer.observations.terms import Points, UpperLimit
from pbhinfer.observations.waves.integral import integral_over_ln_k
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.observations.waves.validity import rough_sums, wave_cautions
from pbhinfer.spectra.families.choice import FamilyLike
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

STEP = 0.05  # e-folds of frequency, which are refined where a spectrum needs that
Spectra = Spectrum | Function | Iterable[Spectrum] | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Detector:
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

    name: str
    years: float = 4.0
    foregrounds: bool = True
    _: KW_ONLY
    channels: int = 2
    threshold: float = 10.0
    integrated: bool = False
    notes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    _curve: Curve | None = field(default=None)

    def __post_init__(self) -> None:
        name = (
            one_line(self.name)
            if self._curve
            else one_of("detector", self.name, noise.TRIANGLES, any_case=True)
        )
        vars(self).update(
            name=name, years=positive("years", self.years), threshold=positive("threshold", self.threshold)
        )
        whole_number("channels", self.channels, 1, 100)
        if not isinstance(self.foregrounds, bool | np.bool_):
            raise InputError(f"foregrounds must be true or false, but it is {self.foregrounds!r}.")
        if self.integrated and not self._curve:
            raise InputError("integrated is for a curve of your own, in a file.")
        if self.foregrounds and not noise.GALACTIC_YEARS[0] <= self.years <= noise.GALACTIC_YEARS[1]:
            raise InputError(
                "The galactic foreground is known for {:g} to {:g} years".format(*noise.GALACTIC_YEARS)
                + f", but years is {self.years:g}.",
                Cure("Change that, or set foregrounds = false.", "foregrounds"),
            )

    @classmethod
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
        **options: Any,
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
            one_of("option of a detector:", option, ("years", "channels", "threshold", "foregrounds"))
        switches(integrated=integrated)
        if integrated and options:
            raise InputError(f"An integrated curve is drawn as it is, so leave out {min(options)}.")
        curve, note, sources = read_curve(path, (x_column, column), (frequency_unit, quantity), integrated)
        about: Record = {
            "foregrounds": False,
            "integrated": bool(integrated),
            "sources": sources,
            "_curve": curve,
        }
        found = cls(name or Path(path).stem, **about | options)
        vars(found)["notes"] = (f"{note}; {found._assumed()}",)
        return found

    def _assumed(self) -> str:
        if self.integrated:
            return "a power-law integrated curve"
        channels, sky = "channel" + "s" * (self.channels > 1), "both" if self.foregrounds else "no"
        return f"{self.years:g} years, {self.channels} {channels} and {sky} foregrounds"

    @property
    def title(self) -> str:
        """Its name, as a figure shows it."""
        return self.name if self._curve else noise.TRIANGLES[self.name].title

    @property
    def band_hz(self) -> tuple[float, float]:
        """The lowest and the highest frequency that it sees."""
        return (self._curve.frequency[0], self._curve.frequency[-1]) if self._curve else noise.BAND

    def noise(self, frequency_hz: ArrayLike) -> Values:
        """h^2 Omega of one channel's noise, without the foregrounds. It is infinite outside the band."""
        if self.integrated:
            raise InputError(
                f"{self.name} is a power-law integrated curve, so it can only be drawn. Give a noise curve."
            )
        f, (low, high) = wavenumbers(frequency_hz) * HZ_PER_WAVENUMBER, self.band_hz
        inside = (f > low * (1 - 1e-9)) & (f < high * (1 + 1e-9))
        return np.where(inside, (self._curve or noise.TRIANGLES[self.name])(np.clip(f, low, high)), np.inf)[
            ()
        ]

    def _floor(self, f: FloatArray) -> FloatArray:
        sky = noise.foregrounds(f, self.years, *noise.USUAL_FOREGROUNDS) if self.foregrounds else 0.0
        return np.asarray(self.noise(f) + sky)

    @property
    def _exposure(self) -> float:
        return self.channels * self.years * YEAR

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
            points, shape = spectrum, (len(spectrum),)
        elif isinstance(spectrum, Iterable) and not isinstance(spectrum, str):
            return np.array([self.snr(one, weak_signal=weak_signal, physics=physics) for one in spectrum])
        else:
            points = Points.of(as_spectrum(spectrum), physics)
        switches(weak_signal=weak_signal)
        found = self._snr(points, weak_signal)
        warn(*wave_cautions(points), *rough_sums(points, found, self.band_hz))
        return found.reshape(shape)[()]

    def _snr(self, points: Points, weak_signal: bool = False) -> FloatArray:
        def integrand(k: FloatArray, omega: FloatArray) -> FloatArray:
            f = k * HZ_PER_WAVENUMBER
            return f * (omega / (self._floor(f) + (0 if weak_signal else omega))) ** 2

        low, high = np.log(wavenumbers(self.band_hz))
        return np.sqrt(self._exposure * integral_over_ln_k(points, (low, high), STEP, integrand))

    def integrated_curve(self) -> tuple[FloatArray, FloatArray]:
        """Frequencies (Hz) and h^2 Omega of the envelope of all power laws whose weak SNR is `threshold`.

        It is for drawing: it is neither a noise nor a limit.
        """
        if self.integrated and self._curve:
            return self._curve.frequency, self._curve.omega
        ln_f, slopes = np.log(np.geomspace(*self.band_hz, 2001)), np.linspace(-10, 10, 401)[:, None]
        weight = np.log(self._exposure * np.gradient(ln_f)) + ln_f - 2 * np.log(self._floor(np.exp(ln_f)))
        ln_snr = np.logaddexp.reduce(weight + 2 * slopes * ln_f, axis=1, keepdims=True) / 2
        return np.exp(ln_f[::8]), self.threshold * np.exp(np.max(slopes * ln_f[::8] - ln_snr, axis=0))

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
        return MockData.of(self, spectrum, physics)

    def settings(self) -> Record:
        """What a posterior records about it, as a dictionary."""
        names = ("name", "years", "foregrounds", "channels", "sources")
        own = {"noise_sha256": array_hash(*self._curve)} if self._curve else {}
        return {name: getattr(self, name) for name in names} | own

    def __repr__(self) -> str:
        return f"<Detector {self.title}: {self._assumed()}>"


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
    """One or several, or their names. Results are keyed by name, so no two may share one."""
    listed = [given] if isinstance(given, Detector | str) or not isinstance(given, Iterable) else list(given)
    found = [one if isinstance(one, Detector) else Detector(one) for one in listed]
    names = [one.name for one in found]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"The detector {twice[0]} is named twice. Keep one, and compare its settings in separate runs."
        )
    return found
