"""A fine-tuned model is tabulated along its ridge, and sampled in the user's own parameters."""

import csv
from itertools import product

import bump
import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("is left out", "lower than", "FIRAS", "have evaporated", "come to dominate")

TARGET = {"log10_f_tot": {"normal": [-1, 0.3]}}
K = np.geomspace(1e-2, 1e18, 1500)
BOX = {"g": [0.0, 1.0], "place": [11.0, 14.0]}


def height(g, place):
    """It diverges at a critical g, which runs diagonally through the box."""
    distance = 0.6 + 0.1 * (place - 12) - g
    return np.where(distance > 0, 2e-6 / np.maximum(distance, 1e-9) ** 2, np.inf)


def power(k, g, place):
    if not np.isfinite(height(g, place)):
        raise RuntimeError("inflation never ends")
    cmb = 2.1e-9 * (k / 0.05) ** (-0.04 + 0.01 * g)
    return cmb + height(g, place) * np.exp(-(np.log(k / 10**place) ** 2) / 0.32), {"r": 0.01 * (1 + g)}


def falling(k, g, place):
    return power(k, 1 - g, place)


@pytest.fixture(scope="module")
def family(here):
    return pbh.tabulate(power, BOX, k=K, tune="g", executor=here, progress=None)


@pytest.fixture(scope="module")
def grid(emulator):
    """g, place and log10 f_tot on a fine grid, which leaves out all that is past a height of 1."""
    place, distance = np.meshgrid(np.linspace(11.01, 13.99, 150), np.geomspace(1.42e-3, 1, 6000))
    g = 0.6 + 0.1 * (place - 12) - distance
    area = np.minimum(height(g, place) * 0.4 * np.sqrt(2 * np.pi), 0.3)
    return (
        g,
        place,
        emulator.predict(amplitude=area, delta=0.4, k_star=10**place).log10_f_tot,
        distance * (g > 0),
    )


def assert_agrees(posterior, grid, likelihood, g_of=lambda g: g):
    g, place, _, cell = grid
    weight = cell * likelihood
    assert posterior.converged
    assert posterior.log_evidence == pytest.approx(np.log(weight.sum() / cell.sum()), abs=0.06)
    for name, values in {"g": g_of(g), "place": place}.items():
        mean = np.average(values, weights=weight)
        sigma = np.average((values - mean) ** 2, weights=weight) ** 0.5
        assert posterior[name].mean() == pytest.approx(mean, abs=0.15 * sigma)
        assert posterior[name].std() == pytest.approx(sigma, rel=0.1)


def test_tables_follow_the_ridge_and_are_the_same_from_a_file(family, tmp_path):
    family.save(tmp_path / "family.nc")
    for one in (family, pbh.Tables.read(tmp_path / "family.nc")):
        for g, place in [(0.59, 12.0), (0.7415, 13.5), (0.5, 11.3)]:
            k = 10**place * np.array([0.5, 1, 1.7])
            assert one(g=g, place=place)(k) == pytest.approx(power(k, g, place)[0], rel=0.003)
        with pytest.raises(pbh.InputError, match="past the ridge"):
            one(g=0.7, place=12.0)
    assert family.accuracy["p95_error"] < 0.03


def test_a_running_that_is_only_rounding_does_not_spoil_the_other_outputs(family):
    place = np.linspace(11.1, 13.9, 9)
    g = 0.59 + 0.1 * (place - 12)
    assert family.outputs({"g": g, "place": place})["r"] == pytest.approx(0.01 * (1 + g), rel=2e-5)


def test_a_tuned_family_of_format_2_opens():
    family = pbh.Tables.read(ROOT / "tests/formats/v2.family.nc")
    assert family(g=0.59, place=12.0).height == pytest.approx(0.02, rel=0.005)
    assert family.outputs_at({"g": 0.59, "place": 12.0})["r"] == pytest.approx(0.0159, rel=1e-3)


def test_a_target_gives_the_posterior_of_quadrature_with_its_outputs_pulls_and_fine_tuning(
    family, grid, emulator, here
):
    target = TARGET | {"n_s": {"normal": [0.9649, 0.001]}, "r": {"below": 0.036}}
    posterior = pbh.sample(
        pbh.FastPeaks(), spectrum=family, target=target, check_draws=8, executor=here, progress=None
    )
    g, _, f, _ = grid
    chi_squared = (
        ((f + 1) / 0.3) ** 2 + ((0.96 + 0.01 * g - 0.9649) / 0.001) ** 2 + (1.96 * (1 + g) / 3.6) ** 2
    )
    assert_agrees(posterior, grid, np.exp(-chi_squared / 2) * (f <= 0))
    assert posterior["r"] == pytest.approx(0.01 * (1 + posterior["g"]), rel=1e-3)
    assert posterior["n_s"] == pytest.approx(0.96 + 0.01 * posterior["g"], abs=1e-5)
    assert posterior.pulls["n_s"] == pytest.approx((posterior["n_s"].mean() - 0.9649) / 0.001)
    best = posterior.sample_stats["lp"].values.argmax()
    g, place = posterior["g"][best] * np.array([1, 1 + 1e-6]), posterior["place"][best]
    area = height(g, place) * 0.4 * np.sqrt(2 * np.pi)
    around = emulator.predict(amplitude=area, delta=0.4, k_star=10**place).log10_f_tot
    assert posterior.fine_tuning["g"] == pytest.approx(np.log(10) * np.diff(around).item() / 1e-6, rel=0.05)
    assert all(words in repr(posterior) for words in ("misses its targets", "Fine-tuning", "ridge in g"))
    assert posterior.exact_check["max_error"] < 0.03


@pytest.mark.slow
def test_a_height_that_falls_with_the_parameter_and_a_normal_prior(grid, here):
    family = pbh.tabulate(falling, BOX, k=K, tune="g", executor=here, progress=None)
    priors = {"g": {"normal": [0.3, 0.1], "bounds": [0, 1]}}
    posterior = pbh.sample(
        pbh.FastPeaks(), priors, spectrum=family, target=TARGET, check_draws=8, progress=None
    )
    g, place, f, cell = grid
    prior = np.exp(-0.5 * ((1 - g - 0.3) / 0.1) ** 2)
    assert_agrees(
        posterior,
        (g, place, f, cell * prior),
        np.exp(-0.5 * ((f + 1) / 0.3) ** 2) * (f <= 0),
        lambda g: 1 - g,
    )


@pytest.mark.slow
def test_upper_limits_alone_keep_the_prior_below_the_ridge(family, grid):
    posterior = pbh.sample(pbh.FastPeaks(), spectrum=family, check_draws=8, progress=None)
    assert_agrees(posterior, grid, grid[2] <= 0)


@pytest.mark.slow
def test_data_on_waves_find_the_ridge_without_a_target(family, grid):
    def loud(points):  # it stands for a measurement of the waves' total energy
        ratio = pbh.NEffLimit(delta_max=4e-4).ratios(points)
        return -0.5 * (np.log(ratio) / 0.05) ** 2

    loud.needs_waves = True
    posterior = pbh.sample(
        None, {}, [loud], spectrum=family, derived=["delta_n_eff"], check_draws=8, progress=None
    )
    g, place, _, _ = grid
    energy = (
        pbh.delta_n_eff(pbh.LogNormal(1.0, 0.4, 1e12)) * (height(g, place) * 0.4 * np.sqrt(2 * np.pi)) ** 2
    )
    assert_agrees(posterior, grid, np.exp(-0.5 * (np.log(energy / 4e-4) / 0.05) ** 2))
    assert np.median(posterior["delta_n_eff"]) == pytest.approx(4e-4, rel=0.01)


@pytest.mark.cautions("leave their ranges")
def test_exclude_gives_the_largest_height_and_the_parameters_that_make_it(family, emulator, here):
    k_star = np.array([1e10, 1e12, 3e13])
    curve = pbh.exclude(pbh.FastPeaks(), k_star=k_star, spectrum=family, executor=here)
    area = emulator.amplitude_for(f_tot=1, delta=0.4, k_star=k_star[1:])
    assert np.isnan(curve.amplitude[0])
    assert curve.amplitude[1:] == pytest.approx(area / (0.4 * np.sqrt(2 * np.pi)), rel=0.003)
    assert curve.tuned["place"][1:] == pytest.approx(np.log10(k_star[1:]), abs=0.002)
    assert height(curve.tuned["g"], curve.tuned["place"])[1:] == pytest.approx(curve.amplitude[1:], rel=0.003)
    with pytest.raises(pbh.InputError, match="Leave exactly one other parameter"):
        pbh.exclude(pbh.FastPeaks(), k_star=k_star, spectrum=family, place=12)


def test_the_prior_reaches_a_height_of_one_in_a_narrow_box_and_a_run_may_save_points_past_it(here, tmp_path):
    family = pbh.tabulate(
        power, {"g": [0.5, 0.61], "place": 12.0}, k=K, tune="g", executor=here, progress=None
    )
    for g in (0.594, 0.597, 0.5984):
        assert family(g=g).height == pytest.approx(height(g, 12.0), rel=0.02)
    priors = {"g": {"uniform": [0.58, 0.61]}}
    posterior = pbh.sample(
        pbh.FastPeaks(),
        priors,
        spectrum=family,
        target=TARGET,
        check_draws=0,
        out=tmp_path,
        executor=here,
        progress=None,
    )
    assert posterior["log10_f_tot"].mean() == pytest.approx(-1, abs=0.05)


@pytest.mark.slow
@pytest.mark.cautions("leave their ranges")
def test_exclude_keeps_to_the_priors_and_to_the_users_own_amplitude_and_k_star(family, here, tmp_path):
    def renamed(k, amplitude, k_star):
        return power(k, amplitude, np.log10(k_star))

    box = {"amplitude": BOX["g"], "k_star": [1e11, 1e14]}
    pbh.tabulate(renamed, box, k=K, tune="amplitude", executor=here, progress=None).save(
        tmp_path / "family.nc"
    )
    (tmp_path / "run.toml").write_text(
        "[spectrum]\ntables = 'family.nc'\n[priors]\nk_star = { log_uniform = [1e11, 2e12] }\n"
    )
    curve = pbh.Analysis.read(tmp_path / "run.toml").exclude(
        [1e12, 1e13], out=tmp_path / "curve", executor=here, progress=None
    )
    right = pbh.exclude(pbh.FastPeaks(), k_star=1e12, spectrum=family, executor=here)
    assert np.isnan(curve.amplitude[1])
    with (tmp_path / "curve/exclusion.csv").open() as stream:
        row = next(csv.DictReader(stream))
    assert float(row["amplitude"]) == pytest.approx(right.amplitude[0], rel=0.003)
    assert float(row["own_amplitude"]) == pytest.approx(right.tuned["g"][0], abs=3e-4)


@pytest.mark.slow
def test_a_ridge_that_leaves_the_box_is_said(here):
    with pytest.warns(pbh.PBHWarning, match=r"leaves the box. For [345]\d% .* only above the range of g"):
        pbh.tabulate(power, BOX | {"g": [0.0, 0.66]}, k=K, tune="g", executor=here, progress=None)


def test_a_height_that_turns_or_never_rises_is_refused_and_an_untuned_box_names_the_parameter(here):
    options = {"k": K[::3], "executor": here, "progress": None, "max_calls": 30}
    with pytest.raises(pbh.InputError, match="not monotonic in g"):
        pbh.tabulate(lambda k, g: power(k, 0.59 - abs(g - 0.5), 12), {"g": [0, 1]}, tune="g", **options)
    with pytest.raises(pbh.InputError, match="ridge of <lambda> is not in the box"):
        pbh.tabulate(lambda k, g: power(k, g - 9, 12), {"g": [0, 1]}, tune="g", **options)
    with pytest.warns(pbh.PBHWarning) as said:
        pbh.tabulate(
            lambda k, a, g: power(k, g, 12 + a + 2 * g**8 / (0.7 - min(g, 0.69))),
            {"a": [0, 1], "g": [0, 1]},
            **options,
        )
    assert any('tune = "g"' in str(one.message) for one in said)


def by_quadrature(places, widths):
    """Return the means and widths of a bump's posterior, and ln Z, from the function itself.

    The targets on A_s and f_tot are narrow, so each is integrated as a Gaussian about its root.
    """
    k, solver, rows = np.geomspace(1e-3, 1e25, 4000), pbh.FastPeaks(), []

    def miss(b, place, scale, width):
        try:
            spectrum, outputs = bump.power(k, b, place, scale, width)
        except RuntimeError:
            return np.inf, None, None
        ln_p = np.interp(np.log(0.05) + np.array([-0.5, 0, 0.5]), np.log(k), np.log(spectrum + 1e-300))
        f = solver.solve(pbh.Tabulated(k, spectrum)).log10_f_tot if 5e-3 < spectrum.max() < 0.04 else None
        return np.log(spectrum.max() / 0.02), f, (ln_p[1] + np.log(1e10), 1 + ln_p[2] - ln_p[0], outputs["r"])

    for (place, one), (width, other) in product(places, widths):
        low, high, scale = 1.8e-3, 2e-3, 9e-11
        while not abs((found := miss(b := (low + high) / 2, place, scale, width))[0]) < 0.3:
            low, high = (b, high) if found[0] < 0 else (low, b)
        slope = 1e6 / 1.9e-3 / 2.3
        for _ in range(4):  # onto both targets
            scale *= np.exp(3.044 - found[2][0])
            there, beside = (miss(b + step, place, scale, width) for step in (0, 0.3 / slope))
            slope *= (beside[1] - there[1]) / 0.3
            b -= (there[1] + 1) / slope
            found = miss(b, place, scale, width)
        _, n_s, r = found[2]
        weight = one * other * (2 * np.pi) * 0.3 / slope / 2e-4 * 0.014 / np.log(4)
        rows.append([b, place, width, n_s, r, weight * np.exp(-0.5 * ((n_s - 0.9649) / 0.0042) ** 2)])
    *columns, weights = np.transpose(rows)
    means = np.average(columns, axis=1, weights=weights)
    sigmas = np.average((columns - means[:, None]) ** 2, axis=1, weights=weights) ** 0.5
    return zip(("bump", "place", "width", "n_s", "r"), means, sigmas, strict=True), np.log(weights.sum())


@pytest.mark.slow
@pytest.mark.cautions("only roughly", "matters here", "is above 1", "PBHs lighter")
def test_a_bump_on_a_plateau_with_four_parameters_agrees_with_quadrature(cli, tmp_path):
    (tmp_path / "run.toml").write_text(
        f"[spectrum]\npython = '{bump.__file__}:power'\nk = [1e-3, 1e25]\nk_points = 4000\ntune = 'bump'\n"
        "[priors]\nbump = { uniform = [1.8e-3, 2e-3] }\nplace = { uniform = [1.99, 2.01] }\n"
        "width = { uniform = [0.0198, 0.0202] }\nscale = { log_uniform = [5e-11, 2e-10] }\n"
        "[target]\nlog10_f_tot = { normal = [-1, 0.3] }\nln_1e10_a_s = { normal = [3.044, 0.014] }\n"
        "n_s = { normal = [0.9649, 0.0042] }\n[sampler]\ncheck_draws = 16\n"
    )
    analysis = pbh.Analysis.read("run.toml")
    posterior = analysis.sample(progress=None)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    rules = (
        zip(centre + half * nodes, weights / 2, strict=True) for centre, half in [(2, 0.01), (0.02, 2e-4)]
    )
    moments, evidence = by_quadrature(*rules)
    for name, mean, sigma in moments:
        assert posterior[name].mean() == pytest.approx(mean, abs=0.15 * sigma)
        assert posterior[name].std() == pytest.approx(sigma, rel=0.1)
    left, _ = analysis._problem.defined_share()
    assert posterior.log_evidence + np.log(left) == pytest.approx(evidence, abs=0.1)
    cli(
        "exclude run.toml --set width=0.02 --set scale=9e-11 --k-min 1e12 --k-max 1e15 --points 12 "
        "--out curve"
    )
    with (tmp_path / "curve/exclusion.csv").open() as stream:
        row = next(row for row in csv.DictReader(stream) if row["bump"] not in ("", "nan"))
    spectrum, _ = bump.power(K, float(row["bump"]), float(row["place"]), 9e-11)
    assert spectrum.max() == pytest.approx(float(row["amplitude"]), rel=0.02)
