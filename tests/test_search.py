"""A sample of the standing search for wrong numbers: a small one, and a larger one among the slow tests."""

import subprocess
import sys

import pytest
from support import ROOT

import pbhinfer as pbh
from search import abundances, signals, stated_errors
from search.comparisons import WEIGHTS
from search.trial import run

SMALL = [(one, 0) for one, weight in WEIGHTS.items() if weight > 1]
LARGER = [(one, seed) for one, weight in WEIGHTS.items() for seed in range(1, 1 + 2 * weight)]
LARGER += [(stated_errors.tables_with_gaps_against_their_function, 737694107)]  # a false bump in a gap
LARGER += [(stated_errors.tables_with_gaps_against_their_function, 993080961)]  # a gap of 3 usual ones
LARGER += [(abundances.a_scan_of_a_function_against_each_verdict, 993080967)]  # only missed peaks matter
LARGER += [(stated_errors.a_tuned_function_against_itself, 858272237)]  # an overshoot far below the ridge


def cases(pairs, *marks):
    return [pytest.param(*pair, id=f"{pair[0].__name__}-{pair[1]}", marks=marks) for pair in pairs]


@pytest.mark.parametrize(("comparison", "seed"), [*cases(SMALL), *cases(LARGER, pytest.mark.slow)])
def test_no_number_is_wrong(comparison, seed):
    trial = run(comparison, seed)
    assert (trial.findings, trial.refusal) == ([], ""), trial.inputs


def test_a_wrong_number_is_found(monkeypatch):
    sound = pbh.GravitationalWaveLimit.ratios
    monkeypatch.setattr(pbh.GravitationalWaveLimit, "ratios", lambda *given: 2 * sound(*given))
    assert "and should be" in run(signals.waves_in_a_likelihood_against_the_integral, 0).findings[0]


@pytest.mark.slow
def test_one_command_runs_it():
    command = [
        sys.executable,
        "-m",
        "search",
        "--seed",
        "0",
        "--only",
        "the_limits_of_a_run_against_each_ratio",
    ]
    assert subprocess.check_output(command, cwd=ROOT, text=True).split()[-5:-1] == ["1", "1", "0", "0"]
