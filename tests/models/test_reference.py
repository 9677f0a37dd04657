"""The solvers against values from an independent brute-force program, and against the paper."""

import numpy as np
import pytest
from support import K, reference, row_id

import pbhinfer as pbh
from pbhinfer.models.methods import solver_for
from pbhinfer.models.peaks.collapse import monochromatic

pytestmark = pytest.mark.cautions("is above 1")


@pytest.mark.parametrize("row", reference("abundance"), ids=row_id)
@pytest.mark.cautions("PBHs between")
def test_abundance_matches_brute_force(row, request):
    amplitude, k_star = row["amplitude"], row["k_star"]
    if row["spectrum"] == "tabulated":
        spectrum = pbh.Tabulated.read(request.getfixturevalue("outside") / "spectra/pk_starobinsky_bump.txt")
        assert (spectrum.amplitude, spectrum.k_star) == pytest.approx((amplitude, k_star), rel=1e-6)
    else:
        kind = {"lognormal": pbh.LogNormal, "flat": pbh.Flat, "broken-power-law": pbh.BrokenPowerLaw}
        spectrum = kind[row["spectrum"]](amplitude, *map(float, str(row["shape"]).split()), k_star)
    solver = solver_for(row["method"], window=row["window"], xi=row["xi"])
    result = solver.solve(spectrum)

    assert result.log10_f_tot == pytest.approx(
        row["log10_f_tot"], abs=0.01 if row["log10_f_tot"] < -10 else 0.003
    )
    assert result.mean_ln_mass - np.log(result.horizon_mass) == pytest.approx(row["mean_ln"], abs=0.003)
    assert result.std_ln_mass == pytest.approx(row["std_ln"], abs=0.003)
    assert result.skew_ln_mass == pytest.approx(row["skew_ln"], abs=0.02)
    assert result.peak_mass / result.horizon_mass == pytest.approx(row["peak"], rel=0.01)
    assert solver.amplitude_for(spectrum) == pytest.approx(row["amplitude_f1"], rel=5e-4)
    assert [text for text in result.warnings if "above 1" not in text] == []


@pytest.mark.parametrize("model", [pbh.PeaksTheory, pbh.Emulator.load])
def test_mass_function_matches_brute_force_into_its_tails(model):
    for row in reference("mass_function"):
        result = model("gaussian").solve(pbh.LogNormal(row["amplitude"], row["delta"], K))
        f = result.mass_function(row["mass"] * result.horizon_mass)
        assert np.log10(f) == pytest.approx(row["log10_f"], abs=0.02)


@pytest.mark.parametrize("model", [pbh.PeaksTheory, pbh.Emulator.load])
@pytest.mark.cautions("PBHs between")
def test_ratios_to_real_limits_match_brute_force(model, outside):
    for row in reference("limit_ratio"):
        result = model("gaussian").solve(pbh.LogNormal(row["amplitude"], row["delta"], row["k_star"]))
        limit = pbh.Constraint.read(outside / "pbhbounds/bounds" / f"{row['limit']}.txt")
        assert result.log10_f_tot == pytest.approx(row["log10_f_tot"], abs=0.02)
        assert np.log10(limit.ratio(result)) == pytest.approx(row["log10_ratio"], abs=0.02)


@pytest.mark.parametrize("row", reference("paper_tables"), ids=row_id)
@pytest.mark.cautions("real-tophat")
def test_paper_tables_are_reproduced(row):
    solver, spectrum = solver_for(row["method"], window=row["window"]), pbh.LogNormal(0.01, row["delta"], K)
    amplitude = solver.amplitude_for(spectrum)
    result = solver.solve(spectrum.with_amplitude(amplitude))
    assert result.log10_f_tot == pytest.approx(0, abs=1e-6)
    assert amplitude == pytest.approx(row["converged_amplitude"], rel=0.002)
    assert amplitude == pytest.approx(row["paper_amplitude"], rel=0.05)
    for column, tolerance in (("converged_peak", 0.02), ("paper_peak", 0.2)):
        if row[column]:
            assert result.peak_mass / result.horizon_mass == pytest.approx(row[column], rel=tolerance)


@pytest.mark.parametrize(
    ("delta", "amplitude", "threshold"),
    [
        (0, 0.0155, 0.306),
        (0.1, 0.0156, 0.3015),
        (0.4, 0.0224, 0.303),
        (1, 0.0435, 0.306),
        (2, 0.0814, 0.3075),
        (3, 0.121, 0.31),
    ],
)
def test_adjusted_ps_delta_threshold_is_within_0_002_of_the_paper(delta, amplitude, threshold):
    spectrum = pbh.LogNormal(amplitude, delta, K)
    low, high = (
        pbh.PressSchechterDelta(threshold=threshold + step).solve(spectrum) for step in (-0.002, 0.002)
    )
    assert low.f_tot > 1 > high.f_tot


def test_monochromatic_constants():
    expected = (2.7437073, 0.6153288, 0.9406420)
    assert monochromatic() == pytest.approx(expected, abs=1e-7)
    peak = pbh.PeaksTheory().peak(pbh.LogNormal(0.01, 0, K), 1 / K)
    assert (peak.r_m * K, peak.mu_th, peak.mu_ii) == pytest.approx(expected, abs=1e-5)
    x = np.array([1e-3, 0.5, 2.0, 4.0])
    assert peak.profile(x / K, mu=2) == pytest.approx(2 * np.sin(x) / x, abs=1e-5)
    assert peak.compaction(peak.r_m, peak.mu_th) == pytest.approx(0.587, abs=1e-3)
    assert peak.sigma_squared[2] == pytest.approx(0.01 * K**4 / np.e, rel=1e-6)


def test_wide_spectrum_limits():
    flat, solver = pbh.Flat(1.0, 40, K), pbh.PeaksTheory()
    assert solver.peak(flat, 1 / K).gamma3 == pytest.approx((2 / 3) ** 0.5, abs=1e-6)
    assert solver.peak(flat, 1 / K).r_m * K == pytest.approx(2.35, abs=0.005)
    assert solver.peak(flat, 1 / K, width=0).r_m * K == pytest.approx(2.94, abs=0.005)


@pytest.mark.parametrize(
    ("window", "inverse"), [("gaussian", 2.8376), ("real-tophat", 2.9427), ("k-tophat", 2.8478)]
)
def test_calibrated_xi(window, inverse):
    assert 1 / pbh.calibrate_xi(window) == pytest.approx(inverse, abs=5e-4)
