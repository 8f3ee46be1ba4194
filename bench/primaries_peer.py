"""pymarchenko's side of the benchmark of `primaries`, and one error for both sides. Prints one JSON object."""

import json
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import scipy.fft
from peer import open_store
from scipy.special import hankel2

PEAK, OFFSET, SMOOTHING = 20.0, 0.044, 5


class Line:
    """The model and the kernel in a folder."""

    def __init__(self, folder: Path) -> None:
        self.model = tomllib.loads((folder / "model.toml").read_text())
        self.store = open_store(folder / "kernel")
        self.dt, self.nt = self.store.attrs["dt"], self.store.attrs["nt"]
        self.spacing = self.model["survey"]["spacing"]
        self.x = self.store["receiver_x"].values

    def traces(self) -> np.ndarray:
        spectra = self.store["kernel"].values.transpose(1, 2, 0).astype(complex) / (self.dt * self.spacing)
        return np.asarray(scipy.fft.irfft(spectra, self.store.attrs["fft_length"])[..., : self.nt])

    def exact(self) -> np.ndarray:
        """The primaries of the middle source, each of which is the field of a dipole at its mirror image."""
        densities = np.array(self.model["densities"])
        coefficients = np.diff(densities) / (densities[1:] + densities[:-1])
        amplitudes = coefficients * np.cumprod(np.r_[1, 1 - coefficients[:-1] ** 2])
        frequency = np.fft.rfftfreq(8 * self.nt, self.dt)[1:]
        wavenumber = 2 * np.pi * frequency / self.model["velocity"]
        spectra = np.zeros((len(self.x), len(frequency) + 1), complex)
        for depth, amplitude in zip(self.model["depths"], amplitudes, strict=True):
            distance = np.hypot(self.x[:, None], 2 * depth)
            spectra[:, 1:] -= 1j * amplitude * wavenumber * hankel2(1, wavenumber * distance) * depth / distance
        spectra[:, 1:] *= 2 / np.sqrt(np.pi) * frequency**2 / PEAK**3 * np.exp(-((frequency / PEAK) ** 2))
        return np.asarray(scipy.fft.irfft(spectra)[:, : self.nt] / self.dt)

    def error(self, gather: np.ndarray) -> float:
        """Within 300 m of the source, for the first 90% of the record."""
        near = np.abs(self.x) <= 300, slice(0, self.nt * 9 // 10)
        exact = self.exact()[near]
        return float(np.linalg.norm(gather[near] - exact) / np.linalg.norm(exact))


def solve(folder: Path, iterations: str) -> dict[str, float]:
    """With the kernel's band alone, whose transform is not timed."""
    from pymarchenko.mme import MME

    line = Line(folder)
    traces = line.traces()
    square = (np.pi * PEAK * line.dt * np.arange(-20, 21)) ** 2
    wavelet = line.dt * (1 - 2 * square) * np.exp(-square)
    gather = traces[len(traces) // 2]
    band = line.store.sizes["frequency"]
    peer = MME(traces, wavelet, wav_c=20, dt=line.dt, dr=line.spacing, nfmax=band, toff=OFFSET, nsmooth=SMOOTHING)
    start = time.perf_counter()
    primaries = peer.apply_onesrc(gather, usematmul=True, n_iter=int(iterations))
    seconds = time.perf_counter() - start
    before = np.array([np.convolve(trace, wavelet, "same") for trace in gather])
    return {"seconds": seconds, "error": line.error(primaries), "before": line.error(before)}


def judge(folder: Path) -> dict[str, float]:
    return {"error": Line(folder).error(open_store(folder / "primaries")["primaries"].values[0])}


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    print(json.dumps(solve(folder, sys.argv[3]) if sys.argv[1] == "solve" else judge(folder)))
