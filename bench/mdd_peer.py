"""PyLops' side of the MDD benchmark, and the error of a reflectivity of the demo model. Prints one JSON object."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pylops
import scipy.fft
from exact import DEMO, Layers
from peer import ITERATIONS, THREADS, best_seconds, open_store
from pylops.optimization.basic import cgls

AREA, FIRST = 900.0, 220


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


def judge(folder: Path) -> dict[str, float]:
    return {"error": Layers.of(DEMO).reflectivity_error(open_store(folder / "local"), 0)}


if __name__ == "__main__":
    print(json.dumps({"solve": solve, "judge": judge}[sys.argv[1]](Path(sys.argv[2]))))
