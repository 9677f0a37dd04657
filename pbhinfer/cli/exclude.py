"""`pbhinfer exclude`."""

import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, positive, warn, whole_number
from pbhinfer.base.progress import progress_bar
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report, naming_flags
from pbhinfer.cli.runs import RunOptions, run_from, with_emulator, with_window

if TYPE_CHECKING:
    from pbhinfer.analyses.runs import Run
    from pbhinfer.inference.exclusion import Exclusion
    from pbhinfer.spectra.family import Family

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
    options: RunOptions,
    mu_max: Annotated[
        float | None, opt.option("Add a limit on the mu distortion; FIRAS gives 9e-5.", "X")
    ] = None,
    gw_limit: Annotated[
        list[Path] | None,
        opt.option("A table of frequency (Hz) and the largest h^2 Omega. May be repeated.", "FILE"),
    ] = None,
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
    out: Annotated[Path, opt.option("Folder for exclusion.csv and exclusion.png.", "DIR")] = Path(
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
    from pbhinfer.io.user_code import term_name
    from pbhinfer.observations.distortion import MuDistortionLimit
    from pbhinfer.observations.terms import UpperLimit
    from pbhinfer.observations.waves.limit import GravitationalWaveLimit

    if positive("--k-min", k_min) > positive("--k-max", k_max):
        raise InputError("--k-min must not exceed --k-max.")
    k_star = np.unique(np.geomspace(k_min, k_max, whole_number("--points", points, 1, MOST_POINTS)))
    files = [check_writable(out / f"exclusion.{ending}", overwrite) for ending in ("csv", "png")]
    given = all_values(options.settings, delta=delta, xi=xi)
    with naming_flags(dict.fromkeys(("column", "frequency_unit", "quantity"), "a run file's [[gw_limits]]")):
        signals: list[UpperLimit] = [GravitationalWaveLimit.read(path) for path in gw_limit or ()]
    signals += [] if mu_max is None else [MuDistortionLimit(mu_max=mu_max)]
    run = run_from(options, [*given, "amplitude", "k_star"], signals)
    limits = [term for term in run.terms if isinstance(term, UpperLimit)]
    warn(f"{term_name(t)} is not an upper limit, so it is not used." for t in run.terms if t not in limits)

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
    warn(f"One curve is left out: {error}" for error in failures)
    with locked(out):
        return _report(curves, files, overwrite)


def _shapes(family: "Family", run: "Run", given: dict[str, list[float]]) -> list[dict[str, Any]]:
    """Every combination of the values of the parameters, from the options or else from the run file."""
    from pbhinfer.cli.choices import require
    from pbhinfer.inference.exclusion import check_excludable
    from pbhinfer.spectra.parameter import SCALINGS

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


def _report(curves: list["Exclusion"], files: list[Path], overwrite: bool) -> Report:
    from pbhinfer.io.csv_file import write_csv
    from pbhinfer.plots import style
    from pbhinfer.plots.exclusion import plot_exclusion
    from pbhinfer.spectra.log_normal import WIDTH

    # Programs read the columns by position, so the solver's own parameters stand last.
    names = [*dict.fromkeys(name for curve in curves for name in curve.parameters)]
    first = [name for name in names if any(name in curve._family.parameters for curve in curves)]
    last = [name for name in names if name not in first and len({c.parameters.get(name) for c in curves}) > 1]
    rows = [
        (c.window, *map(c.parameters.get, first), *row, *map(c.parameters.get, last))
        for c in curves
        for row in zip(*(getattr(c, name) for name in COLUMNS), strict=True)
    ]
    write_csv(files[0], ["window", *first, *COLUMNS.values(), *last], rows, overwrite)
    style.save(plot_exclusion(*curves), files[1], overwrite)
    described = [
        {WIDTH.name: None, **c.parameters, **{name: getattr(c, name) for name in ("window", *COLUMNS)}}
        for c in curves
    ]
    text = "\n\n".join(map(repr, curves))
    return Report(
        {"curves": described, "files": list(map(str, files))}, f"{text}\nWrote {files[0]} and {files[1]}."
    )
