"""An MDC over two single-threaded processes, by pylops-mpi or by Dask: `PEER KERNEL COLUMNS CGLS_ITERATIONS`."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.fft
from peer import best_seconds, open_store

PROCESSES = 2


def field(length: int, traces: int, columns: int) -> np.ndarray:
    """That of the example time_mdc, as [time, trace, column]."""
    sample, trace, column = np.ogrid[:length, :traces, :columns]
    return np.asarray((column + 7 * trace + sample * sample) % 11 - 5, dtype=np.float32).ravel()


def timings(operator: Any, data: Any, solve: Callable[[int], Any], iterations: int) -> dict[str, float]:
    seconds = {
        "forward": best_seconds(lambda: operator.matvec(data), 2),
        "adjoint": best_seconds(lambda: operator.rmatvec(data), 2),
    }
    if iterations:
        start = time.perf_counter()
        unknown, *_, residuals = solve(iterations)
        seconds |= {"cgls": time.perf_counter() - start, "residual": float(residuals[-1] / residuals[0])}
        types = {np.dtype(vector.dtype).name for vector in (unknown, operator.matvec(data), operator.rmatvec(data))}
        if types - {"float32", "complex64"}:
            raise TypeError(f"the peer left single precision for {types}, which would make the comparison unfair")
    return seconds


def with_mpi(path: Path, columns: int, iterations: int) -> None:
    import pylops_mpi
    from mpi4py import MPI

    store, rank = open_store(path), MPI.COMM_WORLD.rank
    length, frequencies = store.attrs["fft_length"], store.sizes["frequency"]
    share = np.array_split(np.arange(frequencies), PROCESSES)[rank]
    kernel = store["kernel"][share[0] : share[-1] + 1].values
    options = {"twosided": False, "fftengine": "scipy", "usematmul": True, "prescaled": True, "saveGt": True}
    operator = pylops_mpi.waveeqprocessing.MPIMDC(kernel, length, columns, frequencies, **options)
    values = field(length, kernel.shape[2], columns)
    data = pylops_mpi.DistributedArray.to_dist(values, partition=pylops_mpi.Partition.BROADCAST)

    def solve(iterations: int) -> Any:
        return pylops_mpi.cgls(operator, data, x0=data.zeros_like(), niter=iterations, tol=0)

    seconds = timings(operator, data, solve, iterations)
    if rank == 0:
        print(json.dumps(seconds))


def with_dask(path: Path, columns: int, iterations: int) -> None:
    """The kernel stays on the workers, cut by frequency. The client holds the vectors and does the FFTs."""
    import dask.distributed

    store = open_store(path)
    length, (frequencies, traces, _) = store.attrs["fft_length"], store["kernel"].shape
    bands = [slice(band[0], band[-1] + 1) for band in np.array_split(np.arange(frequencies), PROCESSES)]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with dask.distributed.LocalCluster(n_workers=PROCESSES, **options) as cluster, cluster.get_client() as client:
        workers = list(client.scheduler_info()["workers"])
        kernels = [client.submit(load, path, band, workers=[at]) for band, at in zip(bands, workers, strict=True)]
        dask.distributed.wait(kernels)

        def mdc(values: np.ndarray, adjoint: bool) -> np.ndarray:
            spectra = scipy.fft.rfft(values.reshape(length, traces, columns), axis=0, workers=PROCESSES)
            parts = [
                client.submit(multiply, kernel, client.scatter(spectra[band], [at], direct=True, hash=False), adjoint)
                for kernel, band, at in zip(kernels, bands, workers, strict=True)
            ]
            product = np.concatenate(client.gather(parts, direct=True))
            return np.asarray(scipy.fft.irfft(product, length, axis=0, workers=PROCESSES)).ravel()

        data = field(length, traces, columns)
        forward, adjoint = (lambda x: mdc(x, False)), (lambda y: mdc(y, True))
        operator = pylops.FunctionOperator(forward, adjoint, data.size, dtype="float32")

        def solve(iterations: int) -> Any:
            return pylops.optimization.basic.cgls(operator, data, niter=iterations, tol=0, preallocate=True)

        print(json.dumps(timings(operator, data, solve, iterations)))


def load(path: Path, band: slice) -> np.ndarray:
    return np.asarray(open_store(path)["kernel"][band].values)


def multiply(kernel: np.ndarray, spectra: np.ndarray, adjoint: bool) -> np.ndarray:
    return np.asarray((kernel.swapaxes(1, 2) @ spectra.conj()).conj() if adjoint else kernel @ spectra)


if __name__ == "__main__":
    {"mpi": with_mpi, "dask": with_dask}[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))
