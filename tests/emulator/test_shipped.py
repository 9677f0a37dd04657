"""The shipped emulators against the exact solver."""

import numpy as np
import pytest
from support import ROOT, WINDOWS, K

import pbhinfer as pbh
from pbhinfer.emulator.shipping import SHIPPED


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.slow
@pytest.mark.cautions("real-tophat")
def test_shipped_emulator_meets_its_accuracy_on_fresh_points(window):
    emulator, random, size = pbh.Emulator.load(window), np.random.default_rng(2024), 100
    points = {name: random.uniform(*emulator.ranges[name], size) for name in ("delta", "xi")}
    points |= {"amplitude": 10 ** random.uniform(-2.3, 0, size), "k_star": K}
    found, exact = emulator.predict(**points), emulator.solver.predict(**points)
    counted, slack = exact.log10_f_tot > -30, 3 if window == "k-tophat" else 1
    error, stated = np.abs(found.log10_f_tot - exact.log10_f_tot)[counted], found.log10_f_tot_error[counted]

    assert counted.sum() > 50
    assert np.all(np.quantile(error, [0.5, 0.95, 1]) <= slack * np.array([0.002, 0.01, 0.05]))
    assert np.mean(error <= 2 * stated) >= 0.9
    assert np.median(2 * stated) <= 10 * np.median(error)
    for name in ("mean_ln_mass", "std_ln_mass"):
        assert np.quantile(np.abs(getattr(found, name) - getattr(exact, name))[counted], 0.95) < 0.005
    assert np.abs(np.log(found.peak_mass / exact.peak_mass))[counted & (exact.f_tot < 1e6)].max() < 0.02


@pytest.mark.parametrize("window", WINDOWS)
def test_ratio_is_right_in_the_bulk_and_in_each_tail(window):
    emulator, random, errors = pbh.Emulator.load(window), np.random.default_rng(7), []
    for _ in range(20):
        point = {name: random.uniform(*emulator.ranges[name]) for name in ("delta", "xi")} | {"k_star": K}
        point["amplitude"] = emulator.amplitude_for(f_tot=10 ** random.uniform(-6, 0), **point)
        found, exact = emulator.predict(**point), emulator.solver.predict(**point)
        for sigmas in ([-30, -6], [-1, 1], [2.5, 30]):
            limit = pbh.Constraint(np.exp(exact.mean_ln_mass + exact.std_ln_mass * np.array(sigmas)), [1, 1])
            errors.append(np.log10(limit.ratio(found) / limit.ratio(exact)))
    assert np.quantile(np.abs(errors), 0.95) < 0.03


@pytest.mark.parametrize("window", WINDOWS)
def test_shipped_file_is_small_and_was_made_by_its_recipe(window):
    recipe, settings = (
        pbh.Recipe.read(ROOT / "training" / f"{window}.toml"),
        pbh.Emulator.load(window).settings(),
    )
    assert (SHIPPED / f"{window}.nc").stat().st_size < 2_000_000
    assert settings["box"] == {name: list(getattr(recipe, name)) for name in ("amplitude", "delta", "xi")}
    assert pbh.Emulator.load(window).solver == pbh.PeaksTheory(window)


def test_small_amplitudes_follow_the_asymptote(emulator):
    points = {"amplitude": [1.001e-3, 0.999e-3, 1e-4, 1e-6], "delta": 0.5, "k_star": K}
    found, exact = emulator.predict(**points), emulator.solver.predict(**points)
    assert found.log10_f_tot == pytest.approx(exact.log10_f_tot, rel=2e-3)
    assert np.all(np.abs(found.log10_f_tot - exact.log10_f_tot)[2:] < 2 * found.log10_f_tot_error[2:])
    assert found.mean_ln_mass == pytest.approx(exact.mean_ln_mass, abs=0.05)


def test_inverse_works_on_arrays(emulator):
    points = {"delta": np.linspace(0, 3, 5)[:, None], "k_star": 1e8, "xi": 0.3}
    f_tot = np.array([1e-250, 1e-5, 1, 1e3])
    amplitude = emulator.amplitude_for(f_tot=f_tot, **points)
    found = emulator.predict(amplitude=amplitude, **points).log10_f_tot
    assert found == pytest.approx(np.tile(np.log10(f_tot), (5, 1)), abs=1e-5)
    assert emulator.amplitude_for(pbh.LogNormal(1, 0.4, K)) == pytest.approx(0.022847, rel=5e-4)
    with pytest.raises(pbh.InputError, match="No amplitude"):
        emulator.amplitude_for(f_tot=1e20, delta=1, k_star=K)


def test_large_batch_equals_single_predictions(emulator):
    amplitude = np.geomspace(1e-4, 1, 3000)
    batch, last = (emulator.predict(amplitude=a, delta=1, k_star=1e9) for a in (amplitude, 1.0))
    amplitude[:] = 0.5  # the masses are computed later, and must not see this
    assert batch.log10_f_tot[-1] == pytest.approx(last.log10_f_tot, abs=1e-6)
    assert batch.peak_mass[-1] == pytest.approx(last.peak_mass, rel=1e-5)
    assert emulator.predict(amplitude=[], delta=1, k_star=K).peak_mass.shape == (0,)


def test_turnover_is_flagged_as_by_the_solver():
    emulator, points = (
        pbh.Emulator.load("k-tophat"),
        {"amplitude": [0.05, 0.09, 0.15, 1], "delta": 0, "k_star": K},
    )
    for model in (emulator, emulator.solver):
        assert model.predict(**points).past_turnover.tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("amplitude", 1.01),
        ("amplitude", -0.1),
        ("amplitude", np.nan),
        ("delta", 3.1),
        ("xi", 0.2),
        ("k_star", 0),
    ],
)
def test_point_outside_the_range_names_the_parameter(emulator, name, value):
    point = {"amplitude": 0.02, "delta": 1, "k_star": K, "xi": 0.3}
    with pytest.raises(pbh.InputError, match=rf"{name} = .* outside the range .* to "):
        emulator.predict(**point | {name: [point[name], value]})


@pytest.mark.parametrize("name", ["gaussian", "k-tophat", "broken-power-law"])
def test_one_point_is_what_a_batch_gives(name):
    emulator, random = pbh.Emulator.load(name), np.random.default_rng(0)
    batch = {n: random.uniform(*ends, 40) for n, ends in emulator.ranges.items()}
    batch |= {
        "amplitude": np.geomspace(5e-4, emulator.ranges["amplitude"][1], 40),
        "k_star": np.geomspace(1e5, 1e17, 40),
    }
    whole = emulator.predict(**batch)
    for row in range(40):
        one = emulator.predict(**{n: float(values[row]) for n, values in batch.items()})
        for quantity in ("log10_f_tot", "mean_ln_mass", "std_ln_mass", "skew_ln_mass", "past_turnover"):
            assert getattr(one, quantity) == pytest.approx(getattr(whole, quantity)[row], rel=1e-5, abs=1e-5)
        assert (one.peak_mass, one.horizon_mass) == pytest.approx(
            (whole.peak_mass[row], whole.horizon_mass[row]), rel=1e-5, abs=0
        )
