# Made from the commands' settings by `python -m redatum._stubs`.

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from redatum._cluster import Cluster, StrPath
from redatum._kernel import Kernel
from redatum._values import Source, Text

__all__ = [
    "angles",
    "bench",
    "cancel",
    "compress",
    "cost",
    "demo",
    "export",
    "image",
    "info",
    "marchenko",
    "mdd",
    "plot",
    "prepare",
    "primaries",
    "separate",
    "srme",
    "status",
    "study",
    "synth",
]

def synth(
    model: Source,
    *,
    component: Literal["up", "down", "pressure", "vertical-velocity"] | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    precision: Literal["f32", "f16"] = "f32",
    compress: float | None = None,
    through: Source | None = None,
    slowest: float | None = None,
    max_offset: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Kernel:
    """Compute the exact kernel of a layered model.

    Parameters
    ----------
    model : Source
        The layers and the survey, in TOML
    component : Literal["up", "down", "pressure", "vertical-velocity"] | None
        What the receivers record [default: the model's, or else up]
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    precision : Literal["f32", "f16"]
        Of the kernel's stored numbers. Sums are always in f32
    compress : float | None
        Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    through : Source | None
        Let the tolerance bound the error of the whole kernel through this wavelet, and not that of each slice
        (ricker:HZ|FILE)
    slowest : float | None
        With a tolerance: drop what travels along the stations slower than this, such as most noise. Give the velocity
        at the stations
    max_offset : float | None
        Keep no trace with a longer offset
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    Kernel
        In memory, or with `out` in that store.
    """

def prepare(
    input: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    dt: float | None = None,
    sources: Source | None = None,
    receivers: Source | None = None,
    axes: Text | None = None,
    array: Text | None = None,
    stations: Source | None = None,
    keep_every: int = 1,
    match_tolerance: float | None = None,
    fill_reciprocal: bool = False,
    select: Text | None = None,
    header: Text | None = None,
    format: Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64", "uint24", "uint8"] | None = None,
    byte_order: Literal["big", "little"] | None = None,
    samples: int | None = None,
    delay: float | None = None,
    units: Literal["metres", "feet"] | None = None,
    coordinate_scalar: int | None = None,
    elevation_scalar: int | None = None,
    fmax: float | None = None,
    fmin: float | None = None,
    band_taper: float = 0.0,
    tmax: float | None = None,
    fft_length: int | None = None,
    zero_time_sample: int | None = None,
    scale: float = 1.0,
    weights: Source | None = None,
    dimensions: Literal[2, 3] | None = None,
    wavelet: Source | None = None,
    wavelet_zero: float | None = None,
    stabilisation: float = 0.01,
    mute_velocity: float | None = None,
    mute_delay: float = 0.05,
    mute_taper: float = 0.02,
    onto: Source | None = None,
    moveout_velocity: Source | None = None,
    precision: Literal["f32", "f16"] = "f32",
    compress: float | None = None,
    through: Source | None = None,
    slowest: float | None = None,
    max_offset: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Kernel:
    """Turn recorded traces into a kernel.

    Parameters
    ----------
    input : Source
        SEG-Y or SU files or folders of them; or one .npy, .npz or Zarr array
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    dt : float | None
        Seconds between samples [default: from the headers]
    sources : Source | None
        A table of x,y,z, or of x,z for a 2D line [default: from the headers]
    receivers : Source | None
        A table like that of the sources
    axes : Text | None
        The order of an array's axes [default: source,receiver,time, or frequency,source,receiver]
    array : Text | None
        The array to take from an .npz file or a Zarr group
    stations : Source | None
        Keep only the stations in this table, in its order
    keep_every : int
        Keep the first of every N sources and receivers
    match_tolerance : float | None
        Positions this close are one station [default: 0.1, and a quarter of the spacing from source to receiver]
    fill_reciprocal : bool
        Where a trace is missing or dead, take the one with source and receiver swapped
    select : Text | None
        Read only traces with this header value, such as trid=11. KEY is SU's name or a byte. May be repeated
        (KEY=VALUE)
    header : Text | None
        Where sx, sy, gx, gy, selev, sdepth, gelev, gdepth or trid is, such as sx=181. Add :int16, :float; 0 ignores it
        (NAME=BYTE)
    format : Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64",
    "uint24", "uint8"] | None
        The type of the samples
    byte_order : Literal["big", "little"] | None
        Of headers and samples
    samples : int | None
        Samples in a trace
    delay : float | None
        The time of the first sample, in seconds
    units : Literal["metres", "feet"] | None
        Of coordinates and elevations
    coordinate_scalar : int | None
        For x and y: a factor if positive, a divisor if negative
    elevation_scalar : int | None
        The same for elevations and depths
    fmax : float | None
        The highest frequency to keep [default: from the data's spectrum]
    fmin : float | None
        A smooth low cut: the band is whole from HZ up, and zero below a quarter of it [default: none; with a wavelet
        and a mute, where the wavelet reaches a third of its amplitude]
    band_taper : float
        Fade the band to zero over its last HZ
    tmax : float | None
        Shorten the record to this time
    fft_length : int | None
        [default: a fast length of at least 2 nt - 1]
    zero_time_sample : int | None
        For an input of spectra: the sample of their time axis at which t = 0 [default: 0]
    scale : float
        A factor on every trace
    weights : Source | None
        The area, or in 2D the length, that each receiver stands for [default: its Voronoi cell] (NUMBER|FILE)
    dimensions : Literal[2, 3] | None
        Whether the receivers form a line or cover an area [default: from their positions]
    wavelet : Source | None
        The wavelet to remove: a table of amplitudes, or of times and amplitudes, or one trace of SU or SEG-Y
        (ricker:HZ|FILE)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    stabilisation : float
        The share of the wavelet's largest amplitude below which its removal is damped
    mute_velocity : float | None
        Mute the direct wave, which travels at this velocity, once the wavelet is removed
    mute_delay : float
        Seconds for which the mute lasts after the direct wave arrives
    mute_taper : float
        Seconds over which the traces then fade in
    onto : Source | None
        Fill a kernel between these stations, from reciprocity and the nearest recorded traces: a table of x,y,z or x,z
        [default: with a moveout velocity, auto, which chooses them] (auto|FILE)
    moveout_velocity : Source | None
        What borrowed traces are moved out with: m/s, or a table of two-way times and RMS velocities (NUMBER|FILE)
    precision : Literal["f32", "f16"]
        Of the kernel's stored numbers. Sums are always in f32
    compress : float | None
        Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    through : Source | None
        Let the tolerance bound the error of the whole kernel through this wavelet, and not that of each slice
        (ricker:HZ|FILE)
    slowest : float | None
        With a tolerance: drop what travels along the stations slower than this, such as most noise. Give the velocity
        at the stations
    max_offset : float | None
        Keep no trace with a longer offset
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    Kernel
        In memory, or with `out` in that store.
    """

def compress(
    kernel: Source,
    *,
    precision: Literal["f32", "f16"] = "f32",
    tolerance: float | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    through: Source | None = None,
    slowest: float | None = None,
    max_offset: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Kernel:
    """Make a kernel smaller, by half precision and tiles of low rank.

    Parameters
    ----------
    kernel : Source
        A dense kernel's store
    precision : Literal["f32", "f16"]
        Of the stored numbers. Sums are always in f32
    tolerance : float | None
        Keep tiles at low rank, within this relative error of each frequency slice, such as 0.01
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    through : Source | None
        Let the tolerance bound the error of the whole kernel through this wavelet, and not that of each slice
        (ricker:HZ|FILE)
    slowest : float | None
        With a tolerance: drop what travels along the stations slower than this, such as most noise. Give the velocity
        at the stations
    max_offset : float | None
        Keep no trace with a longer offset
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    Kernel
        In memory, or with `out` in that store.
    """

def separate(
    pressure: Source,
    vertical_velocity: Source,
    *,
    down: StrPath,
    up: StrPath,
    velocity: float | None = None,
    calibration: float | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    precision: Literal["f32", "f16"] = "f32",
    compress: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[Kernel, ...]:
    """Split pressure and vertical velocity into down- and up-going kernels.

    Parameters
    ----------
    pressure : Source
        The kernel of the pressure, from `prepare`
    vertical_velocity : Source
        The kernel of the vertical velocity, in any unit and polarity
    down : StrPath
        The store of the down-going kernel. Running the same command again resumes both
    up : StrPath
        The store of the up-going kernel
    velocity : float | None
        Of the water at the receivers, in m/s [default: from the sea surface's echo]
    calibration : float | None
        The factor on VZ that makes it equal P for a wave that goes straight down: density times velocity, in SI units
        [default: a factor or a smooth filter, from the sea surface's echo]
    overwrite : bool
        Replace each store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    precision : Literal["f32", "f16"]
        Of the kernel's stored numbers. Sums are always in f32
    compress : float | None
        Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    tuple[Kernel, ...]
        One for each store that it writes, in the order of their keywords.
    """

def srme(
    kernel: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    fmax: float | None = None,
    wavelet: Source | None = None,
    wavelet_zero: float | None = None,
    scale: Text = 1,
    wavelet_length: float | None = None,
    stabilisation: float = 0.02,
    classic: bool = False,
    keep: Literal["response", "primaries", "multiples"] | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    precision: Literal["f32", "f16"] = "f32",
    compress: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Kernel:
    """Remove the multiples of the sea surface, and the wavelet, from a kernel.

    Parameters
    ----------
    kernel : Source
        Marine data, with a source at every receiver and no direct wave
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    fmax : float | None
        Load and use the kernel only up to this frequency [default: all of it]
    wavelet : Source | None
        The wavelet that the data has: a file, a store that `srme` wrote, or none [default: estimated]
        (ricker:HZ|FILE|none)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    scale : Text
        A factor on the data, which brings it to the unit of `wavelet`. `auto` finds the one at which the multiples
        cancel (X|auto)
    wavelet_length : float | None
        How long the wavelet lasts that is to be estimated, with its bubble [default: nine periods of the data]
    stabilisation : float
        The share of the wavelet's largest amplitude below which its removal is damped
    classic : bool
        Predict the multiples once and subtract them adaptively, in the place of the inversion
    keep : Literal["response", "primaries", "multiples"] | None
        What the result holds [default: response, or with `classic` primaries]
    iterations : int | None
        Alone: run exactly N. With `tolerance`: at most N [default: at most 20]
    tolerance : float | None
        The relative residual at which a source stops [default: 0.002]
    precision : Literal["f32", "f16"]
        Of the kernel's stored numbers. Sums are always in f32
    compress : float | None
        Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    Kernel
        In memory, or with `out` in that store.
    """

def primaries(
    kernel: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    wavelet: Source,
    wavelet_zero: float | None = None,
    sources_at: Source | None = None,
    fmax: float | None = None,
    compensate: bool = False,
    scale: Text = 1,
    save: Sequence[Literal["primaries", "multiples", "data"]] | str = ("primaries",),
    window_offset: float | None = None,
    edge_taper: float | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Remove the internal multiples from shot gathers, with no model.

    Parameters
    ----------
    kernel : Source
        A reflection response with no wavelet and no sea surface, and a source at every receiver
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    wavelet : Source
        The wavelet that the result is to have: a table, an array, SEG-Y or SU (ricker:HZ|FILE)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    sources_at : Source | None
        The gathers to solve: a table of some of the sources [default: all]
    fmax : float | None
        Load and use the kernel only up to this frequency [default: all of it]
    compensate : bool
        Undo the transmission losses too, so that each primary has the size of its reflection coefficient
    scale : Text
        A factor on the kernel. `auto` finds the one at which the multiples cancel (X|auto)
    save : Sequence[Literal["primaries", "multiples", "data"]] | str
        The gathers to store. The first two sum to the data
    window_offset : float | None
        Seconds by which a window stays clear of each event. Thinner layers keep their multiples [default: the wavelet's
        reach]
    edge_taper : float | None
        Fade the bounces over M metres at the survey's edge [default: a twentieth of its width]
    iterations : int | None
        In each window. Alone: run exactly N. With `tolerance`: at most N [default: at most 8]
    tolerance : float | None
        The share of its first residual at which a window stops [default: 0.1]
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    xr.Dataset
        In memory, or with `out` read lazily. Its attributes hold the run's report.
    """

def marchenko(
    kernel: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    points: Source | None = None,
    grid: Text | None = None,
    save: Sequence[Literal["g_minus", "g_plus", "g0_minus", "direct", "f_minus", "f_plus"]] | str = ("g_minus", "g_plus", "g0_minus", "direct"),
    true_amplitude: bool = False,
    plane_waves: Text | None = None,
    plane_wave_origin: Sequence[float] | float | str | None = None,
    velocity: float | None = None,
    down: Source | None = None,
    fmax: float | None = None,
    traveltimes: Source | None = None,
    velocity_model: Source | None = None,
    model_spacing: Sequence[float] | float | str | None = None,
    model_origin: Sequence[float] | float | str | None = None,
    model_axes: Text | None = None,
    model_shape: Sequence[int] | int | str | None = None,
    array: Text | None = None,
    wavelet: Source | None = None,
    wavelet_zero: float | None = None,
    direct: Source | None = None,
    free_surface: bool = False,
    sparse: bool = False,
    scale: Text = 1,
    solver: Literal["gmres", "cgls", "lsqr", "neumann"] = "gmres",
    iterations: int | None = None,
    tolerance: float | None = None,
    damping: float = 0.0,
    tune: bool = False,
    window_offset: float | None = None,
    window_taper: int | None = None,
    edge_taper: float | None = None,
    aperture: float | None = None,
    save_spacing: float | None = None,
    save_until: float | None = None,
    save_error: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute up- and down-going Green's functions at points in the subsurface.

    Parameters
    ----------
    kernel : Source
        The store that `prepare` or `synth` wrote
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    points : Source | None
        Focal points: a table of x,y,z, or of x,z under a 2D line [default: those in the headers of `direct`]
    grid : Text | None
        Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range (X0:X1:DX,Y0:Y1:DY,Z)
    save : Sequence[Literal["g_minus", "g_plus", "g0_minus", "direct", "f_minus", "f_plus"]] | str
        The wavefields to store
    true_amplitude : bool
        Divide out the overburden's transmission. Your own `direct` is taken as the true first arrival
    plane_waves : Text | None
        Plane waves with these slownesses in s/m, along x or as PX:PY. Each field is then the sum of the points' fields,
        times their areas and advanced by P x (P,P...)
    plane_wave_origin : Sequence[float] | float | str | None
        The place that x and y are counted from in P x. 2D omits y [default: 0,0] (X,Y)
    velocity : float | None
        Traveltimes in a constant velocity
    down : Source | None
        Rayleigh-Marchenko: the down-going kernel, with the first kernel as the up-going one. Results are at the
        sources, and keep the data's wavelet
    fmax : float | None
        Load and use the kernel only up to this frequency [default: all of it]
    traveltimes : Source | None
        Your own traveltimes: an array of [point, station] in seconds, or a table of one column
    velocity_model : Source | None
        Traveltimes through a grid of velocities: an array, SEG-Y, SU or raw floats
    model_spacing : Sequence[float] | float | str | None
        Metres between the model's nodes. One number serves for all axes, and 2D omits y [default: from the file]
        (DX,DY,DZ)
    model_origin : Sequence[float] | float | str | None
        The model's least coordinates [default: from the file, or 0,0,0] (X,Y,Z)
    model_axes : Text | None
        The order of the model's axes; in raw floats the last runs fastest [default: from the file, or x,y,z]
    model_shape : Sequence[int] | int | str | None
        The model's nodes along x, y and z, for raw floats. 2D omits y (NX,NY,NZ)
    array : Text | None
        The array of traveltimes or velocities to take from an .npz file, a MATLAB file or a Zarr group
    wavelet : Source | None
        For the analytic direct wave: a table, an array, SEG-Y or SU (ricker:HZ|FILE)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    direct : Source | None
        Your own first arrivals: SEG-Y, SU, or an array of [point, station, time]. With no velocity, traveltimes are
        picked from them
    free_surface : bool
        The kernel still has its surface multiples, and so do the results
    sparse : bool
        Sources stand at only some receivers: a sparse inversion on their rows, of 60 iterations. Results are at the
        sources
    scale : Text
        A factor on the kernel. `auto` finds the one at which the multiples cancel (X|auto)
    solver : Literal["gmres", "cgls", "lsqr", "neumann"]
        The iterative method
    iterations : int | None
        Alone: run exactly N. With `tolerance`: at most N [default: until more stop helping, at most 30]
    tolerance : float | None
        The relative residual at which a point stops [default: 0.01, or 0.03 with `down`]
    damping : float
        For cgls and lsqr: adds this factor squared, times the unknown's squared norm, to the misfit
    tune : bool
        Choose the window and the edge taper from the wavelet and the survey, and correct an image for its aperture.
        Recommended
    window_offset : float | None
        Seconds by which the window ends before the traveltime [default: 0.045, or tuned]
    window_taper : int | None
        The half-width of the window's edge, in samples [default: 10, or tuned]
    edge_taper : float | None
        Fade the direct wave over M metres at the survey's edge [default: 0, or tuned]
    aperture : float | None
        Use only the stations within M metres of each point, on the map. The fields are zero at all others
    save_spacing : float | None
        Store the fields only at stations about M metres apart [default: at all]
    save_until : float | None
        Store only the samples up to this time [default: the whole record]
    save_error : float | None
        Round each gather to within this relative error, such as 0.003, and compress it [default: exact]
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    xr.Dataset
        In memory, or with `out` read lazily. Its attributes hold the run's report.
    """

def mdd(
    greens: Source | None = None,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    tune: bool = False,
    stabilise: bool = False,
    damping: float | None = None,
    source_taper: float | None = None,
    causal: bool = False,
    adjoint: bool = False,
    per_frequency: bool = False,
    reciprocal: bool = False,
    double_focusing: bool = False,
    adaptive: bool = False,
    psf: bool = False,
    sources_at: Source | None = None,
    single_scattering: bool = False,
    fmax: float | None = None,
    fft_length: int | None = None,
    weights: Source | None = None,
    kernels: StrPath | None = None,
    down: Source | None = None,
    up: Source | None = None,
    dt: float | None = None,
    points: Source | None = None,
    stations: Source | None = None,
    axes: Text | None = None,
    select: Text | None = None,
    header: Text | None = None,
    format: Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64", "uint24", "uint8"] | None = None,
    byte_order: Literal["big", "little"] | None = None,
    samples: int | None = None,
    delay: float | None = None,
    units: Literal["metres", "feet"] | None = None,
    coordinate_scalar: int | None = None,
    elevation_scalar: int | None = None,
    precision: Literal["f32", "f16"] = "f32",
    compress: float | None = None,
    through: Source | None = None,
    slowest: float | None = None,
    max_offset: float | None = None,
    save_until: float | None = None,
    save_error: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Deconvolve Green's functions to the reflectivity below their focal points.

    Parameters
    ----------
    greens : Source | None
        The store that `marchenko` wrote
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    iterations : int | None
        Alone: run exactly N. With `tolerance`: at most N [default: at most 30]
    tolerance : float | None
        The relative residual at which a virtual source stops [default: 0.01, or where it stalls]
    tune : bool
        Choose the tapers and the damping from the fields, for each virtual source. Recommended
    stabilise : bool
        Damp, and taper stations far from the middle of the points, so that more iterations do no harm
    damping : float | None
        The damping, relative to the gain of G+ [default: 0; 0.1 with `stabilise` or `per_frequency`; with `tune`, 0.3
        of the gain at each frequency]
    source_taper : float | None
        Fade g- to zero at stations M metres from the middle of the points [default: none; 1.4 depths with `stabilise`].
        With `tune`: from each virtual source [default: 3.5 depths]
    causal : bool
        Hold the reflectivity to zero before t = 0 [default: only between two kernels]
    adjoint : bool
        Correlate, and do not solve
    per_frequency : bool
        Solve damped least squares directly at each frequency
    reciprocal : bool
        Solve for all focal points at once, with r(a, b) = r(b, a)
    double_focusing : bool
        Convolve g- with f+, and do not solve. marchenko must `save` f_plus too
    adaptive : bool
        With `double_focusing`: match the predicted multiples to the data, whose scale may then be wrong
    psf : bool
        Store the point-spread function too
    sources_at : Source | None
        Virtual sources: a table of some of the focal points [default: all]
    single_scattering : bool
        Take direct and g0_minus in the place of g_plus and g_minus
    fmax : float | None
        The highest frequency to keep [default: that of the Green's functions]
    fft_length : int | None
        [default: a fast length of at least 2 nt - 1]
    weights : Source | None
        The area, or in 2D the length, that each focal point stands for [default: its Voronoi cell] (NUMBER|FILE)
    kernels : StrPath | None
        The folder in which G+ is kept for later runs [default: GREENS.kernels]
    down : Source | None
        The down-going field: a kernel from `separate`, an array, or SEG-Y or SU files whose deeper positions are the
        focal points
    up : Source | None
        The up-going field, likewise
    dt : float | None
        Seconds between samples [default: from the headers]
    points : Source | None
        The focal points: a table of x,y,z, or of x,z [default: from the headers]
    stations : Source | None
        The stations, likewise
    axes : Text | None
        The order of the arrays' axes [default: point,station,time]
    select : Text | None
        Read only traces with this header value, such as trid=11. KEY is SU's name or a byte. May be repeated
        (KEY=VALUE)
    header : Text | None
        Where sx, sy, gx, gy, selev, sdepth, gelev, gdepth or trid is, such as sx=181. Add :int16, :float; 0 ignores it
        (NAME=BYTE)
    format : Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64",
    "uint24", "uint8"] | None
        The type of the samples
    byte_order : Literal["big", "little"] | None
        Of headers and samples
    samples : int | None
        Samples in a trace
    delay : float | None
        The time of the first sample, in seconds
    units : Literal["metres", "feet"] | None
        Of coordinates and elevations
    coordinate_scalar : int | None
        For x and y: a factor if positive, a divisor if negative
    elevation_scalar : int | None
        The same for elevations and depths
    precision : Literal["f32", "f16"]
        Of the kernel's stored numbers. Sums are always in f32
    compress : float | None
        Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    through : Source | None
        Let the tolerance bound the error of the whole kernel through this wavelet, and not that of each slice
        (ricker:HZ|FILE)
    slowest : float | None
        With a tolerance: drop what travels along the stations slower than this, such as most noise. Give the velocity
        at the stations
    max_offset : float | None
        Keep no trace with a longer offset
    save_until : float | None
        Store only the samples up to this time [default: the whole record]
    save_error : float | None
        Round each gather to within this relative error, such as 0.003, and compress it [default: exact]
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    xr.Dataset
        In memory, or with `out` read lazily. Its attributes hold the run's report.
    """

def angles(
    local: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    velocity: float,
    azimuth: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Turn the local reflectivity into gathers of reflection coefficients, by angle and depth.

    Parameters
    ----------
    local : Source
        The store that `mdd` wrote
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    velocity : float
        The velocity below the focal points
    azimuth : float | None
        In 3D, the direction of positive angles, clockwise from y [default: 90, along x]
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    xr.Dataset
        In memory, or with `out` read lazily. Its attributes hold the run's report.
    """

def image(
    kernel: Source,
    *,
    out: StrPath | None = None,
    overwrite: bool = False,
    memory: Text | None = None,
    batch: int | None = None,
    grid: Text,
    condition: Literal["correlation", "mdd"] = "correlation",
    single_scattering: bool = False,
    plane_waves: Text | None = None,
    velocity: float | None = None,
    down: Source | None = None,
    fmax: float | None = None,
    traveltimes: Source | None = None,
    velocity_model: Source | None = None,
    model_spacing: Sequence[float] | float | str | None = None,
    model_origin: Sequence[float] | float | str | None = None,
    model_axes: Text | None = None,
    model_shape: Sequence[int] | int | str | None = None,
    array: Text | None = None,
    wavelet: Source | None = None,
    wavelet_zero: float | None = None,
    direct: Source | None = None,
    free_surface: bool = False,
    sparse: bool = False,
    scale: Text = 1,
    solver: Literal["gmres", "cgls", "lsqr", "neumann"] = "gmres",
    iterations: int | None = None,
    tolerance: float | None = None,
    damping: float = 0.0,
    tune: bool = False,
    window_offset: float | None = None,
    window_taper: int | None = None,
    edge_taper: float | None = None,
    aperture: float | None = None,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    tls_ca: StrPath | None = None,
    tls_name: str | None = None,
    plaintext: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Make a depth image from Marchenko fields, without storing them.

    Parameters
    ----------
    kernel : Source
        The store that `prepare` or `synth` wrote
    out : StrPath | None
        The store to write. Running the same command again resumes it
    overwrite : bool
        Replace the store, once the new one is complete
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    batch : int | None
        Points or sources in one pass over the kernel [default: from the memory at hand]
    grid : Text
        The points of the image. Ends are included, and 2D omits the y range (X0:X1:DX,Y0:Y1:DY,Z0:Z1:DZ)
    condition : Literal["correlation", "mdd"]
        How the fields at a point become one number
    single_scattering : bool
        Image the fields of single scattering, multiples and all
    plane_waves : Text | None
        Image with plane waves of these slownesses in s/m, along x or as PX:PY: one solve for each at a depth, in place
        of one for each point (P,P...)
    velocity : float | None
        Traveltimes in a constant velocity
    down : Source | None
        Rayleigh-Marchenko: the down-going kernel, with the first kernel as the up-going one. Results are at the
        sources, and keep the data's wavelet
    fmax : float | None
        Load and use the kernel only up to this frequency [default: all of it]
    traveltimes : Source | None
        Your own traveltimes: an array of [point, station] in seconds, or a table of one column
    velocity_model : Source | None
        Traveltimes through a grid of velocities: an array, SEG-Y, SU or raw floats
    model_spacing : Sequence[float] | float | str | None
        Metres between the model's nodes. One number serves for all axes, and 2D omits y [default: from the file]
        (DX,DY,DZ)
    model_origin : Sequence[float] | float | str | None
        The model's least coordinates [default: from the file, or 0,0,0] (X,Y,Z)
    model_axes : Text | None
        The order of the model's axes; in raw floats the last runs fastest [default: from the file, or x,y,z]
    model_shape : Sequence[int] | int | str | None
        The model's nodes along x, y and z, for raw floats. 2D omits y (NX,NY,NZ)
    array : Text | None
        The array of traveltimes or velocities to take from an .npz file, a MATLAB file or a Zarr group
    wavelet : Source | None
        For the analytic direct wave: a table, an array, SEG-Y or SU (ricker:HZ|FILE)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    direct : Source | None
        Your own first arrivals: SEG-Y, SU, or an array of [point, station, time]. With no velocity, traveltimes are
        picked from them
    free_surface : bool
        The kernel still has its surface multiples, and so do the results
    sparse : bool
        Sources stand at only some receivers: a sparse inversion on their rows, of 60 iterations. Results are at the
        sources
    scale : Text
        A factor on the kernel. `auto` finds the one at which the multiples cancel (X|auto)
    solver : Literal["gmres", "cgls", "lsqr", "neumann"]
        The iterative method
    iterations : int | None
        Alone: run exactly N. With `tolerance`: at most N [default: until more stop helping, at most 30]
    tolerance : float | None
        The relative residual at which a point stops [default: 0.01, or 0.03 with `down`]
    damping : float
        For cgls and lsqr: adds this factor squared, times the unknown's squared norm, to the misfit
    tune : bool
        Choose the window and the edge taper from the wavelet and the survey, and correct an image for its aperture.
        Recommended
    window_offset : float | None
        Seconds by which the window ends before the traveltime [default: 0.045, or tuned]
    window_taper : int | None
        The half-width of the window's edge, in samples [default: 10, or tuned]
    edge_taper : float | None
        Fade the direct wave over M metres at the survey's edge [default: 0, or tuned]
    aperture : float | None
        Use only the stations within M metres of each point, on the map. The fields are zero at all others
    scheduler : str | Cluster | None
        Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do
    token_file : StrPath | None
        The file with the cluster's token [default: as redatum.Cluster has it]
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : str | None
        The name to expect in every certificate
    plaintext : bool
        Allow traffic off loopback without TLS
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    xr.Dataset
        In memory, or with `out` read lazily. Its attributes hold the run's report.
    """

def export(
    store: Source,
    *,
    out: StrPath,
    field: Text | None = None,
    gathers: Sequence[int] | int | str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Write a result as SEG-Y, SU or .npy.

    Parameters
    ----------
    store : Source
        Any finished store
    out : StrPath
        A name that ends in .sgy, .segy, .su or .npy
    field : Text | None
        The field to write, such as g_plus, or g_total for g_minus + g_plus [default: the store's first]
    gathers : Sequence[int] | int | str | None
        The focal points or sources to write, counting from 0 [default: all]
    overwrite : bool
        Replace the file, once the new one is complete
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def demo(
    *,
    out: StrPath = "redatum-demo",
    marine: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Run the whole workflow on a small 3D survey, and compare it with the exact answer.

    Parameters
    ----------
    out : StrPath
        The folder for the pictures, the stores and the model
    marine : bool
        Go from raw streamer shots of a 2D line to an image instead, with a picture of each step
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def plot(
    input: Source,
    *,
    out: StrPath,
    kind: Literal["section", "traces", "residuals", "map", "borrowed", "wavelet"] = "section",
    field: Text | None = None,
    gather: int | None = None,
    trace: int | None = None,
    line: Text | None = None,
    clip: float | None = None,
    gain: float = 0.0,
    tmax: float | None = None,
    dt: float | None = None,
    sources: Source | None = None,
    receivers: Source | None = None,
    axes: Text | None = None,
    array: Text | None = None,
    stations: Source | None = None,
    keep_every: int = 1,
    match_tolerance: float | None = None,
    fill_reciprocal: bool = False,
    select: Text | None = None,
    header: Text | None = None,
    format: Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64", "uint24", "uint8"] | None = None,
    byte_order: Literal["big", "little"] | None = None,
    samples: int | None = None,
    delay: float | None = None,
    units: Literal["metres", "feet"] | None = None,
    coordinate_scalar: int | None = None,
    elevation_scalar: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Draw any store, or raw traces, as PNG or SVG.

    Parameters
    ----------
    input : Source
        Finished stores, SEG-Y or SU files, folders of those, or arrays. Several are drawn side by side, at one scale
    out : StrPath
        A name that ends in .png or .svg
    kind : Literal["section", "traces", "residuals", "map", "borrowed", "wavelet"]
        What to draw
    field : Text | None
        The fields to draw, such as g0_minus,g_minus or g_total or zero_offset [default: the store's first]
    gather : int | None
        The focal point, source or shot, counting from 0 [default: the middle one]
    trace : int | None
        For `traces`: the trace, counting from 0 [default: that of zero offset]
    line : Text | None
        The line of a section, such as x=120 [default: along x, through the gather's own position] (x=M|y=M)
    clip : float | None
        The share of the largest amplitude at which the colours saturate [default: 0.6; for raw traces, where 1% do]
    gain : float
        Multiply by the time to this power
    tmax : float | None
        Draw no later than this
    dt : float | None
        Seconds between samples [default: from the headers]
    sources : Source | None
        A table of x,y,z, or of x,z for a 2D line [default: from the headers]
    receivers : Source | None
        A table like that of the sources
    axes : Text | None
        The order of an array's axes [default: source,receiver,time, or frequency,source,receiver]
    array : Text | None
        The array to take from an .npz file or a Zarr group
    stations : Source | None
        Keep only the stations in this table, in its order
    keep_every : int
        Keep the first of every N sources and receivers
    match_tolerance : float | None
        Positions this close are one station [default: 0.1, and a quarter of the spacing from source to receiver]
    fill_reciprocal : bool
        Where a trace is missing or dead, take the one with source and receiver swapped
    select : Text | None
        Read only traces with this header value, such as trid=11. KEY is SU's name or a byte. May be repeated
        (KEY=VALUE)
    header : Text | None
        Where sx, sy, gx, gy, selev, sdepth, gelev, gdepth or trid is, such as sx=181. Add :int16, :float; 0 ignores it
        (NAME=BYTE)
    format : Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64",
    "uint24", "uint8"] | None
        The type of the samples
    byte_order : Literal["big", "little"] | None
        Of headers and samples
    samples : int | None
        Samples in a trace
    delay : float | None
        The time of the first sample, in seconds
    units : Literal["metres", "feet"] | None
        Of coordinates and elevations
    coordinate_scalar : int | None
        For x and y: a factor if positive, a divisor if negative
    elevation_scalar : int | None
        The same for elevations and depths
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def study(
    *,
    out: StrPath = "redatum-study",
    side: int | None = None,
    memory: Text | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Run both steps with fewer and fewer stations, and compare them with the exact answer.

    Parameters
    ----------
    out : StrPath
        The folder for the pictures and the stores. Running the same command again resumes it
    side : int | None
        Stations along each side of the full grid; 99 gives the paper's counts [default: the most whose dense kernel
        fits]
    memory : Text | None
        The most memory to use, such as 4GiB [default: what is free]
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def info(
    path: Source,
    *,
    quick: bool = False,
    map: StrPath | None = None,
    dt: float | None = None,
    sources: Source | None = None,
    receivers: Source | None = None,
    axes: Text | None = None,
    array: Text | None = None,
    stations: Source | None = None,
    keep_every: int = 1,
    match_tolerance: float | None = None,
    fill_reciprocal: bool = False,
    select: Text | None = None,
    header: Text | None = None,
    format: Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64", "uint24", "uint8"] | None = None,
    byte_order: Literal["big", "little"] | None = None,
    samples: int | None = None,
    delay: float | None = None,
    units: Literal["metres", "feet"] | None = None,
    coordinate_scalar: int | None = None,
    elevation_scalar: int | None = None,
    fmax: float | None = None,
    fmin: float | None = None,
    band_taper: float = 0.0,
    tmax: float | None = None,
    fft_length: int | None = None,
    zero_time_sample: int | None = None,
    scale: float = 1.0,
    weights: Source | None = None,
    dimensions: Literal[2, 3] | None = None,
    wavelet: Source | None = None,
    wavelet_zero: float | None = None,
    stabilisation: float = 0.01,
    mute_velocity: float | None = None,
    mute_delay: float = 0.05,
    mute_taper: float = 0.02,
    onto: Source | None = None,
    moveout_velocity: Source | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Say what a store or a file holds, and whether it is whole.

    Parameters
    ----------
    path : Source
        A store, or what `prepare` takes. With the flags of `prepare`, it tells what kernel that would make
    quick : bool
        Leave out what takes reading every value: a store's checksums, or the range of a file's samples
    map : StrPath | None
        Draw the stations and their weights, as PNG or SVG
    dt : float | None
        Seconds between samples [default: from the headers]
    sources : Source | None
        A table of x,y,z, or of x,z for a 2D line [default: from the headers]
    receivers : Source | None
        A table like that of the sources
    axes : Text | None
        The order of an array's axes [default: source,receiver,time, or frequency,source,receiver]
    array : Text | None
        The array to take from an .npz file or a Zarr group
    stations : Source | None
        Keep only the stations in this table, in its order
    keep_every : int
        Keep the first of every N sources and receivers
    match_tolerance : float | None
        Positions this close are one station [default: 0.1, and a quarter of the spacing from source to receiver]
    fill_reciprocal : bool
        Where a trace is missing or dead, take the one with source and receiver swapped
    select : Text | None
        Read only traces with this header value, such as trid=11. KEY is SU's name or a byte. May be repeated
        (KEY=VALUE)
    header : Text | None
        Where sx, sy, gx, gy, selev, sdepth, gelev, gdepth or trid is, such as sx=181. Add :int16, :float; 0 ignores it
        (NAME=BYTE)
    format : Literal["ibm", "int32", "int16", "ieee", "ieee64", "int24", "int8", "int64", "uint32", "uint16", "uint64",
    "uint24", "uint8"] | None
        The type of the samples
    byte_order : Literal["big", "little"] | None
        Of headers and samples
    samples : int | None
        Samples in a trace
    delay : float | None
        The time of the first sample, in seconds
    units : Literal["metres", "feet"] | None
        Of coordinates and elevations
    coordinate_scalar : int | None
        For x and y: a factor if positive, a divisor if negative
    elevation_scalar : int | None
        The same for elevations and depths
    fmax : float | None
        The highest frequency to keep [default: from the data's spectrum]
    fmin : float | None
        A smooth low cut: the band is whole from HZ up, and zero below a quarter of it [default: none; with a wavelet
        and a mute, where the wavelet reaches a third of its amplitude]
    band_taper : float
        Fade the band to zero over its last HZ
    tmax : float | None
        Shorten the record to this time
    fft_length : int | None
        [default: a fast length of at least 2 nt - 1]
    zero_time_sample : int | None
        For an input of spectra: the sample of their time axis at which t = 0 [default: 0]
    scale : float
        A factor on every trace
    weights : Source | None
        The area, or in 2D the length, that each receiver stands for [default: its Voronoi cell] (NUMBER|FILE)
    dimensions : Literal[2, 3] | None
        Whether the receivers form a line or cover an area [default: from their positions]
    wavelet : Source | None
        The wavelet to remove: a table of amplitudes, or of times and amplitudes, or one trace of SU or SEG-Y
        (ricker:HZ|FILE)
    wavelet_zero : float | None
        The time in the wavelet's file that is t = 0 [default: by its own time axis, or else its largest sample]
    stabilisation : float
        The share of the wavelet's largest amplitude below which its removal is damped
    mute_velocity : float | None
        Mute the direct wave, which travels at this velocity, once the wavelet is removed
    mute_delay : float
        Seconds for which the mute lasts after the direct wave arrives
    mute_taper : float
        Seconds over which the traces then fade in
    onto : Source | None
        Fill a kernel between these stations, from reciprocity and the nearest recorded traces: a table of x,y,z or x,z
        [default: with a moveout velocity, auto, which chooses them] (auto|FILE)
    moveout_velocity : Source | None
        What borrowed traces are moved out with: m/s, or a table of two-way times and RMS velocities (NUMBER|FILE)
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def bench(
    kernel: Source | None = None,
    *,
    columns: Sequence[int] | int | str = (1, 2, 40),
    repeats: int = 7,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Time the product of a kernel and columns against this machine's memory.

    Parameters
    ----------
    kernel : Source | None
        A kernel store [default: 1.2 GB of made-up values]
    columns : Sequence[int] | int | str
        The numbers of columns to time
    repeats : int
        Rounds, over which each figure is the median
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def status(
    *,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    plaintext: bool = False,
    tls_ca: StrPath | None = None,
    tls_name: Text | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """List a cluster's workers and jobs.

    Parameters
    ----------
    scheduler : str | Cluster | None
        The cluster's scheduler (HOST:PORT)
    token_file : StrPath | None
        The file with the token, unless REDATUM_TOKEN holds it [default: ~/.config/redatum/token]
    plaintext : bool
        Allow traffic off loopback without TLS
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : Text | None
        The name to expect in every certificate [default: the host of each address]
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def cancel(
    job: int,
    *,
    scheduler: str | Cluster | None = None,
    token_file: StrPath | None = None,
    plaintext: bool = False,
    tls_ca: StrPath | None = None,
    tls_name: Text | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Cancel a job. What it has committed stays.

    Parameters
    ----------
    job : int
        The job's number, as `status` lists it
    scheduler : str | Cluster | None
        The cluster's scheduler (HOST:PORT)
    token_file : StrPath | None
        The file with the token, unless REDATUM_TOKEN holds it [default: ~/.config/redatum/token]
    plaintext : bool
        Allow traffic off loopback without TLS
    tls_ca : StrPath | None
        Use TLS, trusting the certificates in this PEM file
    tls_name : Text | None
        The name to expect in every certificate [default: the host of each address]
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """

def cost(
    *,
    work_hours: float | None = None,
    timings: Source | None = None,
    points: int | None = None,
    nodes: int,
    price: float,
    spot_price: float | None = None,
    eviction_hours: Sequence[float] | float | str = (3.0, 6.0, 12.0),
    start_minutes: float = 2.0,
    setup_minutes: float | None = None,
    lost_minutes: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Estimate the hours and the price of a job, on demand and on spot machines.

    Parameters
    ----------
    work_hours : float | None
        How long the whole cluster computes when nothing is evicted
    timings : Source | None
        What `marchenko `json`` printed for a trial on the same cluster
    points : int | None
        The focal points of the whole job [default: those of the trial]
    nodes : int
        The nodes of the cluster
    price : float
        Of one node for an hour on demand, in any currency
    spot_price : float | None
        Of one spot node for an hour
    eviction_hours : Sequence[float] | float | str
        Hours of work from one eviction to the next. Each gives a row (H,...)
    start_minutes : float
        To get machines and start processes, each time
    setup_minutes : float | None
        To load the kernel, each time [default: as in the trial, or 0]
    lost_minutes : float | None
        The work that an eviction undoes [default: a batch of the trial on each node, or 0]
    threads : int | None
        Threads to use [default: every core]
    progress : bool | None
        Whether to show progress bars [default: on a terminal or in a notebook]

    Returns
    -------
    dict[str, Any]
        What the command prints as JSON.
    """
