"""Coming from PyLops: the same call of `MDD`, from either package."""

import time

import matplotlib.pyplot as plt
import numpy as np
import pylops.waveeqprocessing

import redatum.pylops

dt, spacing = 0.004, 10.0
t = dt * np.arange(200)
x = spacing * np.arange(-40, 41)


def event(offsets: np.ndarray, zero_offset_time: float) -> np.ndarray:
    """A hyperbola with a 20 Hz Ricker wavelet, as [..., time]."""
    phase = (np.pi * 20 * (t - np.hypot(zero_offset_time, offsets / 2000)[..., None])) ** 2
    return np.asarray((1 - 2 * phase) * np.exp(-phase))


# A down-going field with a multiple, and the up-going field that one reflector makes of it.
offsets = x[:, None] - x
down = event(offsets, 0.1) - 0.6 * event(offsets, 0.28)
reflectivity = event(x, 0.2) * np.hanning(len(x))[:, None]
up = np.fft.irfft(np.einsum("srf,rf->sf", np.fft.rfft(down, 400), np.fft.rfft(reflectivity, 400)))[:, :200]

figure, axes = plt.subplots(1, 3, figsize=(10, 4), sharey=True, layout="constrained")
panels = {"Up-going field": up}
for name, package in [("PyLops", pylops.waveeqprocessing), ("redatum", redatum.pylops)]:
    start = time.perf_counter()
    found = package.MDD(down, up, dt=dt, dr=spacing, nfmax=100, causality_precond=True, iter_lim=15)
    print(f"{name}: {time.perf_counter() - start:.2f} s")
    panels[f"MDD by {name}"] = found[:, 199:]
for axis, (title, traces) in zip(axes, panels.items(), strict=True):
    axis.pcolormesh(x, t, traces.T, cmap="RdBu_r", vmin=-abs(traces).max(), vmax=abs(traces).max())
    axis.set(title=title, xlabel="x [m]")
axes[0].set(ylabel="time [s]", ylim=(t[-1], 0))
figure.savefig("from_pylops.png", dpi=80)
