"""Reading abundances and masses from a fitted process."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from pbhinfer.abundance.distribution import FLOOR, Cumulative, along_rows
from pbhinfer.base.numerics import LN10, BoolArray, FloatArray, IntArray
from pbhinfer.emulator.coverage import blind_ranges
from pbhinfer.emulator.surrogate import Stencil, Surrogate, interpolate

CHUNK = 128  # points at a time, which keeps their covariances in the processor's cache
SOLVER_NOISE = 3e-5  # in log10 f_tot
ASYMPTOTE_ERROR = 0.01  # relative, on the fall of ln f_tot below the box


class Prediction:
    """A flat batch of predictions. The abundance is computed at once, and the masses when asked for.

    Attributes:
        ln_gain: ln f_tot over its value at the reference k_*. It goes as M_k k_*^3.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        amplitude: FloatArray,
        shapes: FloatArray,
        k_star: FloatArray,
        covariance: FloatArray | None = None,
    ) -> None:
        self._surrogate = surrogate
        self._amplitude = amplitude
        self._shapes = shapes
        self._k_star = k_star
        self._covariance = covariance  # with the training shapes, if that is known already
        self._kept: list[tuple[slice, FloatArray, Stencil]] = []
        self._learned = np.empty(amplitude.size)
        drift, pivot = np.zeros((2, amplitude.size if surrogate.displaced else 1))
        for rows, covariance, stencil in self._chunks():
            y = surrogate.on_nodes("abundance", covariance)
            self._learned[rows] = surrogate.ln_f(y, amplitude[rows], stencil)
            if surrogate.displaced:
                drift[rows], pivot[rows] = surrogate.displacement(shapes[rows], covariance)
        mass = surrogate.physics.horizon_mass
        reference = surrogate.k_reference
        self.horizon_mass = mass(k_star * np.exp(pivot))
        at_reference = mass(reference * np.exp(pivot))
        self.ln_gain = np.log(self.horizon_mass / at_reference * (k_star / reference) ** 3)
        self.ln_f = self._learned + drift + self.ln_gain
        self._drift = drift
        self._mass_shift = np.log(mass(reference) / at_reference) - 2 * drift
        self._prepare()

    def _prepare(self) -> None:
        """What a subclass adds to the abundance."""

    def take(self, rows: IntArray) -> Self:
        known = None
        if len(rows) and rows[-1] < CHUNK * len(self._kept):
            parts = np.split(rows, np.searchsorted(rows, CHUNK * np.arange(1, len(self._kept))))
            known = np.vstack([chunk[1][part % CHUNK] for chunk, part in zip(self._kept, parts, strict=True)])
        points = self._amplitude[rows], self._shapes[rows], self._k_star[rows]
        part = type(self)(self._surrogate, *points, known)
        if "_summary" in vars(self):
            part._summary = self._summary[:, rows]
        return part

    def ln_f_at(self, amplitude: FloatArray, rows: IntArray) -> FloatArray:
        """ln f_tot of some of the points at other amplitudes."""
        surrogate = self._surrogate
        learned = surrogate.ln_f(self._y[rows], amplitude, surrogate.stencil(amplitude))
        return learned + (self.ln_f - self._learned)[rows]

    @cached_property
    def _y(self) -> FloatArray:
        return np.concatenate([self._surrogate.on_nodes("abundance", chunk[1]) for chunk in self._chunks()])

    def past_turnover(self) -> BoolArray:
        result = np.empty(self._amplitude.size, dtype=bool)
        surrogate = self._surrogate
        for rows, covariance, _ in self._chunks():
            y = surrogate.on_nodes("abundance", covariance)
            lower = 0.999 * self._amplitude[rows]
            result[rows] = surrogate.ln_f(y, lower, surrogate.stencil(lower)) > self._learned[rows]
        return result

    def _chunks(self) -> Iterator[tuple[slice, FloatArray, Stencil]]:
        for index, start in enumerate(range(0, self._amplitude.size, CHUNK)):
            if index < len(self._kept):
                yield self._kept[index]
                continue
            rows = slice(start, start + CHUNK)
            known = self._covariance
            process = self._surrogate.process
            covariance = process.covariance(self._shapes[rows]) if known is None else known[rows]
            chunk = rows, covariance, self._surrogate.stencil(self._amplitude[rows])
            if index < 16:  # a sampler's batch is kept whole, and a million points are not
                self._kept.append(chunk)
            yield chunk

    @cached_property
    def _summary(self) -> FloatArray:
        """Mean, standard deviation, skewness and mode."""
        result = np.empty((4, self._amplitude.size))
        surrogate = self._surrogate
        for rows, covariance, stencil in self._chunks():
            result[:, rows] = surrogate.at("mass_summary", covariance, stencil).T
        # Below the box mu - mu_th goes as A, and so M goes as A^gamma.
        result[0] += surrogate.gamma * np.log(np.minimum(self._amplitude / surrogate.amplitudes[0], 1))
        result[0] += self._mass_shift
        result[1] = np.exp(result[1])
        result[3] += result[0]
        return result

    def moments(self) -> FloatArray:
        return self._summary[:3]

    def mode(self) -> FloatArray:
        return self._summary[3]

    def heaviest(self) -> FloatArray:
        if self._surrogate.one_bump:
            return self._summary[0] + 3 + 12 * self._summary[1]
        return np.full(self._amplitude.size, np.inf)

    def unknown(self) -> BoolArray | None:
        """Whether each mass function has a gap so near its bulk that nothing of it is known."""
        if not self._surrogate.has_gaps:
            return None
        return (self._surrogate.known_logits(self._amplitude)[:, 0] == 0) & (self.ln_f > np.log(FLOOR))

    def cumulative(self) -> Iterator[Cumulative]:
        logits, basis = self._surrogate.curve
        slope = 1 + 1 / self._surrogate.gamma
        for rows, covariance, stencil in self._chunks():
            standard = self._surrogate.at("quantile_weight", covariance, stencil) @ basis
            x = self._summary[0, rows, None] + self._summary[1, rows, None] * standard
            # Where type II peaks end the mass function the curve is flat, and noise could make it fall.
            x = np.maximum.accumulate(x, axis=1) + 1e-7 * logits
            known = self._surrogate.known_logits(self._amplitude[rows])
            blind = blind_ranges(x, logits, known, slope, self._surrogate.one_bump)
            yield Cumulative(x, np.broadcast_to(logits, x.shape), slope, blind)

    def density(self, x: FloatArray) -> FloatArray:
        logits = self._surrogate.curve[0]
        result = np.empty(x.shape)
        ln_share = -np.logaddexp(0, logits) - np.logaddexp(0, -logits)  # dF / d logit = F (1 - F)
        start = 0
        slope = 1 + 1 / self._surrogate.gamma
        for nodes, *_ in self.cumulative():
            at = x[start : start + len(nodes)]
            rate = np.gradient(nodes, logits, axis=1)
            beyond = slope * np.minimum(at - nodes[:, :1], 0)
            beyond -= np.maximum(at - nodes[:, -1:], 0) / rate[:, -1:]
            inside = along_rows(at, nodes, ln_share - np.log(rate))
            result[start : start + len(nodes)] = np.exp(inside + beyond)
            start += len(nodes)
        return result

    def error(self) -> FloatArray:
        """Return one sigma in log10 f_tot. It is the process's, scaled by the left-out errors nearby."""
        surrogate = self._surrogate
        result = np.empty(self._amplitude.size)
        process = surrogate.process
        low = surrogate.amplitudes[0]
        for rows, covariance, (nodes, weights) in self._chunks():
            signal = process.nearness(self._shapes[rows]) @ surrogate.local_variance
            signal = interpolate(signal[..., None], (nodes, np.abs(weights)))[:, 0]
            below = ASYMPTOTE_ERROR * np.maximum(1 - self._amplitude[rows] / low, 0)
            relative = np.sqrt(signal * process.variance(covariance) + below**2)
            result[rows] = np.hypot(relative * (surrogate.ceiling - self._learned[rows]) / LN10, SOLVER_NOISE)
        return result * surrogate.data.attrs["error_scale"]
