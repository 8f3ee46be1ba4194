import json
import os
import subprocess
import time

import numpy as np
import pytest

TOKEN = "a-token-for-tests"


class Survey:
    """A folder with random traces between 5 by 4 stations."""

    dt = 0.004
    prepare = ["prepare", "traces.npy", "--dt", "0.004", "--fmax", "60"]
    prepare += ["--sources", "stations.npy", "--receivers", "stations.npy"]
    solve = ["marchenko", "kernel", "--velocity", "2000", "--wavelet", "ricker:20"]

    def __init__(self, folder):
        self.folder = folder
        self.stations = np.array([[20.0 * x, 25.0 * y, 0.0] for x in range(5) for y in range(4)])
        self.traces = 1e-3 * np.random.default_rng(1).standard_normal((20, 20, 101))
        np.save(folder / "traces.npy", self.traces)
        np.save(folder / "stations.npy", self.stations)

    def run(self, *words, through=()):
        command = [*through, os.environ["REDATUM"], *map(str, words)]
        return subprocess.run(command, cwd=self.folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    def ok(self, *words):
        done = self.run(*words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path)


@pytest.fixture
def start(survey, monkeypatch):
    """Starts a command that is killed at the end of the test."""
    monkeypatch.setenv("REDATUM_TOKEN", TOKEN)
    processes = []

    def start(*words):
        command = [os.environ["REDATUM"], *map(str, words), "--json"]
        processes.append(subprocess.Popen(command, cwd=survey.folder, stdout=subprocess.PIPE))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def address_of(process):
    return json.loads(process.stdout.readline())["address"]


def until(look):
    deadline = time.monotonic() + 60
    while not look():
        assert time.monotonic() < deadline
        time.sleep(0.05)
