"""Run files: their keys, and reading them with the files that they name."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.runs import Run
from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import Given
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.likelihood import Target
from pbhinfer.inference.priors import parse_prior
from pbhinfer.inference.problem import spectrum_names
from pbhinfer.io import config
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.io.user_code import load_function
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.distortion import MuDistortionLimit
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.limits.sets import read_pbhbounds, starter_limits
from pbhinfer.observations.merger_limit import MergerRateLimit
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Term
from pbhinfer.observations.waves.cross_correlation import CrossCorrelation
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.observations.waves.n_eff import NEffLimit
from pbhinfer.spectra.families.choice import family_from_config
from pbhinfer.spectra.families.family import Family
from pbhinfer.tabulation.tables import Tables
from pbhinfer.windows.window import window_from_config


def one_or_more(value: object) -> object:
    """[section] or [[section]]"""
    return [value] if isinstance(value, dict) else value


class _Spectrum(config.SpectrumSection):
    tables: str | None = None
    tabulate: bool | None = None


class _Model(config.Section):
    method: str | None = None
    threshold: float | None = None
    window: Any = None
    emulator: str | None = None
    exact: bool = False
    resolution: float | None = None
    pbh: bool = True


class _UpperLimit(config.Section):
    name: str | None = None
    confidence: float | None = None
    likelihood: str | None = None
    group: str | None = None


class _FromTable(_UpperLimit):
    quantity: str | None = None
    column: int | str | None = None
    x_column: int | str | None = None


class _Constraint(_FromTable):
    file: str | None = None
    python: str | None = None
    mass_unit: str | float | None = None


class _Limits(config.Section):
    starter: bool = False
    pbhbounds: str | None = None
    include: list[str] | None = None
    exclude: list[str] | None = None


class _MuDistortion(_UpperLimit):
    mu_max: float | None = None


class _GravitationalWaveLimit(_FromTable):
    file: str
    frequency_unit: str | float | None = None


class _MergerLimit(_FromTable):
    file: str
    mass_unit: str | float | None = None


class _PulsarTiming(config.Section):
    folder: str
    name: str | None = None
    frequencies: int | None = None
    binaries: bool | None = None


class _Detector(config.Section):
    name: str | None = None
    years: float | None = None
    foregrounds: bool | None = None
    channels: int | None = None
    threshold: float | None = None
    file: str | None = None
    quantity: str | None = None
    column: int | str | None = None
    x_column: int | str | None = None
    frequency_unit: str | float | None = None
    integrated: bool | None = None


class _CrossCorrelation(config.Section):
    file: str
    name: str | None = None
    quantity: str | None = None
    column: int | str | None = None
    x_column: int | str | None = None
    sigma_column: int | str | None = None
    frequency_unit: str | float | None = None
    h: float | None = None


class _NEff(_UpperLimit):
    delta_max: float | None = None


class _Sampler(config.Section):
    seed: int | None = None
    walkers: int | None = None
    min_steps: int | None = None
    max_steps: int | None = None
    check_draws: int | None = None


class _RunFile(config.Section):
    model: _Model = _Model()
    spectrum: _Spectrum = _Spectrum()
    physics: config.PhysicsSection = config.PhysicsSection()
    accuracy: config.AccuracySection = config.AccuracySection()
    priors: dict[str, Any] | None = None
    constraints: list[_Constraint] | None = None
    limits: _Limits = _Limits()
    mu_distortion: _MuDistortion | None = None
    gw_limits: list[_GravitationalWaveLimit] | None = None
    merger_limits: list[_MergerLimit] | None = None
    pulsar_timing: Annotated[list[_PulsarTiming], BeforeValidator(one_or_more)] | None = None
    cross_correlations: Annotated[list[_CrossCorrelation], BeforeValidator(one_or_more)] | None = None
    n_eff: _NEff | None = None
    detectors: Annotated[list[_Detector], BeforeValidator(one_or_more)] | None = None
    truth: dict[str, float] | None = None
    target: dict[str, Any] | None = None
    labels: dict[str, str] | None = None
    sampler: _Sampler = _Sampler()


def read_run(path: FilePath, pulsar_folder: Path | None = None) -> Run:
    """Read a run file, and the files that it names. Their paths are relative to it.

    Args:
        pulsar_folder: Takes the place of the folder under [pulsar_timing].
    """
    file, folder = config.read_toml(path, _RunFile), expanded(path).parent
    given = file.model_dump(exclude_none=True)
    if pulsar_folder is not None:
        first, *others = given.get("pulsar_timing") or [{}]
        if others:
            raise InputError(
                f"{path} has several pulsar arrays, so `pulsar_timing` cannot say which it replaces."
            )
        given["pulsar_timing"] = [first | {"folder": pulsar_folder.absolute()}]
    with config.naming(path):
        terms, priors = _terms(given, folder), file.priors or {}
        detectors = as_detectors([_detector(entry, folder) for entry in given.get("detectors", [])])
        if file.truth is not None and all(one.integrated for one in detectors):
            raise InputError("[truth] is for mock data, so it needs [[detectors]].")
        terms += [one.observing(file.truth) for one in detectors if not one.integrated]
        choice = _choice(given, folder, spectrum_names(priors, terms))
        run = Run(choice, terms, priors, file.target or {}, given["sampler"], path)
        run.pbhbounds = expanded(file.limits.pbhbounds, folder) if file.limits.pbhbounds else None
        run.labels, run.detectors = file.labels or {}, detectors
        for name, form in run.priors.items():
            parse_prior(name, form)
        for name, form in run.target.items():
            Target.parse(name, form)
    return run


def _detector(entry: dict[str, Any], folder: Path) -> Detector:
    if "file" in entry:
        return Detector.read(expanded(entry.pop("file"), folder), **entry)
    if others := entry.keys() - {"name", "years", "foregrounds", "channels", "threshold"}:
        raise InputError(
            f'{min(others)} under [[detectors]] is for a curve of your own, so it needs file = "...".'
        )
    if "name" not in entry:
        raise InputError('Each [[detectors]] needs name = "lisa", "taiji" or "tianqin", or a file.')
    return Detector(**entry)


def _choice(given: dict[str, Any], folder: Path, names: list[str]) -> ModelChoice:
    model = given["model"]
    if "window" in model:
        model["window"] = window_from_config(model["window"], folder)
    if name := model.get("emulator"):
        model["emulator"] = Emulator.load(name if is_shipped(name) else expanded(name, folder))
    spectrum = given["spectrum"]
    if "tabulate" in spectrum and "python" not in spectrum:
        raise InputError('tabulate is for a function of your own, so it needs python = "file.py:name".')
    tabulate = spectrum.pop("tabulate", None)
    family = any_family(spectrum, folder, names) if spectrum else None
    physics = config.with_files(given["physics"], folder)
    return ModelChoice(family, tabulate, **model, physics=physics, accuracy=given["accuracy"])


def any_family(section: Given, folder: Path, names: Iterable[str] = ()) -> Family:
    """That of [spectrum], which in a run file may also name a list of tables."""
    given = {name: value for name, value in section.items() if value is not None}
    if "tables" not in given:
        return family_from_config(given, folder, names)
    if others := given.keys() & {"family", "python", "table"}:
        raise InputError(f"[spectrum] has tables and {min(others)}. Give one of them.")
    return Tables.read(expanded(given.pop("tables"), folder), **given)


def _terms(given: dict[str, Any], folder: Path) -> list[Term]:
    terms: list[Term] = []
    for entry in given.get("constraints", []):
        if set(entry) == {"python"}:
            terms.append(load_function(entry["python"], folder))
        elif "file" in entry and "python" not in entry:
            terms.append(Constraint.read(expanded(entry.pop("file"), folder), **entry))
        else:
            raise InputError(
                'Each [[constraints]] needs file = "...", or python = "file.py:name" on its own.'
            )
    limits = given["limits"]
    if limits.pop("starter"):
        terms += starter_limits()
    if "pbhbounds" in limits:
        terms += read_pbhbounds(expanded(limits.pop("pbhbounds"), folder), **limits)
    elif limits:
        raise InputError('include and exclude under [limits] need pbhbounds = "folder".')
    if "mu_distortion" in given:
        terms.append(MuDistortionLimit(**given["mu_distortion"]))
    for entry in given.get("gw_limits", []):
        terms.append(GravitationalWaveLimit.read(expanded(entry.pop("file"), folder), **entry))
    for entry in given.get("merger_limits", []):
        terms.append(MergerRateLimit.read(expanded(entry.pop("file"), folder), **entry))
    for entry in given.get("cross_correlations", []):
        terms.append(CrossCorrelation.read(expanded(entry.pop("file"), folder), **entry))
    if "n_eff" in given:
        terms.append(NEffLimit(**given["n_eff"]))
    for entry in (arrays := given.get("pulsar_timing", [])):
        path = expanded(entry.pop("folder"), folder)
        terms.append(PulsarTiming.read(path, **({"name": path.name} if len(arrays) > 1 else {}) | entry))
    return terms
