"""The PBHs: a batch against one point, a function against the built-in family, a curve against a verdict."""

import numpy as np

import pbhinfer as pbh
from search.inputs import HZ, WINDOWS, Awkward, built_in, limit_near, log_uniform, pbh_physics, pick, row

# In log10, of f_tot and of a ratio to a limit. Both are a fraction of 1% in the amplitude.
F_TOT, RATIO = 0.05, 0.1
SEEN = 1e-6  # a smaller ratio is not compared


def _compare_rows(trial, found, index, verdict):
    """A row of a scan, and the verdict on the same spectrum."""
    right = verdict.abundance.log10_f_tot
    if max(right, found.log10_f_tot[index]) > -25:
        trial.agree("log10 f_tot", found.log10_f_tot[index], right, within=F_TOT)
    for name in found.ratios.keys() & verdict.ratios.keys() - {"turnover of f_tot"}:
        one, other = (np.log10(max(r, SEEN)) for r in (found.ratios[name][index], verdict.ratios[name]))
        trial.agree(f"log10 of the ratio to {name}", one, other, within=RATIO)
    if hasattr(found, "untested_share") and right > -15:
        trial.agree("The untested share", found.untested_share[index], verdict.untested_share, within=0.02)


def a_scan_of_a_function_against_each_verdict(trial, random):
    awkward, keys, window = Awkward.drawn(random, (1e4, 1e18)), pbh_physics(random), pick(random, WINDOWS)
    trial.inputs = f"{awkward}, {keys}, {window}"
    exact = pbh.PeaksTheory(window, physics=pbh.Physics(**keys))
    shapes = awkward.shape(random, 2)
    heights = [awkward.height_for(exact, shape, log_uniform(random, 1e-8, 10)) for shape in shapes]
    limits = [*pbh.starter_limits(), limit_near(random, exact.physics.horizon_mass(awkward.k_peak))]
    fast = pbh.FastPeaks(window, physics=exact.physics, family=awkward.function)
    found = pbh.scan(fast, limits, height=heights, shape=shapes, **trial.quietly)
    for index, point in enumerate(zip(heights, shapes, strict=True)):
        _compare_rows(trial, found, index, pbh.judge(exact, awkward.at(*point), limits))


def a_scan_by_an_emulator_against_each_verdict(trial, random):
    name = pick(random, ["gaussian", "k-tophat", "real-tophat", "gaussian-qcd", "broken-power-law"])
    emulator = pbh.Emulator.load(name)
    batch = {
        n: random.uniform(*ends, 3) for n, ends in emulator.ranges.items() if n not in ("amplitude", "k_star")
    }
    batch["k_star"] = log_uniform(random, 1e4, 1e17, 3)
    batch["amplitude"] = emulator.amplitude_for(f_tot=log_uniform(random, 1e-10, 10, 3), **batch)
    trial.inputs = f"{name}, {batch}"
    mass = emulator.physics.horizon_mass(batch["k_star"][0])
    mergers = pbh.MergerRateLimit(mass * np.array([0.1, 10]), [1e3, 1e2]) if 1e-3 < mass < 1e3 else []
    limits = [*pbh.starter_limits(), limit_near(random, mass), *np.ravel(mergers)]
    found = pbh.scan(emulator, limits, **batch)
    for index in range(3):
        _compare_rows(trial, found, index, pbh.judge(emulator.solver, row(batch, index), limits))


def a_function_against_the_built_in_family(trial, random):
    family, batch = built_in(random, 1)
    spectrum, keys = family(**row(batch, 0)), pbh_physics(random)
    kind = pick(random, [pbh.PeaksTheory, pbh.FastPeaks, pbh.HighPeakLimit, pbh.PressSchechterDelta])
    model = kind() if kind is pbh.PressSchechterDelta else kind(physics=pbh.Physics(**keys))
    spectrum = spectrum.with_amplitude(model.amplitude_for(spectrum, log_uniform(random, 1e-6, 1)))
    trial.inputs = f"{spectrum}, {model}"
    own = pbh.FunctionSpectrum(spectrum.__call__, spectrum.k_star / 1e14, spectrum.k_star * 1e14)
    found, right = model.solve(own), model.solve(spectrum)
    if trial.has_said("table or range ends"):  # so broad a spectrum goes on beyond the function's range
        return
    trial.agree("log10 f_tot", found.log10_f_tot, right.log10_f_tot, within=F_TOT)
    trial.agree("The mean of ln M", found.mean_ln_mass, right.mean_ln_mass, within=0.05)
    f = HZ * spectrum.k_star * np.array([0.1, 0.7, 1.5])
    right = pbh.induced_gw(spectrum, f)
    trial.agree("h^2 Omega", pbh.induced_gw(own, f), right, share=0.01, within=1e-6 * right.max())


def an_exclusion_curve_against_a_verdict(trial, random):
    awkward, keys = Awkward.drawn(random), pbh_physics(random)
    shape, k_star = awkward.shape(random), log_uniform(random, 1e4, 1e16, 2)
    trial.inputs = f"{awkward}, shape = {shape}, {keys}, k_star = {k_star}"

    def power(k, amplitude, k_star):
        moved = awkward.function(k / k_star * awkward.k_peak, amplitude, shape)
        return moved - awkward.function(k / k_star * awkward.k_peak, 0, shape) + awkward.function(k, 0, shape)

    limits = [*pbh.starter_limits(), pbh.MuDistortionLimit()]
    if "f_nl" not in keys and "log_map" not in keys:
        limits.append(pbh.GravitationalWaveLimit([1e-9, 1e-2], [1e-9, 1e-8]))
    model = pbh.FastPeaks(
        physics=pbh.Physics(**keys), family=lambda k, amplitude, k_star: np.abs(power(k, amplitude, k_star))
    )
    curve = pbh.exclude(model, limits, k_star=k_star, **trial.quietly)
    for k, amplitude, name in zip(k_star, curve.amplitude, curve.binding, strict=True):
        if name not in (None, "turnover of f_tot"):
            verdict = pbh.judge(model.exact(), {"amplitude": amplitude, "k_star": k}, limits)
            trial.agree(
                f"log10 of the ratio to {name}", 0, np.log10(max(verdict.ratios.values())), within=RATIO
            )


def numbers_of_collapse_in_a_batch_against_each_alone(trial, random):
    awkward = Awkward.drawn(random, (1e6, 1e15))
    height, shape = random.uniform(0.015, 0.03), awkward.shape(random, 1).item()
    own = {
        "compaction_threshold": random.uniform(0.37, 0.41, 3),
        "mass_coefficient": random.uniform(1, 10, 3),
    }
    trial.inputs = f"{awkward}, height {height:.4g}, shape {shape:.4g}, {own}"
    found = pbh.FastPeaks(family=awkward.function).predict(height=height, shape=shape, **own)
    for place in range(3):
        physics = pbh.Physics(**{name: values[place] for name, values in own.items()})
        right = pbh.PeaksTheory(physics=physics, family=awkward.function).predict(height=height, shape=shape)
        if right.log10_f_tot > -20:
            trial.agree("log10 f_tot", found.log10_f_tot[place], right.log10_f_tot, within=0.05)
