"""PBHs at masses that no limit tests."""

from collections.abc import Iterable

import numpy as np

from pbhinfer.abundance.distribution import FLOOR, logit_at, quantiles, share_between
from pbhinfer.abundance.result import Abundance, cumulative_blocks, whole_curve
from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.cosmology.units import EVAPORATION_MASS, SOLAR_MASS_G
from pbhinfer.observations.upper_limit import UpperLimit

MOSTLY = 0.5  # a spectrum is untested if more than this share of its PBHs is
SLICES = 2000  # equal shares of f_tot, from which the median of the untested masses is taken
# What could test PBHs of up to each mass, in grams (Carr, Kohri, Sendouda & Yokoyama, arXiv:2002.12778).
_PROBES = (
    (1e9, "a limit on beta' from any relics"),
    (2e13, "a limit on beta' from nucleosynthesis"),
    (EVAPORATION_MASS * SOLAR_MASS_G, "a limit on beta' from the CMB or gamma rays"),
    (2e17, "a limit on Hawking radiation"),
    (1e22, "a new limit at the masses of asteroids"),
    (1e33, "a limit from microlensing"),
    (1e36, "a limit from mergers or accretion"),
    (np.inf, "a limit from accretion or dynamics"),
)


def _gaps(limits: Iterable[UpperLimit]) -> FloatArray:
    """The stretches of ln M that no limit tests, as (stretch, 2)."""
    tested = np.vstack([np.zeros((0, 2)), *(limit._tested_masses() for limit in limits)])
    tested = tested[np.argsort(tested[:, 0])]
    gaps = np.column_stack([[-np.inf, *np.maximum.accumulate(tested[:, 1])], [*tested[:, 0], np.inf]])
    return gaps[gaps[:, 1] > gaps[:, 0]]


def untested_share(result: Abundance, limits: Iterable[UpperLimit]) -> FloatArray:
    """The share of f_tot at masses that no limit tests, over the flat batch. It is 0 where nothing forms."""
    return _share_within(result, _gaps(limits))


def _share_within(result: Abundance, gaps: FloatArray) -> FloatArray:
    share = np.zeros(result._ln_f_tot.size)
    ends = np.clip(gaps.ravel(), -400, 400)
    for rows, block in cumulative_blocks(result):
        share[rows] = share_between(logit_at(block, ends))[:, ::2].sum(axis=1)
    if result._fallback and result._fallback.unknown is not None:
        result._fallback.replace(share, result._fallback.unknown, lambda exact: _share_within(exact, gaps))
    return np.where(np.isfinite(result._ln_f_tot), np.round(np.clip(share, 0, 1), 6), 0.0)


def is_untested(log10_f_tot: FloatArray, share: FloatArray) -> BoolArray:
    """Whether most PBHs are untested, and there are enough of them for a limit to matter."""
    return (share > MOSTLY) & (log10_f_tot > np.log10(FLOOR))


def statuses(excluded: BoolArray, log10_f_tot: FloatArray, share: FloatArray) -> np.ndarray:
    """Return "excluded", "untested" or "allowed" for each spectrum."""
    others = np.where(is_untested(log10_f_tot, share), "untested", "allowed")
    return np.where(excluded, "excluded", others).astype(object)


def untested_mass(result: Abundance, limits: Iterable[UpperLimit]) -> float | None:
    """Return the median of one spectrum's masses that no limit tests, in M_sun."""
    shares = (np.arange(SLICES) + 0.5) / SLICES
    curve = whole_curve(result, 1e-4 * np.ravel(result.f_tot)[0] + 1e-300)
    x = quantiles(curve, np.log(shares / (1 - shares)))[0]
    gaps = _gaps(limits)
    x = x[np.any((x > gaps[:, :1]) & (x < gaps[:, 1:]), axis=0)]
    return float(np.exp(np.quantile(x, 0.5, method="lower"))) if x.size else None


def missing_limit(mass: float) -> str:
    """The kind of limit that would test PBHs of this mass, in M_sun."""
    return next(name for heaviest, name in _PROBES if mass * SOLAR_MASS_G < heaviest)


def untested_cautions(log10_f_tot: FloatArray, peak_mass: FloatArray, share: FloatArray) -> list[Caution]:
    """Return a caution for each kind of limit that is missing, about the spectra that it would test."""
    kinds = np.searchsorted([heaviest for heaviest, _ in _PROBES], peak_mass * SOLAR_MASS_G, side="right")
    untested = is_untested(log10_f_tot, share)
    notes = list[Caution]()
    for kind in np.unique(kinds[untested]):
        rows = untested & (kinds == kind)
        missing = _PROBES[kind][1]
        masses = " to ".join(dict.fromkeys(f"{pick(peak_mass[rows]):.1e}" for pick in (np.min, np.max)))
        fact = (
            f"Most of the PBHs are untested: no limit covers their masses, around {masses} M_sun. What is "
            f"missing is {missing}."
        )
        notes += Caution(fact, brief=f"untested without {missing}").where(rows)
    return notes
