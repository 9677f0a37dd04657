"""Two checksums that together cover all that a netCDF file holds.

The seal is a hash of the file's bytes, appended where netCDF readers do not look. It is checked before the
HDF5 library sees the file, because damage can crash or hang that. A program that rewrites the file drops the
seal, so an attribute also holds a hash of the values, coordinates and attributes.
"""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pbhinfer.base.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MARK = b"pbhinfer sha256 "
SEAL = len(MARK) + 32
# All that any release has written. Whatever else a file holds is the user's, and is neither checked nor used.
GROUPS = {"posterior", "sample_stats", "window", "probes", "pictures"}
ATTRIBUTES = {
    *("pbhinfer_file", "format_version", "pbhinfer_version", "checksum", "settings", "cite", "contents"),
    *("converged", "diagnostics", "binding", "exact_check", "warnings", "log_evidence", "log_evidence_error"),
    *("firas_excluded_share", "forecast", "cautions", "pulls", "fine_tuning", "theories"),
    *("inputs", "surface", "position", "saved"),
    *("accuracy", "ceiling", "critical_exponent", "error_scale", "nugget", "order", "window", "default_xi"),
    *("delta_length", "delta_scale", "xi_length"),
}
OF_A_VARIABLE = {"units", "long_name", "built_in", "window_name"}


def is_own_group(name: str) -> bool:
    """Each theory of a mixture has a root of its own, and groups whose names begin with that."""
    return re.sub(r"^theory_\d+(_|$)", "", name) in (*GROUPS, "")


def seal(path: Path) -> None:
    with path.open("r+b") as stream:
        stream.write(MARK + hashlib.file_digest(stream, "sha256").digest())


def check_seal(path: Path, content: bytes) -> None:
    if (
        content[-SEAL:].startswith(MARK)
        and hashlib.sha256(content[:-SEAL]).digest() != content[len(MARK) - SEAL :]
    ):
        raise _damaged(path)


def own_part(groups: Mapping[str, "xr.Dataset"]) -> dict[str, "xr.Dataset"]:
    """Return the groups without the attributes that a user or another program has added."""
    own = {name: dataset.copy() for name, dataset in groups.items()}
    for dataset in own.values():
        dataset.attrs = {name: value for name, value in dataset.attrs.items() if name in ATTRIBUTES}
        for variable in dataset.variables.values():
            variable.attrs = {name: value for name, value in variable.attrs.items() if name in OF_A_VARIABLE}
    return own


def content_hash(groups: Mapping[str, "xr.Dataset"]) -> str:
    digest = hashlib.sha256()

    def add(*things: object) -> None:
        for thing in things:
            if isinstance(thing, str):
                digest.update(thing.encode("utf-8", "replace") + b"\0")
            else:  # a number's type and byte order may change on the way through a file
                digest.update(np.ascontiguousarray(thing, "<f8").tobytes())

    for group, dataset in sorted(groups.items()):
        add(group, *(x for pair in sorted(dataset.attrs.items()) if pair[0] != "checksum" for x in pair))
        for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0])):
            add(name, *variable.dims, variable.shape, variable.values)
            add(*(x for pair in sorted(variable.attrs.items()) for x in pair))
    return digest.hexdigest()


def check_content(path: Path, groups: Mapping[str, "xr.Dataset"]) -> None:
    if "checksum" not in (attributes := groups["/"].attrs):
        raise InputError(
            f"{path} lacks the checksum of its format version, so it is damaged or another version of "
            "pbhinfer wrote it. Upgrade pbhinfer, or copy or make the file again."
        )
    try:
        same = str(attributes["checksum"]) in (content_hash(own_part(groups)), content_hash(groups))
    except (ValueError, TypeError):
        same = False
    if not same:
        raise _damaged(path)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or has been edited: its checksum is wrong. Copy or make it again.")
