"""The fast solver on users' functions, and whole runs that no emulator covers."""

import csv
import tempfile
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path

import numpy as np
import six_kinds
import speed
from commands import command, in_calls

import pbhinfer as pbh
from pbhinfer.inference.evaluation import size_of
from pbhinfer.observations.limits.ratio import LimitIntegrals

CASES = Path(__file__).absolute().parent / "inflation"
COMPARED, TIMED = 60, 600
SEEN = 1e-6  # ratios above this are compared


def fast_solver(pbhbounds):
    limits = LimitIntegrals([(limit.mass, limit.f_max) for limit in pbh.read_pbhbounds(pbhbounds)])

    def solve(model, values):
        result = model.predict(**values)
        return result.log10_f_tot, limits.ratios(result)

    for name, (function, ranges) in six_kinds.KINDS.items():
        fast = pbh.FastPeaks(family=function)
        values = six_kinds.random_shapes(fast, ranges, TIMED)
        yield name, speed.against_peer(speed.seconds(partial(solve, fast, values), 3) / TIMED)
        few = {parameter: column[:COMPARED] for parameter, column in values.items()}
        (f, ratios), (exact_f, exact) = solve(fast, few), solve(fast.exact(), few)
        errors = np.abs(f - exact_f), np.abs(np.log10(ratios[exact > SEEN] / exact[exact > SEEN]))
        figures = (f"{np.quantile(error, 0.95):.1g}, {error.max():.1g}" for error in errors)
        yield "  log10 f_tot; log10 ratio: 95%, largest", "; ".join(figures)


def repeated_scan(pbhbounds):
    limits = pbh.read_pbhbounds(pbhbounds)
    for name in ("broad log-normals", "broken power laws"):
        function, ranges = six_kinds.KINDS[name]
        fast = pbh.FastPeaks(family=function)
        rows = six_kinds.random_shapes(fast, ranges, 1000)
        taken = speed.seconds(partial(pbh.scan, fast, limits, **rows), 5)
        yield f"a row of 1000 {name}, called again", speed.against_peer(taken / 1000)


class Counting(Executor):
    """Solves in this process, and counts the spectra."""

    spectra = 0

    def submit(self, function, task):
        self.spectra += size_of(task[1])
        future = Future()
        future.set_result(function(task))
        return future


def closed_form():
    """A targeted run, and nautilus on the same likelihood for as many effective samples."""
    from nautilus import Sampler

    run = CASES / "closed_form.toml"
    with tempfile.TemporaryDirectory() as folder:
        taken, found, _ = command(folder, "sample", run)
    yield "a closed form with a target", f"{in_calls(taken)}; {checked(found)}"
    analysis, counting = pbh.Analysis.read(run), Counting()
    posterior = analysis.sample(executor=counting, progress=None)
    yield "  spectra solved, with every check", f"{counting.spectra:,}; ln Z = {posterior.log_evidence:.2f}"
    size = len(analysis.parameters)
    other = Sampler(analysis.prior_transform, analysis.log_likelihood, size, 500, vectorized=True, seed=0)
    other.run(n_eff=1000)
    yield "  spectra solved by nautilus", f"{other.n_like:,}; ln Z = {other.log_z:.2f}"


def checked(found):
    check = found["exact_check"]
    return f"check {check['max_error']:.1g} in log10 f_tot, {check['max_shift']:.1g} sigma"


def inflation(pbhbounds):
    def sample(run, *more):
        (folder / "calls.txt").write_text("")
        taken, found, _ = command(folder, "sample", run, "--pbhbounds", pbhbounds, *more)
        return f"{in_calls(taken)}; {(folder / 'calls.txt').stat().st_size} of the function; {checked(found)}"

    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), (CASES / "run.toml").read_text()
        counted = "import functools\nimport ultra_slow_roll\n\n@functools.wraps(ultra_slow_roll.power)\n"
        counted += f"def power(k, **values):\n    open({str(folder / 'calls.txt')!r}, 'a').write('.')\n"
        (folder / "counted.py").write_text(counted + "    return ultra_slow_roll.power(k, **values)\n")
        (folder / "ultra_slow_roll.py").write_text(source := (CASES / "ultra_slow_roll.py").read_text())
        (folder / "run.toml").write_text(text := text.replace("ultra_slow_roll.py", "counted.py"))
        yield "a Mukhanov-Sasaki solver, three parameters", sample("run.toml")
        (folder / "run.toml").write_text(text.replace("[-1.0, 0.3]", "[-3.0, 0.3]"))
        yield "the same for another target", sample("run.toml")
        exec(source, model := {})
        k, lines = np.geomspace(1e-4, 1e22, 3000), ["file,efolds,eps2_end"]
        for efolds in np.linspace(2.2, 3.2, 6):
            for end in np.linspace(0.5, 3, 5):
                table = np.column_stack([k, model["power"](k, efolds, end, 12)])
                np.savetxt(folder / f"{len(lines)}.txt", table, header="k[1/Mpc] P_R")
                lines.append(f"{len(lines)}.txt,{efolds},{end}")
        (folder / "models.csv").write_text("\n".join(lines))
        (folder / "run.toml").write_text(
            '[spectrum]\ntables = "models.csv"\n' + text[text.index("[target]") :]
        )
        yield "the same from 30 tables, two parameters", sample("run.toml")
        peaks = command(folder, "sample", "--pbhbounds", pbhbounds, "--out", "peaks")[0]
        other = command(folder, "sample", "--pbhbounds", pbhbounds, "--method", "ps-delta", "--out", "ps")[0]
        yield (
            "peaks and ps-delta, and their report",
            in_calls(peaks + other + command(folder, "report", "peaks", "ps")[0]),
        )


def theories():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "run.toml").write_text(
            "[priors]\ndelta = { uniform = [0.1, 0.6] }\n[limits]\nstarter = true\n"
        )
        windows = [
            word for window in ("gaussian", "k-tophat", "real-tophat") for word in ("--window", window)
        ]
        one, *_ = command(folder, "sample", "run.toml", "--out", "one")
        three, *_ = command(folder, "sample", "run.toml", *windows, "--out", "three")
        yield "sample: three windows", f"{three / one:.1f} times as long as one"
        yield "exclude: three windows", in_calls(command(folder, "exclude", *windows, "--out", "band")[0])
        yield "exclude --compare", in_calls(command(folder, "exclude", "--compare", "--out", "all")[0])


def potential():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        counted = "\n\ndef counted(k, a, detuning, lam):\n"
        counted += f"    open({str(folder / 'calls.txt')!r}, 'a').write('.')\n"
        counted += "    return power_and_outputs(k, a, detuning, lam)\n"
        (folder / "inflection.py").write_text((CASES / "inflection.py").read_text() + counted)
        text = (CASES / "potential.toml").read_text().replace(":power_and_outputs", ":counted")
        (folder / "run.toml").write_text(text)
        taken, found, _ = command(folder, "sample", "run.toml", "--out", "run")
        calls = (folder / "calls.txt").stat().st_size
        posterior = pbh.Posterior.load(folder / "run/posterior.nc")
    yield (
        "a potential with an inflection point",
        f"{in_calls(taken)}; {calls} of the function; {checked(found)}",
    )
    with (CASES / "potential.csv").open() as stream:
        rows = [
            (posterior[row["quantity"]], float(row["mean"]), float(row["sigma"]))
            for row in csv.DictReader(stream)
        ]
    means = max(abs(draws.mean() - mean) / sigma for draws, mean, sigma in rows)
    widths = max(abs(draws.std() / sigma - 1) for draws, _, sigma in rows)
    yield (
        "  against quadrature: means, widths; ln Z",
        f"{means:.2f} sigma, {widths:.0%}; {posterior.log_evidence:.2f}",
    )


def free_forms(pbhbounds, pulsars):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("two_bumps", "negative_f_nl", "eight_nodes"):
            data = "--pbhbounds", pbhbounds, "--pulsar-timing", pulsars
            taken, found, _ = command(folder, "sample", CASES / f"{name}.toml", *data)
            yield name, f"{in_calls(taken)}; {checked(found)}"
