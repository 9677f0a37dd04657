"""The commands, their JSON and their errors."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, reference, same

import pbhinfer as pbh

SHAPE = "--delta 0.4 --k-star 1.56e13"
COMMANDS = (
    "sample",
    "abundance",
    "amplitude",
    "exclude",
    "constraints",
    "train",
    "validate",
    "paper",
    "scan",
    "report",
    "fetch",
)


def test_abundance_prints_the_python_attributes_and_writes_its_files(cli, tmp_path):
    limit = ROOT / "data/mock-evaporation.csv"
    result = cli(
        "abundance --amplitude 0.0224",
        SHAPE,
        "--error --json --out f.csv --plot f.pdf --gw --constraint",
        limit,
    )
    expected = pbh.PeaksTheory().solve(pbh.LogNormal(0.0224, 0.4, 1.56e13))
    for name in ("f_tot", "log10_f_tot", "peak_mass", "mean_ln_mass", "std_ln_mass", "log10_f_tot_error"):
        assert result.data[name] == pytest.approx(
            getattr(expected, name), rel=1e-6 if "error" in name else 1e-9, abs=0
        )
    assert result.data["constraints"][0]["ratio"] == same(pbh.Constraint.read(limit).ratio(expected))
    assert "in g (from the header); percent" in result.stderr
    mass, f = np.loadtxt("f.csv", delimiter=",", skiprows=1).T
    assert np.trapezoid(f, np.log(mass)) == pytest.approx(expected.f_tot, rel=1e-4)
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert "--overwrite" in cli("abundance --amplitude 0.02", SHAPE, "--out f.csv", status=2).stderr


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (SHAPE, 0.022847),
        (SHAPE + " --method ps-delta --threshold 0.205", 0.04103 / 4),
        ("--delta 0.4 --k-star 1e6 --xi 0.25 --emulator gaussian", 0.033278),
        ("--delta 0 --k-star 1.56e13 --window k-tophat", 0.0059218),
    ],
)
def test_amplitude(cli, options, expected):
    assert cli("amplitude --f-tot 1 --json", options).data["amplitude"] == pytest.approx(expected, rel=5e-4)


def test_json_stays_valid_where_nothing_forms(cli):
    data = cli("abundance --amplitude 0.01 --delta 0 --k-star 1e9 --window k-tophat --xi 0.4 --json").data
    assert (data["f_tot"], data["log10_f_tot"]) == (0, None)
    assert "No PBHs form" in data["warnings"][0]


def test_exclude_writes_a_table_in_which_names_stay_text(cli, tmp_path):
    (tmp_path / "=1+$x^$.txt").write_text("1e-9 1e-3\n1e-3 1e-3")
    options = "--delta 0.1 --delta 0.5 --window gaussian --window real-tophat --points 5 --json --out curves"
    curves = cli("exclude --constraint =1+$x^$.txt", options).data["curves"]
    assert [(curve["window"], curve["delta"]) for curve in curves][1:3] == [
        ("gaussian", 0.5),
        ("real-tophat", 0.1),
    ]
    with (tmp_path / "curves/exclusion.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert {row["binding"] for row in rows} == {"'=1+$x^$", "f_tot <= 1"}
    assert [float(row["amplitude"]) for row in rows[:5]] == same(curves[0]["amplitude"])


@pytest.mark.slow
def test_paper_puts_our_numbers_beside_the_printed_ones(cli, tmp_path):
    data = cli("paper --json --out figures").data
    rows = {(row["method"], row["window"], row["delta"]): row for row in data["abundances"]}
    for expected in reference("paper_tables"):
        row = rows[expected["method"], expected["window"], expected["delta"]]
        assert (row["paper_amplitude"], row["paper_peak"]) == (
            expected["paper_amplitude"],
            expected["paper_peak"],
        )
        assert row["amplitude"] == pytest.approx(expected["converged_amplitude"], rel=0.002)
    assert all(abs(row["threshold"] - row["paper_threshold"]) < 0.002 for row in data["thresholds"])
    assert len(list((tmp_path / "figures").glob("*.png"))) == 4


@pytest.mark.slow
def test_validate_measures_and_draws(cli, tmp_path):
    assert 0 < cli("validate gaussian --points 20 --json").data["accuracy"]["max_error"] < 0.05
    assert (tmp_path / "gaussian-residuals.png").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"abundance --amplitude -1 {SHAPE}", "amplitude must be positive"),
        (f"abundance --amplitude nan {SHAPE}", "amplitude must be one finite number"),
        (f"abundance {SHAPE}", "Give --amplitude"),
        (f"abundance --amplitude 0.02 {SHAPE} --window box", "gaussian, real-tophat, k-tophat"),
        (f"abundance --amplitude 0.02 {SHAPE} --method guess", "ps-compaction"),
        (f"abundance --amplitude 0.02 {SHAPE} --method peaks-bare", "monochromatic"),
        (f"abundance --amplitude 0.02 {SHAPE} --method ps-delta --xi 0.3", "Leave out --xi"),
        (f"abundance --amplitude 2 {SHAPE} --emulator gaussian", "outside the range"),
        (
            f"abundance --amplitude 0.02 {SHAPE} --emulator gaussian --g-star 10",
            "does not go with --emulator",
        ),
        (f"abundance --amplitude 0.02 {SHAPE} --plot f.doc", ".png"),
        (f"amplitude --f-tot 0 {SHAPE}", "f_tot must be positive"),
        ("sample --constraint none.txt", "none.txt: no such file"),
        ("sample --constraint heavy.txt", "use --mass-unit"),
        ("sample --out heavy.txt", "not a folder"),
        ("exclude --emulator real-tophat --delta 1", "0 to 0.7"),
        ("validate gauss", "Unknown emulator"),
    ],
)
def test_mistake_gets_one_message_and_status_2(cli, tmp_path, command, words):
    (tmp_path / "heavy.txt").write_text("1e20 0.1\n1e25 0.1")
    result = cli(command, "--json", status=2)
    assert result.stdout == ""
    assert result.stderr.count("Error:") == 1
    assert words in result.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_json(cli, command):
    text = cli(command, "--help").stdout
    assert f"Example:\n    pbhinfer {command}" in text
    assert "--json" in text


def test_import_and_help_load_no_heavy_library():
    code = (
        "import sys, pbhinfer.cli\n"
        "pbhinfer.cli.app(['--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'sklearn', 'emcee', 'matplotlib', 'xarray', 'scipy'} & set(sys.modules)) or 0)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b""


def test_every_public_name_exists():
    assert set(dir(pbh)) >= set(pbh.__all__) > {"sample", "__version__"}
    assert all(getattr(pbh, name) is not None for name in pbh.__all__)
