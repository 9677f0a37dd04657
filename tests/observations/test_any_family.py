"""The signals of a batch of any family against the direct integrals."""

import numpy as np
import pytest
from support import ROOT, bump, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.observations.points import Points
from pbhinfer.observations.pulsar_timing import HUBBLE_100
from pbhinfer.spectra.families.choice import as_family


def cut_off(k, amplitude, k_star, tilt):
    return amplitude * (k / k_star) ** tilt * (k < k_star)


def with_spike(amplitude, k_star):
    return pbh.BrokenPowerLaw(amplitude, 4, 1, k_star) + pbh.LogNormal(amplitude / 2, 0, 1.3 * k_star)


FAMILIES = {
    "broken power law": (pbh.BrokenPowerLaw, {"rise": (0.5, 8), "fall": (0.3, 8)}, 0.002),
    "smooth function": (bump, {"width": (0.08, 2)}, 0.005),
    "narrow function": (bump, {"width": (0.002, 0.01)}, 1e-6),
    "hidden spike": (with_spike, {}, 1e-6),
    "ringing table": (pbh.Tabulated.read(ROOT / "data/mock-spectrum.txt"), {}, 0.002),
    "flat": (pbh.Flat, {"width": (0.5, 6)}, 0.015),
    "step": (cut_off, {"tilt": (1, 4)}, 0.015),
}


def batch(name, k_range, size=5):
    family, box, tolerance = FAMILIES[name]
    random = np.random.default_rng(1)
    values = {key: random.uniform(*ends, size) for key, ends in (box | {"amplitude": (0.01, 0.1)}).items()}
    return Points(values | {"k_star": np.geomspace(*k_range, size)}, None, as_family(family)), tolerance


@pytest.mark.parametrize("name", FAMILIES)
def test_limit_on_waves_agrees_with_the_direct_integral(name):
    points, tolerance = batch(name, (3e6, 3e9), 3)
    for frequency in (1e-9, 3.3e-9):
        expected = [pbh.induced_gw(spectrum, frequency) / 1e-9 for spectrum in points.spectra]
        found = pbh.GravitationalWaveLimit([frequency], [1e-9]).ratios(points)
        assert found == pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.parametrize("name", FAMILIES)
def test_mu_agrees_with_the_direct_integral(name):
    points, tolerance = batch(name, (50, 3e4))
    expected = [pbh.mu_distortion(spectrum) / 9e-5 for spectrum in points.spectra]
    assert pbh.MuDistortionLimit().ratios(points) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("name", ["broken power law", "smooth function"])
def test_joint_pulsar_timing_likelihood_agrees_with_the_direct_integral(name, tmp_path):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "pta"), binaries=True)
    points, f = batch(name, (1e6, 1e8))[0], pulsars.frequency_hz
    binaries = {"binary_log10_amplitude": np.full(5, -15.3), "binary_gamma": np.full(5, 13 / 3)}
    waves = np.array([pbh.induced_gw(spectrum, f) for spectrum in points.spectra])
    alone = pulsars.binary_power(*binaries.values())
    expected = pulsars.log_likelihood(alone + HUBBLE_100**2 * waves * f[0] / (8 * np.pi**4 * f**5))
    assert pulsars(Points(points.parameters | binaries, None, points.family)) == pytest.approx(
        expected, abs=0.02
    )
    assert np.abs(expected - pulsars.log_likelihood(alone)).max() > 10  # the induced waves do matter


@pytest.mark.parametrize("delta", [0.003, 0.01, 0.03, 0.06, 0.1])
@pytest.mark.parametrize("family", ["log-normal", "function"])
def test_limit_on_waves_finds_the_resonance_of_a_narrow_peak(family, delta):
    limit, spectrum = pbh.GravitationalWaveLimit([1e-3, 3e-3], [1e-9, 2e-9]), pbh.LogNormal(0.01, delta, 1e12)
    frequency = 1.54629e-3 * 1.1547 * np.exp(delta * np.linspace(-1, 1, 21))
    expected = np.max(
        pbh.induced_gw(spectrum, frequency) / (1e-9 * (frequency / 1e-3) ** (np.log(2) / np.log(3)))
    )
    values = {"amplitude": 0.01, "delta": delta, "k_star": 1e12}
    family = as_family(family if family == "log-normal" else lambda amplitude, delta, k_star: spectrum)
    points = Points({name: np.array([value]) for name, value in values.items()}, None, family)
    assert limit.ratios(points) == pytest.approx([expected], rel=0.015)


def oscillating(k, amplitude, k_star, w):
    return bump(k, amplitude, k_star) * (1 + np.cos(w * np.log(k / k_star)))


def with_far_spike(k, amplitude, k_star, w):
    return bump(k, amplitude / 100, k_star) + bump(k, amplitude, k_star * np.exp(w / 777), 0.001)


@pytest.mark.parametrize("function", [oscillating, with_far_spike])
@pytest.mark.parametrize("w", [200, 395, 2 * np.pi * 64, 2 * np.pi * 128])
def test_lattice_steps_over_no_oscillation_and_no_spike(function, w):
    values = {"amplitude": 0.02, "k_star": 3.3e3, "w": w}
    points = Points({name: np.array([value]) for name, value in values.items()}, None, as_family(function))
    (spectrum,) = points.spectra
    assert pbh.MuDistortionLimit().ratios(points) == pytest.approx(
        [pbh.mu_distortion(spectrum) / 9e-5], rel=0.01
    )
    found = pbh.GravitationalWaveLimit([5e-12], [1e-9]).ratios(points)
    assert found == pytest.approx([pbh.induced_gw(spectrum, 5e-12) / 1e-9], rel=0.02)
