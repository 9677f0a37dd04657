"""A run file serves the real dynesty and the real Cobaya."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import gap

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("starter limits")

RUN = """
[priors]
amplitude = { log_uniform = [5e-3, 0.05] }
delta = { normal = [0.5, 0.2], bounds = [0.2, 1.0] }
k_star = 1e10
[limits]
starter = true
[target]
log10_f_tot = { normal = [-10, 8] }
[sampler]
seed = 1
check_draws = 0
"""


@pytest.fixture
def analysis(cli):
    Path("run.toml").write_text(RUN)
    return pbh.Analysis.read("run.toml")


def test_an_analysis_is_the_run_files_prior_and_likelihood(analysis, emulator):
    assert analysis.parameters == ["amplitude", "delta"]
    assert analysis.prior_transform([[0, 1], [0.5, 0]]) == pytest.approx(
        np.array([[5e-3, 1], [2.5e-4**0.5, 0.2]])
    )
    ln_l = analysis.log_likelihood([[0.018, 0.4], [0.02, 0.4], [0.05, 0.2], [0.02, 5]])
    z = (emulator.predict(amplitude=[0.018, 0.02], delta=0.4, k_star=1e10).log10_f_tot + 10) / 8
    assert ln_l[0] - ln_l[1] == pytest.approx((z[1] ** 2 - z[0] ** 2) / 2, abs=1e-3)
    assert list(ln_l[2:]) == [-np.inf] * 2
    assert pickle.loads(pickle.dumps(analysis)).log_likelihood([0.02, 0.4]) == pytest.approx(ln_l[1])
    with pytest.raises(pbh.InputError, match="must hold amplitude, delta"):
        analysis.log_likelihood([0.02])


@pytest.mark.slow
def test_dynesty_finds_the_same_evidence_and_posterior(analysis, cli):
    dynesty = pytest.importorskip("dynesty")
    sampler = dynesty.NestedSampler(
        analysis.log_likelihood,
        analysis.prior_transform,
        2,
        nlive=3000,
        bootstrap=0,
        rstate=np.random.default_rng(0),
    )
    sampler.run_nested(print_progress=False, dlogz=0.3)
    results = sampler.results
    assert cli("sample run.toml --out run --json").data["log_evidence"] == pytest.approx(
        results.logz[-1], abs=0.05
    )
    draws = pbh.Posterior.load("run/posterior.nc")["amplitude"]
    assert gap(draws, results.samples[:, 0], results.importance_weights()) < 0.03


def test_cobaya_takes_the_priors_and_the_likelihood_from_the_run_file(analysis):
    cobaya = pytest.importorskip("cobaya")
    model = cobaya.get_model({"likelihood": {"pbhinfer.CobayaLikelihood": {"run_file": "run.toml"}}})
    found = model.logposterior({"amplitude": 0.02, "delta": 0.4})
    assert found.loglike == pytest.approx(analysis.log_likelihood([0.02, 0.4]))
    density = np.exp(-0.125) / (0.2 * np.sqrt(2 * np.pi) * 0.926983) / (0.02 * np.log(10))
    assert found.logprior == pytest.approx(np.log(density), abs=1e-5)

    own = {"amplitude": {"prior": {"min": 0.01, "max": 0.03}}, "delta": 0.4}
    info = {"likelihood": {"pbhinfer.CobayaLikelihood": {"run_file": "run.toml"}}, "params": own}
    _, sampler = cobaya.run(info | {"sampler": {"evaluate": {"override": {"amplitude": 0.02}}}})
    assert sampler.products()["sample"]["chi2"].iloc[0] == pytest.approx(-2 * found.loglike)


def test_cobaya_gets_derived_parameters_and_cannot_vary_what_the_run_file_fixes(analysis, emulator):
    cobaya = pytest.importorskip("cobaya")
    ours = {"pbhinfer.CobayaLikelihood": {"run_file": "run.toml"}}
    model = cobaya.get_model({"likelihood": ours, "params": {"peak_mass": None}})
    found, result = (
        model.loglike({"amplitude": 0.02, "delta": 0.4})[1],
        emulator.predict(amplitude=0.02, delta=0.4, k_star=1e10),
    )
    found = dict(zip(model.parameterization.derived_params(), found, strict=True))
    assert (found["log10_f_tot"], found["peak_mass"]) == pytest.approx(
        (result.log10_f_tot, result.peak_mass), rel=1e-4, abs=0
    )
    assert found["ratio"] == pytest.approx(
        pbh.scan(emulator, pbh.starter_limits(), amplitude=0.02, delta=0.4, k_star=1e10).ratio, rel=1e-3
    )
    for name in ("k_star", "xi", "f_nl", "g_star"):
        info = {
            "likelihood": ours | {"other": f"lambda {name}: 0"},
            "params": {name: {"prior": {"min": 0.3, "max": 1e13}}},
        }
        with pytest.raises(pbh.InputError, match=f"Cobaya sets {name}"):
            cobaya.get_model(info)


@pytest.mark.slow
@pytest.mark.cautions("PBHs between", "FIRAS")
def test_cobayas_mcmc_finds_our_posterior_on_the_default_priors(tmp_path):
    import subprocess
    import sys

    pytest.importorskip("cobaya")
    (tmp_path / "run.toml").write_text("[limits]\nstarter = true")
    (tmp_path / "run.yaml").write_text(
        "likelihood: {pbhinfer.CobayaLikelihood: {run_file: run.toml}}\noutput: chain\n"
        "sampler: {mcmc: {seed: 1, Rminus1_stop: 0.005, max_samples: 20000}}"
    )
    subprocess.run(
        [Path(sys.executable).with_name("cobaya-run"), "run.yaml"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    chain, ours = (
        np.genfromtxt(tmp_path / "chain.1.txt", names=True),
        pbh.Analysis.read(tmp_path / "run.toml").sample(),
    )
    for name in ("amplitude", "delta", "k_star", "log10_f_tot"):
        assert gap(ours[name], chain[name], chain["weight"]) < 0.06
