"""`pbhinfer abundance`: one spectrum or mass function, and a verdict on it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, announce, listing, naming_flags, table
from pbhinfer.cli.limits import read_limits, read_signals
from pbhinfer.cli.spectrum import RESULTS, UNITS, OneSpectrum, chosen, compared, solve

if TYPE_CHECKING:
    from pbhinfer.abundance.result import Abundance
    from pbhinfer.analyses.verdict import Verdict
    from pbhinfer.observations.terms import UpperLimit


@dataclass(frozen=True)
class GivenMasses:
    mass_function: Annotated[
        Path | None, opt.option("A table of mass and f, to be judged in place of a spectrum.", "FILE")
    ] = None
    mass_function_quantity: Annotated[
        str | None, opt.option("per_ln_mass, per_log10_mass or per_mass.  [default: from its label]", "NAME")
    ] = None
    mass_function_unit: Annotated[str | None, opt.option("Of its masses: msun, g or kg.", "UNIT")] = None
    mass_function_column: Annotated[str | None, opt.option("Of its f: a label, or counted from 1.", "N")] = (
        None
    )
    mass_function_x_column: Annotated[str | None, opt.option("Of its masses, likewise.", "N")] = None


def abundance(
    *,
    amplitude: Annotated[
        float | None,
        opt.option(
            "Of a log-normal or flat spectrum, the integral of P over ln k. Otherwise the height.", "A"
        ),
    ] = None,
    height: Annotated[float | None, opt.option("In place of --amplitude: the largest P.", "P")] = None,
    one: OneSpectrum,
    masses: GivenMasses,
    constraint: opt.Constraints = None,
    reading: opt.Reading,
    signals: opt.Signals,
    no_firas: opt.NoFiras = False,
    plot: Annotated[Path | None, opt.option("Draw the mass function: .png, .pdf or .svg.", "FILE")] = None,
    gw: Annotated[bool, opt.option("Draw the induced gravitational waves beside it.", None, "--gw")] = False,
    out: Annotated[Path | None, opt.option("Write the mass function as CSV.", "FILE")] = None,
    error: Annotated[bool, opt.option("Estimate the error of log10 f_tot.", None, "--error")] = False,
    compare: opt.Compare = False,
    overwrite: opt.Overwrite = False,
) -> Report:
    """The PBH abundance and masses of one spectrum, and whether it is allowed.

    Masses are in solar masses. A limit's ratio above 1 means that it excludes the spectrum. The verdict is
    over the limits given, f_today <= 1, and FIRAS's limit on the mu distortion.

    \b
    Example:
      pbhinfer abundance --amplitude 0.0228 --delta 0.4 --k-star 1.56e13
    """
    from pbhinfer.abundance.result import mass_grid
    from pbhinfer.io.csv_file import write_csv
    from pbhinfer.io.files import check_writable

    if gw and not plot:
        raise InputError("--gw adds a panel to the figure, so it needs --plot FILE.")
    if out and out == plot:
        raise InputError("--out and --plot name the same file. Give each its own.")
    if out:
        check_writable(out, overwrite)
    if plot:
        from pbhinfer.plots import style

        style.check_figure_path(plot, overwrite)
    on_pbhs, others = read_limits(constraint, reading), read_signals(signals)
    limits: list[UpperLimit] = [*on_pbhs, *others]
    announce(limits)
    waves, rows, more = None, list[dict[str, Any]](), ""
    if masses.mass_function:
        unused = {
            "amplitude": amplitude,
            "height": height,
            "gw": gw,
            "error": error,
            "compare": compare,
            "no_firas": no_firas,
        }
        _refuse_unused(unused | one.given(), "--mass-function")
        result, data, verdict = _of_mass_function(masses, limits)
    else:
        _refuse_unused(vars(masses), "a spectrum")
        model, values = chosen(one, amplitude, height, None)
        values = model.family.complete(values)
        result, data, verdict = _of_spectrum(model, values, limits, error, gw, not no_firas)
        waves = model.family.spectrum(values) if gw else None
        rows, more = compared(model, values, None) if compare else (rows, more)

    if plot:
        from pbhinfer.plots.abundance import plot_abundance

        style.save(plot_abundance(result, limits, gw_spectrum=waves), plot, overwrite)
    if out:
        mass = mass_grid(result)
        cells = zip(mass.tolist(), result.mass_function(mass).tolist(), strict=True)
        write_csv(out, ["mass [Msun]", "f per ln M"], cells, overwrite)
    constraints = [{"name": limit.name, "ratio": limit.ratio(result)} for limit in on_pbhs]
    found = _report(data, verdict, "f_tot" if masses.mass_function else "amplitude", constraints, more)
    return found._replace(data=found.data | ({"comparison": rows} if compare else {}))


def _refuse_unused(options: dict[str, Any], use: str) -> None:
    for name in (name for name, value in options.items() if value is not None and value is not False):
        raise InputError(f"{opt.flag(name)} does not go with {use}.")


def _of_spectrum(
    model: Any, values: dict[str, float], limits: list["UpperLimit"], error: bool, gw: bool, firas: bool
) -> tuple["Abundance", dict[str, Any], "Verdict"]:
    from pbhinfer.analyses.verdict import judge_spectrum
    from pbhinfer.observations.distortion import mu_distortion
    from pbhinfer.observations.waves.induced import GAUSSIAN_WAVES

    result, source, data = solve(model, values)
    if error or not model.costly:
        data["log10_f_tot_error"] = result.log10_f_tot_error
    data["mu_distortion"] = source and mu_distortion(source)
    tests_waves = gw or any(limit.needs_waves for limit in limits)
    if tests_waves and (model if model.costly else model.solver).physics.curvature_map:
        warn(GAUSSIAN_WAVES)
    return result, data, judge_spectrum(model, values, limits, firas)


def _of_mass_function(
    options: GivenMasses, limits: list["UpperLimit"]
) -> tuple["Abundance", dict[str, Any], "Verdict"]:
    from pbhinfer.abundance.given import MassFunction
    from pbhinfer.abundance.result import physical_warnings
    from pbhinfer.analyses.verdict import judge_mass_function

    path, *flags = (item.name for item in fields(options))
    names = dict(zip(("quantity", "mass_unit", "column", "x_column"), flags, strict=True))
    with naming_flags({name: opt.flag(flag) for name, flag in names.items()}):
        masses = MassFunction.read(
            getattr(options, path), **{name: getattr(options, f) for name, f in names.items()}
        )
    announce([masses])
    warn(*physical_warnings(masses))
    data = {name: getattr(masses, name) for name in RESULTS if name != "horizon_mass"}
    return masses, data, judge_mass_function(masses, limits)


def _report(
    data: dict[str, Any], verdict: "Verdict", scaled: str, constraints: list[dict[str, Any]], more: str
) -> Report:
    listed = [
        {"limit": name, "ratio": ratio, "excluded": ratio > 1}
        for name, ratio in verdict.that_matter().items()
    ]
    rest = len(verdict.ratios) - len(listed)
    lines = [listing(data, UNITS) + more, "", *([table(listed)] if listed else [])]
    lines += [
        f"{'The other' if listed else 'All'} {rest} limits have ratios below {_next_ratio(verdict):.1g}."
    ] * (rest > 1)
    outcome: dict[str, Any] = {
        "excluded": verdict.excluded,
        "binding": verdict.binding,
        f"max_{scaled}": verdict.largest,
    }
    outcome |= {
        "ratios": verdict.ratios,
        "untested_share": verdict.untested_share,
        "constraints": [row | {"excluded": row["ratio"] > 1} for row in constraints],
    }
    return Report(
        data | outcome | {"notes": verdict.notes},
        "\n".join([*lines, *verdict.notes, verdict.sentence(scaled)]),
    )


def _next_ratio(verdict: "Verdict") -> float:
    """A round bound on the ratios that are not listed."""
    from math import ceil, log10

    rest = [ratio for name, ratio in verdict.ratios.items() if name not in verdict.that_matter()]
    return 10.0 ** ceil(log10(max(*rest, 1e-3)))
