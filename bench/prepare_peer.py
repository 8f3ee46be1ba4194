"""Writes shot gathers as SEG-Y, and makes their kernel with segyio, SciPy and zarr-python. Prints one JSON object."""

import json
import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import scipy.fft
import segyio
import zarr
from zarr.codecs import Crc32cCodec

SAMPLES, DT, FMAX, SPACING, BLOCK = 600, 0.004, 60, 20, 64
HEADER = {"scalar": (">i2", 70), "source": ("2>i4", 72), "receiver": ("2>i4", 80), "sampling": ("2>u2", 114)}


def write(path: Path, side: int) -> dict[str, float]:
    """IBM floats, as most field data has them. Any 24-bit fraction under the exponent 64 is one."""
    trace = np.dtype({**HEADER, "samples": (f"{SAMPLES}>u4", 240)})  # type: ignore[call-overload]
    stations = SPACING * np.indices((side, side)).reshape(2, -1).T + 1000
    gather, binary = np.zeros(len(stations), trace), np.zeros(200, ">u2")
    gather["scalar"], gather["receiver"], gather["sampling"] = 1, stations, (SAMPLES, DT * 1e6)
    random = np.random.default_rng(1).integers(0, 1 << 32, (len(stations), SAMPLES), np.uint32)
    binary[[8, 10, 12]] = DT * 1e6, SAMPLES, 1
    with path.open("wb") as file:
        file.write(b"\x40" * 3200 + binary.tobytes())
        for index, station in enumerate(stations):
            gather["source"], gather["samples"] = station, np.roll(random, index, 0) & 0x80FFFFFF | 0x40100000
            file.write(gather.tobytes())
        os.fsync(file.fileno())
    return {"gb": path.stat().st_size / 1e9}


def prepare(path: Path) -> dict[str, float]:
    """It finds the stations in the headers, but takes the traces' order and the weights for granted."""
    out, length = path.with_name("peer"), 2 * SAMPLES
    shutil.rmtree(out, ignore_errors=True)
    start, kept = time.perf_counter(), int(FMAX * length * DT) + 1
    with segyio.open(path, ignore_geometry=True) as file:
        file.mmap()
        fields = segyio.TraceField
        sources, receivers = (
            len(np.unique(file.attributes(x)[:] + 1j * file.attributes(y)[:]))
            for x, y in ((fields.SourceX, fields.SourceY), (fields.GroupX, fields.GroupY))
        )
        shape, chunks = (kept, sources, receivers), (1, BLOCK, receivers)
        kernel = zarr.create_array(out, shape=shape, chunks=chunks, dtype="complex64", compressors=Crc32cCodec())
        for first in range(0, sources, BLOCK):
            traces = file.trace.raw[first * receivers : (first + BLOCK) * receivers].reshape(-1, receivers, SAMPLES)
            spectra = scipy.fft.rfft(traces, length, workers=2)[..., :kept] * np.float32(DT * SPACING**2)
            kernel[:, first : first + BLOCK] = spectra.transpose(2, 0, 1)
    seconds = time.perf_counter() - start
    os.sync()
    durable = time.perf_counter() - start
    theirs, ours = np.asarray(kernel[::40]), np.asarray(zarr.open_array(path.with_name("kernel") / "kernel")[::40])
    difference = float(np.linalg.norm(theirs - ours) / np.linalg.norm(ours))
    return {"seconds": seconds, "durable_seconds": durable, "difference": difference}


if __name__ == "__main__":
    file = Path(sys.argv[2])
    print(json.dumps(write(file, int(sys.argv[3])) if sys.argv[1] == "write" else prepare(file)))
