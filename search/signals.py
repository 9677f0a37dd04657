"""The waves and the mu distortion: a batch against one spectrum, and the shortcuts against the integrals."""

import numpy as np

import pbhinfer as pbh
from search.inputs import HZ, Awkward, built_in, log_uniform, pick, row, wave_physics

# The errors that docs/checks.md allows the shortcuts: a share of the waves nearby, for the Gaussian ones, for
# the higher orders of one shape, and for those of a free shape.
GAUSSIAN, ONE_SHAPE, FREE_SHAPE = 0.02, 0.05, 0.2
# And in h^2 Omega: this share of the largest, for one spectrum and for a free shape.
FAINT, FAINT_IN_A_BATCH = 1e-13, 1e-8
NEARBY = np.exp([-0.15, 0.0, 0.15])


def _any_batch(random, k_range=(1e6, 1e15)):
    """A family, two points of it, the first as one spectrum, and the k of its peak."""
    if random.random() < 0.5:
        family, batch = built_in(random, 2)
        batch["k_star"] = log_uniform(random, *k_range, 2)
        return family, batch, family(**row(batch, 0)), batch["k_star"][0], str(family(**row(batch, 0)))
    awkward = Awkward.drawn(random, k_range)
    batch = {"height": log_uniform(random, 3e-3, 0.05, 2), "shape": awkward.shape(random, 2)}
    one = pbh.FunctionSpectrum(awkward.at(**row(batch, 0)))
    return awkward.function, batch, one, awkward.k_peak, f"{awkward}, {row(batch, 0)}"


def _compare_waves(trial, spectrum, physics, k_peak, f, found, share, faint):
    """Against the integral at each frequency alone, and beside it, since a steep edge may be shifted."""
    loudest = pbh.induced_gw(spectrum, HZ * k_peak * np.array([0.5, 1.0])).max()
    for frequency, value in zip(f, found, strict=True):
        right = pbh.induced_gw(spectrum, frequency, physics=physics)
        allowed = share * right + faint * loudest
        if abs(value - right) > allowed:
            allowed += share * pbh.induced_gw(spectrum, frequency * NEARBY, physics=physics).max()
        trial.agree(f"h^2 Omega at {frequency:.4g} Hz", value, right, within=allowed)


def waves_at_many_frequencies_against_one(trial, random):
    *_, spectrum, k_peak, words = _any_batch(random)
    physics = pbh.Physics(**(keys := wave_physics(random)))
    trial.inputs = f"{words}, {keys}"
    f = HZ * k_peak * np.exp(random.uniform(-14, -4) + np.linspace(0, 12, 161))
    places = np.arange(random.integers(20), f.size, 20)
    found = pbh.induced_gw(spectrum, f, physics=physics)[places]
    _compare_waves(trial, spectrum, physics, k_peak, f[places], found, ONE_SHAPE if keys else GAUSSIAN, FAINT)


def tails_of_the_shipped_tables_against_the_integral(trial, random):
    family, batch = built_in(random, 1)
    spectrum, physics = family(**row(batch, 0)), pbh.Physics(f_nl=random.uniform(2, 5))
    trial.inputs = f"{spectrum}, f_nl = {physics.f_nl}"
    f = HZ * spectrum.k_star * np.exp(random.random() + np.linspace(-16, 20, 121))
    places = np.arange(random.integers(8), f.size, 8)
    found = pbh.induced_gw(spectrum, f, physics=physics)[places]
    _compare_waves(trial, spectrum, physics, spectrum.k_star, f[places], found, ONE_SHAPE, FAINT)


def waves_in_a_likelihood_against_the_integral(trial, random):
    family, batch, spectrum, k_peak, words = _any_batch(random)
    physics = pbh.Physics(**(keys := wave_physics(random)))
    trial.inputs = f"{words}, {keys}"
    if random.random() < 0.3:  # only the amplitude then varies
        batch = {n: v if n in ("amplitude", "k_star") else v[[0, 0]] for n, v in batch.items()}
    points = pbh.Points.broadcast(batch, family, physics)[0]
    f = HZ * k_peak * np.exp([random.uniform(-10, 0), random.uniform(-1, 1.5), random.uniform(0, 14)])
    found = [1e-9 * pbh.GravitationalWaveLimit([one], [1e-9]).ratios(points)[0] for one in f]
    share, faint = (FREE_SHAPE, FAINT_IN_A_BATCH) if keys else (GAUSSIAN, FAINT_IN_A_BATCH)
    _compare_waves(trial, spectrum, physics, k_peak, f, found, share, faint)


def signals_of_a_batch_against_one_spectrum(trial, random):
    family, batch, spectrum, _, words = _any_batch(random, (1e3, 1e15))
    physics = pbh.Physics(**(keys := wave_physics(random)))
    detector = pbh.Detector(pick(random, ["lisa", "taiji", "tianqin"]), foregrounds=random.random() < 0.5)
    trial.inputs = f"{words}, {keys}, {detector}"
    points, share = pbh.Points.broadcast(batch, family, physics)[0], FREE_SHAPE / 2 if keys else GAUSSIAN
    trial.agree(
        "mu",
        9e-5 * pbh.MuDistortionLimit().ratios(points)[0],
        pbh.mu_distortion(spectrum),
        share=0.01,
        within=1e-11,
    )
    if random.random() < 0.5:
        found = detector.snr(batch, physics=physics, family=family)[0]
        trial.agree("The SNR", found, detector.snr(spectrum, physics=physics), share=share, within=1e-3)
    else:
        found = 0.3 * pbh.NEffLimit(delta_max=0.3).ratios(points)[0]
        trial.agree(
            "Delta N_eff", found, pbh.delta_n_eff(spectrum, physics=physics), share=share, within=1e-9
        )


def integrals_over_frequency_against_plain_sums(trial, random):
    *_, spectrum, k_peak, trial.inputs = _any_batch(random, (1e10, 1e14))
    detector = pbh.Detector("lisa", foregrounds=False)
    f = np.geomspace(*detector.band_hz, 2500)
    omega = pbh.induced_gw(spectrum, f)
    right = np.sqrt(2 * 4 * 365.25 * 86400 * np.trapezoid((omega / (omega + detector.noise(f))) ** 2, f))
    trial.agree("The SNR", detector.snr(spectrum), right, share=GAUSSIAN, within=1e-3)

    ends = HZ * k_peak * np.exp(np.sort(random.uniform(-3, 3, 2)))
    limit, f = pbh.GravitationalWaveLimit(ends, [1e-9, 1e-10]), np.geomspace(*ends, 1500)
    right = np.max(pbh.induced_gw(spectrum, f) / np.geomspace(1e-9, 1e-10, f.size))
    trial.agree("The ratio to a limit", limit.ratios(pbh.Points.of(spectrum)), right, share=0.04, within=1e-6)

    f = HZ * k_peak * np.linspace(0.3, 2.5, 600)
    omega = pbh.induced_gw(spectrum, f)
    data = pbh.CrossCorrelation(f, 0.8 * omega, np.full(f.size, omega.max()))
    right = -np.sum((0.2 * omega / omega.max()) ** 2) / 2
    trial.agree("ln L of a cross-correlation", data(pbh.Points.of(spectrum)), right, share=0.1, within=0.02)
