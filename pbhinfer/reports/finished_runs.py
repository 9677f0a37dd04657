"""Finished runs, side by side: which may be compared, and what to draw of each."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.records import RunRecord, Settings, TermRecord
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.netcdf import plain, to_json
from pbhinfer.io.text import FilePath, expanded, one_line
from pbhinfer.observations.detectors.noise import FOREGROUND_PRIORS, USUAL_FOREGROUNDS
from pbhinfer.observations.limits.sets import starter_limits
from pbhinfer.observations.terms import Term
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.posterior import Posterior, spectrum_name
from pbhinfer.sampler.recorded_model import model_of

RunLike = FilePath | Posterior
# What does not change a term's data. Binaries are part of the model, and one curve may be in two files.
_NOT_DATA = ("name", "notes", "sources", "file_sha256", "collection", "rough", "binaries", "references")


@dataclass(frozen=True)
class FinishedRun:
    """A converged posterior, with its name in a report.

    Attributes:
        cautions: On what a report has computed for it. The posterior has its own.
        theory: Its label, if it is one part of a mixture.
    """

    name: str
    posterior: Posterior
    cautions: Sequence[Caution] = ()
    theory: str = ""

    @classmethod
    def read_all(cls, runs: Iterable[RunLike] | Mapping[str, RunLike]) -> list["FinishedRun"]:
        """Return the runs. One without a name is called after its folder, or its path if two agree."""
        given = list(runs.values() if isinstance(runs, Mapping) else runs)
        sources = [run if isinstance(run, Posterior) else expanded(run) for run in given]
        names = [*runs] if isinstance(runs, Mapping) else [_name(run, n) for n, run in enumerate(sources, 1)]
        found = []
        for run, name in zip(sources, names, strict=True):
            if not isinstance(run, Posterior):
                name = name if names.count(name) == 1 else str(run)
                run = Posterior.load(run / "posterior.nc" if run.is_dir() else run)
            if not run.converged:
                raise InputError(f"{name}: {run!r}")
            found.append(cls(one_line(name), run))
        return found

    def parts(self) -> list[tuple[float, "FinishedRun"]]:
        """Return the share and the run of each theory of a mixture. A share that cannot matter is left
        out."""
        kept = [part for part in self.posterior._by_theory() if part[1] > 1e-4]
        total = sum(share for _, share, _ in kept)
        return [(share / total, replace(self, posterior=part, theory=label)) for label, share, part in kept]

    def leading(self) -> "FinishedRun":
        return max(self.parts(), key=lambda part: part[0])[1]

    def figure_data(self, limits: Sequence[Term]) -> FigureData:
        """What the file keeps, or else what can be computed from its settings.

        Args:
            limits: Candidates for the run's terms, which are known by the hashes that it recorded.
        """
        if kept := FigureData.kept_by(self.posterior):
            return kept
        known = {_digest(term._record()): term for term in (*starter_limits(), *limits)}
        recorded = [term for term in self.posterior.settings["constraints"] if _digest(term)]
        if lost := [term["name"] for term in recorded if _digest(term) not in known]:
            warn(
                f"The file of {self.name} does not hold the curves of "
                f"{', '.join(lost)}. To draw them, name them with `constraints` or `pulsar_timing`."
            )
        terms = [known[_digest(term)] for term in recorded if _digest(term) in known]
        if (family := self.posterior.family()) is None:
            warn(
                f"The file of {self.name} does not hold its spectrum's function, so it has only a corner "
                "plot."
            )
        return FigureData.of(self.posterior, model_of(self.posterior) if family else None, terms)


@dataclass(frozen=True)
class Judgement:
    """The share of a run's draws that other limits allow.

    Attributes:
        share: None if the run could not be judged. Its `warnings` then say why.
        draws: How many independent ones it is worth.
        settings: As a posterior records them. The priors are xi and the map's parameters, and None is the
            value of each draw.
    """

    share: float | None
    draws: float
    settings: RunRecord
    warnings: list[Caution]


def _name(run: Path | Posterior, number: int) -> str:
    if isinstance(run, Posterior):
        return f"run {number}"
    return run.resolve().name if run.is_dir() else run.stem


def _digest(term: TermRecord) -> str | None:
    return term.get("curve_sha256") or term.get("data_sha256")


def _data(posterior: Posterior, with_upper_limits: bool) -> dict[str, str]:
    """The name of each term and target, by all that defines it as data."""
    targets = posterior.settings["target"]
    own_code = posterior.settings.get("fingerprints", {}).get("terms", {})
    found = {to_json([name, form]): f"the target {name}" for name, form in targets.items()}
    for term in posterior.settings["constraints"]:
        if term.get("mock") and "true_foregrounds" not in term:
            term = _with_whole_truth(term, posterior.settings)
        if with_upper_limits or "confidence" not in term:
            data = {key: value for key, value in term.items() if key not in _NOT_DATA}
            if term["type"] in ("python", "UserFunction") or term["name"] in own_code:
                data |= {key: term.get(key) for key in ("name", "file_sha256")}  # only these tell it apart
            key = json.dumps(plain(data), sort_keys=True)
            while key in found and "curve_sha256" not in term:  # two terms may be recorded alike
                key += " again"
            found[key] = term["name"]
    return found


def _with_whole_truth(term: TermRecord, settings: RunRecord) -> TermRecord:
    """Mock data as format 3 recorded them, completed by the rules with which that release made them."""
    foregrounds: Settings = dict(zip(FOREGROUND_PRIORS, USUAL_FOREGROUNDS, strict=True))
    truth = term["truth"]
    physics = None
    if truth is not None:
        foregrounds = {name: truth.get(name, usual) for name, usual in foregrounds.items()}
        maps = {name: truth[name] for name in MAP_LIMITS if name in truth}
        own = settings.get("wave_physics", {}) if term["true_physics"] is None else term["true_physics"]
        physics = {name: value for name, value in (own | maps).items() if value}
        values = {name: value for name, value in truth.items() if name not in (*maps, *foregrounds)}
        truth = {"family": spectrum_name(settings), **values}
    seen = foregrounds if term["foregrounds"] else None
    return term | {"truth": truth, "true_physics": physics, "true_foregrounds": seen}


def _edits(ours: RunRecord, theirs: RunRecord) -> list[str]:
    """What has changed, between two runs, in the user's own terms."""
    if "fingerprints" in ours and "fingerprints" in theirs:
        one, other = (
            {
                name: Fingerprint.from_record(found)
                for name, found in settings["fingerprints"]["terms"].items()
            }
            for settings in (ours, theirs)
        )
        # Each run probes its terms within its own priors, so the values there tell nothing.
        changes = {
            name: replace(one[name], values=other[name].values).changes(other[name])
            for name in one.keys() & other.keys()
        }
        return [f"the variables that {n} reads: {', '.join(found)}" for n, found in changes.items() if found]
    seen = [set(settings["term_data"]) for settings in (ours, theirs) if "term_data" in settings]  # format 3
    return ["the variables that a term of your own reads"] if len(seen) == 2 and seen[0] != seen[1] else []


def log_bayes_factor(run: FinishedRun, first: FinishedRun) -> tuple[float | None, float | None]:
    """Return ln B against the first run, and its error. Where it has no meaning, warn and return None."""
    ours, theirs = run.posterior, first.posterior
    if ours.log_evidence is None or theirs.log_evidence is None:
        fact = f"{(first if theirs.log_evidence is None else run).name} has no evidence."
        warn(Caution(fact, "Run it again.", brief="no evidence"))
        return None, None
    # Where there is no spectrum, every upper limit has L = 1, whether it was listed or not.
    limits = "none" not in (ours.settings["spectrum"], theirs.settings["spectrum"])
    one, other = _data(ours, limits), _data(theirs, limits)
    differing = sorted({(one | other)[key] for key in one.keys() ^ other.keys()})
    differing = differing or _edits(ours.settings, theirs.settings)
    if differing:
        warn(
            f"{run.name} and {first.name} were run on different data ({', '.join(differing[:6])}), so "
            "their evidences cannot be compared, and there is no Bayes factor."
        )
        return None, None
    error = 0.0 if run is first else math.hypot(ours.log_evidence_error or 0, theirs.log_evidence_error or 0)
    return ours.log_evidence - theirs.log_evidence, error
