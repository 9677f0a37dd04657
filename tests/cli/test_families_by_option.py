"""Every command, run file and recipe takes a family."""

import csv
import shutil

import numpy as np
import pytest
from support import ROOT, K, bump

import pbhinfer as pbh

EXACT = pbh.PeaksTheory()
BROKEN = "--family broken-power-law --set rise=4 --set fall=1"
MINE = """
import numpy as np
def power(k, amplitude, k_star, width):
    return amplitude * np.exp(-0.5 * (np.log(k / k_star) / width) ** 2)
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    shutil.copy(ROOT / "data/mock-spectrum.txt", tmp_path / "pk.txt")


@pytest.mark.parametrize(
    ("options", "spectrum"),
    [
        (BROKEN, pbh.BrokenPowerLaw(0.02, 4, 1, K)),
        ("--emulator broken-power-law --set rise=4 --set fall=1", pbh.BrokenPowerLaw(0.02, 4, 1, K)),
        ("--family flat --set width=0.5", pbh.Flat(0.02, 0.5, K)),
        ("--set delta=0.4", pbh.LogNormal(0.02, 0.4, K)),
        ("--family mine.py:power --set width=0.5", lambda k: bump(k, 0.02, K)),
    ],
)
@pytest.mark.cautions("is above 1")
def test_abundance_and_amplitude(cli, options, spectrum):
    expected = EXACT.solve(spectrum)
    data = cli("abundance --amplitude 0.02 --k-star 1.56e13 --json", options).data
    assert data["log10_f_tot"] == pytest.approx(expected.log10_f_tot, abs=0.002)
    data = cli(f"amplitude --f-tot {expected.f_tot} --set k_star=1.56e13 --json", options).data
    assert data["amplitude"] == pytest.approx(0.02, rel=2e-4)


def test_exclude_gives_a_curve_for_each_value(cli, tmp_path):
    curves = cli("exclude --set fall=3 --k-min 1.56e13 --points 1 --json", BROKEN).data["curves"]
    expected = [EXACT.amplitude_for(pbh.BrokenPowerLaw(1, 4, fall, K)) for fall in (3, 1)]
    assert [curve["amplitude"][0] for curve in curves] == pytest.approx(expected, rel=2e-4)
    with (tmp_path / "pbhinfer-exclude/exclusion.csv").open() as stream:
        assert [(row["rise"], row["fall"]) for row in csv.DictReader(stream)] == [
            ("4.0", "3.0"),
            ("4.0", "1.0"),
        ]


@pytest.mark.slow
def test_exclude_takes_a_table_and_warns_of_its_cmb_scales(cli):
    table = pbh.Tabulated.read("pk.txt")
    data = cli("exclude --spectrum pk.txt --k-min 1e13 --k-max 2e13 --points 2 --json").data
    expected = [EXACT.amplitude_for(table, table.k_star / k) for k in (1e13, 2e13)]
    assert data["curves"][0]["amplitude"] == pytest.approx(expected, rel=3e-4)
    assert any("CMB's scales" in text for text in data["warnings"])


@pytest.mark.slow
def test_run_file_trains_for_its_function_once_and_again_after_an_edit(cli, tmp_path):
    (tmp_path / "run.toml").write_text(
        '[spectrum]\npython = "mine.py:power"\n[priors]\namplitude = { log_uniform = [0.01, 0.04] }\n'
        "k_star = { log_uniform = [1e12, 1e13] }\n[target]\nlog10_f_tot = { normal = [-3, 0.1] }\n"
        "[accuracy]\nvalidation_points = 20\n[sampler]\ncheck_draws = 6\nwalkers = 12\n"
    )
    first = cli("sample run.toml --set width=0.5 --json --out a")
    assert "Solving" in first.stderr
    assert first.data["exact_check"]["max_error"] < 0.01
    expected = EXACT.amplitude_for(lambda k: bump(k, 1, 10**12.5), 1e-3)
    assert first.data["amplitude"]["median"] == pytest.approx(expected, rel=0.01)
    assert "Solving" not in cli("sample run.toml --set width=0.5 --max-steps 10 --out b", status=3).stderr
    (tmp_path / "mine.py").write_text(MINE.replace("return", "return 1.1 *"))
    assert "Solving" in cli("sample run.toml --set width=0.5 --max-steps 10 --out c", status=3).stderr
    amplitudes = pbh.Posterior.load("c/posterior.nc")["amplitude"]
    assert np.median(amplitudes) == pytest.approx(expected / 1.1, rel=0.02)


@pytest.mark.slow
def test_recipe_takes_a_function_and_validate_asks_for_it(cli, tmp_path):
    (tmp_path / "recipe.toml").write_text(
        '[spectrum]\npython = "mine.py:power"\n[box]\namplitude = [0.01, 0.04]\nwidth = 0.5\n'
        "[accuracy]\nvalidation_points = 20\n"
    )
    cli("train recipe.toml --out mine.nc")
    data = cli("abundance --emulator mine.nc --amplitude 0.02 --k-star 1.56e13 --json").data
    assert data["log10_f_tot"] == pytest.approx(
        EXACT.solve(lambda k: bump(k, 0.02, K)).log10_f_tot, abs=0.002
    )
    moved = pbh.TrainingSet.load("mine.training.nc").at([K / 10, K])
    assert moved.log10_f_tot.diff("k_star").values == pytest.approx(1)
    assert "--family" in cli("validate mine.nc --points 3", status=2).stderr
    assert cli("validate mine.nc --points 3 --family mine.py:power --json").data["accuracy"]["met"]


@pytest.mark.parametrize(
    ("command", "run", "words"),
    [
        ("abundance --amplitude 0.02 --k-star 1e9 --family flat", "", "Give --set width=VALUE"),
        (f"abundance --amplitude 0.02 --k-star 1e9 --delta 1 {BROKEN}", "", "Unknown parameter 'delta'"),
        ("abundance --amplitude 0.02 --k-star 1e9 --set delta", "", "--set rise=4"),
        ("abundance --amplitude 0.02 --k-star 1e9 --set delta=1 --delta 1", "", "both --delta and --set"),
        (
            f"abundance --amplitude 0.02 --k-star 1e9 --emulator gaussian {BROKEN}",
            "",
            "covers the spectrum log-normal",
        ),
        ("amplitude --spectrum pk.txt --family flat", "", "Leave one out"),
        ("exclude --family broken-power-law --set rise=4", "", "--set fall=VALUE"),
        ("sample run.toml", '[spectrum]\nfamily = "flat"\ntable = "pk.txt"', "Give one of"),
        (
            "sample run.toml",
            '[spectrum]\npython = "mine.py:power"',
            "give amplitude and k_star and width a prior",
        ),
        ("sample run.toml", '[spectrum]\nfamily = "flat"\n[priors]\nrise = 4', "Unknown parameter 'rise'"),
        ("sample run.toml", "[priors]\nxi = { normal = [0.35, 0.01] }", "Add bounds"),
        ("sample run.toml", '[spectrum]\ntable = "pk.txt"', "Every parameter is fixed"),
    ],
)
def test_mistake_names_its_cause(cli, tmp_path, command, run, words):
    (tmp_path / "run.toml").write_text(run)
    assert words in cli(command, status=2).stderr
