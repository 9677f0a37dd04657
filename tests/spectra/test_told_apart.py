"""Two spectra are never taken for one, and no value that a user gives is dropped."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import K, bump

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("is above 1")

SOLVER = pbh.PeaksTheory()
QUICK = {"accuracy": {"validation_points": 20}, "progress": lambda *_: None}


def box(k, amplitude, k_star, width):
    return amplitude * (np.abs(np.log(k / k_star)) < width / 2)


def flat(height, width):
    return SOLVER.solve(pbh.Flat(height * width, width, K)).log10_f_tot


@pytest.mark.parametrize(("height", "widths"), [(0.035, [0.50, 0.52]), (0.15, [0.085, 0.0853, 0.10])])
@pytest.mark.cautions("untested")
def test_rows_with_nearby_sharp_edges_have_their_own_shapes(height, widths):
    found = pbh.scan(pbh.PeaksTheory(family=box), amplitude=height, k_star=K, width=widths).log10_f_tot
    assert found == pytest.approx([flat(height, width) for width in widths], abs=0.002)


def test_edge_that_moves_with_the_amplitude_is_not_taken_to_rescale():
    solver = pbh.PeaksTheory(family=lambda k, amplitude: box(k, amplitude, K, 0.085 + 0.002 * amplitude))
    assert solver.predict(amplitude=0.15).log10_f_tot == pytest.approx(flat(0.15, 0.0853), abs=0.002)


@pytest.mark.slow
def test_edit_of_a_constant_reaches_the_solver_the_cache_and_a_stored_emulator(here, tmp_path):
    width = [0.0]

    def edited(k, amplitude):
        return box(k, amplitude, K, width[0])

    solver = pbh.PeaksTheory(family=edited)
    for width[0] in (0.50, 0.5004):
        emulator = pbh.emulate(SOLVER, edited, {"amplitude": [0.02, 0.05]}, executor=here, **QUICK)
        for model in (solver, emulator):
            assert model.predict(amplitude=0.035).log10_f_tot == pytest.approx(
                flat(0.035, width[0]), abs=0.002
            )
    emulator.save(tmp_path / "mine.nc")
    width[0] = 0.5
    with pytest.raises(pbh.InputError, match="as it was when the emulator was trained"):
        pbh.validate(pbh.Emulator.load(tmp_path / "mine.nc"), 2, spectrum=edited, executor=here)


@pytest.mark.parametrize("argument", ["sigma=np.log(2)", "sigma=np.float32(1)", "sigma=None", "**more"])
def test_scan_applies_a_column_whatever_its_default(cli, argument):
    sigma = "more.get('sigma', 1)" if "more" in argument else "sigma"
    Path("g.py").write_text(
        f"import numpy as np\ndef bump(k, amplitude, k_star, {argument}):\n"
        f"    return amplitude * np.exp(-0.5 * (np.log(k / k_star) / {sigma}) ** 2)\n"
    )
    Path("m.csv").write_text("label,amplitude,k_star,sigma\na,0.018,1e13,2.0\n")
    assert "only carried along: label" in cli("scan m.csv --family g.py:bump --out j.csv").stderr
    with Path("j.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    expected = SOLVER.solve(lambda k: bump(k, 0.018, 1e13, 2.0)).log10_f_tot
    assert float(row["log10_f_tot"]) == pytest.approx(expected, abs=0.002)


def test_scan_refuses_a_column_of_text_that_the_function_would_take(cli):
    Path("g.py").write_text("def bump(k, amplitude, kind='a'):\n    return amplitude / (k / 1e9 + 1e9 / k)\n")
    Path("m.csv").write_text("amplitude,kind\n0.018,b\n")
    assert "kind is an argument" in cli("scan m.csv --family g.py:bump --out j.csv", status=2).stderr


def axion(k, amplitude, k_star, xi=4.0, f_nl=None):
    return np.exp(2 * (xi - 4)) * bump(k, amplitude, k_star)


@pytest.mark.parametrize("name", ["xi", "f_nl"])
def test_value_that_could_be_for_the_function_or_for_the_model_is_refused(name, cli):
    solver, point = pbh.PeaksTheory(family=axion), {"amplitude": 0.018, "k_star": K}
    calls = [
        lambda: solver.predict(**point, **{name: 0.4}),
        lambda: solver.amplitude_for(k_star=K, **{name: 0.4}),
        lambda: pbh.scan(solver, **point, **{name: 0.4}),
        lambda: pbh.exclude(solver, k_star=[K], **{name: 0.4}),
        lambda: pbh.sample(solver, point | {name: {"uniform": [0.3, 0.4]}}),
        lambda: pbh.emulate(solver, axion, {"amplitude": [0.01, 0.02], name: [0.3, 0.4]}),
    ]
    for call in calls:
        with pytest.raises(pbh.InputError, match=f"has an argument {name}.*Rename"):
            call()
    Path("g.py").write_text(
        "def axion(k, amplitude, xi=4.0, f_nl=None):\n    return amplitude / (k + 1 / k)\n"
    )
    assert (
        "Rename" in cli(f"abundance --family g.py:axion --amplitude 0.02 --set {name}=0.4", status=2).stderr
    )
    expected = SOLVER.solve(lambda k: bump(k, **point)).log10_f_tot
    assert solver.predict(**point).log10_f_tot == pytest.approx(expected, abs=1e-3)
