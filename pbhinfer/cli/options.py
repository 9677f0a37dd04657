"""Options that more than one command takes. Each is declared here, once."""

from dataclasses import Field, dataclass, fields, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pbhinfer.cosmology.physics_fields import ABOUT, PhysicsFields


def flag(name: str) -> str:
    """The option that stands for a Python argument."""
    return "--" + name.replace("_", "-")


def option(text: str, metavar: str, default: object = None, show: bool = True) -> Any:
    """A default of ... makes it required."""
    return typer.Option(default, help=text, metavar=metavar, show_default=show)


def switch(text: str, name: str) -> Any:
    return typer.Option(False, name, help=text)


def _shared(text: str, metavar: str | None, *names: str) -> object:
    return typer.Option(*names, help=text, metavar=metavar)


Json = Annotated[bool, _shared("Print one JSON document instead of text.", None, "--json")]
Overwrite = Annotated[bool, _shared("Replace existing results.", None, "--overwrite")]
RunFile = Annotated[Path | None, typer.Argument(help="A run file.", metavar="RUN.toml", show_default=False)]
Constraints = Annotated[list[Path] | None, _shared("A table of mass and f_max. May be repeated.", "FILE")]
Confidence = Annotated[float, _shared("Of the limit files named here.", "LEVEL")]
Xi = Annotated[float | None, _shared("The filter keeps R_s > Xi r_m.  [default: the window's own]", "X")]
Emulator = Annotated[
    str | None, _shared("Use this emulator: a shipped one's name, or a file.", "NAME_OR_FILE")
]
Compare = Annotated[bool, _shared("Also tabulate every method and window that applies.", None, "--compare")]
Detectors = Annotated[
    list[str] | None,
    _shared(
        "lisa, taiji, tianqin or a noise curve, as in lisa,years=3. May be repeated.", "NAME", "--detector"
    ),
]
Firas = Annotated[bool, _shared("Also apply FIRAS's limit on the mu distortion.", None, "--firas")]
NoFiras = Annotated[bool, _shared("Leave out FIRAS's limit on the mu distortion.", None, "--no-firas")]
METHODS = "peaks, peaks-fast, peaks-hpl, peaks-bare, peaks-fiducial, ps-delta or ps-compaction."
Threshold = Annotated[
    float | None, _shared("For ps-delta [default: 0.41] and ps-compaction [default: 0.587].", "X")
]
Exact = Annotated[bool, _shared("Use the exact solver, not its emulator.", None, "--exact")]


@dataclass(frozen=True)
class Workers:
    """Where to solve."""

    jobs: int | None = option("Local workers.  [default: all cores, or those of the batch job]", "N")
    scheduler: str | None = option("Solve on this dask scheduler instead.", "ADDRESS")


@dataclass(frozen=True)
class Reading:
    """PBHbounds, and how to read limit files."""

    pbhbounds: Path | None = option("A checkout of PBHbounds: apply the limits of its main plot.", "DIR")
    mass_unit: str | None = option(
        "Of the limit files named here: msun, g, kg, or log10_ and one of those.  [default: detected]", "UNIT"
    )
    quantity: str | None = option(
        "Of those files: f, percent, log10_f, beta_prime or log10_beta_prime.  [default: detected]", "NAME"
    )
    column: str | None = option("Of the limit in those files: a label, or counted from 1.", "N")
    x_column: str | None = option("Of the mass in those files, likewise.", "N")


@dataclass(frozen=True)
class Signals:
    """Limits and data on other things than f(M)."""

    mu_max: float | None = option("A limit on the mu distortion; FIRAS gives 9e-5.", "X")
    gw_limit: list[Path] | None = option(
        "A table of frequency (Hz) and the largest h^2 Omega. May be repeated.", "FILE"
    )
    merger_limit: list[Path] | None = option(
        "A table of chirp mass and the largest merger rate. May be repeated.", "FILE"
    )
    cross_correlation: list[Path] | None = option(
        "Measured f, C and sigma, as in lvk.dat,quantity=omega. May be repeated.", "FILE"
    )
    n_eff_max: float | None = option("A limit on the waves' Delta N_eff; Planck gives about 0.3.", "X")


@dataclass(frozen=True)
class Family:
    """Which spectra."""

    family: str | None = option(
        "log-normal, broken-power-law, flat, none, or your own as FILE.py:FUNCTION.  [default: log-normal]",
        "NAME",
    )
    spectrum: Path | None = option("A table of k (1/Mpc) and P, in place of a family.", "FILE")
    tables: Path | None = option(
        "A list of such tables and their parameters, to interpolate between.", "FILE"
    )
    spectrum_column: str | None = option("Of P in that table: a label, or counted from 1.", "N")
    k_column: str | None = option("Of k in that table, likewise.", "N")
    k_unit: str | None = option(
        "Of that k: 1/Mpc, h/Mpc, Hz, or a number of 1/Mpc.  [default: detected]", "UNIT"
    )
    spectrum_quantity: str | None = option("P, log10_P or ln_P.  [default: detected]", "NAME")


SetValues = Annotated[
    list[str] | None,
    _shared("Fix any parameter, as in --set rise=4. May be repeated.", "NAME=VALUE", "--set"),
]


@dataclass(frozen=True)
class Shape:
    """One spectrum, but for its amplitude."""

    delta: float | None = option("Width of a log-normal, in e-folds. 0 is monochromatic.", "D")
    k_star: float | None = option("Wavenumber of the peak, in 1/Mpc.", "K")
    frequency: str | None = option("In place of --k-star: its frequency today, as in 30nHz.", "F")
    peak_mass: str | None = option("In place of --k-star: where f(M) peaks, as in 1e20g or 30Msun.", "M")
    settings: SetValues = None


def _physics_option(item: Field[object]) -> tuple[str, object, object]:
    """The name, the type and the option of a field of `Physics`. All but a plain number comes as text."""
    about = ABOUT[item.name]
    if item.type is bool:
        return item.name, bool, switch(about.help, flag(item.name))
    kind = float | None if item.type in (float, float | None) else str | None
    default = "" if item.default is None else f"  [default: {item.default or 0}]"
    return item.name, kind, option(about.help + default, about.metavar)


if TYPE_CHECKING:
    Physics = PhysicsFields
else:
    Physics = make_dataclass("Physics", map(_physics_option, fields(PhysicsFields)), frozen=True)


@dataclass(frozen=True)
class Method:
    """An exact solver, or an emulator."""

    window: list[str] | None = option(
        "gaussian, real-tophat, k-tophat, or a table of k R_s and W. May be repeated.  [default: gaussian]",
        "NAME_OR_FILE",
    )
    xi: Xi = None
    method: list[str] | None = option(f"{METHODS} May be repeated.  [default: peaks]", "NAME")
    emulator: Emulator = None
    resolution: float | None = option("Refine every grid by this factor, up to 8.  [default: 1]", "X")
    threshold: Threshold = None
