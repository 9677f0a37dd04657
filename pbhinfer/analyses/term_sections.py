"""The one table from the sections of a run file to likelihood terms."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pbhinfer.base.errors import InputError
from pbhinfer.io import config
from pbhinfer.io.text import FilePath
from pbhinfer.io.user_code import load_function
from pbhinfer.observations.distortion import MuDistortionLimit
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.limits.sets import read_pbhbounds, starter_limits
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Term, TermLike, as_term, as_terms
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.observations.waves.n_eff import NEffLimit


class TermSection(NamedTuple):
    """How a section becomes terms.

    Attributes:
        make: A class, or a function that returns a term or a list of them. Its arguments are the section's
            keys. Each that is a `FilePath` is relative to the run file, and one called `path` is the key
            `file`.
        repeats: Whether the section may be repeated, as [[section]].
    """

    make: Callable[..., Term | Sequence[Term]]
    repeats: bool = True


def _sets_of_limits(
    starter: bool = False,
    pbhbounds: FilePath | None = None,
    include: list[str] | None = None,
    exclude: list[str] | None = None,
) -> list[Constraint]:
    limits = starter_limits() if starter else []
    if pbhbounds is not None:
        limits += read_pbhbounds(pbhbounds, include=include or (), exclude=exclude or ())
    elif include is not None or exclude is not None:
        raise InputError('include and exclude under [limits] need pbhbounds = "folder".')
    return limits


SECTIONS = {
    "constraints": TermSection(Constraint.read),
    "limits": TermSection(_sets_of_limits, repeats=False),
    "mu_distortion": TermSection(MuDistortionLimit, repeats=False),
    "gw_limits": TermSection(GravitationalWaveLimit.read),
    "merger_limits": TermSection(MergerRateLimit.read),
    "cross_correlations": TermSection(CrossCorrelation.read),
    "n_eff": TermSection(NEffLimit, repeats=False),
    "pulsar_timing": TermSection(PulsarTiming.read),
}


def schemas() -> dict[str, object]:
    """Return the type of each section. [[constraints]] may name a term of the user's in place of a file."""
    found = {}
    for name, (make, repeats) in SECTIONS.items():
        own = {"file": str, "python": str} if name == "constraints" else {}
        section = config.section_of(make, **own)
        found[name] = config.one_or_more(section) if repeats else section
    return found


def terms_of(given: Mapping[str, Any], folder: Path) -> list[Term]:
    """Return the terms of a run file whose keys have been checked, in the order of the table."""
    terms: list[Term] = []
    for name, (make, repeats) in SECTIONS.items():
        if name not in given:
            continue
        for entry in given[name] if repeats else [given[name]]:
            if name == "constraints" and ("python" in entry or "file" not in entry):
                terms.append(_users_term(entry, folder))
            else:
                terms += as_terms(config.called_with(make, entry, folder))
    return terms


def _users_term(entry: Mapping[str, str], folder: Path) -> Term:
    if set(entry) != {"python"}:
        raise InputError('Each [[constraints]] needs file = "...", or python = "file.py:name" on its own.')
    loaded = load_function(entry["python"], folder)
    if not isinstance(loaded.function, type):
        return as_term(loaded.function, loaded)
    try:
        made: TermLike = loaded.function()
    except TypeError as error:
        raise InputError(
            f"{entry['python']} is a class that cannot be made ({error}). Name an object."
        ) from error
    return as_term(made, loaded)
