"""`Points`: the batch of spectra, with their PBHs, that a likelihood term is given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError, one_of
from pbhinfer.base.numerics import FloatArray, IntArray, broadcast
from pbhinfer.cosmology.physics import Physics, as_physics, refuse_two_maps
from pbhinfer.cosmology.physics_fields import MAP_LIMITS
from pbhinfer.spectra.families.choice import FamilyLike, as_family, built_in
from pbhinfer.spectra.families.family import BuiltIn, Family, Rescaled
from pbhinfer.spectra.families.parameter import SCALINGS
from pbhinfer.spectra.log_normal import LOG_NORMAL
from pbhinfer.spectra.spectrum import Spectrum


@dataclass(frozen=True)
class Points:
    """A batch of points in parameter space. `points["amplitude"]` is an array with one value for each.

    Attributes:
        physics: The run's. A parameter such as f_nl takes the place of its own.
        one_shape: Whether the run changes no parameter of the spectrum but its amplitude and k_star.
    """

    parameters: Mapping[str, FloatArray]
    _abundance: Abundance | None = None
    family: Family = LOG_NORMAL
    physics: Physics = field(default_factory=Physics)
    one_shape: bool = False
    _guide: Any = None  # for the non-Gaussian waves of free shapes; see `few_points.Guide`
    _by_reference: bool = False  # whether the signals take no shortcut

    @classmethod
    def of(cls, spectrum: Spectrum, physics: Physics | None = None) -> "Points":
        """Return one spectrum as a batch, without PBHs."""
        family = next((f for f in built_in().values() if f.values_of(spectrum)), None) or Rescaled(spectrum)
        parameters = {name: np.array([value]) for name, value in (family.values_of(spectrum) or {}).items()}
        return cls(parameters, None, family, as_physics(physics), True)

    @classmethod
    def broadcast(
        cls, parameters: Mapping[str, ArrayLike], family: FamilyLike | None, physics: Physics | None
    ) -> tuple["Points", tuple[int, ...]]:
        """A flat batch without PBHs, and the shape that its parameters have together."""
        family = as_family(family or LOG_NORMAL, parameters.keys() - MAP_LIMITS.keys())
        given = family.complete(parameters, MAP_LIMITS) | dict(parameters)
        arrays = broadcast(**given)
        physics = as_physics(physics)
        values = dict(zip(given, arrays.reshape(len(given), -1), strict=True))
        for name, column in values.items():
            low, high = family.parameters[name].limits if name in family.parameters else MAP_LIMITS[name]
            if not np.all((column >= low) & (column <= high)):
                raise InputError(f"Every {name} must be from {low:g} to {high:g}.")
        refuse_two_maps(physics, {name: values[name] for name in values.keys() - family.parameters.keys()})
        shapes = family.parameters.keys() - set(SCALINGS)
        return cls(
            values, None, family, physics, all(np.unique(values[n]).size < 2 for n in shapes)
        ), arrays.shape[1:]

    def take(self, rows: Sequence[int] | IntArray) -> "Points":
        """Some of the points, without their PBHs."""
        return replace(
            self, parameters={name: v[rows] for name, v in self.parameters.items()}, _abundance=None
        )

    def with_pbhs_of(self, rows: IntArray) -> "Points":
        """Some of the points, by their ascending places, with their PBHs."""
        return replace(self.take(rows), _abundance=self._abundance and self._abundance.take(rows))

    def with_defaults(self) -> dict[str, FloatArray]:
        """Every parameter of the family."""
        defaults = {name: np.full(len(self), value) for name, value in self.family.defaults.items()}
        return defaults | {name: v for name, v in self.parameters.items() if name in self.family.parameters}

    @property
    def log_normal(self) -> bool:
        """Whether the fast paths for that family apply."""
        return isinstance(self.family, BuiltIn) and self.family.name == LOG_NORMAL.name

    def _each_spectrum(self) -> Iterator[Spectrum]:
        """The spectrum of each point in turn."""
        return map(self.family.spectrum, self.family.each(self.parameters))

    @cached_property
    def spectra(self) -> Sequence[Spectrum] | None:
        """The spectrum of each point, or None where they are the log-normals of the parameters."""
        return None if self.log_normal else list(self._each_spectrum())

    @cached_property
    def _outputs(self) -> dict[str, FloatArray]:
        """What the user's code gives beside P, and the CMB's numbers."""
        return self.family.outputs(self.parameters)

    def __getitem__(self, name: str) -> FloatArray:
        one_of("parameter", name, self.parameters)
        return self.parameters[name]

    def __len__(self) -> int:
        return len(next(iter(self.parameters.values())))

    @property
    def abundance(self) -> Abundance:
        """The PBHs of each point."""
        if self._abundance is None:
            raise InputError("A likelihood term needs PBH abundances, but this run leaves PBHs out.")
        return self._abundance
