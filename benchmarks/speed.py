"""Speed on one core, against pbhstat, and memory."""

import itertools
import time
import tracemalloc
from functools import partial

import numpy as np

import pbhinfer as pbh
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.theory import theory_for

K = 1.56e13


def seconds(call, repeats):
    """The median time of a call, after one that loads libraries."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"


def peer():
    """pbhstat's peaks statistic: Gaussian window, K = 10, g_c = 0.28, 1000 wavenumbers, 50 masses.

    It is timed anew for each ratio, because the speed of a shared machine drifts.
    """
    from pbhstat.mass_function import MassFunction
    from pbhstat.mass_variance import MassVariance
    from pbhstat.power_spectrum import PowerSpectrum

    def call():
        spectrum = PowerSpectrum(shape="lognormal", amplitude=0.0228, k_star=K, sigma_ln=0.4)
        variance = MassVariance(window="gaussian", power_spectrum=spectrum, statistics="peaks")
        MassFunction(variance, "peaks", K=10, g_c=0.28).evaluate(K * np.geomspace(1e-2, 1e2, 1000), 50)

    with np.errstate(all="ignore"):
        return seconds(call, 7)


def against_peer(time_taken):
    return f"{time_taken * 1e3:.3g} ms, {peer() / time_taken:,.0f} times faster"


def everything(result):
    return result.f_tot, result.peak_mass, result.mean_ln_mass, result.std_ln_mass, result.skew_ln_mass


def random_points(size):
    random = np.random.default_rng(0)
    return {
        "amplitude": 10 ** random.uniform(-2, -1, size),
        "delta": random.uniform(0.1, 2, size),
        "k_star": 10 ** random.uniform(5, 15, size),
        "xi": random.uniform(0.3, 0.4, size),
    }


def solver():
    exact, nudges = pbh.PeaksTheory(), (1 + 1e-3 * step for step in itertools.count())

    def solve(amplitude, delta):
        return everything(exact.solve(pbh.LogNormal(amplitude, delta, K)))

    yield "pbhstat", f"{peer() * 1e3:.0f} ms"
    yield "a new shape, Delta = 0.4", against_peer(seconds(lambda: solve(0.0228, 0.4 * next(nudges)), 30))
    yield "a new shape, Delta = 3", against_peer(seconds(lambda: solve(0.12, 3 * next(nudges)), 30))
    yield "another amplitude", against_peer(seconds(lambda: solve(0.02 * next(nudges), 0.4), 100))
    amplitudes = np.linspace(0.015, 0.03, 200)
    batch = seconds(lambda: everything(exact.predict(amplitude=amplitudes, delta=0.4, k_star=K)), 5)
    yield "each amplitude of a batch on one shape", against_peer(batch / amplitudes.size)

    def new_shape(physics, amplitude, delta):
        model = pbh.PeaksTheory(physics=pbh.Physics(**physics))
        return seconds(
            lambda: everything(model.solve(pbh.LogNormal(amplitude, delta * next(nudges), 4e6))), 15
        )

    for physics in ({"qcd": True}, {"f_nl": 1}, {"log_map": 3}, {"f_nl": -0.5, "threshold_rule": "shape"}):
        costs = (new_shape(physics, *shape) / new_shape({}, *shape) for shape in ((0.02, 0.4), (0.06, 2)))
        yield (
            f"a new shape with {physics}",
            "{:.1f} and {:.1f} times the cost, at Delta = 0.4 and 2".format(*costs),
        )
    k = np.geomspace(1e-4, 1e21, 100_000)
    power = 2e-9 + pbh.LogNormal(0.03, 0.6, K)(k) * (1 + 0.5 * np.cos(30 * np.log(k)))

    def table():
        everything(exact.solve(pbh.Tabulated(k, power)))

    yield "a table of 100,000 rows", f"{seconds(table, 3):.2f} s, {megabytes(table)}"


def emulator():
    model, batch, million = pbh.Emulator.load("gaussian"), random_points(1000), random_points(10**6)
    one = {name: float(values[0]) for name, values in batch.items()}
    yield "one prediction", against_peer(seconds(lambda: everything(model.predict(**one)), 2000))
    yield (
        "a point in a batch of 1000",
        against_peer(seconds(lambda: everything(model.predict(**batch)), 50) / 1000),
    )
    yield "a million points", megabytes(lambda: everything(model.predict(**million)))


def likelihood(pbhbounds):
    model, limits, batch = pbh.Emulator.load("gaussian"), pbh.read_pbhbounds(pbhbounds), random_points(1000)
    many = [pbh.Constraint(c.mass, c.f_max * (1 + n)) for n in range(10) for c in limits]
    few, more = (
        seconds(partial(Likelihood.of(theory_for(terms, model), terms, batch), batch), 15)
        for terms in (limits, many)
    )
    yield f"a point in a batch, {len(limits)} limits", against_peer(few / 1000)
    memory = [
        megabytes(partial(Likelihood.of(theory_for(terms, model), terms, batch), batch))
        for terms in (limits, many)
    ]
    yield "ten times the limits", f"{more / few:.1f} times the cost; {memory[0]} and {memory[1]}"
    calls = [partial(pbh.scan, model, limits, **random_points(size)) for size in (10**4, 10**5)]
    few, more = (seconds(call, 1) for call in calls)
    yield (
        "scan: 10,000 and 100,000 rows",
        f"{few:.2f} s and {more:.1f} s; {' and '.join(map(megabytes, calls))}",
    )
