"""Programs written against release 0.3: the JSON keys, CSV columns and files that it added."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh

FORMATS = ROOT / "tests" / "formats"
FORECAST = """
[priors]
delta = 0.4
k_star = 1e13
[n_eff]
delta_max = 0.3
[[detectors]]
name = "lisa"
years = 3
foregrounds = false
channels = 2
threshold = 5
[truth]
amplitude = 0.02
[labels]
amplitude = "$A$"
[sampler]
walkers = 8
check_draws = 4
"""


def header(path):
    with Path(path).open() as stream:
        return next(csv.reader(stream))


def test_abundance(cli):
    data = cli("abundance --amplitude 0.02 --delta 0.4 --k-star 1e13 --detector lisa --json").data
    assert data.keys() >= {"snr", "delta_n_eff", "untested_share", "max_amplitude", "mu_distortion", "notes"}
    assert data["snr"].keys() == {"lisa"} and data["excluded"] is False
    assert all(isinstance(text, str) for text in data["warnings"])


def test_exclude(cli):
    data = cli("exclude --k-min 1e4 --points 4 --detector lisa --out curves --json").data
    assert data["curves"][0].keys() >= {"window", "delta", "amplitude", "binding", "firas_amplitude", "reach"}
    columns = header("curves/exclusion.csv")
    assert [*columns[:8], columns[-1]] == [
        *("window", "delta", "k_star [1/Mpc]", "amplitude", "log10_f_tot", "peak_mass [Msun]", "binding"),
        *("firas_amplitude", "projected_reach_lisa"),
    ]


def test_scan(cli):
    Path("rows.csv").write_text("amplitude,delta,k_star\n0.02,0.4,1e12\n")
    assert cli("scan rows.csv --out out.csv --json").data["excluded"] == 0
    added = ["log10_f_tot", "peak_mass", "ratio", "binding", "excluded", "problem"]
    assert header("out.csv")[3:9] == added


def test_forecast_and_report(cli):
    Path("run.toml").write_text(FORECAST)
    Path("limits.toml").write_text("[limits]\nstarter = true\n")
    data = cli("sample run.toml --out run --json").data
    assert data["forecast"].keys() >= {"log10_f_tot_error", "log10_f_tot_by_window"}
    assert data["exact_check"].keys() >= {"solved_exactly", "max_log10_ratio_error", "max_shift", "shifts"}
    assert data["firas_excluded_share"] == 0
    (mock,) = (term for term in data["constraints"] if term.get("mock"))
    assert mock["truth"].items() >= {"amplitude": 0.02, "delta": 0.4, "k_star": 1e13}.items()
    assert "true_physics" in mock

    (row,) = cli("report run --detector taiji --against limits.toml --json").data["runs"]
    assert row.keys() >= {"snr", "snr_interval", "allowed_share", "allowed_shares"}
    assert row["allowed_shares"] == {"limits.toml": 1.0}


@pytest.mark.cautions("gave no result")
def test_a_family_that_the_release_tabulated_opens_whole():
    family = pbh.Tables.read(FORMATS / "v1.tabulated.family.nc")
    assert family.ranges == {"fall": (1.0, 3.0)}
    assert [point["fall"] for point in family.failed] == [3.0]
    assert family.accuracy.keys() >= {"median_error", "p95_error", "max_error", "k_spacing_error"}
    x = np.array([0.5, 1.0, 4.0])
    assert family(fall=1.7)(1e13 * x) == pytest.approx(0.02 * 5.7 / (1.7 * x**-4 + 4 * x**1.7), rel=1e-3)
