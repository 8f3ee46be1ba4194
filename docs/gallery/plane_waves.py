"""A whole section from three plane waves at each depth, with and without the overburden's multiples."""

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2400,
    "depths": [120, 300, 640, 780],
    "densities": [1000, 2600, 1000, 1600, 1000],
    "dip": 2,
    "survey": {"nx": 101, "ny": 1, "spacing": 20, "nt": 150, "dt": 0.008, "fmax": 58},
}
kernel = redatum.synth(model)

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axis, title, single_scattering in zip(axes, ["Single scattering", "Marchenko"], [True, False], strict=True):
    result = redatum.image(
        kernel,
        grid="-700:700:20,60:880:10",
        velocity=2400,
        wavelet="ricker:20",
        plane_waves=[-0.00006, 0, 0.00006],
        single_scattering=single_scattering,
        tune=True,
    )
    result.image.plot(ax=axis, x="position_x", y="depth", yincrease=False, vmax=0.3, cmap="RdBu_r", add_colorbar=False)
    axis.set_title(title)
figure.savefig("plane_waves.png", dpi=80)
