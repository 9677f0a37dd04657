"""A limit sees f(M) in its own range, however much larger the rest of the mass function is."""

import pickle

import numpy as np
import pytest
from support import ROOT, K, bump, direct_ratio, reference, row_id

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("PBHs between", "come to dominate", "of f_tot lies below")

GRAMS = 1 / pbh.SOLAR_MASS_G
EVAPORATION = pbh.Constraint([3e14 * GRAMS, 3e16 * GRAMS], [1e-9, 1e-3], "evaporation")
STELLAR = pbh.Constraint([1, 100], [1e-2, 1e-2], "stellar")
SOLVER = pbh.PeaksTheory()
QUICK = {"accuracy": {"validation_points": 20}, "progress": lambda *_: None}


@pytest.mark.parametrize("emulated", [False, True], ids=["solver", "emulator"])
@pytest.mark.parametrize("row", reference("far_tail"), ids=row_id)
@pytest.mark.cautions("untested")
def test_heavy_tail_of_evaporated_pbhs_matches_brute_force(row, emulated, here):
    family, *numbers = row["shape"].split()
    names = {"lognormal": ["delta"], "broken-power-law": ["rise", "fall"]}[family]
    shape = dict(zip(names, map(float, numbers), strict=True))
    model = pbh.Emulator.load("gaussian" if family == "lognormal" else family)
    model = model if emulated else model.solver
    result = model.predict(amplitude=row["amplitude"], k_star=row["k_star"], **shape)
    assert np.log10(EVAPORATION.ratio(result)) == pytest.approx(row["log10_ratio"], abs=0.05)
    curve = pbh.exclude(model, [EVAPORATION], k_star=[row["k_star"]], executor=here, **shape)
    assert curve.amplitude[0] == pytest.approx(row["largest_amplitude"], rel=0.005)


@pytest.mark.parametrize("name", ["gaussian", "real-tophat", "k-tophat", "broken-power-law"])
def test_shipped_emulator_needs_no_solver_at_any_mass(name, monkeypatch):
    emulator, random = pbh.Emulator.load(name), np.random.default_rng(0)
    points = {n: random.uniform(*ends, 300) for n, ends in emulator.ranges.items()}
    points |= {"amplitude": 10 ** random.uniform(-2.5, 0, 300), "k_star": 10 ** random.uniform(3, 20, 300)}
    monkeypatch.setattr(pbh.PeaksTheory, "predict", None)
    result = emulator.predict(**points)
    assert np.isfinite([EVAPORATION.ratio(result), STELLAR.ratio(result), result.f_today]).all()


@pytest.mark.parametrize(
    ("emulator", "point"),
    [
        (ROOT / "tests/formats/v1.nc", {"amplitude": 0.03, "delta": 0.4, "k_star": 1.8e16}),
        (ROOT / "tests/formats/v2.nc", {"amplitude": 0.03, "fall": 1.2, "k_star": 1.3e16}),
        ("gaussian-qcd", {"amplitude": 0.07, "delta": 0.4, "k_star": 3e16}),
    ],
)
def test_solver_takes_over_where_an_emulator_is_blind(emulator, point):
    emulator = pbh.Emulator.load(emulator)
    found, exact = emulator.predict(**point), emulator.solver.predict(**point)
    mass = exact.peak_mass * np.geomspace(1, 300, 200)
    start = mass[np.argmax(exact.mass_function(mass) < 1e-13 * exact.f_tot)]
    limit = pbh.Constraint([start, 10 * start], [1e-14, 1e-14])
    assert limit.ratio(exact) > 1
    for result in (found, pickle.loads(pickle.dumps(found))):
        assert limit.ratio(result) == pytest.approx(limit.ratio(exact), rel=1e-4)
    assert found.mass_function(start) == pytest.approx(exact.mass_function(start), rel=1e-4, abs=0)
    assert found.f_today == pytest.approx(exact.f_today, rel=0.05, abs=1e-15)
    assert pbh.scan(emulator, [limit], **point).ratios["limit"] == pytest.approx(limit.ratio(exact), rel=1e-4)


@pytest.mark.parametrize("model", [SOLVER, pbh.PressSchechterDelta()], ids=lambda model: model.method)
@pytest.mark.parametrize("k_star", [1e17, 1e20])
def test_evaporated_bump_does_not_hide_a_stellar_one(model, k_star):
    heavy = pbh.LogNormal(0.045, 0.4, 1e6)
    alone, both = model.solve(heavy), model.solve(heavy + pbh.LogNormal(0.2, 0.4, k_star * 10))
    assert alone.f_tot < 1e-14 * both.f_tot
    assert (both.f_today, STELLAR.ratio(both), both.mass_function(alone.peak_mass)) == pytest.approx(
        (alone.f_today, STELLAR.ratio(alone), alone.mass_function(alone.peak_mass)), rel=0.005, abs=0
    )


@pytest.mark.parametrize(
    ("second", "amplitude", "limit"),
    [((0.0122, 5e15), 0.0228, EVAPORATION), ((0.023, 2e5), 0.0239, pbh.Constraint([30, 3e3], [1e-3, 1e-8]))],
)
@pytest.mark.cautions("FIRAS", "untested")
def test_emulator_of_two_bumps_gives_the_solvers_ratios(second, amplitude, limit, here, tmp_path):
    k = np.geomspace(1e3, 1e17, 900)
    table = pbh.Tabulated(k, 2e-9 + bump(k, 0.022, 1e13, 0.4) + bump(k, *second, 0.4))
    emulator = pbh.emulate(SOLVER, table, {"amplitude": [0.005, 0.03]}, executor=here, **QUICK)
    found, exact = (
        pbh.scan(m, [limit], amplitude=amplitude).ratios[limit.name] for m in (emulator, emulator.solver)
    )
    assert exact > 1e-3
    assert found == pytest.approx(exact, rel=0.03)

    emulator.save(tmp_path / "mine.nc")
    alone = pbh.Emulator.load(tmp_path / "mine.nc")
    with pytest.warns(pbh.PBHWarning, match="does not know the mass function"):
        limit.ratio(alone.predict(amplitude=amplitude))
    with pytest.warns(pbh.PBHWarning, match="does not know the mass function"):
        pbh.scan(alone, [limit], amplitude=[0.006, amplitude])


def test_peak_mass_of_two_rival_bumps_is_one_of_them(here):
    spectrum = pbh.LogNormal(0.022, 0.4, 1e13) + pbh.LogNormal(0.0265, 0.4, 1e10)
    emulator = pbh.emulate(SOLVER, spectrum, {"amplitude": [0.015, 0.04]}, executor=here, **QUICK)
    amplitude = np.linspace(0.02, 0.04, 9)
    found, exact = (model.predict(amplitude=amplitude) for model in (emulator, emulator.solver))
    assert np.ptp(np.log(exact.peak_mass)) > 10
    for name in ("peak_mass", "std_ln_mass", "mean_ln_mass"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=0.01, abs=0)


def test_exact_check_finds_draws_that_the_emulator_thinks_invisible(emulator, here):
    class Shortsighted:
        """It puts the PBHs of the largest amplitudes where the limit does not look."""

        solver, ranges = emulator.solver, emulator.ranges

        def predict(self, amplitude, delta, k_star):
            result = emulator.predict(amplitude=amplitude, delta=delta, k_star=k_star)
            result._ln_horizon = result._ln_horizon + 30 * (amplitude > 0.0215)
            return result

    limit = pbh.Constraint([1e-15, 1e-12], [1e-3, 1e-3], "mine")
    priors = {"amplitude": {"log_uniform": [1e-3, 0.022]}, "delta": 0.4, "k_star": K}
    with pytest.warns(pbh.PBHWarning, match="wrong ratio to a limit.*mine"):
        posterior = pbh.sample(Shortsighted(), priors, [limit], check_draws=30, executor=here)
    assert posterior.exact_check["max_log10_ratio_error"] > 2


def test_ratio_to_a_limit_with_a_cliff_far_out_in_the_tail():
    result = SOLVER.solve(pbh.LogNormal(0.07, 0.4, 3e16))
    limit = pbh.Constraint(np.array([1e13, 3e14, 3.01e14, 3e16]) * GRAMS, [1e10, 1e10, 1e-9, 1e-3])
    assert limit.ratio(result) == pytest.approx(direct_ratio(result, limit), rel=0.02)


def test_mass_function_file_holds_the_tail_that_a_limit_sees(cli):
    np.savetxt("limit.txt", np.column_stack([EVAPORATION.mass, EVAPORATION.f_max]), header="mass[Msun] f_max")
    first = cli(
        "abundance --amplitude 0.08 --delta 0.4 --k-star 3e16 --constraint limit.txt --out f.csv --json"
    )
    again = cli("abundance --mass-function f.csv --constraint limit.txt --json")
    assert first.data["excluded"]
    assert again.data["ratios"]["limit"] == pytest.approx(first.data["ratios"]["limit"], rel=0.02)


@pytest.mark.parametrize("amplitude", [0.014, 0.016])
def test_a_faint_bump_is_resolved_however_large_a_distant_one_is(amplitude):
    solver, faint = pbh.PeaksTheory(), pbh.LogNormal(amplitude, 0.3, 1e6)
    both = solver.solve(faint + pbh.LogNormal(0.08, 0.3, 1e21))
    assert both.f_today == pytest.approx(solver.solve(faint).f_today, rel=0.01, abs=0)
