"""`prepare` of SEG-Y at 1 and 10 GB, beside segyio, SciPy and zarr-python. Needs 25 GB of disk."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from measure import REDATUM, ROOT, Answer, heading, python, redatum, report

BUDGET = 2 << 30
FLAGS = ("--fmax", 60, "--memory", BUDGET)
# Stations along a side, for about 1 and 10 GB.
SMALL, LARGE = 25, 44


def ours(folder: Path, side: int, out: str = "kernel") -> Answer:
    shutil.rmtree(folder / out, ignore_errors=True)
    return redatum("prepare", folder / f"{side}.sgy", "--out", folder / out, *FLAGS)


def disk_seconds(folder: Path, size: int) -> float:
    """The least that it takes to put so many bytes on the disk."""
    start, piece = time.perf_counter(), bytes(size // 100)
    with (folder / "plain").open("wb", buffering=0) as file:
        for _ in range(100):
            file.write(piece)
            os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    (folder / "plain").unlink()
    return seconds


def killed_and_resumed(folder: Path, fingerprint: str) -> None:
    shutil.rmtree(folder / "kernel")
    words = ("prepare", folder / f"{LARGE}.sgy", "--out", folder / "kernel", *FLAGS)
    with subprocess.Popen([REDATUM, *map(str, words)], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not (folder / "kernel/done/c/12").exists():
            time.sleep(0.01)
        child.kill()
    run = redatum(*words)
    if fingerprint_of(folder) != fingerprint:
        raise RuntimeError("the resumed kernel differs")
    report("Sources kept after kill -9", f"of {run['sources']}; the same fingerprint", run["sources_resumed"], least=1)


def fingerprint_of(folder: Path) -> str:
    if not redatum("info", folder / "kernel")["complete"]:
        raise RuntimeError("the kernel is not whole")
    return next(line for line in (folder / "kernel/zarr.json").read_text().splitlines() if "fingerprint" in line)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        sizes = {
            side: python("prepare_peer.py", "write", folder / f"{side}.sgy", side)["gb"] for side in (LARGE, SMALL)
        }
        heading()
        turns = [(ours(folder, SMALL), python("prepare_peer.py", "prepare", folder / f"{SMALL}.sgy")) for _ in range(3)]
        small, peer = min(turn[0]["wall_seconds"] for turn in turns), min(turn[1]["seconds"] for turn in turns)
        report(f"{sizes[SMALL]:.1f} GB against the peer", f"{small:.2f} s; peer {peer:.2f} s", peer / small, least=3)
        durable = min(turn[1]["durable_seconds"] for turn in turns)
        report(
            "The same, until its kernel is on the disk as ours is", f"peer {durable:.2f} s", durable / small, least=3
        )
        disk = min(disk_seconds(folder, turns[0][0]["bytes"]) for _ in range(3))
        print(f"| Ours over writing that many zeros | {disk:.2f} s | {small / disk:.3g} | |", flush=True)
        report("Their kernel against ours", "relative difference", turns[-1][1]["difference"], most=1e-5)
        large = min((ours(folder, LARGE) for _ in range(2)), key=lambda run: run["wall_seconds"])
        growth = large["wall_seconds"] / sizes[LARGE] / (small / sizes[SMALL])
        report(
            f"Time for a GB at {sizes[LARGE]:.1f} GB, over that", f"{large['wall_seconds']:.1f} s", growth, most=1.25
        )
        report("Its peak over 2 GiB", f"{large['peak_bytes'] / 1e6:.0f} MB", large["peak_bytes"] / BUDGET, most=1)
        killed_and_resumed(folder, fingerprint_of(folder))


if __name__ == "__main__":
    main()
