"""A user's upper limit on the gravitational-wave background."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, settle, warn
from pbhinfer.base.numerics import FloatArray, IntArray, array_hash, least_of_each, numbers
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.units import HUBBLE_100, HUBBLE_H
from pbhinfer.io.tables.columns import read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS, Drawn, band_of_waves
from pbhinfer.observations.upper_limit import LimitOptions, UpperLimit
from pbhinfer.observations.waves.batch import Need, omega_today
from pbhinfer.observations.waves.reading import FREQUENCY, OMEGAS, in_hz
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.observations.waves.validity import band_cautions
from pbhinfer.spectra.families.parameter import Range

_ENERGY = Axis(
    "h^2 Omega",
    ("column", "quantity"),
    "",
    OMEGAS | {"characteristic_strain": "(?!)"},
    "gw max upper limit bound on today",
)
FAINTEST = 1e-19  # no detector that has been proposed reaches this h^2 Omega, and a strain or a noise does
# At low frequencies a strain is larger: log10 of Hz, and of the least h^2 Omega that needs no label there.
LIKE_A_STRAIN = ([-6.0, -4.0, -2.0], [-13.0, -16.0, -19.0])
STEP = 0.05  # e-folds of frequency; half the width of the peak at Delta = 0.1
SHARP = 0.08  # a second difference of ln Omega at which a step can miss 1% of a peak
RESONANCE_GAIN = 50.0  # the most by which a resonance rises above the steps beside it
ZOOMS = 8  # each by a factor of four; they reach the width that stands for a monochromatic spectrum


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GravitationalWaveLimit(UpperLimit):
    """A limit on h^2 Omega_GW against frequency (Hz). The ratio is the largest of spectrum over limit.

    The keyword arguments are those of `UpperLimit`: name, confidence, likelihood, group and notes.
    """

    needs_waves = True
    references = WAVE_PAPERS
    frequency_hz: FloatArray
    omega_max: FloatArray

    def __init__(
        self,
        frequency_hz: ArrayLike,
        omega_max: ArrayLike,
        name: str = "GW limit",
        **options: Unpack[LimitOptions],
    ) -> None:
        super().__init__(name=name, **options)
        x = np.log(wavenumbers(frequency_hz))
        limit = numbers(f"{name}: omega_max", omega_max)
        one_each = x.ndim == 1 and x.shape == limit.shape and x.size > 0
        if not (one_each and np.all(np.isfinite(limit) & (limit > 0))):
            raise InputError(f"{name}: give one finite, positive h^2 Omega for each frequency.")
        if limit.min() >= 1:
            warn(f"{name} is above h^2 Omega = 1 at every frequency, so it excludes nothing.")
        elif limit.min() < FAINTEST:
            warn(
                f"{name} reaches {limit.min():.2g}, which is too low for h^2 Omega. It may be a strain "
                "or a noise."
            )
        order = least_of_each(x, limit)
        settle(self, frequency_hz=np.asarray(frequency_hz, dtype=float)[order], omega_max=limit[order])

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        frequency_unit: str | float | None = None,
        quantity: str | None = None,
        name: str | None = None,
        **options: Unpack[LimitOptions],
    ) -> "GravitationalWaveLimit":
        """Read a text or numpy file. `notes` then says how it was read.

        Args:
            column, x_column: The columns of the limit and of the frequency, by label or counted from 1.
            frequency_unit: "Hz", "nHz" to "GHz", "1/Mpc", one of these after "log10_", or a number of Hz.
            quantity: "h2_omega", "omega", which is converted with h = 0.674, or "characteristic_strain"; or
                one of these after "log10_".
        """
        x, y = read_columns(path, FREQUENCY, _ENERGY, (x_column, column), (frequency_unit, quantity))
        frequency = in_hz(x)
        if not y.unit:
            least = y.positive().min()
            there = frequency[y.values.argmin()]
            if not np.interp(np.log10(there), *LIKE_A_STRAIN) <= np.log10(least) < -2:
                raise y.doubt(
                    f"no label says what the limit is on, and {y.values.min():.2g} is unlike h^2 Omega."
                )
            y.refuse_if_prose_has(r"strain|noise|\b[AP]SD\b|h_c")
        notes = [f"{x.table.describe()}; {x.note(x.unit or 'Hz')}; {y.note(y.unit or 'h2_omega')}"]
        omega = y.positive()
        if y.unit == "omega":
            omega = omega * HUBBLE_H**2
            notes.append(f"Omega was multiplied by h^2, with h = {HUBBLE_H}")
        elif y.unit == "characteristic_strain":  # only if it is set, since a sensitivity is no limit
            omega = 2 * np.pi**2 * (frequency * omega / HUBBLE_100) ** 2 / 3
        options["notes"] = (*notes, *options.get("notes", ()))
        options.setdefault("sources", x.table.sources())
        return cls(frequency, omega, name or Path(path).stem, **options)

    @cached_property
    def _curve(self) -> tuple[FloatArray, FloatArray]:
        """ln k, and ln of the limit."""
        return np.log(wavenumbers(self.frequency_hz)), np.log(self.omega_max)

    def _limit_at(self, ln_k: FloatArray) -> FloatArray:
        return np.exp(np.interp(ln_k, *self._curve, left=np.inf, right=np.inf))

    @cached_property
    def _tested(self) -> tuple[FloatArray, IntArray]:
        """The ln k at which every spectrum meets the limit, and which of them are evenly spaced."""
        x, ln_limit = self._curve
        even = np.linspace(x[0], x[-1], 2 + int((x[-1] - x[0]) / STEP))
        if x.size > 1:  # one step beyond each end shows a peak that lies just inside it
            even = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
        # The tightest row within each step is tested too, so that no narrow dip of the limit is missed.
        at = np.union1d(even, x[least_of_each((x - x[0]) // STEP, ln_limit)])
        return at, np.searchsorted(at, np.unique(even))

    def ratios(self, points: Points) -> FloatArray:
        ln_k, even = self._tested
        omega = omega_today(points, np.exp(ln_k))
        each = omega / self._limit_at(ln_k)
        ratios = each.max(axis=1)
        # A narrow spectrum has a resonance, whose top lies between two steps.
        ln_omega = np.log(omega[:, even] + 1e-300)
        sharp = np.diff(ln_omega, 2) < -SHARP
        nearby = np.maximum(np.maximum(each[:, even[:-2]], each[:, even[2:]]), each[:, even[1:-1]])
        sharp &= nearby > np.maximum(ratios[:, None] / RESONANCE_GAIN, 1e-12)
        sharp &= ln_omega[:, 1:-1] > np.maximum(ln_omega[:, :-2], ln_omega[:, 2:]) - 0.7
        for row in np.nonzero(sharp.any(axis=1))[0].tolist():
            centres = ln_k[even[1:-1][sharp[row]]]
            ratios[row] = max(
                ratios[row], self._top_near(points.take([row]), centres, ln_k[even[1]] - ln_k[even[0]])
            )
        return ratios

    def _top_near(self, point: Points, centres: FloatArray, step: float) -> float:
        """The largest ratio of one spectrum within a step of any of the centres."""
        best = 0.0
        for _ in range(ZOOMS):
            step /= 4
            ln_k = np.unique(np.clip(centres[:, None] + step * np.arange(-3, 4), *self._curve[0][[0, -1]]))
            each = omega_today(point, np.exp(ln_k), Need.RESONANCE)[0] / self._limit_at(ln_k)
            top = int(each.argmax())
            best = max(best, each[top])
            centres = ln_k[[top]]
            if each[max(top - 1, 0) : top + 2].min() > 0.97 * each[top]:
                break
        return best

    def cautions(self, points: Points) -> list[Caution]:
        return band_cautions(self.frequency_hz)

    def curves(self) -> list[Drawn]:
        """Return its curve, for the figures."""
        return [("waves", self.name, self.frequency_hz, self.omega_max)]

    def _band(self, physics: Physics) -> Range:
        return band_of_waves(self.frequency_hz)

    def settings(self) -> Settings:
        digest = array_hash(self.frequency_hz, self.omega_max)
        return {**super().settings(), "curve_sha256": digest}

    def __repr__(self) -> str:
        low, high = self.frequency_hz[[0, -1]]
        return f"<GravitationalWaveLimit {self.name!r}: {low:.3g} to {high:.3g} Hz>"
