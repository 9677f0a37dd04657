"""Downloading the pinned curves of PBHbounds (B. Kavanagh, DOI 10.5281/zenodo.3538999; MIT licence)."""

import hashlib
import logging
import os
from pathlib import Path
from tempfile import TemporaryDirectory

from pbhinfer.base.errors import InputError
from pbhinfer.base.progress import Progress, quiet
from pbhinfer.io.files import atomic, check_writable
from pbhinfer.io.text import FilePath, expanded

COMMIT = "ae5b701f8a92df396825bc89c21bcf3ff422647f"
BASE_URL = f"https://raw.githubusercontent.com/bradkav/PBHbounds/{COMMIT}/"
TIMEOUT = 30  # seconds


def registry() -> dict[str, str]:
    """The SHA-256 of each file, by its path. PBHbounds replaces curves under the same name."""
    lines = Path(__file__).with_name("pbhbounds.sha256").read_text().splitlines()
    return {name: digest for digest, name in (line.split(maxsplit=1) for line in lines)}


def fetch_pbhbounds(
    folder: FilePath,
    *,
    base_url: str | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> list[Path]:
    """Download the curves of PBHbounds at a pinned commit, for `read_pbhbounds`, and return their paths.

    Each one's hash is checked. Whole files are kept, so the same call goes on after a failure.

    Args:
        base_url: A mirror that holds LICENSE and bounds/. The default is PBHINFER_PBHBOUNDS_URL, or GitHub.
    """
    import pooch

    folder, base_url = expanded(folder), base_url or os.environ.get("PBHINFER_PBHBOUNDS_URL") or BASE_URL
    if not base_url.startswith(("http://", "https://")):
        raise InputError(f"The base address {base_url!r} must start with https:// or http://.")
    files, missing = registry(), []
    for name, digest in files.items():
        path = folder / name
        if not (path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest):
            if path.is_file() and not overwrite:
                raise InputError(
                    f"{path} differs from the pinned file. Choose another folder, or add `overwrite=True`."
                )
            missing.append(check_writable(path, overwrite).relative_to(folder).as_posix())

    pooch.get_logger().setLevel(logging.ERROR)
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT)
    with TemporaryDirectory() as scratch:
        for done, name in enumerate(missing):
            progress("Downloading", done, len(missing))
            url = f"{base_url.rstrip('/')}/{name}"
            try:
                found = pooch.retrieve(url, f"sha256:{files[name]}", path=scratch, downloader=downloader)
            except OSError as error:  # requests' errors are of this kind
                raise InputError(
                    f"{url} could not be downloaded ({type(error).__name__}: {str(error)[:120]}). Run it "
                    "again to go on, or name a mirror with `base_url`."
                ) from None
            except ValueError:
                raise InputError(f"{url} does not have the pinned hash, so it was not kept.") from None
            with atomic(folder / name, overwrite) as temporary:
                temporary.write_bytes(Path(found).read_bytes())
    return [folder / name for name in files]
