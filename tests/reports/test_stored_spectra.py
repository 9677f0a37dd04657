"""What a report computes from a file is what it would compute from the run itself."""

from pathlib import Path

import numpy as np
import pytest

import pbhinfer as pbh
from pbhinfer.sampler import stored_spectra
from pbhinfer.sampler.stored_spectra import stored
from pbhinfer.spectra.families.choice import as_family

pytestmark = pytest.mark.cautions("untested")

SOURCE = """import numpy as np
WIDTH = %s
def power(k, h):
    return h * np.exp(-np.log(k / 1e13) ** 2 / 2 / WIDTH**2)
def data(points):
    return -0.5 * ((points["h"] - 0.02) / 0.002) ** 2
"""


def oscillating(k, h):
    x = np.log(k / 1e13)
    return 2e-9 + h * np.exp(-(x**2) / 4.5) * (1 + np.cos(25 * x))


def edges(k, h):
    return 2e-9 + h * (np.abs(np.log(k / 1e13)) < 0.34)


def spike(k, h):
    return 2e-9 + pbh.LogNormal(h, 0.02, 1e13)(k)


def near(points):
    return -0.5 * ((points["h"] - 0.0174) / 0.0003) ** 2


def quietly(here):
    return {"executor": here, "progress": lambda *_: None}


@pytest.mark.parametrize("function", [oscillating, edges, spike])
@pytest.mark.cautions("is above 1")
def test_a_stored_spectrum_forms_the_same_pbhs(function):
    found = stored(as_family(function).curve({"h": 0.0174}))
    kept, right = (
        pbh.PeaksTheory().solve(one) for one in (pbh.Tabulated(*found[:2]), lambda k: function(k, 0.0174))
    )
    assert found.error < 5e-4 and kept.log10_f_tot == pytest.approx(right.log10_f_tot, abs=0.005)


@pytest.mark.cautions("keeps the spectra", "does not hold")
@pytest.mark.slow
def test_an_oscillating_spectrum_is_judged_from_a_file_as_from_memory(tmp_path, here, monkeypatch):
    def run():
        posterior = pbh.sample(
            None, {"h": {"uniform": [0.01, 0.03]}}, [near], spectrum=oscillating, walkers=8
        )
        posterior.save(tmp_path / "run.nc", overwrite=True)
        return posterior, pbh.report(tmp_path / "run.nc", against=pbh.Analysis.read(), **quietly(here))

    posterior, found = run()
    edge = pbh.FunctionSpectrum(lambda k: oscillating(k, 0.0174))
    edge = 0.0174 * pbh.PeaksTheory().amplitude_for(edge) / edge.amplitude
    assert found.runs[0]["allowed_share"] == pytest.approx(np.mean(posterior["h"] < edge), abs=0.09)

    monkeypatch.setattr(stored_spectra, "MOST_NODES", 200)
    found = run()[1]
    assert found.runs[0]["allowed_share"] is None
    assert "rough stored spectra" in [caution.brief for caution in found.warnings]


@pytest.mark.cautions("has changed")
def test_an_edited_function_is_not_taken_for_the_runs_own(tmp_path, here, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.py").write_text(SOURCE % 0.4)
    Path("judge.toml").write_text(named := '[spectrum]\npython = "m.py:power"\n')
    text = "[model]\npbh = false\n[priors]\nh = { uniform = [0.01, 0.03] }\n"
    text += '[[constraints]]\npython = "m.py:data"'
    Path("run.toml").write_text(named + text + "\n[sampler]\nwalkers = 8")
    pbh.Analysis.read("run.toml").sample(**quietly(here)).save("run.nc")
    before = pbh.report("run.nc", against="judge.toml", **quietly(here))
    Path("m.py").write_text(SOURCE % 0.8)
    after = pbh.report("run.nc", against="judge.toml", **quietly(here))
    assert after.runs[0]["allowed_share"] == pytest.approx(before.runs[0]["allowed_share"], abs=0.06)
    assert [any("has changed" in text for text in found.warnings) for found in (before, after)] == [
        False,
        True,
    ]


def test_a_function_that_was_edited_in_memory_is_noticed_too():
    def power(k, h):
        return h * np.exp(-(np.log(k / 1e13) ** 2)) + second * np.exp(-(np.log(k / 1e11) ** 2) * 50)

    second = 0.0
    posterior = pbh.sample(None, {"h": {"uniform": [0.01, 0.03]}}, [near], spectrum=power, walkers=8)
    before, second = pbh.report(posterior, detectors="lisa").runs[0]["snr"]["lisa"], 0.01
    with pytest.warns(pbh.PBHWarning, match="has changed since the run"):
        assert pbh.report(posterior, detectors="lisa").runs[0]["snr"]["lisa"] == pytest.approx(
            before, rel=0.005
        )


@pytest.mark.parametrize(
    ("model", "physics", "words"),
    [
        (
            None,
            pbh.Physics(f_nl=2),
            "names no f_nl, so run 1 is judged with f_nl = 0, and not with its own f_nl = 2",
        ),
        ("gaussian-qcd", None, "names no qcd, so run 1 is judged with no qcd"),
    ],
)
@pytest.mark.cautions("states a source", "no figure for")
@pytest.mark.slow
def test_a_judge_that_drops_the_runs_physics_says_so(model, physics, words, here, tmp_path):
    limit, model = pbh.GravitationalWaveLimit([1e-2], [1e-8]), model and pbh.Emulator.load(model)
    posterior = pbh.sample(
        model, {"delta": 0.4, "k_star": 1e13}, [limit], physics=physics, check_draws=0, walkers=8
    )
    with pytest.warns(pbh.PBHWarning, match=words):
        pbh.report(posterior, tmp_path, against=pbh.Analysis.read(), **quietly(here))
    assert "names no" in (tmp_path / "table.tex").read_text()
    same = pbh.Analysis.read(physics={"qcd": True} if model else {"f_nl": 2})
    assert not any(
        "names no" in text for text in pbh.report(posterior, against=same, **quietly(here)).warnings
    )


def test_a_fine_tuned_range_keeps_its_digits(tmp_path):
    low, high = 2.18812, 2.18818

    def term(points):
        return -0.5 * ((points["lam"] - 2.18815) / 2e-7) ** 2

    priors = {"lam": {"uniform": [low, high]}, "mass": 1.3500042e-6}
    posterior = pbh.sample(
        None, priors, [term], spectrum=lambda lam, mass: pbh.LogNormal(0.02, 0.4, 1e13), walkers=8
    )
    pbh.report(posterior, tmp_path)
    table = (tmp_path / "table.tex").read_text()
    assert r"\mathrm{U}(2.18812, 2.18818)" in table and r"1.3500042 \times 10^{-6}" in table
    assert "2.1881498" in repr(posterior) and "mass = 1.3500042e-06" in repr(posterior)
