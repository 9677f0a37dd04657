"""Peaks theory with no window and no filter (Kitajima et al., as used in Pi et al., Sec. 5)."""

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.models.peaks.collapse import monochromatic
from pbhinfer.models.peaks.single_scale import SingleScalePeaks


class BarePeaks(SingleScalePeaks):
    """M = K M_k x_m^2 exp(2 mu sinc x_m) (mu - mu_th)^gamma, for a monochromatic spectrum.

    The horizon mass is taken at the areal radius of r_m, so K is 1 here and not 6.
    """

    method = "peaks-bare"

    def _ln_mass(self, mu: FloatArray) -> FloatArray:
        x_m = monochromatic(self.physics.compaction_threshold)[0]
        return np.log((self.physics.mass_coefficient or 1.0) * x_m**2) + 2 * mu * np.sin(x_m) / x_m
