"""Whole runs from the command line: their files, interruptions and clients."""

import signal

import numpy as np
import pytest
import xarray as xr
from support import stop_when

import pbhinfer as pbh

RUN = """
[priors]
delta = 0.4
k_star = { log_uniform = [1e9, 1e13] }
[[constraints]]
file = "limit.txt"
name = "_[bold]$\\\\frac{$"
[sampler]
seed = 123456789012345678901234567890
walkers = 16
min_steps = 2500
check_draws = 20
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run file, and beside it the folder `whole` of an unbroken run."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "limit.txt").write_text("1e-11 1\n1e-9 1e-3\n1e-6 1\n")
    (folder / "run.toml").write_text(RUN)
    assert stop_when(lambda: False, "sample", folder / "run.toml", "--out", folder / "whole") == 0
    return folder / "run.toml"


def assert_same_chain(one, other):
    for group in ("posterior", "sample_stats"):
        xr.testing.assert_allclose(
            *(xr.load_dataset(path / "posterior.nc", group=group) for path in (one, other)), rtol=1e-5, atol=0
        )


def test_run_writes_its_files_and_records_its_inputs(run):
    whole = run.parent / "whole"
    assert {path.name for path in whole.iterdir()} >= {
        "posterior.nc",
        "summary.txt",
        "corner.png",
        "mass_functions.png",
    }
    assert "_[bold]$\\frac{$" in (whole / "summary.txt").read_text()
    settings = pbh.Posterior.load(whole / "posterior.nc").settings
    assert settings["seed"] == 123456789012345678901234567890
    assert len(settings["constraints"][0]["file_sha256"]) == 64
    assert "2501.00295" in xr.load_dataset(whole / "posterior.nc").attrs["cite"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_and_getdist_read_the_posterior(run):
    import arviz
    from getdist.arviz_wrapper import arviz_to_mcsamples

    path = run.parent / "whole" / "posterior.nc"
    data, ours = arviz.from_netcdf(path), pbh.Posterior.load(path)
    assert set(data.posterior) == {"amplitude", "k_star", "log10_f_tot", "peak_mass"}
    assert data.sample_stats.lp.dims == ("chain", "draw")
    assert float(arviz.rhat(data).to_array().max()) == pytest.approx(ours.diagnostics["r_hat"], abs=1e-6)
    assert arviz_to_mcsamples(data).mean("amplitude") == pytest.approx(ours["amplitude"].mean())


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_stopped_run_resumes_to_the_unbroken_chain(run, cli, tmp_path, how, status):
    checkpoint = tmp_path / "out" / "checkpoint.nc"

    def well_begun():
        return checkpoint.exists() and checkpoint.stat().st_size > 100_000

    assert stop_when(well_begun, "sample", run, "--out", tmp_path / "out", how=how) == status
    assert not (tmp_path / "out" / "posterior.nc").exists()
    assert "--resume" in cli("sample", run, "--out out", status=2).stderr
    assert "inputs have changed (seed)" in cli("sample", run, "--out out --resume --seed 2", status=2).stderr
    cli("sample", run, "--out out --resume")
    assert_same_chain(tmp_path / "out", run.parent / "whole")


def test_existing_result_is_not_overwritten(run, cli):
    path = run.parent / "whole" / "posterior.nc"
    before = path.read_bytes()
    assert "--overwrite" in cli("sample", run, "--out", path.parent, status=2).stderr
    assert path.read_bytes() == before


def test_unconverged_chain_is_saved_but_not_presented(cli, tmp_path):
    result = cli("sample --max-steps 30 --out short --json", status=3)
    assert result.data["converged"] is False
    assert "amplitude" not in result.data
    assert "rough" in result.stderr
    assert not list((tmp_path / "short").glob("*.png"))
    with pytest.raises(pbh.InputError, match="NOT CONVERGED"):
        pbh.Posterior.load("short/posterior.nc").summary()


@pytest.mark.cautions("NOT CONVERGED")
def test_resume_notices_a_term_whose_data_changed(tmp_path):
    centre = [1.0]

    def term(points):
        return -((points["delta"] - centre[0]) ** 2)

    pbh.sample(None, {}, [term], max_steps=20, out=tmp_path)
    centre[0] = 1.5
    with pytest.raises(pbh.InputError, match="values of the likelihood"):
        pbh.sample(None, {}, [term], out=tmp_path, resume=True)


@pytest.mark.slow
def test_exact_run_with_a_python_term_is_the_same_on_dask_and_on_local_cores(cli, tmp_path, dask_address):
    (tmp_path / "term.py").write_text("def light(points):\n    return -points.abundance.f_tot\n")
    (tmp_path / "run.toml").write_text(
        "[model]\nexact = true\n[priors]\namplitude = { uniform = [0.015, 0.024] }\ndelta = 0.4\n"
        'k_star = 1e13\n[[constraints]]\npython = "term.py:light"\n[sampler]\nmax_steps = 10\n'
    )
    cli("sample run.toml --out local", status=3)
    cli("sample run.toml --out dask --scheduler", dask_address, status=3)
    assert_same_chain(tmp_path / "local", tmp_path / "dask")
    assert np.all(pbh.Posterior.load("dask/posterior.nc")["log10_f_tot"] <= 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[sampler]\nsead = 1", "unknown key sampler.sead. Did you mean seed?"),
        ("[[constraints]]\nfile = 'a.txt'\ncolour = 1", "unknown key constraints[1].colour"),
        ("[[constraints]]\nfile = 'a.txt'", "a.txt: no such file"),
        ("[priors]\ndelta = { flat = [0, 1] }", "The prior on delta"),
        ("[target]\nf_tot = { normal = [1, 0.1] }", "log10_f_tot"),
        ("[model]\nwindow = 'box'", "Unknown window"),
        ("[physics]\ng_star = 10.75\nqcd = true", "leave g_star out"),
        ("[mu_distortion]\nconfidence = 95", "between 0 and 1"),
        ("[priors\n", "line 1"),
    ],
)
def test_bad_run_file_names_the_file_and_the_cause(cli, tmp_path, text, words):
    (tmp_path / "run.toml").write_text(text)
    message = cli("sample run.toml", status=2).stderr
    assert "run.toml" in message
    assert words in message
