"""Finished runs are redrawn and compared from their files alone."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, bump, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh
from pbhinfer.reports.finished_runs import FinishedRun
from pbhinfer.reports.latex import as_text
from pbhinfer.reports.table import table

pytestmark = pytest.mark.cautions("starter limits")

RUN = """
[priors]
amplitude = {{ log_uniform = [{low}, 0.05] }}
delta = 0.4
k_star = 1e9
[[constraints]]
file = "{file}"
name = '=a$b_c% & {{d}}'
[sampler]
seed = 1
check_draws = 0
"""


def sampled(cli, name, low, file="limit.txt"):
    Path("run.toml").write_text(RUN.format(low=low, file=file))
    return cli("sample run.toml --json --out", Path(name)).data


@pytest.mark.slow
def test_runs_are_overlaid_tabulated_and_compared_only_on_the_same_data(cli):
    for name, f_max in (("limit.txt", 1e-3), ("other.txt", 1e-4)):
        Path(name).write_text(f"# From arXiv:2403.02386\n# mass [Msun] f_max\n1e-9 {f_max}\n1e-2 {f_max}\n")
    runs = [
        sampled(cli, "wide_$1$", 1e-4),
        sampled(cli, "5% & {b}", 1e-2),
        sampled(cli, "c", 1e-2, "other.txt"),
    ]
    Path("limit.txt").unlink()
    data = cli("report", Path("wide_$1$"), Path("5% & {b}"), "c --out paper --json").data
    assert [run["log_evidence"] for run in data["runs"]] == [run["log_evidence"] for run in runs]
    assert [run["log_bayes_factor"] for run in data["runs"]] == [
        0,
        pytest.approx(runs[1]["log_evidence"] - runs[0]["log_evidence"]),
        None,
    ]
    assert any("different data" in text for text in data["warnings"])
    assert {Path(file).name for file in data["files"]} == {path.name for path in Path("paper").iterdir()}
    assert Path("paper/mass_functions.pdf").read_bytes().startswith(b"%PDF")

    table, references = (Path("paper", name).read_text() for name in ("table.tex", "references.bib"))
    assert r"wide\_\$1\$ & 5\% \& \textbraceleft{}b\textbraceright{} & c" in table
    assert r"=a\$b\_c\% \& \textbraceleft{}d\textbraceright{}" in references
    assert {"2501.00295", "1705.05567", "2403.02386"} <= set(re.findall(r"eprint = \{(.*)\}", references))
    assert all(text.count("{") == text.count("}") for text in (table, references))
    assert "--overwrite" in cli("report c --out paper", status=2).stderr


@pytest.mark.slow
def test_a_run_of_format_1_is_redrawn_and_has_no_evidence(cli, tmp_path):
    (tmp_path / "old").mkdir()
    shutil.copy(ROOT / "tests/formats/v1.posterior.nc", "old/posterior.nc")
    data = cli("report old --out paper --json").data
    assert data["runs"][0]["log_evidence"] is data["runs"][0]["log_bayes_factor"] is None
    assert {"corner.pdf", "mass_functions.png", "spectrum.pdf"} <= {Path(file).name for file in data["files"]}
    median = pbh.Posterior.load("old/posterior.nc").summary()["log10_f_tot"]["median"]
    shown = re.search(r"f_\\mathrm\{tot\}\$ & \$(.*?)\^", Path("paper/table.tex").read_text())
    assert float(shown[1]) == pytest.approx(median, abs=0.006)
    assert "nowhere" in cli("report nowhere --out other", status=2).stderr


@pytest.mark.slow
def test_binaries_alone_are_compared_with_a_spectrum_under_upper_limits(cli, tmp_path):
    write_free_spectrum(tmp_path / "pta")
    common = '[pulsar_timing]\nfolder = "pta"\nbinaries = true\n'
    Path("a.toml").write_text(f'[spectrum]\nfamily = "none"\n{common}')
    priors = "[priors]\namplitude = { log_uniform = [1e-8, 1e-7] }\ndelta = 1\nk_star = 1e7\n"
    Path("b.toml").write_text(f"[model]\npbh = false\n{priors}{common}[mu_distortion]\n")
    for name in "ab":
        cli(f"sample {name}.toml --seed 1 --out {name}")
    data = cli("report a b --out paper --json").data
    assert data["runs"][1]["log_bayes_factor"] == pytest.approx(0, abs=0.03)  # its waves are far too weak
    assert Path("paper/waves.pdf").exists()


@pytest.mark.parametrize("name", ["\\input{/etc/passwd}", "a^^5cb", "~#@\n%", "\u03b1 <b>"])
def test_latex_obeys_nothing_in_a_name(name):
    rest = re.sub(r"\\text[a-z]+\{\}|\\symbol\{64\}|\\[$_%&#]", "", as_text(name))
    assert not set(rest) & set("\\{}$_%&#^~@<>\n") and rest.isascii()


@pytest.mark.slow
def test_fixed_value_is_in_the_form_of_its_row(cli, emulator):
    runs = {
        "free": {
            "amplitude": {"log_uniform": [0.01, 0.02]},
            "frequency": {"log_uniform": [1e-3, 1e-2]},
            "xi": {"uniform": [0.3, 0.4]},
        },
        "fixed": {"amplitude": 0.02, "k_star": 1e12},
    }
    for name, priors in runs.items():
        pbh.sample(emulator, priors, walkers=16, check_draws=0, out=name)
    cli("report free fixed --out paper")
    rows = Path("paper/table.tex").read_text().splitlines()
    for symbol, text in {"mathcal{A}": "-1.70", "k_*": "12.00", "f_*": "-2.81", "Xi": "0.35461"}.items():
        assert next(row for row in rows if symbol in row).endswith(rf"fixed at ${text}$ \\")


def near_the_limits(points):
    return -0.5 * (np.log(points["amplitude"] / 0.024) / 0.1) ** 2


WAVES_ONLY = {
    "amplitude": {"log_uniform": [0.01, 0.1]},
    "delta": {"uniform": [0.3, 0.5]},
    "k_star": {"log_uniform": [1e8, 1e12]},
}


@pytest.mark.slow
@pytest.mark.cautions("Non-Gaussianity is applied")
def test_draws_are_judged_by_the_limits_and_the_physics_of_another_file(cli, emulator):
    posterior = pbh.sample(None, WAVES_ONLY, [near_the_limits], out="run")
    Path("limits.toml").write_text("[limits]\nstarter = true")
    done = cli(
        "report run --label mine --against limits.toml --against limits.toml,window=real-tophat --out paper "
        "--json"
    )
    (found,), draws = done.data["runs"], {name: posterior[name][::5] for name in WAVES_ONLY}
    models = emulator, pbh.Emulator.load("real-tophat")
    expected = [
        1 - pbh.scan(model, pbh.starter_limits(), firas=False, **draws).excluded.mean() for model in models
    ]
    assert [*found["allowed_shares"].values()] == pytest.approx(expected, abs=0.04)
    assert 0.2 < found["allowed_share"] == found["allowed_shares"]["limits.toml"] < 0.8
    assert found["name"] == "mine" and Path("paper/against.pdf").exists()
    mapped = pbh.Analysis.read("limits.toml", physics={"f_nl": 1})
    assert pbh.report(posterior, against=mapped).runs[0]["allowed_share"] < 0.05
    text = Path("paper/table.tex").read_text()
    assert "Allowed by limits$^{(2)}$" in text and ".toml" not in text
    assert re.search(r"\(2\).*Judged by.*real-space top-hat window.*rough", text)
    assert "arXiv:2501.00295" in Path("paper/references.bib").read_text()
    assert "--label" in cli("report run --label a --label b", status=2).stderr


@pytest.mark.slow
def test_a_judge_says_what_it_does_not_apply_and_draws_one_family(tmp_path):
    one = pbh.sample(pbh.Emulator.load("k-tophat"), WAVES_ONLY, [near_the_limits], check_draws=0)
    priors = {name: WAVES_ONLY[name] for name in ("amplitude", "k_star")} | {"rise": 4, "fall": 3}
    other = pbh.sample(None, priors, [near_the_limits], spectrum="broken-power-law")
    judge = pbh.Analysis.read(constraints=pbh.starter_limits())
    with pytest.warns(pbh.PBHWarning) as said:
        found = pbh.report({"one": one, "other": other}, tmp_path, against=judge).runs
        fixing = pbh.Analysis.read(constraints=pbh.starter_limits(), priors={"delta": 2})
        assert pbh.report(one, against=fixing).runs[0]["allowed_share"] == found[0]["allowed_share"]
    said = " ".join(str(warning.message) for warning in said)
    assert (
        "leaves out other" in said and "its own k-tophat" in said and "fixes delta only for its line" in said
    )
    assert 0 < found[1]["allowed_share"] < 1
    with pytest.raises(pbh.InputError, match="cannot be compared"):
        pbh.plot_exclusion(judge.exclude(k_star=[1e9, 1e10], delta=0.4), posterior=other)


@pytest.mark.cautions("FIRAS")
def test_a_judge_without_firas_says_what_that_would_exclude():
    run = pbh.sample(
        None,
        WAVES_ONLY | {"k_star": {"log_uniform": [1e4, 2e4]}, "amplitude": 5e-3},
        [lambda points: 0 * points["delta"]],
    )
    with pytest.warns(pbh.PBHWarning, match="FIRAS.*of the draws that are otherwise allowed"):
        assert pbh.report(run, against=pbh.Analysis.read()).runs[0]["allowed_share"] == 1
    judge = pbh.Analysis.read(constraints=[pbh.MuDistortionLimit()])
    assert pbh.report(run, against=judge).runs[0]["allowed_share"] < 0.5


def test_a_table_of_many_runs_is_split_and_gives_a_frequencys_prior_in_hertz(tmp_path):
    priors = {"amplitude": WAVES_ONLY["amplitude"], "delta": 0.4, "frequency": {"log_uniform": [1e-7, 1e-3]}}
    runs = FinishedRun.read_all([pbh.sample(None, priors, [near_the_limits])] * 6)
    text = table(runs, pbh.report([run.posterior for run in runs]).runs, {})
    assert text.count(r"\begin{tabular}{lccc}") == 2
    assert text.count(r"\mathrm{logU}(10^{-7}, 0.001)") == 6


@pytest.mark.slow
def test_a_users_family_is_judged_from_its_file_alone(tmp_path):
    priors = {"amplitude": WAVES_ONLY["amplitude"], "k_star": WAVES_ONLY["k_star"], "width": 0.4}
    posterior = pbh.sample(None, priors, [near_the_limits], spectrum=bump, out=tmp_path)
    judge = pbh.Analysis.read(constraints=pbh.starter_limits())
    with_function, without = (
        pbh.report(run, against=judge).runs[0]["allowed_share"] for run in (posterior, tmp_path)
    )
    assert 0.2 < without == pytest.approx(with_function, abs=0.1)


def test_a_bound_that_removes_almost_nothing_does_not_bind(emulator):
    def binding(log10_f_tot):
        target = {"log10_f_tot": {"normal": [log10_f_tot, 0.1]}}
        return pbh.sample(emulator, {"delta": 0.4, "k_star": 1e13}, target=target, check_draws=0).binding

    assert binding(-0.5) == {} and binding(-0.05) == {"f_tot <= 1": 1}


def test_pbhbounds_takes_one_line_and_a_dropped_curve_is_named(cli, tmp_path):
    write_pbhbounds(tmp_path / "bounds")
    said = cli("exclude --pbhbounds bounds --points 2 --delta 0.4 --delta 2 --emulator real-tophat").stderr
    assert said.count("PBHbounds") == 1 and "Voyager" not in said
    assert "left out, that for delta = 2, window real-tophat" in said


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("pdflatex") or not shutil.which("pdftotext"), reason="it needs TeX and poppler"
)
@pytest.mark.cautions("PBHs between", "real-tophat")
def test_the_table_and_the_references_compile_and_say_what_was_assumed(tmp_path):
    (tmp_path / "limit.txt").write_text("# From arXiv:2403.02386\n# mass [Msun] f_max\n1e-9 1e-3\n1e2 1e-3\n")
    limits = [pbh.Constraint.read(tmp_path / "limit.txt", name="=a$b_c% & {d}")]
    priors, target = (
        {"delta": 0.4, "k_star": {"log_uniform": [1e6, 1e7]}},
        {"log10_f_tot": {"normal": [-4, 0.3]}},
    )
    runs = {
        f"{name}_#": pbh.sample(pbh.Emulator.load(name), priors, limits, target=target)
        for name in ("gaussian-qcd", "real-tophat")
    }
    pbh.report(runs, tmp_path, against=pbh.Analysis.read(constraints=limits, physics={"qcd": True}))
    body = r"\input{table}\bibliographystyle{plain}\bibliography{references}"
    (tmp_path / "page.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    for program in (
        "pdflatex -halt-on-error",
        "bibtex",
        "pdflatex -halt-on-error",
        "pdflatex -halt-on-error",
    ):
        log = subprocess.check_output(
            [*program.split(), "page"], cwd=tmp_path, text=True, stdin=subprocess.DEVNULL
        )
        assert "Warning--" not in log
    assert "undefined" not in log and "Overfull" not in log
    page = " ".join(subprocess.check_output(["pdftotext", "page.pdf", "-"], cwd=tmp_path, text=True).split())
    for words in (
        "Prior on",
        "logU",
        "xed at 0.4",
        "Gaussian window",
        "QCD crossover",
        "Caution",
        "Judged by",
        "The pbhinfer developers",
        "arXiv:2403.02386",
    ):
        assert words in page
    text = (tmp_path / "table.tex").read_text()
    assert (text.count("dagger") > 1) == ("set by the prior alone" in text)
