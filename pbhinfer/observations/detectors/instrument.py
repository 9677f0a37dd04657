"""A detector's noise, band and exposure, on which its SNR and its mock data both rest."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Values
from pbhinfer.base.errors import Cure, InputError, one_of, positive, settle, whole_number
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER, YEAR
from pbhinfer.io.text import one_line
from pbhinfer.observations.detectors import noise
from pbhinfer.observations.detectors.reading import Curve
from pbhinfer.observations.terms import Drawn
from pbhinfer.observations.waves.redshift import wavenumbers


@dataclass(frozen=True, eq=False, repr=False)
class Instrument:
    """The fields are described under `Detector`."""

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
        if self._curve:
            settle(self, name=one_line(self.name))
        else:
            settle(self, name=one_of("detector", self.name, noise.TRIANGLES, any_case=True))
        settle(self, years=positive("years", self.years), threshold=positive("threshold", self.threshold))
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

    def _assumed(self) -> str:
        if self.integrated:
            return "a power-law integrated curve"
        channels = "channels" if self.channels > 1 else "channel"
        sky = "both" if self.foregrounds else "no"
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
        f = wavenumbers(frequency_hz) * HZ_PER_WAVENUMBER
        low, high = self.band_hz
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

    def integrated_curve(self) -> tuple[FloatArray, FloatArray]:
        """Frequencies (Hz) and h^2 Omega of the envelope of all power laws whose weak SNR is `threshold`.

        It is for drawing: it is neither a noise nor a limit.
        """
        if self.integrated and self._curve:
            return self._curve.frequency, self._curve.omega
        ln_f = np.log(np.geomspace(*self.band_hz, 2001))
        slopes = np.linspace(-10, 10, 401)[:, None]
        weight = np.log(self._exposure * np.gradient(ln_f)) + ln_f - 2 * np.log(self._floor(np.exp(ln_f)))
        ln_snr = np.logaddexp.reduce(weight + 2 * slopes * ln_f, axis=1, keepdims=True) / 2
        return np.exp(ln_f[::8]), self.threshold * np.exp(np.max(slopes * ln_f[::8] - ln_snr, axis=0))

    def curves(self) -> list[Drawn]:
        """Return its integrated curve, as a `Term` returns its curves."""
        return [("detector", self.title, *self.integrated_curve())]

    def settings(self) -> Settings:
        """What a posterior records about it, as a dictionary."""
        names = ("name", "years", "foregrounds", "channels", "sources")
        own = {"noise_sha256": array_hash(*self._curve)} if self._curve else {}
        return {name: getattr(self, name) for name in names} | own

    def __repr__(self) -> str:
        return f"<Detector {self.title}: {self._assumed()}>"
