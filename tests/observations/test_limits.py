"""Ratios to limits, their likelihoods, and the ready-made sets."""

import numpy as np
import pytest
from support import K, write_pbhbounds

import pbhinfer as pbh
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.theory import theory_for

POINT = {"amplitude": np.array([0.021]), "delta": np.array([0.4]), "k_star": np.array([K])}
MODELS = [pbh.PeaksTheory(), pbh.BarePeaks(), pbh.PressSchechterDelta(), pbh.PressSchechterCompaction()]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.method)
@pytest.mark.parametrize(
    ("ends", "f_max"), [((1e-3, 0.8), (1e-6, 1)), ((0.5, 1.1), (2, 30)), ((1.9, 2.9), (1, 0.1))]
)
@pytest.mark.cautions("excludes nothing")
def test_ratio_equals_direct_integration(model, ends, f_max):
    spectrum = pbh.LogNormal(0.01, 0, K)
    result = model.solve(spectrum.with_amplitude(model.amplitude_for(spectrum)))
    mass = np.geomspace(*ends, 4000) * result.horizon_mass
    direct = np.trapezoid(result.mass_function(mass) / np.geomspace(*f_max, 4000), np.log(mass))
    assert pbh.Constraint(mass[[0, -1]], f_max).ratio(result) == pytest.approx(direct, rel=0.02, abs=1e-12)


def test_limit_far_down_the_low_mass_tail_still_counts(emulator):
    mass = np.geomspace(1e-24, 1e-22, 2000)
    exact = pbh.PeaksTheory().predict(**POINT)
    direct = np.trapezoid(exact.mass_function(mass)[0], np.log(mass)) / 1e-35
    for result in (exact, emulator.predict(**POINT)):
        assert pbh.Constraint(mass[[0, -1]], [1e-35, 1e-35]).ratio(result) == pytest.approx(
            direct, rel=0.02, abs=0
        )


def test_batch_of_ratios_keeps_its_shape_and_ignores_masses_outside_the_table(emulator):
    batch = emulator.predict(amplitude=[[0.02], [0.025]], delta=0.4, k_star=[1e3, K, 1e18])
    ratio = pbh.Constraint([1e-18, 1e-9], [0.5, 0.5]).ratio(batch) / batch.f_tot
    assert ratio == pytest.approx(np.array([[0, 2, 0]] * 2), abs=1e-6)


def flat(f_max, **options):
    return pbh.Constraint([1e-25, 1e5], [f_max, f_max], **options)


def test_likelihood_forms_and_groups(emulator):
    f_tot = emulator.predict(**POINT).f_tot[0]

    def ln_l(*limits):
        return Likelihood.of(theory_for(limits, emulator), limits, POINT)(POINT).ln_l[0]

    assert ln_l(flat(f_tot)) == pytest.approx(-(1.959964**2) / 2)
    assert ln_l(flat(f_tot, likelihood="poisson", confidence=0.9)) == pytest.approx(np.log(0.1))
    assert (ln_l(flat(f_tot * 1.01, likelihood="hard")), ln_l(flat(f_tot / 1.01, likelihood="hard"))) == (
        0,
        -np.inf,
    )
    assert ln_l(flat(f_tot), flat(2 * f_tot)) == pytest.approx(1.25 * ln_l(flat(f_tot)))
    assert ln_l(flat(f_tot, group="a"), flat(2 * f_tot, group="a")) == pytest.approx(ln_l(flat(f_tot)))
    assert ln_l(flat(f_tot), flat(f_tot)) == pytest.approx(ln_l(flat(f_tot)))


def test_starter_limits_are_labelled_rough_and_follow_their_formulas():
    limits = {limit.name: limit for limit in pbh.starter_limits()}
    expected = {
        "Evaporation": (1e16 / pbh.SOLAR_MASS_G, 2e-8 * 20**3.2),
        "Subaru HSC": (1e-9, 5e-3),
        "OGLE": (1, 0.01),
        "Lyman-alpha": (6000, 0.01),
    }
    for name, (mass, f_max) in expected.items():
        limit = limits[f"{name} (rough)"]
        assert np.interp(np.log(mass), np.log(limit.mass), np.log(limit.f_max)) == pytest.approx(
            np.log(f_max)
        )


@pytest.mark.cautions("Unknown files", "is not applied")
def test_checkout_gives_the_main_plot_and_reports_what_it_skips(tmp_path):
    bounds = write_pbhbounds(tmp_path) / "bounds"
    (bounds / "HSC.txt").rename(bounds / "HSC-2030.txt")
    (bounds / "EROS.txt").write_text("broken")
    with pytest.warns(pbh.PBHWarning) as caught:
        limits = {limit.name: limit for limit in pbh.read_pbhbounds(tmp_path)}
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("HSC is not applied", "EROS is not applied", "HSC-2030"))
    assert len(limits) == 31
    assert limits["Xrayevap"].f_max.min() == 4e-3
    assert limits["LIGO"].group == limits["LIGO-subsolar"].group != limits["OGLE"].group
    assert "projection" in pbh.read_pbhbounds(bounds, include=["SKA"])[-1].notes[-1]
    with pytest.raises(pbh.InputError, match="not a checkout"):
        pbh.read_pbhbounds(tmp_path / "elsewhere")


@pytest.mark.filterwarnings("error")
def test_real_checkout_gives_33_limits_and_no_unknown_file(outside):
    assert len(pbh.read_pbhbounds(outside / "pbhbounds")) == 33


def test_the_likelihood_skips_only_points_that_no_limit_can_see(emulator):
    limit = pbh.Constraint([1e-16, 1e-10], [1e-40, 1e-40])
    amplitude = np.geomspace(2e-3, 8e-3, 300)
    values = {"amplitude": amplitude, "delta": 0.4 + 0 * amplitude, "k_star": 1e13 + 0 * amplitude}
    ratio = limit.ratio(emulator.predict(**values))
    assert ratio[0] < 1e-20 and ratio[-1] > 1
    assert Likelihood.of(theory_for([limit], emulator), [limit], values)(values).ln_l == pytest.approx(
        -((1.959964 * ratio) ** 2) / 2, rel=1e-4, abs=1e-15
    )
