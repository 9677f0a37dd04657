"""Versioned netCDF files. Opening one runs no code."""

import json
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pbhinfer.base.errors import InputError
from pbhinfer.base.interrupts import uninterrupted
from pbhinfer.base.records import Settings
from pbhinfer.base.version import __version__
from pbhinfer.io.checksums import check_content, check_seal, content_hash, is_own_group, own_part, seal
from pbhinfer.io.files import atomic
from pbhinfer.io.locks import has_locks
from pbhinfer.io.text import FilePath, existing_file

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSIONS = {
    "training set": 2,
    "emulator": 3,
    "posterior": 4,
    "checkpoint": 3,
    "family": 2,
    "wave table": 1,
}
HDF5_LOCKING = "HDF5_USE_FILE_LOCKING"
_STARTED_WITHOUT_LOCKS = os.environ.get(HDF5_LOCKING) == "FALSE" and "netCDF4" not in sys.modules


def plain(value: Any) -> Any:
    """`value` as data that strict JSON can hold. A number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, PathLike):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object) -> str:
    """Attributes cannot be bool, None, dict or a large integer, so records are stored as JSON text."""
    return json.dumps(plain(value), allow_nan=False)


def write(path: FilePath, kind: str, groups: Mapping[str, "xr.Dataset"], overwrite: bool) -> None:
    """Write datasets by group name. The root group is "/"."""
    stamp = {"pbhinfer_file": kind, "format_version": FORMAT_VERSIONS[kind], "pbhinfer_version": __version__}
    groups = {"/": groups["/"].assign_attrs(stamp), **{n: g for n, g in groups.items() if n != "/"}}
    groups["/"].attrs["checksum"] = content_hash(own_part(groups))
    # An interrupt would leave xarray's lock held, and the next write would wait for it for ever.
    with uninterrupted(), atomic(path, overwrite) as temporary:
        try:
            if has_locks(temporary.parent) or _STARTED_WITHOUT_LOCKS:
                _write_groups(temporary, groups)
            else:
                _write_without_locks(temporary, groups)
        except RuntimeError as error:  # the library hides the system's reason
            raise OSError(f"{error}. The disk may be full") from None
        seal(temporary)


def _write_groups(path: Path, groups: Mapping[str, "xr.Dataset"]) -> None:
    for name, dataset in groups.items():
        place: dict[str, Any] = {"mode": "w"} if name == "/" else {"mode": "a", "group": name}
        dataset.drop_encoding().to_netcdf(path, engine="netcdf4", **place)


def _write_without_locks(path: Path, groups: Mapping[str, "xr.Dataset"]) -> None:
    """HDF5 can be told to take none only before it is loaded, so a new process writes the file."""
    code = f"import pickle, sys; sys.path[:] = sys.argv[1:]; from {__name__} import _write_groups as write; "
    done = subprocess.run(
        [sys.executable, "-c", code + "write(*pickle.load(sys.stdin.buffer))", *sys.path],
        input=pickle.dumps((path, groups)),
        env=os.environ | {HDF5_LOCKING: "FALSE"},
        capture_output=True,
        start_new_session=True,  # a Ctrl-C is held back until the file is whole
    )
    if done.returncode:
        raise RuntimeError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[dict[str, "xr.Dataset"]]:
    """A file's datasets by group name, loaded. A variable that the caller misses becomes a clear error."""
    import netCDF4
    import xarray as xr

    path = existing_file(path).absolute()
    try:
        content = path.read_bytes()
        check_seal(path, content)
        # From memory, since HDF5 would lock the file even to read it.
        with uninterrupted(), netCDF4.Dataset("in memory", memory=content) as file:
            attributes = dict(vars(file))
            _check_stamp(path, kind, attributes)
            parts = {"/": file} | {name: group for name, group in file.groups.items() if is_own_group(name)}
            groups = {
                name: xr.open_dataset(xr.backends.NetCDF4DataStore(part)).load()
                for name, part in parts.items()
            }
        for dataset in groups.values():
            dataset.set_close(None)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as every kind of error
        raise InputError(
            f"{path} is cut short, damaged or not netCDF ({error}). Copy or make it again."
        ) from None
    if attributes["format_version"] != 1 or "checksum" in attributes:
        check_content(path, groups)
    try:
        yield groups
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{path} is not a complete {kind} file ({error!r}). Copy or make it again."
        ) from None


def _check_stamp(path: object, kind: str, attributes: Settings) -> None:
    found = attributes.get("pbhinfer_file")
    if not isinstance(found, str) or found != kind:
        what = f"it holds a pbhinfer {found}" if isinstance(found, str) else "pbhinfer did not write it"
        raise InputError(f"{path} is not a pbhinfer {kind} file: {what}.")
    version = str(attributes.get("format_version"))
    if version not in map(str, range(1, FORMAT_VERSIONS[kind] + 1)):
        raise InputError(
            f"{path} has format version {version}, which is newer than pbhinfer {__version__} reads "
            f"({FORMAT_VERSIONS[kind]}). Upgrade pbhinfer."
        )
