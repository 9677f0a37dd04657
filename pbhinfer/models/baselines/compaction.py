"""Press-Schechter with the compaction function at one fixed radius (Pi et al., App. A.2)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pbhinfer.abundance.distribution import FLOOR
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, positive
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.physics import ln_fraction_from_beta
from pbhinfer.models.one_parameter import from_threshold, solution_along
from pbhinfer.models.solver import Solution, Solver
from pbhinfer.spectra.log_normal import LogNormalShape
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.windows.smoothing import smooth, window_grid
from pbhinfer.windows.window import BUILT_IN

RADIUS = 2.74  # k_* r, the compaction maximum of a monochromatic spectrum


@dataclass(frozen=True)
class PressSchechterCompaction(Solver):
    """The Gaussian tail of the linear compaction function C_l, from the threshold to type II at 4/3.

        sigma^2 = (16/81) Int d ln k (k r)^4 P W^2(k r), with the real-space top-hat
        C = C_l - (3/8) C_l^2,  M = K M_k (k_* r)^2 (C - C_th)^gamma,  d beta = (M / M_H) p(C_l) dC_l

    f(M) diverges, integrably, at the largest mass. `peak_mass` is the maximum below that.

    Attributes:
        threshold: C_th, the threshold on the maximum of the compaction function.
    """

    method: ClassVar[str] = "ps-compaction"
    threshold: float = 0.587

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive("threshold", self.threshold) >= 2 / 3:
            raise InputError("threshold must be below 2/3, the largest possible compaction.")
        self._refuse_physics("compaction_threshold")

    def _ln_unit(self, k_star: FloatArray) -> FloatArray:
        return ln_fraction_from_beta(self.physics, k_star)

    def _solution(self, spectrum: Spectrum, floor: float = FLOOR) -> Solution:
        shape = spectrum.shape
        amplitude = spectrum.amplitude
        grid = window_grid(BUILT_IN["real-tophat"], resolution=self.resolution)
        power = smooth(shape, grid, np.log([RADIUS]), self.resolution)
        sigma = np.sqrt(16 / 81 * amplitude * power.weight.sum())
        room = 4 / 3 * np.sqrt(1 - 1.5 * self.threshold)  # from the threshold in C_l up to 4/3
        nu_th = (4 / 3 - room) / sigma
        gamma = self.physics.critical_exponent

        d = from_threshold(nu_th, room / sigma, self.resolution)
        above = 3 / 8 * sigma * d * (2 * room - sigma * d)  # C - C_th, without cancellation
        ln_ratio = np.log(self.physics.mass_coefficient or 1.0) + gamma * np.log(above)
        x = ln_ratio + 2 * np.log(RADIUS)
        ln_weight = ln_ratio - x / 2 + np.log(d) - d * (nu_th + d / 2)
        offset = -np.log(2 * np.pi) / 2 - nu_th**2 / 2
        solution = solution_along(np.log(d), x, ln_weight, offset, 0.5 + 1 / gamma)
        if isinstance(shape, LogNormalShape):
            return solution
        note = (
            f"ps-compaction looks at the one radius r = {RADIUS} / k_star, which suits a single log-normal "
            "bump. It misses PBHs from any other scale of this spectrum, and it sums P to the table's end."
        )
        return solution._replace(warnings=(Caution(note, brief="only one scale counted"),))
