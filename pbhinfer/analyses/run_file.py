"""Run files: their keys, and reading them with the files that they name."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pbhinfer.analyses.model_choice import ModelChoice
from pbhinfer.analyses.runs import Run
from pbhinfer.analyses.term_sections import schemas, terms_of
from pbhinfer.analyses.theories import Entry, Theories
from pbhinfer.base.errors import InputError, positive, whole_number
from pbhinfer.base.priors import parse_prior
from pbhinfer.cosmology.physics import Physics
from pbhinfer.emulator.model import Emulator
from pbhinfer.emulator.shipping import is_shipped
from pbhinfer.inference.problem import spectrum_names
from pbhinfer.inference.targets import parse_targets
from pbhinfer.io import config
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.observations.detectors.detector import Detector, DetectorOptions, as_detectors
from pbhinfer.sampler.options import SamplerOptions
from pbhinfer.spectra.families.choice import family_from_config
from pbhinfer.spectra.families.family import Family
from pbhinfer.spectra.families.functions import FromFunction
from pbhinfer.spectra.spectrum import FUNCTION_RANGE
from pbhinfer.spectra.tabulated import Tabulated
from pbhinfer.tabulation.tables import Tables
from pbhinfer.training.recipe import SPECTRUM_KEYS, AccuracySection
from pbhinfer.windows.window import window_from_config

_DETECTOR = config.section_of(Detector, Detector.read, name=str, file=str)
_FOR_A_FUNCTION = {"tabulate": bool, "tune": str, "k": list[float], "k_points": int}
_NOT_OF_A_MODEL = dict.fromkeys(("named_family", "tabulate", "tune", "k_points", "accuracy"))
_RunFile = config.section_of(
    model=config.section_of(
        ModelChoice, **_NOT_OF_A_MODEL, physics=None, emulator=str, method=str | list[str]
    ),
    theories=config.one_or_more(
        config.section_of(
            ModelChoice,
            **_NOT_OF_A_MODEL,
            pbh=None,
            physics=config.section_of(Physics),
            emulator=str,
            xi=float,
            label=str,
            weight=float,
        )
    ),
    spectrum=config.section_of(
        Tabulated.read, file=None, **SPECTRUM_KEYS, tables=str, outputs=list[str], **_FOR_A_FUNCTION
    ),
    posterior=config.section_of(derived=list[str]),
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
            theories=_theories(given, folder),
            choice=_choice(given, folder, spectrum_names(priors, terms)),
            terms=terms,
            priors=priors,
            target=given.get("target", {}),
            sampler=given.get("sampler", {}),
            path=path,
            pbhbounds=checkout and expanded(checkout, folder),
            labels=given.get("labels", {}),
            derived=given.get("posterior", {}).get("derived", []),
            detectors=detectors,
        )
        for name, form in run.priors.items():
            parse_prior(name, form)
        parse_targets(run.target)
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


def _theories(given: Mapping[str, Any], folder: Path) -> Theories:
    """Return the theories of a run file, and take any lists out of its [model]."""
    model = given.get("model", {})
    lists = {key: model.pop(key) for key in ("method", "window") if isinstance(model.get(key), list)}
    if empty := [key for key, values in lists.items() if not values]:
        raise InputError(f"{empty[0]} under [model] is an empty list. Name one, or leave it out.")
    entries = []
    for entry in given.get("theories", []):
        own = {key: entry.pop(key) for key in ("xi", "label", "weight") if key in entry}
        positive("A theory's weight", own.get("weight", 1))
        physics = config.with_files(entry.pop("physics", {}), folder)
        entries.append(Entry(_with_files(entry, folder), physics, **own))
    windows = [window_from_config(one, folder) for one in lists.get("window", ())]
    return Theories(lists.get("method", ()), windows, entries)


def _with_files(model: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "window" in model:
        model["window"] = window_from_config(model["window"], folder)
    if name := model.get("emulator"):
        model["emulator"] = Emulator.load(name if is_shipped(name) else expanded(name, folder))
    return model


def _choice(given: Mapping[str, Any], folder: Path, names: list[str]) -> ModelChoice:
    model = _with_files(given.get("model", {}), folder)
    spectrum = given.get("spectrum", {})
    own = {name: spectrum.pop(name) for name in _FOR_A_FUNCTION if name in spectrum}
    if own and "python" not in spectrum:
        raise InputError(f'{min(own)} is for a function of your own, so it needs python = "file.py:name".')
    family = any_family(spectrum, folder, names) if spectrum else None
    if "k" in own:
        family = _kept_within(family, own.pop("k"))
    if "k_points" in own:
        whole_number("k_points", own["k_points"], 10, 10**6)
    physics = config.with_files(given.get("physics", {}), folder)
    return ModelChoice(family, **own, **model, physics=physics, accuracy=given.get("accuracy", {}))


def _kept_within(family: Family | None, k: list[float]) -> Family:
    low, high = FUNCTION_RANGE
    if len(k) != 2 or not low <= k[0] < k[1] / 2 < k[1] <= high:
        raise InputError(f"k under [spectrum] is {k}. Give its two ends in 1/Mpc, from {low:g} to {high:g}.")
    if not isinstance(family, FromFunction):
        raise InputError("k under [spectrum] is for a function of your own.")
    return FromFunction(family.function, family.parameters, (k[0], k[1]))


def any_family(section: Mapping[str, Any], folder: Path, names: Iterable[str] = ()) -> Family:
    """Return the family of a [spectrum] section, which in a run file may also name a list of tables."""
    given = {name: value for name, value in section.items() if value is not None}
    if "tables" not in given:
        if "outputs" in given:
            raise InputError("outputs names columns of a list of tables. A function returns its own.")
        return family_from_config(given, folder, names)
    if others := given.keys() & {"family", "python", "table"}:
        raise InputError(f"[spectrum] has tables and {min(others)}. Give one of them.")
    return Tables.read(expanded(given.pop("tables"), folder), **given)
