"""`pbhinfer exclude`."""

import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, one_of, positive, warn, whole_number
from pbhinfer.base.progress import progress_bar
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report
from pbhinfer.cli.runs import RunOptions, run_from, upper_limits, with_emulator, with_window

if TYPE_CHECKING:
    from pbhinfer.analyses.runs import Run
    from pbhinfer.inference.exclusion import Exclusion
    from pbhinfer.spectra.families.family import Family

MOST_CURVES = 200
COLUMNS = {
    "k_star": "k_star [1/Mpc]",
    "amplitude": "amplitude",
    "log10_f_tot": "log10_f_tot",
    "peak_mass": "peak_mass [Msun]",
    "binding": "binding",
}


def exclude(
    *,
    run_file: opt.RunFile = None,
    options: RunOptions,
    firas: opt.Firas = False,
    delta: Annotated[
        list[float] | None,
        opt.option("Width of a log-normal. May be repeated.  [default: the run file's, or 0.4]", "D"),
    ] = None,
    window: Annotated[
        list[str] | None,
        opt.option(
            "gaussian, real-tophat, k-tophat or a table. May be repeated.  [default: gaussian]", "NAME"
        ),
    ] = None,
    xi: opt.Xi = None,
    k_min: Annotated[float, opt.option("Least k_star, in 1/Mpc.  [default: 1e5]", "K", show=False)] = 1e5,
    k_max: Annotated[float, opt.option("Largest k_star, in 1/Mpc.  [default: 1e15]", "K", show=False)] = 1e15,
    points: Annotated[int, opt.option("Values of k_star.", "N")] = 200,
    measure: Annotated[
        str | None,
        opt.option("What to draw: amplitude, height or area.  [default: height with --pbhbounds]", "NAME"),
    ] = None,
    out: Annotated[Path, opt.option("Folder for exclusion.csv, .png and .pdf.", "DIR")] = Path(
        "pbhinfer-exclude"
    ),
    scheduler: opt.Scheduler = None,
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

    from pbhinfer.base.parallel import cluster
    from pbhinfer.cli.choices import all_values
    from pbhinfer.inference.exclusion import MOST_POINTS
    from pbhinfer.inference.exclusion import exclude as find_curve
    from pbhinfer.io.files import check_writable, locked

    if positive("--k-min", k_min) > positive("--k-max", k_max):
        raise InputError("--k-min must not exceed --k-max.")
    k_star = np.unique(np.geomspace(k_min, k_max, whole_number("--points", points, 1, MOST_POINTS)))
    files = [check_writable(out / f"exclusion.{ending}", overwrite) for ending in ("csv", "png", "pdf")]
    one_of("--measure", measure or "area", ("amplitude", "height", "area"), any_case=True)
    given = all_values(options.settings, delta=delta, xi=xi)
    run = run_from(run_file, options, [*given, "amplitude", "k_star"], firas=firas)
    limits = upper_limits(run, given)

    choices = [with_window(run.choice, name) for name in dict.fromkeys(window or ())]
    if options.emulator is not None and options.emulator not in (window or ()):
        choices.append(with_emulator(run.choice, options.emulator))
    curves, failures = [], []
    with cluster(scheduler) as executor, progress_bar() as progress:
        for choice in choices or [run.choice]:
            for values in _shapes(choice.family, run, given):
                try:
                    model = choice.for_exclusion(values, k_star, executor, progress)
                    how: dict[str, Any] = {"progress": progress} if model and model.costly else {}
                    how |= {"executor": executor, "spectrum": None if model else choice.family}
                    curves.append(find_curve(model, limits, k_star=k_star, **how, **values))
                except InputError as error:
                    failures.append(error)
    if not curves:
        raise failures[0]
    warn(*(f"One curve is left out: {error}" for error in failures))
    with locked(out):
        return _report(curves, files, overwrite, measure, options.reading.pbhbounds or run.pbhbounds)


def _shapes(family: "Family", run: "Run", given: dict[str, list[float]]) -> list[dict[str, Any]]:
    """Every combination of the values of the parameters, from the options or else from the run file."""
    from pbhinfer.cli.choices import require
    from pbhinfer.inference.exclusion import check_excludable
    from pbhinfer.spectra.families.parameter import SCALINGS

    check_excludable(family)
    if solved := given.keys() & set(SCALINGS):
        raise InputError(f"exclude finds the amplitude at each k_star, so --set {min(solved)} has no use.")
    typical = {name: [p.typical] for name, p in family.parameters.items() if p.typical is not None}
    fixed = {n: [v] for n, v in run.model_priors.items() if not isinstance(v, dict) and n not in SCALINGS}
    values = {name: v for name, v in typical.items() if name not in family.defaults} | fixed | given
    require(family, values, (), SCALINGS)
    if (count := math.prod(map(len, values.values()))) > MOST_CURVES:
        raise InputError(f"The values given make {count} curves, and the most is {MOST_CURVES}. Give fewer.")
    return [dict(zip(values, row, strict=True)) for row in product(*map(dict.fromkeys, values.values()))]


def _report(
    curves: list["Exclusion"], files: list[Path], overwrite: bool, measure: str | None, pbhbounds: Path | None
) -> Report:
    import numpy as np

    from pbhinfer.io.csv_file import write_csv
    from pbhinfer.plots import style
    from pbhinfer.plots.exclusion import plot_exclusion
    from pbhinfer.spectra.log_normal import WIDTH

    # Programs read the columns by position, so the solver's own parameters stand last.
    names = [*dict.fromkeys(name for curve in curves for name in curve.parameters)]
    first = [name for name in names if any(name in curve._family.parameters for curve in curves)]
    last = [name for name in names if name not in first and len({c.parameters.get(name) for c in curves}) > 1]
    firas = ["firas_amplitude"] if any(np.isfinite(c.firas_amplitude).any() for c in curves) else []
    rows = [
        (
            c.window,
            *map(c.parameters.get, first),
            *row[: len(COLUMNS)],
            *map(c.parameters.get, last),
            *row[len(COLUMNS) :],
        )
        for c in curves
        for row in zip(*(getattr(c, name) for name in (*COLUMNS, *firas)), strict=True)
    ]
    figure = plot_exclusion(*curves, measure=measure, pbhbounds=pbhbounds)
    write_csv(files[0], ["window", *first, *COLUMNS.values(), *last, *firas], rows, overwrite)
    for path in files[1:]:
        style.save(figure, path, overwrite)
    described = [
        {
            WIDTH.name: None,
            **c.parameters,
            **{name: getattr(c, name) for name in ("window", *COLUMNS, "firas_amplitude")},
        }
        for c in curves
    ]
    text = "\n\n".join(curve.summary() for curve in curves)
    return Report(
        {"curves": described, "files": list(map(str, files))}, f"{text}\nWrote {', '.join(map(str, files))}."
    )
