"""`pbhinfer sample`."""

from pathlib import Path
from typing import Annotated

from pbhinfer.base.progress import progress_bar
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import FELL_SHORT, Report
from pbhinfer.cli.runs import RunOptions, run_from, with_emulator
from pbhinfer.io.files import both_formats, check_writable, locked, write_text

FIGURES = ("corner", "mass_functions", "spectrum", "waves")


def sample(
    *,
    run_file: opt.RunFile = None,
    options: RunOptions,
    firas: opt.Firas = False,
    out: Annotated[Path, opt.option("Folder for posterior.nc, the summary and the plots.", "DIR")] = Path(
        "pbhinfer-sample"
    ),
    seed: Annotated[int | None, opt.option("Of the sampler.  [default: the run file's, or 0]", "N")] = None,
    max_steps: Annotated[int | None, opt.option("Give up after this many.  [default: 20000]", "N")] = None,
    resume: Annotated[bool, opt.option("Go on from the checkpoint in --out.", None, "--resume")] = False,
    scheduler: opt.Scheduler = None,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Sample a spectrum's parameters against limits.

    Without a run file: a log-normal and the Gaussian window; amplitude log-uniform from 1e-3 to 0.5, its
    width uniform from 0.1 to 2, and k_star log-uniform from 1e5 to 1e15 / Mpc; and the rough starter limits
    if none is named. Where no shipped emulator covers the priors, one is trained and cached.

    \b
    Example:
      pbhinfer sample --constraint HSC.txt --out hsc
    """
    with progress_bar() as progress, locked(out):
        progress("Reading the inputs", 0, None)
        from pbhinfer.base.parallel import cluster
        from pbhinfer.cli.choices import single_values
        from pbhinfer.sampler.sampling import sample as run_sampler

        fixed = single_values(options.settings)
        run = run_from(run_file, options, fixed, firas=firas)
        same = {"k_star", "frequency"} if fixed.keys() & {"k_star", "frequency"} else set()
        run.priors = {name: form for name, form in run.priors.items() if name not in same} | fixed
        if options.emulator is not None:
            run.choice = with_emulator(run.choice, options.emulator)
        given = {"seed": seed, "max_steps": max_steps}
        settings = run.sampler | {name: value for name, value in given.items() if value is not None}
        files = [out / "posterior.nc", out / "summary.txt", *both_formats(out, *FIGURES)]
        if not (out / "checkpoint.nc").exists():  # that has a message of its own
            for path in files:
                check_writable(path, overwrite or resume)

        with cluster(scheduler) as executor:
            model = run.model(executor, progress)
            posterior = run_sampler(
                model,
                run.priors,
                run.terms,
                target=run.target,
                spectrum=None if model else run.choice.family,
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
            from pbhinfer.reports.figures import write_figures
            from pbhinfer.sampler.figure_data import FigureData

            write_text(files[1], "\n".join([repr(posterior), *posterior.warnings, ""]), True)
            write_figures(
                [("", posterior, FigureData.kept_by(posterior) or FigureData({}, [], []))], out, True
            )

    written = [str(path) for path in files if path.exists()]
    data = {name: getattr(posterior, name) for name in ("converged", "diagnostics")}
    if posterior.converged:
        more = ("binding", "exact_check", "log_evidence", "log_evidence_error", "firas_excluded_share")
        data |= posterior.summary() | {name: getattr(posterior, name) for name in more}
    data |= {"constraints": posterior.settings["constraints"], "files": written}
    return Report(
        data, f"{posterior!r}\nWrote {', '.join(written)}.", 0 if posterior.converged else FELL_SHORT
    )
