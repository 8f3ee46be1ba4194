"""The data of the benchmark of `srme`, PyLops' side of it, and the errors. Prints one JSON object."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pylops
import scipy.fft
from measure import redatum
from numpy.typing import NDArray
from peer import THREADS, open_store
from scipy.sparse.linalg import LinearOperator, gmres

NT, DT, SPACING = 500, 0.004, 12.5
MODEL = "velocity = 2000.0\ndepths = [240.0, 430.0, 700.0, 1090.0]\ndensities = [1.0, 1.9, 1.1, 2.3, 1.3]\n"
# The sources that the peer solves for at once.
BATCH = 43


def ricker(peak: float, count: int) -> NDArray[np.float32]:
    square = (np.arange(count) / (2 * NT * DT * peak)) ** 2
    return np.asarray(2 * square / (np.sqrt(np.pi) * peak) * np.exp(-square), np.float32)


def in_time(spectra: NDArray[np.complex64], peak: float) -> NDArray[np.float32]:
    """[..., time] of a kernel's [frequency, ...], through a Ricker wavelet."""
    shaped = np.moveaxis(spectra, 0, -1) * ricker(peak, len(spectra)) / (DT * SPACING)
    return np.asarray(scipy.fft.irfft(shaped, 2 * NT)[..., :NT], np.float32)


def record(folder: Path, stations: int) -> dict[str, float]:
    survey = f"survey = {{ nx = {stations}, ny = 1, spacing = {SPACING}, nt = {NT}, dt = {DT}, fmax = 66.0 }}"
    for name, surface in (("exact", "false"), ("sea", "true")):
        (folder / "model.toml").write_text(f"{MODEL}free_surface = {surface}\n{survey}")
        redatum("synth", folder / "model.toml", "--out", folder / name, "--overwrite")
    sea = open_store(folder / "sea")
    np.save(folder / "shots.npy", in_time(sea["kernel"].values, 25.0))
    np.savetxt(folder / "x.csv", np.c_[sea["receiver_x"], sea["receiver_z"]], delimiter=",", header="x,z", comments="")
    return {}


def error(folder: Path, middle: NDArray[np.complex64]) -> float:
    """Of the middle source's [frequency, receiver], within 300 m and 85% of the record."""
    centre = middle.shape[1] // 2
    exact = open_store(folder / "exact")["kernel"][:, centre].values
    found, wanted = (in_time(row, 20.0)[centre - 24 : centre + 25, : NT * 17 // 20] for row in (middle, exact))
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def judge(folder: Path) -> dict[str, float]:
    response = open_store(folder / "response")["kernel"]
    return {"ours": error(folder, response[:, response.shape[1] // 2].values)}


def solve(folder: Path, iterations: int) -> dict[str, float]:
    """The same equation, u - u P / S = p on the record, from the kernel's store to a file."""
    start = time.perf_counter()
    data = open_store(folder / "data")["kernel"].values
    count, stations = data.shape[:2]
    wavelet = ricker(25.0, count)
    inverse = (wavelet / np.sqrt(wavelet**4 + (0.02 * wavelet.max()) ** 4))[:, None, None]
    kernel = np.ascontiguousarray((data * inverse).swapaxes(1, 2))
    tuned = {"twosided": False, "fftengine": "scipy", "usematmul": True, "prescaled": True, "saveGt": False}
    bounce = pylops.waveeqprocessing.MDC(kernel, 2 * NT, BATCH, workers=THREADS, **tuned)
    padded, products = np.zeros(bounce.shape[1], np.float32), 0.0

    def product(field: NDArray[np.float32]) -> NDArray[np.float32]:
        nonlocal products
        begin = time.perf_counter()
        padded[: len(field)] = field
        result = field - bounce.matvec(padded)[: len(field)]
        products += time.perf_counter() - begin
        return np.asarray(result, np.float32)

    operator = LinearOperator((len(padded) // 2,) * 2, product, dtype=np.float32)
    response = np.empty_like(data)
    for first in range(0, stations, BATCH):
        gathers = scipy.fft.irfft(data[:, first : first + BATCH].swapaxes(1, 2), 2 * NT, axis=0, workers=THREADS)[:NT]
        primaries, _ = gmres(operator, gathers.ravel(), rtol=0, restart=iterations, maxiter=1)
        spectra = scipy.fft.rfft(primaries.reshape(gathers.shape), 2 * NT, axis=0, workers=THREADS)[:count]
        response[:, first : first + BATCH] = (spectra * inverse).swapaxes(1, 2)
    np.save(folder / "theirs.npy", response)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "products": products,
        "theirs": error(folder, response[:, stations // 2]),
        **judge(folder),
    }


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[3:]]
    work = {"record": record, "solve": solve, "judge": judge}[sys.argv[1]]
    print(json.dumps(work(Path(sys.argv[2]), *numbers)))  # type: ignore[operator]
