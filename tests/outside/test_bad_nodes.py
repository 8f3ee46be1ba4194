"""Workers that live but cannot see a disk or each other. Each host is a network namespace on our own bridge."""

import json
import os
import resource
import subprocess

import numpy as np
import pytest
from conftest import TOKEN, until
from shots import error, open_store

SCHEDULER = ["--scheduler", "10.0.0.1:7461", "--plaintext"]
# With so few points the workers share one copy of the kernel, and so need each other.
SOLVE = ["marchenko", "in/kernel", "--velocity", 2000, "--wavelet", "ricker:20", "--grid", "0:60:10,30,200"]
SOLVE += ["--solver", "cgls", "--iterations", 20, "--batch", 1, "--save", "g_minus"]


def ip(*words):
    subprocess.run(["ip", *map(str, words)], check=True)


class Site:
    """Host 1 has the scheduler and the client, and every other one a worker."""

    def __init__(self, survey):
        self.survey, self.spaces, self.processes = survey, [], []
        self.switch = self.add_space("switch")
        ip("-n", self.switch, "link", "add", "bridge", "up", "type", "bridge")

    def add_space(self, name):
        ip("netns", "add", self.space(name))
        self.spaces.append(self.space(name))
        return self.space(name)

    def space(self, name):
        return f"redatum-{os.getpid()}-{name}"

    def add_host(self, host):
        space = self.add_space(host)
        ip("-n", self.switch, "link", "add", f"port{host}", "type", "veth", "peer", "name", "wire", "netns", space)
        ip("-n", self.switch, "link", "set", f"port{host}", "master", "bridge", "up")
        ip("-n", space, "address", "add", f"10.0.0.{host}/24", "dev", "wire")
        for device in ("lo", "wire"):
            ip("-n", space, "link", "set", device, "up")

    def start(self, host, *words, through=(), **streams):
        command = ["ip", "netns", "exec", self.space(host), *through, os.environ["REDATUM"], *map(str, words), "--json"]
        self.processes.append(subprocess.Popen(command, cwd=self.survey.folder, stdout=subprocess.PIPE, **streams))
        return self.processes[-1]

    def add_workers(self, hidden, *flags):
        """A worker for each entry, which may name a folder that it does not see."""
        self.add_host(1)
        self.start(1, "scheduler", "--listen", SCHEDULER[1], "--plaintext", *flags).stdout.readline()
        for host, folder in enumerate(hidden, 2):
            self.add_host(host)
            # The mount lives only in the namespace that `ip netns exec` makes for this process.
            hiding = ["sh", "-c", f'mount -t tmpfs none {folder} && exec "$@"', "sh"] if folder else []
            place = ["--listen", f"10.0.0.{host}:7462", "--threads", 1, "--memory", "1GiB"]
            self.start(host, "worker", *SCHEDULER, *place, through=hiding)
        until(lambda: len(self.status()["workers"]) == len(hidden))

    def status(self):
        return json.loads(self.start(1, "status", *SCHEDULER).communicate()[0])

    def submit(self, out="out/greens"):
        return self.start(1, *SOLVE, "--out", out, *SCHEDULER, stderr=subprocess.PIPE, text=True)

    def warnings_of_a_right_answer(self, client, seconds=120):
        answer, log = client.communicate(timeout=seconds)
        assert client.returncode == 0, log
        self.survey.ok(*SOLVE, "--out", "local")
        found, wanted = (open_store(self.survey.folder / name)["g_minus"] for name in ("out/greens", "local"))
        assert error(found, wanted) < 1e-4
        return "\n".join(warning for warning in json.loads(answer)["warnings"] if warning.startswith("worker"))

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for space in self.spaces:
            ip("netns", "delete", space)


@pytest.fixture
def site(survey, monkeypatch):
    monkeypatch.setenv("REDATUM_TOKEN", TOKEN)
    np.save(survey.folder / "traces.npy", 0.1 * survey.traces)
    survey.ok(*survey.prepare, "--out", "in/kernel")
    (survey.folder / "out").mkdir()
    site = Site(survey)
    yield site
    site.close()


def test_workers_that_cannot_see_the_kernel_or_the_output_are_named_and_the_rest_go_on(site):
    site.add_workers(["in", "out", "out", None, None], "--max-tries", 2)
    warnings = site.warnings_of_a_right_answer(site.submit())
    assert "10.0.0.2:7462 is set aside, since it cannot load the kernel" in warnings
    assert "10.0.0.3:7462" in warnings and "10.0.0.4:7462" in warnings and "10.0.0.5" not in warnings


@pytest.mark.parametrize(("folder", "cause"), [("in", "in/kernel"), ("out", "does not see the store")])
def test_a_job_that_no_worker_can_do_fails_as_worth_another_try(site, folder, cause):
    site.add_workers([folder, folder], "--max-tries", 2)
    client = site.submit()
    last_words = client.communicate(timeout=60)[1].strip().splitlines()[-1]
    assert client.returncode == 1 and "kept failing" in last_words and cause in last_words, last_words


def test_a_job_goes_on_within_30_s_when_two_workers_are_cut_apart(site):
    site.add_workers([None] * 3)
    # A first job opens the connections, which the cut then leaves silent.
    assert site.submit("out/first").wait(timeout=60) == 0
    for host in (2, 3):
        subprocess.run(["bridge", "-n", site.switch, "link", "set", "dev", f"port{host}", "isolated", "on"], check=True)
    warnings = site.warnings_of_a_right_answer(site.submit(), seconds=30)
    assert "cannot reach" in warnings and "10.0.0.4" not in warnings


def test_a_worker_behind_a_firewall_is_set_aside(site):
    site.add_workers([None] * 3)
    ip("-n", site.space(3), "rule", "add", "ipproto", "tcp", "sport", 7462, "blackhole")
    warnings = site.warnings_of_a_right_answer(site.submit(), seconds=30)
    assert "worker 10.0.0.3:7462 is set aside, since it is cut off" in warnings


def test_the_daemons_lift_their_limit_on_open_files(site):
    site.add_host(1)
    for words in (["scheduler", "--listen", SCHEDULER[1], "--plaintext"], ["worker", *SCHEDULER]):
        daemon = site.start(1, *words, through=["prlimit", "--nofile=256:2000"])
        daemon.stdout.readline()
        assert resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE) == (2000, 2000)
