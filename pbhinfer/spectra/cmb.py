"""The amplitude, the tilt and the running of a spectrum at the CMB's pivot.

ln P = ln A_s + (n_s - 1) x + running x^2 / 2,   x = ln(k / 0.05 Mpc^-1)

The parabola is fitted within an e-fold of the pivot, so the noise of a user's solver hardly shows in it.
"""

import numpy as np

from pbhinfer.base.numerics import FloatArray

PIVOT = 0.05  # 1/Mpc
_X = np.linspace(-1, 1, 21)
CMB_K = PIVOT * np.exp(_X)
_FIT = np.linalg.pinv(np.vander(_X, 3, increasing=True))
# Planck's errors on each (arXiv:1807.06209).
CMB_ERRORS = {"ln_1e10_a_s": 0.014, "n_s": 0.0042, "running": 0.0067}


def cmb_values(power: FloatArray) -> dict[str, float]:
    """Return the three by name, given P at CMB_K. There are none if P is zero at any of those."""
    if not np.all(power > 0):
        return {}
    level, slope, bend = (_FIT @ np.log(1e10 * power)).tolist()
    return dict(zip(CMB_ERRORS, (level, 1 + slope, 2 * bend), strict=True))
