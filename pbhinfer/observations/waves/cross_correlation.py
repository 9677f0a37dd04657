"""A measured cross-correlation of detectors, as LIGO, Virgo and KAGRA publish it.

ln L = -(1/2) sum (C - Omega)^2 / sigma^2

Omega is interpolated between a hundred or so frequencies, which turns the sum over 50,000 bins into a small
quadratic form.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbhinfer.base.errors import Cure, InputError, one_of, positive, settle
from pbhinfer.base.numerics import FloatArray, array_hash, lagrange, numbers
from pbhinfer.base.records import Settings
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.tables import labels
from pbhinfer.io.tables.columns import Choice, numbered, read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.tables.table import Table
from pbhinfer.io.text import FilePath, one_line
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS, Drawn, Term, band_of_waves
from pbhinfer.observations.upper_limit import DataAsLimit, UpperLimit
from pbhinfer.observations.waves.batch import omega_today, refinement
from pbhinfer.observations.waves.reading import FREQUENCY, OMEGAS, in_hz
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.spectra.families.parameter import Range

LVK_H = 0.679  # the Hubble constant of their Omega, over 100 km/s/Mpc
STEPS = (0.04, 0.002)  # e-folds; the second is for a spectrum with a resonance
ROUGH = 0.1  # a fourth difference of Omega / sigma, over its largest, at which the first step fails
_ESTIMATE = Axis(
    "the cross-correlation",
    ("column", "quantity"),
    "",
    OMEGAS | {None: "c|y|(?:cross)?correlation|(?:point)?estimate"},
    "gw hat",
)
_SIGMA = Axis(
    "its error",
    ("sigma_column", "quantity"),
    "sigma|\u03c3|err(?:or)?|std",
    {None: "c|y|(?:h0?2)?omega(?:h0?2)?|"},
    "gw",
)


class _Form(NamedTuple):
    """ln L rises by linear . Omega - Omega . matrix . Omega / 2, for Omega at each k."""

    k: FloatArray
    linear: FloatArray
    matrix: Any


@dataclass(frozen=True, eq=False, repr=False)
class CrossCorrelation(Term):
    """A likelihood term for measured values of h^2 Omega_GW, each with a Gaussian error. Get one from `read`.

    As an upper limit, in `exclude` and `judge`, it counts where ln L is 1.96^2 / 2 below its value without
    waves.

    Attributes:
        frequency_hz, estimate, sigma: For each bin that is not masked. The last two are in h^2 Omega.
        notes: How its file was read.
    """

    needs_waves = True
    references = WAVE_PAPERS
    frequency_hz: FloatArray
    estimate: FloatArray
    sigma: FloatArray
    name: str = "cross-correlation"
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    sources: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        f, c, sigma = (numbers(name, getattr(self, name)) for name in ("frequency_hz", "estimate", "sigma"))
        if not (f.ndim == 1 and f.shape == c.shape == sigma.shape and np.all(sigma > 0)):
            raise InputError(f"{self.name}: give an estimate and a positive sigma for each frequency.")
        used = np.nonzero(np.isfinite(sigma))[0]
        if (
            not used.size
            or not np.isfinite(c[used]).all()
            or np.unique(wavenumbers(f[used])).size < used.size
        ):
            raise InputError(
                f"{self.name}: it needs bins that are not masked, each with its own frequency and a finite "
                "estimate."
            )
        used = used[np.argsort(f[used])]
        settle(self, frequency_hz=f[used], estimate=c[used], sigma=sigma[used], name=one_line(self.name))

    @classmethod
    def read(
        cls,
        path: FilePath,
        quantity: str | None = None,
        *,
        column: int | str | None = None,
        x_column: int | str | None = None,
        sigma_column: int | str | None = None,
        frequency_unit: str | float | None = None,
        h: float | None = None,
        name: str | None = None,
    ) -> "CrossCorrelation":
        """Read the frequency, the estimate C and its error sigma. An infinite sigma masks a bin.

        Args:
            quantity: "omega", as LIGO's are, or "h2_omega". It is needed unless the label of C says which.
            column, x_column, sigma_column: Of C, the frequency and sigma, by label or counted from 1.
            frequency_unit: As for `GravitationalWaveLimit.read`.
            h: Converts Omega. The default is LIGO's, 0.679.
        """
        if quantity is not None:
            one_of("quantity", quantity, _ESTIMATE.unit_names, any_case=True)
        x, y = read_columns(
            path, FREQUENCY, _ESTIMATE, (x_column, column), (frequency_unit, quantity), signed=True
        )
        if not y.unit:
            raise y.table.doubt(
                "no label says what C is in.",
                Cure('Set quantity = "omega", as for LIGO, or "h2_omega".', "quantity"),
            )
        table = y.table
        at = _sigma_column(y.table, sigma_column, (x.number, y.number))
        sigma = table.numbers(at, "sigma", infinite_ok=True)
        if (bad := (sigma <= 0) | (np.isfinite(sigma) & ~np.isfinite(y.values))).any():
            raise table.error(
                int(bad.argmax()), "a bin needs a finite C and a positive sigma. To mask it, make sigma inf."
            )
        if y.unit != "omega" and h is not None:
            raise InputError(f"{path} holds h^2 Omega, so leave out h.")
        factor = positive("h", LVK_H if h is None else h) ** 2 if y.unit == "omega" else 1.0
        note = f"{table.describe()}; {x.note(x.unit or 'Hz')}; {y.note()}; sigma from column {at}"
        note += f"; {np.isinf(sigma).sum()} bins are masked"
        if y.unit == "omega":
            note += f"; h = {factor**0.5:g}"
        return cls(
            in_hz(x),
            factor * y.values,
            factor * sigma,
            name or Path(path).stem,
            notes=(note,),
            sources=table.sources(),
        )

    @cached_property
    def _forms(self) -> list[_Form]:
        from scipy.sparse import csr_array

        ln_k = np.log(wavenumbers(self.frequency_hz))
        forms = []
        for step in STEPS:
            first, weights = lagrange((ln_k - ln_k[0]) / step + 1, 4)
            columns = (first[:, None] + np.arange(4)).ravel()
            starts = 4 * np.arange(ln_k.size + 1)
            basis = csr_array(((weights / self.sigma[:, None]).ravel(), columns, starts))
            nodes = np.exp(ln_k[0] + step * (np.arange(basis.shape[1]) - 1))
            forms.append(_Form(nodes, basis.T @ (self.estimate / self.sigma), basis.T @ basis))
        return forms

    def _gain(self, points: Points) -> FloatArray:
        """ln L, less its value without waves."""
        gain = np.zeros(len(points))
        rows = np.arange(len(points))
        for k, linear, matrix in self._forms[1:] if refinement(points, 2) > 1 else self._forms:
            omega = omega_today(points.take(rows), k)
            gain[rows] = omega @ linear - np.sum(omega * (matrix @ omega.T).T, axis=1) / 2
            seen = omega * np.sqrt(matrix.diagonal())
            bend = np.abs(np.diff(omega, 4)) * np.sqrt(matrix.diagonal()[2:-2])
            if not (
                rows := rows[bend.max(axis=1, initial=0) > ROUGH * np.maximum(seen.max(axis=1), 0.01)]
            ).size:
                break
        return gain

    def __call__(self, points: Points) -> FloatArray:
        return self._gain(points) - np.sum((self.estimate / self.sigma) ** 2) / 2

    def as_upper_limit(self, priors: Mapping[str, object]) -> UpperLimit:
        """Return the limit at which ln L has fallen by 1.96^2 / 2."""
        return DataAsLimit(name=self.name, data=self, fall=lambda points: -self._gain(points))

    def curves(self) -> list[Drawn]:
        """Return the envelope of the power laws that are 2 sigma from zero, for the figures."""
        ln_f = np.log(self.frequency_hz)
        slopes = np.linspace(-8, 8, 65)[:, None]
        ln_snr = np.log(np.exp(2 * slopes * (ln_f - ln_f.mean())) @ self.sigma**-2)[:, None] / 2
        at = np.linspace(ln_f[0], ln_f[-1], 100)
        envelope = 2 * np.exp(np.max(slopes * (at - ln_f.mean()) - ln_snr, axis=0))
        return [("measured", self.name, np.exp(at), envelope)]

    def _band(self, physics: Physics) -> Range:
        return band_of_waves(self.frequency_hz)

    def settings(self) -> Settings:
        """What a posterior records about it, as a dictionary."""
        digest = array_hash(self.frequency_hz, self.estimate, self.sigma)
        return {"name": self.name, "notes": self.notes, "sources": self.sources, "bins_sha256": digest}

    def __repr__(self) -> str:
        low, high = self.frequency_hz[[0, -1]]
        return f"<CrossCorrelation {self.name!r}: {self.sigma.size} bins from {low:.3g} to {high:.4g} Hz>"


def _sigma_column(table: Table, choice: Choice, taken: tuple[int, int]) -> int:
    named = [number for number, label in enumerate(table.names, 1) if labels.meaning(label, _SIGMA)]
    if (
        found := numbered(table, _SIGMA, choice) or (named[0] if len(named) == 1 else None)
    ) and found not in taken:
        return found
    raise table.doubt(
        "no label says which other column is sigma.",
        Cure("Set sigma_column = its number or label.", "sigma_column"),
    )
