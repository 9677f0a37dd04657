"""`pbhinfer sample`, `exclude` and `scan`: a run file, and the options that change it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

import pbhinfer as pbh
from pbhinfer.base.errors import InputError, positive, whole_number
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import FELL_SHORT, Report, say, working
from pbhinfer.cli.limits import read_detectors, read_limits, read_signals


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    constraint: opt.Constraints = None
    reading: opt.Reading
    confidence: opt.Confidence = 0.95
    signals: opt.Signals
    pulsar_timing: Path | None = opt.option("A free-spectrum folder, in place of the run file's.", "DIR")
    spectra: opt.Family
    settings: opt.SetValues = None
    emulator: opt.Emulator = None
    exact: opt.Exact = False
    window: list[str] | None = opt.option(
        "gaussian, real-tophat, k-tophat or a table. May be repeated.  [default: the run file's, or "
        "gaussian]",
        "NAME",
    )
    compare: bool = opt.switch(
        "Take every method and window that applies, unless you name some.", "--compare"
    )
    method: list[str] | None = opt.option(
        f"{opt.METHODS} May be repeated.  [default: the run file's, or peaks]", "NAME"
    )
    threshold: opt.Threshold = None
    physics: opt.Physics

    def analysis(self, path: Path | None, starter: bool, beside: bool = False, **more: Any) -> "pbh.Analysis":
        """Return the analysis that the options describe.

        With `starter`, the rough starter limits apply if no limit and no run file is named. With `beside`, an
        emulator is a theory beside any windows.
        """
        from pbhinfer.cli.choices import family_from, physics_from, window_from

        limits = [*read_limits(self.constraint, self.reading, self.confidence), *read_signals(self.signals)]
        windows: list[pbh.Window | pbh.Emulator] = [*map(window_from, dict.fromkeys(self.window or ()))]
        emulator = self.emulator
        if beside and emulator is not None and windows and emulator not in (self.window or ()):
            windows, emulator = [*windows, pbh.Emulator.load(emulator)], None
        analysis = pbh.Analysis.read(
            path,
            constraints=pbh.starter_limits() if starter and not (limits or path) else limits,
            pulsar_timing=self.pulsar_timing,
            spectrum=family_from(self.spectra),
            physics=physics_from(self.physics),
            exact=self.exact,
            method=[*dict.fromkeys(self.method or ())],
            window=windows,
            emulator=emulator,
            compare=self.compare,
            threshold=self.threshold,
            **more,
        )
        say(*analysis.notes)
        return analysis


def sample(
    *,
    run_file: opt.RunFile = None,
    options: RunOptions,
    firas: opt.Firas = False,
    out: Path = opt.option(
        "Folder for posterior.nc, the summary and the plots.", "DIR", Path("pbhinfer-sample")
    ),
    seed: int | None = opt.option("Of the sampler.  [default: the run file's, or 0]", "N"),
    max_steps: int | None = opt.option("Give up after this many.  [default: 20000]", "N"),
    resume: bool = opt.switch("Go on from the checkpoint in --out.", "--resume"),
    where: opt.Workers,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Sample a spectrum's parameters against limits.

    Without a run file: a log-normal and the Gaussian window; amplitude log-uniform from 1e-3 to 0.5, its
    width uniform from 0.1 to 2, and k_star log-uniform from 1e5 to 1e15 / Mpc; and the rough starter limits
    if none is named. Where no shipped emulator covers the priors, it trains one or uses the fast solver.

    \b
    Example:
      pbhinfer sample --constraint HSC.txt --out hsc
    """
    with working(where) as how:
        how["progress"]("Reading the inputs", 0, None)
        from pbhinfer.cli.choices import single_values
        from pbhinfer.reports.figures import run_files

        fixed = single_values(options.settings)
        analysis = options.analysis(run_file, True, firas=firas, priors=fixed)
        posterior = analysis.sample(
            out, seed=seed, max_steps=max_steps, resume=resume, overwrite=overwrite, **how
        )
    written = [str(path) for path in run_files(out) if path.exists()]
    data = {name: getattr(posterior, name) for name in ("converged", "diagnostics")}
    if posterior.converged:
        more = (
            "binding",
            "exact_check",
            "log_evidence",
            "log_evidence_error",
            "firas_excluded_share",
            "forecast",
            "pulls",
            "fine_tuning",
            "theories",
        )
        data |= posterior.summary() | {name: getattr(posterior, name) for name in more}
    data |= {"constraints": posterior.settings["constraints"], "files": written}
    status = 0 if posterior.converged else FELL_SHORT
    return Report(data, f"{posterior!r}\nWrote {', '.join(written)}.", status)


def exclude(
    *,
    run_file: opt.RunFile = None,
    options: RunOptions,
    firas: opt.Firas = False,
    delta: list[float] | None = opt.option(
        "Width of a log-normal. May be repeated.  [default: the run file's, or 0.4]", "D"
    ),
    xi: opt.Xi = None,
    detector: opt.Detectors = None,
    k_min: float = opt.option("Least k_star, in 1/Mpc.  [default: 1e5]", "K", 1e5, show=False),
    k_max: float = opt.option("Largest k_star, in 1/Mpc.  [default: 1e15]", "K", 1e15, show=False),
    points: int = opt.option("Values of k_star.", "N", 200),
    measure: str | None = opt.option(
        "What to draw: amplitude, height or area.  [default: height with --pbhbounds]", "NAME"
    ),
    out: Path = opt.option("Folder for exclusion.csv, .png and .pdf.", "DIR", Path("pbhinfer-exclude")),
    where: opt.Workers,
    overwrite: opt.Overwrite = False,
) -> Report:
    """The largest allowed amplitude against k_star.

    It names the limit that sets each value, and needs no prior. Without a run file or a named limit, it uses
    the rough starter limits. Give a parameter several values with --set to get a curve for each.

    \b
    Example:
      pbhinfer exclude --pbhbounds PBHbounds --delta 0.1 --delta 1 --out curves
    """
    import numpy as np

    from pbhinfer.analyses.curves import COLUMNS, curve_files
    from pbhinfer.cli.choices import all_values
    from pbhinfer.inference.exclusion import MOST_POINTS
    from pbhinfer.inference.exclusion_curve import band_summary, is_a_band
    from pbhinfer.spectra.log_normal import WIDTH

    if positive("--k-min", k_min) > positive("--k-max", k_max):
        raise InputError("--k-min must not exceed --k-max.")
    k_star = np.unique(np.geomspace(k_min, k_max, whole_number("--points", points, 1, MOST_POINTS)))
    given = all_values(options.settings, delta=delta, xi=xi)
    analysis = options.analysis(run_file, True, beside=True, firas=firas)
    detectors = read_detectors(detector)
    with working(where) as how:
        curves = analysis.exclude_all(
            k_star,
            given,
            detectors=detectors,
            out=out,
            measure=measure,
            pbhbounds=options.reading.pbhbounds,
            overwrite=overwrite,
            **how,
        )
    names = (
        "window",
        *COLUMNS,
        "firas_amplitude",
        "reach",
        "untested_share",
        "exact_check",
        "tuned",
        "theory",
    )
    files = [*map(str, curve_files(out))]
    described = [
        {WIDTH.name: None, **c.parameters, **{name: getattr(c, name) for name in names}} for c in curves
    ]
    text = "\n\n".join(curve.summary() for curve in curves)
    if is_a_band(curves):
        text += f"\n\n{band_summary(curves)}"
    return Report({"curves": described, "files": files}, f"{text}\nWrote {', '.join(files)}.")


def scan(
    *,
    points: Annotated[
        Path, typer.Argument(help="One model in each row, under the parameters' names.", metavar="POINTS.csv")
    ],
    out: Path = opt.option("The same rows, with the results added.", "FILE.csv", ...),
    run: Path | None = opt.option(
        "A run file, for its spectrum, model, limits and fixed values.", "RUN.toml"
    ),
    options: RunOptions,
    xi: opt.Xi = None,
    no_firas: opt.NoFiras = False,
    where: opt.Workers,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Judge a table of models against the limits, f_today <= 1 and FIRAS.

    It adds log10_f_tot, peak_mass (M_sun), the largest ratio, the limit that has it (binding), excluded,
    problem, untested_share, status (excluded, allowed or untested) and cautions. A bad row gets its reason in
    problem, and the rest go on. Other columns are carried along.
    In place of parameters, a column `file` may name a table of k and P for each model. So may a folder of
    such tables.

    \b
    Example:
      pbhinfer scan models.csv --pbhbounds PBHbounds --out judged.csv
    """
    from pbhinfer.cli.choices import (
        TABLE_OPTIONS,
        naming_table_flags,
        reading_from,
        single_values,
    )

    given = single_values(options.settings, xi=xi)
    reading = {} if options.spectra.spectrum or options.spectra.tables else reading_from(options.spectra)
    if reading:  # they are then for the column of files
        options = replace(options, spectra=replace(options.spectra, **dict.fromkeys(TABLE_OPTIONS.values())))
    analysis = options.analysis(run, False)
    with working(where) as how, naming_table_flags():
        found = analysis.scan(
            points, given, out=out, firas=not no_firas, reading=reading, overwrite=overwrite, **how
        )
    if isinstance(found, pbh.Verdicts):
        return _under_several(found, out)
    say(*found.notes)
    rows = found.ratio.size
    excluded = int(found.excluded.sum())
    problems = sum(map(bool, found.problem))
    untested = int(sum(found.status == "untested"))
    data = {"rows": rows, "excluded": excluded, "untested": untested, "problems": problems}
    text = f"{rows} rows: {excluded} excluded, {problems} with a problem."
    if untested:
        text += f" Of the rest, {untested} are untested: no limit covers the masses of most of their PBHs."
    return Report(data | {"exact_check": found.exact_check, "files": [str(out)]}, f"{text}\nWrote {out}.")


def _under_several(found: "pbh.Verdicts[pbh.Scan]", out: Path) -> Report:
    say(*next(iter(found.values())).notes)
    words = {"excluded": "excluded", "disputed": "disputed", "untested": "untested", "problems": ""}
    counts = {key: int(sum(found.status == status)) for key, status in words.items()}
    theories = [
        {"label": label, "excluded": int(one.excluded.sum()), "exact_check": one.exact_check}
        for label, one in found.items()
    ]
    lines = [
        f"{found.status.size} rows: {counts['excluded']} excluded under all {len(found)} theories, "
        f"{counts['disputed']} under some, {counts['untested']} untested, {counts['problems']} left open by "
        "a problem.",
        *(f"Excluded under {one['label']}: {one['excluded']}." for one in theories),
        f"Wrote {out}.",
    ]
    return Report(
        {"rows": found.status.size, **counts, "theories": theories, "files": [str(out)]}, "\n".join(lines)
    )
