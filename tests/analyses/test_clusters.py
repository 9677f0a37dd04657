"""Disks without locks, batch jobs, pools of the user's, and dask clusters."""

import errno
import fcntl
import json
import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import ROOT, K

import pbhinfer as pbh
from pbhinfer.base import parallel

QUICK = {"delta": 0.4, "k_star": K}
NO_FLOCK = "#include <errno.h>\nint flock(int fd, int operation) { errno = %d; return -1; }\n"
LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.parametrize("number", [37, 38, 95, 524])
@pytest.mark.slow
def test_a_disk_without_locks_is_read_and_written(tmp_path, number):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("it replaces flock through LD_PRELOAD")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "no.so"],
        input=(NO_FLOCK % number).encode(),
        cwd=tmp_path,
        check=True,
    )
    code = (
        f"import netCDF4, pbhinfer as pbh; pbh.sample(pbh.Emulator.load(), {QUICK}, check_draws=0, out='run')"
    )
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"LD_PRELOAD": str(tmp_path / "no.so")},
        check=True,
    )
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["posterior.nc"]
    assert pbh.Posterior.load(tmp_path / "run/posterior.nc").converged


def test_without_locks_a_marker_names_its_owner_and_a_stale_one_can_be_passed(cli, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", fail)
    marker, command = tmp_path / "out/.pbhinfer.running", "exclude --points 1 --out out --overwrite"
    marker.parent.mkdir()
    for host, process in (("node-7", 123), (socket.gethostname(), os.getpid())):
        marker.write_text(json.dumps({"host": host, "process": process}))
        assert f"process {process} on {host}. If that run has ended, delete" in cli(command, status=2).stderr
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        marker.write_text(json.dumps({"host": socket.gethostname(), "process": ended.pid}))
    cli(command)
    assert not marker.exists()


def converges(seed):
    return pbh.sample(
        pbh.Emulator.load(), QUICK | {"delta": {"uniform": [0.3, 0.5]}}, seed=seed, check_draws=4
    ).converged


def scans(_):
    return pbh.scan(pbh.PeaksTheory(), amplitude=np.full(16, 0.02), **QUICK).log10_f_tot[0]


@pytest.mark.parametrize("job", [scans, pytest.param(converges, marks=pytest.mark.slow)])
@pytest.mark.cautions("untested")
def test_work_inside_a_pool_of_the_users(job):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(job, [0]) == pytest.approx([job(0)])


def test_the_batch_system_and_jobs_set_the_number_of_workers(cli, monkeypatch):
    import loky

    monkeypatch.setattr(loky, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert parallel.cores() == 3
    started, real = [], loky.ProcessPoolExecutor
    monkeypatch.setattr(
        loky, "ProcessPoolExecutor", lambda count, **options: started.append(count) or real(1, **options)
    )
    cli("validate gaussian --points 2 --jobs 1")
    assert started == [1]
    assert parallel.cores() == 3
    assert "--jobs" in cli("validate gaussian --jobs 0", status=2).stderr


def test_a_library_that_is_loaded_late_keeps_to_one_thread():
    code = """
import numpy as np, threadpoolctl, pbhinfer as pbh
seen = set()
def term(points):
    import sys
    if "sklearn.mixture" in sys.modules and not seen:
        from sklearn.mixture import GaussianMixture as G
        fit = G.fit
        G.fit = lambda *a: seen.update(p["num_threads"] for p in threadpoolctl.threadpool_info()) or fit(*a)
        seen.add(1)
    return -points["amplitude"]
pbh.sample(None, {"delta": 0.4, "k_star": 1e12}, [term], max_steps=10)
assert seen == {1}, seen
"""
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], env=os.environ | {"OMP_NUM_THREADS": "2"}, check=True
    )


@pytest.mark.parametrize("whole_job", [True, False])
@pytest.mark.slow
def test_sigterm_saves_as_ctrl_c_does(tmp_path, whole_job):
    (tmp_path / "run.toml").write_text("[priors]\ndelta = 0.4\nk_star = 1e13\n[sampler]\nmin_steps = 20000")
    command = [sys.executable, "-m", "pbhinfer", "sample", "run.toml", "--out", "run"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        while not (checkpoint := tmp_path / "run/checkpoint.nc").exists() and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.2)
        before = checkpoint.read_bytes()
        (os.killpg if whole_job else os.kill)(process.pid, signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode == 143
    assert said.endswith("Terminated. Add --resume to go on.\n")
    assert "leaked" not in said
    assert checkpoint.read_bytes() != before
    assert [path.name for path in checkpoint.parent.iterdir()] == ["checkpoint.nc"]


@pytest.mark.slow
@pytest.mark.cautions("NOT CONVERGED")
def test_a_cluster_with_more_workers_than_local_cores_is_kept_busy(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from pbhinfer.inference import evaluator

    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    sizes, completed = [], evaluator.completed
    monkeypatch.setattr(
        evaluator, "completed", lambda e, f, tasks: sizes.append(len(tasks)) or completed(e, f, tasks)
    )
    with (
        distributed.LocalCluster(n_workers=12, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        pbh.sample(
            pbh.BarePeaks(), {"delta": 0, "k_star": K}, max_steps=30, executor=client.get_executor(pure=False)
        )
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > sum(done.values()) / 12 / 4
    assert sum(size for size in sizes if size >= 24) > 0.8 * sum(sizes)


def test_a_run_waits_for_workers_that_are_still_queued(monkeypatch):
    distributed = pytest.importorskip("distributed")
    wait = parallel.SimpleQueue.get

    class Hurried(parallel.SimpleQueue):  # a second passes in a few milliseconds
        def get(self, timeout):
            return wait(self, timeout=timeout / 200)

    monkeypatch.setattr(parallel, "SimpleQueue", Hurried)
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        threading.Timer(1, cluster.scale, [1]).start()
        with pytest.warns(pbh.PBHWarning, match="waits for one"):
            assert list(parallel.completed(client.get_executor(), abs, {0: -2})) == [(0, 2)]


def test_a_pickled_analysis_keeps_its_threshold_table(tmp_path):
    (tmp_path / "ratio.txt").write_text("1e-14 1\n1e-13 0.9\n1e-10 0.9\n1e-9 1")
    text = '[physics]\nthreshold_table = "ratio.txt"\n[model]\nexact = true\n'
    text += "[priors]\ndelta = 0.4\nk_star = 1e12\n"
    (tmp_path / "run.toml").write_text(text + "[target]\nlog10_f_tot = { normal = [-3, 1] }")
    analysis = pbh.Analysis.read(tmp_path / "run.toml")
    packed, ln_l = pickle.dumps(analysis), analysis.log_likelihood([0.018])
    (tmp_path / "ratio.txt").write_text("1 1\n10 1")
    assert pickle.loads(packed).log_likelihood([0.018]) == pytest.approx(ln_l)


@pytest.mark.parametrize("name", ["v2.posterior.nc", "v3.posterior.nc", "v2.nc"])
def test_a_file_with_a_users_own_notes_opens_but_not_one_with_other_data(tmp_path, name):
    import netCDF4
    import xarray as xr

    load = pbh.Posterior.load if "posterior" in name else pbh.Emulator.load
    before = repr(load(shutil.copy(ROOT / "tests/formats" / name, path := tmp_path / name)))
    xr.Dataset({"mine": ("row", ["a", "b"])}).to_netcdf(path, mode="a", group="notes")
    with netCDF4.Dataset(path, "a") as file:
        own = file["posterior"] if "posterior" in name else file
        file.history = own.comment = own["amplitude"].remark = "looked at"
    assert repr(load(path)) == before
    with netCDF4.Dataset(path, "a") as file:
        (file["posterior"] if "posterior" in name else file)["amplitude"][0] = 0.0123
    with pytest.raises(pbh.InputError, match="has been edited"):
        load(path)
