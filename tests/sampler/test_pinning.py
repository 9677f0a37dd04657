"""A pinned target gives the posterior and the evidence of quadrature, or else is not pinned."""

import numpy as np
import pytest
from support import gap

import pbhinfer as pbh
from pbhinfer.sampler import coordinates, surface_finding, target_surface

TARGET = {"log10_f_tot": {"normal": [-2, 0.3]}}


def compare(tuning, low, high, here, emulator, said=None):
    g = np.linspace(low, high, 20001)
    f = emulator.predict(amplitude=tuning(g), delta=0.4, k_star=1e13).log10_f_tot
    weight = np.exp(-0.5 * ((f + 2) / 0.3) ** 2) * (f <= 0)
    posterior = pbh.sample(
        pbh.FastPeaks(),
        {"g": {"uniform": [low, high]}},
        spectrum=lambda g: pbh.LogNormal(float(tuning(g)), 0.4, 1e13),
        target=TARGET,
        walkers=8,
        check_draws=0,
        executor=here,
        progress=lambda stage, *_: None if said is None else said.add(stage),
    )
    assert posterior.converged
    assert posterior.log_evidence == pytest.approx(np.log(weight.mean()), abs=0.06)
    assert gap(posterior["g"], g, weight) < 0.08
    return posterior


def valley(g):
    return 0.012 + 0.012 * g**2


@pytest.mark.slow
def test_a_target_that_one_parameter_meets_twice_has_both_branches(here, emulator):
    assert np.mean(compare(valley, -1.0, 1.1, here, emulator)["g"] > 0) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_a_branch_that_the_first_search_overlooks_is_found_by_the_check(here, emulator, monkeypatch):
    monkeypatch.setattr(surface_finding, "_forks", lambda *_: False)
    compare(valley, -1.0, 1.1, here, emulator, said := set())
    assert any("misses a part of the posterior" in stage for stage in said)


@pytest.mark.slow
@pytest.mark.parametrize("ends", [(2.0, 2.002), (1.35e-6, 1.35001e-6)])
def test_a_fine_tuned_prior_is_pinned(ends, here, emulator):
    posterior = compare(lambda g: 0.01 + 0.02 * (g - ends[0]) / np.ptp(ends), *ends, here, emulator)
    assert posterior.diagnostics["unpinned_log_evidence"] == pytest.approx(-3.019, abs=0.1)


def test_a_wrong_jacobian_is_caught_by_the_evidence_without_pinning(emulator, monkeypatch):
    def run():
        said = set()
        options = {"target": TARGET, "check_draws": 0, "progress": lambda stage, *_: said.add(stage)}
        return pbh.sample(emulator, {"delta": {"uniform": [0.3, 0.6]}, "k_star": 1e13}, **options), said

    sound, said = run()
    assert sound.diagnostics["unpinned_log_evidence"] == pytest.approx(sound.log_evidence, abs=0.15)
    assert not any("starts again" in stage for stage in said)

    from_x = target_surface.from_x
    monkeypatch.setattr(coordinates, "from_x", lambda *given: (from_x(*given)[0], from_x(*given)[1] + 0.7))
    spoiled, said = run()
    assert any("starts again" in stage for stage in said)
    assert spoiled.log_evidence == pytest.approx(sound.log_evidence, abs=0.05)


@pytest.mark.slow
def test_a_branch_that_comes_near_the_target_without_crossing_it_is_kept(here, emulator):
    def with_a_maximum(g):
        return 0.01 + 0.0098 * np.exp(-0.5 * ((g - 0.25) / 0.1) ** 2) + 0.05 * np.maximum(g - 0.6, 0)

    assert -2.6 < emulator.predict(amplitude=0.0198, delta=0.4, k_star=1e13).log10_f_tot < -2
    assert np.mean(compare(with_a_maximum, 0, 1, here, emulator)["g"] < 0.5) > 0.3
    assert np.mean(compare(valley, -0.81, 2, here, emulator)["g"] < 0) == pytest.approx(0.164, abs=0.05)


@pytest.mark.slow
@pytest.mark.cautions("no checkpoint")
def test_a_resumed_run_can_start_again_without_pinning(here, tmp_path, monkeypatch):
    monkeypatch.setattr(surface_finding, "_forks", lambda *_: False)
    posterior = pbh.sample(
        pbh.FastPeaks(),
        {"g": {"uniform": [-1.0, 1.1]}},
        spectrum=lambda g: pbh.LogNormal(valley(g), 0.4, 1e13),
        target=TARGET,
        walkers=8,
        check_draws=0,
        out=tmp_path,
        resume=True,
        executor=here,
    )
    assert np.mean(posterior["g"] > 0) == pytest.approx(0.5, abs=0.08)
