"""`cluster ssh` against OpenSSH's own server, with throwaway keys."""

import contextlib
import os
import resource
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from conftest import until
from launched import AWKWARD, LOOPBACK, Launcher
from services import free_port, listens

SMALL = ["--threads", "1", "--memory", "1GiB"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("sshd"), free_port()
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {folder}/host
        AuthorizedKeysFile {folder}/user.pub
        AuthenticationMethods publickey
        PermitOpen 127.0.0.1:{port}
        PermitUserRC no
        StrictModes no
        PidFile none
        SetEnv HOME={folder}
        AcceptEnv XDG_CACHE_HOME
    """)
    Path("/run/sshd").mkdir(exist_ok=True)
    with subprocess.Popen(["/usr/sbin/sshd", "-D", "-f", folder / "config", "-E", folder / "log"]) as sshd:
        try:
            until(lambda: listens(port))
            yield folder, port
        finally:
            sshd.terminate()


@pytest.fixture
def launcher(survey):
    with contextlib.closing(Launcher(survey)) as launcher:
        yield launcher


@pytest.fixture
def ssh(survey, server):
    """The flags for a configuration in which every name leads to loopback."""
    (keys, port), path = server, survey.folder / "ssh-config"
    path.write_text(f"""
        Host closed
            Port {free_port()}
        Host behind
            ProxyJump gate
        Host behind-a-stranger
            ProxyJump stranger
        Host stranger
            UserKnownHostsFile {survey.folder}/unknown
        Host interactive
            RequestTTY force
            RemoteCommand top
            ControlMaster auto
            ControlPath {keys}/shared
            ControlPersist 60
        Host *
            HostName 127.0.0.1
            Port {port}
            IdentityFile {keys}/user
            IdentityAgent none
            UserKnownHostsFile {keys}/known
            GlobalKnownHostsFile none
            SetEnv "XDG_CACHE_HOME={survey.folder}/a cache"
    """)
    return ["--ssh-config", str(path), *SMALL]


def test_a_job_outlives_a_killed_worker_and_ctrl_c_leaves_nothing(launcher, ssh, server):
    hosts = launcher.home / "hosts"
    hosts.write_text("# A rack\r\nclosed\r\nbehind slots=2\r\n\r\nBehind\r\n")
    launcher.start("ssh", *ssh, "--hosts", "interactive", "--hosts-file", hosts)
    first = launcher.await_workers(2)
    assert not (server[0] / "shared").exists()
    launcher.solve_through_a_loss(lambda: os.kill(launcher.worker_processes()[0], signal.SIGKILL))
    assert len(launcher.await_workers(1, other_than=first)) == 2 and launcher.status()["workers_lost"] == 1
    until(lambda: "Giving up" in launcher.log())
    [last] = [line for line in launcher.log().splitlines() if "Giving up" in line]
    assert "closed: " in last and "Connection refused" in last
    launcher.assert_secrets_are_hidden()

    assert launcher.stop() == 0
    launcher.assert_nothing_is_left()
    logs = launcher.worker_logs()
    assert set(logs) == {"closed", "behind", "interactive"}
    assert all("handing back the work" in logs[host] for host in ("behind", "interactive"))


def test_only_the_token_over_tls_gets_in(launcher, ssh):
    launcher.start("ssh", *ssh, "--hosts", "one")
    launcher.await_workers(1)
    right = launcher.variables
    launcher.variables = right | {"REDATUM_TOKEN": "that-of-another-cluster"}
    assert launcher.client("status").wait() == 2
    launcher.variables = {name: value for name, value in right.items() if "TLS" not in name}
    assert launcher.client("status").wait() == 1
    second = launcher.survey.run("cluster", "ssh", *ssh, *LOOPBACK, "--hosts", "one", "--dir", launcher.dir)
    assert second.returncode == 1 and "a cluster is running" in second.stderr and (launcher.dir / "env").exists()
    assert launcher.stop(signal.SIGHUP) == 0
    launcher.assert_nothing_is_left()


def test_a_worker_leaves_a_silent_connection_and_a_killed_launcher(launcher, ssh):
    launcher.start("ssh", *ssh, "--hosts", "one", "--heartbeat-timeout", 2)
    first = launcher.await_workers(1)
    # To the server, a frozen client is a cut cable: no byte and no end of file.
    [client] = launcher.processes("BatchMode")
    os.kill(client, signal.SIGSTOP)
    until(lambda: not launcher.worker_processes())
    os.kill(client, signal.SIGCONT)
    launcher.await_workers(1, other_than=first)
    launcher.stop(signal.SIGKILL)
    until(lambda: not launcher.processes())


def test_the_example_copies_the_binary_once(launcher, ssh):
    launcher.run_example("ssh", *ssh, *LOOPBACK)
    launcher.assert_nothing_is_left()
    [copy] = (launcher.survey.folder / "a cache/redatum").iterdir()
    assert copy.read_bytes() == Path(launcher.binary).read_bytes()
    before = copy.stat().st_ino
    launcher.start("ssh", *ssh, "--hosts", "one", "--copy-binary", "--interface", "lo")
    launcher.await_workers(1)
    assert len(launcher.processes(f"{copy}\0")) == 1 and copy.stat().st_ino == before


def test_the_command_gives_its_status_or_is_ended_with_the_cluster(launcher, ssh):
    assert launcher.run("ssh", *ssh, "--hosts", "one", "--", "sh", "-c", "exit 7") == 7
    shutil.copy("/bin/sleep", launcher.home)
    launcher.spawn("ssh", *ssh, "--hosts", "one", "--", "sh", "-c", '"$0" 100; true', launcher.home / "sleep")
    until(lambda: "its worker has joined" in launcher.log())
    assert launcher.stop() == 1 and "interrupted" in launcher.log()
    launcher.assert_nothing_is_left()


def test_it_keeps_to_nohup_and_lifts_the_limit_on_open_files(launcher, ssh):
    launcher.start("ssh", *ssh, "--hosts", "one", through=["nohup", "prlimit", "--nofile=1024:2000"])
    launcher.process.send_signal(signal.SIGHUP)
    launcher.await_workers(1)
    assert resource.prlimit(launcher.process.pid, resource.RLIMIT_NOFILE) == (2000, 2000)
    assert launcher.stop() == 0


def test_a_jump_host_that_would_prompt_fails_at_once_on_a_terminal(survey, ssh):
    command = shlex.join([os.environ["REDATUM"], "cluster", "ssh", *ssh, *LOOPBACK, "--hosts", "behind-a-stranger"])
    on_a_terminal = ["script", "--quiet", "--return", "--command", command, os.devnull]
    with subprocess.Popen(on_a_terminal, cwd=survey.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as launcher:
        try:
            assert launcher.wait(60) == 1 and b"no host has a worker" in launcher.stdout.read()
        finally:
            launcher.terminate()


def test_with_no_worker_anywhere_it_fails_and_says_why(launcher, ssh):
    assert launcher.run("ssh", *ssh, "--hosts", "one,closed", "--interface", AWKWARD, "--", "sleep", 100) == 1
    assert "no host has a worker" in launcher.log() and "no address on the interface" in launcher.log()
    launcher.assert_nothing_is_left()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--hosts=-oProxyCommand=touch obeyed"], "is not a host"),
        (["--hosts", "one;touch obeyed"], "is not a host"),
        (["--hosts", "one:2222"], "ssh://[USER@]HOST:PORT"),
        (["--hosts-file", "absent"], "absent"),
        (["--hosts-file", "traces.npy"], "traces.npy: line 1"),
        (["--hosts", "one", "--binary", "a\nb"], "line break"),
        (["--hosts", "one", "--binary", "absent", "--copy-binary"], "cannot be copied"),
        (["--hosts", "one", "--dir", "."], "neither empty nor a cluster's folder"),
        (["--hosts", "one", "--", "absent"], "`absent` was not found"),
    ],
)
def test_bad_input_is_named(survey, ssh, words, cause):
    done = survey.run("cluster", "ssh", *ssh, *LOOPBACK, *words)
    assert done.returncode == 2 and cause in done.stderr
