"""`Theory`: how parameters become spectra, PBHs and waves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from pbhinfer.base.errors import InputError, warn
from pbhinfer.cosmology.physics import Physics, as_physics
from pbhinfer.cosmology.physics_fields import ABOUT, MAP_LIMITS, MAPS
from pbhinfer.models.protocol import Model, Predictor, as_model, owner_of
from pbhinfer.observations.terms import Term
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS, Range
from pbhinfer.spectra.log_normal import LOG_NORMAL


@dataclass(frozen=True, eq=False)
class Theory:
    """A family of spectra with its physics, and the model of its PBHs unless those are left out.

    Attributes:
        on_waves: Whether anything looks at the induced waves.
    """

    model: Model | None
    family: Family
    physics: Physics
    on_waves: bool

    @cached_property
    def ranges(self) -> Mapping[str, Range]:
        """The range of every parameter of the spectrum and the model."""
        if self.model:
            return self.model.ranges
        own = {name: parameter.limits for name, parameter in self.family.parameters.items()}
        felt = MAP_LIMITS if self.on_waves and not self.family.empty else {}
        return own | {name: ends for name, ends in felt.items() if name not in own}

    @property
    def shape_parameters(self) -> list[str]:
        """The parameters for which an exact solver needs a new table."""
        return [name for name in self.ranges if name not in SCALINGS]

    def owner(self, name: str) -> str:
        """Return whose range that of a parameter is, for a message."""
        if self.model:
            return owner_of(self.model, name)
        return self.family.title or f"a {self.family.name} spectrum"


def theory_for(
    terms: Sequence[Term],
    predictor: Predictor | None,
    spectrum: FamilyLike | None = None,
    names: Iterable[str] = (),
    physics: Physics | None = None,
    on_waves: bool = False,
) -> Theory:
    """Return the theory that a user's arguments name.

    Args:
        spectrum, names: A family, and the parameters that the user has given it. The default is the model's
            own family, or else the log-normal.
        physics: For the waves, if there is no model.
        on_waves: Whether the caller needs the waves, even if no term does.
    """
    family = LOG_NORMAL if spectrum is None else as_family(spectrum, names)
    on_waves = on_waves or any(term.needs_waves for term in terms)
    if (model := None if family.empty else as_model(predictor)) is not None:
        if physics is not None and physics != model.physics:
            raise InputError("A model has its own physics, so `physics` is only for a run without one.")
        model = model if spectrum is None else model.for_family(family)
        return Theory(model, model.family, model.physics, on_waves)

    physics = as_physics(physics)
    felt = MAPS if on_waves else ()
    if unused := [n for n in ABOUT if getattr(physics, n) != getattr(Physics, n) and n not in felt]:
        warn(f"Nothing in this run feels the {' or '.join(unused)} of its physics.")
    return Theory(None, family, physics, on_waves)
