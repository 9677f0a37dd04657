"""Workers are kept from one job to the next, unless they could hold an old version of the user's code."""

import importlib
import os
import sys

import pytest

from pbhinfer.io.workers import workers


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setenv("PBHINFER_JOBS", "1")


def answer(function):
    with workers() as pool:
        return pool.submit(function).result()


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
