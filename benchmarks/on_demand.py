"""Emulating a user's function with one to four shape parameters, each in a process of its own."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from commands import timed

import pbhinfer as pbh

RANGES = {"tilt": [1, 4], "cutoff": [2, 10], "sharpness": [1, 3], "fall": [0, 1]}


def power(k, amplitude, k_star, tilt, cutoff=4.0, sharpness=2.0, fall=0.0):
    x = k / k_star
    bump = x**tilt / (1 + x**tilt) * (1 + x) ** -fall * np.exp(-((x / cutoff) ** sharpness))
    return 2.1e-9 * (k / 0.05) ** -0.035 + amplitude * bump


def measure(count):
    box, times = {"amplitude": [1e-3, 0.3], **dict(list(RANGES.items())[:count])}, []
    for _ in range(2):
        start = time.perf_counter()
        emulator = pbh.emulate(pbh.PeaksTheory(), power, box)
        times.append(time.perf_counter() - start)
    print(json.dumps([*times, pbh.validate(emulator, 200, seed=7).accuracy]))


def growth():
    for count in range(1, len(RANGES) + 1):
        _, printed, memory = timed(Path(__file__).absolute(), count)
        first, again, found = json.loads(printed)
        yield (
            f"emulate: {count} shape parameters",
            f"{first:.0f} s, {memory:.0f} MB; from the cache {again:.2f} s",
        )
        errors = (f"{found[name]:.1g}" for name in ("p95_error", "max_error", "p95_log10_ratio_error"))
        yield "  fresh points: 95%, largest, 95% of ratios", ", ".join(errors)


if __name__ == "__main__":
    measure(int(sys.argv[1]))
