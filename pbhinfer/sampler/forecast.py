"""How well mock data fix f_tot, beside what the window does to that."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.records import Forecast
from pbhinfer.models.protocol import Model
from pbhinfer.models.solver import Solver
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.whole_draws import chosen_rows
from pbhinfer.windows.window import BUILT_IN

RULED_OUT = 0.01  # a theory's share, over its weight


def forecast_of(posterior: Posterior, model: Model | None) -> Forecast | None:
    """`Posterior.forecast`"""
    if model is None or not posterior.is_mock:
        return None
    best = posterior.draws(chosen_rows(posterior, 1)[0])
    by_window = {}
    for name, solver, own_xi in _with_each_window(model.exact() or model):
        values = {n: v for n, v in best.items() if n in solver.ranges and (own_xi or n != "xi")}
        with suppress(InputError), silenced():  # the method may refuse this spectrum with this window
            by_window[name] = float(solver.predict(**values).log10_f_tot[0])
    return {"log10_f_tot_error": _error(posterior), "log10_f_tot_by_window": by_window}


def marginal_forecast(mixture: Posterior) -> Forecast | None:
    """Return the forecast under several theories. The windows are those of the one with the largest share."""
    _, _, leading = max(mixture._by_theory(), key=lambda part: part[1])
    if not leading.forecast:
        return None
    ruled_out = [one["label"] for one in mixture.theories or () if one["share"] < RULED_OUT * one["weight"]]
    return leading.forecast | {"log10_f_tot_error": _error(mixture), "ruled_out": ruled_out}


def _error(posterior: Posterior) -> float:
    low, high = np.quantile(np.maximum(posterior["log10_f_tot"], -1e300), [0.1587, 0.8413])
    return (high - low) / 2


def _with_each_window(model: Model) -> Iterator[tuple[str, Model, bool]]:
    """The run's own method and settings, with each built-in window and its own. Xi belongs to a window."""
    if not isinstance(model, Solver) or (own := model.smoothing()) is None:
        return
    default_xi: dict[str, Any] = {"xi": None} if "xi" in vars(model) else {}
    for window in dict.fromkeys([*BUILT_IN.values(), own]):
        if window == own:
            yield window.name, model, True
        else:
            yield window.name, replace(model, **{"window": window, **default_xi}), False
