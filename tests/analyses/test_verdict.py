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


BROAD = "--delta 1 --k-star 1e5"


def test_all_four_commands_judge_alike_with_firas_and_without(cli, tmp_path):
    (tmp_path / "rows.csv").write_text("amplitude\n0.02\n")
    spectrum, limit = "--set delta=1 --set k_star=1e5", ("--constraint", LENSING)
    with_it, without = (
        cli("abundance --amplitude 0.02 --json", BROAD, *limit, f).data for f in ("", "--no-firas")
    )
    assert (with_it["excluded"], without["excluded"]) == (True, False)
    assert with_it["max_amplitude"] == pytest.approx(0.0063, rel=0.01)
    rows = [
        cli("scan rows.csv --out out.csv --overwrite --json", spectrum, *limit, f).data
        for f in ("", "--no-firas")
    ]
    assert [data["excluded"] for data in rows] == [1, 0]

    options = "exclude --delta 1 --k-min 1e5 --k-max 1e9 --points 2 --overwrite --json", *limit
    plain, applied = cli(*options).data, cli(*options, "--firas").data
    assert plain["curves"][0]["amplitude"][0] == pytest.approx(without["max_amplitude"], rel=1e-3)
    assert plain["curves"][0]["firas_amplitude"] == [pytest.approx(with_it["max_amplitude"], rel=1e-3), None]
    assert applied["curves"][0]["amplitude"][0] == pytest.approx(with_it["max_amplitude"], rel=1e-3)
    assert [any("FIRAS" in text for text in data["warnings"]) for data in (plain, applied)] == [True, False]


@pytest.mark.cautions("PBHs between", "FIRAS")
def test_posterior_and_curve_show_what_firas_would_exclude(emulator, tmp_path):
    priors = {"amplitude": {"uniform": [1e-3, 0.02]}, "delta": 1, "k_star": 1e5}
    with pytest.warns(pbh.PBHWarning, match="FIRAS.*excludes 7\\d% of the draws"):
        pbh.sample(emulator, priors, check_draws=0, out=tmp_path)
    posterior = pbh.Posterior.load(tmp_path / "posterior.nc")
    assert posterior.firas_excluded_share == pytest.approx((0.02 - 0.0063) / 0.019, abs=0.03)
    for figure in (
        pbh.plot_corner(posterior),
        pbh.plot_exclusion(pbh.exclude(emulator, k_star=[1e5, 1e9], delta=1)),
    ):
        assert any("FIRAS" in label.get_text() for label in figure.legends[0].get_texts())
    assert pbh.sample(emulator, priors, [pbh.MuDistortionLimit()], check_draws=0).firas_excluded_share is None


def test_verdict_says_itself_what_is_untested_and_never_when_it_excludes(cli, tmp_path):
    (tmp_path / "limit.txt").write_text("mass[g] f_max\n3e14 1e-9\n3e16 1e-3\n")
    spectrum = "abundance --delta 0.4 --k-star 3e16 --constraint limit.txt --amplitude"
    allowed, excluded = (cli(spectrum, amplitude).stdout for amplitude in (0.06, 0.11))
    assert allowed.splitlines()[-1].startswith("Verdict: untested. It is allowed by the limits applied, but")
    assert "over 99% of the PBHs" in allowed and "missing is a limit on beta' from the CMB" in allowed
    assert excluded.splitlines()[-1].startswith(
        "Verdict: excluded by limit. The limits on PBHs see only a tail"
    )
    assert "untested" not in excluded and "No limit covers" not in excluded
    assert cli(spectrum, 0.06, "--json").data["untested_share"] == pytest.approx(1)
    data = cli("abundance --amplitude 0.02 --delta 0.4 --k-star 3e10 --json --constraint", LENSING).data
    assert data["untested_share"] < 0.01


def test_starter_limit_beside_a_real_one_is_said(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[limits]\nstarter = true")
    assert "beside your real ones" in cli("exclude run.toml --points 1 --constraint", LENSING).stderr
