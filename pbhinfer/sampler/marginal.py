"""The posterior under several theories. Each is sampled by itself, and their draws are mixed.

share_i = weight_i Z_i / Z,    Z = sum of weight_i Z_i,    with weights that add up to 1
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, positive, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.records import CheckRecord, Diagnostics, RunRecord, TheoryRecord
from pbhinfer.inference.alternatives import attributed, under
from pbhinfer.io.files import check_writable
from pbhinfer.io.locks import locked
from pbhinfer.io.netcdf import plain
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.findings import BINDS
from pbhinfer.sampler.forecast import marginal_forecast
from pbhinfer.sampler.posterior import Posterior, labelled
from pbhinfer.sampler.tempering import NothingAllowedError

Job = Callable[..., Posterior]  # it samples one theory, given `out`, `resume` and `overwrite`


def normalised(weights: Iterable[float] | None, count: int) -> FloatArray:
    given = [1.0] * count if weights is None else [positive("A theory's weight", one) for one in weights]
    if len(given) != count:
        raise InputError(f"There are {count} theories and {len(given)} `weights`. Give one for each.")
    return np.array(given) / sum(given)


def marginal(
    jobs: Mapping[str, Job], weights: FloatArray, folder: Path | None, resume: bool, overwrite: bool
) -> Posterior:
    """Sample each theory in a folder of its own, and return the mixture, or a chain that has not
    converged."""
    parts: dict[str, Posterior] = {}
    causes: dict[str, str] = {}
    said: dict[str, list[Caution]] = {}
    with ExitStack() as stack:
        if folder:
            stack.enter_context(locked(folder))
            _refuse_to_replace(folder, resume, overwrite)
        folders = {label: folder and folder / f"theory-{number}" for number, label in enumerate(jobs, 1)}
        begun = [label for label, own in folders.items() if resume and own and any(own.glob("*.nc"))]
        if resume and not begun:
            warn(f"There is no checkpoint in {folder}, so the run starts from the beginning.")
        for label in dict.fromkeys([*begun, *jobs]):  # a change is then refused before anything is written
            with under(label) as said[label]:
                try:
                    parts[label] = jobs[label](out=folders[label], resume=label in begun, overwrite=overwrite)
                except NothingAllowedError as error:
                    causes[label] = error._cause
            if label in parts and not parts[label].converged:
                posterior = parts[label]
                notes = [Caution(f"Under the theory {label}: {posterior!r}")]
                break
        else:
            parts = {label: parts[label] for label in jobs if label in parts}
            posterior = _mixed(dict(zip(jobs, weights.tolist(), strict=True)), parts, causes)
            notes = attributed({label: said[label] + part.warnings for label, part in parts.items()})
            notes += posterior.warnings
            posterior = replace(posterior, warnings=notes)
        if folder:
            posterior.save(folder / "posterior.nc", overwrite=resume or overwrite)
    warn(*notes)
    return posterior


def _refuse_to_replace(folder: Path, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("Choose `resume` or `overwrite`, not both.")
    has_theories = any(folder.glob("theory-*/*.nc"))
    if not overwrite and (
        (folder / "checkpoint.nc").exists() or (any(folder.glob("*.nc")) and not has_theories)
    ):
        raise InputError(f"{folder} holds a run with one theory. Use another folder, or `overwrite=True`.")
    check_writable(folder / "posterior.nc", resume or overwrite)
    if has_theories and not (resume or overwrite):
        raise InputError(
            f"{folder} holds an unfinished run. Use `resume=True` to go on, or `overwrite=True` to start "
            "again."
        )
    if overwrite:
        (folder / "checkpoint.nc").unlink(missing_ok=True)


def _mixed(
    weights: Mapping[str, float], parts: Mapping[str, Posterior], causes: Mapping[str, str]
) -> Posterior:
    """Return the mixture. Its warnings are only those about the theories that allow nothing."""
    from scipy.special import logsumexp

    if not parts:
        each = " ".join(f"Under {label}: {cause}" for label, cause in causes.items())
        raise InputError(f"No theory allows anything. {each}")
    runs = list(parts.values())
    ln_weighted = np.log([weights[label] for label in parts]) + [run.log_evidence or 0.0 for run in runs]
    evidence = float(logsumexp(ln_weighted))
    shares = np.exp(ln_weighted - evidence)
    records: list[TheoryRecord] = []
    for label, weight in weights.items():
        record: TheoryRecord = {"label": label, "weight": weight, "share": 0.0, "log_evidence": None}
        if run := parts.get(label):
            record |= {"share": shares[list(parts).index(label)].item(), "log_evidence": run.log_evidence}
            record |= {"log_evidence_error": run.log_evidence_error, "diagnostics": run.diagnostics}
            record |= {"exact_check": run.exact_check}
        else:
            record["cause"] = causes[label]
        records.append(record)

    places = [list(weights).index(label) for label in parts]
    samples, stats = _draws(runs, shares, places, [weights[label] for label in parts])
    leading = runs[shares.argmax()]
    curves = FigureData.kept_by(leading) or FigureData({}, [], [])
    firas = [run.firas_excluded_share for run in runs]
    mixture = Posterior(
        samples=samples,
        sample_stats=stats,
        converged=True,
        diagnostics=_diagnostics(runs, shares, samples),
        binding=_binding(runs, shares),
        exact_check=_worst_check(runs),
        warnings=[
            Caution(f"The theory {label} has the share 0. {cause}", brief="a theory allows nothing")
            for label, cause in causes.items()
        ],
        settings=_shared_settings(runs),
        log_evidence=evidence,
        # The chains have one seed, so their errors may go the same way.
        log_evidence_error=float(shares @ [run.log_evidence_error or 0.0 for run in runs]),
        firas_excluded_share=None if None in firas else float(shares @ np.array(firas)),
        pulls=_averaged([run.pulls or {} for run in runs], shares) or None,
        fine_tuning=leading.fine_tuning,
        theories=records,
        _figure_data=curves._replace(draws={}, against_firas=None).dataset(),
        _family=leading._family,
        _parts=dict(zip(places, runs, strict=True)),
    )
    return replace(mixture, forecast=plain(marginal_forecast(mixture)))


def _draws(
    runs: Sequence[Posterior], shares: FloatArray, places: Sequence[int], weights: Sequence[float]
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return as many equally weighted draws as can be had without taking any twice, and their statistics."""
    chains = min(run.samples.sizes["chain"] for run in runs)
    sizes = np.array([run.sample_stats["lp"].size for run in runs]) // chains
    counts = np.round(shares * np.min(sizes / np.maximum(shares, 1e-300))).astype(int)
    names = [str(name) for name in runs[0].samples.data_vars if all(name in run.samples for run in runs)]
    blocks = []
    for run, count, place, weight in zip(runs, counts, places, weights, strict=True):
        columns = {name: run[name] for name in names}
        columns["lp"] = run.sample_stats["lp"].values.ravel() + np.log(weight)
        columns["ratio"] = run.sample_stats["ratio"].values.ravel()
        columns["place of the theory"] = np.full(columns["lp"].size, place)
        rows = np.linspace(0, columns["lp"].size - 1, chains * count).astype(int).reshape(chains, count)
        blocks.append({name: values[rows] for name, values in columns.items()})
    order = np.random.default_rng(0).permutation(counts.sum())
    mixed = {name: np.hstack([block[name] for block in blocks])[:, order] for name in blocks[0]}
    units = {name: runs[0].samples[name].attrs["units"] for name in names}
    stats = {"lp": mixed["lp"], "ratio": mixed["ratio"], "theory": mixed["place of the theory"]}
    return labelled({name: mixed[name] for name in names}, units), labelled(stats)


def _diagnostics(runs: Sequence[Posterior], shares: FloatArray, samples: xr.Dataset) -> Diagnostics:
    each = [run.diagnostics for run in runs]
    effective = 1 / np.sum(shares**2 / [one["effective_samples"] for one in each])
    return {
        "walkers": samples.sizes["chain"],
        "draws": samples.sizes["draw"],
        "autocorrelation_time": max(one["autocorrelation_time"] for one in each),
        "r_hat": max(one["r_hat"] for one in each),
        "effective_samples": float(min(effective, samples.sizes["chain"] * samples.sizes["draw"])),
    }


def _averaged(each: Sequence[Mapping[str, float]], shares: FloatArray) -> dict[str, float]:
    names = dict.fromkeys(name for one in each for name in one)
    return {name: float(shares @ [one.get(name, 0.0) for one in each]) for name in names}


def _binding(runs: Sequence[Posterior], shares: FloatArray) -> dict[str, float]:
    """Return each limit's share of the draws that are near any. Under some theories none may bind."""
    each = [np.mean(run.sample_stats["ratio"].values > BINDS) if run.binding else 0.0 for run in runs]
    near = shares * np.array(each)
    if not near.any():
        return {}
    found = _averaged([run.binding for run in runs], near / near.sum())
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _worst_check(runs: Sequence[Posterior]) -> CheckRecord | None:
    """Return the largest of each error, over the theories. None in a record stands for infinity."""
    checks: list[Any] = [run.exact_check for run in runs if run.exact_check]
    if not checks:
        return None
    worst: Any = {"draws": sum(check["draws"] for check in checks)}
    for name in ("max_error", "max_log10_ratio_error", "ln_l_error", "max_shift"):
        if values := [check[name] for check in checks if name in check]:
            worst[name] = None if None in values else max(values)
    return worst


def _shared_settings(runs: Sequence[Posterior]) -> RunRecord:
    """Return the first run's settings, with only those of its model that every theory has."""
    models: list[Any] = [run.settings["model"] or {} for run in runs]
    shared: Any = {
        name: value for name, value in models[0].items() if all(m.get(name) == value for m in models)
    }
    return runs[0].settings | {"model": shared}
