"""Primaries with no model: a shot gather, the same without its internal multiples, and those multiples."""

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2000,
    "depths": [160, 290, 470, 730, 860],
    "densities": [1000, 2600, 1100, 2600, 1300, 2200],
    "survey": {"nx": 161, "ny": 1, "spacing": 12.5, "nt": 320, "dt": 0.004, "fmax": 66},
}
kernel = redatum.synth(model)
# Leave out `sources_at` for every gather. If the data's unit is unknown, add scale="auto".
result = redatum.primaries(kernel, wavelet="ricker:20", sources_at=[[0, 0]], save=["data", "primaries", "multiples"])

clip = 0.15 * float(abs(result["data"]).max())
figure, axes = plt.subplots(1, 3, figsize=(10, 4), sharey=True, layout="constrained")
for axis, name in zip(axes, ["data", "primaries", "multiples"], strict=True):
    gather = result[name][0]
    gather.plot(ax=axis, x="station_x", y="time", yincrease=False, vmax=clip, cmap="RdBu_r", add_colorbar=False)
    axis.set_title(name.capitalize())
figure.savefig("multiple_elimination.png", dpi=80)
