"""Marine data: the multiples of the sea surface removed, or kept and redatumed with the rest."""

from typing import Any

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2000,
    "depths": [160, 290, 470, 730, 860],
    "densities": [1000, 1900, 1100, 2300, 1300, 2200],
    "free_surface": True,
    "survey": {"nx": 161, "ny": 1, "spacing": 12.5, "nt": 320, "dt": 0.004, "fmax": 66},
}
# With a streamer: redatum.prepare("shots.sgy", moveout_velocity=1500, mute_velocity=1500)
marine = redatum.synth(model)
# Leave out `wavelet` to have it estimated.
response = redatum.srme(marine, wavelet="none")

focusing: dict[str, Any] = {
    "grid": [0, 600],
    "velocity": 2000,
    "wavelet": "ricker:20",
    "window_taper": 3,
    "edge_taper": 300,
}
fields = {
    "With free_surface": redatum.marchenko(marine, free_surface=True, **focusing).g_minus,
    "After srme": redatum.marchenko(response, **focusing).g_minus,
}

clip = 0.5 * float(abs(fields["After srme"]).max())
figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for axis, (title, field) in zip(axes, fields.items(), strict=True):
    field[0].plot(ax=axis, x="station_x", y="time", yincrease=False, vmax=clip, cmap="RdBu_r", add_colorbar=False)
    axis.set_title(title)
figure.savefig("marine_data.png", dpi=80)
