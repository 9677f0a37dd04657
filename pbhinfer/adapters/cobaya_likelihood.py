"""A run file as a likelihood for Cobaya."""

from typing import Any

from pbhinfer.analyses.analysis import Analysis
from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import Given, Record
from pbhinfer.inference.priors import LogUniform, Normal, Prior

try:
    from cobaya.likelihood import Likelihood
except ImportError:

    class Likelihood:  # type: ignore[no-redef]
        def __init__(self, *_: object, **__: object) -> None:
            raise InputError("CobayaLikelihood needs Cobaya. Install it: pip install cobaya")


class CobayaLikelihood(Likelihood):
    """For Cobaya: `likelihood: {pbhinfer.CobayaLikelihood: {run_file: run.toml}}`.

    The run file's free parameters come with their priors. Cobaya's own `params` may replace those, but the
    likelihood is zero outside them.
    """

    run_file: str | None = None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Given | None = None) -> Any:
        """Cobaya's defaults, with the run file's parameters and priors."""
        if path := (input_options or {}).get("run_file"):
            with silenced():
                problem = Analysis.read(path)._problem
            defaults["params"] = {
                name: {"prior": _in_scipy(prior), "latex": problem.parameter(name).symbol or name}
                for name, prior in problem.free.items()
            }
        return defaults

    def initialize(self) -> None:
        """Read the run file."""
        if not self.run_file:
            raise InputError("pbhinfer.CobayaLikelihood needs the option run_file.")
        self._analysis = Analysis.read(self.run_file)

    def logp(self, **values: Any) -> float:
        """ln L of one point."""
        return self._analysis.log_likelihood([values[name] for name in self._analysis.parameters])


def _in_scipy(prior: Prior) -> Record:
    if isinstance(prior, Normal):
        a, b = ((end - prior.mean) / prior.sigma for end in (prior.low, prior.high))
        cut = {"dist": "truncnorm", "a": a, "b": b} if "bounds" in prior.settings() else {"dist": "norm"}
        return cut | {"loc": prior.mean, "scale": prior.sigma}
    if isinstance(prior, LogUniform):
        return {"dist": "loguniform", "a": prior.low, "b": prior.high}
    return {"min": prior.low, "max": prior.high}
