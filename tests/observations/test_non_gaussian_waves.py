"""The induced waves with local non-Gaussianity, by every route."""

import csv
import warnings

import numpy as np
import pytest
from support import bump, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.cosmology.units import HZ_PER_WAVENUMBER
from pbhinfer.observations.waves.batch import omega_today
from pbhinfer.observations.waves.of_shape import ShapeWaves
from pbhinfer.observations.waves.redshift import dilution
from pbhinfer.spectra.families.choice import as_family

K = 1e12
HZ = K * HZ_PER_WAVENUMBER
F_NL = pbh.Physics(f_nl=2)


def source(q):
    v, u = np.linalg.norm(q, axis=0), np.linalg.norm(q - np.array([[0], [0], [1]]), axis=0)
    w = u * u + v * v - 3
    size = (q[0] + 1j * q[1]) ** 2 / 2 * 3 * w / (4 * 2**0.5 * u**3 * v**3)
    logarithm = np.log(np.abs((3 - (u + v) ** 2) / (3 - (u - v) ** 2)))
    return size * np.array([w * logarithm - 4 * u * v, np.pi * w * (u + v > 3**0.5)])


def test_the_six_terms_agree_with_plain_monte_carlo():
    delta, random, count = 0.4, np.random.default_rng(0), 1_000_000
    a, b, c = random.standard_normal((3, 3, count))
    a, b, c = (
        q / np.linalg.norm(q, axis=0) * np.exp(delta * random.standard_normal(count)) for q in (a, b, c)
    )
    spectrum = pbh.LogNormal(1, delta, 1)

    def mean(one, other, rest):
        length = np.linalg.norm(np.array([[0], [0], [1]]) - rest, axis=0)
        product = np.sum(source(one) * source(other).conj(), axis=0).real
        return 16 * np.pi / 3 * np.mean(product * spectrum(length) / (4 * np.pi * length**3))

    plain = [
        *(4 * mean(a + b, a + b, a + b), 8 * mean(a, a + b, a), 8 * mean(a, a + b, a + b)),
        *(4 * mean(a + b, a + b, a + b + c), 16 * mean(a + b, a + c, a), 8 * mean(a + b, a + c, a + b + c)),
    ]
    assert ShapeWaves(spectrum.shape).terms(np.zeros(1))[:, 0] == pytest.approx(plain, abs=0.02 * plain[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", ["log-normal 0", "log-normal 0.1", "log-normal 0.4", "log-normal 1", "two slopes 4 2"]
)
def test_the_sum_meets_the_published_terms(outside, shape):
    with (outside / "waves/non_gaussian.csv").open() as stream:
        rows = np.array([[*map(float, row[1:])] for row in csv.reader(stream) if row[0] == shape])
    if shape.startswith("log"):
        spectrum = pbh.LogNormal(0.1, float(shape.split()[1]), K)
    else:  # 0.1 / (x^-4 + x^2)
        spectrum = pbh.BrokenPowerLaw(0.1 / (2 ** (-2 / 3) + 2 ** (1 / 3)), 4, 2, K * 2 ** (1 / 6))
    for strength in (0.03, 0.3):
        total = 0.01 * rows[:, 1:] @ strength ** np.array([0, 1, 1, 1, 2, 2, 2])
        k, total = K * rows[total > 1e-3 * total.max(), 0], total[total > 1e-3 * total.max()]
        physics = pbh.Physics(f_nl=(strength / 0.1) ** 0.5 / 0.6)
        one = pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER, physics=physics)
        assert one / dilution(k) == pytest.approx(total, rel=0.01)
        if shape != "log-normal 0":  # as sampling has them
            sampled = omega_today(pbh.Points.of(spectrum, physics), k)[0]
            assert sampled / dilution(k) == pytest.approx(total, rel=0.01)


@pytest.mark.parametrize(
    "spectrum",
    [pbh.LogNormal(0.05, 0.27, K), pbh.Flat(0.05, 2.2, K), pbh.BrokenPowerLaw(0.03, 3.3, 1.1, K)],
    ids=repr,
)
def test_the_shipped_tables_agree_with_the_integrals(spectrum):
    k = K * np.array([0.01, 0.3, 1.0, 1.9])
    direct = pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER, physics=F_NL)
    assert omega_today(pbh.Points.of(spectrum, F_NL), k)[0] == pytest.approx(direct, rel=0.01)
    assert np.all(direct > 1.1 * pbh.induced_gw(spectrum, k * HZ_PER_WAVENUMBER))


@pytest.mark.parametrize(("one_shape", "tolerance"), [(True, 0.01), (False, 0.04)])
def test_a_users_function_has_the_waves_of_the_same_built_in_spectrum(one_shape, tolerance):
    k, height = K * np.array([0.5, 0.7, 0.9]), np.array([0.02, 0.04])
    given = {
        "amplitude": height,
        "k_star": np.full(2, K),
        "width": np.full(2, 0.5),
        "f_nl": np.array([1.0, 3]),
    }
    found = omega_today(pbh.Points(given, None, as_family(bump), one_shape=one_shape), k)
    same = given | {"amplitude": height * 0.5 * (2 * np.pi) ** 0.5, "delta": given["width"]}
    assert found == pytest.approx(omega_today(pbh.Points(same), k), rel=tolerance)


@pytest.mark.cautions("With this map")
def test_a_cubic_term_counts_at_its_first_order_and_says_what_is_left_out():
    spectrum = pbh.LogNormal(0.02, 0.4, K)
    plain = pbh.induced_gw(spectrum, HZ)
    with pytest.warns(pbh.PBHWarning, match=r"about 3% of the Gaussian waves"):
        cubic = pbh.induced_gw(spectrum, HZ, physics=pbh.Physics(g_nl=2))
    assert cubic / plain == pytest.approx(1 + 12 * 0.72 * 0.02, rel=1e-4)
    logarithmic, own = (
        pbh.induced_gw(spectrum, HZ, physics=pbh.Physics(**given))
        for given in ({"log_map": 0.5}, {"local_map": lambda g: -2 * np.log(1 - g / 2)})
    )
    polynomial = pbh.induced_gw(spectrum, HZ, physics=pbh.Physics(f_nl=0.25 / 0.6, g_nl=0.25 / 3 / 0.36))
    assert own == pytest.approx(logarithmic, rel=1e-4)
    assert logarithmic == pytest.approx(polynomial, rel=1e-4)


def test_f_nl_alone_leaves_nothing_out():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pbh.induced_gw(pbh.LogNormal(0.02, 0.4, K), HZ, physics=F_NL) > 0


@pytest.mark.cautions("is above 1")
def test_a_limit_on_waves_feels_the_physics_with_and_without_pbhs():
    limit = pbh.GravitationalWaveLimit([HZ], [1e-9])
    without = pbh.exclude(None, [limit], k_star=K, delta=0.4, physics=F_NL).amplitude[0]
    assert pbh.induced_gw(pbh.LogNormal(without, 0.4, K), HZ, physics=F_NL) == pytest.approx(1e-9, rel=0.01)
    assert pbh.exclude(None, [limit], k_star=K, delta=0.4, f_nl=2).amplitude[0] == pytest.approx(without)
    verdict = pbh.judge(pbh.PeaksTheory(physics=F_NL), pbh.LogNormal(without, 0.4, K), [limit])
    assert verdict.ratios[limit.name] == pytest.approx(1, rel=1e-3)
    with pytest.raises(pbh.InputError, match="its own physics"):
        pbh.exclude(pbh.PeaksTheory(), [limit], k_star=K, delta=0.4, physics=F_NL)


def test_a_pulsar_run_without_pbhs_follows_f_nl_as_physics_or_as_a_parameter(tmp_path):
    write_free_spectrum(tmp_path / "data")
    start = '[model]\npbh = false\n[pulsar_timing]\nfolder = "data"\n[priors]\ndelta = 1\nk_star = 1e7\n'
    start += "amplitude = { log_uniform = [1e-3, 0.1] }\n"  # over which the series in f_NL holds

    def ln_l(text, *point):
        (tmp_path / "run.toml").write_text(start + text)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pbh.Analysis.read(tmp_path / "run.toml").log_likelihood(point)

    mapped = ln_l("[physics]\nf_nl = 3", 0.02)
    assert ln_l("f_nl = { uniform = [0, 5] }", 0.02, 3) == pytest.approx(mapped)
    assert abs(ln_l("", 0.02) - mapped) > 0.5
    with pytest.raises(pbh.InputError, match="different maps"):
        ln_l("f_nl = { uniform = [0, 5] }\n[physics]\nlog_map = 1", 0.02, 3)


@pytest.mark.slow
def test_a_tables_waves_have_no_spikes_in_the_far_tail():
    built_in, k = pbh.LogNormal(0.01, 0.3, 2e12), np.geomspace(1e9, 1e16, 600)
    table, f = pbh.Tabulated(k, built_in(k)), np.geomspace(1e-3, 1, 3000)
    found, right = (pbh.induced_gw(one, f, physics=F_NL) for one in (table, built_in))
    assert found == pytest.approx(right, rel=0.02, abs=1e-4 * right.max())
    assert found[right < 1e-12 * right.max()].max() < 1e-9 * right.max()


def test_a_forecast_for_a_free_shape_is_smooth_and_as_tight_as_the_built_in_one():
    def same(k, amplitude, delta, k_star):
        return pbh.LogNormal(amplitude, delta, k_star)(k)

    truth = {"amplitude": 0.01, "delta": 0.4, "k_star": 2e12, "f_nl": 5.0}
    given = {name: np.full(4, value) for name, value in truth.items()} | {
        "delta": 0.4 + np.array([-1e-3, 3e-4, 1e-3, 1e-2])
    }
    own, built_in = (
        pbh.Detector("lisa").observing(truth)(pbh.Points(given, None, as_family(f)))
        for f in (same, pbh.LogNormal)
    )
    assert own == pytest.approx(built_in, rel=0.1)


def test_a_large_negative_cubic_term_does_not_switch_the_waves_off():
    limit = pbh.GravitationalWaveLimit([HZ], [1e-8])
    with pytest.warns(pbh.PBHWarning, match="cannot be relied on"):
        curve = pbh.exclude(None, [limit], k_star=K, delta=0.4, physics=pbh.Physics(g_nl=-10))
    assert curve.binding == [limit.name]
