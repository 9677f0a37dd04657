"""A user's upper limit on the gravitational-wave background."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray, array_hash, least_of_each, numbers
from pbhinfer.cosmology.units import HUBBLE_H, HZ_PER_WAVENUMBER
from pbhinfer.io.columns import read_columns
from pbhinfer.io.labels import Axis
from pbhinfer.observations.terms import Points, UpperLimit
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.induced import wavenumbers

_IN_HZ = {
    "Hz": 1.0,
    "nHz": 1e-9,
    "uHz": 1e-6,
    "mHz": 1e-3,
    "kHz": 1e3,
    "MHz": 1e6,
    "GHz": 1e9,
    "1/Mpc": HZ_PER_WAVENUMBER,
}
_FREQUENCY = Axis(
    "the frequency",
    ("x_column", "frequency_unit"),
    r"f|freq(?:uency|uencies|s)?|nu|k(?=/?1?/?mpc)",
    {"Hz": "hz|1/s|s1", "mHz": "millihz", "MHz": "megahz", "1/Mpc": r"1?/?mpc1?"}
    | {unit: unit.lower() for unit in ("nHz", "uHz", "kHz", "GHz")}
    | {None: ""},
    "gw today",
    scalable=True,
)
_OMEGA = r"omega(?:gw)?0?(?:max|limit|ul)?"
_ENERGY = Axis(
    "h^2 Omega",
    ("column", "quantity"),
    "",
    {"h2_omega": f"h0?2{_OMEGA}|{_OMEGA}h0?2(?:limit)?", "omega": _OMEGA},
    "gw max upper limit bound on today",
)
FAINTEST = 1e-19  # no detector that has been proposed reaches this h^2 Omega, and a strain or a noise does
STEP = 0.05  # e-folds of frequency; half the width of the peak at Delta = 0.1


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GravitationalWaveLimit(UpperLimit):
    """A limit on h^2 Omega_GW against frequency (Hz). The ratio is the largest of spectrum over limit.

    The keyword arguments are those of `UpperLimit`: name, confidence, likelihood, group and notes.
    """

    needs_waves = True
    frequency_hz: FloatArray
    omega_max: FloatArray

    def __init__(
        self, frequency_hz: ArrayLike, omega_max: ArrayLike, name: str = "GW limit", **options: Any
    ) -> None:
        super().__init__(name=name, **options)
        x, limit = np.log(wavenumbers(frequency_hz)), numbers(f"{name}: omega_max", omega_max)
        if (
            x.ndim != 1
            or x.shape != limit.shape
            or not x.size
            or not np.all(np.isfinite(limit) & (limit > 0))
        ):
            raise InputError(f"{name}: give one finite, positive h^2 Omega for each frequency.")
        if limit.min() >= 1:
            warn([f"{name} is above h^2 Omega = 1 at every frequency, so it excludes nothing."])
        elif limit.min() < FAINTEST:
            warn(
                [
                    f"{name} reaches {limit.min():.2g}, which is too low for h^2 Omega. It may be a strain "
                    "or a noise."
                ]
            )
        order = least_of_each(x, limit)
        object.__setattr__(self, "frequency_hz", np.asarray(frequency_hz, dtype=float)[order])
        object.__setattr__(self, "omega_max", limit[order])

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        frequency_unit: str | float | None = None,
        quantity: str | None = None,
        **options: Any,
    ) -> "GravitationalWaveLimit":
        """Read a text or numpy file. `notes` then says how it was read.

        Args:
            column, x_column: The columns of the limit and of the frequency, by label or counted from 1.
            frequency_unit: "Hz", "nHz" to "GHz", "1/Mpc", one of these after "log10_", or a number of Hz.
            quantity: "h2_omega" or "omega", which is converted with h = 0.674, or one of these after
                "log10_".
        """
        x, y = read_columns(path, _FREQUENCY, _ENERGY, (x_column, column), (frequency_unit, quantity))
        if not x.unit:
            x.refuse_if_prose_has(r"\b[nmkgu\xb5\u03bc]Hz|(?<!s/)Mpc")
        if not y.unit:
            if not FAINTEST <= y.positive().min() < 1e-2:
                raise y.doubt(
                    f"no label says what the limit is on, and {y.values.min():.2g} is unlike h^2 Omega."
                )
            y.refuse_if_prose_has(r"strain|noise|\b[AP]SD\b|h_c")
        scale = _IN_HZ[x.unit or "Hz"] if not isinstance(x.unit, float) else x.unit
        notes = [f"{x.table.describe()}; {x.note(x.unit or 'Hz')}; {y.note(y.unit or 'h2_omega')}"]
        notes += [f"Omega was multiplied by h^2, with h = {HUBBLE_H}"] * (y.unit == "omega")
        omega = y.positive() * (HUBBLE_H**2 if y.unit == "omega" else 1)
        name, notes = options.pop("name", None) or Path(path).stem, [*notes, *options.pop("notes", ())]
        return cls(
            scale * x.positive(), omega, name, notes=tuple(notes), sources=x.table.sources(), **options
        )

    @cached_property
    def _tested(self) -> tuple[FloatArray, FloatArray]:
        """The wavenumbers at which spectra are compared with the limit, and the limit there."""
        x, ln_limit = np.log(wavenumbers(self.frequency_hz)), np.log(self.omega_max)
        # The tightest row within each step is tested too, so that no narrow dip of the limit is missed.
        tightest = least_of_each((x - x[0]) // STEP, ln_limit)
        at = np.union1d(np.linspace(x[0], x[-1], 2 + int((x[-1] - x[0]) / STEP)), x[tightest])
        return np.exp(at), np.exp(np.interp(at, x, ln_limit))

    def ratios(self, points: Points) -> FloatArray:
        k, omega_max = self._tested
        return (omega_today(points, k) / omega_max).max(axis=1)

    def settings(self) -> dict[str, Any]:
        digest = array_hash(self.frequency_hz, self.omega_max)
        return {**super().settings(), "curve_sha256": digest}

    def __repr__(self) -> str:
        low, high = self.frequency_hz[[0, -1]]
        return f"<GravitationalWaveLimit {self.name!r}: {low:.3g} to {high:.3g} Hz>"
