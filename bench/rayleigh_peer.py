"""pymarchenko's side of the Rayleigh-Marchenko benchmark, and one residual for both sides. Prints one JSON object.

Fields are [station, point, time], as pymarchenko has them.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.fft
from peer import open_store
from scipy.special import hankel2

VELOCITY, PEAK, OFFSET, EDGE_TAPER, ITERATIONS = 2000.0, 20.0, 0.06, 300.0, 20
POINTS = np.c_[np.linspace(-475, 475, 20), np.full(20, 720.0)]


class Survey:
    """The two kernels in a folder, with the focal points' traveltimes and direct waves."""

    def __init__(self, folder: Path) -> None:
        up, down = (open_store(folder / name) for name in ("up", "down"))
        self.up, self.down = up["kernel"].values, down["kernel"].values
        self.dt, self.nt, self.length = up.attrs["dt"], up.attrs["nt"], up.attrs["fft_length"]
        self.x = up["receiver_x"].values
        self.to_sources, self.to_receivers = (
            np.hypot(up[f"{role}_x"].values[:, None] - POINTS[:, 0], up[f"{role}_z"].values[:, None] - POINTS[:, 1])
            / VELOCITY
            for role in ("source", "receiver")
        )

    def direct(self) -> np.ndarray:
        frequency = np.fft.rfftfreq(self.length, self.dt)[1 : len(self.up)]
        wavelet = frequency**3 * np.exp(-((frequency / PEAK) ** 2))
        spectra = np.pad(
            wavelet * hankel2(0, 2 * np.pi * frequency * self.to_receivers[..., None]), [(0, 0)] * 2 + [(1, 0)]
        )
        taper = np.sin(np.pi / 2 * np.clip((self.x.max() - np.abs(self.x)) / EDGE_TAPER, 0, 1)) ** 2
        return np.asarray(
            (taper[:, None, None] * scipy.fft.irfft(spectra, self.length)[..., : self.nt]).astype(np.float32)
        )

    def traces(self, kernel: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.irfft(kernel.transpose(1, 2, 0).astype(complex), self.length)[..., : self.nt])

    def greens(self, f_minus: np.ndarray, f_plus: np.ndarray) -> np.ndarray:
        """g_minus and g_plus on the circular axis, from focusing functions whose middle sample is t = 0."""

        def spectra(field: np.ndarray) -> np.ndarray:
            padded = np.pad(field.astype(np.float32), [(0, 0)] * 2 + [(0, self.length - field.shape[-1])])
            return np.asarray(
                scipy.fft.rfft(np.roll(padded, 1 - self.nt, -1))[..., : len(self.up)].transpose(2, 0, 1).copy()
            )

        minus, plus = spectra(f_minus), spectra(f_plus)
        fields = np.stack([self.up @ plus - self.down @ minus, self.down @ plus.conj() - self.up @ minus.conj()])
        return np.asarray(scipy.fft.irfft(fields.transpose(0, 2, 3, 1), self.length))

    def residual(self, f_minus: np.ndarray, f_plus: np.ndarray, direct: np.ndarray) -> float:
        """What both Green's functions have before the direct wave, over what they have there with no coda."""
        lag = np.abs(np.fft.fftfreq(self.length)) * self.length * self.dt
        inside = lag < self.to_sources[..., None] - OFFSET
        start = np.pad(direct[..., ::-1], [(0, 0)] * 2 + [(0, self.nt - 1)])
        left, first = (np.linalg.norm(inside * self.greens(*pair)) for pair in ((f_minus, f_plus), (0 * start, start)))
        return float(left / first)

    def near_g_minus(self, f_minus: np.ndarray, f_plus: np.ndarray) -> np.ndarray:
        """Within 300 m of each point, from the traveltime to two thirds of the record."""
        times = np.arange(2 * self.nt // 3) * self.dt
        is_near = np.abs(self.x[:, None] - POINTS[:, 0]) <= 300
        return np.asarray(
            (self.greens(f_minus, f_plus)[0, ..., : len(times)] * (times > self.to_sources[..., None]))[is_near]
        )


def solve(folder: Path) -> dict[str, float]:
    """With the kernels' band alone, whose transform is not timed. `usematmul` and float32 both make it slower."""
    from pymarchenko.raymarchenko import RayleighMarchenko

    survey = Survey(folder)
    direct = survey.direct()
    np.save(folder / "direct.npy", np.ascontiguousarray(direct.swapaxes(0, 1)))
    np.savetxt(folder / "points.csv", POINTS, delimiter=",", header="x,z", comments="")
    # It takes the two parts of the vertical velocity, in which up-going waves have the opposite sign.
    fields = survey.traces(survey.down), -survey.traces(survey.up)
    peer = RayleighMarchenko(*fields, dt=survey.dt, nfmax=len(survey.up), toff=OFFSET, nsmooth=3)
    options = {"greens": True, "iter_lim": ITERATIONS, "atol": 0, "btol": 0}
    start = time.perf_counter()
    f_minus, f_plus, *_ = peer.apply_multiplepoints(survey.to_sources, survey.to_receivers, G0=direct, **options)
    seconds = time.perf_counter() - start
    np.save(folder / "peer.npy", survey.near_g_minus(f_minus, f_plus))
    return {"seconds": seconds, "iterations": ITERATIONS, "residual": survey.residual(f_minus, f_plus, direct)}


def judge(folder: Path) -> dict[str, float]:
    """The residual of our focusing functions, and how far their g_minus is from pymarchenko's."""
    survey, store = Survey(folder), open_store(folder / "greens")
    f_minus, f_plus = (store[name].values.swapaxes(0, 1) for name in ("f_minus", "f_plus"))
    ours, theirs = survey.near_g_minus(f_minus, f_plus), np.load(folder / "peer.npy")
    residual = survey.residual(f_minus, f_plus, np.load(folder / "direct.npy").swapaxes(0, 1))
    return {"residual": residual, "difference": float(np.linalg.norm(theirs - ours) / np.linalg.norm(ours))}


if __name__ == "__main__":
    print(json.dumps({"solve": solve, "judge": judge}[sys.argv[1]](Path(sys.argv[2]))))
