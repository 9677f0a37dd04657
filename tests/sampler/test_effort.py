"""A run solves each point once, and makes no choice by the clock once it has begun."""

import numpy as np
import pytest

import pbhinfer as pbh
from pbhinfer.sampler import running
from pbhinfer.tabulation import tabulating

TARGET = {"log10_f_tot": {"normal": [-2, 0.3]}}


class Counted:
    """An emulator that keeps the amplitudes that it is asked for."""

    def __init__(self, emulator):
        self.predict_, self.ranges, self.asked = emulator.predict, emulator.ranges, []

    def predict(self, **parameters):
        self.asked.append(np.ravel(parameters["amplitude"]))
        return self.predict_(**parameters)


def test_a_chain_that_is_checked_often_solves_each_proposal_once(emulator, monkeypatch):
    monkeypatch.setattr(running, "CHECK_GROWTH", 1.05)
    monkeypatch.setattr(running, "has_converged", lambda _: False)
    model, starts = Counted(emulator), []

    def progress(stage, *_):
        if stage == "Sampling":
            starts.append(len(model.asked))

    priors = {"delta": {"uniform": [0.3, 0.6]}, "k_star": 1e13}
    options = {"walkers": 10, "max_steps": 700, "check_draws": 0, "progress": progress}
    with pytest.warns(pbh.PBHWarning, match="NOT CONVERGED|tension"):
        monkeypatch.setattr("pbhinfer.sampler.finishing.has_converged", lambda _: False)
        pbh.sample(model, priors, target=TARGET, **options)
    asked = np.concatenate(model.asked[starts[0] : starts[-1]])
    assert np.unique(asked).size == asked.size
    assert 10 * 700 - 1024 < asked.size < 10 * 700 + 1024  # a Newton step would take two more for each


def test_a_surface_that_no_polynomial_follows_keeps_its_newton_step(emulator, monkeypatch):
    surfaces, find = [], running.find_surface
    monkeypatch.setattr(running, "find_surface", lambda *given: surfaces.append(find(*given)) or surfaces[-1])
    priors = {"delta": {"uniform": [0.3, 0.6]}, "k_star": 1e13}

    class Rippled(Counted):
        def predict(self, amplitude, delta, k_star):
            ripple = 1 + 0.1 * np.sin(150 * delta)
            return self.predict_(amplitude=np.minimum(amplitude * ripple, 1), delta=delta, k_star=k_star)

    smooth, rippled = (
        pbh.sample(kind(emulator), priors, target=TARGET, check_draws=0) for kind in (Counted, Rippled)
    )
    assert [surface.matrix is None for surface in surfaces] == [False, True]
    # The amplitude's prior is log-uniform, so a factor on it changes neither of these.
    assert rippled.log_evidence == pytest.approx(smooth.log_evidence, abs=0.04)
    assert rippled["delta"].mean() == pytest.approx(smooth["delta"].mean(), abs=0.01)


@pytest.mark.cautions("NOT CONVERGED")
def test_a_resumed_run_does_not_time_its_function_again(tmp_path, here, monkeypatch):
    def power(k, height):
        return height * np.exp(-2 * np.log(k / 1e13) ** 2)

    def run(**options):
        analysis = pbh.Analysis.read(
            spectrum=power, priors={"height": {"uniform": [0.01, 0.02]}}, method="peaks-fast"
        )
        return analysis.sample(tmp_path, executor=here, progress=None, **options)

    monkeypatch.setattr(tabulating, "SLOW", np.inf)
    assert run(max_steps=10).settings["spectrum"]["type"] == "python"
    monkeypatch.setattr(tabulating, "SLOW", 0.0)  # as if the machine had become slow
    resumed = run(max_steps=20, resume=True)
    assert (resumed.settings["spectrum"]["type"], resumed.diagnostics["draws"]) == ("python", 18)
