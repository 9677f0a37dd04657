"""From a table to k and P."""

import numpy as np

from pbhinfer.base.errors import warn
from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import FREQUENCY_UNITS, HUBBLE_H, HZ_PER_WAVENUMBER
from pbhinfer.io.tables.columns import Choice, Column, Unit, read_columns
from pbhinfer.io.tables.labels import Axis
from pbhinfer.io.text import FilePath

_IN_INVERSE_MPC = {"1/Mpc": 1.0, "h/Mpc": HUBBLE_H, "1/m": 3.0856776e22}
_IN_INVERSE_MPC |= {unit: size / HZ_PER_WAVENUMBER for unit, size in FREQUENCY_UNITS.items()}
WAVENUMBER = Axis(
    "k",
    ("x_column", "k_unit"),
    r"(?:k|ks|wavenumbers?k?)(?!/?[a-z]*hz)|(?:f|freq(?:uency)?)(?=/?[a-z]*hz)",
    {"1/Mpc": r"(?:1/|inv|per)?mpc1?", "h/Mpc": r"h/?mpc1?", "1/m": "1/m|m1", "Hz": "hz", "nHz": "nhz"}
    | {"mHz": "millihz", None: ""},
    "comoving modes mode vals array grid",
    scalable=True,
)
POWER = Axis(
    "P",
    ("column", "quantity"),
    "",
    {
        "P": r"(?:(?:p|ps|calp|power|spectrum|pspec)(?:[rsk]|zeta)?"
        r"|delta2(?:[rs]|zeta)?|deltar2|deltas2|deltazeta2)+"
    },
    "scalar curvature primordial dimensionless vals array",
)
HIGHEST = 10.0  # P above this is no small perturbation, even in a narrow spike
NOT_CURVATURE = (
    "The dimensionless spectrum of the curvature stays below about 1, so this may be something else."
)
CMB_REACH = (100.0, 10.0)  # 1/Mpc; a high peak at smaller k is doubted, without a label and with one
CONVINCING = 10  # rows that make an impossible table an error, and not only a warning


def read_spectrum(
    path: FilePath, choices: tuple[Choice, Choice], units: tuple[Unit, Unit]
) -> tuple[FloatArray, FloatArray, str]:
    """k in 1/Mpc, P, and a note on how they were read."""
    x, y = read_columns(path, WAVENUMBER, POWER, choices, units)
    scale = x.unit if isinstance(x.unit, float) else _IN_INVERSE_MPC[x.unit or "1/Mpc"]
    k = scale * x.positive()
    power = y.positive(or_zero=True)
    if power.max() > HIGHEST and units[1] is None:
        raise y.doubt(f"column {y.number} reaches {power.max():.3g}. {NOT_CURVATURE}")
    if not x.unit:
        _check_default_unit(x, k, power)
    note = f"{x.table.describe()}; {x.note(x.unit or '1/Mpc')}; {y.note('P')}"
    return k, power, f"{note}; h = {HUBBLE_H}" if x.unit == "h/Mpc" else note


def _check_default_unit(x: Column, k: FloatArray, power: FloatArray) -> None:
    x.refuse_if_prose_has(r"\bh\W{0,3}Mpc|\bin (?:[a-z]?Hz|GeV|Planck|units of)|\bk\s*/\s*k")
    x.refuse_if_name_has(r"h_?Mpc|[nmk]?Hz")
    steps = np.diff(x.values)
    counts = steps.size >= CONVINCING and x.values.max() < 200 and np.ptp(steps) < 1e-3 * abs(steps[0])
    k_peak = k[power.argmax()]
    has_cmb = np.any((np.abs(np.log(k / 0.05)) < 1) & (np.abs(power - 2.5e-9) < 1.5e-9))
    low = k_peak < CMB_REACH[x.labelled] and power.max() > 1e-4 and not has_cmb
    if low or (counts and not x.labelled):
        reason = (
            f"no label gives the unit of k, and a peak at {k_peak:.3g} / Mpc is on the CMB's scales. The "
            "column may hold e-folds, frequencies or k / k_peak."
        )
        if x.values.size >= CONVINCING:
            raise x.doubt(reason)
        warn(f"{x.table.path}: {reason}")
