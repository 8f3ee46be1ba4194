"""Running a program for its JSON answer and its peak memory, and printing a figure beside its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
REDATUM = os.environ.get("REDATUM", str(ROOT / "target/release/redatum"))
THREADS = 2

Answer = dict[str, Any]


def run(*words: object, blas_threads: int = THREADS) -> Answer:
    """The program's JSON, with `peak_bytes` and `wall_seconds`. This process stays small: a child inherits its peak."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    environment["OMP_NUM_THREADS"] = str(blas_threads)
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        child = subprocess.Popen([str(word) for word in words], stdout=output, stderr=log, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        output.seek(0)
        log.seek(0)
        if child.returncode:
            sys.exit(f"{words} failed:\n{log.read()}")
        return {**json.load(output), "peak_bytes": usage.ru_maxrss * 1024, "wall_seconds": seconds}


def redatum(*words: object) -> Answer:
    return run(REDATUM, *words, "--json", "--threads", THREADS)


def python(script: str, *words: object) -> Answer:
    return run(sys.executable, ROOT / "bench" / script, *words)


def report(work: str, measured: str, value: float, least: float | None = None, most: float | None = None) -> None:
    met = (least is None or value >= least) and (most is None or value <= most)
    limits = (("at least", least), ("at most", most))
    target = ", ".join(f"{words} {limit:g}" for words, limit in limits if limit is not None)
    print(f"| {work} | {measured} | {value:.3g} | {target}{'' if met else ': MISSED'} |", flush=True)


def heading() -> None:
    print("| Work | Measured | Figure | Target |\n|---|---|---|---|", flush=True)
