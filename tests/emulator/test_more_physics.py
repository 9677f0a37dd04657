"""Emulators with the QCD crossover and with non-Gaussianity."""

import numpy as np
import pytest
from support import K, reference, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.training.learnability import has_levelled


@pytest.fixture(scope="module")
def qcd():
    return pbh.Emulator.load("gaussian-qcd")


def ratio_errors(found, exact, masses):
    """For limits over a decade around each mass, wherever they see a millionth of f_tot or more."""
    limits = [pbh.Constraint([mass / 3, mass * 3], [1, 1]) for mass in masses]
    ours, theirs = (np.array([limit.ratio(result) for limit in limits]) for result in (found, exact))
    seen = theirs > 1e-6 * exact.f_tot
    return np.abs(np.log10(ours[seen] / theirs[seen]))


@pytest.mark.slow
def test_shipped_emulator_meets_its_accuracy_across_the_crossover(qcd):
    random = np.random.default_rng(3)
    points = {"delta": random.uniform(0, 3, 24), "k_star": 10 ** random.uniform(4.5, 9.5, 24)}
    points["k_star"][:2] = 1e3, 1e20
    points["amplitude"] = qcd.amplitude_for(f_tot=10 ** random.uniform(-20, 0, 24), **points)
    found, exact = qcd.predict(**points), qcd.solver.predict(**points)
    assert qcd.solver == pbh.PeaksTheory(physics=pbh.Physics(qcd=True))
    assert found.log10_f_tot == pytest.approx(exact.log10_f_tot, abs=0.02)
    assert np.quantile(ratio_errors(found, exact, np.geomspace(1e-7, 1e5, 13)), 0.95) < 0.05
    for name in ("mean_ln_mass", "std_ln_mass"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), abs=0.02)
    assert np.quantile(np.abs(np.log(found.peak_mass / exact.peak_mass)), 0.9) < 0.02
    assert found.horizon_mass == pytest.approx(exact.horizon_mass, abs=0, rel=1e-12)


def test_two_peaked_mass_function_is_followed(qcd):
    mass = np.geomspace(1e-5, 2, 80)
    spectrum = pbh.LogNormal(qcd.amplitude_for(f_tot=1e-6, delta=3, k_star=4e7), 3, 4e7)
    found, exact = (np.log10(model.solve(spectrum).mass_function(mass)) for model in (qcd, qcd.solver))
    assert np.count_nonzero(np.diff(np.sign(np.diff(exact))) < 0) == 2
    assert found == pytest.approx(exact, abs=0.05)


def test_shipped_emulator_matches_brute_force(qcd):
    for row in reference("beyond")[:5]:
        result = qcd.predict(amplitude=row["amplitude"], delta=row["shape"], k_star=row["k_star"])
        assert (result.log10_f_tot, result.mean_ln_mass) == pytest.approx(
            (row["log10_f_tot"], row["mean_ln_mass"]), abs=0.01
        )


def test_turnover_small_amplitudes_and_large_batches(qcd):
    points = {"amplitude": [1e-8, 5e-4, 0.05, 1], "delta": 0, "k_star": 6e6}
    found, exact = qcd.predict(**points), qcd.solver.predict(**points)
    assert np.all(np.abs(found.log10_f_tot - exact.log10_f_tot) < 0.01 + 2 * found.log10_f_tot_error)
    assert found.past_turnover.tolist() == exact.past_turnover.tolist()
    batch, last = (
        qcd.predict(amplitude=0.05, delta=1, k_star=k) for k in (np.geomspace(1e3, 1e7, 2500), 1e7)
    )
    assert (batch.f_tot[-1], batch.peak_mass[-1]) == pytest.approx((last.f_tot, last.peak_mass), rel=1e-4)
    assert qcd.predict(amplitude=[], delta=1, k_star=K).peak_mass.shape == (0,)


@pytest.mark.slow
def test_target_and_exclusion_know_that_k_star_is_no_pure_scale(qcd, cli):
    priors = {"delta": 0.3, "k_star": {"log_uniform": [1e5, 1e9]}}
    target = {"log10_f_tot": {"normal": [-3, 0.05]}}
    posterior = pbh.sample(qcd, priors, target=target, walkers=16, check_draws=10)
    dip = posterior["k_star"][posterior["amplitude"].argmin()]
    assert (posterior.converged, 4e6 < dip < 9e6) == (True, True)
    assert posterior.exact_check["max_error"] < 0.01
    assert not posterior.warnings
    data = cli("exclude --qcd --mu-max 1 --k-min 6e6 --points 1 --json").data
    assert data["curves"][0]["amplitude"] == pytest.approx(
        [qcd.solver.amplitude_for(pbh.LogNormal(1, 0.4, 6e6))], 2e-4
    )
    plain = cli("exclude --mu-max 1 --k-min 6e6 --points 1 --json --out plain").data
    assert [any("QCD crossover" in text for text in run["warnings"]) for run in (data, plain)] == [
        False,
        True,
    ]


@pytest.mark.cautions("Non-Gaussianity is applied")
def test_training_set_with_the_crossover_is_not_moved(tmp_path, here):
    physics = pbh.Physics(threshold_table=([1e-12, 1e-11, 1e-10], [1, 0.9, 1]), log_map=1)
    recipe = pbh.Recipe(
        family=pbh.Flat, amplitude=(0.02, 0.05), width=3, physics=physics, validation_points=20
    )
    pbh.train(recipe, tmp_path / "own.nc", executor=here)
    emulator, points = (
        pbh.Emulator.load(tmp_path / "own.nc"),
        {"amplitude": 0.03, "k_star": np.geomspace(5e11, 2e13, 5)},
    )
    assert emulator.solver.physics == physics
    assert emulator.predict(**points).log10_f_tot == pytest.approx(
        emulator.solver.predict(**points).log10_f_tot, abs=0.02
    )
    with pytest.raises(pbh.InputError, match="does more than rescale"):
        pbh.TrainingSet.load(tmp_path / "own.training.nc").at([1e6])


@pytest.mark.slow
def test_f_nl_is_sampled_through_an_emulator_with_no_need_for_exact(cli, tmp_path):
    write_free_spectrum(tmp_path / "pta")
    (tmp_path / "run.toml").write_text(
        "[physics]\nmass_coefficient = 4\n[priors]\namplitude = { log_uniform = [0.005, 0.02] }\ndelta = "
        "0.2\n"
        "k_star = 1e13\nf_nl = { uniform = [0, 3] }\n[target]\nlog10_f_tot = { normal = [-3, 0.1] }\n"
        '[pulsar_timing]\nfolder = "pta"\n[accuracy]\nvalidation_points = 20\n[sampler]\ncheck_draws = '
        "6\nwalkers = 12"
    )
    data = cli("sample run.toml --json").data
    assert data["exact_check"]["max_error"] < 0.02
    solver = pbh.PeaksTheory(physics=pbh.Physics(mass_coefficient=4, f_nl=data["f_nl"]["median"]))
    assert data["amplitude"]["median"] == pytest.approx(
        solver.amplitude_for(pbh.LogNormal(1, 0.2, 1e13), 1e-3), rel=0.01
    )


def test_flags_reach_the_solver_or_are_refused(cli, tmp_path):
    spectrum = "abundance --amplitude 0.017 --delta 0.3 --k-star 4e6 --json"
    (tmp_path / "map.py").write_text("def mine(g):\n    return g + 0.6 * g**2\n")
    for flags in ("--qcd --f-nl 1", "--qcd --set f_nl=1", "--qcd --local-map map.py:mine"):
        assert cli(spectrum, flags).data["log10_f_tot"] == pytest.approx(-1.7035, abs=0.01)
    assert cli(spectrum, "--emulator gaussian-qcd --qcd").data["log10_f_tot"] < -5
    for flags, words in {
        "--emulator gaussian --qcd": "--qcd does not go with --emulator",
        "--emulator gaussian-qcd --f-nl 1": "--f-nl does not go with --emulator",
        "--method ps-delta --qcd": "does not use qcd",
        "--f-nl 1 --set f_nl=2": "both --f-nl and --set",
        "--f-nl -0.5": "--threshold-rule shape",
    }.items():
        assert words in cli(spectrum, flags, status=2).stderr
    (tmp_path / "run.toml").write_text("[physics]\nf_nl = 1\n[priors]\nf_nl = { uniform = [0, 2] }")
    assert "given both" in cli("sample run.toml", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "family", "box"),
    [
        ({"qcd": True}, pbh.BrokenPowerLaw, {"amplitude": [5e-3, 0.05], "rise": 4, "fall": [0.5, 3]}),
        ({"qcd": True}, pbh.LogNormal, {"amplitude": [2e-3, 0.03], "delta": 0.3, "log_map": [0, 3]}),
        (
            {"threshold_rule": "shape"},
            pbh.LogNormal,
            {"amplitude": [5e-3, 0.05], "delta": [0.1, 0.3], "f_nl": [-0.5, 2]},
        ),
    ],
)
def test_emulate_learns_more_physics(physics, family, box):
    emulator = pbh.emulate(
        pbh.PeaksTheory(physics=pbh.Physics(**physics)), family, box, accuracy={"validation_points": 80}
    )
    accuracy = pbh.validate(emulator, 60, seed=4).accuracy
    assert accuracy["p95_error"] < 0.02
    assert accuracy["p95_log10_ratio_error"] < 0.05


def test_training_stops_once_more_shapes_no_longer_help():
    cases = [[0.9], [1.5, 0.9], [0.9, 0.85], [1.5, 1.4], [1.5, 1.4, 1.5, 1.4], [4, 3, 2, 1.4]]
    assert [has_levelled(errors) for errors in cases] == [False, False, True, False, True, False]
