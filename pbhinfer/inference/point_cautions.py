"""What the model, the family and the terms say about some points."""

import numpy as np

from pbhinfer.abundance.advice import crossover_advice, domination_warning
from pbhinfer.abundance.result import Abundance, sound_masses
from pbhinfer.base.cautions import Caution, as_caution, merged
from pbhinfer.base.errors import recorded, silenced
from pbhinfer.cosmology.physics_fields import COLLAPSE_LIMITS, MAP_LIMITS
from pbhinfer.inference.derived import derived_cautions
from pbhinfer.inference.evaluation import Batch
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.models.open_ends import end_warnings
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import Term
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.spectra.families.family import BuiltIn


def cautions_at(likelihood: Likelihood, parameters: Batch) -> tuple[Caution, ...]:
    """Return the cautions about points that have not been solved yet."""
    with silenced():
        points = likelihood.points(parameters)
    return cautions_of(likelihood, points)


def cautions_of(likelihood: Likelihood, points: Points, by_row: bool = False) -> tuple[Caution, ...]:
    """Return the cautions about points that have been solved.

    Args:
        by_row: Find the rows that a user's term has in mind, which its plain text does not say.
    """
    family = likelihood.family
    model = likelihood.model
    notes: list[str] = list(likelihood.doubts)
    if likelihood.on_waves:
        notes += wave_cautions(points)
    with silenced():
        for term in likelihood.terms:
            notes += _by_row(term, points) if by_row else _said_by(term, points)
        notes += derived_cautions(likelihood.derived, points)
    if model or likelihood.on_waves:
        for name in sorted(
            (MAP_LIMITS | COLLAPSE_LIMITS).keys() & points.parameters.keys() & family.parameters.keys()
        ):
            fact = f"The parameter {name} goes to the spectrum's function, and not to the physics."
            notes.append(Caution(fact, "Rename it to use both.", brief=f"{name} is the spectrum's"))
    if not model:
        return merged([*family.cautions(points.parameters), *notes])

    result = points.abundance
    with recorded() as unknown:
        advice = (*domination_warning(result), *crossover_advice(model.physics, result))
        if not family.is_at_hand:  # no solver takes over where the emulator is blind
            likelihood.limits.ratios(points)
    if model.exact() and not likelihood.costly and not isinstance(family, BuiltIn):
        notes = [*_open_ends(result), *notes]
    return merged([*result.warnings, *notes, *unknown, *advice])


def _open_ends(result: Abundance) -> list[Caution]:
    """Say which masses depend on where the spectrum ends, for the few emulated points that form the most."""
    rows = np.sort(np.argsort(-result.log10_f_tot)[:3])
    sound = [sound_masses(result.take(row)) for row in rows[:, None]]
    found = end_warnings(np.array(sound), result.mean_ln_mass[rows])
    return [caution.about(None) for caution in found]  # other rows may be cut off too


def _said_by(term: Term, points: Points) -> list[str]:
    said = term.cautions(points)
    return [said] if isinstance(said, str) else list(said or ())


def _by_row(term: Term, points: Points) -> list[Caution]:
    """Return a term's cautions. For plain text, the batch is halved until the rows stand alone."""
    said = _said_by(term, points)
    if len(points) == 1 or all(isinstance(text, Caution) for text in said):
        return [*map(as_caution, said)]
    found = []
    for rows in np.array_split(np.arange(len(points)), 2):
        found += [caution.within(rows) for caution in _by_row(term, points.with_pbhs_of(rows))]
    return list(merged(found or said))
