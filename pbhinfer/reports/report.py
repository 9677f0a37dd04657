"""`report`: from finished runs to the figures, table and references of a paper."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import Record
from pbhinfer.io.files import check_writable, write_text
from pbhinfer.io.locks import locked
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.io.user_code import describe
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Term, as_terms
from pbhinfer.reports import latex
from pbhinfer.reports.figures import figure_paths, write_figures
from pbhinfer.reports.finished_runs import FinishedRun, RunLike, log_bayes_factor
from pbhinfer.reports.signal_to_noise import signal_to_noise
from pbhinfer.sampler.posterior import Posterior

_KEYS = ("name", "log_evidence", "log_evidence_error", "log_bayes_factor", "log_bayes_factor_error")


@dataclass(frozen=True)
class Report:
    """What `report` found and wrote.

    Attributes:
        runs: For each run its `name`, `log_evidence` and `log_bayes_factor` against the first, and their
            `_error`. These are natural logarithms. A Bayes factor is None if the runs' data differ.
            With `detectors`, also the median `snr` and its 68% `snr_interval`, by detector.
        files: Those that were written.
    """

    runs: list[Record]
    files: list[Path]


def report(
    runs: Iterable[RunLike] | Mapping[str, RunLike],
    out: FilePath | None = None,
    *,
    constraints: Iterable[Term] = (),
    pulsar_timing: FilePath | None = None,
    detectors: Iterable[Detector | str] = (),
    overwrite: bool = False,
) -> Report:
    """Compare finished runs by their Bayes factors, overlay them in figures, and return a `Report`.

    Args:
        runs: Run folders, posterior files or `Posterior` objects. A dictionary gives them names.
        out: A folder for the figures, table.tex and references.bib. None writes nothing.
        constraints, pulsar_timing: The limits and the free-spectrum folder that a run used, if its file
            does not hold their curves.
        detectors: Each run gets its SNR in these, and its waves are drawn over their integrated curves.
    """
    if isinstance(out, Posterior):
        raise InputError("`out` is a posterior. Give the runs as one list.")
    finished = FinishedRun.read_all([runs] if isinstance(runs, str | PathLike | Posterior) else runs)
    if not finished:
        raise InputError("`runs` is empty. Name a finished run.")
    terms = as_terms(constraints)
    if (terms or pulsar_timing) and (out is None or all(run.posterior._figure_data for run in finished)):
        warn("These runs hold their own limits, or nothing is drawn, so the ones named here are not used.")
    if pulsar_timing:
        recorded = (term for run in finished for term in run.posterior.settings["constraints"])
        uses = dict.fromkeys((t["frequencies"], t["binaries"]) for t in recorded if "data_sha256" in t)
        terms += [PulsarTiming.read(pulsar_timing, frequencies=n, binaries=binaries) for n, binaries in uses]
    factors = [log_bayes_factor(run, finished[0]) for run in finished]
    rows = [
        (run.name, run.posterior.log_evidence, run.posterior.log_evidence_error, *factor)
        for run, factor in zip(finished, factors, strict=True)
    ]
    found: list[Record] = [dict(zip(_KEYS, row, strict=True)) for row in rows]
    if seeing := as_detectors(detectors):
        found = [row | signal_to_noise(run, seeing) for row, run in zip(found, finished, strict=True)]
    files = []
    if out is not None:
        files = _write(finished, latex.table(finished, found), terms, seeing, expanded(out), overwrite)
    return Report(found, files)


def _write(
    runs: list[FinishedRun],
    table: str,
    terms: list[Term],
    detectors: list[Detector],
    out: Path,
    overwrite: bool,
) -> list[Path]:
    sources = {describe(term).get("curve_sha256", "-"): getattr(term, "sources", ()) for term in terms}
    references, unsourced = latex.bibliography(runs, sources)
    if unsourced:
        warn(f"No file states a source for {', '.join(unsourced)}. Add those to references.bib yourself.")
    texts = {out / "table.tex": table, out / "references.bib": references}
    with locked(out):
        for path in (*texts, *figure_paths(out)):
            check_writable(path, overwrite)
        drawn = [(run.name, run.posterior, run.figure_data(terms)) for run in runs]
        if detectors:
            drawn = [(name, run, data.with_waves(run, detectors)) for name, run, data in drawn]
        files = write_figures(drawn, out, overwrite)
        for path in set(figure_paths(out)) - set(files):  # they would be of other runs
            path.unlink(missing_ok=True)
        return files + [write_text(path, text, overwrite) for path, text in texts.items()]
