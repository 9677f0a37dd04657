"""A run's output folder: its checkpoint, and its posterior."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import safe_log
from pbhinfer.base.records import Fingerprints, RunRecord, Settings
from pbhinfer.inference.evaluator import Evaluator, SavedResults
from pbhinfer.inference.problem import Problem
from pbhinfer.io import netcdf
from pbhinfer.io.files import check_writable
from pbhinfer.io.fingerprint import Fingerprint
from pbhinfer.sampler.chain import Chain, Position
from pbhinfer.sampler.coordinates import Coordinates
from pbhinfer.sampler.mixture import Mixture
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.target_surface import TargetSurface

PROBES = (1024, 24)  # points at which a resumed run's likelihood is compared, for a cheap and a costly model
CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SHARE = 0.05  # of the run's time, at the most, which keeps the cost linear in the steps


def _edits(now: Fingerprints, before: Fingerprints) -> list[str]:
    """The constants and the code that have changed. Values are compared apart, at many more points."""
    pairs = [(now["spectrum"], before["spectrum"])]
    pairs += [(found, before["terms"].get(name)) for name, found in now["terms"].items()]
    return [
        change
        for one, other in pairs
        if one and other
        for change in Fingerprint.from_record(one | {"values": other["values"]}).changes(
            Fingerprint.from_record(other)
        )
    ]


def was_tabulated(folder: Path) -> bool | None:
    """Return whether the run in a folder has tabulated its function, or None if the folder holds no run."""
    for kind, name in (("checkpoint", "inputs"), ("posterior", "settings")):
        for path in (*folder.glob(f"{kind}.nc"), *folder.glob(f"theory-*/{kind}.nc")):
            with netcdf.reading(path, kind) as groups:
                spectrum = json.loads(groups["/"].attrs[name])["spectrum"]
            return not isinstance(spectrum, str) and bool(spectrum.get("tabulated"))
    return None


class RunFolder:
    """`inputs` is everything that decides the chain. A run resumes only if they are the same."""

    def __init__(self, path: Path, inputs: RunRecord, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("Choose `resume` or `overwrite`, not both.")
        self._path = path
        self._inputs = inputs
        self._resume = resume
        self._replace = resume or overwrite
        self._result = path / "posterior.nc"
        self._checkpoint = path / "checkpoint.nc"
        self._due = 0.0
        if self._checkpoint.exists() and not self._replace:
            raise InputError(
                f"{path} holds an unfinished run. Use `resume=True` to go on, or `overwrite=True` to "
                "start again."
            )
        check_writable(self._result, self._replace)

    def probe(self, problem: Problem, evaluate: Evaluator) -> None:
        """Record the likelihood at points all over the prior.

        A function can change without its source changing, through the data that it reads. It can also change
        where the chain does not go.
        """
        model = problem.likelihood.model
        count = PROBES[bool(model and model.costly)]
        z = np.random.default_rng(0).standard_normal((count, len(problem.free)))
        values = {name: prior.from_normal(z[:, i]) for i, (name, prior) in enumerate(problem.free.items())}
        found = evaluate(problem.with_fixed(values))
        ln_mass = safe_log(found.peak_mass)
        ln_ratio = safe_log(found.ratio)
        columns = np.array([found.soft_ln_l, found.log10_f_tot, ln_mass, ln_ratio])
        self.probed = xr.Dataset({"probes": (("quantity", "point"), np.maximum(columns, -1e300))})

    def _refuse_other_values(self, before: xr.Dataset | None) -> None:
        # An emulator's rounding differs between machines by far less than this.
        if before is None or not np.allclose(before["probes"], self.probed["probes"], rtol=1e-5, atol=1e-4):
            raise self._changed()

    def finished(self, problem: Problem, evaluate: Evaluator) -> Posterior | None:
        """The result, if a run that is to be resumed has already ended."""
        if not self._resume or self._checkpoint.exists():
            return None
        if not self._result.exists():
            warn(f"There is no checkpoint in {self._path}, so the run starts from the beginning.")
            return None
        posterior = Posterior.load(self._result)
        self._refuse_changes(posterior.settings)
        self._refuse_other_values(posterior._probes)
        lp = posterior.sample_stats["lp"].values.ravel()
        rows = np.linspace(0, lp.size - 1, self.probed.sizes["point"]).astype(int)
        draws = posterior.draws(rows)
        if not np.allclose(evaluate(draws).ln_l + problem.ln_prior(draws), lp[rows], rtol=0, atol=1e-3):
            raise self._changed()
        return posterior if posterior.converged else None

    def saved(self) -> SavedResults:
        """The exact solutions of a run that was stopped before its chain began, or none."""

        def changed() -> None:
            raise self._changed()

        entries = {}
        if self._resume and self._checkpoint.exists():
            with netcdf.reading(self._checkpoint, "checkpoint") as groups:
                data = groups["/"]
                if "saved" in data.attrs:  # otherwise it holds a chain, whose pinning has failed its check
                    results = np.split(data["results"].values, data["ends"].values)
                    entries = dict(zip(json.loads(data.attrs["saved"]), results, strict=False))
        return SavedResults(entries, changed)

    def chain(self, problem: Problem, evaluate: Evaluator) -> Chain | None:
        """The checkpoint's chain, if there is one to resume."""
        if not (self._resume and self._checkpoint.exists()):
            return None
        with netcdf.reading(self._checkpoint, "checkpoint") as groups:
            data = groups["/"]
            self._refuse_changes(json.loads(data.attrs["inputs"]))
            self._refuse_other_values(data)
            if "saved" in data.attrs:
                return None
            stored = json.loads(data.attrs["surface"])
            surface = stored and TargetSurface(
                **stored
                | {
                    name: np.array(stored[name])
                    for name in ("polynomial", "slopes", "matrix")
                    if stored.get(name)
                }
            )
            mixture = Mixture(*(data[name].values for name in ("weights", "means", "factors")))
            (kind, key, *rest), *counts = json.loads(data.attrs["position"])
            steps = list(data["steps"].values)
            proposals = list(data["proposals"].values)
        z = steps[-1][:, : len(problem.free)]
        ln_p = steps[-1][:, len(problem.free)]
        if not np.allclose(Coordinates(problem, evaluate, surface)(z)[:, 0], ln_p, rtol=0, atol=1e-3):
            raise self._changed()
        position = Position((kind, np.array(key, dtype=np.uint32), *rest), *counts)
        return Chain(surface, mixture, self._inputs["seed"], steps, position, proposals)

    def save(self, state: Chain | SavedResults) -> None:
        variables, records = self._of_chain(state) if isinstance(state, Chain) else self._of_saved(state)
        records["inputs"] = self._inputs
        attributes = {name: netcdf.to_json(value) for name, value in records.items()}
        data = self.probed.assign(variables).assign_attrs(attributes)
        netcdf.write(self._checkpoint, "checkpoint", {"/": data}, overwrite=True)

    @staticmethod
    def _of_saved(saved: SavedResults) -> tuple[Mapping[str, object], Settings]:
        entries = dict(saved.entries)
        results = np.concatenate([np.zeros(0), *entries.values()])
        ends = np.cumsum([0, *(entry.size for entry in entries.values())])[1:]
        return {"results": ("number", results), "ends": ("piece", ends)}, {"saved": list(entries)}

    @staticmethod
    def _of_chain(chain: Chain) -> tuple[Mapping[str, object], Settings]:
        variables = {
            "steps": (("step", "walker", "column"), np.array(chain.steps[: chain.length + 1])),
            "proposals": (("batch", "part", "proposal"), np.array(chain.proposals or np.zeros((0, 3, 1)))),
            "weights": ("component", chain.mixture.weights),
            "means": (("component", "z"), chain.mixture.means),
            "factors": (("component", "z", "z2"), chain.mixture.factors),
        }
        return variables, {"surface": chain.surface and vars(chain.surface), "position": chain.position}

    def save_if_due(self, state: Chain | SavedResults) -> None:
        if (start := time.monotonic()) >= self._due:
            self.save(state)
            cost = time.monotonic() - start if self._due else 0.0  # the first save also loads netCDF
            self._due = time.monotonic() + max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)

    def finish(self, posterior: Posterior) -> None:
        replace(posterior, _probes=self.probed).save(self._result, overwrite=self._replace)
        if posterior.converged:
            self._checkpoint.unlink(missing_ok=True)

    def _refuse_changes(self, before: RunRecord) -> None:
        now = netcdf.plain(self._inputs)
        fingerprints = now.pop("fingerprints")
        changed = [name for name, value in now.items() if before.get(name) != value]
        if changed:
            raise self._changed(", ".join(changed))
        if edits := _edits(fingerprints, before["fingerprints"]):
            raise self._changed(f"{', '.join(edits)}, on which the values of the likelihood rest")

    def _changed(self, what: str = "the values of the likelihood") -> InputError:
        return InputError(
            f"Cannot resume the run in {self._path}: its inputs have changed ({what}). Restore them, or "
            "start again with `overwrite=True` or in another folder."
        )
