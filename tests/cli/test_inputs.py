"""Inputs as people think of them, and the spread between methods."""

import numpy as np
import pytest
from support import K, same

import pbhinfer as pbh


@pytest.mark.parametrize(("text", "mass"), [("1e20g", 1e20 / 1.989e33), ("30Msun", 30)])
@pytest.mark.parametrize("command", ["abundance --amplitude 0.03", "amplitude --f-tot 0.01"])
@pytest.mark.cautions("is above 1", "PBHs between")
def test_the_mass_function_peaks_at_the_mass_asked_for(cli, command, text, mass):
    data = cli(command, "--delta 0.4 --json --peak-mass", text).data
    result = pbh.PeaksTheory().solve(pbh.LogNormal(data["amplitude"], 0.4, data["k_star"]))
    assert result.peak_mass == pytest.approx(mass, rel=1e-3, abs=0)
    assert "f-tot" not in command or result.f_tot == pytest.approx(0.01, rel=1e-3)


def test_height_and_frequency_become_amplitude_and_k_star(cli):
    data = cli("abundance --height 0.02 --delta 0.5 --frequency 30nHz --json").data
    assert data["amplitude"] == pytest.approx(0.02 * 0.5 * np.sqrt(2 * np.pi), rel=1e-5)
    assert data["k_star"] == pytest.approx(2 * np.pi * 30e-9 * 3.0857e22 / 299792458, rel=1e-3)
    data = cli(
        "abundance --family broken-power-law --set rise=4 --set fall=1 --height 0.02 --frequency 1mHz --json"
    ).data
    assert data["amplitude"] == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--amplitude 0.02 --delta 1 --peak-mass 30", "its unit"),
        ("--amplitude 0.02 --delta 1 --frequency 30nhz", "its unit"),
        ("--amplitude 0.02 --delta 1 --frequency 1Hz --k-star 1e9", "Give only one"),
        ("--amplitude 0.02 --height 0.02 --delta 1 --k-star 1e9", "Give only one"),
        ("--height 0.02 --delta 0 --k-star 1e9", "height"),
    ],
)
def test_units_and_rivals_are_never_guessed(cli, options, words):
    assert words in cli("abundance", options, status=2).stderr


def test_each_row_of_a_comparison_is_that_methods_own_answer(cli):
    rows = cli(f"abundance --amplitude 0.02 --delta 0.4 --k-star {K} --compare --json").data["comparison"]
    found = {(row["method"], row["window"]): row["log10_f_tot"] for row in rows}
    assert {method for method, _ in found} == {"peaks", "peaks-hpl", "ps-delta", "ps-compaction"}
    assert found["peaks", "k-tophat"] == same(
        pbh.PeaksTheory("k-tophat").solve(pbh.LogNormal(0.02, 0.4, K)).log10_f_tot
    )
    rows = cli(f"amplitude --delta 0 --k-star {K} --compare --json").data["comparison"]
    (bare,) = (row for row in rows if row["method"] == "peaks-bare")
    assert pbh.BarePeaks().solve(pbh.LogNormal(bare["amplitude"], 0, K)).f_tot == pytest.approx(1, rel=1e-3)
