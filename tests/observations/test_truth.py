"""Mock data are made from one record of the truth."""

import numpy as np
import pytest

import pbhinfer as pbh

RUN = """
[model]
pbh = false
[priors]
amplitude = { log_uniform = [1e-6, 1e-1] }
delta = 0.5
k_star = 2e12
%s
[[detectors]]
name = "lisa"
%s
"""
SHAPE = {"delta": 0.5, "k_star": 2e12}
QUICK = {"walkers": 8, "check_draws": 0, "progress": lambda *_: None}
CLEAR_SKY = pbh.Detector("lisa", foregrounds=False)


@pytest.mark.parametrize("truth", ["", "[truth]\namplitude = 1e-6"])
def test_a_foreground_that_the_run_fixes_is_in_the_mock_data(tmp_path, truth):
    fixed = "galactic_log10_amplitude = -8.0\nextragalactic_log10_amplitude = -12.7"
    (tmp_path / "run.toml").write_text(RUN % (fixed, truth))
    ln_l = pbh.Analysis.read(tmp_path / "run.toml").log_likelihood([[1e-6], [1e-4], [1e-3]])
    assert ln_l[0] == pytest.approx(0, abs=1e-3) and ln_l[0] > ln_l[1] > ln_l[2]


def test_python_takes_what_the_run_fixes_as_a_run_file_does():
    sky = {"galactic_log10_amplitude": -8.0, "extragalactic_log10_amplitude": -12.7}
    posterior = pbh.sample(None, SHAPE | sky, [pbh.Detector("lisa").observing({"amplitude": 0.02})], **QUICK)
    assert posterior["amplitude"].mean() == pytest.approx(0.02, abs=posterior["amplitude"].std() / 5)
    (mock,) = posterior.settings["constraints"]
    assert mock["true_foregrounds"] == sky and mock["truth"] == {
        "family": "log-normal",
        "amplitude": 0.02,
        **SHAPE,
    }
    assert posterior.warnings == []


def test_a_bayes_factor_needs_the_same_mock_data():
    by_name, whole = (
        CLEAR_SKY.observing({"amplitude": 0.02}),
        CLEAR_SKY.observing(pbh.LogNormal(0.02, **SHAPE)),
    )
    first = pbh.sample(None, SHAPE, [by_name], **QUICK)
    same = pbh.sample(None, SHAPE, [whole], **QUICK)
    other = pbh.sample(None, SHAPE, [by_name], physics=pbh.Physics(f_nl=5), **QUICK)
    with pytest.warns(pbh.PBHWarning, match="different data"):
        rows = pbh.report([first, same, other]).runs
    assert rows[1]["log_bayes_factor"] == pytest.approx(0, abs=0.05) and rows[2]["log_bayes_factor"] is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            RUN % ("", "[truth]\namplitude = 0.2"),
            "true amplitude of the mock data, 0.2, lies outside its prior",
        ),
        (
            RUN % ("", "[truth]\namplitude = 0.02\ndelta = 0.4"),
            "fixes delta = 0.5, but the mock data have 0.4",
        ),
        (RUN % ("", "[truth]\namplitude = 0.02\nf_nl = 1"), "fixes f_nl = 0, but the mock data have 1"),
        (RUN % ("galactic_log10_amplitude = { uniform = [-7.5, -7] }", ""), "-7.84, lies outside its prior"),
        (RUN % ("f_nl = { uniform = [-1, 1] }", "[truth]\namplitude = 0.02"), "No true f_nl is given"),
    ],
    ids=["outside", "fixed", "physics", "foreground", "unstated"],
)
def test_a_run_that_cannot_recover_its_truth_says_so(tmp_path, text, words):
    (tmp_path / "run.toml").write_text(text)
    with pytest.warns(pbh.PBHWarning, match=words):
        assert pbh.Analysis.read(tmp_path / "run.toml").parameters


def test_a_true_foreground_without_foregrounds_is_refused():
    mock = CLEAR_SKY.observing({"amplitude": 0.02, "galactic_log10_amplitude": -8})
    with pytest.raises(pbh.InputError, match="no detector of the run has foregrounds"):
        pbh.sample(None, SHAPE, [mock])


def test_a_truth_that_overproduces_is_named_as_the_cause(emulator):
    with pytest.raises(
        pbh.InputError, match=r"the spectra that fit LISA .* excluded by f_tot <= 1"
    ) as caught:
        pbh.sample(emulator, SHAPE, [CLEAR_SKY.observing({"amplitude": 0.04})], **QUICK)
    assert "smaller amplitudes" not in str(caught.value)


@pytest.mark.slow
def test_the_line_on_windows_keeps_the_runs_threshold(here):
    mock = CLEAR_SKY.observing(pbh.LogNormal(0.07, **SHAPE))
    posterior = pbh.sample(pbh.PressSchechterDelta(threshold=0.55), SHAPE, [mock], executor=here, **QUICK)
    by_window = posterior.forecast["log10_f_tot_by_window"]
    assert by_window["gaussian"] == pytest.approx(np.median(posterior["log10_f_tot"]), abs=0.01)
    other = pbh.PressSchechterDelta("k-tophat", threshold=0.55).solve(pbh.LogNormal(0.07, **SHAPE))
    assert by_window["k-tophat"] == pytest.approx(other.log10_f_tot, abs=0.01)


@pytest.mark.slow
def test_a_forecast_of_a_tabulated_function_is_checked_against_the_function(here):
    def power(k, h):
        return h * 6 / (2 * (k / 1e13) ** -4 + 4 * (k / 1e13) ** 2)

    k, mock = np.geomspace(1e8, 1e18, 500), pbh.Detector("lisa", 0.01, False).observing({"h": 0.01})
    family = pbh.tabulate(power, {"h": [0.005, 0.02]}, k=k, executor=here, progress=lambda *_: None)
    options = QUICK | {"check_draws": 4, "spectrum": family, "executor": here}
    posterior = pbh.sample(None, {"h": {"uniform": [0.0098, 0.0102]}}, [mock], **options)
    assert posterior["h"].mean() == pytest.approx(0.01, rel=1e-3)
    assert posterior.exact_check["function"]["ln_l_error"] < 0.05


@pytest.mark.slow
def test_the_same_mock_data_are_recorded_alike_for_any_family():
    def own(amplitude):
        return pbh.LogNormal(amplitude, 0.4, 1e12)

    mock = pbh.Detector("lisa", foregrounds=False).observing(own(1e-3))
    prior, options = {"amplitude": {"uniform": [9e-4, 1.1e-3]}}, {"walkers": 8, "check_draws": 0}
    built_in = pbh.sample(None, prior | {"delta": 0.4, "k_star": 1e12}, [mock], **options)
    function = pbh.sample(None, prior, [mock], spectrum=own, **options)
    assert pbh.report([built_in, function]).runs[1]["log_bayes_factor"] == pytest.approx(0, abs=0.1)
