"""Posteriors of families other than the log-normal."""

import numpy as np
import pytest
import xarray as xr
from support import K, centres, gap

import pbhinfer as pbh

LIMIT = pbh.Constraint([1e-15, 1e-12], [1e-3, 1e-3], "lensing")
PRIORS = {"amplitude": {"log_uniform": [0.012, 0.022]}, "rise": 4, "fall": {"uniform": [0.5, 4]}, "k_star": K}


@pytest.fixture(scope="module")
def broken():
    return pbh.Emulator.load("broken-power-law")


@pytest.mark.slow
def test_emulated_posterior_matches_the_exact_solver_on_a_grid(broken, here):
    posterior = pbh.sample(broken, PRIORS, [LIMIT], seed=1, check_draws=12, executor=here)
    amplitude, fall = np.exp(centres(np.log(0.012), np.log(0.022), 40)), centres(0.5, 4, 16)[:, None]
    exact = pbh.PeaksTheory(family=pbh.BrokenPowerLaw).predict(
        amplitude=amplitude, rise=4, fall=fall, k_star=K
    )
    weights = np.exp(-((1.959964 * LIMIT.ratio(exact)) ** 2) / 2)
    for name, values in {"amplitude": np.log(amplitude), "fall": fall}.items():
        draws = np.log(posterior[name]) if name == "amplitude" else posterior[name]
        mean = np.average(np.broadcast_to(values, weights.shape), weights=weights)
        spread = np.average(np.broadcast_to((values - mean) ** 2, weights.shape), weights=weights) ** 0.5
        assert (draws.mean(), draws.std()) == pytest.approx((mean, spread), abs=0.04 * spread)
        assert abs(values.mean() - mean) > 0.15 * spread  # the prior alone would fail
    assert posterior.exact_check["max_error"] < 0.005
    assert r"n_\mathrm{fall}" in pbh.plot_corner(posterior).axes[-1].get_xlabel()
    assert pbh.plot_mass_functions(posterior, broken, [LIMIT]).axes
    with pytest.raises(pbh.InputError, match="covers the spectrum log-normal"):
        pbh.plot_mass_functions(posterior, pbh.Emulator.load("gaussian"))


@pytest.mark.slow
def test_emulated_posterior_matches_one_sampled_with_the_exact_solver(broken):
    priors = PRIORS | {"fall": 2, "k_star": {"log_uniform": [K / 3, 3 * K]}}  # a free shape takes minutes
    emulated = pbh.sample(broken, priors, [LIMIT], seed=1, check_draws=0)
    exact = pbh.sample(pbh.PeaksTheory(), priors, [LIMIT], spectrum=pbh.BrokenPowerLaw, seed=2)
    assert exact.converged
    for name in ("amplitude", "k_star", "log10_f_tot"):
        assert gap(exact[name], emulated[name], np.ones(emulated[name].size)) < 0.05


@pytest.mark.slow
def test_thin_target_is_met_by_a_parameter_of_any_name_and_sign(here):
    def mine(depth, width):
        return pbh.LogNormal(10**-depth, width, K)

    box = {"depth": [1.3, 1.9], "width": [0.2, 0.8]}
    emulator = pbh.emulate(pbh.PeaksTheory(), mine, box, accuracy={"validation_points": 20}, executor=here)
    priors, target = (
        {name: {"uniform": ends} for name, ends in box.items()},
        {"log10_f_tot": {"normal": [-3, 0.005]}},
    )
    posterior = pbh.sample(emulator, priors, target=target, max_steps=800, check_draws=0)
    width = centres(0.2, 0.8, 200)
    low, high = (
        pbh.Emulator.load().amplitude_for(f_tot=f, delta=width, k_star=K) for f in (0.99e-3, 1.01e-3)
    )
    assert posterior.converged
    assert posterior["log10_f_tot"].std() == pytest.approx(0.005, rel=0.05)
    assert gap(posterior["width"], width, np.log(high / low)) < 0.025


@pytest.mark.slow
@pytest.mark.cautions("NOT CONVERGED")
def test_exact_run_reports_at_once_and_resumes_from_before_its_chain(tmp_path, here):
    calls, reports = [], []

    def counted(points):
        calls.append(len(points))
        return np.zeros(len(points))

    def run(out, stop=None, **options):
        def progress(stage, done, total):
            reports.append((stage, done))
            if stop and done > stop:
                raise KeyboardInterrupt

        priors = {"amplitude": {"uniform": [0.04, 0.08]}, "width": 3, "k_star": K}
        options |= {
            "spectrum": pbh.Flat,
            "max_steps": 10,
            "walkers": 8,
            "executor": here,
            "progress": progress,
        }
        return pbh.sample(pbh.HighPeakLimit(), priors, [counted], out=tmp_path / out, **options)

    whole = run("whole")
    total = max(done for stage, done in reports if stage == "Finding the posterior")
    assert reports[:2] == [("Finding the posterior", 0), ("Finding the posterior", 16)]
    with pytest.raises(KeyboardInterrupt):
        run("broken", stop=0.8 * total)
    with pytest.raises(pbh.InputError, match="resume=True"):
        run("broken")
    reports.clear()
    xr.testing.assert_allclose(run("broken", resume=True).samples, whole.samples, rtol=1e-9, atol=0)
    assert max(done for stage, done in reports if stage == "Finding the posterior") < 0.25 * total


def test_priors_must_match_the_function():
    solver, mine = pbh.PeaksTheory(), lambda height, width: pbh.Flat(height, width, K)
    with pytest.raises(pbh.InputError, match="give width a prior or a value"):
        pbh.sample(solver, {"height": {"uniform": [0.01, 0.1]}}, spectrum=mine)
    with pytest.raises(pbh.InputError, match="Unknown parameter 'tilt'"):
        pbh.sample(solver, {"height": {"uniform": [0.01, 0.1]}, "width": 1, "tilt": 2}, spectrum=mine)
    with pytest.raises(pbh.InputError, match="no parameter called amplitude or k_star"):
        pbh.exclude(solver, k_star=K, spectrum=mine, height=0.1, width=1)
