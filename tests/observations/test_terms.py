"""A user's term keeps its name, cautions and references on every route, and ours are added by one recipe."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh

SOURCE = """
import numpy as np
import pbhinfer as pbh


class Ceiling(pbh.UpperLimit):
    needs_pbhs = True
    references = ["arXiv:1234.56789"]

    def __init__(self):
        super().__init__(name="my ceiling")

    def ratios(self, points):
        return points.abundance.f_tot / 1e-3

    def cautions(self, points):
        return ["My ceiling is made up."]


class Events(pbh.Term):
    name = "my events"
    references = ["arXiv:9876.54321"]
    priors = {"offset": {"normal": [0, 0.1]}}

    def __call__(self, points):
        return -0.5 * ((np.log10(points["k_star"]) - 12 - points["offset"]) / 0.2) ** 2

    def cautions(self, points):
        return ["My events are made up."]


def events(points):
    return Events()(points)


events.name, events.references, events.priors = Events.name, Events.references, Events.priors
events.cautions = Events().cautions
"""
PRIORS = {"delta": 0.4, "k_star": {"log_uniform": [1e10, 1e14]}}
RUN = "[priors]\ndelta = 0.4\nk_star = { log_uniform = [1e10, 1e14] }\n[sampler]\ncheck_draws = 8\n"

pytestmark = pytest.mark.cautions("made up")


@pytest.fixture
def mine():
    exec(SOURCE, names := {"__name__": "mine"})
    return names


@pytest.mark.parametrize("route", ["Python", "a class in a run file", "a function in a run file"])
def test_a_users_term_reaches_the_report(route, mine, emulator, tmp_path, monkeypatch):
    monkeypatch.setattr("pbhinfer.analyses.report.write_figures", lambda *_: [])
    if route == "Python":
        posterior = pbh.sample(emulator, PRIORS, [mine["Ceiling"](), mine["Events"]()], check_draws=8)
    else:
        (tmp_path / "mine.py").write_text(SOURCE)
        names = ("Ceiling", "Events" if "class" in route else "events")
        terms = "".join(f'[[constraints]]\npython = "mine.py:{name}"\n' for name in names)
        (tmp_path / "run.toml").write_text(RUN + terms)
        posterior = pbh.Analysis.read(tmp_path / "run.toml").sample()
    assert {"My ceiling is made up.", "My events are made up."} <= set(posterior.warnings)
    assert list(posterior.binding) == ["my ceiling"]
    assert np.log10(posterior["k_star"]).std() == pytest.approx(np.hypot(0.2, 0.1), rel=0.06)
    posterior.save(tmp_path / "posterior.nc")
    pbh.report(tmp_path / "posterior.nc", tmp_path / "paper")
    table, references = ((tmp_path / "paper" / name).read_text() for name in ("table.tex", "references.bib"))
    assert all(words in table for words in ("my ceiling", "my events", "My events are made up."))
    assert all(paper in references for paper in ("1234.56789", "9876.54321"))


def test_a_users_limit_keeps_its_name_and_cautions_in_verdicts_scans_and_curves(mine, emulator):
    limits, point = [mine["Ceiling"]()], {"amplitude": 0.022, "delta": 0.4, "k_star": 1e12}
    verdict = pbh.judge(emulator, point, limits)
    scan = pbh.scan(emulator, limits, **point)
    curve = pbh.exclude(emulator, limits, k_star=1e12, delta=0.4)
    assert verdict.binding == scan.binding == curve.binding[0] == "my ceiling"
    assert curve.log10_f_tot == pytest.approx(-3, abs=1e-3)
    for result in (verdict, scan, curve):
        assert any("My ceiling is made up." in text for text in result.warnings)
    with pytest.raises(pbh.InputError, match="my events is not an upper limit"):
        pbh.scan(emulator, [mine["Events"]()], **point)


@pytest.mark.slow
def test_one_file_and_one_row_take_a_new_term_to_a_report(tmp_path):
    page = (ROOT / "docs/contributing.md").read_text()
    blocks = re.findall(r"""^```(\w+)(?: title="(.*?)")?\n(.*?)^```""", page, re.S | re.M)
    (_, path, source), (_, _, row), (_, _, run) = blocks
    shutil.copytree(ROOT / "pbhinfer", tmp_path / "pbhinfer")
    (tmp_path / path).write_text(source)
    table = tmp_path / "pbhinfer/analyses/term_sections.py"
    imported = "from pbhinfer.observations.shot_noise import ShotNoiseLimit\n"
    table.write_text(table.read_text().replace("SECTIONS = {\n", imported + "SECTIONS = {\n" + row))
    (tmp_path / "run.toml").write_text(run)

    def command(text):
        arguments = [sys.executable, "-m", "pbhinfer", *text.split(), "--json"]
        return json.loads(subprocess.check_output(arguments, cwd=tmp_path))

    assert "shot noise" in command("sample run.toml --out run")["binding"]
    (curve,) = command("exclude run.toml --points 2 --k-min 2e4 --k-max 1e5")["curves"]
    assert 10 ** np.array(curve["log10_f_tot"]) * curve["peak_mass"] == pytest.approx(30, rel=1e-3)
    command("report run --out paper")
    assert "shot noise" in (tmp_path / "paper/table.tex").read_text()
    assert "1903.10509" in (tmp_path / "paper/references.bib").read_text()


def test_a_limit_takes_its_settings_from_its_class_unless_they_are_given():
    class Wall(pbh.UpperLimit):
        name, confidence, likelihood, group = "wall", 0.68, "hard", "walls"

        def ratios(self, points):
            return points["amplitude"] / 0.01

    assert (Wall().name, Wall().confidence, Wall().likelihood, Wall().group) == (
        "wall",
        0.68,
        "hard",
        "walls",
    )
    assert Wall(confidence=0.95, name="other").settings()["confidence"] == 0.95


def test_a_callables_own_attributes_need_not_be_those_of_a_term_and_two_alike_are_other_data(emulator):
    class Event:
        sources, curves = 47, (np.zeros(3),)

        def __call__(self, points):
            return -0.5 * (np.log10(points["k_star"]) - 12) ** 2

    one, two = (pbh.sample(emulator, PRIORS, [Event()] * count, check_draws=0) for count in (1, 2))
    with pytest.warns(pbh.PBHWarning, match="different data"):
        assert pbh.report([one, two]).runs[1]["log_bayes_factor"] is None


def test_mu_of_a_spectrum_that_is_cut_off_where_the_response_begins(emulator):
    def power(k, amplitude):
        return amplitude * np.exp(-2 * np.log(k) ** 2) * (k < 1.01)

    limit = pbh.MuDistortionLimit()
    points, _ = pbh.Points.broadcast({"amplitude": [1e-3]}, power, None)
    assert limit.ratios(points) * limit.mu_max == pytest.approx(
        pbh.mu_distortion(lambda k: power(k, 1e-3)), rel=0.01
    )
