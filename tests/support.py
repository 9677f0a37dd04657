"""Helpers that several test files use."""

import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
K = 1.56e13
WINDOWS = ("gaussian", "real-tophat", "k-tophat")


def reference(name):
    """The rows of a reference file, with every number as a float."""

    def parsed(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    with (ROOT / "tests" / "reference" / f"{name}.csv").open() as stream:
        return [{key: parsed(value) for key, value in row.items()} for row in csv.DictReader(stream)]


def row_id(row):
    return "-".join(str(value) for value in list(row.values())[:7])


def stop_when(ready, *arguments, how=signal.SIGKILL):
    """Run pbhinfer in a real process, signal it once `ready()` holds, and return its exit status."""
    command = [sys.executable, "-m", "pbhinfer", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + 120
        while not ready() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(how)
    return process.returncode


def write_free_spectrum(folder, bins=16):
    """A mock pulsar-timing free spectrum: Gaussians around a power law with A = 2.4e-15, gamma = 13/3."""
    year = 365.25 * 86400
    frequency, grid = np.arange(1, bins + 1) / (16 * year), np.linspace(-10, -4, 601)
    rho = (
        np.log10(2.4e-15**2 * (frequency * year) ** (-13 / 3) * year**3 * frequency[0] / (12 * np.pi**2)) / 2
    )
    density = np.logaddexp(-0.5 * ((grid - rho[:, None]) / 0.2) ** 2, -12.0)
    folder.mkdir(parents=True)
    for name, values in {"freqs": frequency, "log10rhogrid": grid, "density": density[None]}.items():
        np.save(folder / f"{name}.npy", values)
    return folder


def write_pbhbounds(folder):
    """A mock checkout, with made-up curves under the names of the main plot and of one projection."""
    from pbhinfer.observations.limits.catalogue import MAIN_PLOT

    (folder / "bounds").mkdir(parents=True)
    for index, name in enumerate([*MAIN_PLOT, "SKA"]):
        mass = 10 ** (index * 0.6 - 18) * np.array([1.0, 10, 100])
        columns = np.outer([1, 1e-3, 1], [1, 2, 3, 4] if name == "Xrayevap" else [1])
        np.savetxt(folder / "bounds" / f"{name}.txt", np.column_stack([mass, columns]))
    return folder


def bump(k, amplitude, k_star, width=0.5):
    """A user's family: a Gaussian in ln k whose height is the amplitude."""
    return amplitude * np.exp(-0.5 * (np.log(k / k_star) / width) ** 2)


def gap(draws, values, weights):
    """The Kolmogorov distance between draws and a weighted grid."""
    at = np.quantile(draws, np.linspace(0.02, 0.98, 49))
    order = np.argsort(np.broadcast_to(values, weights.shape), axis=None)
    below = np.cumsum(weights.ravel()[order]) / weights.sum()
    grid = np.interp(at, np.broadcast_to(values, weights.shape).ravel()[order], below)
    return np.abs(grid - np.linspace(0.02, 0.98, 49)).max()


def centres(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def same(expected):
    """Equal but for rounding, which differs between processors and with a value's place in an array."""
    return pytest.approx(expected, rel=1e-9, abs=0)


def same_emulated(expected):
    """The sums of a Gaussian process cancel, so their rounding is larger."""
    return pytest.approx(expected, rel=1e-5, abs=0)


def direct_ratio(result, limit):
    """The integral of one result's `mass_function` over a limit, on a fine grid."""
    x, ln_limit = np.log(limit.mass), np.log(limit.f_max)
    fine = np.interp(np.arange(0, x.size - 1 + 1e-9, 1 / 600), np.arange(x.size), x)
    return np.trapezoid(result.mass_function(np.exp(fine)) * np.exp(-np.interp(fine, x, ln_limit)), fine)
