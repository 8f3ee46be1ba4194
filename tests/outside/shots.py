"""A survey as segyio writes it."""

import numpy as np
import segyio
import xarray

F = segyio.TraceField
UTM = np.array([512_345.67, 6_512_345.67, 0])


def every_pair(count):
    return [(source, receiver) for source in range(count) for receiver in range(count)]


def write(path, traces, stations, pairs=None, *, code=5, endian="big", scalar=-100, feet=False, dt=4000, edit=None):
    """`edit` may change the header of the trace of a pair."""
    pairs = every_pair(len(stations)) if pairs is None else pairs
    spec = segyio.spec()
    spec.format, spec.endian, spec.tracecount, spec.samples = code, endian, len(pairs), range(traces.shape[-1])
    units = np.round(stations / (0.3048 if feet else 1) * (-scalar if scalar < 0 else 1 / max(scalar, 1))).astype(int)
    path.parent.mkdir(exist_ok=True)
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.Interval: dt, segyio.BinField.MeasurementSystem: 2 if feet else 1})
        for index, (source, receiver) in enumerate(pairs):
            header = {F.SourceX: units[source, 0], F.SourceY: units[source, 1], F.SourceDepth: units[source, 2]}
            header |= {F.GroupX: units[receiver, 0], F.GroupY: units[receiver, 1], F.SourceGroupScalar: scalar}
            header |= {F.ReceiverGroupElevation: -units[receiver, 2], F.ElevationScalar: scalar}
            header |= {F.TRACE_SAMPLE_COUNT: traces.shape[-1], F.TRACE_SAMPLE_INTERVAL: dt}
            file.header[index] = header | ((edit and edit(source, receiver)) or {})
            file.trace[index] = traces[source, receiver].astype(file.dtype)
    if path.suffix == ".su":
        path.write_bytes(path.read_bytes()[3600:])


def open_store(path):
    return xarray.open_zarr(path, chunks=None)


def kernel_of(traces, weight=500, length=210, fmax=60, dt=0.004):
    spectra = np.fft.rfft(traces, length)[..., np.fft.rfftfreq(length, dt) <= fmax]
    return np.moveaxis(spectra, -1, 0) * dt * weight


def error(found, wanted):
    return np.linalg.norm(np.asarray(found) - np.asarray(wanted)) / np.linalg.norm(wanted)
