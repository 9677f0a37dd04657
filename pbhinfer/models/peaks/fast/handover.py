"""Signs, beyond those of the integrals themselves, that a spectrum needs the exact solver."""

import numpy as np

from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.cosmology.units import EVAPORATION_MASS
from pbhinfer.models.peaks.fast.scales import NEGLIGIBLE, Chosen
from pbhinfer.models.peaks.fast.widths import Batch
from pbhinfer.spectra.lattice import FAINT, FAINT_SHARE, NODES, with_neighbours

HEIGHTS = (1e-25, 10.0)  # of P; the exact solver knows what to say about others
FELT = 1e-3  # share of a spectrum's height at which an end can change f_tot, if a window reaches it
SWEPT = 0.06  # e-folds; a jump of the window can sweep over a narrower peak between two scales
LEAK = 2e-3  # share of sigma_4^2 that may come from modes which the polynomials do not reach
EXCLUDED = np.log(1e3)  # ln f of one scale


def beyond_the_lattice(batch: Batch, chosen: Chosen, harmless: float) -> BoolArray:
    """Return whether each spectrum has a feature that the lattice cannot be trusted with.

    Args:
        harmless: The P up to which it does not matter that a spectrum ends.
    """
    spectra = batch.spectra
    grid = batch.kernels.grid
    top = np.full(spectra.shift.size, -np.inf)
    np.maximum.at(top, chosen.owner, chosen.scales.ln_f)
    distance = (chosen.ln_k + np.log(grid.cut) - spectra.ln_ends) * [1, -1]
    felt = (spectra.end_power > FELT * spectra.height[:, None]) & (distance < [3, 1.5])
    doubtful = felt.any(axis=1)
    if batch.kernels.top < np.exp(grid.edges[-1]) * 0.99:
        doubtful |= _leaks(batch, chosen)
    found = doubtful & (top > NEGLIGIBLE) | (spectra.end_power > harmless).any(axis=1)
    if grid.jumps.size:
        found |= _is_narrow(batch)
    return found | (spectra.height < HEIGHTS[0]) | (spectra.height > HEIGHTS[1])


def _is_narrow(batch: Batch) -> BoolArray:
    spectra = batch.spectra
    bend = np.abs(np.diff(spectra.power.ravel(), 2, prepend=0, append=0)).reshape(-1, NODES).max(axis=1)
    tops = spectra.power.max(axis=1)
    nearby = with_neighbours(tops)
    counts = nearby > np.minimum(FAINT, FAINT_SHARE * spectra.height)[spectra.owner]
    narrow = counts & (bend > nearby / (SWEPT * NODES) ** 2)
    return np.bincount(spectra.owner, narrow, spectra.shift.size) > 0


def _leaks(batch: Batch, chosen: Chosen) -> BoolArray:
    """Whether modes beyond the kernels' top add to sigma_4, at a light, a middle or a heavy scale."""
    spectra = batch.spectra
    kernels = batch.kernels
    size = batch.spectra.shift.size
    owner = np.repeat(spectra.owner, 8)
    power = spectra.power.reshape(-1, NODES // 8).sum(axis=1)
    ln_k = (np.arange(owner.size) + 0.5) / 8 + spectra.shift[owner]
    ends: FloatArray = np.where(np.isfinite(chosen.ln_k), chosen.ln_k, 0)
    leaks = np.zeros(size, dtype=bool)
    for share in (0.1, 0.5, 0.9):
        ln_x = np.clip(ln_k - (ends @ [share, 1 - share])[owner], -30, 70)
        weight = power * kernels.grid.kernel(ln_x) * np.exp(4 * ln_x)
        outside = np.bincount(owner, weight * (ln_x > np.log(kernels.top) - 1 / 16), size)
        leaks |= outside > LEAK * np.bincount(owner, weight, size)
    return leaks


def is_surely_excluded(chosen: Chosen) -> BoolArray:
    """Whether far more PBHs survive than there is dark matter, so that no likelihood needs their details."""
    scales = chosen.scales
    over = (scales.ln_f > EXCLUDED) & (scales.ln_mass > np.log(EVAPORATION_MASS) + 3) & (scales.error < 1)
    return np.bincount(chosen.owner, over, chosen.unresolved.size) > 0
