"""Run files: TOML in, and the arguments of `sample` out."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pbhinfer.base.errors import InputError
from pbhinfer.cosmology.physics import Physics
from pbhinfer.emulator.model import Emulator
from pbhinfer.inference.likelihood import Model, Target
from pbhinfer.inference.priors import parse_prior
from pbhinfer.io.config import PhysicsSection, Section, load_function, naming, read_toml
from pbhinfer.models.peaks.theory import PeaksTheory
from pbhinfer.observations.distortion import MuDistortionLimit
from pbhinfer.observations.limits.constraint import Constraint
from pbhinfer.observations.limits.sets import read_pbhbounds, starter_limits
from pbhinfer.observations.pulsar_timing import PulsarTiming
from pbhinfer.observations.terms import Term
from pbhinfer.observations.waves.limit import GravitationalWaveLimit
from pbhinfer.windows.window import BUILT_IN, as_window, window_from_config


class _Model(Section):
    window: Any = None
    emulator: str | None = None
    exact: bool = False
    resolution: float | None = None
    pbh: bool = True


class _UpperLimit(Section):
    name: str | None = None
    confidence: float | None = None
    likelihood: str | None = None
    group: str | None = None


class _Constraint(_UpperLimit):
    file: str | None = None
    python: str | None = None
    mass_unit: str | None = None
    quantity: str | None = None
    column: int | None = None


class _Limits(Section):
    starter: bool = False
    pbhbounds: str | None = None
    include: list[str] | None = None
    exclude: list[str] | None = None


class _MuDistortion(_UpperLimit):
    mu_max: float | None = None


class _GravitationalWaveLimit(_UpperLimit):
    file: str
    column: int | None = None


class _PulsarTiming(Section):
    folder: str
    frequencies: int | None = None
    binaries: bool | None = None


class _Sampler(Section):
    seed: int | None = None
    walkers: int | None = None
    min_steps: int | None = None
    max_steps: int | None = None
    check_draws: int | None = None


class _RunFile(Section):
    model: _Model = _Model()
    physics: PhysicsSection = PhysicsSection()
    priors: dict[str, Any] | None = None
    constraints: list[_Constraint] | None = None
    limits: _Limits = _Limits()
    mu_distortion: _MuDistortion | None = None
    gw_limits: list[_GravitationalWaveLimit] | None = None
    pulsar_timing: _PulsarTiming | None = None
    target: dict[str, Any] | None = None
    sampler: _Sampler = _Sampler()


@dataclass
class Run:
    model: Model | None
    terms: list[Term] = field(default_factory=list)
    priors: dict[str, Any] = field(default_factory=dict)
    target: dict[str, Any] = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)


def read_run(path: str | PathLike[str], pulsar_folder: Path | None = None) -> Run:
    """Read a run file, and the files that it names. Their paths are relative to it.

    Args:
        pulsar_folder: Takes the place of the folder under [pulsar_timing].
    """
    file, folder = read_toml(path, _RunFile), Path(path).parent
    given = file.model_dump(exclude_none=True)
    if pulsar_folder is not None:
        given["pulsar_timing"] = given.get("pulsar_timing", {}) | {"folder": pulsar_folder.absolute()}
    with naming(path):
        run = Run(
            _model(file, folder),
            _terms(given, folder),
            file.priors or {},
            file.target or {},
            given["sampler"],
        )
        for name, form in run.priors.items():
            parse_prior(name, form)
        for name, form in run.target.items():
            Target.parse(name, form)
    return run


def _model(file: _RunFile, folder: Path) -> Model | None:
    section, physics = file.model, file.physics.model_dump(exclude_none=True)
    if not section.pbh:
        return None
    if section.emulator is not None:
        if section.window is not None or physics or section.resolution is not None:
            raise InputError("An emulator brings its own window, physics and resolution. Remove those keys.")
        emulator = Emulator.load(
            section.emulator if section.emulator in BUILT_IN else folder / section.emulator
        )
        return emulator.solver if section.exact else emulator
    window = "gaussian" if section.window is None else section.window
    if section.exact:
        resolution = 1.0 if section.resolution is None else section.resolution
        return PeaksTheory(
            window_from_config(window, folder), physics=Physics(**physics), resolution=resolution
        )
    if physics or section.resolution is not None or not isinstance(window, str):
        raise InputError(
            "The shipped emulators have the paper's windows and physics. For others, set exact = true "
            "under [model], or train an emulator and name it there."
        )
    return Emulator.load(as_window(window).name)


def _terms(given: dict[str, Any], folder: Path) -> list[Term]:
    terms: list[Term] = []
    for entry in given.get("constraints", []):
        if set(entry) == {"python"}:
            terms.append(load_function(entry["python"], folder))
        elif "file" in entry and "python" not in entry:
            terms.append(Constraint.read(folder / entry.pop("file"), **entry))
        else:
            raise InputError(
                'Each [[constraints]] needs file = "...", or python = "file.py:name" on its own.'
            )
    limits = given["limits"]
    if limits.pop("starter"):
        terms += starter_limits()
    if "pbhbounds" in limits:
        terms += read_pbhbounds(folder / limits.pop("pbhbounds"), **limits)
    elif limits:
        raise InputError('include and exclude under [limits] need pbhbounds = "folder".')
    if "mu_distortion" in given:
        terms.append(MuDistortionLimit(**given["mu_distortion"]))
    for entry in given.get("gw_limits", []):
        terms.append(GravitationalWaveLimit.read(folder / entry.pop("file"), **entry))
    if entry := given.get("pulsar_timing"):
        terms.append(PulsarTiming.read(folder / entry.pop("folder"), **entry))
    return terms
