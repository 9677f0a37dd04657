"""What every file of waves shares: its column of frequencies, and the labels of Omega."""

from pbhinfer.base.numerics import FloatArray
from pbhinfer.cosmology.units import FREQUENCY_UNITS, HZ_PER_WAVENUMBER
from pbhinfer.io.tables.columns import Column
from pbhinfer.io.tables.labels import Axis

_IN_HZ = FREQUENCY_UNITS | {"1/Mpc": HZ_PER_WAVENUMBER}
FREQUENCY = Axis(
    "the frequency",
    ("x_column", "frequency_unit"),
    r"f|freq(?:uency|uencies|s)?|nu|k(?=/?1?/?mpc)",
    {"Hz": "hz|1/s|s1", "mHz": "millihz", "MHz": "megahz", "1/Mpc": r"1?/?mpc1?"}
    | {unit: unit.lower() for unit in ("nHz", "uHz", "kHz", "GHz")}
    | {None: ""},
    "gw today",
    scalable=True,
)
_OMEGA = r"omega(?:gw)?0?(?:max|limit|ul|n)?"
OMEGAS: dict[str | None, str] = {"h2_omega": f"h0?2{_OMEGA}|{_OMEGA}h0?2(?:limit)?", "omega": _OMEGA}


def in_hz(column: Column) -> FloatArray:
    if not column.unit:
        column.refuse_if_prose_has(r"\b[nmkgu\xb5\u03bc]Hz|(?<!s/)Mpc")
        column.refuse_if_name_has("[nmkgu]Hz")
    return column.positive() * (
        column.unit if isinstance(column.unit, float) else _IN_HZ[column.unit or "Hz"]
    )
