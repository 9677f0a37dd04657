"""A likelihood with its priors, checked against each other before any work is done."""

import inspect
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, one_of, silenced
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import Portable, cores
from pbhinfer.inference import priors as prior_forms
from pbhinfer.inference.likelihood import LOG_NORMAL, Evaluation, Likelihood, describe
from pbhinfer.inference.priors import Prior, check_range, parse_prior
from pbhinfer.models.solver import AMPLITUDE_RANGE
from pbhinfer.spectra.log_normal import WIDEST
from pbhinfer.spectra.spectrum import K_RANGE

SOLVER_RANGES = {"amplitude": AMPLITUDE_RANGE, "delta": (0.0, WIDEST), "k_star": K_RANGE, "xi": (1e-3, 1e3)}
RESERVED = (
    "log10_f_tot",
    "peak_mass",
    "chain",
    "draw",
    "converged",
    "diagnostics",
    "binding",
    "exact_check",
    "warnings",
    "constraints",
    "files",
)


def model_ranges(model: object) -> tuple[Mapping[str, tuple[float, float]], str]:
    """The parameter ranges that a model covers, and what to call it in a message."""
    if hasattr(model, "ranges"):
        return model.ranges, f"the {getattr(model, 'window', '')} emulator"
    return SOLVER_RANGES, "a log-normal spectrum" if model is None else "the solver"


class Evaluator:
    """Evaluates a likelihood here, or in pieces on an executor. Warnings are left to the caller."""

    def __init__(self, likelihood: Likelihood, executor: Executor | None) -> None:
        self._executor = executor
        self._whole, self._pulls = (Portable(f) if executor else f for f in (likelihood, likelihood.pulls))

    def __call__(self, parameters: Mapping[str, FloatArray]) -> Evaluation:
        return Evaluation(*self._run(self._whole, parameters))

    def pulls(self, parameters: Mapping[str, FloatArray]) -> FloatArray:
        return self._run(self._pulls, parameters)

    def _run(self, function: Callable[..., Any], parameters: Mapping[str, FloatArray]) -> Any:
        with silenced():
            if not self._executor:
                return function(parameters)
            # Points of one shape go to one worker, which then builds that shape's table only once.
            size = len(next(iter(parameters.values())))
            order = np.lexsort(
                [np.arange(size), *(parameters[n] for n in ("xi", "delta") if n in parameters)]
            )
            pieces = np.array_split(order, min(size, max(2 * cores(), size // 16)))
            batches = [{name: values[piece] for name, values in parameters.items()} for piece in pieces]
            return np.hstack(list(self._executor.map(function, batches)))[:, np.argsort(order)]


class Problem:
    """The free and the fixed parameters of a likelihood."""

    def __init__(self, likelihood: Likelihood, given: Mapping[str, Any]) -> None:
        self.likelihood = likelihood
        ranges, owner = model_ranges(likelihood.model)
        own = likelihood.priors
        forms: dict[str, Any] = {}
        if likelihood.spectrum is None:
            for name in given:
                one_of("parameter", name, [*LOG_NORMAL, *own])
            forms = {name: _default(name, ranges[name]) for name in prior_forms.DEFAULTS if name not in given}
        else:
            _check_arguments(
                likelihood.spectrum, [name for name in given if name != "xi" and name not in own]
            )
            ranges = {"xi": ranges["xi"]}
        if "xi" in given and likelihood.model is None:
            raise InputError("xi acts only on PBHs, and this run leaves them out. Remove its prior.")
        forms |= {**own, **given}
        order = [*(name for name in LOG_NORMAL if name in forms), *(n for n in forms if n not in LOG_NORMAL)]
        parsed = {name: parse_prior(name, forms[name]) for name in order}
        for name, prior in parsed.items():
            if name in RESERVED or not name.isidentifier():
                raise InputError(f"A parameter cannot be called {name!r}. Rename it.")
            if name in ranges:
                check_range(name, prior, ranges[name], owner)
        self.free: dict[str, Prior] = {name: p for name, p in parsed.items() if not isinstance(p, float)}
        self.fixed = {name: p for name, p in parsed.items() if isinstance(p, float)}
        if not self.free:
            raise InputError(
                "Every parameter is fixed. Give one a prior, or use `abundance` for one spectrum."
            )

    def with_fixed(self, free: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        size = len(next(iter(free.values())))
        return {**free, **{name: np.full(size, value) for name, value in self.fixed.items()}}

    def settings(self) -> dict[str, Any]:
        found = self.likelihood
        return {
            "model": None if found.model is None else describe(found.model),
            "spectrum": "log-normal" if found.spectrum is None else describe(found.spectrum),
            "priors": {name: prior.settings() for name, prior in self.free.items()} | self.fixed,
            "target": {target.name: {"normal": [target.mean, target.sigma]} for target in found.targets},
            "constraints": [describe(term) for term in (*found.limits, *found.others)],
        }


def _default(name: str, limits: tuple[float, float]) -> dict[str, list[float]]:
    """The default prior, cut to what the model covers."""
    ((form, (low, high)),) = prior_forms.DEFAULTS[name].items()
    low, high = max(low, limits[0]), min(high, limits[1])
    if low >= high:
        raise InputError(f"The default prior on {name} lies outside the model's range. Give one.")
    return {form: [low, high]}


def _check_arguments(function: Any, names: list[str]) -> None:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The priors do not match the arguments of the spectrum function: {error}."
        ) from None
