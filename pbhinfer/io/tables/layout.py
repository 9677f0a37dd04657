"""How a table is laid out: where its data start, what separates its cells, and how numbers are spelled."""

import csv
import re

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", None: "spaces"}
DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:(?:[eEdD]|\*\^)[+-]?\d+)?\s?%?")
_HASH = r"#(?!N/A|[A-Z/0]{3,6}[!?])"  # a spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment
_COMMENT = re.compile(rf'\s*(?:"?{_HASH}|%|!|//|\(\*|```)')
_MISSING = re.compile(r"|n/?a|null|none|missing|[?*-]+|#.*", re.I)
_NESTED = re.compile(  # a list of lists, from Mathematica or Python
    r"(?P<above>(?:[ \t]*(?:#.*|\(\*.*\*\))?[ \t]*\n)*)"
    r"\s*(?:\w+\s*=\s*)?[{\[]\s*(?P<rows>[{\[][\s\S]*[}\]])[\s,]*[}\]];?\s*\Z"
)
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\u200b")
_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|\*\^|[*x\xd7]10\^|(?=[+-]\d{3}$))")  # Fortran and Mathematica


def number(cell: str) -> float | None:
    if "_" in cell:  # Python reads 1_0 as ten
        return None
    try:
        return float(cell)
    except ValueError:
        try:
            return float(_EXPONENT.sub("e", cell.rstrip("% "), count=1))
        except ValueError:
            return None


def _uncommented(line: str) -> str:
    return re.split(_HASH, line)[0] if "#" in line else line


def _exact(cell: str) -> str:
    """Return a cell without Mathematica's marks of precision, and with a fraction divided out."""
    cell = re.sub(r"`+[\d.]*|\s", "", cell)
    top, slash, bottom = (part.strip("()") for part in cell.partition("/"))
    return (
        repr(above / below)
        if slash and (above := number(top)) is not None and (below := number(bottom))
        else cell
    )


def as_plain_table(text: str, starts_at_zero: bool) -> str:
    """Return the text with a row on each line, and with a header that cannot be taken for data."""
    text = re.sub(r'\A"?sep=.\"?(?=\n)', "", text)  # Excel's
    if nested := _NESTED.match(text):
        rows = re.findall(r"[{\[]([^{}\[\]]*)[}\]]", nested["rows"].replace("\\\n", ""))
        return nested["above"] + "\n".join(" ".join(map(_exact, row.split(","))) for row in rows)
    # pandas calls columns that have no names 0, 1 and so on.
    if counted := re.match(r"(?:#.*\n)*(([,;\t])0(?:\2\d)*|0([,;\t])1(?:\3\d)*)\n", text):
        mark = counted[2] or counted[3]
        rest = text[counted.end() :]
        cells = counted[1].split(mark)
        numbers = [cell for cell in cells if cell]
        columns = zip(*(row.split(mark) for row in rest.split("\n") if row.strip()), strict=False)
        has_floats = any(all(re.search("[.e]", cell) for cell in column) for column in columns)
        is_data = cells == ["0", "1"] and (starts_at_zero or not has_floats)
        if numbers == [*map(str, range(len(numbers)))] and not is_data:
            return text[: counted.start(1)] + mark.join(cell and f"col{cell}" for cell in cells) + "\n" + rest
    return text


def lines_of(text: str) -> tuple[list[str], list[tuple[int, str]]]:
    """Return all the lines, and with their numbers those that are neither empty nor comments."""
    lines = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
    body = [
        (index, _uncommented(line).rstrip(" \f").removesuffix("},").strip(" {}\f"))
        for index, line in enumerate(lines, 1)
        if line.strip(' \t,;"|{}\f') and not _COMMENT.match(line)
    ]
    return lines, body


def is_data(line: str) -> bool:
    """Whether a line starts with two numbers, or is a label and then nothing but numbers."""
    numeric = [number(token) is not None for token in re.split(r'[\s;,|"]+', line) if token]
    return sum(numeric) >= 2 and (all(numeric[:2]) or all(numeric[1:]))


def is_damaged_row(cells: list[str], width: int) -> bool:
    """Whether a line above the data looks more like a first row with a typo than like a title."""
    numeric = [number(cell.replace(",", ".")) is not None for cell in cells]
    if not 0 < len(cells) <= width or numeric[0]:
        return len(cells) <= width and any(numeric)
    was_number = bool(re.search(r"\d", cells[0]) or _MISSING.fullmatch(cells[0]))
    garbled = all(re.match(r"[+-]?[.,]?\d", cell) for cell in cells)
    return len(cells) == width and (garbled or (numeric[1] and was_number))


def separator_of(rows: list[str]) -> str | None:
    """Return the mark between the cells of some rows. None stands for any run of white space."""
    sample = rows[:: 1 + len(rows) // 200]
    for separator in ";|":
        if separator in rows[0].strip(separator):
            return separator
    if all("\t" in row.strip() for row in sample):
        cells = [cell for row in split(sample, "\t") for cell in row]
        if not any(cell.endswith(",") or re.match(r"\S*[\d.] +[+-]?[.\d]", cell) for cell in cells):
            # Tabs that only align columns leave empty cells, but the same number of full ones in each row.
            aligned = len({len(row.split()) for row in sample}) == 1 and not any(" " in c for c in cells)
            return None if aligned and len({row.count("\t") for row in sample}) > 1 else "\t"
    words = [row.replace('"', "").split() for row in sample]
    with_comma = [word for row in words for word in row if "," in word]
    spaced = all(len(row) > 1 for row in words) and all(DECIMAL_COMMA.fullmatch(w) for w in with_comma)
    return None if spaced or not with_comma else ","


def split(rows: list[str], separator: str | None) -> list[list[str]]:
    if separator is None:
        return [row.replace('"', " ").split() for row in rows]
    table = [[cell.strip() for cell in cells(row, separator)] for row in rows]
    # Spreadsheets pad rows with empty cells. Only columns that are empty all the way down can go.
    used = sorted({index for row in table for index, cell in enumerate(row) if cell})
    if len(rows) == 1:
        used = list(range(max(used, default=-1) + 1))
    return [[row[index] for index in used if index < len(row)] for row in table]


def cells(row: str, separator: str) -> list[str]:
    if '"' not in row:
        return row.split(separator)
    try:
        return next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [row]
