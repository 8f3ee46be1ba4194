"""redatum beside PyLops and OpenBLAS on the Sub8 shape, in one run. Needs 16 GB of memory and 8 GB of disk.

`one_machine defaults` stops after the products and the default settings.
"""

import struct
import sys
import tempfile
from pathlib import Path

from measure import ROOT, Answer, heading, python, redatum, report

GRIDS = {1: "0,0,650", 20: "-40:40:20,-30:30:20,650", 100: "-90:90:20,-90:90:20,650"}
CGLS = ("--solver", "cgls", "--iterations", 10)
REPEATS = 3


def solve(folder: Path, points: int, *flags: object, repeats: int = 1) -> Answer:
    words = ("marchenko", folder / "kernel", "--grid", GRIDS[points], "--out", folder / "greens", "--overwrite")
    physics = ("--velocity", 2400, "--wavelet", "ricker:20", "--edge-taper", 300)
    return min((redatum(*words, *physics, *flags) for _ in range(repeats)), key=lambda run: run["solve_seconds"])


def products(folder: Path) -> int:
    ours, peer = redatum("bench", folder / "kernel"), python("peer.py", folder / "kernel")
    read = ours["read_gb_per_second"]
    for product in ours["products"]:
        work, speed = f"Product, {product['columns']} column(s), {product['direction']}", product["gb_per_second"]
        if product["columns"] <= 2:
            report(work, f"{speed:.1f} GB/s; memory reads at {read:.1f}", product["of_reading"], least=0.85)
        else:
            ratio = peer[product["direction"]] / product["seconds"]
            report(work, f"{product['gflops']:.0f} GFLOP/s; OpenBLAS {product['gflops'] / ratio:.0f}", ratio, least=1)
    return int(ours["bytes"])


def solves(folder: Path, points: int) -> None:
    # A single point is bound by memory, whose speed drifts on a shared machine. So the two sides take turns.
    turns = [
        (solve(folder, points, *CGLS, repeats=REPEATS), python("peer.py", folder / "kernel", folder / "greens"))
        for _ in range(2 if points == 1 else 1)
    ]
    ours = min((turn[0] for turn in turns), key=lambda run: run["solve_seconds"])
    peer = min((turn[1] for turn in turns), key=lambda run: run["seconds"])

    def compare(work: str, run: Answer, least: float) -> None:
        times = f"{run['solve_seconds']:.2f} s in {run['kernel_passes']} passes; PyLops {peer['seconds']:.1f} s"
        report(f"{work}, {points} point(s)", times, peer["seconds"] / run["solve_seconds"], least=least)

    compare("10 CGLS iterations", ours, 3.5)
    # PyLops shares its step lengths among the points of a batch, so only a single point has the same iterates.
    if points == 1:
        report("Their g- against ours", "relative difference", peer["difference"], most=2e-3)
    default = solve(folder, points, "--tolerance", peer["residual"], repeats=REPEATS)
    if default["largest_residual"] > peer["residual"]:
        raise RuntimeError("the default solver did not reach the peer's residual")
    compare(f"Default solver to their residual of {peer['residual']:.3f}", default, 12)


def defaults(folder: Path) -> None:
    for points, least in ((1, 15), (20, 30)):
        before = solve(folder, points, repeats=REPEATS)
        peer = python("peer.py", folder / "kernel", folder / "greens")
        ours = min(before, solve(folder, points, repeats=REPEATS), key=lambda run: run["solve_seconds"])
        times = f"{ours['solve_seconds']:.2f} s in {ours['kernel_passes']} passes; PyLops {peer['seconds']:.1f} s"
        report(f"Default settings, {points} point(s)", times, peer["seconds"] / ours["solve_seconds"], least=least)


def memory_and_loading(folder: Path, kernel_bytes: int) -> None:
    loads = []
    for points, limit in ((1, 0.3), (20, 1.5), (100, 1.5)):
        runs = [solve(folder, points, *flags) for flags in ((), CGLS)]
        extra = [(run["peak_bytes"] - kernel_bytes) / 1e9 for run in runs]
        measured = f"{extra[0]:.2f} with {runs[0]['most_iterations']} GMRES iterations; {extra[1]:.2f} with CGLS"
        report(f"GB of memory beyond the kernel, {points} point(s)", measured, max(extra), most=limit)
        loads += [kernel_bytes / 1e9 / run["load_seconds"] for run in runs]
    loads.sort()
    report(
        "Loading a cached kernel, median GB/s", f"{loads[0]:.1f} to {loads[-1]:.1f}", loads[len(loads) // 2], least=2
    )


def prepare(folder: Path) -> None:
    side, samples, budget = 30, 600, 256e6
    stations, traces = folder / "stations.csv", folder / "traces.npy"
    stations.write_text("x,y,z\n" + "".join(f"{at // side * 20},{at % side * 20},0\n" for at in range(side**2)))
    header = repr({"descr": "<f4", "fortran_order": False, "shape": (side**2, side**2, samples)}).ljust(117) + "\n"
    gather = struct.pack(f"<{samples}f", *(sample % 7 - 3 for sample in range(samples))) * side**2
    with traces.open("wb") as file:
        file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode())
        file.writelines(gather for _ in range(side**2))
    geometry = ("--sources", stations, "--receivers", stations, "--dt", 0.004, "--fmax", 60)
    run = redatum("prepare", traces, "--out", folder / "prepared", *geometry, "--memory", int(budget))
    work = f"`prepare` of {traces.stat().st_size / 1e9:.1f} GB with `--memory 256MB`, peak over budget"
    report(work, f"{run['peak_bytes'] / 1e6:.0f} MB; {run['wall_seconds']:.1f} s", run["peak_bytes"] / budget, most=1)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        redatum("synth", ROOT / "bench/sub8.toml", "--out", folder / "kernel")
        heading()
        kernel_bytes = products(folder)
        defaults(folder)
        if sys.argv[1:] == ["defaults"]:
            return
        solves(folder, 1)
        solves(folder, 20)
        memory_and_loading(folder, kernel_bytes)
        prepare(folder)


if __name__ == "__main__":
    main()
