"""What some detectors would see of a finished run."""

from collections.abc import Sequence

import numpy as np

from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import Record
from pbhinfer.observations.detectors.detector import Detector
from pbhinfer.observations.waves.batch import is_costly
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.reports.finished_runs import FinishedRun
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.whole_draws import KEPT, points_of


def signal_to_noise(run: FinishedRun, detectors: Sequence[Detector]) -> Record:
    """By detector: the median `snr` of some draws, and its 68% `snr_interval`."""
    names = [one.name for one in detectors if not one.integrated]
    kept = FigureData.kept_by(run.posterior) if names and not run.posterior.family() else None
    if not names or not (some := points_of(run.posterior, kept and kept.draws.get("spectrum"), 5 * KEPT)):
        if names:
            warn(f"The file of {run.name} does not hold its spectra, so it has no SNR. Run it again.")
        return {"snr": dict.fromkeys(names), "snr_interval": dict.fromkeys(names)}
    points = some[0]
    points = points.take(
        np.arange(
            min(len(points), KEPT // 2 if is_costly(points) else len(points) if points.log_normal else KEPT)
        )
    )
    warn(*wave_cautions(points))
    found = {
        one.name: np.quantile(one._snr(points), [0.5, 0.16, 0.84]).tolist()
        for one in detectors
        if not one.integrated
    }
    return {
        "snr": {name: q[0] for name, q in found.items()},
        "snr_interval": {name: q[1:] for name, q in found.items()},
    }
