"""A real disk that fills up, a real container limit, and a real terminal."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from shots import error, open_store

MODEL = """velocity = 2400.0
depths = [80.0]
densities = [1.0, 2.0]
survey = { nx = 25, ny = 25, spacing = 30.0, nt = 200, dt = 0.004, fmax = 60.0 }
"""


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", disk], check=True)


@pytest.fixture
def container():
    """The words that run a command in a new control group of 200 MB, below our own."""
    groups = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    if "memory" in groups:
        parent, limit = Path("/sys/fs/cgroup/memory" + groups["memory"]), "memory.limit_in_bytes"
    else:
        # In version 2, a group that holds processes cannot give limits to groups below it.
        parent, limit = Path("/sys/fs/cgroup"), "memory.max"
    group = parent / f"redatum-test-{os.getpid()}"
    group.mkdir()
    (group / limit).write_text("200000000")
    yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', group / "cgroup.procs"]
    group.rmdir()


def test_a_full_disk_keeps_what_is_finished(survey, small_disk):
    survey.ok(*survey.prepare, "--out", "kernel")
    solve = [*survey.solve, "--out", small_disk / "greens", "--batch", 4]
    refused = survey.run(*solve, "--grid", "0:99:0.1,0,200")
    assert refused.returncode == 1 and "of disk space" in refused.stderr and not list(small_disk.iterdir())

    # The samples fit, but not with each file rounded up to whole pages.
    solve += ["--grid", "0:99:1,0,200"]
    filled = survey.run(*solve)
    assert filled.returncode == 1 and "the disk is full" in filled.stderr
    done = survey.ok("info", small_disk / "greens")["parts_done"]
    subprocess.run(["mount", "-o", "remount,size=16m", small_disk], check=True)
    assert 0 < done == survey.ok(*solve)["points_resumed"] < 100
    assert survey.ok("info", small_disk / "greens")["complete"]


def test_a_kernel_larger_than_the_container_is_built_and_streamed(survey, container):
    (survey.folder / "model.toml").write_text(MODEL)
    built = survey.run("synth", "model.toml", "--out", "kernel", "--json", through=container)
    assert json.loads(built.stdout)["sources"] == 625
    solve = [*survey.solve, "--grid", "0,0,300", "--out"]
    streamed = survey.run(*solve, "streamed", "--json", through=container)
    assert json.loads(streamed.stdout)["streamed_bytes"] > 100e6 and "of its 3" in streamed.stderr
    assert survey.ok(*solve, "held")["streamed_bytes"] == 0
    assert error(*(open_store(survey.folder / name)["g_minus"].values for name in ("streamed", "held"))) < 1e-6

    refused = survey.run(*survey.solve, "--grid", "0:99:1,0,300", "--batch", 100, "--out", "greens", through=container)
    assert refused.returncode == 1 and "100 points needs" in refused.stderr and "container's limit" in refused.stderr
    assert not (survey.folder / "greens").exists()


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(survey, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    (survey.folder / "model.toml").write_text(MODEL)
    terminal = ["python3", "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    shown = survey.run("synth", "model.toml", "--out", "a", through=terminal).stdout
    assert "█" in shown and " left" in shown
    logged = survey.run("synth", "model.toml", "--out", "b").stderr
    assert "sources: 625/625" in logged and "\x1b" not in logged
