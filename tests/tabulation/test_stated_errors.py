"""The errors that tables state are near the true ones."""

import warnings

import numpy as np
import pytest

import pbhinfer as pbh


def power(k, a=3.05, b=2.0):
    x = k / 1e12
    return (
        2.1e-9 * (k / 0.05) ** -0.035 * ((1 - np.exp(3 * a) * x**2) ** 2 + 0.01) / (1 + x**2) ** (2 + b / 2)
    )


def kink(k):
    return 0.02 * np.minimum((k / 1e12) ** 4, (k / 1e12) ** -1.0)


def read(folder, points, rows=1200):
    k, lines = np.geomspace(1e6, 1e24, rows), ["file,a,b"]
    for number, (a, b) in enumerate(points):
        np.savetxt(folder / f"{number}.txt", np.c_[k, power(k, a, b)], header="k[1/Mpc] P_R")
        lines.append(f"{number}.txt,{a:.17g},{b:.17g}")
    (folder / "models.csv").write_text("\n".join(lines))
    return pbh.Tables.read(folder / "models.csv")


def grid(*falls):
    return [(a, b) for a in np.linspace(2.95, 3.15, 4) for b in falls]


CLUSTER = [
    *grid(0.5, 5)[:2],
    *grid(0.5, 5)[-2:],
    *np.random.default_rng(1).normal([3.05, 2], [0.01, 0.1], (24, 2)),
]


@pytest.mark.parametrize("points", [grid(0.5, 1.8, 1.9, 2, 2.1, 2.2, 5), CLUSTER], ids=["grid", "scattered"])
@pytest.mark.cautions("only roughly", "leave a")
def test_tables_that_crowd_about_a_benchmark_state_the_error_in_their_gaps(tmp_path, points):
    with pytest.warns(pbh.PBHWarning, match="leave a gap in b"):
        family = read(tmp_path, points)
    at = {
        name: np.random.default_rng(seed).uniform(*family.ranges[name], 150) for seed, name in enumerate("ab")
    }
    found, right = (pbh.FastPeaks(family=one).predict(**at).log10_f_tot for one in (family, power))
    true = np.quantile(np.abs(found - right)[(right > -15) & (right < 3)], 0.95)
    assert true > 0.1 and true / 3 < family.accuracy["p95_error"] < 5 * true


@pytest.mark.cautions("only roughly")
def test_a_list_of_coarse_tables_says_so(tmp_path):
    with pytest.warns(pbh.PBHWarning, match="changes too much from one k to the next"):
        assert read(tmp_path, grid(1, 1.5, 2, 2.5), rows=140).accuracy["k_spacing_error"] > 0.1


@pytest.mark.parametrize(
    "function", [power, kink, pbh.LogNormal(0.023, 0.4, 1e12)], ids=["usr", "kink", "bump"]
)
@pytest.mark.cautions("too far apart", "reaches the CMB's")
def test_a_table_whose_rows_are_too_far_apart_states_its_error(function):
    k, solver = np.geomspace(1.1e-4, 1e22, 200), pbh.PeaksTheory()
    table = pbh.Tabulated(k, function(k))
    with pytest.warns(pbh.PBHWarning, match="rows are too far apart"):
        found = solver.solve(table)
    true = solver.solve(function).log10_f_tot - found.log10_f_tot
    assert true > 0.5 and found.log10_f_tot_error == pytest.approx(true, rel=0.25)
    for result in (pbh.FastPeaks().solve(table), pbh.FastPeaks(family=table).predict(amplitude=0.02)):
        assert [caution.brief for caution in result.warnings].count("rows too far apart") == 1
    with pytest.warns(pbh.PBHWarning, match="rows are too far apart"):
        pbh.induced_gw(table, 1e-3)


@pytest.mark.parametrize(
    ("k", "function"),
    [(np.geomspace(1e-4, 1e22, 3000), power), (np.logspace(4, 20, 17), kink), (np.logspace(10, 20, 6), kink)],
    ids=["fine", "kink at a row", "polygon"],
)
def test_a_fine_table_and_a_polygon_are_taken_as_they_are(k, function):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pbh.PeaksTheory().solve(pbh.Tabulated(k, function(k))).f_tot > 0


def test_a_hole_in_a_grid_of_tables_is_named(tmp_path):
    whole = [(a, b) for a in np.linspace(2.9, 3.2, 7) for b in np.linspace(1, 3, 7)]
    with pytest.warns(pbh.PBHWarning, match="leave a wide hole around a = 3.0"):
        read(tmp_path, [(a, b) for a, b in whole if a in (2.9, 3.2) or b in (1, 3)], 600)


def test_a_coarse_table_that_falls_to_zero_says_so():
    x = np.arange(-40.5, 40) / 4
    with pytest.warns(pbh.PBHWarning, match="too far apart"):
        pbh.PeaksTheory().solve(pbh.Tabulated(1e12 * np.exp(x), 0.015 * (np.abs(x) < 1)))
