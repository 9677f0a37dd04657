"""Versioned netCDF files. Opening one runs no code."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

from pbhinfer.base.errors import InputError
from pbhinfer.base.interrupts import uninterrupted
from pbhinfer.base.version import __version__
from pbhinfer.io.checksums import check_content, check_seal, content_hash, seal
from pbhinfer.io.files import atomic
from pbhinfer.io.text import FilePath, existing_file

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSIONS = {
    "training set": 2,
    "emulator": 3,
    "posterior": 3,
    "checkpoint": 3,
    "family": 1,
    "wave table": 1,
}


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


def to_json(value: Any) -> str:
    """Attributes cannot be bool, None, dict or a large integer, so records are stored as JSON text."""
    return json.dumps(plain(value), allow_nan=False)


def write(path: FilePath, kind: str, groups: Mapping[str, "xr.Dataset"], overwrite: bool) -> None:
    """Write datasets by group name. The root group is "/"."""
    stamp = {"pbhinfer_file": kind, "format_version": FORMAT_VERSIONS[kind], "pbhinfer_version": __version__}
    groups = {"/": groups["/"].assign_attrs(stamp), **{n: g for n, g in groups.items() if n != "/"}}
    groups["/"].attrs["checksum"] = content_hash(groups)
    # An interrupt would leave xarray's lock held, and the next write would wait for it for ever.
    with uninterrupted(), atomic(path, overwrite) as temporary:
        for name, dataset in groups.items():
            place: dict[str, Any] = {"mode": "w"} if name == "/" else {"mode": "a", "group": name}
            try:
                dataset.drop_encoding().to_netcdf(temporary, engine="netcdf4", **place)
            except RuntimeError as error:  # the library hides the system's reason
                raise OSError(f"{error}. The disk may be full") from None
        seal(temporary)


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[dict[str, "xr.Dataset"]]:
    """A file's datasets by group name, loaded. A variable that the caller misses becomes a clear error."""
    import netCDF4
    import xarray as xr

    path = existing_file(path).absolute()
    try:
        check_seal(path)
        with uninterrupted(), netCDF4.Dataset(path) as file:
            names, attributes = list(file.groups), dict(vars(file))
        _check_stamp(path, kind, attributes)
        with uninterrupted():
            groups = {
                name or "/": xr.load_dataset(path, group=name, engine="netcdf4") for name in (None, *names)
            }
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


def _check_stamp(path: object, kind: str, attributes: dict[str, Any]) -> None:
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
