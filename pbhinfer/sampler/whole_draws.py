"""A few draws of a posterior, each as its whole curve: P(k), f(M) and the waves."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.result import mass_function
from pbhinfer.base.errors import silenced
from pbhinfer.base.numerics import FloatArray, IntArray
from pbhinfer.inference.priors import parse_prior
from pbhinfer.models.protocol import Model
from pbhinfer.observations.terms import Points
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.redshift import wavenumbers
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.spectra.families.family import Curve, Family, Values
from pbhinfer.spectra.families.parameter import Parameter
from pbhinfer.spectra.families.probing import GRID
from pbhinfer.spectra.tabulated import Tabulated

SHOWN, KEPT = 24, 200  # draws: in a figure, and of a user's spectra, from which a report computes
VISIBLE = -10.0  # log10 f_tot above which a draw's mass function counts
NODES = 240  # of a stored curve; they give a spectrum's f_tot to about 0.01 in log10
ROW = "draw"
_ABOUT_A_CENTRE = np.concatenate([side * np.geomspace(1e-7, 0.3, 250) for side in (-1, 1)])


class Draws(NamedTuple):
    """Curves as (draw, node).

    Attributes:
        rows: Their places among the posterior's flat draws. None for the two edges of a 68% band, which is
            all that a file of format 2 holds.
        best: Whether the first is the best fit.
        share: Of the posterior, from which they are taken.
    """

    x: FloatArray
    y: FloatArray
    rows: IntArray | None
    best: bool = False
    share: float = 1.0


def chosen_rows(posterior: Posterior, count: int, among: IntArray | None = None) -> tuple[IntArray, bool]:
    """Random draws, and whether the one with the highest likelihood leads them. Limits alone fit nothing."""
    ln_l = posterior.sample_stats["lp"].values.ravel().copy()
    order = np.random.default_rng(0).permutation(ln_l.size)
    rows = order[:count] if among is None else order[np.isin(order, among)][:count]
    if posterior.settings["upper_limits_only"]:
        return rows, False
    for name, form in posterior.settings["priors"].items():
        if not isinstance(prior := parse_prior(name, form), float) and "normal" not in form:
            ln_l -= prior.ln_density(posterior[name])  # a normal prior is a measurement, and stays
    if among is not None and ln_l.argmax() not in among:
        return rows, False
    return np.append(ln_l.argmax(), rows[:-1]), True


def _thinned(x: FloatArray, y: FloatArray) -> FloatArray:
    """x and y at NODES of the nodes, which crowd where the curve bends on logarithmic axes and is high."""
    seen = np.nonzero(y >= 1e-12 * y.max())[0]
    part = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    x, y = x[part], y[part]
    gaps, ln_y = np.diff(np.log(x)), np.log(np.maximum(y, 1e-13 * y.max() + 1e-300))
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


def _sampled(curve: Curve) -> FloatArray:
    near = curve.centres[:, None] * np.exp(_ABOUT_A_CENTRE)
    k = np.concatenate([GRID, GRID * np.exp(1 / 80), near.ravel(), curve.rows])
    k = np.unique(k[(k > curve.ends[0] / 1.1) & (k < curve.ends[1] * 1.1)])
    k = k[np.append(True, np.diff(np.log(k)) > 1e-10)]
    return _thinned(k, curve(k))


def spectrum_draws(posterior: Posterior, family: Family) -> Draws:
    rows, best = chosen_rows(posterior, SHOWN if isinstance(posterior.settings["spectrum"], str) else KEPT)
    x, y = np.stack([_sampled(family.curve(values)) for values in family.each(posterior.draws(rows))], axis=1)
    return Draws(x, y, rows, best)


class KeptSpectra(Family):
    """Those of a posterior's file. Its one parameter is a spectrum's place among them."""

    learnable = False

    def __init__(self, draws: Draws) -> None:
        super().__init__("the posterior's draws", [Parameter(ROW)])
        self._draws = draws

    def spectrum(self, values: Values) -> Tabulated:
        with silenced():
            return Tabulated(self._draws.x[int(values[ROW])], self._draws.y[int(values[ROW])])


def points_of(posterior: Posterior, kept: Draws | None, count: int) -> tuple[Points, IntArray, bool] | None:
    """Some draws without their PBHs, their rows, and whether the first is the best fit."""
    physics, family = posterior.physics(), posterior.family()
    if family and family.is_at_hand:
        rows, best = chosen_rows(posterior, count)
        varies = any(name in posterior.samples for name in family.parameters.keys() - {"amplitude", "k_star"})
        return Points(posterior.draws(rows), None, family, physics, not varies), rows, best
    if kept is None or kept.rows is None:
        return None
    rows, own = kept.rows[:count], posterior.settings.get("spectrum_parameters", ())
    others = {name: values for name, values in posterior.draws(rows).items() if name not in own}
    return (
        Points(others | {ROW: np.arange(rows.size, dtype=float)}, None, KeptSpectra(kept), physics),
        rows,
        kept.best,
    )


def frequencies_over(bands: Iterable[FloatArray]) -> FloatArray:
    ends = np.log([*bands])
    low, high = ends.min() - 0.7, ends.max() + 0.7
    return np.exp(np.linspace(low, high, int(np.clip(20 * (high - low), 60, 400))))


def wave_draws(points: Points, rows: IntArray, best: bool, frequency: FloatArray) -> Draws:
    omega = omega_today(points, wavenumbers(frequency))
    return Draws(np.tile(frequency, (rows.size, 1)), omega, rows, best)
