"""What to know about a family of tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.numerics import FloatArray, in_full
from pbhinfer.base.records import Settings
from pbhinfer.tabulation.domain import Domain
from pbhinfer.tabulation.kriging import grid_lines
from pbhinfer.tabulation.ridge import BAND, FORMING

LARGEST_ERROR, LARGEST_TAIL_ERROR = 0.05, 0.1  # in log10 at 95%, above which every result warns
LARGEST_SPACING_ERROR = 0.02


def tune_advice(steep: str) -> str:
    return (
        f"The peak's height depends steeply on {steep}, so the model may be fine-tuned. Set "
        f'tune = "{steep}" under [spectrum], or give that to `tabulate`.'
    )


def of_accuracy(name: str, accuracy: Mapping[str, float], note: str, steep: str | None) -> list[Caution]:
    """Return a caution if the errors are large. `steep` is a parameter that looks fine-tuned."""
    if accuracy["p95_error"] <= LARGEST_ERROR and accuracy["p95_tail_error"] <= LARGEST_TAIL_ERROR:
        return []
    fact = f"The spectra of {name} are interpolated only roughly: {note}."
    if steep:
        return [Caution(fact, tune_advice(steep), brief="rough interpolation", option="tune")]
    return [Caution(fact, "Add tables, or narrow the ranges.", brief="rough interpolation")]


def of_spacing(name: str, accuracy: Mapping[str, float], domain: Domain) -> list[Caution]:
    if (error := accuracy.get("k_spacing_error", 0)) <= LARGEST_SPACING_ERROR:
        return []
    fact = (
        f"The spectrum {name} changes too much from one k to the next, which costs about {error:.2g} in "
        "log10 f_tot."
    )
    advice = "Raise k_points, or give `tabulate` a `k` that is finer about the peak."
    if domain.scattered:
        advice = "Compute P at more k about the peak."
    return [Caution(fact, advice, brief="rows too far apart", option="k")]


def of_gaps(name: str, parameters: Sequence[str], domain: Domain) -> list[Caution]:
    """Return a caution wherever no table could show the error."""
    notes = []
    for parameter, column in zip(parameters, domain.points.T, strict=True):
        if len(grid_lines(column)) == 2:
            fact = (
                f"The tables of {name} have only two values of {parameter}, so the error between those is "
                "unknown, and is not in the stated one."
            )
            notes.append(Caution(fact, "Add a third.", brief=f"only two values of {parameter}"))
    unknown = "No table shows the error there, so it may exceed the stated one."
    if domain.scattered and (gap := domain.widest_gap()):
        axis, low, high = gap
        fact = (
            f"The tables of {name} leave a gap in {parameters[axis]}, from {in_full(low)} to "
            f"{in_full(high)}, that is far wider than the others. {unknown}"
        )
        notes.append(Caution(fact, "Add tables in the gap.", brief=f"a gap in {parameters[axis]}"))
    elif domain.scattered and (middle := domain.hollow()) is not None:
        place = ", ".join(f"{one} = {value:.4g}" for one, value in zip(parameters, middle, strict=True))
        fact = f"The tables of {name} leave a wide hole around {place}. {unknown}"
        notes.append(Caution(fact, "Add tables in the hole.", brief="a hole between the tables"))
    return notes


def of_failures(name: str, failures: Sequence[Settings], tables: int) -> Caution:
    fact = (
        f"The spectrum {name} gave no result at {len(failures)} of {len(failures) + tables} points, and all "
        "that is nearest to those is outside the prior."
    )
    return Caution(fact, f"The first: {failures[0]['reason']}", brief="the spectrum fails in part")


def of_ridge(name: str, tuned: str, leaving: Mapping[str, float]) -> list[Caution]:
    """Return a caution for each end of the tuned parameter's range that the ridge crosses.

    Args:
        leaving: By "below" and "above", the share of the other parameters' box in which it lies there.
    """
    return [
        Caution(
            f"The ridge of {name} leaves the box. For {share:.0%} of the other parameters' values, the peak "
            f"reaches a height of {FORMING} only {side} the range of {tuned}.",
            "If that range is not meant to cut the posterior, widen it.",
            brief=f"the ridge leaves the range of {tuned}",
            option="priors",
        )
        for side, share in leaving.items()
        if share >= 0.01
    ]


def of_low_peaks(
    name: str, heights: FloatArray, lowest: float, accuracy: Mapping[str, float]
) -> list[Caution]:
    """Return cautions about the points of a tuned family that lie far below its ridge."""
    rough = "No PBHs form there, but the waves and the mu distortion are only rough."
    fact = (
        f"Where the peak of {name} is lower than {lowest:.1g}, its spectrum is that of the lowest tables, "
        f"scaled down. {rough}"
    )
    notes = list(Caution(fact, brief="below the lowest tables").where(heights < lowest))
    if (error := accuracy["p95_low_ridge_error"]) > LARGEST_TAIL_ERROR:
        fact = (
            f"Where the peak of {name} is lower than {BAND[0]:g}, its height may be off by a factor of "
            f"{np.exp(error):.2g}. {rough}"
        )
        notes += Caution(fact, brief="low peaks are rough").where(heights < BAND[0])
    return notes
