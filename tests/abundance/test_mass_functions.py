"""Users' own mass functions, and evaporation."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import K, same

import pbhinfer as pbh

M_STAR = 5.145e14 / pbh.SOLAR_MASS_G
MASS = np.geomspace(0.2, 2000, 300)
F = 0.01 * np.exp(-0.5 * (np.log(MASS / 20) / 0.6) ** 2) / (0.6 * (2 * np.pi) ** 0.5)
STEEP = pbh.Constraint([1, 10, 100], [1, 1e-5, 1e-2])


def test_arrays_and_the_formula_give_the_same_log_normal():
    direct = np.trapezoid(
        F / np.exp(np.interp(np.log(MASS), np.log(STEEP.mass), np.log(STEEP.f_max))), np.log(MASS)
    )
    for masses in (
        pbh.MassFunction.log_normal(f_tot=0.01, mass=20.0, sigma=0.6),
        pbh.MassFunction(MASS[::-1], F[::-1]),
    ):
        assert (masses.f_tot, masses.f_today, masses.std_ln_mass) == pytest.approx(
            (0.01, 0.01, 0.6), rel=5e-4
        )
        assert masses.peak_mass == pytest.approx(20, rel=0.02)
        assert masses.mass_function(MASS[100:200]) == pytest.approx(F[100:200], rel=1e-3)
        assert STEEP.ratio(masses) == pytest.approx(direct, rel=0.003)


@pytest.mark.parametrize(("mass", "f_max"), [(1, 1), (3, 3.0**-5), (10, 1e-5), (100, 1e-2), (100.01, np.inf)])
def test_single_mass_meets_a_steep_limit_exactly(mass, f_max):
    assert STEEP.ratio(pbh.MassFunction.monochromatic(0.1, mass)) == pytest.approx(0.1 / f_max, rel=1e-9)


def test_file_must_say_what_it_is_per(tmp_path):
    def read(header, mass, f, **options):
        np.savetxt(tmp_path / "f.csv", np.column_stack([mass, f]), delimiter=",", header=header, comments="")
        return pbh.MassFunction.read(tmp_path / "f.csv", **options).f_tot

    grams = MASS * pbh.SOLAR_MASS_G
    assert [
        read("mass [Msun],f per ln M", MASS, F),
        read("M [g],df/dM", grams, F / grams),
        read("M,df_PBH/dlog10M", MASS, F * np.log(10)),
        read("M,psi", MASS, F / MASS, quantity="per_mass"),
    ] == pytest.approx([0.01] * 4, rel=5e-4)
    for header in ("", "M,f(M)", "M,psi"):
        with pytest.raises(pbh.InputError, match=r"per ln M or per M.*quantity"):
            read(header, MASS, F)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pbh.MassFunction([1, 2], [0, 0]), "not all zero"),
        (lambda: pbh.MassFunction([1, 1], [1, 2]), "different masses"),
        (lambda: pbh.MassFunction.log_normal(1, 1e20, 0.5), "must be grams"),
        (lambda: pbh.MassFunction.monochromatic(-1, 1), "f_tot must be positive"),
        (lambda: pbh.MassFunction.monochromatic(1, 1).mass_function([1]), "single line"),
    ],
)
def test_bad_mass_function_names_its_cause(call, words):
    with pytest.raises(pbh.InputError, match=words):
        call()


def test_gorton_and_greens_masses(outside):
    limit = pbh.Constraint.read(outside / "curves/hsc_croon_grams.csv")
    for sigma, grams in ((0.3734, 1.04e22), (0.5573, 9.29e21), (0.8780, 6.64e21), (1.8486, 1.18e21)):

        def excess(ln_grams, sigma=sigma):
            return limit.ratio(pbh.MassFunction.log_normal(1, np.exp(ln_grams) / pbh.SOLAR_MASS_G, sigma)) - 1

        assert np.exp(brentq(excess, 46, 53)) == pytest.approx(grams, rel=0.01)


def test_carrs_log_normal_curve_follows_from_the_monochromatic_one(outside):
    limit = pbh.Constraint.read(outside / "curves/hsc_carr21_mono.csv")
    mass, f_max = np.loadtxt(outside / "curves/hsc_carr21_lognormal.csv", delimiter=",").T
    assert [1 / limit.ratio(pbh.MassFunction.log_normal(1, m, 2)) for m in mass] == pytest.approx(
        f_max, rel=0.07
    )


@pytest.mark.parametrize("model", [pbh.PeaksTheory, pbh.Emulator.load])
def test_f_today_is_the_integral_of_what_is_left(model):
    batch = model().predict(amplitude=0.018, delta=0.4, k_star=[1e6, K, 3e15, 6e15, 1e16, 1e18])
    mass = M_STAR * np.exp(np.append(np.geomspace(1e-9, 0.1, 300), np.linspace(0.101, 8, 2000)))
    direct = np.trapezoid(batch.mass_function(mass) * np.cbrt(1 - (M_STAR / mass) ** 3), np.log(mass))
    assert batch.f_today[:2] == same(batch.f_tot[:2])
    assert batch.f_today[2:5] == pytest.approx(direct[2:5], rel=0.01, abs=0)
    assert batch.f_today[5] == 0
    assert pbh.MassFunction.monochromatic(1, 2 * M_STAR).f_today == pytest.approx((7 / 8) ** (1 / 3))


@pytest.mark.cautions("come to dominate")
def test_dark_matter_bound_does_not_bind_pbhs_that_are_gone():
    emulator = pbh.Emulator.load("k-tophat")
    with pytest.warns(pbh.PBHWarning, match="have evaporated.*No limit that was given tests them"):
        curve = pbh.exclude(emulator, k_star=[K, 8e15, 1e19], delta=0.1)
    assert curve.binding == ["f_tot <= 1", "f_today <= 1", "turnover of f_tot"]
    assert emulator.predict(amplitude=curve.amplitude[1], delta=0.1, k_star=8e15).f_today == pytest.approx(
        1, 1e-3
    )
    beta = pbh.Constraint([1e-26, 1e-19], [1e-3, 1e-3], "nucleosynthesis")
    assert pbh.exclude(emulator, [beta], k_star=[1e18], delta=0.1).binding == ["nucleosynthesis"]
