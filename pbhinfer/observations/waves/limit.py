"""A user's upper limit on the gravitational-wave background."""

import re
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import FloatArray, array_hash, least_of_each
from pbhinfer.io.curves import positive_column
from pbhinfer.io.table import read_table
from pbhinfer.io.text import printable
from pbhinfer.observations.terms import Points, UpperLimit
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.induced import wavenumbers

STEP = 0.05  # e-folds of frequency; half the width of the peak at Delta = 0.1


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GravitationalWaveLimit(UpperLimit):
    """A limit on h^2 Omega_GW against frequency (Hz). The ratio is the largest of spectrum over limit.

    The keyword arguments are those of `UpperLimit`: name, confidence, likelihood, group and notes.
    """

    frequency_hz: FloatArray
    omega_max: FloatArray

    def __init__(
        self, frequency_hz: ArrayLike, omega_max: ArrayLike, name: str = "GW limit", **options: Any
    ) -> None:
        super().__init__(name=name, **options)
        x, limit = np.log(wavenumbers(frequency_hz)), np.asarray(omega_max, dtype=float)
        if (
            x.ndim != 1
            or x.shape != limit.shape
            or not x.size
            or not np.all(np.isfinite(limit) & (limit > 0))
        ):
            raise InputError(f"{name}: give one finite, positive h^2 Omega for each frequency.")
        order = least_of_each(x, limit)
        object.__setattr__(self, "frequency_hz", np.asarray(frequency_hz, dtype=float)[order])
        object.__setattr__(self, "omega_max", limit[order])

    @classmethod
    def read(
        cls, path: str | PathLike[str], *, column: int | None = None, **options: Any
    ) -> "GravitationalWaveLimit":
        """Read a text file with the columns frequency (Hz) and h^2 Omega."""
        table = read_table(path)
        x, y = table.pick(r"^\W*((log_?10|ln|lg)[\W_]*)?(f\b|f_|freq)", "omega|\u03a9", column)
        if unit := re.search(r"\b[nmkMGu\xb5\u03bc]Hz", " ".join(table.header[-1:])):
            raise InputError(f"{path} gives frequencies in {unit[0]}. Convert them to Hz.")
        note = f"{len(table.lines)} rows {table.layout}; Hz from column {x}; h^2 Omega from column {y}"
        name = printable(options.pop("name", None) or Path(path).stem)
        columns = positive_column(table, x, "frequency"), positive_column(table, y, "Omega")
        return cls(*columns, name, notes=(note,), **options)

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
