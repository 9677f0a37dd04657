"""No warning, mean or number of degrees of freedom is taken from the bulk of the PBHs alone."""

import numpy as np
import pytest
from support import ROOT, K

import pbhinfer as pbh
from pbhinfer.base.errors import recorded

pytestmark = pytest.mark.cautions("formula for the merger")

SOLVER = pbh.PeaksTheory()
MAIN = pbh.LogNormal(0.022, 0.4, 1e13)
STANDARD_MODEL = pbh.Physics(g_star="standard-model")


def said(call, words):
    with recorded() as texts:
        call()
    return [text for text in texts if words in text]


@pytest.mark.parametrize(
    ("spectrum", "warns"),
    [
        (MAIN + pbh.LogNormal(0.032, 0.4, 2e6), True),
        (pbh.LogNormal(0.2, 3, 3e8), True),  # only its heavy tail reaches the crossover
        (MAIN + pbh.LogNormal(0.005, 0.4, 2e6), False),
        (pbh.LogNormal(0.05, 0.4, 3e3), False),  # its light tail formed long after the crossover
        (MAIN, False),
    ],
)
def test_crossover_is_advised_wherever_pbhs_form_during_it(spectrum, warns):
    assert bool(said(lambda: SOLVER.solve(spectrum), "QCD")) == warns


@pytest.mark.parametrize("trace", [1e-9, 1e-4])
@pytest.mark.cautions("PBHs between")
def test_trace_of_light_pbhs_leaves_the_merger_limit_on_and_is_warned_of(trace):
    limit = pbh.MergerRateLimit([0.2, 1.0], [1e4, 300])

    def forming(f_tot, k_star):
        return pbh.LogNormal(SOLVER.amplitude_for(pbh.LogNormal(0.03, 0.4, k_star), f_tot), 0.4, k_star)

    heavy, light = forming(0.09, 4e6), forming(trace, 1e13)
    alone, other, both = (SOLVER.solve(spectrum) for spectrum in (heavy, light, heavy + light))
    assert limit.ratio(both) == pytest.approx(limit.ratio(alone), rel=0.01)
    assert pbh.merger_rate(both) == pytest.approx(pbh.merger_rate(alone) + pbh.merger_rate(other), rel=0.02)
    assert said(lambda: limit.ratio(both), "very different masses")
    assert not said(lambda: limit.ratio(alone), "merger rate")


def test_merger_ratio_that_nearby_light_pbhs_suppress_is_warned_of():
    mass = np.geomspace(1e-6, 100, 800)
    f = sum(f * np.exp(-2 * np.log(mass / at) ** 2) for f, at in ((0.05, 1), (1e-3, 1e-4)))
    masses, limit = pbh.MassFunction(mass, f), pbh.MergerRateLimit([0.2, 1.0], [1e4, 300])
    assert limit.ratio(masses) < 1e-6
    assert said(lambda: limit.ratio(masses), "very different masses")


@pytest.mark.parametrize("kind", [pbh.PeaksTheory, pbh.PressSchechterDelta])
def test_each_bump_has_the_degrees_of_freedom_of_its_own_time(kind):
    solver, heavy = kind(physics=STANDARD_MODEL), pbh.LogNormal(0.04, 0.4, 1e5)
    both = solver.solve(MAIN + heavy)
    for alone in map(solver.solve, (MAIN, heavy)):
        assert both.mass_function(alone.peak_mass) == pytest.approx(
            alone.mass_function(alone.peak_mass), rel=0.01, abs=0
        )
    usual = kind().solve(heavy)
    assert alone.peak_mass / alone.horizon_mass == pytest.approx(
        usual.peak_mass / usual.horizon_mass, rel=0.005
    )


def plateau(k):
    x = k / 1e12
    return 2e-9 + 0.0098 * x**4 / (1 + x**4) * (1 + 0.9 * np.exp(-(np.log(x / 3) ** 2)))


def table(end):
    return pbh.Tabulated(k := np.geomspace(1e6, end, 3000), plateau(k))


@pytest.mark.cautions("PBHs lighter than")
def test_table_that_ends_on_a_plateau_names_the_masses_that_depend_on_it():
    short, long = SOLVER.solve(table(1e15)), SOLVER.solve(table(1e18))
    (text,) = short.warnings
    assert text.startswith("PBHs lighter than 4e-16 M_sun depend on where") and "artefact" not in text
    mass = np.geomspace(4e-16, 1e-10, 30)
    assert short.mass_function(mass) == pytest.approx(long.mass_function(mass), rel=0.02, abs=1e-15)
    assert short.mass_function(1e-19) < 1e-3 * long.mass_function(1e-19)
    legend = pbh.plot_abundance(short).legends[0]
    assert any("depends on where" in label.get_text() for label in legend.get_texts())


def test_f_tot_of_a_plateau_is_called_an_artefact():
    assert said(lambda: SOLVER.solve(plateau), "artefacts of that end")
    assert said(lambda: SOLVER.solve(lambda k: MAIN(k) + 0.012 * (k < 1e6) * (k > 0)), "artefacts") == []
    heavy = pbh.FunctionSpectrum(lambda k: MAIN(k) + 0.02 * (k < 1e6), 1e4, 1e16)
    assert said(lambda: SOLVER.solve(heavy), "PBHs heavier than")


def test_table_whose_ends_form_nothing_gives_no_warning():
    assert not said(lambda: SOLVER.solve(pbh.Tabulated.read(ROOT / "data/mock-spectrum.txt")), "ends at")
    low = pbh.FunctionSpectrum(lambda k: MAIN(k) + 5e-4, K / 1e6, K * 1e6)
    assert not said(lambda: SOLVER.solve(low), "ends at")


def test_emulated_plateau_is_warned_of_by_scan_and_exclude(here):
    box, options = {"amplitude": [0.01, 0.03]}, {"accuracy": {"validation_points": 20}, "executor": here}
    emulator = pbh.emulate(SOLVER, table(1e15), box, progress=lambda *_: None, **options)
    assert said(lambda: pbh.scan(emulator, amplitude=0.018), "lighter than 4e-16")
    assert said(lambda: pbh.exclude(emulator, k_star=[table(1e15).k_star]), "lighter than 4e-16")


@pytest.mark.slow
@pytest.mark.cautions("PBHs between")
def test_an_allowed_verdict_says_when_light_pbhs_have_switched_off_a_merger_limit(here):
    def spectrum(amplitude, light):
        return pbh.LogNormal(amplitude, 0.3, 2e6) + pbh.LogNormal(light, 0.3, 2e9)

    solver, limit = pbh.PeaksTheory(family=spectrum), pbh.MergerRateLimit([0.1, 30], [1e3, 1e3], "search")
    alone, with_trace = (pbh.judge(solver, {"amplitude": 0.033, "light": a}, [limit]) for a in (1e-3, 0.02))
    assert with_trace.ratios["search"] < 1e-3 * alone.ratios["search"]
    assert "cannot be relied on for search" in repr(with_trace)
    with pytest.warns(pbh.PBHWarning, match="very different masses"):  # in one row of many
        pbh.scan(solver, [limit], amplitude=0.033, light=[1e-3] * 25 + [0.02], executor=here)
