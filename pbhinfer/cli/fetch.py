"""`pbhinfer fetch`."""

from pathlib import Path
from typing import Annotated

import typer

from pbhinfer.base.errors import one_of
from pbhinfer.base.progress import progress_bar
from pbhinfer.cli import options as opt
from pbhinfer.cli.console import Report


def fetch(
    what: Annotated[str, typer.Argument(help="pbhbounds, which is all that there is.", metavar="pbhbounds")],
    folder: Annotated[Path, typer.Argument(help="Where to put it.", metavar="DIR")],
    base_url: Annotated[
        str | None,
        typer.Option(
            help="A mirror that holds LICENSE and bounds/.", metavar="URL", envvar="PBHINFER_PBHBOUNDS_URL"
        ),
    ] = None,
    overwrite: opt.Overwrite = False,
) -> Report:
    """Download the curves of PBHbounds, at the commit that pbhinfer knows, and check each one's hash.

    \b
    Example:
      pbhinfer fetch pbhbounds PBHbounds
    """
    from pbhinfer.adapters.fetching import BASE_URL, COMMIT, fetch_pbhbounds

    one_of("collection", what, ["pbhbounds"], any_case=True)
    with progress_bar() as progress:
        files = fetch_pbhbounds(folder, base_url or BASE_URL, overwrite, progress)
    text = (
        f"{folder} holds the {len(files)} files of PBHbounds at commit {COMMIT[:7]}. Use them with "
        f"--pbhbounds {folder}, and cite B. Kavanagh, DOI 10.5281/zenodo.3538999, and each limit's own paper."
    )
    return Report({"files": [*map(str, files)]}, text)
