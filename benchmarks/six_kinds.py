"""Six kinds of spectrum, each as a user's function, with random shapes at f_tot from 1e-12 to 1."""

import numpy as np


def log_normal(k, gain, centre, width):
    return gain * np.exp(-0.5 * (np.log(k / centre) / width) ** 2)


def broken_power_law(k, gain, centre, rise, fall):
    x = k / centre
    return 2e-9 + gain * (rise + fall) / (fall * x**-rise + rise * x**fall)


def two_bumps(k, gain, centre, second, apart):
    x = np.log(k / centre)
    return gain * (np.exp(-2 * x**2) + second * np.exp(-2 * (x - apart) ** 2))


def oscillations(k, gain, centre, depth, frequency):
    x = np.log(k / centre)
    return gain * np.exp(-(x**2)) * (1 + depth * np.cos(frequency * x))


def eight_nodes(k, gain, centre, p1, p2, p3, p4, p5, p6, p7, p8):
    nodes = [-3.25, *np.linspace(-1.25, 1.25, 8), 3.25]
    return gain * 10 ** np.interp(np.log10(k / centre), nodes, [-7, p1, p2, p3, p4, p5, p6, p7, p8, -7])


KINDS = {
    "narrow log-normals": (log_normal, {"width": (0.1, 0.3)}),
    "broad log-normals": (log_normal, {"width": (0.3, 2.0)}),
    "broken power laws": (broken_power_law, {"rise": (1, 4), "fall": (0.5, 4)}),
    "two bumps": (two_bumps, {"second": (0.5, 1.5), "apart": (1, 12)}),
    "oscillations": (oscillations, {"depth": (0.2, 1), "frequency": (3, 40)}),
    "eight free nodes": (eight_nodes, {f"p{n}": (-3, 0) for n in range(1, 9)}),
}


def random_shapes(fast, ranges, size, seed=0):
    """The gain is found by bisection with the fast solver."""
    random = np.random.default_rng(seed)
    values = {name: random.uniform(*ends, size) for name, ends in ranges.items()}
    values["centre"], wanted = 10 ** random.uniform(6, 14, size), random.uniform(-12, 0, size)
    low, high = np.full(size, 1e-3), np.full(size, 2.0)
    for _ in range(10):
        middle = np.sqrt(low * high)
        over = fast.screening().predict(gain=middle, **values).log10_f_tot > wanted
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return values | {"gain": low}
