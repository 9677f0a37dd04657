"""Where each spectrum of a batch has its power, and how high that is."""

from typing import NamedTuple

import numpy as np

from pbhinfer.base.numerics import FloatArray
from pbhinfer.observations.points import Points
from pbhinfer.spectra.spectrum import K_RANGE, NARROWEST

STEP = 1 / 128  # e-folds; on the reference route, a spectrum names the places of any narrower features
EDGE = 1e-3  # of the height


class Outline(NamedTuple):
    """Each point's largest P, and the ln k outside which its P is below EDGE times that."""

    height: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, points: Points, above: float = 0.0) -> "Outline":
        """A function counts only beyond the wavenumber `above`."""
        if points.log_normal:
            width = np.maximum(points["delta"], NARROWEST)
            centre = np.log(points["k_star"])
            height = points["amplitude"] / (np.sqrt(2 * np.pi) * width)
            return cls(height, centre - 4 * width, centre + 4 * width)
        rows = []
        for values in points.family.each(points.parameters):
            curve = points.family.curve(values)
            if points._by_reference:
                curve = points.family.spectrum(values)
                places = curve.k_star * np.exp(curve.shape.edges)
            else:
                places = curve.rows
            low, top = np.log(np.clip(curve.ends, *K_RANGE))
            k = np.concatenate(
                [np.exp(np.arange(low, top, 0.1 if points.family.scales else STEP)), curve.centres, places]
            )
            power = curve(k) * (k > above)
            # A spike is high but holds little, so it must not hide a broad bump.
            high = k[(power > EDGE * min(power.max(), 1.0)) | (power == power.max())]
            rows.append([power.max(), np.log(high.min()), np.log(high.max())])
        return cls(*np.reshape(rows, (-1, 3)).T)
