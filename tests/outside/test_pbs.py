"""`cluster pbs` against the stand-in of pbs.py. No PBS server takes part."""

import contextlib
import json
import os
import shlex
import signal
import sys
from pathlib import Path

import pytest
from conftest import until
from launched import LOOPBACK, Launcher

SMALL = ["--threads", "1", "--memory", "1GiB"]


@pytest.fixture
def spool(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("pbs")
    for name in ("qsub", "qstat", "qdel"):
        command = shlex.join([sys.executable, "-S", str(Path(__file__).with_name("pbs.py")), str(folder), name])
        (folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    yield folder
    for job in jobs(folder):
        (job / "deleted").touch()
    until(lambda: all(endings(folder)))


@pytest.fixture
def launcher(survey, spool):
    with contextlib.closing(Launcher(survey)) as launcher:
        yield launcher


def jobs(spool):
    return sorted(spool.glob("*.example"), key=lambda job: int(job.name.split(".")[0]))


def endings(spool):
    return [(job / "finished").exists() and (job / "finished").read_text() for job in jobs(spool)]


def test_workers_drain_before_their_walltime_and_are_replaced(launcher, spool):
    (spool / "history").touch()
    request = ["--queue", "seismic", "--account", "$(touch${IFS}obeyed)", "--directive", "-l place=excl"]
    launcher.start("pbs", "--workers", 2, *SMALL, *request, "--walltime", "0:00:10", "--heartbeat-timeout", 3)
    first = launcher.await_workers(2)
    asked = {"-q": "seismic", "-A": request[3], "-r": "n", "place": "excl", "walltime": "00:00:10"}
    asked["select"] = "1:ncpus=1:mem=1024mb"
    assert asked.items() <= json.loads((jobs(spool)[0] / "request").read_text()).items()
    launcher.assert_secrets_are_hidden((jobs(spool)[0] / "script").read_text())

    launcher.solve_through_a_loss()
    launcher.await_workers(2, other_than=first)
    assert launcher.status()["workers_lost"] == 0
    assert launcher.stop() == 0 and all(endings(spool)) and endings(spool)[:2] == ["exit 0"] * 2
    launcher.assert_nothing_is_left()
    assert not list(spool.rglob("obeyed"))


def test_a_server_that_is_away_is_not_taken_for_the_end_of_a_job(launcher, spool):
    launcher.start("pbs", "--workers", 1, *SMALL, "--heartbeat-timeout", 2)
    first = launcher.await_workers(1)
    (spool / "away").touch()
    until(lambda: "qstat failed: qstat: cannot connect" in launcher.log())
    assert "Starting another" not in launcher.log()
    (spool / "away").unlink()
    os.kill(launcher.worker_processes()[0], signal.SIGKILL)
    launcher.await_workers(1, other_than=first)
    assert endings(spool) == ["exit -9", False]

    # Nobody is left to cancel the job, so its worker must not sit out its walltime.
    launcher.stop(signal.SIGKILL)
    until(lambda: endings(spool) == ["exit -9", "exit 1"])
    assert "has not answered" in launcher.worker_logs()[jobs(spool)[1].name]


def test_a_site_can_select_its_own_nodes_and_queued_jobs_are_cancelled(launcher, spool):
    select = "1:ncpus=1:mem=1gb:model=large"
    launcher.start("pbs", "--workers", 2, *SMALL, "--queue", "stopped", "--directive", f"-l select={select}")
    until(lambda: launcher.log().count("is submitted") == 2)
    assert json.loads((jobs(spool)[0] / "request").read_text())["select"] == select
    assert launcher.stop(signal.SIGTERM) == 0 and endings(spool) == ["deleted"] * 2


def test_held_jobs_are_reported_and_replaced(launcher, spool):
    assert launcher.run("pbs", "--workers", 1, *SMALL, "--queue", "held", "--heartbeat-timeout", 2) == 1
    assert "too many failed attempts" in launcher.log() and endings(spool) == ["deleted"] * 3


def test_jobs_that_keep_failing_are_given_up(launcher, spool):
    assert launcher.run("pbs", "--workers", 1, *SMALL, "--binary", "/absent/redatum", "--heartbeat-timeout", 2) == 1
    assert "/absent/redatum: not found" in launcher.log() and endings(spool) == ["exit 127"] * 3


def test_the_example_runs_on_the_default_addresses(launcher, spool):
    # The scheduler listens on every interface, so it gets a network that has only loopback.
    alone = ["unshare", "--net", "--uts", "sh", "-c", 'hostname localhost && ip link set lo up && exec "$@"', "sh"]
    launcher.run_example("pbs", through=alone)
    assert endings(spool) == ["deleted"] * 2
    launcher.assert_nothing_is_left()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([*SMALL, "--queue", "absent"], "Unknown queue"),
        ([*SMALL, "--directive", "-l place=excl,walltime=9:00:00"], "use --walltime"),
        ([*SMALL, "--directive", "-m n \\"], "backslash"),
        (["--memory", "1GiB"], "--threads"),
        (["--threads", "1", "--memory", "0"], "memory"),
    ],
)
def test_bad_input_is_named(survey, spool, words, cause):
    done = survey.run("cluster", "pbs", "--workers", 1, *LOOPBACK, *words)
    assert done.returncode == 2 and cause in done.stderr and jobs(spool) == []
