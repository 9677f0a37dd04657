"""Merger rates, and limits on them. The values are from an independent quadrature."""

import numpy as np
import pytest
from support import ROOT

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("formula for the merger")

F_TOT = (1e-4, 1e-3, 1e-2, 0.1, 1)
BROAD = pbh.MassFunction.log_normal(0.01, 20, 0.6)


def test_rates_today():
    single = [pbh.merger_rate(pbh.MassFunction.monochromatic(f, 30)) for f in F_TOT]
    broad = [pbh.merger_rate(pbh.MassFunction.log_normal(f, 20, 0.6)) for f in F_TOT]
    assert single == pytest.approx([0.051322, 3.5005, 30.230, 79.966, 389.53], rel=0.005)
    assert broad == pytest.approx([0.084021, 5.3333, 41.504, 110.89, 543.31], rel=0.005)


def test_rate_against_redshift_follows_the_age_of_the_universe():
    z = np.array([0, 0.2, 2, 10])
    age = np.arcsinh((0.685 / 0.315) ** 0.5 * (1 + z) ** -1.5)
    rate = pbh.merger_rate(pbh.MassFunction.monochromatic(1e-4, 30), z)  # too few to be disrupted in clusters
    assert rate / rate[0] == pytest.approx((age / age[0]) ** (-34 / 37), rel=0.006)


@pytest.mark.parametrize("sigma", [0.1, 0.6, 2])
def test_rate_against_chirp_mass_sums_to_the_total_and_to_a_limits_ratio(sigma):
    masses, chirp = (
        pbh.MassFunction.log_normal(0.01, 20, sigma),
        17 * np.exp(sigma * np.linspace(-7, 6, 1301)),
    )
    rate = pbh.merger_rate(masses, [0, 1], chirp_mass=chirp)
    assert np.trapezoid(rate, np.log(chirp)) == pytest.approx(pbh.merger_rate(masses, [0, 1]), rel=0.003)
    seen = slice(200, 701)
    limit = pbh.MergerRateLimit(chirp[seen], 100 / chirp[seen])
    assert limit.ratio(masses) == pytest.approx(
        np.trapezoid(rate[0, seen] * chirp[seen] / 100, np.log(chirp[seen])), rel=0.005
    )


def test_batch_of_spectra_equals_each_as_a_table(emulator):
    batch = emulator.predict(amplitude=[[1e-4], [0.034]], delta=0.4, k_star=[1e6, 3e6, 1e12])
    limit, mass = pbh.MergerRateLimit([0.1, 5], [1e4, 10]), np.geomspace(1e-3, 100, 1500)
    rate, table = pbh.merger_rate(batch), pbh.MassFunction(mass, batch.mass_function(mass)[1, 1])
    assert (rate.shape, rate[0].tolist(), limit.ratio(batch)[1, 2]) == ((2, 3), [0, 0, 0], 0)
    assert (rate[1, 1], limit.ratio(batch)[1, 1]) == pytest.approx(
        (pbh.merger_rate(table), limit.ratio(table)), rel=0.005
    )
    assert pbh.merger_rate(batch, [0, 1], chirp_mass=[1, 2, 3, 4]).shape == (2, 3, 2, 4)


def test_real_subsolar_limit(outside):
    limit = pbh.MergerRateLimit.read(outside / "mergers/subsolar_o3.txt")
    masses = [pbh.MassFunction.monochromatic(0.01978, 1), pbh.MassFunction.monochromatic(0.2098, 0.5)]
    found = [limit.ratio(each) for each in (*masses, pbh.MassFunction.log_normal(0.02, 0.7, 0.4))]
    assert found == pytest.approx([1, 1, 0.419], rel=0.005)


def test_outside_the_formula_is_warned_of_and_nonsense_refused():
    for masses, words in (
        (BROAD.with_f_tot(0.5), "f_tot above 0.1"),
        (pbh.MassFunction.log_normal(0.01, 1, 3), "width"),
    ):
        with pytest.warns(pbh.PBHWarning, match=words):
            pbh.merger_rate(masses)
    with pytest.raises(pbh.InputError, match="redshift"):
        pbh.merger_rate(BROAD, -1)
    with pytest.raises(pbh.InputError, match="not understood as the chirp mass"):
        pbh.MergerRateLimit.read(ROOT / "tests/cases/limit/clean.txt")


@pytest.mark.slow
def test_run_file_samples_and_excludes_with_a_rate_limit(cli, tmp_path, emulator):
    (tmp_path / "run.toml").write_text(
        f"[[merger_limits]]\nfile = '{ROOT / 'tests/cases/limit/merger_rate.txt'}'\nconfidence = "
        "0.9\n[priors]\n"
        "amplitude = { log_uniform = [0.02, 0.05] }\ndelta = 0.4\nk_star = 3e6\n[sampler]\ncheck_draws = 6\n"
        "min_steps = 3000"  # so that the noise on the quantile below is a quarter of its tolerance
    )
    (curve,) = cli("exclude run.toml --k-min 3e6 --points 1 --json").data["curves"]
    limit = pbh.MergerRateLimit.read(ROOT / "tests/cases/limit/merger_rate.txt")
    assert curve["binding"] == ["merger_rate"]
    assert limit.ratio(
        emulator.predict(amplitude=curve["amplitude"][0], delta=0.4, k_star=3e6)
    ) == pytest.approx(1, 1e-3)
    data = cli("sample run.toml --json").data
    assert (data["constraints"][0]["likelihood"], next(iter(data["binding"]))) == ("poisson", "merger_rate")
    amplitude = np.geomspace(0.02, 0.05, 400)
    below = np.cumsum(0.1 ** limit.ratio(emulator.predict(amplitude=amplitude, delta=0.4, k_star=3e6)))
    assert data["amplitude"]["q97.5"] == pytest.approx(
        np.interp(0.975, below / below[-1], amplitude), rel=0.005
    )
