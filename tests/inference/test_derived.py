"""A derived quantity has the value of its public function, as a column, a target and an upper limit."""

import numpy as np
import pytest

import pbhinfer as pbh

pytestmark = pytest.mark.cautions("PBHs between", "formula for the merger", "FIRAS")


def power(k, amplitude, tilt):
    x = np.log(k / 0.05)
    cmb = 2.1e-9 * np.exp((tilt - 1) * x - 0.001 * x**2 / 2)
    return cmb + amplitude * np.exp(-2 * np.log(k / 1e13) ** 2), {"r": 1 - tilt}


def test_columns_are_those_of_the_public_functions_and_reach_the_file_the_corner_and_the_table(
    emulator, tmp_path
):
    names = ["log10_f_today", "log10_peak_mass", "log10_mu", "delta_n_eff", "log10_merger_rate"]
    target = {"log10_merger_rate": {"normal": [1.3, 0.2]}}
    pbh.sample(
        emulator, {"delta": 0.8, "k_star": 3e5}, target=target, derived=names, walkers=16, check_draws=4
    ).save(tmp_path / "run.nc")
    posterior = pbh.Posterior.load(tmp_path / "run.nc")
    spectrum = pbh.LogNormal(posterior["amplitude"][0], 0.8, 3e5)
    result = emulator.solve(spectrum)
    right = [
        result.f_today,
        result.peak_mass,
        pbh.mu_distortion(spectrum),
        10 ** pbh.delta_n_eff(spectrum),
        pbh.merger_rate(result, 0.2),
    ]
    assert [posterior[name][0] for name in names] == pytest.approx(np.log10(right), rel=0.01)
    assert (posterior["log10_merger_rate"].mean(), posterior["log10_merger_rate"].std()) == pytest.approx(
        (1.3, 0.2), abs=0.03
    )
    assert abs(posterior.pulls["log10_merger_rate"]) < 0.15
    best = posterior["amplitude"][np.abs(posterior["log10_merger_rate"] - 1.3).argmin()]
    around = [
        emulator.predict(amplitude=best * factor, delta=0.8, k_star=3e5).log10_f_tot for factor in (1, 1.001)
    ]
    assert posterior.fine_tuning["amplitude"] == pytest.approx(
        np.log(10) * np.diff(around).item() / 0.001, rel=0.05
    )
    assert all(name in repr(posterior) for name in names)


@pytest.mark.parametrize(
    ("name", "below", "same"),
    [
        ("log10_mu", -4.0, pbh.MuDistortionLimit(mu_max=1e-4)),
        ("delta_n_eff", 1e-4, pbh.NEffLimit(delta_max=1e-4)),
    ],
)
def test_an_upper_limit_is_the_term_of_the_same_meaning(name, below, same, tmp_path):
    text = "[model]\npbh = false\n[priors]\ndelta = 0.8\nk_star = 1e5\n"
    (tmp_path / "plain.toml").write_text(text)
    (tmp_path / "run.toml").write_text(text + f"[target]\n{name} = {{ below = {below} }}\n")
    one, other = (
        pbh.Analysis.read(tmp_path / "run.toml"),
        pbh.Analysis.read(tmp_path / "plain.toml", constraints=[same]),
    )
    rows = [[0.003], [0.01], [0.03]]
    assert one.log_likelihood(rows) == pytest.approx(other.log_likelihood(rows), rel=1e-6)
    assert one.log_likelihood(rows)[-1] < -0.1
    assert one.exclude(1e5).amplitude == pytest.approx(other.exclude(1e5).amplitude, rel=1e-4)


def test_the_cmb_and_an_output_of_a_quick_function_need_no_pbhs():
    priors = {"amplitude": 0.01, "tilt": {"uniform": [0.9, 1.0]}}
    target = {"n_s": {"normal": [0.9649, 0.0042]}, "r": {"below": 0.035, "likelihood": "hard"}}
    posterior = pbh.sample(
        None, priors, spectrum=power, target=target, derived=["running", "ln_1e10_a_s"], walkers=8
    )
    assert posterior["n_s"] == pytest.approx(posterior["tilt"], abs=1e-9)
    assert posterior["running"] == pytest.approx(-0.001, abs=1e-9)
    assert posterior["ln_1e10_a_s"] == pytest.approx(np.log(21), abs=1e-9)
    assert 0.0348 < posterior["r"].max() <= 0.035
    assert posterior["tilt"].mean() == pytest.approx(0.9649 + 0.0042 * 0.813, abs=3e-4)
    assert posterior.fine_tuning is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"derived": ["n_z"]}, "Unknown target or derived quantity 'n_z'"),
        ({"target": {"n_s": {"normal": [1, 1]}}}, "n_s needs P from k = 0.018"),
        ({"target": {"running": {"below": -0.01}}}, 'Add likelihood = "hard"'),
        ({"target": {"log10_mu": {"below": -4, "above": -9}}}, "Give { normal"),
        (
            {"spectrum": lambda k, a: (a + 0 * k, {"a": 1}), "priors": {"a": {"uniform": [0, 1]}}},
            "a is the name of",
        ),
        (
            {"spectrum": lambda k, a: (a + 0 * k, {"b": [1, 2]}), "priors": {"a": {"uniform": [0, 1]}}},
            "output b must be one",
        ),
    ],
)
def test_a_quantity_that_cannot_be_had_is_refused(arguments, words):
    with pytest.raises(pbh.InputError, match=words):
        pbh.sample(None, **arguments)


def test_a_list_of_tables_has_outputs_and_may_end_at_different_k(tmp_path, cli):
    (tmp_path / "tables").mkdir()
    lines = ["file,tilt,r"]
    for index, tilt in enumerate(np.linspace(0.95, 0.98, 7)):
        k = np.geomspace(1e-3, 10 ** (16 + 100 * (tilt - 0.95)), 2500)
        np.savetxt(
            tmp_path / f"tables/{index}.txt",
            np.column_stack([k, power(k, 0.015, tilt)[0]]),
            header="k[1/Mpc] P_R",
        )
        lines.append(f"tables/{index}.txt,{tilt},{1 - tilt}")
    (tmp_path / "models.csv").write_text("\n".join(lines))
    family = pbh.Tables.read(tmp_path / "models.csv", outputs=["r"])
    assert list(family.parameters) == ["tilt"]
    assert family(tilt=0.972).rows[-1] == pytest.approx(10**18.2, rel=0.01)
    found = family.outputs_at({"tilt": 0.972})
    assert (found["r"], found["n_s"]) == pytest.approx((0.028, 0.972), abs=1e-5)
    assert cli("scan tables --out judged.csv --json").data["rows"] == 7
    right = pbh.PeaksTheory().solve(family(tilt=0.95)).log10_f_tot
    assert float((tmp_path / "judged.csv").read_text().split("\n")[1].split(",")[1]) == pytest.approx(
        right, abs=0.01
    )
