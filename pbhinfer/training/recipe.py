"""What to train: the window, the physics, the family, the box of parameters and the accuracy wanted."""

from dataclasses import dataclass, fields
from typing import Any

from pbhinfer.base.errors import InputError, positive, settle, whole_number
from pbhinfer.cosmology.physics import Physics
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS
from pbhinfer.emulator.space import parse_box
from pbhinfer.io import config
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.choice import FamilyLike, as_family, family_from_config
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Box
from pbhinfer.spectra.log_normal import LOG_NORMAL, WIDTH
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.windows.window import Window, as_window, window_from_config

MOST_SHAPES = 5_000  # the process holds matrices of this size squared
MOST_POINTS = 100_000


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """What training aims at, and how hard it tries."""

    median_error: float = 0.002
    p95_error: float = 0.01
    max_error: float = 0.05
    max_shapes: int = 480
    validation_points: int = 500
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in self.wanted.items():
            positive(name, value)
        whole_number("max_shapes", self.max_shapes, 24, MOST_SHAPES)
        whole_number("validation_points", self.validation_points, 20, MOST_POINTS)
        whole_number("seed", self.seed, 0)

    @property
    def wanted(self) -> dict[str, float]:
        """The three errors wanted in log10 f_tot, by name."""
        return {name: getattr(self, name) for name in ("median_error", "p95_error", "max_error")}


_ACCURACY = [item.name for item in fields(Accuracy)]
_POSITIONS = ("amplitude", WIDTH.name, "xi", "physics", "resolution", *_ACCURACY)


@dataclass(frozen=True, init=False)
class Recipe(Accuracy):
    """The settings of a training run. A parameter's range is also an argument and an attribute by its name.

    Args:
        family: Anything that `emulate` accepts. The default is `LogNormal`.
        box: By parameter, (low, high), or a number that fixes it. A built-in family has default ranges,
            and the log-normal has one for xi too. A k_star that only rescales needs none.
        settings: `physics` and `resolution`, as for a solver; `median_error`, `p95_error` and `max_error`,
            the accuracy wanted in log10 f_tot; `max_shapes`, the most shapes to solve before giving up on
            that; `validation_points`, the fresh exact solutions that measure it; and `seed`.
    """

    window: Window
    family: Family
    box: Box
    physics: Physics
    resolution: float

    def __init__(
        self,
        window: str | Window = "gaussian",
        *in_order: Any,
        family: FamilyLike = LOG_NORMAL,
        box: Box | None = None,
        **settings: Any,
    ) -> None:
        settings = dict(**dict(zip(_POSITIONS[: len(in_order)], in_order, strict=True)), **settings)
        super().__init__(**{name: settings.pop(name) for name in _ACCURACY if name in settings})
        physics = settings.pop("physics", Physics())
        resolution = settings.pop("resolution", 1.0)
        given = {**(box or {}), **settings}
        family = as_family(family, given.keys() - OWN_PARAMETERS.keys())
        if fixed := given.keys() & COLLAPSE_LIMITS.keys() - family.parameters.keys():
            raise InputError(f"An emulator cannot learn {min(fixed)}.", "Give it one value, as physics.")
        known = family.parameters | {n: p for n, p in OWN_PARAMETERS.items() if n not in family.parameters}
        ranged = [*family.parameters, *(["xi"] if family is LOG_NORMAL else [])]
        defaults = {name: known[name].box for name in ranged if known[name].box}
        box = parse_box(defaults | given, known)
        settle(self, window=as_window(window), family=family, box=box, physics=physics, resolution=resolution)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("box", ()):
            raise AttributeError(f"A recipe has no setting, and its box no parameter, called {name!r}.")
        return self.box[name]

    def __hash__(self) -> int:
        return hash((self.window, self.physics, *self.box.items()))

    @classmethod
    def read(cls, path: FilePath) -> "Recipe":
        """Read a recipe from TOML. Paths in it are relative to it."""
        given = config.read_toml(path, _RecipeFile)
        folder = expanded(path).parent
        with config.naming(path):
            if "window" not in given and not given.get("spectrum"):
                raise InputError("the key window is missing.")
            given["window"] = window_from_config(given.get("window", "gaussian"), folder)
            given["physics"] = Physics(**config.with_files(given.get("physics", {}), folder))
            names = given.get("box", {}).keys() - OWN_PARAMETERS.keys()
            given["family"] = family_from_config(given.pop("spectrum", {}), folder, names)
            return cls(**given.pop("accuracy", {}), **given)


SPECTRUM_KEYS = dict.fromkeys(("family", "table", "python"), str)
AccuracySection = config.section_of(Accuracy, seed=None)
_RecipeFile = config.section_of(
    window=object,
    seed=int,
    resolution=float,
    spectrum=config.section_of(Tabulated.read, file=None, **SPECTRUM_KEYS),
    box=dict[str, object],
    physics=config.section_of(Physics),
    accuracy=AccuracySection,
)
