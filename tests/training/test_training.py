"""Training for a window of the user's own, on a small box."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from support import K, stop_when

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("is above 1")

RECIPE = """
window = { python = "windows.py:smooth" }
[box]
amplitude = [0.01, 0.1]
delta = [0.2, 0.8]
xi = [0.33, 0.38]
[physics]
mass_coefficient = 4
[accuracy]
max_shapes = 32
validation_points = 30
"""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    (folder / "windows.py").write_text("import math\n\ndef smooth(x):\n    return math.exp(-x**2.5 / 2.5)\n")
    (folder / "recipe.toml").write_text(RECIPE)
    with ThreadPoolExecutor(1) as executor:
        pbh.train(folder / "recipe.toml", folder / "mine.nc", executor=executor)
    return folder


def assert_same_files(one, other):
    for ending in (".nc", ".training.nc"):
        first, second = (xr.load_dataset(path.with_suffix(ending)) for path in (one, other))
        xr.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-6)
        assert first.settings == second.settings


@pytest.mark.slow
def test_file_alone_rebuilds_the_solver_and_serves_the_commands(trained, cli, tmp_path):
    (tmp_path / "copy.nc").write_bytes((trained / "mine.nc").read_bytes())
    emulator, spectrum = pbh.Emulator.load("copy.nc"), pbh.LogNormal(0.04, 0.5, K)
    window = pbh.Window("original", lambda x: np.exp(-(x**2.5) / 2.5))
    expected = pbh.PeaksTheory(window, physics=pbh.Physics(mass_coefficient=4)).solve(spectrum).log10_f_tot
    assert emulator.accuracy["met"]
    assert emulator.solver.solve(spectrum).log10_f_tot == pytest.approx(expected, abs=1e-4)
    shown = cli("abundance --amplitude 0.04 --delta 0.5 --k-star 1.56e13 --emulator copy.nc --json").data
    assert shown["log10_f_tot"] == pytest.approx(expected, abs=0.01)
    (tmp_path / "run.toml").write_text('[model]\nemulator = "copy.nc"\n[sampler]\ncheck_draws = 10')
    assert cli("sample run.toml --json").data["exact_check"]["max_error"] < 0.05
    with pytest.raises(pbh.InputError, match="amplitude"):  # f_tot is not negligible at the box's edge
        emulator.predict(amplitude=0.009, delta=0.5, k_star=K)


def test_training_set_moves_to_any_k_star(trained):
    grid = pbh.TrainingSet.load(trained / "mine.training.nc").at([1e6, 1e10])
    point = grid.isel(shape=5, amplitude=7, k_star=0)
    parameters = {name: float(point[name]) for name in ("amplitude", "delta", "k_star", "xi")}
    exact = pbh.Emulator.load(trained / "mine.nc").solver.predict(**parameters)
    for name in ("f_tot", "log10_f_tot", "peak_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass"):
        assert float(point[name]) == pytest.approx(getattr(exact, name), rel=1e-9, abs=0)


@pytest.mark.slow
def test_killed_training_resumes_to_the_same_files(trained, tmp_path):
    out, kept, starts = tmp_path / "again.nc", tmp_path / "again.nc.progress", {}
    status = stop_when(
        lambda: len(list(kept.glob("[!.]*"))) >= 12, "train", trained / "recipe.toml", "--out", out
    )
    assert status == -9
    assert not out.exists()
    pbh.train(trained / "recipe.toml", out, progress=lambda stage, done, _: starts.setdefault(stage, done))
    assert starts["Solving"] >= 12
    assert not kept.exists()
    assert_same_files(out, trained / "mine.nc")


@pytest.mark.slow
def test_training_on_dask_gives_the_same_files(trained, cli, tmp_path, dask_address):
    cli("train", trained / "recipe.toml", "--out dask.nc --scheduler", dask_address)
    assert_same_files(tmp_path / "dask.nc", trained / "mine.nc")


@pytest.mark.slow
def test_shapes_are_added_and_a_missed_accuracy_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr("pbhinfer.training.training.FIRST_SHAPES", 24)
    recipe = pbh.Recipe(amplitude=(0.03, 0.1), max_error=1e-9, max_shapes=36, validation_points=20)
    with pytest.warns(pbh.PBHWarning, match="not met"), ThreadPoolExecutor(1) as executor:
        pbh.train(recipe, tmp_path / "short.nc", executor=executor)
    assert pbh.TrainingSet.load(tmp_path / "short.training.nc").dataset.sizes["shape"] == 36
    with pytest.warns(pbh.PBHWarning, match="missed its recipe's accuracy"):
        pbh.Emulator.load(tmp_path / "short.nc")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('window = "gaussian"\n[box]\ndeltas = [0, 1]', "Did you mean delta"),
        ('window = "gaussian"\n[box]\nxi = [0.5, 0.3]', "low below high"),
        ('window = { python = "none.py:f" }', "no such file"),
        ('window = "k-tophat"', "Narrow the box's xi"),
        ("[box]", "window is missing"),
    ],
)
def test_bad_recipe_names_its_cause(cli, tmp_path, text, words):
    (tmp_path / "recipe.toml").write_text(text)
    assert words in cli("train recipe.toml --out new.nc", status=2).stderr
    assert not (tmp_path / "new.nc").exists()
