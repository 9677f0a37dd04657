"""The QCD crossover and non-Gaussianity, against brute force and simulations."""

import math

import numpy as np
import pytest
from support import K, reference, row_id, same

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("is above 1")

SPECTRUM, SINC = pbh.LogNormal(0.02, 0.3, K), pbh.LogNormal(0.01, 0, K)
KINDS = {"lognormal": pbh.LogNormal, "flat": pbh.Flat, "broken-power-law": pbh.BrokenPowerLaw}


def solver(kind=pbh.PeaksTheory, **physics):
    return kind(physics=pbh.Physics(**physics))


def mapped(row):
    return {} if row["map"] is None else {{"logarithmic": "log_map"}.get(row["map"], "f_nl"): row["value"]}


@pytest.mark.parametrize("row", reference("beyond"), ids=row_id)
def test_abundance_matches_brute_force(row):
    physics = pbh.Physics(qcd=bool(row["thermal"]), threshold_rule=row["rule"], **mapped(row))
    spectrum = KINDS[row["spectrum"]](row["amplitude"], *map(float, str(row["shape"]).split()), row["k_star"])
    result = pbh.PeaksTheory(row["window"], physics=physics).solve(spectrum)
    assert result.log10_f_tot == pytest.approx(
        row["log10_f_tot"], abs=0.02 if row["rule"] == "shape" else 0.01
    )
    assert result.mean_ln_mass == pytest.approx(row["mean_ln_mass"], abs=0.01)
    assert result.std_ln_mass == pytest.approx(row["std_ln_mass"], abs=0.01)


def test_mass_function_across_the_crossover_matches_brute_force():
    for row in reference("beyond_mass_function"):
        result = solver(qcd=True).solve(pbh.LogNormal(row["amplitude"], row["delta"], row["k_star"]))
        assert np.log10(result.mass_function(row["mass_msun"])) == pytest.approx(row["log10_f"], abs=0.03)


@pytest.mark.parametrize("row", reference("sinc_thresholds"), ids=row_id)
@pytest.mark.cautions('The rule "average"')
def test_thresholds_of_the_sinc_profile(row):
    for rule in ("average", "shape"):
        peak = solver(threshold_rule=rule, **mapped(row)).peak(SINC, 1 / K)
        assert (peak.mu_th, peak.mu_ii) == pytest.approx((row[f"mu_th_{rule}"], row["mu_ii"]), abs=0.001)


@pytest.mark.parametrize(("c", "simulated"), [(0, 0.6055), (1, 0.4918), (2, 0.3916), (3, 0.3078)])
def test_thresholds_are_within_two_percent_of_simulations(c, simulated):
    assert solver(log_map=c).peak(SINC, 1 / K).mu_th == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize(
    "physics", [{"f_nl": 2, "g_nl": 5}, {"f_nl": -0.05}, {"g_nl": -0.1}, {"log_map": 2.5}]
)
@pytest.mark.parametrize(("window", "width"), [("gaussian", 0.6), ("k-tophat", 0.9)])
def test_mapped_threshold_of_a_broad_peak_matches_a_dense_grid(physics, window, width):
    spectrum = pbh.LogNormal(0.01, 1, K)
    peak, plain = (
        pbh.PeaksTheory(window, physics=pbh.Physics(**p)).peak(spectrum, 1 / K, width) for p in (physics, {})
    )
    r = np.linspace(0, 1.5, 30001) * peak.r_m
    g, c = plain.profile(r, peak.mu_th), physics.get("log_map")
    curvature = (
        -np.log1p(-c * g) / c
        if c
        else g + 0.6 * physics.get("f_nl", 0) * g**2 + 0.36 * physics.get("g_nl", 0) * g**3
    )
    compaction = 2 / 3 * (1 - (1 + r * np.gradient(curvature, r)) ** 2)
    assert peak.profile(r, peak.mu_th) == pytest.approx(curvature)
    assert peak.compaction(r, peak.mu_th) == pytest.approx(compaction, abs=2e-3)
    inside = slice(compaction.argmax() + 1)
    volume = (r * np.exp(curvature))[inside] ** 3
    assert np.trapezoid(compaction[inside], volume) / volume[-1] == pytest.approx(0.4, abs=3e-4)


@pytest.mark.parametrize("kind", [pbh.PeaksTheory, pbh.HighPeakLimit])
def test_new_physics_goes_smoothly_into_the_papers(kind):
    plain = solver(kind).solve(SPECTRUM)
    for name in ("f_nl", "g_nl", "log_map"):
        small = solver(kind).predict(
            amplitude=0.02, delta=0.3, k_star=K, **{name: [-1e-3, -1e-7, 1e-7, 1e-3]}
        )
        change = small.log10_f_tot - plain.log10_f_tot
        assert change[1:3] == pytest.approx(0, abs=2e-4)
        assert change[3] - change[2] == pytest.approx(change[1] - change[0], rel=0.02)
        assert change[3] > change[2]
    spectrum = pbh.LogNormal(0.04, 1, 1e13)
    ones, standard = (
        solver(kind, threshold_table=([1e-30, 1e9], [1, 1])),
        solver(kind, g_star="standard-model"),
    )
    for name in ("log10_f_tot", "mean_ln_mass", "std_ln_mass"):
        assert getattr(ones.solve(spectrum), name) == pytest.approx(
            getattr(standard.solve(spectrum), name), abs=1e-4
        )


@pytest.mark.cautions("does not end at 1")
def test_users_own_map_and_table_equal_the_built_in_ones(tmp_path):
    pairs = [
        ({"local_map": lambda g: g + 0.6 * g**2}, {"f_nl": 1}),
        ({"local_map": lambda g: -math.log(1 - 3 * g) / 3}, {"log_map": 3}),
        (
            {"local_map": lambda g: np.log1p(g), "threshold_rule": "shape"},
            {"log_map": -1, "threshold_rule": "shape"},
        ),
    ]
    for own, built_in in pairs:
        found, expected = (solver(**physics).solve(SPECTRUM).log10_f_tot for physics in (own, built_in))
        assert found == pytest.approx(expected, abs=5e-4)
        assert pbh.Physics(**solver(**own).settings()["physics"]) == pbh.Physics(**own)
    (tmp_path / "ratio.txt").write_text("# M_H [Msun]  ratio\n1e9 0.9\n1e-30 0.9\n")
    tables = ([1e-30, 1e9], [0.9, 0.9]), [(1e-30, 0.9), (1e9, 0.9)], tmp_path / "ratio.txt"
    assert len({pbh.Physics(threshold_table=table) for table in tables}) == 1
    # The threshold and the field's size enter together, but for the factor (mu - mu_th)^0.36 in the mass.
    lower = solver(threshold_table=tables[0]).solve(SPECTRUM.with_amplitude(0.81 * 0.02))
    assert lower.f_tot == pytest.approx(
        0.9**0.36 * solver(g_star="standard-model").solve(SPECTRUM).f_tot, rel=1e-3
    )


def test_k_star_no_longer_only_rescales_and_each_batch_member_knows_it():
    qcd, k_star = solver(qcd=True), np.array([3e6, 6e6, K])
    batch = qcd.predict(amplitude=0.018, delta=0, k_star=k_star)
    assert batch.log10_f_tot == same([qcd.solve(pbh.LogNormal(0.018, 0, k)).log10_f_tot for k in k_star])
    gain = batch.log10_f_tot - solver().predict(amplitude=0.018, delta=0, k_star=k_star).log10_f_tot
    assert 2.5 < gain[1] < 4
    assert gain[2] == pytest.approx(np.log10(1.148), abs=0.002)
    assert qcd.amplitude_for(pbh.LogNormal(1, 0, 6e6), batch.f_tot[1]) == pytest.approx(0.018)
    k = 6.3e6  # near the table's lowest ratio, 0.881
    assert qcd.peak(pbh.LogNormal(1, 0, k), 1 / k).mu_th / 0.6153288 == pytest.approx(0.885, abs=0.005)
    assert np.all(qcd.predict(amplitude=0.09, delta=2, k_star=[1e5, 5e6, 1e8]).log10_f_tot_error < 0.003)


@pytest.mark.parametrize(
    ("physics", "spectrum", "words"),
    [
        ({"f_nl": 1}, pbh.LogNormal(0.01, 0.6, K), "as broad as this"),
        (
            {"f_nl": -0.8, "threshold_rule": "shape"},
            pbh.LogNormal(0.1, 2, K),
            "some likely peaks no threshold",
        ),
        ({"log_map": 4.5}, SINC.with_amplitude(0.002), "vacuum bubbles"),
        ({}, pbh.LogNormal(0.03, 0.4, 5e6), "QCD crossover"),
    ],
)
@pytest.mark.cautions("Non-Gaussianity is applied")
def test_doubtful_physics_is_warned_of(physics, spectrum, words):
    with pytest.warns(pbh.PBHWarning, match=words):
        solver(**physics).solve(spectrum)


@pytest.mark.filterwarnings("error")
def test_sound_physics_is_not_warned_of():
    assert solver(qcd=True, f_nl=1).solve(pbh.LogNormal(0.017, 0.4, 4e6)).warnings == ()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solver(f_nl=-0.4).solve(SPECTRUM), 'does not mean that nothing forms.*"shape"'),
        (lambda: solver(log_map=-0.7).amplitude_for(SPECTRUM), '"shape"'),
        (lambda: solver(pbh.BarePeaks, qcd=True), "peaks-bare does not use qcd"),
        (lambda: solver(pbh.PressSchechterDelta, f_nl=1), "does not use f_nl"),
        (lambda: solver(pbh.PressSchechterCompaction, threshold_rule="shape"), "does not use threshold_rule"),
        (lambda: pbh.FiducialPeaks().predict(amplitude=0.01, delta=0, k_star=K, log_map=1), "has no log_map"),
        (lambda: pbh.Physics(f_nl=1, log_map=3), "only one"),
        (lambda: pbh.Physics(qcd=True, g_star=10.75), "leave g_star out"),
        (lambda: pbh.Physics(qcd="no"), "true or false"),
        (lambda: pbh.Physics(threshold_rule="shape", compaction_threshold=0.3), "its own threshold"),
        (
            lambda: pbh.Physics(threshold_table=([1, 10, 100], [0.41, 0.37, 0.4])),
            "over its value in radiation",
        ),
        (lambda: pbh.Physics(local_map=lambda g: 2 * g), "must tend to F"),
        (lambda: pbh.Physics(local_map=lambda g: np.nan * g), "must be finite"),
    ],
)
def test_what_cannot_be_done_is_refused(call, words):
    with pytest.raises(pbh.InputError, match=words):
        call()
