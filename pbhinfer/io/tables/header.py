"""Finding the columns' labels among the titles and comments above a table. Prose labels nothing."""

import re
from collections.abc import Iterator, Sequence

from pbhinfer.io.tables import layout
from pbhinfer.io.tables.labels import Axis, has_unknown_unit, looks_like_a_symbol, meaning, names_a_quantity

_NAME = re.compile(r"\S+(?:\s*[\[(][^\])]*[\])])*")
_PROSE = re.compile(r"://|\b(?:my|our|from|by|is|are|this|fig|figure|table|et al|arxiv|doi)\b", re.I)
_MOST_WORDS = 6  # in a column's label; more is prose


def without_links(header: Sequence[str]) -> str:
    return re.sub(r"\S*(?:://|www\.|\.py\b)\S*", " ", "\n".join(header))


def _readings(line: str, separator: str | None, width: int) -> Iterator[list[str]]:
    """The ways to cut a line into one short label for each column."""
    line = re.sub(r"^(?:columns?|format|fields)\s*[:=]\s*", "", line, flags=re.I)
    marks = dict.fromkeys((separator or "\t", ";", "\t", ",", "|"))
    readings = [[name.strip() for name in layout.cells(line.rstrip(mark), mark)] for mark in marks]
    readings += [[name for name in names if name] for names in readings]
    readings += [re.split(r"\s*(?<!\S)\(?\d+[:)]\s*", line)[1:], re.split(r"\s{2,}", line)]
    readings += [
        re.findall(r'"([^"]*)"', line),
        re.findall(r"\[[^\]]*\]", line) if line[0] == "[" else [],
        _NAME.findall(line),
    ]
    for names in readings:
        if len(names) == width and all(len(n.split()) <= _MOST_WORDS and not _PROSE.search(n) for n in names):
            yield names


def _understood(label: str, axes: Sequence[Axis]) -> bool:
    return any(meaning(label, axis) or has_unknown_unit(label, axis) for axis in axes)


def _are_labels(names: Sequence[str]) -> bool:
    """Two words above two columns may be a title, such as "HSC limit"."""
    plain = all(name == name.lower() and not re.search(r"[.%]", name) for name in names)
    return plain or any(names_a_quantity(name) or looks_like_a_symbol(name) for name in names)


def _are_terse(names: Sequence[str], line: str, separator: str | None, axes: Sequence[Axis]) -> bool:
    """Single words, such as Mjup, are labels if they are set apart as the data are, or by a symbol."""
    if any(" " in name for name in names):
        return False
    beside_a_symbol = any(
        _understood(name, axes) and re.search(r"^\w{1,2}$|[a-z][A-Z]", name) for name in names
    )
    return beside_a_symbol or bool(separator and separator in line)


def _cut_after_a_label(line: str, axes: Sequence[Axis], last: bool) -> list[str]:
    """Two labels that hold spaces themselves, as in "frequency [Hz] characteristic strain"."""
    parts = _NAME.findall(line)
    if (
        len(parts) > 2 * _MOST_WORDS
        or _PROSE.search(line)
        or (_understood(line, axes[:1]) and meaning(line, axes[0]))
    ):
        return []
    cuts = [[" ".join(parts[:at]).rstrip(","), " ".join(parts[at:])] for at in range(len(parts) - 1, 0, -1)]
    both = [cut for cut in cuts if all(_understood(label, axes) for label in cut)]
    firm = [cut for cut in cuts if any(_understood(c, axes) and re.search(r"[\[(/]", c) for c in cut[:1])]
    # A line of symbols is a header even if it is not understood, and must not pass for a title.
    symbols = sum(map(looks_like_a_symbol, parts)) >= len(parts) / 2 and "=" not in line
    candidates = both or firm or (cuts[-1:] if last and symbols else [])
    return candidates[0] if candidates else []


def _numbered(header: Sequence[str], width: int) -> list[str]:
    """Lines such as "Column 1: mass in grams"."""
    matches = (re.fullmatch(r"(?:col(?:umn|\.)?\s*)?\(?(\d+)\s*[:=)-]\s*(.+)", line, re.I) for line in header)
    found = {int(match[1]): match[2] for match in matches if match and not _PROSE.search(match[2])}
    return [found[n] for n in range(1, width + 1)] if found.keys() == set(range(1, width + 1)) else []


def labels_in(header: Sequence[str], separator: str | None, width: int, axes: Sequence[Axis]) -> list[str]:
    """Return a label for each column, which is empty where the header gives none."""
    header = [line for line in header if line.strip("-=_*|+: \t")]
    if numbered := _numbered(header, width):
        return numbered
    for index in range(len(header) - 1, -1, -1):
        last = index == len(header) - 1
        readings = list(_readings(header[index], separator, width))
        readings.sort(key=lambda names: -sum(_understood(name, axes) for name in names))
        for names in readings:
            above = next(_readings(header[index - 1], separator, width), []) if index else []
            if last and _are_units(names, above, axes):
                return [
                    f"{name} [{unit.strip('[]()')}]" if unit.strip("[]()-1") else name
                    for name, unit in zip(above, names, strict=True)
                ]
            if any(len(name.split()) > 3 for name in names) and not any(
                _understood(n, axes[:1]) for n in names
            ):
                continue  # a sentence with a comma
            known = sum(_understood(name, axes) for name in names)
            if (
                (_are_labels(names) or known > 1 or _are_terse(names, header[index], separator, axes))
                if last
                else known > 1 or _is_symbolic(names)
            ):
                return names
        if width == 2 and (names := _cut_after_a_label(header[index], axes, last)):
            return names
    return [""] * width


def _is_symbolic(names: Sequence[str]) -> bool:
    return all(looks_like_a_symbol(name) and len(_NAME.findall(name)) == 1 for name in names)


def _are_units(names: Sequence[str], above: Sequence[str], axes: Sequence[Axis]) -> bool:
    """Whether a row holds the units of the labels in the row above it."""
    if not any(_understood(name, axes) for name in above):
        return False
    bracketed = all(re.fullmatch(r"\[.*\]|\(.*\)|-*", name) for name in names)
    joined = (
        meaning(f"{a} [{name}]", axes[0]) for a, name in zip(above, names, strict=True) if name.strip("-")
    )
    return bracketed or any(found and found.unit for found in joined)


def declared(header: Sequence[str], axis: Axis) -> set[str]:
    """The units in lines that say nothing else, such as "masses in grams" or "units: kg"."""
    phrases = [phrase.strip(" .") for line in header for phrase in re.split("[;,]", line)]
    found = [
        meaning(re.sub(r"\b(?:all|are|is|given)\b|[:=]", " ", phrase, flags=re.I), axis) for phrase in phrases
    ]
    named = [re.fullmatch(r"units?\s*[:=]\s*(.+)", phrase, re.I) for phrase in phrases]
    found += [meaning(f"{axis.what.removeprefix('the ')} [{match[1]}]", axis) for match in named if match]
    return {f"{m.logarithm}_{m.unit}".lstrip("_") for m in found if m and m.unit and m.logarithm != "log"}
