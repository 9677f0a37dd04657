"""Run files: their keys, and reading them with the files that they name."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.runs import Run
from pbhinfer.analyses.term_sections import schemas, terms_of
from pbhinfer.base.errors import InputError
from pbhinfer.base.priors import parse_prior
from pbhinfer.cosmology.physics import Physics
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.problem import spectrum_names
from pbhinfer.inference.targets import Target
from pbhinfer.io import config
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.observations.detectors.detector import Detector, DetectorOptions, as_detectors
from pbhinfer.sampler.options import SamplerOptions
from pbhinfer.spectra.families.choice import family_from_config
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.tables import Tables
from pbhinfer.training.recipe import SPECTRUM_KEYS, AccuracySection
from pbhinfer.windows.window import window_from_config

_DETECTOR = config.section_of(Detector, Detector.read, name=str, file=str)
_RunFile = config.section_of(
    model=config.section_of(
        ModelChoice, named_family=None, tabulate=None, physics=None, accuracy=None, emulator=str
    ),
    spectrum=config.section_of(Tabulated.read, file=None, **SPECTRUM_KEYS, tables=str, tabulate=bool),
    physics=config.section_of(Physics),
    accuracy=AccuracySection,
    priors=dict[str, object],
    **schemas(),
    detectors=config.one_or_more(_DETECTOR),
    truth=dict[str, float],
    target=dict[str, object],
    labels=dict[str, str],
    sampler=config.section_of(SamplerOptions),
)


def read_run(path: FilePath, pulsar_folder: Path | None = None) -> Run:
    """Read a run file, and the files that it names. Their paths are relative to it.

    Args:
        pulsar_folder: Takes the place of the folder under [pulsar_timing].
    """
    given = config.read_toml(path, _RunFile)
    folder = expanded(path).parent
    arrays = given.get("pulsar_timing", [])
    if pulsar_folder is not None:
        if len(arrays) > 1:
            raise InputError(
                f"{path} has several pulsar arrays, so `pulsar_timing` cannot say which it replaces."
            )
        given["pulsar_timing"] = [(arrays or [{}])[0] | {"folder": pulsar_folder.absolute()}]
    for entry in arrays if len(arrays) > 1 else ():
        entry.setdefault("name", expanded(entry["folder"]).name)

    with config.naming(path):
        terms = terms_of(given, folder)
        priors = given.get("priors", {})
        detectors = as_detectors([_detector(entry, folder) for entry in given.get("detectors", [])])
        if "truth" in given and all(one.integrated for one in detectors):
            raise InputError("[truth] is for mock data, so it needs [[detectors]].")
        terms += [one.observing(given.get("truth")) for one in detectors if not one.integrated]
        checkout = given.get("limits", {}).get("pbhbounds")
        run = Run(
            choice=_choice(given, folder, spectrum_names(priors, terms)),
            terms=terms,
            priors=priors,
            target=given.get("target", {}),
            sampler=given.get("sampler", {}),
            path=path,
            pbhbounds=checkout and expanded(checkout, folder),
            labels=given.get("labels", {}),
            detectors=detectors,
        )
        for name, form in run.priors.items():
            parse_prior(name, form)
        for name, form in run.target.items():
            Target.parse(name, form)
    return run


def _detector(entry: Mapping[str, Any], folder: Path) -> Detector:
    if "file" in entry:
        return config.called_with(Detector.read, entry, folder)
    if others := entry.keys() - {"name", *DetectorOptions.__annotations__}:
        raise InputError(
            f'{min(others)} under [[detectors]] is for a curve of your own, so it needs file = "...".'
        )
    if "name" not in entry:
        raise InputError('Each [[detectors]] needs name = "lisa", "taiji" or "tianqin", or a file.')
    return Detector(**entry)


def _choice(given: Mapping[str, Any], folder: Path, names: list[str]) -> ModelChoice:
    model = given.get("model", {})
    if "window" in model:
        model["window"] = window_from_config(model["window"], folder)
    if name := model.get("emulator"):
        model["emulator"] = Emulator.load(name if is_shipped(name) else expanded(name, folder))
    spectrum = given.get("spectrum", {})
    if "tabulate" in spectrum and "python" not in spectrum:
        raise InputError('tabulate is for a function of your own, so it needs python = "file.py:name".')
    tabulate = spectrum.pop("tabulate", None)
    family = any_family(spectrum, folder, names) if spectrum else None
    physics = config.with_files(given.get("physics", {}), folder)
    return ModelChoice(family, tabulate, **model, physics=physics, accuracy=given.get("accuracy", {}))


def any_family(section: Mapping[str, Any], folder: Path, names: Iterable[str] = ()) -> Family:
    """Return the family of a [spectrum] section, which in a run file may also name a list of tables."""
    given = {name: value for name, value in section.items() if value is not None}
    if "tables" not in given:
        return family_from_config(given, folder, names)
    if others := given.keys() & {"family", "python", "table"}:
        raise InputError(f"[spectrum] has tables and {min(others)}. Give one of them.")
    return Tables.read(expanded(given.pop("tables"), folder), **given)
