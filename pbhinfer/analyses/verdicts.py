"""`Verdicts`: what several theories say about the same spectra."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.inference.alternatives import listed


class _Judged(Protocol):
    @property
    def status(self) -> Any: ...


T = TypeVar("T", bound=_Judged)


class Verdicts(Mapping[str, T]):
    """The `Verdict` or the `Scan` under each of several theories, as a dictionary by their labels.

    For a scan, each attribute but `warnings` is an array of its shape.

    Attributes:
        status: "excluded" under all theories, "disputed" if excluded under only some, or else "allowed". That
            becomes "untested" if any theory says so. It is empty where a problem leaves the answer open.
        excluded: Whether every theory excludes the spectrum.
        excluded_under: The list of the labels of those that do.
        warnings: What to know before quoting it. Each names its theories, unless it holds for all.
    """

    def __init__(self, each: Mapping[str, T], warnings: Iterable[Caution]) -> None:
        self._each = dict(each)
        self.warnings = tuple(warnings)
        statuses = np.array([one.status for one in each.values()], dtype=object)
        is_excluded = statuses == "excluded"
        is_known = statuses != ""
        cases = {
            "excluded": is_excluded.all(axis=0),
            "disputed": is_excluded.any(axis=0) & (is_known & ~is_excluded).any(axis=0),
            "": ~is_known.all(axis=0),
            "untested": (statuses == "untested").any(axis=0),
        }
        status = np.select([*cases.values()], [*cases], "allowed")
        labels = np.empty(status.shape, dtype=object)
        for place in np.ndindex(status.shape):
            labels[place] = [label for label, row in zip(each, is_excluded, strict=True) if row[place]]
        self.status: Any = status if status.ndim else status.item()
        self.excluded: Any = self.status == "excluded"
        self.excluded_under: Any = labels[()]

    def __getitem__(self, label: str) -> T:
        return self._each[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._each)

    def __len__(self) -> int:
        return len(self._each)

    def __repr__(self) -> str:
        if not isinstance(self.status, str):
            counts = (np.count_nonzero(self.status == word) for word in ("excluded", "disputed"))
            return "<Verdicts on {} rows: {} excluded under all {size} theories, {} under some>".format(
                self.status.size, *counts, size=len(self)
            )
        if self.excluded:
            return f"Verdict: excluded under all {len(self)} theories."
        untested = [label for label, one in self.items() if one.status == "untested"]
        more = f" Its PBHs are untested under {listed(untested)}." if untested else ""
        if not self.excluded_under:
            return f"Verdict: excluded under none of the {len(self)} theories.{more}"
        count = len(self.excluded_under)
        return (
            f"Verdict: excluded under some theories, {count} of {len(self)}: "
            f"{listed(self.excluded_under)}.{more}"
        )
