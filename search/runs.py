"""Whole runs: a posterior against quadrature, memory against a file, and a run file against Python."""

from pathlib import Path

import numpy as np

import pbhinfer as pbh
from search.inputs import HZ, Awkward, built_in, limit_near, log_uniform, pick, row, wave_physics

# How the amplitude follows a parameter u from 0 to 1. All but the first two meet a target more than once.
TUNINGS = {
    "straight": lambda u: u,
    "steep": lambda u: 1 / (1 + np.exp(-40 * (u - 0.4))),
    "a valley": lambda u: 4 * (u - 0.47) ** 2,
    "a ridge": lambda u: 1 - 3.5 * (u - 0.53) ** 2,
    "wavy": lambda u: 0.2 + 0.6 * u + 0.3 * np.sin(11 * u),
}


def a_targeted_posterior_against_quadrature(trial, random):
    name, (low, high) = pick(random, TUNINGS), pick(random, [(-1.0, 1.1), (0.5, 30.0), (2.0, 2.002)])
    tuning, k_star = TUNINGS[name], log_uniform(random, 1e12, 1e14)
    widths = pick(random, [0.4, {"uniform": [0.3, 0.5]}])
    mean, sigma = random.uniform(-6, -1), pick(random, [0.1, 0.3])
    trial.inputs = f"{name} over {low} to {high}, width {widths}, target {mean:.3f} +- {sigma}"

    def amplitude(g):
        return 0.012 + 0.014 * tuning((g - low) / (high - low))

    def spectrum(g, width):
        return pbh.LogNormal(float(amplitude(g)), width, k_star)

    g = np.linspace(low, high, 8001)
    width = np.linspace(0.305, 0.495, 20)[:, None] if isinstance(widths, dict) else widths
    f = pbh.Emulator.load().predict(amplitude=amplitude(g), delta=width, k_star=k_star).log10_f_tot
    weight = np.atleast_2d(np.exp(-0.5 * ((f - mean) / sigma) ** 2) * (f <= 0)).mean(axis=0)
    if weight.mean() < 1e-4:
        return

    priors, target = (
        {"g": {"uniform": [low, high]}, "width": widths},
        {"log10_f_tot": {"normal": [mean, sigma]}},
    )
    options = {"spectrum": spectrum, "target": target, "walkers": 12, "check_draws": 8, "seed": trial.seed}
    try:
        posterior = pbh.sample(pbh.FastPeaks(), priors, **options, **trial.quietly)
    except pbh.InputError as error:
        trial.expect(False, f"It is refused, although ln Z is {np.log(weight.mean()):.2f}: {error}")
        return
    if posterior.converged:
        trial.agree("ln Z", posterior.log_evidence, np.log(weight.mean()), within=0.1)
        found = np.searchsorted(np.sort(posterior["g"]), g) / posterior["g"].size
        trial.agree("A share of the posterior", found, np.cumsum(weight) / weight.sum(), within=0.08)


def a_report_from_a_file_against_one_from_memory(trial, random):
    awkward = Awkward.drawn(random, (1e12, 1e14))
    shape = awkward.shape(random)
    edge = awkward.height_for(pbh.PeaksTheory(), shape, 1.0)
    trial.inputs = f"{awkward}, shape = {shape}"

    def data(points):
        return -0.5 * ((points["height"] / edge - 1.003) / 0.01) ** 2

    priors = {"height": {"uniform": [0.5 * edge, 2 * edge]}, "shape": shape}
    posterior = pbh.sample(None, priors, [data], spectrum=awkward.function, walkers=8, **trial.quietly)
    posterior.save("run.nc")
    right, found = (
        pbh.report(run, against=pbh.Analysis.read(), detectors="lisa", **trial.quietly).runs[0]
        for run in (posterior, "run.nc")
    )
    if found["allowed_share"] is not None:  # the file has 200 draws, which give a share to 0.035
        trial.agree("The allowed share", found["allowed_share"], right["allowed_share"], within=0.13)
        trial.agree("The SNR", found["snr"]["lisa"], right["snr"]["lisa"], share=0.02)


def _toml(section, values):
    def written(value):
        return (
            f"{{ uniform = {value['uniform']} }}"
            if isinstance(value, dict)
            else repr(value).replace("'", '"')
        )

    return f"[{section}]\n" + "".join(f"{name} = {written(value)}\n" for name, value in values.items())


def a_run_file_against_python(trial, random):
    family, batch = built_in(random, 1)
    truth = row(batch, 0) | {"k_star": float(log_uniform(random, 1e11, 1e13))}
    keys = {name: float(value) for name, value in wave_physics(random).items()}
    sky = {"galactic_log10_amplitude": random.uniform(-8.2, -7.5), "extragalactic_log10_amplitude": -12.7}
    trial.inputs = f"{family(**truth)}, {keys}, {sky}"
    ends, name = [1e-3 * HZ * truth["k_star"], 10 * HZ * truth["k_star"]], family.__name__
    np.savetxt("waves.txt", np.c_[ends, [1e-7, 1e-6]], header="f[Hz] h2_omega")
    names = {"LogNormal": "log-normal", "Flat": "flat", "BrokenPowerLaw": "broken-power-law"}
    text = "[model]\npbh = false\n" + _toml("spectrum", {"family": names[name]}) + _toml("physics", keys)
    text += _toml("priors", truth | sky | {"amplitude": {"uniform": [1e-3, 0.2]}})
    text += '[[detectors]]\nname = "lisa"\n[[gw_limits]]\nfile = "waves.txt"\n'
    Path("run.toml").write_text(text + _toml("truth", {"amplitude": truth["amplitude"]}))

    amplitudes, physics = truth["amplitude"] * np.array([1.0, 1.001]), pbh.Physics(**keys)
    found = pbh.Analysis.read("run.toml").log_likelihood(amplitudes[:, None])
    points = pbh.Points.broadcast(truth | {"amplitude": amplitudes}, family, physics)[0]
    limit = pbh.GravitationalWaveLimit(ends, [1e-7, 1e-6])(points)
    trial.agree("ln L of the mock data at their truth", found[0] - limit[0], 0, within=1e-3)
    with_sky = pbh.Points(
        points.parameters | {n: np.full(2, v) for n, v in sky.items()}, None, points.family, physics, True
    )
    right = pbh.Detector("lisa").observing(truth | sky)(with_sky) + limit
    trial.agree("ln L", found, right, share=1e-3, within=1e-3)


def the_limits_of_a_run_against_each_ratio(trial, random):
    emulator, k_star = pbh.Emulator.load(), float(log_uniform(random, 1e5, 1e15))
    delta = random.uniform(0.1, 2)
    limits = [limit_near(random, emulator.physics.horizon_mass(k_star)) for _ in range(2)]
    amplitude = emulator.amplitude_for(f_tot=log_uniform(random, 1e-6, 1e-2), delta=delta, k_star=k_star)
    trial.inputs = f"{(spectrum := pbh.LogNormal(amplitude, delta, k_star))}, {limits}"
    analysis = pbh.Analysis.read(constraints=limits, priors={"delta": delta, "k_star": k_star})
    result, right = pbh.PeaksTheory().solve(spectrum), 0.0
    for limit in limits:
        ln_mass = np.linspace(*np.log(limit.mass[[0, -1]]), 4000)
        f_max = np.exp(np.interp(ln_mass, np.log(limit.mass), np.log(limit.f_max)))
        right -= (1.959964 * np.trapezoid(result.mass_function(np.exp(ln_mass)) / f_max, ln_mass)) ** 2 / 2
    trial.agree("ln L", analysis.log_likelihood([amplitude]), right, share=0.15, within=1e-3)


def a_mixture_of_theories_against_quadrature(trial, random):
    models = [pbh.Emulator.load(name) for name in ("gaussian", "k-tophat", "real-tophat")]
    shape = {"delta": random.uniform(0.1, 0.6), "k_star": log_uniform(random, 1e6, 1e14)}
    weights, low = random.uniform(0.2, 1, 3), log_uniform(random, 2e-3, 1.5e-2)
    trial.inputs = f"{shape}, weights {weights}, amplitudes from {low:.3g}"
    amplitude = np.geomspace(low, 0.1, 4000)
    allowed = np.array([model.predict(amplitude=amplitude, **shape).f_today <= 1 for model in models])
    weighted = allowed * weights[:, None] / weights.sum()
    priors = {"amplitude": {"log_uniform": [low, 0.1]}, **shape}
    options = {"walkers": 16, "check_draws": 0, "seed": trial.seed}
    posterior = pbh.sample(models, priors, weights=weights, **options, **trial.quietly)
    if posterior.converged:
        shares = [one["share"] for one in posterior.theories]
        trial.agree("the shares", np.array(shares), weighted.sum(axis=1) / weighted.sum(), within=0.03)
        trial.agree("ln Z", posterior.log_evidence, np.log(weighted.sum(axis=0).mean()), within=0.1)
