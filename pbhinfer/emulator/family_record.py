"""How an emulator's file recalls its family, and knows it again."""

from dataclasses import replace

from pbhinfer.base.cautions import Caution
from pbhinfer.base.errors import InputError, warn
from pbhinfer.base.records import LearnedFamily
from pbhinfer.emulator.space import Space
from pbhinfer.io.fingerprint import same_values
from pbhinfer.spectra.families.choice import as_family
from pbhinfer.spectra.families.family import BuiltIn, Family, RecordedFamily
from pbhinfer.spectra.families.parameter import Range
from pbhinfer.spectra.families.probing import fine_sums, fingerprint

Recorded = str | LearnedFamily  # the name of a built-in family, or what is known of a user's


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
    digest, found = fingerprint(*_probed(family, space))
    return {
        "name": family.name,
        "parameters": list(family.parameters),
        "defaults": family.defaults,
        "original_values": family.original_values,
        "values_sha256": digest,
        "sums": found.values,
        "constants": found.constants,
        "fine_sums": fine_sums(*_probed(family, space)),
    }


def recalled(record: Recorded, space: Space) -> Family:
    return _fixed(as_family(record) if isinstance(record, str) else RecordedFamily(record), space)


def recognised(record: Recorded, space: Space, family: Family) -> Family:
    """The family with the emulator's fixed values, if it is the one that the emulator was trained on."""
    if isinstance(record, str):
        same = family.settings() == record
        name = record
    else:
        # An argument that was left at its default may since have become a parameter.
        kept = [n for n in family.parameters if n in record["parameters"] or n not in family.defaults]
        family = family.only(kept)
        same = list(family.parameters) == record["parameters"]
        name = record["name"]
        same = same and all(space.fixed.get(n, v) == v for n, v in _own_defaults(family, record).items())
        same = same and _is_unchanged(record, space, family)
    if not same:
        other = "as it was when the emulator was trained" if name == family.name else f"and not {family.name}"
        raise InputError(
            f"This emulator covers the spectrum {name}, {other}. Train one for this spectrum with `emulate`, "
            "or use the exact solver."
        )
    return _fixed(family, space)


def _own_defaults(family: Family, record: LearnedFamily) -> dict[str, float]:
    """The defaults that have been edited since."""
    return {name: value for name, value in family.defaults.items() if record["defaults"].get(name) != value}


def _is_unchanged(record: LearnedFamily, space: Space, family: Family) -> bool:
    """Return whether a family still has the values that an emulator's file recorded.

    Code is not compared, since a file outlives versions of Python and tidier code. A changed constant that
    the probes do not feel is warned of.
    """
    now = fingerprint(*_probed(family, space))[1]
    if not same_values(now.values, record["sums"]):
        return False
    if "fine_sums" in record and not same_values(fine_sums(*_probed(family, space)), record["fine_sums"]):
        return False
    if changed := now.changed_constants(replace(now, constants=record.get("constants", {}))):
        fact = (
            f"In the spectrum {family.name}, {' and '.join(changed)} changed after the emulator was trained. "
            "It has the same values at the points that were probed, but may differ between them."
        )
        warn(Caution(fact, "If it does, train the emulator again.", brief="the spectrum has been edited"))
    return True
