"""The peers' side of the benchmark: PyLops and NumPy on a redatum kernel. Prints one JSON object."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.ndimage
import xarray
from pylops.optimization.basic import cgls

THREADS = 2
ITERATIONS = 10


def open_store(path: Path) -> xarray.Dataset:
    return xarray.open_dataset(path, engine="zarr")


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def machine() -> dict[str, float]:
    """What OpenBLAS reaches in arithmetic, and in reading memory."""
    square, tall = np.ones((2000, 2000), np.complex64), np.ones((1 << 16, 1 << 12), np.float32)
    return {
        "gflops": 8 * len(square) ** 3 / best_seconds(lambda: square @ square, 5) / 1e9,
        "gb_per_second": tall.nbytes / best_seconds(lambda: tall @ tall[0], 5) / 1e9,
    }


def products(kernel: np.ndarray, columns: int) -> dict[str, float]:
    """Seconds of OpenBLAS for each direction, with the columns on whichever side of the kernel is faster."""
    tall = np.ones((len(kernel), kernel.shape[2], columns), np.complex64)
    wide = np.ascontiguousarray(tall.swapaxes(1, 2))
    tall_out, wide_out = np.zeros_like(tall), np.zeros_like(wide)

    def fastest(matrices: np.ndarray) -> float:
        right = partial(np.matmul, matrices, tall, out=tall_out)
        left = partial(np.matmul, wide, matrices.swapaxes(1, 2), out=wide_out)
        return min(best_seconds(right, 4), best_seconds(left, 4))

    return {"forward": fastest(kernel), "adjoint": fastest(kernel.swapaxes(1, 2))}


def window_of(greens: xarray.Dataset, length: int) -> np.ndarray:
    """Theta[time, station, point], as our run had it."""
    settings = greens.attrs["settings"]
    apart = [greens[f"station_{axis}"].values[:, None] - greens[f"point_{axis}"].values for axis in "xyz"]
    ends = np.linalg.norm(apart, axis=0) / settings["velocity"] - settings["window_offset"]
    lags = abs(np.fft.fftfreq(length, 1 / length))[:, None, None]
    box = (lags.round() < np.round(ends / greens.attrs["dt"])).astype(np.float32)
    triangle = np.bartlett(2 * settings["window_taper"] + 1)
    return np.asarray(scipy.ndimage.convolve1d(box, triangle / triangle.sum(), axis=0, mode="wrap"))


def marchenko(kernel: np.ndarray, length: int, greens: xarray.Dataset, repeats: int) -> dict[str, float]:
    """Ten CGLS iterations from the direct waves to the Green's functions. Building the operators is not timed."""
    nt, points = greens.sizes["time"], greens.sizes["point"]
    theta, f_direct = window_of(greens, length), np.zeros((length, greens.sizes["station"], points), np.float32)
    f_direct[-np.arange(nt)] = greens["direct"].values.T
    options = {"twosided": False, "fftengine": "scipy", "usematmul": True, "prescaled": True}
    # Two saved transposes of a larger kernel do not fit.
    options["saveGt"] = kernel.nbytes < 5e9
    r, r_star = (
        pylops.waveeqprocessing.MDC(kernel, length, points, conj=conj, workers=THREADS, **options)
        for conj in (False, True)
    )
    window, identity = pylops.Diagonal(theta.ravel(), dtype="float32"), pylops.Identity(theta.size, dtype="float32")
    both = pylops.BlockDiag([window, window], forceflat=True)
    # A scalar factor would take its adjoint to double precision, and make it ten times slower.
    negated = pylops.Diagonal(-theta.ravel(), dtype="float32")
    system = pylops.Block([[identity, negated * r], [negated * r_star, identity]], forceflat=True) * both
    found: dict[str, Any] = {}

    def solve() -> None:
        single = r.matvec(f_direct.ravel())
        data = np.concatenate([window.matvec(single), np.zeros_like(single)])
        unknown, *_, residuals = cgls(system, data, niter=ITERATIONS, tol=0, preallocate=True)
        f_minus, f_plus = both.matvec(unknown).reshape(2, -1)
        f_plus += f_direct.ravel()
        found["g_minus"] = (1 - theta[:nt]) * (r.matvec(f_plus) - f_minus).reshape(theta.shape)[:nt]
        found["g_plus"] = (f_plus - r_star.matvec(f_minus)).reshape(theta.shape)[-np.arange(nt)]
        found["residual"] = residuals[-1] / residuals[0]

    if {apply(theta.ravel()).dtype.name for apply in ((negated * r).matvec, (negated * r).rmatvec)} != {"float32"}:
        raise TypeError("PyLops left single precision, which would make the comparison unfair")
    seconds, ours = best_seconds(solve, repeats), greens["g_minus"].values.T
    difference = np.linalg.norm(found["g_minus"] - ours) / np.linalg.norm(ours)
    return {"seconds": seconds, "residual": float(found["residual"]), "difference": float(difference)}


def main(kernel_path: Path, greens_path: Path | None = None) -> dict[str, float]:
    store = open_store(kernel_path)
    kernel = store["kernel"].values
    if greens_path is None:
        return products(kernel, 40)
    greens = open_store(greens_path)
    return marchenko(
        kernel, store.attrs["fft_length"], greens, 3 if greens.sizes["point"] == 1 and kernel.nbytes < 5e9 else 1
    )


if __name__ == "__main__":
    paths = [Path(word) for word in sys.argv[1:]]
    print(json.dumps(main(*paths) if paths else machine()))
