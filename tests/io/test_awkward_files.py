"""Awkward files: each is read rightly, or the advice of its refusal leads to the right values."""

import csv
import re
import shutil

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh

CASES = ROOT / "tests/cases/awkward"
SPECTRUM = "abundance --amplitude 0.02 --delta 0.4 --k-star 1e6"


def peak(table):
    return table.k_star


def threshold(path, **options):
    masses, ratios = pbh.Physics(threshold_table={"table": path, **options}).threshold_table
    return masses[0], ratios[0]


def waves(limit):
    return limit.frequency_hz[[0, -1]].tolist()


def strain(limit):
    return limit.omega_max[0] / (2 * np.pi**2 * 1.5e-9**2 / (3 * 3.2407793e-18**2))


@pytest.mark.parametrize(
    ("name", "read", "given", "advised", "value", "expected"),
    [
        ("index_column.csv", pbh.Tabulated.read, {}, {"k_unit": "1/Mpc"}, peak, 1.944e11),
        ("absolute_threshold.txt", threshold, {}, {"quantity": "threshold"}, tuple, (1e-4, 1)),
        (
            "log_log_waves.dat",
            pbh.GravitationalWaveLimit.read,
            {"x_column": 1, "column": 2, "quantity": "log10_h2_omega"},
            {"frequency_unit": "log10_Hz"},
            waves,
            [6.31, 1000],
        ),
        (
            "log_log_masses.txt",
            pbh.MassFunction.read,
            {"quantity": "log10_per_ln_mass"},
            {"mass_unit": "log10_msun"},
            lambda masses: masses.peak_mass,
            15.85,
        ),
        (
            "pulsar_hc.npz",
            pbh.GravitationalWaveLimit.read,
            {},
            {"quantity": "characteristic_strain"},
            strain,
            2.465e-15**2,
        ),
        ("fig3g.txt", pbh.Constraint.read, {}, {"mass_unit": "msun"}, lambda limit: limit.mass[0], 2e5),
    ],
)
def test_the_advice_of_a_refusal_gives_the_right_values(name, read, given, advised, value, expected):
    with pytest.raises(pbh.InputError) as refusal:
        read(CASES / name, **given)
    for option, setting in advised.items():
        assert f"{option} =" in str(refusal.value)
        assert f'"{setting.removeprefix("log10_")}"' in str(refusal.value)
    assert value(read(CASES / name, **given | advised)) == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pandas_header.csv", {"x_column": 2, "column": 3}),
        ("pandas_header.csv", {}),
        ("extra_arrays.npz", {"x_column": "k", "column": "P"}),
        ("extra_arrays.npz", {}),
        ("mathematica.m", {}),
    ],
)
def test_ordinary_spectra_are_read(name, options):
    table = pbh.Tabulated.read(CASES / name, **options)
    assert (table.amplitude, table.k_star, table.rows.size) == pytest.approx((0.02, 1e11, 25), rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "{{1, 1/10}, {10,\n 1/1000}, {100, 0.1`20.}}",
        "limit = [[1, 0.1], [10, 1e-3],\n  [100, 0.1]]",
        "sep=;\nmass;f\n1;0,1\n10;0,001\n100;0,1",
        "Unnamed: 0,mass,f\n7,1,0.1\n3,10,0.001\n5,100,0.1",
    ],
)
def test_other_layouts_of_the_same_limit(tmp_path, text):
    (tmp_path / "limit.txt").write_text(text)
    limit = pbh.Constraint.read(tmp_path / "limit.txt")
    assert [*limit.mass, *limit.f_max] == pytest.approx([1, 10, 100, 0.1, 1e-3, 0.1])


def test_a_column_that_may_count_rows_is_never_taken_unasked(tmp_path):
    np.savetxt(path := tmp_path / "limit.txt", [[1, 0.3, 0.1], [2, 3, 0.01], [3, 30, 0.1]])
    with pytest.raises(pbh.InputError, match="x_column ="):
        pbh.Constraint.read(path, column=3)
    assert pbh.Constraint.read(path, column=3, x_column=2).mass == pytest.approx([0.3, 3, 30])


@pytest.mark.parametrize("read", [pbh.MergerRateLimit.read, pbh.Constraint.read, pbh.Tabulated.read])
@pytest.mark.parametrize("options", [{"column": 3}, {"column": 3, "x_column": 1}], ids=str)
def test_a_grid_is_no_curve(read, options):
    with pytest.raises(pbh.InputError, match="a grid over the columns 1 and 2"):
        read(CASES / "two_masses.txt", **options)


def test_a_threshold_table_says_how_it_was_read_and_may_be_in_grams(cli, tmp_path):
    masses, ratios = np.loadtxt(CASES / "threshold_ratio.txt").T
    np.savetxt("grams.txt", np.c_[masses * pbh.SOLAR_MASS_G, ratios], header="M_H[g] ratio")
    np.savetxt("bare.txt", np.c_[masses * pbh.SOLAR_MASS_G, 0.58 * ratios])
    assert "bare.txt,mass_unit=..." in cli(SPECTRUM, "--threshold-table bare.txt", status=2).stderr
    files = CASES / "threshold_ratio.txt", "grams.txt", "bare.txt,mass_unit=g,quantity=threshold"
    found = [cli(SPECTRUM, "--json --threshold-table", file) for file in files]
    assert [one.data["log10_f_tot"] for one in found] == pytest.approx(
        [found[0].data["log10_f_tot"]] * 3, abs=1e-3
    )
    assert all(re.search(r"mass from column 1 in (msun|g) ", one.stderr) for one in found)
    (tmp_path / "run.toml").write_text(
        '[physics]\nthreshold_table = { table = "bare.txt", mass_unit = "g", quantity = "threshold" }'
    )
    assert "divided by its value in radiation" in pbh.Analysis.read("run.toml").notes[0]


def test_every_kind_of_file_takes_its_options_after_its_name(cli):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)
    x = np.linspace(0, 6, 200)
    np.savetxt("window.txt", np.c_[x, x + 7, np.exp(-(x**2))])
    np.savetxt("rates.txt", [[1, 5, 1e3], [3, 9, 1e2], [9, 40, 10]])
    assert "rates.txt,x_column=..." in cli(SPECTRUM, "--merger-limit rates.txt,column=3", status=2).stderr
    found = cli(
        "abundance --spectrum index_column.csv,k_unit=1/Mpc --window "
        "window.txt,x_column=1,column=3,quantity=W2",
        "--constraint fig3g.txt,mass_unit=msun,name=mine --merger-limit rates.txt,column=3,x_column=1",
        "--xi 0.355 --json",
        "--gw-limit log_log_waves.dat,x_column=1,column=2,quantity=log10_h2_omega,frequency_unit=log10_Hz",
    )
    assert {"mine", "rates", "log_log_waves"} <= found.data["ratios"].keys()
    assert len(re.findall("from column 1|from column 2", found.stderr)) >= 5
    plain = cli("abundance --spectrum index_column.csv --k-unit 1/Mpc --xi 0.355 --json").data
    assert found.data["log10_f_tot"] == pytest.approx(plain["log10_f_tot"], rel=0.01)
    assert "Did you mean" in cli(SPECTRUM, "--gw-limit pulsar_hc.npz,quantty=omega", status=2).stderr


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "scan_title.csv").read_text(),
        "sep=;\nName;Amplitude;Delta;K_star\nfirst;0,018;0,2;3e10\nsecond;0,05;1,1;3e10",
        "March, second try\n\nname,amplitude,delta,k_star\nfirst,0.018,0.2,3e10\nsecond,0.05,1.1,3e10",
        "My scan\nname amplitude delta k_star\nfirst 0.018 0.2 3e10\nsecond 0.05 1.1 3e10",
    ],
)
def test_a_table_of_models_may_have_a_title_and_capitals(cli, tmp_path, emulator, text):
    (tmp_path / "models.csv").write_text(text)
    cli("scan models.csv --out judged.csv")
    with (tmp_path / "judged.csv").open() as stream:
        found = [float(row["log10_f_tot"]) for row in csv.DictReader(stream)]
    assert found == pytest.approx(
        emulator.predict(amplitude=[0.018, 0.05], delta=[0.2, 1.1], k_star=3e10).log10_f_tot, abs=1e-3
    )


def test_a_unit_does_not_cancel_the_logarithm_of_a_label(tmp_path):
    (path := tmp_path / "limit.csv").write_text("log10(M),f\n22,1\n25,0.01\n28,1")
    for unit in ("g", "log10_g"):
        assert pbh.Constraint.read(path, mass_unit=unit).mass[0] * pbh.SOLAR_MASS_G == pytest.approx(1e22)
    with pytest.raises(pbh.InputError, match="says ln, but the label"):
        pbh.Constraint.read(path, mass_unit="ln_g")


@pytest.mark.parametrize("header", ["0,1", ",0"])
def test_pandas_names_for_two_columns_are_no_data(tmp_path, header):
    (path := tmp_path / "limit.csv").write_text(f"{header}\n2.0,0.0\n3.5,-2.0\n4.0,0.0\n")
    assert pbh.Constraint.read(path, mass_unit="log10_msun", quantity="log10_f").mass[0] == pytest.approx(100)


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.csv", "Mjup,fPBH\n1,1\n5,0.1\n9,1", pbh.Constraint.read),
        ("a.txt", "# Mearth fPBH\n1 1\n5 0.1\n9 1", pbh.Constraint.read),
        ("a.csv", "Mtot,R90\n1,900\n5,90\n9,9", pbh.MergerRateLimit.read),
        ("a.csv", ",f\n1,1\n3,0.1\n5,1", pbh.Constraint.read),
        ("a.txt", "# (units: Msun, percent)\n1 10\n5 0.1\n9 10", pbh.Constraint.read),
        ("lisa_mHz.txt", "1 1e-10\n5 1e-11\n9 1e-10", pbh.GravitationalWaveLimit.read),
        ("pk_hMpc.txt", "1e5 1e-9\n1e6 0.01\n1e7 1e-9", pbh.Tabulated.read),
        (
            "a.csv",
            "M,sigma,f\n" + "\n".join(f"{m + s},{s},0.1" for s in (0.1, 0.5) for m in (1, 5, 9)),
            pbh.Constraint.read,
        ),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, name, text, read):
    (tmp_path / name).write_text(text)
    with pytest.raises(pbh.InputError, match="Its columns are"):
        read(tmp_path / name)


def test_numbers_may_label_columns(tmp_path):
    (path := tmp_path / "levels.csv").write_text("mass,0.95,2\n1,0.1,0.01\n10,0.2,0.02\n")
    with pytest.raises(pbh.InputError, match=r"2 '0.95'.*Set column ="):
        pbh.Constraint.read(path)
    firsts = [pbh.Constraint.read(path, column=column).f_max[0] for column in ("0.95", "2", 3)]
    assert firsts == [0.1, 0.1, 0.01]


def test_a_count_of_rows_and_columns_is_no_point(tmp_path):
    (path := tmp_path / "counted.txt").write_text("3 2\n10 0.1\n100 0.01\n1000 0.1\n")
    with pytest.raises(pbh.InputError, match="start the line with #"):
        pbh.Constraint.read(path)
    path.write_text("#" + path.read_text())
    assert pbh.Constraint.read(path).mass.tolist() == [10, 100, 1000]
