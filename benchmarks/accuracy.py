"""Accuracy of the solver, the emulators and the fast path for gravitational waves."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import speed

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.emulator.shipping import shipped_names
from pbhinfer.models.methods import solver_for
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.log_normal import fast_radiation_era
from pbhinfer.reports.paper_tables import recompute

REFERENCE = Path(__file__).absolute().parent.parent / "tests/reference"
K = 1.56e13


def reference(name):
    with (REFERENCE / name).open() as stream:
        return list(csv.DictReader(stream))


def solver():
    errors = []
    for row in reference("abundance.csv"):
        if row["spectrum"] == "lognormal":
            spectrum = pbh.LogNormal(*(float(row[name]) for name in ("amplitude", "shape", "k_star")))
            result = solver_for(row["method"], window=row["window"], xi=float(row["xi"])).solve(spectrum)
            errors.append(result.log10_f_tot - float(row["log10_f_tot"]))
    yield "largest difference from brute force, log10 f_tot", f"{np.abs(errors).max():.1g}"
    tables = recompute()
    for ours, printed, table in (
        ("amplitude", "paper_amplitude", "abundances"),
        ("peak", "paper_peak", "abundances"),
        ("xi", "paper_xi", "xi"),
    ):
        worst = max(abs(row[ours] / row[printed] - 1) for row in tables[table] if row[printed])
        yield f"largest difference from the paper, {ours}", f"{worst:.1%}"
    worst = max(abs(row["threshold"] - row["paper_threshold"]) for row in tables["thresholds"])
    yield "largest difference from the paper, ps-delta threshold", f"{worst:.1g}"


def ratio_errors(emulator, count=150):
    """Limits that see only one tail, or the bulk, each scaled so that the exact ratio is 1."""
    random, errors = np.random.default_rng(1), []
    for _ in range(count):
        point = {
            name: random.uniform(*ends)
            for name, ends in emulator.ranges.items()
            if name not in ("amplitude", "k_star")
        }
        point["k_star"] = 10 ** random.uniform(4.5, 8.5) if emulator.physics.qcd else K
        point["amplitude"] = emulator.amplitude_for(f_tot=10 ** random.uniform(-30, 0), **point)
        found, exact = emulator.predict(**point), emulator.solver.predict(**point)
        ranges = np.array([[-30, -6], [-1, 1], [2.5, 30]])
        limits = [pbh.Constraint(m, [1, 1]) for m in np.exp(exact.mean_ln_mass + exact.std_ln_mass * ranges)]
        errors.append([np.log10(limit.ratio(found) / limit.ratio(exact)) for limit in limits])
    return np.quantile(np.abs(errors), 0.95, axis=0)


def emulators():
    for window in shipped_names():
        emulator = pbh.Emulator.load(window)
        found = pbh.validate(emulator, 500).accuracy

        def figures(*names, found=found):
            return ", ".join(f"{found[name]:.1g}" for name in names)

        yield f"{window}: points counted, of 500", found["points"]
        yield "  log10 f_tot: median, 95%, largest", figures("median_error", "p95_error", "max_error")
        masses = (f"p95_{name}_error" for name in ("mean_ln_mass", "std_ln_mass", "ln_peak_mass"))
        yield "  95%: mean and width of ln M, ln of the peak mass", figures(*masses)
        yield (
            "  95%: log10 ratio in low tail, bulk, high tail",
            ", ".join(f"{e:.1g}" for e in ratio_errors(emulator)),
        )
        yield "  95%: log10 ratio, as `validate` measures it", figures("p95_log10_ratio_error")
        yield "  errors within the stated 2 sigma", f"{found['two_sigma_coverage']:.0%}"
        yield (
            "  median 2 sigma over median error",
            f"{2 * found['median_uncertainty'] / found['median_error']:.1f}",
        )


def waves():
    errors = []
    for row in reference("induced_gw.csv"):
        found = radiation_era(
            pbh.LogNormal(1, float(row["delta"]), K).shape, np.log(float(row["k_over_k_star"]))
        )
        errors.append(found / float(row["omega_over_amplitude_squared"]) - 1)
    yield "largest difference from brute force", f"{np.abs(errors).max():.3%}"
    x, worst = np.append(np.linspace(-17, 17, 120), np.linspace(-1, 1.5, 90)), 0.0
    for delta in np.geomspace(0.1, 3, 17):
        exact = radiation_era(pbh.LogNormal(1, delta, K).shape, x)
        counted = exact > 1e-6 * exact.max()
        worst = max(worst, np.abs(fast_radiation_era(x, np.array(delta))[counted] / exact[counted] - 1).max())
    yield "fast path: largest difference from the integral", f"{worst:.2%}"
    frequency, k = np.geomspace(1e-4, 1, 200), np.geomspace(1e-3, 1e18, 2000)
    for name, spectrum in {
        "log-normal": pbh.LogNormal(0.02, 0.4, K),
        "broken power law": pbh.BrokenPowerLaw(0.02, 4, 1, K),
        "table": pbh.Tabulated(k, 2e-9 + pbh.LogNormal(0.02, 0.5, K)(k)),
    }.items():
        taken = speed.seconds(partial(pbh.induced_gw, spectrum, frequency), 5)
        yield (
            f"200 frequencies of a {name}",
            f"{1e3 * taken:.0f} ms, 1 / {speed.peer() / taken:.0f} of pbhstat",
        )
    for name, spectra in {
        "log-normal": [pbh.LogNormal(0.1, delta, K) for delta in (0.11, 0.3, 1.3, 2.7)],
        "flat": [pbh.Flat(0.1, width, K) for width in (0.3, 1.7, 5.1)],
        "broken power law": [
            pbh.BrokenPowerLaw(0.05, *slopes, K) for slopes in ((4, 0.7), (1.3, 2.5), (3, 5))
        ],
    }.items():
        yield f"f_NL, F^2 A = 0.3: table against integral, {name}", f"{max(map(_table_error, spectra)):.1%}"


def _table_error(spectrum):
    k, physics = K * np.exp(np.linspace(-4, 4, 29)), pbh.Physics(f_nl=(0.3 / spectrum.area) ** 0.5 / 0.6)
    direct = pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER, physics=physics)
    counted = direct > 1e-3 * direct.max()
    return np.abs(omega_today(pbh.Points.of(spectrum, physics), k[counted])[0] / direct[counted] - 1).max()
