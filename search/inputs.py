"""Seeded inputs: awkward spectra, and the physics, models and terms to combine them with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pbhinfer as pbh

HZ = 1.54629e-15  # the frequency of 1 / Mpc
WINDOWS = ("gaussian", "k-tophat")


def pick(random, options):
    options = list(options)
    return options[random.integers(len(options))]


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


# Peaks of unit height against x = ln(k / k_peak). The shape s runs from 0 to 1.


def narrow(x, s):
    return np.exp(-0.5 * (x / (0.04 + 0.2 * s)) ** 2)


def broad(x, s):
    return np.exp(-0.5 * (x / (0.5 + 2.5 * s)) ** 2)


def far_bump(x, s):
    return np.exp(-0.5 * (x / 0.4) ** 2) + 10 ** (-4 + 3.8 * s) * np.exp(-0.5 * ((x - 6) / 0.6) ** 2)


def oscillating(x, s):
    return np.exp(-0.5 * (x / 1.5) ** 2) * (1 + np.cos((6 + 24 * s) * x)) / 2


def sharp_edges(x, s):
    return 1.0 * (np.abs(x) < 0.3 + 2 * s)


def ultra_slow_roll(x, s):
    """A dip, a rise as k^4 and a fall."""
    k2 = np.exp(2 * np.clip(x, -60, 60))
    return 2 * ((1e-4 - k2) ** 2 + 1e-10) / (1 + k2) ** (2.25 + 1.5 * s) * (1 + 4 * s)


PEAKS = (narrow, broad, far_bump, oscillating, sharp_edges, ultra_slow_roll)


@dataclass(frozen=True)
class Awkward:
    """A family of spectra as a user would write it, with the parameters `height` and `shape`.

    Attributes:
        plateau: Whether it stands on the CMB's power law.
        shapes: The range of `shape`. A fine-tuned family has all its change within a tiny one.
    """

    peak: Callable
    k_peak: float
    plateau: bool
    shapes: tuple[float, float]

    @classmethod
    def drawn(cls, random, k_range=(1e6, 1e15), peaks=PEAKS):
        shapes = pick(random, [(0.0, 1.0), (0.0, 1.0), (2.18812, 2.18818)])
        return cls(pick(random, peaks), log_uniform(random, *k_range), random.random() < 0.7, shapes)

    @property
    def function(self):
        peak, k_peak, plateau, (low, high) = self.peak, self.k_peak, self.plateau, self.shapes

        def power(k, height, shape):
            cmb = 2.1e-9 * (k / 0.05) ** -0.035
            return height * peak(np.log(k / k_peak), (shape - low) / (high - low)) + plateau * cmb

        return power

    def at(self, height, shape):
        """One spectrum, as a function of k."""
        function = self.function
        return lambda k: function(k, height, shape)

    def shape(self, random, size=None):
        return random.uniform(*self.shapes, size)

    def height_for(self, model, shape, f_tot):
        """Roughly, since the plateau does not scale with it."""
        spectrum = pbh.FunctionSpectrum(self.at(0.02, shape))
        return 0.02 * model.amplitude_for(spectrum, f_tot) / spectrum.amplitude

    def __str__(self):
        return f"{self.peak.__name__} at {self.k_peak:.3g}{' on a plateau' if self.plateau else ''}"


def built_in(random, size):
    """A built-in family, and a batch of its parameters that reaches beyond the shipped tables."""
    family, ranges = pick(
        random,
        [
            (pbh.LogNormal, {"delta": (0.03, 5.0)}),
            (pbh.Flat, {"width": (0.08, 12.0)}),
            (pbh.BrokenPowerLaw, {"rise": (0.45, 9.0), "fall": (0.3, 9.0)}),
        ],
    )
    ranges |= {"amplitude": (3e-3, 0.1), "k_star": (1e5, 1e16)}
    # Faults live at the ends of a range, so the values crowd there.
    return family, {
        name: low * (high / low) ** random.beta(0.5, 0.5, size) for name, (low, high) in ranges.items()
    }


def row(batch, index):
    return {name: float(values[index]) for name, values in batch.items()}


def wave_physics(random):
    """As the keys of [physics]."""
    maps = [
        {"f_nl": random.uniform(-2, 5)},
        {"log_map": random.uniform(0.5, 3)},
        {"g_nl": random.uniform(-2, 4)},
    ]
    return pick(random, [{}, maps[0], *maps])


def pbh_physics(random):
    return pick(
        random,
        [
            {},
            {},
            {"qcd": True},
            {"f_nl": random.uniform(0, 2)},
            {"log_map": random.uniform(0.5, 3)},
            {"f_nl": random.uniform(-1, 0), "threshold_rule": "shape"},
            {"g_star": "standard-model", "mass_coefficient": random.uniform(3, 8)},
        ],
    )


def limit_near(random, mass):
    """A limit on PBHs that sees the bulk about `mass`, or only a tail."""
    masses = mass * log_uniform(random, 1e-3, 1e2) * np.array([1.0, 10.0, 300.0])
    return pbh.Constraint(masses, log_uniform(random, 1e-6, 1e-2) * np.array([30.0, 1.0, 100.0]), "near")
