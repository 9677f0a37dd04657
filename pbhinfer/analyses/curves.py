"""A run's exclusion curves, for several windows and shapes at once, and their files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.analyses.across_theories import under_each
from pbhinfer.analyses.demands import Search
from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.model_finding import choose_model, with_tables
from pbhinfer.analyses.runs import Run
from pbhinfer.base.cautions import briefs_by_row
from pbhinfer.base.errors import InputError, finite, warn
from pbhinfer.base.numerics import in_full
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.inference.exclusion import exclude_one, wavenumbers
from pbhinfer.inference.exclusion_curve import Exclusion
from pbhinfer.io.csv_file import write_csv
from pbhinfer.io.locks import locked
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.parameter import SCALINGS

MOST_CURVES = 200
COLUMNS = ("k_star", "amplitude", "log10_f_tot", "peak_mass", "binding")
_HEADINGS = {"k_star": "k_star [1/Mpc]", "peak_mass": "peak_mass [Msun]"}


def find_curves(
    run: Run,
    choices: Iterable[ModelChoice],
    k_star: ArrayLike,
    parameters: Mapping[str, ArrayLike],
    detectors: Sequence[Detector],
    executor: Executor | None,
    progress: Progress,
) -> list[Exclusion]:
    """Return a curve for each choice and shape. One that fails is only warned of, unless all fail."""
    if run.xi is not None and "xi" in parameters:
        raise InputError("xi is given both for this theory and for all. Leave one out.")
    listed = {name: np.ravel(values).tolist() for name, values in parameters.items()}
    given = {name: [finite(name, value) for value in values] for name, values in listed.items()}
    limits = run.upper_limits(given, with_reach=True)
    k = wavenumbers(k_star)
    curves = []
    failures = []
    given = run.without_marginalised(given)
    is_tuned = bool(run.choice.tune or run.choice.family.tuning)
    fixed = run.fixed([*given, *SCALINGS, *(run.choice.family.parameters if is_tuned else ())])
    priors = run.demand.named if is_tuned else {}
    within = {name: ends for name, ends in priors.items() if isinstance(ends, tuple) and name not in given}
    for choice in (choice.accepting([*given, *SCALINGS]) for choice in choices):
        if is_tuned:  # the tables are those of `sample`, over the priors
            choice = with_tables(choice, run.demand, executor, progress)
        for values in _shapes(choice.family, fixed, given):
            try:
                own = choice.with_family(choice.family.excludable(values, within)) if is_tuned else choice
                model, family = choose_model(own, Search(values, k), executor, progress)
                shown = progress if model and model.costly else quiet
                spectra = None if model else family
                curve = exclude_one(
                    model, limits, k, spectra, choice.wave_physics, detectors, executor, shown, values
                )
                curves.append(replace(curve, _labels=run.labels))
            except InputError as error:
                named = [f"{name} = {in_full(value)}" for name, value in values.items()]
                window = choice.window.name if choice.window else choice.emulator and choice.emulator.window
                failures.append((", ".join([*named, f"window {window}"] if window else named), error))
    if not curves:
        raise failures[0][1]
    warn(*(f"One curve is left out, that for {name}: {error}" for name, error in failures))
    return curves


def curves_under_each(
    run: Run,
    k_star: ArrayLike,
    parameters: Mapping[str, ArrayLike],
    detectors: Sequence[Detector],
    executor: Executor | None,
    progress: Progress,
) -> list[Exclusion]:
    """Return a curve for each theory of a run, and each shape."""

    def curves_of(own: Run) -> list[Exclusion]:
        curves = find_curves(own, [own.choice], k_star, parameters, detectors, executor, progress)
        if run.theories.compare and all(np.isnan(curve.amplitude).all() for curve in curves):
            raise InputError("It reaches no limit, at any amplitude.")
        return curves

    found, _ = under_each(run, curves_of, "One curve is left out, that for")
    return [replace(curve, theory=label) for label, curves in found.items() for curve in curves]


def _shapes(family: Family, fixed: dict[str, float], given: dict[str, list[float]]) -> list[dict[str, float]]:
    """Every combination of the values of the parameters, as given or else from the run file."""
    if not family.tuning:
        family.excludable({})
    if solved := given.keys() & set(SCALINGS):
        raise InputError(
            f"exclude finds the amplitude at each k_star, so a value of {min(solved)} has no use."
        )
    needed = (p for name, p in family.parameters.items() if name not in family.defaults)
    typical = {p.name: p.typical for p in needed if p.typical is not None}
    values = {name: [value] for name, value in (typical | fixed).items() if name not in SCALINGS} | given
    if not family.tuning:
        family.complete(values | dict.fromkeys(SCALINGS, 1.0), values)
    if not 0 < (count := math.prod(map(len, values.values()))) <= MOST_CURVES:
        raise InputError(f"The values given make {count} curves. Give enough for 1 to {MOST_CURVES}.")
    return [dict(zip(values, row, strict=True)) for row in product(*map(dict.fromkeys, values.values()))]


def curve_files(folder: Path) -> list[Path]:
    return [folder / f"exclusion.{ending}" for ending in ("csv", "png", "pdf")]


def write_curves(
    curves: Sequence[Exclusion], folder: Path, overwrite: bool, measure: str | None, pbhbounds: Path | None
) -> None:
    from pbhinfer.plots import style
    from pbhinfer.plots.exclusion import plot_exclusion

    # Programs read the columns by position, so the solver's own parameters stand last.
    names = [*dict.fromkeys(name for curve in curves for name in curve.parameters)]
    first = [name for name in names if any(name in curve._family.parameters for curve in curves)]
    last = [name for name in names if name not in first and len({c.parameters.get(name) for c in curves}) > 1]
    firas = ["firas_amplitude"] if any(np.isfinite(c.firas_amplitude).any() for c in curves) else []
    rows = []
    later = [*firas, "untested_share"]
    for curve in curves:
        before, after = ([curve.parameters.get(name) for name in group] for group in (first, last))
        columns = [getattr(curve, name) for name in (*COLUMNS, *later)]
        for row in zip(
            *columns,
            briefs_by_row(curve.warnings, curve.k_star.size),
            [curve.theory] * curve.k_star.size,
            *curve.reach.values(),
            *curve.tuned.values(),
            strict=True,
        ):
            rows.append([curve.window, *before, *row[: len(COLUMNS)], *after, *row[len(COLUMNS) :]])
    header = ["window", *first, *(_HEADINGS.get(name, name) for name in COLUMNS), *last, *later, "cautions"]
    header.append("theory")
    header += [f"projected_reach_{name}" for name in curves[0].reach]
    header += [f"own_{name}" if name in (*header, *COLUMNS) else name for name in curves[0].tuned]
    with style.for_files():
        figure = plot_exclusion(*curves, measure=measure, pbhbounds=pbhbounds)
    (table, *images) = curve_files(folder)
    with locked(folder):
        write_csv(table, header, rows, overwrite)
        for path in images:
            style.save(figure, path, overwrite)
