"""The options that give one spectrum and a model, and `pbhinfer amplitude`."""

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, announce, listing, table

if TYPE_CHECKING:
    from pbhinfer.abundance.result import Abundance
    from pbhinfer.spectra.spectrum import Spectrum

RESULTS = (
    "f_tot",
    "log10_f_tot",
    "f_today",
    "peak_mass",
    "mean_ln_mass",
    "std_ln_mass",
    "skew_ln_mass",
    "horizon_mass",
)
UNITS = {
    "k_star": "1/Mpc",
    "peak_mass": "M_sun",
    "horizon_mass": "M_sun, at k_star",
    "mean_ln_mass": "(M in M_sun)",
}


@dataclass(frozen=True)
class OneSpectrum:
    shape: opt.Shape
    family: opt.Family
    method: opt.Method
    physics: opt.Physics

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        pairs = ((item, getattr(group, item.name)) for group in vars(self).values() for item in fields(group))
        return {
            item.name.replace("settings", "set"): value
            for item, value in pairs
            if value not in (item.default, [])
        }


def chosen(
    one: OneSpectrum, amplitude: float | None, height: float | None, f_tot: float | None
) -> tuple[Any, dict[str, float]]:
    """The model, and the values of its family's parameters.

    Args:
        amplitude, height, f_tot: The options that can set the amplitude.
    """
    from pbhinfer.analyses import conversions
    from pbhinfer.cli import choices
    from pbhinfer.cosmology.physics import MAP_LIMITS

    shape, maps = one.shape, {name: getattr(one.physics, name) for name in MAP_LIMITS}
    flags = {
        name: value
        for name, value in vars(shape).items()
        if name not in ("settings", "frequency", "peak_mass")
    }
    values = choices.single_values(shape.settings, amplitude=amplitude, **flags, xi=one.method.xi, **maps)
    values = {name: value for name, value in values.items() if maps.get(name) is None}
    ways: dict[str, dict[str, Any]] = {
        "k_star": {
            "--k-star": values.get("k_star"),
            "--frequency": shape.frequency,
            "--peak-mass": shape.peak_mass,
        },
        "amplitude": {"--amplitude": values.get("amplitude"), "--height": height, "--f-tot": f_tot},
    }
    given = {
        name: [flag for flag, value in options.items() if value is not None] for name, options in ways.items()
    }
    for name in (name for name in given if len(given[name]) > 1):
        raise InputError(f"{' and '.join(given[name])} each set {name}. Give only one.")

    known = [name for name in given if given[name]]
    model = choices.model_from(one.method, one.physics, choices.family_from(one.family, [*values, *known]))
    announce([model.family, model.smoothing() if model.costly else None])
    model.family.refuse_ambiguous(values)
    own = model.ranges.keys() - model.family.parameters
    model = model.changed(**{name: values.pop(name) for name in [*values] if name in own})
    choices.require(model.family, values, ["amplitude", *flags], known)

    def values_at(k_star: float | None) -> dict[str, float]:
        found = values if k_star is None else values | {"k_star": k_star}
        if height is not None:
            return found | {"amplitude": conversions.amplitude_of(height, model.family, found)}
        return found if f_tot is None else found | {"amplitude": model.amplitude_for(f_tot=f_tot, **found)}

    if shape.peak_mass is None:
        return model, values_at(None if shape.frequency is None else conversions.k_star_of(shape.frequency))
    mass = conversions.with_unit("--peak-mass", shape.peak_mass, conversions.MASS_UNITS, "1e20g or 30Msun")
    return model, values_at(conversions.k_star_for_mass(mass, model, values_at))


def compared(model: Any, values: dict[str, float], f_tot: float | None) -> tuple[list[dict[str, Any]], str]:
    """A row for each method and window that applies, and those rows as text."""
    from pbhinfer.analyses.comparison import every_solver

    exact, rows = model if model.costly else model.solver, []
    for solver in every_solver(exact.physics, exact.family, exact.resolution):
        with suppress(InputError), silenced():  # such a method does not apply to this spectrum
            shape: Any = {
                name: value for name, value in values.items() if name != "amplitude" or f_tot is None
            }
            solved = {} if f_tot is None else {"amplitude": solver.amplitude_for(f_tot=f_tot, **shape)}
            result = solver.predict(**shape, **solved)
            about = {"method": solver.method, "window": solver.settings().get("window")}
            numbers = solved or {"log10_f_tot": result.log10_f_tot}
            rows.append(
                about
                | numbers
                | {"peak_mass": result.peak_mass, "doubtful": bool(result.warnings or result.past_turnover)}
            )
    text = (
        "Each has its own Xi and threshold. Their spread is the real error bar. For why a row is doubtful, "
        "run it alone with --method and --window."
    )
    return rows, f"\n\n{table(rows)}\n{text}" if rows else ""


def solve(model: Any, values: dict[str, float]) -> tuple["Abundance", "Spectrum | None", dict[str, Any]]:
    """The result, the spectrum unless only an emulator's file is at hand, and what to report."""
    from pbhinfer.abundance.result import crossover_advice, physical_warnings
    from pbhinfer.spectra.families.family import RecordedFamily
    from pbhinfer.spectra.log_normal import WIDTH

    values, settings = model.family.complete(values), model.settings()
    result = model.predict(**values)
    warn(*physical_warnings(result))
    warn(*crossover_advice(model.physics, result) if settings["method"] in ("peaks", "peaks-hpl") else ())
    source = None if isinstance(model.family, RecordedFamily) else model.family.spectrum(values)
    about = {
        "method": settings["method"] + ("" if model.costly else " (emulated)"),
        "window": settings.get("window"),
        "xi": getattr(model, "xi", None),
        "family": model.family.name,
    }
    usual = {"amplitude": source and source.amplitude, WIDTH.name: None, "k_star": source and source.k_star}
    results = {name: getattr(result, name) for name in RESULTS}
    return result, source, {**about, **usual, **values, **about, **results}


def amplitude(
    *,
    f_tot: Annotated[float, opt.option("The fraction of dark matter wanted in PBHs.", "F")] = 1.0,
    one: OneSpectrum,
    compare: opt.Compare = False,
) -> Report:
    """The amplitude that gives a wanted abundance.

    That is the integral of P over ln k for a log-normal or flat spectrum, the height of a broken power law
    or of a table's highest row, and the argument `amplitude` of your own function.
    Masses are in solar masses.

    \b
    Example:
      pbhinfer amplitude --f-tot 1 --delta 0.4 --k-star 1.56e13
    """
    model, values = chosen(one, None, None, f_tot)
    _, _, data = solve(model, values)
    rows, more = compared(model, values, f_tot) if compare else ([], "")
    return Report(data | ({"comparison": rows} if compare else {}), listing(data, UNITS) + more)
