"""The paper's whole job, in target/full: `full [build] [marchenko] [mdd]`. Needs 16 GB of memory and 30 GB of disk."""

import shutil
import sys
from pathlib import Path

from measure import ROOT, heading, python, redatum, report
from smaller import SMALLEST

FOLDER = ROOT / "target/full"
MODEL, KERNEL, GREENS, LOCAL = (FOLDER / name for name in ("model.toml", "kernel", "greens", "local"))
DISK = 30e9
PLACES = {"in the middle": (0, 0), "100 m from the focal grid's edge": (600, 0)}


def gigabytes(*stores: Path) -> float:
    return sum(file.stat().st_size for store in stores for file in store.rglob("*") if file.is_file()) / 1e9


def report_time(work: str, measured: str, seconds: float, most: float) -> None:
    """The targets are for a BLAS of 150 GFLOP/s."""
    machine = python("peer.py")
    measured += f"; BLAS {machine['gflops']:.0f} GFLOP/s; memory reads at {machine['gb_per_second']:.0f} GB/s"
    report(f"Minutes {work}", measured, seconds / 60, most=most)


def report_errors(store: Path, *fields: str) -> None:
    for words, place in PLACES.items():
        for field, error in zip(fields, python("exact.py", MODEL, store, *place)["errors"], strict=True):
            report(f"Error of {field} against the exact one", words, error)


def afresh(store: Path) -> tuple[str, Path]:
    """An unfinished store would be resumed, and the time would be that of its rest."""
    shutil.rmtree(store, ignore_errors=True)
    return "--out", store


def build() -> None:
    made = redatum("synth", MODEL, *SMALLEST, *afresh(KERNEL))
    report_time("to build the kernel", f"peak {made['peak_bytes'] / 1e9:.1f} GB", made["wall_seconds"], 10)
    losses = f"error {made['error']:.4f}; too slow {made['too_slow']:.4f}"
    report("Its GB on disk", losses, gigabytes(KERNEL), most=5)


def marchenko() -> None:
    physics = ("--grid=-700:700:20,-400:400:20,650", "--velocity", 2400, "--wavelet", "ricker:20", "--tune")
    saving = ("--save", "g_minus,g_plus", "--save-spacing", 30, "--save-error", 0.005)
    run = redatum("marchenko", KERNEL, *physics, *saving, *afresh(GREENS))
    measured = (
        f"{run['kernel_passes']} passes; peak {run['peak_bytes'] / 1e9:.1f} GB; {gigabytes(GREENS):.1f} GB stored"
    )
    report_time(f"for {run['points']} focal points", measured, run["wall_seconds"], 25)
    report_errors(GREENS, "g-", "g+")


def mdd() -> None:
    kernels = FOLDER / "greens.kernels"
    shutil.rmtree(kernels, ignore_errors=True)
    run = redatum("mdd", GREENS, "--tune", *SMALLEST, "--save-error", 0.01, *afresh(LOCAL))
    measured = f"{run['solve_seconds'] / 60:.1f} of them solving; {run['kernel_passes']} passes"
    measured += f"; peak {run['peak_bytes'] / 1e9:.1f} GB; G+ takes {gigabytes(kernels):.2f} GB"
    report_time(f"for {run['virtual_sources']} virtual sources", measured, run["wall_seconds"], 45)
    report_errors(LOCAL, "r")
    report("GB on disk", "the kernel, the fields, G+ and r", gigabytes(KERNEL, GREENS, kernels, LOCAL), most=50)
    redatum("plot", LOCAL, "--field", "zero_offset", "--tmax", 0.8, "--out", FOLDER / "zero_offset.png")


def main() -> None:
    steps = {step.__name__: step for step in (build, marchenko, mdd)}
    FOLDER.mkdir(exist_ok=True)
    if shutil.disk_usage(FOLDER).free + 1e9 * gigabytes(FOLDER) < DISK:
        sys.exit(f"{FOLDER} needs {DISK / 1e9:.0f} GB of disk")
    MODEL.write_text((ROOT / "bench/sub8.toml").read_text().replace("every = 8", "every = 1"))
    heading()
    for step in sys.argv[1:] or steps:
        steps[step]()


if __name__ == "__main__":
    main()
