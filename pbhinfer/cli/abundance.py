"""`pbhinfer abundance` and `pbhinfer amplitude`: one spectrum or mass function."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pbhinfer as pbh
from pbhinfer.base.errors import InputError, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, announce, listing, naming_flags, table
from pbhinfer.cli.file_options import read_with_options
from pbhinfer.cli.limits import read_detectors, read_limits, read_signals
from pbhinfer.io.files import check_writable

if TYPE_CHECKING:
    from pbhinfer.models.protocol import Model

RESULTS = ("f_tot", "log10_f_tot", "f_today", "peak_mass", "mean_ln_mass", "std_ln_mass", "skew_ln_mass")
UNITS = {
    "k_star": "1/Mpc",
    "peak_mass": "M_sun",
    "horizon_mass": "M_sun, at k_star",
    "mean_ln_mass": "(M in M_sun)",
}
COMPARED = (
    "Each has its own Xi and threshold. Their spread is the real error bar. For why a row is doubtful, "
    "run it alone with --method and --window."
)


@dataclass(frozen=True)
class OneSpectrum:
    shape: opt.Shape
    family: opt.Family
    method: opt.Method
    physics: opt.Physics

    def given(self) -> dict[str, object]:
        """The options that are not at their defaults."""
        pairs = ((item, getattr(group, item.name)) for group in vars(self).values() for item in fields(group))
        return {
            item.name.replace("settings", "set"): value
            for item, value in pairs
            if value not in (getattr(item.default, "default", item.default), [])
        }

    def each(self) -> list["OneSpectrum"]:
        """The options for each theory."""
        from pbhinfer.cli.choices import each_theory

        return [replace(self, method=method) for method in each_theory(self.method)]

    def found(self, amplitude: float | None, **wanted: float | None) -> tuple["Model", dict[str, float]]:
        """The model, and the values of its family's parameters."""
        from pbhinfer.analyses.one_spectrum import located
        from pbhinfer.cli import choices

        shape = self.shape
        maps = {name: getattr(self.physics, name) for name in ("f_nl", "g_nl", "log_map")}
        not_numbers = ("settings", "frequency", "peak_mass")
        flags = {name: value for name, value in vars(shape).items() if name not in not_numbers}
        values = choices.single_values(
            shape.settings, amplitude=amplitude, **flags, xi=self.method.xi, **maps
        )
        values = {name: value for name, value in values.items() if maps.get(name) is None}
        ways = {"amplitude": wanted.values(), "k_star": (shape.frequency, shape.peak_mass)}
        names = [*values, *(name for name, given in ways.items() if any(way is not None for way in given))]
        model = choices.model_from(self.method, self.physics, choices.family_from(self.family, names))
        announce(
            [model.family, None if self.method.emulator else model.smoothing(), model.physics.threshold_table]
        )
        found = pbh.find_parameters(
            model, values, frequency=shape.frequency, peak_mass=shape.peak_mass, **wanted
        )
        return located(model, found)


@dataclass(frozen=True)
class GivenMasses:
    mass_function: Path | None = opt.option(
        "A table of mass and f, to be judged in place of a spectrum.", "FILE"
    )
    mass_function_quantity: str | None = opt.option(
        "per_ln_mass, per_log10_mass or per_mass.  [default: from its label]", "NAME"
    )
    mass_function_unit: str | None = opt.option("Of its masses: msun, g or kg.", "UNIT")
    mass_function_column: str | None = opt.option("Of its f: a label, or counted from 1.", "N")
    mass_function_x_column: str | None = opt.option("Of its masses, likewise.", "N")

    def read(self) -> "pbh.MassFunction":
        path, *flags = (item.name for item in fields(self))
        names = dict(zip(("quantity", "mass_unit", "column", "x_column"), flags, strict=True))
        with naming_flags({name: opt.flag(flag) for name, flag in names.items()}):
            options = {name: getattr(self, flag) for name, flag in names.items()}
            masses = read_with_options(pbh.MassFunction.read, getattr(self, path), shared=options)
        announce([masses])
        return masses


def abundance(
    *,
    amplitude: float | None = opt.option(
        "Of a log-normal or flat spectrum, the integral of P over ln k. Otherwise the height.", "A"
    ),
    height: float | None = opt.option("In place of --amplitude: the largest P.", "P"),
    one: OneSpectrum,
    masses: GivenMasses,
    constraint: opt.Constraints = None,
    reading: opt.Reading,
    signals: opt.Signals,
    no_firas: opt.NoFiras = False,
    detector: opt.Detectors = None,
    plot: Path | None = opt.option("Draw the mass function: .png, .pdf or .svg.", "FILE"),
    gw: bool = opt.switch("Draw the induced gravitational waves beside it.", "--gw"),
    out: Path | None = opt.option("Write the mass function as CSV.", "FILE"),
    error: bool = opt.switch("Estimate the error of log10 f_tot.", "--error"),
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
    from pbhinfer.analyses.verdict import judge_one

    if gw and not plot:
        raise InputError("--gw adds a panel to the figure, so it needs --plot FILE.")
    if out and out == plot:
        raise InputError("--out and --plot name the same file. Give each its own.")
    if out:
        check_writable(out, overwrite)
    if plot:
        from pbhinfer.plots import style

        style.check_figure_path(plot, overwrite)
    on_pbhs = read_limits(constraint, reading)
    limits = [*on_pbhs, *read_signals(signals)]
    announce(limits)
    snr: dict[str, object] = {}
    detectors = read_detectors(detector)
    waves = dict[str, Any]()
    comparison = None
    across = None
    if len(each := one.each()) > 1 and not masses.mass_function:
        unused: dict[str, object] = {
            "plot": plot,
            "out": out,
            "compare": compare,
            "peak_mass": one.shape.peak_mass,
        }
        _refuse_unused(unused | {"error": error, "detector": detector}, "several theories")
        _refuse_unused(vars(masses), "a spectrum")
        return _under_several(each, amplitude, height, limits, not no_firas)
    if masses.mass_function:
        unused = {"amplitude": amplitude, "height": height, "gw": gw, "error": error, "compare": compare}
        _refuse_unused(unused | {"no_firas": no_firas, "detector": detector} | one.given(), "--mass-function")
        verdict = judge_one(None, masses.read(), limits)
        data = {name: getattr(verdict.abundance, name) for name in RESULTS}
        largest = "max_f_tot"
    else:
        _refuse_unused(vars(masses), "a spectrum")
        model, values = each[0].found(amplitude, height=height)
        verdict = judge_one(model, values, limits, not no_firas)
        data = _described(model, values, verdict.abundance)
        largest = "max_amplitude"
        if error or one.method.emulator:
            data["log10_f_tot_error"] = verdict.abundance.log10_f_tot_error
        data["mu_distortion"] = verdict.mu_distortion
        if gw or detectors:
            spectrum = model.family.spectrum(values)
            waves = {"gw_spectrum": spectrum, "physics": model.physics, "detectors": detectors}
            data["delta_n_eff"] = pbh.delta_n_eff(spectrum, physics=model.physics)
            snr = {
                one.name: one.snr(spectrum, physics=model.physics) for one in detectors if not one.integrated
            }
        if compare:
            comparison = pbh.compare_methods(model, values)
            across = _compared(model, values, comparison, limits, not no_firas)
    if plot:
        with style.for_files():
            drawn = copy(verdict.abundance)
            drawn.warnings = verdict.warnings
            style.save(pbh.plot_abundance(drawn, limits, **waves), plot, overwrite)
    if out:
        verdict.abundance.save(out, overwrite=overwrite)

    data, text, _ = _report(data, comparison)
    keys = ("status", "excluded", "binding", largest, "ratios", "untested_share", "missing_limit", "notes")
    data |= {name: getattr(verdict, name) for name in keys}
    ratios = [(limit.name, limit.ratio(verdict.abundance)) for limit in on_pbhs]
    data["constraints"] = [{"name": name, "ratio": ratio, "excluded": ratio > 1} for name, ratio in ratios]
    if detectors:
        data["snr"] = snr
        seen = [
            f"SNR {snr[one.name]:.4g} in {one.title}, with {one._assumed()}."
            for one in detectors
            if one.name in snr
        ]
        text = "\n".join([text, "", *(f"Projection, and no limit: {line}" for line in seen)])
    lines = [text, "", *_ratio_lines(verdict.ratios), *verdict.notes, repr(verdict)]
    if across:
        data["excluded_under"] = across.excluded_under
        lines.append(repr(across).replace("Verdict:", "Over the comparison, it is", 1))
    return Report(data, "\n".join(lines))


def _compared(
    model: "Model", values: dict[str, float], rows: list[dict[str, object]], limits: list[Any], firas: bool
) -> "pbh.Verdicts[pbh.Verdict] | None":
    """Return the verdicts of those theories of a comparison that apply to the spectrum."""
    from pbhinfer.analyses.verdict import judge_one
    from pbhinfer.base.errors import silenced
    from pbhinfer.inference.alternatives import labels_of, misfit
    from pbhinfer.models.methods import solver_for

    shared = {
        "physics": model.physics,
        "family": model.family,
        "resolution": model.settings().get("resolution"),
    }
    solvers = [solver_for(str(row["method"]), window=row["window"], **shared) for row in rows]
    models = [*solvers, model]  # the user's own may have another window, Xi or threshold
    by_label = dict(zip(labels_of([one.settings() for one in models]), models, strict=True))
    with silenced():
        each = {label: judge_one(one, values, limits, firas) for label, one in by_label.items()}
    each = {label: verdict for label, verdict in each.items() if not misfit(verdict.warnings)}
    return pbh.Verdicts(each, ()) if each else None


def _found_under_each(
    each: list[OneSpectrum], amplitude: float | None, **wanted: float | None
) -> dict[str, tuple["Model", dict[str, float]]]:
    """Return the model and the spectrum's parameters under each theory, by its label."""
    from pbhinfer.inference.alternatives import alternatives, attributed, under

    found, said = [], []
    for one in each:
        with under(
            ", ".join([*(one.method.method or ["of the emulator"]), *(one.method.window or ())])
        ) as cautions:
            found.append(one.found(amplitude, **wanted))
        said.append(cautions)
    labels = alternatives([model for model, _ in found])
    warn(*attributed(dict(zip(labels, said, strict=True))))
    return dict(zip(labels, found, strict=True))


def _under_several(
    each: list[OneSpectrum], amplitude: float | None, height: float | None, limits: list[Any], firas: bool
) -> Report:
    found = _found_under_each(each, amplitude, height=height)
    _, values = next(iter(found.values()))
    verdicts = pbh.judge({label: model for label, (model, _) in found.items()}, values, limits, firas=firas)
    assert isinstance(verdicts, pbh.Verdicts)
    keys = ("status", "excluded", "binding", "max_amplitude", "ratios", "untested_share", "missing_limit")
    theories = [
        {
            "label": label,
            **_described(*found[label], one.abundance),
            **{key: getattr(one, key) for key in keys},
        }
        for label, one in verdicts.items()
    ]
    data = {name: getattr(verdicts, name) for name in ("status", "excluded", "excluded_under")}
    shown = _columns(theories, "log10_f_tot", "peak_mass", "status", "max_amplitude", "binding")
    return Report(data | {"theories": theories}, f"{listing(values, UNITS)}\n\n{shown}\n\n{verdicts!r}")


def _columns(theories: list[dict[str, Any]], *names: str) -> str:
    return table([{"theory": one["label"], **{name: one[name] for name in names}} for one in theories])


def amplitude(
    *,
    f_tot: float = opt.option("The fraction of dark matter wanted in PBHs.", "F", 1.0),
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
    from pbhinfer.analyses.one_spectrum import solved

    if len(each := one.each()) > 1:
        _refuse_unused({"compare": compare}, "several theories")
        theories = [
            {"label": label, **_described(*found, solved(*found))}
            for label, found in _found_under_each(each, None, f_tot=f_tot).items()
        ]
        return Report({"theories": theories}, _columns(theories, "amplitude", "k_star", "peak_mass"))
    model, values = each[0].found(None, f_tot=f_tot)
    shape = {name: value for name, value in values.items() if name != "amplitude"}
    data = _described(model, values, solved(model, values))
    return _report(data, pbh.compare_methods(model, shape, f_tot=f_tot) if compare else None)


def _refuse_unused(options: Mapping[str, object], use: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{opt.flag(name)} does not go with {use}.")


def _described(model: "Model", values: dict[str, float], result: "pbh.Abundance") -> dict[str, object]:
    from pbhinfer.spectra.families.family import RecordedFamily
    from pbhinfer.spectra.log_normal import WIDTH

    settings = model.settings()
    source = None if isinstance(model.family, RecordedFamily) else model.family.spectrum(values)
    method = settings["method"] + (" (emulated)" if "emulator_sha256" in settings else "")
    window = settings.get("window")
    xi = settings.get("xi")
    about = {"method": method, "window": window, "xi": xi, "family": model.family.name}
    usual = {"amplitude": source and source.amplitude, WIDTH.name: None, "k_star": source and source.k_star}
    results = {name: getattr(result, name) for name in (*RESULTS, "horizon_mass")}
    return {**about, **usual, **values, **about, **results}


def _report(data: dict[str, object], comparison: list[dict[str, object]] | None) -> Report:
    text = listing(data, UNITS) + (f"\n\n{table(comparison)}\n{COMPARED}" if comparison else "")
    return Report(data if comparison is None else data | {"comparison": comparison}, text)


def _ratio_lines(ratios: dict[str, float]) -> list[str]:
    from pbhinfer.analyses.verdict import that_matter
    from pbhinfer.inference.limit_set import RisingBranch

    listed = that_matter(ratios)
    rows = [{"limit": name, "ratio": ratio, "excluded": ratio > 1} for name, ratio in listed.items()]
    lines = [table(rows)] if rows else []
    rest = [r for name, r in ratios.items() if name not in (*listed, RisingBranch.name)]
    if len(rest) > 1:
        bound = 10.0 ** math.ceil(math.log10(max(*rest, 1e-3)))
        lines.append(f"{'The other' if listed else 'All'} {len(rest)} limits have ratios below {bound:.1g}.")
    return lines
