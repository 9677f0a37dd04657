"""The fast solver against the exact one."""

import pickle

import numpy as np
import pytest
from support import K, bump, reference, row_id

import pbhinfer as pbh
from pbhinfer.models.peaks.theory import PeaksTheory

pytestmark = pytest.mark.filterwarnings("ignore::pbhinfer.PBHWarning")


def two_bumps(k, one, other, apart):
    x = np.log(k / K)
    return 2e-9 + one * np.exp(-2 * x**2) + other * np.exp(-2 * (x - apart) ** 2)


def top_hat(k, height, width):
    return 2e-9 + height * (np.abs(np.log(k / K) - 0.0071) < width / 2)


def oscillating(k, height, frequency):
    x = np.log(k / K)
    return height * np.exp(-(x**2)) * (1 + np.cos(frequency * x))


@pytest.fixture
def handed_over(monkeypatch):
    """The spectra that the exact solver has been given."""
    spectra, solve = [], PeaksTheory._solution

    def counted(self, spectrum, *floor):
        spectra.append(spectrum)
        return solve(self, spectrum, *floor)

    monkeypatch.setattr(PeaksTheory, "_solution", counted)
    return spectra


def assert_agree(fast, exact, error=0.01):
    """In f_tot, the moments, and f in each e-fold of mass down to the floor."""
    np.testing.assert_allclose(fast.log10_f_tot, exact.log10_f_tot, atol=error)
    np.testing.assert_allclose(fast.mean_ln_mass, exact.mean_ln_mass, atol=0.01)
    np.testing.assert_allclose(fast.std_ln_mass, exact.std_ln_mass, rtol=0.02)
    middle = np.mean(exact.mean_ln_mass)
    for low in middle + np.arange(-20, 21, 2.5):
        limit = pbh.Constraint(np.exp([low, low + 2.5]), [1, 1])
        ratios = np.log10(np.maximum([limit.ratio(fast), limit.ratio(exact)], 1e-14))
        np.testing.assert_allclose(*ratios, atol=0.04)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (bump, {"amplitude": [0.02, 0.05], "k_star": K, "width": [1.0, 0.12]}),
        (two_bumps, {"one": 0.02, "other": [0.02, 0.012, 0.06], "apart": [1.5, -7, 9]}),
        (top_hat, {"height": [0.04, 0.015], "width": [0.4137, 3.3]}),
        (oscillating, {"height": 0.018, "frequency": [9, 2 * np.pi * 64]}),
        (pbh.BrokenPowerLaw, {"amplitude": 0.02, "rise": 4, "fall": [0.7, 3], "k_star": 1e16}),
    ],
)
def test_any_shape_is_right_at_every_mass_without_the_exact_solver(family, values, handed_over):
    fast = pbh.FastPeaks(family=family)
    found = fast.predict(**values)
    assert not handed_over
    assert_agree(found, fast.exact().predict(**values))


@pytest.mark.parametrize(
    ("window", "physics", "values"),
    [
        ("k-tophat", {}, {"amplitude": 0.03}),
        ("real-tophat", {}, {"amplitude": 0.009, "delta": 0.15}),
        (pbh.Window("cubic", lambda x: np.exp(-(x**3) / 3)), {}, {"xi": [0.2, 0.3, 0.45]}),
        ("gaussian", {"qcd": True}, {"k_star": [1e6, 4e6], "delta": 1.0, "amplitude": 0.04}),
        ("gaussian", {"g_star": "standard-model", "critical_exponent": 0.6}, {"k_star": 3e6}),
        ("gaussian", {"log_map": 3}, {"amplitude": 0.006}),
        ("gaussian", {"threshold_rule": "shape"}, {"f_nl": [-0.6, 0, 3], "delta": 0.2}),
        ("gaussian", {"local_map": lambda g: np.expm1(g)}, {}),
    ],
)
def test_windows_and_physics(window, physics, values, handed_over):
    fast = pbh.FastPeaks(window, 0.35, physics=pbh.Physics(**physics))
    values = {"amplitude": 0.02, "delta": 0.4, "k_star": K} | values
    found = fast.predict(**values)
    assert not handed_over
    exact = fast.exact().predict(**values)
    assert_agree(found, exact)
    assert set(found.warnings) == set(exact.warnings)


ROWS = [row for row in reference("abundance") if (row["spectrum"], row["method"]) == ("lognormal", "peaks")]


@pytest.mark.parametrize("row", ROWS[::3], ids=row_id)
def test_reference_values(row):
    found = pbh.FastPeaks(row["window"], row["xi"]).solve(
        pbh.LogNormal(row["amplitude"], row["shape"], row["k_star"])
    )
    assert found.log10_f_tot == pytest.approx(row["log10_f_tot"], abs=0.01)


@pytest.mark.parametrize(
    ("window", "spectrum"),
    [
        ("gaussian", pbh.LogNormal(0.015, 0, K)),
        ("gaussian", pbh.LogNormal(0.015, 0.01, K)),
        ("gaussian", pbh.LogNormal(1.5, 0.4, K)),
        ("real-tophat", pbh.LogNormal(0.03, 1.0, K)),
        ("k-tophat", pbh.LogNormal(0.01, 0.03, K)),
        ("gaussian", pbh.Tabulated([1e10, 1e12, 1e13], [1e-9, 0.01, 0.01])),
    ],
)
def test_what_it_cannot_resolve_is_the_exact_solvers_with_its_warnings(window, spectrum):
    found, exact = (solver(window).solve(spectrum) for solver in (pbh.FastPeaks, pbh.PeaksTheory))
    assert found.log10_f_tot == pytest.approx(exact.log10_f_tot, abs=1e-9)
    assert (found.warnings, found.past_turnover) == (exact.warnings, exact.past_turnover)


def test_spike_between_the_nodes_is_found_in_every_spectrum_of_a_batch():
    def spiked(k, centre):
        return 2e-9 + 0.015 * np.exp(-0.5 * ((np.log(k) - centre) / 7e-4) ** 2) / (7e-4 * np.sqrt(2 * np.pi))

    centres = 30 + (np.array([2, 0, 1, 3]) + 0.5) / 64
    found = pbh.FastPeaks(family=spiked).predict(centre=centres)
    exact = pbh.PeaksTheory().predict(amplitude=0.015, delta=7e-4, k_star=np.exp(centres))
    np.testing.assert_allclose(found.log10_f_tot, exact.log10_f_tot, atol=0.01)


def test_batch_with_handed_over_rows_equals_single_calls():
    fast, delta = pbh.FastPeaks(), np.array([[0.4, 0.0, 0.01], [1.0, 0.2, 0.0]])
    batch, mass = fast.predict(amplitude=0.02, delta=delta, k_star=K), np.geomspace(1e-15, 1e-12, 5)
    for index in np.ndindex(delta.shape):
        one = fast.predict(amplitude=0.02, delta=delta[index], k_star=K)
        for name in ("log10_f_tot", "peak_mass", "std_ln_mass", "horizon_mass", "f_today"):
            assert getattr(batch, name)[index] == pytest.approx(getattr(one, name), rel=1e-3, abs=0)
        np.testing.assert_allclose(batch.mass_function(mass)[index], one.mass_function(mass), rtol=1e-5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(batch)).log10_f_tot_error, 0, atol=0.005)
    assert fast.predict(amplitude=[], delta=0.4, k_star=K).f_tot.shape == (0,)


def test_faint_spectra_keep_their_logarithm():
    values = {"amplitude": [1e-3, 1e-5, 1e-12], "delta": 0.4, "k_star": K}
    found, exact = (solver().predict(**values).log10_f_tot for solver in (pbh.FastPeaks, pbh.PeaksTheory))
    np.testing.assert_allclose(found, exact, rtol=0.02)


def test_amplitude_for_and_the_command_line(cli):
    fast = pbh.FastPeaks()
    amplitude = fast.amplitude_for(f_tot=1e-3, delta=0.4, k_star=K)
    data = cli(f"abundance --method peaks-fast --amplitude {amplitude} --delta 0.4 --k-star {K} --json").data
    assert (data["method"], data["log10_f_tot"]) == ("peaks-fast", pytest.approx(-3, abs=1e-3))


def test_a_peak_beyond_the_maximum_of_its_map_gets_no_threshold():
    from pbhinfer.cosmology.local_maps import Polynomial
    from pbhinfer.models.peaks.mapped import Criterion
    from pbhinfer.models.peaks.profile import Profiles, sinc_derivatives

    ln_r = np.arange(np.log(0.05), np.log(6), 1 / 32)
    psi = sinc_derivatives(np.exp(ln_r))[None] * np.linspace(0.2, 0.6, 9)[:, None, None]
    psi[..., 0] += 1.5  # it sits on a long mode
    found = Criterion(None, Polynomial(-1.0)).thresholds(
        Profiles(ln_r, psi, 0 * psi), np.arange(9), np.zeros((9, 1)), 1
    )
    assert found.mu_th.min() > 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_free_forms(seed):
    random = np.random.default_rng(seed)
    physics = pbh.Physics(**[{}, {"qcd": True}, {"f_nl": 2}][seed % 3])
    k = 10 ** (random.uniform(5, 15) + np.array([-3, *np.linspace(-1.25, 1.25, 8), 3]))
    spectrum = pbh.Tabulated(k, 10 ** np.array([-9, *random.uniform(-4, -1, 8), -9]))
    fast = pbh.FastPeaks(physics=physics)
    spectrum = spectrum.with_amplitude(fast.amplitude_for(spectrum, 10 ** random.uniform(-10, 2)))
    assert_agree(fast.solve(spectrum), fast.exact().solve(spectrum))


@pytest.mark.filterwarnings("ignore::pbhinfer.PBHWarning")
def test_a_levelled_maximum_is_not_followed_to_the_next_bump():
    spectrum = pbh.LogNormal(0.0301, 0.4, 1e12) + pbh.LogNormal(0.0163, 0.15, 1e12 * np.exp(-1.4))
    options = {"xi": 0.4072, "physics": pbh.Physics(f_nl=-0.25)}
    exact, fast = (
        method(**options).solve(spectrum).log10_f_tot for method in (pbh.PeaksTheory, pbh.FastPeaks)
    )
    assert exact == pytest.approx(fast, abs=0.02)
    assert exact < -6


def test_a_batch_without_any_power_is_a_problem_of_its_rows():
    found = pbh.scan(
        pbh.FastPeaks(family=lambda k, a: a * np.exp(-2 * np.log(k / 1e12) ** 2)), a=[0.02, 0, 1e-200]
    )
    assert [bool(problem) for problem in found.problem] == [False, True, True]
