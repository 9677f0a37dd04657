"""A stated error against the true one."""

from pathlib import Path

import numpy as np

import pbhinfer as pbh
from search.inputs import PEAKS, Awkward, broad, far_bump, log_uniform, narrow, pick, ultra_slow_roll

SMOOTH = (narrow, broad, far_bump, ultra_slow_roll)
HARMLESS = 0.05  # in log10 f_tot; a smaller error need not be stated
UNDERSTATED = 4.0  # the most by which the true error may exceed the stated one


def _compare_errors(trial, what, true, stated):
    is_honest = true < max(HARMLESS, UNDERSTATED * stated)
    trial.expect(
        is_honest, f"{what} states an error of {stated:.2g} in log10 f_tot, and is off by {true:.2g}"
    )


def _true_error(family, awkward, heights, random):
    """At 95%, over the points of a family of tables at which a fair number of PBHs form."""
    at = {"height": random.uniform(*heights, 80), "shape": awkward.shape(random, 80)}
    at = {name: np.clip(values, *family.ranges[name]) for name, values in at.items()}
    at = {name: values[family.defined(at)] for name, values in at.items()}
    found, right = (pbh.FastPeaks(family=one).predict(**at).log10_f_tot for one in (family, awkward.function))
    counts = (right > -8) & (right < 3)
    return np.quantile(np.abs(found - right)[counts], 0.95) if counts.sum() > 5 else 0.0


def one_coarse_table_against_its_function(trial, random):
    awkward, model = Awkward.drawn(random, peaks=SMOOTH), pbh.PeaksTheory()
    shape, rows = awkward.shape(random), int(log_uniform(random, 150, 5000))
    power = awkward.at(awkward.height_for(model, shape, 0.1), shape)
    trial.inputs = f"{awkward}, shape = {shape}, {rows} rows"
    k = np.geomspace(1e-4, 1e22, rows)
    found = model.solve(pbh.Tabulated(k, power(k)))
    true = abs(found.log10_f_tot - model.solve(power).log10_f_tot)
    is_warned = trial.has_said("too far apart")
    trial.expect(is_warned or true < 2 * HARMLESS, f"The table is off by {true:.2g}, with no warning")
    if true < 2:  # beyond that the rows miss the peak, and a warning is all that can be given
        _compare_errors(trial, "The table", true, found.log10_f_tot_error)


def tables_with_gaps_against_their_function(trial, random):
    awkward = Awkward.drawn(random, (1e9, 1e14), SMOOTH[1:])
    shares = pick(
        random, [np.linspace(0, 1, 7), random.random(5), random.normal(random.uniform(0.2, 0.8), 0.03, 5)]
    )
    shapes = np.interp(np.union1d(shares.clip(0.01, 0.99).round(3), [0, 1]), [0, 1], awkward.shapes)
    needed = [awkward.height_for(pbh.FastPeaks(), shape, 0.01) for shape in awkward.shapes]
    heights = 0.9 * min(needed), 1.1 * max(needed)
    points = [(height, shape) for height in np.linspace(*heights, 4) for shape in shapes]
    if random.random() < 0.3:  # scattered about the grid
        points = [
            (h * random.uniform(0.95, 1.05), s + 1e-3 * np.ptp(shapes) * random.random()) for h, s in points
        ]
    trial.inputs = f"{awkward}, shapes {shapes}"

    k, lines = awkward.k_peak * np.geomspace(1e-6, 1e9, 1500), ["file,height,shape"]
    for number, point in enumerate(points):
        np.savetxt(f"{number}.txt", np.c_[k, awkward.at(*point)(k)], header="k[1/Mpc] P_R")
        lines.append(f"{number}.txt,{point[0]:.17g},{point[1]:.17g}")
    Path("models.csv").write_text("\n".join(lines))
    family = pbh.Tables.read("models.csv")
    stated = family.accuracy["p95_error"] + family.accuracy.get("k_spacing_error", 0)
    if stated < 1 and not trial.has_said("may exceed the stated one", "is not in the stated one"):
        _compare_errors(trial, "The family", _true_error(family, awkward, heights, random), stated)


def a_tabulated_function_against_itself_after_an_edit(trial, random):
    awkward = Awkward.drawn(random, (1e9, 1e14), SMOOTH[1:])
    height, edit = awkward.height_for(pbh.FastPeaks(), np.mean(awkward.shapes), 0.01), {"from": np.inf}
    function, (low, high) = awkward.function, awkward.shapes
    trial.inputs = str(awkward)

    def power(k, height, shape):
        return function(k, height, shape) * (1 + max((shape - low) / (high - low) - edit["from"], 0) ** 2)

    box = {"height": [0.8 * height, 1.2 * height], "shape": [low, high]}
    k = awkward.k_peak * np.geomspace(1e-6, 1e9, 1500)
    family = pbh.tabulate(power, box, k=k, max_calls=30, **trial.quietly)
    stated = family.accuracy["p95_error"] + family.accuracy["k_spacing_error"]
    _compare_errors(trial, "The family", _true_error(family, awkward, box["height"], random), stated)

    edit["from"] = random.uniform(0.55, 0.7)
    family, at = (
        pbh.tabulate(power, box, k=k, max_calls=30, **trial.quietly),
        (height, low + 0.98 * (high - low)),
    )
    found = family(height=at[0], shape=at[1])(awkward.k_peak)
    trial.agree("P after an edit", found, power(awkward.k_peak, *at), share=0.03)


def a_tuned_function_against_itself(trial, random):
    """The height diverges at a critical value, which moves with the shape, as n_s and an output do."""
    awkward = Awkward.drawn(random, (1e9, 1e15), peaks=PEAKS[:2])
    thinness, order, sign = 10 ** random.uniform(-4, -1.5), random.uniform(1, 3), pick(random, [-1, 1])
    slant, (low, high) = random.uniform(-0.3, 0.3), awkward.shapes
    trial.inputs = (
        f"{awkward}, a ridge {thinness:.2g} wide of order {order:.2f}, slant {slant:.2f}, sign {sign}"
    )

    def critical(shape):
        share = (shape - low) / (high - low)
        return slant * share + 0.03 * share**2

    def power(k, g, shape):
        if (distance := critical(shape) - sign * g) <= 0:
            raise RuntimeError("inflation never ends")
        cmb = 2e-9 * (k / 0.05) ** (-0.04 + 0.01 * g) * (not awkward.plateau)
        return cmb + awkward.function(k, 0.02 * (thinness / distance) ** order, shape), {"r": np.exp(g)}

    box = {"g": [-0.5, 0.5], "shape": [low, high]}
    family = pbh.tabulate(power, box, k=[1e-2, 1e22], tune="g", **trial.quietly)
    shape = awkward.shape(random, 12)
    g = sign * (critical(shape) - thinness * random.uniform(0.9, 1.3, 12))
    found, true = (pbh.FastPeaks(family=one).predict(g=g, shape=shape).log10_f_tot for one in (family, power))
    scale = np.maximum(17 - true, 17) / 19  # the stated error is for f_tot = 0.01
    _compare_errors(
        trial, "the ridge", np.quantile(np.abs(found - true) / scale, 0.8), family.accuracy["p95_error"]
    )
    outputs = family.outputs({"g": g, "shape": shape})
    trial.agree("r", outputs["r"], np.exp(g), within=1e-4)
    trial.agree("n_s", outputs["n_s"], 0.965 if awkward.plateau else 0.96 + 0.01 * g, within=4e-4)
