"""The plain data that results record, and that their files and `--json` hold as they are.

A number that is not finite becomes None in a file.
"""

from typing import NotRequired, Required, TypedDict

Settings = dict[str, object]  # by name, for what is only ever written out or compared as a whole
PriorForm = dict[str, list[float]]  # as in a run file: {"uniform": [low, high]}


class TermRecord(TypedDict, total=False):
    """A term. Each has further keys of its own, and a file of an earlier release has no `references`."""

    type: Required[str]
    name: Required[str]
    references: list[str]
    sources: list[str]
    notes: list[str]
    confidence: float
    quantity: str
    rough: bool
    collection: str
    file_sha256: str | None
    curve_sha256: str
    data_sha256: str
    frequencies: int
    binaries: bool
    mock: bool
    foregrounds: bool
    truth: Settings | None
    true_physics: Settings | None
    true_foregrounds: Settings | None


class ModelRecord(TypedDict, total=False):
    """A solver or an emulator. A user's own model may have none of these keys."""

    method: str
    window: str
    xi: float
    threshold: float
    resolution: float
    physics: Settings
    emulator_sha256: str


class FamilyRecord(TypedDict, total=False):
    """A user's family of spectra. A built-in one is recorded by its name alone."""

    type: Required[str]
    name: Required[str]
    code_sha256: str
    k: list[float]
    tune: str
    tabulated: bool
    tables: int
    failed: int
    accuracy: dict[str, float]
    sha256: str


class LearnedFamily(TypedDict):
    """A user's family in an emulator's file: its names, and its values at some probes."""

    name: str
    parameters: list[str]
    defaults: dict[str, float]
    original_values: dict[str, float]
    values_sha256: str
    sums: list[float]
    fine_sums: NotRequired[list[float]]
    constants: NotRequired[dict[str, str]]


class FingerprintRecord(TypedDict):
    code: str
    constants: dict[str, str]
    values: list[float]
    python: str


class Fingerprints(TypedDict):
    spectrum: FingerprintRecord | None
    terms: dict[str, FingerprintRecord]


class RunRecord(TypedDict, total=False):
    """`Posterior.settings`. In a judge's record, a prior is None where each draw has its own value."""

    model: ModelRecord | None
    wave_physics: Settings
    spectrum: str | FamilyRecord
    spectrum_parameters: list[str]
    priors: dict[str, PriorForm | float | None]
    target: dict[str, PriorForm]
    constraints: list[TermRecord]
    derived: list[str]
    upper_limits_only: bool
    labels: dict[str, str]
    fingerprints: Fingerprints
    term_data: list[str]  # what format 3 had in place of the fingerprints
    seed: int
    walkers: int
    min_steps: int
    max_steps: int
    check_draws: int
    version: str


class Diagnostics(TypedDict):
    """`Posterior.diagnostics`"""

    walkers: int
    draws: int
    autocorrelation_time: float
    r_hat: float
    effective_samples: float
    unpinned_log_evidence: NotRequired[float]
    unpinned_log_evidence_error: NotRequired[float]


class CheckRecord(TypedDict, total=False):
    """The `exact_check` of a result. Those of a scan and of a curve have only the first three keys."""

    draws: int
    max_error: float
    max_log10_ratio_error: float
    ln_l_error: float
    terms: dict[str, float]
    max_shift: float
    shifts: dict[str, float]
    derived: dict[str, float]
    solved_exactly: int
    by_reference: int
    function: dict[str, object]


class Forecast(TypedDict):
    """`Posterior.forecast`"""

    log10_f_tot_error: float | None
    log10_f_tot_by_window: dict[str, float]
    ruled_out: NotRequired[list[str]]


class TheoryRecord(TypedDict):
    """One of `Posterior.theories`. A theory that allows nothing has a `cause`, and no evidence or checks."""

    label: str
    weight: float
    share: float
    log_evidence: float | None
    log_evidence_error: NotRequired[float | None]
    diagnostics: NotRequired[Diagnostics]
    exact_check: NotRequired[CheckRecord | None]
    cause: NotRequired[str]


class ReportRow(TypedDict, total=False):
    """One of `Report.runs`."""

    name: str
    log_evidence: float | None
    log_evidence_error: float | None
    log_bayes_factor: float | None
    log_bayes_factor_error: float | None
    snr: dict[str, float | None]
    snr_interval: dict[str, list[float] | None]
    allowed_share: float | None
    allowed_shares: dict[str, float | None]
