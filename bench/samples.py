"""Inputs for the benchmarks of compression, and the difference of two results. Prints one JSON object."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

import numpy as np
from peer import open_store

NOISE = 0.05
PACKAGE = "pylops-2.9.0"


def noisy(folder: Path) -> list[float | str]:
    """The dipping kernel with white noise, as spectra."""
    store = open_store(folder / "dipping")
    kernel, random = store["kernel"].values, np.random.default_rng(1)
    level = np.float32(NOISE * np.sqrt(np.mean([np.mean(abs(matrix) ** 2) for matrix in kernel]) / 2))
    for matrix in kernel:
        matrix += level * random.standard_normal((len(matrix), 2 * len(matrix)), np.float32).view(np.complex64)
    np.save(folder / "traces.npy", kernel)
    np.save(folder / "stations.npy", np.stack([store[f"source_{axis}"] for axis in "xyz"], axis=1))
    return ["--dt", store.attrs["dt"], "--fft-length", store.attrs["fft_length"]]


def finite_difference_survey(folder: Path) -> Any:
    """The 2D survey that PyLops' authors ship with their source, downloaded into the folder once."""
    member = f"{PACKAGE}/testdata/marchenko/input.npz"
    if not (folder / member).exists():
        download = [
            "download",
            "-q",
            "--no-deps",
            "--no-binary",
            "pylops",
            PACKAGE.replace("-", "=="),
            "-d",
            str(folder),
        ]
        subprocess.run([sys.executable, "-m", "pip", *download], check=True, stdout=sys.stderr)
        with tarfile.open(folder / f"{PACKAGE}.tar.gz") as package:
            package.extract(member, folder, filter="data")
    return np.load(folder / member)


def finite_differences(folder: Path) -> list[float | str]:
    survey = finite_difference_survey(folder)
    np.save(folder / "traces.npy", survey["R"].swapaxes(0, 1))
    np.save(folder / "stations.npy", survey["r"].T)
    return ["--dt", 0.0025, "--fmax", 99.9]


def difference(found: Path, wanted: Path) -> float:
    ours, theirs = (open_store(store)["g_minus"].values for store in (found, wanted))
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


if __name__ == "__main__":
    task, paths = sys.argv[1], [Path(word) for word in sys.argv[2:]]
    if task == "compare":
        print(json.dumps({"difference": difference(*paths)}))
    else:
        print(json.dumps({"flags": {"noisy": noisy, "finite_differences": finite_differences}[task](*paths)}))
