"""One fingerprint notices every kind of edit, and nothing else."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pbhinfer as pbh
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.user_code import load_function

SOURCE = """
import functools, logging, pathlib, tempfile
import numpy as np
import helper

EDGE = 4.0
TABLE = np.array([1.0, 2.0])
OPTIONS = {"slope": 3.0, "last": 0}
SCRATCH = pathlib.Path(tempfile.gettempdir()) / str(np.random.random())
UNUSED = 1
LOG = logging.getLogger("mine")
CALLS = []

class Model:
    scale = 1.0
    def __init__(self):
        self.mass = 5.0
    def height(self):
        return self.scale * self.mass

MODEL = Model()

@functools.cache
def inner(x):
    return x + 7.0

def f(x, default=0.5):
    CALLS.append(x)
    OPTIONS["last"] = len(CALLS)
    assert SCRATCH and __file__
    LOG.debug(logging.getLogger(str(len(CALLS))))
    if x > 100:
        x += EDGE + TABLE[1] + OPTIONS["slope"] + MODEL.height()
        x += inner(x) + helper.g() + np.loadtxt("data.txt")
    return x
"""
FILES = {"mine.py": SOURCE, "helper.py": "DEPTH = 9.0\ndef g():\n    return DEPTH\n", "data.txt": "11.0"}


def changes(tmp_path, file, old, new):
    found = []
    for edit in (old, new):
        for name, text in FILES.items():
            assert name != file or old in text
            (tmp_path / name).write_text(text.replace(old, edit) if name == file else text)
        function = load_function("mine.py:f", tmp_path).function
        for _ in found:
            function(2.0)
        found.append(Fingerprint.of(function, lambda f=function: [f(1.0)]))
    return found[1].changes(found[0])


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("mine.py", "EDGE = 4.0", "EDGE = 3.5", "EDGE"),
        ("mine.py", "[1.0, 2.0]", "[1.0, 2.5]", "TABLE"),
        ("mine.py", '"slope": 3.0', '"slope": 3.1', "OPTIONS['slope']"),
        ("mine.py", '"last": 0', '"last": 0, "more": 1', "the keys of OPTIONS"),
        ("mine.py", "scale = 1.0", "scale = 1.1", "Model.scale"),
        ("mine.py", "self.mass = 5.0", "self.mass = 5.5", "MODEL.mass"),
        ("mine.py", "x + 7.0", "x + 7.5", "its code"),
        ("mine.py", "default=0.5", "default=0.6", "the defaults of f"),
        ("helper.py", "9.0", "9.5", "DEPTH"),
        ("data.txt", "11.0", "11.5", "the file data.txt"),
    ],
)
def test_an_edit_that_no_probe_feels_is_noticed_and_named(tmp_path, file, old, new, named):
    assert named in changes(tmp_path, file, old, new)


@pytest.mark.parametrize(
    ("old", "new"), [("UNUSED = 1", "UNUSED = 2"), ("CALLS = []", "CALLS = []  # a remark")]
)
def test_remarks_counters_and_scratch_folders_are_no_edits(tmp_path, old, new):
    assert changes(tmp_path, "mine.py", old, new) == []


@dataclass
class Callable:
    spline: CubicSpline

    def __call__(self, x):
        return self.spline(x)


def test_closures_partials_and_objects_are_followed():
    def made(value):
        spline = CubicSpline([0, 1, 2], [0, 1, value])
        return [
            lambda x: value * x,
            functools.partial(np.add, value),
            Callable(spline),
            Callable(spline).__call__,
        ]

    for one, same, other in zip(
        *(map(Fingerprint.of, made(value)) for value in (2.0, 2.0, 3.0)), strict=True
    ):
        assert one.changes(same) == [] and one.changes(other) != []


def test_tabulate_calls_again_after_a_constant_that_acts_on_a_corner_has_changed(here):
    def power(k, fall):
        x = k / 1e13
        return 0.02 * (4 + fall) / (fall * x**-4 + 4 * x**fall) * (1 + max(fall - edge, 0) ** 2)

    said, k = [], np.geomspace(1e9, 1e16, 400)
    for edge in (4.0, 3.5):  # noqa: B007
        family = pbh.tabulate(
            power, {"fall": [1, 4]}, k=k, max_calls=30, executor=here, progress=lambda s, *_: said.append(s)
        )
    assert family(fall=3.95)(1e13) == pytest.approx(power(1e13, 3.95), rel=0.005)
    assert any("has changed (edge)" in stage for stage in said)


def test_a_bayes_factor_needs_the_same_data_in_a_users_term(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def term(points):
        return -0.5 * ((points["amplitude"] - mean()) / 0.002) ** 2

    def mean():
        return float(Path("mean.txt").read_text())

    runs = []
    for value in ("0.02", "0.02", "0.021"):
        Path("mean.txt").write_text(value)
        runs.append(pbh.sample(None, {"delta": 0.4, "k_star": 1e13}, [term], walkers=8))
    with pytest.warns(pbh.PBHWarning, match="the file mean.txt"):
        rows = pbh.report(runs).runs
    assert [row["log_bayes_factor"] for row in rows] == [0, pytest.approx(0, abs=1e-9), None]


def test_a_file_in_a_named_folder_is_followed(tmp_path):
    def made(value):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "mean.txt").write_text(str(value))
        return Fingerprint.of(lambda: np.loadtxt(f"{folder}/mean.txt"))

    assert made(1).changes(made(2)) == ["the file mean.txt"]


def test_two_terms_of_one_name_each_have_a_fingerprint():
    def survey(mean):
        return lambda points: -0.5 * ((points["amplitude"] - mean) / 0.002) ** 2

    fixed = {"delta": 0.4, "k_star": 1e13}
    runs = [pbh.sample(None, fixed, [survey(mean), survey(0.02)], walkers=8) for mean in (0.02, 0.025)]
    with pytest.warns(pbh.PBHWarning, match="different data"):
        assert pbh.report(runs).runs[1]["log_bayes_factor"] is None
