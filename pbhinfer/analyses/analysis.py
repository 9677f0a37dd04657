"""A run file, and all that can be done with it."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import cloudpickle
from numpy.typing import ArrayLike

from pbhinfer.analyses.across_theories import models_to_sample, under_each
from pbhinfer.analyses.curves import curve_files, curves_under_each, find_curves, write_curves
from pbhinfer.analyses.model_finding import decided
from pbhinfer.analyses.other_samplers import ForOtherSamplers
from pbhinfer.analyses.run_file import read_run
from pbhinfer.analyses.runs import Run
from pbhinfer.analyses.scanning import Scan
from pbhinfer.analyses.table_scan import scan_table, write_scan, write_verdicts
from pbhinfer.analyses.verdicts import Verdicts
from pbhinfer.base.cautions import Caution
from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError, finite, one_of, silenced, warn
from pbhinfer.base.interrupts import terminable
from pbhinfer.base.progress import Progress, unless_costly
from pbhinfer.emulator.model import Emulator
from pbhinfer.inference.exclusion_curve import MEASURES, Exclusion
from pbhinfer.io.config import naming
from pbhinfer.io.files import check_writable
from pbhinfer.io.locks import locked
from pbhinfer.io.tables.points import PointTable
from pbhinfer.io.text import FilePath, expanded, how_read
from pbhinfer.io.workers import workers
from pbhinfer.models.protocol import Model
from pbhinfer.observations.detectors.detector import Detector, as_detectors
from pbhinfer.observations.distortion import FIRAS
from pbhinfer.observations.terms import TermLike, as_terms
from pbhinfer.observations.upper_limit import limits_and_data
from pbhinfer.reports.figures import run_files, write_summary
from pbhinfer.sampler.folder import was_tabulated
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.sampling import sample
from pbhinfer.spectra.families.choice import FamilyLike, as_family
from pbhinfer.spectra.families.family import Family
from pbhinfer.windows.window import Window, as_window

ROUGH = "The starter limits are rough sketches. For a result to publish, bring your own."
MIXED = (
    "The rough starter limits are applied beside your real ones. They may count the same data twice, or set "
    "the result. Leave them out: in a run file, remove starter = true."
)


class Analysis(ForOtherSamplers):
    """A spectrum, a model, priors and limits, as a run file gives them. Get one from `read`.

    The model is chosen when it is first needed. If no shipped emulator serves, one is trained or the fast
    solver is used, and a slow function is tabulated. In each method, `executor` is where exact solutions run,
    and `progress` is as for `sample`.

    Example:
        >>> analysis = pbh.Analysis.read(constraints=pbh.starter_limits())
        >>> analysis.parameters
        ['amplitude', 'delta', 'k_star']
        >>> analysis.exclude(k_star=1e13, delta=0.4).binding
        ['f_tot <= 1']
    """

    def __init__(self, problem: Run, path: FilePath | None = None) -> None:
        self._run = problem if path is None else replace(problem, path=path)

    @classmethod
    @entry_point
    def read(
        cls,
        path: FilePath | None = None,
        *,
        constraints: Iterable[TermLike] = (),
        firas: bool = False,
        pulsar_timing: FilePath | None = None,
        spectrum: FamilyLike | None = None,
        priors: Mapping[str, object] | None = None,
        physics: Mapping[str, object] | None = None,
        window: Window | str | Sequence[Window | str | Emulator] | None = None,
        emulator: Emulator | FilePath | None = None,
        exact: bool = False,
        method: str | Sequence[str] | None = None,
        threshold: float | None = None,
        compare: bool = False,
    ) -> "Analysis":
        """Read a run file, or start from an empty one. Each other argument changes only what it names.

        Args:
            constraints: Further limits, or other likelihood terms.
            firas: Also apply FIRAS's limit on the mu distortion.
            pulsar_timing: A free-spectrum folder, in place of the run file's.
            spectrum, priors: As for `sample`.
            physics: Some arguments of `Physics`, by name.
            window, emulator: Either takes the place of both in the run file.
            exact: Use the exact solver, not its emulator.
            method, threshold: As under [model] in a run file. Lists of methods and of windows give several
                theories, and an emulator may stand among the windows.
            compare: Take every method and every built-in window that applies, unless you name some.
        """
        constraints = as_terms(constraints)
        priors = deepcopy(dict(priors or {}))
        if pulsar_timing and not path:
            raise InputError("`pulsar_timing` needs a run file, for the priors. See data/pta-gaussian.toml.")
        pulsar_folder = expanded(pulsar_timing) if pulsar_timing else None
        run = read_run(path, pulsar_folder) if path else Run()
        run.terms += constraints
        if firas:
            if any(term._limits_mu for term in run.terms):
                raise InputError("The run has a limit on the mu distortion already, so leave out `firas`.")
            run.terms.append(FIRAS)
        if spectrum is not None:
            run.choice = run.choice.with_family(as_family(spectrum), tabulate=None)
        if physics:
            run.set_physics(physics)
        run.set_priors(priors)
        methods = _as_list(method)
        windows = [one if isinstance(one, Emulator) else as_window(one) for one in _as_list(window)]
        is_listed = len(methods) > 1 or len(windows) > 1 or any(isinstance(one, Emulator) for one in windows)
        if is_listed or compare or run.theories.methods or run.theories.windows:
            if emulator is not None:
                windows.append(emulator if isinstance(emulator, Emulator) else Emulator.load(emulator))
            run.set_theories(methods, windows, compare)
            methods, windows, emulator = [], [], None
        method = methods[0] if methods else None
        if method is not None:
            run.choice = run.choice.changed(
                "method", method=method, threshold=threshold or run.choice.threshold
            )
        elif threshold is not None:
            run.choice = run.choice.changed("threshold", threshold=threshold)
        if exact:
            run.choice = run.choice.changed("exact", exact=True)
        if windows:
            run.choice = run.choice.with_window(cast(Window, windows[0]))
        if emulator is not None:
            chosen = run.choice.window
            run.choice = run.choice.with_emulator(emulator)
            if windows and chosen != run.choice.solver.smoothing():
                raise InputError("An emulator has its own window, so `window` does not go with `emulator`.")
        with naming(run.path):
            run.check_labels()
            if run.theories and not compare and len(each := run.each()[0]) == 1:
                (run,) = each.values()
        rough = [term._record().get("rough") for term in limits_and_data(run.terms)[0] if term._mass_curve()]
        if any(rough):
            warn(ROUGH if all(rough) else MIXED)
        return cls(run)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle all that was read. A user's function needs cloudpickle for that."""
        with silenced(), suppress(InputError):
            self._run.choice = decided(self._run.choice, self._run.demand)
        return _unpickled, (cloudpickle.dumps(self._run),)

    @property
    def notes(self) -> list[str]:
        """How each file was read."""
        notes = how_read(
            [
                self._run.choice.named_family,
                self._run.choice.window,
                *self._run.theories.windows,
                *(entry.model.get("window") for entry in self._run.theories.entries),
                self._run.choice.physics.get("threshold_table"),
                *self._run.terms,
                *(one for one in self._run.detectors if one.integrated),
            ]
        )
        if not self._run.terms:
            notes.append("No limit on PBHs is named, so only f_today <= 1 applies to them.")
        return notes

    @entry_point
    def sample(
        self,
        out: FilePath | None = None,
        *,
        seed: int | None = None,
        max_steps: int | None = None,
        resume: bool = False,
        overwrite: bool = False,
        executor: Executor | None = None,
        progress: Progress = unless_costly,
    ) -> Posterior:
        """Return the `Posterior`. The folder `out` gets posterior.nc, summary.txt and the figures.

        Args:
            seed, max_steps: In place of the run file's.
            resume: Go on from the checkpoint in `out`.
        """
        run = self._run
        folder = None if out is None else expanded(out)
        given = {"seed": seed, "max_steps": max_steps}
        settings = run.sampler | {name: value for name, value in given.items() if value is not None}
        with terminable(), ExitStack() as stack:
            if folder:
                stack.enter_context(locked(folder))
            if folder and not (folder / "checkpoint.nc").exists():  # that has a message of its own
                for path in run_files(folder):
                    check_writable(path, overwrite or resume)
            if folder and resume and run.choice.tabulate is None:  # a run that has begun keeps its choice
                run = replace(run, choice=replace(run.choice, tabulate=was_tabulated(folder)))
            run.check_derived()
            model, family, weights, notes = _models(run, executor, progress)
            # A run with an emulator leaves a core free, on which helpers get ready to draw. They would not
            # have any style that the user has set in matplotlib.
            pool = None
            models = model.values() if isinstance(model, dict) else [model]
            if folder and not any(one and one.costly for one in models) and "matplotlib" not in sys.modules:
                pool = stack.enter_context(workers(None, "pbhinfer.reports.ready_to_draw", most=2))
            posterior = sample(
                model,
                run.priors,
                run.terms,
                target=run.target,
                derived=run.derived,
                weights=weights,
                spectrum=family,
                physics=run.choice.wave_physics,
                labels=run.labels,
                out=folder,
                resume=resume,
                overwrite=overwrite,
                executor=executor,
                progress=progress,
                **settings,
            )
            if notes and posterior.converged:
                posterior = replace(posterior, warnings=[*posterior.warnings, *notes])
                if folder:
                    posterior.save(folder / "posterior.nc", overwrite=True)
            if folder:
                progress("Drawing", 0, None)
                write_summary(posterior, folder, pool, [one for one in run.detectors if one.integrated])
        return posterior

    @entry_point
    def exclude(
        self,
        k_star: ArrayLike,
        *,
        detectors: Iterable[Detector | str] = (),
        out: FilePath | None = None,
        overwrite: bool = False,
        executor: Executor | None = None,
        progress: Progress = unless_costly,
        **parameters: float,
    ) -> Exclusion:
        """Return the largest allowed amplitude at each `k_star` (1/Mpc), as an `Exclusion`.

        Args:
            out: A folder for exclusion.csv, .png and .pdf.
            detectors: Beside the run file's. Each gets its `reach`.
            parameters: One value for each that the run file does not fix. A log-normal's width is else 0.4.
        """
        if settings := parameters.keys() & {"window", "emulator", "exact", "firas", "qcd"}:
            raise InputError(f"`{min(settings)}` is no parameter. Give it to `Analysis.read`.")
        if self._run.theories:
            raise InputError(
                "The run has several theories, so use `exclude_all`, which gives a curve for each."
            )
        values = {name: finite(name, value) for name, value in parameters.items()}
        return self.exclude_all(
            k_star,
            values,
            detectors=detectors,
            out=out,
            overwrite=overwrite,
            executor=executor,
            progress=progress,
        )[0]

    @entry_point
    def exclude_all(
        self,
        k_star: ArrayLike,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        windows: Iterable[Window | str | Emulator] = (),
        detectors: Iterable[Detector | str] = (),
        out: FilePath | None = None,
        measure: str | None = None,
        pbhbounds: FilePath | None = None,
        overwrite: bool = False,
        executor: Executor | None = None,
        progress: Progress = unless_costly,
    ) -> list[Exclusion]:
        """Like `exclude`, but return a curve for each theory and each combination of the parameters' values.

        Args:
            windows: Windows or emulators, in place of the run's own.
            measure, pbhbounds: For the figure in `out`, as for `plot_exclusion`.
        """
        run = self._run
        own = self._run.choice
        if out is None and (measure or pbhbounds):
            raise InputError("`measure` and `pbhbounds` are for the figure, which needs `out`.")
        for path in () if out is None else curve_files(expanded(out)):
            check_writable(path, overwrite)
        one_of("`measure`", measure or "area", MEASURES, any_case=True)
        listed = windows if isinstance(windows, Iterable) and not isinstance(windows, str) else [windows]
        choices = [own.with_emulator(w) if isinstance(w, Emulator) else own.with_window(w) for w in listed]
        every = as_detectors([*run.detectors, *as_detectors(detectors)])
        if drawn_only := [one.name for one in every if one.integrated]:
            warn(f"{drawn_only[0]} is an integrated curve, which has no reach. Give a noise curve.")
        seeing = [one for one in every if not one.integrated]
        if run.theories:
            if choices:
                raise InputError(
                    "The run has several theories already. Give its `windows` to `Analysis.read`."
                )
            curves = curves_under_each(run, k_star, parameters or {}, seeing, executor, progress)
        else:
            curves = find_curves(run, choices or [own], k_star, parameters or {}, seeing, executor, progress)
        if out is not None:
            behind = expanded(pbhbounds) if pbhbounds else run.pbhbounds
            write_curves(curves, expanded(out), overwrite, measure, behind)
        return curves

    @entry_point
    def scan(
        self,
        points: FilePath,
        parameters: Mapping[str, float] | None = None,
        *,
        out: FilePath | None = None,
        firas: bool = True,
        reading: Mapping[str, object] | None = None,
        overwrite: bool = False,
        executor: Executor | None = None,
        progress: Progress = unless_costly,
    ) -> Scan | Verdicts[Scan]:
        """Judge each row of a table, and return a `Scan`, or the `Verdicts` of several theories.

        Args:
            points: A CSV file with one model in each row, under the parameters' names. If it has none of
                those, its column `file` names a table of k and P for each model. A folder stands for such a
                list of the files in it.
            parameters: Values for those that have no column, and that the run file does not fix.
            out: A CSV file for the same rows, with the results added.
            firas: Apply FIRAS's limit on the mu distortion, unless the run holds another.
            reading: For the tables of a column `file`: the options of `Tabulated.read`, by name.
        """
        table = PointTable.of_folder(points, out) if expanded(points).is_dir() else PointTable.read(points)
        if not firas and any(term._limits_mu for term in self._run.terms):
            warn("The run holds a limit on the mu distortion of its own, and that is still applied.")
        if out is not None:
            if expanded(out).resolve() == expanded(points).resolve():
                raise InputError("`out` is the table of models itself. Name another file.")
            check_writable(out, overwrite)

        def scanned(run: Run) -> Scan:
            found = scan_table(run, table, parameters or {}, reading or {}, firas, executor, progress)
            if self._run.theories.compare and all(found.problem):
                raise InputError(found.problem[0])
            return found

        if self._run.theories:
            verdicts = Verdicts(*under_each(self._run, scanned))
            if out is not None:
                write_verdicts(table, verdicts, expanded(out), overwrite)
            return verdicts
        found = scanned(self._run)
        if out is not None:
            write_scan(table, found, expanded(out), overwrite)
        return found

    def __repr__(self) -> str:
        source = f" of {Path(self._run.path).name}" if self._run.path else ""
        return f"<Analysis{source}: {self._run.choice.family.name} spectra, {len(self._run.terms)} terms>"


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _models(
    run: Run, executor: Executor | None, progress: Progress
) -> tuple[Model | dict[str, Model] | None, Family | None, list[float] | None, list[Caution]]:
    """Return the run's model or else its family. Several theories also have weights, and cautions."""
    if not run.theories:
        return *run.model(executor, progress), None, []
    models, weights, notes = models_to_sample(run, executor, progress)
    return models, None, weights, notes


@lru_cache(maxsize=4)
def _unpickled(run: bytes) -> Analysis:
    """A worker gets the same one with each task, and chooses its model only once."""
    analysis = Analysis(cloudpickle.loads(run))
    with silenced(), suppress(InputError):  # the warnings belong to the parent process
        analysis._problem  # noqa: B018
    return analysis
