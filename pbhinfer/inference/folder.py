"""A run's output folder: its checkpoint, and its posterior."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbhinfer.base.errors import InputError, warn
from pbhinfer.inference.chain import Chain
from pbhinfer.inference.coordinates import Coordinates
from pbhinfer.inference.evaluator import Evaluator, Journal
from pbhinfer.inference.posterior import Posterior
from pbhinfer.inference.problem import Problem
from pbhinfer.inference.scouting import Mixture
from pbhinfer.inference.sheet import Sheet
from pbhinfer.io import netcdf
from pbhinfer.io.files import check_writable

CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SHARE = 0.05  # of the run's time, at the most, which keeps the cost linear in the steps


class RunFolder:
    """`inputs` is everything that decides the chain. A run resumes only if they are the same."""

    def __init__(self, path: Path, inputs: Mapping[str, Any], resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("Choose --resume or --overwrite, not both.")
        self._path, self._inputs, self._resume, self._replace = path, inputs, resume, resume or overwrite
        self._result, self._checkpoint, self._due = path / "posterior.nc", path / "checkpoint.nc", 0.0
        if self._checkpoint.exists() and not self._replace:
            raise InputError(
                f"{path} holds an unfinished run. Use --resume to go on, or --overwrite to start again."
            )
        check_writable(self._result, self._replace)

    def finished(self) -> Posterior | None:
        """The result, if a run that is to be resumed has already ended."""
        if not self._resume or self._checkpoint.exists():
            return None
        if not self._result.exists():
            warn([f"There is no checkpoint in {self._path}, so the run starts from the beginning."])
            return None
        posterior = Posterior.load(self._result)
        self._refuse_changes(posterior.settings)
        return posterior if posterior.converged else None

    def journal(self) -> Journal:
        """The exact solutions of a run that was stopped before its chain began, or an empty journal."""

        def changed() -> None:
            raise self._changed("the values of the likelihood")

        entries = {}
        if self._resume and self._checkpoint.exists():
            with netcdf.reading(self._checkpoint, "checkpoint") as groups:
                keys, data = json.loads(groups["/"].attrs["journal"]), groups["/"]
                entries = dict(zip(keys, np.split(data["results"].values, data["ends"].values), strict=False))
        return Journal(entries, changed)

    def chain(self, problem: Problem, evaluate: Evaluator) -> Chain | None:
        """The checkpoint's chain, if there is one to resume."""
        if not (self._resume and self._checkpoint.exists()):
            return None
        with netcdf.reading(self._checkpoint, "checkpoint") as groups:
            data = groups["/"]
            self._refuse_changes(json.loads(data.attrs["inputs"]))
            if "journal" in data.attrs:
                return None
            stored = json.loads(data.attrs["sheet"])
            sheet = stored and Sheet(
                stored["pinned"],
                stored["targets"],
                np.array(stored["polynomial"]),
                np.array(stored["slopes"]),
            )
            mixture = Mixture(*(data[name].values for name in ("weights", "means", "factors")))
            kind, key, *rest = json.loads(data.attrs["random_state"])
            steps = list(data["steps"].values)
        # A user's function can change without its source changing, through the data that it reads.
        z, ln_p = steps[-1][:, : len(problem.free)], steps[-1][:, len(problem.free)]
        if not np.allclose(Coordinates(problem, evaluate, sheet)(z)[:, 0], ln_p, rtol=0, atol=1e-3):
            raise self._changed("the values of the likelihood")
        return Chain(sheet, mixture, steps, (kind, np.array(key, dtype=np.uint32), *rest), len(steps) - 1)

    def save(self, state: Chain | Journal) -> None:
        variables, records = self._of_chain(state) if isinstance(state, Chain) else self._of_journal(state)
        attributes = {
            name: netcdf.to_json(value) for name, value in (records | {"inputs": self._inputs}).items()
        }
        netcdf.write(
            self._checkpoint, "checkpoint", {"/": xr.Dataset(variables, attrs=attributes)}, overwrite=True
        )

    @staticmethod
    def _of_journal(journal: Journal) -> tuple[dict[str, Any], dict[str, Any]]:
        entries = dict(journal.entries)
        results = np.concatenate([np.zeros(0), *entries.values()])
        ends = np.cumsum([0, *(entry.size for entry in entries.values())])[1:]
        return {"results": ("number", results), "ends": ("piece", ends)}, {"journal": list(entries)}

    @staticmethod
    def _of_chain(chain: Chain) -> tuple[dict[str, Any], dict[str, Any]]:
        variables = {
            "steps": (("step", "walker", "column"), np.array(chain.steps[: chain.length + 1])),
            "weights": ("component", chain.mixture.weights),
            "means": (("component", "z"), chain.mixture.means),
            "factors": (("component", "z", "z2"), chain.mixture.factors),
        }
        return variables, {"sheet": chain.sheet and vars(chain.sheet), "random_state": chain.random_state}

    def save_if_due(self, state: Chain | Journal) -> None:
        if (start := time.monotonic()) >= self._due:
            self.save(state)
            cost = time.monotonic() - start if self._due else 0.0  # the first save also loads netCDF
            self._due = time.monotonic() + max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)

    def finish(self, posterior: Posterior) -> None:
        posterior.save(self._result, overwrite=self._replace)
        if posterior.converged:
            self._checkpoint.unlink(missing_ok=True)

    def _refuse_changes(self, before: Mapping[str, Any]) -> None:
        now = netcdf.plain(self._inputs)
        if changed := [name for name, value in now.items() if before.get(name) != value]:
            raise self._changed(", ".join(changed))

    def _changed(self, what: str) -> InputError:
        return InputError(
            f"Cannot resume the run in {self._path}: its inputs have changed ({what}). Restore them, or "
            "start again with --overwrite or in another folder."
        )
