"""The likelihood of a pulsar-timing free spectrum, from a folder in ceffyl's format."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, MissingFileError
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.induced import wavenumbers

HUBBLE_100 = 3.2407793e-18  # 100 km/s/Mpc, in Hz
YEAR = 365.25 * 86400  # seconds
# PTArcade's prior on the binaries' background. Its correlation of -0.014 is left out.
BINARY_PRIORS = {
    "binary_log10_amplitude": {"normal": [-15.615, 0.27871**0.5]},
    "binary_gamma": {"normal": [4.707, 0.12415**0.5]},
}


@dataclass(frozen=True, eq=False)
class PulsarTiming:
    """A term for the timing residuals rho that induced waves, and optionally black-hole binaries, cause.

        rho^2 = H_100^2 h^2 Omega(f) / (8 pi^4 f^5 T) + A^2 (f yr)^-gamma yr^3 / (12 pi^2 T)

    T is 1 over the lowest frequency. With `binaries`, log10 A and gamma are sampled as
    `binary_log10_amplitude` and `binary_gamma`.
    """

    frequency_hz: FloatArray = field(repr=False)
    log10_rho: FloatArray = field(repr=False)
    ln_density: FloatArray = field(repr=False)  # (frequency, log10_rho)
    binaries: bool = False
    name: str = "pulsar timing"

    @classmethod
    def read(
        cls, folder: str | PathLike[str], *, frequencies: int = 14, binaries: bool = False
    ) -> "PulsarTiming":
        """Read density.npy, log10rhogrid.npy and freqs.npy, and keep the lowest `frequencies` bins."""
        density, grid, frequency = (
            _array(Path(folder), name) for name in ("density", "log10rhogrid", "freqs")
        )
        for name, values in (("log10rhogrid", grid), ("freqs", frequency)):
            if values.ndim != 1 or not np.all(np.isfinite(values)) or np.any(np.diff(values) <= 0):
                raise InputError(f"{folder}: {name}.npy must be one ascending row of finite numbers.")
        if density.shape != (1, frequency.size, grid.size) or grid.size < 2:
            raise InputError(
                f"{folder}: density.npy has the shape {density.shape}, but freqs.npy and log10rhogrid.npy "
                f"call for {(1, frequency.size, grid.size)}. Use the three files of one free spectrum."
            )
        if not (isinstance(frequencies, int) and 1 <= frequencies <= frequency.size):
            raise InputError(f"{folder} has {frequency.size} bins, so set frequencies from 1 to that.")
        if not 0 < frequency[0] < 1e-5:
            raise InputError(f"{folder}: freqs.npy starts at {frequency[0]:g}, but it must be in Hz.")
        density = density[0, :frequencies]
        if np.isnan(density).any() or density.max() == np.inf or density.min() >= 0:
            raise InputError(
                f"{folder}: density.npy must hold the natural logarithm of a density, without NaN."
            )
        return cls(frequency[:frequencies], grid, np.maximum(density, -1e4), binaries)

    @property
    def priors(self) -> dict[str, Any]:
        return BINARY_PRIORS if self.binaries else {}

    def binary_power(self, log10_amplitude: FloatArray, gamma: FloatArray) -> FloatArray:
        """rho^2 of a power-law background, in s^2, as (point, frequency)."""
        f = self.frequency_hz
        return (
            100 ** log10_amplitude[:, None] * (f * YEAR) ** -gamma[:, None] * YEAR**3 * f[0] / (12 * np.pi**2)
        )

    def log_likelihood(self, rho_squared: FloatArray) -> FloatArray:
        """ln L of (point, frequency). Below the grid its first cell holds, and above it L is zero."""
        bins = zip(np.log10(np.maximum(rho_squared, 1e-300)).T / 2, self.ln_density, strict=True)
        return np.sum([np.interp(rho, self.log10_rho, values, right=-np.inf) for rho, values in bins], axis=0)

    def __call__(self, points: Points) -> FloatArray:
        f = self.frequency_hz
        power = HUBBLE_100**2 * omega_today(points, wavenumbers(f)) * f[0] / (8 * np.pi**4 * f**5)
        if self.binaries:
            power += self.binary_power(*(points[name] for name in BINARY_PRIORS))
        return self.log_likelihood(power)

    def settings(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "frequencies": self.frequency_hz.size,
            "binaries": self.binaries,
            "data_sha256": array_hash(self.frequency_hz, self.log10_rho, self.ln_density),
        }


def _array(folder: Path, name: str) -> FloatArray:
    path = folder / f"{name}.npy"
    if not path.is_file():
        raise MissingFileError(
            f"{path}: no such file. A free-spectrum folder holds density.npy, log10rhogrid.npy and freqs.npy."
        )
    try:
        return np.asarray(np.load(path, allow_pickle=False), dtype=float)
    except (OSError, ValueError, EOFError, TypeError):
        raise InputError(
            f"{path} is not a numpy array of numbers, or is cut short. Download it again."
        ) from None
