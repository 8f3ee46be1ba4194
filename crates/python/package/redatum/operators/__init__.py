"""Linear operators on wavefields, which Rust plans, applies and inverts, here or on a cluster.

A field is an array [trace, sample], or [column, trace, sample] for several problems at once. Time is circular: sample
0 is t = 0, and negative times sit at the end. Arithmetic is in single precision.

>>> surface = operators.identity(Space.time(stations, kernel.fft_length)) - kernel.convolution()
>>> primaries = surface.solve(data, solver="lsqr", iterations=20).x
"""

from redatum.operators._operator import Operator, Solution, Space
from redatum.operators._parts import (
    blocks,
    diagonal,
    fft,
    filter,
    identity,
    radon,
    restrict_samples,
    restrict_traces,
    spatial_fft,
    swap_columns_and_traces,
    time_reversal,
    window,
    window_between,
    zero,
)

__all__ = [
    "Operator",
    "Solution",
    "Space",
    "blocks",
    "diagonal",
    "fft",
    "filter",
    "identity",
    "radon",
    "restrict_samples",
    "restrict_traces",
    "spatial_fft",
    "swap_columns_and_traces",
    "time_reversal",
    "window",
    "window_between",
    "zero",
]
