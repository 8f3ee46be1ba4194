"""The share of a `marchenko` run that goes to rays through a velocity model on a 2.5 m grid. Needs 1 GB of disk.

Each survey is solved with the model, and again with one velocity. Both runs take the same number of iterations, so the
difference is the model's: reading it, marching, and tracing the rays.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from measure import ROOT, heading, redatum, report

STEP = 2.5
LAYERS = "velocity = 2000.0\ndepths = [160.0, 290.0, 470.0, 730.0]\ndensities = [1000, 1900, 1100, 2300, 1300]\n"
SOLVE = ("--wavelet", "ricker:20", "--window-taper", 3, "--iterations", 6, "--overwrite")
# Each has its survey, the size of its model in metres, and its focal points.
CASES = {
    "2D, 161 stations, 100 points": ("nx = 161, ny = 1, spacing = 12.5", (3000, 1400), "-500:490:10,600"),
    "2D, 451 stations, 50 points": ("nx = 451, ny = 1, spacing = 10.0", (6000, 1400), "-490:490:20,900"),
    "3D, 625 stations, 100 points": ("nx = 25, ny = 25, spacing = 25.0", (620, 620, 560), "-90:90:20,-90:90:20,500"),
}


def save_model(path: Path, size: tuple[int, ...]) -> list[object]:
    """Dipping layers from 1800 to 2600 m/s, centred under the survey. Returns the flags that place them."""
    *lateral, depths = (np.arange(0, length + 1, STEP, dtype="f4") for length in size)
    across = depths - 0.05 * (lateral[0][:, None] - size[0] / 2)
    section = np.array([1800, 2200, 1950, 2300, 2600], "f4")[np.searchsorted([160, 290, 470, 730], across)]
    np.save(path, section if len(size) == 2 else np.repeat(section[:, None], len(lateral[1]), axis=1))
    origin = ",".join(str(value) for value in [*(-length / 2 for length in size[:-1]), 0])
    return ["--velocity-model", path, "--model-spacing", STEP, f"--model-origin={origin}"]


def seconds(*words: object) -> tuple[float, float]:
    """The time that a run takes on the clock, and that of the processors, which other work disturbs less."""
    before = os.times()
    wall = redatum(*words)["wall_seconds"]
    after = os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    heading()
    for work, (stations, size, grid) in CASES.items():
        with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
            folder = Path(name)
            (folder / "model.toml").write_text(f"{LAYERS}survey = {{ {stations}, nt = 320, dt = 0.004, fmax = 60.0 }}")
            redatum("synth", folder / "model.toml", "--out", folder / "kernel")
            solve = ("marchenko", folder / "kernel", f"--grid={grid}", *SOLVE, "--out", folder / "greens")
            overburdens = (save_model(folder / "model.npy", size), ["--velocity", 2000])
            runs = [[seconds(*solve, *words) for words in overburdens] for _ in range(2)]
            whole, plain = np.min(runs, axis=0)
            for clock, own, other in zip(("on the clock", "of the processors"), whole, plain, strict=True):
                report(f"{work}, {clock}", f"{own:.1f} s; with one velocity {other:.1f} s", 1 - other / own, most=0.2)


if __name__ == "__main__":
    main()
