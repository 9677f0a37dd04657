"""A stand-in for a user's inflation code: slow roll, `efolds` of ultra-slow roll, then constant roll. A call
takes about half a second.
"""

import numpy as np
from scipy.interpolate import CubicSpline

CMB_AMPLITUDE, TILT, TRANSITION = 2.1e-9, -0.035, 0.25
START = 60.0  # k / (a H) at which a mode starts in its vacuum
STEPS = [0.004] * 500 + [0.02] * 120 + [0.05] * 300  # e-folds


def modes(efolds, eps2_end):
    """ln(k / k_usr), and ln of P over its slow-roll value at k_usr, from the Mukhanov-Sasaki equation."""

    def eps2(n):
        return (
            -TILT
            + (TILT - 6) * (1 + np.tanh(n / TRANSITION)) / 2
            + (eps2_end + 6) * (1 + np.tanh((n - efolds) / TRANSITION)) / 2
        )

    def rates(n, state):
        return np.array([state[1], -(3 + eps2(n)) * state[1] - np.exp(2 * (ln_x - n)) * state[0]])

    ln_x, grid = np.linspace(-7, 10, 340), np.linspace(-14, 30, 44001)
    ln_eps = np.append(0, np.cumsum((eps2(grid[1:]) + eps2(grid[:-1])) / 2 * np.diff(grid))) - TILT * grid[0]
    n = ln_x - np.log(START)
    curvature = (1j + START) * np.exp(-np.interp(n, grid, ln_eps) / 2)
    state = np.array([curvature, curvature * (1j * START**2 / (1j + START) - eps2(n) / 2)])
    for h in STEPS:
        a = rates(n, state)
        b = rates(n + h / 2, state + h / 2 * a)
        c = rates(n + h / 2, state + h / 2 * b)
        state, n = state + h / 6 * (a + 2 * b + 2 * c + rates(n + h, state + h * c)), n + h
    return ln_x, np.log(np.abs(state[0]) ** 2)


def power(k, efolds, eps2_end, log10_k_usr):
    ln_x, ln_p = modes(efolds, eps2_end)
    at = np.log(k) - np.log(10) * log10_k_usr
    ends = TILT * np.minimum(at - ln_x[0], 0) - eps2_end * np.maximum(at - ln_x[-1], 0)
    return (
        CMB_AMPLITUDE
        * (10**log10_k_usr / 0.05) ** TILT
        * np.exp(CubicSpline(ln_x, ln_p)(np.clip(at, ln_x[0], ln_x[-1])) + ends)
    )
