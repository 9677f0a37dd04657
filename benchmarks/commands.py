"""Whole commands, timed as a user would run them, on all cores."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER

ROOT = Path(__file__).absolute().parent.parent


def timed(*arguments, folder=None):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def command(folder, *arguments):
    taken, printed = timed("-m", "pbhinfer", *arguments, "--json", "--overwrite", folder=folder)
    return taken, json.loads(printed)


def startup():
    yield "import pbhinfer", f"{min(timed('-c', 'import pbhinfer')[0] for _ in range(3)):.2f} s"
    yield "pbhinfer --help", f"{min(timed('-m', 'pbhinfer', '--help')[0] for _ in range(3)):.2f} s"


def inference(pbhbounds):
    run = (ROOT / "data/four-parameters.toml").read_text().replace("starter = true", "")
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for steps in (800, 8000):
            Path(folder, "run.toml").write_text(f"{run}min_steps = {steps}\n")
            times.append(command(folder, "sample", "run.toml", "--pbhbounds", pbhbounds)[0])
        yield "sample: four parameters, exact check and plots", f"{times[0]:.1f} s"
        yield "ten times the steps", f"{times[1] / times[0]:.1f} times the cost"
        yield (
            "exclude: 200 values of k_star",
            f"{command(folder, 'exclude', '--pbhbounds', pbhbounds)[0]:.1f} s",
        )


def training():
    with tempfile.TemporaryDirectory() as folder:
        taken, _ = command(folder, "train", ROOT / "training/my-window.toml", "--out", "new.nc")
        found = command(folder, "validate", "new.nc")[1]["accuracy"]
    yield "train: a new window", f"{taken:.0f} s"
    errors = (f"{found[name]:.1g}" for name in ("median_error", "p95_error", "max_error"))
    yield "its error on fresh points: median, 95%, largest", ", ".join(errors)


def pulsars(data):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("only", "gaussian", "real-tophat", "k-tophat"):
            run = ROOT / f"data/pta-{name}.toml"
            taken, _ = command(folder, "sample", run, "--pulsar-timing", data, "--out", name)
            posterior = pbh.Posterior.load(Path(folder, name, "posterior.nc"))
            draws = {
                "log10 A": np.log10(posterior["amplitude"]),
                "log10 f_*": np.log10(posterior["k_star"] * HZ_PER_WAVENUMBER),
                "Delta": posterior["delta"],
                "log10 A_BHB": posterior["binary_log10_amplitude"],
            }
            yield run.name, f"{taken:.0f} s"
            for label, values in draws.items():
                yield f"  {label}", f"{values.mean():.2f} +- {values.std():.2f}"
            yield "  95% of A below", f"{np.quantile(posterior['amplitude'], 0.95):.2g}"
