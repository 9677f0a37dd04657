"""Every kind of family gives the spectrum that it should, and shows whether it only rescales."""

import numpy as np
import pytest
from support import ROOT, K, bump

import pbhinfer as pbh
from pbhinfer.spectra.families.choice import as_family, built_in
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.families.probing import fingerprint, only_rescales

BOX = {"amplitude": (1e-6, 0.3), "k_star": (1e3, 1e20)}
EXPECTED = pbh.PeaksTheory().solve(pbh.BrokenPowerLaw(0.02, 4, 1, 1e12))


def in_k(k, amplitude, k_star, rise, fall=1):
    return amplitude * (rise + fall) / (fall * (k / k_star) ** -rise + rise * (k / k_star) ** fall)


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (pbh.BrokenPowerLaw, {"rise": 4, "fall": 1}),
        ("broken-power-law", {"rise": 4, "fall": 1}),
        (lambda amplitude, k_star, n: pbh.BrokenPowerLaw(amplitude, n, 1, k_star), {"n": 4}),
        (lambda amplitude, k_star: lambda k: in_k(k, amplitude, k_star, 4), {}),
        (in_k, {"rise": 4}),
        (pbh.BrokenPowerLaw(0.5, 4, 1, 1e5), {}),
        (pbh.FunctionSpectrum(pbh.BrokenPowerLaw(0.5, 4, 1, 1e9)), {}),
    ],
)
def test_every_kind_of_family_gives_the_same_pbhs(family, shape):
    found = pbh.PeaksTheory(family=family).predict(amplitude=0.02, k_star=[1e12, 1e10], **shape)
    assert found.log10_f_tot == pytest.approx(EXPECTED.log10_f_tot - np.array([0, 2]), abs=1e-3)
    assert found.mean_ln_mass[0] == pytest.approx(EXPECTED.mean_ln_mass, abs=2e-3)


@pytest.mark.parametrize(
    "family", [family for family in built_in().values() if not family.empty], ids=lambda family: family.name
)
def test_built_in_family_does_only_rescale_and_has_labels_and_priors(family):
    box = BOX | {name: p.box for name, p in family.parameters.items() if name not in BOX}
    unknown = FromFunction(family.kind)
    assert all(only_rescales(unknown, name, box) for name in BOX)
    assert all(parameter.symbol and parameter.prior for parameter in family.parameters.values())


@pytest.mark.parametrize(
    ("function", "amplitude", "k_star"),
    [
        (lambda k, amplitude, k_star: bump(k, amplitude, k_star), True, True),
        (lambda k, amplitude, k_star: bump(k, amplitude, k_star) + 2.1e-9 * (k / 0.05) ** -0.035, True, True),
        (lambda k, amplitude, k_star: bump(k, amplitude**1.001, k_star), False, True),
        (lambda k, amplitude, k_star: bump(k, amplitude, k_star, 0.5 + 1e-4 * np.log(k_star)), True, False),
        (lambda k, amplitude, k_star: bump(k, amplitude, k_star) + bump(k, 0.02, 1e-2), False, False),
        (lambda k, amplitude, k_star: bump(k, amplitude, k_star) * (k < 1e19), True, False),
        (lambda amplitude, k_star: pbh.LogNormal(amplitude, 0, k_star**0.999), True, False),
        (
            lambda amplitude, k_star: pbh.LogNormal(amplitude, 1, k_star) + pbh.LogNormal(0.01, 0, 5),
            False,
            False,
        ),
    ],
)
def test_scaling_is_found_from_the_values_and_not_from_the_names(function, amplitude, k_star):
    assert [only_rescales(as_family(function), name, BOX) for name in BOX] == [amplitude, k_star]


@pytest.mark.cautions("is above 1")
def test_solver_does_not_reuse_a_shape_that_does_not_rescale_or_has_changed():
    width = [0.5]
    solver = pbh.PeaksTheory(family=lambda k, amplitude, k_star: bump(k, amplitude**2, k_star, width[0]))
    for width[0] in (0.5, 0.6):
        expected = pbh.PeaksTheory().solve(lambda k: bump(k, 0.02, K, width[0])).log10_f_tot
        assert solver.predict(amplitude=0.02**0.5, k_star=K).log10_f_tot == pytest.approx(expected, abs=1e-3)
    found = solver.amplitude_for(f_tot=10**expected, k_star=K)
    assert found == pytest.approx(0.02**0.5, rel=1e-4)


def test_fingerprint_changes_with_the_data_that_a_function_reads_and_with_one_row_of_a_table():
    data, k = [0.5], np.geomspace(1e10, 1e14, 5000)
    family = as_family(lambda k, amplitude, k_star: bump(k, amplitude, k_star, data[0]))
    before = fingerprint(family, BOX)
    assert fingerprint(family, BOX) == before
    data[0] += 1e-9
    assert fingerprint(family, BOX)[0] != before[0]
    tables = (
        pbh.Tabulated(k, bump(k, 0.02, 1e12) * (1 + edit * (np.arange(5000) == 2001))) for edit in (0, 0.1)
    )
    assert len({fingerprint(as_family(table), {})[0] for table in tables}) == 2


def test_default_and_whole_arguments_keep_their_meaning():
    def bumps(k, amplitude, count=2, kind="ln"):
        return sum(bump(k, amplitude, K / 1e4**n) for n in range(count) if kind == "ln")

    one, two = (
        pbh.PeaksTheory(family=bumps).predict(amplitude=0.02, **given) for given in ({"count": 1}, {})
    )
    assert two.f_tot / one.f_tot == pytest.approx(1.0001, abs=2e-5)


def test_moved_table_warns_only_if_it_reaches_the_cmb():
    table = pbh.Tabulated.read(ROOT / "data/mock-spectrum.txt")
    solver, bare = pbh.PeaksTheory(family=table), pbh.PeaksTheory(family=pbh.BrokenPowerLaw(0.02, 1, 1, 1e9))
    assert solver.predict().warnings == bare.predict(amplitude=0.03).warnings == ()
    for moved in ({"amplitude": 0.5 * table.amplitude}, {"k_star": 3 * table.k_star}):
        with pytest.warns(pbh.PBHWarning, match="CMB's scales"):
            solver.predict(**moved)


def broken(k, amplitude):
    raise RuntimeError("no convergence")


@pytest.mark.parametrize(
    ("family", "parameters", "words"),
    [
        (broken, {"amplitude": 0.02}, "broken failed at amplitude = 0.02: RuntimeError.*no convergence"),
        (lambda k, a: np.sqrt(a - k), {"a": 1}, "failed at a = 1: P is nan"),
        (lambda k, a: 0 * k, {"a": 1}, "P is zero at every k"),
        (lambda a: 3.0, {"a": 1}, "returned 3.0"),
        (in_k, {"amplitude": 0.02, "k_star": K}, "needs a value of rise"),
        (in_k, {"amplitude": 0.02, "k_star": K, "rise": 4, "tilt": 1}, "Unknown parameter 'tilt'"),
        (lambda k, xi: k, {}, "xi belongs to the filter"),
        (3, {}, "not a family"),
        ("power-law", {}, "broken-power-law, flat, log-normal"),
    ],
)
def test_bad_family_names_its_cause(family, parameters, words):
    with pytest.raises(pbh.InputError, match=words):
        pbh.PeaksTheory(family=family).predict(**parameters)
