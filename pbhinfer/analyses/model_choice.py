"""What a run file and the options say about the model, and which of it goes together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pbhinfer.base.errors import InputError, one_of, settle
from pbhinfer.cosmology.physics import Physics, physics_with
from pbhinfer.cosmology.physics_fields import MAPS
from pbhinfer.emulator.model import Emulator
from pbhinfer.io.text import FilePath
from pbhinfer.models.methods import METHODS, solver_for
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.models.solver import Solver
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.windows.window import Window, as_window


@dataclass(frozen=True)
class ModelChoice:
    """The keys of [model], [physics], [accuracy] and [spectrum]. None or empty is what was not given."""

    named_family: Family | None = None
    tabulate: bool | None = None
    tune: str | None = None
    k_points: int | None = None
    pbh: bool = True
    method: str | None = None
    threshold: float | None = None
    exact: bool = False
    emulator: Emulator | None = None
    window: Window | None = None
    resolution: float | None = None
    physics: Mapping[str, object] = field(default_factory=dict)
    accuracy: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if table := physics_with(self.physics).threshold_table:  # its file is read only once
            settle(self, physics={**self.physics, "threshold_table": table})
        if self.method is not None:
            settle(self, method=one_of("method", self.method, METHODS, any_case=True))
        if self.exact and self.method == FastPeaks.method:
            raise InputError(f"The method {self.method} is not exact. Leave out one of `method` and `exact`.")
        if given := self.given("tune", "k_points"):
            if self.tabulate is False:
                raise InputError(f"{given} under [spectrum] is for tables, so leave out tabulate = false.")
            settle(self, tabulate=True)
        if self.tabulate and self.emulator:
            raise InputError(
                "An emulator was trained on the function itself, so it does not go with tabulate."
            )
        if not (self.emulator and self.pbh):
            return
        same_physics = physics_with(self.physics, self.emulator.physics) == self.emulator.physics
        same_method = self.method in (None, self.emulator.settings()["method"])
        others = [name for name, same in (("physics", same_physics), ("method", same_method)) if not same]
        if given := self.given("window", "resolution", "threshold", *others):
            raise InputError(
                f"An emulator brings its own method, window, physics and resolution, so it does not go with "
                f"the {given} that is given. Remove one of the two."
            )

    def given(self, *names: str) -> str:
        return " and ".join(name for name in names if getattr(self, name))

    @cached_property
    def family(self) -> Family:
        if self.emulator and self.pbh and not (self.named_family and self.named_family.empty):
            return self.named_emulator.family
        return self.named_family or LOG_NORMAL

    @cached_property
    def named_emulator(self) -> Emulator:
        assert self.emulator
        return self.emulator.for_family(self.named_family) if self.named_family else self.emulator

    @cached_property
    def solver(self) -> Solver:
        """The method itself, which is exact unless it is the fast solver."""
        if self.emulator:
            return self.named_emulator.solver
        options = {name: getattr(self, name) for name in ("window", "resolution", "threshold")}
        return solver_for(
            self.method or "peaks", physics=physics_with(self.physics), family=self.family, **options
        )

    @property
    def wave_physics(self) -> Physics | None:
        """What the waves feel, if the run has no model to bring its own physics."""
        felt = {name: value for name, value in self.physics.items() if name in MAPS}
        return physics_with(felt) if felt and not (self.pbh or self.family.empty) else None

    def changed(self, argument: str, **changes: Any) -> "ModelChoice":
        """Return the choice with the changes that an argument asks for, or say why they do not go with it."""
        if not self.pbh and not (changes.keys() == {"physics"} and argument in MAPS):
            raise InputError(
                f"`{argument}` acts only on PBHs, and the run file leaves them out with pbh = false."
            )
        try:
            return replace(self, **changes)
        except InputError as error:
            raise InputError(f"`{argument}` does not go with the rest of the run. {error}") from None

    def with_emulator(self, emulator: Emulator | FilePath) -> "ModelChoice":
        """Return the choice with this emulator, in place of the run file's window or emulator.

        The run file's physics stays, so the emulator must have been trained with it.
        """
        loaded = emulator if isinstance(emulator, Emulator) else Emulator.load(emulator)
        return self.changed("emulator", emulator=loaded, window=None)

    def with_window(self, window: Window | str) -> "ModelChoice":
        plain = self.emulator and self.emulator.is_plain()  # then nothing but its window is replaced
        return self.changed("window", window=as_window(window), emulator=None if plain else self.emulator)

    def with_family(self, family: Family, tabulate: bool | None = False) -> "ModelChoice":
        """Return the choice with another family in place of all that [spectrum] says."""
        return replace(self, named_family=family, tabulate=tabulate, tune=None, k_points=None)

    def accepting(self, names: Iterable[str]) -> "ModelChoice":
        return replace(self, named_family=self.named_family and self.named_family.accepting(names))

    def refuse_twice(self, names: Iterable[str]) -> None:
        names = list(names)
        self.family.refuse_ambiguous(names)
        if twice := [name for name in names if name in self.physics and name not in self.family.parameters]:
            raise InputError(f"{min(twice)} is given both as physics and as a parameter. Leave one out.")
