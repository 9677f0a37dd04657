"""Programs written against release 0.2: the names, flags, JSON keys and run-file keys that it added."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, K, bump, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh

NUMBERS = {"f_tot", "log10_f_tot", "f_today", "peak_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass"}
VERDICT = {"constraints", "excluded", "binding", "ratios", "notes", "warnings"}
UPPER_LIMIT = 'confidence = 0.9\nlikelihood = "poisson"\ngroup = "mine"'
COLUMNS = "x_column = 1\ncolumn = 2"
RUN = f"""
[spectrum]
table = "pk.txt"
{COLUMNS}
k_unit = "1/Mpc"
quantity = "P"
[model]
exact = true
[physics]
qcd = true
threshold_table = {{ table = "ratio.txt", x_column = 1, column = 2 }}
f_nl = 0.5
g_nl = 1
threshold_rule = "shape"
[priors]
amplitude = {{ log_uniform = [1e-3, 0.1] }}
frequency = 1e-3
[[constraints]]
file = "limit.txt"
{COLUMNS}
[[gw_limits]]
file = "waves.txt"
{COLUMNS}
frequency_unit = "Hz"
quantity = "omega"
[[merger_limits]]
file = "rate.txt"
name = "mergers"
{COLUMNS}
mass_unit = "msun"
quantity = "rate"
{UPPER_LIMIT}
[[pulsar_timing]]
folder = "pta"
name = "north"
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    k = np.geomspace(1e10, 1e14, 200)
    np.savetxt(tmp_path / "pk.txt", np.column_stack([k, bump(k, 0.02, 1e12)]))
    texts = {
        "limit.txt": "1e-12 0.1\n1e-10 0.01\n",
        "waves.txt": "10 1e-8\n100 1e-8\n",
        "rate.txt": "0.1 1e4\n1 100\n",
        "ratio.txt": "0.01 1\n1 0.9\n100 1\n",
        "masses.txt": "1e-12 0.001\n1e-11 0.001\n",
        "rows.csv": "name,amplitude,delta,k_star\na,0.02,0.4,1e12\n",
        "mine.py": "import pbhinfer\ndef power(amplitude, k_star, width):\n"
        "    return pbhinfer.Flat(amplitude, width, k_star)\ndef local(g):\n    return g + 0.3 * g * g\n",
        "run.toml": RUN,
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    write_free_spectrum(tmp_path / "pta")
    write_pbhbounds(tmp_path / "bounds")


def test_abundance_and_amplitude(cli):
    limits = "--constraint limit.txt --x-column 1 --mu-max 5e-5 --merger-limit rate.txt --gw-limit waves.txt"
    data = cli("abundance --json --height 0.02 --delta 0.4 --frequency 1mHz --compare", limits).data
    assert set(data) >= NUMBERS | VERDICT | {"family", "comparison", "max_amplitude", "mu_distortion"}
    assert set(data["comparison"][0]) >= {"method", "window", "log10_f_tot", "peak_mass", "doubtful"}
    assert set(data["ratios"]) == {
        "limit",
        "mu distortion",
        "rate",
        "waves",
        "f_tot <= 1",
        "turnover of f_tot",
    }
    assert (data["amplitude"], data["k_star"]) == pytest.approx((0.020053, 6.4671e11), rel=1e-4)

    data = cli(
        "amplitude --json --family mine.py:power --set width=1 --peak-mass 1e20g --f-nl 1 --g-nl 1"
    ).data
    assert (data["family"], data["width"]) == ("power", 1)
    assert (data["f_tot"], data["peak_mass"] * pbh.SOLAR_MASS_G) == pytest.approx((1, 1e20), rel=1e-3)
    table = "--spectrum pk.txt --k-column 1 --spectrum-column 2 --k-unit 1/Mpc --spectrum-quantity P"
    for physics in ("--log-map 1", "--local-map mine.py:local", "--qcd --threshold-table ratio.txt"):
        assert cli("abundance --json --threshold-rule shape", table, physics).data["f_tot"] > 0

    reading = "--mass-function-quantity per_ln_mass --mass-function-unit msun"
    columns = "--mass-function-column 2 --mass-function-x-column 1"
    data = cli("abundance --json --mass-function masses.txt", reading, columns).data
    assert set(data) >= NUMBERS | VERDICT | {"max_f_tot"}
    assert data["f_tot"] == pytest.approx(0.001 * np.log(10))


@pytest.mark.slow
@pytest.mark.cautions("Non-Gaussianity is applied", "With this map")
def test_run_file_keys(cli, tmp_path):
    analysis = pbh.Analysis.read(path=tmp_path / "run.toml")
    assert analysis.parameters == ["amplitude"]
    assert analysis.prior_transform(unit_cube=[0.5]) == pytest.approx([0.01])
    assert np.isfinite(analysis.log_likelihood(values=[0.01]))
    sections = {
        "family": '[spectrum]\nfamily = "flat"\n[priors]\nwidth = 1\n[physics]\nlog_map = 1',
        "python": '[spectrum]\npython = "mine.py:power"\n[priors]\nwidth = 1\n'
        '[physics]\nlocal_map = { python = "mine.py:local" }',
    }
    for name, text in sections.items():
        (tmp_path / "run.toml").write_text(text)
        data = cli(
            f"exclude run.toml --exact --k-min 1e12 --points 1 --measure area --json --out {name}"
        ).data
        assert (data["curves"][0]["width"], data["curves"][0]["binding"]) == (1, ["f_tot <= 1"])


def test_scan(cli, tmp_path):
    (tmp_path / "run.toml").write_text("[priors]\nxi = 0.35")
    flags = "--run run.toml --window k-tophat --pbhbounds bounds --out out.csv --overwrite --json"
    assert cli("scan rows.csv", flags).data.keys() >= {"rows", "excluded", "problems", "files", "warnings"}
    with Path("out.csv").open() as stream:
        header = next(csv.reader(stream))
    assert header[4:10] == ["log10_f_tot", "peak_mass", "ratio", "binding", "excluded", "problem"]


@pytest.mark.slow
def test_sample_and_report(cli, tmp_path):
    (tmp_path / "run.toml").write_text(
        "[priors]\namplitude = { uniform = [0.015, 0.02] }\n[accuracy]\nmedian_error = 0.003\n"
        "p95_error = 0.02\nmax_error = 0.06\nmax_shapes = 24\nvalidation_points = 20\n"
        "[sampler]\nwalkers = 12\ncheck_draws = 4"
    )
    data = cli("sample run.toml --set delta=0.4 --set k_star=1e12 --gw-limit waves.txt --json --out a").data
    assert set(data) >= {"log_evidence", "log_evidence_error", "binding", "exact_check", "amplitude"}
    names = ("corner", "mass_functions", "spectrum", "waves")
    figures = {f"{name}.{ending}" for name in names for ending in ("png", "pdf")}
    assert {Path(file).name for file in data["files"]} >= figures
    data = cli("report a a/posterior.nc --out paper --overwrite --json").data
    evidences = {"log_evidence", "log_evidence_error", "log_bayes_factor", "log_bayes_factor_error"}
    assert set(data["runs"][1]) >= {"name", *evidences}
    assert {Path(file).name for file in data["files"]} >= figures | {"table.tex", "references.bib"}
    posterior = pbh.Posterior.load("a/posterior.nc")
    for plot in (pbh.plot_spectrum, pbh.plot_waves, pbh.plot_mass_functions):
        assert isinstance(plot(posterior=posterior), Figure)
    assert isinstance(pbh.plot_corner(posterior, posterior, labels=["a", "b"]), Figure)


@pytest.mark.cautions("untested")
def test_python(emulator, here):
    limit = pbh.Constraint.read(ROOT / "data/mock-lensing.txt", x_column=1)
    found = pbh.scan(
        model=emulator, constraints=[limit], executor=here, amplitude=[0.02], delta=0.4, k_star=K
    )
    for name in ("log10_f_tot", "peak_mass", "ratio", "binding", "excluded", "problem"):
        assert getattr(found, name).shape == (1,)
    assert set(found.ratios) == {limit.name, "mu distortion (FIRAS)", "f_tot <= 1", "turnover of f_tot"}

    box = {"amplitude": [0.01, 0.04], "width": 0.5}
    own = pbh.emulate(pbh.PeaksTheory(), bump, box, accuracy={"validation_points": 20}, executor=here)
    assert pbh.validate(own, 4, spectrum=bump, executor=here).accuracy["met"]
    curve = pbh.exclude(own, k_star=[K], spectrum=bump, width=0.5)
    assert (curve.width, curve.parameters, curve.binding) == (0.5, {"width": 0.5}, ["f_tot <= 1"])
    assert curve.measured("area") == pytest.approx(curve.amplitude * (np.pi / 2) ** 0.5, rel=1e-3)
    assert isinstance(pbh.plot_exclusion(curve, measure="height"), Figure)

    masses = pbh.MassFunction.log_normal(f_tot=0.01, mass=20, sigma=0.6)
    assert pbh.merger_rate(result=masses, redshift=0.0, chirp_mass=None) == pytest.approx(41.504, rel=0.005)
    rates = pbh.MergerRateLimit(chirp_mass=[1, 1000], rate_max=[10, 10], name="mine")
    assert rates.ratio(result=masses) == pytest.approx(4.1504, rel=0.005)
