"""Marchenko redatuming and multi-dimensional deconvolution of seismic data.

Each command of the `redatum` program is a function here, and its flags are keywords. Arrays serve wherever files do.

>>> kernel = redatum.prepare(traces, dt=0.004, sources=xyz, receivers=xyz, fmax=60)
>>> greens = redatum.marchenko(kernel, points=[[0, 0, 650]], velocity=2400, wavelet="ricker:20")
>>> greens.g_minus.sel(x=0, y=0, z=650).plot()

`redatum.operators` has the operator algebra, and `redatum.pylops` stands in for parts of PyLops.
Units are metres, seconds and hertz, and z points down.
"""

from _redatum import native as _native
from redatum import operators as operators
from redatum._cluster import Cluster as Cluster
from redatum._commands import *  # noqa: F403
from redatum._dask import DaskCluster as DaskCluster
from redatum._dask import start_on_dask as start_on_dask
from redatum._kernel import Kernel as Kernel
from redatum._open import open as open
from redatum._watcher import RedatumWarning as RedatumWarning

__version__ = _native.VERSION
