"""The reference that the docstrings make."""

import doctest
import inspect
import re
from functools import cached_property

import pytest
from support import ROOT

import pbhinfer as pbh


def public():
    """Every public function, class and member that pbhinfer defines, by its dotted name."""
    for name in pbh.__all__:
        if callable(thing := getattr(pbh, name)):
            yield name, thing
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                function = getattr(value, "fget", None) or getattr(value, "func", value)
                ours = (getattr(function, "__module__", None) or "").startswith("pbhinfer")
                is_code = inspect.isroutine(value) or isinstance(value, property | cached_property)
                if ours and is_code and not member.startswith("_"):
                    yield f"{name}.{member}", value


EXAMPLES = {name: inspect.getdoc(thing) for name, thing in public() if ">>>" in (inspect.getdoc(thing) or "")}


def test_every_public_name_and_member_has_a_docstring():
    assert [name for name, thing in public() if not inspect.getdoc(thing)] == []


def test_the_page_lists_every_public_name():
    listed = re.findall(r":: pbhinfer\.(\w+)", (ROOT / "docs/python.md").read_text())
    assert sorted([*listed, "__version__"]) == sorted(pbh.__all__)


def test_the_main_calls_have_examples():
    assert EXAMPLES.keys() >= {"judge", "Analysis", "exclude", "scan", "sample", "PeaksTheory.solve"}


@pytest.mark.parametrize("name", {text: name for name, text in EXAMPLES.items()}.values())
@pytest.mark.cautions("come to dominate", "starter limits", "PBHs between", "is above 1", "untested")
def test_example(name):
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {"pbh": pbh}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_files_that_the_contributors_guide_names_exist():
    names = re.findall(
        r"`((?!docs|search|tests)\w+/[\w/]+\.py)`", (ROOT / "docs/contributing.md").read_text()
    )
    assert len(names) > 15 and [name for name in names if not (ROOT / "pbhinfer" / name).exists()] == []
