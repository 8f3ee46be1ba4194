"""`mdd` beside PyLops' MDD, on the demo model's Green's functions at 21 by 21 focal points. Needs 4 GB of disk."""

import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report

PHYSICS = ("--velocity", 2400, "--wavelet", "ricker:20", "--window-offset", 0.04, "--window-taper", 3)
GRID = ("--grid", "-300:300:30,-300:300:30,440", "--edge-taper", 300, "--iterations", 6, "--save", "g_minus,g_plus")


def solve(folder: Path, sources: int, *flags: object) -> Answer:
    """For this many virtual sources, the first of which is the middle point."""
    rows = (f"{point // 21 * 30 - 300},{point % 21 * 30 - 300},440\n" for point in range(220, 220 + sources))
    (folder / "at.csv").write_text("x,y,z\n" + "".join(rows))
    words = ("mdd", folder / "greens", "--sources-at", folder / "at.csv", "--out", folder / "local", "--overwrite")
    return redatum(*words, *flags)


def speed(folder: Path) -> None:
    whole = solve(folder, 20, "--iterations", 10)["wall_seconds"]
    ours = min((solve(folder, 20, "--iterations", 10) for _ in range(2)), key=lambda run: run["solve_seconds"])
    peer = python("mdd_peer.py", "solve", folder)
    for name, seconds in (("MDD", whole), ("MDC with cgls", ours["solve_seconds"])):
        times = f"{seconds:.2f} s; PyLops' {name} {peer[name]:.1f} s"
        report("20 virtual sources, 10 iterations", times, peer[name] / seconds, least=3)
    # PyLops shares its step lengths among virtual sources, so only a single one has the same iterates.
    solve(folder, 1, "--iterations", 10)
    difference = python("mdd_peer.py", "solve", folder)["difference"]
    report("PyLops' result against ours, 1 virtual source", "relative difference", difference, most=2e-3)
    many = solve(folder, 200, "--iterations", 10)
    peaks = f"{many['peak_bytes'] / 1e9:.2f} and {ours['peak_bytes'] / 1e9:.2f} GB"
    report("Memory for 200 virtual sources over that for 20", peaks, many["peak_bytes"] / ours["peak_bytes"], most=1.1)


def accuracy(folder: Path) -> None:
    for flags in ((), ("--stabilise",)):
        for iterations in ((), *(("--iterations", count) for count in (1, 10, 30, 100))):
            run = solve(folder, 1, *flags, *iterations)
            error = python("mdd_peer.py", "judge", folder)["error"]
            work = " ".join(map(str, ("Error of mdd", *flags, *iterations)))
            print(f"| {work} | {run['most_iterations']} iterations | {error:.2f} | |", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        redatum("synth", ROOT / "crates/cli/src/demo.toml", "--out", folder / "kernel")
        redatum("marchenko", folder / "kernel", *PHYSICS, *GRID, "--out", folder / "greens")
        heading()
        speed(folder)
        accuracy(folder)


if __name__ == "__main__":
    main()
