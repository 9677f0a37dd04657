"""Which model a run takes, and the run file's keys for users' models."""

import sys
from pathlib import Path

import numpy as np
import pytest
from support import K, bump

import pbhinfer as pbh
from pbhinfer.analyses.run_file import read_run
from pbhinfer.base.progress import _Clock
from pbhinfer.io.user_code import load_function

pytestmark = pytest.mark.filterwarnings("ignore::pbhinfer.PBHWarning")


def chosen(tmp_path, text, here):
    (tmp_path / "run.toml").write_text(text)
    said = []
    model, _ = read_run(tmp_path / "run.toml").model(here, lambda stage, *_: said.append(stage))
    return model, " ".join(said)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("[model]", pbh.Emulator, ""),
        ('model = { method = "peaks" }', pbh.Emulator, ""),
        ('model = { method = "peaks", exact = true }', pbh.PeaksTheory, ""),
        ('model = { method = "Peaks-Fast" }', pbh.FastPeaks, ""),
        ('model = { method = "ps-delta", threshold = 0.5 }', pbh.PressSchechterDelta, ""),
        ("priors = { delta = { uniform = [0.5, 4] } }", pbh.FastPeaks, "It uses the fast solver"),
        ("priors = { xi = { normal = [0.35, 0.01], bounds = [0.2, 0.4] } }", pbh.FastPeaks, "fast solver"),
    ],
)
def test_run_chooses_and_says(text, kind, words, tmp_path, here):
    model, said = chosen(tmp_path, text, here)
    assert type(model) is kind and words in said


def test_family_that_cannot_be_learned_falls_back(tmp_path, here):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def power(k, amplitude, width):\n"
        "    return amplitude * np.exp(-np.log(k / 1e13) ** 2) * (1 + (width > 0.47))\n"
    )
    text = 'spectrum = { python = "mine.py:power" }\naccuracy = { p95_error = 0.01 }\n'
    text += "priors = { amplitude = { uniform = [0.005, 0.02] }, width = { uniform = [0.3, 0.6] } }"
    model, said = chosen(tmp_path, text, here)
    assert type(model) is pbh.FastPeaks and "jumps at width = 0.47" in said


def test_exclude_beyond_the_shipped_emulator_agrees_with_the_exact_solver(here):
    curve = pbh.Analysis.read(constraints=pbh.starter_limits()).exclude(K, delta=3.2, executor=here)
    verdict = pbh.judge(
        pbh.PeaksTheory(), pbh.LogNormal(curve.amplitude[0], 3.2, K), pbh.starter_limits(), firas=False
    )
    assert max(verdict.ratios.values()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = { method = "peak" }', "Did you mean peaks"),
        ('model = { method = "peaks-fast", exact = true }', "is not exact"),
        ('model = { method = "ps-delta", emulator = "gaussian" }', "its own method"),
        ("model = { threshold = 0.5 }", "peaks has no threshold"),
        ('model = { method = "ps-delta" }\nphysics = { qcd = true }', "does not use qcd"),
        ("spectrum = { tabulate = true }", "needs python"),
        ('spectrum = { tables = "a.csv", family = "flat" }', "has tables and family"),
        ("labels = { delt = '$x$' }", "Did you mean delta"),
        ("labels = { delta = '\\Delta' }", "between two dollar signs"),
        ("labels = { delta = '$\\input{secret}$' }", "cannot be drawn"),
        ('labels = { delta = "$\\beta$" }', "control character"),
    ],
)
def test_mistakes(text, message, tmp_path):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(pbh.InputError, match=message):
        pbh.Analysis.read(tmp_path / "run.toml").sample()


@pytest.mark.slow
def test_target_on_f_today_counts_only_what_has_not_evaporated(emulator):
    priors, target = {"delta": 0.4, "k_star": 1e16}, {"log10_f_today": {"normal": [-3, 0.1]}}
    posterior = pbh.sample(emulator, priors, target=target, labels={"amplitude": "$A$"}, check_draws=0)
    amplitude = np.median(posterior["amplitude"])
    result = pbh.PeaksTheory().solve(pbh.LogNormal(amplitude, 0.4, 1e16))
    assert np.log10(result.f_today) == pytest.approx(-3, abs=0.03) and result.log10_f_tot > -2.5
    assert np.std(posterior["log10_f_today"]) == pytest.approx(0.1, rel=0.1)
    assert "$A$" in pbh.plot_corner(posterior).axes[-2].get_xlabel()


def test_each_model_imports_the_files_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    functions = []
    for name, gain in (("one", 1), ("two", 2), ("two", 3)):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        (folder / "helpers.py").write_text(f"def gain(): return {gain}")
        (folder / "model.py").write_text("import helpers\ndef power(): return helpers.gain()")
        functions.append(load_function("model.py:power", folder).function)
    assert [function() for function in functions] == [1, 2, 3]


def test_neighbours_reach_a_dask_worker_that_cannot_see_them(tmp_path, cli, dask_address):
    Path("far").mkdir()
    Path("far/shapes.py").write_text("import numpy as np\ndef bump(x): return np.exp(-np.log(x) ** 2 / 0.5)")
    Path("far/model.py").write_text(
        "from shapes import bump\ndef power(k, amplitude): return amplitude * bump(k / 1e12)"
    )
    Path("rows.csv").write_text("amplitude\n" + "0.02\n" * 200)
    cli(
        "scan rows.csv --family far/model.py:power --method peaks-fast --out out.csv --scheduler",
        dask_address,
    )
    expected = pbh.PeaksTheory().solve(lambda k: bump(k, 0.02, 1e12)).log10_f_tot
    found = np.genfromtxt("out.csv", delimiter=",", skip_header=1, usecols=1)
    np.testing.assert_allclose(found, expected, atol=0.003)


def test_estimate_leaves_out_the_start_of_the_workers(monkeypatch):
    clock, now = _Clock(), [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    for now[0], done in ((0, 0), (30, 10), (40, 20)):
        line = clock.line("Solving", done, 100)
    assert line == "Solving: 20 of 100, about 80 s left"


def test_two_models_cannot_import_different_modules_of_one_name_when_they_are_called(tmp_path):
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        (folder / "imported_late.py").write_text("HEIGHT = 1")
        (folder / "model.py").write_text(
            "def power(k, a):\n    import imported_late\n    return a * imported_late.HEIGHT"
        )
        (folder / "run.toml").write_text('[spectrum]\npython = "model.py:power"')
    pbh.Analysis.read(tmp_path / "a" / "run.toml")
    with pytest.raises(pbh.InputError, match="Import it at the top"):
        pbh.Analysis.read(tmp_path / "b" / "run.toml")
