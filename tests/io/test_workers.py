"""Workers are kept from one job to the next, unless they could hold an old version of the user's code."""

import importlib
import os
import sys

import pytest

from pbhinfer.base.parallel import Portable
from pbhinfer.io.workers import workers


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setenv("PBHINFER_JOBS", "1")


def answer(function):
    with workers() as pool:
        return pool.submit(Portable(lambda _: function()), None).result()


def test_a_second_job_gets_the_same_worker_unless_the_first_failed():
    first = answer(os.getpid)
    assert answer(os.getpid) == first != os.getpid()
    with pytest.raises(ZeroDivisionError), workers():
        raise ZeroDivisionError
    assert answer(os.getpid) != first


def test_a_worker_follows_a_reloaded_module_and_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "edited_by_a_user", raising=False)
    source = tmp_path / "edited_by_a_user.py"
    source.write_text("def height():\n    return 1\n")
    module = importlib.import_module("edited_by_a_user")
    assert answer(module.height) == 1
    source.write_text("def height():\n    return 222\n")
    assert answer(importlib.reload(module).height) == 222
    monkeypatch.chdir(tmp_path)
    assert answer(os.getcwd) == str(tmp_path.resolve())


def test_a_kept_worker_reads_data_and_late_imports_afresh(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    data = tmp_path / "width.txt"
    (tmp_path / "imported_late.py").write_text(f"width = open({str(data)!r}).read()\n")

    def width():
        import imported_late

        return imported_late.width, os.getpid()

    found = []
    for text in ("0.3", "0.8", "0.5"):
        data.write_text(text)
        found.append(answer(width))
    assert found == [(text, found[0][1]) for text in ("0.3", "0.8", "0.5")]
