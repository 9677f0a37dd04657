"""A user's solver is asked only for what it can give, can be stopped, and may fail without ending the run."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from support import stop_when

import pbhinfer as pbh

PICKY = """
import numpy as np

def power(k, height):
    if np.min(k) < 1e10 or np.max(k) > 1e16:
        raise ValueError("it does not leave the horizon")
    return height * np.exp(-2 * np.log(k / 1e13) ** 2)
"""
RUN = '[spectrum]\npython = "mine.py:power"\n{}\n[priors]\nheight = {{ uniform = [0.01, 0.03] }}\n'


@pytest.mark.cautions("untested", "NOT CONVERGED")
@pytest.mark.parametrize("more", ["tabulate = false", "k_points = 900"])
def test_a_function_is_asked_for_no_k_outside_its_range(more, tmp_path, here):
    (tmp_path / "mine.py").write_text(PICKY)
    (tmp_path / "run.toml").write_text(
        RUN.format(f"k = [1e10, 1e16]\n{more}") + '[model]\nmethod = "peaks-fast"\n'
    )
    said = []
    analysis = pbh.Analysis.read(tmp_path / "run.toml")
    posterior = analysis.sample(max_steps=10, executor=here, progress=lambda stage, *_: said.append(stage))
    spectrum = pbh.LogNormal(posterior["height"][0] * np.sqrt(np.pi / 2), 0.5, 1e13)
    assert posterior["log10_f_tot"][0] == pytest.approx(
        pbh.PeaksTheory().solve(spectrum).log10_f_tot, abs=0.03
    )
    assert any("height = 0.02, for 900 k from 1e+10 to 1e+16" in stage for stage in said) == ("900" in more)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("k = [1e10]", "Give its two ends"),
        ("k_points = 500\ntabulate = false", "leave out tabulate = false"),
        ('tune = "hight"', "Did you mean height"),
        ('outputs = ["r"]', "A function returns its own"),
    ],
)
def test_a_key_that_cannot_act_is_refused(keys, words, tmp_path):
    (tmp_path / "mine.py").write_text(PICKY)
    (tmp_path / "run.toml").write_text(RUN.format(keys))
    with pytest.raises(pbh.InputError, match=words):
        pbh.Analysis.read(tmp_path / "run.toml").sample()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "keys", "status"),
    [
        (signal.SIGTERM, "", 143),
        (signal.SIGINT, "tabulate = true", 130),
        (signal.SIGTERM, "tabulate = false", -15),
    ],
)
def test_a_signal_ends_a_first_call_inside_compiled_code(how, keys, status, tmp_path):
    started = tmp_path / "started"
    (tmp_path / "mine.py").write_text(
        f"import hashlib\ndef power(k, height):\n    open({str(started)!r}, 'w').close()\n"
        "    hashlib.pbkdf2_hmac('sha256', b'a', b'b', 2_000_000_000)\n"
    )
    (tmp_path / "run.toml").write_text(RUN.format(keys) + '[model]\nmethod = "peaks-fast"\n')
    assert (
        stop_when(started.exists, "sample", tmp_path / "run.toml", "--out", tmp_path / "out", how=how)
        == status
    )


def test_a_solver_can_end_its_own_subprocess_on_a_worker():
    def power(k, height):
        with subprocess.Popen(
            [sys.executable, "-S", "-c", "import time; print(flush=True); time.sleep(20)"],
            stdout=subprocess.PIPE,
        ) as child:
            child.stdout.readline()
            child.terminate()
        assert child.returncode == -signal.SIGTERM
        return height * np.exp(-2 * np.log(k / 1e13) ** 2)

    assert pbh.tabulate(power, {"height": [0.01, 0.03]}, k=[1e10, 1e16], progress=None).failed == []


@pytest.mark.cautions("is above 1", "past the maximum", "P reaches", "variance of the curvature", "untested")
def test_a_huge_p_has_no_likelihood_with_either_solver():
    def power(k, x):
        return 10**x * np.exp(-2 * np.log(k / 1e13) ** 2)

    for options in ({"exact": True}, {"method": "peaks-fast"}):
        analysis = pbh.Analysis.read(spectrum=power, priors={"x": {"uniform": [-3, 9]}}, **options)
        assert analysis.log_likelihood([[-2.5], [8.0], [-2.4]]).tolist() == [0, -np.inf, 0]


@pytest.mark.slow
@pytest.mark.cautions("is left out")
def test_a_huge_p_is_left_out_of_the_evidence_of_a_function_that_is_not_tabulated():
    def evidence(highest):
        posterior = pbh.sample(
            pbh.FastPeaks(),
            {"x": {"uniform": [-3, highest]}},
            spectrum=lambda k, x: 10**x * np.exp(-2 * np.log(k / 1e13) ** 2),
            target={"log10_f_tot": {"normal": [-1, 0.3]}},
            check_draws=0,
            progress=None,
        )
        return posterior.log_evidence

    assert evidence(9) == pytest.approx(evidence(3.99), abs=0.06)
