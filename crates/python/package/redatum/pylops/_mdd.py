"""Multi-dimensional deconvolution with the arguments of PyLops."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from redatum import operators
from redatum._arrays import reals
from redatum.operators._operator import count
from redatum.pylops._convolution import check_fft, ensure_adjoint, kernel_of, product, solve


def MDD(
    G: ArrayLike,
    d: ArrayLike,
    dt: float = 0.004,
    dr: float = 1.0,
    nfmax: int | None = None,
    wav: ArrayLike | None = None,
    twosided: bool = True,
    causality_precond: bool = False,
    adjoint: bool = False,
    psf: bool = False,
    dottest: bool = False,
    saveGt: bool = True,
    add_negative: bool = True,
    smooth_precond: int = 0,
    fftengine: str = "numpy",
    **kwargs_solver: Any,
) -> Any:
    """Solves d = G m by LSQR, where G convolves in time and sums over the receivers.

    PyLops' scale is kept: with n samples on the time axis, m is the true reflectivity divided by sqrt(n).
    `redatum.mdd` gives the true one.

    Parameters
    ----------
    G, d
        [source, receiver, time], and [source, time] or [source, virtual source, time].
    nfmax
        The number of frequencies to use.
    wav
        A centred wavelet, with which the inverted results are convolved.
    twosided, add_negative
        Whether the results have negative times, and whether the inputs lack them and get zeros there.
    causality_precond, smooth_precond
        For two-sided results: holds m to zero before t = 0, with an edge that is smoothed over so many samples.
    adjoint, psf
        Also give the correlation, and the point-spread function.
    **kwargs_solver
        Those of `scipy.sparse.linalg.lsqr`.

    Returns
    -------
    minv, madj, psfinv, psfadj
        Those that were asked for, each [receiver, virtual source, time]. With no other, `minv` comes alone.
    """
    check_fft(fftengine, None)
    kernel = reals("G", G)
    data = reals("d", d)
    if kernel.ndim != 3 or data.ndim not in (2, 3) or (len(data), data.shape[-1]) != (len(kernel), kernel.shape[-1]):
        raise ValueError(
            f"`G` has the shape {kernel.shape} and `d` {data.shape}; both run over sources first and times last"
        )
    _, receivers, nt = kernel.shape
    length = 2 * nt - 1 if twosided and add_negative else nt
    if twosided and length % 2 == 0:
        raise ValueError(f"`G` has {nt} samples, but a two-sided time axis has an odd number")
    middle = length // 2 if twosided else 0
    frequencies = min(count("nfmax", length if nfmax is None else nfmax), length // 2 + 1)
    convolution = product(kernel_of("G", kernel, length, frequencies, np.sqrt(length) * dt * dr))
    if dottest:
        ensure_adjoint(convolution)

    # Rust has t = 0 first and the columns outermost. Zeros that go before both inputs cancel, and so are left out.
    def fields_of(gathers: NDArray[Any]) -> NDArray[Any]:
        fields = np.zeros((gathers.shape[1], len(gathers), length), np.float32)
        fields[..., :nt] = gathers.swapaxes(0, 1)
        return fields

    def result_of(fields: NDArray[Any], is_one: bool) -> NDArray[Any]:
        result = np.roll(fields, middle, axis=-1).swapaxes(0, 1).astype(float, order="C")
        return result[:, 0] if is_one else result

    def invert(fields: NDArray[Any], weights: NDArray[Any] | None, is_one: bool) -> NDArray[Any]:
        options = dict(kwargs_solver)
        guess = options.pop("x0", None)
        if guess is not None:
            guess = [np.roll(np.reshape(guess, (length, receivers, len(fields))), -middle, axis=0).T]
        mask = None if weights is None else operators.diagonal(convolution.domain[0], weights)
        (model,) = solve(convolution @ mask if mask else convolution, [fields], guess, options)
        result = result_of(model if weights is None else weights * model, is_one)
        return result if wav is None else _convolved(result, reals("wav", wav))

    is_one = data.ndim == 2 or data.shape[1] == 1
    recorded = fields_of(data.reshape(len(data), -1, nt))
    is_causal = twosided and causality_precond
    results = [invert(recorded, _causal_weights(length, smooth_precond) if is_causal else None, is_one)]
    if adjoint:
        results.append(result_of(convolution.H @ recorded, is_one))
    if psf:
        results.append(invert(fields_of(kernel), None, False))
    if psf and adjoint:
        results.append(result_of(convolution.H @ fields_of(kernel), False))
    return results[0] if len(results) == 1 else tuple(results)


def _causal_weights(length: int, smoothing: int) -> NDArray[Any]:
    """One from t = 0 on, with t = 0 first."""
    from scipy.signal import filtfilt

    step = (np.arange(length) >= length // 2).astype(float)
    if count("smooth_precond", smoothing) > 1:
        step = filtfilt(np.full(smoothing, 1 / smoothing), 1, step)
    return np.fft.ifftshift(step)


def _convolved(traces: NDArray[Any], wavelet: NDArray[Any]) -> NDArray[Any]:
    from scipy.signal import fftconvolve

    if wavelet.ndim != 1 or not np.isfinite(wavelet).all():
        raise ValueError("`wav` must be one finite trace")
    return np.asarray(fftconvolve(traces, wavelet.reshape((1,) * (traces.ndim - 1) + (-1,)), "same", axes=-1))
