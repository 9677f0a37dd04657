"""Families from tables and from slow functions."""

import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh
from pbhinfer.tabulation import calls as calling

K = np.geomspace(1e-2, 1e20, 1500)
BOX = {"efolds": [2.9, 3.3], "fall": [1, 3]}


def power(k, efolds, fall, log10_k=7.0):
    """The CMB's power law, a dip, a rise as k^4 and a fall."""
    x = k / 10**log10_k
    return 2e-9 * ((1 - np.exp(3 * efolds) * x**2) ** 2 + 0.01) / (1 + x**2) ** (2 + fall / 2)


def write_tables(folder, points, k=lambda **_: K):
    lines = [",".join(["File", *points[0], "remark"])]
    for index, point in enumerate(points):
        np.savetxt(
            folder / f"{index}.txt",
            np.column_stack([k(**point), power(k(**point), **point)]),
            header="k[1/Mpc] P_R",
        )
        lines.append(",".join([f"{index}.txt", *map(str, point.values()), "none"]))
    (folder / "models.csv").write_text("\n".join(lines))
    return folder / "models.csv"


def grid(count=5):
    return [{"efolds": e, "fall": f} for e in np.linspace(2.9, 3.3, 3) for f in np.linspace(1, 3, count)]


def error(family, **point):
    found, true = (solved(s) for s in (family(**point), pbh.Tabulated(K, power(K, **point))))
    return abs(found - true)


def solved(spectrum):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbh.PBHWarning)
        return pbh.PeaksTheory().solve(spectrum).log10_f_tot


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    return write_tables(tmp_path_factory.mktemp("tables"), grid(7))


@pytest.fixture(scope="module")
def family(listed):
    return pbh.Tables.read(listed)


@pytest.fixture
def tabulate(here, tmp_path, monkeypatch):
    monkeypatch.setenv("PBHINFER_CACHE", str(tmp_path / "cache"))
    return lambda *given, **more: pbh.tabulate(
        *given, **{"k": K, "executor": here, "progress": lambda *_: None} | more
    )


def test_tables_give_the_pbhs_the_waves_and_the_distortion_between_their_points(family):
    point = {"efolds": 2.97, "fall": 1.85}
    found, true = family(**point), pbh.Tabulated(K, power(K, **point))
    assert -15 < solved(true) < 5
    assert error(family, **point) < 0.01 and family.accuracy["p95_error"] < 0.02
    assert pbh.mu_distortion(found) == pytest.approx(pbh.mu_distortion(true), rel=0.01, abs=0)
    frequency = [1e-13, 1e-9, 1e-4]
    np.testing.assert_allclose(pbh.induced_gw(found, frequency), pbh.induced_gw(true, frequency), rtol=0.02)


def test_few_tables_state_a_large_error_and_warn(tmp_path):
    points = [{"efolds": 3.0, "fall": fall} for fall in (0.3, 1.5, 4, 12)]
    path = write_tables(tmp_path, points)
    path.write_text(path.read_text().replace("efolds,", "").replace(",3.0,", ","))
    with pytest.warns(pbh.PBHWarning, match="only roughly"):
        assert pbh.Tables.read(path).accuracy["p95_error"] > 0.05


def test_nothing_is_extrapolated(family, tmp_path):
    with pytest.raises(pbh.InputError, match=r"fall = 3.1 is outside the tables.*never extrapolated"):
        family(efolds=3.0, fall=3.1)
    with pytest.raises(pbh.InputError, match=r"reaches outside the range of the tables of models.csv"):
        pbh.sample(pbh.FastPeaks(), {"fall": {"uniform": [0, 3]}}, spectrum=family)
    steps = np.linspace(0, 1, 6)
    triangle = [{"efolds": 2.9 + 0.4 * a, "fall": 1 + 2 * b} for a in steps for b in steps if a + b < 1.01]
    with pytest.raises(pbh.InputError, match="do not reach the corner"):
        pbh.Tables.read(write_tables(tmp_path, triangle))(efolds=3.28, fall=2.9)


def test_saved_family_is_the_same_and_format_1_opens(family, tmp_path):
    family.save(tmp_path / "family.nc")
    again = pbh.Tables.read(tmp_path / "family.nc")
    assert again.settings() == family.settings()
    for other in (again, pbh.Tables.read(ROOT / "tests/formats/v1.family.nc")):
        np.testing.assert_allclose(other(efolds=3.1, fall=2.2)(1e7), power(1e7, 3.1, 2.2), rtol=2e-3)
    with pytest.raises(pbh.InputError, match="exists"):
        family.save(tmp_path / "family.nc")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [*lines, "gone.txt,3.05,2,x"], r"model 22: .*gone.txt: no such file"),
        (lambda lines: [*lines, lines[3].replace("2.txt", "new.txt")], "3 and 22 repeat the same parameters"),
        (lambda lines: [*lines, "0.txt,3.05,2,x"], "1 and 22 repeat the same file"),
        (lambda lines: lines[:1] + lines[1::5], "5 tables, which are too few"),
        (lambda lines: lines[:8], "efolds never varies"),
        (lambda lines: [*lines, "new.txt,3.05,oops,x"], "model 22: fall is 'oops'"),
        (lambda lines: [lines[0].replace("File", "path"), *lines[1:]], "needs a column 'file'"),
        (lambda lines: [lines[0].replace("fall", "xi"), *lines[1:]], "cannot be called 'xi'"),
        (lambda lines: [lines[0], *(f"{n}.txt,{n},{n * n},x" for n in range(9))], "vary together"),
    ],
)
def test_bad_list_names_its_fault(listed, edit, message):
    path = listed.with_name("bad.csv")
    path.write_text("\n".join(edit(listed.read_text().split("\n"))))
    with pytest.raises(pbh.InputError, match=message):
        pbh.Tables.read(path)


def test_different_ranges_of_k(tmp_path):
    points = [{"efolds": 3.0 + 0.01 * n, "fall": 3.0, "log10_k": 6.0 + 1.5 * n} for n in range(6)]

    def read(k):
        path = write_tables(tmp_path, points, k)
        path.write_text("file,log10_k\n" + "".join(f"{n}.txt,{p['log10_k']}\n" for n, p in enumerate(points)))
        return pbh.Tables.read(path)

    moving = read(lambda log10_k, **_: 10**log10_k * np.geomspace(1e-3, 1e4, 500))
    assert moving(log10_k=9.75)(10**9.75) == pytest.approx(power(1, 3.025, 3, 0), rel=2e-3)
    with pytest.raises(pbh.InputError, match=r"different ranges of k.*P is still high"):
        read(lambda log10_k, **_: 10**log10_k * np.geomspace(1e-3, 1e4 if log10_k < 13 else 2, 500))


def test_scan_takes_a_column_of_files(listed, cli, tmp_path):
    path = listed.with_name("few.csv")
    path.write_text("file,amplitude,xi\n10.txt,7,0.3\ngone.txt,7,0.3\n")
    assert cli("scan", path, "--out judged.csv --k-unit h/Mpc --json").data["problems"] == 1
    good, bad = (line.split(",") for line in (tmp_path / "judged.csv").read_text().split("\n")[1:3])
    table = pbh.Tabulated.read(listed.with_name("10.txt"), k_unit="h/Mpc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbh.PBHWarning)
        assert float(good[3]) == pytest.approx(pbh.PeaksTheory(xi=0.3).solve(table).log10_f_tot, abs=1e-6)
    assert "no such file" in ",".join(bad)


class Counted:
    """An executor pickles a function, so its calls are counted in a file."""

    def __init__(self, folder):
        self.path = folder / "calls.txt"

    def note(self, *values):
        with self.path.open("a") as stream:
            print(*values, file=stream)

    def taken(self):
        calls = Counter(self.path.read_text().splitlines())
        self.path.unlink()
        return calls


def test_tabulate_repeats_no_call_resumes_and_notices_a_change(tabulate, tmp_path):
    counted, gain = Counted(tmp_path), tmp_path / "gain.txt"

    def slow(k, efolds, fall):
        counted.note(efolds, fall)
        return float(gain.read_text()) * power(k, efolds, fall)

    def stop(stage, done, total):
        if stage.startswith("Calling") and done == 9:
            raise KeyboardInterrupt

    gain.write_text("1")
    with pytest.raises(KeyboardInterrupt), pytest.warns(pbh.PBHWarning, match="finished calls are kept"):
        tabulate(slow, BOX, executor=Serial(), progress=stop)
    before = counted.taken()
    family = tabulate(slow, BOX)
    after = counted.taken()
    assert max(after.values()) == 1 and len(after.keys() & before.keys()) <= 4
    assert error(family, efolds=2.97, fall=1.85) < family.accuracy["p95_error"] + 0.003 < 0.013
    assert tabulate(slow, BOX).settings() == family.settings() and counted.taken().total() == 3
    gain.write_text("2")
    assert tabulate(slow, BOX)(efolds=3, fall=2)(1e7) == pytest.approx(2 * power(1e7, 3, 2), rel=2e-3)


class Serial:
    """An executor that does each task only when its result is asked for."""

    def submit(self, function, *arguments):
        class Lazy:
            def add_done_callback(self, callback):
                callback(self)

            def result(self):
                return function(*arguments)

            def cancel(self):
                return True

        return Lazy()


def test_an_edit_that_changes_only_a_corner_is_noticed(tabulate):
    def model(extra):
        namespace = {"power": power}
        exec(f"def helper(fall):\n return 1 + {extra} * (fall > 2.97)\n", namespace)
        exec("def mine(k, fall):\n return helper(fall) * power(k, 3.0, fall)", namespace)
        return namespace["mine"]

    first = tabulate(model(0), {"fall": [1, 3]})
    edited = tabulate(model(0.0002), {"fall": [1, 3]})
    assert edited(fall=3)(1e7) / first(fall=3)(1e7) == pytest.approx(1.0002, abs=5e-5)


def failing(k, efolds, fall):
    if fall > 2.5:
        raise ValueError("inflation does not end")
    return power(k, efolds, fall) * (np.nan if efolds > 3.25 else 1)


def test_failures_are_reported_and_are_outside_the_prior(tabulate):
    with pytest.warns(pbh.PBHWarning, match="gave no result at"):
        family = tabulate(failing, BOX, max_calls=80)
    assert {"does not end" in point["reason"] for point in family.failed} == {True, False}
    with pytest.raises(pbh.InputError, match="inflation does not end"):
        family(efolds=3.0, fall=2.9)
    with pytest.warns(pbh.PBHWarning) as caught:
        posterior = pbh.sample(None, spectrum=family, check_draws=0)
    assert any("% of the priors" in str(item.message) for item in caught)
    assert posterior["fall"].max() < 2.75 and np.mean(posterior["fall"] > 2.4) > 0.02
    assert posterior.log_evidence == pytest.approx(0, abs=0.03)


def test_function_that_always_fails_says_why(tabulate):
    with pytest.raises(pbh.InputError, match=r"works at only 0 of .*inflation does not end"):
        tabulate(failing, {"efolds": 3, "fall": [2.6, 3]})


def test_call_that_hangs_counts_as_failed_after_ctrl_c(tabulate, monkeypatch):
    def hanging(k, fall):
        if fall == 3:
            time.sleep(0.05)
            raise KeyboardInterrupt
        return power(k, 3.0, fall)

    monkeypatch.setattr(calling, "HUNG", 0.04)
    with (
        pytest.raises(KeyboardInterrupt),
        pytest.warns(pbh.PBHWarning, match="fall = 3: .* had not returned"),
    ):
        tabulate(hanging, {"fall": [1, 3]}, executor=Serial())
    with pytest.warns(pbh.PBHWarning, match="gave no result at 1 of"):
        assert tabulate(hanging, {"fall": [1, 3]}, max_calls=14).failed[0]["fall"] == 3


MODEL = """
import time
import numpy as np
from helpers import GAIN

def power(k, efolds, fall):
    with open({calls!r}, "a") as stream:
        stream.write(".")
    time.sleep(0.03)
    x = k / 1e13
    return GAIN * ((1 - np.exp(3 * efolds) * x**2) ** 2 + 0.01) / (1 + x**2) ** (2 + fall / 2)
"""
RUN = """
spectrum = {{ python = "model.py:power" }}
priors = {{ efolds = {{ uniform = [2.7, 3.2] }}, fall = {{ uniform = [1, 3] }} }}
target = {{ log10_f_today = {{ normal = [{mean}, 0.3] }} }}
labels = {{ efolds = '$\\Delta N$' }}
sampler = {{ check_draws = 30 }}
"""


@pytest.mark.slow
def test_slow_function_to_a_posterior_that_agrees_with_importance_sampling(cli, tmp_path):
    Path("code").mkdir()
    Path("code/helpers.py").write_text("GAIN = 2e-9")
    Path("code/model.py").write_text(MODEL.format(calls=str(calls := tmp_path / "calls.txt")))
    Path("code/run.toml").write_text(RUN.format(mean=-1))
    first = cli("sample code/run.toml --out first --json")
    assert "so it is tabulated" in first.stderr and "the goal is" in first.stderr
    assert first.data["exact_check"]["function"]["max_error"] < 0.01 and calls.stat().st_size < 100
    calls.unlink()
    Path("code/run.toml").write_text(RUN.format(mean=-3))
    data = cli("sample code/run.toml --out second --json").data
    assert calls.stat().st_size <= 20 and data["log10_f_today"]["median"] == pytest.approx(-3, abs=0.05)
    cli("report second --out paper")
    assert r"$\Delta N$ &" in Path("paper/table.tex").read_text()

    posterior, random = pbh.Posterior.load("second/posterior.nc"), np.random.default_rng(0)
    assert posterior.settings["spectrum"]["tabulated"]
    fall = random.uniform(1, 3, 3000)
    efolds = np.polyval(np.polyfit(posterior["fall"], posterior["efolds"], 3), fall) + random.uniform(
        -0.03, 0.03, fall.size
    )
    result = pbh.FastPeaks(family=power).predict(efolds=efolds, fall=fall, log10_k=13)
    weights = np.exp(-0.5 * ((result.log10_f_tot + 3) / 0.3) ** 2)
    assert posterior.log_evidence == pytest.approx(np.log(weights.mean() * 0.06 / 0.5), abs=0.15)
    for name, values in {"efolds": efolds, "fall": fall}.items():
        assert posterior[name].mean() == pytest.approx(
            np.average(values, weights=weights), abs=0.2 * values.std()
        )


def bump(k, h, d=0.5):
    return 2e-9 + h * np.exp(-0.5 * (np.log(k / 1e12) / d) ** 2)


def test_a_parameter_that_only_rescales_does_not_hide_the_error_of_a_grid(tmp_path):
    lines = ["file,h,d"]
    for h in np.linspace(0.015, 0.03, 5):
        for d in np.linspace(0.3, 1, 6):
            np.savetxt(tmp_path / f"{len(lines)}.txt", np.c_[K, bump(K, h, d)], header="k[1/Mpc] P_R")
            lines.append(f"{len(lines)}.txt,{h},{d}")
    (tmp_path / "grid.csv").write_text("\n".join(lines))
    with pytest.warns(pbh.PBHWarning, match="only roughly"):
        family = pbh.Tables.read(tmp_path / "grid.csv")
    miss = abs(solved(family(h=0.017, d=0.37)) - solved(pbh.Tabulated(K, bump(K, 0.017, 0.37))))
    assert miss < family.accuracy["max_error"] < 0.2


@pytest.mark.slow
def test_few_wavenumbers_give_the_right_abundance_or_a_warning():
    def tabulated(count):
        return pbh.tabulate(
            bump, {"h": [0.01, 0.03]}, k=np.geomspace(1e-4, 1e22, count), progress=lambda *_: None
        )

    assert solved(tabulated(300)(h=0.02)) == pytest.approx(solved(lambda k: bump(k, 0.02)), abs=0.01)
    with pytest.warns(pbh.PBHWarning, match="from one k to the next"):
        tabulated(60)
