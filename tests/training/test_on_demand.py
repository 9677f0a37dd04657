"""`emulate`: any family, its cache, and what it refuses."""

import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, K, bump, same_emulated

import pbhinfer as pbh

SOLVER = pbh.PeaksTheory()
QUICK = {"validation_points": 20}
BOX = {"amplitude": [0.01, 0.04], "width": [0.4, 0.6]}
ONE_SHAPE = {"amplitude": [0.01, 0.04], "width": 0.5}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PBHINFER_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def emulate(here):
    def call(family, box, solver=SOLVER, **options):
        call.stages = []
        options = {"accuracy": QUICK, "progress": lambda stage, *_: call.stages.append(stage)} | options
        return pbh.emulate(solver, family, box, executor=here, **options)

    return call


def assert_matches_its_solver(emulator, count=6, **given):
    random = np.random.default_rng(5)
    box = {name: ends for name, ends in emulator.settings()["box"].items() if isinstance(ends, list)}
    points = {name: random.uniform(*ends, count) for name, ends in box.items()} | given
    found, exact = emulator.predict(**points), emulator.solver.predict(**points)
    counted = exact.log10_f_tot > -30
    assert counted.any()
    for name in ("log10_f_tot", "mean_ln_mass", "std_ln_mass"):
        assert getattr(found, name)[counted] == pytest.approx(getattr(exact, name)[counted], abs=0.01)
    assert found.horizon_mass == pytest.approx(exact.horizon_mass, rel=0.01, abs=0)
    assert found.past_turnover.tolist() == exact.past_turnover.tolist()
    return found


@pytest.mark.slow
@pytest.mark.cautions("FIRAS")
def test_users_function_is_learned_saved_without_itself_and_known_again(emulate, tmp_path):
    emulator = emulate(bump, BOX, pbh.HighPeakLimit(physics=pbh.Physics(g_star="standard-model")))
    assert type(emulator.solver) is pbh.HighPeakLimit
    assert_matches_its_solver(emulator, k_star=np.geomspace(1e4, 1e18, 6))
    point = {"width": 0.45, "k_star": 1e9}
    amplitude = emulator.amplitude_for(f_tot=1e-3, **point)
    assert amplitude == pytest.approx(emulator.solver.amplitude_for(f_tot=1e-3, **point), rel=2e-4)

    emulator.save(tmp_path / "mine.nc")
    loaded = pbh.Emulator.load(tmp_path / "mine.nc")
    assert loaded.predict(amplitude=amplitude, **point).f_tot == pytest.approx(1e-3)
    with pytest.raises(pbh.InputError, match="does not hold the function"):
        loaded.solver.predict(amplitude=amplitude, **point)
    priors = {"amplitude": {"uniform": [0.01, 0.04]}, **point}
    with pytest.warns(pbh.PBHWarning, match="not checked against the exact solver"):
        assert pbh.sample(loaded, priors).exact_check is None
    assert pbh.sample(loaded, priors, spectrum=bump, check_draws=5).exact_check["max_error"] < 0.01
    with pytest.raises(pbh.InputError, match="covers the spectrum bump"):
        pbh.sample(
            loaded,
            priors,
            spectrum=lambda k, amplitude, k_star, width=0.5: 1.01 * bump(k, amplitude, k_star, width),
        )


def test_family_without_an_amplitude_or_a_k_star(emulate):
    def mine(log10_height, k_peak):
        return pbh.Flat(10**log10_height, 1, k_peak)

    assert_matches_its_solver(emulate(mine, {"log10_height": [-1.8, -1.3], "k_peak": [1e8, 1e13]}))


def test_k_star_that_is_no_pure_scale_is_learned_and_needs_a_range(emulate):
    def mine(amplitude, k_star):
        return pbh.LogNormal(amplitude, 0.02 * np.log(k_star), k_star)

    with pytest.raises(pbh.InputError, match="k_star does more than shift"):
        emulate(mine, {"amplitude": [0.02, 0.06]})
    emulator = emulate(mine, {"amplitude": [0.02, 0.06], "k_star": [1e6, 1e14]})
    assert_matches_its_solver(emulator, k_star=np.geomspace(1e6, 1e14, 6))
    with pytest.raises(pbh.InputError, match=r"k_star = 1e\+15 is outside"):
        emulator.predict(amplitude=0.03, k_star=1e15)


def test_xi_can_be_a_dimension_and_a_number_fixes_a_parameter(emulate):
    emulator = emulate(
        pbh.BrokenPowerLaw, {"amplitude": [0.01, 0.03], "rise": 4, "fall": 1, "xi": [0.3, 0.4]}
    )
    assert_matches_its_solver(emulator, k_star=K)
    assert emulator.solve(pbh.BrokenPowerLaw(0.02, 4, 1, K)).f_tot == same_emulated(
        emulator.predict(amplitude=0.02, k_star=K).f_tot
    )
    with pytest.raises(pbh.InputError, match="rise = 3 is outside"):
        emulator.predict(amplitude=0.02, rise=3, k_star=K)


@pytest.mark.slow
def test_cache_serves_the_same_call_and_no_other(emulate):
    data = {"gain": 1.0}

    def mine(k, amplitude, k_star, width):
        return data["gain"] * bump(k, amplitude, k_star, width)

    def log10_f_tot(box=ONE_SHAPE, **options):
        return emulate(mine, box, **options).predict(amplitude=0.02, k_star=K).log10_f_tot

    first = log10_f_tot()
    assert (log10_f_tot(), emulate.stages) == (same_emulated(first), [])
    assert log10_f_tot(solver=pbh.PeaksTheory(physics=pbh.Physics(omega_dm_h2=0.012))) == pytest.approx(
        first + 1
    )
    assert log10_f_tot(ONE_SHAPE | {"width": 0.55}) > first + 0.1
    data["gain"] = 1.01
    assert log10_f_tot() > first + 0.1


def test_damaged_and_unusable_caches_only_cost_time(emulate, cache, tmp_path, monkeypatch):
    box = {"amplitude": [0.02, 0.04], "delta": 0.4}
    expected = same_emulated(emulate(pbh.LogNormal, box).predict(amplitude=0.03, k_star=K).f_tot)
    (path,) = cache.glob("*.nc")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.warns(pbh.PBHWarning, match="damaged, so it is trained again"):
        assert emulate(pbh.LogNormal, box).predict(amplitude=0.03, k_star=K).f_tot == expected
    assert (emulate(pbh.LogNormal, box).accuracy["met"], emulate.stages) == (True, [])
    monkeypatch.setenv("PBHINFER_CACHE", str(path / "below-a-file"))
    with pytest.warns(pbh.PBHWarning, match="not cached"):
        assert emulate(pbh.LogNormal, box).predict(amplitude=0.03, k_star=K).f_tot == expected


@pytest.mark.slow
def test_two_runs_that_fill_one_cache_train_once(cache):
    code = (
        "import pbhinfer as pbh; box = {'amplitude': [0.005, 0.5], 'width': 2}\n"
        "print(pbh.emulate(pbh.PeaksTheory(), pbh.Flat, box).predict(amplitude=0.04, k_star=1e13).f_tot)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen([sys.executable, "-c", code], **pipes) for _ in range(2)]
    (one, log), (other, more) = (run.communicate() for run in runs)
    assert float(one) == same_emulated(float(other))
    assert float(one) > 0
    assert (log + more).count("Solving: 0 of 1") == 1
    assert len(list(cache.glob("*.nc"))) == 1


def test_interrupted_training_resumes(emulate, cache):
    box, starts = {"amplitude": [0.02, 0.04], "delta": [0.3, 0.5]}, {}

    def stop(stage, done, total):
        if stage == "Solving" and done == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        emulate(pbh.LogNormal, box, progress=stop)
    damaged = next(cache.glob("*.progress/*"))
    content = damaged.read_bytes()
    damaged.write_bytes(content[:200] + bytes([content[200] ^ 1]) + content[201:])
    emulator = emulate(pbh.LogNormal, box, progress=lambda stage, done, _: starts.setdefault(stage, done))
    assert starts["Solving"] == 8
    assert_matches_its_solver(emulator, k_star=K)
    assert not list(cache.glob("*.progress"))


@pytest.mark.cautions("PBHs between")
def test_table_gives_its_largest_height_at_each_scale_with_a_warning(emulate):
    table = pbh.Tabulated.read(ROOT / "data/mock-spectrum.txt")
    emulator = emulate(table, {"amplitude": [5e-3, 0.1]})
    with pytest.warns(pbh.PBHWarning, match="CMB's scales"):
        curve = pbh.exclude(emulator, [], k_star=[table.k_star, 1e7])
    expected = [SOLVER.amplitude_for(table, f_tot) for f_tot in (1, table.k_star / 1e7)]
    assert curve.amplitude == pytest.approx(expected, rel=2e-4)


def test_solvers_warning_reaches_the_emulator(emulate):
    emulator = emulate(
        pbh.FunctionSpectrum(pbh.LogNormal(0.02, 0.4, K), K / 100, K), {"amplitude": [0.02, 0.1]}
    )
    with pytest.warns(pbh.PBHWarning, match="ends at high k"):
        emulator.predict(amplitude=0.05)


def many(k, amplitude, a, b, c, d, e, f, g):
    return bump(k, amplitude, K, a + b + c + d + e + f + g)


@pytest.mark.parametrize(
    ("family", "box", "words"),
    [
        (
            lambda k, amplitude, width: bump(k, amplitude, K, width + 0.05 * (width > 0.47)),
            BOX,
            "jumps at width = 0.47.*exact = true",
        ),
        (many, {name: [0.1, 0.2] for name in ("amplitude", *"abcdefg")}, "too many.*exact = true"),
        (
            lambda k, amplitude, width: bump(k, amplitude, K) * np.sqrt(0.55 - width),
            BOX,
            "failed at .*P is nan",
        ),
        (bump, {}, "box is empty"),
        (bump, {"amplitude": [0.04, 0.01]}, "low below high"),
        (bump, {"amplitude": [0.01, np.inf]}, "finite"),
        (bump, BOX | {"tilt": [0, 1]}, "Unknown parameter in the box: 'tilt'"),
        (pbh.BrokenPowerLaw, {"amplitude": [0.01, 0.04], "rise": 4}, "a range or a value for fall"),
        (pbh.Flat, {"amplitude": [0.01, 0.04], "width": [-1, 1]}, "must lie from"),
        (pbh.Flat, {"amplitude": [1e-5, 1e-4], "width": 1}, "below 1e-30 everywhere"),
    ],
)
def test_what_cannot_be_learned_is_refused_with_its_cause(emulate, family, box, words):
    with pytest.raises(pbh.InputError, match=words):
        emulate(family, box)


def test_rough_family_is_given_up_early_and_never_cached(emulate, cache):
    def rough(amplitude, phase):
        return pbh.LogNormal(amplitude * (1 + 0.1 * np.sin(3e3 * phase)), 0, K)

    with pytest.raises(pbh.InputError, match=r"cannot be learned.*exact = true"):
        emulate(rough, {"amplitude": [0.015, 0.02], "phase": [0, 1]})
    assert emulate.stages.count("Solving") < 100
    assert not list(cache.glob("*.nc"))
    with pytest.raises(pbh.InputError, match="Only PeaksTheory"):
        emulate(bump, BOX, pbh.PressSchechterDelta())


@pytest.mark.slow
def test_four_shape_parameters_are_learned():
    def mine(amplitude, k_star, rise, fall, share, width):
        return pbh.BrokenPowerLaw(amplitude, rise, fall, k_star) + pbh.LogNormal(
            share * amplitude, width, k_star
        )

    box = {
        "amplitude": [5e-3, 0.05],
        "rise": [2, 4],
        "fall": [1, 3],
        "share": [0.1, 0.5],
        "width": [0.3, 0.8],
    }
    assert_matches_its_solver(pbh.emulate(SOLVER, mine, box), 40, k_star=1e11)


def test_shipped_broken_power_law_meets_its_accuracy_on_fresh_points(here):
    emulator, recipe = (
        pbh.Emulator.load("broken-power-law"),
        pbh.Recipe.read(ROOT / "training/broken-power-law.toml"),
    )
    assert (
        [emulator.ranges[name] for name in ("rise", "fall")]
        == [recipe.rise, recipe.fall]
        == [(0.5, 8), (0.3, 8)]
    )
    accuracy = pbh.validate(emulator, 40, executor=here).accuracy
    assert accuracy["met"]
    assert accuracy["p95_log10_ratio_error"] < 0.01
