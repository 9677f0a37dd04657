"""One job under each theory of a run."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pbhinfer.analyses.model_finding import with_tables
from pbhinfer.analyses.runs import Run
from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, silenced, warn
from pbhinfer.base.progress import Progress
from pbhinfer.inference.alternatives import attributed, listed, misfit, refuse_a_misfit, under
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.problem import with_default_priors
from pbhinfer.io.config import naming
from pbhinfer.models.protocol import Model

T = TypeVar("T")


def under_each(run: Run, job: Callable[[Run], T], going_on: str = "") -> tuple[dict[str, T], list[Caution]]:
    """Return a job's results by the labels of the theories, and its cautions, of which it also warns.

    A theory that does not apply is refused by name. If the run compares all that apply, it is left out.

    Args:
        going_on: The first words of a caution about a theory that fails. With them, it is always left out.
    """
    with naming(run.path):
        runs, left_out = run.each()
    results: dict[str, T] = {}
    said: dict[str, list[Caution]] = {}
    for label, own in runs.items():
        try:
            with under(label) as cautions:
                result = job(own)
        except InputError as error:
            if not (run.theories.compare or going_on):
                raise
            left_out[label] = error._cause
            continue
        if run.theories.compare and (caution := misfit(cautions)):
            left_out[label] = f"Under the theory {label}: {caution.fact}"
        else:
            results[label], said[label] = result, cautions
    if not results:
        raise InputError(f"No theory applies. {next(iter(left_out.values()))}")
    notes = [*attributed(said), *_left_out(left_out, "Left out:" if run.theories.compare else going_on)]
    warn(*notes)
    return results, notes


def _left_out(reasons: Mapping[str, str], start: str) -> list[Caution]:
    """Return a caution for each reason, with the theories that share it."""
    owners: dict[str, list[str]] = {}
    for label, reason in reasons.items():
        owners.setdefault(reason.partition(f"{label}: ")[2] or reason, []).append(label)
    return [
        Caution(f"{start} {listed(labels)}. {reason}", brief="some theories do not apply")
        for reason, labels in owners.items()
    ]


def models_to_sample(
    run: Run, executor: Executor | None, progress: Progress
) -> tuple[dict[str, Model], list[float], list[Caution]]:
    """Return the model and the weight of each theory, and the cautions. All share one set of tables."""
    with naming(run.path):
        run = replace(run, choice=with_tables(run.choice, run.demand, executor, progress))
    if run.choice.family.empty:
        raise InputError('The family "none" forms no PBHs under any theory. Give one theory.')

    def model_for(own: Run) -> tuple[Model, float]:
        own = replace(own, path=None)
        own.priors = own.priors | {  # a default prior must not be cut to the range of one theory's emulator
            name: form
            for name, form in with_default_priors(own.choice.family, own.model_priors, {}).items()
            if name not in own.model_priors
        }
        trials = own.demand.trials(own.choice.solver)
        own.choice.solver.changed(**{name: trials[name][0] for name in trials.keys() & own.choice.solver.own})
        refuse_a_misfit(own.choice.solver, trials)
        if run.theories.compare:
            with silenced():
                some = own.choice.solver.predict(**rows_of(trials, np.arange(4)))
            if np.isneginf(some.log10_f_tot).all():
                raise InputError("It forms no PBHs from these spectra, at any amplitude.")
        model, _ = own.model(executor, progress)
        assert model is not None
        return model if own.xi is None else model.changed(xi=own.xi), own.weight

    found, notes = under_each(run, model_for)
    return {label: model for label, (model, _) in found.items()}, [w for _, w in found.values()], notes
