"""Scripts written against release 0.1: every flag, JSON key, run-file key and recipe key."""

import numpy as np
import pytest
from support import ROOT, same, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh

ONE_SPECTRUM = {
    *("amplitude", "delta", "k_star", "xi", "window", "method", "warnings", "f_tot", "log10_f_tot"),
    *("peak_mass", "horizon_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass"),
}
PHYSICS = {
    "mass_coefficient": 4,
    "critical_exponent": 0.4,
    "compaction_threshold": 0.39,
    "omega_dm_h2": 0.11,
    "g_star": 50,
}
PHYSICS_FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PHYSICS.items())
PHYSICS_SECTION = "[physics]\n" + "".join(f"{name} = {value}\n" for name, value in PHYSICS.items())
LIMITS = "--constraint limit.txt --mass-unit g --quantity percent --column 3 --pbhbounds bounds"
UPPER_LIMIT = 'confidence = 0.9\nlikelihood = "poisson"\ngroup = "mine"'
RUN = f"""
[model]
emulator = "gaussian"
exact = false
pbh = true
[priors]
amplitude = {{ log_uniform = [1e-3, 0.1] }}
delta = {{ uniform = [0.3, 0.5] }}
k_star = 1e13
xi = {{ normal = [0.355, 0.02], bounds = [0.3, 0.4] }}
binary_gamma = 4.33
[[constraints]]
file = "limit.txt"
name = "a"
mass_unit = "g"
quantity = "percent"
column = 3
{UPPER_LIMIT}
[[constraints]]
python = "mine.py:term"
[limits]
starter = true
pbhbounds = "bounds"
include = ["SKA"]
exclude = ["M"]
[mu_distortion]
name = "b"
mu_max = 4.7e-5
{UPPER_LIMIT}
[[gw_limits]]
file = "waves.txt"
column = 2
name = "c"
{UPPER_LIMIT}
[pulsar_timing]
folder = "pta"
frequencies = 5
binaries = true
[target]
log10_f_tot = {{ normal = [-8, 1] }}
[sampler]
seed = 1
walkers = 16
min_steps = 10
max_steps = 20
check_draws = 4
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "limit.txt").write_text("1e24 7 10\n1e26 7 1\n")
    (tmp_path / "waves.txt").write_text("10 1e-8\n100 1e-8\n")
    (tmp_path / "mine.py").write_text("def term(points):\n    return 0 * points['delta']\n")
    (tmp_path / "run.toml").write_text(RUN)
    write_pbhbounds(tmp_path / "bounds")
    write_free_spectrum(tmp_path / "pta")


def test_version(cli):
    assert cli("--version").stdout == f"pbhinfer {pbh.__version__}\n"


def test_abundance(cli, tmp_path):
    model = f"--window gaussian --xi 0.35 --method peaks-hpl --resolution 1.5 {PHYSICS_FLAGS}"
    output = "--plot f.svg --gw --out f.csv --error --overwrite --json"
    data = cli("abundance --amplitude 0.02 --delta 0.4 --k-star 1e12", model, LIMITS, output).data
    solver = pbh.HighPeakLimit("gaussian", 0.35, physics=pbh.Physics(**PHYSICS), resolution=1.5)
    assert data["log10_f_tot"] == same(solver.solve(pbh.LogNormal(0.02, 0.4, 1e12)).log10_f_tot)
    assert set(data) >= ONE_SPECTRUM | {"log10_f_tot_error", "mu_distortion", "constraints"}
    assert set(data["constraints"][0]) >= {"name", "ratio", "excluded"}
    assert (tmp_path / "f.csv").read_text().startswith("mass [Msun],f per ln M\n")


def test_amplitude_and_tables(cli):
    table = "--spectrum", ROOT / "data/mock-spectrum.txt", "--spectrum-column 2"
    model = f"--window gaussian --xi 0.35 --resolution 1 {PHYSICS_FLAGS}"
    data = cli("amplitude --f-tot 0.1 --json", *table, model).data
    assert set(data) >= ONE_SPECTRUM
    assert (data["f_tot"], data["delta"]) == (pytest.approx(0.1), None)
    again = cli(f"abundance --amplitude {data['amplitude']} --json", *table, model).data
    assert again["f_tot"] == pytest.approx(0.1)
    for model in ("--emulator gaussian", "--method ps-delta --threshold 0.3"):
        found = cli("amplitude --delta 0.4 --k-star 1e12 --json", model).data["amplitude"]
        data = cli(f"abundance --amplitude {found} --delta 0.4 --k-star 1e12 --json", model).data
        assert data["f_tot"] == pytest.approx(1, rel=1e-4)


def test_constraints(cli):
    data = cli("constraints", LIMITS.removeprefix("--constraint"), "--confidence 0.9 --json").data
    first = data["constraints"][0]
    assert set(first) >= {"name", "likelihood", "group", "notes", "file_sha256", "curve_sha256", "mass"}
    assert (len(data["constraints"]), first["confidence"], first["f_max"]) == (34, 0.9, [0.1, 0.01])


@pytest.mark.slow
def test_sample_takes_every_key_and_flag(cli):
    flags = "--confidence 0.9 --pulsar-timing pta --emulator gaussian --out here --seed 2 --json"
    data = cli("sample run.toml --max-steps 15 --overwrite", LIMITS, flags, status=3).data
    assert set(data) >= {"converged", "diagnostics", "constraints", "files", "warnings"}
    terms = {term["name"]: term for term in data["constraints"]}
    assert {"limit", "term", "SKA", "OGLE (rough)", "pulsar timing"} <= set(terms)
    for name in "abc":
        assert [terms[name][key] for key in ("confidence", "likelihood", "group")] == [0.9, "poisson", "mine"]
    assert (terms["b"]["mu_max"], terms["pulsar timing"]["frequencies"]) == (4.7e-5, 5)
    cli("sample run.toml --resume", LIMITS, flags, status=3)
    settings = pbh.Posterior.load("here/posterior.nc").settings
    assert [settings[key] for key in ("seed", "walkers", "min_steps", "max_steps")] == [2, 16, 10, 20]


@pytest.mark.parametrize("target", ["log10_peak_mass", "log10_peak_mass_g"])
@pytest.mark.slow
def test_converged_sample(cli, tmp_path, target):
    (tmp_path / "run.toml").write_text(
        '[model]\nwindow = "k-tophat"\n[priors]\namplitude = 0.01\ndelta = 0.4\n[sampler]\nwalkers = 12\n'
        f"check_draws = 4\n[target]\n{target} = {{ normal = [{25 if target.endswith('_g') else -8}, 0.5] }}"
    )
    data = cli("sample run.toml --json").data
    assert set(data) >= {"binding", "exact_check", "k_star", "log10_f_tot", "peak_mass"}
    assert set(data["k_star"]) == {"median", "q2.5", "q16", "q84", "q97.5", "set_by_prior"}
    assert np.log10(data["peak_mass"]["median"]) == pytest.approx(-8.15, abs=0.25)
    names = ("posterior.nc", "summary.txt", "corner.png", "mass_functions.png")
    assert set(data["files"]) >= {f"pbhinfer-sample/{name}" for name in names}


def test_exclude(cli, tmp_path):
    flags = "--confidence 0.9 --mu-max 9e-5 --gw-limit waves.txt --delta 0.3 --window k-tophat --xi 0.3"
    more = "--emulator gaussian --k-min 1e3 --k-max 1e13 --points 3 --out here --overwrite --json"
    data = cli("exclude", LIMITS, flags, more).data
    keys = {"window", "delta", "k_star", "amplitude", "binding", "log10_f_tot", "peak_mass"}
    assert [(set(c) >= keys, c["window"], c["delta"]) for c in data["curves"]] == [
        (True, "k-tophat", 0.3),
        (True, "gaussian", 0.3),
    ]
    assert data["files"][:2] == ["here/exclusion.csv", "here/exclusion.png"]
    header = "window,delta,k_star [1/Mpc],amplitude,log10_f_tot,peak_mass [Msun],binding"
    assert (tmp_path / "here/exclusion.csv").read_text().startswith(header)
    assert cli("exclude run.toml --points 1 --json").data["curves"][0]["delta"] == 0.4


@pytest.mark.slow
def test_exact_run_file_and_scheduler(cli, tmp_path, dask_address):
    x = np.geomspace(1e-3, 10, 100)
    np.savetxt(tmp_path / "w.txt", np.column_stack([x, np.exp(-(x**2) / 2)]))
    (tmp_path / "run.toml").write_text(
        '[model]\nexact = true\nresolution = 1.2\nwindow = { table = "w.txt" }\n'
        f"[priors]\ndelta = 0.2\nxi = 0.35\n{PHYSICS_SECTION}"
    )
    flags = "--exact --k-min 1e12 --points 1 --json --scheduler"
    (curve,) = cli("exclude run.toml", flags, dask_address).data["curves"]
    solver = pbh.PeaksTheory(xi=0.35, physics=pbh.Physics(**PHYSICS))
    assert curve["amplitude"] == pytest.approx([solver.amplitude_for(pbh.LogNormal(1, 0.2, 1e12))], rel=1e-4)


@pytest.mark.slow
def test_train_and_validate(cli, tmp_path, dask_address):
    (tmp_path / "recipe.toml").write_text(
        'window = "gaussian"\nseed = 1\nresolution = 1\n'
        f"[box]\namplitude = [0.02, 0.05]\ndelta = [0.2, 0.6]\nxi = [0.33, 0.37]\n{PHYSICS_SECTION}"
        "[accuracy]\nmedian_error = 0.003\np95_error = 0.02\nmax_error = 0.06\nmax_shapes = 24\n"
        "validation_points = 20\n"
    )
    data = cli("train recipe.toml --out a.nc --overwrite --json --scheduler", dask_address).data
    assert set(data) >= {"window", "xi", "ranges", "accuracy", "warnings"}
    assert data["files"] == ["a.nc", "a.training.nc"]
    flags = "--points 5 --seed 2 --plot r.png --overwrite --json --scheduler"
    data = cli("validate a.nc", flags, dask_address).data
    assert (data["window"], data["accuracy"]["met"], data["files"]) == ("gaussian", True, ["r.png"])
