"""A user's noise curve, or power-law integrated curve, as h^2 Omega."""

import re
from typing import NamedTuple

import numpy as np

from pbhinfer.base.errors import Cure
from pbhinfer.base.numerics import FloatArray, least_of_each
from pbhinfer.cosmology.units import HUBBLE_H
from pbhinfer.io.tables.columns import Choice, Unit, read_columns
from pbhinfer.io.tables.header import without_links
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath
from pbhinfer.observations.detectors.noise import omega_of_strain
from pbhinfer.observations.waves.reading import FREQUENCY, OMEGAS, in_hz

_NOISE = Axis(
    "the noise",
    ("column", "quantity"),
    "",
    OMEGAS
    | {
        "psd": r"(?:psd|s[nh]|powerspectraldensity)(?:1?/hz|hz1)?",
        "asd": r"(?:asd|sqrts[nh]|sqrtpsd|amplitudespectraldensity)(?:1?/(?:sqrt|rt)hz|hz1/2)?",
        "characteristic_strain": r"h[cn]|characteristic",
    },
    "gw noise strain sensitivity today pls plis pli",
)
_INTEGRATED = r"(?i)power.law.integrated|(?<![a-z])PL(?:S|IS?)(?![a-z])"
LIKELY = (1e-22, 1e4)  # the least h^2 Omega of any detector's noise lies in here


class Curve(NamedTuple):
    frequency: FloatArray
    omega: FloatArray

    def __call__(self, f: FloatArray) -> FloatArray:
        return np.exp(np.interp(np.log(f), np.log(self.frequency), np.log(self.omega)))


def read_curve(
    path: FilePath, choices: tuple[Choice, Choice], units: tuple[Unit, Unit], integrated: bool | None
) -> tuple[Curve, str, tuple[str, ...]]:
    """The curve, how it was read, and its sources."""
    x, y = read_columns(path, FREQUENCY, _NOISE, choices, units)
    if not y.unit:
        raise y.doubt("no label says what the curve is of.")
    said = re.search(_INTEGRATED, without_links([*x.table.header, x.table.path.rpartition("/")[2]]))
    if said and integrated is None:
        raise x.table.doubt(
            f"{said[0]!r} suggests a power-law integrated curve, which is no noise.",
            Cure(
                "Set integrated = true to draw it, or integrated = false if it is the noise after all.",
                "integrated",
            ),
        )
    f = in_hz(x)
    values = y.positive()
    omega = {
        "h2_omega": values,
        "omega": values * HUBBLE_H**2,
        "psd": omega_of_strain(f, values),
        "asd": omega_of_strain(f, values**2),
        "characteristic_strain": omega_of_strain(f, values**2 / f),
    }[str(y.unit)]
    if not LIKELY[0] < omega.min() < LIKELY[1]:
        raise y.doubt(
            f"as {y.unit}, its least h^2 Omega is {omega.min():.2g}, which is unlike any detector's."
        )
    if (rows := least_of_each(f, omega)).size < 2:
        raise x.doubt("it has only one frequency.")
    note = f"{x.table.describe()}; {x.note(x.unit or 'Hz')}; {y.note()}"
    if y.unit == "omega":
        note += f", with h = {HUBBLE_H}"
    return Curve(f[rows], omega[rows]), note, x.table.sources()
