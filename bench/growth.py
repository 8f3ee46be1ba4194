"""What noise and a longer survey cost a kernel with shared bases. Needs 12 GB of memory and 10 GB of disk."""

import sys
import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report
from smaller import SMALLEST

LAYERS = "velocity = 2400.0\ndepths = [80.0, 280.0, 640.0, 760.0]\ndensities = [1.0, 2.6, 1.0, 1.6, 1.0]\n"
FOCUS = ("--velocity", 2400, "--wavelet", "ricker:20", "--tune", "--save", "g_minus", "--overwrite")


def synth(folder: Path, name: str, dip: float, survey: str, *flags: object) -> Answer:
    (folder / "model.toml").write_text(
        f"{LAYERS}dip = {dip}\nsurvey = {{ {survey}, nt = 220, dt = 0.004, fmax = 58.0 }}"
    )
    return redatum("synth", folder / "model.toml", *flags, "--out", folder / name, "--overwrite")


def noise(folder: Path) -> None:
    """The judge is g- of the clean, dense kernel."""

    def solve(level: float, out: str, *flags: object) -> Answer:
        made = synth(folder, "kernel", 5.0, f"nx = 61, ny = 41, spacing = 15.0, noise = {level}", *flags)
        redatum("marchenko", folder / "kernel", "--grid=-60:60:60,0,440", *FOCUS, "--out", folder / out)
        return {**made, **python("samples.py", "compare", folder / out, folder / "clean")}

    solve(0.0, "clean")
    dense, small = solve(0.1, "greens"), solve(0.1, "greens", *SMALLEST)
    sizes = f"{small['bytes'] / 1e6:.0f} of {dense['bytes'] / 1e6:.0f} MB; too slow {small['too_slow']:.3f}"
    report("Dipping layers with 10% of noise: times smaller", sizes, dense["bytes"] / small["bytes"], least=12)
    errors = f"{small['difference']:.4f} and {dense['difference']:.4f}"
    report(
        "The error of its g- over that of the dense kernel", errors, small["difference"] / dense["difference"], most=1
    )


def length(folder: Path) -> None:
    """Both runs have 256 points, in as many clusters along the survey as it is times longer."""
    kernels, runs = [], []
    for times in (1, 4):
        survey = f"nx = {160 * times}, ny = 32, spacing = 20.0"
        kernels.append(synth(folder, "kernel", 0.5, survey, *SMALLEST, "--max-offset", 900))
        middles = [3200 * (cluster - (times - 1) / 2) for cluster in range(times)]
        rows = (f"{x + 10 * (at // 8)},{10 * (at % 8)},440\n" for x in middles for at in range(256 // times))
        (folder / "points.csv").write_text("x,y,z\n" + "".join(rows))
        points = ("--points", folder / "points.csv", "--aperture", 600)
        runs.append(redatum("marchenko", folder / "kernel", *points, *FOCUS, "--out", folder / "greens"))
    sizes = [kernel["bytes"] / 1e6 for kernel in kernels]
    seconds = [run["wall_seconds"] / run["points"] for run in runs]
    building = " and ".join(f"{kernel['wall_seconds']:.0f}" for kernel in kernels)
    measured = f"{sizes[0]:.0f} and {sizes[1]:.0f} MB, built in {building} s"
    report("A survey of 12.8 km against 3.2 km: the kernel", measured, sizes[1] / sizes[0], most=5)
    peaks = " and ".join(f"{run['peak_bytes'] / 1e9:.2f}" for run in runs)
    measured = f"{seconds[0]:.3f} and {seconds[1]:.3f} s with loading and writing, in {peaks} GB"
    # A tenth is the drift of a shared machine.
    report("The time for a point", measured, seconds[1] / seconds[0], most=1.1)


def main() -> None:
    parts = {part.__name__: part for part in (noise, length)}
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        heading()
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))


if __name__ == "__main__":
    main()
