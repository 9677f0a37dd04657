"""Ready-made sets of limits: a checkout of PBHbounds, and rough built-in ones."""

from collections.abc import Iterable
from pathlib import Path

from pbhinfer.base.errors import InputError, one_of, settle, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import SOLAR_MASS_G
from pbhinfer.io.tables.columns import read_columns
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.observations.limits import catalogue
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.spectra.reading import POWER, WAVENUMBER


def _bounds(folder: FilePath) -> Path:
    folder = expanded(folder)
    roots = [folder, folder.absolute().parent] if folder.absolute().name == "bounds" else [folder]
    for root in roots:
        if catalogue.is_unfinished(root):
            raise InputError(
                f"The download into {root} did not finish, so limits are missing. Fetch it again to go on."
            )
    return folder / "bounds" if (folder / "bounds").is_dir() else folder


def spectrum_curves(folder: FilePath) -> list[tuple[str, FloatArray, FloatArray, bool]]:
    """A checkout's limits on P(k), for drawing: the name, k, P, and whether it is a projection."""
    curves = []
    for name, (title, future) in catalogue.SPECTRUM_CURVES.items():
        if (path := _bounds(folder) / "PowerSpectrum" / f"{name}.txt").is_file():
            x, y = read_columns(path, WAVENUMBER, POWER, (1, 2), ("1/Mpc", "P"))
            curves.append((title, x.positive(), y.positive(), future))
    return curves


def read_pbhbounds(
    folder: FilePath, *, include: Iterable[str] = (), exclude: Iterable[str] = ()
) -> list[Constraint]:
    """The limits of PBHbounds' main plot, from a checkout or from its `bounds` folder.

    Args:
        include: Further files, by name without .txt. Projections and the like are used only if named here.
        exclude: Limits of the main plot to leave out.
    """
    folder = _bounds(folder)
    present = sorted(path.stem for path in folder.glob("*.txt") if not path.name.startswith("."))
    if not set(present) & set(catalogue.MAIN_PLOT):
        raise InputError(f"{folder} is not a checkout of PBHbounds: it holds none of the main plot's limits.")
    include = list(include)
    exclude = list(exclude)
    for name in include:
        one_of(f"file in {folder}:", name, present)
    for name in exclude:
        one_of("limit to exclude", name, catalogue.MAIN_PLOT)

    limits, notes = [], []
    for name in dict.fromkeys([*(name for name in catalogue.MAIN_PLOT if name not in exclude), *include]):
        try:
            limits.append(Constraint.read(folder / f"{name}.txt", column=catalogue.COLUMNS.get(name)))
        except InputError as error:
            if name in include:
                raise
            reason = error if name in present else "its file is missing, and may have been renamed."
            notes.append(f"The PBHbounds limit {name} is not applied: {reason}")
    for limit in limits:
        sources = limit.sources or catalogue.SOURCES.get(limit.name, ())
        settle(limit, collection="PBHbounds" if limit.name in catalogue.MAIN_PLOT else "", sources=sources)
    if unknown := [name for name in present if not catalogue.is_known(name) and name not in include]:
        notes.append(f"Unknown files in {folder} are not applied unless you name them: {', '.join(unknown)}.")
    warn(*notes)
    return limits


def starter_limits() -> list[Constraint]:
    """Four rough power-law sketches of published limits. They are for trying things out, not for a paper."""
    low, high = 5e14 / SOLAR_MASS_G, 2e17 / SOLAR_MASS_G
    curves = {
        "Evaporation": ([low, high], [2e-8, 2e-8 * (high / low) ** 3.2], "the Voyager and gamma-ray limits"),
        "Subaru HSC": ([5e-12, 1e-9, 3e-5], [1, 5e-3, 1], "arXiv:2007.12697"),
        "OGLE": ([1.3e-5, 1.8e-4, 6.3, 860], [0.1, 0.01, 0.01, 0.1], "arXiv:2403.02386"),
        "Lyman-alpha": ([60, 6e7], [1, 1e-6], "arXiv:1903.10509"),
    }
    limits = [
        Constraint(mass, f_max, f"{name} (rough)", notes=(f"a rough built-in sketch of {source}",))
        for name, (mass, f_max, source) in curves.items()
    ]
    for limit in limits:
        settle(limit, rough=True)
    return limits
