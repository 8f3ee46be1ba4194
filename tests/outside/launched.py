"""A cluster that `redatum cluster ssh`, `pbs` or `slurm` has started, as its user sees it."""

import contextlib
import itertools
import json
import os
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import zarr
from conftest import until

# A shell that reads this as more than text loses the path, or leaves a file named `obeyed`.
AWKWARD = 'it\'s $(touch obeyed) `touch obeyed`; "%j" *'
DEPLOY = Path(__file__).parents[2] / "deploy"
LOOPBACK = ["--listen", "127.0.0.1:0"]


class Launcher:
    """Runs a copy of the binary, so that every process that it leads to has the test's folder in its command line."""

    def __init__(self, survey):
        self.survey, self.home, self.process = survey, survey.folder / AWKWARD, None
        self.home.mkdir()
        self.binary, self.dir = shutil.copy(os.environ["REDATUM"], self.home / "redatum"), self.home / "cluster"
        self.variables, self.secrets = {}, set()

    def spawn(self, target, *words, through=()):
        # Tests that run under `nohup` or in the background would pass on the signals that they ignore.
        through = ["env", "--default-signal", *through]
        command = [*through, self.binary, "cluster", target, "--json", "--dir", self.dir, *LOOPBACK, *words]
        with open(self.home / "log", "w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": log}
            self.process = subprocess.Popen([*map(str, command)], cwd=self.survey.folder, process_group=0, **streams)

    def start(self, target, *words, through=()):
        self.spawn(target, *words, through=through)
        answer = json.loads(self.process.stdout.readline() or "{}")
        assert answer, self.log()
        words = shlex.split(Path(answer["env"]).read_text())
        self.variables = dict(word.split("=", 1) for word in words if word != "export")
        assert self.variables["REDATUM_SCHEDULER"] == answer["address"]
        self.secrets = {self.variables["REDATUM_TOKEN"], "PRIVATE KEY"}

    def run(self, target, *words):
        self.spawn(target, *words)
        return self.process.wait(60)

    def stop(self, how=signal.SIGINT):
        """A terminal signals the whole process group."""
        os.killpg(self.process.pid, how)
        return self.process.wait(60)

    def log(self):
        return (self.home / "log").read_text()

    def worker_logs(self):
        return {path.stem: path.read_text() for path in self.dir.glob("logs/*.log")}

    def client(self, *words):
        command = [
            os.environ["REDATUM"],
            *map(str, words),
            "--json",
            "--scheduler",
            self.variables["REDATUM_SCHEDULER"],
        ]
        return subprocess.Popen(
            command, cwd=self.survey.folder, env=os.environ | self.variables, stdout=subprocess.PIPE
        )

    def status(self):
        return json.loads(self.client("status").communicate(timeout=60)[0])

    def workers(self):
        return {worker["address"] for worker in self.status()["workers"]}

    def await_workers(self, count, other_than=frozenset()):
        until(lambda: len(self.workers() - other_than) == count)
        return self.workers()

    def processes(self, word=""):
        found = {}
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            with contextlib.suppress(OSError):
                line = path.read_text(errors="replace")
                if f"{self.survey.folder}/" in line and word in line:
                    found[int(path.parent.name)] = line
        return found

    def worker_processes(self):
        return sorted(self.processes("\0member\0"))

    def solve_through_a_loss(self, fault=None):
        """Solves until a job has lost a worker part-way, and checks that job's answer."""
        self.survey.ok(*self.survey.prepare, "--out", "kernel")
        solve = [*self.survey.solve, "--solver", "cgls", "--iterations", 30, "--save", "g_minus"]
        solve += ["--grid", "0:9:1,0:9:1,200"]
        deadline = time.monotonic() + 120
        outs = (f"remote-{attempt}" for attempt in itertools.count())
        out = next(out for out in outs if self.loses_a_worker([*solve, "--batch", 4, "--out", out], fault, deadline))
        self.survey.ok(*solve, "--out", "local")
        assert_same(self.survey.folder / out, self.survey.folder / "local", "g_minus")

    def loses_a_worker(self, words, fault, deadline):
        """Runs one job to its end, and calls `fault` after its first batch."""
        client, leaders, has_lost = self.client(*words), set(), False
        try:
            while client.poll() is None:
                assert time.monotonic() < deadline
                status = self.status()
                if any(0 < job["done"] < job["total"] for job in status["jobs"]):
                    leaders |= {worker["address"] for worker in status["workers"] if worker["job"] is not None}
                    has_lost |= not leaders <= {worker["address"] for worker in status["workers"]}
                    if fault and leaders:
                        fault()
                        fault = None
                time.sleep(0.5 if has_lost else 0.05)
        finally:
            client.kill()
        assert client.wait() == 0
        return has_lost

    def run_example(self, target, *words, through=()):
        """Runs the script in deploy/, and compares its result with that of the same steps in one process."""
        folder = self.survey.folder
        for name, rows in (("stations", self.survey.stations), ("points", self.survey.stations[:6] + [0, 0, 200])):
            np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="x,y,z", comments="")
        variables = {"PATH": f"{self.home}:{os.environ['PATH']}", "WORKERS": "2", "CORES": "1", "MEMORY": "1GiB"}
        command = [*through, DEPLOY / target / "run", "--dir", self.dir, *words]
        subprocess.run(command, cwd=folder, env=os.environ | variables, check=True, timeout=90)
        assert any("the worker has joined" in log for log in self.worker_logs().values())
        self.survey.ok(*self.survey.prepare, "--out", "kernel")
        self.survey.ok(
            *self.survey.solve[:2],
            "--velocity",
            2400,
            *self.survey.solve[4:],
            "--points",
            "points.csv",
            "--out",
            "greens",
        )
        self.survey.ok("mdd", "greens", "--iterations", 10, "--out", "local")
        assert_same(folder / "local.zarr", folder / "local", "reflectivity", tolerance=1e-2)

    def assert_secrets_are_hidden(self, *more):
        texts = [self.log(), *self.worker_logs().values(), *self.processes().values(), *more]
        assert self.secrets and not [text for text in texts for secret in self.secrets if secret in text]
        assert all(path.stat().st_mode & 0o077 == 0 for path in [self.dir, *self.dir.iterdir()])

    def assert_nothing_is_left(self):
        assert self.processes() == {}
        assert {path.name for path in self.dir.iterdir()} == {"cluster.lock", "logs"}
        assert not list(self.survey.folder.rglob("obeyed"))

    def close(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            print(self.log(), self.worker_logs())
        for pid in self.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def assert_same(store, reference, array, tolerance=1e-4):
    found, expected = zarr.open_array(store / array, mode="r")[:], zarr.open_array(reference / array, mode="r")[:]
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()
