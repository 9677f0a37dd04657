"""The emulator that users call."""

import json
from copy import copy
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance, Values, physical_warnings
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import LN10, FloatArray, array_hash
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.emulator.surrogate import CHUNK, NEGLIGIBLE, Prediction, Surrogate
from pbhinfer.io import netcdf
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.models.solver import AMPLITUDE_RANGE, broadcast
from pbhinfer.spectra.log_normal import LogNormal
from pbhinfer.spectra.spectrum import K_RANGE, Spectrum
from pbhinfer.windows.record import window_from
from pbhinfer.windows.window import BUILT_IN

SHIPPED = Path(__file__).parent / "shipped"


class Emulator:
    """A Gaussian-process emulator of `PeaksTheory` for log-normal spectra. Get one from `load` or `train`.

    Attributes:
        window: The name of its window.
        xi: The Xi that is used when none is given.
        ranges: The (low, high) of each parameter. Anything outside is an error.
        accuracy: Its errors on exact solutions that it was not trained on.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self._data, self._surrogate = data, Surrogate(data)
        self._settings = json.loads(data.attrs["settings"])
        self._physics = Physics(**self._settings["physics"])
        self._unit = float(self._physics.horizon_mass(K_REFERENCE)) * K_REFERENCE**3
        self.window: str = self._settings["window"]
        self.xi: float = self._settings["xi"]
        self.accuracy: dict[str, Any] = json.loads(data.attrs["accuracy"])
        self.ranges: dict[str, tuple[float, float]] = {
            **{name: (low, high) for name, (low, high) in self._settings["box"].items()},
            "k_star": K_RANGE,
        }
        low, high = self.ranges["amplitude"]
        if self._surrogate.ceiling - np.exp(data["abundance"].values[:, 0].min()) / low < NEGLIGIBLE * LN10:
            self.ranges["amplitude"] = (AMPLITUDE_RANGE[0], high)  # the asymptote may take over

    @staticmethod
    def load(name: str | PathLike[str] = "gaussian") -> "Emulator":
        """Open a shipped emulator ("gaussian", "real-tophat" or "k-tophat"), or a file."""
        if isinstance(name, str) and name in BUILT_IN:
            return copy(_shipped(name))
        if not Path(name).exists() and not Path(name).suffix:
            raise InputError(
                f"Unknown emulator {str(name)!r}. Name a file, or one of: {', '.join(BUILT_IN)}."
            )
        with netcdf.reading(name, "emulator") as groups:
            emulator = Emulator(groups["/"])
        if not emulator.accuracy["met"]:
            warn([f"{name} missed its recipe's accuracy: {describe_accuracy(emulator.accuracy)}."])
        return emulator

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        netcdf.write(path, "emulator", {"/": self._data}, overwrite)

    @cached_property
    def solver(self) -> PeaksTheory:
        """The exact solver that this emulates, rebuilt from the file alone."""
        resolution = self._settings["resolution"]
        return PeaksTheory(window_from(self._data), self.xi, physics=self._physics, resolution=resolution)

    def settings(self) -> dict[str, Any]:
        """The solver's and the training's settings, and a hash of what was learned."""
        digest = array_hash(self._data["abundance"].values)
        return {**self._settings, "emulator_sha256": digest}

    def _with_xi(self, xi: float) -> "Emulator":
        other = copy(self)
        other.xi = xi
        return other

    def predict(
        self, *, amplitude: ArrayLike, delta: ArrayLike, k_star: ArrayLike, xi: ArrayLike | None = None
    ) -> Abundance:
        """The PBHs of log-normal spectra. The arguments broadcast; k_star is in 1/Mpc."""
        shape, (a, d, k, x) = self._checked(amplitude=amplitude, delta=delta, k_star=k_star, xi=xi)
        found, notes = Prediction(self._surrogate, a, d, x), self._warnings(d)
        horizon_mass = self._physics.horizon_mass(k)
        ln_f = found.ln_f + self._ln_gain(horizon_mass, k)
        warn(notes)
        return Abundance(ln_f.reshape(shape), horizon_mass, found, found.past_turnover, found.error, notes)

    def solve(self, spectrum: Spectrum) -> Abundance:
        """`predict` for one `LogNormal`, with the physical warnings that an exact solver gives."""
        spectrum = _log_normal(spectrum)
        result = self.predict(amplitude=spectrum.amplitude, delta=spectrum.delta, k_star=spectrum.k_star)
        warn(notes := physical_warnings(result))
        result.warnings += notes
        return result

    def amplitude_for(
        self,
        spectrum: Spectrum | None = None,
        f_tot: ArrayLike = 1.0,
        *,
        delta: ArrayLike | None = None,
        k_star: ArrayLike | None = None,
        xi: ArrayLike | None = None,
    ) -> Values:
        """The least amplitude that gives `f_tot`: for a `LogNormal`, or for arrays of delta and k_star."""
        if spectrum is not None and delta is None and k_star is None:
            delta, k_star = _log_normal(spectrum).delta, spectrum.k_star
        elif spectrum is not None or delta is None or k_star is None:
            raise InputError("Give either a spectrum, or both delta and k_star.")
        shape, (f, d, k, x) = self._checked(f_tot=f_tot, delta=delta, k_star=k_star, xi=xi)
        wanted = np.log(f) - self._ln_gain(self._physics.horizon_mass(k), k)
        result = np.empty(f.size)
        for rows in (slice(start, start + 8 * CHUNK) for start in range(0, f.size, 8 * CHUNK)):
            result[rows] = self._invert(wanted[rows], d[rows], x[rows])
        if np.isnan(result).any():
            at, (low, high) = np.isnan(result).argmax(), self.ranges["amplitude"]
            raise InputError(
                f"No amplitude from {low:g} to {high:g}, the emulator's range, gives f_tot = {f[at]:g} at "
                f"delta = {d[at]:g}, k_star = {k[at]:g} and xi = {x[at]:g}."
            )
        warn(self._warnings(d))
        return result.reshape(shape) if shape else result.item()

    def _ln_gain(self, horizon_mass: FloatArray, k_star: FloatArray) -> FloatArray:
        """ln f_tot over its value at k_* = 1.56e13. It goes as M_k k_*^3."""
        return np.log(horizon_mass * k_star**3 / self._unit)

    def _invert(self, wanted: FloatArray, delta: FloatArray, xi: FloatArray) -> FloatArray:
        surrogate, nodes = self._surrogate, self._surrogate.amplitudes
        y = surrogate.on_nodes("abundance", surrogate.process.covariance(delta, xi))
        on_nodes = surrogate.ceiling - np.exp(y[:, :, 0]) / nodes
        reached = on_nodes >= wanted[:, None]
        above = reached.argmax(axis=1)
        low, high = nodes[np.maximum(above - 1, 0)], nodes[above]
        for _ in range(36):
            middle = np.sqrt(low * high)
            enough = surrogate.ln_f(y, middle, surrogate.stencil(middle)) >= wanted
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        below = 1 / (1 / nodes[0] + np.maximum(on_nodes[:, 0] - wanted, 0) / surrogate.asymptote(y))
        result = np.where(above == 0, below, high)
        return np.where(reached.any(axis=1) & (result >= self.ranges["amplitude"][0]), result, np.nan)

    def _checked(self, xi: ArrayLike | None, **others: ArrayLike) -> tuple[tuple[int, ...], FloatArray]:
        """The batch's shape, and flat copies of the parameters with xi last."""
        arrays = broadcast(**others, xi=self.xi if xi is None else xi)
        flat = arrays.reshape(4, -1)
        ends = flat.min(axis=1, initial=np.inf).tolist(), flat.max(axis=1, initial=-np.inf).tolist()
        for index, (name, least, most) in enumerate(zip((*others, "xi"), *ends, strict=True)):
            low, high = self.ranges.get(name, (1e-300, 1e300))
            if not (low <= least and most <= high):
                bad = flat[index, ~((flat[index] >= low) & (flat[index] <= high))][0]
                cure = "Use the exact solver, or train an emulator with a wider box."
                raise InputError(
                    f"{name} = {bad:.10g} is outside the range of the {self.window} emulator, {low:g} to "
                    f"{high:g}. {cure if np.isfinite(bad) and bad > 0 else 'It must be finite and positive.'}"
                )
        return arrays.shape[1:], flat

    def _warnings(self, delta: FloatArray) -> tuple[str, ...]:
        start = self._settings["unreliable_from_delta"]
        if start is None or not np.any(delta >= start):
            return ()
        return (
            f"From delta = {start:.2g} up, the exact solver warns that the window {self.window!r} damps "
            "small scales too weakly, or that it has not converged. The emulator is no more reliable there.",
        )

    def __repr__(self) -> str:
        box = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in self._settings["box"].items())
        return f"<Emulator {self.window!r}: {box}; {describe_accuracy(self.accuracy)}>"


@cache
def _shipped(name: str) -> Emulator:
    return Emulator.load(SHIPPED / f"{name}.nc")


def _log_normal(spectrum: Spectrum) -> LogNormal:
    if not isinstance(spectrum, LogNormal):
        raise InputError("An emulator covers log-normal spectra only. Use the exact solver for any other.")
    return spectrum


def describe_accuracy(accuracy: dict[str, Any]) -> str:
    median, p95, worst = (accuracy.get(f"{name}_error", np.nan) for name in ("median", "p95", "max"))
    return f"error in log10 f_tot: median {median:.2g}, 95% {p95:.2g}, largest {worst:.2g}"
