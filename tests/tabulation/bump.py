"""A bump on a plateau (Mishra & Sahni, arXiv:1911.00057), in reduced Planck units.

P = H^2 / (8 pi^2 epsilon) stands in for a solver of the modes.
"""

import numpy as np
from scipy.integrate import solve_ivp


def power(k, bump, place, scale, width=0.02):
    def potential(phi):  # and the slope of its logarithm
        hill = bump * np.exp(-0.5 * ((phi - place) / width) ** 2)
        slope = 0.5 / phi / (0.25 + phi**2) - hill * (phi - place) / width**2 / (1 + hill)
        return scale * phi**2 / (0.25 + phi**2) * (1 + hill), slope

    def motion(_, y):
        return y[1], -(3 - y[1] ** 2 / 2) * (y[1] + potential(y[0])[1])

    def stops(_, y):  # inflation ends, or the field turns back
        return y[1] * (y[1] ** 2 - 2)

    stops.terminal = True
    run = solve_ivp(
        motion, [0, 300], [3.6, -0.01], "DOP853", events=stops, dense_output=True, rtol=1e-10, atol=1e-13
    )
    if run.y[1, -1] > -1:
        raise RuntimeError("inflation never ends")
    n = np.linspace(3, run.t[-1], 20000)
    phi, speed = run.sol(n)
    epsilon = speed**2 / 2
    hubble_squared = potential(phi)[0] / (3 - epsilon)
    ln_k = n + np.log(hubble_squared) / 2
    ln_k += np.log(0.05) - np.interp(n[-1] - 58, n, ln_k)
    ln_power = np.interp(np.log(k), ln_k, np.log(hubble_squared / (8 * np.pi**2 * epsilon)), right=-np.inf)
    return np.exp(ln_power), {"r": 16 * np.interp(np.log(0.05), ln_k, epsilon)}
