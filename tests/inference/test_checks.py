"""Each shortcut is spoiled in turn, and the check against the reference routes must catch it."""

import numpy as np
import pytest
from support import K, bump, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.emulator.surrogate import Surrogate
from pbhinfer.observations import distortion
from pbhinfer.observations.detectors import mock_data
from pbhinfer.observations.limits import ratio
from pbhinfer.observations.waves import (
    cross_correlation,
    few_points,
    lattice,
    log_normal,
    one_shape,
    shipped_tables,
)
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.tabulation import interpolant

HZ = K * HZ_PER_WAVENUMBER
WAVES = pbh.GravitationalWaveLimit([0.8 * HZ, 0.85 * HZ], [1e-9, 1e-9], "my waves")
MU = pbh.MuDistortionLimit(name="my mu", mu_max=1e-3)
NEAR = pbh.Constraint([1e-14, 1e-12], [1e-3, 1e-3], "my lensing")
F_NL = pbh.Physics(f_nl=3)
QUICK = {"walkers": 8, "check_draws": 8, "progress": lambda *_: None}


def spoil(monkeypatch, owner, name, change):
    sound = getattr(owner, name)

    def spoiled(*arguments, **options):
        found = sound(*arguments, **options)
        return None if found is None else change(found)

    monkeypatch.setattr(owner, name, spoiled)


def times(factor):
    return lambda found: factor * found


def failed(result):
    return [caution for caution in result.warnings if caution.brief.endswith("fails its check")]


def scan(family, limit, physics=None, **values):
    def run(here):
        model = pbh.FastPeaks(family=family, physics=physics or pbh.Physics())
        given = {"amplitude": [0.01, 0.02], "k_star": K} | values
        return pbh.scan(model, [limit], executor=here, **given)

    return run


def correlation(here):
    f = HZ * np.linspace(0.5, 1.5, 200)
    data = pbh.CrossCorrelation(f, 0 * f, np.full(f.size, 1e-8), "my correlation")
    return pbh.exclude(None, [data], k_star=K, delta=0.4)


def emulated_curve(here):
    return pbh.exclude(pbh.Emulator.load(), [NEAR], k_star=[K], delta=0.4)


def rescaled_function(here):
    return pbh.exclude(pbh.PeaksTheory(family=bump), k_star=[K], executor=here)


def tabulated(here):
    family = pbh.tabulate(
        bump, {"amplitude": [0.01, 0.03], "k_star": K}, executor=here, progress=lambda *_: None
    )
    return pbh.scan(pbh.FastPeaks(family=family), amplitude=[0.018, 0.02], executor=here)


def raised(found):
    return found._replace(ln_f_tot=found.ln_f_tot + 0.5)


# By name: the job, what is spoiled and how, and the words that must name the fault.
SHORTCUTS = {
    "log-normal waves": (
        scan("log-normal", WAVES, delta=0.4),
        log_normal,
        "from_table",
        times(1.3),
        "my waves",
    ),
    "waves of one shape": (scan("flat", WAVES, width=1.0), one_shape, "gaussian", times(1.3), "my waves"),
    "lattice": (scan("flat", WAVES, width=[1.0, 2.0]), lattice, "summed", times(1.3), "my waves"),
    "shipped tables": (
        scan("log-normal", WAVES, F_NL, delta=0.4),
        shipped_tables,
        "higher",
        times(2),
        "my waves",
    ),
    "tabled variance": (
        scan("log-normal", WAVES, pbh.Physics(g_nl=3), delta=0.4),
        *(shipped_tables, "variance", times(2), "my waves"),
    ),
    "higher orders of one shape": (scan(bump, WAVES, F_NL), one_shape, "higher", times(2), "my waves"),
    "few points": (scan(bump, WAVES, F_NL, width=[0.4, 0.5]), few_points, "higher", times(2), "my waves"),
    "log-normal mu": (
        scan("log-normal", MU, delta=0.4, k_star=1e3),
        distortion,
        "_log_normal_mu",
        times(1.3),
        "my mu",
    ),
    "sampled mu": (
        scan("flat", MU, width=1.0, k_star=1e3),
        *(
            distortion,
            "sampled",
            lambda blocks: (b._replace(power=1.3 * np.array(b.power)) for b in blocks),
            "my mu",
        ),
    ),
    "fast solver": (scan("log-normal", NEAR, delta=0.4), pbh.FastPeaks, "_on_lattice", raised, "log10 f_tot"),
    "emulator": (emulated_curve, Surrogate, "ln_f", lambda ln_f: ln_f + 0.5, "log10 f_tot"),
    "grid of the limits": (emulated_curve, ratio, "_cell_means", times(3), "my lensing"),
    "shared shape": (
        rescaled_function,
        *(
            FromFunction,
            "_shared_spectrum",
            lambda one: one.with_amplitude(1.05 * one.amplitude),
            "log10 f_tot",
        ),
    ),
    "tables": (tabulated, interpolant, "restored", lambda pair: (pair[0], pair[1] + 0.05), "Interpolating"),
}


@pytest.mark.parametrize("name", SHORTCUTS)
@pytest.mark.cautions("untested", "Non-Gaussianity is applied", "With this map")
def test_a_spoiled_shortcut_is_caught_and_a_sound_one_is_not(name, monkeypatch, here):
    job, *fault, words = SHORTCUTS[name]
    assert failed(job(here)) == []
    spoil(monkeypatch, *fault)
    with pytest.warns(pbh.PBHWarning, match="matters here"):
        (caution,) = failed(job(here))
    assert words in caution.fact


@pytest.mark.cautions("shortcut's error")
def test_spoiled_steps_of_a_cross_correlation_are_caught(monkeypatch, here):
    assert failed(correlation(here)) == []
    monkeypatch.setattr(cross_correlation, "STEPS", (1.5, 0.002))
    monkeypatch.setattr(cross_correlation, "ROUGH", np.inf)
    (caution,) = failed(correlation(here))
    assert "my correlation" in caution.fact


@pytest.mark.cautions("shortcut's error", "has no effect")
def test_a_run_without_pbhs_is_checked_and_names_the_term_that_is_off(monkeypatch, tmp_path):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "data"), name="my pulsars")

    def run():
        return pbh.sample(None, {"delta": 1.0, "k_star": 1e8}, [pulsars, WAVES], **QUICK)

    sound = run()
    assert sound.exact_check["ln_l_error"] < 0.05 and failed(sound) == []
    assert "in ln L" in repr(sound)
    spoil(monkeypatch, log_normal, "from_table", times(2))
    spoiled = run()
    assert spoiled.exact_check["ln_l_error"] > 1 and next(iter(spoiled.exact_check["terms"])) == "my pulsars"
    assert "most of all in my pulsars" in failed(spoiled)[0].fact


@pytest.mark.cautions("shortcut's error")
def test_a_fault_at_one_end_of_a_posterior_is_caught(monkeypatch):
    sound = log_normal.from_table

    def wrong_at_the_end(points, k):
        return sound(points, k) * np.where(points["delta"] > 1.997, 1e-6, 1)[:, None]

    def level(points):
        return -0.5 * ((points["amplitude"] / 0.05 - 1) / 0.01) ** 2

    monkeypatch.setattr(log_normal, "from_table", wrong_at_the_end)
    limit = pbh.GravitationalWaveLimit([HZ], [2.5e-9], "my waves")
    priors = {"amplitude": {"uniform": [0.04, 0.06]}, "delta": {"uniform": [1.0, 2.0]}, "k_star": K}
    posterior = pbh.sample(None, priors, [level, limit], walkers=8)
    assert np.mean(posterior["delta"] > 1.997) < 0.01
    assert "my waves" in failed(posterior)[0].fact


@pytest.mark.cautions("shortcut's error")
def test_mock_data_on_too_few_frequencies_are_caught(monkeypatch):
    mock = pbh.Detector("lisa", foregrounds=False).observing(pbh.LogNormal(0.02, 0.2, 2e12))

    def run():
        return pbh.sample(None, {"amplitude": 0.02, "delta": 0.2}, [mock], **QUICK)

    assert failed(run()) == []
    spoil(monkeypatch, mock_data, "_stride", lambda found: (192, found[1]))
    assert "LISA" in failed(run())[0].fact


@pytest.mark.cautions("untested", "shortcut's error", "states a source", "no figure for")
def test_a_report_checks_its_shares_and_its_snr(monkeypatch, tmp_path, here):
    priors = {"amplitude": {"uniform": [0.01, 0.03]}, "delta": 0.4, "k_star": K}
    posterior = pbh.sample(None, priors, **QUICK)
    options = {"against": pbh.Analysis.read(constraints=[WAVES]), "detectors": "lisa", "executor": here}
    assert failed(pbh.report(posterior, **options)) == []
    spoil(monkeypatch, log_normal, "from_table", times(2))
    found = pbh.report(posterior, tmp_path, **options)
    assert ["SNR in LISA" in one or "my waves" in one for one in failed(found)] == [True, True]
    assert (tmp_path / "table.tex").read_text().count("matters here") == 2


@pytest.mark.cautions("could not be checked")
def test_a_refusal_by_the_reference_route_does_not_lose_the_result(monkeypatch):
    def refuse(*_):
        raise pbh.InputError("Not this one.")

    monkeypatch.setattr("pbhinfer.observations.waves.reference.gaussian", refuse)
    curve = pbh.exclude(None, [WAVES], k_star=K, delta=0.4)
    assert curve.amplitude[0] > 0 and curve.exact_check is None
    assert any("could not be checked" in caution and "Not this one" in caution for caution in curve.warnings)
