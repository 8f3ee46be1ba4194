"""Kills workers and the scheduler of a job at random, and compares its answer with a fault-free one: `soak [KILLS]`."""

import os
import random
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cluster import Cluster, cluster_of
from measure import REDATUM, ROOT, heading, python, redatum, report

KILLS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
MODEL = """velocity = 2000.0
depths = [60.0, 170.0]
densities = [1.0, 2.4, 1.0]
survey = { nx = 14, ny = 14, spacing = 30.0, nt = 64, dt = 0.008, fmax = 39.0 }
"""
# No worker holds the whole kernel.
WORKERS, MEMORY = 4, (164 << 20) + 11_000_000
SOLVE = ("--velocity", 2000, "--wavelet", "ricker:15", "--solver", "cgls", "--iterations", 8, "--batch", 1)


def replace(cluster: Cluster, index: int) -> None:
    """The scheduler is the first."""
    cluster.processes[index].kill()
    cluster.processes[index].wait()
    worker = ("worker", "--scheduler", cluster.address, "--threads", 1, "--memory", MEMORY)
    cluster.start(*(worker if index else ("scheduler", "--listen", cluster.address)))
    cluster.processes[index] = cluster.processes.pop()


def main() -> None:
    os.environ["REDATUM_TOKEN"] = secrets.token_hex()
    chance = random.Random(1)
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name, cluster_of(WORKERS, 1, MEMORY) as cluster:
        folder, kills = Path(name), 0
        (folder / "model.toml").write_text(MODEL)
        redatum("synth", folder / "model.toml", "--out", folder / "kernel")
        job = ("marchenko", folder / "kernel", "--grid=-100:100:10,-50:50:10,260", *SOLVE, "--save", "g_minus")
        redatum(*job, "--out", folder / "wanted")
        differences = []
        while kills < KILLS:
            words = (REDATUM, *job, "--out", folder / "greens", "--scheduler", cluster.address)
            client = subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
            while kills < KILLS and client.poll() is None:
                time.sleep(chance.uniform(0.1, 0.9))
                replace(cluster, chance.randrange(WORKERS + 1))
                kills += 1
            if client.wait():
                sys.exit(f"the job failed after {kills} kills")
            differences.append(python("samples.py", "compare", folder / "greens", folder / "wanted")["difference"])
            shutil.rmtree(folder / "greens")
        heading()
        report(
            "Difference from the fault-free g-",
            f"{kills} kills in {len(differences)} job(s)",
            max(differences),
            most=1e-4,
        )


if __name__ == "__main__":
    main()
