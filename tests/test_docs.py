"""Every example in the README and the docs runs, page by page and in order."""

import re
import shlex
import shutil
import subprocess
import sys
from collections import UserString
from itertools import pairwise
from pathlib import Path

import matplotlib
import pytest
from support import ROOT, write_free_spectrum, write_pbhbounds

import pbhinfer as pbh
from pbhinfer.analyses.run_file import read_run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = (
    "index",
    "allowed",
    "inflation",
    "dark-matter",
    "lisa",
    "theories",
    "pulsars",
    "physics",
    "own",
    "figures",
    "clusters",
)  # they need no file of the checkout
QUICK = ("allowed", "physics", "files", "constraints", "signals", "formats")
# A smaller box for the example window, which keeps its training to a few seconds.
SMALL_RECIPE = """
window = { python = "windows.py:smooth" }
box = { amplitude = [0.03, 0.06], delta = [0.3, 0.7], xi = [0.34, 0.37] }
accuracy = { max_shapes = 24, validation_points = 20 }
"""


BLOCK = r"""^```(\S*)(?: title="(.*?)")?\n(.*?)^```"""


def examples(text):
    blocks = re.findall(BLOCK, text, re.S | re.M)
    return [block for block in blocks if not block[0].startswith("{")]  # those are for Sphinx


def passages(page):
    """Each run of examples, with the prose that follows it up to the next example or heading."""
    text = page.read_text()
    ends = [found.span() for found in re.finditer(rf"(?:{BLOCK}\s*)+", text, re.S | re.M)]
    for (start, stop), (following, _) in pairwise([*ends, (len(text), None)]):
        yield examples(text[start:stop]), text[stop:following].partition("\n## ")[0]


def bold_numbers(text):
    return re.findall(r"(about )?\*\*(-?[\d.]+)\*\*", re.sub(BLOCK, "", text, flags=re.S | re.M))


def rounds_to(value, quoted):
    digits = len(quoted.replace(".", "").lstrip("-0").rstrip("" if "." in quoted else "0"))
    return float(f"{value:.{max(digits, 1)}g}") == float(quoted)


class Word(UserString):
    """One argument, even if it holds spaces."""


def run_shell(line, cli):
    for command in line.split(" && "):
        words = shlex.split(command.replace("python -m pbhinfer", "pbhinfer"))
        if words[:2] == ["pbhinfer", "fetch"]:  # which has its own tests, and a server for them
            write_pbhbounds(Path(words[-1]))
        elif words[0] == "pbhinfer":
            printed = cli(*map(Word, words[1:])).stdout
            assert printed
            print(printed)
        elif words[1] == "benchmarks/run.py":
            arguments = [sys.executable, ROOT / words[1], *words[2:], "--only", "startup"]
            assert "pbhinfer --help" in subprocess.check_output(arguments, text=True)
        else:  # installing and testing are what CI does
            assert command in (ROOT / ".ci/run").read_text().replace(" --quiet", "") or words[-2:] == [
                "install",
                ".",
            ]


def as_case(page):
    return pytest.param(page, id=page.name, marks=() if page.stem in QUICK else pytest.mark.slow)


def run_example(language, title, code, cli):
    if title:
        Path(title).write_text(code)
    elif language == "python":
        with matplotlib.rc_context():
            exec(code, {})
    elif language == "toml":
        Path("example.toml").write_text(code)
        assert (pbh.Recipe.read if "[box]" in code else read_run)("example.toml")
    elif language in ("bash", "yaml"):  # for a batch system or for Cobaya, which have tests of their own
        assert "pbhinfer" in code
    else:
        assert language == "sh"
        for line in code.splitlines():
            run_shell(line, cli)


# The recipe of contributing.md changes the package, and has a test of its own.
RUN = [page for page in PAGES if examples(page.read_text()) and page.stem != "contributing"]


@pytest.mark.cautions("starter limits", "FIRAS", "PBHs between", "free-floating", "have no result")
@pytest.mark.cautions("states a source", "untested", "Non-Gaussianity is applied", "come to dominate")
@pytest.mark.cautions("only roughly", "miss their goal", "is above 1")
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("page", [as_case(page) for page in RUN])
def test_examples_run(page, cli, tmp_path, capsys, monkeypatch):
    if page.stem not in RECIPES:
        for folder in ("data", "training", "tests/formats"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        (tmp_path / "training/my-window.toml").write_text(SMALL_RECIPE)
        write_free_spectrum(tmp_path / "free-spectrum")
    monkeypatch.syspath_prepend(tmp_path)
    for blocks, prose in passages(page):
        printed = ""
        for language, title, code in blocks:
            run_example(language, title, code, cli)
            text = capsys.readouterr().out
            assert text or title or language != "python"
            printed += text
        numbers = [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[+-]?\d+)?", printed)]
        for about, quoted in bold_numbers(prose):
            # What comes from a chain differs a little between processors.
            is_near = about and any(abs(n / float(quoted) - 1) < 0.1 for n in numbers)
            assert is_near or any(rounds_to(n, quoted) for n in numbers), quoted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_is_run_and_every_bold_number_follows_one(page):
    found = list(passages(page))
    assert [block for blocks, _ in found for block in blocks] == examples(page.read_text())
    assert [number for _, prose in found for number in bold_numbers(prose)] == bold_numbers(page.read_text())


def test_example_run_files_and_recipes_are_valid(tmp_path):
    folder = write_free_spectrum(tmp_path / "free-spectrum")
    assert all(read_run(path, folder).terms for path in (ROOT / "data").glob("*.toml"))
    assert all(pbh.Recipe.read(path).window for path in (ROOT / "training").glob("*.toml"))


def test_no_page_holds_the_marks_of_a_merge():
    assert not [page.name for page in PAGES if re.search(r"^([<=>])\1{6}", page.read_text(), re.M)]


def test_links_lead_somewhere_and_the_reference_is_complete():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    text = (ROOT / "docs/reference.md").read_text()
    assert [name for name in pbh.__all__ if f"`{name}`" not in text] == ["__version__"]
    assert f"version: {pbh.__version__}\n" in (ROOT / "CITATION.cff").read_text()
