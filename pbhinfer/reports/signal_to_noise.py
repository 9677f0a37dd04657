"""What some detectors would see of a finished run."""

from collections.abc import Sequence

import numpy as np

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.base.progress import Progress
from pbhinfer.base.records import ReportRow
from pbhinfer.inference.checking import check_points, extremes
from pbhinfer.inference.likelihood import Likelihood
from pbhinfer.inference.theory import theory_for
from pbhinfer.observations.detectors.detector import Detector, Reach
from pbhinfer.observations.points import Points
from pbhinfer.observations.waves.batch import is_costly
from pbhinfer.observations.waves.validity import wave_cautions
from pbhinfer.reports.finished_runs import FinishedRun
from pbhinfer.sampler.figure_data import FigureData
from pbhinfer.sampler.whole_draws import KEPT, own_family, points_to_compute

QUANTILES = (0.5, 0.16, 0.84)
MOST_CHECKED = 6  # draws, by the reference routes


def signal_to_noise(run: FinishedRun, detectors: Sequence[Detector], progress: Progress) -> ReportRow:
    """Return the median `snr` of some draws, and its 68% `snr_interval`, each by detector."""
    seeing = [one for one in detectors if not one.integrated]
    medians, intervals = (dict[str, object].fromkeys(one.name for one in seeing) for _ in range(2))
    parts = [(share, _some_draws(part)) for share, part in run.parts()] if seeing else []
    drawn = [(share, _ratios(points, seeing, progress)) for share, points in parts if points]
    if drawn and len(drawn) == len(parts):
        # Each theory of a mixture gives draws in proportion to its share.
        most = min(len(ratios) / share for share, ratios in drawn)
        mixed = np.vstack([ratios[: round(share * most)] for share, ratios in drawn])
        for one, column in zip(seeing, mixed.T, strict=True):
            medians[one.name], *intervals[one.name] = np.quantile(one.threshold * column, QUANTILES).tolist()
    return {"snr": medians, "snr_interval": intervals}


def _ratios(points: Points, detectors: Sequence[Detector], progress: Progress) -> FloatArray:
    """Return each SNR over its threshold, as (point, detector), and warn of what the check finds."""
    reaches = [Reach.of(one) for one in detectors]
    theory = theory_for(reaches, None, points.family, physics=points.physics.of_the_waves())
    likelihood = Likelihood.of(theory, reaches, points.parameters)
    found = likelihood.breakdown(points.parameters)
    wanted = extremes([*found.ratios.T, *points.with_defaults().values()])
    notes = check_points(likelihood, points.parameters, wanted[:MOST_CHECKED], None, progress, found)[1]
    warn(*(caution.about(None) for caution in (*wave_cautions(points), *notes)))
    return found.ratios


def _some_draws(run: FinishedRun) -> Points | None:
    """Return as many of a run's draws as are quick to compute."""
    kept = FigureData.spectra_of(run.posterior)
    family = own_family(run.posterior, run.posterior.family(), kept)
    if (points := points_to_compute(run.posterior, family, kept, 5 * KEPT)) is None:
        fact = f"The file of {run.name} does not hold its spectra, so it has no SNR."
        warn(Caution(fact, "Run it again.", brief="no SNR"))
        return None
    if is_costly(points):
        return points.take(np.arange(len(points))[: KEPT // 2])
    return points if points.log_normal else points.take(np.arange(len(points))[:KEPT])
