"""The shape of the package."""

import ast
import graphlib
import re

from support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text()
    for path in (ROOT / "pbhinfer").rglob("*.py")
}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from SOURCES.keys() & {node.module, *(f"{node.module}.{one.name}" for one in node.names)}


def test_no_files_import_each_other():
    order = graphlib.TopologicalSorter({name: set(imports(text)) for name, text in SOURCES.items()})
    assert len(list(order.static_order())) == len(SOURCES)  # a cycle raises an error that names it


def test_at_most_three_lines_ask_a_term_for_its_class():
    kinds = r"Term|Constraint|\w*Limit|PulsarTiming|CrossCorrelation|MockData|Closure|RisingBranch"
    asking = rf"(?:isinstance|issubclass)\(.*\b(?:{kinds})\b|hasattr\(term|type\((?:term|limit)\)"
    assert 0 < sum(len(re.findall(asking, text)) for text in SOURCES.values()) <= 3
