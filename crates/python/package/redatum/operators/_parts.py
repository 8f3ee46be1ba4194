"""The operators that need no kernel."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from _redatum import native
from redatum._arrays import reals
from redatum.operators._operator import Operator, Space, as_values, count, shared


def identity(space: Space) -> Operator:
    """Leaves a field as it is."""
    return Operator(native.Operator.identity(_checked(space)), "identity")


def zero(domain: Space, range: Space) -> Operator:
    """Gives zeros."""
    return Operator(native.Operator.zero(_checked(domain), _checked(range)), "zero")


def fft(space: Space, frequencies: int | None = None) -> Operator:
    """The orthonormal real FFT of traces, cut to their lowest `frequencies`."""
    kept = space.samples // 2 + 1 if frequencies is None else count("frequencies", frequencies)
    return Operator(native.Operator.fft(_checked(space), kept), "fft")


def filter(space: Space, spectrum: ArrayLike) -> Operator:
    """Multiplies each trace's DFT by `spectrum`, from zero frequency up, and removes the frequencies beyond it."""
    values = _with_axes("spectrum", as_values("spectrum", spectrum, Space.frequency(1, 1)), 1)
    return Operator(native.Operator.filter(_checked(space), values), "filter")


def time_reversal(space: Space) -> Operator:
    """f(t) to f(-t), in time or in frequency."""
    return Operator(native.Operator.time_reversal(_checked(space)), "time_reversal")


def window(half_widths: ArrayLike, samples: int, taper: int = 0) -> Operator:
    """Keeps the lags below `half_widths[column, trace]` samples, with edges smoothed over `taper` on either side."""
    widths = _with_axes("half_widths", _counts("half_widths", half_widths), 2)
    return Operator(native.Operator.window(widths, count("samples", samples), count("taper", taper)), "window")


def window_between(space: Space, dt: float, first: ArrayLike, last: ArrayLike, ramp: float = 0.0) -> Operator:
    """Keeps the signed times from `first` to `last`, each [column, trace], with linear edges of `ramp` seconds."""
    edges = np.broadcast_arrays(reals("first", first), reals("last", last))
    first_times, last_times = (_with_axes("first", edge.astype(float), 2) for edge in edges)
    return Operator(
        native.Operator.window_between(_checked(space), dt, first_times, last_times, ramp), "window_between"
    )


def diagonal(space: Space, weights: ArrayLike) -> Operator:
    """Multiplies by `weights[column, trace, sample]`, which broadcast as in NumPy."""
    values = _with_axes("weights", as_values("weights", weights, _checked(space)), 3)
    if values.shape[2] == 1:
        values = np.broadcast_to(values, (*values.shape[:2], space.samples))
    return Operator(native.Operator.diagonal(space, values), "diagonal")


def restrict_traces(space: Space, traces: Iterable[int]) -> Operator:
    """Keeps these traces, in this order. Its adjoint puts them back among zeros."""
    kept = _counts("traces", list(traces)).tolist()
    return Operator(native.Operator.restrict_traces(_checked(space), kept), "restrict_traces")


def restrict_samples(space: Space, samples: Iterable[int]) -> Operator:
    """Keeps these samples of each trace, in this order. Its adjoint pads with zeros."""
    kept = _counts("samples", list(samples)).tolist()
    return Operator(native.Operator.restrict_samples(_checked(space), kept), "restrict_samples")


def spatial_fft(space: Space, lines: int = 1) -> Operator:
    """The orthonormal FFT of spectra across their traces, which are `lines` regular lines one after another."""
    return Operator(native.Operator.spatial_fft(_checked(space), count("lines", lines)), "spatial_fft")


def radon(samples: int, dt: float, delays: ArrayLike) -> Operator:
    """Spreads each trace of a Radon panel along its curve of `delays[trace, curve]`, in seconds."""
    values = _with_axes("delays", reals("delays", delays).astype(float), 2)
    return Operator(native.Operator.radon(count("samples", samples), dt, values), "radon")


def swap_columns_and_traces(space: Space) -> Operator:
    """r(a, b) to r(b, a), for a field with as many columns as traces."""
    return Operator(native.Operator.swap_columns_and_traces(_checked(space)), "swap_columns_and_traces")


def blocks(rows: Sequence[Sequence[Operator | None]]) -> Operator:
    """A block matrix, row by row, in which None is zero. It takes and gives lists of fields."""
    if not rows or len({len(row) for row in rows}) != 1:
        raise ValueError("`rows` must be lists of one length")
    present = [
        (row, column, block) for row, line in enumerate(rows) for column, block in enumerate(line) if block is not None
    ]
    if not all(isinstance(block, Operator) for *_, block in present):
        raise TypeError("each block must be an operator or None")
    ranges = {row: block.range[0] for row, _, block in present}
    domains = {column: block.domain[0] for _, column, block in present}
    if len(ranges) < len(rows) or len(domains) < len(rows[0]):
        raise ValueError("each row and each column of blocks needs an operator, which gives it a shape")
    filled = [
        [block or zero(domains[column], ranges[row]) for column, block in enumerate(line)]
        for row, line in enumerate(rows)
    ]
    graph = native.Operator.blocks([[block._graph for block in line] for line in filled])
    return Operator(graph, f"blocks[{len(rows)}x{len(rows[0])}]", shared(block for *_, block in present))


def _checked(space: Space) -> Space:
    if not isinstance(space, Space) or space.domain not in ("time", "frequency"):
        raise TypeError(f"{space!r} is no space; make one by Space.time or Space.frequency")
    return space


def _with_axes(name: str, array: NDArray[Any], axes: int) -> NDArray[Any]:
    if array.ndim > axes:
        raise ValueError(f"`{name}` has the shape {array.shape}, but takes at most {axes} axes")
    return array.reshape((1,) * (axes - array.ndim) + array.shape)


def _counts(name: str, value: ArrayLike) -> NDArray[np.uintp]:
    array = reals(name, value)
    if not np.all((array >= 0) & (array < 2**62) & (array == np.round(array))):
        raise ValueError(f"`{name}` must be whole numbers, zero or above")
    return array.astype(np.uintp)
