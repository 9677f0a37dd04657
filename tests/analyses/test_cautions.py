"""What a result has to say reaches every output."""

import csv
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, K

import pbhinfer as pbh
from pbhinfer.base.cautions import spelled_rows

pytestmark = pytest.mark.cautions("untested")

LENSING = pbh.Constraint([1e-11, 1e-9, 1e-5], [1, 0.005, 1], "lensing")


def rows_of(path):
    with Path(path).open() as stream:
        return list(csv.DictReader(stream))


def texts(figure):
    legends = [text for legend in figure.legends for text in legend.get_texts()]
    return " ".join(text.get_text().replace("\n", " ") for text in (*figure.texts, *legends))


@pytest.mark.parametrize(
    ("amplitude", "k_star", "status", "missing"),
    [
        (0.02, 1e11, "allowed", None),
        (0.03, 1e11, "excluded", None),
        (0.1, 1e18, "untested", "nucleosynthesis"),
        (0.02, 2e13, "untested", "asteroids"),
        (0.003, 1e18, "allowed", None),  # too few form for any limit to matter
    ],
)
@pytest.mark.cautions("is above 1", "come to dominate", "of f_tot lies below")
def test_a_verdict_and_a_scan_have_one_of_three_outcomes(emulator, amplitude, k_star, status, missing):
    point = {"amplitude": amplitude, "delta": 0.4, "k_star": k_star}
    verdict, found = pbh.judge(pbh.PeaksTheory(), point, [LENSING]), pbh.scan(emulator, [LENSING], **point)
    assert verdict.status == found.status == status and verdict.excluded == (status == "excluded")
    assert found.untested_share == pytest.approx(verdict.untested_share, abs=0.003)
    if missing:
        assert missing in verdict.missing_limit and missing in repr(verdict)
        assert any(missing in caution for caution in found.warnings)
    else:
        assert verdict.missing_limit is None


def test_the_untested_share_is_the_integral_outside_the_limits():
    masses = pbh.MassFunction.log_normal(1e-3, 1.0, 1.0)
    limits = [
        pbh.Constraint(np.exp([-1, 0]), [0.1, 0.1]),
        pbh.Constraint(np.exp([-0.5, 1, 3]), [0.1, 0.1, 10]),
    ]
    assert pbh.judge(None, masses, limits).untested_share == pytest.approx(0.158655 + 0.022750, abs=1e-4)


def test_a_scan_names_its_rows_in_text_json_and_csv(cli):
    Path("in.csv").write_text(
        "amplitude,delta,k_star\n0.02,0.4,1e11\n0.1,0.4,1e18\n0.02,0.4,1e6\n0.1,0.4,2e18\n"
    )
    Path("limit.txt").write_text("# mass[Msun] f_max\n1e-11 1\n1e-9 0.005\n1e2 0.005\n")
    found = cli("scan in.csv --constraint limit.txt --no-firas --out out.csv --json")
    assert found.data["untested"] == 2 and "In rows 2 and 4: The PBHs come to dominate" in found.stderr
    (qcd,) = (one for one in found.data["cautions"] if one["option"] == "qcd")
    assert qcd["rows"] == [3] and "--qcd" in qcd["advice"] and "--qcd" not in qcd["fact"]
    rows = rows_of("out.csv")
    assert [row["status"] for row in rows] == ["allowed", "untested", "allowed", "untested"]
    assert [round(float(row["untested_share"]), 2) for row in rows] == [0, 1, 0, 1]
    assert (rows[0]["cautions"], rows[2]["cautions"]) == ("", "QCD crossover left out")
    assert "nucleosynthesis" in rows[1]["cautions"]


def test_a_table_with_its_own_column_status_keeps_it(cli):
    Path("in.csv").write_text("amplitude,delta,k_star,status\n0.03,0.4,1e13,mine\n")
    cli("scan in.csv --out out.csv")
    assert [rows_of("out.csv")[0][name] for name in ("status", "scan_status")] == ["mine", "excluded"]


@pytest.mark.parametrize("model", [pbh.PeaksTheory, pbh.FastPeaks])
@pytest.mark.cautions("Non-Gaussianity is applied", "Too narrow")
def test_a_solvers_and_a_users_cautions_name_their_rows(model, here):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Mine(pbh.UpperLimit):
        def ratios(self, points):
            return 0 * points["delta"]

        def cautions(self, points):
            return ["Too narrow for me."] if np.any(points["delta"] < 0.25) else []

    widths, solver = [0.3, 1.0, 0.2, 0.3, 0.8], model(physics=pbh.Physics(f_nl=1))
    found = pbh.scan(solver, [Mine(name="mine")], amplitude=0.01, delta=widths, k_star=K, executor=here)
    assert "In row 3: Too narrow for me." in found.warnings
    assert any(
        caution.startswith("In rows 2 and 5: Non-Gaussianity is applied") for caution in found.warnings
    )


def test_rows_are_spelled_in_stretches():
    assert spelled_rows([0]) == "row 1" and spelled_rows([1, 4, 5, 6, 11]) == "rows 2, 5 to 7 and 12"
    assert spelled_rows(range(0, 2000, 2)).endswith("15 and 992 more")


@pytest.mark.cautions("no limit is reached")
def test_a_curve_says_and_hatches_where_it_is_untested(cli, emulator):
    found = cli("exclude --k-min 1e10 --k-max 1e18 --points 5 --out out --json")
    rows = rows_of("out/exclusion.csv")
    assert [round(float(rows[n]["untested_share"])) for n in (0, -1)] == [0, 1]
    assert rows[0]["cautions"] == "" and "nucleosynthesis" in rows[-1]["cautions"]
    assert found.data["curves"][0]["untested_share"][-1] == 1 and "At k_star = 1e+18:" in found.stderr

    for k_star, is_hatched in (([1e9, 1e10], False), ([1e10, 1e18], True)):
        curve = pbh.exclude(emulator, pbh.starter_limits(), k_star=k_star, delta=0.4)
        figure = pbh.plot_exclusion(curve)
        assert any(one.get_hatch() for one in figure.axes[0].collections) == is_hatched
        assert ("untested" in texts(figure)) == ("untested" in curve.summary()) == is_hatched


@pytest.mark.parametrize(("factor", "dominates"), [(0.8, False), (1.25, True)])
@pytest.mark.cautions("come to dominate", "of f_tot lies below")
def test_pbhs_dominate_above_the_published_abundance(factor, dominates):
    masses = pbh.MassFunction.log_normal(factor * 1.6 * 1e3**1.5, 1e10 / pbh.SOLAR_MASS_G, 0.05)
    assert any("dominate" in caution for caution in pbh.judge(None, masses).warnings) == dominates


@pytest.mark.cautions("has no effect")
def test_a_term_whose_band_the_range_misses_says_so(cli, emulator):
    f = np.arange(20.0, 60)
    np.savetxt("ligo.txt", np.c_[f, 0 * f, 1e-8 + 0 * f], header="f[Hz] C sigma")
    words = "--cross-correlation ligo.txt,quantity=omega --overwrite"
    said = cli("exclude --points 3 --k-max 1e13", words).stderr
    assert "ligo has no effect here" in said and "--k-max" in said
    assert "no effect" not in cli("exclude --points 3 --k-max 2e16", words).stderr

    data = pbh.CrossCorrelation.read("ligo.txt", "omega")
    posterior = pbh.sample(
        emulator, {"delta": 0.4, "k_star": 1e10}, [data, LENSING], walkers=8, check_draws=0
    )
    assert [caution.brief for caution in posterior.warnings] == ["ligo has no effect"]


@pytest.mark.cautions("PBHs between")
def test_a_posteriors_cautions_reach_its_file_its_figures_and_its_table(emulator, tmp_path):
    posterior = pbh.sample(emulator, {"delta": 0.4, "k_star": 1e6}, walkers=8, check_draws=0)
    posterior.save(tmp_path / "run.nc")
    for again in (pbh.Posterior.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(posterior))):
        assert [vars(caution) for caution in again.warnings] == [vars(one) for one in posterior.warnings]
    (caution,) = posterior.warnings
    assert caution.option == "qcd" and caution == f"{caution.fact} {caution.advice}"
    for plot in (pbh.plot_corner, pbh.plot_mass_functions, pbh.plot_spectrum):
        assert "Caution: QCD crossover left out." in texts(plot(posterior))
    pbh.report(tmp_path / "run.nc", tmp_path / "paper")
    table = (tmp_path / "paper/table.tex").read_text()
    assert "and it is left out." in table and "qcd = true" not in table


def test_a_posterior_of_format_4_opens():
    posterior = pbh.Posterior.load(ROOT / "tests/formats/v4.posterior.nc")
    assert [caution.option for caution in posterior.warnings] == ["qcd"]
    assert posterior.exact_check["ln_l_error"] < 0.01 and pbh.plot_spectrum(posterior).axes


def test_seven_curves_all_look_different(emulator):
    curves = [pbh.exclude(emulator, k_star=[1e10, 1e12], delta=0.1 * n) for n in range(1, 8)]
    lines = [line for line in pbh.plot_exclusion(*curves).axes[0].lines if "Delta" in line.get_label()]
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == 7


@pytest.mark.parametrize("job", ["scan", "likelihood", "sample"])
def test_work_on_threads_leaves_later_warnings_alone(job, emulator):
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        pbh.sample(emulator, {"delta": 0.4, "k_star": K}, max_steps=10)  # libraries add filters as they load
        before = list(warnings.filters)
        if job == "scan":
            pbh.scan(
                pbh.PeaksTheory(), amplitude=0.02, delta=np.linspace(0.2, 1, 32), k_star=K, executor=pool
            )
        elif job == "likelihood":
            analysis = pbh.Analysis.read(priors={"delta": 0.4, "k_star": K})
            list(pool.map(analysis.log_likelihood, np.linspace(0.005, 0.02, 500)[:, None]))
        else:
            list(pool.map(lambda n: pbh.sample(None, {"delta": 0.4}, seed=n, max_steps=10), range(4)))
        assert warnings.filters == before
        pbh.PeaksTheory().solve(pbh.LogNormal(0.05, 0.4, K))
    assert "more PBHs than dark matter" in str(caught[-1].message)


@pytest.mark.slow
def test_a_caution_about_many_rows_quotes_the_worst_in_any_order(here):
    model, amplitude = pbh.FastPeaks(physics=pbh.Physics(log_map=3)), np.geomspace(1e-4, 4e-3, 200)
    said = []
    for values in (amplitude, amplitude[::-1]):
        with pytest.warns(pbh.PBHWarning):
            found = pbh.scan(
                model, [pbh.NEffLimit()], amplitude=values, delta=0.3, k_star=1e13, executor=here
            )
        said += [caution for caution in found.warnings if caution.brief == "waves to the order A^3"]
    assert len(said) == 2 and said[0] == said[1]
