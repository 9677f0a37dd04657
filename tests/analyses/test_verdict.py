"""One verdict over every limit."""

import numpy as np
import pytest
from support import ROOT, K, same

import pbhinfer as pbh

LENSING = ROOT / "data/mock-lensing.txt"


def test_real_spectrum_is_excluded_by_firas_although_no_pbh_limit_sees_it(cli, outside):
    options = "--spectrum", outside / "spectra/pk_starobinsky_bump.txt", "--pbhbounds", outside / "pbhbounds"
    data = cli("abundance --json", *options).data
    assert (data["excluded"], data["binding"]) == (True, "mu distortion (FIRAS)")
    assert data["max_amplitude"] == pytest.approx(2.7e-5, rel=0.02)
    text = cli("abundance", *options).stdout
    assert "No limit covers the masses" in text
    assert len(text.splitlines()) < 22


def test_heavy_bump_of_our_own_is_excluded_by_firas(cli, tmp_path):
    spectrum, k = pbh.LogNormal(0.02, 0.5, 300), np.geomspace(5, 2e4, 200)
    np.savetxt(tmp_path / "pk.txt", np.column_stack([k, spectrum(k)]), header="k [1/Mpc]  P_R")
    data = cli("abundance --json --spectrum pk.txt --constraint", LENSING).data
    assert (data["excluded"], data["binding"], data["constraints"][0]["excluded"]) == (
        True,
        "mu distortion (FIRAS)",
        False,
    )
    assert data["max_amplitude"] / data["amplitude"] == pytest.approx(
        9e-5 / pbh.mu_distortion(spectrum), rel=0.002
    )
    lines = cli("abundance --spectrum pk.txt --constraint", LENSING).stdout.splitlines()
    assert lines[-2].startswith("No limit covers the masses")
    assert lines[-1].startswith("Verdict: excluded by mu distortion (FIRAS).")


def test_each_kind_of_limit_can_bind(cli):
    spectrum = "abundance --json --amplitude 0.02 --delta 0.4 --k-star"
    data = cli(spectrum, K).data
    assert (data["excluded"], data["binding"], data["f_today"]) == (False, "f_tot <= 1", same(data["f_tot"]))
    assert data["max_amplitude"] == pytest.approx(0.022847, rel=5e-4)
    data = cli(spectrum, "1e11 --constraint", LENSING).data
    edge = pbh.PeaksTheory().solve(pbh.LogNormal(data["max_amplitude"], 0.4, 1e11))
    assert (data["binding"], pbh.Constraint.read(LENSING).ratio(edge)) == (
        "mock-lensing",
        pytest.approx(1, 1e-3),
    )
    data = cli(spectrum, "1e12 --gw-limit", ROOT / "data/mock-gw-limit.txt").data
    assert (data["excluded"], data["binding"]) == (True, "mock-gw-limit")
    assert data["max_amplitude"] == pytest.approx(0.02 / data["ratios"]["mock-gw-limit"] ** 0.5, rel=1e-4)


def test_mass_function_gets_a_verdict_and_its_largest_f_tot(cli, tmp_path):
    cli("abundance --amplitude 0.0235 --delta 0.4 --k-star 1e11 --out f.csv")
    result = pbh.PeaksTheory().solve(pbh.LogNormal(0.0235, 0.4, 1e11))
    data = cli("abundance --json --mass-function f.csv --plot f.pdf --constraint", LENSING).data
    assert (data["excluded"], data["binding"]) == (True, "mock-lensing")
    assert data["max_f_tot"] == pytest.approx(
        result.f_tot / pbh.Constraint.read(LENSING).ratio(result), rel=0.002
    )
    assert "--delta does not go with" in cli("abundance --mass-function f.csv --delta 1", status=2).stderr
    assert "tests a spectrum" in cli("abundance --mass-function f.csv --mu-max 1e-5", status=2).stderr
    (tmp_path / "bare.txt").write_text("1 0.01\n2 0.02\n")
    assert "--mass-function-quantity" in cli("abundance --mass-function bare.txt", status=2).stderr


def test_starter_limit_beside_a_real_one_is_said(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[limits]\nstarter = true")
    assert "beside your real ones" in cli("exclude run.toml --points 1 --constraint", LENSING).stderr
