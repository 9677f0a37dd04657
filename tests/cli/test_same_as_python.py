"""Each command's JSON is what its Python call returns."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh
from pbhinfer.io.netcdf import plain

RUN = """
[priors]
amplitude = { log_uniform = [0.005, 0.05] }
delta = 0.4
k_star = 1e13
[[constraints]]
file = "limit.txt"
[sampler]
check_draws = 4
"""
SHAPE = {"delta": 0.4, "k_star": 1e13}


@pytest.fixture
def limit(cli):
    Path("limit.txt").write_text("mass[Msun] f_max\n1e-14 1e-2\n1e-12 1e-3\n")
    Path("run.toml").write_text(RUN)
    return pbh.Constraint.read("limit.txt")


def same(found, expected):
    """Equal but for rounding, at any depth."""
    expected = json.loads(json.dumps(plain(expected)))
    if isinstance(expected, dict):
        return found.keys() == expected.keys() and all(same(found[key], v) for key, v in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(same, found, expected))
    return found == (pytest.approx(expected, rel=1e-6, abs=0) if isinstance(expected, float) else expected)


def holds(data, thing, names):
    return [name for name in names.split() if not same(data[name], getattr(thing, name))] == []


@pytest.mark.parametrize("option", ["", "--emulator gaussian"])
def test_abundance(cli, limit, option):
    model = pbh.Emulator.load() if option else pbh.PeaksTheory()
    words = "abundance --json --amplitude 0.021 --delta 0.4 --k-star 1e13 --constraint limit.txt --out a.csv"
    data, verdict = cli(words, option).data, pbh.judge(model, pbh.LogNormal(0.021, **SHAPE), [limit])
    assert holds(data, verdict, "excluded binding max_amplitude ratios untested_share notes mu_distortion")
    assert holds(data, verdict.abundance, "f_tot f_today peak_mass horizon_mass std_ln_mass")
    verdict.abundance.save("b.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_abundance_of_a_mass_function(cli, limit):
    Path("f.txt").write_text("mass[Msun] df/dlnM\n1e-14 1e-3\n1e-13 1e-2\n1e-12 1e-3\n")
    data = cli("abundance --json --mass-function f.txt --constraint limit.txt").data
    verdict = pbh.judge(None, pbh.MassFunction.read("f.txt"), [limit])
    assert holds(data, verdict, "excluded binding max_f_tot ratios") and verdict.max_amplitude is None


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("amplitude --f-tot 0.1 --peak-mass 1e20g", {"f_tot": 0.1, "peak_mass": 1e20 / pbh.SOLAR_MASS_G}),
        ("abundance --height 0.02 --frequency 3mHz", {"height": 0.02, "frequency": 3e-3}),
    ],
)
def test_a_spectrum_from_what_is_wanted_of_it(cli, words, wanted):
    data, found = (
        cli(words, "--json --delta 0.4").data,
        pbh.find_parameters(pbh.PeaksTheory(), {"delta": 0.4}, **wanted),
    )
    assert same({name: data[name] for name in ("amplitude", "delta", "k_star")}, found)


def test_comparison(cli):
    data = cli("abundance --json --amplitude 0.02 --delta 0.4 --k-star 1e13 --compare").data
    rows = pbh.compare_methods(pbh.PeaksTheory(), pbh.LogNormal(0.02, **SHAPE))
    assert len(rows) > 5 and same(data["comparison"], rows)


def test_exclude(cli, limit):
    (data,) = cli("exclude run.toml --json --k-min 1e12 --k-max 1e14 --points 3").data["curves"]
    curve = pbh.Analysis.read("run.toml").exclude(k_star=[1e12, 1e13, 1e14], out="mine")
    assert holds(data, curve, "window delta k_star amplitude binding peak_mass firas_amplitude")
    assert "limit" in curve.binding and Path("mine/exclusion.pdf").exists()


@pytest.mark.cautions("have no result")
def test_scan(cli, limit):
    Path("points.csv").write_text("amplitude,label\n0.01,a\n0.03,b\nnone,c\n")
    data = cli("scan points.csv --json --run run.toml --out a.csv").data
    found = pbh.Analysis.read("run.toml").scan("points.csv", out="b.csv")
    assert found.excluded.tolist() == [False, True, False] and data["excluded"] == 1
    assert data["problems"] == np.count_nonzero(found.problem) == 1
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.slow
@pytest.mark.cautions("states a source")
def test_sample_and_report(cli, limit):
    data = cli("sample run.toml --json --seed 3 --out a").data
    posterior = pbh.Analysis.read("run.toml").sample(out="b", seed=3)
    assert holds(data, posterior, "converged diagnostics binding exact_check log_evidence")
    assert same(data["amplitude"], posterior.summary()["amplitude"])
    assert sorted(path.name for path in Path("b").iterdir()) == sorted(Path(f).name for f in data["files"])

    other = pbh.Analysis.read("run.toml", priors={"amplitude": {"log_uniform": [0.005, 0.1]}}).sample()
    other.save("wide.nc")
    data, found = cli("report a wide.nc --json --out c").data, pbh.report({"a": "a", "wide": other}, out="d")
    assert same(data["runs"], found.runs)
    assert found.runs[1]["log_bayes_factor"] == pytest.approx(np.log(np.log(10) / np.log(20)), abs=0.05)
    assert Path("c/table.tex").read_text() == Path("d/table.tex").read_text()


def test_constraints(cli, limit):
    (data,) = cli("constraints limit.txt --json").data["constraints"]
    assert holds(data, limit, "name mass f_max notes confidence")


@pytest.mark.slow
def test_train_and_validate(cli):
    box = "amplitude = [0.01, 0.05]\ndelta = 0.4\nxi = 0.35"
    Path("recipe.toml").write_text(f"window = 'gaussian'\n[box]\n{box}\n[accuracy]\nvalidation_points = 20\n")
    data, emulator = cli("train recipe.toml --json --out a.nc").data, pbh.train("recipe.toml", "b.nc")
    assert holds(data, emulator, "window xi ranges accuracy")
    assert holds(cli("validate a.nc --json --points 10").data, pbh.validate(emulator, 10), "accuracy")


@pytest.mark.slow
def test_paper(cli):
    assert same(cli("paper --json --out a").data["abundances"], pbh.reproduce_paper()["abundances"])


@pytest.mark.parametrize(
    ("call", "argument", "words", "flag"),
    [
        (
            lambda: pbh.Analysis.read().exclude(1e13, out="."),
            "`overwrite=True`",
            "exclude --out .",
            "--overwrite",
        ),
        (
            lambda: pbh.find_parameters(pbh.PeaksTheory(), SHAPE, f_tot=1, frequency=1.0),
            "`k_star` and `frequency`",
            "amplitude --delta 0.4 --k-star 1e13 --frequency 1Hz",
            "--k-star and --frequency",
        ),
        (
            lambda: pbh.Analysis.read(pulsar_timing="."),
            "`pulsar_timing`",
            "sample --pulsar-timing .",
            "--pulsar-timing",
        ),
    ],
)
def test_an_error_names_the_argument_in_python_and_the_flag_in_a_command(cli, call, argument, words, flag):
    Path("exclusion.csv").touch()
    with pytest.raises(pbh.InputError, match=argument) as raised:
        call()
    assert "--" not in str(raised.value)
    assert flag in (text := cli(words, status=2).stderr) and argument not in text


def test_an_emulator_records_the_xi_that_it_was_given():
    assert pbh.Emulator.load(ROOT / "tests/formats/v2.nc").changed(xi=0.3).settings()["xi"] == 0.3
