"""Is it allowed? One answer over every limit, the dark-matter bound and FIRAS."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pbhinfer.abundance.advice import physical_warnings
from pbhinfer.abundance.given import MassFunction
from pbhinfer.abundance.result import Abundance, sound_masses
from pbhinfer.analyses.one_spectrum import SpectrumLike, located, solved
from pbhinfer.analyses.verdicts import Verdicts
from pbhinfer.base.cautions import Caution, merged
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, recorded, silenced, warn
from pbhinfer.base.numerics import FloatArray, first_step
from pbhinfer.inference.alternatives import Several, for_each
from pbhinfer.inference.coverage import MOSTLY, missing_limit, statuses, untested_mass, untested_share
from pbhinfer.inference.edge import largest_amplitude
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.limit_set import LimitSet, binding_name
from pbhinfer.inference.point_cautions import cautions_of
from pbhinfer.inference.theory import theory_for
from pbhinfer.models.protocol import Model, Predictor
from pbhinfer.observations.distortion import mu_distortion
from pbhinfer.observations.points import Points
from pbhinfer.observations.terms import TermLike, as_terms
from pbhinfer.observations.upper_limit import UpperLimit, as_limits
from pbhinfer.spectra.families.family import RecordedFamily

MATTERS = 1e-3  # a limit with a smaller ratio is not listed
MOST_LISTED = 6


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a spectrum or a mass function is allowed. Get one from `judge`, and print it for a summary.

    Attributes:
        abundance: The PBHs.
        ratios: Of the prediction to each limit, by the limit's name. Above 1 is excluded.
        binding: The limit that is reached first as the amplitude, or a mass function's f_tot, rises.
        max_amplitude, max_f_tot: Where it is reached, for a spectrum and for a mass function. None for the
            other of the two, and where that is unknown.
        mu_distortion: The spectrum's, or None if there is no spectrum at hand.
        untested_share: The share of f_tot at masses that no limit tests.
        warnings: What to know before quoting it.
    """

    abundance: Abundance
    ratios: dict[str, float]
    binding: str | None
    untested_share: float
    _untested_mass: float | None  # the median of those masses
    _on_pbhs: list[str]  # the limits that look at the PBHs' masses
    _doubtful: list[str]  # the limits that warn of their own ratios
    max_amplitude: float | None = None
    max_f_tot: float | None = None
    mu_distortion: float | None = None
    warnings: tuple[Caution, ...] = ()

    @property
    def excluded(self) -> bool:
        """Whether any ratio is above 1."""
        return any(ratio > 1 for ratio in self.ratios.values())

    @property
    def status(self) -> str:
        """The verdict: "excluded", "allowed", or "untested" if no limit covers most of its PBHs."""
        columns = np.array([[self.excluded], np.ravel(self.abundance.log10_f_tot), [self.untested_share]])
        return statuses(columns[0] > 0, columns[1], columns[2]).item()

    @property
    def missing_limit(self) -> str | None:
        """The kind of limit that would test its PBHs, if it is untested."""
        return missing_limit(self._untested_mass or 0.0) if self.status == "untested" else None

    @property
    def notes(self) -> list[str]:
        """What the printed summary leaves unsaid."""
        if self.untested_share <= MOSTLY:
            return []
        if not self._on_pbhs:
            return ["No limit on PBHs was given, so none covers these masses. Add `limits`."]
        if not self.excluded or self._tail_excludes():
            return []
        return [f"No limit covers the masses of most of these PBHs, around {self._untested_mass:.2g} M_sun."]

    def _tail_excludes(self) -> bool:
        return self.untested_share > MOSTLY and any(self.ratios[name] > 1 for name in self._on_pbhs)

    def __repr__(self) -> str:
        broken = [name for name, ratio in that_matter(self.ratios).items() if ratio > 1]
        more = sum(ratio > 1 for ratio in self.ratios.values()) - len(broken)
        around = f"around {self._untested_mass or 0:.2g} M_sun."
        if broken:
            text = f"Verdict: excluded by {', '.join(broken)}" + (f" and {more} more." if more else ".")
            if self._tail_excludes():
                text += f" The limits on PBHs see only a tail: most lie {around}"
        elif self.missing_limit:
            share = "over 99%" if self.untested_share > 0.99 else f"{self.untested_share:.0%}"
            text = f"Verdict: untested. It is allowed by the limits applied, but {share} of the PBHs are "
            text += (
                f"untested: no limit covers their masses, {around} What is missing is {self.missing_limit}."
            )
        else:
            text = "Verdict: allowed by the limits applied."
        if self._doubtful and not broken:
            text += f" That cannot be relied on for {', '.join(self._doubtful)}: see the warnings."
        for word, mass in zip(("lighter", "heavier"), sound_masses(self.abundance), strict=True):
            if not broken and 0 < mass < np.inf:
                text += f" That ignores any PBHs {word} than {mass:.1g} M_sun from beyond the spectrum's end."
        for name, largest in (("amplitude", self.max_amplitude), ("f_tot", self.max_f_tot)):
            if largest is not None:
                text += f" The largest allowed {name} is {largest:.4g}, set by {self.binding}."
        return text


def that_matter(ratios: Mapping[str, float]) -> dict[str, float]:
    ranked = sorted(ratios.items(), key=lambda item: -item[1])
    return {name: ratio for name, ratio in ranked[:MOST_LISTED] if ratio > MATTERS}


@entry_point
def judge(
    model: Predictor | Several | None,
    spectrum: SpectrumLike | MassFunction,
    limits: Iterable[TermLike] = (),
    *,
    firas: bool = True,
) -> Verdict | Verdicts[Verdict]:
    """Test one spectrum against the limits, f_today <= 1 and FIRAS, and return the `Verdict`.

    Args:
        model: A solver or an `Emulator`. None for a mass function. A list of several, or a dictionary by
            labels, gives `Verdicts`.
        spectrum: A spectrum, a function P(k), the parameters of the model's family by name, or a
            `MassFunction`.
        limits: Upper limits of any kind. `PulsarTiming` counts as one, as in `exclude`.
        firas: Apply FIRAS's limit on the mu distortion to a spectrum, unless `limits` holds another.

    Example:
        >>> verdict = pbh.judge(pbh.PeaksTheory(), pbh.LogNormal(0.03, 0.4, 1.56e13), pbh.starter_limits())
        >>> verdict.excluded, round(verdict.max_amplitude, 3)
        (True, 0.023)
    """
    terms = as_terms(limits)
    found, notes = for_each(
        model,
        lambda one: judge_one(one, spectrum, terms, firas),
        spectrum if isinstance(spectrum, Mapping) else (),
    )
    return Verdicts(found, notes) if len(found) > 1 else found.popitem()[1]


def judge_one(
    model: Predictor | None,
    spectrum: SpectrumLike | MassFunction,
    limits: Iterable[TermLike],
    firas: bool = True,
) -> Verdict:
    if isinstance(spectrum, MassFunction) and model is not None:
        raise InputError("A mass function is judged as it is, so `model` has no use. Pass None.")
    with recorded() as said:
        if isinstance(spectrum, MassFunction):
            verdict = _judge_masses(spectrum, as_limits(limits))
        else:
            verdict = _judge_spectrum(*located(model, spectrum), as_limits(limits), firas)
    cautions = merged(said)
    warn(*cautions)
    return replace(verdict, warnings=cautions)


def _judge_spectrum(model: Model, values: dict[str, float], limits: list[UpperLimit], firas: bool) -> Verdict:

    def batch(size: int) -> dict[str, FloatArray]:
        return {name: np.full(size, value) for name, value in values.items()}

    result = solved(model, values)
    likelihood = Likelihood.of(theory_for(limits, model), limits, batch(1), firas=firas)
    points = replace(likelihood.without_pbhs(batch(1)), _abundance=result.take(np.zeros(1, dtype=int)))
    with silenced():
        ratios = _named_ratios(likelihood.limits, points)
        binding = max(ratios, key=ratios.__getitem__)
        largest = None
        with suppress(InputError):  # the search may leave what an emulator or a user's function covers
            if "amplitude" in values:
                edge = largest_amplitude(
                    likelihood, lambda a, _: likelihood(batch(a.size) | {"amplitude": a}), 1
                )
                if edge.binding[0]:
                    binding = edge.binding[0]
                    largest = float(edge.amplitude[0])
        coverage = _coverage(result, likelihood.limits)
        doubtful = [limit.name for limit in limits if limit.cautions(points)]
    warn(*cautions_of(likelihood, points))
    mu = None if isinstance(model.family, RecordedFamily) else mu_distortion(model.family.spectrum(values))
    return Verdict(result, ratios, binding, *coverage, doubtful, max_amplitude=largest, mu_distortion=mu)


def _judge_masses(masses: MassFunction, given: list[UpperLimit]) -> Verdict:
    for limit in given:
        if not limit.needs_pbhs:
            raise InputError(
                f"The limit {limit.name} tests a spectrum, and a mass function has none. Leave it out."
            )
    warn(*physical_warnings(masses))
    limits = LimitSet(given, with_pbhs=True)
    binding = None
    largest = None

    def at(f_tot: float) -> dict[str, float]:
        return _named_ratios(limits, Points({"f_tot": np.array([f_tot])}, masses.with_f_tot(f_tot)))

    with silenced():
        ladder = np.geomspace(1e-60, 1e20, 81)
        below, above = first_step(lambda f, _: np.array([max(at(f[0]).values()) > 1]), ladder, 1, 1e-6)
        if np.isfinite(below[0]):
            reached = at(above[0])
            binding = max(reached, key=reached.__getitem__)
            largest = float(below[0])
        ratios = at(masses.f_tot)
    cautions = {limit.name: notes for limit in given if (notes := limit.cautions(Points({}, masses)))}
    warn(*(note for notes in cautions.values() for note in notes))
    return Verdict(masses, ratios, binding, *_coverage(masses, limits), [*cautions], max_f_tot=largest)


def _named_ratios(limits: LimitSet, points: Points) -> dict[str, float]:
    pairs = zip(limits.names, limits.ratios(points)[0].tolist(), strict=True)
    log10_f_tot = np.ravel(points.abundance.log10_f_tot)[0]
    return {binding_name(name, log10_f_tot, ratio): ratio for name, ratio in pairs}


def _coverage(result: Abundance, limits: LimitSet) -> tuple[float, float | None, list[str]]:
    """The share of f_tot at masses that no limit tests, their median, and the limits that test any."""
    share = untested_share(result, limits).item()
    return share, untested_mass(result, limits) if share else None, limits.on_masses
