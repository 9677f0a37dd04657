"""The shortcuts to the waves agree with the reference route, or hand over to it."""

import warnings

import numpy as np
import pytest

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.waves.batch import omega_today


def ultra_slow_roll(k, efolds=2.8, fall=1.0):
    x = k / 1e7
    return (
        2.1e-9
        * (k / 0.05) ** -0.035
        * ((1 - np.exp(3 * efolds) * x**2) ** 2 + 0.01)
        / (1 + x**2) ** (2 + fall / 2)
    )


@pytest.mark.cautions("With this map")
@pytest.mark.slow
def test_a_free_shape_has_the_right_waves_far_above_its_peak():
    physics, k = pbh.Physics(log_map=3), np.geomspace(1e9, 1e14, 4)
    points = pbh.Points.broadcast({"fall": [1.0, 1.001]}, ultra_slow_roll, physics)[0]
    right = pbh.induced_gw(ultra_slow_roll, k * HZ_PER_WAVENUMBER, physics=physics)
    assert omega_today(points, k)[0] == pytest.approx(right, rel=0.1)
    assert 0.3 * pbh.NEffLimit().ratios(points)[0] == pytest.approx(2.34e-4, rel=0.05)


def test_long_modes_raise_the_waves_of_short_ones_as_a_change_of_their_amplitude_does():
    """Each of four fields is rescaled by 1 + 2 F g, whose fourth power has the mean 1 + 24 F^2 sigma^2."""
    spectrum, f = pbh.LogNormal(1e-3, 0.4, 1e8) + pbh.LogNormal(1e-8, 0.4, 1e12), 1e12 * HZ_PER_WAVENUMBER
    gain = pbh.induced_gw(spectrum, f, physics=pbh.Physics(f_nl=1)) / pbh.induced_gw(spectrum, f)
    assert gain - 1 == pytest.approx(24 * 0.6**2 * 1e-3, rel=0.03)


@pytest.mark.parametrize(
    ("spectrum", "x"),
    [
        (pbh.Flat(0.1, 10, 1e10), -6.8),
        (pbh.Flat(0.1, 2, 1e10), -9.0),
        (pbh.LogNormal(0.05, 3.9, 1e10), 16.0),
        (pbh.BrokenPowerLaw(0.03, 0.55, 0.33, 1e10), 18.0),
    ],
    ids=repr,
)
@pytest.mark.cautions("is above 1")
@pytest.mark.slow
def test_the_shipped_tables_hold_in_the_tails(spectrum, x):
    f, physics = 1e10 * HZ_PER_WAVENUMBER * np.exp(x + np.linspace(0, 2, 161)), pbh.Physics(f_nl=5)
    alone = pbh.induced_gw(spectrum, f[0], physics=physics)
    assert pbh.induced_gw(spectrum, f, physics=physics)[0] == pytest.approx(alone, rel=0.05)


def test_the_log_normal_table_hands_over_beyond_its_end():
    spectrum, k = pbh.LogNormal(0.05, 4.0, 1e10), 1e10 * np.exp([19.0, 22.0])
    right = pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER)
    assert omega_today(pbh.Points.of(spectrum), k)[0] == pytest.approx(right, rel=0.005)


def test_an_oscillation_in_step_with_the_nodes_is_not_missed():
    def power(k):
        x = np.log(k / 1e12)
        return 0.01 * np.exp(-(x**2) / 4.5) * (1 + np.cos(8 * np.pi * x))

    k = 1e12 * np.exp(np.linspace(-0.5, 1, 30))
    spectrum = pbh.FunctionSpectrum(power)
    right = pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER)
    assert omega_today(pbh.Points.of(spectrum), k)[0] == pytest.approx(right, rel=0.01)


@pytest.mark.parametrize(
    ("spectrum", "f", "f_nl", "words"),
    [
        (pbh.LogNormal(0.01, 0.5, 1e12), 1.5e-3, 100, "series in f_NL then does not hold"),
        (pbh.LogNormal(3, 0.5, 1e12), 1.5e-3, 0, "no small perturbation"),
        (pbh.LogNormal(1e-9, 0.5, 1e-3), 1.5e-18, 0, "formula for the radiation era does not hold"),
    ],
)
def test_waves_outside_their_formula_are_warned_of(spectrum, f, f_nl, words):
    with pytest.warns(pbh.PBHWarning, match=words):
        pbh.induced_gw(spectrum, f, physics=pbh.Physics(f_nl=f_nl))


def test_a_long_low_plateau_is_still_a_small_perturbation():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pbh.induced_gw(pbh.Flat(1.5, 50, 1e12), 1e-3) > 0


def test_delta_n_eff_of_a_batch_finds_a_narrow_peak_far_from_a_broad_one():
    def power(k, log10_k):
        return pbh.LogNormal(0.5, 0.005, 10**log10_k)(k) + pbh.LogNormal(0.006, 0.5, 1e7)(k)

    points = pbh.Points.broadcast({"log10_k": [18.0, 18.02]}, power, None)[0]
    right = pbh.delta_n_eff(pbh.LogNormal(0.5, 0.005, 1e18))
    assert pbh.NEffLimit(delta_max=1).ratios(points) == pytest.approx([right, right], rel=0.01)


@pytest.mark.cautions("excludes nothing")
def test_free_shapes_keep_their_non_gaussian_waves_beyond_the_usual_range_of_k():
    def power(k, k_star, width):
        return 0.03 * np.exp(-0.5 * (np.log(k / k_star) / width) ** 2)

    physics, limit = pbh.Physics(f_nl=5), pbh.GravitationalWaveLimit([1e26 * HZ_PER_WAVENUMBER], [1.0])
    points = pbh.Points.broadcast({"k_star": 1e26, "width": [0.5, 0.6]}, power, physics)[0]
    right = pbh.induced_gw(
        pbh.LogNormal(0.015 * (2 * np.pi) ** 0.5, 0.5, 1e26), limit.frequency_hz, physics=physics
    )
    assert limit.ratios(points)[0] == pytest.approx(right[0], rel=0.1)
