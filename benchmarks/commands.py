"""Whole commands, timed as a user would run them, on all cores."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import speed

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER

ROOT = Path(__file__).absolute().parent.parent
# A process starts with its parent's peak memory on its account, so a small one starts each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


def timed(*arguments, folder=None):
    """The time, what was printed, and the largest memory of any one process in MB."""
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    taken, memory = map(float, done.stderr.split()[-2:])
    return taken, done.stdout, memory / 1e3


def command(folder, *arguments):
    taken, printed, memory = timed("-m", "pbhinfer", *arguments, "--json", "--overwrite", folder=folder)
    return taken, json.loads(printed), memory


def in_calls(taken):
    return f"{taken:.1f} s, {taken / speed.peer():.0f} calls of pbhstat"


def startup():
    yield "import pbhinfer", f"{min(timed('-c', 'import pbhinfer')[0] for _ in range(3)):.2f} s"
    yield "pbhinfer --help", f"{min(timed('-m', 'pbhinfer', '--help')[0] for _ in range(3)):.2f} s"


def inference(pbhbounds):
    def sample(text):
        Path(folder, "run.toml").write_text(text.replace("starter = true", ""))
        return command(folder, "sample", "run.toml", "--pbhbounds", pbhbounds)

    four, broken = (
        (ROOT / f"data/{name}.toml").read_text() for name in ("four-parameters", "broken-power-law")
    )
    with tempfile.TemporaryDirectory() as folder:
        plain = np.median([command(folder, "sample", "--pbhbounds", pbhbounds)[0] for _ in range(3)])
        yield "sample --pbhbounds, with check, evidence and figures", in_calls(plain)
        forecast = command(folder, "sample", ROOT / "data/lisa-forecast.toml")[0]
        yield (
            "a LISA forecast",
            f"{forecast / command(folder, 'sample')[0]:.2f} times the cost of `sample` alone",
        )
        qcd = command(folder, "sample", "--qcd", "--pbhbounds", pbhbounds)[0]
        yield "the same with --qcd", f"{qcd / plain:.2f} times the cost"
        yield "a broken power law, four parameters", f"{sample(broken)[0] / plain:.2f} times the cost"
        few, more = (sample(f"{four}min_steps = {steps}\n") for steps in (500, 5000))
        yield (
            "ten times the draws",
            f"{more[0] / few[0]:.1f} times the cost; {few[2]:.0f} MB and {more[2]:.0f} MB",
        )
        taken = command(folder, "exclude", "--pbhbounds", pbhbounds)[0]
        yield "exclude: 200 values of k_star", f"{taken:.1f} s"
        rows = speed.random_points(100_000)
        np.savetxt(
            Path(folder, "in.csv"),
            np.transpose([*rows.values()]),
            "%.6g",
            ",",
            header=",".join(rows),
            comments="",
        )
        taken = command(folder, "scan", "in.csv", "--out", "out.csv", "--pbhbounds", pbhbounds)[0]
        yield "scan: 100,000 rows", f"{taken:.1f} s"


def training():
    with tempfile.TemporaryDirectory() as folder:
        taken, *_ = command(folder, "train", ROOT / "training/my-window.toml", "--out", "new.nc")
        found = command(folder, "validate", "new.nc")[1]["accuracy"]
    yield "train: a new window", in_calls(taken)
    errors = (f"{found[name]:.1g}" for name in ("median_error", "p95_error", "max_error"))
    yield "its error on fresh points: median, 95%, largest", ", ".join(errors)


def pulsars(data):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("binaries", "only", "gaussian", "real-tophat", "k-tophat", "qcd", "f-nl"):
            run = ROOT / f"data/pta-{name}.toml"
            taken, *_ = command(folder, "sample", run, "--pulsar-timing", data, "--out", name)
            posterior = pbh.Posterior.load(Path(folder, name, "posterior.nc"))
            yield run.name, f"{taken:.0f} s, ln Z = {posterior.log_evidence:.2f}"
            if name == "binaries":
                continue
            draws = {
                "log10 A": np.log10(posterior["amplitude"]),
                "log10 f_*": np.log10(posterior["k_star"] * HZ_PER_WAVENUMBER),
                "Delta": posterior["delta"],
                "log10 A_BHB": posterior["binary_log10_amplitude"],
            }
            draws |= {"f_NL": posterior["f_nl"]} if name == "f-nl" else {}
            for label, values in draws.items():
                yield f"  {label}", f"{values.mean():.2f} +- {values.std():.2f}"
            yield "  95% of A below", f"{np.quantile(posterior['amplitude'], 0.95):.2g}"
