"""Figures at a journal's size: no text on other text or off the page, and users' names as they are."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text
from support import K, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh
from pbhinfer.plots.corner import smooth_density

ODD = "=_a$b$ 5% & {c}"
BOX = {
    "amplitude": {"log_uniform": [1e-3, 0.5]},
    "delta": {"uniform": [0.1, 2.0]},
    "k_star": {"log_uniform": [1e5, 1e15]},
}


def drawn_texts(figure, monkeypatch):
    """Each text that is drawn, with its box, less the pixel of white around its letters."""
    found, draw = {}, Text.draw

    def recording(text, renderer):
        if text.get_visible() and text.get_text():
            found[id(text)] = text, text.get_window_extent(renderer).padded(-1)
        draw(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        figure.canvas.draw()
    return list(found.values())


@pytest.fixture
def check(monkeypatch):
    def checked(figure, width=3.4):
        texts = drawn_texts(figure, monkeypatch)
        assert figure.get_figwidth() <= width
        assert min(text.get_fontsize() for text, _ in texts) >= 6.5
        assert [t for t, box in texts if figure.bbox.count_contains(box.corners()) < 4] == []
        upright = [(text, box) for text, box in texts if text.get_rotation() % 90 == 0]
        assert [(a, b) for (a, one), (b, other) in combinations(upright, 2) if one.overlaps(other)] == []
        return " ".join(text.get_text() for text, _ in texts).replace("-\n", "-").replace("\n", " ")

    return checked


@pytest.fixture(scope="module")
def limits(tmp_path_factory):
    return pbh.read_pbhbounds(write_pbhbounds(tmp_path_factory.mktemp("bounds")))


def test_a_plateau_is_drawn_without_contours_and_says_what_the_prior_sets(emulator, limits, check):
    posterior = pbh.sample(emulator, BOX, limits, seed=1, check_draws=0)
    corner = pbh.plot_corner(posterior)
    assert "set by the prior alone" in check(corner)
    assert [all(contour.filled for contour in corner.axes[4].collections)] == [True]  # delta against k_star
    words = check(pbh.plot_mass_functions(posterior))
    assert 3 <= sum(limit.name in words for limit in limits) <= 12
    assert "horizon mass" in check(pbh.plot_spectrum(posterior))
    with pytest.raises(pbh.InputError, match="no pulsar timing"):
        pbh.plot_waves(posterior)


def test_smoothing_keeps_a_plateau_level_up_to_its_edges_and_a_narrow_peak_narrow():
    rng, ends = np.random.default_rng(0), [(0, 1)] * 2
    assert smooth_density(rng.random((2, 20000)), ends).min() > 0.85
    peak = smooth_density([rng.normal(0.5, 0.04, 20000), rng.random(20000)], ends).sum(axis=1)
    x = (np.arange(peak.size) + 0.5) / peak.size
    assert np.sqrt(np.average((x - 0.5) ** 2, weights=peak)) == pytest.approx(0.04, rel=0.12)


def test_a_pulsar_fit_is_drawn_over_its_violins(tmp_path, check):
    pulsars = pbh.PulsarTiming.read(write_free_spectrum(tmp_path / "pta"), name=ODD)
    priors = {"amplitude": BOX["amplitude"], "delta": 1.0, "frequency": {"log_uniform": [1e-9, 1e-6]}}
    posterior = pbh.sample(None, priors, [pulsars], seed=1)
    assert posterior["k_star"] == pytest.approx(posterior["frequency"] * 6.467e14, rel=1e-3)
    assert "Hz" in check(pbh.plot_corner(posterior))
    posterior.save(tmp_path / "run.nc")
    assert ODD.replace("$", r"\$") in check(pbh.plot_waves(pbh.Posterior.load(tmp_path / "run.nc")))


def test_two_peaks_are_drawn_under_limits_whose_names_stay_text(check):
    k = np.geomspace(1e4, 1e15, 600)
    spectrum = pbh.Tabulated(
        k, sum(pbh.LogNormal(a, 0.4, at)(k) for a, at in ((0.021, K), (0.033, 1e7))) + 1e-9
    )
    limit = pbh.Constraint([1e-10, 1e-5, 1], [1, 1e-3, 1], name=ODD)
    figure = pbh.plot_abundance(pbh.PeaksTheory().solve(spectrum), [limit], gw_spectrum=spectrum)
    assert ODD.replace("$", r"\$") in check(figure, width=7)
    low, high = figure.axes[0].get_xlim()
    assert low < 1e-14 and high > 0.1


def test_exclusion_names_every_binding_limit_and_marks_projections(emulator, limits, tmp_path, check):
    (folder := tmp_path / "PowerSpectrum").mkdir()
    for name, k in (("PTA", 1e7), ("LISA", 1e12)):
        np.savetxt(folder / f"{name}.txt", [[k / 10, 1e-1], [k, 1e-4], [k * 10, 1e-1]])
    curve = pbh.exclude(emulator, limits, k_star=np.geomspace(1e5, 1e15, 60), delta=0.4)
    words = check(figure := pbh.plot_exclusion(curve, pbhbounds=tmp_path))
    assert all(
        name.replace("<=", "\u2264") in words for name in {*curve.binding, "LISA", "projections", "height"}
    )
    (height,) = (line.get_ydata() for line in figure.axes[0].lines if line.get_label().startswith("gaussian"))
    assert height == pytest.approx(curve.amplitude / (0.4 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert r"\int" in check(pbh.plot_exclusion(curve, measure="area"))
