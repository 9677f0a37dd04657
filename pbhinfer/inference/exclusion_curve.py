"""What `exclude` returns: the largest allowed amplitude at each k_*."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from itertools import groupby

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import BoolArray, FloatArray, IntArray, in_full
from pbhinfer.base.records import CheckRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import AMPLITUDE
from pbhinfer.spectra.log_normal import WIDTH

MEASURES = {  # each with its symbol
    "amplitude": f"${AMPLITUDE.symbol}$",
    "height": r"height of $\mathcal{P}_\mathcal{R}$",
    "area": r"$\int \mathcal{P}_\mathcal{R}\,\mathrm{d}\ln k$",
}


@dataclass(frozen=True, repr=False)
class Exclusion:
    """The `amplitude` at which the first limit is reached at each `k_star` (1/Mpc), and that limit's name.

    Where no limit is reached within the model's range, `amplitude` is NaN and `binding` is None.

    Attributes:
        log10_f_tot, peak_mass: At that amplitude. The mass is in M_sun.
        parameters: The values of all others. Each is also an attribute by its own name.
        firas_amplitude: The largest amplitude that FIRAS's limit on the mu distortion allows, where that is
            lower than `amplitude` because no limit on mu was given. Elsewhere it is NaN.
        reach: By detector, the least amplitude that it would see with its threshold SNR, or NaN. That is a
            projection, and has no part in `amplitude`.
        untested_share: At that amplitude, the share of f_tot at masses that no limit tests. It is NaN if PBHs
            are left out.
        theory: The label of its method and window, or None if PBHs are left out.
        tuned: For a tuned family, the values of its two parameters that give this peak at each k_star.
        exact_check: The largest errors at a few k_star, against the reference routes.
        warnings: What to know before quoting it. The `rows` of each are places in `k_star`.
    """

    window: str | None
    parameters: dict[str, float]
    k_star: FloatArray
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray
    firas_amplitude: FloatArray
    _family: Family = field(repr=False)
    _physics: Physics = field(repr=False)
    _labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    reach: dict[str, FloatArray] = field(default_factory=dict)
    _titles: Mapping[str, str] = field(default_factory=dict, repr=False)  # of its limits and detectors
    _method: str = "peaks"
    _: KW_ONLY
    untested_share: FloatArray
    _untested: BoolArray
    exact_check: CheckRecord | None
    warnings: tuple[Caution, ...]
    tuned: dict[str, FloatArray] = field(default_factory=dict)
    theory: str | None = None

    def __getattr__(self, name: str) -> float | None:
        if name not in (WIDTH.name, *vars(self).get("parameters", ())):
            raise AttributeError(f"An exclusion curve has no attribute or parameter called {name!r}.")
        return self.parameters.get(name)

    def measured(self, measure: str) -> FloatArray:
        """The "amplitude", or the "height" or "area" of the spectrum that has it."""
        return self._measured(self.amplitude, measure)

    def _measured(self, amplitude: FloatArray, measure: str) -> FloatArray:
        one_of("`measure`", measure, MEASURES)
        if measure == "amplitude" or not (rows := np.nonzero(amplitude > 0)[0]).size:
            return amplitude
        rows = rows[np.unique(np.linspace(0, rows.size - 1, 1 if self._family.scales else 12).astype(int))]
        shape = {name: value for name, value in self.parameters.items() if name in self._family.parameters}
        points = ({"amplitude": amplitude[i], "k_star": self.k_star[i]} for i in rows)
        spectra = (self._family.spectrum(shape | point) for point in points)
        factors = [getattr(spectrum, measure) for spectrum in spectra] / amplitude[rows]
        ln_k = np.log(self.k_star)
        order = self.k_star[rows].argsort()
        return amplitude * np.interp(ln_k, ln_k[rows][order], factors[order])

    def has_height(self) -> bool:
        """Whether its spectra have a height, which a monochromatic one has not."""
        with suppress(InputError):
            return self.measured("height") is not None
        return False

    def summary(self) -> str:
        """A line for each stretch of k_star over which one limit binds."""
        lines = [self._heading(), f"{'k_star [1/Mpc]':24}{'amplitude':24}binding"]
        for name, group in groupby(range(self.k_star.size), self.binding.__getitem__):
            rows = list(group)
            k, amplitude = (
                " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
                for values in (self.k_star[rows], self.amplitude[rows])
            )
            lines.append(f"{k:24}{amplitude if name else '-':24}{name or 'none in range'}")
        for name, least in self.reach.items():
            if (seen := least < np.nan_to_num(self.amplitude, nan=np.inf)).any():
                low, high = np.sort(self.k_star[seen])[[0, -1]]
                text = f"would see allowed spectra from k_star = {low:.3g} to {high:.3g}, "
                text += f"down to an amplitude of {least[seen].min():.3g}"
            else:
                text = "would see no allowed spectrum here"
            lines.append(f"Projection, and no limit: {name} {text}.")
        if self._untested.any():
            lines.append(
                f"Most PBHs are untested at {self._span(self._untested)}: no limit covers their masses."
            )
        if np.isfinite(self.firas_amplitude).any():
            lines.append("FIRAS is not applied, and is tighter over some of this range.")
        return "\n".join(lines)

    def _span(self, rows: BoolArray | IntArray) -> str:
        """Some of its k_star, as text."""
        chosen = np.zeros(self.k_star.size, dtype=bool)
        order = self.k_star.argsort()
        chosen[rows] = True
        stretches = [list(group) for holds, group in groupby(order, chosen.__getitem__) if holds]
        ends = (dict.fromkeys(f"{self.k_star[one[end]]:.3g}" for end in (0, -1)) for one in stretches)
        return "k_star = " + ", ".join(" to ".join(pair) for pair in ends)

    def title(self) -> str:
        """Return its parameters' values and its window, as text."""
        parts = [f"{name} = {in_full(value)}" for name, value in self.parameters.items()] or [
            self._family.name
        ]
        return ", ".join(parts + ([f"window {self.window}"] if self.window else []))

    def _heading(self) -> str:
        return f"{self.title()} (theory: {self.theory})" if self.theory else self.title()

    def __repr__(self) -> str:
        header = (
            f"{'k_star [1/Mpc]':>14}{'amplitude':>12}{'log10_f_tot':>13}{'peak_mass [M_sun]':>19}  binding"
        )
        rows = zip(self.k_star, self.amplitude, self.log10_f_tot, self.peak_mass, self.binding, strict=True)
        lines = [
            f"{k:14.4g}{a:12.5g}{f:13.4g}{m:19.4g}  {name or 'none in range'}" for k, a, f, m, name in rows
        ]
        return "\n".join([self._heading(), header, *lines])


def is_a_band(curves: Sequence[Exclusion]) -> bool:
    """Return whether some curves are of the same spectra under different theories."""
    shapes = [{n: v for n, v in one.parameters.items() if n in one._family.parameters} for one in curves]
    return len(curves) > 1 and all(
        one.theory
        and one._family.name == curves[0]._family.name
        and shape == shapes[0]
        and np.array_equal(one.k_star, curves[0].k_star)
        for one, shape in zip(curves, shapes, strict=True)
    )


def band_summary(curves: Sequence[Exclusion]) -> str:
    """Return a sentence on how far the theories disagree."""
    amplitudes = np.array([curve.amplitude for curve in curves])
    spread = (amplitudes.max(axis=0) / amplitudes.min(axis=0))[np.isfinite(amplitudes).all(axis=0)]
    if not spread.size:
        return "At no k_star does every theory reach a limit."
    factors = " to ".join(dict.fromkeys(f"{value:.2g}" for value in (spread.min(), spread.max())))
    return (
        f"The {len(curves)} theories disagree by a factor of {factors} in the amplitude. Only what lies "
        "above all their curves is excluded under every one."
    )
