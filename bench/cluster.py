"""Workers on loopback beside one process, pylops-mpi and Dask, in one run. Needs 16 GB of memory and 5 GB of disk.

`cluster widest` runs only the library solve of 20 columns.
"""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from measure import REDATUM, ROOT, Answer, heading, redatum, report, run
from one_machine import CGLS, solve

ITERATIONS = 10
ROUNDS = 2


@dataclass
class Cluster:
    address: str = ""
    processes: list[subprocess.Popen[bytes]] = field(default_factory=list)

    def start(self, *words: object) -> str:
        command = [REDATUM, *map(str, words), "--json"]
        self.processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
        output = self.processes[-1].stdout
        return str(json.loads(output.readline() if output else "")["address"])

    def status(self) -> Answer:
        return redatum("status", "--scheduler", self.address)

    def peak_bytes(self) -> int:
        lines = (
            line
            for worker in self.processes[1:]
            for line in Path(f"/proc/{worker.pid}/status").read_text().splitlines()
        )
        return max(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


@contextmanager
def cluster_of(workers: int, threads: int, memory: float) -> Iterator[Cluster]:
    cluster = Cluster()
    try:
        cluster.address = cluster.start("scheduler", "--listen", "127.0.0.1:0")
        for _ in range(workers):
            cluster.start("worker", "--scheduler", cluster.address, "--threads", threads, "--memory", int(memory))
        while len(cluster.status()["workers"]) < workers:
            time.sleep(0.1)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def marchenko(folder: Path) -> None:
    """Rounds take each set-up in turn, since the machine's speed drifts."""
    setups = {
        "Two workers of one thread, half of the kernel each": (2, 1, 3.2e9, 1.3),
        "One worker of two threads, the whole kernel": (1, 2, 8e9, 1.05),
    }
    seconds: dict[str, list[float]] = {name: [] for name in setups}
    local, peaks = [], {}
    for _ in range(ROUNDS):
        alone = solve(folder, 20, *CGLS)
        local.append(alone["solve_seconds"] + alone["write_seconds"])
        for name, (workers, threads, memory, _) in setups.items():
            with cluster_of(workers, threads, memory) as cluster:
                seconds[name].append(solve(folder, 20, *CGLS, "--scheduler", cluster.address)["solve_seconds"])
                slices = cluster.status()["workers"][0]["slice_bytes"]
                peaks[name] = (
                    f"peak {cluster.peak_bytes() / 1e9:.2f} GB of {memory / 1e9}, {slices / 1e9:.2f} in slices"
                )
    for name, (*_, most) in setups.items():
        measured = f"{min(seconds[name]):.1f} s; one process {min(local):.1f} s; {peaks[name]}"
        report(name, measured, min(seconds[name]) / min(local), most=most)


def peer(name: str, *words: object) -> Answer:
    launcher = [Path(sys.executable).with_name("mpiexec"), "-launcher", "fork", "-localhost", "127.0.0.1", "-n", 2]
    script = [sys.executable, ROOT / "bench/cluster_peers.py", name, *words]
    return run(*(launcher if name == "mpi" else []), *script, blas_threads=1)


def mdc(kernel: Path, columns: int, iterations: int) -> list[Answer]:
    """Ours on one and on two workers, then pylops-mpi, then Dask."""
    answers = []
    for workers in (1, 2):
        with cluster_of(workers, 1, 8e9) as cluster:
            answer = run(Path(REDATUM).parent / "examples/time_mdc", cluster.address, kernel, columns, iterations)
            answers.append({**answer, "message_bytes": cluster.status()["message_bytes"]})
    return answers + [peer(name, kernel, columns, iterations) for name in ("mpi", "dask")]


def main() -> None:
    os.environ["REDATUM_TOKEN"] = secrets.token_hex()
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder, model = Path(name), (ROOT / "bench/sub8.toml").read_text()
        for kernel, step in (("kernel", 8), ("small", 16)):
            (folder / "model.toml").write_text(model.replace("keep_every = 8", f"keep_every = {step}"))
            redatum("synth", folder / "model.toml", "--out", folder / kernel)
        heading()
        cases = [("small", 1, 0), ("small", 20, 0), ("kernel", 1, ITERATIONS), ("kernel", 20, ITERATIONS)]
        if sys.argv[1:] == ["widest"]:
            cases = cases[-1:]
        else:
            marchenko(folder)
        rows = []
        for kernel, columns, iterations in cases:
            answers = mdc(folder / kernel, columns, iterations)
            cells = [f"{answer['forward']:.2f} / {answer['adjoint']:.2f}" for answer in answers]
            size = "Sub8" if kernel == "kernel" else "Sub16"
            rows.append(f"| {size} | {columns} | {' | '.join(cells)} | {answers[1]['message_bytes'] / 1e3:.0f} |")
            for who, theirs, least in (("pylops-mpi", answers[2], 1.5), ("Dask", answers[3], 3))[
                : 2 * bool(iterations)
            ]:
                ours = answers[1]
                times = f"{ours['cgls']:.1f} s; {who} {theirs['cgls']:.1f} s"
                measured = f"{times}; residuals {ours['residual']:.3f} and {theirs['residual']:.3f}"
                report(
                    f"CGLS of {columns} column(s) against {who}", measured, theirs["cgls"] / ours["cgls"], least=least
                )
        print("\n| Kernel | Columns | 1 worker | 2 workers | pylops-mpi | Dask | kB through the scheduler |")
        print("|---" * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
