"""Multi-dimensional convolution as an operator of PyLops."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from redatum._arrays import numbers
from redatum.operators._operator import count
from redatum.pylops._convolution import check_fft, kernel_of, product


def MDC(
    G: ArrayLike,
    nt: int,
    nv: int,
    dt: float = 1.0,
    dr: float = 1.0,
    twosided: bool = True,
    fftengine: str = "numpy",
    saveGt: bool = True,
    conj: bool = False,
    usematmul: bool = False,
    prescaled: bool = False,
    name: str = "M",
    **kwargs_fft: Any,
) -> Any:
    """The convolution with `G[frequency, source, receiver]`, from [time, receiver, column] to [time, source, column].

    Parameters
    ----------
    G
        Spectra from zero frequency up. They are copied, so a later change to the array has no effect.
    nt, nv
        The samples on the circular time axis, and the columns.
    dt, dr, prescaled
        The result is multiplied by sqrt(nt) dt dr, unless G is `prescaled`.
    twosided
        Whether t = 0 is the middle sample of the input. `nt` must then be odd.
    conj
        Takes the complex conjugate of G, and so correlates.

    Returns
    -------
    pylops.LinearOperator
        Where PyLops is not installed, a LinearOperator of SciPy.
    """
    threads = check_fft(fftengine, kwargs_fft)
    spectra = numbers("G", G)
    nt = count("nt", nt)
    if spectra.ndim != 3 or count("nv", nv) == 0:
        raise ValueError(f"`G` must be [frequency, source, receiver] and `nv` above zero, not {spectra.shape} and {nv}")
    if twosided and nt % 2 == 0:
        raise ValueError(f"`nt` is {nt}, but a two-sided time axis has an odd number of samples")
    dtype = np.finfo(np.result_type(spectra.dtype, np.float32)).dtype
    spectra = spectra if spectra.dtype.kind == "c" else spectra.astype(np.complex64)
    frequencies, sources, receivers = spectra.shape
    factor = 1.0 if prescaled else np.sqrt(nt) * dt * dr
    convolution = product(kernel_of("G", spectra.transpose(1, 2, 0), nt, frequencies, factor), conj)
    adjoint = convolution.H
    middle = nt // 2 if twosided else 0

    # As in PyLops, only the real part of a complex vector counts.
    def forward(x: NDArray[Any]) -> NDArray[Any]:
        fields = np.roll(x.real.reshape(nt, receivers, nv), -middle, axis=0).T
        return np.asarray(convolution.apply(fields, threads=threads).T.astype(dtype, order="C").ravel())

    def backward(y: NDArray[Any]) -> NDArray[Any]:
        fields = adjoint.apply(y.real.reshape(nt, sources, nv).T, threads=threads)
        return np.asarray(np.roll(fields.T.astype(dtype, order="C"), middle, axis=0).ravel())

    dims = (nt, receivers, nv)
    dimsd = (nt, sources, nv)
    try:
        from pylops import FunctionOperator
    except ImportError:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((np.prod(dimsd), np.prod(dims)), forward, backward, dtype=dtype)
    operator = FunctionOperator(forward, backward, int(np.prod(dimsd)), int(np.prod(dims)), dtype=dtype, name=name)
    operator.dims = dims
    operator.dimsd = dimsd
    operator.clinear = False
    return operator
