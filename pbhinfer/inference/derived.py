"""Derived quantities: anything that has one number for each point. Each can be a target or an upper limit."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import LN10, TINY, FloatArray, Real, safe_log
from pbhinfer.cosmology.expansion import age_over_today
from pbhinfer.observations import mergers
from pbhinfer.observations.distortion import FIRAS, mu_of
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import WAVE_PAPERS
from pbhinfer.observations.waves.n_eff import delta_n_eff_of
from pbhinfer.spectra.cmb import CMB_K
from pbhinfer.spectra.families.family import Family, Values

REDSHIFT = 0.2  # at which LIGO and Virgo quote their merger rate


class Quantity(NamedTuple):
    """One that pbhinfer computes itself. Any other is an output of the family.

    Attributes:
        base: That of its logarithm, or 0 if it is none.
        pinned_by: The parameter of a built-in family on which it depends so steeply that a target pins it.
    """

    compute: Callable[[Points], FloatArray] | None = None
    base: float = 0.0
    needs_pbhs: bool = False
    needs_waves: bool = False
    pinned_by: str = ""
    references: Sequence[str] = ()


def _log10_of_pbhs(values: Real, points: Points) -> FloatArray:
    """Return log10 of what vanishes with f_tot. Where it underflows it follows that, to lead a search
    back."""
    found = safe_log(np.ravel(values)) / LN10
    return np.where(found > -250, found, np.minimum(np.ravel(points.abundance.log10_f_tot), -250))


def _log10_merger_rate(points: Points) -> FloatArray:
    return _log10_of_pbhs(mergers.rates(points.abundance, age_over_today(np.array([REDSHIFT])), None), points)


_of_pbhs = partial(Quantity, base=10.0, needs_pbhs=True, pinned_by="amplitude")
QUANTITIES = {
    "log10_f_tot": _of_pbhs(lambda points: points.abundance.log10_f_tot),
    "log10_f_today": _of_pbhs(lambda points: _log10_of_pbhs(points.abundance.f_today, points)),
    "log10_peak_mass": _of_pbhs(
        lambda points: safe_log(points.abundance.peak_mass) / LN10, pinned_by="k_star"
    ),
    "log10_merger_rate": _of_pbhs(_log10_merger_rate, references=MergerRateLimit.references),
    "log10_mu": Quantity(
        lambda points: np.log10(np.maximum(mu_of(points), TINY)), 10.0, references=FIRAS.references
    ),
    "delta_n_eff": Quantity(delta_n_eff_of, needs_waves=True, references=WAVE_PAPERS),
    "ln_1e10_a_s": Quantity(base=math.e),
    "n_s": Quantity(),
    "running": Quantity(),
}


def quantity(name: str) -> Quantity:
    return QUANTITIES.get(name, Quantity())


def needs_waves(names: Iterable[str]) -> bool:
    return any(quantity(name).needs_waves for name in names)


def derived_values(names: Iterable[str], points: Points) -> dict[str, FloatArray]:
    """Return some quantities at each point."""
    found = {}
    for name in names:
        if compute := quantity(name).compute:
            found[name] = compute(points)
        elif name in points._outputs:
            found[name] = points._outputs[name]
        elif name in QUANTITIES:
            raise InputError(
                f"{name} needs P from k = {CMB_K[0]:.2g} to {CMB_K[-1]:.2g} / Mpc, and the spectrum "
                f"{points.family.name} does not give it there. Extend it to the CMB's scales. If it is a "
                "family that an earlier release saved, make it again."
            )
        else:
            one_of("derived quantity", name, [*QUANTITIES, *points._outputs])
    return found


def outputs_of(family: Family, values: Values) -> list[str]:
    """Return the names of the user's own outputs. One may take the place of a number of the CMB."""
    names = family.output_names(values)
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()) or quantity(name).compute:
            raise InputError(f"An output of the spectrum {family.name} cannot be called {name!r}. Rename it.")
    return names


def derived_cautions(names: Collection[str], points: Points) -> list[Caution]:
    return mergers.outside_the_formula(points.abundance) if "log10_merger_rate" in names else []
