"""A run file together with the options of `sample` or `exclude`. An option changes only what it names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pbhinfer.base.errors import InputError, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import announce, say
from pbhinfer.cli.limits import read_limits

if TYPE_CHECKING:
    from pbhinfer.analyses.model_choice import ModelChoice
    from pbhinfer.analyses.runs import Run

ROUGH = "The starter limits are rough sketches. For a result to publish, bring your own with --constraint."


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    run_file: opt.RunFile = None
    constraint: opt.Constraints = None
    reading: opt.Reading
    confidence: opt.Confidence = 0.95
    spectra: opt.Family
    settings: opt.Settings = None
    emulator: opt.Emulator = None
    exact: opt.Exact = False


def run_from(
    options: RunOptions, names: Iterable[str], extra: Iterable[Any] = (), pulsars: Path | None = None
) -> "Run":
    """All but --emulator and --set is applied.

    Args:
        names: The parameters that options have given values.
        extra: Further terms.
    """
    from pbhinfer.analyses.runs import Run, read_run
    from pbhinfer.cli.choices import family_from
    from pbhinfer.observations.limits.sets import starter_limits

    path = options.run_file
    if pulsars and not path:
        raise InputError("--pulsar-timing needs a run file, for the priors. See data/pta-gaussian.toml.")
    run = read_run(path, pulsars, names) if path else Run()
    run.terms += [*read_limits(options.constraint, options.reading, options.confidence), *extra]
    if not (run.terms or path):
        run.terms += starter_limits()
    if family := family_from(options.spectra, [*run.model_priors, *names]):
        run.choice = replace(run.choice, named_family=family)
    run.choice = changed(run.choice, "--exact", exact=True) if options.exact else run.choice

    announce([run.choice.named_family, run.choice.window, *run.terms])
    if any(getattr(term, "name", "").endswith("(rough)") for term in run.terms):
        warn([ROUGH])
    elif not run.terms:
        say("The run file names no limit, so only f_tot <= 1 applies.")
    return run


def changed(choice: "ModelChoice", option: str, **changes: Any) -> "ModelChoice":
    if not choice.pbh:
        raise InputError(f"{option} acts only on PBHs, and the run file leaves them out with pbh = false.")
    try:
        return replace(choice, **changes)
    except InputError as error:
        raise InputError(f"{option} does not go with the run file. {error}") from None


def with_emulator(choice: "ModelChoice", name: str) -> "ModelChoice":
    """It stands in for a window or an emulator of the run file, but not for its physics."""
    from pbhinfer.emulator.model import Emulator

    return changed(choice, "--emulator", emulator=Emulator.load(name), window=None)


def with_window(choice: "ModelChoice", name: str) -> "ModelChoice":
    from pbhinfer.cli.choices import window_from

    plain = choice.emulator and choice.emulator.is_plain()  # then nothing but its window is replaced
    announce([window := window_from(name)])
    return changed(choice, "--window", window=window, emulator=None if plain else choice.emulator)
