"""`srme` of a whole 2D line with a known wavelet, beside the same iterations with PyLops' MDC."""

import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report

ITERATIONS = 8


def solve(folder: Path, *flags: object) -> Answer:
    return redatum("srme", folder / "data", "--out", folder / "response", "--overwrite", *flags)


def record(folder: Path, stations: int) -> None:
    python("srme_peer.py", "record", folder, stations)
    words = ("--dt", 0.004, "--sources", folder / "x.csv", "--receivers", folder / "x.csv", "--fmax", 66)
    redatum("prepare", folder / "shots.npy", *words, "--out", folder / "data", "--overwrite")


def main() -> None:
    known = ("--wavelet", "ricker:25", "--iterations", ITERATIONS)
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        record(folder, 301)
        heading()
        ours = min((solve(folder, *known) for _ in range(3)), key=lambda run: run["wall_seconds"])
        peer = python("srme_peer.py", "solve", folder, ITERATIONS)
        work, seconds = f"301 sources, {ITERATIONS} iterations", ours["wall_seconds"]
        times = f"{seconds:.2f} s; GMRES on PyLops' MDC {peer['seconds']:.1f} s"
        report(work, f"{times}, of which {peer['products']:.1f} s are products", peer["seconds"] / seconds, least=5)
        report("Our error", f"against the exact response; the peer's is {peer['theirs']:.4f}", peer["ours"], most=0.03)
        estimated = solve(folder)["wall_seconds"]
        error = python("srme_peer.py", "judge", folder)["ours"]
        report("Our error with no wavelet given", f"{estimated:.1f} s", error, most=0.03)

        # The kernel and a batch's vectors grow with the line. Nothing may grow with the sources that are solved for.
        rest = []
        for stations in (301, 601):
            if stations > 301:
                record(folder, stations)
            run = solve(folder, "--wavelet", "ricker:25", "--batch", 20)
            rest.append((run["peak_bytes"] - redatum("info", folder / "data", "--quick")["bytes"]) / stations)
        beside = f"{rest[1] / 1e6:.2f} and {rest[0] / 1e6:.2f} MB for each receiver, beside the kernel"
        report("Memory for 601 sources over that for 301", beside, rest[1] / rest[0], most=1.1)


if __name__ == "__main__":
    main()
