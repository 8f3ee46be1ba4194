"""The handle to a kernel."""

import os
import threading
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from _redatum import native
from redatum._cluster import LOCAL, Engine
from redatum._watcher import Watcher
from redatum.operators import Operator


class Kernel:
    """A matrix [source, receiver] for each frequency, from `prepare`, `synth`, `compress`, `srme` or `open`.

    It is DFT(traces) x dt x weight, so its convolution is the integral over receivers and time at true amplitude.
    Its memory is freed when it and the operators that were made from it are dropped.

    Attributes
    ----------
    sources, receivers
        [station, (x, y, z)] in metres.
    weights
        The area, or in 2D the length, that each receiver stands for.
    dimensions
        2 for a line, and 3 for an area.
    dt, nt
        Seconds between samples, and the samples in a recorded trace.
    fft_length
        Samples on the circular time axis of its operators.
    frequencies
        How many it has, from zero up in steps of 1 / (fft_length x dt).
    nbytes
        The memory that it takes once it is loaded.
    path
        Its store, if it has one.
    report
        What the command that has just made it prints as JSON.
    """

    __module__ = "redatum"

    def __init__(
        self,
        survey: dict[str, Any],
        *,
        loaded: native.Kernel | None = None,
        path: str | None = None,
        engine: Engine = LOCAL,
    ) -> None:
        self.sources: NDArray[np.float64] = survey["sources"]
        self.receivers: NDArray[np.float64] = survey["receivers"]
        self.weights: NDArray[np.float64] = survey["weights"]
        # A change to them would not reach the kernel.
        for array in (self.sources, self.receivers, self.weights):
            array.flags.writeable = False
        self.dimensions: int = survey["dimensions"]
        self.dt: float = survey["dt"]
        self.nt: int = survey["nt"]
        self.fft_length: int = survey["fft_length"]
        self.frequencies: int = survey["frequencies"]
        self.nbytes: int = survey["nbytes"]
        self.path = path
        self.report: dict[str, Any] = {}
        self._fingerprint: str | None = survey.get("fingerprint")
        self._loaded = loaded
        self._engine = engine
        self._loading = threading.Lock()

    @property
    def fmax(self) -> float:
        """Its highest frequency, in hertz."""
        return (self.frequencies - 1) / (self.fft_length * self.dt)

    def load(self, *, progress: bool | None = None) -> Self:
        """Keeps it in memory from now on. Otherwise each method loads it anew, or streams it if it does not fit."""
        with self._loading, Watcher(progress=progress) as watcher:
            if self._loaded is None:
                self._loaded = self._engine.native.load(self._store(), watcher)
        return self

    def convolution(self) -> Operator:
        """The multi-dimensional convolution, from traces at the receivers to traces at the sources."""
        return self._product("convolution", is_correlation=False, is_spectral=False)

    def correlation(self) -> Operator:
        """The multi-dimensional correlation, between the same spaces."""
        return self._product("correlation", is_correlation=True, is_spectral=False)

    def spectral_convolution(self) -> Operator:
        """The convolution from spectra to spectra, with no FFT."""
        return self._product("spectral_convolution", is_correlation=False, is_spectral=True)

    def spectral_correlation(self) -> Operator:
        """The correlation from spectra to spectra."""
        return self._product("spectral_correlation", is_correlation=True, is_spectral=True)

    def __repr__(self) -> str:
        size = f"{self.nbytes / 1e9:.3g} GB" if self.nbytes >= 1e9 else f"{self.nbytes / 1e6:.3g} MB"
        state = "not loaded" if self._loaded is None else f"loaded {self._engine}"
        return (
            f"<redatum.Kernel: {self.dimensions}D, {len(self.sources)} sources by {len(self.receivers)} receivers, "
            f"{self.nt} samples of {self.dt:g} s up to {self.fmax:.1f} Hz; {size}, {state}"
            f"{f'; stored at {self.path}' if self.path else ''}>"
        )

    def __reduce__(self) -> str:
        raise TypeError("a kernel cannot be pickled; make it with `out`, and open that store in the other process")

    def _product(self, name: str, is_correlation: bool, is_spectral: bool) -> Operator:
        loaded = self.load()._loaded
        assert loaded is not None
        return Operator(loaded.product(is_correlation, is_spectral), name, self._engine)

    def _store(self) -> str:
        """Its path, unless another kernel has taken its place there."""
        if self.path is None:
            raise ValueError("this needs the kernel in a store, and it is only in memory; make it with `out`")
        survey = native.survey_of_store(self.path, Watcher())
        if survey is None or survey["fingerprint"] != self._fingerprint:
            raise ValueError(f"{self.path} has been replaced since it was opened; open it again")
        return os.fspath(self.path)
