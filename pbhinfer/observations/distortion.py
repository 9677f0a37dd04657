"""The mu distortion of the CMB (Chluba, Erickcek & Ben-Dayan, arXiv:1203.2681).

mu = Int d ln k P(k) 2.2 [exp(-k / 5400) - exp(-(k / 31.6)^2)],  over k above 1 / Mpc
"""

from dataclasses import dataclass

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import positive
from pbhinfer.base.numerics import FloatArray, Function, gauss, panel_rule
from pbhinfer.base.records import Settings
from pbhinfer.observations.points import Points
from pbhinfer.observations.sampled_spectra import nodes_of, sampled
from pbhinfer.observations.upper_limit import UpperLimit
from pbhinfer.spectra.lattice import NODES, Band
from pbhinfer.spectra.log_normal import WIDTH
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

LN_K_END = 13.5  # the response has fallen to exp(-135) here


def response(ln_k: FloatArray) -> FloatArray:
    k = np.exp(np.minimum(ln_k, LN_K_END))
    return 2.2 * (np.exp(-k / 5400) - np.exp(-((k / 31.6) ** 2))) * ((ln_k >= 0) & (ln_k < LN_K_END))


def mu_distortion(spectrum: Spectrum | Function) -> float:
    """Return the mu distortion, a pure number, from the damping of a spectrum's acoustic waves."""
    spectrum = as_spectrum(spectrum)
    shape = spectrum.shape
    ln_k_star = np.log(spectrum.k_star)
    edges = np.append(shape.edges + ln_k_star, np.arange(0, LN_K_END + 0.1, 0.25))
    _, ln_k, weights = panel_rule(np.clip(edges, 0, LN_K_END), 6)
    return spectrum.amplitude * float(np.sum(weights * shape(ln_k - ln_k_star) * response(ln_k)))


def _log_normal_mu(points: Points) -> FloatArray:
    """The fast path for log-normal spectra."""
    centre = np.log(points["k_star"])[:, None]
    width = np.maximum(points[WIDTH.name], 1e-9)[:, None]
    low, high = (np.clip((end - centre) / width, -9, 9) for end in (0, LN_K_END))
    nodes, weights = gauss(80)
    z = low + (high - low) * nodes
    values = np.exp(-(z**2) / 2) * response(centre + width * z) * (high - low)
    return points["amplitude"] * (values @ weights) / np.sqrt(2 * np.pi)


def mu_of(points: Points) -> FloatArray:
    """The same integral for a batch of any family."""
    if points._by_reference:
        return np.array([mu_distortion(spectrum) for spectrum in points._each_spectrum()])
    if points.log_normal:
        return _log_normal_mu(points)
    middles = np.arange(-1, LN_K_END + 1) + 0.5
    band = Band(-1, np.maximum(response(middles - 0.5), response(middles + 0.5)) / 2.2 + 1e-12)
    ln_k = nodes_of(band)
    mu = np.empty(len(points))
    weights = response(ln_k) * np.where(ln_k == 0, 0.5, 1) / NODES
    for block in sampled(points, band):
        mu[block.rows] = block.power @ weights
        # The response jumps at k = 1 / Mpc, and the lattice cannot place a jump of P against that.
        at_jump = (
            np.abs(np.array(block.power)[:, np.abs(ln_k) < 4 / NODES]).max(axis=1)
            * response(np.zeros(1))
            / NODES
        )
        for row in block.rows[np.isinf(block.bend) | (at_jump > 0.02 * mu[block.rows])]:
            mu[row] = mu_distortion(*points.take([row])._each_spectrum())
    return mu


@dataclass(frozen=True, eq=False, kw_only=True)
class MuDistortionLimit(UpperLimit):
    """An upper limit on mu. The default is that of FIRAS; its reanalysis (arXiv:2206.02762) gives 4.7e-5."""

    references = ("arXiv:1203.2681",)
    _limits_mu = True
    name: str = "mu distortion"
    mu_max: float = 9e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("mu_max", self.mu_max)

    def ratios(self, points: Points) -> FloatArray:
        return mu_of(points) / self.mu_max

    def settings(self) -> Settings:
        return {**super().settings(), "mu_max": self.mu_max}


FIRAS = MuDistortionLimit(name="mu distortion (FIRAS)")


def firas_not_applied(effect: str) -> Caution:
    """The caution for a result that FIRAS's limit would change, given what that limit does."""
    return Caution(
        f"FIRAS's limit on the mu distortion is not applied, and {effect}.",
        "To apply it, add --firas, [mu_distortion] in a run file, or MuDistortionLimit().",
        brief="FIRAS not applied",
        option="firas",
    )
