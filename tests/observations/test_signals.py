"""Induced gravitational waves, the mu distortion and pulsar timing."""

import numpy as np
import pytest
from support import ROOT, reference, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.gaussian import radiation_era
from pbhinfer.observations.waves.log_normal import fast_radiation_era
from pbhinfer.observations.waves.redshift import dilution

K = 1e12


def omega(spectrum, x):
    """Omega in the radiation era at k = x K, through the public function."""
    return pbh.induced_gw(spectrum, np.multiply(x, K * HZ_PER_WAVENUMBER)) / dilution(np.multiply(x, K))


def test_log_normal_matches_brute_force():
    for row in reference("induced_gw"):
        found = omega(pbh.LogNormal(0.1, row["delta"], K), row["k_over_k_star"]) / 0.01
        assert found == pytest.approx(row["omega_over_amplitude_squared"], rel=1e-3, abs=0)


def test_scale_invariant_spectrum():
    assert omega(lambda k: 1e-3, 1.0) == pytest.approx(0.8222435e-6, rel=1e-4, abs=0)


def test_monochromatic_formula():
    x = np.array([0.01, 0.3, 0.7, 1.0, 1.14, 1.17, 1.6, 1.99])
    y = 3 * x**2 - 2
    braces = (np.pi * y) ** 2 * (3 * x < 2 * 3**0.5) + (4 + y * np.log(np.abs(1 - 4 / (3 * x**2)))) ** 2
    expected = 3 / 64 * ((4 - x**2) / 4 * x * y) ** 2 * braces
    assert omega(pbh.LogNormal(1, 0, K), x) == pytest.approx(expected, rel=1e-5, abs=0)
    assert omega(pbh.LogNormal(1, 0, K), 2.01) == 0


def test_dilution_follows_the_degrees_of_freedom():
    assert dilution(np.array(1e16)) == pytest.approx(1.617e-5 * (106.75 / 104.98) ** (1 / 3), rel=1e-3)
    assert dilution(np.array(1.0)) == pytest.approx(2.473e-5 / 2 * 3.38, rel=1e-3)


@pytest.mark.parametrize("delta", [0.1, 0.137, 0.3, 0.9, 1.7, 3.0])
def test_fast_path_is_within_half_a_percent(delta):
    x = np.append(np.linspace(-17, 17, 60), np.linspace(-0.9, 1.3, 45))
    exact = np.array([radiation_era(pbh.LogNormal(1, delta, K).shape, value) for value in x])
    counted = exact > 1e-6 * exact.max()
    assert fast_radiation_era(x, np.array(delta))[counted] == pytest.approx(exact[counted], rel=0.005, abs=0)


def test_mu_of_the_cmb_power_law():
    assert pbh.mu_distortion(lambda k: 2.1e-9 * (k / 0.05) ** -0.035) == pytest.approx(
        1.66e-8, rel=0.005, abs=0
    )


def test_signal_limits_agree_with_the_public_functions():
    values = {"amplitude": [0.01, 0.02, 0.03], "delta": [0.0, 0.5, 3.0], "k_star": [1e3, 3e4, 1e5]}
    points = Points({name: np.array(column) for name, column in values.items()})
    spectra = [pbh.LogNormal(*row) for row in zip(*values.values(), strict=True)]
    expected = [pbh.mu_distortion(spectrum) / 9e-5 for spectrum in spectra]
    assert pbh.MuDistortionLimit().ratios(points) == pytest.approx(expected, rel=1e-3)
    frequency = np.geomspace(1e-12, 1.5e-12, 50)
    expected = [pbh.induced_gw(spectrum, frequency).max() / 1e-10 for spectrum in spectra]
    assert pbh.GravitationalWaveLimit(frequency[[-1, 0]], [1e-10, 1e-10]).ratios(points) == pytest.approx(
        expected, rel=0.005
    )


def power_law_quantiles(pulsars):
    log10_amplitude = np.linspace(-16, -14, 2001)
    ln_l = pulsars.log_likelihood(pulsars.binary_power(log10_amplitude, np.full(2001, 13 / 3)))
    below = np.cumsum(np.exp(ln_l - ln_l.max()))
    return 10 ** np.interp([0.05, 0.5, 0.95], below / below[-1], log10_amplitude) / 1e-15


def test_mock_free_spectrum_returns_its_power_law(tmp_path):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "pta"))
    assert power_law_quantiles(pulsars)[1] == pytest.approx(2.4, rel=0.01)
    assert pulsars.log_likelihood(np.array([[1e-40] * 14, [1.0] * 14])).tolist() == [
        pytest.approx(-168, abs=0.1),
        -np.inf,
    ]


def test_broken_free_spectrum_folder_is_refused(tmp_path):
    folder = write_free_spectrum(tmp_path / "pta")
    with pytest.raises(pbh.InputError, match="16 bins"):
        pbh.PulsarTiming.read(folder, frequencies=20)
    np.save(folder / "density.npy", np.zeros((1, 3, 5)))
    with pytest.raises(pbh.InputError, match=r"shape \(1, 3, 5\)"):
        pbh.PulsarTiming.read(folder)
    (folder / "freqs.npy").unlink()
    with pytest.raises(pbh.InputError, match=r"freqs\.npy: no such file"):
        pbh.PulsarTiming.read(folder)


def test_nanograv_power_law_amplitude(outside):
    pulsars = pbh.PulsarTiming.read(outside / "pta/ng15_hd_2023")
    assert power_law_quantiles(pulsars) == pytest.approx([1.91, 2.52, 3.12], abs=0.02)


@pytest.mark.slow
def test_nanograv_log_normal_fit(outside, cli):
    cli("sample", ROOT / "data/pta-only.toml", "--out fit --pulsar-timing", outside / "pta/ng15_hd_2023")
    posterior = pbh.Posterior.load("fit/posterior.nc")
    draws = (
        np.log10(posterior["amplitude"]),
        np.log10(posterior["k_star"] * HZ_PER_WAVENUMBER),
        posterior["delta"],
    )
    assert np.mean(draws, axis=1) == pytest.approx([-0.20, -6.22, 1.17], abs=0.15)
    assert np.std(draws, axis=1) == pytest.approx([0.62, 0.69, 0.66], abs=0.1)


@pytest.mark.slow
def test_joint_fit_converges_and_makes_no_more_than_the_dark_matter(outside, cli):
    folder = outside / "pta/ng15_hd_2023"
    found = cli("sample", ROOT / "data/pta-gaussian.toml", "--json --pulsar-timing", folder).data
    assert found["converged"]
    assert found["log10_f_tot"]["q97.5"] < 0
    assert found["amplitude"]["q97.5"] < 0.25
