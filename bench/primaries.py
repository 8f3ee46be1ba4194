"""Multiple elimination beside pymarchenko, for one gather of a 2D line, and the time for the whole line."""

import sys
import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report

# Two arguments give another size, to try the script with.
STATIONS, SAMPLES = map(int, sys.argv[1:] or (301, 500))
MODEL = f"""
velocity = 2000.0
depths = [160.0, 290.0, 470.0, 730.0, 860.0, 1180.0, 1420.0]
densities = [1000.0, 1900.0, 1100.0, 2300.0, 1300.0, 2200.0, 1400.0, 2400.0]

[survey]
nx = {STATIONS}
ny = 1
spacing = 12.5
nt = {SAMPLES}
dt = 0.004
fmax = 66.0
"""
# Each takes pymarchenko four minutes. While its error is above ours, the ratio of the times is a lower bound.
PEER_ITERATIONS = 3


def solve(folder: Path, *flags: object) -> Answer:
    out = ("--out", folder / "primaries", "--overwrite")
    return redatum("primaries", folder / "kernel", "--wavelet", "ricker:20", *out, *flags)


def one_gather(folder: Path) -> None:
    (folder / "middle.csv").write_text("x,z\n0,0\n")
    runs = [solve(folder, "--sources-at", folder / "middle.csv") for _ in range(3)]
    seconds = min(run["wall_seconds"] for run in runs)
    error = python("primaries_peer.py", "judge", folder)["error"]
    report("Products for a sample", f"{runs[0]['kernel_passes']} passes", runs[0]["products_per_sample"], most=1.2)
    peer = python("primaries_peer.py", "solve", folder, PEER_ITERATIONS)
    errors = f"{error:.4f}; {peer['error']:.4f} in {PEER_ITERATIONS} iterations; the data has {peer['before']:.3f}"
    report("Our error over pymarchenko's", errors, error / peer["error"], most=1)
    times = f"{seconds:.2f} s with loading and writing; pymarchenko's solve {peer['seconds']:.1f} s"
    report("One gather", times, peer["seconds"] / seconds, least=40)


def whole_line(folder: Path) -> None:
    rows = (f"{12.5 * (station - STATIONS // 2)},0\n" for station in range(0, STATIONS, STATIONS // 20))
    (folder / "some.csv").write_text("x,z\n" + "".join(rows))
    few = solve(folder, "--sources-at", folder / "some.csv", "--batch", 20)["peak_bytes"]
    whole = solve(folder, "--batch", 20)
    times = f"{whole['wall_seconds']:.0f} s for {STATIONS} gathers, with loading and writing"
    report("Products for a sample, over the whole line", times, whole["products_per_sample"], most=1.2)
    many = whole["peak_bytes"]
    report("Its memory over that for one batch", f"{many / 1e9:.2f} and {few / 1e9:.2f} GB", many / few, most=1.1)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        (folder / "model.toml").write_text(MODEL)
        redatum("synth", folder / "model.toml", "--out", folder / "kernel")
        heading()
        one_gather(folder)
        whole_line(folder)


if __name__ == "__main__":
    main()
