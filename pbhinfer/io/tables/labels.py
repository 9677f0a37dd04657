"""Reading a column's label. It is understood only if every word of it is."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

_SPELLED = {
    **{"MHz": " megahz", "mHz": " millihz", "\u03bcHz": " uhz", "\u0394": " Delta ", "\u03a9": " omega "},
    **{"\u03b2": " beta ", "\u03b6": " zeta ", "\u2609": " sun", "\u2299": " sun", "'": " prime "},
    **{"\u2032": " prime ", "\u2019": " prime ", "\u2212": "-", "%": " percent "},
}
_DRESS = r"\\(?:rm|mathrm|text|textrm|mathcal|mathscr|cal|left|right|[,;! ])(?![a-z])"
_CONFIDENCE = r"(?<![\d.^])(?:68|9[059](?:\.\d+)?)(?![\d.]) ?(?:\\?%)?(?: ?c\.? ?l\b\.?)?"
_FILLERS = {"in", "units", "unit", "of", "the", "value", "values", "observed", "obs", "measured"}
_NEUTRAL = re.compile(r"|unnamed\d*|(?:col(?:umn)?|var|arr|field|v|c)?\d|values?|curve\d*|data")
# Words that name a quantity or a role, so that a line that holds one is no title.
_QUANTITY = re.compile(
    r"\b(?:mass(?:es)?|fraction|freq(?:uency)?|wave ?number|power|omega|beta|window|time|redshift|radius|"
    r"distance|energy|temperature|flux|rate|strain|noise|[ap]sd|error|err|sigma|index|row|counts?|number|"
    r"efolds?|folds|phi|field|tensor|density|amplitude|lower|low|high|min|weight|likelihood|chi|"
    r"probability|velocity|period|length|scale|transfer|snr|sensitivity|events?|hubble|epsilon|eta|age)\b"
)


@dataclass(frozen=True)
class Axis:
    """What a reader wants from one column.

    Attributes:
        what: Its name in a message.
        options: The arguments that set its column and its unit.
        symbol: What a label for it starts with, as a pattern over `words` without spaces.
        units: By unit, what may follow the symbol. The unit None is a label that gives none.
        fillers: Words that a label may hold, and that do not change its meaning.
        scalable: Whether a number may stand for the unit, as a multiple of the first of `units`.
        aside: A pattern for a remark within a label that changes nothing.
        starts_at_zero: Whether a first row of 0 and 1 is data, and not pandas' names for two columns.
    """

    what: str
    options: tuple[str, str]
    symbol: str
    units: Mapping[str | None, str]
    fillers: str = ""
    scalable: bool = False
    aside: str = ""
    starts_at_zero: bool = False

    @property
    def unit_names(self) -> list[str]:
        return [unit for unit in self.units if unit]


class Meaning(NamedTuple):
    unit: str | None
    logarithm: str  # "", "log10", "ln", or "log" if the base is not given


def words(label: str) -> list[str]:
    """The words, numbers and slashes of a label, in lower case, whether it is plain, LaTeX or Unicode."""
    text = re.sub(_CONFIDENCE, " ", unicodedata.normalize("NFKC", label), flags=re.I)
    for symbol, spelled in _SPELLED.items():
        text = text.replace(symbol, spelled)
    text = re.sub(_DRESS, " ", text).lower()
    text = re.sub(r"(?<!log)(?<!ln)(?<!10)(?<!lg)\(\s*(?:k|m|f|x|k ?r(?:_?s)?)\s*\)", " ", text)  # as in P(k)
    text = re.sub(r"pbh", " pbh ", re.sub(r"^\s*-", "minus ", text))
    return re.findall(r"[^\W\d_]+|\d+|/", text)


def _parts(label: str, axis: Axis) -> tuple[str, str]:
    """The logarithm that it is of the rest, and the rest without fillers or spaces."""
    label = re.sub(axis.aside, "", label) if axis.aside else label
    fillers = _FILLERS | set(axis.fillers.split())
    text = "".join(word for word in words(label) if word not in fillers)
    found = re.match(r"(log10|lg|ln|log|)(.*)", text)
    assert found
    return found[1].replace("lg", "log10"), found[2]


def meaning(label: str, axis: Axis) -> Meaning | None:
    """Return what a label says of its unit, or None unless it names the axis in a known unit or in none."""
    logarithm, text = _parts(label, axis)
    for unit, pattern in axis.units.items():
        if not is_neutral(label) and re.fullmatch(f"(?:{axis.symbol})/?(?:{pattern})", text):
            return Meaning(unit, logarithm)
    return None


def has_unknown_unit(label: str, axis: Axis) -> bool:
    """Whether it names the axis, and then something in brackets or after a slash that is not understood."""
    head, *rest = re.split(
        r"\s*(?:\[|/|\sin\s|(?<!log)(?<!10)(?<!ln)\((?![kmf]\)))", label, maxsplit=1, flags=re.I
    )
    return bool(rest) and meaning(head, axis) is not None and meaning(label, axis) is None


def is_neutral(label: str) -> bool:
    """Whether it says nothing, like `col1`."""
    letters = "".join(re.findall(r"[^\W_]|%", label.lower()))
    return bool(_NEUTRAL.fullmatch(letters)) or label.strip().lower() in ("x", "y")


def names_a_quantity(label: str) -> bool:
    return bool(_QUANTITY.search(" ".join(words(label))) or "[" in label)


def looks_like_a_symbol(label: str) -> bool:
    """Such as N, P_T, h^2 or r(M)."""
    symbol = re.fullmatch(r"\W*[^\W\d]\d?\W*", label) or re.search(r"[^\W\d][_^(/\[]|\\", label)
    return bool(symbol) and "." not in label
