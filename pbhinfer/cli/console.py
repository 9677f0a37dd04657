"""What every command does alike: results to standard output, and all else to standard error."""

import inspect
import io
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple

import typer

from pbhinfer.base.errors import InputError, PBHWarning
from pbhinfer.cli.groups import call_with, options_of
from pbhinfer.cli.options import Json
from pbhinfer.io.text import one_line, printable

BAD_INPUT, FELL_SHORT, INTERRUPTED = 2, 3, 130


class Report(NamedTuple):
    data: dict[str, Any]
    text: str
    status: int = 0


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def command(function: Callable[..., Report]) -> Callable[..., None]:
    """Print a command's report as text or as JSON, and a user's mistake as one message."""

    def run(**options: Any) -> None:
        from pbhinfer.io.netcdf import to_json

        seen: list[str] = []

        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if str(message) not in seen:
                seen.append(str(message))
                say(f"Warning: {message}")

        try:
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):  # a user's function may print
                warnings.simplefilter("always", PBHWarning)
                warnings.showwarning = show
                report = call_with(function, options)
        except InputError as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except MemoryError:
            say("Error: the memory ran out. Ask for fewer points, walkers or steps.")
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            cure = {"sample": " Add --resume to go on.", "train": " Run the same command to go on."}
            say(f"Interrupted.{cure.get(function.__name__, '')}")
            raise typer.Exit(INTERRUPTED) from None
        text = to_json({**report.data, "warnings": seen}) if options["json"] else printable(report.text)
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
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {argument.name: argument.annotation for argument in arguments}
    run.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return run


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Where an error asks for a Python argument, say which option stands for it."""
    try:
        yield
    except InputError as error:
        named = [
            flag for name, flag in flags.items() if re.search(rf"\b{name} =|[Ss]et {name}\b", str(error))
        ]
        if not named:
            raise
        raise InputError(f"{error} On the command line, use {' or '.join(dict.fromkeys(named))}.") from None


def announce(things: Iterable[Any]) -> None:
    """Say how each limit, spectrum or window was read."""
    for thing in things:
        if notes := getattr(thing, "notes", ()):
            group = f"; grouped as {thing.group}" if getattr(thing, "group", None) else ""
            say(f"{thing.name}: {'; '.join(notes)}{group}.")


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "-" if value is None else one_line(value)


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows with the same keys, as aligned text."""
    cells = [list(rows[0]), *([_shown(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def listing(values: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """A name, its value and its unit on each line."""
    width = max(map(len, values))
    return "\n".join(
        f"{name:{width}}  {_shown(value)} {units.get(name, '')}".rstrip()
        for name, value in values.items()
        if value is not None
    )
