"""Figures at a journal's size: no text on other text or off the page, and users' names as they are."""

import subprocess
import sys
import warnings
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy.interpolate import interpn
from scipy.ndimage import label
from support import K, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh
from pbhinfer.plots.contours import Column, density, regions

pytestmark = pytest.mark.cautions("PBHs between", "FIRAS")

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


def test_a_plateau_is_drawn_whole_and_says_what_the_prior_sets(emulator, limits, check):
    posterior = pbh.sample(emulator, BOX, limits, seed=1, check_draws=0)
    corner = pbh.plot_corner(posterior)
    assert "set by the prior alone" in check(corner)
    assert {sum(one.filled for one in ax.collections) for ax in corner.axes if ax.collections} == {2}
    assert "at least 68%" in check(corner)
    words = check(pbh.plot_mass_functions(posterior))
    assert 3 <= sum(limit.title in words for limit in limits) <= 12
    assert "horizon mass" in check(pbh.plot_spectrum(posterior))
    with pytest.raises(pbh.InputError, match="no pulsar timing"):
        pbh.plot_waves(posterior)


def test_contours_hold_their_share_or_else_a_whole_plateau():
    rng = np.random.default_rng(0)
    flat = [Column(values, (0, 1), (0, 1)) for values in rng.random((2, 20000))]
    heights, level, lowered = regions(density(flat), flat)[0.68]
    assert lowered and np.mean(heights > level) > 0.93
    x, y = rng.multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 20000).T
    ridge = density(pair := [Column(values, (-4, 4), (None, None)) for values in (x, y)])
    for share in (0.68, 0.95):
        heights, level, lowered = regions(ridge, pair)[share]
        inside = interpn((ridge.y, ridge.x), heights, np.c_[y, x], bounds_error=False, fill_value=0) > level
        assert not lowered and inside.mean() == pytest.approx(share, abs=0.03)


def test_a_floor_beside_a_narrow_peak_has_one_smooth_contour():
    x, y = np.random.default_rng(0).random((2, 4000))
    x[::2] = np.random.default_rng(1).normal(0.9, 0.02, 2000)
    pair = [Column(values, (0, 1), (0, 1)) for values in (x, y)]
    heights, level, _ = regions(density(pair), pair)[0.95]
    assert label(heights > level)[1] == 1 and label(np.pad(heights <= level, 1, constant_values=True))[1] == 1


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
    titles = {limit.name: limit.title for limit in limits} | {"f_tot <= 1": "overproduction"}
    assert all(name in words for name in (*map(titles.get, curve.binding), "LISA", "projections", "height"))
    assert "PTA (2018) is from before" in words and "Gaussian window" in words
    assert figure.axes[0].get_ylim()[0] > np.nanmin(curve.measured("height")) / 31
    (height,) = (line.get_ydata() for line in figure.axes[0].lines if line.get_label().startswith("Gaussian"))
    assert height == pytest.approx(curve.amplitude / (0.4 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert r"\int" in check(pbh.plot_exclusion(curve, measure="area"))


def test_a_tail_that_excludes_a_model_is_on_the_axes(check):
    result = pbh.PeaksTheory().solve(pbh.LogNormal(0.02, 0.4, 1e14))
    limit = pbh.Constraint([1e-19, 3e-18], [1e-16, 1e-14], name="far down")
    assert limit.ratio(result) > 1
    (ax,) = (figure := pbh.plot_abundance(result, [limit])).axes
    assert ax.get_xlim()[0] < 3e-18 and ax.get_ylim()[0] < result.mass_function(3e-18)
    assert "excluded by far down" in check(figure)


@pytest.fixture(scope="module")
def fit(emulator):
    priors, target = (
        {"k_star": {"log_uniform": [1e12, 1e14]}, "delta": 0.4},
        {"log10_f_tot": {"normal": [-1, 0.3]}},
    )
    return pbh.sample(emulator, priors, target=target, check_draws=0)


def test_every_curve_is_the_mass_function_of_one_draw(fit):
    (ax,) = pbh.plot_mass_functions(fit).axes
    areas = [
        np.trapezoid(f, np.log(mass)) for mass, f in (line.T for line in ax.collections[0].get_segments())
    ]
    gaps = np.abs(np.log10(areas)[:, None] - fit["log10_f_tot"]).min(axis=1)
    assert len(areas) > 20 and gaps.max() < 0.01 and np.median(np.log10(areas)) == pytest.approx(-1, abs=0.25)


@pytest.mark.parametrize("font", ["STIXGeneral", "cmr10"])
def test_a_users_font_has_every_character_and_is_embedded_as_truetype(fit, font, tmp_path):
    with (
        matplotlib.rc_context({"font.family": font, "axes.formatter.use_mathtext": True}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Glyph")
        for plot in (pbh.plot_corner, pbh.plot_spectrum):
            plot(fit).savefig(tmp_path / "figure.pdf")
            assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_a_first_plot_leaves_a_notebooks_backend_interactive(tmp_path):
    """A notebook's backend loads at the first figure, and shows later ones only while it is interactive."""
    backend = "from matplotlib.backends.backend_agg import FigureCanvas\nimport matplotlib\n"
    (tmp_path / "notebook.py").write_text(backend + "matplotlib.interactive(True)\n")
    code = (
        "import matplotlib as mpl, pbhinfer as pbh; mpl.rcParams['backend'] = 'module://notebook'; "
        "size = mpl.rcParams['font.size']; pbh.plot_abundance(pbh.MassFunction.log_normal(0.1, 1e-8, 0.5)); "
        "print(mpl.is_interactive(), mpl.rcParams['font.size'] == size)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_figures_are_known_to_pyplot_or_go_into_the_users_axes(fit, emulator, tmp_path):
    pyplot.close("all")
    assert pbh.plot_spectrum(fit) is pyplot.gcf()
    pbh.report(fit, tmp_path)
    assert len(pyplot.get_fignums()) == 1
    figure, axes = pyplot.subplots(3, 3)
    curve = pbh.exclude(emulator, k_star=[1e12, 1e14], delta=0.4)
    assert (
        pbh.plot_exclusion(curve, posterior=fit, ax=axes[0, 0])
        is pbh.plot_mass_functions(fit, ax=axes[0, 1])
        is figure
    )
    assert axes[0, 0].collections and axes[0, 1].lines and not axes[1, 1].lines
    assert pbh.plot_corner(fit, ax=(other := pyplot.subplots(3, 3))[1]) is other[0]
    with pytest.raises(pbh.InputError, match="must be 1 matplotlib axes"):
        pbh.plot_spectrum(fit, ax=axes)
