"""What every command does alike: results to standard output, and all else to standard error."""

import inspect
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple, TypedDict

import typer

from pbhinfer.base.cautions import Caution, as_caution
from pbhinfer.base.errors import InputError, PBHWarning, whole_number
from pbhinfer.base.interrupts import terminable
from pbhinfer.base.progress import Progress, progress_bar
from pbhinfer.cli.groups import call_with, options_of
from pbhinfer.cli.options import Json, Workers, flag
from pbhinfer.io.text import how_read, one_line, printable

BAD_INPUT = 2
FELL_SHORT = 3
INTERRUPTED = 130
TO_GO_ON = {"sample": " Add --resume to go on.", "train": " Run the same command to go on."}
STAND_INS = {  # the options for an argument that has none of its own name
    "constraints": ["constraint", "pbhbounds", "gw_limit"],
    "detectors": ["detector"],
    "k_star": ["k_star", "k_min", "k_max"],
    "limits": ["pbhbounds", "constraint"],
    "spectrum": ["family", "spectrum"],
    "reading": ["k_unit", "k_column", "spectrum_column", "spectrum_quantity"],
}


class Report(NamedTuple):
    data: dict[str, Any]
    text: str
    status: int = 0


class Working(TypedDict):
    """The arguments that say where to solve, and how to show progress."""

    executor: Executor | None
    progress: Progress


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)


def command(function: Callable[..., Report]) -> Callable[..., None]:
    """Print a command's report as text or as JSON, and a user's mistake as one message."""

    def run(**options: object) -> None:
        from pbhinfer.io.netcdf import to_json

        seen: dict[str, Caution] = {}

        def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
            if (text := with_flags(str(message), options)) not in seen:
                own = message.args[0] if isinstance(message, PBHWarning) and message.args else text
                seen[text] = as_caution(own if isinstance(own, str) else text)
                say(f"Warning: {text}")

        try:
            # A user's function may print.
            with terminable(), warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.simplefilter("always", PBHWarning)
                warnings.showwarning = show
                report = call_with(function, options)
        except InputError as error:
            missing = [flag(n) if n in options else f"--set {n}=VALUE" for n in getattr(error, "names", ())]
            cure = f" Give {' and '.join(missing)}, or a table with --spectrum." if missing else ""
            say(f"Error: {with_flags(str(error), options)}{cure}")
            raise typer.Exit(BAD_INPUT) from None
        except MemoryError:
            say("Error: the memory ran out. Ask for fewer points, walkers or steps.")
            raise typer.Exit(BAD_INPUT) from None
        except SystemExit:
            say(f"Terminated.{TO_GO_ON.get(function.__name__, '')}")
            raise
        except KeyboardInterrupt:
            say(f"Interrupted.{TO_GO_ON.get(function.__name__, '')}")
            raise typer.Exit(INTERRUPTED) from None
        text = printable(with_flags(report.text, options))
        if options["json"]:
            for index, note in enumerate(report.data.get("notes", ())):
                report.data["notes"][index] = with_flags(note, options)
            text = to_json(
                {**report.data, "warnings": list(seen), "cautions": _records(seen.values(), options)}
            )
        encoding = sys.stdout.encoding or "utf-8"
        try:
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except OSError as error:
            say(f"Error: the result cannot be printed: {error.strerror}.")
            sys.stdout = io.StringIO()  # or Python would try again as it exits
            raise typer.Exit(BAD_INPUT) from None
        raise typer.Exit(report.status)

    as_json = inspect.Parameter("json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json)
    arguments = [*options_of(function), as_json]
    run.__name__ = function.__name__
    run.__doc__ = function.__doc__
    run.__annotations__ = {argument.name: argument.annotation for argument in arguments}
    run.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return run


def _records(cautions: Iterable[Caution], options: Collection[str]) -> list[dict[str, object]]:
    """Return the cautions as JSON holds them. Rows are counted from 1, as in the text."""
    found: list[dict[str, object]] = []
    for caution in cautions:
        rows = None if caution.rows is None else caution.rows + 1
        found.append(
            {part: with_flags(text, options) for part, text in caution.record().items()} | {"rows": rows}
        )
    return found


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Where an error asks for a Python argument, say which option stands for it."""
    try:
        yield
    except InputError as error:
        named = [flag for name, flag in flags.items() if name in error._options]
        if not named:
            raise
        raise InputError(f"{error} On the command line, use {' or '.join(dict.fromkeys(named))}.") from None


def announce(things: Iterable[object]) -> None:
    say(*how_read(things))


@contextmanager
def at_most(jobs: int | None) -> Iterator[None]:
    """Allow only so many local workers, wherever any are started."""
    from pbhinfer.base.parallel import JOBS, MOST_JOBS

    before = os.environ.get(JOBS)
    if jobs is not None:
        os.environ[JOBS] = str(whole_number("--jobs", jobs, 1, MOST_JOBS))
    try:
        yield
    finally:
        os.environ.pop(JOBS, None)
        os.environ.update({} if before is None else {JOBS: before})


@contextmanager
def working(where: Workers) -> Iterator[Working]:
    from pbhinfer.base.parallel import cluster

    if where.jobs is not None and where.scheduler is not None:
        raise InputError("--jobs counts local workers, and --scheduler has its own. Leave one out.")
    with at_most(where.jobs), progress_bar() as progress, cluster(where.scheduler) as executor:
        yield Working(executor=executor, progress=progress)


def with_flags(text: str, options: Collection[str]) -> str:
    """Return the text with the command's option in place of each argument that stands in backticks."""

    def option(found: re.Match[str]) -> str:
        name, value = found.groups()
        if usable := [flag(other) for other in STAND_INS.get(name, [name]) if other in options]:
            return " or ".join(usable) + ("" if value in (None, "True") else " " + value.strip('"'))
        return found[0]

    return re.sub(r"`(\w+)(?:=([^`]+))?`", option, text)


def _shown(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else one_line(value)


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """Rows with the same keys, as aligned text."""
    cells = [list(rows[0]), *([_shown(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def listing(values: Mapping[str, object], units: Mapping[str, str]) -> str:
    """A name, its value and its unit on each line."""
    width = max(map(len, values))
    shown = {name: _shown(value) for name, value in values.items() if value is not None}
    return "\n".join(f"{name:{width}}  {text} {units.get(name, '')}".rstrip() for name, text in shown.items())
