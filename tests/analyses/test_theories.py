"""Several theories give what each gives alone, and their mixture is that of quadrature."""

import csv
import json

import numpy as np
import pytest

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("untested", "starter limits", "FIRAS", "share 0", "Left out", "is above 1")

WINDOWS = ("gaussian", "k-tophat", "real-tophat")
LABELS = [f"peaks, {name}" for name in WINDOWS]
SHAPE = {"delta": 0.4, "k_star": 1e13}
PRIORS = {"amplitude": {"log_uniform": [4e-3, 0.06]}, **SHAPE}
QUICK = {"walkers": 16, "check_draws": 0, "progress": None}


@pytest.fixture(scope="module")
def models():
    return [pbh.Emulator.load(name) for name in WINDOWS]


@pytest.fixture(scope="module")
def mixture(models):
    return pbh.sample(models, PRIORS, weights=[1, 2, 5], **QUICK | {"check_draws": 4})


def test_shares_evidence_and_means_agree_with_quadrature(models, mixture):
    amplitude = np.geomspace(4e-3, 0.06, 4000)
    allowed = np.array([model.predict(amplitude=amplitude, **SHAPE).log10_f_tot <= 0 for model in models])
    weighted = allowed * np.array([[1], [2], [5]]) / 8
    shares = weighted.sum(axis=1) / weighted.sum()
    assert np.ptp(np.log(allowed.mean(axis=1))) > 0.5
    assert [one["label"] for one in mixture.theories] == LABELS
    assert [one["weight"] for one in mixture.theories] == pytest.approx([1 / 8, 2 / 8, 5 / 8])
    assert [one["share"] for one in mixture.theories] == pytest.approx(shares, abs=0.015)
    assert np.bincount(mixture["theory"]) / mixture["theory"].size == pytest.approx(shares, abs=0.015)
    assert mixture.log_evidence == pytest.approx(np.log(weighted.sum(axis=0).mean()), abs=0.03)
    assert mixture["amplitude"].mean() == pytest.approx(
        np.average(amplitude, weights=weighted.sum(0)), rel=0.04
    )
    for place, row in enumerate(allowed):
        assert mixture["amplitude"][mixture["theory"] == place].max() == pytest.approx(
            amplitude[row].max(), rel=0.03
        )
    assert all(one["exact_check"]["max_error"] < 0.02 for one in mixture.theories)


def test_a_list_of_one_is_the_model_itself(models):
    one, listed = (pbh.sample(model, PRIORS, **QUICK) for model in (models[0], models[:1]))
    assert listed["amplitude"] == pytest.approx(one["amplitude"])
    assert listed.theories == [
        {"label": LABELS[0], "weight": 1, "share": 1, "log_evidence": one.log_evidence}
    ]
    assert not listed["theory"].any()


@pytest.mark.slow
@pytest.mark.cautions("no figure for")
def test_a_mixture_is_whole_in_its_file_its_figures_and_a_report(mixture, tmp_path):
    mixture.save(tmp_path / "mixed.nc")
    loaded = pbh.Posterior.load(tmp_path / "mixed.nc")
    assert repr(loaded) == repr(mixture)
    for figure in (pbh.plot_corner(loaded), pbh.plot_mass_functions(loaded)):
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        words = " ".join(text.get_text() for legend in legends for text in legend.get_texts())
        assert all(label in words for label in LABELS)
    judge = pbh.Analysis.read(window=["gaussian", "real-tophat"])
    (row,) = pbh.report([tmp_path / "mixed.nc"], tmp_path / "paper", against=judge, detectors=["lisa"]).runs
    for label, share in row["allowed_shares"].items():
        model = pbh.Emulator.load(label.partition(", ")[2][:-1])
        assert share == pytest.approx(
            np.mean(model.predict(amplitude=mixture["amplitude"], **SHAPE).f_tot <= 1), abs=0.03
        )
    median = pbh.LogNormal(np.median(mixture["amplitude"]), **SHAPE)
    assert row["snr"]["lisa"] == pytest.approx(pbh.Detector("lisa").snr(median), rel=0.15)
    assert f"${mixture.theories[2]['share']:.3f}$ ($0.625$)" in (tmp_path / "paper/table.tex").read_text()


def test_a_theory_that_allows_nothing_has_the_share_zero_and_a_run_resumes(models, tmp_path):
    priors = PRIORS | {"amplitude": {"uniform": [0.015, 0.02]}}
    first = pbh.sample(models[::2], priors, out=tmp_path, **QUICK)
    assert [one["share"] for one in first.theories] == [1, 0]
    assert "excluded by f_tot <= 1" in first.theories[1]["cause"]
    assert first.log_evidence == pytest.approx(np.log(0.5), abs=0.02)
    with pytest.raises(pbh.InputError, match="overwrite"):
        pbh.sample(models[::2], priors, out=tmp_path, **QUICK)
    again = pbh.sample(models[::2], priors, weights=[3, 1], out=tmp_path, resume=True, **QUICK)
    assert again["amplitude"] == pytest.approx(first["amplitude"])
    assert again.log_evidence == pytest.approx(first.log_evidence + np.log(1.5))


def test_a_theory_that_does_not_apply_is_named(models):
    with pytest.raises(pbh.InputError, match=r"peaks, real-tophat.*delta"):
        pbh.sample(models, **QUICK)
    with pytest.raises(pbh.InputError, match="peaks, real-tophat: It does not apply"):
        pbh.Analysis.read(window=WINDOWS).sample()
    with pytest.raises(pbh.InputError, match="Two theories are both"):
        pbh.sample([models[0], models[0]], PRIORS)


def test_verdicts_say_under_which_theories_a_spectrum_is_excluded(models):
    found = pbh.scan(models, amplitude=[1e-3, 0.03, 0.1, -1], **SHAPE)
    assert found.status.tolist() == ["allowed", "disputed", "excluded", ""]
    assert found.excluded_under.tolist() == [[], LABELS[::2], LABELS, []]
    verdicts = pbh.judge(dict(zip("abc", models, strict=True)), pbh.LogNormal(0.03, **SHAPE))
    assert (verdicts.status, verdicts.excluded, verdicts.excluded_under) == ("disputed", False, ["a", "c"])
    assert verdicts["b"].max_amplitude == pytest.approx(models[1].amplitude_for(f_tot=1, **SHAPE), rel=1e-3)


def test_commands_repeat_methods_and_windows(cli, tmp_path):
    several = "--delta 0.4 --k-star 1e13 --method peaks --method ps-delta --threshold 0.3 --json"
    found = json.loads(cli(f"abundance --amplitude 0.0226 {several}").stdout)
    assert (found["status"], found["excluded_under"]) == ("disputed", ["ps-delta, gaussian"])
    needed = [one["amplitude"] for one in json.loads(cli(f"amplitude {several}").stdout)["theories"]]
    solvers = pbh.PeaksTheory(), pbh.PressSchechterDelta(threshold=0.3)
    assert needed == pytest.approx([solver.amplitude_for(f_tot=1, **SHAPE) for solver in solvers])
    text = cli(
        "exclude --method peaks --method ps-delta --threshold 0.3 --points 1 "
        "--k-min 1e13 --k-max 1e13 --out o"
    )
    with (tmp_path / "o/exclusion.csv").open() as stream:
        curves = {row["theory"]: float(row["amplitude"]) for row in csv.DictReader(stream)}
    assert curves == pytest.approx({LABELS[0]: needed[0], "ps-delta, gaussian": needed[1]}, rel=2e-3)
    assert all(label in text.stdout for label in curves)


def test_entries_of_a_run_file_keep_their_own_xi_physics_and_label(cli, tmp_path):
    (tmp_path / "run.toml").write_text(
        "[model]\nwindow = ['k-tophat']\n[[theories]]\nxi = 0.3\nlabel = 'loose'\n"
        "[[theories]]\nphysics = { compaction_threshold = 0.41 }\n"
    )
    (tmp_path / "models.csv").write_text("amplitude,delta,k_star\n0.03,0.4,1e13\n")
    cli("scan models.csv --run run.toml --out judged.csv")
    with (tmp_path / "judged.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    solvers = [
        pbh.PeaksTheory("k-tophat"),
        pbh.PeaksTheory(xi=0.3),
        pbh.PeaksTheory(physics=pbh.Physics(compaction_threshold=0.41)),
    ]
    found = [float(value) for name, value in row.items() if name.startswith("log10_f_tot")]
    assert found == pytest.approx(
        [one.predict(amplitude=0.03, **SHAPE).log10_f_tot for one in solvers], abs=0.005
    )
    assert (row["status"], row["status (loose)"]) == ("disputed", "excluded")
    with pytest.raises(pbh.InputError, match="one theory at a time"):
        pbh.Analysis.read("run.toml").log_likelihood([0.02, 0.4, 1e13])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": ["peaks", "peaks-hpl"], "threshold": 0.4}, "No theory of this run uses the `threshold`"),
        ({"method": ["ps-delta", "ps-compaction"], "threshold": 0.4}, "another quantity in each method"),
        ({"method": "ps-compaction", "window": WINDOWS}, "No method of this run has a window"),
        ({"method": ["peaks", "ps-delta"], "physics": {"qcd": True}}, "ps-delta does not use qcd"),
    ],
)
def test_a_setting_that_does_not_suit_the_theories_is_refused(options, words):
    with pytest.raises(pbh.InputError, match=words):
        pbh.Analysis.read(**options)


def test_the_band_lies_between_the_curves(models):
    curves = pbh.exclude(models, k_star=[1e12, 1e13, 1e14], delta=0.4)
    assert [curve.theory for curve in curves] == LABELS
    (band,) = (
        one for one in pbh.plot_exclusion(*curves).axes[0].collections if "some theories" in one.get_label()
    )
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx(
        (curves[2].amplitude.min(), curves[1].amplitude.max())
    )


@pytest.mark.parametrize("physics", [{}, {"qcd": True}, {"f_nl": 0.5}])
def test_the_fast_solver_takes_the_numbers_of_collapse_for_each_point(physics):
    thresholds, coefficients = [0.39, 0.4, 0.41], [2.0, 6.0, 10.0]
    spectrum = {"amplitude": 0.022, "delta": 0.3, "k_star": 1e6}
    found = pbh.FastPeaks(physics=pbh.Physics(**physics)).predict(
        **spectrum, compaction_threshold=thresholds, mass_coefficient=coefficients
    )
    for row, pair in enumerate(zip(thresholds, coefficients, strict=True)):
        own = pbh.Physics(compaction_threshold=pair[0], mass_coefficient=pair[1], **physics)
        right = pbh.PeaksTheory(physics=own).predict(**spectrum)
        assert found.log10_f_tot[row] == pytest.approx(right.log10_f_tot, abs=0.02)
        assert found.mean_ln_mass[row] == pytest.approx(right.mean_ln_mass, abs=0.02)


@pytest.mark.slow
def test_a_prior_on_the_threshold_widens_the_amplitude_as_the_exact_solver_says():
    priors = PRIORS | {
        "compaction_threshold": {"uniform": [0.392, 0.408]},
        "mass_coefficient": {"uniform": [4, 8]},
    }
    target = {"log10_f_tot": {"normal": [-2, 0.02]}}
    posterior = pbh.sample(pbh.FastPeaks(), priors, target=target, check_draws=8, progress=None)
    for row in (posterior["compaction_threshold"].argmin(), posterior["compaction_threshold"].argmax()):
        own = {name: posterior[name][row] for name in ("compaction_threshold", "mass_coefficient")}
        solver = pbh.PeaksTheory(physics=pbh.Physics(**own))
        assert posterior["amplitude"][row] == pytest.approx(
            solver.amplitude_for(f_tot=0.01, **SHAPE), rel=0.006
        )


@pytest.mark.slow
@pytest.mark.cautions("true", "truth")
def test_a_forecast_includes_the_theories_and_names_those_ruled_out(tmp_path):
    (tmp_path / "run.toml").write_text(
        f"[model]\nwindow = {list(WINDOWS)}\n[priors]\ndelta = 0.4\nk_star = 1e13\n"
        "[[detectors]]\nname = 'lisa'\n"
        "[truth]\namplitude = 0.0215\ndelta = 0.4\nk_star = 1e13\n[sampler]\ncheck_draws = 0\n"
    )
    posterior = pbh.Analysis.read(tmp_path / "run.toml").sample(progress=None)
    each = [pbh.PeaksTheory(name).predict(amplitude=0.0215, **SHAPE).log10_f_tot for name in WINDOWS[:2]]
    assert posterior.forecast["ruled_out"] == [LABELS[2]]
    assert posterior.forecast["log10_f_tot_error"] == pytest.approx(np.ptp(each) / 2, rel=0.02)
    assert "with the theories included" in repr(posterior)


def test_what_tells_theories_apart_is_not_overridden_and_mock_data_are_shared(models, tmp_path):
    own = [models[0].changed(xi=xi) for xi in (0.3, 0.4)]
    with pytest.raises(pbh.InputError, match="differ in xi"):
        pbh.scan(own, amplitude=0.02, xi=0.35, **SHAPE)
    with pytest.raises(pbh.InputError, match="differ in xi"):
        pbh.sample(own, PRIORS | {"xi": {"uniform": [0.3, 0.4]}})
    solvers = [pbh.FastPeaks(physics=pbh.Physics(f_nl=f_nl)) for f_nl in (0, 2)]
    with pytest.raises(pbh.InputError, match="other mock data"):
        pbh.sample(solvers, PRIORS, [pbh.Detector("lisa").observing({"amplitude": 0.008, **SHAPE})])
    (tmp_path / "run.toml").write_text("[[theories]]\nphysics.f_nl = 0.5\n[[theories]]\nphysics.f_nl = 1.0\n")
    with pytest.raises(pbh.InputError, match="its own f_nl"):
        pbh.Analysis.read(tmp_path / "run.toml", physics={"f_nl": 3})


@pytest.mark.slow
@pytest.mark.cautions("high-mass tail")
def test_a_comparison_leaves_out_the_theories_that_do_not_apply(tmp_path):
    (tmp_path / "models.csv").write_text("amplitude,delta,k_star\n0.0001,0.4,1e13\n0.15,0.4,1e13\n")
    found = pbh.Analysis.read(compare=True).scan(tmp_path / "models.csv", progress=None)
    assert found.status.tolist() == ["allowed", "excluded"]
    assert {*LABELS, "ps-compaction"} <= {*found}
    assert not {"peaks-bare", "peaks-hpl, k-tophat"} & {*found}
