"""A family turns named parameters into a spectrum."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from copy import copy
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, MissingValueError, one_of
from pbhinfer.base.numerics import BoolArray, FloatArray
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import FamilyRecord, LearnedFamily
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS, MAP_LIMITS
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.io.text import one_line
from pbhinfer.spectra.cmb import CMB_K, cmb_values
from pbhinfer.spectra.families.parameter import AMPLITUDE, K_STAR, SCALINGS, Parameter, Range, users_parameter
from pbhinfer.spectra.families.search import Search
from pbhinfer.spectra.spectrum import Spectrum
from pbhinfer.spectra.tabulated import rows_too_far_apart

T = TypeVar("T")
Values = Mapping[str, float]
MODEL_NAMES = {"xi": "the filter"} | dict.fromkeys((*MAP_LIMITS, *COLLAPSE_LIMITS), "the physics")
CMB_SCALES = np.geomspace(1e-4, 1, 41)  # 1/Mpc


class Curve(Protocol):
    """P(k) alone. It can be far quicker to make than a `Spectrum`, which is also a curve."""

    def __call__(self, k: FloatArray) -> FloatArray: ...

    @property
    def centres(self) -> FloatArray:
        """The k at which a feature may be too narrow for a grid to see."""

    @property
    def rows(self) -> FloatArray:
        """The k at which it was given, if it is a table."""

    @property
    def ends(self) -> tuple[float, float]:
        """The k outside which it is zero."""

    def ln_pivot(self, highest: float) -> float:
        """ln of its k_star, given the ln k at which it is highest."""


class Tuning(Protocol):
    """A coordinate to sample in, in place of a parameter on which the peak's height depends steeply.

    Attributes:
        name: That of the parameter.
        levels: The range of the coordinate, which rises with the height.
        highest: The height above which there is no spectrum.
    """

    name: str
    levels: tuple[float, float]
    highest: float

    def value_at(
        self, parameters: Mapping[str, FloatArray], is_checked: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """Return the parameter and ln of its derivative, given a batch with a level under its name.

        The parameter is NaN outside the box. Unless it `is_checked`, it may be that of another level too, and
        the derivative is not computed.
        """


class Family(ABC):
    """Spectra with named parameters.

    Attributes:
        parameters: By name, in order.
        defaults: The values of those that may be left out.
        scales: Whether `amplitude` and `k_star` are known to do nothing but rescale P and k.
        original_values: The amplitude and k_star of a table that reaches the CMB's scales, or empty.
    """

    scales = False
    is_at_hand = True  # whether its spectra can be computed
    interpolates = False  # whether its spectra stand for those of a function, which is at hand
    learnable = True  # whether an emulator could be trained on it
    title = ""  # what messages call it, if the limits of its parameters are its own doing
    empty = False  # whether P is zero everywhere
    function: Callable[..., object] | None = None  # the user's, if it is one
    notes: tuple[str, ...] = ()  # on how its table was read
    arguments: tuple[str, ...] = ()  # of a user's function, whether they are parameters or not

    tuning: Tuning | None = None

    def __init__(self, name: str, parameters: Iterable[Parameter], defaults: Values | None = None) -> None:
        self.name = one_line(name)
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.defaults: dict[str, float] = dict(defaults or {})
        self.original_values: dict[str, float] = {}
        self.search = Search(needed=False)

    @abstractmethod
    def spectrum(self, values: Values) -> Spectrum:
        """The spectrum, given a value for each parameter."""

    def curve(self, values: Values) -> Curve:
        """P(k) alone, given a value for each parameter."""
        return self.spectrum(values)

    def for_solver(self, values: Values) -> Spectrum:
        """A spectrum that forms the same PBHs, and shares its shape with others if it can."""
        return self.spectrum(values)

    def defined(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        """Which points of a flat batch, within the parameters' limits, have a spectrum."""
        return np.ones(len(next(iter(parameters.values()))), dtype=bool)

    def is_huge(self, parameters: Mapping[str, FloatArray]) -> BoolArray:
        """Return where P is no perturbation any more, although `defined` cannot tell without a call."""
        return np.zeros(len(next(iter(parameters.values()))), dtype=bool)

    def output_names(self, values: Values) -> list[str]:
        """Return the names of what the user's code gives beside P, given a point at which it works."""
        return []

    def outputs_at(self, values: Values) -> dict[str, float]:
        """Return those outputs at one point, and the CMB's three numbers if the spectrum has them."""
        return cmb_values(self.curve(values)(CMB_K))

    def outputs(self, parameters: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Return the outputs that every point of a flat batch has."""
        rows = [self.outputs_at(values) for values in self.each(parameters)]
        shared = [name for name in rows[0] if all(name in row for row in rows)]
        return {name: np.array([row[name] for row in rows]) for name in shared}

    def output_errors(self, parameters: Mapping[str, FloatArray]) -> dict[str, float]:
        """Return the stated error of each output that is interpolated, about some points."""
        return {}

    def excludable(self, values: Values, within: Mapping[str, Range] | None = None) -> "Family":
        """Return the family in terms of an amplitude and k_star, given the values of its other parameters.

        Args:
            within: The ranges to which a tuned family keeps the parameters that those two replace.
        """
        if missing := [name for name in SCALINGS if name not in self.parameters]:
            raise InputError(
                f"exclude gives the largest amplitude at each k_star, but the spectrum {self.name} has no "
                f"parameter called {' or '.join(missing)}. Rename its parameters, name the one that sets the "
                "peak's height as `tune`, or use `sample`."
            )
        return self

    def own_values(self, parameters: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Return the user's parameters that `excludable` has replaced. They are NaN outside their box."""
        return {}

    def original(
        self, parameters: Mapping[str, FloatArray], executor: Executor | None, progress: Progress
    ) -> "Family":
        """The same spectra by their reference route, which may have to be called at these points first."""
        return self

    def values_of(self, spectrum: Spectrum) -> dict[str, float] | None:
        """The parameters of a spectrum, if it can be told to be of this family."""
        return None

    def settings(self) -> str | FamilyRecord:
        """What a posterior records."""
        return {"type": "python", "name": self.name}

    def code(self) -> bytes:
        """A hash of the user's code behind it, or nothing if there is none."""
        return Fingerprint.of(self.function).code.encode() if self.function else b""

    def accepting(self, names: Iterable[str]) -> "Family":
        """The same family, once the user has named these parameters. A function may take any keyword."""
        return self

    def fixing(self, values: Values) -> Self:
        """The same family with other defaults."""
        other = copy(self)
        other.defaults = self.defaults | dict(values)
        return other

    def only(self, names: Iterable[str]) -> Self:
        """The same family with fewer parameters. A function then uses its own defaults for the others."""
        other = copy(self)
        names = set(names)
        other.parameters = {name: p for name, p in self.parameters.items() if name in names}
        other.defaults = {name: value for name, value in self.defaults.items() if name in names}
        return other

    def refuse_ambiguous(self, names: Iterable[str]) -> None:
        """Refuse a value for the model, such as xi, that the user may have meant for their function."""
        for name in names:
            if name in self.arguments and name in MODEL_NAMES and name not in self.parameters:
                raise InputError(
                    f"The spectrum {self.name} has an argument {name}, but {name} belongs to "
                    f"{MODEL_NAMES[name]}, so a value could be meant for either. "
                    f"Rename the function's argument, as in my_{name}."
                )

    def complete(self, given: Mapping[str, T | None], others: Iterable[str] = ()) -> dict[str, T | float]:
        """A value for each parameter, in order. `others` are further names that `given` may hold."""
        known = [*self.parameters, *others]
        for name in given:
            one_of("parameter", name, dict.fromkeys(known))
        stated = {name: given.get(name, self.defaults.get(name)) for name in self.parameters}
        values = {name: value for name, value in stated.items() if value is not None}
        if missing := [name for name in self.parameters if name not in values]:
            error = MissingValueError(f"The spectrum {self.name} needs a value of {' and '.join(missing)}.")
            error.names = tuple(missing)
            raise error
        return values

    def each(self, parameters: Mapping[str, FloatArray]) -> Iterator[dict[str, float]]:
        """The values for each point of a flat batch, which may hold other parameters too."""
        columns = {name: parameters[name].tolist() for name in self.parameters if name in parameters}
        for index in range(len(next(iter(parameters.values())))):
            yield self.defaults | {name: column[index] for name, column in columns.items()}

    def cautions(self, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
        """What to know about the spectra of a batch."""
        return ()


def _moved_from_the_cmb(family: Family, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
    """A caution about the points at which a table that reaches the CMB's scales is rescaled or shifted."""
    moved = np.False_
    for name, own in family.original_values.items():
        moved = moved | (np.abs(np.divide(values.get(name, own), own) - 1) >= 0.01)
    fact = (
        f"The spectrum {family.name} reaches the CMB's scales, and is rescaled or shifted as a whole, so it "
        "no longer has its own values there. Its peak is right, but it is no model of the CMB, and its mu "
        "distortion includes the moved part."
    )
    return Caution(fact, brief="no model of the CMB").where(moved)


class BuiltIn(Family):
    """A dataclass of `Spectrum`, whose fields are the parameters. Its module calls this `FAMILY`."""

    scales = True

    def __init__(self, name: str, kind: type[Spectrum], *shape: Parameter) -> None:
        super().__init__(name, (AMPLITUDE, *shape, K_STAR))
        self.kind = kind

    def spectrum(self, values: Values) -> Spectrum:
        return self.kind(**values)

    def values_of(self, spectrum: Spectrum) -> dict[str, float] | None:
        if not isinstance(spectrum, self.kind):
            return None
        return {name: getattr(spectrum, name) for name in self.parameters}

    def settings(self) -> str:
        return self.name


class Rescaled(Family):
    """One spectrum, such as a table, moved as a whole to another `amplitude` and `k_star`."""

    scales = True

    def __init__(self, original: Spectrum, name: str | None = None) -> None:
        own = {"amplitude": original.amplitude, "k_star": original.k_star}
        super().__init__(name or type(original).__name__.strip("_"), (AMPLITUDE, K_STAR), own)
        self._original = original
        self.notes = getattr(original, "notes", ())
        # A bump's own tail is no spectrum of the CMB, whose P is near 2e-9 at every one of its scales.
        if np.mean(np.abs(np.log10(original(CMB_SCALES).clip(1e-99) / 2e-9)) < 0.5) > 0.3:
            self.original_values = own

    def spectrum(self, values: Values) -> Spectrum:
        return self._original.moved(values["amplitude"], values["k_star"])

    def values_of(self, spectrum: Spectrum) -> dict[str, float] | None:
        if not isinstance(spectrum, Spectrum) or spectrum.shape != self._original.shape:
            return None
        return {"amplitude": spectrum.amplitude, "k_star": spectrum.k_star}

    def cautions(self, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
        return _moved_from_the_cmb(self, values) + rows_too_far_apart(self._original._row_error)

    def settings(self) -> FamilyRecord:
        return {"type": "spectrum", "name": self.name}


class RecordedFamily(Family):
    """A user's family as an emulator's file recalls it: its names, without its function or table."""

    is_at_hand = False

    def __init__(self, record: LearnedFamily) -> None:
        super().__init__(record["name"], map(users_parameter, record["parameters"]), record["defaults"])
        self.original_values = record["original_values"]

    def cautions(self, values: Mapping[str, ArrayLike]) -> tuple[Caution, ...]:
        return _moved_from_the_cmb(self, values)

    def spectrum(self, values: Values) -> Spectrum:
        raise InputError(
            f"An emulator's file does not hold the function or table of the spectrum {self.name}, which this "
            "needs. Give it too: `spectrum`, or [spectrum] in a run file."
        )
