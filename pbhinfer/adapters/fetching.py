"""Downloading the pinned curves of PBHbounds (B. Kavanagh, DOI 10.5281/zenodo.3538999; MIT licence)."""

import hashlib
import os
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from pbhinfer.base.entry_points import entry_point
from pbhinfer.base.errors import InputError
from pbhinfer.base.progress import Progress, duration, quiet, say
from pbhinfer.io.files import atomic, check_writable
from pbhinfer.io.text import FilePath, expanded
from pbhinfer.observations.limits.catalogue import UNFINISHED, registry

COMMIT = "ae5b701f8a92df396825bc89c21bcf3ff422647f"
BASE_URL = f"https://raw.githubusercontent.com/bradkav/PBHbounds/{COMMIT}/"
TIMEOUT, FIRST_WAIT, LONGEST_WAIT = 30, 1.0, 600  # seconds
RETRIES = 5
BUSY = (408, 429, 500, 502, 503, 504)


@entry_point
def fetch_pbhbounds(
    folder: FilePath,
    *,
    base_url: str | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> list[Path]:
    """Download the curves of PBHbounds at a pinned commit, for `read_pbhbounds`, and return their paths.

    Each one's hash is checked. Whole files are kept, so the same call goes on after a failure. Until it has
    finished, the folder is refused.

    Args:
        base_url: A mirror that holds LICENSE and bounds/. The default is PBHINFER_PBHBOUNDS_URL, or GitHub.
    """
    folder = expanded(folder)
    base_url = base_url or os.environ.get("PBHINFER_PBHBOUNDS_URL") or BASE_URL
    if not base_url.startswith(("http://", "https://")):
        raise InputError(f"The base address {base_url!r} must start with https:// or http://.")
    files = registry()
    missing = []
    for name, digest in files.items():
        path = folder / name
        if not (path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest):
            if path.is_file() and not overwrite:
                raise InputError(
                    f"{path} differs from the pinned file. Choose another folder, or add `overwrite=True`."
                )
            missing.append(check_writable(path, overwrite).relative_to(folder).as_posix())

    for done, name in enumerate(missing):
        progress("Downloading", done, len(missing))
        url = f"{base_url.rstrip('/')}/{name}"
        content = _download(url, progress)
        if hashlib.sha256(content).hexdigest() != files[name]:
            raise InputError(f"{url} does not have the pinned hash, so it was not kept.")
        with atomic(folder / name, overwrite) as temporary:
            (folder / UNFINISHED).mkdir(exist_ok=True)
            temporary.write_bytes(content)
    with suppress(FileNotFoundError):
        (folder / UNFINISHED).rmdir()
    return [folder / name for name in files]


def _download(url: str, progress: Progress) -> bytes:
    """A server that is busy is asked again, after as long as it says."""
    import requests
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    try:
        for attempt in count():
            response = requests.get(url, timeout=TIMEOUT)
            wait = FIRST_WAIT * 2**attempt
            # GitHub also says with 403 that it is asked too often.
            asked = response.headers.get("Retry-After")
            if attempt == RETRIES or not (response.status_code in BUSY or (asked and not response.ok)):
                break
            with suppress(InvalidHeader):
                wait = Retry().parse_retry_after(asked) if asked else wait
            if wait > LONGEST_WAIT:
                raise OSError(f"the server asks to wait for {duration(wait)}")
            say(
                progress,
                f"The server is busy ({response.status_code}), so it is asked again in {wait:.0f} s.",
            )
            time.sleep(wait)
        response.raise_for_status()
    except OSError as error:  # requests' errors are of this kind
        raise InputError(
            f"{url} could not be downloaded ({type(error).__name__}: {str(error)[:120]}). Run it "
            "again to go on, or name a mirror with `base_url`."
        ) from None
    return response.content
