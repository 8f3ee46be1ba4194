"""Rayleigh-Marchenko beside pymarchenko, for 20 focal points under a 2D line of receivers in the water."""

import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report

# The receivers lie well above the sea bed, since pymarchenko's symmetric window would lose its reflection otherwise.
MODEL = """
velocity = 2000.0
depths = [260.0, 400.0, 570.0, 860.0, 990.0]
densities = [1000.0, 1900.0, 1100.0, 2300.0, 1300.0, 2200.0]
free_surface = true

[survey]
nx = 161
ny = 1
spacing = 12.5
nt = 365
dt = 0.004
fmax = 60.0
source_depth = 8.0
receiver_depth = 130.0
"""
WINDOW = ("--velocity", 2000, "--window-offset", 0.06, "--window-taper", 3)
MOST_ITERATIONS = 30


def solve(folder: Path, *flags: object) -> Answer:
    kernels = (folder / "up", "--down", folder / "down")
    return redatum("marchenko", *kernels, *WINDOW, "--out", folder / "greens", "--overwrite", *flags)


def speed(folder: Path) -> None:
    peer = python("rayleigh_peer.py", "solve", folder)
    points = ("--points", folder / "points.csv", "--direct", folder / "direct.npy")
    for iterations in range(2, MOST_ITERATIONS + 1):
        solve(folder, *points, "--iterations", iterations, "--save", "f_minus,f_plus,g_minus")
        ours = python("rayleigh_peer.py", "judge", folder)
        if ours["residual"] <= peer["residual"]:
            break
    counts = f"{ours['residual']:.4f} in {iterations} iterations; {peer['residual']:.4f} in {peer['iterations']}"
    report("Our residual over pymarchenko's, in one window", counts, ours["residual"] / peer["residual"], most=1)
    report("pymarchenko's g⁻ against ours, near the points", "relative difference", ours["difference"], most=0.1)
    runs = (solve(folder, *points, "--iterations", iterations, "--save", "g_minus,g_plus") for _ in range(2))
    seconds = min(run["wall_seconds"] for run in runs)
    times = f"{seconds:.2f} s with loading and writing; pymarchenko's solve {peer['seconds']:.1f} s"
    report("20 points to that residual", times, peer["seconds"] / seconds, least=10)


def memory(folder: Path) -> None:
    flags = ("--wavelet", "ricker:20", "--edge-taper", 300, "--iterations", 6, "--batch", 20)
    few, many = (solve(folder, "--grid", f"-475:475:{step},720", *flags)["peak_bytes"] for step in (50, 4.75))
    report("Memory for 201 points over that for 20", f"{many / 1e9:.2f} and {few / 1e9:.2f} GB", many / few, most=1.1)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        (folder / "model.toml").write_text(MODEL)
        for component in ("up", "down"):
            redatum("synth", folder / "model.toml", "--component", component, "--out", folder / component)
        heading()
        speed(folder)
        memory(folder)


if __name__ == "__main__":
    main()
