"""A program written against release 0.1. The numbers are those that the release printed."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, K, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh

SPECTRUM = pbh.LogNormal(amplitude=0.0224, delta=0.4, k_star=K)
NUMBERS = ("f_tot", "log10_f_tot", "log10_f_tot_error", "peak_mass", "horizon_mass", "past_turnover")
MOMENTS = ("mean_ln_mass", "std_ln_mass", "skew_ln_mass")


@pytest.fixture
def pool():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def test_spectra():
    k = K * np.geomspace(1e-2, 1e2, 401)
    spectra = [
        SPECTRUM,
        pbh.Flat(amplitude=0.06, width=3, k_star=K),
        pbh.BrokenPowerLaw(amplitude=0.02, rise=4, fall=1, k_star=K),
        pbh.Tabulated(k=k, power=SPECTRUM(k)),
        pbh.FunctionSpectrum(function=SPECTRUM, k_min=k[0], k_max=k[-1]),
        SPECTRUM + pbh.LogNormal(0.01, 0.4, 1e6),
    ]
    for spectrum, height in zip(spectra, [0.02234, 0.02, 0.02, 0.02234, 0.02234, 0.02234], strict=True):
        assert (spectrum(K), spectrum.k_star) == pytest.approx((height, K), rel=1e-3)
        assert spectrum.with_amplitude(amplitude=2 * spectrum.amplitude)(K) == pytest.approx(2 * spectrum(K))
    assert (spectra[0].delta, spectra[1].width, spectra[2].rise, spectra[2].fall) == (0.4, 3, 4, 1)
    assert pbh.Tabulated.read(path=ROOT / "data/mock-spectrum.txt", column=2).amplitude > 0.01


def test_windows_and_physics(tmp_path):
    x = np.geomspace(1e-3, 10, 100)
    np.savetxt(tmp_path / "w.txt", np.column_stack([x, np.exp(-(x**2) / 2)]))
    for window in (
        pbh.Window(name="mine", function=lambda x: np.exp(-(x**2) / 2)),
        pbh.Window.from_table(name="mine", x=x, values=np.exp(-(x**2) / 2)),
        pbh.Window.read(path=tmp_path / "w.txt"),
    ):
        assert window(1.0) == pytest.approx(np.exp(-0.5), rel=1e-4)
    given = {
        "mass_coefficient": 4,
        "critical_exponent": 0.4,
        "compaction_threshold": 0.39,
        "omega_dm_h2": 0.11,
        "g_star": 106.75,
    }
    physics = pbh.Physics(**given)
    assert {name: getattr(physics, name) for name in given} == given
    assert physics.horizon_mass(k=K) * pbh.SOLAR_MASS_G == pytest.approx(1e20)
    assert pbh.calibrate_xi(window="gaussian", physics=pbh.Physics()) == pytest.approx(1 / 2.8376, rel=1e-3)
    assert issubclass(pbh.InputError, ValueError)
    assert issubclass(pbh.PBHWarning, Warning)


@pytest.mark.parametrize(
    ("make", "amplitude"),
    [
        (
            lambda: pbh.PeaksTheory(window="gaussian", xi=1 / 2.82, physics=pbh.Physics(), resolution=1),
            0.0155,
        ),
        (lambda: pbh.HighPeakLimit("gaussian", 1 / 2.82), 0.0155),
        (lambda: pbh.BarePeaks(physics=pbh.Physics(), resolution=1), 0.00533),
        (lambda: pbh.FiducialPeaks("gaussian"), 0.0147),
        (lambda: pbh.PressSchechterDelta("gaussian", 0.41), 0.0278),
        (lambda: pbh.PressSchechterCompaction(0.587), 0.00631),
        (lambda: pbh.Emulator.load(name="gaussian"), 0.0155),
    ],
)
def test_models(make, amplitude):
    model, spectrum = make(), pbh.LogNormal(0.01, 0, K)
    found = model.amplitude_for(spectrum=spectrum, f_tot=1.0)
    assert found == pytest.approx(amplitude, rel=0.05)
    one = model.solve(spectrum=spectrum.with_amplitude(found))
    batch = model.predict(amplitude=[found] * 2, delta=0, k_star=K, xi=None)
    for name in (*NUMBERS, *MOMENTS):
        assert getattr(batch, name).tolist() == pytest.approx([getattr(one, name)] * 2, rel=1e-4, abs=1e-6)
    assert batch.mass_function(masses=[one.peak_mass]).shape == (2, 1)
    assert (type(one), one.warnings) == (pbh.Abundance, ())
    assert {"method", "physics", "resolution"} <= set(model.settings())


def test_one_peak():
    solver = pbh.PeaksTheory()
    peak = solver.peak(spectrum=SPECTRUM, smoothing_scale=1 / K, width=1.0)
    assert (solver.window.name, solver.xi, solver.physics, solver.resolution) == (
        "gaussian",
        1 / 2.82,
        pbh.Physics(),
        1,
    )
    assert set(peak.sigma_squared) == {1, 2, 3, 4}
    assert 0.5 < peak.gamma3 < 1
    assert peak.passes_filter == (solver.xi * peak.r_m * K < 1)
    assert peak.compaction(r=peak.r_m, mu=peak.mu_ii) == pytest.approx(2 / 3, abs=1e-4)
    assert peak.profile(r=0, mu=peak.mu_th) == pytest.approx(peak.mu_th, rel=0.2)


@pytest.mark.slow
def test_emulator_and_training(tmp_path, pool):
    values = {
        "window": "gaussian",
        "amplitude": (0.02, 0.05),
        "delta": (0.2, 0.6),
        "xi": (0.33, 0.37),
        "physics": pbh.Physics(),
        "resolution": 1.0,
        "median_error": 0.003,
        "p95_error": 0.02,
        "max_error": 0.06,
        "max_shapes": 24,
        "validation_points": 20,
        "seed": 3,
    }
    recipe, stages = pbh.Recipe(*values.values()), []
    assert recipe == pbh.Recipe(**values)
    assert {name: getattr(recipe, name) for name in values} == values | {"window": pbh.PeaksTheory().window}
    assert dataclasses.replace(recipe, delta=(0, 1)).delta == (0, 1)
    assert (pbh.Recipe().amplitude, pbh.Recipe().delta, pbh.Recipe().xi) == ((1e-3, 1), (0, 3), (0.25, 0.5))

    def progress(stage, done, total):
        stages.append(stage)

    emulator = pbh.train(recipe, out=tmp_path / "a.nc", executor=pool, overwrite=False, progress=progress)
    emulator.save(path=tmp_path / "b.nc", overwrite=False)
    emulator = pbh.Emulator.load(tmp_path / "b.nc")
    assert stages
    assert (emulator.window, emulator.xi, emulator.solver) == ("gaussian", 1 / 2.82, pbh.PeaksTheory())
    assert set(emulator.ranges) == {"amplitude", "delta", "k_star", "xi"}
    assert emulator.ranges["delta"] == (0.2, 0.6)
    assert {"median_error", "p95_error", "max_error", "two_sigma_coverage", "met"} <= set(emulator.accuracy)
    assert emulator.amplitude_for(f_tot=1, delta=0.4, k_star=K, xi=1 / 2.82) == pytest.approx(0.022847, 5e-4)

    pbh.TrainingSet.load(path=tmp_path / "a.training.nc").save(path=tmp_path / "c.nc", overwrite=False)
    data = pbh.TrainingSet.load(tmp_path / "c.nc")
    assert data.dataset.delta.dims == data.dataset.xi.dims == ("shape",)
    assert {"f_tot", "peak_mass", *MOMENTS, "ln_mass_quantile", "warned", "window"} <= set(data.dataset)
    assert (data.dataset.attrs["window"], data.dataset.attrs["default_xi"]) == ("gaussian", 1 / 2.82)
    assert data.at(k_star=[1e6, 1e9]).log10_f_tot.dims == ("shape", "amplitude", "k_star")

    found = pbh.validate(emulator=emulator, points=8, seed=1, executor=pool, progress=progress)
    for name in ("amplitude", "delta", "xi", "log10_f_tot", "residual", "uncertainty"):
        assert getattr(found, name).shape == (found.accuracy["points"],)
    assert isinstance(pbh.plot_validation(validation=found), Figure)


def test_limits_and_signals(tmp_path):
    options = {"name": "mine", "confidence": 0.9, "likelihood": "poisson", "group": "a"}
    result = pbh.PeaksTheory().solve(SPECTRUM)
    limit = pbh.Constraint(mass=[1e-20, 1], f_max=[0.5, 0.5], notes=["made up"], **options)
    assert limit.ratio(result=result) == pytest.approx(2 * result.f_tot, rel=1e-4)
    assert (limit.mass.tolist(), limit.f_max.tolist(), limit.notes) == ([1e-20, 1], [0.5, 0.5], ("made up",))
    read = pbh.Constraint.read(
        path=ROOT / "data/mock-evaporation.csv", mass_unit="g", quantity="percent", column=2, **options
    )
    assert read.f_max[0] == pytest.approx(1e-7, rel=1e-12, abs=0)
    assert len(pbh.read_pbhbounds(folder=write_pbhbounds(tmp_path), include=["SKA"], exclude=["M"])) == 33
    assert len(pbh.starter_limits()) == 4
    figure = pbh.plot_abundance(result=result, constraints=[limit], gw_spectrum=SPECTRUM)
    assert isinstance(figure, Figure)

    assert pbh.induced_gw(spectrum=SPECTRUM, frequency_hz=[0.02])[0] == pytest.approx(
        2.139e-09, rel=1e-3, abs=0
    )
    assert pbh.mu_distortion(spectrum=pbh.LogNormal(1, 0, 540)) == pytest.approx(2.2 * np.exp(-0.1))
    terms = [
        pbh.MuDistortionLimit(mu_max=5e-5, **options),
        pbh.GravitationalWaveLimit(frequency_hz=[1, 2], omega_max=[1e-9, 1e-9], **options),
        pbh.GravitationalWaveLimit.read(path=ROOT / "data/mock-gw-limit.txt", column=2, **options),
    ]
    assert all({name: getattr(term, name) for name in options} == options for term in terms)
    pulsars = pbh.PulsarTiming.read(
        folder=write_free_spectrum(tmp_path / "pta"), frequencies=5, binaries=True
    )
    assert list(pulsars.priors) == ["binary_log10_amplitude", "binary_gamma"]


@pytest.mark.slow
def test_sampling(tmp_path, emulator, pool):
    def term(points):
        assert points.abundance.f_tot.shape == points["delta"].shape == (len(points),)
        return -0.5 * ((points["offset"] - 0.5) / 0.1) ** 2

    term.priors = {"offset": {"uniform": [0, 1]}}
    limits = [pbh.Constraint([1e-9, 1], [0.5, 0.5])]
    posterior = pbh.sample(
        model=emulator,
        priors={"delta": 0.4, "k_star": K},
        constraints=[term, *limits],
        target={"log10_f_tot": {"normal": [-3, 0.1]}},
        spectrum=None,
        seed=1,
        walkers=16,
        min_steps=10,
        max_steps=5000,
        check_draws=5,
        out=tmp_path,
        resume=False,
        overwrite=False,
        executor=pool,
        progress=lambda stage, done, total: None,
    )
    posterior.save(path=tmp_path / "copy.nc", overwrite=False)
    posterior = pbh.Posterior.load(path=tmp_path / "copy.nc")
    assert posterior.converged
    assert posterior["offset"].mean() == pytest.approx(0.5, abs=0.01)
    assert set(posterior.summary()["amplitude"]) == {"median", "q2.5", "q16", "q84", "q97.5", "set_by_prior"}
    assert set(posterior.samples) >= {"amplitude", "offset", "log10_f_tot", "peak_mass"}
    assert set(posterior.sample_stats) >= {"lp", "ratio"}
    assert set(posterior.diagnostics) >= {"autocorrelation_time", "r_hat", "effective_samples", "walkers"}
    assert set(posterior.exact_check) >= {"draws", "max_error", "max_shift", "shifts"}
    assert set(posterior.settings) >= {"model", "spectrum", "priors", "target", "constraints", "seed"}
    assert (posterior.binding, posterior.warnings, posterior.settings["spectrum"]) == ({}, [], "log-normal")
    assert isinstance(pbh.plot_corner(posterior=posterior), Figure)
    assert isinstance(
        pbh.plot_mass_functions(posterior=posterior, model=emulator, constraints=limits), Figure
    )


def test_exclusion(emulator, pool):
    curve = pbh.exclude(model=emulator, constraints=[], k_star=[K], delta=0.4, xi=1 / 2.82, executor=pool)
    assert (curve.window, curve.delta, curve.binding) == ("gaussian", 0.4, ["f_tot <= 1"])
    assert (curve.k_star[0], curve.amplitude[0]) == pytest.approx((K, 0.022847), rel=5e-4)
    assert curve.log10_f_tot[0] == pytest.approx(0, abs=1e-4)
    assert curve.peak_mass[0] == pytest.approx(5.098e-14, rel=0.005, abs=0)
    assert isinstance(pbh.plot_exclusion(curve, curve), Figure)
