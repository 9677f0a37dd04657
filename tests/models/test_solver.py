"""Properties that the exact solvers must have, and their errors and warnings."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from support import WINDOWS, K, same

import pbhinfer as pbh
from pbhinfer.base.numerics import tame_spline
from pbhinfer.cosmology.thermal import degrees_of_freedom
from pbhinfer.models.peaks.number_density import bbks, ln_bbks

pytestmark = pytest.mark.cautions("is above 1")

EXACT = pbh.PeaksTheory()
SPECTRUM = pbh.LogNormal(0.0224, 0.4, K)


@pytest.mark.parametrize("window", WINDOWS)
@settings(max_examples=12)
@given(delta=st.floats(0, 5), log10_amplitude=st.floats(-5, 0), xi=st.floats(0.2, 0.6))
@example(delta=5, log10_amplitude=0, xi=0.6)
@example(delta=0, log10_amplitude=-5, xi=0.6)
@example(delta=0, log10_amplitude=-0.7, xi=0.25)
@example(delta=0.3, log10_amplitude=-1.5, xi=0.36)
@pytest.mark.slow
@pytest.mark.cautions("PBHs between", "come to dominate", "real-tophat", "past the maximum", "No PBHs form")
def test_invariants_hold_everywhere(window, delta, log10_amplitude, xi):
    solver, spectrum = pbh.PeaksTheory(window, xi), pbh.LogNormal(10**log10_amplitude, delta, K)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = solver.solve(spectrum)
        moved = solver.solve(pbh.LogNormal(spectrum.amplitude, delta, K / 1e3))
        stricter = pbh.PeaksTheory(window, xi + 0.02).solve(spectrum)
        values = [
            result.f_tot,
            result.peak_mass,
            result.mean_ln_mass,
            result.std_ln_mass,
            result.skew_ln_mass,
        ]
    assert not np.isnan([result.log10_f_tot, *values]).any()
    assert moved.log10_f_tot == pytest.approx(result.log10_f_tot - 3, rel=1e-13, abs=1e-11)
    assert moved.peak_mass == pytest.approx(result.peak_mass * 1e6, rel=1e-11, abs=0)
    misleads = any("too weakly" in text for text in result.warnings)
    if not misleads:
        assert stricter.log10_f_tot <= result.log10_f_tot + 1e-4
    if result.log10_f_tot > -200:
        ln_mass = result.mean_ln_mass + result.std_ln_mass * np.linspace(-14, 10, 1200)
        integral = np.trapezoid(result.mass_function(np.exp(ln_mass)), ln_mass)
        assert integral / result.f_tot == pytest.approx(1, abs=3e-3)
    if result.log10_f_tot > -10 and not misleads:
        assert result.log10_f_tot_error < 0.003


def test_narrow_lognormal_tends_to_monochromatic():
    mono, *narrow = EXACT.predict(amplitude=0.016, delta=[0, 1e-2, 1e-3, 1e-4], k_star=K).log10_f_tot
    assert np.all(np.abs(np.array(narrow) - mono) < [0.05, 0.002, 2e-4])


def test_rescaled_gaussian_window_doubles_masses_and_abundance():
    wide = pbh.PeaksTheory(pbh.Window("wide", lambda x: np.exp(-(x**2) / 4)), xi=0.45).solve(SPECTRUM)
    usual = pbh.PeaksTheory("gaussian", xi=0.45 / 2**0.5).solve(SPECTRUM)
    assert wide.log10_f_tot - usual.log10_f_tot == pytest.approx(np.log10(2), abs=2e-4)
    assert wide.mean_ln_mass - usual.mean_ln_mass == pytest.approx(np.log(2), abs=2e-4)


@pytest.mark.parametrize("window", WINDOWS)
def test_lognormal_as_table_or_function_equals_the_built_in_one(window):
    solver, k = pbh.PeaksTheory(window), K * np.geomspace(1e-2, 1e2, 3000)
    expected = solver.solve(SPECTRUM)
    for spectrum in (pbh.Tabulated(k[::-1], SPECTRUM(k[::-1])), lambda k: SPECTRUM(k)):
        result = solver.solve(spectrum)
        assert result.log10_f_tot == pytest.approx(expected.log10_f_tot, abs=5e-4)
        assert result.mean_ln_mass == pytest.approx(expected.mean_ln_mass, abs=5e-4)


def test_function_that_sums_over_its_argument_is_called_one_number_at_a_time():
    halves = pbh.FunctionSpectrum(lambda k: np.sum([SPECTRUM(k) / 2, SPECTRUM(k) / 2]), K / 50, K * 50)
    assert EXACT.solve(halves).log10_f_tot == pytest.approx(EXACT.solve(SPECTRUM).log10_f_tot, abs=5e-4)


def test_result_survives_pickling_for_users_own_worker_pools():
    result = EXACT.solve(SPECTRUM)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.peak_mass, copy.log10_f_tot_error) == pytest.approx(
        (result.peak_mass, result.log10_f_tot_error), rel=1e-6, abs=0
    )


def test_two_distant_bumps_give_the_sum_of_the_two():
    other = pbh.LogNormal(0.029, 0.4, K * np.exp(-8))
    both, parts = EXACT.solve(SPECTRUM + other), [EXACT.solve(s) for s in (SPECTRUM, other)]
    assert 0.1 < parts[0].f_tot / parts[1].f_tot < 10
    assert both.f_tot == pytest.approx(sum(part.f_tot for part in parts), rel=1e-3)
    for part in parts:
        assert both.mass_function(part.peak_mass) == pytest.approx(
            part.mass_function(part.peak_mass), rel=2e-3
        )


@pytest.mark.cautions("PBHs between")
def test_minor_bump_is_resolved_well_enough_for_the_limit_that_sees_it():
    minor = pbh.LogNormal(1, 0.4, 1e6)
    minor = minor.with_amplitude(EXACT.amplitude_for(minor, 1e-9))
    limit = pbh.Constraint([1, 100], [1e-9, 1e-9])
    assert limit.ratio(EXACT.solve(SPECTRUM + minor)) == pytest.approx(
        limit.ratio(EXACT.solve(minor)), rel=0.05
    )


def test_long_table_with_zeros_and_fast_oscillations_acts_as_its_average():
    k = np.geomspace(1e-4, 1e21, 100_000)
    power = SPECTRUM(k) * (1 + 0.2 * np.cos(300 * np.log(k)))
    assert (power == 0).any()
    # Log-log interpolation at 36 rows a period lowers the mean power by 5e-5.
    assert EXACT.solve(pbh.Tabulated(k, power)).log10_f_tot == pytest.approx(-0.2749, abs=0.003)


def test_window_as_table_or_step_function_equals_the_built_in_one():
    x = np.geomspace(1e-3, 10, 100)
    copies = {
        "gaussian": pbh.Window.from_table("table", x, np.exp(-(x**2) / 2)),
        "k-tophat": pbh.Window("step", lambda x: 1.0 if x < 1 else 0.0),
    }
    for name, window in copies.items():
        copy, built_in = (pbh.PeaksTheory(w, 0.34).solve(SPECTRUM).log10_f_tot for w in (window, name))
        assert copy == pytest.approx(built_in, abs=1e-3)
        assert pbh.PeaksTheory(window).xi == pytest.approx(pbh.calibrate_xi(name), abs=1e-5)


@pytest.mark.slow
def test_high_resolution_adds_no_spurious_heavy_bump():
    result = pbh.PeaksTheory("real-tophat", resolution=4).solve(pbh.LogNormal(0.0103, 0.3, K))
    assert result.mass_function(1000 * result.peak_mass) < 1e-30 * result.f_tot


def test_adjustable_physics_scales_as_the_formulas_say():
    usual = EXACT.solve(SPECTRUM)

    def changed(**physics):
        result = pbh.PeaksTheory(physics=pbh.Physics(**physics)).solve(SPECTRUM)
        return result.f_tot / usual.f_tot, result.peak_mass / usual.peak_mass

    assert changed(mass_coefficient=3) == pytest.approx((0.5, 0.5), rel=1e-6)
    assert changed(omega_dm_h2=0.24) == pytest.approx((0.5, 1))
    assert changed(g_star=106.75 / 64) == pytest.approx((2, 2))
    assert changed(compaction_threshold=0.39)[0] > 10
    steeper = pbh.PeaksTheory(physics=pbh.Physics(critical_exponent=0.5)).solve(SPECTRUM)
    low, high = steeper.mass_function(steeper.peak_mass * np.array([1e-4, 1e-3]))
    assert np.log10(high / low) == pytest.approx(1 + 1 / 0.5, abs=1e-3)


def test_standard_model_horizon_mass():
    assert pbh.Physics(g_star="standard-model").horizon_mass(1e6) == pytest.approx(19.4, rel=0.005)


def test_degrees_of_freedom_agree_with_saikawa_and_shirai(outside):
    _, frequency, g_s, g_rho = np.loadtxt(outside / "g_star.dat").T
    ours = degrees_of_freedom(frequency / 1.54629e-15)
    assert np.abs(np.array(ours) / [g_rho, g_s] - 1).max() < 0.08


def test_bbks_function_is_accurate_at_both_ends():
    assert bbks(np.array([0.0799, 0.0801])) / np.array([0.0799, 0.0801]) ** 8 == pytest.approx(
        0.0753, rel=1e-3
    )
    x = np.geomspace(1e-3, 50, 500)
    assert np.exp(ln_bbks(x)) == pytest.approx(bbks(x), rel=1e-4, abs=0)


def test_predict_broadcasts_and_equals_solve():
    batch = EXACT.predict(amplitude=[[0.02], [0.0224]], delta=0.4, k_star=[1e6, K, 1e14])
    assert batch.mass_function([1e-14, 1e-13]).shape == (2, 3, 2)
    assert batch.log10_f_tot[1, 1] == same(EXACT.solve(SPECTRUM).log10_f_tot)


@pytest.mark.parametrize(
    ("solver", "spectrum", "words"),
    [
        (EXACT, pbh.LogNormal(0.03, 0.4, K), "above 1"),
        (EXACT, pbh.LogNormal(0.018, 0.4, 5e15), "evaporated"),
        (pbh.PeaksTheory("k-tophat"), pbh.LogNormal(0.9, 0, K), "past the maximum"),
        (pbh.PeaksTheory("k-tophat", 0.4), pbh.LogNormal(0.01, 0, K), "No PBHs form.*0.3645"),
        (pbh.PeaksTheory("real-tophat"), pbh.LogNormal(0.02, 0.8, K), "too weakly"),
        (
            pbh.PeaksTheory("real-tophat"),
            pbh.LogNormal(0.006, 0, K) + pbh.LogNormal(0.005, 0, 9 * K),
            "too weakly",
        ),
        (EXACT, pbh.FunctionSpectrum(SPECTRUM, K / 100, K), "ends at high k"),
        (EXACT, pbh.FunctionSpectrum(SPECTRUM, K, K * 100), "ends at low k"),
        (pbh.PressSchechterDelta(), pbh.FunctionSpectrum(SPECTRUM, K / 100, K), "ends at high k"),
        (pbh.PressSchechterCompaction(), pbh.Flat(0.01, 3, K), "one radius"),
    ],
)
def test_doubtful_result_carries_a_warning(solver, spectrum, words):
    with pytest.warns(pbh.PBHWarning, match=words):
        assert solver.solve(spectrum).warnings


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pbh.LogNormal(-0.01, 0.4, K), "amplitude must be positive"),
        (lambda: pbh.LogNormal(np.nan, 0.4, K), "amplitude must be one finite number"),
        (lambda: pbh.LogNormal(0.01, -1, K), "delta"),
        (lambda: pbh.Tabulated([1, 2], [1, -1]), "P is -1 at k = 2"),
        (lambda: pbh.Tabulated([1, 1, 2], [1, 2, 3]), "two values"),
        (lambda: pbh.PeaksTheory("box"), "gaussian, real-tophat, k-tophat"),
        (lambda: pbh.PeaksTheory(xi=0), "xi"),
        (lambda: pbh.Window("half", lambda x: 0.5 * np.exp(-x)), "Normalise"),
        (lambda: pbh.PeaksTheory(pbh.Window("flat", np.ones_like)), "must fall"),
        (lambda: pbh.Window.from_table("short", [0, 0.2, 0.5, 1], [1, 0.98, 0.9, 0.6]), "Extend the table"),
        (lambda: pbh.BarePeaks().solve(SPECTRUM), "only to a monochromatic"),
        (lambda: pbh.PressSchechterDelta(physics=pbh.Physics(mass_coefficient=2)), "does not use"),
        (lambda: EXACT.amplitude_for(SPECTRUM, 1e20), "The most is"),
        (lambda: EXACT.solve(SPECTRUM).mass_function([-1]), "positive"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(pbh.InputError, match=words):
        call()


@pytest.mark.parametrize("size", [4, 5, 40])
def test_tame_spline_is_scipys_with_its_slopes_capped(size):
    x, y = np.sort(np.random.default_rng(0).random(size)), np.random.default_rng(1).random((size, 2))
    secant = np.abs(np.diff(y, axis=0) / np.diff(x)[:, None])
    cap = 3 * np.minimum(np.vstack([secant[:1], secant]), np.vstack([secant, secant[-1:]]))
    at = np.linspace(x[0], x[-1], 300)
    expected = CubicHermiteSpline(x, y, np.clip(CubicSpline(x, y)(x, 1), -cap, cap))(at).T
    assert tame_spline(x, y, at) == pytest.approx(expected, abs=1e-10)
    assert tame_spline(x, y[:, 0], at) == pytest.approx(expected[0], abs=1e-10)
