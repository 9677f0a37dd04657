"""The largest allowed amplitude against k_*, which needs no prior."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.parallel import workers
from pbhinfer.inference.likelihood import Evaluation, Likelihood, Model, describe, term_name
from pbhinfer.inference.priors import check_range, parse_prior
from pbhinfer.inference.problem import Evaluator, model_ranges
from pbhinfer.models.solver import Solver
from pbhinfer.observations.terms import Term
from pbhinfer.spectra.spectrum import wavenumber

SEARCHED = (1e-12, 10.0)  # amplitudes, as far as the model covers them
PRECISION = 1e-6  # relative


@dataclass(frozen=True, repr=False)
class Exclusion:
    """For each `k_star` (1/Mpc), the `amplitude` at which the first limit is reached, and its name.

    Where no limit is reached within the model's range, `amplitude` is NaN and `binding` is None.
    """

    window: str | None
    delta: float
    k_star: FloatArray
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray

    def __repr__(self) -> str:
        lines = [f"delta = {self.delta:g}" + (f", window {self.window}" if self.window else "")]
        lines += [
            f"{'k_star [1/Mpc]':>14}{'amplitude':>12}{'log10_f_tot':>13}{'peak_mass [M_sun]':>19}  binding"
        ]
        rows = zip(self.k_star, self.amplitude, self.log10_f_tot, self.peak_mass, self.binding, strict=True)
        lines += [
            f"{k:14.4g}{a:12.5g}{f:13.4g}{mass:19.4g}  {name or 'none in range'}"
            for k, a, f, mass, name in rows
        ]
        return "\n".join(lines)


def exclude(
    model: Model | None,
    constraints: Iterable[Term] = (),
    *,
    k_star: ArrayLike,
    delta: float,
    xi: float | None = None,
    executor: Executor | None = None,
) -> Exclusion:
    """The largest amplitude of a log-normal spectrum that every upper limit allows, and f_tot <= 1 too.

    Each limit acts alone, at its own confidence level.

    Args:
        model: An `Emulator` or an exact solver. None leaves PBHs out.
        executor: Where exact solutions run. None uses all local cores.
    """
    likelihood = Likelihood(model, list(constraints))
    if likelihood.others:
        raise InputError(
            f"{term_name(likelihood.others[0])} is not an upper limit, so exclude cannot use it."
        )
    k = np.array([wavenumber("k_star", value) for value in np.ravel(k_star)])
    if not (likelihood.limits and k.size):
        raise InputError("exclude needs a value of k_star, and a model or an upper limit.")
    ranges, owner = model_ranges(model)
    fixed = {"k_star": k}
    for name, value in {"delta": delta, **({} if xi is None else {"xi": xi})}.items():
        check_range(name, parse_prior(name, value), ranges[name], owner)
        fixed[name] = np.full(k.size, float(value))
    low, high = max(SEARCHED[0], ranges["amplitude"][0]), min(SEARCHED[1], ranges["amplitude"][1])

    with workers(executor) if isinstance(model, Solver) else nullcontext() as pool:
        evaluate = Evaluator(likelihood, pool)

        def at(amplitude: FloatArray, rows: np.ndarray) -> Evaluation:
            return evaluate(
                {"amplitude": amplitude, **{name: values[rows] for name, values in fixed.items()}}
            )

        # Climb from below, so that the first limit is found even if a ratio falls again further up.
        ladder = np.unique(np.clip([low, *np.geomspace(1e-3, 10, 29)], low, high))
        rung, rows = np.full(k.size, -1), np.arange(k.size)
        for index, amplitude in enumerate(ladder):
            over = at(np.full(rows.size, amplitude), rows).ratio > 1
            rung[rows[over]], rows = index, rows[~over]
            if not rows.size:
                break
        if (rung == 0).any():
            raise InputError(
                f"At k_star = {k[rung == 0][0]:g}, even the least amplitude searched, {low:g}, is excluded. "
                "Use the exact solver, or an emulator that reaches smaller amplitudes."
            )
        results, binding = np.full((3, k.size), np.nan), np.full(k.size, None)
        if (rows := np.nonzero(rung > 0)[0]).size:
            below, above = ladder[rung[rows] - 1], ladder[rung[rows]]
            while (wide := np.nonzero(above / below > 1 + PRECISION)[0]).size:
                middle = np.sqrt(below[wide] * above[wide])
                over = at(middle, rows[wide]).ratio > 1
                below[wide], above[wide] = (
                    np.where(over, below[wide], middle),
                    np.where(over, middle, above[wide]),
                )
            found = at(above, rows)
            results[0, rows], binding[rows] = below, [likelihood.names[int(i)] for i in found.binding]
            if model is not None:
                allowed = at(below, rows)
                results[1:, rows] = allowed.log10_f_tot, allowed.peak_mass
                # The model warns here, once, about the shape that was used.
                likelihood.points(
                    {"amplitude": below[:1], **{name: v[rows[:1]] for name, v in fixed.items()}}
                )
    if None in binding:
        warn([f"At some k_star no limit is reached up to an amplitude of {high:g}, so the result is NaN."])
    window = None if model is None else describe(model).get("window")
    return Exclusion(window, float(delta), k, results[0], binding.tolist(), results[1], results[2])
