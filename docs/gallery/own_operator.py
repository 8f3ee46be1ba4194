"""Your own operator: the multiples of a sea surface, from solving p = x - R p for the recorded gather p."""

import matplotlib.pyplot as plt
import numpy as np

import redatum
from redatum import operators

survey = {"nx": 25, "ny": 25, "spacing": 25, "nt": 150, "dt": 0.004, "fmax": 40}
kernel = redatum.synth({"velocity": 1500, "depths": [110], "densities": [1000, 3000], "survey": survey})

space = operators.Space.time(625, kernel.fft_length)
frequencies = np.arange(kernel.frequencies) / (kernel.fft_length * kernel.dt)
wavelet = operators.filter(space, (frequencies / 15) ** 2 * np.exp(-((frequencies / 15) ** 2)))
record = operators.restrict_samples(space, range(kernel.nt))
surface = record @ (operators.identity(space) + kernel.convolution()) @ record.H
print(surface, "has a dot test of", surface.dot_test())

source = np.zeros((625, kernel.fft_length))
source[312, 0] = 1
primaries = record @ kernel.convolution() @ wavelet @ source
solution = surface.solve(primaries, solver="gmres", tolerance=1e-4)

on_line = kernel.receivers[:, 1] == 0
x, t = kernel.receivers[on_line, 0], kernel.dt * np.arange(kernel.nt)
clip = 0.3 * abs(primaries).max()
figure, axes = plt.subplots(1, 3, figsize=(10, 4), layout="constrained")
for axis, traces, title in zip(axes, [primaries, solution.x], ["No surface", "Under a sea surface"], strict=False):
    axis.pcolormesh(x, t, traces[on_line].T, cmap="RdBu_r", vmin=-clip, vmax=clip)
    axis.set(title=title, xlabel="x [m]", ylabel="time [s]", ylim=(t[-1], 0))
axes[2].semilogy(np.arange(len(solution.residuals[0])) + 1, solution.residuals[0], "o-")
axes[2].set(title="GMRES", xlabel="iteration", ylabel="relative residual")
figure.savefig("own_operator.png", dpi=80)
