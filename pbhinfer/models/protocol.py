"""What inference asks of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.physics import Physics
from pbhinfer.io.user_code import describe
from pbhinfer.models.solver import OWN_PARAMETERS
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.windows.window import Window


@runtime_checkable
class Model(Protocol):
    """Parameters in, an `Abundance` out."""

    @property
    def costly(self) -> bool:
        """Whether a point takes milliseconds, so that points are worth sending to other processes."""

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

    def predict(self, **parameters: Any) -> Abundance: ...

    def for_family(self, family: Family) -> "Model":
        """The same model for other spectra, or an error if it does not cover them."""

    def exact(self) -> "Model | None":
        """What it approximates, or None if it is exact itself or that is not at hand."""

    def smoothing(self) -> Window | None: ...

    def settings(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class _Predictor:
    """A user's object that has `predict` for log-normal spectra, and perhaps a `solver` and `ranges`."""

    inner: Any
    costly, title, family, physics = False, "the model", LOG_NORMAL, Physics()

    @property
    def ranges(self) -> Mapping[str, Range]:
        known = (*self.family.parameters.values(), OWN_PARAMETERS["xi"])
        return {parameter.name: parameter.limits for parameter in known} | getattr(self.inner, "ranges", {})

    def predict(self, **parameters: Any) -> Abundance:
        return self.inner.predict(**parameters)

    def for_family(self, family: Family) -> Model:
        if family.settings() != self.family.settings():
            raise InputError("This model covers log-normal spectra only. Pass a solver or an emulator.")
        return self

    def exact(self) -> Model | None:
        return as_model(getattr(self.inner, "solver", None))

    def smoothing(self) -> Window | None:
        return exact.smoothing() if (exact := self.exact()) else None

    def settings(self) -> dict[str, Any]:
        return describe(self.inner)


def as_model(thing: Any) -> Model | None:
    if thing is None or isinstance(thing, Model):
        return thing
    if not callable(getattr(thing, "predict", None)) or isinstance(thing, type):
        raise InputError(
            f'{thing!r} is not a model. Pass PeaksTheory(), Emulator.load("gaussian") or the like.'
        )
    return _Predictor(thing)
