"""What to train: the window, the physics, the box of parameters and the accuracy wanted."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pbhinfer.base.errors import InputError, positive
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.config import PhysicsSection, Section, naming, read_toml
from pbhinfer.spectra.log_normal import WIDEST
from pbhinfer.windows.window import Window, as_window, window_from_config


@dataclass(frozen=True)
class Recipe:
    """The settings of a training run.

    Attributes:
        amplitude, delta, xi: The box, each as (low, high). Any k_* is covered.
        median_error, p95_error, max_error: The accuracy wanted, in log10 f_tot.
        max_shapes: The most (delta, xi) pairs to solve before giving up on that accuracy.
        validation_points: Fresh exact solutions on which each fit is measured.
    """

    window: str | Window = "gaussian"
    amplitude: tuple[float, float] = (1e-3, 1.0)
    delta: tuple[float, float] = (0.0, 3.0)
    xi: tuple[float, float] = (0.25, 0.5)
    physics: Physics = field(default_factory=Physics)
    resolution: float = 1.0
    median_error: float = 0.002
    p95_error: float = 0.01
    max_error: float = 0.05
    max_shapes: int = 480
    validation_points: int = 500
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", as_window(self.window))
        for name in ("amplitude", "delta", "xi"):
            ends = tuple(positive(name, end, or_zero=name == "delta") for end in getattr(self, name))
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise InputError(
                    f"The box's {name} must be [low, high] with low below high; got {list(ends)}."
                )
            object.__setattr__(self, name, ends)
        if self.delta[1] > WIDEST:
            raise InputError(f"The box's delta must end at or below {WIDEST:g}.")
        for name in ("median_error", "p95_error", "max_error"):
            positive(name, getattr(self, name))
        for name, least in (("max_shapes", 24), ("validation_points", 20), ("seed", 0)):
            if not isinstance(getattr(self, name), int) or getattr(self, name) < least:
                raise InputError(
                    f"{name} must be a whole number, {least} or more; got {getattr(self, name)}."
                )

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Recipe":
        """Read a recipe from TOML. Paths in it are relative to it."""
        file = read_toml(path, _RecipeFile)
        given = file.model_dump(exclude_none=True)
        with naming(path):
            given["window"] = window_from_config(file.window, Path(path).parent)
            given["physics"] = Physics(**given["physics"])
            sections = given.pop("box") | given.pop("accuracy")
            return cls(**given, **sections)


class _Box(Section):
    amplitude: list[float] | None = None
    delta: list[float] | None = None
    xi: list[float] | None = None


class _Accuracy(Section):
    median_error: float | None = None
    p95_error: float | None = None
    max_error: float | None = None
    max_shapes: int | None = None
    validation_points: int | None = None


class _RecipeFile(Section):
    window: Any
    seed: int | None = None
    resolution: float | None = None
    box: _Box = _Box()
    physics: PhysicsSection = PhysicsSection()
    accuracy: _Accuracy = _Accuracy()
