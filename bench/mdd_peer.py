"""PyLops' side of the MDD benchmark, and the error of a reflectivity of the demo model. Prints one JSON object."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pylops
import scipy.fft
import xarray
from peer import ITERATIONS, THREADS, best_seconds, open_store
from pylops.optimization.basic import cgls

AREA, FIRST, VELOCITY, PEAK = 900.0, 220, 2400.0, 20.0


def solve(folder: Path) -> dict[str, float]:
    """Its MDD transforms G+ as well. The second time is the solve alone, by its parts put together for speed."""
    greens, local = open_store(folder / "greens"), open_store(folder / "local")
    nt, count, dt = greens.sizes["time"], local.sizes["virtual_source"], greens.attrs["dt"]
    length = local.attrs["settings"]["fft_length"]
    kept = round(local.attrs["settings"]["fmax"] * length * dt) + 1
    fields = greens["g_plus"], greens["g_minus"][FIRST : FIRST + count]
    down, up = (np.pad(field.values.swapaxes(0, 1), ((0, 0), (0, 0), (0, length - nt))) for field in fields)

    start = time.perf_counter()
    options = {"dt": dt, "dr": AREA, "nfmax": kept, "twosided": False, "iter_lim": ITERATIONS, "atol": 0, "btol": 0}
    # Its kernel is larger by the root of the FFT length.
    theirs = pylops.waveeqprocessing.MDD(down, up, fftengine="scipy", **options) * length**0.5
    whole = time.perf_counter() - start
    kernel = np.ascontiguousarray(scipy.fft.rfft(down)[..., :kept].transpose(2, 0, 1))
    tuned = {"twosided": False, "fftengine": "scipy", "usematmul": True, "prescaled": True, "saveGt": True}
    operator = pylops.waveeqprocessing.MDC(kernel * np.float32(dt * AREA), length, count, workers=THREADS, **tuned)
    data = up.transpose(2, 0, 1).ravel()
    parts = best_seconds(lambda: cgls(operator, data, niter=ITERATIONS, tol=0, preallocate=True), 2)
    ours, theirs = local["reflectivity"].values.swapaxes(0, 1), np.reshape(theirs, (-1, count, length))[..., :nt]
    difference = float(np.linalg.norm(theirs - ours) / np.linalg.norm(ours))
    return {"MDD": whole, "MDC with cgls": parts, "difference": difference}


def local_error(local: xarray.Dataset, source: int) -> float:
    """At true amplitude, through the wavelet, within 120 m of a virtual source."""
    offset = np.hypot(*(local[f"point_{axis}"].values - local[f"virtual_source_{axis}"].values[source] for axis in "xy"))
    found, dt = local["reflectivity"][source].values[offset <= 120], local.attrs["dt"]
    nt, frequency = found.shape[1], np.fft.rfftfreq(2 * found.shape[1], dt)
    # Two interfaces, 200 and 320 m below the datum, and the multiples between them.
    contrast, wavenumber = 600 / 2600, 2 * np.pi * frequency / VELOCITY
    events = [(400, contrast), *((640 + 240 * n, -(1 - contrast**2) * contrast ** (2 * n + 1)) for n in range(5))]
    exact = np.zeros((len(found), len(frequency)), complex)
    for path, amplitude in events:
        r = np.hypot(path, offset[offset <= 120])[:, None]
        exact += amplitude * path / (2 * np.pi * r**2) * (1 / r + 1j * wavenumber) * np.exp(-1j * wavenumber * r)
    wavelet = frequency**2 * np.exp(-((frequency / PEAK) ** 2)) * (frequency <= local.attrs["settings"]["fmax"])
    ours, truth = (np.fft.irfft(part * wavelet)[:, :nt] for part in (np.fft.rfft(found, 2 * nt) * dt, exact))
    return float(np.linalg.norm(ours - truth) / np.linalg.norm(truth))


def judge(folder: Path) -> dict[str, float]:
    return {"error": local_error(open_store(folder / "local"), 0)}


if __name__ == "__main__":
    print(json.dumps({"solve": solve, "judge": judge}[sys.argv[1]](Path(sys.argv[2]))))
