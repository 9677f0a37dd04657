"""How an emulator's file recalls its family, and knows it again."""

import numpy as np

from pbhinfer.base.errors import InputError
from pbhinfer.base.numerics import Given
from pbhinfer.emulator.space import Space
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import BuiltIn, Family, RecordedFamily
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.families.probing import fine_fingerprint, fingerprint

Recorded = str | Given  # the name of a built-in family, or what is known of a user's


def _fixed(family: Family, space: Space) -> Family:
    return family.fixing({name: value for name, value in space.fixed.items() if name in family.parameters})


def _probed(family: Family, space: Space) -> tuple[Family, dict[str, Range]]:
    """The family and the box whose values identify it."""
    ranges = {name: ends for name, ends in space.ranges.items() if name in family.parameters}
    if family.scales:
        family = family.fixing(space.reference)
        ranges = {n: ranges[n] for n in space.dimensions if n in ranges}
    return _fixed(family, space), ranges


def record_of(family: Family, space: Space) -> Recorded:
    if isinstance(family, BuiltIn):
        return family.name
    digest, sums = fingerprint(*_probed(family, space))
    names = {"name": family.name, "parameters": list(family.parameters), "defaults": family.defaults}
    values = {"values_sha256": digest, "sums": sums, "fine_sums": fine_fingerprint(*_probed(family, space))}
    return names | {"original_values": family.original_values} | values


def recalled(record: Recorded, space: Space) -> Family:
    return _fixed(as_family(record) if isinstance(record, str) else RecordedFamily(record), space)


def recognised(record: Recorded, space: Space, family: Family) -> Family:
    """The family with the emulator's fixed values, if it is the one that the emulator was trained on."""
    if isinstance(record, str):
        same, name = family.settings() == record, record
    else:
        # An argument that was left at its default may since have become a parameter.
        kept = [n for n in family.parameters if n in record["parameters"] or n not in family.defaults]
        family = family.only(kept)
        same, name = list(family.parameters) == record["parameters"], record["name"]
        same = same and all(space.fixed.get(n, v) == v for n, v in _own_defaults(family, record).items())
        same = same and _agree(fingerprint(*_probed(family, space))[1], record["sums"])
        if same and "fine_sums" in record:
            same = _agree(fine_fingerprint(*_probed(family, space)), record["fine_sums"])
    if not same:
        other = "as it was when the emulator was trained" if name == family.name else f"and not {family.name}"
        raise InputError(
            f"This emulator covers the spectrum {name}, {other}. Train one for this spectrum with `emulate`, "
            "or use the exact solver."
        )
    return _fixed(family, space)


def _own_defaults(family: Family, record: Given) -> dict[str, float]:
    """The defaults that have been edited since."""
    return {name: value for name, value in family.defaults.items() if record["defaults"].get(name) != value}


def _agree(sums: list[float], recorded: list[float]) -> bool:
    return len(sums) == len(recorded) and np.allclose(sums, recorded, rtol=1e-8, atol=0)
