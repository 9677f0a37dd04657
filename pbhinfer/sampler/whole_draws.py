"""A few draws of a posterior, each as its whole curve: P(k), f(M) and the waves."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.result import mass_function
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.base.priors import Uniform, parse_prior
from pbhinfer.models.protocol import Model
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.sampler.posterior import Posterior, spectrum_name
from pbhinfer.sampler.stored_spectra import ROW, KeptSpectra, is_stored_form, stored
from pbhinfer.spectra.families.family import Family

SHOWN, KEPT = 24, 200  # draws: in a figure, and of a user's spectra, from which a report computes
VISIBLE = -10.0  # log10 f_tot above which a draw's mass function counts
NODES = 240  # of a mass function, which is only drawn
# Shares of P that a stored spectrum may misplace: without a caution, and at all. Each is 15 times as much in
# log10 f_tot.
STORED_WELL, STORED_TOO_ROUGHLY = 2e-3, 2e-2


class Draws(NamedTuple):
    """Curves as (draw, node).

    Attributes:
        rows: Their places among the posterior's flat draws. None for the two edges of a 68% band, which is
            all that a file of format 2 holds.
        best: Whether the first is the best fit.
        share: Of the posterior, from which they are taken.
        error: For spectra, the largest `Stored.error`. Files before format 4 do not state it.
    """

    x: FloatArray
    y: FloatArray
    rows: IntArray | None
    best: bool = False
    share: float = 1.0
    error: float | None = None


def chosen_rows(posterior: Posterior, count: int, among: IntArray | None = None) -> tuple[IntArray, bool]:
    """Random draws, and whether the one with the highest likelihood leads them. Limits alone fit nothing."""
    ln_l = posterior.sample_stats["lp"].values.ravel().copy()
    order = np.random.default_rng(0).permutation(ln_l.size)
    rows = order[:count] if among is None else order[np.isin(order, among)][:count]
    if posterior.settings["upper_limits_only"]:
        return rows, False
    for name, form in posterior.settings["priors"].items():
        if isinstance(prior := parse_prior(name, form), Uniform):
            ln_l -= prior.ln_density(posterior[name])  # a normal prior is a measurement, and stays
    if among is not None and ln_l.argmax() not in among:
        return rows, False
    return np.append(ln_l.argmax(), rows[:-1]), True


def _thinned(x: FloatArray, y: FloatArray) -> FloatArray:
    """x and y at NODES of the nodes, which crowd where the curve bends on logarithmic axes and is high."""
    seen = np.nonzero(y >= 1e-12 * y.max())[0]
    part = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    x, y = x[part], y[part]
    gaps = np.diff(np.log(x))
    ln_y = np.log(np.maximum(y, 1e-13 * y.max() + 1e-300))
    bend = np.sqrt(np.abs(np.diff(np.diff(ln_y) / gaps)) * (gaps[1:] + gaps[:-1]) / 2)
    need = np.minimum(bend, 1) * (0.1 + (y[1:-1] / (y.max() + 1e-300)) ** 0.3) + 1e-3 * gaps[1:]
    total = np.concatenate([[0], np.cumsum(need), [need.sum() + 1e-9]])
    at = np.searchsorted(total, np.linspace(0, total[-1], NODES)).clip(max=x.size - 1)
    return np.array([x[at], y[at]])


def mass_draws(posterior: Posterior, model: Model) -> Draws:
    visible = np.nonzero(posterior["log10_f_tot"] > VISIBLE)[0]
    rows, best = chosen_rows(posterior, SHOWN, visible)
    if not rows.size:
        return Draws(np.ones((0, NODES)), np.ones((0, NODES)), rows, False, 0.0)
    peak = np.log(posterior["peak_mass"][rows])
    mass = np.exp(np.arange(peak.min() - 16, peak.max() + 16, 0.04))
    with silenced():
        result = model.predict(
            **{n: values for n, values in posterior.draws(rows).items() if n in model.ranges}
        )
        x, y = np.stack([_thinned(mass, f) for f in mass_function(result, mass, 1e-6)], axis=1)
    return Draws(x, y, rows, best, visible.size / posterior["peak_mass"].size)


def spectrum_draws(posterior: Posterior, family: Family) -> Draws:
    """A spectrum with fewer nodes than the others repeats its last one."""
    rows, best = chosen_rows(posterior, SHOWN if isinstance(posterior.settings["spectrum"], str) else KEPT)
    found = [stored(family.curve(values)) for values in family.each(posterior.draws(rows))]
    size = max(one.k.size for one in found)
    x, y = np.stack(
        [np.pad([one.k, one.power], [(0, 0), (0, size - one.k.size)], "edge") for one in found], 1
    )
    return Draws(x, y, rows, best, 1.0, max(one.error for one in found))


def own_family(posterior: Posterior, family: Family | None, kept: Draws | None) -> Family | None:
    """The family, if it is at hand and still gives the spectra that the run had. An edit is warned of."""
    if not (family and family.is_at_hand):
        return None
    if isinstance(posterior.settings["spectrum"], str) or kept is None or kept.rows is None:
        return family
    with suppress(InputError):  # it may now fail, or take other parameters
        draws = posterior.draws(kept.rows)
        family.complete(draws, draws)
        curves = map(family.curve, family.each(draws))
        if all(map(is_stored_form, curves, kept.x, kept.y)):
            return family
    fact = (
        f"The spectrum {family.name} has changed since the run, so the spectra that the run kept are used in "
        "its place."
    )
    warn(Caution(fact, brief="the spectrum has changed since the run"))
    return None


def points_of(
    posterior: Posterior, family: Family | None, kept: Draws | None, count: int
) -> tuple[Points, IntArray, bool] | None:
    """Some draws without their PBHs, their rows, and whether the first is the best fit.

    Args:
        family: From `own_family`. Without one, the spectra are those that were `kept`.
    """
    physics = posterior.physics()
    if family:
        rows, best = chosen_rows(posterior, count)
        varies = any(name in posterior.samples for name in family.parameters.keys() - {"amplitude", "k_star"})
        return Points(posterior.draws(rows), None, family, physics, not varies), rows, best
    if kept is None or kept.rows is None:
        return None
    rows = kept.rows[:count]
    own = posterior.settings.get("spectrum_parameters", ())
    values = {name: column for name, column in posterior.draws(rows).items() if name not in own}
    values[ROW] = np.arange(rows.size, dtype=float)
    return Points(values, None, KeptSpectra(kept.x, kept.y), physics), rows, kept.best


def points_to_compute(
    posterior: Posterior, family: Family | None, kept: Draws | None, count: int
) -> Points | None:
    """Return random draws, for numbers that will be quoted.

    It warns of the error of stored spectra, and returns None if that is too large.
    """
    if not (some := points_of(posterior, family, kept, count + 1)):
        return None
    if kept and not family:
        start = f"The file keeps the spectra of {spectrum_name(posterior.settings)}"
        advice = "Name its [spectrum] in `against`, or run it again and report from Python."
        if kept.error is None:
            fact = (
                f"{start} at {NODES} nodes each. Their error is unknown, and is large if P has fine features."
            )
            warn(Caution(fact, advice, brief="stored spectra of unknown error", option="against"))
        elif kept.error > STORED_WELL:
            fact = f"{start} only to {kept.error:.1%}, which is about {15 * kept.error:.1g} in log10 f_tot."
            warn(Caution(fact, advice, brief="rough stored spectra", option="against"))
            if kept.error > STORED_TOO_ROUGHLY:
                return None
    points, _, has_best = some
    return points.take(np.arange(has_best, len(points))[:count])


def frequencies_over(bands: Iterable[FloatArray]) -> FloatArray:
    ends = np.log([*bands])
    low, high = ends.min() - 0.7, ends.max() + 0.7
    return np.exp(np.linspace(low, high, int(np.clip(20 * (high - low), 60, 400))))


def wave_draws(points: Points, rows: IntArray, best: bool, frequency: FloatArray) -> Draws:
    omega = omega_today(points, wavenumbers(frequency))
    return Draws(np.tile(frequency, (rows.size, 1)), omega, rows, best)
