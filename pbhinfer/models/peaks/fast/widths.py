"""The integral over the widths of peaks, at many smoothing scales of many spectra at once.

At one scale the mass depends only on the excess mu - mu_th. So all that is kept of a scale is the number
of its PBHs against that excess, whose logarithm is nearly a parabola.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.numerics import TINY, FloatArray, IntArray, clipped
from pbhinfer.cosmology.physics import Physics, ln_fraction_from_density, thermal_history
from pbhinfer.cosmology.units import K_REFERENCE
from pbhinfer.models.peaks.collapse import Thresholds
from pbhinfer.models.peaks.fast.gauss_rules import Rule, fitted_rule
from pbhinfer.models.peaks.fast.kernels import TICKS, Kernels
from pbhinfer.models.peaks.fast.profiles import PolynomialProfiles
from pbhinfer.models.peaks.mapped import Criterion, sinc_thresholds, usual_share
from pbhinfer.models.peaks.masses import depth_reached, ln_mass_unit
from pbhinfer.models.peaks.moments import Moments
from pbhinfer.models.peaks.number_density import ln_height_factor, width_measure
from pbhinfer.models.peaks.quadrature.widths import LARGEST_THETA, Peaks
from pbhinfer.spectra.lattice import Lattice

WIDTH_NODES = 5
TRIALS = np.array([[-1.0], [0.0], [1.0]])
RAREST = 400.0  # rarer peaks get the nodes of this v^2; they give f below 1e-60, and its logarithm to 1%
REFIT = 0.12  # the size of the last terms of a rule's series at which the rule is fitted again
DEPTH = 70.0  # e-folds by which the number of PBHs is followed down, as the excess grows
EXCESSES = np.array([0.0, 0.15, 0.55, 1.0])  # shares of the largest excess, at which it is computed
TO_CUBIC = np.linalg.inv(np.vander(EXCESSES, increasing=True))
# E-folds below the floor, or below a fainter spectrum's best scale, within which a rule is fitted again.
WORTH = 12.0
HIDDEN_V2 = 6.0  # by which a hidden maximum must be likelier than the innermost one to raise a doubt
BLOCK = 800  # scales at a time, which stay in the processor's cache
NOTHING = -1e9  # ln f of a scale that forms none


class Scales(NamedTuple):
    """What each smoothing scale adds to its spectrum's mass function, for each e-fold of R_s.

    With s the excess over its largest value, ln M = ln_mass + gamma ln s, and
    ln f(M) = (1 + gamma) ln s + c0 + c1 s + c2 s^2 + c3 s^3.

    Attributes:
        ln_f: Roughly, of the integral over all masses.
        v2: The square of the significance of its usual peak.
        ln_type_ii, blur: The ln M at which its peaks become type II, and its range over their widths.
        error: Of the integral over widths and of the profiles, as a share of f.
        ln_lost: The ln f that it might have, if its peaks had thresholds and none were hidden.
    """

    ln_f: FloatArray
    v2: FloatArray
    ln_mass: FloatArray
    ln_type_ii: FloatArray
    blur: FloatArray
    c0: FloatArray
    c1: FloatArray
    c2: FloatArray
    c3: FloatArray
    error: FloatArray
    spread: FloatArray
    ln_lost: FloatArray


@dataclass(frozen=True)
class Batch:
    """Lattice, and the method for each.

    Attributes:
        nodes: P as the kernels take it.
        xi, threshold, mass_coefficient: For each spectrum. With a map, the criterion's threshold is used.
        criterion: Its map may have a value for each spectrum.
        softest: Of all the spectra's criteria, the one with the lowest thresholds.
    """

    spectra: Lattice
    kernels: Kernels
    nodes: FloatArray
    xi: FloatArray
    threshold: FloatArray
    mass_coefficient: FloatArray
    criterion: Criterion
    softest: Criterion
    physics: Physics
    resolution: float

    def ln_unit(self, ln_k: FloatArray) -> FloatArray:
        """Return roughly the ln f that one peak in each volume k^-3 makes."""
        return ln_fraction_from_density(self.physics, np.array(K_REFERENCE)) + ln_k - math.log(K_REFERENCE)

    def scales(self, ticks: IntArray) -> FloatArray:
        """The fields of `Scales`, at the places along the lattice where k = 1 / R_s."""
        with np.errstate(all="ignore"):  # a scale that forms nothing is computed too, and then blanked
            parts = [self._block(part) for part in np.array_split(ticks, 1 + ticks.size // BLOCK)]
        return np.hstack(parts)

    def _block(self, ticks: IntArray) -> FloatArray:
        owner = self.spectra.owner[ticks // TICKS]
        kernels = self.kernels
        found, psi, h, fit_error = kernels.smoothed(self.nodes, ticks)
        xi = self.xi[owner]
        least = self.xi.min()
        powers = 2 * np.arange(len(psi))[:, None]
        scale = ((xi if least < self.xi.max() else least) * kernels.reach) ** -powers
        smallest, largest = math.log(2.2 * least / kernels.top), math.log(kernels.reach * least)
        table = PolynomialProfiles(psi * scale, h * scale, smallest, largest)
        ln_radius = math.log(K_REFERENCE) - ticks / TICKS - self.spectra.shift[owner]
        block = _Block(self, owner, found, table, ln_radius)
        result, x, ln_y = block.integrate(block.first_rule())
        top = np.full(self.xi.size, NOTHING)
        np.maximum.at(top, owner, result.ln_f)
        worth = (result.v2 < RAREST) & (result.ln_f > np.minimum(top[owner], np.log(FLOOR)) - WORTH)
        for _ in range(2):
            again = np.nonzero((result.error > REFIT) & worth & np.isfinite(ln_y).all(axis=0))[0]
            if not again.size:
                break
            part = block.take(again)
            better, x[:, again], ln_y[:, again] = part.integrate(part.rule(x[:, again], ln_y[:, again]))
            for values, new in zip(result, better, strict=True):
                values[again] = new
        span = 1.7 * (x[2] - x[0])
        result = result._replace(error=result.error**2 / 2 + fit_error * result.v2)
        return np.array(block.with_doubts(result, x[0] - span, x[2] + span))


class _Rough(NamedTuple):
    """What the survey of a table says. `ease` times `unit` squared is 1 / v^2."""

    t: FloatArray
    ease: FloatArray
    unit: FloatArray
    least_v2: FloatArray
    unhidden_v2: FloatArray  # if any maximum could be r_m, and not only the innermost


class _Block:
    """Radii are ln(k R_s) at the reference wavenumber, which is also the unit of the horizon mass."""

    _rough: _Rough

    def __init__(
        self, batch: Batch, owner: IntArray, found: Moments, table: PolynomialProfiles, ln_radius: FloatArray
    ) -> None:
        self._batch = batch
        self._owner = owner
        self._found = found
        self._table = table
        self._ln_radius = ln_radius
        least = np.maximum(table.least_width, -found.gamma3 / found.spread)  # K^2 is positive
        self._start = np.minimum(np.arcsinh(least), LARGEST_THETA)
        self._live = found.live & (self._start < LARGEST_THETA)
        self._count = round(WIDTH_NODES * batch.resolution**0.5)

    def take(self, rows: IntArray) -> "_Block":
        found = Moments(*(values[rows] for values in vars(self._found).values()))
        return _Block(self._batch, self._owner[rows], found, self._table.take(rows), self._ln_radius[rows])

    def rule(self, theta: FloatArray, ln_y: FloatArray) -> Rule:
        return fitted_rule(self._start, theta, clipped(np.nan_to_num(ln_y), -1e12, 1e12), self._count)

    def first_rule(self) -> Rule:
        """Return a rule that is fitted to rough thresholds, and note what its nodes could miss."""
        found = self._found
        by_shape = self._batch.criterion.threshold is None
        t, ease, innermost = self._table.survey(by_shape)
        unit = found.height_unit * sinc_thresholds(Criterion())[0] / sinc_thresholds(self._batch.softest)[0]
        ease *= ease / (1 + t * t) * (t > (-0.8 * found.gamma3 / found.spread).astype(np.float32))
        easiest = ease.max(axis=0) * unit**2  # it is 1 / v^2
        ease *= innermost
        at = ease.argmax(axis=0)[None]
        best = np.arcsinh(np.take_along_axis(t, at, axis=0)[0])
        guess = np.where(
            (found.spread > 0.35) & (best < 3), best + 0.05, 0.0
        )  # a narrow spectrum has few there
        theta = np.maximum(self._start + 0.16, guess) + 0.15 * TRIALS
        trial = np.sinh(theta)
        cosh = np.cosh(theta)
        v2 = (cosh / (unit * self._table.ease(trial, by_shape))) ** 2
        least = np.minimum(v2.min(axis=0), 1 / (np.take_along_axis(ease, at, axis=0)[0] * unit**2))
        self._rough = _Rough(t, ease, unit, least, np.minimum(1 / easiest, least))
        ln_y = 3 * np.log((found.gamma3 + found.spread * trial) / cosh)
        return self.rule(theta, ln_y - v2 / 2 * np.minimum(RAREST / least, 1))

    def with_doubts(self, scales: Scales, low: FloatArray, high: FloatArray) -> Scales:
        """Return the scales with the errors that the sum over widths cannot show.

        Where two scales of P compete, peaks may lie outside the range of theta that was summed. They may also
        be hidden by a weak maximum further in, and come out suddenly between two smoothing scales.
        """
        t, ease, unit, least, unhidden = self._rough
        low, high = np.sinh([low, high]).astype(np.float32)
        outside = (ease * ((t < low) | (t > high))).max(axis=0) * unit**2
        rivals = np.nan_to_num(np.exp((least - 1 / outside) / 2)) * (least < RAREST)
        ln_hoped = self._batch.ln_unit(math.log(K_REFERENCE) - self._ln_radius) - unhidden / 2
        lost = self._live & ((scales.ln_f == NOTHING) | (unhidden < least - HIDDEN_V2))
        return scales._replace(error=scales.error + rivals / 2, ln_lost=np.where(lost, ln_hoped, NOTHING))

    def _thresholds(self, t: FloatArray) -> Thresholds:
        batch = self._batch
        table = self._table
        criterion = batch.criterion
        if criterion.local_map is None and criterion.threshold is not None:
            limits = table.thresholds(t, batch.threshold[self._owner], batch.resolution)
        else:
            criterion = replace(
                criterion, local_map=criterion.local_map and criterion.local_map.take(self._owner)
            )
            row = np.arange(self._owner.size)
            guess = usual_share(batch.softest)
            limits = Thresholds(
                *(a.T for a in criterion.mapped(table, row, t.T, batch.resolution, 1e-4, guess))
            )
        return limits._replace(ln_r_m=limits.ln_r_m - np.log(batch.xi[self._owner]))

    def _peaks(self, rule: Rule) -> Peaks:
        theta = rule.nodes
        physics = self._batch.physics
        weight = rule.weights * width_measure(theta)
        limits = self._thresholds(np.sinh(theta))
        peaks = Peaks.of(self._found, self._ln_radius, np.arange(self._owner.size), theta, weight, limits)
        if history := thermal_history(physics):
            ratio, ln_factor = history.at(math.log(K_REFERENCE) - np.nan_to_num(peaks.ln_entry(physics.qcd)))
            ln_factor -= history.at(np.log([K_REFERENCE]))[1]
            peaks = peaks._replace(v_th=peaks.v_th * ratio, ln_factor=ln_factor)
        return peaks

    def integrate(self, rule: Rule) -> tuple[Scales, FloatArray, FloatArray]:
        """The scales, and three widths with ln of the integrand, to which a better rule can be fitted."""
        physics = self._batch.physics
        peaks = self._peaks(rule)
        gamma = physics.critical_exponent
        forms = (peaks.v_th < peaks.v_ii) & self._live
        v_th = np.where(forms, peaks.v_th, 1e4)
        x_per_v = np.where(forms, peaks.x_per_v, 1.0).clip(1e-9)
        x = ln_mass_unit(peaks, self._batch.mass_coefficient[self._owner])
        ln_size = np.where(forms, peaks.ln_weight + x - np.log(peaks.mu_per_v) - v_th**2 / 2, NOTHING)
        ln_top = ln_size.max(axis=0)
        size = np.exp(ln_size - ln_top)
        room = np.where(forms, (peaks.v_ii - v_th) * peaks.mu_per_v, 1.0)
        largest = np.minimum(room, depth_reached(v_th, DEPTH) * peaks.mu_per_v)
        largest = np.sum(size * largest, axis=0) / size.sum(axis=0)
        d = EXCESSES[:, None, None] * (largest / peaks.mu_per_v)
        terms = np.exp(ln_height_factor(x_per_v, v_th, d)) * (v_th + d) * size
        totals = terms.sum(axis=1) + TINY
        shares = terms[0] / totals[0]
        v2 = np.sum(shares * v_th**2, axis=0)
        x = np.sum(shares * x, axis=0)
        # The mass is one factor of f(M), and the change of variable from the excess to ln M brings another.
        ln_level = ln_top + self._batch.ln_unit(np.log(K_REFERENCE)) + (1 + gamma) * np.log(largest)
        c0, c1, c2, c3 = TO_CUBIC @ np.log(totals)
        c0 += ln_level - math.log(gamma)
        ln_f = c0 + math.log(gamma * math.gamma(1 + gamma)) - (1 + gamma) * np.log(np.maximum(-c1, 0) + 1)
        ln_horizon = math.log(physics.horizon_mass(K_REFERENCE))
        ln_room = gamma * np.log(room)
        last = terms[-1] / totals[-1]
        ln_type_ii = np.sum(last * ln_room, axis=0)
        blur = np.sqrt(12 * np.sum(last * (ln_room - ln_type_ii) ** 2, axis=0))
        error = np.abs(np.sum(rule.last * shares, axis=1)).max(axis=0)
        live = forms.any(axis=0) & np.isfinite(ln_f + ln_type_ii)
        scales = Scales(
            np.where(live, ln_f, NOTHING),
            np.where(live, v2, 1e8),
            ln_horizon + x + gamma * np.log(largest),
            ln_horizon + x + ln_type_ii,
            blur,
            *(c0, c1, c2, c3),
            np.where(live, error, 0.0),
            self._found.spread.copy(),
            np.full(ln_f.size, NOTHING),
        )
        three = self._count // 2 + np.array([-1, 0, 1]) * ((self._count + 1) // 4)
        return scales, rule.nodes[three], np.log(terms[0][three] / rule.weights[three])
