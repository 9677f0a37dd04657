"""Posteriors against direct integration."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import K, centres, gap

import pbhinfer as pbh
from pbhinfer.sampler.diagnostics import diagnose, has_converged

pytestmark = pytest.mark.cautions("PBHs between")

AMPLITUDE = {"log_uniform": [1e-3, 0.5]}
TARGET = {"log10_f_tot": {"normal": [-3.0, 0.1]}}
AGREES = 0.025  # largest gap between two cumulative distributions; 5,000 independent draws give 0.02


def sheet_weights(emulator, limits, across, **shape):
    """A grid across the surface log10 f_tot = -3, even in ln A, and the posterior on it."""
    amplitude = emulator.amplitude_for(f_tot=1e-3, **shape) * np.exp(centres(-0.06, 0.06, across))
    result = emulator.predict(amplitude=amplitude, **shape)
    ln_l = -0.5 * ((result.log10_f_tot + 3) / 0.1) ** 2 - sum(
        (1.959964 * c.ratio(result)) ** 2 / 2 for c in limits
    )
    return amplitude, result, np.exp(ln_l)


def test_limits_only_posterior_matches_a_grid_and_a_wrong_grid_does_not(emulator):
    limit = pbh.Constraint([1e-12, 1e-6], [1e-9, 1e-9], "tight")
    priors = {
        "amplitude": {"log_uniform": [0.012, 0.05]},
        "delta": 0.4,
        "k_star": {"log_uniform": [1e8, 1e14]},
    }
    posterior = pbh.sample(emulator, priors, [limit], seed=1, check_draws=30)
    amplitude = np.exp(centres(np.log(0.012), np.log(0.05), 200))[:, None]
    k_star = np.exp(centres(np.log(1e8), np.log(1e14), 150))
    result = emulator.predict(amplitude=amplitude, delta=0.4, k_star=k_star)
    weights = np.exp(-((1.959964 * limit.ratio(result)) ** 2) / 2) * (result.f_tot <= 1)

    assert posterior.converged
    assert gap(posterior["amplitude"], amplitude, weights) < AGREES
    assert gap(posterior["k_star"], k_star, weights) < AGREES
    assert gap(posterior["k_star"], k_star, 1.0 * (result.f_tot <= 1)) > 3 * AGREES  # without the limit
    assert gap(posterior["amplitude"], amplitude, weights * amplitude) > 2 * AGREES  # with the wrong prior
    assert next(iter(posterior.binding)) == "tight"
    assert posterior.exact_check["max_error"] < 0.01


def test_thin_sheet_matches_direct_integration(emulator):
    priors = {"amplitude": {"uniform": [1e-3, 0.5]}, "delta": {"uniform": [0.0, 3.0]}, "k_star": 1e10}
    posterior = pbh.sample(emulator, priors, target=TARGET, seed=2, check_draws=0)
    delta = centres(0, 3, 300)[:, None]
    amplitude, result, weights = sheet_weights(emulator, [], 401, delta=delta, k_star=1e10)
    for name, values in {"delta": delta, "amplitude": amplitude, "log10_f_tot": result.log10_f_tot}.items():
        assert gap(posterior[name], values, weights * amplitude) < AGREES
    assert gap(posterior["delta"], delta, weights) > 3 * AGREES  # without the Jacobian


def two_bumps(k, first, second):
    return sum(a * np.exp(-2 * np.log(k / centre) ** 2) for a, centre in ((first, 1e10), (second, 1e13)))


@pytest.mark.slow
def test_target_that_either_of_two_bumps_can_meet_has_both_branches():
    priors = {"first": {"uniform": [0.01, 0.03]}, "second": {"uniform": [0.01, 0.03]}}
    model = pbh.FastPeaks(family=two_bumps)
    posterior = pbh.sample(model, priors, target=TARGET, max_steps=3000, check_draws=0)
    heights = centres(0.01, 0.03, 1000)  # the bumps are so far apart that their abundances add
    first = model.predict(first=heights, second=1e-9).f_tot[:, None]
    second = model.predict(first=1e-9, second=heights).f_tot
    weights = np.exp(-0.5 * ((np.log10(first + second) + 3) / 0.1) ** 2)
    assert posterior.converged
    assert gap(posterior["first"], heights[:, None], weights) < 2 * AGREES
    assert gap(posterior["second"], heights, weights) < 2 * AGREES


@pytest.mark.slow
@pytest.mark.cautions("FIRAS")
def test_razor_thin_sheet_in_four_dimensions_converges_at_once_to_the_right_weights(emulator):
    priors = {"delta": {"uniform": [0, 3]}, "xi": {"uniform": [0.25, 0.5]}}
    target = {"log10_f_tot": {"normal": [-5, 0.001]}}
    posterior = pbh.sample(emulator, priors, target=target, seed=8, max_steps=800, check_draws=0)
    shape = {
        "delta": centres(0, 3, 120)[:, None, None],
        "xi": centres(0.25, 0.5, 60)[:, None],
        "k_star": 10 ** centres(5, 15, 3),
    }
    low, high = (emulator.amplitude_for(f_tot=f_tot, **shape) for f_tot in (0.99e-5, 1.01e-5))
    assert posterior.converged
    for name in ("delta", "xi"):
        assert gap(posterior[name], shape[name], np.log(high / low) * (high < 0.5)) < AGREES


@pytest.mark.slow
def test_two_islands_get_their_relative_weights(emulator):
    limit = pbh.Constraint([1e-13, 3.0], [1e-6, 1e-6])
    priors = {"amplitude": AMPLITUDE, "delta": 0.3, "k_star": {"log_uniform": [4e5, 1e15]}}
    posterior = pbh.sample(emulator, priors, [limit], target=TARGET, seed=3, check_draws=0)
    k_star = np.exp(centres(np.log(4e5), np.log(1e15), 900))[:, None]
    weights = sheet_weights(emulator, [limit], 41, delta=0.3, k_star=k_star)[2].sum(axis=1)
    expected = weights[k_star[:, 0] < 1e10].sum() / weights.sum()
    assert 0.05 < expected < 0.3
    assert np.mean(posterior["k_star"] < 1e10) == pytest.approx(expected, abs=0.012)
    assert not np.any((posterior["k_star"] > 1e7) & (posterior["k_star"] < 1e12))


@pytest.mark.slow
def test_targets_on_abundance_and_peak_mass_are_both_met(emulator):
    target = {"log10_f_tot": {"normal": [-1, 0.02]}, "log10_peak_mass_g": {"normal": [20, 0.01]}}
    posterior = pbh.sample(emulator, {"xi": {"uniform": [0.3, 0.4]}}, target=target, seed=4, check_draws=0)
    grams = np.log10(posterior["peak_mass"] * pbh.SOLAR_MASS_G)
    assert (grams.mean(), grams.std()) == pytest.approx((20, 0.01), abs=5e-4)
    assert (posterior["log10_f_tot"].mean(), posterior["log10_f_tot"].std()) == pytest.approx(
        (-1, 0.02), abs=1e-3
    )
    assert posterior.summary()["xi"]["set_by_prior"]
    assert not posterior.summary()["k_star"]["set_by_prior"]


@pytest.mark.parametrize("likelihood", ["half-gaussian", "poisson"])
@pytest.mark.slow
def test_flat_prior_on_the_ratio_puts_95_percent_below_a_95_percent_limit(emulator, likelihood):
    class Proportional:
        """f_tot equals the amplitude, so a uniform prior is flat in the ratio."""

        def predict(self, *, amplitude, delta, k_star, xi=None):
            found = emulator.predict(amplitude=0.02, delta=delta, k_star=k_star)
            return pbh.Abundance(
                np.log(amplitude), found.horizon_mass, found._distribution, found._past_turnover, None
            )

    limit = pbh.Constraint([1e-25, 1e5], [0.1, 0.1], likelihood=likelihood)
    priors = {"amplitude": {"uniform": [1e-9, 0.5]}, "delta": 0.4, "k_star": K}
    posterior = pbh.sample(Proportional(), priors, [limit], seed=5)
    assert np.mean(posterior["amplitude"] < 0.1) == pytest.approx(0.95, abs=0.006)


def test_users_term_and_normal_prior_combine_as_gaussians():
    def measured(points):
        return -0.5 * ((points["delta"] - 1.2) / 0.1) ** 2

    priors = {"amplitude": 5.0, "delta": {"normal": [1, 0.1], "bounds": [0, 2]}, "k_star": K}
    posterior = pbh.sample(None, priors, [measured], seed=6)
    delta = posterior["delta"]
    assert (delta.mean(), delta.std()) == pytest.approx((1.1, 0.1 / 2**0.5), abs=0.003)
    expected = (
        -0.5 * ((delta - 1.2) / 0.1) ** 2 - 0.5 * ((delta - 1) / 0.1) ** 2 - np.log(0.1 * (2 * np.pi) ** 0.5)
    )
    assert posterior.sample_stats.lp.values.ravel() == pytest.approx(expected)


@pytest.mark.slow
def test_exact_solver_samples_any_function_from_parameters_to_a_spectrum():
    def spectrum(height):
        return pbh.Flat(3 * height, 3, K)

    solver = pbh.HighPeakLimit()
    posterior = pbh.sample(
        solver, {"height": {"uniform": [0.01, 0.03]}}, spectrum=spectrum, walkers=8, seed=7
    )
    edge = solver.amplitude_for(spectrum(1)) / 3
    assert posterior.converged
    assert np.quantile(posterior["height"], [0.5, 1]) == pytest.approx([(0.01 + edge) / 2, edge], rel=0.02)


def test_exact_check_warns_about_a_wrong_emulator(emulator):
    class Biased:
        solver = emulator.solver

        def predict(self, *, amplitude, **shape):
            return emulator.predict(amplitude=1.01 * amplitude, **shape)

    with pytest.warns(pbh.PBHWarning, match="error matters"), ThreadPoolExecutor(1) as executor:
        posterior = pbh.sample(Biased(), {"delta": 0.4, "k_star": K}, target=TARGET, executor=executor)
    assert posterior.exact_check["max_error"] == pytest.approx(0.18, abs=0.03)
    assert posterior.exact_check["shifts"]["amplitude"] > 1


@pytest.mark.cautions("FIRAS")
def test_falling_branch_is_not_sampled():
    emulator = pbh.Emulator.load("k-tophat")
    priors = {"amplitude": {"log_uniform": [0.01, 1]}, "delta": 0.0, "k_star": 1.0}  # f_tot < 1 throughout
    posterior = pbh.sample(emulator, priors, check_draws=0)
    assert 0.09 < posterior["amplitude"].max() < 0.15


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"priors": {"delta": {"uniform": [0, 4]}}}, "delta, 0 to 4, reaches outside .* 0 to 3"),
        ({"priors": {"xi": {"normal": [0.35, 0.02]}}}, "Add bounds"),
        ({"priors": {"width": 1}}, "Unknown parameter 'width'"),
        ({"priors": {"k_star": {"log_uniform": [-3, 5]}}}, "log-uniform in the value"),
        ({"priors": {"amplitude": 0.02, "delta": 1, "k_star": K}}, "Every parameter is fixed"),
        ({"priors": {"amplitude": {"uniform": [0.3, 0.5]}}}, "excluded by f_tot <= 1"),
        ({"priors": {"amplitude": {"uniform": [1e-3, 2e-3]}}, "target": TARGET}, "meets the target"),
        (
            {"constraints": [pbh.Constraint([1e-30, 1e9], [1e-9, 1e-9], "wall")], "target": TARGET},
            "excluded by wall",
        ),
        ({"constraints": [lambda points: np.full(len(points), np.nan)]}, "is nan at amplitude"),
        ({"constraints": ["HSC.txt"]}, "Constraint.read"),
        ({"seed": -1}, "seed"),
    ],
)
def test_impossible_run_names_its_cause(emulator, arguments, words):
    with pytest.raises(pbh.InputError, match=words):
        pbh.sample(emulator, **arguments)


def test_diagnostics_pass_independent_draws_and_fail_bad_chains():
    good = np.random.default_rng(0).normal(size=(16, 500))
    stuck, split = good.copy(), good + (np.arange(16) < 4)[:, None]
    stuck[3] = 0.1
    assert has_converged(diagnose({"x": good}))
    for bad in (stuck, split, good.cumsum(axis=1), good[:, :55]):
        assert not has_converged(diagnose({"x": good[:, : bad.shape[1]], "y": bad}))


def test_exclusion_curve_lies_on_the_first_limit(emulator):
    limits = [*pbh.starter_limits(), pbh.MuDistortionLimit()]
    curve = pbh.exclude(emulator, limits, k_star=[1e3, 1e7, K, 1e15], delta=0.4)
    assert curve.binding == ["mu distortion", "OGLE (rough)", "f_tot <= 1", "Evaporation (rough)"]
    assert pbh.mu_distortion(pbh.LogNormal(curve.amplitude[0], 0.4, 1e3)) == pytest.approx(9e-5, rel=1e-4)
    exact = pbh.PeaksTheory().solve(pbh.LogNormal(curve.amplitude[1], 0.4, 1e7))
    assert limits[2].ratio(exact) == pytest.approx(1, abs=0.005)
    assert curve.amplitude[2] == pytest.approx(0.022847, rel=5e-4)
    with ThreadPoolExecutor(1) as executor:
        solved = pbh.exclude(emulator.solver, limits, k_star=[1e7, 1e15], delta=0.4, executor=executor)
    assert solved.amplitude == pytest.approx(curve.amplitude[[1, 3]], rel=2e-4)
