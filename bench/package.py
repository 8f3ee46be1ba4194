"""The Python package beside PyLops and beside the binary, in one run. Needs 8 GB of memory and 5 GB of disk."""

import json
import os
import signal
import sys
import tempfile
import threading
import time
import timeit
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from measure import ROOT, THREADS, Answer, heading, python, redatum, report

ROUNDS = 9
SUB8 = {"grid": "-40:40:20,-30:30:20,650", "velocity": 2400, "wavelet": "ricker:20", "edge_taper": 300}


def by_import(module: str, folder: Path) -> Answer:
    """Twenty points of PyLops' finite-difference survey, from the traces to the Green's functions."""
    import numpy as np
    from samples import finite_difference_survey

    survey = finite_difference_survey(folder)
    response, wavelet = survey["R"].swapaxes(0, 1), survey["wav"]
    points = survey["vs"] + np.c_[10.0 * np.arange(-10, 10), np.zeros(20)]
    times = np.linalg.norm(survey["r"].T[:, None] - points, axis=-1) / 2400
    marchenko = import_module(module).Marchenko
    start = time.perf_counter()
    solver = marchenko(response, dt=0.0025, dr=30.0, nfmax=400, wav=wavelet, toff=0.045, nsmooth=10)
    made = time.perf_counter()
    fields = solver.apply_multiplepoints(times, nfft=2048, rtm=True, greens=True, iter_lim=10)
    seconds = time.perf_counter() - made
    np.save(folder / f"{module}.npy", fields[3])
    ours = np.load(folder / "redatum.pylops.npy")
    difference = float(np.linalg.norm(ours - fields[3]) / np.linalg.norm(fields[3]))
    return {"making_seconds": made - start, "seconds": seconds, "difference": difference}


def sub8(folder: Path, **more: Any) -> Callable[[], object]:
    solve = import_module("redatum").marchenko
    return lambda: solve(folder / "kernel", out=folder / "greens", overwrite=True, threads=THREADS, **SUB8, **more)


def by_function(folder: Path) -> Answer:
    """The first call in a process, in which xarray imports Dask for its first Dataset, and the next call."""
    first, later = timeit.repeat(sub8(folder), repeat=2, number=1)
    return {"first_seconds": first, "later_seconds": later}


def interrupted(folder: Path, after: float) -> Answer:
    solve = sub8(folder, solver="cgls", iterations=100)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT]).start()
    start = time.perf_counter()
    try:
        solve()
    except KeyboardInterrupt:
        return {"seconds": time.perf_counter() - start - after}
    raise RuntimeError("the solve ended before it was interrupted")


def beside_pylops(folder: Path) -> None:
    modules = ("redatum.pylops", "pylops.waveeqprocessing")
    rounds = [[python("package.py", "import", folder, module) for module in modules] for _ in range(2)]
    ours, peer = (min(side, key=lambda run: run["seconds"]) for side in zip(*rounds, strict=True))
    times = f"{ours['seconds']:.2f} s; PyLops {peer['seconds']:.1f} s"
    report("`apply_multiplepoints`, 20 points, 10 iterations", times, peer["seconds"] / ours["seconds"], least=5)
    report("Their g- against ours", "relative difference", peer["difference"], most=1e-4)


def best(runs: tuple[Answer, ...]) -> dict[str, float]:
    """A shared machine slows single runs by up to half, which would hide a difference of 5%."""
    keys = runs[0].keys() & {"first_seconds", "later_seconds", "wall_seconds", "peak_bytes"}
    return {key: min(run[key] for run in runs) for key in keys}


def beside_the_binary(folder: Path) -> None:
    redatum("synth", ROOT / "bench/sub8.toml", "--out", folder / "kernel")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SUB8.items()]
    words = ("marchenko", folder / "kernel", "--out", folder / "greens", "--overwrite", *flags)
    rounds = [(python("package.py", "function", folder), redatum(*words)) for _ in range(ROUNDS)]
    ours, binary = map(best, zip(*rounds, strict=True))
    for call in ("first", "later"):
        seconds, whole = ours[f"{call}_seconds"], binary["wall_seconds"]
        work = f"`redatum.marchenko` over the binary, Sub8, 20 points, {call} call"
        report(work, f"{seconds:.2f} and {whole:.2f} s", seconds / whole, most=1.05)
    sizes = f"{ours['peak_bytes'] / 1e9:.2f} and {binary['peak_bytes'] / 1e9:.2f} GB"
    report("Their peak memory", sizes, ours["peak_bytes"] / binary["peak_bytes"], most=1.05)
    delays = [python("package.py", "interrupt", folder, after)["seconds"] for after in (0.3, 2.0, 3.3)]
    report(
        "Seconds from Ctrl-C to KeyboardInterrupt", ", ".join(f"{delay:.2f}" for delay in delays), max(delays), most=2
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["import", place, module]:
            print(json.dumps(by_import(module, Path(place))))
        case ["function", place]:
            print(json.dumps(by_function(Path(place))))
        case ["interrupt", place, seconds]:
            print(json.dumps(interrupted(Path(place), float(seconds))))
        case _:
            heading()
            with tempfile.TemporaryDirectory(dir=ROOT / "target") as place:
                beside_pylops(Path(place))
                beside_the_binary(Path(place))
