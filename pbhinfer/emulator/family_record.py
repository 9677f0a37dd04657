"""How an emulator's file recalls its family, and knows it again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.emulator.space import Space
from pbhinfer.spectra.choice import as_family
from pbhinfer.spectra.family import Absent, BuiltIn, Family
from pbhinfer.spectra.probing import fingerprint

Record = str | Mapping[str, Any]  # the name of a built-in family, or what is known of a user's


def _fixed(family: Family, space: Space) -> Family:
    return family.fixing({name: value for name, value in space.fixed.items() if name in family.parameters})


def _fingerprint(family: Family, space: Space) -> tuple[str, list[float]]:
    ranges = {name: ends for name, ends in space.ranges.items() if name in family.parameters}
    if family.scales:
        family, ranges = (
            family.fixing(space.reference),
            {n: ranges[n] for n in space.dimensions if n in ranges},
        )
    return fingerprint(_fixed(family, space), ranges)


def record_of(family: Family, space: Space) -> Record:
    if isinstance(family, BuiltIn):
        return family.name
    digest, sums = _fingerprint(family, space)
    names = {"name": family.name, "parameters": list(family.parameters), "defaults": family.defaults}
    return names | {"unmoved": family.unmoved, "values_sha256": digest, "sums": sums}


def recalled(record: Record, space: Space) -> Family:
    return _fixed(as_family(record) if isinstance(record, str) else Absent(record), space)


def recognised(record: Record, space: Space, family: Family) -> Family:
    """The family with the emulator's fixed values, if it is the one that the emulator was trained on."""
    if isinstance(record, str):
        same, name = family.settings() == record, record
    else:
        same, name = list(family.parameters) == record["parameters"], record["name"]
        same = same and all(space.fixed.get(n, v) == v for n, v in _own_defaults(family, record).items())
        sums = _fingerprint(family, space)[1] if same else []
        same = len(sums) == len(record["sums"]) and np.allclose(sums, record["sums"], rtol=1e-8, atol=0)
    if not same:
        other = "as it was when the emulator was trained" if name == family.name else f"and not {family.name}"
        raise InputError(
            f"This emulator covers the spectrum {name}, {other}. Train one for this spectrum with `emulate`, "
            "or use the exact solver."
        )
    return _fixed(family, space)


def _own_defaults(family: Family, record: Mapping[str, Any]) -> dict[str, float]:
    """The defaults that have been edited since."""
    return {name: value for name, value in family.defaults.items() if record["defaults"].get(name) != value}
