import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

import pbhinfer as pbh
from pbhinfer.cli import app

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run in two processes
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """A PBHWarning is an error, unless the mark `cautions` names some of its words."""
    for item in items:
        expected = (words for mark in item.iter_markers("cautions") for words in mark.args)
        rules = ["error:", *(f"ignore:(?s).*{re.escape(words)}" for words in expected)]
        item.add_marker(pytest.mark.filterwarnings(*(f"{rule}:pbhinfer.PBHWarning" for rule in rules)))


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """No test touches the user's own cache."""
    os.environ["PBHINFER_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def outside():
    """Other people's data, which the repository does not hold."""
    folder = os.environ.get("PBHINFER_OUTSIDE_DATA")
    if not folder:
        pytest.skip("PBHINFER_OUTSIDE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def emulator():
    return pbh.Emulator.load("gaussian")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder. With --json, the result's `data` is the parsed document."""
    monkeypatch.chdir(tmp_path)

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    def run(*arguments, status=0):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        if "--json" in words and status != 2:
            result.data = json.loads(result.stdout, parse_constant=refuse)
        return result

    return run


@pytest.fixture(scope="session")
def dask_address():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="session")
def here():
    """An executor in this process, which spares small jobs the start of workers."""
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def no_real_address(monkeypatch):
    """A `fetch` that names no server of the test's own stops before it opens a connection."""
    monkeypatch.setenv("PBHINFER_PBHBOUNDS_URL", "unset")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
