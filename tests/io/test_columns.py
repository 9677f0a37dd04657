"""The rule by which every reader takes its columns: the clean values, or a question that has an answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, write_free_spectrum

import pbhinfer as pbh

CASES = ROOT / "tests/cases"
K, X = np.geomspace(1.2e11, 3e13, 9), np.geomspace(0.01, 5, 9)
READERS = {
    "spectrum": (pbh.Tabulated.read, lambda found: found(K)),
    "limit": (pbh.Constraint.read, lambda found: np.append(found.mass, found.f_max)),
    "gw": (pbh.GravitationalWaveLimit.read, lambda found: np.append(found.frequency_hz, found.omega_max)),
    "window": (pbh.Window.read, lambda found: found(X)),
}


def values(kind, path, **options):
    read, numbers = READERS[kind]
    found = read(path, **options)
    assert "from column" in found.notes[0]
    return numbers(found)


def clean(kind):
    return pytest.approx(values(kind, CASES / kind / "clean.txt"), rel=2e-5, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        *(f"spectrum/{name}.txt" for name in ("efolds_first", "tensor_first", "counts", "hertz", "rows")),
        "spectrum/arrays.npz",
        *(
            "limit/percent_in_prose.txt",
            "limit/hepdata.csv",
            "limit/hepdata_blocks.csv",
            "limit/ads_link.txt",
        ),
        *("gw/without_h2.txt", "gw/millihertz.txt"),
    ],
)
def test_case_gives_the_clean_values(name):
    kind = name.split("/")[0]
    assert values(kind, CASES / name) == clean(kind)


@pytest.mark.parametrize(
    ("name", "words", "cure"),
    [
        ("spectrum/relative_k.txt", "'k/k_peak'.*k_unit", {"k_unit": 2e12}),
        ("spectrum/efolds_only.txt", "'N' is not understood as k.*k_unit", None),
        ("limit/two_datasets.csv", "'lensing', 'accretion'.*column", {"column": "lensing"}),
        ("limit/unlabelled_grams.csv", "quantity.*beta_prime", None),
        ("gw/strain.txt", "'h_c' is not understood", None),
        ("gw/noise.txt", "'PSD .1/Hz.' is not understood", None),
        ("gw/one_sigma.txt", "sigma.* is not understood", None),
        ("gw/power_limit.txt", "'P_max' is not understood", None),
    ],
)
def test_case_in_doubt_is_asked_about(name, words, cure):
    kind = name.split("/")[0]
    with pytest.raises(pbh.InputError, match=words):
        values(kind, CASES / name)
    assert not cure or values(kind, CASES / name, **cure) == clean(kind)


def test_cures_and_notes_of_the_cases():
    with pytest.warns(pbh.PBHWarning, match="excludes nothing"):
        pbh.Constraint.read(CASES / "limit/merger_rate.txt")
    beta = pbh.Constraint.read(CASES / "limit/unlabelled_grams.csv", quantity="beta_prime")
    assert beta.f_max[2] == pytest.approx(3.81e8 * 1e-21 * (1e16 / pbh.SOLAR_MASS_G) ** -0.5)
    assert pbh.Constraint.read(CASES / "limit/two_datasets.csv", column=4).mass[0] == 1
    assert pbh.Constraint.read(CASES / "limit/hepdata_blocks.csv", column="Expected").f_max[0] == 0.1666667
    assert pbh.Constraint.read(CASES / "limit/hepdata.csv", column="Expected limit").f_max[0] == 0.1666667
    assert "h = 0.674" in pbh.GravitationalWaveLimit.read(CASES / "gw/without_h2.txt").notes[1]
    with pytest.raises(pbh.InputError, match="not understood"):  # a position never overrides a label
        pbh.GravitationalWaveLimit.read(CASES / "gw/noise.txt", column=2)


def test_real_beta_prime_without_a_header_is_asked_about(outside):
    with pytest.raises(pbh.InputError, match="quantity"):
        pbh.Constraint.read(outside / "curves/carr21_fig7_grams.csv")
    limit = pbh.Constraint.read(outside / "curves/carr21_fig7_grams.csv", quantity="beta_prime")
    assert limit.f_max.min() == pytest.approx(6.5e-10, rel=0.02, abs=0)


def same(column):
    return column


def log10(column):
    return np.log10(column)


# For each reader and axis: labels that users write, and what they do to the clean column.
LABELS = {
    "spectrum": (
        {
            **dict.fromkeys(
                ["k", "k [1/Mpc]", "k_Mpc", r"$k\ [\mathrm{Mpc}^{-1}]$", "wavenumber", "k_modes"], same
            ),
            **{"log10(k)": log10, "ln_k": np.log, "k [h/Mpc]": lambda k: k / 0.674},
            "frequency (nHz)": lambda k: 1.54629e-6 * k,
        },
        dict.fromkeys(
            [
                "P",
                "P_R",
                "P_zeta(k)",
                "Pk",
                r"$\mathcal{P}_\mathcal{R}(k)$",
                "\u0394\xb2_R",
                "power",
                "P_scalar",
            ],
            same,
        )
        | {"log10_P": log10, "ln(P_R)": np.log},
    ),
    "limit": (
        dict.fromkeys(["M", "M [Msun]", r"$M_{\rm PBH}/M_\odot$", "PBH mass (solar masses)", "PBHmass"], same)
        | {"mass_g": lambda m: m * pbh.SOLAR_MASS_G, "log10(M/kg)": lambda m: np.log10(m * 1.98841e30)},
        dict.fromkeys(
            ["f", "f_PBH", "f_max(M)", "fpbh_lim", "f_PBH (95% CL)", "Upper limit", "f_PBH (NFW)"], same
        )
        | {"f [%]": lambda f: 100 * f, "log10 f": log10},
    ),
    "gw": (
        dict.fromkeys(["f", "f [Hz]", "frequency", "freq_Hz"], same)
        | {
            "f [nHz]": lambda f: 1e9 * f,
            "f (MHz)": lambda f: f / 1e6,
            "k [1/Mpc]": lambda f: f / 1.54629e-15,
        },
        dict.fromkeys(
            ["h^2 Omega_GW", "Omega_GW h^2", "h2OmegaGW", "h\xb2\u03a9", r"$h^2\Omega_{\rm GW}(f)$"], same
        )
        | {"Omega_GW": lambda o: o / 0.674**2, "log10(h2 Omega)": log10},
    ),
    "window": (dict.fromkeys(["x", "kR", "k R_s"], same), {"W": same, "W(kR)": same, "W^2": np.square}),
}
OTHERS = [
    *(
        "N",
        "phi",
        "P_T",
        "P_tensor",
        "sigma_P",
        "dP/dk",
        "k/k_peak",
        "k^2",
        "M LOW",
        "M [M_earth]",
        "f_err",
        "1-f",
    ),
    *(
        "Expected limit",
        "h_c",
        "SNR",
        "z",
        "T [GeV]",
        "sqrt(P)",
        "-log10(f)",
        "M_halo",
        "f_NL",
        "Omega_m",
        "foo",
    ),
    *("P(k) [Mpc^3]", "Rate", "f [1e-3]", "dW", "Delta"),
]


def clean_columns(kind):
    return (X, np.exp(-(X**2) / 2)) if kind == "window" else np.loadtxt(CASES / kind / "clean.txt").T


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("columns") / "table.txt"

    def write(columns, separator=",", mark=""):
        header = mark + separator.join(label for label, _ in columns) if any(c[0] for c in columns) else ""
        rows = (separator.join(map(repr, row)) for row in np.transpose([c for _, c in columns]).tolist())
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return path

    return write


def expected(kind):
    return pytest.approx(np.exp(-(X**2) / 2), rel=1e-9) if kind == "window" else clean(kind)


@pytest.mark.parametrize("kind", LABELS)
def test_every_label_is_understood_in_either_order(kind, table):
    for axis, labels in enumerate(LABELS[kind]):
        for label, change in labels.items():
            columns = [
                (next(iter(known)), c) for known, c in zip(LABELS[kind], clean_columns(kind), strict=True)
            ]
            columns[axis] = label, change(columns[axis][1])
            assert values(kind, table(columns, "  ", "# ")) == expected(kind), label
            assert values(kind, table(columns[::-1])) == expected(kind), label


@settings(max_examples=400)
@given(
    data=st.data(),
    kind=st.sampled_from(list(LABELS)),
    style=st.sampled_from([(",", ""), ("\t", ""), (" ", "# "), ("  ", "")]),
)
def test_permuted_relabelled_and_padded_columns_give_the_clean_values_or_an_error(table, data, kind, style):
    columns, bare = [], data.draw(st.booleans(), "bare") and data.draw(st.booleans(), "bare")
    for labels, column in zip(LABELS[kind], clean_columns(kind), strict=True):
        label = data.draw(st.sampled_from(list(labels)))
        columns.append(("", column) if bare else (label, labels[label](column)))
    size, pads = len(columns[0][1]), data.draw(st.lists(st.sampled_from(OTHERS), min_size=bare, max_size=3))
    for label in pads:
        low, high = data.draw(st.sampled_from([(1e-12, 1e-9), (1e-3, 0.5), (30, 60), (1e6, 1e9)]))
        columns.append(("" if bare else label, np.geomspace(low, high, size)))
    if missing := bool(pads) and not bare and data.draw(st.booleans(), "missing"):
        del columns[data.draw(st.integers(0, 1))]
    try:
        found = values(kind, table(data.draw(st.permutations(columns)), *style))
    except pbh.InputError:
        return
    assert not missing
    assert found == expected(kind)


@pytest.mark.parametrize(
    "header",
    [
        "# Subaru HSC",
        "# HSC limit",
        "mass\tlimit\n[Msun]\t[-]",
        "# Column 1: mass in solar masses\n# Column 2: f_PBH",
        "# 1:M (Msun)  2:f",
        "# M [Msun]  f\n# -------  --",
        "# Lens of 5 kg, 10% efficiency, see https://example.org/M/g\n# Column1 Column2",
    ],
)
def test_titles_rules_and_rows_of_units_do_not_mislead(tmp_path, header):
    rows = (CASES / "limit/clean.txt").read_text().split("\n", 1)[1]
    (tmp_path / "a.txt").write_text(f"{header}\n{rows}")
    assert values("limit", tmp_path / "a.txt") == clean("limit")


@pytest.mark.parametrize(
    ("kind", "header", "words"),
    [
        ("limit", "# Our limit from the first run, in percent.", "a comment says 'in percent'"),
        ("limit", "# All masses are in Earth masses, as in the paper.", "a comment says"),
        ("limit", "# M [Msun]  f\n# [g] [-]", "not one that pbhinfer knows"),
        ("limit", "# M [Msun] merger rate limit", "mass_unit"),
        ("spectrum", "# N_e P_R (dimensionless) x1", "not understood"),
        ("limit", "# Radius Flux", "not understood"),
        ("gw", "# Characteristic strain of the detector, from our forecast", "a comment says 'strain'"),
        ("spectrum", "# This run has k in units of the pivot scale", "a comment says"),
    ],
)
def test_prose_sets_no_unit_but_can_raise_a_doubt(tmp_path, kind, header, words):
    rows = (CASES / kind / "clean.txt").read_text().split("\n", 1)[1]
    (tmp_path / "a.txt").write_text(f"{header}\n{rows}")
    with pytest.raises(pbh.InputError, match=words):
        values(kind, tmp_path / "a.txt")


def test_unlabelled_columns_need_options_or_possible_values(table):
    k, power = clean_columns("spectrum")
    path = table([("", np.log(k)), ("", k), ("", power)])
    with pytest.raises(pbh.InputError, match=r"1 \(25.3 to 31.3\), 2 .*x_column.*column"):
        pbh.Tabulated.read(path)
    with pytest.raises(pbh.InputError, match="x_column"):
        pbh.Tabulated.read(path, column=3)
    assert values("spectrum", path, x_column=2, column=3) == clean("spectrum")
    assert values("spectrum", path, x_column=1, column=3, k_unit="ln_1/Mpc") == clean("spectrum")
    for columns in ((np.log(k), power), (k / 2e12, power), (power, k), (k, 1e4 * power)):
        with pytest.raises(pbh.InputError, match="Its columns are"):
            pbh.Tabulated.read(table([("", column) for column in columns]))


@pytest.mark.parametrize("kind", ["spectrum", "limit"])
def test_numpy_files(tmp_path, kind):
    columns, names = clean_columns(kind), [next(iter(labels)) for labels in LABELS[kind]]
    np.save(tmp_path / "tall.npy", columns.T)
    np.save(tmp_path / "wide.npy", columns)
    np.save(tmp_path / "fields.npy", np.rec.fromarrays(columns[::-1], names=names[::-1]))
    np.savez(tmp_path / "plain.npz", *columns)
    np.savez_compressed(
        tmp_path / "named.npz", z=columns[1] / 2, seed=3, **dict(zip(names, columns, strict=True))
    )
    for path in sorted(tmp_path.iterdir()):
        assert values(kind, path) == clean(kind), path.name
    np.save(tmp_path / "objects.npy", np.array([{}, {}]), allow_pickle=True)
    (tmp_path / "short.npz").write_bytes((tmp_path / "plain.npz").read_bytes()[:300])
    for name in ("objects.npy", "short.npz"):
        with pytest.raises(pbh.InputError, match="not a readable numpy file"):
            values(kind, tmp_path / name)


@pytest.mark.parametrize(
    ("call", "outcome", "words"),
    [
        (lambda: pbh.Tabulated([1e-3, 1e-2], [1e11, 1e12]), pytest.raises, "P reaches 1e.12"),
        (lambda: pbh.Tabulated([1e11, 1e12], [1, 200]), pytest.warns, "P reaches 200"),
        (lambda: pbh.Tabulated([1e-9, 1e-8], [0.01, 0.02]), pytest.warns, "outside the horizon"),
        (lambda: pbh.PeaksTheory().solve(pbh.LogNormal(0.01, 0, 3e-8)), pytest.warns, "outside the horizon"),
        (
            lambda: pbh.Emulator.load().predict(amplitude=0.01, delta=0, k_star=[1, 3e-8]),
            pytest.warns,
            "outside the horizon",
        ),
        (lambda: pbh.Constraint([1e15, 1e17], [1e-6, 1]), pytest.raises, "must be grams"),
        (lambda: pbh.Constraint([1e10, 1e13], [1e-6, 1]), pytest.warns, "If they are grams"),
        (lambda: pbh.Constraint([1, 10], [3, 20]), pytest.warns, "excludes nothing"),
        (lambda: pbh.Constraint([1, 10], ["a", "b"]), pytest.raises, "must be real numbers"),
        (lambda: pbh.GravitationalWaveLimit([1, 10], [1e-22, 1e-21]), pytest.warns, "may be a strain"),
        (lambda: pbh.GravitationalWaveLimit([1, 10], [3, 20]), pytest.warns, "excludes nothing"),
    ],
)
def test_arrays_from_python_are_checked_against_physics(call, outcome, words):
    with outcome(pbh.InputError if outcome is pytest.raises else pbh.PBHWarning, match=words):
        call()


def test_command_line_reports_what_it_took_and_names_its_own_options(cli):
    path = CASES / "spectrum/relative_k.txt"
    assert "use --k-unit" in cli("abundance --spectrum", path, status=2).stderr
    result = cli("abundance --json --k-unit 2e12 --spectrum-column P_R --k-column 1 --spectrum", path)
    assert result.data["k_star"] == pytest.approx(2e12)
    assert "k from column 1" in result.stderr


def test_padding_below_a_prior_is_level_and_a_detection_stays(tmp_path):
    folder = write_free_spectrum(tmp_path / "pta")
    grid = np.load(folder / "log10rhogrid.npy")
    density = np.tile(np.where(grid < -7, -1.0, -1 - 30 * (grid + 7) ** 2).clip(-36), (16, 1))
    density[0] = (-0.5 * ((grid + 6) / 0.1) ** 2).clip(-36)
    np.save(folder / "density.npy", np.where(grid < -9, -36, density)[None])
    pulsars = pbh.PulsarTiming.read(folder)
    assert pulsars.log_likelihood(np.array([[1e-12] + [1e-40] * 13, [1e-40] * 14])) == pytest.approx(
        [-13, -49]
    )
    assert "padded" in pulsars.notes[1]
    np.save(folder / "density.npy", np.tile(density[0], (1, 16, 1)))  # every bin detects
    assert pbh.PulsarTiming.read(folder).log_likelihood(np.full((1, 14), 1e-40)) == pytest.approx(-36 * 14)


def test_real_padding_is_level_and_an_unpadded_spectrum_is_left_alone(outside):
    padded, plain = (
        pbh.PulsarTiming.read(outside / "pta" / name) for name in ("ppta_dr3_hd", "ng15_hd_2023")
    )
    below, inside = padded.log_likelihood(np.array([[1e-30] * 14, [10**-17.8] * 14]))
    assert below == pytest.approx(inside, abs=0.5)
    assert np.array_equal(plain.ln_density, np.load(outside / "pta/ng15_hd_2023/density.npy")[0, :14])
