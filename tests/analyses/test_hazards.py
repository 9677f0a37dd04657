"""Nothing is stale or lost when inputs change, runs collide, or the machine fails."""

import csv
import os
import resource
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from support import K

import pbhinfer as pbh

ONE = {"amplitude": 0.01, "delta": 0.4, "k_star": K}
SHORT = {"walkers": 16, "check_draws": 0}


def gaussian(mean, sigma, prior):
    def term(points):
        return -0.5 * ((points["x"] - mean[0]) / sigma) ** 2

    term.priors = {"x": prior}
    return term


@pytest.mark.cautions("no checkpoint")
def test_finished_run_is_resumed_only_while_its_likelihood_computes_the_same(tmp_path):
    mean, cut = [0.3], [0.9]

    def far_from_the_chain(points):
        return np.where(points["x"] > cut[0], -np.inf, 0.0)

    def run():
        terms = [gaussian(mean, 0.02, {"uniform": [0, 1]}), far_from_the_chain]
        return pbh.sample(None, ONE, terms, out=tmp_path, resume=True, **SHORT)

    first = run()
    assert run().samples.equals(first.samples)
    for changed, value in ((mean, 0.301), (cut, 0.8)):
        before, changed[0] = changed[0], value
        with pytest.raises(pbh.InputError, match="values of the likelihood"):
            run()
        changed[0] = before


@pytest.mark.slow
@pytest.mark.cautions("NOT CONVERGED")
def test_resume_notices_a_family_whose_data_changed(tmp_path):
    width = [0.5]
    options = {
        "spectrum": lambda amplitude: pbh.Flat(amplitude, width[0], 1e4),
        "out": tmp_path,
        "max_steps": 10,
    }
    arguments = None, {"amplitude": {"log_uniform": [1e-6, 1e-2]}}, [pbh.MuDistortionLimit()]
    pbh.sample(*arguments, **options)
    width[0] = 0.6
    with pytest.raises(pbh.InputError, match="values of the likelihood"):
        pbh.sample(*arguments, **options, resume=True)


@pytest.mark.slow
def test_option_changes_only_what_it_names(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[model]\nexact = true\n[physics]\nomega_dm_h2 = 0.0012\n")
    (curve,) = cli("exclude run.toml --window k-tophat --k-min 1.56e13 --points 1 --json").data["curves"]
    expected = pbh.PeaksTheory("k-tophat").amplitude_for(pbh.LogNormal(1, 0.4, K), 0.01)
    assert curve["amplitude"] == pytest.approx([expected], rel=1e-5)
    assert "physics" in cli("sample run.toml --emulator gaussian", status=2).stderr
    (tmp_path / "run.toml").write_text("[model]\npbh = false\n[mu_distortion]\n")
    assert "pbh = false" in cli("exclude run.toml --window gaussian --out b", status=2).stderr


def test_emulator_option_keeps_exact():
    from pbhinfer.analyses.demands import Priors
    from pbhinfer.analyses.model_choice import ModelChoice
    from pbhinfer.analyses.model_finding import choose_model

    model, _ = choose_model(ModelChoice(exact=True).with_emulator("k-tophat"), Priors({}), None, None)
    assert model == pbh.PeaksTheory("k-tophat")


def test_ctrl_c_during_a_checkpoint_write_leaves_a_whole_checkpoint(tmp_path, monkeypatch):
    write, finished = xr.Dataset.to_netcdf, []

    def pressed(self, *arguments, **options):
        if not finished:
            signal.raise_signal(signal.SIGINT)
        write(self, *arguments, **options)
        finished.append(True)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", pressed)
    arguments = None, ONE, [gaussian([0.3], 0.1, {"uniform": [0, 1]})]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        pbh.sample(*arguments, out=tmp_path, **SHORT)
    signal.signal(signal.SIGINT, handler)
    assert len(finished) == 2  # the write that was interrupted, and the one on the way out
    assert pbh.sample(*arguments, out=tmp_path, resume=True, **SHORT).converged


def test_full_disk_gives_one_message_and_loses_nothing(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (tmp_path / "kept.nc").write_text("before")
    code = (
        "import pbhinfer as pbh\ntry: pbh.Emulator.load().save('kept.nc', overwrite=True)\n"
        "except pbh.InputError as error: print(error)"
    )
    done = subprocess.run(
        [sys.executable, "-Bc", code], cwd=tmp_path, preexec_fn=small_disk, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "kept.nc cannot be written" in done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["before"]


def test_killed_worker_is_reported():
    parent = os.getpid()

    def fatal(points):
        assert os.getpid() != parent
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(pbh.InputError, match="A worker was lost"):
        pbh.sample(pbh.BarePeaks(), {"delta": 0, "k_star": K}, [fatal])


@pytest.mark.slow
def test_second_run_in_a_folder_is_refused_until_the_first_is_killed(cli, tmp_path):
    code = "import pbhinfer as pbh; pbh.sample(None, {}, [lambda p: print(flush=True) or input()], out='out')"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as first:
        first.stdout.readline()
        assert "Another run is writing" in cli("sample --out out --overwrite", status=2).stderr
        first.kill()
    cli("sample --out out --max-steps 10", status=3)


@pytest.mark.cautions("NOT CONVERGED")
def test_two_threads_do_not_share_a_folder(tmp_path):
    errors = []

    def other():
        with pytest.raises(pbh.InputError, match="Another run") as caught:
            pbh.sample(None, {}, [], out=tmp_path, overwrite=True)
        errors.append(caught.value)

    def term(points):
        if not errors:
            (thread := threading.Thread(target=other)).start()
            thread.join()
        return 0.0

    pbh.sample(None, {}, [term], out=tmp_path, max_steps=10)
    assert errors


@pytest.mark.parametrize(("mean", "bounds"), [(10, {}), (-10, {}), (25, {"bounds": [-1, 40]})])
def test_normal_prior_has_no_end(mean, bounds):
    posterior = pbh.sample(None, ONE, [gaussian([mean], 0.3, {"normal": [0, 1], **bounds})], **SHORT)
    assert posterior.converged
    assert (posterior["x"].mean(), posterior["x"].std()) == pytest.approx((mean / 1.09, 0.287), abs=0.012)


def test_data_in_tension_with_a_soft_limit_give_the_compromise_and_a_warning():
    def measured(points):
        return -0.5 * ((points["amplitude"] - 1e-3) / 2e-5) ** 2

    limit = pbh.MuDistortionLimit(mu_max=1e-4 * pbh.mu_distortion(pbh.LogNormal(1, 0.4, 500)))
    priors = {"amplitude": {"uniform": [1e-6, 2e-3]}, "delta": 0.4, "k_star": 500}
    with pytest.warns(pbh.PBHWarning, match="in tension with the limit mu distortion"):
        posterior = pbh.sample(None, priors, [measured, limit], **SHORT)
    weights = 2e-5**-2, (1.959964 / 1e-4) ** 2
    assert posterior["amplitude"].mean() == pytest.approx(1e-3 * weights[0] / sum(weights), rel=2e-3)


def test_unreachable_target_is_not_blamed_on_a_limit(emulator):
    priors = {"amplitude": {"log_uniform": [1e-3, 0.0215]}, "delta": 0.4, "k_star": 1e11}
    limit = pbh.Constraint([1e-12, 1e-6], [1e-4, 1e-4], "lensing")
    with pytest.raises(pbh.InputError, match="No point in the prior meets the target"):
        pbh.sample(emulator, priors, [limit], target={"log10_f_tot": {"normal": [-0.5, 0.1]}})


def test_constant_derived_quantity_is_no_stuck_walker(emulator):
    term = gaussian([0.3], 0.1, {"uniform": [0, 1]})
    assert pbh.sample(emulator, ONE, [term], walkers=50, max_steps=800, check_draws=3).converged


def test_exclude_survives_finding_no_limit_and_one_curve_out_of_range(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[model]\npbh = false\n[mu_distortion]\n")
    assert cli("exclude run.toml --k-min 1e13 --points 3 --json").data["curves"][0]["amplitude"] == [None] * 3
    data = cli("exclude --window gaussian --emulator real-tophat --delta 1 --points 2 --out b --json").data
    assert [curve["window"] for curve in data["curves"]] == ["gaussian"]
    assert any("One curve is left out" in text and "0 to 0.7" in text for text in data["warnings"])


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("exclude --points 10000000000", ""),
        ("validate gaussian --points 10000000000", ""),
        ("sample given.toml", "[sampler]\nwalkers = 1000000000"),
        ("sample given.toml", "[sampler]\nmin_steps = 100000000\nmax_steps = 100000000"),
        ("sample given.toml", "[sampler]\ncheck_draws = 1000000000"),
        ("train given.toml --out a.nc", "window = 'gaussian'\n[accuracy]\nvalidation_points = 1000000000"),
        ("train given.toml --out a.nc", "window = 'gaussian'\n[accuracy]\nmax_shapes = 1000000"),
    ],
)
def test_absurd_size_is_refused_with_its_ceiling(cli, tmp_path, command, text):
    (tmp_path / "given.toml").write_text(text)
    assert "must be a whole number, from" in cli(command, status=2).stderr


def test_home_folder_odd_names_capitals_and_quoted_numbers(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    home.mkdir()
    (home / "a.txt").write_text("1e-9 1e-3\n1e-3 1e-3")
    (home / "run.toml").write_text(
        '[model]\nwindow = "Gaussian"\n[[constraints]]\nfile = "~/a.txt"\nname = "a\\tb\\r\\nc\\u001b[31m"'
    )
    result = cli("exclude ~/run.toml --k-min 1e9 --points 1 --out=~/out")
    with (home / "out/exclusion.csv").open(newline="") as stream:
        assert [row["binding"] for row in csv.DictReader(stream)] == ["a b c?[31m"]
    assert not set("\t\r\x1b") & set(result.stdout + result.stderr)
    assert pbh.Constraint.read("~/a.txt").name == "a"
    pbh.Emulator.load("K-Tophat").save("~/copy.nc")
    assert pbh.Emulator.load("~/copy.nc").window == "k-tophat"
    for text in (
        '[priors]\namplitude = "1e-3"',
        '[priors]\ndelta = { uniform = ["1e-3", 1] }',
        '[mu_distortion]\nmu_max = "1e-3"',
    ):
        (home / "run.toml").write_text(text)
        assert "quotes" in cli("sample ~/run.toml", status=2).stderr
