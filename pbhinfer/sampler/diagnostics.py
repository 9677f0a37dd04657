"""Whether a chain has converged."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.records import Diagnostics

AUTOCORRELATION_TIMES = 50
LARGEST_R_HAT = 1.01
EFFECTIVE_SAMPLES = 1000


def _rank_normalised(draws: FloatArray) -> FloatArray:
    _, inverse, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2  # a rejected step repeats a value, and ties share a rank
    return ndtri((ranks - 0.375) / (draws.size + 0.25))[inverse].reshape(draws.shape)


def _split_r_hat(draws: FloatArray) -> float:
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean()
    between = halves.mean(axis=1).var(ddof=1)
    return float(np.sqrt((half - 1) / half + between / within)) if within > 0 else np.inf


def diagnose(samples: Mapping[str, FloatArray]) -> Diagnostics:
    """Return the worst of each statistic, over quantities that are given as (chain, draw).

    R-hat is the rank-normalised split form of Vehtari et al. (2021), of the values and of their distances
    from the median, so it also sees walkers that differ only in their spread.
    """
    from emcee.autocorr import integrated_time

    chains, draws = next(iter(samples.values())).shape
    tau = 1.0
    r_hat = 0.0
    for values in samples.values():
        values = np.maximum(values, -1e300)
        if draws < 4 or np.any(np.ptp(values, axis=1) == 0):  # a stuck walker has no autocorrelation time
            tau = r_hat = np.inf
            break
        ranks = _rank_normalised(values)
        tau = max(tau, float(integrated_time(ranks.T[..., None], tol=0)[0]))
        folded = _rank_normalised(np.abs(values - np.median(values)))
        r_hat = max(r_hat, _split_r_hat(ranks), _split_r_hat(folded))
    return {
        "walkers": chains,
        "draws": draws,
        "autocorrelation_time": tau,
        "r_hat": r_hat,
        "effective_samples": chains * draws / tau,
    }


def has_converged(found: Diagnostics) -> bool:
    is_long = found["draws"] >= AUTOCORRELATION_TIMES * found["autocorrelation_time"]
    return is_long and found["effective_samples"] >= EFFECTIVE_SAMPLES and found["r_hat"] < LARGEST_R_HAT


def steps_needed(found: Diagnostics) -> int:
    """An estimate of the steps at which a chain will have converged, or 0 if there is none."""
    times = max(AUTOCORRELATION_TIMES, EFFECTIVE_SAMPLES / found["walkers"]) * found["autocorrelation_time"]
    draws = max(
        times, found["draws"] * (found["r_hat"] - 1) / (LARGEST_R_HAT - 1)
    )  # R-hat - 1 falls as 1 / draws
    return int(1.2 * draws) if np.isfinite(draws) else 0
