"""`pbhinfer abundance` and `pbhinfer amplitude`: one spectrum at a time."""

from pathlib import Path
from typing import Annotated

from pbhinfer.base.errors import InputError
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, listing, table
from pbhinfer.cli.limits import announce, read_limits

RESULTS = ("f_tot", "log10_f_tot", "peak_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass", "horizon_mass")
UNITS = {
    "k_star": "1/Mpc",
    "peak_mass": "M_sun",
    "horizon_mass": "M_sun, at k_star",
    "mean_ln_mass": "(M in M_sun)",
}


def abundance(
    amplitude: Annotated[
        float | None, opt.option("The integral of P over ln k. With --spectrum: rescale to this height.", "A")
    ] = None,
    delta: opt.Delta = None,
    k_star: opt.KStar = None,
    spectrum: opt.SpectrumFile = None,
    spectrum_column: opt.SpectrumColumn = None,
    window: opt.Window = None,
    xi: opt.Xi = None,
    method: opt.Method = "peaks",
    emulator: opt.Emulator = None,
    constraint: opt.Constraints = None,
    pbhbounds: opt.PbhBounds = None,
    mass_unit: opt.MassUnit = None,
    quantity: opt.Quantity = None,
    column: opt.Column = None,
    plot: Annotated[Path | None, opt.option("Draw the mass function: .png, .pdf or .svg.", "FILE")] = None,
    gw: Annotated[bool, opt.option("Draw the induced gravitational waves beside it.", None, "--gw")] = False,
    out: Annotated[Path | None, opt.option("Write the mass function as CSV.", "FILE")] = None,
    error: Annotated[bool, opt.option("Estimate the error of log10 f_tot.", None, "--error")] = False,
    resolution: opt.Resolution = None,
    threshold: opt.Threshold = None,
    mass_coefficient: opt.MassCoefficient = None,
    critical_exponent: opt.CriticalExponent = None,
    compaction_threshold: opt.CompactionThreshold = None,
    omega_dm_h2: opt.OmegaDm = None,
    g_star: opt.GStar = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
) -> Report:
    """The PBH abundance and masses of one spectrum.

    Masses are in solar masses. A limit's ratio above 1 means that it excludes the spectrum.

    \b
    Example:
      pbhinfer abundance --amplitude 0.0228 --delta 0.4 --k-star 1.56e13
    """
    given = dict(locals())
    from pbhinfer.abundance.result import mass_grid
    from pbhinfer.cli import models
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
    source = models.spectrum_from(given, amplitude)
    source = source if amplitude is None else source.with_amplitude(amplitude)
    limits = read_limits(
        constraint, pbhbounds, mass_unit=mass_unit, quantity=quantity, column=column, confidence=0.95
    )
    announce(limits)
    model = models.model_from(given)
    result = model.solve(source)

    data = models.describe(model, source) | {name: getattr(result, name) for name in RESULTS}
    if error or emulator:
        data["log10_f_tot_error"] = result.log10_f_tot_error
    data["mu_distortion"] = mu_distortion(source)
    ratios = [{"name": limit.name, "ratio": limit.ratio(result)} for limit in limits]
    ratios = [row | {"excluded": row["ratio"] > 1} for row in ratios]
    if plot:
        from pbhinfer.plots.abundance import plot_abundance

        style.save(plot_abundance(result, limits, gw_spectrum=source if gw else None), plot, overwrite)
    if out:
        mass = mass_grid(result)
        rows = zip(mass.tolist(), result.mass_function(mass).tolist(), strict=True)
        models.write_csv(out, ["mass [Msun]", "f per ln M"], rows, overwrite)
    text = listing(data, UNITS) + (
        "\n\n" + table(sorted(ratios, key=lambda row: -row["ratio"])) if ratios else ""
    )
    return Report(data | {"constraints": ratios}, text)


def amplitude(
    f_tot: Annotated[float, opt.option("The fraction of dark matter wanted in PBHs.", "F")] = 1.0,
    delta: opt.Delta = None,
    k_star: opt.KStar = None,
    spectrum: opt.SpectrumFile = None,
    spectrum_column: opt.SpectrumColumn = None,
    window: opt.Window = None,
    xi: opt.Xi = None,
    method: opt.Method = "peaks",
    emulator: opt.Emulator = None,
    resolution: opt.Resolution = None,
    threshold: opt.Threshold = None,
    mass_coefficient: opt.MassCoefficient = None,
    critical_exponent: opt.CriticalExponent = None,
    compaction_threshold: opt.CompactionThreshold = None,
    omega_dm_h2: opt.OmegaDm = None,
    g_star: opt.GStar = None,
    json: opt.Json = False,
) -> Report:
    """The amplitude that gives a wanted abundance.

    That is the integral of P over ln k for a log-normal, and the height of the highest row for a table.
    Masses are in solar masses.

    \b
    Example:
      pbhinfer amplitude --f-tot 1 --delta 0.4 --k-star 1.56e13
    """
    given = dict(locals())
    from pbhinfer.cli import models

    source, model = models.spectrum_from(given, 1.0), models.model_from(given)
    source = source.with_amplitude(model.amplitude_for(source, f_tot))
    result = model.solve(source)
    data = models.describe(model, source) | {name: getattr(result, name) for name in RESULTS}
    return Report(data, listing(data, UNITS))
