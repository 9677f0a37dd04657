"""What a result has to say, as a record that each output can show in its own way."""

from collections.abc import Iterable, Mapping
from copy import copy
from textwrap import shorten
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from numpy import ndarray as IntArray  # numpy loads only once a caution is about rows

NAMED_ROWS = 8  # stretches of rows in one sentence


class Caution(str):
    """The text of a warning, which also knows its parts.

    Attributes:
        fact: What is amiss. A table for a paper prints only this.
        advice: What the user can do about it.
        brief: A few words, for a figure or a cell of a CSV file. Cautions of one kind share them.
        option: The argument that the advice names, or the empty string.
        rows: The places in a flat batch that it is about. None stands for all.
        size: The number in its fact, if it quotes the worst of a batch. Of several, the largest is kept.
    """

    fact: str
    advice: str
    brief: str
    option: str
    rows: "IntArray | None"
    size: float | None

    def __new__(
        cls, fact: str, advice: str = "", *, brief: str = "", option: str = "", size: float | None = None
    ) -> Self:
        caution = super().__new__(cls, f"{fact} {advice}" if advice else fact)
        caution.fact = str(fact)
        caution.advice = advice
        caution.brief = brief
        caution.option = option
        caution.rows = None
        caution.size = size
        return caution

    def about(self, rows: "IntArray | None") -> Self:
        """The same caution, for these rows of a batch."""
        other = copy(self)
        other.rows = rows
        return other

    def within(self, places: "IntArray") -> Self:
        """The same caution for a larger batch, in which its own batch stands at `places`."""
        return self.about(places if self.rows is None else places[self.rows])

    def where(self, holds: object) -> tuple[Self, ...]:
        """The caution about the rows of a batch in which a condition holds, or nothing if there are none."""
        import numpy as np

        rows = np.flatnonzero(np.asarray(holds))
        return (self.about(rows),) if rows.size else ()

    def among(self, places: "IntArray") -> tuple[Self, ...]:
        """The caution for a part of its batch, or nothing if it is about none of those rows."""
        import numpy as np

        return (self,) if self.rows is None else self.where(np.isin(places, self.rows))

    def introduced(self, words: str) -> Self:
        """The same caution with some words in front of its fact."""
        other = type(self)(f"{words} {self.fact}", self.advice, brief=self.brief, option=self.option)
        return other.about(self.rows)

    def record(self) -> dict[str, str]:
        """Return its parts, as JSON holds them."""
        return {"fact": self.fact, "advice": self.advice, "brief": self.brief, "option": self.option}

    @classmethod
    def from_record(cls, record: Mapping[str, str]) -> Self:
        return cls(record["fact"], record["advice"], brief=record["brief"], option=record["option"])


def as_caution(text: str) -> Caution:
    """Plain text, such as a user's term returns, is all fact."""
    return text if isinstance(text, Caution) else Caution(text)


def merged(texts: Iterable[str]) -> tuple[Caution, ...]:
    """Return each caution once, with the rows of all its copies."""
    copies: dict[str, list[Caution]] = {}
    for caution in map(as_caution, texts):
        key = caution if caution.size is None else caution.brief
        copies.setdefault(key, []).append(caution)
    return tuple(_joined(same) for same in copies.values())


def _joined(same: list[Caution]) -> Caution:
    import numpy as np

    rows = [caution.rows for caution in same if caution.rows is not None]
    worst = max(same, key=lambda caution: caution.size or 0)
    return worst.about(None if len(rows) < len(same) else np.unique(np.concatenate(rows)))


def briefs(cautions: Iterable[str]) -> list[str]:
    """The few words of each kind. Plain text is cut short for them."""
    return list(dict.fromkeys(one.brief or shorten(one.fact, 60) for one in map(as_caution, cautions)))


def briefs_by_row(cautions: Iterable[Caution], size: int) -> list[str]:
    """Return a column for a table, with the few words of every caution about each row."""
    cells: list[dict[str, None]] = [{} for _ in range(size)]
    for caution in cautions:
        (brief,) = briefs([caution])
        for row in range(size) if caution.rows is None else caution.rows.tolist():
            cells[row][brief] = None
    return ["; ".join(cell) for cell in cells]


def spelled_rows(rows: Iterable[int]) -> str:
    """Ascending places in a batch, counted from 1, as in "rows 2, 5 to 9 and 12"."""
    stretches: list[list[int]] = []
    for row in rows:
        if stretches and stretches[-1][-1] == row:
            stretches[-1].append(row + 1)
        else:
            stretches.append([row + 1])
    parts = [f"{one[0]} to {one[-1]}" if len(one) > 1 else str(one[0]) for one in stretches[:NAMED_ROWS]]
    if more := sum(map(len, stretches[NAMED_ROWS:])):
        parts.append(f"{more:,} more")
    if len(parts) > 1:
        return f"rows {', '.join(parts[:-1])} and {parts[-1]}"
    return f"rows {parts[0]}" if len(stretches[0]) > 1 else f"row {parts[0]}"
