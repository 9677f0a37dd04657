"""Whether to train an emulator or to use the fast solver: whichever should end sooner, by a fixed rule.

Costs are in milliseconds on one core, from docs/performance.md. Nothing is timed, so a run makes the same
choice on any machine. Non-Gaussianity makes both about equally much slower.
"""

from collections.abc import Mapping

import numpy as np

from pbhinfer.base.errors import InputError, silenced
from pbhinfer.base.numerics import FloatArray
from pbhinfer.models.peaks.fast.model import FastPeaks
from pbhinfer.spectra.families.parameter import SCALINGS

TRAINING = (6e3, 4e4, 5e4, 9e4, 2e5, 5e5, 1.2e6)  # by the number of shape parameters
FAST, NEW_SHAPE, SAME_SHAPE = 1.0, 60.0, 6.0  # of a point: on the lattices, and where it is handed over
TRIALS = 32  # points at which the share that is handed over is counted


def training_is_sooner(fast: FastPeaks, trials: Mapping[str, FloatArray], points: int) -> bool:
    """
    Args:
        trials: `TRIALS` values of each parameter, spread over the run's.
        points: How many the run will need.
    """
    shapes = sum(name not in SCALINGS and np.ptp(values) > 0 for name, values in trials.items())
    if shapes >= len(TRAINING):
        return False
    try:
        with silenced():
            handed_over = fast.share_handed_over(trials)
    except InputError:  # the run itself will say what is wrong, if it ever gets there
        return False
    return TRAINING[shapes] < points * (FAST + handed_over * (NEW_SHAPE if shapes else SAME_SHAPE))
