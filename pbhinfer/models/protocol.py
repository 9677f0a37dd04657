"""What inference asks of a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, cast, runtime_checkable

from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError
from pbhinfer.base.records import ModelRecord
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.user_code import describe
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.windows.window import Window


class Predictor(Protocol):
    """The least that a user may pass as a model: parameters in, an `Abundance` out."""

    def predict(self, **parameters: ArrayLike | None) -> Abundance: ...


@runtime_checkable
class Model(Predictor, Protocol):
    """All that inference and the analyses use of a solver or an emulator."""

    @property
    def costly(self) -> bool:
        """Whether a point takes milliseconds, so that points are worth sending to other processes."""

    @property
    def piece(self) -> int:
        """How many points to give it at a time: enough to be efficient, and about a second's work."""

    @property
    def title(self) -> str:
        """What to call it in a message."""

    @property
    def family(self) -> Family: ...

    @property
    def physics(self) -> Physics: ...

    @property
    def ranges(self) -> Mapping[str, Range]:
        """Every parameter that it takes: those of its family, and its own."""

    def amplitude_for(self, spectrum: None, f_tot: float, **parameters: float) -> float: ...

    def changed(self, **own: float) -> "Model":
        """The same model with other values of its own parameters, such as xi."""

    def for_family(self, family: Family) -> "Model":
        """The same model for other spectra, or an error if it does not cover them."""

    def exact(self) -> "Model | None":
        """What it approximates, or None if it is exact itself or that is not at hand."""

    def screening(self) -> "Model":
        """The model for a likelihood. It may be rough where there are far more PBHs than dark matter."""

    def smoothing(self) -> Window | None: ...

    def settings(self) -> ModelRecord: ...


@dataclass(frozen=True)
class _UsersModel:
    """A user's object that has `predict` for log-normal spectra, and perhaps a `solver` and `ranges`."""

    inner: Predictor
    own: Mapping[str, float] = field(default_factory=dict)
    costly = False
    piece = 2048
    title = "the model"
    family = LOG_NORMAL
    physics = Physics()

    @property
    def ranges(self) -> Mapping[str, Range]:
        known = (*self.family.parameters.values(), OWN_PARAMETERS["xi"])
        return {parameter.name: parameter.limits for parameter in known} | getattr(self.inner, "ranges", {})

    def predict(self, **parameters: ArrayLike | None) -> Abundance:
        return self.inner.predict(**{**self.own, **parameters})

    def amplitude_for(self, spectrum: None, f_tot: float, **parameters: float) -> float:
        raise InputError("Only a solver or an emulator can find the amplitude for an f_tot.")

    def changed(self, **own: float) -> Model:
        return _UsersModel(self.inner, {**self.own, **own})

    def for_family(self, family: Family) -> Model:
        if family.settings() != self.family.settings():
            raise InputError("This model covers log-normal spectra only. Pass a solver or an emulator.")
        return self

    def exact(self) -> Model | None:
        return as_model(getattr(self.inner, "solver", None))

    def screening(self) -> Model:
        return self

    def smoothing(self) -> Window | None:
        return exact.smoothing() if (exact := self.exact()) else None

    def settings(self) -> ModelRecord:
        return cast(ModelRecord, describe(self.inner))


def as_model(thing: Predictor | None) -> Model | None:
    if thing is None or isinstance(thing, Model):
        return thing
    if not callable(getattr(thing, "predict", None)) or isinstance(thing, type):
        raise InputError(
            f'{thing!r} is not a model. Pass PeaksTheory(), Emulator.load("gaussian") or the like.'
        )
    return _UsersModel(thing)


def owner_of(model: Model, name: str) -> str:
    """Whose range that of a parameter is, for a message."""
    is_own = model.exact() is None or model.costly
    return (
        model.family.title
        if is_own and name in model.family.parameters and model.family.title
        else model.title
    )


def accepting(model: Model, names: Iterable[str]) -> Model:
    """The same model, once the user has named these parameters of its spectrum."""
    family = model.family.accepting(names)
    return model if family is model.family else model.for_family(family)
