"""Users' files, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbhinfer as pbh
from pbhinfer.analyses.run_file import read_run

X, Y = [1e-10, 2.5e-9, 0.125, 1500.5], [0.5, 0.0125, 3e-5, 1.25]
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
SPELLINGS = {
    "plain": repr,
    "fortran": lambda v: f"{v:.16E}".replace("E", "D"),
    "mathematica": lambda v: f"{v:.16e}".replace("e", "*^"),
    "decimal comma": lambda v: f"{v:.16e}".replace(".", ","),
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def write(content, name="table.txt"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


@settings(max_examples=300)
@given(
    x=st.lists(st.integers(-1500, 400), min_size=2, max_size=8, unique=True),
    y=st.lists(st.floats(1e-9, 10), min_size=8, max_size=8),
    separator=st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " ; "]),
    spelling=st.sampled_from(list(SPELLINGS)),
    encoding=st.sampled_from(ENCODINGS),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.lists(st.sampled_from(["# Mróz, Fig. 4", "My limit", "", "% 95% C.L."]), max_size=3),
    flags=st.tuples(*[st.booleans()] * 4),
)
@pytest.mark.cautions("outside the horizon", "excludes nothing", "taken as f")
@pytest.mark.cautions("on the CMB's scales")
def test_every_layout_gives_the_same_limit_and_spectrum(
    save, x, y, separator, spelling, encoding, ending, above, flags
):
    named, descending, extra, gap = flags
    x, y = (10 ** (np.sort(x) / 100) * 1.0001).tolist(), y[: len(x)]
    quote = '"' if spelling == "decimal comma" and "," in separator else ""
    rows = [
        [quote + SPELLINGS[spelling](v) + quote for v in (a, b, 7.5)[: 2 + extra]]
        for a, b in zip(x, y, strict=True)
    ]
    rows = [["x", "y", "z"][: 2 + extra]] * named + (rows[::-1] if descending else rows)
    lines = [*above, *(separator.join(row) for row in rows)]
    path = save((ending * (1 + gap)).join(lines).encode(encoding))

    limit = pbh.Constraint.read(path)
    assert (limit.mass.tolist(), limit.f_max.tolist()) == (x, y)
    if x[np.argmax(y)] > 1e-10:  # the least k_star
        assert pbh.Tabulated.read(path)(x[1:-1]) == pytest.approx(y[1:-1], rel=1e-9)


@settings(max_examples=400)
@given(st.binary(max_size=60) | st.text('0123456789.,;-+eD#"% \t\n\nabM[]{}*^|', max_size=60).map(str.encode))
def test_any_bytes_give_a_valid_curve_or_a_clear_error(save, content):
    path = save(content)
    for read in (pbh.Constraint.read, pbh.Tabulated.read):
        try:
            found = read(path)
        except pbh.InputError as error:
            assert path.name in str(error)
        else:
            assert np.all(np.isfinite(found.f_max)) if read == pbh.Constraint.read else found.amplitude > 0


@settings(max_examples=150)
@given(
    row=st.integers(0, 3),
    column=st.integers(0, 1),
    separator=st.sampled_from([" ", ",", ";", "\t"]),
    cell=st.sampled_from(["", "n/a", "#N/A", "nan", "inf", "1.2.3", "O.5", "1e", "1_0", "-1", "0", "?"]),
)
def test_one_damaged_cell_is_never_read_past(save, row, column, separator, cell):
    cells = [[repr(a), repr(b)] for a, b in zip(X, Y, strict=True)]
    cells[row][column] = cell
    with pytest.raises(pbh.InputError, match=r"table\.txt"):
        pbh.Constraint.read(save("\n".join(separator.join(line) for line in cells)))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_run_file_reads_the_same_in_every_encoding(save, encoding, ending):
    text = ending.join(["# für", "[priors]", "delta = { uniform = [0.1, 1] }", "k_star = 1e13"])
    assert read_run(save(text.encode(encoding), "run.toml")).priors == {
        "delta": {"uniform": [0.1, 1]},
        "k_star": 1e13,
    }


def text(header, x, y):
    return header + "\n" + "\n".join(f"{a:.12e},{b:.12e}" for a, b in zip(x, y, strict=True))


GRAMS, F = np.array(X) * pbh.SOLAR_MASS_G, np.array(Y)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text("M [g],f", GRAMS, F), {}),
        (text("mass_kg,f_PBH", GRAMS / 1e3, F), {}),
        (text("# masses in grams", GRAMS, F), {}),
        (text(r"$M_{\rm PBH}/M_\odot$,f [%]", X, 100 * F), {}),
        (text("log10(M/g),log10(f)", np.log10(GRAMS), np.log10(F)), {}),
        (text("M (g),beta'", GRAMS, F * np.sqrt(X) / 3.81e8), {}),
        (text("f_max,mass [Msun]", F, X), {}),
        (text("# 95.0% limit on f, mass range 10^15--10^17 g", X, F), {}),
        (text("M [Msun],f", GRAMS, 100 * F), {"mass_unit": "g", "quantity": "percent"}),
        (",mass,f\n" + "\n".join(f"{i},{a},{b}" for i, (a, b) in enumerate(zip(X, Y, strict=True))), {}),
        ("\n".join(f"{a} 9 {b}" for a, b in zip(X, Y, strict=True)), {"column": 3}),
        ("\n".join(f"{{{a}, {b}}}," for a, b in zip(X, Y, strict=True)), {}),
        (text("", [X[0], X[2], X[1], X[1], X[3]], [Y[0], Y[2], Y[1], 0.013, Y[3]]), {}),
    ],
)
def test_units_and_columns_are_understood(save, content, options):
    limit = pbh.Constraint.read(save(content), **options)
    assert limit.mass == pytest.approx(X, rel=1e-9, abs=0)
    assert limit.f_max == pytest.approx(Y, rel=1e-9, abs=0)
    assert "mass from column" in limit.notes[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text("", GRAMS, F), "mass_unit"),
        (text("M [M_earth],f", X, F), "mass_unit"),
        (text("M [10^15 g],f", X, F), "mass_unit"),
        (
            text("", X, np.log10(F)),
            'line 2: f_max is -0.30103. If the column is log10 f, set quantity = "log10_f"',
        ),
        (text("", X, F * 1e-20), "quantity"),
        (text("M,log(f)", X, F), "base"),
        (text("k [1/Mpc],P", X, F), "wavenumber"),
        ("1 0.1\n10 0.1\n10 0.01\n1 0.01\n1 0.1", "closed contour"),
        ("1,5,2,5e-3\n2,5,3,5e-3", "decimal marks"),
        ("1,000\t1\n2,000\t2", "thousands"),
        ("", "is empty"),
        ("# nothing", "holds no table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not a text file"),
    ],
)
def test_doubt_stops_the_reader_and_names_the_cure(save, content, words):
    with pytest.raises(pbh.InputError, match=words):
        pbh.Constraint.read(save(content))


def test_huge_and_missing_files_are_refused(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as stream:
        stream.truncate(60_000_000)
    with pytest.raises(pbh.InputError, match="50 MB"):
        pbh.Constraint.read(tmp_path / "huge.txt")
    with pytest.raises(FileNotFoundError, match="no such file"):
        pbh.Constraint.read(tmp_path / "none.txt")


@pytest.mark.cautions("excludes nothing")
def test_every_file_of_pbhbounds_is_read_as_upstream_does_or_stopped(outside):
    paths = sorted((outside / "pbhbounds/bounds").rglob("*.txt"))
    assert len(paths) > 80
    for path in paths:
        if path.stem == "OGLE-hint" or path.parent.name == "PowerSpectrum":
            with pytest.raises(pbh.InputError, match=r"closed contour|against wavenumber"):
                pbh.Constraint.read(path)
            continue
        mass, f_max = np.loadtxt(path, encoding="latin-1", usecols=(0, 1)).T
        limit = pbh.Constraint.read(path)
        assert limit.mass == pytest.approx(np.unique(mass), rel=1e-14, abs=0), path
        assert limit.f_max.tolist() == [f_max[np.log(mass) == np.log(m)].min() for m in limit.mass], path


def test_real_curves_in_other_units(outside):
    scalings = {
        "wpd_hsc_grams.csv": lambda m, f: (m / pbh.SOLAR_MASS_G, f),
        "wpd_carr21_msun.csv": lambda m, f: (m, f),
        "lvk_o4a_percent.txt": lambda m, f: (m, f / 100),
        "bbn_betaprime_grams.csv": lambda m, f: (
            m / pbh.SOLAR_MASS_G,
            3.81e8 * f * (m / pbh.SOLAR_MASS_G) ** -0.5,
        ),
    }
    for name, scaled in scalings.items():
        mass, f_max = scaled(
            *np.loadtxt(outside / "curves" / name, delimiter="," if "csv" in name else None).T
        )
        limit = pbh.Constraint.read(outside / "curves" / name)
        assert (limit.mass[0], limit.f_max.min()) == pytest.approx(
            (mass.min(), f_max.min()), rel=1e-12, abs=0
        )
