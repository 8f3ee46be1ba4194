"""`cluster slurm` against Slurm and munge, with one node."""

import contextlib
import os
import signal
import subprocess

import pytest
from conftest import until
from launched import AWKWARD, LOOPBACK, Launcher
from services import free_port

SMALL = ["--threads", "1", "--memory", "1GiB"]
# Slurm listens on every address or on that of the host's name, so its daemons get a name of their own.
AS_LOCALHOST = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]


def ask(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def queue(*words):
    return ask("squeue", "--noheader", "--sort=i", *words).splitlines()


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "spool").mkdir()
    (folder / "key").touch(0o600)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(f"""
        ClusterName=tests
        SlurmctldHost=localhost(127.0.0.1)
        SlurmctldPort={free_port()}
        SlurmdPort={free_port()}
        CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
        AuthInfo=socket={folder}/munge
        StateSaveLocation={folder}/state
        SlurmdSpoolDir={folder}/spool
        SlurmctldPidFile={folder}/slurmctld.pid
        SlurmdPidFile={folder}/slurmd.pid
        ProctrackType=proctrack/linuxproc
        MailProg=/bin/true
        SelectType=select/cons_tres
        SelectTypeParameters=CR_CPU_Memory
        SchedulerParameters=batch_sched_delay=0,sched_interval=1
        SlurmdParameters=config_overrides
        NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8192
        PartitionName=usual Nodes=localhost Default=YES
        PartitionName=seismic Nodes=localhost
        PartitionName=stopped Nodes=localhost State=DOWN
    """)
    files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    munged = [
        "/usr/sbin/munged",
        "--foreground",
        "--force",
        *(f"--{flag}={folder}/{name}" for flag, name in files.items()),
    ]
    with contextlib.ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        log = stack.enter_context(open(folder / "log", "w"))
        for command in (munged, ["/usr/sbin/slurmctld", "-D"], ["/usr/sbin/slurmd", "-D"]):
            daemon = subprocess.Popen([*AS_LOCALHOST, *command], stdout=log, stderr=log)
            stack.callback(stack.enter_context(daemon).terminate)
            until((folder / "munge").exists)
        until(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle")
        yield


@pytest.fixture
def launcher(survey, slurm):
    with contextlib.closing(Launcher(survey)) as launcher:
        yield launcher
    for job in queue("--format=%i"):
        ask("scancel", job)
    until(lambda: not queue())


def test_workers_drain_before_their_walltime_and_are_replaced(launcher, monkeypatch):
    # A user's own defaults must neither overrule the flags nor hide the jobs.
    for name in ("SBATCH_PARTITION", "SBATCH_ACCOUNT", "SCANCEL_PARTITION"):
        monkeypatch.setenv(name, "stopped")
    request = ["--queue", "seismic", "--account", "survey", "--directive", "--comment='$(touch obeyed)'"]
    timing = ["--walltime", "0:00:12", "--heartbeat-timeout", 3]
    launcher.start("slurm", "--workers", 2, *SMALL, *request, *timing, "--interface", "lo")
    workers = launcher.await_workers(2)
    assert queue("--format=%P %a %c %m %l %k") == ["seismic survey 1 1G 1:00 $(touch obeyed)"] * 2
    first = queue("--format=%i")
    launcher.assert_secrets_are_hidden(ask("scontrol", "write", "batch_script", first[0], "-"))

    launcher.solve_through_a_loss()
    launcher.await_workers(2, other_than=workers)
    assert launcher.status()["workers_lost"] == 0
    until(lambda: queue("--states=all", "--format=%T", f"--jobs={','.join(first)}") == ["COMPLETED"] * 2)
    assert all("the walltime is nearly over" in launcher.worker_logs()[job] for job in first)
    assert launcher.stop() == 0 and queue() == []
    launcher.assert_nothing_is_left()


def test_jobs_that_never_started_are_cancelled(launcher):
    launcher.start("slurm", "--workers", 3, *SMALL, "--queue", "stopped")
    until(lambda: queue("--format=%T") == ["PENDING"] * 3)
    assert launcher.stop() == 0 and queue() == []


def test_held_jobs_are_reported_and_replaced(launcher):
    assert launcher.run("slurm", "--workers", 1, *SMALL, "--directive=--hold", "--heartbeat-timeout", 2) == 1
    assert launcher.log().count("is held") >= 3 and queue() == []


def test_the_example_runs_as_a_job_itself(launcher):
    launcher.run_example("slurm", *LOOPBACK, through=["sbatch", "--wait"])
    until(lambda: not queue())
    launcher.assert_nothing_is_left()


def test_a_job_goes_on_when_slurm_itself_ends_a_walltime(launcher):
    launcher.start("slurm", "--workers", 1, *SMALL, "--heartbeat-timeout", 3)
    launcher.await_workers(1)
    [job] = queue("--format=%i")

    def overrun():
        """A hung worker cannot drain. Slurm's shortest limit is a minute, so its end is brought forward."""
        os.kill(launcher.worker_processes()[0], signal.SIGSTOP)
        subprocess.run(["scontrol", "update", f"JobId={job}", "EndTime=now+2"], check=True)

    launcher.solve_through_a_loss(overrun)
    assert queue("--states=all", "--format=%T", f"--jobs={job}") == ["TIMEOUT"]
    assert launcher.stop() == 0 and queue() == []
    launcher.assert_nothing_is_left()


def test_a_refusal_is_passed_on(launcher):
    assert launcher.run("slurm", "--workers", 2, *SMALL, "--queue", "absent") == 2
    assert "invalid partition" in launcher.log() and queue() == []


def test_a_dry_run_prints_a_script_that_slurm_takes_and_starts_nothing(survey, slurm):
    done = survey.run(
        "cluster", "slurm", "--workers", 1, *SMALL, "--dir", AWKWARD, "--walltime", "48:00:00", "--dry-run"
    )
    assert (
        done.returncode == 0 and "#SBATCH --time=48:00:00\n" in done.stdout and "--drain-after=172740 " in done.stdout
    )
    subprocess.run(["sbatch", "--test-only"], input=done.stdout, text=True, check=True)
    assert queue() == [] and not (survey.folder / AWKWARD).exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--directive", "--qos=low\ntouch obeyed"], "line break"),
        (["--directive", "touch obeyed"], "must start with its option"),
        (["--directive", "--qos=low -t 5"], "use --walltime"),
        (["--directive", "--clusters=other"], "another Slurm cluster"),
        (["--queue", "a --exclusive"], "one word"),
        (["--account", ""], "one word"),
        (["--walltime", "30"], "HOURS:MM:SS"),
        (["--dir", "a\nb"], "line break"),
    ],
)
def test_bad_input_is_named(survey, words, cause):
    done = survey.run("cluster", "slurm", "--workers", 1, *SMALL, *LOOPBACK, "--dry-run", *words)
    assert done.returncode == 2 and cause in done.stderr
