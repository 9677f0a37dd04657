"""A run in a notebook: copies of it, and settings that it cannot use."""

import copy
import pickle
from pathlib import Path

import pytest

import pbhinfer as pbh

PRIORS = {"amplitude": {"log_uniform": [0.005, 0.05]}, "delta": 0.4, "k_star": 1e13}


def test_a_copy_keeps_what_was_read_whatever_becomes_of_the_files(cli):
    def read(f_max):
        Path("limit.txt").write_text(f"mass[Msun] f_max\n1e-14 {f_max}\n1e-12 {f_max}\n")
        return pbh.Analysis.read("run.toml", priors=PRIORS, window="k-tophat", exact=True)

    Path("run.toml").write_text('[[constraints]]\nfile = "limit.txt"\n')
    tight, loose = read(1e-9), read(1e-3)
    Path("limit.txt").unlink()
    point = [pbh.PeaksTheory("k-tophat").amplitude_for(f_tot=1e-4, delta=0.4, k_star=1e13)]
    assert tight.log_likelihood(point) < -1e6 < loose.log_likelihood(point) < 0
    for analysis in (tight, loose):
        for other in (pickle.loads(pickle.dumps(analysis)), copy.deepcopy(analysis)):
            assert other.log_likelihood(point) == pytest.approx(analysis.log_likelihood(point), rel=1e-9)


def test_terms_that_differ_only_in_a_variable_get_no_bayes_factor():
    def run(observed, seed):
        def term(points):
            return -0.5 * ((points["amplitude"] - observed) / 0.003) ** 2

        return pbh.sample(None, PRIORS, [term], seed=seed)

    with pytest.warns(pbh.PBHWarning, match="different data"):
        rows = pbh.report([run(0.01, 0), run(0.01, 1), run(0.028, 0)]).runs
    assert rows[1]["log_bayes_factor"] == pytest.approx(0, abs=0.05) and rows[2]["log_bayes_factor"] is None


@pytest.mark.cautions("is not used")
def test_exclude_says_what_it_cannot_use():
    analysis = pbh.Analysis.read(priors={"xi": {"uniform": [0.3, 0.32]}})
    with pytest.warns(pbh.PBHWarning, match="prior on xi is not used"):
        analysis.exclude(1e13)
    with pytest.raises(pbh.InputError, match="binary_gamma"):
        analysis.exclude(1e13, binary_gamma=4)
    with pytest.raises(pbh.InputError, match=r"Analysis\.read"):
        analysis.exclude(1e13, window="k-tophat")


@pytest.mark.cautions("untested")
def test_a_function_with_keywords_takes_any_name(here):
    def power(k, amplitude, k_star, **more):
        return pbh.LogNormal(amplitude, more["w"], k_star)(k)

    solver, point = pbh.PeaksTheory(family=power), {"amplitude": 0.02, "k_star": 1e13, "w": 0.4}
    expected = pbh.PeaksTheory().solve(pbh.LogNormal(0.02, 0.4, 1e13)).log10_f_tot
    assert pbh.judge(solver, point).abundance.log10_f_tot == pytest.approx(expected, abs=0.003)
    assert pbh.scan(solver, executor=here, **point).log10_f_tot == pytest.approx(expected, abs=0.003)
