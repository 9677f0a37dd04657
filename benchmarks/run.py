"""Print every speed and accuracy figure that the docs state.

    python benchmarks/run.py --pbhbounds DIR --pulsar-timing DIR

Speeds are ratios to pbhstat, timed in the same run. A section whose data are not given is skipped.
"""

import argparse
import os
import platform
import tempfile
import warnings
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy is loaded

import accuracy
import commands
import on_demand
import speed

import pbhinfer as pbh

SECTIONS = {
    "startup": (commands.startup, None),
    "solver": (speed.solver, None),
    "emulator": (speed.emulator, None),
    "likelihood": (speed.likelihood, "pbhbounds"),
    "inference": (commands.inference, "pbhbounds"),
    "training": (commands.training, None),
    "on-demand": (on_demand.growth, None),
    "pulsars": (commands.pulsars, "pulsar_timing"),
    "solver-accuracy": (accuracy.solver, None),
    "emulator-accuracy": (accuracy.emulators, None),
    "waves": (accuracy.waves, None),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pbhbounds", type=Path, help="a checkout of PBHbounds")
    parser.add_argument("--pulsar-timing", type=Path, help="a free-spectrum folder in ceffyl's format")
    parser.add_argument("--only", action="append", choices=SECTIONS, help="run this section; may be repeated")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pbh.PBHWarning)
    print(f"pbhinfer {pbh.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in options.only or SECTIONS:
        section, needs = SECTIONS[name]
        print(f"\n{name}")
        if needs and getattr(options, needs) is None:
            print(f"  skipped: it needs --{needs.replace('_', '-')} DIR")
            continue
        for label, figure in section(getattr(options, needs).absolute()) if needs else section():
            print(f"  {label:62}{figure}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:  # nothing is trained beforehand
        os.environ["PBHINFER_CACHE"] = cache
        main()
