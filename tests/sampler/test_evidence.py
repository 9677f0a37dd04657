"""ln Z against analytic values, quadrature and nested sampling."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc
from support import ROOT, K, centres, write_free_spectrum

import pbhinfer as pbh

ONE = {"amplitude": 0.01, "delta": 0.4, "k_star": K}


def two_islands(points):
    x, y = points["x"], points["y"]
    wide, thin = ((x - 2) ** 2 + (y - 1) ** 2) / 0.3**2, ((x + 3) / 0.05) ** 2 + ((y + x + 3) / 0.2) ** 2
    return np.logaddexp(-wide / 2, np.log(3) - thin / 2)


two_islands.priors = {"x": {"uniform": [-5, 5]}, "y": {"uniform": [-4, 4]}}
ISLANDS = np.log(2 * np.pi * (0.3**2 + 3 * 0.05 * 0.2) / 80)


def test_separate_islands_and_the_file(tmp_path):
    posterior = pbh.sample(None, ONE, [two_islands], out=tmp_path)
    assert posterior.log_evidence == pytest.approx(ISLANDS, abs=0.02)
    assert 0 < posterior.log_evidence_error < 0.01
    again = pbh.Posterior.load(tmp_path / "posterior.nc")
    assert (again.log_evidence, again.log_evidence_error) == (
        posterior.log_evidence,
        posterior.log_evidence_error,
    )
    assert "depends on the priors" in repr(again)
    assert pbh.Posterior.load(ROOT / "tests/formats/v1.posterior.nc").log_evidence is None


@pytest.mark.slow
def test_stated_error_covers_the_scatter_over_seeds():
    runs = [pbh.sample(None, ONE, [two_islands], seed=seed, walkers=16) for seed in range(24)]
    pulls = np.array([(run.log_evidence - ISLANDS) / run.log_evidence_error for run in runs])
    assert np.abs(pulls).max() < 3.5
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.4


def test_thin_target_and_hard_cut(emulator):
    priors = {"amplitude": {"log_uniform": [1e-3, 0.5]}, "delta": {"uniform": [0.1, 2]}, "k_star": 1e10}
    shape, options = {"delta": centres(0.1, 2, 400), "k_star": 1e10}, {"check_draws": 0, "walkers": 16}
    low, high, edge = (np.log(emulator.amplitude_for(f_tot=f, **shape)) for f in (10**-3.01, 10**-2.99, 1))
    posterior = pbh.sample(emulator, priors, target={"log10_f_tot": {"normal": [-3, 0.02]}}, **options)
    assert posterior.log_evidence == pytest.approx(
        np.log(np.mean(high - low) * (2 * np.pi) ** 0.5 / np.log(500)), abs=0.02
    )
    expected = np.log(np.mean(edge - np.log(1e-3)) / np.log(500))
    assert pbh.sample(emulator, priors, **options).log_evidence == pytest.approx(expected, abs=0.02)


def test_no_spectrum_is_the_binaries_alone_and_limits_leave_it_be(cli, tmp_path):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "pta"), binaries=True)
    (tmp_path / "run.toml").write_text(
        '[spectrum]\nfamily = "none"\n[pulsar_timing]\nfolder = "pta"\nbinaries = true\n[limits]\nstarter = '
        "true\n[mu_distortion]"
    )
    z = np.meshgrid(*[centres(-6, 6, 400)] * 2)
    power = pulsars.binary_power(-15.615 + 0.27871**0.5 * z[0].ravel(), 4.707 + 0.12415**0.5 * z[1].ravel())
    ln_l = pulsars.log_likelihood(power) - (z[0] ** 2 + z[1] ** 2).ravel() / 2
    data = cli("sample run.toml --json").data
    assert data["log_evidence"] == pytest.approx(
        np.logaddexp.reduce(ln_l) + np.log(0.03**2 / (2 * np.pi)), abs=0.02
    )


@pytest.mark.slow
@pytest.mark.cautions("is above 1")
def test_pulsar_timing_evidence_is_the_mean_likelihood_over_the_prior(outside, cli):
    run = ROOT / "data/pta-only.toml", "--json --pulsar-timing", outside / "pta/ng15_hd_2023"
    waves, none = (cli("sample", *run, options).data for options in ("--out a", "--out b --family none"))
    analysis = pbh.Analysis.read(local_copy(run[0], outside / "pta/ng15_hd_2023"))
    ln_l = analysis.log_likelihood(analysis.prior_transform(qmc.Sobol(5, seed=0).random_base2(18)))
    assert waves["log_evidence"] == pytest.approx(np.logaddexp.reduce(ln_l) - np.log(ln_l.size), abs=0.05)
    assert waves["log_evidence"] - none["log_evidence"] > 4


def local_copy(run_file, folder):
    Path("run.toml").write_text(run_file.read_text().replace("free-spectrum", str(folder)))
    return "run.toml"


def test_pulsar_timing_excludes_where_the_marginal_likelihood_has_fallen(tmp_path):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "pta"), binaries=True)
    curve, f = pbh.exclude(None, [pulsars], k_star=[2e6, 2e7], delta=0.5), pulsars.frequency_hz
    z = [grid.ravel() for grid in np.meshgrid(*[centres(-6, 6, 300)] * 2)]
    binaries = pulsars.binary_power(-15.615 + 0.27871**0.5 * z[0], 4.707 + 0.12415**0.5 * z[1])

    def marginal(omega):
        power = 3.2407793e-18**2 * omega * f[0] / (8 * np.pi**4 * f**5)
        return np.logaddexp.reduce(pulsars.log_likelihood(binaries + power) - (z[0] ** 2 + z[1] ** 2) / 2)

    assert curve.binding == ["pulsar timing"] * 2
    for amplitude, k_star in zip(curve.amplitude, curve.k_star, strict=True):
        assert marginal(0) - marginal(
            pbh.induced_gw(pbh.LogNormal(amplitude, 0.5, k_star), f)
        ) == pytest.approx(1.92, abs=0.05)


@pytest.mark.slow
def test_several_arrays_stand_in_one_run_file_with_a_warning(cli, tmp_path):
    for name in ("north", "south"):
        write_free_spectrum(tmp_path / name)
    arrays = "".join(
        f'[[pulsar_timing]]\nfolder = "{name}"\nbinaries = true\n' for name in ("north", "south")
    )
    (tmp_path / "run.toml").write_text(f'[spectrum]\nfamily = "none"\n{arrays}')
    sampled = cli("sample run.toml --json").data
    excluded = cli("exclude run.toml --family log-normal --k-min 2e6 --points 1 --json").data
    assert [term["name"] for term in sampled["constraints"]] == ["north", "south"]
    assert all(any("share pulsars" in text for text in data["warnings"]) for data in (sampled, excluded))
    assert "several pulsar arrays" in cli("sample run.toml --pulsar-timing north --out b", status=2).stderr
