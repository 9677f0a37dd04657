"""Fitting a process to spectra, and measuring it by leaving each one out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import LN10, FloatArray, array_hash
from pbhinfer.base.parallel import one_thread
from pbhinfer.emulator.process import Kernel
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.alignment import Aligned, Rows, aligned, restored
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.kriging import TrendedProcess
from pbhinfer.tabulation.ridge import in_band
from pbhinfer.training.kernel_fit import first_kernel, fit_kernel

WANTED = np.log(0.01)  # ln f_tot at which errors are stated
NEAR = 30.0  # a spectrum counts in them if a factor up to this brings it there
SEARCHED_COLUMNS = 100  # in the search for a kernel
TAIL_FLOOR = float(np.log(1e-7))  # ln P below which no limit on waves or on the mu distortion sees an error
BLEND = 15  # knots over which one process gives way to the other


class Fit(NamedTuple):
    """A Gaussian process over some spectra, and its errors.

    Attributes:
        kernels, roughness: Of a smooth and a rough process, and the share of each value that the rough one
            gives.
        errors: For each spectrum when it is left out: in log10 f_tot, and the largest in log10 of its
            envelope.
        counts: Whether each is near enough to forming PBHs to enter the accuracy.
        shape_errors: In log10 f_tot at the right height, if a ridge gives the heights.
    """

    table: Aligned
    kernels: tuple[Kernel, Kernel]
    roughness: FloatArray
    errors: FloatArray
    counts: FloatArray
    shape_errors: FloatArray | None

    def accuracy(self) -> dict[str, float]:
        bulk = self.errors[0, self.counts]
        tails = self.errors[1]
        median, p95, worst = np.quantile(bulk, [0.5, 0.95, 1]).tolist()
        tail = float(np.quantile(tails, 0.95))
        found = {"median_error": median, "p95_error": p95, "max_error": worst, "p95_tail_error": tail}
        if self.shape_errors is not None:
            found["p95_shape_error"] = float(np.quantile(self.shape_errors[self.counts], 0.95))
        return found


class _Trial(NamedTuple):
    score: float  # lower is better
    table: Aligned
    kernels: tuple[Kernel, Kernel]
    roughness: FloatArray
    miss: FloatArray  # of each value, when its spectrum is left out


class Fitter:
    """Fits a process to spectra. It keeps what it has solved, so spectra may be added between fits."""

    def __init__(self) -> None:
        self._solver = FastPeaks()
        self._solved: dict[str, FloatArray] = {}  # each spectrum's gain and ln f_tot, by its hash
        self._gain = np.zeros(0)
        self._ln_f_tot = np.zeros(0)

    def fit(self, domain: Domain, spectra: Sequence[Rows], height_errors: FloatArray | None = None) -> Fit:
        """Fit the spectra of the domain's points.

        Args:
            height_errors: In ln height, if a ridge gives the heights in place of the process.
        """
        with one_thread(), silenced():
            self._find_gains(spectra)
            near = np.abs(np.log(self._gain)) < np.log(NEAR)
            counts = near if near.sum() >= max(4, near.size / 8) else np.ones(near.size, dtype=bool)
            if height_errors is not None:
                matters = in_band(np.exp([rows.centre_and_height()[1] for rows in spectra]))
                counts = matters if matters.sum() >= 4 else counts
            tried = [_fitted(domain, aligned(spectra, shifted), counts) for shifted in (True, False)]
            _, table, kernels, roughness, miss = min(tried, key=lambda trial: trial.score)
            shape_errors = None
            if height_errors is not None:
                miss[:, 1] = 0
                shape_errors = self._errors(table, miss, spectra)[0]
                miss[:, 1] = height_errors * counts
            misses = [miss]
            if domain.scattered:  # otherwise the points were chosen to leave no gap
                processes = [TrendedProcess(kernel, domain.points) for kernel in kernels]
                for holes in domain.holes():
                    if max(map(len, holes)) > 1:
                        smooth, rough = (
                            one.in_the_gaps(table.values, holes, domain.trials) for one in processes
                        )
                        misses.append(smooth + roughness * (rough - smooth))
            errors = np.max([self._errors(table, one, spectra) for one in misses], axis=0)
        return Fit(table, kernels, roughness, errors, counts, shape_errors)

    def _errors(self, table: Aligned, miss: FloatArray, spectra: Sequence[Rows]) -> FloatArray:
        """`Fit.errors`, if each spectrum's values are missed by so much."""
        guesses = [_as_table(table.knots, *pair) for pair in zip(table.values - miss, spectra, strict=True)]
        found = self._solve(guesses, self._gain)
        bulk = np.nan_to_num(np.abs(found - self._ln_f_tot) / LN10, nan=0, posinf=1e3)
        places, true = table.binned(table.values)
        _, guessed = table.binned(table.values - miss)
        ends = np.log([rows.k[[0, -1]] for rows in spectra])
        ln_k = places + table.values[:, :1]
        tails = np.abs(np.logaddexp(guessed, TAIL_FLOOR) - np.logaddexp(true, TAIL_FLOOR))
        tails *= (ln_k > ends[:, :1]) & (ln_k < ends[:, 1:])
        return np.array([bulk, tails.max(axis=1) / LN10])

    def spacing_error(self, coarser: Sequence[Rows], counts: FloatArray) -> float:
        """Return the error in log10 f_tot at 95% that the spacing of k causes.

        It comes from the same spectra on every other k, and falls as the step squared.
        """
        tables = [Tabulated(*rows) for rows in coarser]
        with one_thread(), silenced():
            change = np.nan_to_num(np.abs(self._solve(tables, self._gain) - self._ln_f_tot), posinf=1e3)
        return float(np.quantile(change[counts], 0.95) / LN10 / 3)

    def _solve(self, spectra: Sequence[Spectrum], gains: FloatArray) -> FloatArray:
        heights = np.clip(gains * [spectrum.amplitude for spectrum in spectra], 1e-6, 5)
        scaled = [spectrum.with_amplitude(height) for spectrum, height in zip(spectra, heights, strict=True)]
        solver = self._solver.screening()
        return solver.solve_all([solver] * len(scaled), scaled, (len(scaled),)).log10_f_tot * LN10

    def _find_gains(self, tables: Sequence[Rows]) -> None:
        """Find the factor on each spectrum that gives about f_tot = 0.01, and the ln f_tot that it does give.

        ln f_tot is nearly a constant less a multiple of 1 / gain, and that constant is nearly known.
        """
        keys = [array_hash(*rows) for rows in tables]
        new = {
            key: Tabulated(*rows) for key, rows in zip(keys, tables, strict=True) if key not in self._solved
        }
        spectra = list(new.values())
        heights, k_star = (np.array([getattr(s, name) for s in spectra]) for name in ("amplitude", "k_star"))
        gain = 0.01 / heights
        ceiling = np.log(np.maximum(k_star, 1e2)) + 2
        for _ in range(2):
            gain *= np.clip((ceiling - self._solve(spectra, gain)) / (ceiling - WANTED), 0.3, 100)
        self._solved.update(zip(new, np.column_stack([gain, self._solve(spectra, gain)]), strict=True))
        self._gain, self._ln_f_tot = np.transpose([self._solved[key] for key in keys])


def _searched(
    domain: Domain, table: Aligned, importance: FloatArray, order: int
) -> tuple[Kernel, FloatArray]:
    """The kernel that does best on a sample of the values, and its errors when each spectrum is left out."""
    size = importance.mean(axis=0) + 1e-300
    weights = np.cumsum(size[2:])
    marks = (np.arange(SEARCHED_COLUMNS) + 0.5) * weights[-1] / SEARCHED_COLUMNS
    columns = np.append([0, 1], 2 + np.searchsorted(weights, marks))
    shares = (
        importance[:, columns] / size[columns] * np.append(size[:2], np.full(marks.size, weights[-1] / 30))
    )
    start = replace(first_kernel(domain.ends, domain.scales), order=order)
    orders = {1} if order == 1 else {2, 3, 4}
    try:
        kernel = fit_kernel(
            domain.points, domain.ends, start, table.values[:, columns], shares, TrendedProcess, orders
        )
        return kernel, TrendedProcess(kernel, domain.points).left_out(table.values)
    except np.linalg.LinAlgError:
        raise InputError(
            "Some of the tables' points are too close together to tell apart. Remove one of each pair."
        ) from None


def _fitted(domain: Domain, table: Aligned, counts: FloatArray) -> _Trial:
    """Fit a smooth and a rough process, and give each stretch of k the one that is better there.

    The smooth one is best for the peak, but rings where a dip sweeps through a tail.
    """
    from scipy.ndimage import gaussian_filter1d

    importance = table.importance() * np.where(counts, 1.0, 0.1)[:, None]
    smooth, smooth_miss = _searched(domain, table, importance, 2)
    trouble = np.minimum(np.abs(smooth_miss).mean(axis=0), 0.1)
    rough, rough_miss = _searched(domain, table, importance * trouble, 1)
    errors = np.array([np.mean(miss[:, 2:] ** 2, axis=0) for miss in (smooth_miss, rough_miss)])
    errors = gaussian_filter1d(np.log(errors.reshape(2, 2, -1) + 1e-30), BLEND, axis=2).reshape(2, -1)
    first = np.log([np.mean(miss[:, :2] ** 2, axis=0) + 1e-30 for miss in (smooth_miss, rough_miss)])
    roughness = (1 + np.tanh(np.subtract(*np.hstack([first, errors])) - 2)) / 2
    miss = smooth_miss + roughness * (rough_miss - smooth_miss)
    return _Trial(
        float(np.mean(np.sum(np.abs(miss) * importance, axis=1))), table, (smooth, rough), roughness, miss
    )


def _as_table(knots: FloatArray, values: FloatArray, rows: Rows) -> Spectrum:
    """Return a row of values as a spectrum, over the range of the table that it stands for."""
    ln_k, ln_power = restored(knots, np.clip(values, -200, 200))
    low, high = np.log(rows.k[[0, -1]])
    at = np.concatenate([[low], ln_k[(ln_k > low + 1e-6) & (ln_k < high - 1e-6)], [high]])
    ln_power = np.interp(at, ln_k, ln_power)
    return Tabulated(np.exp(at), np.exp(np.maximum(ln_power - max(ln_power.max(), 0), -300)))
