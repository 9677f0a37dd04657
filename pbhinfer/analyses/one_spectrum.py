"""One spectrum with one model: which point of which family it is, and what forms there."""

from collections.abc import Mapping

from pbhinfer.abundance.result import Abundance, crossover_advice, physical_warnings
from pbhinfer.base.errors import InputError, finite, warn
from pbhinfer.base.numerics import Function
from pbhinfer.models.protocol import Model, Predictor, as_model
from pbhinfer.spectra.families.choice import as_family, built_in
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum

SpectrumLike = Spectrum | Function | Mapping[str, float]


def located(
    given: Predictor | None, spectrum: SpectrumLike, unknown: tuple[str, ...] = ()
) -> tuple[Model, dict[str, float]]:
    """The model with its own parameters set and the spectrum's family, and that family's parameters.

    Args:
        unknown: The parameters that the caller will find.
    """
    if (model := as_model(given)) is None:
        raise InputError("A spectrum needs a `model`, such as PeaksTheory().")
    if not isinstance(spectrum, Mapping):
        one = as_spectrum(spectrum)
        family = next(f for f in (model.family, *built_in().values(), as_family(one)) if f.values_of(one))
        model = model if family is model.family else model.for_family(family)
        return model, {name: v for name, v in (family.values_of(one) or {}).items() if name not in unknown}
    values = {name: finite(name, value) for name, value in spectrum.items() if value is not None}
    if twice := values.keys() & unknown:
        raise InputError(f"{min(twice)} is what is solved for, so leave it out.")
    model.family.refuse_ambiguous(values)
    own = {
        name: values[name] for name in values.keys() & model.ranges.keys() - model.family.parameters.keys()
    }
    complete = model.family.complete(values | dict.fromkeys(unknown, 1.0), model.ranges)
    return model.changed(**own), {name: value for name, value in complete.items() if name not in unknown}


def solved(model: Model, values: Mapping[str, float]) -> Abundance:
    """With the warnings of `solve`."""
    result = model.predict(**values)
    result.warnings += (notes := physical_warnings(result))
    warn(*notes)
    if model.settings().get("method") in ("peaks", "peaks-hpl"):
        warn(*crossover_advice(model.physics, result))
    return result
