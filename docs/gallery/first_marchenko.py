"""A first Marchenko: the up-going field below two strong interfaces, with and without their multiples."""

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2400,
    "depths": [80, 280, 640, 760],
    "densities": [1000, 2600, 1000, 1600, 1000],
    "survey": {"nx": 37, "ny": 37, "spacing": 30, "nt": 200, "dt": 0.004, "fmax": 50},
}
# With your own data: redatum.prepare(traces, dt=..., sources=..., receivers=...)
kernel = redatum.synth(model)
greens = redatum.marchenko(kernel, points=[[0, 0, 440]], velocity=2400, wavelet="ricker:18", tune=True)

line = greens.sel(x=0, y=0, z=440).sel(station_y=0)
clip = 0.7 * float(abs(line.g_minus).max())
figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for axis, field, title in zip(axes, [line.g0_minus, line.g_minus], ["Single scattering", "Marchenko"], strict=True):
    field.plot(ax=axis, x="station_x", y="time", yincrease=False, vmax=clip, cmap="RdBu_r", add_colorbar=False)
    axis.set_title(title)
figure.savefig("first_marchenko.png", dpi=80)
