"""The theories that a run names: lists of methods and windows, and the entries of [[theories]]."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import Any, NamedTuple

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.emulator.model import Emulator
from pbhinfer.inference.alternatives import distinct_labels, labels_of, under
from pbhinfer.io.text import one_line
from pbhinfer.models.methods import METHODS
from pbhinfer.windows.window import BUILT_IN, Window

COMPARED = ("peaks", "peaks-hpl", "peaks-fiducial", "ps-delta", "peaks-bare", "ps-compaction")


def takes(method: str | None, key: str) -> bool:
    """Return whether a method has a window, a threshold or an xi."""
    solver = METHODS[one_of("method", method or "peaks", METHODS, any_case=True)]
    return key in {item.name for item in fields(solver)}


@dataclass(frozen=True)
class Entry:
    """One theory, as changes to the run's own [model] and [physics]."""

    model: Mapping[str, Any] = field(default_factory=dict)
    physics: Mapping[str, object] = field(default_factory=dict)
    xi: float | None = None
    label: str | None = None
    weight: float = 1.0

    def inherited(self, base: ModelChoice) -> set[str]:
        """Return which of the run's window, threshold, method and emulator this theory keeps."""
        if "emulator" in self.model:
            return set()
        method = self.model.get("method", base.method)
        kept = {"method", *(key for key in ("window", "threshold") if takes(method, key))}
        return (kept if self.model.keys() & {"window", "method"} else kept | {"emulator"}) - set(self.model)

    def choice(self, base: ModelChoice) -> ModelChoice:
        dropped: dict[str, Any] = dict.fromkeys(_INHERITED - self.inherited(base))
        return replace(base, **dropped | dict(self.model), physics={**base.physics, **self.physics})


_INHERITED = {"window", "threshold", "method", "emulator"}


class Chosen(NamedTuple):
    choice: ModelChoice
    xi: float | None
    weight: float


@dataclass(frozen=True)
class Theories:
    """What a run says about several theories. It is false if it says nothing.

    Attributes:
        methods, windows: Each method is a theory with each window. An emulator among those is one by itself.
        compare: Whether all methods or all built-in windows stand in for a list that is empty. A theory
            that does not apply is then left out, and not refused.
    """

    methods: Sequence[str] = ()
    windows: Sequence[Window | Emulator] = ()
    entries: Sequence[Entry] = ()
    compare: bool = False

    def __bool__(self) -> bool:
        return bool(self.methods or self.windows or self.entries or self.compare)

    def _combinations(self, base: ModelChoice) -> list[Entry]:
        methods: Iterable[str | None] = self.methods or (COMPARED if self.compare else [None])
        windows: list[Window | None] = [one for one in self.windows if isinstance(one, Window)]
        if self.compare and not windows:
            windows = list(dict.fromkeys([*BUILT_IN.values(), *filter(None, [base.window])]))
        emulators = [Entry({"emulator": one}) for one in self.windows if isinstance(one, Emulator)]
        if not (self.methods or windows):
            return emulators
        if self.windows and windows and not any(takes(one or base.method, "window") for one in methods):
            raise InputError("No method of this run has a window. Leave out `window`.")
        pairs = dict.fromkeys(
            (method, window if takes(method or base.method, "window") else None)
            for method, window in product(methods, windows or [None])
        )
        keys = ("method", "window")
        return [*(Entry({k: v for k, v in zip(keys, pair, strict=True) if v}) for pair in pairs), *emulators]

    def chosen(self, base: ModelChoice) -> tuple[dict[str, Chosen], dict[str, str]]:
        """Return the theories by their labels, and why any were left out."""
        if not base.pbh:
            raise InputError("Theories differ only in their PBHs, and pbh = false leaves those out.")
        entries = [*self._combinations(base), *self.entries]
        _refuse_unused(entries, base)
        kept, records, left_out = [], [], {}
        for entry in entries:
            window = entry.model.get("window")
            name = entry.label or ", ".join(filter(None, [entry.model.get("method"), window and window.name]))
            try:
                with under(name or f"number {entries.index(entry) + 1}"):
                    choice = entry.choice(base)
                    solver = choice.solver if entry.xi is None else choice.solver.changed(xi=entry.xi)
            except InputError as error:
                if not self.compare or entry in self.entries:
                    raise
                left_out[name] = error._cause
                continue
            kept.append((entry, choice))
            records.append(solver.settings())
        usual = labels_of(records)
        labels = distinct_labels(
            one_line(e.label or label) for (e, _), label in zip(kept, usual, strict=True)
        )
        found = [Chosen(choice, entry.xi, entry.weight) for entry, choice in kept]
        return dict(zip(labels, found, strict=True)), left_out


def _refuse_unused(entries: Sequence[Entry], base: ModelChoice) -> None:
    for name, value in base.physics.items():
        if all(entry.physics.get(name, value) != value for entry in entries):
            raise InputError(
                f"Every theory has its own {name}, so the `{name}` for all is not used. Leave it out."
            )
    for key in sorted(_INHERITED):
        heirs = [entry for entry in entries if key in entry.inherited(base)]
        is_restated = any(entry.model.get(key) == getattr(base, key) for entry in entries)
        if getattr(base, key) and not (heirs or is_restated):
            raise InputError(f"No theory of this run uses the `{key}` that is given for all. Leave it out.")
        if (
            key == "threshold"
            and base.threshold
            and len({e.model.get("method", base.method) for e in heirs}) > 1
        ):
            raise InputError(
                "`threshold` means another quantity in each method. Give it for each one under [[theories]]."
            )
