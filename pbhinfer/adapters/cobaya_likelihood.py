"""A run file as a likelihood for Cobaya."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbhinfer.analyses.analysis import Analysis
from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.priors import LogUniform, Normal, Prior
from pbhinfer.base.records import Settings
from pbhinfer.inference.evaluation import rows_of
from pbhinfer.inference.problem import Problem

try:
    from cobaya.likelihood import Likelihood
except ImportError:

    class Likelihood:  # type: ignore[no-redef]
        def __init__(self, *_: object, **__: object) -> None:
            raise InputError("CobayaLikelihood needs Cobaya. Install it: pip install cobaya")


DERIVED = {"log10_f_tot": r"\log_{10} f_\mathrm{tot}", "peak_mass": r"M_\mathrm{peak}", "ratio": "r"}
TRIALS = (4000, 200)  # points of the prior that suggest a start and a step, for a cheap and a costly model


class CobayaLikelihood(Likelihood):
    """A run file as a likelihood of Cobaya: `likelihood: {pbhinfer.CobayaLikelihood: {run_file: run.toml}}`.

    The run file's free parameters come with their priors, a start and a step. Cobaya's own `params` may
    replace those, but the likelihood is zero outside them. In a run with a `sampler`, a log-uniform parameter
    such as k_star is sampled as `log10_k_star`, and is itself derived. So are `log10_f_tot`, `peak_mass`
    (M_sun) and `ratio`, the largest to any limit.
    """

    run_file: str | None = None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Mapping[str, Any] | None = None) -> Any:
        """Cobaya's defaults, with the run file's parameters and priors."""
        if path := (input_options or {}).get("run_file"):
            with silenced():
                defaults["params"] = _parameters(Analysis.read(path)._problem, _whole_input())
        return defaults

    def initialize(self) -> None:
        """Read the run file."""
        if not self.run_file:
            raise InputError("pbhinfer.CobayaLikelihood needs the option run_file.")
        self._analysis = Analysis.read(self.run_file)

    def get_can_provide_params(self) -> list[str]:
        """The derived parameters."""
        return _derived(self._analysis._problem)

    def initialize_with_provider(self, provider: Any) -> None:
        """Refuse a parameter to which Cobaya and the run file give different values."""
        super().initialize_with_provider(provider)
        problem = self._analysis._problem
        theirs = provider.model.parameterization
        constant = theirs.constant_params()
        named = {*theirs.sampled_params(), *theirs.input_params()}
        held = {**vars(problem.likelihood.physics), **problem.fixed}
        unseen = {*held, *problem.likelihood.ranges} - problem.free.keys()
        for name in sorted(named & unseen):
            if name not in constant or constant[name] != held.get(name):
                raise InputError(
                    f"Cobaya sets {name}, but {self.run_file} holds it fixed, so pbhinfer would not follow. "
                    "Give it a prior in the run file that covers Cobaya's values, or rename Cobaya's "
                    "parameter."
                )

    def logp(self, _derived: Settings | None = None, **values: Any) -> float:
        """ln L of one point."""
        ln_l, found = self._analysis._evaluated([values[name] for name in self._analysis.parameters])
        if _derived is not None:
            # Cobaya's files cannot hold -inf, which is log10 f_tot where nothing forms.
            known = {
                name: max(float(getattr(found, name)[0]), -1e30) if found else np.nan for name in DERIVED
            }
            _derived.update({name: known[name] for name in self.output_params})
        return float(ln_l)


def _derived(problem: Problem) -> list[str]:
    if problem.likelihood.model:
        return list(DERIVED)
    return ["ratio"] if problem.likelihood.limits else []


def _whole_input() -> Mapping[str, object]:
    """Cobaya shows a likelihood only its own options. Its caller has the sampler and the user's `params`.

    Programs that use `get_model` name the parameters themselves, so only a sampler may get their logarithms.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "update_info":
        frame = frame.f_back
    return frame.f_locals.get("info", {}) if frame else {}


def _parameters(problem: Problem, given: Mapping[str, Any]) -> Settings:
    theirs = given.get("params") or {}
    samples = bool({*(given.get("sampler") or ())} - {"evaluate"})
    draws = _likely_points(problem) if samples else {}
    found: Settings = {}
    for name, prior in problem.free.items():
        symbol = problem.parameter(name).symbol or name
        own = theirs.get(name, {})
        # A prior, a start or a step of the user's is in the parameter itself.
        is_untouched = isinstance(own, dict) and own.keys() <= {"latex", "renames"}
        if isinstance(prior, LogUniform) and samples and is_untouched and f"log10_{name}" not in problem.free:
            ends = {"min": float(np.log10(prior.low)), "max": float(np.log10(prior.high))}
            about = {"prior": ends, "latex": rf"\log_{{10}} {symbol}"}
            found[f"log10_{name}"] = about | _start(np.log10(draws[name]))
            found[name] = {"value": f"lambda log10_{name}: 10**log10_{name}", "latex": symbol}
        else:
            start = _start(draws[name]) if samples and is_untouched else {}
            found[name] = {"prior": _in_scipy(prior), "latex": symbol} | start
    for name in _derived(problem):
        own = theirs.get(name) or {}
        if isinstance(own, dict) and not own.keys() & {"prior", "value"}:  # or the name is the user's
            found[name] = {"latex": DERIVED[name], "derived": True}
    return found


def _likely_points(problem: Problem) -> dict[str, FloatArray]:
    """The best twentieth of some points of the prior, or all that are about as good as the best of them."""
    draws = problem.prior_draws(TRIALS[problem.likelihood.costly])
    ln_l = problem.likelihood(draws).soft_ln_l
    order = np.argsort(-ln_l, kind="stable")[: max(np.sum(ln_l > ln_l.max() - 2), ln_l.size // 20)]
    return rows_of(draws, order)


def _start(values: FloatArray) -> Settings:
    """The first of the values is the best."""
    step = float(values.std())
    return {"ref": {"dist": "norm", "loc": float(values[0]), "scale": step / 100}, "proposal": step / 4}


def _in_scipy(prior: Prior) -> Settings:
    if isinstance(prior, Normal):
        a, b = ((end - prior.mean) / prior.sigma for end in (prior.low, prior.high))
        cut = {"dist": "truncnorm", "a": a, "b": b} if "bounds" in prior.settings() else {"dist": "norm"}
        return cut | {"loc": prior.mean, "scale": prior.sigma}
    if isinstance(prior, LogUniform):
        return {"dist": "loguniform", "a": prior.low, "b": prior.high}
    return {"min": prior.low, "max": prior.high}
