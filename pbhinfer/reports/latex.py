"""Text, numbers and citations as LaTeX, with no package."""

import re
import unicodedata
from collections.abc import Iterable

from pbhinfer.io.text import one_line
from pbhinfer.sampler.posterior import Posterior

_ESCAPES = {character: "\\" + character for character in "$_%&#"} | {
    **{"\\": r"\textbackslash{}", "{": r"\textbraceleft{}", "}": r"\textbraceright{}", "|": r"\textbar{}"},
    **{"^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}", ">": r"\textgreater{}"},
    "@": r"\symbol{64}",  # BibTeX starts an entry at it
}


def as_text(name: str) -> str:
    """A user's name, so that LaTeX prints it and obeys none of it. What pdfLaTeX cannot print is spelled."""
    return "".join(
        _ESCAPES.get(c, c if ord(c) < 0x180 else f"({unicodedata.name(c, '?').split()[-1].lower()})")
        for c in one_line(name)
    )


def label(posterior: Posterior, name: str, logarithm: bool = False) -> str:
    return posterior.parameter(name).label(logarithm) or ("log10 " if logarithm else "") + as_text(name)


def cite_key(source: str) -> str:
    return re.sub(r"[^A-Za-z0-9:./-]", "-", source)


def cite(sources: Iterable[str]) -> str:
    keys = ",".join(dict.fromkeys(map(cite_key, sources)))
    return keys and rf"~\cite{{{keys}}}"
