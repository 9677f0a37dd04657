"""A table of models: one row in, one row out."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, K

import pbhinfer as pbh

LIMIT = ROOT / "data/mock-lensing.txt"


def rows_of(path):
    with Path(path).open() as stream:
        return list(csv.DictReader(stream))


@pytest.mark.cautions("PBHs between", "untested")
def test_one_pass_gives_what_separate_calls_give(emulator):
    limits = pbh.starter_limits()
    values = {
        "amplitude": np.geomspace(0.012, 0.05, 40)[:, None],
        "delta": 0.4,
        "k_star": np.geomspace(2e5, 1e15, 30),
    }
    found, result = pbh.scan(emulator, limits, **values), emulator.predict(**values)
    assert found.log10_f_tot == pytest.approx(result.log10_f_tot)
    for limit in limits:
        assert found.ratios[limit.name] == pytest.approx(limit.ratio(result), rel=1e-4, abs=0)
    assert np.all(found.ratio >= result.f_today * (1 - 1e-9)) and np.all(found.excluded == (found.ratio > 1))
    assert 0.1 < found.excluded.mean() < 0.9 and not found.problem.any()
    assert {limit.name for limit in limits[:3]} < set(found.binding.ravel())


def test_a_bad_row_gets_its_reason_and_the_rest_go_on(cli, emulator):
    lines = [
        "=cmd(),0.02,0.4,1e13",
        "b,0.03,0.4,1e10",
        "c,abc,0.4,1e13",
        "d,0.02,-1,1e13",
        "e,0.02,0.4",
        "f,nan,1,1e9",
    ]
    Path("in.csv").write_text("\n".join(["label,amplitude,delta,k_star", *lines, "g,0.02,1,1e13"]))
    data = cli("scan in.csv --out out.csv --json --constraint", LIMIT).data
    rows = rows_of("out.csv")
    assert [row["label"] for row in rows] == ["'=cmd()", *"bcdefg"] and data["files"] == ["out.csv"]
    assert [row["problem"].split(" ")[0] for row in rows] == [
        "",
        "",
        "amplitude",
        "delta",
        "The",
        "amplitude",
        "",
    ]
    assert [row["excluded"].lower() for row in rows] == ["false", "true", "", "", "", "", "false"]
    result = emulator.predict(amplitude=0.03, delta=0.4, k_star=1e10)
    assert float(rows[1]["log10_f_tot"]) == pytest.approx(result.log10_f_tot, abs=1e-5)
    assert float(rows[1]["ratio"]) == pytest.approx(pbh.Constraint.read(LIMIT).ratio(result), rel=1e-5)


@pytest.mark.cautions("is above 1", "Non-Gaussianity is applied")
def test_any_family_and_physics_are_scanned_exactly(cli):
    Path("in.csv").write_text("amplitude;rise;f_nl\n0,02;4;0\n0,02;4;1\n0,02;-3;0\n")
    cli(f"scan in.csv --out out.csv --family broken-power-law --set fall=2 --set k_star={K} --exact")
    rows, spectrum = rows_of("out.csv"), pbh.BrokenPowerLaw(amplitude=0.02, rise=4, fall=2, k_star=K)
    expected = [pbh.PeaksTheory(physics=pbh.Physics(f_nl=f)).solve(spectrum).log10_f_tot for f in (0, 1)]
    assert [float(row["log10_f_tot"]) for row in rows[:2]] == pytest.approx(expected, abs=1e-4)
    assert "rise" in rows[2]["problem"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.02,0.4,1e13\n0.03,0.4,1e13", "a different name for each column"),
        ("amplitude,delta\n0.02,0.4", "k_star"),
        ("amplitude,delta,kstar\n0.02,0.4,1e13", "Call it k_star"),
        ("amplitude,delta,k_star,ratio\n0.02,0.4,1e13,1", "which scan adds"),
        ("amplitude,delta,frequency\n0.02,0.4,1e-3", "Give a column k_star"),
        ("amplitude,delta,k_star,qcd\n0.02,0.4,1e6,1", "not applied"),
        ("", "in.csv"),
    ],
)
def test_a_table_that_would_need_a_guess_is_refused(cli, text, words):
    Path("in.csv").write_text(text)
    assert words in cli("scan in.csv --out out.csv", status=2).stderr
    assert not Path("out.csv").exists()
