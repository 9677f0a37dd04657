"""The largest allowed amplitude against k_*, which needs no prior."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhinfer.base.errors import InputError, finite, warn, whole_number
from pbhinfer.base.numerics import FloatArray, IntArray, first_step
from pbhinfer.base.parallel import workers
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.inference.evaluator import Evaluator
from pbhinfer.inference.likelihood import Evaluation, Likelihood
from pbhinfer.inference.priors import check_range
from pbhinfer.inference.problem import check_names
from pbhinfer.io.user_code import term_name
from pbhinfer.observations.terms import Term
from pbhinfer.spectra.family import Family
from pbhinfer.spectra.log_normal import WIDTH
from pbhinfer.spectra.parameter import SCALINGS
from pbhinfer.spectra.spectrum import wavenumber

SEARCHED = (1e-12, 10.0)  # amplitudes, as far as the model covers them
MOST_POINTS = 100_000
PRECISION = 1e-6  # relative


@dataclass(frozen=True, repr=False)
class Exclusion:
    """For each `k_star` (1/Mpc), the `amplitude` at which the first limit is reached, and its name.

    Where no limit is reached within the model's range, `amplitude` is NaN and `binding` is None.

    Attributes:
        parameters: The values of all others. Each is also an attribute by its own name.
    """

    window: str | None
    parameters: dict[str, float]
    k_star: FloatArray
    amplitude: FloatArray
    binding: list[str | None]
    log10_f_tot: FloatArray
    peak_mass: FloatArray
    _family: Family = field(repr=False)

    def __getattr__(self, name: str) -> float | None:
        if name not in (WIDTH.name, *vars(self).get("parameters", ())):
            raise AttributeError(f"An exclusion curve has no attribute or parameter called {name!r}.")
        return self.parameters.get(name)

    def title(self) -> str:
        parts = [f"{name} = {value:g}" for name, value in self.parameters.items()] or [self._family.name]
        return ", ".join(parts + ([f"window {self.window}"] if self.window else []))

    def __repr__(self) -> str:
        header = (
            f"{'k_star [1/Mpc]':>14}{'amplitude':>12}{'log10_f_tot':>13}{'peak_mass [M_sun]':>19}  binding"
        )
        rows = zip(self.k_star, self.amplitude, self.log10_f_tot, self.peak_mass, self.binding, strict=True)
        lines = [
            f"{k:14.4g}{a:12.5g}{f:13.4g}{m:19.4g}  {name or 'none in range'}" for k, a, f, m, name in rows
        ]
        return "\n".join([self.title(), header, *lines])


def check_excludable(family: Family) -> None:
    if missing := [name for name in SCALINGS if name not in family.parameters]:
        raise InputError(
            f"exclude gives the largest amplitude at each k_star, but the spectrum {family.name} has no "
            f"parameter called {' or '.join(missing)}. Rename its parameters, or use `sample`."
        )


def exclude(
    model: Any,
    constraints: Iterable[Term] = (),
    *,
    k_star: ArrayLike,
    spectrum: Any = None,
    executor: Executor | None = None,
    progress: Progress = quiet,
    **parameters: float | None,
) -> Exclusion:
    """The largest amplitude that every upper limit allows, and f_tot <= 1 too.

    Each limit acts alone, at its own confidence level.

    Args:
        model: An `Emulator` or an exact solver. None leaves PBHs out.
        spectrum: A family, as for `emulate`. The default is the model's own, or else `LogNormal`.
        parameters: One value for each of its other parameters, and optionally for xi.
        executor: Where exact solutions run. None uses all local cores.
    """
    given = {name: finite(name, value) for name, value in parameters.items() if value is not None}
    likelihood = Likelihood(model, list(constraints), (), spectrum, [*SCALINGS, *given.keys() - {"xi"}])
    model, family, ranges = likelihood.model, likelihood.family, likelihood.ranges
    if likelihood.others:
        raise InputError(
            f"{term_name(likelihood.others[0])} is not an upper limit, so exclude cannot use it."
        )
    whole_number("The number of values of k_star", np.size(k_star), 0, MOST_POINTS)
    k = np.array([wavenumber("k_star", value) for value in np.ravel(k_star)])
    if not (likelihood.limits and k.size):
        raise InputError("exclude needs a value of k_star, and a model or an upper limit.")
    check_excludable(family)
    check_names(family, given, ranges)
    if "amplitude" in given:
        raise InputError("The amplitude is what exclude solves for, so leave it out.")
    fixed = family.complete(given | dict.fromkeys(SCALINGS, 1.0), ranges) | given
    fixed = {name: float(value) for name, value in fixed.items() if name not in SCALINGS}
    for name, value in (*fixed.items(), ("k_star", float(k.min())), ("k_star", float(k.max()))):
        check_range(name, value, ranges[name], likelihood.owner)
    low, high = max(SEARCHED[0], ranges["amplitude"][0]), min(SEARCHED[1], ranges["amplitude"][1])

    def batch(amplitude: FloatArray, rows: IntArray) -> dict[str, FloatArray]:
        return {
            "amplitude": amplitude,
            "k_star": k[rows],
            **{n: np.full(rows.size, v) for n, v in fixed.items()},
        }

    with workers(executor) if model and model.costly else nullcontext() as pool:
        evaluate, steps = Evaluator(likelihood, pool), iter(range(10**6))

        def at(amplitude: FloatArray, rows: IntArray) -> Evaluation:
            progress("Searching", next(steps), None)
            return evaluate(batch(amplitude, rows))

        ladder = np.unique(np.clip([low, *np.geomspace(1e-3, 10, 29)], low, high))
        below, above = first_step(lambda a, rows: at(a, rows).ratio > 1, ladder, k.size, PRECISION)
        if (at_once := above == low).any():
            raise InputError(
                f"At k_star = {k[at_once][0]:g}, even the least amplitude searched, {low:g}, is excluded. "
                "Use the exact solver, or an emulator that reaches smaller amplitudes."
            )
        results, binding = np.full((2, k.size), np.nan), np.full(k.size, None)
        if (rows := np.nonzero(np.isfinite(below))[0]).size:
            binding[rows] = [likelihood.names[int(index)] for index in at(above[rows], rows).binding]
            if model is not None:
                allowed = at(below[rows], rows)
                results[:, rows] = allowed.log10_f_tot, allowed.peak_mass
            few = rows[:: 1 + rows.size // 8]
            warn(likelihood.warnings(batch(below[few], few)))
    if None in binding:
        warn([f"At some k_star no limit is reached up to an amplitude of {high:g}, so the result is NaN."])
    window = None if model is None else model.settings().get("window")
    return Exclusion(window, fixed, k, below, binding.tolist(), results[0], results[1], family)
