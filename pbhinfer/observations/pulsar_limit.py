"""Pulsar timing as an upper limit on the induced waves, for `exclude`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhinfer.base.numerics import FloatArray, Given, Record
from pbhinfer.cosmology.physics import Physics
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Points, UpperLimit, band_of_waves
from pbhinfer.spectra.families.parameter import Range


@dataclass(frozen=True, eq=False, kw_only=True)
class PulsarLimit(UpperLimit):
    """r = 1 where ln L, with the binaries marginalised, is z^2 / 2 below its value without induced waves.

    Attributes:
        binaries: log10 A and gamma of the binaries at the nodes of their prior, and ln of the nodes' weights.
    """

    needs_waves = True
    pulsars: PulsarTiming
    binaries: tuple[FloatArray, FloatArray, FloatArray]

    @cached_property
    def _background(self) -> FloatArray:
        return self.pulsars.binary_power(*self.binaries[:2])

    def _marginal(self, power: FloatArray) -> float:
        ln_l = self.pulsars.log_likelihood(self._background + power) + self.binaries[2]
        return float(np.logaddexp.reduce(ln_l[ln_l >= ln_l.max() - 30]))

    @cached_property
    def _without(self) -> float:
        return self._marginal(np.zeros(1))

    def ratios(self, points: Points) -> FloatArray:
        power = self.pulsars.induced_power(points)
        felt = np.nonzero(np.any(power > 1e-3 * self._background[self.binaries[2].argmax()], axis=1))[0]
        fall = np.zeros(len(points))
        fall[felt] = [self._without - self._marginal(row) for row in power[felt]]
        return np.sqrt(np.clip(fall, 0, 1e100) / self.coefficients[0])

    def _band(self, physics: Physics) -> Range:
        return band_of_waves(self.pulsars.frequency_hz)

    def settings(self) -> Record:
        return {**super().settings(), **self.pulsars.settings()}


def nodes_of(priors: Given) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`PulsarLimit.binaries`, from a prior or a number for each of the two parameters, in order.

    The data fix the amplitude ten times better than its prior does, so its nodes are close together.
    """
    axes = []
    for prior, step in zip(priors.values(), (0.06, 0.4), strict=True):
        z = np.zeros(1) if isinstance(prior, float) else np.arange(-4.8, 4.81, step)
        axes.append((z, z + prior if isinstance(prior, float) else prior.from_normal(z)))
    (z1, z2), (amplitude, gamma) = (np.meshgrid(*pair) for pair in zip(*axes, strict=True))
    likely = z1**2 + z2**2 < 4.85**2
    return amplitude[likely], gamma[likely], -(z1**2 + z2**2)[likely] / 2
