"""`pbhinfer abundance` and `pbhinfer amplitude`: one spectrum at a time."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, announce, listing, table
from pbhinfer.cli.limits import read_limits

if TYPE_CHECKING:
    from pbhinfer.abundance.result import Abundance
    from pbhinfer.spectra.spectrum import Spectrum

RESULTS = ("f_tot", "log10_f_tot", "peak_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass", "horizon_mass")
UNITS = {
    "k_star": "1/Mpc",
    "peak_mass": "M_sun",
    "horizon_mass": "M_sun, at k_star",
    "mean_ln_mass": "(M in M_sun)",
}


def _chosen(
    family: opt.Family, shape: opt.Shape, method: opt.Method, physics: opt.Physics, **amplitude: float | None
) -> tuple[Any, dict[str, float]]:
    """The model, and the values of its family's parameters. Without `amplitude`, that is left open."""
    from pbhinfer.cli import choices

    flags = {**amplitude, **{name: value for name, value in vars(shape).items() if name != "settings"}}
    values = choices.single_values(shape.settings, **flags, xi=method.xi)
    model = choices.model_from(method, physics, choices.family_from(family, values))
    announce([model.family, model.smoothing() if model.costly else None])
    own = {
        name: values.pop(name) for name in [*values] if name in model.ranges.keys() - model.family.parameters
    }
    choices.require(model.family, values, flags, () if amplitude else ["amplitude"])
    return model.changed(**own), values


def _solve(model: Any, values: dict[str, float]) -> tuple["Abundance", "Spectrum | None", dict[str, Any]]:
    """The result, the spectrum unless only an emulator's file is at hand, and what to report."""
    from pbhinfer.abundance.result import physical_warnings
    from pbhinfer.spectra.family import Absent
    from pbhinfer.spectra.log_normal import WIDTH

    values, settings = model.family.complete(values), model.settings()
    result = model.predict(**values)
    warn(physical_warnings(result))
    source = None if isinstance(model.family, Absent) else model.family.spectrum(values)
    about = {
        "method": settings["method"] + ("" if model.costly else " (emulated)"),
        "window": settings.get("window"),
        "xi": getattr(model, "xi", None),
        "family": model.family.name,
    }
    usual = {"amplitude": source and source.amplitude, WIDTH.name: None, "k_star": source and source.k_star}
    results = {name: getattr(result, name) for name in RESULTS}
    return result, source, {**about, **usual, **values, **about, **results}


def abundance(
    *,
    amplitude: Annotated[
        float | None,
        opt.option(
            "Of a log-normal or flat spectrum, the integral of P over ln k. Otherwise the height.", "A"
        ),
    ] = None,
    shape: opt.Shape,
    family: opt.Family,
    method: opt.Method,
    constraint: opt.Constraints = None,
    reading: opt.Reading,
    plot: Annotated[Path | None, opt.option("Draw the mass function: .png, .pdf or .svg.", "FILE")] = None,
    gw: Annotated[bool, opt.option("Draw the induced gravitational waves beside it.", None, "--gw")] = False,
    out: Annotated[Path | None, opt.option("Write the mass function as CSV.", "FILE")] = None,
    error: Annotated[bool, opt.option("Estimate the error of log10 f_tot.", None, "--error")] = False,
    physics: opt.Physics,
    overwrite: opt.Overwrite = False,
) -> Report:
    """The PBH abundance and masses of one spectrum.

    Masses are in solar masses. A limit's ratio above 1 means that it excludes the spectrum.

    \b
    Example:
      pbhinfer abundance --amplitude 0.0228 --delta 0.4 --k-star 1.56e13
    """
    from pbhinfer.abundance.result import mass_grid
    from pbhinfer.io.csv_file import write_csv
    from pbhinfer.io.files import check_writable
    from pbhinfer.observations.distortion import mu_distortion

    if gw and not plot:
        raise InputError("--gw adds a panel to the figure, so it needs --plot FILE.")
    if out and out == plot:
        raise InputError("--out and --plot name the same file. Give each its own.")
    if out:
        check_writable(out, overwrite)
    if plot:
        from pbhinfer.plots import style

        style.check_figure_path(plot, overwrite)
    model, values = _chosen(family, shape, method, physics, amplitude=amplitude)
    limits = read_limits(constraint, reading)
    announce(limits)
    result, source, data = _solve(model, values)

    if error or method.emulator:
        data["log10_f_tot_error"] = result.log10_f_tot_error
    data["mu_distortion"] = source and mu_distortion(source)
    ratios = [{"name": limit.name, "ratio": limit.ratio(result)} for limit in limits]
    ratios = [row | {"excluded": row["ratio"] > 1} for row in ratios]
    if plot:
        from pbhinfer.plots.abundance import plot_abundance

        waves = model.family.spectrum(model.family.complete(values)) if gw else None
        style.save(plot_abundance(result, limits, gw_spectrum=waves), plot, overwrite)
    if out:
        mass = mass_grid(result)
        rows = zip(mass.tolist(), result.mass_function(mass).tolist(), strict=True)
        write_csv(out, ["mass [Msun]", "f per ln M"], rows, overwrite)
    text = listing(data, UNITS) + (
        "\n\n" + table(sorted(ratios, key=lambda row: -row["ratio"])) if ratios else ""
    )
    return Report(data | {"constraints": ratios}, text)


def amplitude(
    *,
    f_tot: Annotated[float, opt.option("The fraction of dark matter wanted in PBHs.", "F")] = 1.0,
    shape: opt.Shape,
    family: opt.Family,
    method: opt.Method,
    physics: opt.Physics,
) -> Report:
    """The amplitude that gives a wanted abundance.

    That is the integral of P over ln k for a log-normal or flat spectrum, the height of a broken power law
    or of a table's highest row, and the argument `amplitude` of your own function.
    Masses are in solar masses.

    \b
    Example:
      pbhinfer amplitude --f-tot 1 --delta 0.4 --k-star 1.56e13
    """
    model, values = _chosen(family, shape, method, physics)
    _, _, data = _solve(model, values | {"amplitude": model.amplitude_for(f_tot=f_tot, **values)})
    return Report(data, listing(data, UNITS))
