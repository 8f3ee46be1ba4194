"""Marchenko redatuming with the arguments of PyLops."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import fft, special

from redatum import operators
from redatum._arrays import numbers, reals
from redatum.operators import Operator, Space
from redatum.operators._operator import count
from redatum.pylops._convolution import check_fft, ensure_adjoint, kernel_of, product, solve

# Keeps the Hankel function finite at zero frequency.
LEAST_PHASE = 1e-10


class Marchenko:
    """Solves the Marchenko equations by LSQR. `redatum.marchenko` reaches the same error several times sooner.

    Parameters
    ----------
    R
        The reflection response [source, receiver, time], already doubled, on co-located stations. If it is complex, it
        holds the orthonormal spectra of those traces with nt - 1 zeros before them.
    dt, dr, prescaled
        The sample interval and the spacing, by which R is multiplied unless it is `prescaled`.
    nt
        The samples of a trace, if R holds spectra.
    nfmax
        The number of frequencies to use.
    wav
        The wavelet of the analytic direct waves. Only its amplitude spectrum counts.
    toff, nsmooth
        The seconds by which the window ends before the traveltime, and the samples over which its edge is smoothed.
    dtype
        The type of the results.
    """

    __module__ = "redatum.pylops"

    def __init__(
        self,
        R: ArrayLike,
        dt: float = 0.004,
        nt: int | None = None,
        dr: float = 1.0,
        nfmax: int | None = None,
        wav: ArrayLike | None = None,
        toff: float = 0.0,
        nsmooth: int = 10,
        saveRt: bool = True,
        prescaled: bool = False,
        fftengine: str = "numpy",
        dtype: DTypeLike = "float64",
        kwargs_fft: dict[str, Any] | None = None,
    ) -> None:
        self._threads = check_fft(fftengine, kwargs_fft)
        response = numbers("R", R)
        if response.ndim != 3 or response.shape[0] != response.shape[1]:
            raise ValueError(f"`R` has the shape {response.shape}, not [station, station, sample]")
        if np.dtype(dtype).kind != "f":
            raise ValueError(f"`dtype` is {dtype}, but the fields are real")
        if not (0 < dt < np.inf and np.isfinite(toff)):
            raise ValueError(f"`dt` is {dt} and `toff` is {toff}; both must be finite, and `dt` above zero")
        self.ns, self.nr, samples = response.shape
        is_spectra = response.dtype.kind == "c"
        if is_spectra and (nt is None or nfmax not in (None, samples)):
            raise ValueError(f"`R` holds {samples} frequencies, so it needs `nt`, and takes no other `nfmax`")
        if not is_spectra and nt not in (None, samples):
            raise ValueError(f"`nt` is {nt}, but `R` has {samples} samples")
        self.nt = count("nt", nt or samples)
        self.nt2 = 2 * self.nt - 1
        self.nfmax = samples if nfmax is None else min(count("nfmax", nfmax), samples)
        self.t = np.arange(self.nt) * dt
        self.dt = dt
        self.dr = dr
        self.wav = wav
        self.toff = toff
        self.nsmooth = count("nsmooth", nsmooth)
        self.dtype = dtype

        factor = (1.0 if prescaled else np.sqrt(self.nt2) * dt * dr) / (1.0 if is_spectra else np.sqrt(self.nt2))
        kernel = kernel_of("R", response, self.nt2, self.nfmax, factor)
        self._convolution = product(kernel)
        self._correlation = product(kernel, is_correlation=True)
        if is_spectra:
            # This takes the zeros before the traces away again.
            advance = np.exp(2j * np.pi * np.arange(samples) * (self.nt - 1) / self.nt2)
            self._convolution @= operators.filter(self._space(), advance)
            self._correlation @= operators.filter(self._space(), advance.conj())

    def apply_onepoint(
        self,
        trav: ArrayLike,
        G0: ArrayLike | None = None,
        nfft: int | None = None,
        rtm: bool = False,
        greens: bool = False,
        dottest: bool = False,
        usematmul: bool = False,
        **kwargs_solver: Any,
    ) -> tuple[NDArray[Any], ...]:
        """As `apply_multiplepoints`, with no axis of points in `trav`, `G0` and the results."""
        times = reals("trav", trav).reshape(-1, 1)
        waves = None if G0 is None else np.expand_dims(reals("G0", G0), 1)
        fields = self.apply_multiplepoints(times, waves, nfft, rtm, greens, dottest, usematmul, **kwargs_solver)
        return tuple(field[:, 0] for field in fields)

    def apply_multiplepoints(
        self,
        trav: ArrayLike,
        G0: ArrayLike | None = None,
        nfft: int | None = None,
        rtm: bool = False,
        greens: bool = False,
        dottest: bool = False,
        usematmul: bool = False,
        **kwargs_solver: Any,
    ) -> tuple[NDArray[Any], ...]:
        """Solves for several focal points, as one system.

        Parameters
        ----------
        trav
            The traveltimes [station, point], in seconds.
        G0
            The direct waves [station, point, time]. By default they are those of a 2D point source with `wav`.
        nfft
            The length of the FFT that makes those.
        rtm, greens
            Also give the field of single scattering, and the Green's functions.
        **kwargs_solver
            Those of `scipy.sparse.linalg.lsqr`.

        Returns
        -------
        f1_inv_minus, f1_inv_plus, p0_minus, g_inv_minus, g_inv_plus
            Those that were asked for, each [station, point, time] with t = 0 in the middle of 2 nt - 1 samples.
        """
        times = reals("trav", trav).astype(float).T
        if times.ndim != 2 or times.shape[1] != self.nr or not times.size:
            raise ValueError(f"`trav` has the shape {times.T.shape}, not [station, point] for {self.nr} stations")
        if not np.all(np.isfinite(times) & (times >= 0)):
            raise ValueError("`trav` must hold finite times, zero or above")
        waves = self._analytic_waves(times, nfft) if G0 is None else self._given_waves(G0, len(times))
        # In Rust t = 0 comes first, and negative times last.
        first_arrival = np.zeros((len(times), self.nr, self.nt2), np.float32)
        first_arrival[..., 0] = waves[..., 0]
        first_arrival[..., self.nt :] = waves[..., :0:-1]

        window = self._window(times)
        system = operators.blocks(
            [[window, -window @ self._convolution @ window], [-window @ self._correlation @ window, window]]
        )
        if dottest:
            ensure_adjoint(system)
        guess = kwargs_solver.pop("x0", None)
        if guess is not None:
            guess = [np.fft.ifftshift(part, axes=0).T for part in np.reshape(guess, (2, self.nt2, self.nr, len(times)))]
        single = self._convolution.apply(first_arrival, threads=self._threads)
        data = [window @ single, np.zeros_like(single)]
        f_minus, coda = solve(system, data, guess, kwargs_solver, self._threads)
        f_plus = first_arrival + coda

        fields = [f_minus, f_plus] + ([single] if rtm else [])
        if greens:
            reverse = operators.time_reversal(self._space())
            identity = operators.identity(self._space())
            equations = operators.blocks([[-identity, self._convolution], [-reverse @ self._correlation, reverse]])
            fields += equations.apply([f_minus, f_plus], threads=self._threads)
        return tuple(self._centred(field) for field in fields)

    def __repr__(self) -> str:
        return f"<redatum.pylops.Marchenko: {self.nr} stations, {self.nt} samples, {self.nfmax} frequencies>"

    def _space(self) -> Space:
        return Space.time(self.nr, self.nt2)

    def _centred(self, field: NDArray[Any]) -> NDArray[Any]:
        """From [point, station, time] with t = 0 first to [station, point, time] with it in the middle."""
        centred = np.empty((self.nr, len(field), self.nt2), self.dtype)
        centred[..., self.nt - 1 :] = field[..., : self.nt].swapaxes(0, 1)
        centred[..., : self.nt - 1] = field[..., self.nt :].swapaxes(0, 1)
        return centred

    def _window(self, times: NDArray[Any]) -> Operator:
        half_widths = np.round((times - self.toff) / self.dt).clip(0, self.nt)
        if half_widths.max() + self.nsmooth < self.nt:
            return operators.window(half_widths, self.nt2, self.nsmooth)
        # Where an edge meets the end of the axis, the smoothing reflects there.
        from scipy.signal import filtfilt

        weights = (np.abs(np.arange(1 - self.nt, self.nt)) < half_widths[..., None]).astype(float)
        if self.nsmooth > 1:
            weights = filtfilt(np.full(self.nsmooth, 1 / self.nsmooth), 1, weights)
        return operators.diagonal(self._space(), np.fft.ifftshift(weights, axes=-1))

    def _given_waves(self, given: ArrayLike, points: int) -> NDArray[Any]:
        waves = reals("G0", given)
        if waves.shape != (self.nr, points, self.nt):
            raise ValueError(
                f"`G0` has the shape {waves.shape}, not [station, point, time] {(self.nr, points, self.nt)}"
            )
        if not np.isfinite(waves).all():
            raise ValueError("`G0` holds NaN or infinity")
        return waves.swapaxes(0, 1)

    def _analytic_waves(self, times: NDArray[Any], nfft: int | None) -> NDArray[Any]:
        """[point, station, time] of the spectrum |W| omega H0(omega t) / 4, with H0 of the second kind."""
        if self.wav is None or nfft is None:
            raise ValueError("the direct waves need `G0`, or else both `wav` and `nfft`")
        wavelet = reals("wav", self.wav)
        if count("nfft", nfft) < self.nt or wavelet.ndim != 1 or not np.isfinite(wavelet).all():
            raise ValueError(f"`wav` must be one finite trace, and `nfft` at least the {self.nt} samples of the record")
        omega = 2 * np.pi * fft.rfftfreq(nfft, self.dt)
        amplitudes = np.abs(fft.rfft(wavelet, nfft)) * omega / 4
        # Frequencies that single precision would lose are not computed.
        band = np.flatnonzero(amplitudes >= 1e-7 * amplitudes.max())[-1] + 1
        distinct, places = np.unique(times, return_inverse=True)
        phases = distinct[:, None] * omega[:band] + LEAST_PHASE
        spectra = np.empty(phases.shape, np.complex64)
        spectra.real = amplitudes[:band] * special.j0(phases)
        spectra.imag = -amplitudes[:band] * special.y0(phases)
        return np.asarray(fft.irfft(spectra, nfft, workers=self._threads or -1)[places.reshape(times.shape), : self.nt])
