"""Finished runs are redrawn and compared from their files alone."""

import re
import shutil
from pathlib import Path

import pytest
from support import ROOT, write_free_spectrum

import pbhinfer as pbh
from pbhinfer.reports.latex import as_text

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
