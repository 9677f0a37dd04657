"""How well mock data fix f_tot, beside what the window does to that."""

from contextlib import suppress

import numpy as np

from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import Record
from pbhinfer.models.methods import solver_for
from pbhinfer.models.protocol import Model
from pbhinfer.sampler.posterior import Posterior
from pbhinfer.sampler.whole_draws import chosen_rows
from pbhinfer.windows.window import BUILT_IN


def forecast_of(posterior: Posterior, model: Model | None) -> Record | None:
    """`Posterior.forecast`"""
    if model is None or not posterior.is_mock:
        return None
    low, high = np.quantile(np.maximum(posterior["log10_f_tot"], -1e300), [0.1587, 0.8413])
    best = posterior.draws(chosen_rows(posterior, 1)[0])
    by_window, method = {}, model.settings().get("method", "peaks").removesuffix("-fast")
    for name in BUILT_IN:
        with suppress(InputError), silenced():  # the method may have no window
            solver = solver_for(method, window=name, physics=model.physics, family=model.family)
            values = {n: v for n, v in best.items() if n in solver.ranges and n != "xi"}
            by_window[name] = float(solver.predict(**values).log10_f_tot[0])
    return {"log10_f_tot_error": (high - low) / 2, "log10_f_tot_by_window": by_window}
