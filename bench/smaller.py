"""Half precision, low rank and streaming at the Sub8 and Sub4 sizes. Needs 20 GB of memory and 25 GB of disk."""

import shutil
import statistics
import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report
from one_machine import CGLS, solve

SMALL = ("--precision", "f16", "--compress", 0.01)
SMALLEST = (*SMALL, "--through", "ricker:20", "--slowest", 2400)


def forward(kernel: Path) -> Answer:
    return dict(redatum("bench", kernel, "--columns", 1)["products"][0])


def half_precision(folder: Path) -> None:
    redatum("synth", ROOT / "bench/sub8.toml", "--out", folder / "kernel")
    error = redatum("compress", folder / "kernel", "--precision", "f16", "--out", folder / "half")["error"]
    turns = [[forward(folder / name)["seconds"] for name in ("kernel", "half")] for _ in range(3)]
    single, half = (statistics.median(seconds) for seconds in zip(*turns, strict=True))
    report("f16 against f32, 1 column, Sub8", f"{half:.3f} and {single:.3f} s", single / half, least=1.8)
    report("Its error", "of the worst slice", error, most=1e-3)
    shutil.rmtree(folder / "half")
    for points in (1, 20):
        runs = [solve(folder, points, "--iterations", 6, *flags) for flags in ((), ("--memory", "2GB"))]
        held, streamed = (run["solve_seconds"] for run in runs)
        times = f"{streamed:.1f} and {held:.1f} s; {runs[1]['streamed_bytes'] / 1e9:.1f} GB a pass, from the page cache"
        print(f"| Sub8 in 2 GB against in RAM, {points} point(s) | {times} | {streamed / held:.2g} | |", flush=True)


def against_pylops(folder: Path) -> None:
    model = folder / "model.toml"
    model.write_text("dip = 5.0\n" + (ROOT / "bench/sub8.toml").read_text().replace("every = 8", "every = 4"))
    shutil.rmtree(folder / "kernel")
    redatum("synth", model, "--out", folder / "kernel")
    solve(folder, 1, *CGLS)
    peer = python("peer.py", folder / "kernel", folder / "greens")
    stop = ("--tolerance", min(peer["residual"], 0.01))
    dense = solve(folder, 1, *stop)
    (folder / "greens").rename(folder / "wanted")
    shutil.rmtree(folder / "kernel")
    made = redatum("synth", model, "--out", folder / "kernel", *SMALL)
    ours = solve(folder, 1, *stop, repeats=3)
    if ours["largest_residual"] > peer["residual"]:
        raise RuntimeError("the default solver did not reach the peer's residual")
    times = f"{ours['solve_seconds']:.2f} s in {ours['kernel_passes']} passes over {made['bytes'] / 1e9:.1f} GB"
    times += f"; dense {dense['solve_seconds']:.1f} s; PyLops {peer['seconds']:.1f} s to {peer['residual']:.3f}"
    report("Dipping Sub4, 1 point, against PyLops", times, peer["seconds"] / ours["solve_seconds"], least=20)
    difference = python("samples.py", "compare", folder / "greens", folder / "wanted")["difference"]
    report("Its g- against that of the dense kernel", "relative difference", difference, most=0.02)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        heading()
        half_precision(Path(name))
        against_pylops(Path(name))


if __name__ == "__main__":
    main()
