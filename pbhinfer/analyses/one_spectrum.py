"""One spectrum: which point of which family it is, and what forms there by one method or by all."""

from collections.abc import Mapping
from itertools import product

from pbhinfer.abundance.advice import advise
from pbhinfer.abundance.result import Abundance
from pbhinfer.base.errors import InputError, finite, positive, silenced, warn
from pbhinfer.base.numerics import Function
from pbhinfer.models.methods import solver_for
from pbhinfer.models.protocol import Model, Predictor, accepting, as_model
from pbhinfer.spectra.families.choice import as_family, built_in
from pbhinfer.spectra.spectrum import Spectrum, as_spectrum
from pbhinfer.windows.window import BUILT_IN

_WINDOWED = ("peaks", "peaks-hpl", "peaks-fiducial", "ps-delta")
_ROWS = [*product(_WINDOWED, BUILT_IN), ("peaks-bare", None), ("ps-compaction", None)]
SpectrumLike = Spectrum | Function | Mapping[str, float]


def located(
    given: Predictor | None, spectrum: SpectrumLike, unknown: tuple[str, ...] = ()
) -> tuple[Model, dict[str, float]]:
    """The model with its own parameters set and the spectrum's family, and that family's parameters.

    Args:
        unknown: The parameters that the caller will find.
    """
    if isinstance(spectrum, Abundance):
        raise InputError("`spectrum` is a model's result. Give the spectrum itself, and its `model`.")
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
    model = accepting(model, [*values, *unknown])
    model.family.refuse_ambiguous(values)
    of_model = model.ranges.keys() - model.family.parameters.keys()
    own = {name: value for name, value in values.items() if name in of_model}
    complete = model.family.complete(values | dict.fromkeys(unknown, 1.0), model.ranges)
    return model.changed(**own), {name: value for name, value in complete.items() if name not in unknown}


def solved(model: Model, values: Mapping[str, float]) -> Abundance:
    """Return the PBHs of one spectrum, with the warnings that `solve` gives."""
    result = model.predict(**values)
    has_crossover = model.settings().get("method") in ("peaks", "peaks-fast", "peaks-hpl")
    warn(*advise(result, model.physics if has_crossover else None))
    return result


def compare_methods(
    model: Predictor, spectrum: SpectrumLike, *, f_tot: float | None = None
) -> list[dict[str, object]]:
    """Solve a spectrum with each method and window that applies. Their spread is the real error bar.

    Args:
        model: It gives the physics, family and resolution. Each method has its own Xi and threshold.
        spectrum: As for `judge`.
        f_tot: Compare the amplitudes that give this, in place of the abundances.

    Returns:
        A row for each, with `method`, `window`, `log10_f_tot` or `amplitude`, `peak_mass` in M_sun, and
        `doubtful`, which says that the method warns when it is run alone.
    """
    model, values = located(model, spectrum, () if f_tot is None else ("amplitude",))
    f_tot = None if f_tot is None else positive("`f_tot`", f_tot)
    if isinstance(spectrum, Mapping) and "xi" in spectrum:
        warn("Each method is compared at its own Xi, so the xi that is given is not used.")
    resolution = model.settings().get("resolution")
    shared = {"physics": model.physics, "family": model.family, "resolution": resolution}
    rows = []
    refusal = ""
    for method, window in _ROWS:
        try:
            with silenced():
                solver = solver_for(method, window=window, **shared)
                solved = {} if f_tot is None else {"amplitude": solver.amplitude_for(None, f_tot, **values)}
                result = solver.predict(**values, **solved)
        except InputError as error:  # the method does not apply to this spectrum or physics
            refusal = refusal or str(error)
            continue
        row: dict[str, object] = {"method": method, "window": solver.settings().get("window")}
        row |= solved or {"log10_f_tot": result.log10_f_tot}
        doubtful = bool(result.warnings or result.past_turnover)
        rows.append(row | {"peak_mass": result.peak_mass, "doubtful": doubtful})
    if not rows:
        warn(f"No method can be compared. {refusal}")
    return rows
