"""Workers inside Dask's, and those of the command that the wheel installs."""

import dataclasses
import json
import subprocess
import time

import numpy as np
import psutil
import pytest
from conftest import FOCUSING, GRID, error
from distributed import Client, LocalCluster

import redatum
from redatum import operators


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def daemons():
    def words(process):
        try:
            return process.cmdline()
        except psutil.NoSuchProcess:
            return []

    return [line for line in map(words, psutil.Process().children(recursive=True)) if "_redatum" in line]


def until(holds):
    for _ in range(1200):
        if holds():
            return
        time.sleep(0.05)
    raise TimeoutError


def test_methods_and_operators_run_inside_dask(dask, survey, kernel, greens):
    with redatum.start_on_dask(dask) as cluster:
        assert len(redatum.status(scheduler=cluster)["workers"]) == 2
        assert len(daemons()) == 3 and cluster.token not in str(daemons()) + repr(cluster)
        with pytest.raises(PermissionError):
            redatum.open(survey.store, scheduler=dataclasses.replace(cluster, token="wrong"))
        with pytest.raises(ConnectionError):
            redatum.open(survey.store, scheduler=dataclasses.replace(cluster, tls_ca=None))

        remote = survey.prepare(out="kernel", scheduler=cluster)
        own_waves = FOCUSING | {"wavelet": None, "direct": greens.direct.values}
        for keywords in [FOCUSING, FOCUSING | {"out": "greens"}, own_waves, own_waves | {"out": "own"}]:
            assert error(redatum.marchenko(remote, grid=GRID, **keywords).g_minus, greens.g_minus) < 1e-4
        wanted = redatum.mdd(greens, iterations=3).reflectivity
        for fields, keywords in [("greens", {}), (greens, {"kernels": "kernels"})]:
            assert error(redatum.mdd(fields, iterations=3, scheduler=cluster, **keywords).reflectivity, wanted) < 1e-3

        data = np.random.default_rng(0).standard_normal((2, 99, kernel.fft_length))
        identity = operators.identity(operators.Space.time(99, kernel.fft_length))
        there, here = (identity - one.convolution() for one in (remote, kernel))
        assert cluster.address in repr(there) and there.dot_test() < 1e-5
        assert error(there.solve(data, iterations=4).x, here.solve(data, iterations=4).x) < 1e-4
        assert len(redatum.status(scheduler=cluster)["jobs"]) >= 8
        with pytest.raises(ValueError, match="one `scheduler`"):
            there + here
        with pytest.raises(ValueError, match="`out`"):
            redatum.marchenko(kernel, grid=GRID, scheduler=cluster, **FOCUSING)
        with pytest.raises(ValueError, match="`traveltimes` is in memory"):
            redatum.marchenko(remote, grid=GRID, **FOCUSING | {"velocity": None, "traveltimes": np.ones((6, 99))})

        for count in (3, 2):
            dask.cluster.scale(count)
            until(lambda count=count: len(redatum.status(scheduler=cluster)["workers"]) == count)
    assert not daemons() and dask.submit(abs, -1).result() == 1


def test_a_worker_that_cannot_start_says_why_and_leaves_nothing(dask):
    with pytest.raises(RuntimeError, match="memory"):
        redatum.start_on_dask(dask, memory="plenty")
    assert not daemons()


def test_the_installed_command_starts_a_cluster(survey, greens, monkeypatch):
    monkeypatch.setenv("REDATUM_TOKEN", "a-token-for-tests")
    words = ["redatum", "cluster", "local", "--listen", "127.0.0.1:0", "--memory", "1GB", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as launcher:
        try:
            monkeypatch.setenv("REDATUM_SCHEDULER", json.loads(launcher.stdout.readline())["address"])
            found = redatum.marchenko(survey.store, grid=GRID, scheduler=redatum.Cluster(), **FOCUSING)
        finally:
            launcher.terminate()
    assert error(found.g_minus, greens.g_minus) < 1e-4


def test_the_installed_command_is_not_copied_to_hosts():
    words = ["redatum", "cluster", "ssh", "--hosts", "127.0.0.1", "--copy-binary", "--listen", "127.0.0.1:0"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 2 and "Install the package on each host" in done.stderr
