"""The plain data that a posterior records, and that its file and `--json` hold as they are."""

from typing import Required, TypedDict


class TermRecord(TypedDict, total=False):
    """A term. Each has further keys of its own, and a file of an earlier release has no `references`."""

    type: Required[str]
    name: Required[str]
    references: list[str]
    sources: list[str]
    notes: list[str]
    confidence: float
    rough: bool
    collection: str
    file_sha256: str | None
    curve_sha256: str
    data_sha256: str
    frequencies: int
    binaries: bool
    mock: bool
