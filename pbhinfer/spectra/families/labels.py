"""Users' names for their parameters, in figures and in LaTeX."""

import re
from collections.abc import Iterable, Mapping

from pbhinfer.base.errors import InputError, one_of

LONGEST = 120
_PLAIN = r"[A-Za-z0-9 .,:;'()\[\]/+=*-]*"  # which LaTeX and matplotlib both print as it stands


def checked_labels(labels: Mapping[str, object], names: Iterable[str]) -> dict[str, str]:
    """Refuse, before any work is done, a label that would stop a figure or a table."""
    if not isinstance(labels, dict):
        raise InputError(f'`labels` is {labels!r}. Give each by its parameter, as in {{"efolds": "$N$"}}.')
    names = dict.fromkeys(names)
    for name, text in labels.items():
        one_of("quantity in the labels:", name, names)
        if not isinstance(text, str) or not 0 < len(text.strip()) <= LONGEST:
            raise InputError(
                f"The label of {name} must be text of 1 to {LONGEST} characters, but it is {text!r}."
            )
        if reason := _fault(text):
            raise InputError(f"The label of {name}, {text!r}, {reason}.")
    return dict(labels)


def _fault(text: str) -> str | None:
    from matplotlib.mathtext import MathTextParser

    parts = text.split("$")
    if not text.isprintable():
        return "holds a control character. Write a backslash twice, or put the label in single quotes"
    if len(parts) % 2 == 0 or not all(re.fullmatch(_PLAIN, part) for part in parts[::2]):
        return r"needs its mathematics between two dollar signs, as in '$\Delta N$'"
    if any(re.search(r"(?<!\\)[%#&]|\^\^", part) for part in parts[1::2]):
        return "holds a character that LaTeX would obey. Put a backslash before it"
    try:
        MathTextParser("path").parse(text)
    except ValueError as error:
        return f"cannot be drawn: {str(error).strip().splitlines()[-1]}"
    return None
