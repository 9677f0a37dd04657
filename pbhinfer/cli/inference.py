"""`pbhinfer sample` and `pbhinfer exclude`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, positive, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import FELL_SHORT, Report, progress_bar, say
from pbhinfer.cli.limits import announce, read_limits

if TYPE_CHECKING:
    from pbhinfer.analyses.runs import Run

ROUGH = "The starter limits are rough sketches. For a result to publish, bring your own with --constraint."


def _run_from(options: dict[str, Any], extra: list[Any]) -> "Run":
    """The run file, if any, with the limits of the command line added."""
    from pbhinfer.analyses.runs import Run, read_run
    from pbhinfer.emulator.model import Emulator
    from pbhinfer.observations.limits.sets import starter_limits

    path, pulsars = options["run_file"], options.get("pulsar_timing")
    if pulsars and not path:
        raise InputError("--pulsar-timing needs a run file, for the priors. See data/pta-gaussian.toml.")
    run = read_run(path, pulsars) if path else Run(Emulator.load("gaussian"))
    reading = {name: options[name] for name in ("mass_unit", "quantity", "column", "confidence")}
    run.terms += [*read_limits(options["constraint"], options["pbhbounds"], **reading), *extra]
    if not (run.terms or path):
        run.terms += starter_limits()
    announce(run.terms)
    if any(getattr(term, "name", "").endswith("(rough)") for term in run.terms):
        warn([ROUGH])
    elif not run.terms:
        say("The run file names no limit, so only f_tot <= 1 applies.")
    return run


def sample(
    run_file: opt.RunFile = None,
    constraint: opt.Constraints = None,
    pbhbounds: opt.PbhBounds = None,
    mass_unit: opt.MassUnit = None,
    quantity: opt.Quantity = None,
    column: opt.Column = None,
    confidence: opt.Confidence = 0.95,
    pulsar_timing: Annotated[
        Path | None, opt.option("A free-spectrum folder, in place of the run file's.", "DIR")
    ] = None,
    emulator: opt.Emulator = None,
    out: Annotated[Path, opt.option("Folder for posterior.nc, the summary and the plots.", "DIR")] = Path(
        "pbhinfer-sample"
    ),
    seed: Annotated[int | None, opt.option("Of the sampler.  [default: the run file's, or 0]", "N")] = None,
    max_steps: Annotated[int | None, opt.option("Give up after this many.  [default: 20000]", "N")] = None,
    resume: Annotated[bool, opt.option("Go on from the checkpoint in --out.", None, "--resume")] = False,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
) -> Report:
    """Sample a log-normal spectrum's parameters against limits.

    Without a run file: the Gaussian window; amplitude log-uniform from 1e-3 to 0.5, delta uniform from 0.1
    to 2, and k_star log-uniform from 1e5 to 1e15 / Mpc; and the rough starter limits if none is named.

    \b
    Example:
      pbhinfer sample --constraint HSC.txt --out hsc
    """
    given = dict(locals())
    from pbhinfer.base.parallel import cluster
    from pbhinfer.emulator.model import Emulator
    from pbhinfer.inference.sampling import sample as run_sampler
    from pbhinfer.io.files import atomic, check_writable
    from pbhinfer.plots import style
    from pbhinfer.plots.posterior import plot_corner, plot_mass_functions

    run = _run_from(given, [])
    model = run.model if emulator is None else Emulator.load(emulator)
    settings = run.sampler | {name: given[name] for name in ("seed", "max_steps") if given[name] is not None}
    files = [out / name for name in ("posterior.nc", "summary.txt", "corner.png", "mass_functions.png")]
    if not (out / "checkpoint.nc").exists():  # that has a message of its own
        for path in files:
            check_writable(path, overwrite or resume)
    with cluster(scheduler) as executor, progress_bar() as progress:
        posterior = run_sampler(
            model,
            run.priors,
            run.terms,
            target=run.target,
            out=out,
            resume=resume,
            overwrite=overwrite,
            executor=executor,
            progress=progress,
            **settings,
        )
        for path in files[1:]:  # they would describe the posterior that has just been replaced
            path.unlink(missing_ok=True)
        if posterior.converged:
            progress("Drawing", 0, None)
            with atomic(files[1], True) as temporary:
                temporary.write_text("\n".join([repr(posterior), *posterior.warnings, ""]), encoding="utf-8")
            style.save(plot_corner(posterior), files[2], True)
            if model is not None:
                style.save(plot_mass_functions(posterior, model, run.terms), files[3], True)

    written = [str(path) for path in files if path.exists()]
    data = {name: getattr(posterior, name) for name in ("converged", "diagnostics")}
    if posterior.converged:
        data |= posterior.summary() | {"binding": posterior.binding, "exact_check": posterior.exact_check}
    data |= {"constraints": posterior.settings["constraints"], "files": written}
    return Report(
        data, f"{posterior!r}\nWrote {', '.join(written)}.", 0 if posterior.converged else FELL_SHORT
    )


def exclude(
    run_file: opt.RunFile = None,
    constraint: opt.Constraints = None,
    pbhbounds: opt.PbhBounds = None,
    mass_unit: opt.MassUnit = None,
    quantity: opt.Quantity = None,
    column: opt.Column = None,
    confidence: opt.Confidence = 0.95,
    mu_max: Annotated[
        float | None, opt.option("Add a limit on the mu distortion; FIRAS gives 9e-5.", "X")
    ] = None,
    gw_limit: Annotated[
        list[Path] | None,
        opt.option("A table of frequency (Hz) and the largest h^2 Omega. May be repeated.", "FILE"),
    ] = None,
    delta: Annotated[
        list[float] | None,
        opt.option("Width in e-folds. May be repeated.  [default: the run file's, or 0.4]", "D"),
    ] = None,
    window: Annotated[
        list[str] | None,
        opt.option("gaussian, real-tophat or k-tophat. May be repeated.  [default: gaussian]", "NAME"),
    ] = None,
    emulator: opt.Emulator = None,
    xi: opt.Xi = None,
    exact: Annotated[bool, opt.option("Use the exact solver, not its emulator.", None, "--exact")] = False,
    k_min: Annotated[float, opt.option("Least k_star, in 1/Mpc.  [default: 1e5]", "K", show=False)] = 1e5,
    k_max: Annotated[float, opt.option("Largest k_star, in 1/Mpc.  [default: 1e15]", "K", show=False)] = 1e15,
    points: Annotated[int, opt.option("Values of k_star.", "N")] = 200,
    out: Annotated[Path, opt.option("Folder for exclusion.csv and exclusion.png.", "DIR")] = Path(
        "pbhinfer-exclude"
    ),
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
) -> Report:
    """The largest allowed amplitude against k_star.

    It names the limit that sets each value, and needs no prior. Without a run file or a named
    limit, it uses the rough starter limits.

    \b
    Example:
      pbhinfer exclude --pbhbounds PBHbounds --delta 0.1 --delta 1 --out curves
    """
    given = dict(locals())
    import numpy as np

    from pbhinfer.base.parallel import cluster
    from pbhinfer.cli.models import write_csv
    from pbhinfer.emulator.model import Emulator
    from pbhinfer.inference.exclusion import exclude as find_curve
    from pbhinfer.inference.likelihood import term_name
    from pbhinfer.io.files import check_writable
    from pbhinfer.observations.distortion import MuDistortionLimit
    from pbhinfer.observations.terms import UpperLimit
    from pbhinfer.observations.waves.limit import GravitationalWaveLimit
    from pbhinfer.plots import style
    from pbhinfer.plots.exclusion import plot_exclusion
    from pbhinfer.windows.window import as_window

    if positive("--k-min", k_min) > positive("--k-max", k_max) or points < 1:
        raise InputError("--k-min must not exceed --k-max, and --points must be 1 or more.")
    files = [check_writable(out / f"exclusion.{ending}", overwrite) for ending in ("csv", "png")]
    signals: list[UpperLimit] = [GravitationalWaveLimit.read(path) for path in gw_limit or ()]
    run = _run_from(given, signals + ([] if mu_max is None else [MuDistortionLimit(mu_max=mu_max)]))
    limits = [term for term in run.terms if isinstance(term, UpperLimit)]
    warn(
        f"{term_name(term)} is not an upper limit, so it is not used."
        for term in run.terms
        if term not in limits
    )

    names = [as_window(name).name for name in window or ()] + ([emulator] if emulator else [])
    models: list[Any] = [Emulator.load(name) for name in dict.fromkeys(names)] or [run.model]
    fixed = {name: value for name, value in run.priors.items() if not isinstance(value, dict)}
    k_star, xi = np.unique(np.geomspace(k_min, k_max, points)), fixed.get("xi") if xi is None else xi
    curves = []
    with cluster(scheduler) as executor:
        for model in models:
            model = getattr(model, "solver", model) if exact else model
            for width in dict.fromkeys(delta or [fixed.get("delta", 0.4)]):
                curves.append(find_curve(model, limits, k_star=k_star, delta=width, xi=xi, executor=executor))

    columns = ("k_star", "amplitude", "log10_f_tot", "peak_mass", "binding")
    rows = [
        (c.window, c.delta, *row)
        for c in curves
        for row in zip(*(getattr(c, n) for n in columns), strict=True)
    ]
    write_csv(
        files[0],
        ["window", "delta", "k_star [1/Mpc]", *columns[1:3], "peak_mass [Msun]", "binding"],
        rows,
        overwrite,
    )
    style.save(plot_exclusion(*curves), files[1], overwrite)
    data = {"curves": [vars(curve) for curve in curves], "files": list(map(str, files))}
    text = "\n\n".join(map(repr, curves))
    return Report(data, f"{text}\nWrote {files[0]} and {files[1]}.")
