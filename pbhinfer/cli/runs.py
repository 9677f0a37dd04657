"""A run file together with the options of `sample` or `exclude`. An option changes only what it names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pbhinfer.base.errors import InputError, warn
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import announce, say
from pbhinfer.cli.limits import read_limits, read_signals

if TYPE_CHECKING:
    from pbhinfer.analyses.model_choice import ModelChoice
    from pbhinfer.analyses.runs import Run
    from pbhinfer.observations.terms import UpperLimit

ROUGH = "The starter limits are rough sketches. For a result to publish, bring your own with --constraint."
MIXED = (
    "The rough starter limits are applied beside your real ones. They may count the same data twice, or set "
    "the result. Remove starter = true from the run file."
)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    constraint: opt.Constraints = None
    reading: opt.Reading
    confidence: opt.Confidence = 0.95
    signals: opt.Signals
    pulsar_timing: Annotated[
        Path | None, opt.option("A free-spectrum folder, in place of the run file's.", "DIR")
    ] = None
    spectra: opt.Family
    settings: opt.Settings = None
    emulator: opt.Emulator = None
    exact: opt.Exact = False
    physics: opt.Physics


def run_from(
    path: Path | None, options: RunOptions, names: Iterable[str], starter: bool = True, firas: bool = False
) -> "Run":
    """All but --emulator and --set is applied.

    Args:
        names: The parameters that options have given values.
        starter: Whether the rough starter limits apply if no limit and no run file is named.
    """
    from pbhinfer.analyses.runs import Run, read_run
    from pbhinfer.cli.choices import family_from, physics_from
    from pbhinfer.observations.distortion import FIRAS, MuDistortionLimit
    from pbhinfer.observations.limits.constraint import Constraint
    from pbhinfer.observations.limits.sets import starter_limits

    pulsars = options.pulsar_timing
    if pulsars and not path:
        raise InputError("--pulsar-timing needs a run file, for the priors. See data/pta-gaussian.toml.")
    run = read_run(path, pulsars, names) if path else Run()
    run.terms += [
        *read_limits(options.constraint, options.reading, options.confidence),
        *read_signals(options.signals),
    ]
    if starter and not (run.terms or path):
        run.terms += starter_limits()
    if firas:
        if any(isinstance(term, MuDistortionLimit) for term in run.terms):
            raise InputError("The run has a limit on the mu distortion already, so leave out --firas.")
        run.terms.append(FIRAS)
    if family := family_from(options.spectra, [*run.model_priors, *names]):
        run.choice = replace(run.choice, named_family=family)
    if physics := physics_from(options.physics):
        run.choice = changed(run.choice, opt.flag(min(physics)), physics={**run.choice.physics, **physics})
        run.priors = {name: form for name, form in run.priors.items() if name not in physics}
    run.choice = changed(run.choice, "--exact", exact=True) if options.exact else run.choice

    announce([run.choice.named_family, run.choice.window, *run.terms])
    if run.choice.family.empty and (unused := run.model_priors):
        warn(f'The family "none" has no parameters, so the priors on {", ".join(unused)} are not used.')
        run.priors = {name: form for name, form in run.priors.items() if name not in unused}
    rough = [t.name.endswith("(rough)") for t in run.terms if isinstance(t, Constraint)]
    if any(rough):
        warn(ROUGH if all(rough) else MIXED)
    elif not run.terms:
        say("No limit on PBHs is named, so only f_today <= 1 applies to them.")
    return run


def upper_limits(run: "Run", given: dict[str, Any]) -> list["UpperLimit"]:
    """The run's terms that can serve as upper limits. It takes the binaries' values out of `given`."""
    from pbhinfer.inference.exclusion import as_limits
    from pbhinfer.io.user_code import term_name
    from pbhinfer.observations.pulsar_timing import BINARY_PRIORS
    from pbhinfer.observations.terms import UpperLimit

    binaries = {name: given.pop(name) for name in BINARY_PRIORS if name in given}
    terms = as_limits(
        run.terms, run.priors | {n: v[-1] if isinstance(v, list) else v for n, v in binaries.items()}
    )
    warn(
        *(
            f"{term_name(t)} is not an upper limit, so it is not used."
            for t in terms
            if not isinstance(t, UpperLimit)
        )
    )
    if run.target:
        warn("A target is not an upper limit, so it is not used.")
    return [term for term in terms if isinstance(term, UpperLimit)]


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
