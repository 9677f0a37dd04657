"""Detectors, their mock data, measured cross-correlations and Delta N_eff."""

import csv

import numpy as np
import pytest
from support import bump, reference, row_id

import pbhinfer as pbh
from pbhinfer.cosmology.units import HUBBLE_100, HZ_PER_WAVENUMBER, YEAR
from pbhinfer.spectra.families.choice import as_family

LISA, DARK_MATTER = pbh.Detector("lisa"), pbh.LogNormal(0.025, 0.4, 1e12)
F = np.geomspace(3e-5, 0.5, 3000)
FORECASTS = reference("forecast")


def truth(row):
    return pbh.LogNormal(row["amplitude"], row["delta"], row["k_star"])


@pytest.mark.parametrize(
    ("name", "least", "flat"),
    [("lisa", 9.749e-12, 3.333e-14), ("taiji", 4.648e-12, 1.394e-14), ("tianqin", 8.931e-11, 2.040e-13)],
)
def test_the_noise_and_its_integrated_curve(name, least, flat):
    detector = pbh.Detector(name, 1, False, channels=1, threshold=1)
    noise = detector.noise(F)
    assert noise.min() == pytest.approx(least, rel=1e-3)
    assert np.trapezoid(YEAR / noise**2, F) ** -0.5 == pytest.approx(flat, rel=1e-3)
    assert detector.integrated_curve()[1].min() == pytest.approx(flat, rel=2e-3)


@pytest.mark.parametrize("row", FORECASTS, ids=row_id)
def test_the_snr_meets_the_reference(row):
    assert pbh.Detector(row["detector"], row["years"]).snr(truth(row)) == pytest.approx(row["snr"], rel=0.01)
    weak = pbh.Detector(row["detector"], row["years"], False).snr(truth(row), weak_signal=True)
    assert weak == pytest.approx(row["weak_snr_no_foregrounds"], rel=0.01)


@pytest.mark.parametrize(
    "spectrum",
    [pbh.LogNormal(1e-3, 0, 2e12), pbh.LogNormal(1e-3, 0.06, 2e12), pbh.Flat(1e-3, 0.3, 2e12)],
    ids=repr,
)
def test_the_snr_of_a_narrow_spectrum_holds_its_resonance(spectrum):
    peak = 2e12 * HZ_PER_WAVENUMBER * 2 / 3**0.5
    f = np.union1d(F[::3], peak * (1 + np.outer([-1, 1], np.geomspace(1e-7, 0.5, 300))))
    direct = np.trapezoid(2 * 4 * YEAR * (pbh.induced_gw(spectrum, f) / LISA.noise(f)) ** 2, f) ** 0.5
    assert pbh.Detector("lisa", 4, False).snr(spectrum, weak_signal=True) == pytest.approx(direct, rel=0.01)


def test_a_batch_has_the_snr_of_its_spectra():
    one_by_one = LISA.snr([pbh.LogNormal(a, 0.5, 1e13) for a in (0.01, 0.02)])
    assert LISA.snr({"amplitude": [0.01, 0.02], "delta": 0.5, "k_star": 1e13}) == pytest.approx(one_by_one)
    heights = np.array([0.01, 0.02]) / 0.5 / (2 * np.pi) ** 0.5
    assert LISA.snr({"amplitude": heights, "k_star": 1e13}, family=bump) == pytest.approx(
        one_by_one, rel=3e-3
    )


@pytest.mark.parametrize("label", ["h2_omega", "Omega_GW", "PSD [1/Hz]", "ASD [1/sqrt(Hz)]", "h_c"])
def test_a_users_noise_curve_in_any_quantity(tmp_path, label):
    omega = LISA.noise(F)
    psd = omega * 3 * HUBBLE_100**2 / (4 * np.pi**2 * F**3)
    values = {"h2": omega, "Om": omega / 0.674**2, "PS": psd, "AS": psd**0.5, "h_": (F * psd) ** 0.5}[
        label[:2]
    ]
    np.savetxt(tmp_path / "noise.csv", np.c_[F * 1e3, values], delimiter=",", header=f"f [mHz],{label}")
    own = pbh.Detector.read(tmp_path / "noise.csv", foregrounds=True)
    assert own.snr(DARK_MATTER) == pytest.approx(LISA.snr(DARK_MATTER), rel=1e-3)


def test_a_curve_in_doubt_is_refused_and_an_integrated_one_is_only_drawn(tmp_path):
    np.savetxt(path := tmp_path / "curve.txt", np.c_[F, LISA.noise(F)])
    with pytest.raises(pbh.InputError, match="Set quantity"):
        pbh.Detector.read(path)
    with pytest.raises(pbh.InputError, match="unlike any detector"):
        pbh.Detector.read(path, quantity="psd")
    np.savetxt(path, np.c_[F, LISA.noise(F)], header="A power-law integrated curve\nf[Hz] h2_omega")
    with pytest.raises(pbh.InputError, match="integrated = true"):
        pbh.Detector.read(path)
    drawn = pbh.Detector.read(path, integrated=True)
    assert drawn.integrated_curve()[1] == pytest.approx(LISA.noise(F))
    for call in (drawn.snr, drawn.observing):
        with pytest.raises(pbh.InputError, match="only be drawn"):
            call(DARK_MATTER)


@pytest.mark.parametrize(
    "given", [{"name": "ligo"}, {"years": 0}, {"years": 20}, {"foregrounds": "no"}, {"channels": 0}], ids=str
)
def test_bad_settings_are_refused(given):
    with pytest.raises(pbh.InputError, match=r"detector|years|foregrounds|channels"):
        pbh.Detector(**{"name": "lisa"} | given)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (pbh.LogNormal, {"delta": 0.4}),
        (pbh.Flat, {"width": 2.0}),
        (pbh.BrokenPowerLaw, {"rise": 4.0, "fall": 2.0}),
        (bump, {"width": 0.5}),
    ],
)
def test_ln_l_is_a_parabola_about_the_truth_on_the_scale_of_a_forecast(family, values):
    values, steps = values | {"amplitude": 0.02, "k_star": 1e12}, np.linspace(-2e-3, 2e-3, 21)
    given = {name: np.full(steps.size, value) for name, value in values.items()} | {
        "k_star": 1e12 * np.exp(steps)
    }
    ln_l = LISA.observing(values)(pbh.Points(given, None, as_family(family)))
    assert abs(ln_l[10]) < 1e-6 < 1 < -ln_l[0]
    assert ln_l == pytest.approx(np.polyval(np.polyfit(steps, ln_l, 3), steps), abs=0.01 * -ln_l[0])


@pytest.mark.slow
@pytest.mark.parametrize("row", [FORECASTS[n] for n in (0, 3, 4)], ids=row_id)
def test_a_forecast_has_the_fisher_widths(row, emulator):
    mock = pbh.Detector(row["detector"], row["years"]).observing(truth(row))
    posterior = pbh.sample(None, {}, [mock])
    columns = np.log(posterior["amplitude"]), posterior["delta"], np.log(posterior["k_star"])
    f_tot = emulator.predict(
        **{name: posterior[name] for name in ("amplitude", "delta", "k_star")}
    ).log10_f_tot
    names = ("ln_amplitude", "delta", "ln_k_star", "log10_f_tot")
    assert np.std([*columns, f_tot], axis=1) == pytest.approx([row[f"sigma_{n}"] for n in names], rel=0.1)
    assert posterior.summary()["delta"]["q16"] < row["delta"] < posterior.summary()["delta"]["q84"]


@pytest.mark.slow
def test_a_forecast_from_a_run_file_says_that_it_is_mock_everywhere(cli, tmp_path):
    text = '[priors]\ndelta = 0.4\nk_star = 1e12\n[[detectors]]\nname = "lisa"\nforegrounds = false\n'
    (tmp_path / "run.toml").write_text(text + "[truth]\namplitude = 0.02")
    posterior = pbh.Analysis.read("run.toml").sample()
    assert posterior["amplitude"].mean() == pytest.approx(0.02, rel=1e-4)
    assert posterior.forecast["log10_f_tot_error"] == pytest.approx(posterior["log10_f_tot"].std(), rel=0.1)
    assert "LISA (mock data)" in repr(posterior)
    assert "window is a far larger error" in repr(posterior)
    for plot in (pbh.plot_corner, pbh.plot_waves, pbh.plot_spectrum, pbh.plot_mass_functions):
        assert any("mock data" in text.get_text() for text in plot(posterior).legends[0].get_texts())
    posterior.save("run.nc")
    (found,) = cli("report run.nc --detector taiji,years=3 --out paper --json").data["runs"]
    assert found["snr"]["taiji"] == pytest.approx(
        pbh.Detector("taiji", 3).snr(pbh.LogNormal(0.02, 0.4, 1e12)), rel=1e-3
    )
    assert "mock data" in (tmp_path / "paper/table.tex").read_text()
    (tmp_path / "run.toml").write_text(text + "[truth]\ndelta = 0.3")
    assert "true value of amplitude" in cli("sample run.toml", status=2).stderr


def test_a_report_has_the_snr_of_a_users_family_from_its_file(tmp_path):
    def near(points):
        return -0.5 * ((points["amplitude"] - 0.01) / 1e-5) ** 2

    priors = {"amplitude": {"uniform": [0.009, 0.011]}, "k_star": 1e13}
    pbh.sample(None, priors, [near], spectrum=bump).save(tmp_path / "run.nc")
    (found,) = pbh.report(tmp_path / "run.nc", detectors="lisa").runs
    assert found["snr"]["lisa"] == pytest.approx(LISA.snr(lambda k: bump(k, 0.01, 1e13)), rel=0.01)


def test_a_reach_is_a_projection_and_changes_no_limit(cli, tmp_path):
    arguments = "exclude --k-min 1e7 --k-max 1e13 --points 3 --json --overwrite"
    (plain,), (curve,) = (cli(arguments, more).data["curves"] for more in ("", "--detector lisa"))
    assert (curve["amplitude"], curve["binding"]) == (pytest.approx(plain["amplitude"]), plain["binding"])
    assert curve["reach"]["lisa"][0] is None
    assert LISA.snr(pbh.LogNormal(curve["reach"]["lisa"][2], 0.4, 1e13)) == pytest.approx(10, rel=5e-3)
    with (tmp_path / "pbhinfer-exclude/exclusion.csv").open() as stream:
        assert next(csv.reader(stream))[-1] == "projected_reach_lisa"
    found = cli("abundance --amplitude 0.01 --delta 0.4 --k-star 1e12 --f-nl 1 --detector lisa --json").data
    assert found["snr"]["lisa"] == pytest.approx(
        LISA.snr(pbh.LogNormal(0.01, 0.4, 1e12), physics=pbh.Physics(f_nl=1))
    )
    assert "lisa" not in str(found["ratios"]).lower()


def write_correlation(path):
    f, random = np.arange(20, 200, 0.125), np.random.default_rng(0)
    sigma = 1e-7 * (1 + (f / 40) ** 4)
    estimate = sigma * random.standard_normal(f.size)
    sigma[100:110], estimate[105] = np.inf, np.nan
    np.savetxt(path, np.c_[f, estimate, sigma], header="Frequency [Hz]\tC(f)\tsigma(f)", delimiter="\t")
    return f[np.isfinite(sigma)], estimate[np.isfinite(sigma)], sigma[np.isfinite(sigma)]


@pytest.mark.parametrize("delta", [0.01, 0.1, 1])
def test_a_cross_correlation_is_the_sum_over_its_bins(tmp_path, delta):
    f, estimate, sigma = write_correlation(tmp_path / "c.dat")
    term, spectrum = (
        pbh.CrossCorrelation.read(tmp_path / "c.dat", quantity="omega"),
        pbh.LogNormal(0.1, delta, 2e16),
    )
    omega, quiet = pbh.induced_gw(spectrum, f) / 0.679**2, -np.sum((estimate / sigma) ** 2) / 2
    direct = -np.sum(((estimate - omega) / sigma) ** 2) / 2
    assert term(pbh.Points.of(spectrum))[0] - quiet == pytest.approx(direct - quiet, rel=0.01)
    edge = pbh.exclude(None, [term], k_star=2e16, delta=delta).amplitude[0]
    assert term(pbh.Points.of(spectrum.with_amplitude(edge)))[0] - quiet == pytest.approx(-1.92, abs=0.01)


def test_a_cross_correlation_needs_its_quantity_and_serves_in_a_run_file_and_as_an_option(cli, tmp_path):
    write_correlation(tmp_path / "c.dat")
    arguments = "exclude --k-min 2e16 --k-max 2e16 --points 1 --json --overwrite"
    assert "c.dat,quantity=" in cli(arguments, "--cross-correlation c.dat", status=2).stderr
    (tmp_path / "run.toml").write_text('[[cross_correlations]]\nfile = "c.dat"\nquantity = "omega"')
    one, other = (
        cli(arguments, more).data["curves"][0]
        for more in ("run.toml", "--cross-correlation c.dat,quantity=omega")
    )
    assert one["binding"] == ["c"]
    assert one["amplitude"] == pytest.approx(other["amplitude"])


def test_the_limits_from_ligos_data(outside):
    term = pbh.CrossCorrelation.read(outside / "waves/lvk_o1_o3.dat", quantity="omega")

    def below(values, ln_l):
        weights = np.cumsum(np.exp(ln_l - ln_l.max()))
        return values[np.searchsorted(weights, 0.95 * weights[-1])]

    flat, form = np.geomspace(1e-13, 1e-5, 3000), term._forms[0]
    ln_l = flat * 0.679**2 * form.linear.sum() - (flat * 0.679**2) ** 2 * form.matrix.sum() / 2
    assert below(flat, ln_l) == pytest.approx(5.6e-9, rel=0.05)
    amplitude = np.geomspace(1e-3, 1, 1000)
    points = pbh.Points({"amplitude": amplitude, "delta": np.full(1000, 0.1), "k_star": np.full(1000, 3e16)})
    assert below(amplitude, term(points)) == pytest.approx(0.0195, rel=0.05)


@pytest.mark.parametrize(("delta", "expected"), [(0.1, 2.32), (0.4, 1.32), (1, 0.640)])
@pytest.mark.cautions("FIRAS", "no limit is reached")
def test_delta_n_eff(delta, expected):
    spectrum = pbh.LogNormal(0.1, delta, 1e15)
    assert pbh.delta_n_eff(spectrum) == pytest.approx(0.01 * expected, rel=0.01)
    assert pbh.delta_n_eff(spectrum.__call__) == pytest.approx(0.01 * expected, rel=0.01)
    edge = pbh.exclude(None, [pbh.NEffLimit(delta_max=0.3)], k_star=[1e15, 10], delta=delta).amplitude
    assert edge[0] == pytest.approx((0.3 / expected) ** 0.5, rel=0.01)
    assert np.isnan(edge[1])  # those waves are outside the horizon at nucleosynthesis


def test_n_eff_in_a_run_file_and_as_an_option(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[model]\npbh = false\n[n_eff]\ndelta_max = 0.1")
    (curve,) = cli("exclude run.toml --k-min 1e15 --points 1 --json").data["curves"]
    assert curve["amplitude"] == pytest.approx([(0.1 / 1.32) ** 0.5], rel=0.01)
    found = cli("abundance --amplitude 0.02 --delta 0.4 --k-star 1e15 --n-eff-max 0.1 --json").data
    assert found["ratios"]["Delta N_eff"] == pytest.approx(1.32 * 0.02**2 / 0.1, rel=0.01)


def test_a_detector_that_sees_the_least_amplitude_has_a_reach_of_zero():
    def with_a_fixed_bump(k, amplitude, k_star):
        return bump(k, amplitude, k_star) + bump(k, 0.01, 2e12)

    curve = pbh.exclude(None, k_star=[1e8, 1e9], spectrum=with_a_fixed_bump, detectors="lisa")
    assert curve.reach["lisa"].tolist() == [0, 0] and "would see allowed spectra" in curve.summary()
    assert pbh.plot_exclusion(curve).axes
