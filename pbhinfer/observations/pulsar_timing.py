"""The likelihood of a pulsar-timing free spectrum, from a folder in ceffyl's format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, MissingFileError, settle, switches, warn
from pbhinfer.base.numerics import FloatArray, array_hash
from pbhinfer.base.priors import Prior, parse_prior
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HUBBLE_100, YEAR
from pbhinfer.io.text import FilePath, expanded, one_line
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS, Term, Violins, band_of_waves
from pbhinfer.observations.upper_limit import DataAsLimit, UpperLimit
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.spectra.families.parameter import Range

PLATEAU = 0.3  # decades of rho within which the rounded edge of a prior has ended
LEVEL = 2.0  # a slope of ln density, per decade, below which it has
# PTArcade's prior on the binaries' background. Its correlation of -0.014 is left out.
BINARY_PRIORS = {
    "binary_log10_amplitude": {"normal": [-15.615, 0.27871**0.5]},
    "binary_gamma": {"normal": [4.707, 0.12415**0.5]},
}
SHARED_PULSARS = Caution(
    "The pulsar arrays are taken as independent, but they share pulsars, and one sky. That overstates what "
    "they say together.",
    brief="arrays taken as independent",
)
ALWAYS_BINARIES = Caution(
    "As an upper limit, pulsar timing is always marginalised over the binaries, whatever `binaries` says.",
    brief="binaries marginalised",
    option="binaries",
)


@dataclass(frozen=True, eq=False)
class PulsarTiming(Term):
    """A term for the timing residuals rho that induced waves, and optionally black-hole binaries, cause.

        rho^2 = H_100^2 h^2 Omega(f) / (8 pi^4 f^5 T) + A^2 (f yr)^-gamma yr^3 / (12 pi^2 T)

    T is 1 over the lowest frequency. With `binaries`, log10 A and gamma are sampled as
    `binary_log10_amplitude` and `binary_gamma`.
    """

    needs_waves = True
    references = WAVE_PAPERS
    _if_repeated = SHARED_PULSARS
    _marginalised = tuple(BINARY_PRIORS)
    frequency_hz: FloatArray = field(repr=False)
    log10_rho: FloatArray = field(repr=False)
    ln_density: FloatArray = field(repr=False)  # (frequency, log10_rho)
    binaries: bool = False
    name: str = "pulsar timing"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        switches(binaries=self.binaries)
        settle(self, priors=BINARY_PRIORS if self.binaries else {})

    @classmethod
    @entry_point
    def read(
        cls,
        folder: FilePath,
        *,
        frequencies: int = 14,
        binaries: bool = False,
        name: str = "pulsar timing",
    ) -> "PulsarTiming":
        """Read density.npy, log10rhogrid.npy and freqs.npy, and keep the lowest `frequencies` bins."""
        density, grid, frequency = (
            _array(expanded(folder), name) for name in ("density", "log10rhogrid", "freqs")
        )
        for file, values in (("log10rhogrid", grid), ("freqs", frequency)):
            if values.ndim != 1 or not np.all(np.isfinite(values)) or np.any(np.diff(values) <= 0):
                raise InputError(f"{folder}: {file}.npy must be one ascending row of finite numbers.")
        if density.shape != (1, frequency.size, grid.size) or grid.size < 2:
            raise InputError(
                f"{folder}: density.npy has the shape {density.shape}, but freqs.npy and log10rhogrid.npy "
                f"call for {(1, frequency.size, grid.size)}. Use the three files of one free spectrum."
            )
        if not (isinstance(frequencies, int) and 1 <= frequencies <= frequency.size):
            raise InputError(f"{folder} has {frequency.size} bins, so set frequencies from 1 to that.")
        if not 0 < frequency[0] < 1e-5:
            raise InputError(f"{folder}: freqs.npy starts at {frequency[0]:g}, but it must be in Hz.")
        if not -30 < grid[0] < grid[-1] < 5 or grid[0] >= 0:
            raise InputError(
                f"{folder}: log10rhogrid.npy must hold log10 of rho in seconds, such as -9 to -4."
            )
        density, used = density[0], density[0, :frequencies]
        if np.isnan(used).any() or used.max() == np.inf or used.min() >= 0:
            raise InputError(
                f"{folder}: density.npy must hold the natural logarithm of a density, without NaN."
            )
        density = np.nan_to_num(density, nan=-1e4).clip(-1e4, 1e4)
        notes = [f"the lowest {frequencies} of {frequency.size} bins, from {frequency[0]:.3g} Hz"]
        if edge := _edge_of_prior(grid, density):
            density[:, :edge] = density[:, edge, None]
            notes.append(
                f"every bin is padded below its prior, so L is level below log10 rho = {grid[edge]:.2f}"
            )
        return cls(
            frequency[:frequencies], grid, density[:frequencies], binaries, one_line(name), tuple(notes)
        )

    def binary_power(self, log10_amplitude: FloatArray, gamma: FloatArray) -> FloatArray:
        """rho^2 of a power-law background, in s^2, as (point, frequency)."""
        f = self.frequency_hz
        strain_squared = 100 ** log10_amplitude[:, None] * (f * YEAR) ** -gamma[:, None]
        return strain_squared * YEAR**3 * f[0] / (12 * np.pi**2)

    @staticmethod
    def _binary_omega(frequency_hz: FloatArray, log10_amplitude: FloatArray, gamma: FloatArray) -> FloatArray:
        """h^2 Omega of the same background, as (point, frequency)."""
        strain_squared = 100 ** log10_amplitude[:, None] * (frequency_hz * YEAR) ** (3 - gamma[:, None])
        return 2 * np.pi**2 * frequency_hz**2 * strain_squared / (3 * HUBBLE_100**2)

    def log_likelihood(self, rho_squared: FloatArray) -> FloatArray:
        """ln L of (point, frequency). Below the grid its first cell holds, and above it L is zero."""
        bins = zip(np.log10(np.maximum(rho_squared, 1e-300)).T / 2, self.ln_density, strict=True)
        return np.sum([np.interp(rho, self.log10_rho, values, right=-np.inf) for rho, values in bins], axis=0)

    @property
    def omega_per_power(self) -> FloatArray:
        """h^2 Omega over rho^2, at each frequency."""
        return 8 * np.pi**4 * self.frequency_hz**5 / (HUBBLE_100**2 * self.frequency_hz[0])

    def induced_power(self, points: Points) -> FloatArray:
        """rho^2 of the induced waves, as (point, frequency)."""
        return omega_today(points, wavenumbers(self.frequency_hz)) / self.omega_per_power

    def violins(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The frequencies, and h^2 Omega and its density over the highest, as (frequency, node)."""
        starts = np.unique(np.searchsorted(self.log10_rho, np.linspace(-11, -4.5, 130)))
        starts = starts.clip(max=self.log10_rho.size - 1)
        density = np.exp(self.ln_density - self.ln_density.max(axis=1, keepdims=True))
        density = np.add.reduceat(density, starts, axis=1)[:, :-1] / np.maximum(np.diff(starts), 1)
        rho = 10 ** ((self.log10_rho[starts[:-1]] + self.log10_rho[starts[1:]]) / 2)
        highest = density.max(axis=1, keepdims=True).clip(1e-300)
        return self.frequency_hz, self.omega_per_power[:, None] * rho**2, density / highest

    def __call__(self, points: Points) -> FloatArray:
        power = self.induced_power(points)
        if self.binaries:
            power += self.binary_power(*(points[name] for name in BINARY_PRIORS))
        return self.log_likelihood(power)

    def as_upper_limit(self, priors: Mapping[str, object]) -> UpperLimit:
        """Return the limit at which ln L, with the binaries marginalised, has fallen by 1.96^2 / 2."""
        if not self.binaries:
            warn(ALWAYS_BINARIES)
        forms = [parse_prior(name, priors.get(name, form)) for name, form in BINARY_PRIORS.items()]
        amplitude, gamma, ln_weights = _nodes_of(forms)
        fall = partial(self._fall, self.binary_power(amplitude, gamma), ln_weights)
        return DataAsLimit(name=self.name, data=self, fall=fall)

    def _fall(self, background: FloatArray, ln_weights: FloatArray, points: Points) -> FloatArray:
        """Return by how much the induced waves lower ln L, given the binaries' power at each node."""

        def marginal(power: FloatArray | float) -> float:
            ln_l = self.log_likelihood(background + power) + ln_weights
            return float(np.logaddexp.reduce(ln_l[ln_l >= ln_l.max() - 30]))

        power = self.induced_power(points)
        fall = np.zeros(len(points))
        felt = np.flatnonzero(np.any(power > 1e-3 * background[ln_weights.argmax()], axis=1))
        fall[felt] = marginal(0.0) - np.array([marginal(row) for row in power[felt]])
        return fall

    def _violins(self) -> list[Violins]:
        return [(self.name, *self.violins())]

    def _band(self, physics: Physics) -> Range:
        return band_of_waves(self.frequency_hz)

    def settings(self) -> Settings:
        """What a posterior records about it, as a dictionary."""
        return {
            "name": self.name,
            "frequencies": self.frequency_hz.size,
            "binaries": self.binaries,
            "data_sha256": array_hash(self.frequency_hz, self.log10_rho, self.ln_density),
        }


def _nodes_of(priors: list[Prior | float]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return log10 A and gamma of the binaries at the nodes of their priors, and ln of the nodes' weights.

    The data fix the amplitude ten times better than its prior does, so its nodes are close together.
    """
    axes = []
    for prior, step in zip(priors, (0.06, 0.4), strict=True):
        z = np.zeros(1) if isinstance(prior, float) else np.arange(-4.8, 4.81, step)
        axes.append((z, z + prior if isinstance(prior, float) else prior.from_normal(z)))
    (z1, z2), (amplitude, gamma) = (np.meshgrid(*pair) for pair in zip(*axes, strict=True))
    likely = z1**2 + z2**2 < 4.85**2
    return amplitude[likely], gamma[likely], -(z1**2 + z2**2)[likely] / 2


def _edge_of_prior(grid: FloatArray, density: FloatArray) -> int:
    """The first node inside the prior with which a padded free spectrum was sampled, or 0.

    Padding is a floor that every bin has, and that most leave at the same rho for a plateau. A bin's own
    fall to the floor is a detection. The kernel of the density estimate rounds the edge, so the edge is
    taken where the bins have levelled off.
    """
    floor = density[:, :1]
    first = (density > floor + 1e-6).argmax(axis=1)
    if first.min() < 3 or np.ptp(floor) > 1e-6 or np.any(density < floor - 1e-6):
        return 0
    edge = int(np.median(first))
    beyond = np.searchsorted(grid, grid[edge] + PLATEAU * np.array([1, 2])).clip(max=grid.size - 1)
    level = density[:, beyond].min(axis=1) > np.maximum(density.max(axis=1) - 6, floor[:, 0] + 6)
    cliff = np.abs(np.diff(density[:, beyond])[:, 0]) < LEVEL * PLATEAU
    if np.sum(level & cliff & (np.abs(grid[first] - grid[edge]) < PLATEAU / 2)) < max(2, len(density) / 3):
        return 0
    last = slice(edge, beyond[0] + 1)
    slopes = np.median(np.diff(density[:, last]), axis=0) / np.diff(grid[last])
    return edge + int(np.argmax(np.append(slopes, 0) < LEVEL))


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
