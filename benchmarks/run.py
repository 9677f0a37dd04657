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
import any_spectrum
import commands
import on_demand
import speed

import pbhinfer as pbh

SECTIONS = {
    "startup": (commands.startup,),
    "solver": (speed.solver,),
    "emulator": (speed.emulator,),
    "likelihood": (speed.likelihood, "pbhbounds"),
    "inference": (commands.inference, "pbhbounds"),
    "fast-solver": (any_spectrum.fast_solver, "pbhbounds"),
    "scan": (any_spectrum.repeated_scan, "pbhbounds"),
    "closed-form": (any_spectrum.closed_form,),
    "inflation": (any_spectrum.inflation, "pbhbounds"),
    "theories": (any_spectrum.theories,),
    "potential": (any_spectrum.potential,),
    "free-forms": (any_spectrum.free_forms, "pbhbounds", "pulsar_timing"),
    "training": (commands.training,),
    "on-demand": (on_demand.growth,),
    "pulsars": (commands.pulsars, "pulsar_timing"),
    "solver-accuracy": (accuracy.solver,),
    "emulator-accuracy": (accuracy.emulators,),
    "waves": (accuracy.waves,),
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
        section, *needs = SECTIONS[name]
        print(f"\n{name}")
        if missing := [need for need in needs if getattr(options, need) is None]:
            print(f"  skipped: it needs --{missing[0].replace('_', '-')} DIR")
            continue
        for label, figure in section(*(getattr(options, need).absolute() for need in needs)):
            print(f"  {label:62}{figure}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:  # nothing is trained beforehand
        os.environ["PBHINFER_CACHE"] = cache
        main()
