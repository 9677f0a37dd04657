"""Options that more than one command takes. Each is declared here, once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(name: str) -> str:
    """The option that stands for a Python argument."""
    return "--" + name.replace("_", "-")


def option(text: str, metavar: str | None = None, *names: str, show: bool = True) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=show)


Json = Annotated[bool, option("Print one JSON document instead of text.", None, "--json")]
Overwrite = Annotated[bool, option("Replace existing results.", None, "--overwrite")]
Scheduler = Annotated[
    str | None, option("Solve on this dask scheduler.  [default: all local cores]", "ADDRESS")
]
RunFile = Annotated[Path | None, typer.Argument(help="A run file.", metavar="RUN.toml", show_default=False)]
Constraints = Annotated[list[Path] | None, option("A table of mass and f_max. May be repeated.", "FILE")]
Confidence = Annotated[float, option("Of the limit files named here.", "LEVEL")]
Xi = Annotated[float | None, option("The filter keeps R_s > Xi r_m.  [default: the window's own]", "X")]
Emulator = Annotated[
    str | None, option("Use this emulator: a shipped one's name, or a file.", "NAME_OR_FILE")
]
Compare = Annotated[bool, option("Also tabulate every method and window that applies.", None, "--compare")]
Firas = Annotated[bool, option("Also apply FIRAS's limit on the mu distortion.", None, "--firas")]
NoFiras = Annotated[bool, option("Leave out FIRAS's limit on the mu distortion.", None, "--no-firas")]
Exact = Annotated[bool, option("Use the exact solver, not its emulator.", None, "--exact")]


@dataclass(frozen=True)
class Reading:
    """PBHbounds, and how to read limit files."""

    pbhbounds: Annotated[
        Path | None, option("A checkout of PBHbounds: apply the limits of its main plot.", "DIR")
    ] = None
    mass_unit: Annotated[
        str | None,
        option(
            "Of the limit files named here: msun, g, kg, or log10_ and one of those.  [default: detected]",
            "UNIT",
        ),
    ] = None
    quantity: Annotated[
        str | None,
        option(
            "Of those files: f, percent, log10_f, beta_prime or log10_beta_prime.  [default: detected]",
            "NAME",
        ),
    ] = None
    column: Annotated[str | None, option("Of the limit in those files: a label, or counted from 1.", "N")] = (
        None
    )
    x_column: Annotated[str | None, option("Of the mass in those files, likewise.", "N")] = None


@dataclass(frozen=True)
class Signals:
    """Limits on other things than f(M). A run file has further options for reading them."""

    mu_max: Annotated[float | None, option("A limit on the mu distortion; FIRAS gives 9e-5.", "X")] = None
    gw_limit: Annotated[
        list[Path] | None,
        option("A table of frequency (Hz) and the largest h^2 Omega. May be repeated.", "FILE"),
    ] = None
    merger_limit: Annotated[
        list[Path] | None,
        option("A table of chirp mass and the largest merger rate. May be repeated.", "FILE"),
    ] = None


@dataclass(frozen=True)
class Family:
    """Which spectra."""

    family: Annotated[
        str | None,
        option(
            "log-normal, broken-power-law, flat, none, or your own as FILE.py:FUNCTION.  [default: "
            "log-normal]",
            "NAME",
        ),
    ] = None
    spectrum: Annotated[Path | None, option("A table of k (1/Mpc) and P, in place of a family.", "FILE")] = (
        None
    )
    spectrum_column: Annotated[str | None, option("Of P in that table: a label, or counted from 1.", "N")] = (
        None
    )
    k_column: Annotated[str | None, option("Of k in that table, likewise.", "N")] = None
    k_unit: Annotated[
        str | None, option("Of that k: 1/Mpc, h/Mpc, Hz, or a number of 1/Mpc.  [default: detected]", "UNIT")
    ] = None
    spectrum_quantity: Annotated[str | None, option("P, log10_P or ln_P.  [default: detected]", "NAME")] = (
        None
    )


Settings = Annotated[
    list[str] | None, option("Fix any parameter, as in --set rise=4. May be repeated.", "NAME=VALUE", "--set")
]


@dataclass(frozen=True)
class Shape:
    """One spectrum, but for its amplitude."""

    delta: Annotated[float | None, option("Width of a log-normal, in e-folds. 0 is monochromatic.", "D")] = (
        None
    )
    k_star: Annotated[float | None, option("Wavenumber of the peak, in 1/Mpc.", "K")] = None
    frequency: Annotated[
        str | None, option("In place of --k-star: its frequency today, as in 30nHz.", "F")
    ] = None
    peak_mass: Annotated[
        str | None, option("In place of --k-star: where f(M) peaks, as in 1e20g or 30Msun.", "M")
    ] = None
    settings: Settings = None


@dataclass(frozen=True)
class Physics:
    """The fields of `pbhinfer.Physics`."""

    mass_coefficient: Annotated[
        float | None, option("K of critical collapse.  [default: 6; 1 for peaks-bare and ps-compaction]", "X")
    ] = None
    critical_exponent: Annotated[
        float | None, option("gamma of critical collapse.  [default: 0.36]", "X")
    ] = None
    compaction_threshold: Annotated[
        float | None, option("On the averaged compaction function.  [default: 0.4]", "X")
    ] = None
    omega_dm_h2: Annotated[float | None, option("Dark-matter density today.  [default: 0.12]", "X")] = None
    g_star: Annotated[
        str | None, option("Degrees of freedom: a number, or standard-model.  [default: 106.75]", "X")
    ] = None
    qcd: Annotated[bool, option("Lower the threshold during the QCD crossover.", None, "--qcd")] = False
    threshold_table: Annotated[
        Path | None, option("Your own table of horizon mass and threshold ratio. It sets --qcd.", "FILE")
    ] = None
    f_nl: Annotated[float | None, option("Local non-Gaussianity.  [default: 0]", "X")] = None
    g_nl: Annotated[float | None, option("Its cubic term.  [default: 0]", "X")] = None
    log_map: Annotated[float | None, option("c in R = -ln(1 - c g) / c; 3 is ultra-slow roll.", "C")] = None
    local_map: Annotated[str | None, option("Your own map R = F(g).", "FILE.py:FUNCTION")] = None
    threshold_rule: Annotated[str | None, option("average or shape.  [default: average]", "NAME")] = None


@dataclass(frozen=True)
class Method:
    """An exact solver, or an emulator."""

    window: Annotated[
        str | None,
        option(
            "gaussian, real-tophat, k-tophat, or a table of k R_s and W.  [default: gaussian]", "NAME_OR_FILE"
        ),
    ] = None
    xi: Xi = None
    method: Annotated[
        str, option("peaks, peaks-hpl, peaks-bare, peaks-fiducial, ps-delta or ps-compaction.", "NAME")
    ] = "peaks"
    emulator: Emulator = None
    resolution: Annotated[
        float | None, option("Refine every grid by this factor, up to 8.  [default: 1]", "X")
    ] = None
    threshold: Annotated[
        float | None, option("For ps-delta [default: 0.41] and ps-compaction [default: 0.587].", "X")
    ] = None
